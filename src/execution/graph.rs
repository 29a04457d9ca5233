//! One execution of a litmus test: its events, and the choices of `rf` and `co`.

use std::ops::Range;

use super::op::{Op, Proc};

/// An index into [`Execution::events`].
pub(crate) type EventId = usize;

/// A memory access, fence or flush. A LOCK'd instruction is one event that reads and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    pub proc: Proc,
    /// The instruction's index in its thread's code.
    pub instruction: usize,
    pub op: Op,
    pub read: u128,
    pub written: u128,
    /// Whether it and the event before are parts of one access, which keep no order.
    pub is_later_part: bool,
}

/// A run of bytes that no access of the test divides: the "location" of the papers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Coherence {
    pub bytes: Range<u64>,
    /// The writes to these bytes in `co` order, after the initial value.
    pub writes: Vec<EventId>,
    /// Each read of these bytes with its source; `None` is the initial value.
    pub reads: Vec<(EventId, Option<EventId>)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Execution {
    /// Thread by thread, each in program order.
    pub events: Vec<Event>,
    /// By address.
    pub locations: Vec<Coherence>,
}

impl Execution {
    /// The first of the parts of the access that `event` belongs to.
    pub fn first_part(&self, event: EventId) -> EventId {
        self.events[..=event].iter().rposition(|event| !event.is_later_part).unwrap_or(0)
    }

    /// Whether any access is in several parts.
    pub fn tears(&self) -> bool {
        self.events.iter().any(|event| event.is_later_part)
    }

    /// The values that one thread read, in program order.
    pub fn values_read(&self, proc: Proc) -> impl Iterator<Item = u128> {
        let events = self.events.iter();
        events.filter(move |event| event.proc == proc && event.op.reads()).map(|event| event.read)
    }
}
