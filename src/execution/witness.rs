//! The objects of TPHOLs §3, as a witness file holds them: an event structure, and the execution
//! witness that says why it is allowed. `docs/witnesses.md` describes the format.

mod file;
mod text;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use file::{MAX_EVENTS, MAX_FILE_BYTES};

pub(crate) type Proc = u32;

/// A position in [`EventStructure::events`].
pub(crate) type EventIndex = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Location {
    /// Written `0:EAX`.
    Reg(Proc, String),
    /// Written `[x]`. Different names never overlap.
    Mem(String),
}

/// Written as a decimal string, because many JSON readers round numbers to 53 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Value(pub u128);

/// An instance of an instruction: its processor and its program order index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Iiid {
    pub proc: Proc,
    pub poi: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Dirn {
    R,
    W,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(crate) enum Barrier {
    Lfence,
    Sfence,
    Mfence,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "text::ActionFields", into = "text::ActionFields")]
pub(crate) enum Action {
    Access(Dirn, Location, Value),
    Barrier(Barrier),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Event {
    pub iiid: Iiid,
    /// Unique within the instruction.
    pub eiid: u32,
    pub action: Action,
}

impl Event {
    pub fn location(&self) -> Option<&Location> {
        match &self.action {
            Action::Access(_, location, _) => Some(location),
            Action::Barrier(_) => None,
        }
    }

    pub fn value(&self) -> Option<Value> {
        match self.action {
            Action::Access(_, _, value) => Some(value),
            Action::Barrier(_) => None,
        }
    }

    pub fn is_read(&self) -> bool {
        matches!(self.action, Action::Access(Dirn::R, ..))
    }

    pub fn is_write(&self) -> bool {
        matches!(self.action, Action::Access(Dirn::W, ..))
    }

    pub fn is_mem_access(&self) -> bool {
        matches!(self.location(), Some(Location::Mem(_)))
    }
}

/// The least transitive relation in which each event of a chain precedes the next. A linear
/// order is one chain and a single edge a chain of two, so a file grows with the events, not with
/// their pairs.
pub(crate) type Chains = Vec<Vec<EventIndex>>;

/// A value for some of the locations.
pub(crate) type State = BTreeMap<Location, Value>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EventStructure {
    pub procs: Vec<Proc>,
    pub events: Vec<Event>,
    pub intra_causality: Chains,
    /// For each LOCK'd instruction, all of its events.
    pub atomicity: Vec<Vec<EventIndex>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ExecutionWitness {
    pub memory_order: Chains,
    /// Pairs of a write and a read. A read of the initial state is in none.
    pub rfmap: Vec<(EventIndex, EventIndex)>,
    #[serde(deserialize_with = "text::state")]
    pub initial_state: State,
}

/// One entry of a witness file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Witness {
    pub format: file::Format,
    pub version: file::Version,
    /// The name of the test, for reports.
    #[serde(default)]
    pub test: String,
    pub event_structure: EventStructure,
    pub execution_witness: ExecutionWitness,
    /// The values that the execution is claimed to end with.
    #[serde(default, deserialize_with = "text::state")]
    pub final_state: State,
}
