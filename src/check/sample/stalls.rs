//! What happens when no thread of a run gets anywhere. Each that seems to spin is run on until it is
//! shown to. Only then does time pass, or is the run a hang.

use super::knowledge::StepGrain;
use super::lanes::Activity;
use super::run::{RunEnding, SampledRun, WORK_A_STEP};
use crate::check::finding::FindingKind;
use crate::check::graph::Gap;
use crate::check::guesses::Survey;
use crate::check::guesses::waits::WaitEnding;
use crate::process::{
    Emulator, EventDetail, Remark, Stint, TaggedBuffer, ThreadAction, ThreadId, ThreadState,
};

/// Most waits give up sooner than it would take to find out when they do.
const IDLE_STEPS_BEFORE_SURVEY: u32 = 128;
const SURVEY_FUEL: u64 = 100_000;

/// Dozing threads get a turn once in this much work, since they may only be reading.
const WORK_A_ROUND: u64 = 4096 * WORK_A_STEP;

/// A sleep ends after this much work even if others could go on, for they may be working until it does.
/// That is halved each time. A wait for something is given longer before it times out.
const LONGEST_SLEEP: u64 = 32 * WORK_A_ROUND;
const LONGEST_TIMEOUT: u64 = 32 * LONGEST_SLEEP;

/// Keeps a run fair to those that doze or sleep.
#[derive(Debug, Default)]
pub(super) struct Vigil {
    last_round: u64,
    /// When time last passed, and how often it has had to.
    last_passing: u64,
    forced: u32,
}

impl SampledRun<'_> {
    #[inline]
    pub fn keep_vigil(&mut self, emulator: &mut Emulator) -> Result<(), RunEnding> {
        if self.work - self.vigil.last_round < WORK_A_ROUND {
            return Ok(());
        }
        self.vigil.last_round = self.work;
        let waited = (self.work - self.vigil.last_passing) << self.vigil.forced;
        for thread in self.lanes.threads() {
            let queue = self.emulation.threads[usize::from(thread)].thread.waits_on();
            let longest =
                if queue.is_none_or(|it| it.is_sleep()) { LONGEST_SLEEP } else { LONGEST_TIMEOUT };
            let may_wait = matches!(
                self.lanes[thread].activity,
                Activity::Dozing | Activity::Asleep { is_restless: true }
            );
            if may_wait && waited > longest && self.try_other_choices(emulator, thread)? {
                self.vigil.forced = (self.vigil.forced + 1).min(5);
                return Ok(());
            } else if self.lanes[thread].activity == Activity::Dozing {
                self.lanes.wake(thread, 8);
            }
        }
        Ok(())
    }

    pub fn end_stall(&mut self, emulator: &mut Emulator) -> Result<(), RunEnding> {
        let now = self.lanes.changes;
        for activity in [Some(Activity::Dozing), None] {
            for thread in self.lanes.threads() {
                let lane = &self.lanes[thread];
                let is_stuck = lane.stuck_at.is_some_and(|it| it.0 == now);
                if is_stuck || activity.is_some_and(|it| it != lane.activity) {
                    continue;
                }
                let steps = lane.idle_steps;
                let is_due = lane.activity == Activity::Dozing && steps >= IDLE_STEPS_BEFORE_SURVEY;
                match is_due.then(|| self.survey(emulator, thread)) {
                    None | Some(WaitEnding::InReach(_)) => self.lanes.wake(thread, steps.min(1024)),
                    Some(ending) => {
                        self.lanes[thread].stuck_at = Some((now, ending == WaitEnding::Never))
                    }
                }
            }
            if !self.lanes.ready.is_empty() {
                return Ok(());
            }
        }
        let mut waiting: Vec<_> = self.lanes.threads().collect();
        waiting.retain(|&it| self.lanes[it].activity != Activity::Ended);
        // Each gets its turn to time out first.
        let first = self.steps as usize % waiting.len().max(1);
        for &thread in waiting[first..].iter().chain(&waiting[..first]) {
            if self.try_other_choices(emulator, thread)? {
                return Ok(());
            }
        }
        Err(match waiting.iter().all(|&it| self.lanes[it].stuck_at == Some((now, true))) {
            true => RunEnding::Failed(FindingKind::Hang, None),
            false => RunEnding::Unfinished(Gap::DoubtfulWait),
        })
    }

    /// Lets the thread time out, or time pass for it. Returns whether it could.
    fn try_other_choices(
        &mut self,
        emulator: &mut Emulator,
        thread: ThreadId,
    ) -> Result<bool, RunEnding> {
        let (grain, stint) = self.stint(thread);
        let (mut choice, mut last) = (0, 0);
        while choice <= last {
            let action = ThreadAction::Run(Stint { choice, ..stint });
            let outcome = self.try_step(emulator, thread, action, grain);
            let is_blocked =
                self.emulation.threads[usize::from(thread)].thread.waits_on().is_some();
            let is_way_out = is_blocked
                || !outcome.traffic.changes_nothing()
                || outcome.remarks.has(Remark::LastResort);
            if choice > 0 && outcome.instructions > 0 && is_way_out {
                (self.vigil.last_passing, self.had_choices) = (self.work, true);
                self.lanes.wake(thread, 0);
                self.lanes.stop_watching(thread);
                return self
                    .commit(thread, action, outcome, grain == StepGrain::Fine)
                    .map(|()| true);
            }
            (choice, last) = (choice + 1, last.max(outcome.other_choices));
        }
        Ok(false)
    }

    /// What the thread's loop comes to. Its steps end at just one of its accesses, however many it has.
    fn survey(&mut self, emulator: &mut Emulator, thread: ThreadId) -> WaitEnding {
        let mut work = 0;
        let mut run = |grain, from: Box<ThreadState>, stint: Stint| {
            let (from, policy) = ((from, TaggedBuffer::default()), self.policy(thread, grain));
            let action = (ThreadAction::Run(stint), &policy as _);
            let outcome = self.emulation.try_step(emulator, from, action, EventDetail::Nothing);
            work += WORK_A_STEP + outcome.instructions;
            outcome
        };
        let now = &self.emulation.threads[usize::from(thread)].thread;
        let next = run(StepGrain::Every, now.clone(), Stint::of(SURVEY_FUEL));
        let ending = match next.traffic.touches.iter().rfind(|it| !it.quiet) {
            _ if !next.traffic.changes_nothing() => WaitEnding::InReach(0),
            Some(touch) if next.is_idle(&TaggedBuffer::default()) => {
                let grain = StepGrain::At(touch.instruction);
                Survey::new(&next.thread, &mut |from, stint| run(grain, from, stint)).ending()
            }
            None if next.thread.fingerprint(None) == now.fingerprint(None) => WaitEnding::Never,
            _ => WaitEnding::InReach(0),
        };
        self.work += work;
        ending
    }
}
