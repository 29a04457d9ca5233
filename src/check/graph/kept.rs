//! Long steps, kept from pass to pass so that a refuted guess costs only the steps that it touched.
//!
//! A step is a function of its thread, its stint, the values that it read, and its policy's answers.
//! So one may stand in for emulating where the first three are equal and the guesses still
//! [admit](crate::check::guesses::Sharing::admits) it. Threads are compared as cores are, by their
//! live slots: it is as if the kept step's thread had been the first to reach that core.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use crate::process::{Piece, StepOutcome, ThreadState};

/// For one start, only the newest are kept.
const MOST_ALIKE: usize = 4;

#[derive(Debug)]
pub(super) struct KeptStep {
    pub thread: Box<ThreadState>,
    /// The fingerprint of the rest that it started from.
    setting: u128,
    /// For each input, its value, or the fingerprint of its bundle.
    values: Vec<u128>,
    pub outcome: StepOutcome,
}

impl KeptStep {
    fn bytes(&self) -> usize {
        let bundles = self.outcome.traffic.bundles.iter().flat_map(|(_, bundle)| bundle);
        128 + self.thread.bytes()
            + 16 * self.values.len()
            + self.outcome.bytes()
            + bundles.map(|it| it.bytes()).sum::<usize>()
    }
}

#[derive(Debug, Default)]
pub(super) struct KeptSteps {
    /// By the fingerprints of their threads and their settings together.
    steps: Mutex<FxHashMap<u128, Vec<Arc<KeptStep>>>>,
    bytes: AtomicUsize,
}

impl KeptSteps {
    fn steps(&self) -> MutexGuard<'_, FxHashMap<u128, Vec<Arc<KeptStep>>>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn find(
        &self,
        (core, setting): (u128, u128),
        value_of: impl Fn(Piece) -> u128,
        is_admitted: impl Fn(&StepOutcome) -> bool,
    ) -> Option<Arc<KeptStep>> {
        let alike = self.steps().get(&(core ^ setting))?.clone();
        let fits = |step: &&Arc<KeptStep>| {
            let values = step.outcome.traffic.inputs.iter().map(|&piece| value_of(piece));
            values.eq(step.values.iter().copied()) && is_admitted(&step.outcome)
        };
        alike.iter().rfind(fits).cloned()
    }

    pub fn keep(
        &self,
        thread: Box<ThreadState>,
        (core, setting): (u128, u128),
        outcome: &StepOutcome,
        value_of: impl Fn(Piece) -> u128,
    ) {
        let values = outcome.traffic.inputs.iter().map(|&piece| value_of(piece)).collect();
        let step = KeptStep { thread, setting, values, outcome: outcome.clone() };
        self.bytes.fetch_add(step.bytes(), Relaxed);
        let mut steps = self.steps();
        let alike = steps.entry(core ^ setting).or_default();
        if alike.len() >= MOST_ALIKE {
            self.bytes.fetch_sub(alike.remove(0).bytes(), Relaxed);
        }
        alike.push(step.into());
    }

    /// To be called when threads have new fingerprints.
    pub fn sort_again(&mut self, fingerprint: impl Fn(&ThreadState) -> u128) {
        let mut steps = self.steps();
        for step in std::mem::take(&mut *steps).into_values().flatten() {
            steps.entry(fingerprint(&step.thread) ^ step.setting).or_default().push(step);
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}
