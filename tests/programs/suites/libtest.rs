//! Tests of every verdict, for `tso test`. Those in `wrong` have faults.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::thread;
use std::time::Duration;

#[test]
fn alone() {
    assert_eq!("7".parse(), Ok(7));
}

#[test]
fn locked() {
    let counter = Mutex::new(0);
    thread::scope(|threads| {
        threads.spawn(|| *counter.lock().unwrap() += 1);
        *counter.lock().unwrap() += 1;
    });
    assert_eq!(counter.into_inner().unwrap(), 2);
}

#[test]
fn stress() {
    let counter = AtomicU32::new(0);
    thread::scope(|threads| {
        for _ in 0..6 {
            threads.spawn(|| (0..300).map(|_| counter.fetch_add(1, Relaxed)).max());
        }
    });
    assert_eq!(counter.into_inner(), 1800);
}

#[test]
fn poisons() {
    static LOCK: Mutex<()> = Mutex::new(());
    let holder = thread::spawn(|| {
        let _held = LOCK.lock();
        panic!("intended");
    });
    assert!(holder.join().is_err() && LOCK.is_poisoned());
}

#[test]
#[should_panic(expected = "intended")]
fn panics() {
    panic!("intended");
}

#[test]
fn sleeps() {
    static FLAG: AtomicU32 = AtomicU32::new(0);
    thread::spawn(|| FLAG.store(1, SeqCst));
    thread::sleep(Duration::from_millis(100));
    assert_eq!(FLAG.load(SeqCst), 1);
}

#[test]
fn knows_its_name() {
    assert_eq!(thread::current().name(), Some("knows_its_name"));
}

#[test]
#[ignore]
fn ignored() {
    panic!("it was run");
}

mod wrong {
    use super::*;

    #[test]
    fn store_buffering() {
        let flags = [AtomicU32::new(0), AtomicU32::new(0)];
        let enter = |own: usize| {
            flags[own].store(1, Release);
            flags[1 - own].load(Acquire)
        };
        let seen = thread::scope(|threads| {
            let other = threads.spawn(|| enter(1));
            enter(0) + other.join().unwrap()
        });
        assert!(seen > 0, "both <went> in & \"stayed\"");
    }

    #[test]
    fn in_a_thread() {
        static COUNTER: AtomicU32 = AtomicU32::new(0);
        let other = thread::spawn(|| assert_eq!(COUNTER.fetch_add(1, SeqCst), 0));
        COUNTER.fetch_add(1, SeqCst);
        other.join().unwrap();
    }

    #[test]
    fn deadlock() {
        let locks = [Mutex::new(()), Mutex::new(())];
        let both = |first: usize| drop((locks[first].lock(), locks[1 - first].lock()));
        thread::scope(|threads| {
            threads.spawn(|| both(1));
            both(0);
        });
    }

    #[test]
    #[should_panic]
    fn does_not_panic() {}
}
