//! When does a waiting loop give up, if nothing else moves? Its rounds are run until its counters move
//! steadily, and are then skipped up to the first in which some comparison comes out differently. So a
//! limit of a billion rounds is found as soon as one of a hundred. A comparison for equality shows
//! too, since its other flags change as the count passes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::waits::{CountedWait, MOST_FUEL, WaitEnding};
use crate::process::{
    CallPoint, Drift, Piece, Remark, SlotUsage, Slots, StepEnd, StepOutcome, Stint, TaggedBuffer,
    ThreadState,
};

/// How many rounds are really run at first, and around each change.
const FIRST_ROUNDS: u32 = 40;
const ROUNDS_AT_A_CHANGE: u32 = 8;

/// No program lives to see a round after this one.
const LAST_ROUND: u64 = 1 << 50;

/// A comparison that has changed so often, and not ended the loop, only goes round with the count.
const MOST_CHANGES: u32 = 5;
const MOST_SKIPS: u32 = 32;

const MOST_STEPS_IN_A_ROUND: u32 = 64;
/// A longer step is part of a wait only if it is a delay, which leaves shared memory alone.
const FIRST_FUEL: u64 = 5_000;
/// Enough for the long delays of a back-off: that of Concurrency Kit counts to 2²⁰.
const FUEL_A_STEP: u64 = 5_000_000;
/// With more it is a spin on a word that is not yet known to race.
const REREADS_IN_A_DELAY: u32 = 256;
/// Rounds are run for no longer than this at a stretch.
const PATIENCE: u64 = 1_000_000;

/// Runs a thread with an empty buffer, and the same memory each time.
pub(in crate::check) type TrialRun<'a> = &'a mut dyn FnMut(Box<ThreadState>, Stint) -> StepOutcome;

pub(in crate::check) struct Survey<'a> {
    run: TrialRun<'a>,
    pub wait: CountedWait,
    /// Those that were really run.
    pub rounds: u32,
    pub pauses: bool,
    thread: Box<ThreadState>,
    /// Up to where the thread is, with the rounds that were skipped.
    instructions: u64,
    read: FxHashSet<Piece>,
    /// The slots that some round has both read and changed, each with its direction if it keeps to one.
    moved: FxHashMap<(usize, u64), Option<bool>>,
    /// By instruction: how often its comparison has changed.
    changes: FxHashMap<u64, u32>,
}

impl<'a> Survey<'a> {
    pub fn new(head: &ThreadState, run: TrialRun<'a>) -> Self {
        let (wait, read, moved, changes) = Default::default();
        let thread = head.clone().into();
        Survey {
            run,
            wait,
            rounds: 0,
            pauses: false,
            thread,
            instructions: 0,
            read,
            moved,
            changes,
        }
    }

    pub fn ending(&mut self) -> WaitEnding {
        let head = self.thread.clone();
        if let Some(ending) = self.ending_by_rule() {
            return ending;
        }
        // What only ever goes one way may be on its way to a limit. A random delay is not.
        let (fuel, ending) = match self.moved.values().any(Option::is_some) {
            true => (MOST_FUEL, WaitEnding::OutOfReach),
            false => (PATIENCE, WaitEnding::Doubtful),
        };
        let trial = (self.run)(head, self.wait.finish(fuel));
        if trial.end == StepEnd::OutOfFuel {
            ending
        } else {
            WaitEnding::InReach(trial.instructions)
        }
    }

    /// `None` if the counters follow none.
    pub fn ending_by_rule(&mut self) -> Option<WaitEnding> {
        let mut visited = FxHashSet::default();
        let mut rounds = FIRST_ROUNDS;
        for _ in 0..MOST_SKIPS {
            let (drift, round) = match self.run_rounds(rounds) {
                Ok(Some(steady)) => steady,
                Ok(None) => break,
                Err(ending) => return Some(ending),
            };
            if !visited.insert(self.thread.fingerprint(Some(&self.wait.used))) {
                return Some(WaitEnding::Never);
            }
            if drift.accelerates() && self.heeds_squares(&drift) {
                break;
            }
            let Some(changed) = self.next_change(&drift) else {
                let ignores_some = self.changes.values().any(|&it| it >= MOST_CHANGES);
                if ignores_some && drift.directions().count() < self.moved.len() {
                    break;
                }
                return Some(WaitEnding::Never);
            };
            let skipped = changed.saturating_sub(2);
            self.thread = self.thread.drifted(&drift, skipped);
            self.instructions = self.instructions.saturating_add(skipped.saturating_mul(round));
            rounds = if drift.accelerates() { FIRST_ROUNDS } else { ROUNDS_AT_A_CHANGE };
        }
        None
    }

    /// Gives the steady drift, if there is one by then, and the instructions in a round.
    fn run_rounds(&mut self, most: u32) -> Result<Option<(Drift, u64)>, WaitEnding> {
        let (mut last, mut alike, start) = ((Drift::default(), 0), 0, self.instructions);
        for _ in 0..most {
            let Some((round, changes)) = self.next_round() else {
                return Err(match self.instructions {
                    near @ ..=MOST_FUEL => WaitEnding::InReach(near),
                    _ => WaitEnding::OutOfReach,
                });
            };
            let is_endless = changes.is_empty();
            let drift = round.thread.drift_since(&self.thread, &round.usage, &last.0);
            alike = if drift.continues(&last.0) { alike + 1 } else { 0 };
            for (slot, goes_up) in drift.directions().filter(|_| self.rounds > 0) {
                self.moved.entry(slot).or_insert(Some(goes_up)).take_if(|it| *it != goes_up);
            }
            last = (drift, round.instructions);
            self.take_in(round, changes);
            if is_endless {
                return Err(WaitEnding::Never);
            }
            if self.instructions - start > PATIENCE
                && alike >= 2
                && self.rounds >= ROUNDS_AT_A_CHANGE
            {
                break;
            }
        }
        Ok((alike >= 2 && last.0.is_scalar()).then_some(last))
    }

    /// With what it changes. A loop that goes on to read new words is no wait.
    fn next_round(&mut self) -> Option<(WaitRound, Slots)> {
        let round = WaitRound::run(self.thread.clone(), false, self.run)?;
        let is_new = |piece: &Piece| !self.read.contains(piece);
        if self.rounds >= 2 && round.inputs.iter().any(is_new) {
            return None;
        }
        let changes = round.thread.differences(&self.thread, None)?;
        Some((round, changes))
    }

    fn take_in(&mut self, round: WaitRound, changes: Slots) {
        let (wait, nothing) = (&mut self.wait, Slots::default());
        // The first round also takes in whatever is new in memory.
        if self.rounds > 0 {
            wait.counters.absorb(&changes, &nothing);
        }
        wait.used.absorb(&round.usage.used, &nothing);
        wait.add_points(&round.points);
        wait.inputs.extend(round.inputs.into_iter().filter(|&it| self.read.insert(it)));
        wait.first_instructions += round.instructions * u64::from(self.rounds < 2);
        wait.is_slow |= round.instructions > PATIENCE / 16;
        self.instructions = self.instructions.saturating_add(round.instructions);
        (self.thread, self.rounds) = (round.thread, self.rounds + 1);
        self.pauses |= round.pauses;
    }

    /// Whether a comparison depends on a slot that accelerates. Such a slot soon wraps round, so that
    /// bisection could miss the first change.
    fn heeds_squares(&mut self, drift: &Drift) -> bool {
        let extremes = self.thread.at_extremes(drift);
        let mut decisions = |thread| WaitRound::run(thread, true, self.run).map(|it| it.decisions);
        let now = decisions(self.thread.clone());
        extremes.into_iter().any(|thread| decisions(thread) != now)
    }

    /// How many rounds from now one first decides anything differently.
    fn next_change(&mut self, drift: &Drift) -> Option<u64> {
        let Survey { run, thread, changes, .. } = self;
        let mut decisions = |rounds: u64| {
            WaitRound::run(thread.drifted(drift, rounds), true, *run).map(|it| it.decisions)
        };
        let Some(now) = decisions(0) else { return Some(0) };
        // The instructions that decide differently, which are none if the loop ends.
        let mut changed = |rounds: u64| {
            let Some(later) = decisions(rounds) else { return Some(Vec::new()) };
            let differs = |&(at, flags): &(u64, u8)| {
                now.iter().any(|it| it.0 == at)
                    && !now.contains(&(at, flags))
                    && changes.get(&at).is_none_or(|&count| count < MOST_CHANGES)
            };
            let changed: Vec<_> = later.into_iter().filter(differs).map(|it| it.0).collect();
            (!changed.is_empty()).then_some(changed)
        };
        let mut doubling = (0..=LAST_ROUND.min(drift.horizon()).max(1).ilog2()).map(|it| 1 << it);
        let (mut after, mut causes) = doubling.find_map(|it| Some((it, changed(it)?)))?;
        let mut before = after / 2;
        while after - before > 1 {
            let middle = before.midpoint(after);
            match changed(middle) {
                Some(earlier) => (after, causes) = (middle, earlier),
                None => before = middle,
            }
        }
        causes.into_iter().for_each(|at| *changes.entry(at).or_default() += 1);
        Some(after)
    }
}

/// Idle steps that lead back to where they began.
struct WaitRound {
    thread: Box<ThreadState>,
    points: Vec<CallPoint>,
    inputs: Vec<Piece>,
    usage: SlotUsage,
    decisions: Vec<(u64, u8)>,
    instructions: u64,
    pauses: bool,
}

impl WaitRound {
    fn run(thread: Box<ThreadState>, notes_decisions: bool, run: TrialRun) -> Option<WaitRound> {
        let (head, (points, inputs, usage, decisions)) = (thread.point(), Default::default());
        let mut round =
            WaitRound { thread, points, inputs, usage, decisions, instructions: 0, pauses: false };
        for _ in 0..MOST_STEPS_IN_A_ROUND {
            round.points.push(round.thread.point());
            let stint = |fuel| Stint { notes_decisions, ..Stint::of(fuel) };
            let mut step = run(round.thread.clone(), stint(FIRST_FUEL));
            let is_delay = step.traffic.changes_nothing() && step.traffic.samples.len() <= 2;
            if step.end == StepEnd::OutOfFuel && is_delay {
                let most_rereads = Some(REREADS_IN_A_DELAY);
                step = run(round.thread, Stint { most_rereads, ..stint(FUEL_A_STEP) });
            }
            if !step.is_idle(&TaggedBuffer::default()) || step.instructions == 0 {
                return None;
            }
            round.points.extend(step.traffic.touches.iter().map(|touch| touch.point));
            round.inputs.extend(step.traffic.inputs);
            round.usage.used.absorb(&step.usage.used, &round.usage.overwritten);
            round.usage.overwritten.absorb(&step.usage.overwritten, &Slots::default());
            round.decisions.extend(step.decisions);
            round.instructions += step.instructions;
            round.pauses |= step.remarks.has(Remark::Paused);
            round.thread = step.thread;
            if round.thread.point() == head {
                return Some(round);
            }
        }
        None
    }
}
