//! Visits every reachable state of the machine, breadth first, until no new one appears.

use std::collections::VecDeque;

use super::cycles::StateGraph;
use super::{Grain, Machine, State, Trail, Transition, Visited};
use crate::budget::Budget;
use crate::program::{Action, Automaton, Counted, Cutoff, Outcomes, Tally};

/// Unless told otherwise, give up on a test with loops at this size: its states may be endless.
const LOOP_MEMORY: usize = 256 << 20;
/// Once the answer is bound to be `unknown`, look only this much further for states to list.
const STEPS_AFTER_CUTOFF: u64 = 50_000;
/// A buffer with more entries than its thread has states has gone round a loop that came back to
/// the same state. After this many entries more, we take it to grow without end.
const BUFFER_SLACK: usize = 16;

pub(crate) struct Explored {
    pub outcomes: Outcomes,
    /// Whether some run comes back to a state, so that there are infinitely many executions.
    pub cyclic: bool,
}

/// At [`Grain::Rule`] this is the plain search, with no reduction.
pub(crate) fn explore(mut machine: Machine, budget: &Budget) -> Explored {
    let mut search = Search::new(&mut machine, budget);
    let stopped = search.run().err();
    let Search { graph, tally, cutoff, .. } = search;
    let (cyclic, spins) = graph.map(|graph| graph.spins()).unwrap_or_default();
    let cutoff = cutoff.or(stopped).or_else(|| machine.program.passing_load(machine.rules));
    let may_depend_on_vendor = machine.threads.iter().any(|it| it.may_depend_on_vendor);
    let outcomes =
        Outcomes { spins, may_depend_on_vendor, ..tally.finish(Counted::States, cutoff) };
    Explored { outcomes, cyclic }
}

/// The fewest transitions to a state that satisfies the test's proposition, or in which a crash can
/// leave one. The reduction keeps an equally short run to each final state, but not to the others.
pub(crate) fn shortest_run(
    mut machine: Machine,
    budget: &Budget,
) -> Result<Option<Vec<Transition>>, Cutoff> {
    let crash = machine.program.test.condition.crash;
    let mut search = Search::new(&mut machine, budget);
    (search.trail, search.graph) = (Some(Trail::default()), None);
    search.reduces &= !crash;
    match (search.run(), search.trail, search.cutoff) {
        (Ok(Some(found)), Some(trail), _) => Ok(Some(trail.to(found))),
        (_, _, Some(cutoff)) | (Err(cutoff), ..) => Err(cutoff),
        _ => machine.program.passing_load(machine.rules).map_or(Ok(None), Err),
    }
}

impl Machine<'_> {
    /// Stops a search of a test with loops that has come to hold `bytes`, if that is too much.
    pub fn may_grow_to(&self, bytes: usize, budget: &Budget) -> Result<(), Cutoff> {
        let endless = bytes > LOOP_MEMORY && self.program.has_loop() && !budget.memory_was_chosen();
        if endless { Err(Cutoff::Growth) } else { Ok(()) }
    }
}

struct Search<'a, 'p> {
    machine: &'a mut Machine<'p>,
    budget: &'a Budget,
    visited: Visited,
    frontier: VecDeque<State>,
    /// Kept only where there can be cycles.
    graph: Option<StateGraph>,
    /// Kept only by a search for one run, which ends at the first state that it finds.
    trail: Option<Trail<Transition>>,
    reduces: bool,
    tally: Tally<'p>,
    cutoff: Option<Cutoff>,
}

impl<'a, 'p> Search<'a, 'p> {
    fn new(machine: &'a mut Machine<'p>, budget: &'a Budget) -> Self {
        let program = machine.program;
        Search {
            reduces: machine.grain == Grain::Instruction,
            machine,
            budget,
            visited: Visited::default(),
            frontier: VecDeque::new(),
            graph: program.has_loop().then(StateGraph::default),
            trail: None,
            tally: Tally::new(&program.question),
            cutoff: None,
        }
    }

    /// Returns the number of the state that was sought, if one was.
    fn run(&mut self) -> Result<Option<u32>, Cutoff> {
        self.reach(self.machine.initial());
        let (mut steps, mut steps_after_cutoff) = (0, 0);
        while let Some(state) = self.frontier.pop_front() {
            self.observe(&state)?;
            if self.trail.is_some() && self.tally.take_satisfied() {
                return Ok(Some(steps as u32));
            }
            self.expand(steps as u32, &state);
            steps += 1;
            steps_after_cutoff += u64::from(self.cutoff.is_some());
            if steps_after_cutoff > STEPS_AFTER_CUTOFF {
                break;
            } else if steps % Self::STRIDE == 0 {
                self.spend(&state)?;
            }
        }
        Ok(None)
    }

    /// Shorter than usual, since a state of a large test has hundreds of successors.
    const STRIDE: u64 = Budget::STRIDE / 16;

    fn spend(&self, typical: &State) -> Result<(), Cutoff> {
        let bytes = self.visited.bytes()
            + self.frontier.len() * typical.storage.bytes()
            + self.machine.threads.iter().map(Automaton::bytes).sum::<usize>()
            + self.graph.as_ref().map_or(0, StateGraph::bytes)
            + self.trail.as_ref().map_or(0, Trail::bytes)
            + self.tally.bytes();
        self.budget.spend(Self::STRIDE, bytes)?;
        self.machine.may_grow_to(bytes, self.budget)
    }

    fn reach(&mut self, state: State) -> (u32, bool) {
        let (id, new) = self.visited.insert(&state);
        if new {
            self.frontier.push_back(state);
        }
        (id, new)
    }

    fn observe(&mut self, state: &State) -> Result<(), Cutoff> {
        for p in 0..state.nodes.len() {
            if let Action::Stuck(cutoff) = self.machine.node(state, p).action {
                self.cutoff.get_or_insert(cutoff);
            }
        }
        if let Some(queues) = state.storage.queues() {
            // At the finer grain each value persists in a step of its own.
            let units = queues.pending().filter(|_| self.machine.grain == Grain::Instruction);
            let values = |unit| queues.values(unit).map(|(bytes, ())| bytes).collect();
            let (memory, pending) = (state.storage.memory(), units.map(values).collect());
            self.machine.program.tally_crashes(memory, pending, &mut self.tally, self.budget)?;
        } else if self.machine.is_final(state) {
            let mut observed = Vec::new();
            self.machine.observe(state, &mut observed);
            self.tally.add(&observed, 1);
        }
        Ok(())
    }

    fn expand(&mut self, number: u32, state: &State) {
        self.graph.iter_mut().for_each(|graph| graph.add_state(self.machine, state));
        let transitions = self.machine.candidates(state);
        let suffices = |&transition: &Transition| {
            self.reduces
                && self.overflow(state, transition).is_none()
                && self.machine.independent(state, transition)
        };
        // In a loop a dequeue goes first, or the buffer would grow with every round.
        let is_urgent = |it: &_| self.graph.is_some() && matches!(it, Transition::Dequeue(..));
        let all = || transitions.iter().copied();
        let alone = all().filter(is_urgent).chain(all().filter(|it| !is_urgent(it))).find(suffices);
        if alone.is_some_and(|transition| self.take(number, state, transition)) {
            return;
        }
        for transition in transitions.into_iter().filter(|&it| Some(it) != alone) {
            match self.overflow(state, transition) {
                Some(cutoff) => self.cutoff = self.cutoff.or(Some(cutoff)),
                None => _ = self.take(number, state, transition),
            }
        }
    }

    /// Says whether the transition leads to a new state.
    fn take(&mut self, number: u32, state: &State, transition: Transition) -> bool {
        let Some((next, _)) = self.machine.apply(state, transition) else { return false };
        let (to, new) = self.reach(next);
        self.graph.iter_mut().for_each(|graph| graph.add_arc(self.machine, state, transition, to));
        self.trail.iter_mut().for_each(|trail| trail.note(number, transition, to));
        new
    }

    /// The cutoff, if `transition` would take a buffer past its bound.
    fn overflow(&self, state: &State, transition: Transition) -> Option<Cutoff> {
        let Transition::Execute(p) = transition else { return None };
        let bound = self.machine.threads[p].node_count() + BUFFER_SLACK;
        let appends = matches!(self.machine.node(state, p).action, Action::Perform(op, _) if op.is_buffered());
        (appends && state.storage.buffer(p).entries().len() >= bound).then_some(Cutoff::Buffer(p))
    }
}
