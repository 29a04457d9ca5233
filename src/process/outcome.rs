//! What one step of a thread did.

use serde::{Deserialize, Serialize};

use super::calls::Point;
use super::layout::{Piece, ThreadId};
use super::slots::Usage;
use super::thread::{Position, Thread};
use crate::execution::{Bytes, Op};
use crate::isa::Exception;

/// A write buffer whose entries know the instruction that issued them.
pub(crate) type Buffer = crate::machine::Buffer<u64>;

/// One of the things that a thread can do next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Action {
    /// Runs up to and including an access that races. Where the kernel has a choice, it takes the
    /// one with this number.
    Run(u32),
    /// Runs through the rounds of a counted wait, whose accesses are at the points in `body`, for
    /// at most `fuel` instructions.
    FinishWait { body: Vec<Point>, fuel: u64 },
    /// Lets the entry with this index leave the write buffer.
    Drain(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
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
    OutOfBounds {
        address: u64,
        access: &'static str,
    },
    DoubleFree(u64),
    InvalidFree(u64),
    StackOverflow,
}

/// Why a step went no further.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum End {
    /// It is time to let other threads run.
    Yielded,
    /// The step was long.
    OutOfFuel,
    /// The next instruction waits for the write buffer.
    AwaitsBuffer,
    /// The next instruction would take the write buffer past its bound.
    BufferFull,
    ThreadExited,
    ProcessExited,
    Fault(Fault),
    /// Names the instruction or system call.
    Unsupported(String),
    /// The step contradicted a guess about sharing, which has been withdrawn. No step that was
    /// computed before is valid.
    Relearn,
}

/// One instruction's use of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Touch {
    pub piece: Piece,
    pub writes: bool,
    /// Taken not to race, so that no other thread was given a turn just before it.
    pub quiet: bool,
    pub trusted: bool,
    pub instruction: u64,
    pub point: Point,
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    /// Meaningless after a drain, which changes only the buffer.
    pub thread: Thread,
    pub buffer: Buffer,
    pub end: End,
    /// What was read from shared memory, in order. The step is a function of these values.
    pub inputs: Vec<(Piece, u64)>,
    /// How shared memory changes.
    pub outputs: Vec<(Piece, u64)>,
    pub touches: Vec<Touch>,
    pub usage: Usage,
    pub child: Option<Thread>,
    pub notes: Notes,
    /// Filled only on request.
    pub events: Vec<Event>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Notes {
    pub instructions: u64,
    /// How many other choices the kernel had, beside number 0.
    pub other_choices: u32,
    /// The thread said that it is waiting: it paused, yielded or slept.
    pub paused: bool,
    /// A timeout beyond the number that may fire while other threads can run.
    pub last_resort: bool,
    pub read_clock: bool,
    pub freed_memory: bool,
    pub trusted_runtime: bool,
    /// It slept on a futex, outside the trusted runtime.
    pub slept: bool,
    /// It made a non-temporal store, whether or not the model knows of those.
    pub is_non_temporal: bool,
    /// A wait could have ended early, but for the limit.
    pub limited_wakes: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub what: What,
    pub position: Position,
    /// Whether other threads were given a turn just before.
    pub racy: bool,
}

impl Event {
    pub fn output(&self) -> Option<&[u8]> {
        match &self.what {
            What::Output(text) => Some(text),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum What {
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
    Spawn(ThreadId),
    Sleep(u64),
    Wake {
        futex: u64,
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
}
