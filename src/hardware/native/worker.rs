//! The process that plays one thread of a test, round after round. It never allocates.
//!
//! In a round, the workers reset every instance, run them all, and count the outcomes. Worker 0
//! also chooses each round's setting, and decides when to stop.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use fastrand::Rng;

use super::counts::{Full, Index};
use super::sandbox::Confined;
use super::setting::{CacheState, Setting};
use super::stage::{Notice, Stage, flush, is_set, mfence, time_stamp};
use super::tuner::Tuner;
use crate::execution::Proc;
use crate::hardware::plan::Probe;
use crate::hardware::{Amount, is_sought};

/// The timebase barrier waits for the next multiple of this many cycles.
const TICK: u64 = 1024;

pub(super) struct Worker<'a> {
    stage: &'a Stage<'a>,
    proc: Proc,
    rng: Rng,
    arrivals: u32,
    slept: bool,
    index: Index,
    probes: Vec<Probe>,
    outcome: Vec<u64>,
    state: Vec<i128>,
}

impl<'a> Worker<'a> {
    pub fn new(stage: &'a Stage, proc: Proc) -> Self {
        let probes = stage.probes.concat();
        Worker {
            stage,
            proc,
            rng: Rng::new(),
            arrivals: 0,
            slept: false,
            index: stage.counts[proc].index(),
            outcome: vec![0; probes.len()],
            state: Vec::with_capacity(stage.probes.len()),
            probes,
        }
    }

    pub fn work(&mut self, amount: Amount, confined: &Confined) {
        if self.proc == 0 {
            self.lead(amount, confined);
        }
        while self.round(confined) {}
    }

    /// Leads rounds until the amount is reached, and then announces the end.
    fn lead(&mut self, amount: Amount, confined: &Confined) {
        let stage = self.stage;
        let mut tuner = Tuner::new(self.rng.fork(), stage.workers(), stage.lines.len());
        let (start, mut done) = (Instant::now(), 0);
        loop {
            let began = Instant::now();
            let counted = match amount {
                _ if is_set(stage.notice(Notice::Stop)) || is_set(stage.notice(Notice::Full)) => 0,
                Amount::Iterations(wanted) => stage.plan.instances.min(wanted - done),
                Amount::Time(wanted) if done > 0 && began - start >= wanted => 0,
                Amount::Time(_) => stage.plan.instances,
            };
            stage.notice(Notice::Counted).store(counted, Relaxed);
            if counted == 0 {
                return;
            }
            tuner.propose().publish(stage.setting());
            self.round(confined);
            done += counted;
            if stage.notice(Notice::Slept).swap(0, Relaxed) == 0 {
                let hits = (0..stage.workers()).map(|worker| stage.hits(worker).load(Relaxed));
                tuner.learn(hits.sum(), began.elapsed());
            } else {
                tuner.disregard();
            }
        }
    }

    /// Returns whether there was a round to run.
    fn round(&mut self, confined: &Confined) -> bool {
        self.meet();
        let counted = self.stage.notice(Notice::Counted).load(Relaxed);
        if counted == 0 {
            return false;
        }
        let setting = Setting::published(self.stage.setting());
        self.reset(&setting);
        mfence();
        self.meet();
        self.share(&setting);
        self.run(&setting, confined);
        mfence();
        self.meet();
        match self.count(counted) {
            Ok(hits) => self.stage.hits(self.proc).store(hits, Relaxed),
            Err(Full) => self.stage.notice(Notice::Full).store(1, Relaxed),
        }
        if std::mem::take(&mut self.slept) {
            self.stage.notice(Notice::Slept).store(1, Relaxed);
        }
        self.meet();
        true
    }

    #[inline]
    fn meet(&mut self) {
        self.arrivals = self.arrivals.wrapping_add(1);
        self.slept |= self.stage.barrier.wait(self.proc, self.arrivals);
    }

    fn offsets(&self) -> impl Iterator<Item = u64> {
        (0..self.stage.plan.instances).map(|instance| instance * self.stage.plan.span)
    }

    fn reset(&self, setting: &Setting) {
        let stage = self.stage;
        for (index, line) in stage.lines.iter().enumerate() {
            let (owner, state) = setting.cache(index, stage.workers());
            if owner != self.proc {
                continue;
            }
            for &(address, value) in &line.words {
                self.offsets()
                    .for_each(|offset| stage.word(address + offset).store(value, Relaxed));
            }
            if state == CacheState::Flushed {
                self.offsets().for_each(|offset| flush(stage.word(line.words[0].0 + offset)));
            }
        }
        if let Some(stack) = &stage.stacks[self.proc] {
            stack.words().iter().for_each(|word| word.store(0, Relaxed));
        }
    }

    fn share(&self, setting: &Setting) {
        for (index, line) in self.stage.lines.iter().enumerate() {
            if setting.cache(index, self.stage.workers()).1 == CacheState::Shared {
                for offset in self.offsets() {
                    black_box(self.stage.word(line.words[0].0 + offset).load(Relaxed));
                }
            }
        }
    }

    #[expect(unsafe_code, reason = "running the test")]
    fn run(&mut self, setting: &Setting, _: &Confined) {
        let instances = self.stage.plan.instances;
        let (burst, stride) = (setting.burst().min(instances), setting.stride());
        let (delay, ballast) = (setting.delay(self.proc), setting.ballast(self.proc));
        let timebase = setting.timebase();
        for turn in 0..instances / burst {
            let first = (turn * stride * burst) & (instances - 1);
            let idle = self.rng.u32(delay / 2..=delay);
            self.meet();
            if timebase {
                let tick = time_stamp() / TICK;
                while time_stamp() / TICK == tick {}
            }
            (0..idle).for_each(|cycle| _ = black_box(cycle));
            // Workers take turns at each line.
            let lines = 16 * (turn as usize + self.proc);
            (0..ballast).for_each(|line| self.stage.ballast(lines + line).store(turn, Relaxed));
            // SAFETY: `Confined` shows that this is a worker process.
            unsafe { self.stage.run(self.proc, first, first + burst) };
        }
    }

    /// Counts this worker's share of the first `counted` instances. Returns how many were sought.
    fn count(&mut self, counted: u64) -> Result<u64, Full> {
        let Worker { stage, proc, index, probes, outcome, state, .. } = self;
        let boundary = |worker| counted * worker as u64 / stage.workers() as u64;
        let mut hits = 0;
        for instance in boundary(*proc)..boundary(*proc + 1) {
            for (word, probe) in outcome.iter_mut().zip(&*probes) {
                let whole = stage.word(probe.address + instance * probe.step).load(Relaxed);
                *word = whole >> probe.shift & probe.mask;
            }
            hits += u64::from(stage.counts[*proc].add(index, outcome, || {
                stage.plan.decode(&stage.probes, outcome, state);
                stage.plan.program.question.passes_filter(state)
                    && is_sought(stage.plan.program, state)
            })?);
        }
        Ok(hits)
    }
}
