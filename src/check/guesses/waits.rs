//! Waiting loops that count their rounds, as back-off and "spin, then sleep" do. Each count would
//! be a state of its own, so a round that changes nothing but the counters is undone, and the
//! thread may instead run through all its remaining rounds in one step.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::survey::{Survey, TrialRun};
use crate::process::{CallPoint, Fingerprinter, Piece, Slots, Stint, ThreadState};

/// A shorter loop is explored as it is. One that ends and never pauses is less likely to be a wait.
const FEWEST_ROUNDS: u32 = 4;
const FEWEST_ROUNDS_WITHOUT_PAUSE: u32 = 32;

/// So many of the latest surveys from one state are looked through.
const MOST_ALIKE: usize = 16;

/// The longest wait that is run to its end.
pub(in crate::check) const MOST_FUEL: u64 = 100_000_000;

/// What a wait comes to, if nothing else moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::check) enum WaitEnding {
    /// It gives up after about so many instructions, or after more than [`MOST_FUEL`].
    InReach(u64),
    OutOfReach,
    Never,
    /// It goes on for long, and what it changes goes up and down by no rule.
    Doubtful,
}

#[derive(Debug, Default)]
pub(in crate::check) struct CountedWait {
    /// The private bytes that change from round to round.
    pub counters: Slots,
    /// The points of its accesses.
    pub body: Vec<CallPoint>,
    /// All that its rounds depend on.
    pub used: Slots,
    pub(super) inputs: Vec<Piece>,
    /// In its first two rounds, which make all of those reads.
    pub first_instructions: u64,
    /// It has long delays.
    pub(super) is_slow: bool,
    /// By the values of the used slots. One loop may be given many limits.
    surveys: Mutex<FxHashMap<u128, Vec<Arc<SurveyedWait>>>>,
}

/// A wait as it goes from one state.
#[derive(Debug)]
pub(in crate::check) struct SurveyedWait {
    pub wait: CountedWait,
    pub ending: WaitEnding,
    /// Of all that it depends on.
    fingerprint: u128,
}

impl CountedWait {
    pub(super) fn add_points(&mut self, points: &[CallPoint]) {
        self.body.extend(points);
        self.body.sort_unstable();
        self.body.dedup();
    }

    /// Runs through the remaining rounds.
    pub fn finish(&self, fuel: u64) -> Stint<'_> {
        Stint { wait: Some(&self.body), ..Stint::of(fuel) }
    }

    pub fn survey(
        &self,
        head: &ThreadState,
        value_of: impl Fn(Piece) -> u128,
        run: TrialRun,
    ) -> Arc<SurveyedWait> {
        let fingerprint = |wait: &CountedWait| {
            let values: Vec<_> = wait.inputs.iter().map(|&piece| value_of(piece)).collect();
            Fingerprinter::of((head.fingerprint(Some(&wait.used)), values))
        };
        let key = head.fingerprint(Some(&self.used));
        let surveys = || self.surveys.lock().unwrap_or_else(PoisonError::into_inner);
        let alike = surveys().get(&key).cloned().unwrap_or_default();
        let known = alike
            .into_iter()
            .rev()
            .take(MOST_ALIKE)
            .find(|it| fingerprint(&it.wait) == it.fingerprint);
        known.unwrap_or_else(|| {
            let mut survey = Survey::new(head, run);
            let (ending, wait) = (survey.ending(), survey.wait);
            let surveyed = Arc::new(SurveyedWait { fingerprint: fingerprint(&wait), wait, ending });
            // One that ends at once has not shown all that it depends on.
            if survey.rounds >= 2 || ending == WaitEnding::Never {
                surveys().entry(key).or_default().push(surveyed.clone());
            }
            surveyed
        })
    }
}

/// Whether a site is the head of a wait.
#[derive(Debug, Default)]
pub(in crate::check) struct Waiting {
    pub wait: Option<Arc<CountedWait>>,
    /// Takes effect with the next automaton.
    pub learned: Option<Arc<CountedWait>>,
    suspicions: AtomicU32,
}

impl Waiting {
    /// Notes that a step looked like the end of a round. Returns whether to investigate, which
    /// is worth doing less and less often, and seldom for a loop that is known to have long delays.
    pub fn suspect(&self) -> bool {
        let suspicions = self.suspicions.fetch_add(1, Relaxed) + 1;
        match &self.learned {
            Some(wait) if wait.is_slow => suspicions >= 64 && suspicions.is_power_of_two(),
            _ => suspicions < 8 || suspicions.is_power_of_two(),
        }
    }

    /// What is known, with another way round the same loop. `None` if that is nothing new.
    pub fn widened_by(&self, mut wait: CountedWait) -> Option<CountedWait> {
        let Some(known) = &self.learned else { return Some(wait) };
        let nothing = Slots::default();
        let has_new_counter = known.counters.clone().absorb(&wait.counters, &nothing);
        let has_new_point = wait.body.iter().any(|point| !known.body.contains(point));
        wait.counters.absorb(&known.counters, &nothing);
        wait.used.absorb(&known.used, &nothing);
        wait.add_points(&known.body);
        (has_new_counter || has_new_point).then_some(wait)
    }

    pub fn adopt(&mut self, collapses_waits: bool) {
        (self.wait, self.suspicions) = (self.learned.clone().filter(|_| collapses_waits), 0.into());
    }
}

/// Runs a thread alone from `head`, to see whether that is the head of a counted wait.
pub(in crate::check) fn investigate(head: &ThreadState, run: TrialRun) -> Option<CountedWait> {
    let mut survey = Survey::new(head, run);
    let ending = survey.ending_by_rule().unwrap_or(WaitEnding::Doubtful);
    let is_likely = !matches!(ending, WaitEnding::InReach(_)) || survey.pauses;
    // The last round of an endless wait is one that changed nothing.
    let rounds = survey.rounds - u32::from(ending == WaitEnding::Never);
    let fewest = if is_likely { FEWEST_ROUNDS } else { FEWEST_ROUNDS_WITHOUT_PAUSE };
    (rounds >= fewest).then_some(survey.wait)
}
