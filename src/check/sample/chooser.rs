//! Who moves next in a random run. Every strategy is a way of setting priorities, and a seed picks one.
//!
//! PCT is from Burckhardt et al., ASPLOS 2010, and POS from Yuan et al., CAV 2018.

use fastrand::Rng;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::lanes::{Lanes, RunMove};
use crate::process::ThreadId;

/// A run that is this many times as long as expected, and so many steps more, is scheduled fairly.
const OVERDUE: u64 = 4;
const GRACE: u64 = 1000;
const FAIR_SLICE: u32 = 64;

/// A thread that is put last or first gets a priority beyond these.
const DRAWN: std::ops::Range<i64> = 0..1 << 32;

#[derive(Debug)]
enum Preempting {
    /// PCT: the running thread drops to the bottom after each of these steps, the last first.
    AtSteps(Vec<u64>),
    /// The same after these instructions, each one time in so many. A rare one is picked as often as
    /// one in a hot loop.
    AtInstructions(SmallVec<[(u64, u32); 3]>),
    /// POS: a thread gets a new priority after each step, and so do those that were at the same word.
    PartialOrder,
    /// A walk: one time in so many, any thread goes on.
    Uniformly(u32),
}

/// What a step tells the chooser.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Feedback {
    /// The instruction that raced, and its key.
    pub race: Option<(u64, u64)>,
    /// It is about to wait for buffered stores that its loads have passed.
    pub has_overtaken: bool,
    /// Its share of a time slice.
    pub length: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct ThreadStanding {
    priority: i64,
    used: u32,
    last_key: u64,
}

#[derive(Debug)]
pub(super) struct Chooser {
    random: Rng,
    preempting: Preempting,
    /// Each is one time in so many, or never if that is 0: a buffer drains before it has to; a thread
    /// is held up just before it would drain; a wait ends early.
    drains: u32,
    holds: u32,
    wakes: u32,
    slice: u32,
    threads: Vec<ThreadStanding>,
    lowest: i64,
    /// The thread whose buffer empties before anything else happens.
    flushing: Option<ThreadId>,
    steps: u64,
    expected_steps: u64,
}

impl Chooser {
    /// `racing` says how often each instruction that races is executed.
    pub fn new(mut random: Rng, racing: &FxHashMap<u64, u32>, expected_steps: u64) -> Self {
        let known: Vec<_> = racing.iter().filter(|it| *it.1 > 0).collect();
        let depth = random.usize(1..=3);
        let preempting = match random.u8(..8) {
            0 | 1 => {
                let mut steps = Vec::from_iter((0..depth).map(|_| random.u64(..=expected_steps)));
                steps.sort_unstable_by(|a, b| b.cmp(a));
                Preempting::AtSteps(steps)
            }
            2..=4 if !known.is_empty() => {
                let mut trap = |_| {
                    let (&instruction, &count) = known[random.usize(..known.len())];
                    (instruction, 1 << random.u32(..=count.ilog2().min(8)))
                };
                Preempting::AtInstructions((0..depth).map(&mut trap).collect())
            }
            2 | 5 | 6 => Preempting::PartialOrder,
            _ => Preempting::Uniformly(1 << random.u32(..7)),
        };
        let mut pick = |options: &[u32]| options[random.usize(..options.len())];
        let (drains, holds) = (pick(&[1, 8, 256, 0, 0]), pick(&[1, 2, 16, 0]));
        let (wakes, slice) = (pick(&[0, 0, 16, 512]), pick(&[256, 4096]));
        let (threads, flushing) = Default::default();
        Chooser {
            random,
            preempting,
            drains,
            holds,
            wakes,
            slice,
            threads,
            lowest: 0,
            flushing,
            steps: 0,
            expected_steps,
        }
    }

    /// Draws another strategy, for so many more steps.
    pub fn renew(&mut self, racing: &FxHashMap<u64, u32>, steps: u64) {
        *self = Chooser::new(self.random.fork(), racing, steps);
    }

    /// Takes the threads in turn from here on.
    pub fn become_fair(&mut self) {
        (self.expected_steps, self.steps) = (0, self.steps.max(GRACE + 1));
    }

    fn chance(&mut self, one_in: u32) -> bool {
        one_in > 0 && self.random.u32(..one_in) == 0
    }

    fn is_overdue(&self) -> bool {
        self.steps > OVERDUE * self.expected_steps + GRACE
    }

    /// `None` if no thread is ready, and every buffer is empty.
    pub fn choose(&mut self, lanes: &Lanes) -> Option<RunMove> {
        while self.threads.len() < lanes.count() {
            self.threads.push(ThreadStanding {
                priority: self.random.i64(DRAWN),
                ..ThreadStanding::default()
            });
        }
        self.flushing.take_if(|it| !lanes.buffering.contains(it));
        let draw = self.random.u32(..);
        if let Some(thread) = self.flushing {
            return Some(RunMove::Drain { thread, draw });
        } else if !lanes.buffering.is_empty()
            && (lanes.ready.is_empty() || self.chance(self.drains) || self.is_overdue())
        {
            return Some(RunMove::Drain { thread: *self.random.choice(&lanes.buffering)?, draw });
        } else if !lanes.restless.is_empty() && self.chance(self.wakes) {
            return Some(RunMove::Run { thread: *self.random.choice(&lanes.restless)?, draw });
        }
        if let Preempting::Uniformly(one_in) = self.preempting
            && self.chance(one_in)
        {
            let thread = *self.random.choice(&lanes.ready)?;
            self.threads[usize::from(thread)].priority = DRAWN.end + self.steps as i64;
        }
        let priority = |thread: &&ThreadId| self.threads[usize::from(**thread)].priority;
        lanes.ready.iter().max_by_key(priority).map(|&thread| RunMove::Run { thread, draw })
    }

    pub fn after_step(&mut self, thread: ThreadId, feedback: Feedback) {
        let (at, Feedback { race, has_overtaken, length }) = (usize::from(thread), feedback);
        self.steps += 1;
        self.threads[at].used += length;
        let is_preempted = match (&mut self.preempting, race) {
            (Preempting::AtSteps(steps), _) => steps.pop_if(|it| *it <= self.steps).is_some(),
            (Preempting::AtInstructions(traps), Some((instruction, _))) => {
                traps.iter().any(|it| it.0 == instruction && self.random.u32(..it.1) == 0)
            }
            (Preempting::PartialOrder, Some((_, key))) => {
                self.threads[at].last_key = key;
                for rival in self.threads.iter_mut().filter(|it| it.last_key == key) {
                    rival.priority = self.random.i64(DRAWN);
                }
                false
            }
            _ => false,
        };
        let slice = if self.is_overdue() { FAIR_SLICE } else { self.slice };
        if has_overtaken && self.chance(self.holds) {
            self.demote(thread);
        } else if is_preempted || self.threads[at].used >= slice {
            self.demote(thread);
            self.flushing = self.random.bool().then_some(thread);
        }
    }

    pub fn demote(&mut self, thread: ThreadId) {
        self.lowest -= 1;
        self.threads[usize::from(thread)] =
            ThreadStanding { priority: self.lowest, ..ThreadStanding::default() };
    }
}
