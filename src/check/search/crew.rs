//! The workers that join a long pass. Each runs the exhaustive search from the first state, in an
//! order of its own, and skips whatever any worker has finished.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, Scope, ScopedJoinHandle};

use super::common::Common;
use super::coverage::Coverage;
use super::exhaustive::Exhaustive;
use super::worker::Worker;
use super::{Interruption, SLICE};

/// Beyond this many, they mostly wait for each other's turns.
const MOST_HELPERS: usize = 31;

#[derive(Debug, Default)]
pub(super) struct Signals {
    is_over: AtomicBool,
    /// What the helpers' searches hold.
    bytes: AtomicUsize,
}

/// Ends the pass for every worker, on a panic too.
struct Ending<'a>(&'a Signals);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Relaxed);
    }
}

pub(super) struct Crew<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    common: &'env Common,
    ending: Ending<'env>,
    helpers: Vec<ScopedJoinHandle<'scope, (Result<(), Interruption>, Coverage)>>,
}

impl<'scope, 'env> Crew<'scope, 'env> {
    pub fn new(
        scope: &'scope Scope<'scope, 'env>,
        common: &'env Common,
        signals: &'env Signals,
    ) -> Self {
        Crew { scope, common, ending: Ending(signals), helpers: Vec::new() }
    }

    /// A thread that cannot be started only costs speed.
    pub fn start(&mut self, helpers: usize) {
        let (common, signals) = (self.common, self.ending.0);
        for seed in 0..helpers.min(MOST_HELPERS) as u64 {
            let work = move || {
                let mut coverage = Coverage::default();
                let worker =
                    Worker { automaton: common.lease(), coverage: &mut coverage, recovery: None };
                (help(worker, seed, signals), coverage)
            };
            self.helpers.extend(thread::Builder::new().spawn_scoped(self.scope, work));
        }
    }

    /// Whether a helper has searched everything, or been interrupted.
    pub fn has_ended(&self) -> bool {
        self.ending.0.is_over.load(Relaxed)
    }

    pub fn bytes(&self) -> usize {
        self.ending.0.bytes.load(Relaxed)
    }

    /// Stops the helpers, and gives the weightiest of their interruptions and the lead's. The lead
    /// must have given up its lease.
    pub fn dismiss(
        self,
        lead: Result<(), Interruption>,
        coverage: &mut Coverage,
    ) -> Result<(), Interruption> {
        drop(self.ending);
        let helpers = self.helpers.into_iter().map(|helper| {
            let (outcome, seen) = helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it));
            coverage.absorb(seen);
            outcome
        });
        let weight = |interruption: &Interruption| match interruption {
            Interruption::Relearn => 0,
            Interruption::Incomplete(_) => 1,
            Interruption::Found(_) => 2,
        };
        helpers.chain([lead]).filter_map(Result::err).max_by_key(weight).map_or(Ok(()), Err)
    }
}

fn help(mut worker: Worker, seed: u64, signals: &Signals) -> Result<(), Interruption> {
    let _ending = Ending(signals);
    let mut search = Exhaustive::new(&mut worker, Some(seed))?;
    let mut bytes = 0;
    while !signals.is_over.load(Relaxed) && !search.advance(&mut worker, SLICE)? {
        worker.automaton.budget.spend(SLICE, 0)?;
        signals.bytes.fetch_add(search.bytes().saturating_sub(bytes), Relaxed);
        bytes = bytes.max(search.bytes());
    }
    search.abandon(&mut worker);
    Ok(())
}
