//! Random executions. A depth-first search stays for long in one corner of a large space, so these
//! come sooner upon the rest of the program, and upon faults that many schedules share.

use super::worker::SearchWorker;
use super::{INSTRUCTIONS_A_SLICE, SLICE, Strategy};
use crate::budget::Holding;
use crate::check::graph::{Agents, Guide, Interruption, LONGEST_WALK, TransitionId};

pub(in crate::check) struct RandomWalks {
    random: fastrand::Rng,
    steps_left: u64,
}

impl Strategy for RandomWalks {
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption> {
        let last = self.steps_left.saturating_sub(SLICE);
        while self.steps_left > last {
            self.steps_left = self.steps_left.saturating_sub(self.walk(worker)? + 1);
        }
        Ok(self.steps_left == 0)
    }

    fn holding(&self) -> Holding {
        Holding::default()
    }
}

impl RandomWalks {
    /// Of about so many steps in all.
    pub fn new(seed: u64, steps: u64) -> Self {
        RandomWalks { random: fastrand::Rng::with_seed(seed), steps_left: steps }
    }

    /// Returns the work done, in steps of the exhaustive search.
    fn walk(&mut self, worker: &mut SearchWorker) -> Result<u64, Interruption> {
        let guide = worker.automaton.change(|automaton| automaton.clues.guide(&mut self.random));
        let (mut path, mut telling) = (Vec::new(), None);
        let work = self.follow(guide, (&mut path, &mut telling), worker);
        if let Some(length) = worker.automaton.has_taught().then_some(path.len()).or(telling) {
            worker.automaton.change(|automaton| automaton.add_clue(&path[..length]));
        }
        work
    }

    /// `telling` is the length of the path at its last lesson.
    fn follow(
        &mut self,
        mut guide: Guide,
        (path, telling): (&mut Vec<TransitionId>, &mut Option<usize>),
        worker: &mut SearchWorker,
    ) -> Result<u64, Interruption> {
        let random = &mut self.random;
        let (mut world, mut agents) = (worker.first_world(), Agents::default());
        let mut enabled = Vec::new();
        let (mut work, mut current, mean_run) = (0, 0, 1 << random.u32(..6));
        let last_instruction = worker.automaton.instructions() + INSTRUCTIONS_A_SLICE;
        while path.len() < LONGEST_WALK && worker.automaton.instructions() < last_instruction {
            worker.automaton.give_way();
            enabled.clear();
            agents.all(&mut worker.automaton, &mut world, &mut enabled)?;
            worker.automaton.look_for_races(&enabled);
            *telling = worker.automaton.has_taught().then_some(path.len()).or(*telling);
            work += 1 + enabled.len() as u64 / 2;
            let automaton = &worker.automaton;
            enabled.retain(|&id| !automaton.transition(id).is_blocked());
            let is_usual = |&id: &TransitionId| !automaton.transition(id).is_last_resort();
            if world.is_final() || enabled.iter().any(is_usual) {
                enabled.retain(is_usual);
            }
            let guided = guide.choose(&enabled, automaton);
            let is_current = |&id: &TransitionId| automaton.transition(id).thread == current;
            if random.u32(..mean_run) > 0 && enabled.iter().any(is_current) {
                enabled.retain(is_current);
            }
            let Some(id) = guided.or_else(|| random.choice(&enabled).copied()) else { break };
            path.push(id);
            if let Some(ending) = worker.examine(id)? {
                return Err(worker.automaton.found(ending, path.iter().copied()));
            }
            current = worker.automaton.transition(id).thread;
            world.apply(worker.automaton.transition(id));
        }
        let is_cut_short = worker.automaton.instructions() >= last_instruction;
        Ok(work + if is_cut_short { SLICE } else { 0 })
    }
}
