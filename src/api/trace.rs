use crate::check::{StepKind, TraceStep};
use crate::process::CodeLocation;

/// One step of an execution that goes wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// Threads are numbered from 0, in the order in which they start.
    pub thread: usize,
    /// What the thread does.
    pub kind: StepKind,
    /// The same in words, such as `store flag[0] = 1`.
    pub text: String,
    /// The name of the memory that it uses.
    pub variable: Option<String>,
    /// What it loads or stores, as the trace spells it.
    pub value: Option<String>,
    /// The nearest place in the program's own code.
    pub location: Option<Location>,
    /// It joins the write buffer, and other steps may come before its drain.
    pub buffered: bool,
    /// For a drain, the index of the step that was buffered.
    pub drains: Option<usize>,
    /// The indices of the thread's earlier stores that are still buffered as this takes effect.
    pub overtakes: Vec<usize>,
}

/// A place in a program's source, as far as its debug information tells.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The source file's path.
    pub file: Option<String>,
    /// Counted from 1.
    pub line: Option<u32>,
    /// The function's name.
    pub function: Option<String>,
}

impl Step {
    pub(super) fn of(step: &TraceStep) -> Self {
        let TraceStep { kind, text, variable, value, buffered, drains, overtakes, .. } =
            step.clone();
        let (thread, location) = (step.thread.into(), step.place().map(Location::of));
        Step { thread, kind, text, variable, value, location, buffered, drains, overtakes }
    }
}

impl Location {
    pub(super) fn of(location: &CodeLocation) -> Self {
        let CodeLocation { file, line, function, .. } = location.clone();
        Location { file, line, function }
    }
}
