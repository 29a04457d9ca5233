//! One thread of a search: its view of the automaton, and what it has seen.

use super::automaton::TransitionId;
use super::common::Lease;
use super::coverage::Coverage;
use super::crashes::Recovery;
use super::world::World;
use super::{Interruption, Suspect};
use crate::process::End;

pub(super) struct Worker<'a> {
    pub automaton: Lease<'a>,
    pub coverage: &'a mut Coverage,
    pub recovery: Option<&'a mut Recovery>,
}

impl Worker<'_> {
    pub fn first_world(&mut self) -> World {
        self.automaton.change(World::new)
    }

    /// A crash may come before the first instruction.
    pub fn examine_start(&mut self) -> Result<(), Interruption> {
        match self.examine_crashes(0)? {
            Some(suspect) => Err(self.automaton.found(suspect, std::iter::empty())),
            None => Ok(()),
        }
    }

    /// Whether taking the transition is, or allows, something wrong.
    #[inline]
    pub fn examine(&mut self, id: TransitionId) -> Result<Option<Suspect>, Interruption> {
        let transition = self.automaton.transition(id);
        match (&transition.end, &transition.stopped_at) {
            (End::Fault(_), _) => return Ok(Some(Suspect::Fault)),
            (End::Unsupported(what), Some(position)) => {
                self.coverage.note_unsupported(what, position)
            }
            _ => {}
        }
        transition.persistence.map_or(Ok(None), |name| self.examine_crashes(name))
    }

    fn examine_crashes(&mut self, persistence: u64) -> Result<Option<Suspect>, Interruption> {
        let Some(recovery) = &mut self.recovery else { return Ok(None) };
        let crash = recovery.examine(persistence, &self.automaton.process)?;
        Ok(crash.map(|crash| Suspect::Crash(Box::new(crash))))
    }
}
