//! Two scoped threads each raise a flag and look at the other's, and both can miss.
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Acquire, Ordering::Release};

#[derive(Default)]
struct Flags {
    left: AtomicBool,
    right: AtomicBool,
}

fn claim(own: &AtomicBool, other: &AtomicBool) -> u32 {
    own.store(true, Release);
    u32::from(!other.load(Acquire))
}

fn main() {
    let flags = Arc::new(Flags::default());
    let winners = std::thread::scope(|scope| {
        let other = scope.spawn(|| claim(&flags.left, &flags.right));
        claim(&flags.right, &flags.left) + other.join().unwrap()
    });
    assert_ne!(winners, 2);
}
