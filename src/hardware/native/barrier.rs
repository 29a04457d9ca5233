//! A barrier between processes. It spins while that pays, and sleeps when a partner is not running.

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::time::{Duration, Instant};

use rustix::thread::futex::{self, Flags, Timespec};

use super::mapping::Mapping;
use crate::execution::Proc;

/// Longer than waking a sleeper takes, or two workers would put each other to sleep in turn.
const PATIENCE: Duration = Duration::from_micros(200);
const SPINS_BETWEEN_CLOCKS: u32 = 4096;
/// Arriving takes no fence, which would spoil the timing, so a wake-up can be lost.
const LONGEST_SLEEP: Timespec = Timespec { tv_sec: 0, tv_nsec: 2_000_000 };
/// Two cache lines, as processors fetch them in pairs.
const COUNTER_BYTES: usize = 128;

/// A counter of arrivals for each worker, and then one of sleepers.
pub(super) struct Barrier {
    counters: Mapping,
    workers: usize,
    patience: Duration,
}

impl Barrier {
    pub fn new(workers: usize) -> io::Result<Self> {
        let counters = Mapping::anywhere((workers + 1) * COUNTER_BYTES)?;
        Ok(Barrier { counters, workers, patience: PATIENCE })
    }

    /// Spins this long before it sleeps.
    pub fn with_patience(self, patience: Duration) -> Self {
        Barrier { patience, ..self }
    }

    fn counter(&self, index: usize) -> &AtomicU32 {
        &self.counters.half_words()[index * COUNTER_BYTES / 4]
    }

    /// How often each worker has arrived, modulo 2³².
    pub fn arrivals(&self) -> Vec<u32> {
        (0..self.workers).map(|worker| self.counter(worker).load(Relaxed)).collect()
    }

    /// `arrival` counts the caller's arrivals, this one included. Returns whether it had to sleep.
    #[inline]
    pub fn wait(&self, worker: Proc, arrival: u32) -> bool {
        self.counter(worker).store(arrival, Release);
        if self.counter(self.workers).load(Relaxed) != 0 {
            // Sleepers also wake by themselves.
            let _ = futex::wake(self.counter(worker), Flags::empty(), i32::MAX as u32);
        }
        let others = (0..self.workers).filter(|&other| other != worker);
        others.fold(false, |slept, other| self.wait_for(other, arrival.wrapping_sub(1)) | slept)
    }

    #[inline]
    fn wait_for(&self, other: Proc, behind: u32) -> bool {
        let counter = self.counter(other);
        let mut start = None;
        while (0..SPINS_BETWEEN_CLOCKS).all(|_| counter.load(Acquire) == behind) {
            if start.get_or_insert_with(Instant::now).elapsed() > self.patience {
                self.counter(self.workers).fetch_add(1, SeqCst);
                while counter.load(Acquire) == behind {
                    // However the wait ends, the counter decides.
                    let _ = futex::wait(counter, Flags::empty(), behind, Some(&LONGEST_SLEEP));
                }
                self.counter(self.workers).fetch_sub(1, SeqCst);
                return true;
            }
        }
        false
    }
}
