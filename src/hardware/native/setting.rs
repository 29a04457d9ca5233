//! The conditions under which a round runs. None of them changes what the test may do.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;

use crate::execution::Proc;

/// Threads and cache lines beyond this many share their knobs.
const DISTINCT: usize = 8;

const BURST: usize = 0;
const STRIDE: usize = 1;
const TIMEBASE: usize = 2;
const DELAY: usize = 3;
const BALLAST: usize = DELAY + DISTINCT;
const CACHE: usize = BALLAST + DISTINCT;
pub(super) const KNOBS: usize = CACHE + DISTINCT;

/// Where a cache line is when an instance starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CacheState {
    /// Modified, in the cache of the thread that reset it.
    Owned,
    Shared,
    Flushed,
}

/// Each knob is a random byte, read as a choice among a few values.
#[derive(Clone, Copy, Default)]
pub(super) struct Setting([u8; KNOBS]);

impl Setting {
    pub fn random(rng: &mut Rng) -> Self {
        Setting([(); KNOBS].map(|()| rng.u8(..)))
    }

    /// Turns one or two of the knobs that matter to a test of this size.
    pub fn mutated(mut self, rng: &mut Rng, threads: usize, lines: usize) -> Self {
        for _ in 0..rng.u8(1..=2) {
            let knob = match rng.u8(..4) {
                0 => rng.usize(..DELAY),
                1 => DELAY + rng.usize(..threads) % DISTINCT,
                2 => BALLAST + rng.usize(..threads) % DISTINCT,
                _ => CACHE + rng.usize(..lines.max(1)) % DISTINCT,
            };
            self.0[knob] = rng.u8(..);
        }
        self
    }

    pub fn publish(&self, board: &[AtomicU64]) {
        board.iter().zip(self.0).for_each(|(word, knob)| word.store(knob.into(), Relaxed));
    }

    pub fn published(board: &[AtomicU64]) -> Self {
        Setting(std::array::from_fn(|knob| board[knob].load(Relaxed) as u8))
    }

    fn choose<T: Copy>(&self, knob: usize, values: &[T]) -> T {
        values[usize::from(self.0[knob]) % values.len()]
    }

    /// How many instances run between two barriers. A power of two.
    pub fn burst(&self) -> u64 {
        self.choose(BURST, &[1, 1, 2, 4, 8, 16, 32, 64, 128])
    }

    /// The step from one burst to the next, to defeat prefetching. It is odd, so it visits all.
    pub fn stride(&self) -> u64 {
        self.choose(STRIDE, &[1, 5, 17, 133])
    }

    /// Whether threads leave a barrier together at a tick of the time-stamp counter.
    pub fn timebase(&self) -> bool {
        self.choose(TIMEBASE, &[false, false, false, true])
    }

    /// The most cycles that a thread idles before a burst.
    pub fn delay(&self, thread: Proc) -> u32 {
        self.choose(DELAY + thread % DISTINCT, &[0, 0, 0, 0, 16, 48, 128, 256, 512, 1024])
    }

    /// How many slow stores a thread makes before a burst, to hold up its write buffer.
    pub fn ballast(&self, thread: Proc) -> usize {
        self.choose(BALLAST + thread % DISTINCT, &[0, 0, 0, 1, 2, 6, 16])
    }

    /// Which thread resets the line, and how it is then left.
    pub fn cache(&self, line: usize, threads: usize) -> (Proc, CacheState) {
        use CacheState::{Flushed, Owned, Shared};
        let knob = CACHE + line % DISTINCT;
        let state = self.choose(knob, &[Owned, Owned, Owned, Shared, Flushed]);
        (usize::from(self.0[knob]) / 5 % threads, state)
    }
}
