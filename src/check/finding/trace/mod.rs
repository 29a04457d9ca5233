//! One execution, told for a person. A trace needs neither the program nor its source to be shown.

mod crashes;
mod endings;
mod faults;
mod flow;
mod glimpse;
mod hangs;
mod heap;
mod names;
mod narrate;
mod relevance;
mod reorderings;
mod repeats;
mod selection;
mod spelling;
mod tearing;
#[cfg(test)]
mod tests;
mod triangles;

pub(in crate::check) use endings::{Story, tell};
pub(in crate::check) use glimpse::last_race;
pub(crate) use selection::ShownStep;
pub(crate) use triangles::TriangularRace;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::is_default;
use crate::process::{CallPoint, CodeLocation, ThreadId};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FindingTrace {
    /// In the order in which they happened. Accesses that no other thread can tell of are left out.
    pub steps: Vec<TraceStep>,
    /// The points at which the execution is not sequentially consistent.
    pub reorderings: Vec<Reordering>,
    /// Sentences on why it goes wrong. They count steps from 1.
    pub notes: Vec<String>,
    /// After a hang: each thread that has not ended.
    #[serde(default)]
    pub waits: Vec<EndlessWait>,
    /// What the program printed.
    pub output: String,
    /// After a crash: the run of the recovery function.
    pub recovery: Option<Box<FindingTrace>>,
}

/// What a thread does in one step of a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StepKind {
    /// From memory, or from its own write buffer.
    #[default]
    Load,
    /// To memory, or to its write buffer.
    Store,
    /// A locked read-modify-write.
    Update,
    /// A buffered store or flush takes effect.
    Drain,
    /// MFENCE or SFENCE.
    Fence,
    /// CLFLUSH, CLFLUSHOPT or CLWB.
    Flush,
    /// It starts another thread.
    Spawn,
    /// It ends.
    Exit,
    /// It blocks in the kernel.
    Sleep,
    /// It wakes sleepers.
    Wake,
    /// A sleep ends.
    Resume,
    /// It gets a heap block.
    Allocate,
    /// It frees one.
    Free,
    /// Any other system call that threads can tell of.
    Call,
    /// The violation itself.
    Fault,
    /// The thread waits for ever.
    Stuck,
    /// The power fails.
    Crash,
}

/// How far a step is worth reading, before it is known what the failure depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StepRole {
    #[default]
    Ordinary,
    /// A library's own affair, which was not seen both to race and to pass between threads.
    Internal,
    /// A standard library keeps track of its threads.
    Bookkeeping,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TraceStep {
    /// Numbered in the order in which the threads start, from 0.
    pub thread: ThreadId,
    pub kind: StepKind,
    /// Such as `store flag[0] = 1`.
    pub text: String,
    pub variable: Option<String>,
    /// What was loaded or stored.
    pub value: Option<String>,
    /// What an update found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous: Option<String>,
    /// The bytes accessed, in the emulated process.
    pub address: Option<u64>,
    pub size: u8,
    /// The first thread of the child process whose own copy of those bytes is meant, if any is.
    #[serde(default, skip_serializing_if = "is_default")]
    pub copy: ThreadId,
    /// If those race, and are only part of what the instruction accesses, how many that is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part_of: Option<u8>,
    /// The thread took the same step so many more times at once, and the trace leaves those out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub repeats: usize,
    /// The address of the instruction in the emulated process.
    pub instruction: u64,
    /// The calls that led to the instruction, if `location` is one of them.
    #[serde(skip)]
    pub context: Option<CallPoint>,
    /// The source says that its variable or its access is atomic.
    #[serde(skip)]
    pub is_atomic: bool,
    /// A signal's handler took it.
    #[serde(skip)]
    pub is_in_handler: bool,
    /// It is an update that writes its value whatever it finds.
    #[serde(skip)]
    pub is_exchange: bool,
    /// The nearest place in the program's code, which includes that of its crates and headers.
    pub location: Option<CodeLocation>,
    /// The library function, called from there, that took the step.
    pub inside: Option<String>,
    /// If `location` is a crate's or a header's: the author's line that led there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caller: Option<Box<CodeLocation>>,
    /// The function that `caller` called.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub called: Option<String>,
    /// The line of a library, the standard ones included, that took the step.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub library: Option<Box<CodeLocation>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub role: StepRole,
    /// It is a store that recovery looked for, and that the crash had undone.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lost: bool,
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

/// A thread that can never go on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EndlessWait {
    /// The index of the step that says where it waits, and on what.
    pub step: usize,
    pub values: Vec<FinalValue>,
}

/// What memory holds in the end, of something that a thread waits on or looked at before it waited.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FinalValue {
    pub variable: String,
    pub value: String,
    pub address: u64,
    pub size: u8,
    /// The index of the step that left it so or, if it is a mutex, that took it.
    pub written: Option<usize>,
    /// The index of the waiting thread's last load or update of it, if it then held another value.
    pub missed_by: Option<usize>,
    /// It is a mutex that is held.
    pub held: bool,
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
        let values = self.waits.iter().flat_map(|wait| &wait.values);
        let cited = values.flat_map(|it| [it.written, it.missed_by]).flatten();
        self.steps.iter().enumerate().all(looks_back)
            && cited.chain(self.waits.iter().map(|it| it.step)).all(|it| it < self.steps.len())
            && self.reorderings.iter().all(|it| last(it) < self.steps.len())
            && self.recovery.as_ref().is_none_or(|recovery| recovery.is_well_formed())
    }
}

impl TraceStep {
    pub fn overlaps(&self, other: &TraceStep) -> bool {
        self.copy == other.copy && self.touches(&other.bytes())
    }

    fn touches(&self, bytes: &Range<u64>) -> bool {
        self.address.is_some() && self.bytes().start < bytes.end && bytes.start < self.bytes().end
    }

    fn bytes(&self) -> Range<u64> {
        self.address.map_or(0..0, |start| start..start.saturating_add(self.size.into()))
    }

    pub fn writes(&self) -> bool {
        matches!(self.kind, StepKind::Store | StepKind::Update)
    }

    fn reads(&self) -> bool {
        matches!(self.kind, StepKind::Load | StepKind::Update)
    }

    /// Whether it writes, and not just what an update had found.
    fn changes(&self) -> bool {
        self.writes() && self.previous != self.value
    }

    /// The author's line, or else the nearest that is known.
    pub fn place(&self) -> Option<&CodeLocation> {
        self.caller.as_deref().or(self.location.as_ref())
    }

    /// The library function that `place` called.
    pub fn callee(&self) -> Option<&str> {
        if self.caller.is_some() { self.called.as_deref() } else { self.inside.as_deref() }
    }

    /// Whether the author's code took it, and no library's.
    fn is_own(&self) -> bool {
        self.location.is_some() && self.inside.is_none() && self.library.is_none()
    }

    /// Whether both are one thread's, at one line and in one function that it called.
    fn is_in_call_of(&self, other: &TraceStep) -> bool {
        self.is_at_line_of(other) && self.callee() == other.callee()
    }

    fn is_at_line_of(&self, other: &TraceStep) -> bool {
        self.thread == other.thread
            && self.place().map(|it| (it.line, &it.file))
                == other.place().map(|it| (it.line, &it.file))
    }
}
