//! Crash outcomes: what has to persist for one, or why that cannot happen.

use std::ops::ControlFlow;

use super::cycle::{ordered_edges, shortest_path};
use super::{Cycle, Edge, Move, Objections, Principle, Reason, Run};
use crate::axiomatic::each_execution;
use crate::budget::{Budget, Exhausted};
use crate::execution::{Bytes, Coherence, EventId, Execution, Kind, Relation};
use crate::explore::Transition;
use crate::isa::{Cpu, Flush};
use crate::machine::{Rules, Storage};
use crate::program::{Program, Tally};

/// How many memories are tried in search of the reasons against an outcome.
const MAX_MEMORIES: usize = 1 << 18;

/// The values that must persist for the outcome, in a state where a crash can leave it. Each unit
/// in turn persists as few as will do.
pub(super) fn persists_for_outcome(
    program: &Program,
    storage: &Storage,
    budget: &Budget,
) -> Result<Vec<Transition>, Exhausted> {
    let Some(queues) = storage.queues() else { return Ok(Vec::new()) };
    let values = |unit| queues.values(unit).map(|(bytes, ())| bytes).collect::<Vec<_>>();
    let (units, mut memory) = (Vec::from_iter(queues.pending()), storage.memory().clone());
    let (mut tally, mut transitions) = (Tally::new(&program.question), Vec::new());
    for (at, &unit) in units.iter().enumerate() {
        for value in values(unit) {
            let undecided = units[at + 1..].iter().copied().map(values).collect();
            program.tally_crashes(&memory, undecided, &mut tally, budget)?;
            if tally.take_satisfied() {
                break;
            }
            memory.write(value);
            transitions.push(Transition::Persist(unit));
        }
    }
    Ok(transitions)
}

/// Where a write is when the power fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Fate {
    Persisted,
    /// Every thread can see it, but it has not persisted.
    Cached,
    Buffered,
}

impl Run {
    /// For each write that has left its buffer, the step in which it did and the step in which it
    /// persisted, if it has.
    pub fn persistence(&self) -> Vec<(EventId, usize, Option<usize>)> {
        // With the number of its bytes that are yet to persist.
        let mut writes: Vec<(EventId, usize, Option<usize>, u8)> = Vec::new();
        for (at, step) in self.steps.iter().enumerate() {
            let explicit = if let Move::Persist(bytes) = step.what { Some(bytes) } else { None };
            for bytes in step.awaited.iter().copied().chain(explicit) {
                let holds = |write: EventId| {
                    self.event(write).stored().within(bytes.range()) == Some(bytes)
                };
                if let Some(write) = writes.iter_mut().find(|it| it.3 > 0 && holds(it.0)) {
                    write.3 = write.3.saturating_sub(bytes.size);
                    write.2 = (write.3 == 0).then_some(at);
                }
            }
            match self.effect(step.what).map(|event| (event, self.event(event).op)) {
                Some((write, op)) if op.is_cached_write() => {
                    writes.push((write, at, None, op.size))
                }
                Some((write, op)) if op.writes() => writes.push((write, at, Some(at), 0)),
                _ => {}
            }
        }
        writes
            .into_iter()
            .map(|(write, visible, persisted, _)| (write, visible, persisted))
            .collect()
    }

    /// Each write that was executed.
    pub fn fates(&self) -> Vec<(EventId, Fate)> {
        let left = self.persistence();
        let fate = |write| match left.iter().find(|it| it.0 == write) {
            Some((_, _, Some(_))) => Fate::Persisted,
            Some((_, _, None)) => Fate::Cached,
            None => Fate::Buffered,
        };
        let writes = (0..self.execution.events.len()).filter(|&it| self.event(it).op.writes());
        writes.map(|write| (write, fate(write))).collect()
    }
}

/// For each execution, and each choice of the writes that survive which gives the outcome: a write
/// that is lost although it persists before one that survives.
pub(super) fn objections(program: &Program, rules: Rules, budget: &Budget) -> Objections {
    let (mut objections, mut memories) =
        (Objections { complete: true, ..Objections::default() }, 0);
    let ended = each_execution(program, rules, budget, |execution, _| {
        let mut crash = Crash::new(program, rules, execution);
        loop {
            if crash.is_outcome() {
                match crash.cycle() {
                    Some(cycle) => objections.add(execution, Some(cycle)),
                    None => objections.complete = false,
                }
            }
            memories += 1;
            if memories == MAX_MEMORIES {
                return ControlFlow::Break(());
            } else if !crash.advance() {
                return ControlFlow::Continue(());
            }
        }
    });
    // The enumerator applies a filter to final states, so it may leave executions out.
    objections.complete &=
        ended.is_ok() && memories < MAX_MEMORIES && program.test.filter.is_none();
    objections
}

/// One execution, and how many of the writes to each observed location have persisted.
struct Crash<'a> {
    program: &'a Program,
    rules: Rules,
    execution: &'a Execution,
    before: Relation,
    persisted: Vec<(&'a Coherence, usize)>,
}

impl<'a> Crash<'a> {
    fn new(program: &'a Program, rules: Rules, execution: &'a Execution) -> Self {
        let observed = |it: &&Coherence| program.observes(execution.value_after(program, it, 0));
        let persisted = execution.locations.iter().filter(observed).map(|it| (it, 0)).collect();
        let before = execution.ordered_within(rules, usize::MAX);
        Crash { program, rules, execution, before, persisted }
    }

    /// Moves on to the next choice, as an odometer counts.
    fn advance(&mut self) -> bool {
        self.persisted.iter_mut().any(|(location, count)| {
            *count = (*count + 1) % (location.writes.len() + 1);
            *count > 0
        })
    }

    fn is_outcome(&self) -> bool {
        let Crash { program, execution, .. } = *self;
        let memory = |address, size| {
            let values =
                self.persisted.iter().map(|&(it, count)| execution.value_after(program, it, count));
            values.fold(program.memory.read(address, size), Bytes::under).value
        };
        let (no_registers, mut state) = (Cpu::default(), Vec::new());
        program.question.observe(&program.layout, |_| &no_registers, memory, &mut state);
        program.is_outcome(&state)
    }

    fn cycle(&self) -> Option<Cycle> {
        let lost = self.persisted.iter().flat_map(|&(location, count)| &location.writes[count..]);
        let kept = || {
            self.persisted.iter().filter_map(|&(location, count)| location.writes[..count].last())
        };
        let pairs = lost.flat_map(|&lost| kept().map(move |&kept| (lost, kept)));
        let chains = pairs.flat_map(|(lost, kept)| self.chains(lost, kept));
        Some(Cycle { principle: Principle::Persistence, edges: chains.min_by_key(Vec::len)? })
    }

    /// Each way in which `lost` is durable by the time that `kept` takes effect.
    fn chains(&self, lost: EventId, kept: EventId) -> Vec<Vec<Edge>> {
        let events = &self.execution.events;
        let chain = |flush: Option<EventId>, fence: Option<EventId>| {
            let flushed = flush.unwrap_or(lost);
            let mut edges = self.path(lost, flushed)?;
            edges.extend(fence.map(|to| Edge { from: flushed, to, reason: Reason::Completes }));
            edges.extend(self.path(fence.unwrap_or(flushed), kept)?);
            edges.push(Edge { from: kept, to: lost, reason: Reason::Outlives(flush) });
            Some(edges).filter(|_| lost != kept)
        };
        if !events[lost].op.is_cached_write() {
            return Vec::from_iter(chain(None, None));
        }
        let waits = |&event: &EventId| events[event].op.completes_flushes();
        let by_flush = |flush: EventId| match events[flush].op.kind {
            Kind::Flush(Flush::Ordered) => chain(Some(flush), None),
            Kind::Flush(Flush::Optimised) => {
                chain(Some(flush), Some(self.execution.after(flush).find(waits)?))
            }
            _ => None,
        };
        (0..events.len())
            .filter(|&it| events[it].op.shares_line(events[lost].op))
            .filter_map(by_flush)
            .collect()
    }

    fn path(&self, from: EventId, to: EventId) -> Option<Vec<Edge>> {
        let events = if from == to { Vec::new() } else { shortest_path(&self.before, from, to)? };
        Some(ordered_edges(self.execution, self.rules, &events))
    }
}
