//! Two threads use `parking_lot`'s mutex, and with any argument its condition variable too.

use std::thread;

use parking_lot::{Condvar, Mutex};

static COUNT: Mutex<u32> = Mutex::new(0);
static CHANGED: Condvar = Condvar::new();

fn main() {
    let waits = std::env::args().len() > 1;
    let other = thread::spawn(move || {
        *COUNT.lock() += 1;
        CHANGED.notify_one();
    });
    let mut count = COUNT.lock();
    CHANGED.wait_while(&mut count, |count| waits && *count == 0);
    *count += 1;
    drop(count);
    other.join().unwrap();
    assert_eq!(*COUNT.lock(), 2);
}
