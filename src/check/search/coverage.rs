//! What a pass saw, and relied on.

use std::collections::BTreeMap;

use super::automaton::{Move, Transition};
use crate::process::{End, Position};

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Coverage {
    pub states: u64,
    pub threads: u32,
    pub skipped_counts: bool,
    pub trusted_runtime: bool,
    pub freed_memory: bool,
    pub read_clock: bool,
    pub limited_wakes: bool,
    pub slept: bool,
    pub has_non_temporal_stores: bool,
    pub(super) filled_buffer: bool,
    /// Each unsupported thing that some execution does, and one place where it does.
    pub(super) unsupported: BTreeMap<String, Position>,
}

impl Coverage {
    #[inline]
    pub(super) fn note(&mut self, transition: &Transition) {
        let notes = &transition.notes;
        self.threads = self.threads.max(u32::from(transition.thread) + 1);
        self.skipped_counts |= transition.skips_counts || transition.what == Move::FinishWait;
        self.trusted_runtime |= notes.trusted_runtime;
        self.freed_memory |= notes.freed_memory;
        self.read_clock |= notes.read_clock;
        self.limited_wakes |= notes.limited_wakes;
        self.slept |= notes.slept;
        self.has_non_temporal_stores |= notes.is_non_temporal;
        self.filled_buffer |= matches!(transition.end, End::BufferFull) && transition.is_blocked();
    }

    pub(super) fn note_unsupported(&mut self, what: &str, position: &Position) {
        self.unsupported.entry(what.into()).or_insert_with(|| position.clone());
    }

    /// Adds what another worker saw.
    pub(super) fn absorb(&mut self, other: Coverage) {
        *self = Coverage {
            states: self.states + other.states,
            threads: self.threads.max(other.threads),
            skipped_counts: self.skipped_counts || other.skipped_counts,
            trusted_runtime: self.trusted_runtime || other.trusted_runtime,
            freed_memory: self.freed_memory || other.freed_memory,
            read_clock: self.read_clock || other.read_clock,
            limited_wakes: self.limited_wakes || other.limited_wakes,
            slept: self.slept || other.slept,
            has_non_temporal_stores: self.has_non_temporal_stores || other.has_non_temporal_stores,
            filled_buffer: self.filled_buffer || other.filled_buffer,
            unsupported: other
                .unsupported
                .into_iter()
                .chain(std::mem::take(&mut self.unsupported))
                .collect(),
        };
    }
}
