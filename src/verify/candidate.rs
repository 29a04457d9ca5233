//! A witness with the sets and relations that TPHOLs §3.2 derives from it.

use super::order::Order;
use crate::execution::witness::{
    Action, Barrier, Event, EventIndex, EventStructure, ExecutionWitness, Location, State, Witness,
};

pub(super) struct Candidate<'a> {
    pub structure: &'a EventStructure,
    pub execution: &'a ExecutionWitness,
    pub final_state: &'a State,
    pub events: &'a [Event],

    pub all: Vec<EventIndex>,
    pub reads: Vec<EventIndex>,
    pub writes: Vec<EventIndex>,
    pub mem_reads: Vec<EventIndex>,
    pub mem_writes: Vec<EventIndex>,
    pub mem_accesses: Vec<EventIndex>,
    pub mfences: Vec<EventIndex>,

    pub intra_causality: Order,
    pub po_iico: Order,
    pub memory_order: Order,
}

impl<'a> Candidate<'a> {
    pub fn new(witness: &'a Witness) -> Self {
        let (structure, execution) = (&witness.event_structure, &witness.execution_witness);
        let events = &structure.events[..];
        let those =
            |is: fn(&Event) -> bool| (0..events.len()).filter(|&e| is(&events[e])).collect();
        let intra_causality = Order::generated_by(&structure.intra_causality, events.len());
        Candidate {
            structure,
            execution,
            final_state: &witness.final_state,
            events,
            all: those(|_| true),
            reads: those(Event::is_read),
            writes: those(Event::is_write),
            mem_reads: those(|e| e.is_mem_access() && e.is_read()),
            mem_writes: those(|e| e.is_mem_access() && e.is_write()),
            mem_accesses: those(Event::is_mem_access),
            mfences: those(|e| matches!(e.action, Action::Barrier(Barrier::Mfence))),
            po_iico: with_po_strict(intra_causality.clone(), events),
            intra_causality,
            memory_order: Order::generated_by(&execution.memory_order, events.len()),
        }
    }

    pub fn writes_to(&self, location: Option<&Location>) -> impl Iterator<Item = EventIndex> {
        self.writes.iter().copied().filter(move |&ew| self.events[ew].location() == location)
    }

    /// The writes to `er`'s location that precede it in any of `orders`.
    pub fn previous_writes(&self, er: EventIndex, orders: &[&Order]) -> Vec<EventIndex> {
        let same_location = self.writes_to(self.events[er].location());
        same_location.filter(|&ew| orders.iter().any(|order| order.has(ew, er))).collect()
    }
}

fn with_po_strict(mut order: Order, events: &[Event]) -> Order {
    for (a, e1) in events.iter().enumerate() {
        for (b, e2) in events.iter().enumerate() {
            if e1.iiid.proc == e2.iiid.proc && e1.iiid.poi < e2.iiid.poi {
                order.insert(a, b);
            }
        }
    }
    order
}

/// The first pair from `firsts` and `seconds` that is `bad`.
pub(super) fn find_pair(
    firsts: &[EventIndex],
    seconds: &[EventIndex],
    bad: impl Fn(EventIndex, EventIndex) -> bool,
) -> Option<[EventIndex; 2]> {
    firsts.iter().find_map(|&a| seconds.iter().find(|&&b| bad(a, b)).map(|&b| [a, b]))
}
