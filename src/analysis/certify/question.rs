//! Events in the terms of the proofs, where every access is to one whole location.

use std::collections::BTreeSet;

use super::Doubt;
use crate::execution::witness::Value;
use crate::execution::{Bytes, Coherence, Event, Execution, LINE_BYTES, Op};
use crate::machine::{Rules, Units};
use crate::program::Program;
use crate::verify::query::{OpsQuery, QueryLocation, QueryOp, kind_name, table_name};

/// The address and size of each access, in order.
pub(super) fn accessed<'a>(events: impl IntoIterator<Item = &'a Event>) -> Vec<(u64, u8)> {
    let accesses = events.into_iter().filter(|event| event.op.size > 0);
    Vec::from_iter(BTreeSet::from_iter(accesses.map(|event| (event.op.address, event.op.size))))
}

pub(super) fn check_overlaps<'a>(events: impl IntoIterator<Item = &'a Event>) -> Result<(), Doubt> {
    let apart = accessed(events).windows(2).all(|it| it[0].0 + u64::from(it[0].1) <= it[1].0);
    if apart { Ok(()) } else { Err(Doubt::Overlap) }
}

pub(super) struct OpsQuestion<'a> {
    program: &'a Program,
    rules: Rules,
    events: &'a [Event],
    /// One op for each location. A fence or flush has one of its own, which is never accessed.
    locations: Vec<Op>,
}

impl<'a> OpsQuestion<'a> {
    pub fn new(program: &'a Program, rules: Rules, events: &'a [Event]) -> Result<Self, Doubt> {
        if events.iter().any(|event| event.is_later_part) {
            return Err(Doubt::Tears);
        }
        // The theorem of PEx86 needs loads to stay in order, and the events lack their LFENCEs.
        let needs_ordered_loads =
            program.test.condition.crash || events.iter().any(|it| rules.may_pass_loads(it.op));
        if rules.has_amds_table() && needs_ordered_loads {
            return Err(Doubt::Model);
        }
        check_overlaps(events)?;
        let mut locations: Vec<_> = events.iter().map(|event| event.op).collect();
        locations.sort_by_key(|op| (op.address, op.size));
        locations.dedup_by_key(|op| (op.address, op.size));
        let question = OpsQuestion { program, rules, events, locations };
        if question.accesses().any(|op| (op.bytes().end - 1) / LINE_BYTES != op.line()) {
            return Err(Doubt::Overlap);
        }
        let units = question.accesses().flat_map(|op| program.layout.units(op.bytes()));
        let starts: Vec<_> = units.map(|unit| unit.start).collect();
        let one_each =
            starts.len() == question.accesses().count() && starts.is_sorted_by(|a, b| a < b);
        if program.test.condition.crash && !one_each {
            return Err(Doubt::Units);
        }
        Ok(question)
    }

    fn accesses(&self) -> impl Iterator<Item = Op> {
        self.locations.iter().copied().filter(|op| op.size > 0)
    }

    fn position(&self, address: u64, size: u8) -> usize {
        self.locations.partition_point(|op| (op.address, op.size) < (address, size))
    }

    /// For each location that the test observes, all that it might hold.
    pub fn observable_values(&self) -> Vec<Vec<Bytes>> {
        let values = |op: Op| {
            let writes = self.events.iter().filter(|it| it.op.writes() && it.op.overlaps(op));
            let mut values: BTreeSet<_> = writes.map(|write| write.stored()).collect();
            if values.is_empty() || self.program.test.condition.crash {
                values.insert(self.program.memory.read(op.address, op.size));
            }
            Vec::from_iter(values)
        };
        self.accesses().filter(|&op| self.program.observes(Bytes::of(op, 0))).map(values).collect()
    }

    /// The events, with no sources for their reads and no order for their writes.
    pub fn unordered(&self) -> Execution {
        let unordered = |op: Op| Coherence { bytes: op.bytes(), writes: vec![], reads: vec![] };
        Execution {
            events: self.events.to_vec(),
            locations: self.accesses().map(unordered).collect(),
        }
    }

    /// Whether some locations can be left holding `memory`.
    pub fn asking(&self, memory: &[Bytes], schedule: Option<Vec<usize>>) -> OpsQuery {
        let location = |op: &Op| QueryLocation {
            memory: op.memory.name(),
            line: op.line(),
            initial: Value(match op.size {
                0 => 0,
                size => self.program.memory.read(op.address, size).value,
            }),
        };
        let op = |event: &Event| QueryOp {
            thread: event.proc,
            kind: kind_name(event.op.kind),
            location: self.position(event.op.address, event.op.size),
            loaded: Value(event.read),
            stored: Value(event.written),
        };
        let claim = |bytes: &Bytes| (self.position(bytes.address, bytes.size), Value(bytes.value));
        OpsQuery {
            table: table_name(self.rules),
            crash: self.program.test.condition.crash,
            locations: self.locations.iter().map(location).collect(),
            ops: self.events.iter().map(op).collect(),
            claims: memory.iter().map(claim).collect(),
            schedule,
        }
    }

    /// Whether all the events can happen.
    pub fn any_end(&self) -> OpsQuery {
        OpsQuery { crash: false, ..self.asking(&[], None) }
    }
}

/// An unordered execution in which a write of each of these values comes last, so that its final
/// state claims the whole of a location of which the test observes only part.
pub(super) fn ending_in(unordered: &Execution, memory: &[Bytes]) -> Execution {
    let mut execution = unordered.clone();
    for location in &mut execution.locations {
        let is_last = |event: &Event| {
            event.op.writes()
                && event.op.bytes() == location.bytes
                && memory.contains(&event.stored())
        };
        location.writes = Vec::from_iter(unordered.events.iter().position(is_last));
    }
    execution
}
