//! Exploring every execution of a process.
//!
//! The search runs in passes. Each pass starts from guesses about the program: which accesses race,
//! which values are dead, what each thread may still touch. It checks every guess against every
//! step that it takes, and only a pass that refutes none may say `ok`.

mod automaton;
mod bounded;
mod common;
mod coverage;
mod crashes;
mod crew;
mod dead_cells;
mod emulate;
mod exhaustive;
mod findings;
mod finished;
mod footprint;
mod futures;
mod open;
mod pass;
mod races;
mod reduce;
mod sites;
#[cfg(test)]
mod tests;
mod visited;
mod waits;
mod walks;
mod worker;
mod world;

pub(super) use coverage::Coverage;
pub(super) use crashes::Crash;
pub(super) use findings::{Finding, Kind};
pub(super) use waits::is_idle;

use crate::budget::{Budget, Exhausted};
use crate::process::{Position, Process};
use automaton::Automaton;
use common::Common;
use crashes::Recovery;
use pass::Help;

/// The steps between two looks at the budget and at what has been learned.
const SLICE: u64 = 1024;
/// A slice of long steps ends sooner, and so does a random walk.
const INSTRUCTIONS_A_SLICE: u64 = 400_000;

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

#[derive(Debug)]
pub(super) struct Explorer {
    common: Common,
    recovery: Option<Box<Recovery>>,
    largest_buffer: usize,
    help: Help,
    /// Of the last pass.
    pub coverage: Coverage,
    pub passes: u32,
    /// There is no fault in any schedule with at most this many preemptions.
    pub safe_preemptions: Option<u32>,
    /// Steps taken by the lead worker in all passes.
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
            common: Common::new(Automaton::new(process, reductions, budget.clone())),
            // Recovery runs one memory at a time, so only the lead could examine crashes.
            help: Help::from(if recovery.is_some() { 0 } else { budget.cores() - 1 }),
            recovery,
            largest_buffer,
            coverage: Coverage::default(),
            passes: 0,
            safe_preemptions: None,
            steps: 0,
        }
    }

    fn automaton(&mut self) -> &mut Automaton {
        self.common.automaton()
    }

    /// How many different memories recovery was run on.
    pub fn crash_memories(&self) -> Option<u64> {
        self.recovery.as_ref().map(|recovery| recovery.memories())
    }

    pub fn explore(&mut self) -> Conclusion {
        self.explore_up_to(u64::MAX, self.help)
    }

    /// Gives up after about `steps` steps. It works alone, so that it always gets equally far.
    pub fn explore_within(&mut self, steps: u64) -> Conclusion {
        let most_work = self.common.automaton().work(self.steps) + steps;
        self.explore_up_to(most_work, Help::from(0))
    }

    fn explore_up_to(&mut self, most_work: u64, help: Help) -> Conclusion {
        self.safe_preemptions = None;
        loop {
            let bound = self.automaton().process.buffer_bound;
            let conclusion = self.repeat(|explorer| explorer.pass(most_work, help));
            if !matches!(conclusion, Conclusion::Complete) || !self.coverage.filled_buffer {
                return self.with_unsupported(conclusion);
            }
            if bound >= self.largest_buffer {
                return self.with_unsupported(Conclusion::Incomplete(Gap::BufferBound(bound)));
            }
            self.automaton().process.buffer_bound = (4 * bound).min(self.largest_buffer);
            self.automaton().lessons.outdate_memo = true;
        }
    }

    /// Searches again with every wait's counts kept, in case they matter after all. `None`, and
    /// no change to the coverage, if that is too much work.
    pub fn recount_waits(&mut self) -> Option<Conclusion> {
        let coverage = self.coverage.clone();
        self.automaton().reductions.waits = false;
        self.automaton().lessons.outdate_memo = true;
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
            self.common.begin_pass();
            self.passes += 1;
            self.coverage = Coverage::default();
            match pass(self) {
                Ok(()) if self.automaton().is_up_to_date() => return Conclusion::Complete,
                Ok(()) | Err(Interruption::Relearn) => {}
                Err(Interruption::Incomplete(gap)) => return Conclusion::Incomplete(gap),
                Err(Interruption::Found(finding)) => match self.confirm(*finding) {
                    Some(conclusion) => return conclusion,
                    None => continue,
                },
            }
            if let Err(Interruption::Incomplete(gap)) = self.automaton().spend(0) {
                return Conclusion::Incomplete(gap);
            }
        }
    }
}
