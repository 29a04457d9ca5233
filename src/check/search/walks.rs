//! Random executions. A depth-first search stays for long in one corner of a large space, so these
//! come sooner upon the rest of the program, and upon faults that many schedules share.

use super::automaton::TransitionId;
use super::reduce::Agents;
use super::worker::Worker;
use super::{INSTRUCTIONS_A_SLICE, Interruption, SLICE};

const LONGEST_WALK: usize = 4000;

impl Worker<'_> {
    /// Adds about `more` to the `steps` taken so far, the same ones in every run.
    pub fn wander(&mut self, more: u64, steps: &mut u64) -> Result<(), Interruption> {
        let mut random = fastrand::Rng::with_seed(*steps);
        let last_step = *steps + more;
        while *steps < last_step {
            let taken = self.walk(&mut random)?;
            *steps += taken + 1;
            self.automaton.spend(taken)?;
        }
        Ok(())
    }

    /// Returns the work done, in steps of the exhaustive search.
    fn walk(&mut self, random: &mut fastrand::Rng) -> Result<u64, Interruption> {
        let (mut world, mut agents) = (self.first_world(), Agents::default());
        let (mut path, mut enabled) = (Vec::<TransitionId>::new(), Vec::new());
        let (mut work, mut current, mean_run) = (0, 0, 1 << random.u32(..6));
        let last_instruction = self.automaton.instructions + INSTRUCTIONS_A_SLICE;
        while path.len() < LONGEST_WALK && self.automaton.instructions < last_instruction {
            self.automaton.give_way();
            enabled.clear();
            agents.all(&mut self.automaton, &mut world, &mut enabled)?;
            self.automaton.look_for_races(&enabled);
            work += 1 + enabled.len() as u64 / 2;
            let automaton = &self.automaton;
            enabled.retain(|&id| {
                !automaton.transition(id).is_blocked()
                    && !automaton.transition(id).notes.last_resort
            });
            let is_current = |&id: &TransitionId| automaton.transition(id).thread == current;
            if random.u32(..mean_run) > 0 && enabled.iter().any(is_current) {
                enabled.retain(is_current);
            }
            let Some(&id) = random.choice(&enabled) else { break };
            path.push(id);
            if let Some(suspect) = self.examine(id)? {
                return Err(self.automaton.found(suspect, path.into_iter()));
            }
            current = self.automaton.transition(id).thread;
            world.apply(id, &self.automaton);
        }
        let is_cut_short = self.automaton.instructions >= last_instruction;
        Ok(work + if is_cut_short { SLICE } else { 0 })
    }
}
