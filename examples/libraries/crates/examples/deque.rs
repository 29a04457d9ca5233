//! The owner of a `crossbeam-deque` pops while a thief steals. Each task must run exactly once.

use std::iter::from_fn;
use std::thread;

use crossbeam_deque::Worker;

fn main() {
    let worker = Worker::new_lifo();
    [1, 2].into_iter().for_each(|task| worker.push(task));
    let stealer = worker.stealer();
    let thief =
        thread::spawn(move || (0..2).filter_map(|_| stealer.steal().success()).sum::<u32>());
    let popped: u32 = from_fn(|| worker.pop()).sum();
    assert_eq!(popped + thief.join().unwrap(), 3);
}
