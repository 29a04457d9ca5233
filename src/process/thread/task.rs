//! What the kernel and the heap keep for one thread.

use super::{PartialLoad, ReturnedFrames, Unfinished};
use crate::process::memory::{Allocator, ThreadId};

/// Why a thread cannot run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Blocked {
    pub on: WaitQueue,
    pub timeout: Option<Timeout>,
}

/// What a thread can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum WaitQueue {
    /// Linux keeps those who use the private flag apart from those who do not.
    Futex { address: u64, is_private: bool },
}

impl WaitQueue {
    pub fn futex(self) -> Option<u64> {
        let WaitQueue::Futex { address, .. } = self;
        Some(address)
    }

    /// What is waited on, as a trace says it after "sleep on".
    pub fn describe(self) -> String {
        let WaitQueue::Futex { address, .. } = self;
        format!("the futex at {address:#x}")
    }
}

/// In nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Timeout {
    After(u64),
    At(u64),
}

/// What the kernel and the heap keep for a thread.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Task {
    pub id: ThreadId,
    pub allocator: Allocator,
    pub children: u32,
    pub random_draws: u32,
    /// The word to clear, and wake sleepers on, at exit.
    pub exit_futex: u64,
    pub blocked: Option<Blocked>,
    /// How often a wait has ended by a timeout or spuriously.
    pub early_wakes: u32,
    /// It has read the clock, or slept, since it last told the other threads its time.
    pub has_untold_time: bool,
    /// How often it has slept since it last read the clock, as far as that is counted.
    pub blind_sleeps: u8,
    /// A CLFLUSHOPT or CLWB has been issued since the last full fence.
    pub has_flushed: bool,
    pub unfinished: Option<Box<Unfinished>>,
    pub half_loaded: Option<Box<PartialLoad>>,
    pub returned: Option<ReturnedFrames>,
    /// It has had coroutines, so its stack pointer does not tell which frames are in use.
    pub switches_stacks: bool,
}
