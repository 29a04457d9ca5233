//! Rust's threads, used rightly unless a second argument asks for a mistake.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, RwLock, mpsc};
use std::thread;
use std::time::Duration;

fn mutex(broken: bool) {
    let counts = Arc::new(Mutex::new(HashMap::from([("count", 0)])));
    let spawn = |_| {
        let counts = Arc::clone(&counts);
        thread::spawn(move || {
            let mut guard = counts.lock().unwrap();
            let count = guard["count"];
            if broken {
                drop(guard);
                guard = counts.lock().unwrap();
            }
            guard.insert("count", count + 1);
        })
    };
    [0, 1].map(spawn).into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(counts.lock().unwrap()["count"], 2);
}

fn scope(broken: bool) {
    let count = AtomicUsize::new(0);
    let add = || match broken {
        true => count.store(count.load(SeqCst) + 1, SeqCst),
        false => println!("was {}", count.fetch_add(1, Relaxed)),
    };
    thread::scope(|scope| {
        scope.spawn(add);
        scope.spawn(add);
    });
    assert_eq!(count.into_inner(), 2);
}

fn park(broken: bool) {
    static READY: AtomicBool = AtomicBool::new(false);
    let sleeper = thread::spawn(|| {
        thread::park_timeout(Duration::from_millis(1));
        while !READY.load(Acquire) {
            thread::park();
        }
    });
    READY.store(!broken, Release);
    sleeper.thread().unpark();
    READY.store(true, Release);
    sleeper.join().unwrap();
}

fn condvar(broken: bool) {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            *ready.lock().unwrap() = true;
            changed.notify_one();
        });
        let guard = ready.lock().unwrap();
        drop(if broken { changed.wait(guard) } else { changed.wait_while(guard, |it| !*it) });
    });
}

fn barrier(broken: bool) {
    let (barrier, value, once) = (Barrier::new(2), RwLock::new(0), OnceLock::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            *value.write().unwrap() = *once.get_or_init(|| 1);
            barrier.wait();
        });
        let early = *value.read().unwrap();
        let expected = *once.get_or_init(|| 2);
        barrier.wait();
        assert_eq!(if broken { early } else { *value.read().unwrap() }, expected);
    });
}

fn channel(senders: usize, broken: bool) {
    let (sender, receiver) = mpsc::channel();
    let spawn = |value| {
        let sender = sender.clone();
        thread::spawn(move || sender.send(value).unwrap())
    };
    let threads: Vec<_> = (1..=senders).map(spawn).collect();
    drop(sender);
    let sum: usize = if broken { receiver.try_iter().sum() } else { receiver.iter().sum() };
    assert_eq!(sum, (1..=senders).sum());
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

fn main() {
    let broken = std::env::args().len() > 2;
    match std::env::args().nth(1).unwrap().as_str() {
        "mutex" => mutex(broken),
        "scope" => scope(broken),
        "park" => park(broken),
        "condvar" => condvar(broken),
        "barrier" => barrier(broken),
        "one-sender" => channel(1, broken),
        "two-senders" => channel(2, broken),
        other => panic!("no case is called {other}"),
    }
}
