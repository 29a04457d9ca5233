//! One execution, told for a person. A trace needs neither the program nor its source to be shown.

mod endings;
mod names;
mod narrate;
mod reorderings;

pub(in crate::check) use endings::{Story, tell};

use serde::{Deserialize, Serialize};

use crate::process::{CallPoint, CodeLocation, ThreadId};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FindingTrace {
    /// In the order in which they happened. Accesses that no other thread can tell of are left out.
    pub steps: Vec<TraceStep>,
    /// The points at which the execution is not sequentially consistent.
    pub reorderings: Vec<Reordering>,
    /// Sentences on why it goes wrong. They count steps from 1.
    pub notes: Vec<String>,
    /// What the program printed.
    pub output: String,
    /// After a crash: the run of the recovery function.
    pub recovery: Option<Box<FindingTrace>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StepKind {
    Load,
    Store,
    /// A locked read-modify-write.
    Update,
    /// A buffered store or flush takes effect.
    Drain,
    Fence,
    Flush,
    Spawn,
    Exit,
    Sleep,
    Wake,
    /// A sleep ends.
    Resume,
    Allocate,
    Free,
    /// Any other system call that threads can tell of.
    Call,
    Fault,
    /// The thread waits for ever.
    Stuck,
    Crash,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TraceStep {
    /// Numbered in the order in which the threads start, from 0.
    pub thread: ThreadId,
    pub kind: StepKind,
    /// Such as `store flag[0] = 1`.
    pub text: String,
    pub variable: Option<String>,
    /// What was loaded or stored.
    pub value: Option<String>,
    /// The bytes accessed, in the emulated process.
    pub address: Option<u64>,
    pub size: u8,
    /// The address of the instruction in the emulated process.
    pub instruction: u64,
    /// The calls that led to the instruction, if `location` is one of them.
    #[serde(skip)]
    pub context: Option<CallPoint>,
    /// The nearest place in the program's own code.
    pub location: Option<CodeLocation>,
    /// The library function, called from there, that took the step.
    pub inside: Option<String>,
    /// It joined the write buffer, and other steps may come before its drain.
    pub buffered: bool,
    /// For a drain, the index of the step that was buffered.
    pub drains: Option<usize>,
    /// The indices of the thread's earlier stores that are still buffered as this takes effect.
    pub overtakes: Vec<usize>,
}

/// A buffered store that mattered. These are indices of steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reordering {
    pub store: usize,
    /// A later load or store of the same thread, which took effect first.
    pub overtaken_by: usize,
    /// An access to the same bytes by another thread, before the store reached memory.
    pub missed_by: usize,
}

impl FindingTrace {
    pub fn threads(&self) -> usize {
        self.steps.iter().map(|step| usize::from(step.thread) + 1).max().unwrap_or(1)
    }

    /// Whether every index is that of a step, and an earlier one where it should be.
    pub(in crate::check) fn is_well_formed(&self) -> bool {
        let looks_back = |(index, step): (usize, &TraceStep)| {
            step.drains.iter().chain(&step.overtakes).all(|&earlier| earlier < index)
        };
        let last = |it: &Reordering| it.store.max(it.overtaken_by).max(it.missed_by);
        self.steps.iter().enumerate().all(looks_back)
            && self.reorderings.iter().all(|it| last(it) < self.steps.len())
            && self.recovery.as_ref().is_none_or(|recovery| recovery.is_well_formed())
    }
}

impl TraceStep {
    pub fn overlaps(&self, other: &TraceStep) -> bool {
        self.address.zip(other.address).is_some_and(|(mine, theirs)| {
            mine < theirs + u64::from(other.size) && theirs < mine + u64::from(self.size)
        })
    }
}
