//! What a pass saw, and relied on.

use std::collections::BTreeMap;

use super::forks::Forks;
use super::memo::{Life, StepChoice, StepEnding, StepTransition, WaitLevel};
use crate::process::{Position, Remark, Remarks};

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Coverage {
    pub states: u64,
    pub threads: u32,
    pub skipped_counts: bool,
    pub skipped_naps: bool,
    /// In instructions.
    pub longest_wait: u32,
    pub remarks: Remarks,
    pub filled_buffer: bool,
    /// Some run ends other than by being dropped.
    pub has_whole_run: bool,
    pub hangs: bool,
    /// These add up over the passes.
    pub forks: Forks,
    /// Each unsupported thing that some execution does, and one place where it does.
    pub unsupported: BTreeMap<String, Position>,
}

impl Coverage {
    #[inline]
    pub fn note(&mut self, transition: &StepTransition) {
        self.threads = self.threads.max(u32::from(transition.thread) + 1);
        if transition.skips_counts || transition.what == StepChoice::FinishWait {
            self.skipped_counts = true;
            self.skipped_naps |= transition.undoes == Some(WaitLevel::Nap);
            self.longest_wait = self.longest_wait.max(transition.instructions);
        }
        self.remarks.absorb(transition.remarks);
        self.has_whole_run |=
            transition.to.life == Life::Halted && !transition.remarks.has(Remark::DroppedRun);
        self.filled_buffer |=
            matches!(transition.end, StepEnding::BufferFull) && transition.is_blocked();
    }

    pub fn is_all_dropped(&self) -> bool {
        self.remarks.has(Remark::DroppedRun) && !self.has_whole_run
    }

    pub fn note_unsupported(&mut self, what: &str, position: &Position) {
        self.unsupported.entry(what.into()).or_insert_with(|| position.clone());
    }

    /// Adds what another worker saw.
    pub fn absorb(&mut self, other: Coverage) {
        self.states += other.states;
        self.threads = self.threads.max(other.threads);
        self.skipped_counts |= other.skipped_counts;
        self.skipped_naps |= other.skipped_naps;
        self.longest_wait = self.longest_wait.max(other.longest_wait);
        self.remarks.absorb(other.remarks);
        self.has_whole_run |= other.has_whole_run;
        self.filled_buffer |= other.filled_buffer;
        self.hangs |= other.hangs;
        self.forks.absorb(other.forks);
        other.unsupported.iter().for_each(|(what, position)| self.note_unsupported(what, position));
    }
}
