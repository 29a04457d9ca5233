//! Builds each valid execution exactly once, event by event.
//!
//! In these models `po ∪ rf` is acyclic, so an execution can be built with every read after its
//! source. A fixed rule picks the thread to extend. Its write takes each valid place in `co`; its
//! read takes each valid source so far, or else waits, and must then read a write that is added
//! later. Two different series of choices thus differ in `rf` or `co`.

use std::ops::Range;

use super::observed::Observed;
use super::partial::{Partial, Role};
use super::share::Share;
use crate::budget::Budget;
use crate::execution::{Bytes, Event, EventId, Kind, Proc};
use crate::machine::Rules;
use crate::program::{Action, Automaton, Cutoff, Demand, Edge, NodeId, Program, Thread};

/// The most events in an execution of a test with loops.
const MAX_LOOP_EVENTS: usize = 2048;

/// What to do about a round of a loop that changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IdleRounds {
    /// There are only finitely many executions, so build them all.
    Keep,
    /// A thread that is back in an earlier state, and has changed no memory since, did a round that
    /// can be cut out: what remains is valid and ends in the same state. So drop the execution.
    Drop,
}

/// Why the enumeration ends early.
pub(super) enum Stop {
    Cutoff(Cutoff),
    /// The visitor has seen enough.
    Enough,
}

impl<T: Into<Cutoff>> From<T> for Stop {
    fn from(cutoff: T) -> Self {
        Stop::Cutoff(cutoff.into())
    }
}

pub(super) trait Visitor {
    /// Takes a complete execution, and what the test's question observes of its final state.
    fn visit(&mut self, execution: &mut Partial, state: &[i128]) -> Result<(), Stop>;

    /// If not, an execution may be visited without its last read.
    fn needs_execution(&self) -> bool {
        true
    }

    /// Roughly the memory held.
    fn bytes(&self) -> usize {
        0
    }
}

/// One thread's part in the execution so far.
#[derive(Clone, Copy)]
struct Progress {
    /// `None` once the thread has ended, or spins for good.
    node: Option<NodeId>,
    /// If its read is waiting: the first event that it may read from.
    waits_for: Option<EventId>,
    /// Where in its history the thread last changed memory.
    last_effect: usize,
}

enum Next {
    Complete,
    DeadEnd,
    Extend { proc: Proc, node: NodeId, may_wait: bool },
}

/// The locations in which the newest event has still to be placed.
#[derive(Clone)]
struct Placing {
    event: EventId,
    node: NodeId,
    locations: Range<usize>,
    units: Range<usize>,
    /// Whether it has no place yet, and so no successor in memory order.
    first: bool,
    /// Whether it does not wait, or has already read from a write added since it began to.
    wait_is_over: bool,
    read: Bytes,
}

pub(super) struct Enumerator<'a, V> {
    program: &'a Program,
    budget: &'a Budget,
    idle_rounds: Option<IdleRounds>,
    automata: Vec<Automaton<'a>>,
    threads: Vec<Progress>,
    /// The nodes that each thread has been at. Kept only for tests with loops.
    histories: Vec<Vec<NodeId>>,
    /// How many threads have a node.
    running: usize,
    partial: Partial,
    observed: Observed<'a>,
    /// Each thread's, with the instruction from which on it is settled. Empty if there are none.
    demands: Vec<Vec<(usize, Demand)>>,
    steps: u64,
    pub max_steps: u64,
    pub share: Share<'a>,
    pub visitor: V,
    pub dropped_idle_round: bool,
    /// The first thread found stuck.
    stuck: Option<Cutoff>,
    passing_load: Option<Cutoff>,
}

fn demands(program: &Program) -> Vec<Vec<(usize, Demand)>> {
    if !program.question.has_filter() || program.test.condition.crash {
        return Vec::new();
    }
    let of_thread = |(proc, thread): (Proc, &Thread)| {
        let demands = program.question.demands(proc).into_iter();
        demands.map(|demand| (thread.settles(demand.register), demand)).collect()
    };
    program.threads.iter().enumerate().map(of_thread).collect()
}

impl<'a, V: Visitor> Enumerator<'a, V> {
    pub fn new(
        program: &'a Program,
        rules: Rules,
        idle_rounds: IdleRounds,
        budget: &'a Budget,
        visitor: V,
    ) -> Self {
        let procs = program.threads.len();
        Enumerator {
            program,
            budget,
            idle_rounds: program.has_loop().then_some(idle_rounds),
            automata: Automaton::of_threads(program, Some(rules)),
            threads: vec![Progress { node: None, waits_for: None, last_effect: 0 }; procs],
            histories: vec![Vec::new(); procs],
            running: 0,
            partial: Partial::new(program, rules),
            observed: Observed::new(program),
            demands: demands(program),
            steps: 0,
            max_steps: u64::MAX,
            share: Share::everything(),
            visitor,
            dropped_idle_round: false,
            stuck: None,
            passing_load: program.passing_load(rules),
        }
    }

    pub fn run(&mut self) -> Result<(), Stop> {
        let viable = (0..self.threads.len()).all(|proc| self.arrive(proc, Automaton::START, true));
        if viable { self.extend() } else { Ok(()) }
    }

    /// Why a run that came to its end may yet have missed executions.
    pub fn gap(&self) -> Option<Cutoff> {
        self.stuck.or(self.passing_load)
    }

    pub fn may_depend_on_vendor(&self) -> bool {
        self.automata.iter().any(|automaton| automaton.may_depend_on_vendor)
    }

    /// Builds every way to complete the execution, or this worker's share of them.
    #[inline]
    fn extend(&mut self) -> Result<(), Stop> {
        self.count_step()?;
        let next = if self.running == 0 { Next::Complete } else { self.next() };
        if !self.share.divides_here(matches!(next, Next::Complete)) {
            return self.take(next);
        }
        if self.share.enter() {
            self.take(next)?;
            self.share.leave();
        }
        Ok(())
    }

    #[inline]
    fn count_step(&mut self) -> Result<(), Stop> {
        self.steps += 1;
        if self.steps.is_multiple_of(Budget::STRIDE) {
            let automata: usize = self.automata.iter().map(Automaton::bytes).sum();
            let bytes = (automata + self.visitor.bytes()) * self.share.workers();
            self.budget.spend(Budget::STRIDE, bytes)?;
            if self.steps >= self.max_steps {
                return Err(Cutoff::Growth.into());
            }
        }
        Ok(())
    }

    #[inline]
    fn take(&mut self, next: Next) -> Result<(), Stop> {
        match next {
            Next::DeadEnd => Ok(()),
            Next::Complete => self.visit(),
            Next::Extend { proc, node, may_wait } => {
                let weight = self.share.branch(1 + usize::from(may_wait));
                self.add_event(proc, node)?;
                if may_wait {
                    let earlier = self.threads[proc].waits_for.replace(self.partial.events.len());
                    self.extend()?;
                    self.threads[proc].waits_for = earlier;
                }
                self.share.restore(weight);
                Ok(())
            }
        }
    }

    #[inline(always)]
    fn visit(&mut self) -> Result<(), Stop> {
        let state = self.observed.finish(&self.partial);
        self.visitor.visit(&mut self.partial, state)
    }

    /// Prefers a thread that has no write to wait for, as waiting may lead nowhere.
    #[inline]
    fn next(&self) -> Next {
        let mut next = Next::Complete;
        for (proc, thread) in self.threads.iter().enumerate() {
            let Some(node) = thread.node else { continue };
            let at = self.automata[proc].node(node);
            let reads = matches!(at.action, Action::Perform(op, _) if op.reads());
            let may_wait = reads && at.locations.clone().any(|it| self.may_be_written(it, proc));
            let ready = thread.waits_for.is_none_or(|first| {
                let locations = &self.partial.locations[at.locations.clone()];
                locations.iter().flat_map(|it| &it.writes).any(|&write| write >= first)
            });
            match (ready, may_wait, &next) {
                (true, false, _) => return Next::Extend { proc, node, may_wait },
                (false, false, _) => return Next::DeadEnd,
                (_, true, Next::Extend { .. }) => {}
                (true, true, _) => next = Next::Extend { proc, node, may_wait },
                (false, true, _) => next = Next::DeadEnd,
            }
        }
        next
    }

    #[inline]
    fn may_be_written(&self, location: usize, reader: Proc) -> bool {
        self.program.locations.may_be_accessed(location, true, |proc| {
            let node = self.threads[proc].node.filter(|_| proc != reader)?;
            Some(self.automata[proc].node(node).lowest_reachable)
        })
    }

    #[inline(never)]
    fn add_event(&mut self, proc: Proc, node: NodeId) -> Result<(), Stop> {
        let at = self.automata[proc].node(node);
        let Action::Perform(op, written) = at.action else { return Ok(()) };
        if self.idle_rounds.is_some() && self.partial.events.len() == MAX_LOOP_EVENTS {
            return Err(Cutoff::Events(MAX_LOOP_EVENTS).into());
        }
        let (instruction, is_later_part) = (at.instruction, at.is_later_part);
        let event = Event { proc, instruction, op, read: 0, written, is_later_part };
        let placing = Placing {
            event: self.partial.push(event),
            node,
            locations: at.locations.clone(),
            units: if op.writes() { self.partial.units(op.bytes()) } else { 0..0 },
            first: true,
            wait_is_over: self.threads[proc].waits_for.is_none(),
            read: Bytes::of(op, 0),
        };
        self.place(placing)?;
        self.partial.pop(proc);
        Ok(())
    }

    /// Tries each valid position in the next location. In the first one, no position that
    /// [`Partial::positions`] offers can close a cycle, but for the one that splits an update.
    fn place(&mut self, mut rest: Placing) -> Result<(), Stop> {
        let (event, first) = (rest.event, std::mem::take(&mut rest.first));
        let Event { proc, op, .. } = self.partial.events[event];
        let (location, role) = match rest.locations.next() {
            Some(location) => (location, Role::of(op)),
            None if !rest.wait_is_over => return Ok(()),
            None => match rest.units.next() {
                Some(unit) => (unit, Role::WRITE),
                None => {
                    let edge = self.automata[proc].follow(rest.node, rest.read.value);
                    return self.complete_event(event, rest.read.value, edge);
                }
            },
        };
        let is_only_place = first && rest.locations.is_empty() && rest.units.is_empty();
        // Only later events are constrained by the order, and most steps of a search are last ones.
        let may_be_last = !role.writes && self.running == 1 && self.counts_only();
        let positions = self.partial.positions(event, location, role);
        let weight = self.share.branch(positions.len());
        for position in positions {
            if first && role.writes && self.partial.splits_update(location, position) {
                continue;
            }
            let (mut read, mut wait_is_over) = (rest.read, rest.wait_is_over);
            if role.reads {
                let source = self.partial.write_before(location, position);
                read = self.partial.overlay(read, location, source);
                wait_is_over |= source >= self.threads[proc].waits_for;
            }
            let edge = match is_only_place {
                true if !wait_is_over => continue,
                true => Some(self.automata[proc].follow(rest.node, read.value)),
                false => None,
            };
            if let Some(edge) = edge.filter(|edge| may_be_last && self.finishes(proc, edge)) {
                self.count_step()?;
                self.observed.finish_thread(proc, self.automata[proc].cpu(edge.to));
                self.visit()?;
                continue;
            }
            let mark = self.partial.order.mark();
            self.partial.attach(event, location, role, position);
            if let Some(edge) = edge {
                self.complete_event(event, read.value, edge)?;
            } else if first || !self.partial.order.is_on_cycle(event) {
                self.place(Placing { read, wait_is_over, ..rest.clone() })?;
            }
            self.partial.detach(location, role, position, mark);
        }
        self.share.restore(weight);
        Ok(())
    }

    /// Whether a complete execution can go to the visitor with just its final state.
    #[inline]
    fn counts_only(&self) -> bool {
        !self.visitor.needs_execution() && !self.share.divides_here(true)
    }

    #[inline]
    fn finishes(&self, proc: Proc, edge: &Edge) -> bool {
        matches!(self.automata[proc].node(edge.to).action, Action::Finished)
    }

    /// The event has its sources, so its thread can go on.
    #[inline]
    fn complete_event(&mut self, event: EventId, read: u128, edge: Edge) -> Result<(), Stop> {
        let event = &mut self.partial.events[event];
        let proc = event.proc;
        (event.read, event.written) = (read, edge.written);
        let effect = event.op.writes() && (event.op.kind != Kind::Update || read != edge.written);
        let (before, history, running) =
            (self.threads[proc], self.histories[proc].len(), self.running);
        self.running -= 1;
        if self.arrive(proc, edge.to, effect) {
            self.extend()?;
        }
        (self.threads[proc], self.running) = (before, running);
        self.histories[proc].truncate(history);
        Ok(())
    }

    /// Moves a thread on to its next action, and says whether the execution is worth completing.
    /// A crash can cut short a thread that would never end, so then it always is.
    #[inline]
    fn arrive(&mut self, proc: Proc, mut node: NodeId, effect: bool) -> bool {
        let (thread, history) = (&mut self.threads[proc], &mut self.histories[proc]);
        (thread.node, thread.waits_for) = (None, None);
        if effect || self.idle_rounds == Some(IdleRounds::Keep) {
            thread.last_effect = history.len();
        }
        loop {
            if self.idle_rounds.is_some() {
                if history[thread.last_effect..].contains(&node) {
                    self.dropped_idle_round = true;
                    return self.program.test.condition.crash;
                }
                history.push(node);
            }
            // A register that is settled has its final value, which the filter would discard.
            if let Some(demands) = self.demands.get(proc) {
                let (at, cpu) = (self.automata[proc].node(node), self.automata[proc].cpu(node));
                let mut settled = demands.iter().filter(|it| it.0 <= at.lowest_reachable);
                if !matches!(at.action, Action::Stuck(_))
                    && settled.any(|(_, demand)| !demand.is_met(cpu, &self.program.layout))
                {
                    return false;
                }
            }
            match self.automata[proc].node(node).action {
                Action::Perform(..) => (thread.node, self.running) = (Some(node), self.running + 1),
                Action::Finished => {
                    self.observed.finish_thread(proc, self.automata[proc].cpu(node))
                }
                Action::Compute => {
                    node = self.automata[proc].follow(node, 0).to;
                    continue;
                }
                Action::Stuck(cutoff) => {
                    self.stuck.get_or_insert(cutoff);
                    return self.program.test.condition.crash;
                }
            }
            return true;
        }
    }
}
