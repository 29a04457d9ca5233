//! A search that visits each combination of the threads' sites once, whatever else differs. It comes upon
//! rare paths long before the exhaustive search, which would have to start again for each.

use rustc_hash::FxHashSet;

use super::worker::SearchWorker;
use super::{INSTRUCTIONS_A_SLICE, SLICE, Strategy};
use crate::budget::Holding;
use crate::check::graph::{Agents, Interruption, TransitionId, World, WorldMark};
use crate::check::guesses::CellId;

pub(in crate::check) struct Scouts {
    world: World,
    agents: Agents,
    random: fastrand::Rng,
    /// The cells that count beside the sites.
    flags: Vec<CellId>,
    visited: FxHashSet<u64>,
    path: Vec<TransitionId>,
    /// Each with the length of the path, and the world, before it.
    untried: Vec<(TransitionId, usize, WorldMark)>,
    enabled: Vec<TransitionId>,
}

impl Strategy for Scouts {
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption> {
        let last_instruction = worker.automaton.instructions() + INSTRUCTIONS_A_SLICE;
        for _ in 0..SLICE {
            worker.automaton.give_way();
            let is_in_slice = worker.automaton.instructions() < last_instruction;
            let Some((id, length, mark)) = self.untried.pop_if(|_| is_in_slice) else { break };
            self.world.go_back(mark);
            self.path.truncate(length);
            self.path.push(id);
            if let Some(ending) = worker.examine(id)? {
                return Err(worker.automaton.found(ending, self.path.iter().copied()));
            }
            self.world.apply(worker.automaton.transition(id));
            if self.visited.insert(self.world.outline(&self.flags)) {
                self.expand(worker)?;
            }
        }
        Ok(self.untried.is_empty())
    }

    fn holding(&self) -> Holding {
        let stacks = Holding::of(&self.path) + Holding::of(&self.untried);
        Holding::steady(9 * self.visited.capacity()) + self.world.holding() + stacks
    }
}

impl Scouts {
    /// They may also tell apart the values of cells that settle, as flags of initialisation do.
    pub fn new(
        worker: &mut SearchWorker,
        seed: u64,
        heeds_flags: bool,
    ) -> Result<Self, Interruption> {
        let (agents, visited, path, untried, enabled) = Default::default();
        let (world, random) = (worker.first_world(), fastrand::Rng::with_seed(seed));
        let flags = worker.automaton.guesses.settled.watched().filter(|_| heeds_flags).collect();
        let mut scouts = Scouts { world, agents, random, flags, visited, path, untried, enabled };
        scouts.expand(worker)?;
        Ok(scouts)
    }

    fn expand(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        self.enabled.clear();
        self.agents.all(&mut worker.automaton, &mut self.world, &mut self.enabled)?;
        worker.automaton.look_for_races(&self.enabled);
        self.random.shuffle(&mut self.enabled);
        let (length, mark) = (self.path.len(), self.world.mark());
        let can_be_taken = |id: &&TransitionId| {
            let step = worker.automaton.transition(**id);
            !step.is_blocked() && !step.is_last_resort()
        };
        self.untried.extend(self.enabled.iter().filter(can_be_taken).map(|&id| (id, length, mark)));
        Ok(())
    }
}
