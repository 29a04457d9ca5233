//! What the kernel and the heap keep for one thread.

use std::ops::Range;

use super::{LendingCall, PartialLoad, ReturnedFrames, Unfinished};
use crate::isa::Extended;
use crate::process::memory::{Allocator, ProcessId, ThreadId};

/// Why a thread cannot run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Blocked {
    pub on: WaitQueue,
    pub timeout: Option<Timeout>,
}

/// What a thread can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum WaitQueue {
    /// One that is owned is a priority-inheriting lock.
    Futex {
        address: u64,
        key: u64,
        is_owned: bool,
    },
    Descriptor {
        number: u32,
        kind: &'static str,
    },
    Descriptors,
    Signal,
    Child,
    /// Those of the other threads, to be empty.
    Buffers,
    Time,
}

impl WaitQueue {
    pub fn futex(self) -> Option<u64> {
        if let WaitQueue::Futex { address, .. } = self { Some(address) } else { None }
    }

    /// Whether nothing but time is waited for.
    pub fn is_sleep(self) -> bool {
        self == WaitQueue::Time
    }

    /// What is waited on, as a trace says it after "sleep on".
    pub fn describe(self) -> String {
        match self {
            WaitQueue::Futex { address, .. } => format!("the futex at {address:#x}"),
            WaitQueue::Descriptor { number, kind } => format!("{kind} {number}"),
            WaitQueue::Descriptors => "several descriptors".into(),
            WaitQueue::Signal => "a signal".into(),
            WaitQueue::Child => "a child process".into(),
            WaitQueue::Buffers => "the other threads' write buffers".into(),
            WaitQueue::Time => "the clock".into(),
        }
    }
}

/// In nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Timeout {
    After(u64),
    At(u64),
}

impl Timeout {
    pub fn end(self, now: u64) -> u64 {
        match self {
            Timeout::After(span) => now.saturating_add(span),
            Timeout::At(time) => time,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct AlternateStack {
    pub start: u64,
    pub size: u64,
    /// It is given up while a handler runs.
    pub disarms: bool,
}

impl AlternateStack {
    pub fn is_in_use(self, stack_pointer: u64) -> bool {
        !self.disarms && stack_pointer > self.start && stack_pointer - self.start <= self.size
    }
}

/// A signal's handler that has not returned.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HandlerFrame {
    pub addresses: Range<u64>,
    /// The stack pointer of the code that it interrupted.
    pub interrupted: u64,
    /// The registers that are not in the frame.
    pub extended: Option<Box<Extended>>,
}

/// A fault of the thread's next instruction, for which it has a handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CaughtFault {
    pub signal: u32,
    pub code: u32,
    /// `None` for the instruction's own.
    pub address: Option<u64>,
}

/// What few threads have, kept apart so that a [`Task`] stays quick to copy.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct RareState {
    /// The open files that its sleeping call keeps, each with the events that it polls for.
    pub held_files: Vec<(u32, u32)>,
    /// How many bytes that call has written.
    pub transferred: u64,
    /// The threads that its asymmetric fence has yet to reach.
    pub unfenced: Vec<ThreadId>,
    pub files_made: u8,
    pub alternate_stack: Option<AlternateStack>,
    /// Outermost first.
    pub handlers: Vec<HandlerFrame>,
    /// Outermost first.
    pub loans: Vec<LendingCall>,
    /// To be put back when a call like `sigsuspend` returns.
    pub mask_before_call: Option<u64>,
    pub fault: Option<CaughtFault>,
    /// It is the child of a death test, which is meant to crash.
    pub may_crash: bool,
}

/// What the kernel and the heap keep for a thread.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Task {
    pub id: ThreadId,
    pub process: ProcessId,
    pub allocator: Allocator,
    pub children: u32,
    pub random_draws: u32,
    /// The word to clear, and wake sleepers on, at exit.
    pub exit_futex: u64,
    pub robust_list: u64,
    pub signal_mask: u64,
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
    /// Between calls it is `None` if it would be the default, so that equal states compare equal.
    pub rare: Option<Box<RareState>>,
}

impl Task {
    pub fn rare(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    pub fn tidy(&mut self) {
        self.rare.take_if(|rare| **rare == RareState::default());
    }

    pub fn held_files(&self) -> &[(u32, u32)] {
        self.rare.as_ref().map_or(&[], |rare| &rare.held_files)
    }

    pub fn loans(&self) -> &[LendingCall] {
        self.rare.as_ref().map_or(&[], |rare| &rare.loans)
    }

    pub fn may_crash(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.may_crash)
    }

    pub fn alternate_stack(&self) -> Option<AlternateStack> {
        self.rare.as_ref()?.alternate_stack
    }
}
