//! Exploring every execution of a process.
//!
//! The search runs in passes. Each pass starts from guesses about the program: which accesses race,
//! which values are dead, what each thread may still touch. It checks every guess against every
//! step that it takes, and only a pass that refutes none may say `ok`.

mod automaton;
mod bounded;
mod crashes;
mod emulate;
mod exhaustive;
mod findings;
mod footprint;
mod futures;
mod races;
mod reduce;
mod sites;
#[cfg(test)]
mod tests;
mod visited;
mod waits;
mod walks;
mod world;

pub(super) use crashes::Crash;
pub(super) use findings::{Finding, Kind};
pub(super) use waits::is_idle;

use std::collections::BTreeMap;

use crate::budget::{Budget, Exhausted};
use crate::process::{End, Position, Process};
use automaton::{Automaton, Move, Transition, TransitionId};
use bounded::Bounded;
use crashes::Recovery;
use exhaustive::Exhaustive;
use world::World;

/// The steps between two looks at the budget and at what has been learned.
const SLICE: u64 = 1024;
/// A slice of long steps ends sooner, and so does a random walk.
const INSTRUCTIONS_A_SLICE: u64 = 400_000;

/// From this many steps on, each time that a pass doubles in length, it takes random walks for one
/// step in this many.
const WALKS_FROM: u64 = 2 * SLICE;
const WALK_SHARE: u64 = 16;

/// The bounded search joins in after this many steps, and then takes one slice in this many.
const BOUNDED_FROM: u64 = 100_000;
const BOUNDED_SHARE: u64 = 8;

const RECOUNT_STEPS: u64 = 200_000;

/// Write buffers are bounded so that a loop of stores has finitely many states. A search that
/// reaches the bound is repeated with a larger one.
const FIRST_BUFFER_BOUND: usize = 8;

/// The reductions that are in use. Only `waits` can change a verdict.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reductions {
    pub partial_order: bool,
    pub dead_values: bool,
    pub waits: bool,
}

/// Why a search is not complete.
#[derive(Clone, Debug)]
pub(super) enum Gap {
    Limit(Exhausted),
    Unsupported(String, Position),
    /// There is no fault with write buffers of up to this many entries.
    BufferBound(usize),
    /// A fault did not happen again when its schedule was run without reductions.
    Unconfirmed,
}

#[derive(Clone, Debug)]
pub(super) enum Conclusion {
    Complete,
    Found(Box<Finding>),
    Incomplete(Gap),
}

/// What a search has seen that may be a finding.
#[derive(Clone, Debug)]
enum Suspect {
    Fault,
    Hang,
    Crash(Box<Crash>),
}

/// Why a pass stopped early.
#[derive(Clone, Debug)]
enum Interruption {
    Relearn,
    Found(Box<Finding>),
    Incomplete(Gap),
}

impl From<Exhausted> for Interruption {
    fn from(limit: Exhausted) -> Self {
        Interruption::Incomplete(Gap::Limit(limit))
    }
}

/// What the last pass saw, and relied on.
#[derive(Clone, Debug, Default)]
pub(super) struct Coverage {
    pub states: u64,
    pub threads: u32,
    pub skipped_counts: bool,
    pub trusted_runtime: bool,
    pub freed_memory: bool,
    pub read_clock: bool,
    pub limited_wakes: bool,
    pub slept: bool,
    pub has_non_temporal_stores: bool,
    filled_buffer: bool,
    /// Each unsupported thing that some execution does, and one place where it does.
    unsupported: BTreeMap<String, Position>,
}

impl Coverage {
    #[inline]
    fn note(&mut self, transition: &Transition) {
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
}

#[derive(Clone, Debug)]
pub(super) struct Explorer {
    automaton: Automaton,
    recovery: Option<Box<Recovery>>,
    /// The words that differ at the start from what boot left.
    first_memory: Vec<(u64, u64)>,
    largest_buffer: usize,
    pub coverage: Coverage,
    pub passes: u32,
    /// There is no fault in any schedule with at most this many preemptions.
    pub safe_preemptions: Option<u32>,
    /// Steps taken in all passes.
    pub steps: u64,
}

impl Explorer {
    /// `recovery` is the address of the function to run after each crash.
    pub fn new(
        mut process: Process,
        reductions: Reductions,
        largest_buffer: usize,
        recovery: Option<u64>,
        budget: &Budget,
    ) -> Self {
        process.buffer_bound = FIRST_BUFFER_BOUND.min(largest_buffer);
        let recovery = recovery.map(|function| {
            let process = process.recovering(function);
            Box::new(Recovery::new(Self::new(process, reductions, largest_buffer, None, budget)))
        });
        Explorer {
            automaton: Automaton::new(process, reductions, budget.clone()),
            recovery,
            first_memory: Vec::new(),
            largest_buffer,
            coverage: Coverage::default(),
            passes: 0,
            safe_preemptions: None,
            steps: 0,
        }
    }

    /// How many different memories recovery was run on.
    pub fn crash_memories(&self) -> Option<u64> {
        self.recovery.as_ref().map(|recovery| recovery.memories())
    }

    pub fn explore(&mut self) -> Conclusion {
        self.explore_within(u64::MAX)
    }

    /// Gives up after about `steps` steps.
    pub fn explore_within(&mut self, steps: u64) -> Conclusion {
        let last_step = self.work().saturating_add(steps);
        self.safe_preemptions = None;
        loop {
            let bound = self.automaton.process.buffer_bound;
            let conclusion = self.repeat(|explorer| explorer.pass(last_step));
            if !matches!(conclusion, Conclusion::Complete) || !self.coverage.filled_buffer {
                return self.with_unsupported(conclusion);
            }
            if bound >= self.largest_buffer {
                return self.with_unsupported(Conclusion::Incomplete(Gap::BufferBound(bound)));
            }
            self.automaton.process.buffer_bound = (4 * bound).min(self.largest_buffer);
            self.automaton.lessons.outdate_memo = true;
        }
    }

    /// Searches again with every wait's counts kept, in case they matter after all. `None`, and
    /// no change to the coverage, if that is too much work.
    pub fn recount_waits(&mut self) -> Option<Conclusion> {
        let coverage = self.coverage.clone();
        self.automaton.reductions.waits = false;
        self.automaton.lessons.outdate_memo = true;
        match self.explore_within(RECOUNT_STEPS) {
            Conclusion::Incomplete(_) => {
                self.coverage = coverage;
                None
            }
            conclusion => Some(conclusion),
        }
    }

    /// Something unsupported is the best reason to give for any answer short of a finding.
    fn with_unsupported(&self, conclusion: Conclusion) -> Conclusion {
        match (conclusion, self.coverage.unsupported.first_key_value()) {
            (Conclusion::Complete | Conclusion::Incomplete(_), Some((what, position))) => {
                Conclusion::Incomplete(Gap::Unsupported(what.clone(), position.clone()))
            }
            (conclusion, _) => conclusion,
        }
    }

    /// Repeats a pass until it ends with every guess intact, or with a confirmed finding.
    fn repeat(
        &mut self,
        mut pass: impl FnMut(&mut Self) -> Result<(), Interruption>,
    ) -> Conclusion {
        loop {
            self.automaton.begin_pass();
            self.passes += 1;
            self.coverage = Coverage::default();
            match self.examine_start().and_then(|()| pass(self)) {
                Ok(()) if self.automaton.is_up_to_date() => return Conclusion::Complete,
                Ok(()) | Err(Interruption::Relearn) => {}
                Err(Interruption::Incomplete(gap)) => return Conclusion::Incomplete(gap),
                Err(Interruption::Found(finding)) => match self.confirm(*finding) {
                    Some(conclusion) => return conclusion,
                    None => continue,
                },
            }
            if let Err(Interruption::Incomplete(gap)) = self.automaton.spend(0) {
                return Conclusion::Incomplete(gap);
            }
        }
    }

    /// A pass that has refuted a guess goes on for as long again, since it is likely to refute
    /// more. That keeps the total cost of restarting near the cost of the last pass.
    fn pass(&mut self, last_step: u64) -> Result<(), Interruption> {
        let mut exhaustive = Exhaustive::new(self)?;
        let mut bounded = None;
        let (mut taken, mut restart_at) = (0, u64::MAX);
        while taken < restart_at {
            let is_over = exhaustive.advance(self, SLICE);
            self.coverage.states = exhaustive.states();
            if is_over? {
                return Ok(());
            }
            (taken, self.steps) = (taken + SLICE, self.steps + SLICE);
            if taken >= BOUNDED_FROM && taken % (BOUNDED_SHARE * SLICE) == 0 {
                self.advance_bounded(&mut bounded)?;
            }
            self.automaton.search_bytes =
                exhaustive.bytes() + bounded.as_ref().map_or(0, Bounded::bytes);
            self.automaton.spend(SLICE)?;
            if self.work() >= last_step {
                return Err(Exhausted::Time.into());
            }
            if taken >= WALKS_FROM && taken.is_power_of_two() {
                self.wander(taken / WALK_SHARE)?;
            }
            if !self.automaton.is_up_to_date() {
                restart_at = restart_at.min(2 * taken);
            }
        }
        Err(Interruption::Relearn)
    }

    fn advance_bounded(&mut self, bounded: &mut Option<Bounded>) -> Result<(), Interruption> {
        let search = match bounded {
            Some(search) => search,
            None => {
                bounded.insert(Bounded::new(self, self.safe_preemptions.map_or(0, |it| it + 1))?)
            }
        };
        if search.advance(self, SLICE)? && search.was_limited && self.automaton.is_up_to_date() {
            self.safe_preemptions = Some(search.preemptions);
            *bounded = None;
        }
        Ok(())
    }

    /// In steps of the search, each of which takes about as long as this many instructions.
    fn work(&self) -> u64 {
        const INSTRUCTIONS_A_STEP: u64 = 16;
        self.steps + self.automaton.instructions / INSTRUCTIONS_A_STEP
    }

    fn first_world(&mut self) -> World {
        World::new(&mut self.automaton, &self.first_memory)
    }

    /// A crash may come before the first instruction.
    fn examine_start(&mut self) -> Result<(), Interruption> {
        match self.examine_crashes(0)? {
            Some(suspect) => Err(self.found(suspect, std::iter::empty())),
            None => Ok(()),
        }
    }

    /// Whether taking the transition is, or allows, something wrong.
    #[inline]
    fn examine(&mut self, id: TransitionId) -> Result<Option<Suspect>, Interruption> {
        let transition = self.automaton.transition(id);
        match (&transition.end, &transition.stopped_at) {
            (End::Fault(_), _) => return Ok(Some(Suspect::Fault)),
            (End::Unsupported(what), Some(position)) => {
                self.coverage.unsupported.entry(what.clone()).or_insert(Position::clone(position));
            }
            _ => {}
        }
        transition.persistence.map_or(Ok(None), |name| self.examine_crashes(name))
    }

    fn examine_crashes(&mut self, persistence: u64) -> Result<Option<Suspect>, Interruption> {
        let Some(recovery) = &mut self.recovery else { return Ok(None) };
        let crash = recovery.examine(persistence, &self.automaton.process)?;
        Ok(crash.map(|crash| Suspect::Crash(Box::new(crash))))
    }
}
