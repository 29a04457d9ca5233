//! An instruction that a step has left part of the way through.

use std::collections::VecDeque;

use crate::execution::Bytes;
use crate::isa::{Fence, Hint};

/// Some of what an instruction or a replaced function does. Each part runs as an instruction of its
/// own, so that a step can end between two of them and nothing is done twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum InstructionPart {
    Store(Bytes, Hint),
    Flush(u64),
    Fence(Fence),
    /// A word at a time, to a new block.
    Copy {
        from: u64,
        to: u64,
        bytes: u64,
    },
    Free(u64),
    /// From a replaced function.
    Return,
}

/// An instruction that has begun.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Unfinished {
    pub instruction: u64,
    /// Never empty.
    pub parts: VecDeque<InstructionPart>,
}

/// The parts of its operand that the next instruction has already read.
pub(crate) type PartialLoad = Vec<Bytes>;
