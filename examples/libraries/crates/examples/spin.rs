//! Three threads use the `spin` crate's mutex, read-write lock and once.

use std::thread;

static COUNT: spin::Mutex<u32> = spin::Mutex::new(0);
static PAIR: spin::RwLock<(u32, u32)> = spin::RwLock::new((0, 0));
static FIRST: spin::Once<u32> = spin::Once::new();

fn work(me: u32) -> u32 {
    *COUNT.lock() += 1;
    if me == 0 {
        let pair = PAIR.read();
        assert_eq!(pair.0, pair.1);
    } else {
        *PAIR.write() = (me, me);
    }
    *FIRST.call_once(|| me)
}

fn main() {
    let others = [1, 2].map(|me| thread::spawn(move || work(me)));
    let first = work(0);
    assert_eq!(others.map(|other| other.join().unwrap()), [first; 2]);
    assert_eq!(*COUNT.lock(), 3);
}
