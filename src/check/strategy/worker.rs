//! One thread of a search: its view of the automaton, and what it has seen.

use crate::check::finding::{FatalCrash, FindingKind, Replay};
use crate::check::graph::{Coverage, Interruption, Lease, StepEnding, TransitionId, World};
use crate::process::Persistence;

/// Runs the recovery function on the memories that a crash can leave.
pub(in crate::check) trait CrashExaminer: Send {
    fn examine(
        &mut self,
        state: &Persistence,
        fingerprint: u128,
    ) -> Result<Option<FatalCrash>, Interruption>;

    /// How many different memories it has been run on.
    fn memories(&self) -> u64;
}

pub(in crate::check) struct SearchWorker<'a> {
    pub automaton: Lease<'a>,
    pub coverage: &'a mut Coverage,
    pub recovery: Option<&'a mut (dyn CrashExaminer + 'static)>,
}

impl SearchWorker<'_> {
    pub(super) fn first_world(&mut self) -> World {
        self.automaton.change(World::new)
    }

    /// A crash may come before the first instruction.
    pub fn examine_start(&mut self) -> Result<(), Interruption> {
        match self.examine_crashes(0)? {
            Some(ending) => Err(self.automaton.found(ending, std::iter::empty())),
            None => Ok(()),
        }
    }

    /// Whether taking the transition is, or allows, something wrong.
    #[inline]
    pub(super) fn examine(
        &mut self,
        id: TransitionId,
    ) -> Result<Option<FindingKind>, Interruption> {
        let transition = self.automaton.transition(id);
        match &transition.end {
            StepEnding::Fault => return Ok(Some(FindingKind::Fault)),
            StepEnding::Unsupported(what) => self.coverage.note_unsupported(&what.0, &what.1),
            _ => {}
        }
        match transition.persistence {
            0 => Ok(None),
            name => self.examine_crashes(name),
        }
    }

    /// Looks for a leak at the end of a path after which nothing more can happen. It takes all of
    /// memory to tell, so the path is run again plainly.
    pub(super) fn examine_end<P: Iterator<Item = TransitionId>>(
        &self,
        path: impl FnOnce() -> P,
    ) -> Result<(), Interruption> {
        let automaton = &self.automaton;
        if !automaton.process.setup.finds_leaks {
            return Ok(());
        }
        let mut found = automaton.found(FindingKind::Hang, path());
        let Interruption::Found(run) = &mut found else { return Ok(()) };
        let start = (&automaton.process, &automaton.first_memory[..]);
        if Replay::of(run, start, false, &automaton.budget)
            .is_ok_and(|replay| replay.emulation.leak().is_none())
        {
            return Ok(());
        }
        // If it does not replay, confirming it finds out why.
        run.ending = FindingKind::Fault;
        Err(found)
    }

    /// The path leads to a state from which the process can never end.
    pub(super) fn hang(
        &mut self,
        path: impl Iterator<Item = TransitionId>,
    ) -> Result<(), Interruption> {
        self.coverage.hangs = true;
        match self.automaton.guesses.reductions.stops_at_hang {
            true => Err(self.automaton.found(FindingKind::Hang, path)),
            false => Ok(()),
        }
    }

    fn examine_crashes(&mut self, name: u32) -> Result<Option<FindingKind>, Interruption> {
        let Some(recovery) = &mut self.recovery else { return Ok(None) };
        let (state, fingerprint) = self.automaton.persistence(name);
        Ok(recovery.examine(&state, fingerprint)?.map(|crash| FindingKind::Crash(crash.into())))
    }
}
