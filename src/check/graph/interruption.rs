//! Why a pass stops early.

use crate::budget::Exhausted;
use crate::check::finding::ProgramFinding;
use crate::process::Position;

#[derive(Clone, Debug)]
pub(in crate::check) enum Interruption {
    /// A guess has been refuted.
    Relearn,
    /// It has yet to be confirmed.
    Found(Box<ProgramFinding>),
    /// The sampler has found it, and confirmed it.
    Sampled(Box<ProgramFinding>),
    Incomplete(Gap),
}

/// Why a search is not complete.
#[derive(Clone, Debug)]
pub(in crate::check) enum Gap {
    Limit(Exhausted),
    Unsupported(String, Position),
    /// There is no fault with write buffers of up to this many entries.
    BufferBound(usize),
    /// The process hangs unless a wait gives up, and there is no telling whether it does.
    DoubtfulWait,
    /// A sampled run was given up after so many instructions.
    LongRun(u64),
    /// A fault did not happen again when its schedule was run without reductions.
    Unconfirmed,
    /// No run got past its `tso_assume`s.
    AllDropped,
}

impl From<Exhausted> for Interruption {
    fn from(limit: Exhausted) -> Self {
        Interruption::Incomplete(Gap::Limit(limit))
    }
}
