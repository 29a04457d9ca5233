//! Sleep sets: the transitions of a state that need not be taken, as they lead to where all is well.
//!
//! Nothing fails, and an end can be reached, from any state that a finished one can reach. Suppose that
//! `a` leads from `s` to a finished state, and that `b` commutes with it. Then `a` leads from `s·b` to a
//! state that the finished one reaches by `b`. That is a fact about the state, whatever path led to it.

use super::automaton::ProcessAutomaton;
use super::memo::TransitionId;
use crate::budget::Holding;

/// A set for each state on the path, one after another.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Sleepers {
    asleep: Vec<TransitionId>,
    /// Where the last set starts.
    first: usize,
}

impl Sleepers {
    #[inline]
    pub fn current(&self) -> &[TransitionId] {
        &self.asleep[self.first..]
    }

    /// For a transition of the current state that leads to a finished one. One last resort may rule out
    /// another, whatever they touch.
    #[inline]
    pub fn add(&mut self, id: TransitionId, automaton: &ProcessAutomaton) {
        if !automaton.transition(id).is_last_resort() {
            self.asleep.push(id);
        }
    }

    /// Goes on to the state that these steps lead to, or with none to one that starts afresh. Returns
    /// what [`Sleepers::leave`] needs.
    #[inline]
    pub fn enter(&mut self, steps: &[TransitionId], automaton: &ProcessAutomaton) -> usize {
        let (before, end) = (self.first, self.asleep.len());
        self.first = end;
        if before < end && !steps.is_empty() {
            self.asleep.extend_from_within(before..end);
        }
        for &id in steps {
            if self.asleep.len() == end {
                break;
            }
            let (step, mut kept) = (automaton.transition(id), end);
            for at in end..self.asleep.len() {
                let sleeper = automaton.transition(self.asleep[at]);
                self.asleep[kept] = self.asleep[at];
                kept += usize::from(
                    step.thread != sleeper.thread
                        && step.footprint.commutes_with(&sleeper.footprint),
                );
            }
            self.asleep.truncate(kept);
        }
        before
    }

    #[inline]
    pub fn leave(&mut self, before: usize) {
        self.asleep.truncate(self.first);
        self.first = before;
    }

    pub fn holding(&self) -> Holding {
        Holding::of(&self.asleep)
    }
}
