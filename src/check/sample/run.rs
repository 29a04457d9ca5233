//! One whole run, from the image to the end of the process. It is a function of its seed, or script,
//! and of what was known when it began.

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::chooser::{Chooser, Feedback};
use super::knowledge::{Knowledge, RunPolicy, StepGrain};
use super::lanes::{Activity, Lanes, RunMove};
use super::races::RaceFinder;
use super::script::RunScript;
use super::stalls::Vigil;
use crate::budget::Budget;
use crate::check::finding::{FindingKind, Schedule};
use crate::check::graph::Gap;
use crate::process::{
    Emulation, Emulator, EventDetail, ProcessImage, Remark, Remarks, StepEnd, StepOutcome, Stint,
    ThreadAction, ThreadId,
};

/// Work is counted in instructions, and a step costs so many beside its own.
pub(super) const WORK_A_STEP: u64 = 256;

/// After this much work in fine steps, a run goes on in turns of coarse ones and fine ones. So a long
/// run is interleaved closely all along, and still comes to its end. Each fine turn has a strategy of its
/// own, since there may be time for only one run.
const FIRST_FINE_WORK: u64 = 20_000 * WORK_A_STEP;
const PHASE_WORK: u64 = 1000 * WORK_A_STEP;

/// The coarse turns grow by their first length with each so much work, up to so many times it.
const HASTE_WORK: u64 = 1 << 23;
const MOST_HASTE: u64 = 8;

/// Before it is doubled.
const FINE_FUEL: u64 = 20_000;
const COARSE_FUEL: u64 = 200;
const MOST_FUEL: u64 = 2_000_000;
/// A shorter step would take longer to copy its pages than to use them.
const FUEL_TO_OWN_PAGES: u64 = 1000;
/// A coarse step ends after so many.
const MOST_PAUSES: u32 = 8;

/// A thread gives way at each sleep after so many.
const FREE_SLEEPS: u32 = 4;

/// So many steps in a row may change nothing, and not pause, before they are taken for spinning.
const LONGEST_READING: u32 = 24;
/// A thread that has been idle for longer, with nobody else to run, takes coarse steps.
const LONG_IDLE: u32 = 256;

#[derive(Clone, Debug)]
pub(super) enum RunEnding {
    Passed,
    /// With the instruction that faults.
    Failed(FindingKind, Option<u64>),
    Unfinished(Gap),
}

/// What all the runs of one program start from.
#[derive(Clone)]
pub(super) struct RunStart<'a> {
    pub process: &'a ProcessImage,
    pub budget: &'a Budget,
    pub knowledge: Knowledge,
    pub buffer_bound: usize,
    /// How many steps a run takes, and the most work that one may.
    pub expected_steps: u64,
    pub most_work: u64,
}

pub(super) struct SampledRun<'a> {
    pub emulation: Emulation<'a>,
    pub knowledge: Knowledge,
    pub lanes: Lanes,
    pub vigil: Vigil,
    pub races: RaceFinder,
    /// `None` if the run follows its script.
    chooser: Option<Chooser>,
    /// These two are kept only for a run that is known to fail.
    pub script: Option<RunScript>,
    pub schedule: Option<Schedule>,

    /// For what must go the same way under a script.
    jitter: Rng,
    /// How many idle steps a thread takes before it dozes. A spin that ends in a sleep needs many.
    patience: u32,
    buffer_bound: usize,
    is_coarse: bool,
    /// Steps end at every access, so that a broken lock shows the first time that it lets two in.
    is_watchful: bool,
    phase_end: u64,
    most_work: u64,

    pub work: u64,
    pub steps: u64,
    pub instructions: u64,
    pub remarks: Remarks,
    /// Whether it could have gone any other way.
    pub had_choices: bool,
    /// How often each racing instruction has run.
    pub counts: FxHashMap<u64, u32>,
}

fn patience(random: &mut Rng) -> u32 {
    [1, 1, 16, 400][random.usize(..4)]
}

impl<'a> SampledRun<'a> {
    pub fn new(start: &RunStart<'a>, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut emulation = Emulation::new(start.process, &[], start.budget);
        emulation.lent.clone_from(&start.knowledge.lent);
        let mut lanes = Lanes::default();
        lanes.start_thread();
        SampledRun {
            emulation,
            knowledge: start.knowledge.clone(),
            lanes,
            vigil: Vigil::default(),
            races: RaceFinder::new(),
            chooser: Some(Chooser::new(
                random.fork(),
                &start.knowledge.racing,
                start.expected_steps,
            )),
            script: None,
            schedule: None,
            patience: patience(&mut random),
            jitter: random,
            buffer_bound: start.buffer_bound,
            is_coarse: false,
            is_watchful: false,
            phase_end: FIRST_FINE_WORK,
            most_work: start.most_work,
            work: 0,
            steps: 0,
            instructions: 0,
            remarks: Remarks::default(),
            had_choices: false,
            counts: FxHashMap::default(),
        }
    }

    /// Follows the script, if there is one, in place of the seed's choices.
    pub fn recording(mut self, script: Option<RunScript>) -> Self {
        self.chooser.take_if(|_| script.is_some());
        (self.script, self.schedule) =
            (Some(script.unwrap_or_default()), Some(Schedule::default()));
        self
    }

    /// `None` if it has not ended after about so much more work.
    pub fn advance(&mut self, emulator: &mut Emulator, work: u64) -> Option<RunEnding> {
        if let Err(limit) = self.emulation.spend() {
            return Some(RunEnding::Unfinished(Gap::Limit(limit)));
        }
        let last = self.work.saturating_add(work);
        while self.work < last {
            if self.work >= self.phase_end {
                self.change_phase();
            }
            if let Err(ending) = self.make_move(emulator) {
                return Some(ending);
            }
        }
        (self.work > self.most_work)
            .then_some(RunEnding::Unfinished(Gap::LongRun(self.instructions)))
    }

    fn change_phase(&mut self) {
        self.is_coarse = !self.is_coarse;
        let work = self.jitter.u64(PHASE_WORK / 4..2 * PHASE_WORK);
        let haste = if self.is_coarse { (self.work / HASTE_WORK).clamp(1, MOST_HASTE) } else { 1 };
        self.phase_end = self.work + haste * work;
        self.patience = patience(&mut self.jitter);
        self.is_watchful = !self.is_coarse && self.jitter.u8(..4) == 0;
        match &mut self.chooser {
            Some(chooser) if self.is_coarse => chooser.become_fair(),
            Some(chooser) => chooser.renew(&self.counts, work / WORK_A_STEP),
            None => {}
        }
    }

    fn make_move(&mut self, emulator: &mut Emulator) -> Result<(), RunEnding> {
        self.keep_vigil(emulator)?;
        let chosen = match (&mut self.chooser, &self.script) {
            (Some(chooser), _) => chooser.choose(&self.lanes),
            (None, script) => script.as_ref().and_then(|script| script.choose(&self.lanes)),
        };
        let Some(chosen) = chosen else { return self.end_stall(emulator) };
        let thread = chosen.thread();
        let must_drain = self.lanes[thread].awaits_buffer
            || (self.is_coarse && self.lanes.buffering.contains(&thread));
        let usual = self.script.as_mut().map(|script| {
            script.begin(chosen);
            script.usual_move(&self.lanes)
        });
        let made = match chosen {
            RunMove::Run { draw, .. } if !must_drain => {
                RunMove::Run { thread, draw: self.run(emulator, thread, draw)? }
            }
            RunMove::Run { draw, .. } | RunMove::Drain { draw, .. } => {
                RunMove::Drain { thread, draw: self.drain(emulator, thread, draw)? }
            }
        };
        if let Some((script, usual)) = self.script.as_mut().zip(usual) {
            script.note(made, usual, &mut self.lanes);
        }
        Ok(())
    }

    /// Returns the draw's remainder.
    fn drain(
        &mut self,
        emulator: &mut Emulator,
        thread: ThreadId,
        draw: u32,
    ) -> Result<u32, RunEnding> {
        let buffer = &self.emulation.threads[usize::from(thread)].buffer;
        let leaving = || buffer.leaving(self.emulation.process.setup.rules);
        let draw = draw % leaving().count().max(1) as u32;
        let action = ThreadAction::Drain(leaving().nth(draw as usize).unwrap_or(0));
        let outcome = self.try_step(emulator, thread, action, StepGrain::Every);
        self.commit(thread, action, outcome, true).map(|()| draw)
    }

    /// Returns the choice that was made.
    fn run(
        &mut self,
        emulator: &mut Emulator,
        thread: ThreadId,
        draw: u32,
    ) -> Result<u32, RunEnding> {
        let (grain, mut stint) = self.stint(thread);
        let mut outcome = self.try_step(emulator, thread, ThreadAction::Run(stint), grain);
        let choice = draw % (outcome.other_choices + 1);
        self.had_choices |= outcome.other_choices > 0;
        if choice > 0 {
            let other = self.try_step(
                emulator,
                thread,
                ThreadAction::Run(Stint { choice, ..stint }),
                grain,
            );
            if other.instructions > 0 && !other.remarks.has(Remark::LastResort) {
                (outcome, stint.choice) = (other, choice);
            }
        }
        let feedback = self.assess(thread, &outcome, grain);
        self.commit(
            thread,
            ThreadAction::Run(stint),
            outcome,
            matches!(grain, StepGrain::Fine | StepGrain::Every),
        )?;
        self.chooser.iter_mut().for_each(|chooser| chooser.after_step(thread, feedback));
        Ok(stint.choice)
    }

    pub fn stint(&mut self, thread: ThreadId) -> (StepGrain, Stint<'static>) {
        let (lane, state) =
            (&self.lanes[thread], &self.emulation.threads[usize::from(thread)].thread);
        let is_alone = self.lanes.ready.len() == 1 && self.lanes.buffering.is_empty();
        let waits_alone = is_alone && lane.idle_steps > LONG_IDLE;
        if state.has_untold_time() || (self.is_watchful && !waits_alone) {
            return (StepGrain::Every, Stint::of(FINE_FUEL));
        } else if !self.is_coarse && !waits_alone {
            return (
                StepGrain::Fine,
                Stint::of(FINE_FUEL.max(COARSE_FUEL << lane.doublings).min(MOST_FUEL)),
            );
        }
        let fuel = MOST_FUEL.min(COARSE_FUEL << lane.doublings);
        let most_pauses = Some(if waits_alone { u32::MAX } else { MOST_PAUSES });
        let stint = Stint { most_pauses, ..Stint::of(self.jitter.u64(fuel / 2..=fuel)) };
        (StepGrain::Coarse { owns_pages: fuel >= FUEL_TO_OWN_PAGES }, stint)
    }

    pub fn policy(&self, thread: ThreadId, grain: StepGrain) -> RunPolicy<'_> {
        let SampledRun { knowledge, emulation, buffer_bound, .. } = self;
        let buffer = &emulation.threads[usize::from(thread)].buffer;
        RunPolicy { knowledge, emulation, buffer, grain, buffer_bound: *buffer_bound }
    }

    pub fn try_step(
        &mut self,
        emulator: &mut Emulator,
        thread: ThreadId,
        action: ThreadAction,
        grain: StepGrain,
    ) -> StepOutcome {
        let from = self.emulation.start_of(usize::from(thread), action);
        let policy = self.policy(thread, grain);
        let outcome =
            self.emulation.try_step(emulator, from, (action, &policy), EventDetail::Nothing);
        self.work += WORK_A_STEP + outcome.instructions;
        outcome
    }

    /// Decides from a step, before it is committed, whether its thread stays ready.
    fn assess(&mut self, thread: ThreadId, outcome: &StepOutcome, grain: StepGrain) -> Feedback {
        let StepOutcome { traffic, remarks, end, buffer, .. } = outcome;
        let before = &self.emulation.threads[usize::from(thread)].buffer;
        let is_still = traffic.changes_nothing() && outcome.child.is_none() && buffer == before;
        let racing =
            traffic.touches.iter().rfind(|it| !it.quiet).map(|it| (it.instruction, it.piece.word));
        let buffered =
            buffer.entries().get(before.entries().len()).map(|it| (it.tag, it.op.address));
        let race = racing.or(buffered);
        race.into_iter()
            .for_each(|(instruction, _)| *self.counts.entry(instruction).or_default() += 1);

        let (pauses, is_coarse) =
            (remarks.has(Remark::Paused), matches!(grain, StepGrain::Coarse { .. }));
        let is_idle =
            is_still && (pauses || !traffic.inputs.is_empty() || outcome.instructions == 0);
        let lane = &mut self.lanes[thread];
        lane.awaits_buffer = matches!(end, StepEnd::AwaitsBuffer | StepEnd::BufferFull);
        lane.has_overtaken |= racing.is_some() && !before.is_empty();
        // A step that spins once its work is done should have been shorter.
        if is_idle && lane.idle_steps == 0 && is_coarse {
            lane.doublings = lane.doublings.saturating_sub(2);
        } else if *end == StepEnd::OutOfFuel {
            lane.doublings = (lane.doublings + 1).min((MOST_FUEL / COARSE_FUEL).ilog2() + 1);
        }
        let has_overtaken = lane.awaits_buffer && lane.has_overtaken;
        // A thread that keeps sleeping, as a runtime's monitor does, would race the clock ahead.
        let sleeps = remarks.has(Remark::PassedTime);
        lane.sleeps += u32::from(sleeps);
        let length = if (is_coarse && pauses) || (sleeps && lane.sleeps > FREE_SLEEPS) {
            u32::from(u16::MAX)
        } else {
            1 + outcome.instructions as u32 / 256
        };
        if !is_idle {
            self.lanes.stop_watching(thread);
        } else if !lane.awaits_buffer {
            self.note_idleness(thread, outcome, is_coarse || pauses);
        }
        Feedback { race, has_overtaken, length }
    }

    fn note_idleness(&mut self, thread: ThreadId, outcome: &StepOutcome, is_plain: bool) {
        self.lanes.watch(thread, &outcome.traffic);
        let (changes, lane) = (self.lanes.changes, &mut self.lanes[thread]);
        if outcome.instructions == 0 && !outcome.end.is_final() {
            lane.stuck_at = Some((changes, true));
            let is_restless = outcome.other_choices > 0;
            return self.lanes.set_activity(thread, Activity::Asleep { is_restless });
        }
        let patience = if self.is_coarse { 1 } else { self.patience };
        lane.idle_steps = lane.idle_steps.saturating_add(1);
        if lane.idle_steps
            >= lane.allowance.max(patience + if is_plain { 0 } else { LONGEST_READING })
        {
            self.lanes.set_activity(thread, Activity::Dozing);
        }
    }

    /// A coarse step says nothing of which accesses met.
    pub fn commit(
        &mut self,
        thread: ThreadId,
        action: ThreadAction,
        mut outcome: StepOutcome,
        is_fine: bool,
    ) -> Result<(), RunEnding> {
        if let StepEnd::Exhausted(limit) = outcome.end {
            return Err(RunEnding::Unfinished(Gap::Limit(limit)));
        }
        match (&mut self.schedule, action) {
            (Some(schedule), ThreadAction::Drain(index)) => schedule.add_drain(thread, index),
            (Some(schedule), ThreadAction::Run(stint)) => {
                let child = outcome.child.as_ref().map(|child| child.id());
                schedule.add_step(
                    thread,
                    (outcome.instructions, &outcome.exposures),
                    (stint.choice, child),
                );
            }
            (None, _) => {}
        }
        if is_fine {
            self.races.add_step(thread, &outcome.traffic.touches, &mut self.knowledge);
        } else {
            self.races.forget();
        }
        self.knowledge.find_busy_zones(&outcome.traffic.samples);
        if outcome.instructions > 0
            && matches!(self.lanes[thread].activity, Activity::Asleep { .. })
        {
            self.lanes.wake(thread, 0);
        }
        if outcome.child.is_some() {
            self.races.start_child(thread);
            self.lanes.start_thread();
        }
        self.lanes.set_buffering(thread, !outcome.buffer.is_empty());
        // Threads that hand work to each other get furthest in short turns.
        if self.lanes.wake_watchers(&outcome.traffic, self.is_coarse) && self.is_coarse {
            self.lanes[thread].shorten_steps();
            self.chooser.iter_mut().for_each(|chooser| chooser.demote(thread));
        }
        self.remarks.absorb(outcome.remarks);
        (self.steps, self.instructions) =
            (self.steps + 1, self.instructions + outcome.instructions);
        self.emulation.commit(usize::from(thread), action, &mut outcome);

        let position = || self.emulation.threads[usize::from(thread)].thread.position();
        match outcome.end {
            StepEnd::Fault(_) => {
                Err(RunEnding::Failed(FindingKind::Fault, Some(position().instruction)))
            }
            StepEnd::Unsupported(what) => {
                Err(RunEnding::Unfinished(Gap::Unsupported(what, position())))
            }
            StepEnd::ProcessExited => Err(self.ending()),
            StepEnd::ThreadExited => {
                self.lanes.set_activity(thread, Activity::Ended);
                let is_last = self.emulation.threads.iter().all(|it| !it.is_running);
                if is_last { Err(self.ending()) } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }

    fn ending(&self) -> RunEnding {
        self.emulation
            .leak()
            .map_or(RunEnding::Passed, |_| RunEnding::Failed(FindingKind::Fault, None))
    }
}
