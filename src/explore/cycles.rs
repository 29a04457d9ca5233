//! Finds the threads that can run for ever.
//!
//! A cycle counts only if it is fair: every unfinished thread takes a step in it, and, by the
//! progress condition, the oldest entry of every buffer that has one leaves.

use std::collections::BTreeMap;

use super::{Machine, State, Transition};
use crate::graph::components;
use crate::program::Spin;

/// Who moves: `2p` is thread `p`, and `2p + 1` the head of its buffer.
type Actor = u16;

struct Arc {
    to: u32,
    actor: Option<Actor>,
    instruction: u16,
}

/// The transitions between states, which must be added in the order of their numbers.
#[derive(Default)]
pub(super) struct StateGraph {
    arcs: Vec<Arc>,
    first_arc: Vec<usize>,
    /// The actors that must move in any fair cycle through each state.
    obliged: Vec<Actor>,
    first_obliged: Vec<usize>,
}

impl StateGraph {
    pub fn add_state(&mut self, machine: &Machine, state: &State) {
        self.first_arc.push(self.arcs.len());
        self.first_obliged.push(self.obliged.len());
        for p in 0..machine.threads.len() {
            let (running, draining) =
                (!machine.has_finished(state, p), !state.storage.buffer(p).is_empty());
            self.obliged.extend(running.then_some(2 * p as Actor));
            self.obliged.extend(draining.then_some(2 * p as Actor + 1));
        }
    }

    /// Adds a transition from the last state added, which is `state`.
    pub fn add_arc(&mut self, machine: &Machine, state: &State, transition: Transition, to: u32) {
        let (actor, instruction) = match transition {
            Transition::Execute(p) | Transition::ReadPart(p, _) => {
                (Some(2 * p), machine.node(state, p).instruction)
            }
            Transition::Dequeue(p, 0) => (Some(2 * p + 1), 0),
            Transition::Dequeue(..) | Transition::Persist(_) => (None, 0),
        };
        let actor = actor.map(|actor| actor as Actor);
        self.arcs.push(Arc { to, actor, instruction: instruction as u16 });
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.arcs[..]) + size_of_val(&self.obliged[..]) + 32 * self.first_arc.len()
    }

    /// Whether there is any cycle, and the threads that spin in fair ones.
    pub fn spins(&self) -> (bool, Vec<Spin>) {
        let count = self.first_arc.len();
        // A search that was cut short has arcs to states that it never added.
        let arcs = |state: u32| {
            part(&self.arcs, &self.first_arc, state).iter().filter(|arc| (arc.to as usize) < count)
        };
        let component = components(count, |state| arcs(state).map(|arc| arc.to));
        let mut movers = BTreeMap::new();
        for state in 0..count as u32 {
            let own = component[state as usize];
            for arc in arcs(state).filter(|arc| component[arc.to as usize] == own) {
                let (_, moves) = movers.entry(own).or_insert((state, BTreeMap::new()));
                let first = moves.entry(arc.actor).or_insert(arc.instruction);
                *first = arc.instruction.min(*first);
            }
        }
        // An actor that never moves in a component is obliged in all of its states or in none.
        let fair = movers.values().filter(|(state, moves)| {
            let obliged = part(&self.obliged, &self.first_obliged, *state);
            obliged.iter().all(|&actor| moves.contains_key(&Some(actor)))
        });
        let spin = |(actor, instruction): (&Option<Actor>, &u16)| {
            let thread = actor.filter(|actor| actor % 2 == 0)?;
            Some(Spin { proc: usize::from(thread / 2), instruction: usize::from(*instruction) })
        };
        let mut spins: Vec<_> = fair.flat_map(|(_, moves)| moves.iter().filter_map(spin)).collect();
        spins.sort();
        spins.dedup_by_key(|spin| spin.proc);
        (!movers.is_empty(), spins)
    }
}

fn part<'a, T>(all: &'a [T], firsts: &[usize], state: u32) -> &'a [T] {
    let state = state as usize;
    &all[firsts[state]..firsts.get(state + 1).copied().unwrap_or(all.len())]
}
