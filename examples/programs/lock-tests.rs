//! A lock for two threads with its tests, for `tso test`. It lacks a fence unless `-D FIX` is given.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::*, fence};
use std::thread;

#[derive(Default)]
struct Lock {
    wants: [AtomicBool; 2],
}

impl Lock {
    fn try_lock(&self, me: usize) -> bool {
        self.wants[me].store(true, Release);
        fence(if cfg!(FIX) { SeqCst } else { AcqRel });
        !self.wants[1 - me].load(Acquire)
    }
}

#[test]
fn one_thread_gets_it() {
    assert!(Lock::default().try_lock(0));
}

#[test]
fn hands_over() {
    let lock = Lock::default();
    thread::scope(|threads| threads.spawn(|| lock.try_lock(0)).join().unwrap());
    assert!(!lock.try_lock(1));
}

#[test]
fn never_two() {
    let lock = Lock::default();
    let inside = AtomicU32::new(0);
    let enter = |me| inside.fetch_add(lock.try_lock(me).into(), Relaxed);
    thread::scope(|threads| {
        threads.spawn(|| enter(0));
        enter(1);
    });
    assert!(inside.into_inner() < 2, "both got in");
}

#[test]
fn many_locks() {
    let locks: Vec<Lock> = (0..200).map(|_| Lock::default()).collect();
    let taken = AtomicU32::new(0);
    thread::scope(|threads| {
        for share in locks.chunks(40) {
            let take = |lock: &Lock| taken.fetch_add(lock.try_lock(0).into(), Relaxed);
            threads.spawn(move || share.iter().map(take).max());
        }
    });
    assert_eq!(taken.into_inner(), 200);
}
