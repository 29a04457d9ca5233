//! What a thread can do that is worth telling, and why it can go no further.

use std::sync::Arc;

use super::load::Object;
use super::memory::ThreadId;
use super::pretence::Pretence;
use super::thread::{Position, WaitQueue};
use crate::budget::Exhausted;
use crate::execution::{Bytes, Kind, Op};
use crate::isa::{Exception, Hint};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ProgramFault {
    /// With the text of the condition.
    Assertion(String),
    Abort,
    Panic,
    ExitStatus(u8),
    Signal(u64),
    Exception(Exception),
    BadAddress {
        address: u64,
        access: &'static str,
    },
    UseAfterFree {
        address: u64,
        access: &'static str,
    },
    /// Of another thread's frame.
    UseAfterReturn {
        address: u64,
        access: &'static str,
    },
    OutOfBounds {
        address: u64,
        access: &'static str,
    },
    DoubleFree(u64),
    InvalidFree(u64),
    StackOverflow,
    /// At exit nothing reaches this block, nor so many others.
    Leak {
        address: u64,
        size: u64,
        others: u64,
    },
}

impl ProgramFault {
    /// The `access` of a bad address that Linux answers with `SIGBUS`.
    pub const PAST_FILE: &str = "the mapped file ends before";
}

/// Why a step went no further. Unless it ends the thread, the next instruction has had no effect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum StepEnd {
    /// It is time to let other threads run.
    Yielded,
    /// The step was long.
    OutOfFuel,
    /// The next instruction waits for the write buffer.
    AwaitsBuffer,
    /// The next instruction would take the write buffer past its bound.
    BufferFull,
    /// The policy says that the thread is alone, and the next instruction concerns others.
    NeedsCompany,
    ThreadExited,
    ProcessExited,
    Fault(ProgramFault),
    /// Names the instruction or system call.
    Unsupported(String),
    /// The step was abandoned part of the way through, and means nothing.
    Exhausted(Exhausted),
}

impl StepEnd {
    /// Whether the thread never runs again.
    pub fn is_final(&self) -> bool {
        matches!(
            self,
            StepEnd::ThreadExited
                | StepEnd::ProcessExited
                | StepEnd::Fault(_)
                | StepEnd::Unsupported(_)
        )
    }
}

pub(super) type Stoppable<T = ()> = Result<T, StepEnd>;

/// Something about a step that a strategy or a verdict may have to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Remark {
    /// The thread said that it is waiting: it paused, yielded or slept.
    Paused,
    /// A timeout beyond the number that may fire while other threads can run.
    LastResort,
    /// A wait could have ended early, but for the limit.
    LimitedWakes,
    /// It blocked, outside the trusted runtime.
    Slept,
    FreedMemory,
    /// The process ends because a `tso_assume` does not hold.
    DroppedRun,
    TrustedRuntime,
    /// It made a non-temporal store, whether or not the model knows of those.
    NonTemporal,
    /// It made a store that others of the same instruction may pass.
    GroupedStore,
    /// Code outside the C runtime asked what the processor has.
    Identified,
    /// It stands for a wait that may or may not give up.
    DoubtfulWait,
    ReadClock,
    /// It slept, or a wait of its timed out.
    PassedTime,
    /// It copied whichever keys were known.
    Forked,
}

/// A part of Linux that needs the kernel to keep books on every thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Facility {
    /// One thread reads the clock, and another reads it or sleeps.
    SharedTime,
    /// The ordered clock is read.
    Clock,
    /// One thread asks which others there are, or which signals they block.
    Signals,
    Processes,
    /// One thread waits for the others' write buffers.
    Barriers,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Remarks {
    remarks: u32,
    facilities: u8,
    pretences: u32,
}

impl Remarks {
    #[inline]
    pub fn has(self, remark: Remark) -> bool {
        self.remarks >> remark as u32 & 1 == 1
    }

    #[inline]
    pub fn add(&mut self, remark: Remark) {
        self.remarks |= 1 << remark as u32;
    }

    /// A bit for each that was used.
    #[inline]
    pub fn facilities(self) -> u8 {
        self.facilities
    }

    pub fn need(&mut self, facility: Facility) {
        self.facilities |= 1 << facility as u8;
    }

    #[inline]
    pub fn needs(self, facility: Facility) -> bool {
        self.facilities >> facility as u8 & 1 == 1
    }

    pub fn pretend(&mut self, pretence: Pretence) {
        self.pretences |= 1 << pretence as u32;
    }

    pub fn pretences(self) -> impl Iterator<Item = Pretence> {
        Pretence::all().filter(move |&it| self.pretences >> it as u32 & 1 == 1)
    }

    #[inline]
    pub fn absorb(&mut self, more: Remarks) {
        self.remarks |= more.remarks;
        self.facilities |= more.facilities;
        self.pretences |= more.pretences;
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ThreadEvent {
    pub what: EventKind,
    pub position: Position,
    /// Whether other threads were given a turn just before.
    pub racy: bool,
}

impl ThreadEvent {
    pub fn output(&self) -> Option<&[u8]> {
        match &self.what {
            EventKind::Output(text) => Some(text),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum EventKind {
    Load {
        op: Op,
        value: u128,
        forwarded: bool,
    },
    /// A store that went straight to memory.
    Store(Bytes),
    /// A store, SFENCE or flush joined the write buffer.
    Buffered {
        op: Op,
        value: u128,
    },
    Update {
        op: Op,
        old: u128,
        new: u128,
    },
    Fence,
    /// The thread has waited for its buffer to empty, for a fence or to enter the kernel.
    Drained,
    Spawn(ThreadId),
    Sleep(WaitQueue),
    Wake {
        queue: WaitQueue,
        woken: Vec<ThreadId>,
    },
    Woken,
    TimedOut,
    Allocate {
        address: u64,
        size: u64,
    },
    Free(u64),
    Output(Vec<u8>),
    /// The signal with this name is sent to another thread.
    Send(String, ThreadId),
    /// Any other system call that threads can tell of, in a trace's words.
    Call(String),
    /// A library was mapped.
    Link(Arc<Object>),
}

impl EventKind {
    /// The access to memory, if it is one.
    pub fn op(&self) -> Option<Op> {
        match *self {
            EventKind::Load { op, .. } | EventKind::Update { op, .. } => Some(op),
            EventKind::Buffered { op, .. } if op.writes() => Some(op),
            EventKind::Store(Bytes { address, size, .. }) => {
                Some(Op::new(Kind::Write(Hint::Temporal), address, size))
            }
            _ => None,
        }
    }

    pub(super) fn is_in_outline(&self) -> bool {
        matches!(self, EventKind::Allocate { .. } | EventKind::Output(_) | EventKind::Link(_))
    }

    /// What it holds beyond its own size.
    pub(super) fn bytes(&self) -> usize {
        if let EventKind::Output(text) = self { text.len() } else { 0 }
    }
}
