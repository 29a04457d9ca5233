//! PEx86's axioms: the memories that a crash can leave of one valid execution.

use super::partial::{Partial, Role};
use crate::budget::{Budget, Exhausted};
use crate::execution::{Bytes, Event, EventId, Kind, LINE_BYTES};
use crate::isa::Flush;
use crate::program::{Program, Tally};

pub(super) struct Crashes<'a, 'p> {
    pub program: &'p Program,
    pub budget: &'a Budget,
    pub tally: &'a mut Tally<'p>,
    pub steps: &'a mut u64,
}

impl Crashes<'_, '_> {
    pub fn tally(&mut self, execution: &mut Partial) -> Result<(), Exhausted> {
        let mut flushed = Vec::new();
        for (id, event) in execution.events.iter().enumerate() {
            if let Kind::Flush(_) = event.op.kind {
                let line = event.op.line() * LINE_BYTES;
                flushed.extend(execution.units(line..line + LINE_BYTES).map(|unit| (id, unit)));
            }
        }
        self.choose_pf(execution, &flushed)
    }

    /// For each flush and each unit of its line, chooses the write that it makes persist. The flush
    /// comes after that write and before its `co`-successors, and `ob` must stay acyclic.
    fn choose_pf(
        &mut self,
        execution: &mut Partial,
        flushed: &[(EventId, usize)],
    ) -> Result<(), Exhausted> {
        let Some((&(flush, unit), others)) = flushed.split_first() else {
            let events = execution.order.linearised();
            return self.choose_cut(execution, &events, &mut vec![false; events.len()]);
        };
        for position in execution.positions(flush, unit, Role::FLUSH) {
            let mark = execution.order.mark();
            execution.attach(flush, unit, Role::FLUSH, position);
            if !execution.order.is_on_cycle(flush) {
                self.choose_pf(execution, others)?;
            }
            execution.detach(unit, Role::FLUSH, position, mark);
        }
        Ok(())
    }

    /// Chooses the events that took effect before the crash: any set closed under
    /// `ob`-predecessors. It need not be a prefix of program order.
    fn choose_cut(
        &mut self,
        execution: &Partial,
        undecided: &[EventId],
        cut: &mut [bool],
    ) -> Result<(), Exhausted> {
        let Some((&event, later)) = undecided.split_first() else {
            return self.crash(execution, cut);
        };
        self.choose_cut(execution, later, cut)?;
        if (0..cut.len()).all(|other| cut[other] || !execution.order.has_edge(other, event)) {
            cut[event] = true;
            self.choose_cut(execution, later, cut)?;
            cut[event] = false;
        }
        Ok(())
    }

    /// Each unit independently keeps any write in the cut that no durable write follows.
    fn crash(&mut self, execution: &Partial, cut: &[bool]) -> Result<(), Exhausted> {
        *self.steps += 1;
        if self.steps.is_multiple_of(Budget::STRIDE) {
            self.budget.spend(Budget::STRIDE, self.tally.bytes())?;
        }
        let (mut persisted, mut pending) = (self.program.memory.clone(), Vec::new());
        for unit in &execution.locations[execution.units(0..u64::MAX)] {
            let durable = |&write: &EventId| {
                let completed = |&(flush, pf): &(EventId, Option<EventId>)| {
                    pf == Some(write) && is_complete(&execution.events, flush, cut)
                };
                !execution.events[write].op.is_cached_write() || unit.reads.iter().any(completed)
            };
            let writes = &unit.writes[..unit.writes.partition_point(|&write| cut[write])];
            let safe = writes.iter().rposition(durable).map_or(0, |last| last + 1);
            let mut values = writes.iter().filter_map(|&write| {
                let Event { op, written, .. } = execution.events[write];
                Bytes::of(op, written).within(unit.bytes.clone())
            });
            values.by_ref().take(safe).for_each(|bytes| persisted.write(bytes));
            pending.push(values.collect());
        }
        self.program.tally_crashes(&persisted, pending, self.tally, self.budget)
    }
}

/// CLFLUSH is complete once it is in the cut; CLFLUSHOPT once a later SFENCE, MFENCE or LOCK'd
/// instruction of its thread is.
fn is_complete(events: &[Event], flush: EventId, cut: &[bool]) -> bool {
    let completes = |later: EventId| {
        events[later].op.completes_flushes()
            && cut[later]
            && events[later].proc == events[flush].proc
    };
    match events[flush].op.kind {
        Kind::Flush(Flush::Ordered) => cut[flush],
        _ => (flush + 1..events.len()).any(completes),
    }
}
