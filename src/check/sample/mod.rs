//! Sampling: whole runs under seeded schedules, with real write buffers. No state is remembered.
//!
//! The first few runs have fixed seeds, and teach where the threads meet. Each later one starts from
//! just that knowledge, so it is a function of the binary and its seed, on any core or machine.

mod chooser;
mod companion;
mod failure;
mod knowledge;
mod lanes;
mod races;
mod run;
mod script;
mod stalls;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::finding::ProgramFinding;
use super::graph::{Coverage, Gap};
use super::guesses::Hints;
use crate::budget::Budget;
use crate::process::{Emulator, ProcessImage, Remark};
use knowledge::Knowledge;
use run::{RunEnding, RunStart, SampledRun, WORK_A_STEP};

/// Teaching ends when so many runs in a row have taught nothing, or at either limit.
const DULL_LESSONS: u64 = 4;
const MOST_LESSONS: u64 = 48;
const MOST_TEACHING_WORK: u64 = 200_000 * WORK_A_STEP;

/// The seeds of those runs count down from here.
const TEACHING_SEED: u64 = u64::MAX;

/// A run is given up after this much work, or once it is so many times as long as any that taught.
const MOST_WORK: u64 = 1 << 36;
const OVERLONG: u64 = 200;
const NEVER_OVERLONG: u64 = 1 << 28;

/// The work between two looks at the budget.
const SLICE: u64 = 1024 * WORK_A_STEP;

/// More than any x86 processor's store buffer holds, unless the user says less.
const BUFFER_BOUND: usize = 72;

/// Why sampling has stopped early.
#[derive(Clone, Debug)]
pub(super) enum SampleStop {
    /// It is shrunk and confirmed. A teaching run has no seed that could be asked for.
    Found(Box<ProgramFinding>, Option<u64>),
    Incomplete(Gap),
}

/// What the runs have come to so far.
#[derive(Clone, Debug, Default)]
pub(super) struct SampleTally {
    /// Those that came to their end.
    pub runs: u64,
    pub coverage: Coverage,
    pub instructions: u64,
    /// Whether any run had a second thread or a choice.
    pub can_vary: bool,
}

impl SampleTally {
    fn add(&mut self, run: &SampledRun, has_passed: bool) {
        self.runs += u64::from(has_passed && !run.remarks.has(Remark::DroppedRun));
        self.instructions += run.instructions;
        self.can_vary |= run.had_choices || run.lanes.count() > 1;
        self.coverage.threads = self.coverage.threads.max(run.lanes.count() as u32);
        self.coverage.remarks.absorb(run.remarks);
    }

    fn absorb(&mut self, other: SampleTally) {
        self.runs += other.runs;
        self.instructions += other.instructions;
        self.can_vary |= other.can_vary;
        self.coverage.absorb(other.coverage);
    }
}

pub(super) struct Sampler<'a> {
    start: RunStart<'a>,
    emulator: Emulator,
    /// The run under way, with its seed.
    run: Option<(SampledRun<'a>, u64)>,
    next_seed: u64,
    /// How many runs have taught, and how many of the last in a row nothing.
    lessons: (u64, u64),
    longest_work: u64,
    is_taught: bool,
    hints: Hints,
    pub work: u64,
    pub tally: SampleTally,
}

impl<'a> Sampler<'a> {
    pub fn new(
        process: &'a ProcessImage,
        seed: u64,
        largest_buffer: usize,
        budget: &'a Budget,
    ) -> Self {
        let (knowledge, buffer_bound) = (Knowledge::default(), BUFFER_BOUND.min(largest_buffer));
        Sampler {
            start: RunStart {
                process,
                budget,
                knowledge,
                buffer_bound,
                expected_steps: 1000,
                most_work: MOST_WORK,
            },
            emulator: Emulator::default(),
            run: None,
            next_seed: seed,
            lessons: (0, 0),
            longest_work: 0,
            is_taught: false,
            hints: Hints::default(),
            work: 0,
            tally: SampleTally::default(),
        }
    }

    /// About how many steps a run takes.
    pub fn expected_steps(&self) -> u64 {
        self.start.expected_steps
    }

    /// Makes the runs that teach.
    pub fn learn(&mut self) -> Result<(), SampleStop> {
        while !self.is_taught {
            self.advance()?;
        }
        Ok(())
    }

    /// Goes on for a short while, on this core.
    pub fn advance(&mut self) -> Result<(), SampleStop> {
        let (mut run, seed) = self.run.take().unwrap_or_else(|| {
            let seed = if self.is_taught { self.next_seed } else { TEACHING_SEED - self.lessons.0 };
            self.next_seed = self.next_seed.wrapping_add(self.is_taught.into());
            let mut run = SampledRun::new(&self.start, seed);
            run.races.hints = (!self.is_taught).then(|| std::mem::take(&mut self.hints));
            (run, seed)
        });
        let before = run.work;
        let ending = run.advance(&mut self.emulator, SLICE);
        self.work += run.work - before;
        let Some(ending) = ending else {
            self.run = Some((run, seed));
            return Ok(());
        };
        let outcome =
            self.start.conclude(&mut self.emulator, (&run, seed), ending, &mut self.tally);
        match outcome {
            Err(SampleStop::Found(finding, _)) if !self.is_taught => {
                return Err(SampleStop::Found(finding, None));
            }
            Ok(()) if !self.is_taught => self.learn_from(run),
            _ => {}
        }
        outcome
    }

    fn learn_from(&mut self, run: SampledRun) {
        let SampledRun { mut knowledge, emulation, races, counts, steps, work, .. } = run;
        self.hints = races.hints.unwrap_or_default();
        knowledge.lent = emulation.lent;
        for (instruction, most) in &mut knowledge.racing {
            *most = counts.get(instruction).map_or(*most, |&count| count.max(*most));
        }
        let (start, (lessons, dull)) = (&mut self.start, self.lessons);
        let is_dull = knowledge.size() == start.knowledge.size();
        self.lessons = (lessons + 1, if is_dull { dull + 1 } else { 0 });
        // Spinning makes some runs far longer than others, and adds no places to preempt.
        start.expected_steps = if is_dull { steps.min(start.expected_steps) } else { steps };
        (start.knowledge, self.longest_work) = (knowledge, self.longest_work.max(work));
        self.is_taught = self.lessons.0 == MOST_LESSONS
            || self.lessons.1 == DULL_LESSONS
            || self.work >= MOST_TEACHING_WORK
            || !self.tally.can_vary;
        start.most_work = (OVERLONG * self.longest_work).clamp(NEVER_OVERLONG, MOST_WORK);
    }

    /// Makes so many more runs, on all the cores of the budget. It must have learned.
    pub fn sample(&mut self, runs: u64) -> Result<(), SampleStop> {
        let Sampler { start, next_seed, emulator, .. } = self;
        let (taken, must_stop) = (AtomicU64::new(0), AtomicBool::new(false));
        let (start, cores) = (&*start, start.budget.cores() as u64);
        let work = |emulator: &mut Emulator| {
            let (mut tally, mut outcome) = (SampleTally::default(), Ok(()));
            let indices = std::iter::repeat_with(|| taken.fetch_add(1, Relaxed));
            for seed in indices.take_while(|&it| it < runs).map(|it| next_seed.wrapping_add(it)) {
                let mut run = SampledRun::new(start, seed);
                let slices = std::iter::repeat_with(|| run.advance(emulator, SLICE));
                let ending = slices.take_while(|_| !must_stop.load(Relaxed)).flatten().next();
                let Some(ending) = ending else { break };
                must_stop.fetch_or(matches!(ending, RunEnding::Unfinished(_)), Relaxed);
                outcome = start.conclude(emulator, (&run, seed), ending, &mut tally);
                start.budget.report(run.steps);
                if outcome.is_err() {
                    must_stop.store(true, Relaxed);
                    break;
                }
            }
            (tally, outcome)
        };
        let results: Vec<_> = std::thread::scope(|scope| {
            // A thread that cannot be started only costs speed.
            let start = |_| {
                std::thread::Builder::new().spawn_scoped(scope, || work(&mut Emulator::default()))
            };
            let helpers: Vec<_> = (1..cores.min(runs)).flat_map(start).collect();
            let own = work(emulator);
            let joined = helpers
                .into_iter()
                .map(|it| it.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
            [own].into_iter().chain(joined).collect()
        });
        let weight = |stop: &SampleStop| match stop {
            SampleStop::Incomplete(Gap::Limit(_)) => 0,
            SampleStop::Incomplete(_) => 1,
            SampleStop::Found(..) => 2,
        };
        let stops = results.into_iter().filter_map(|(tally, outcome)| {
            self.tally.absorb(tally);
            outcome.err()
        });
        stops.max_by_key(weight).map_or(Ok(()), Err)
    }
}
