//! Events, relations and witnesses: what an execution is, whichever model judges it.

mod graph;
mod op;
mod relation;
pub(crate) mod witness;

pub(crate) use graph::{Coherence, Event, EventId, Execution};
pub(crate) use op::{Bytes, Kind, LINE_BYTES, MemoryType, Op, Proc, common, mask};
pub(crate) use relation::{EventSet, Relation};
