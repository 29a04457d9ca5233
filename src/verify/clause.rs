//! The clauses' names, and what is reported when one fails.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use crate::diagnostic::without_controls;
use crate::execution::witness::{Event, EventIndex};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Clause {
    UniqueIds,
    KnownProcs,
    OwnRegisters,
    IntraCausalityLocal,
    IntraCausalityOrder,
    MemWritesLast,
    NoInternalRaces,
    AtomicInstructions,
    AtomicMemAccess,
    PartialOrder,
    LinearOrder,
    ReadsFromMapCandidates,
    CheckRfmapWritten,
    CheckRfmapInitial,
    MoPoReadAccess,
    MoPoWriteWrite,
    MoPoMfence,
    MoPoAccessLock,
    MoAtomicity,
    FinalState,
}

impl Display for Clause {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// The first counterexample to a clause.
pub(super) struct Finding {
    reason: String,
    events: Vec<EventIndex>,
}

pub(super) fn because(reason: impl Into<String>, events: &[EventIndex]) -> Finding {
    Finding { reason: reason.into(), events: events.into() }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Violation {
    pub clause: Clause,
    pub reason: String,
    /// The events that `reason` speaks of, in its order.
    pub events: Vec<EventIndex>,
    #[serde(skip)]
    described: Vec<String>,
}

impl Violation {
    pub(super) fn new(clause: Clause, Finding { reason, events }: Finding, all: &[Event]) -> Self {
        let described = events.iter().map(|&e| format!("event {e}: {}", all[e])).collect();
        Violation { clause, reason, events, described }
    }
}

/// The clause and the reason, then a line for each event.
impl Display for Violation {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.clause, without_controls(&self.reason))?;
        self.described.iter().try_for_each(|event| write!(f, "\n    {}", without_controls(event)))
    }
}
