//! The workers that join a long pass. Each runs the exhaustive search from the first state, in an
//! order of its own, and skips whatever any worker has finished.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, Scope, ScopedJoinHandle};

use super::pass::Help;
use crate::check::graph::{Coverage, Interruption, SharedGraph, Workbench};
use crate::check::strategy::{CrashExaminer, Exhaustive, SLICE, SearchWorker, Strategy};

/// Beyond this many, they mostly wait for each other's turns.
const MOST_HELPERS: usize = 31;

/// A helper with more open states than this, and no share of its own, is on one long path. Every worker
/// would have to search all of that, so it leaves.
const MOST_OPEN: usize = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct CrewSignals {
    /// A helper has searched everything, or has been interrupted or sent away with work owing.
    has_ended: AtomicBool,
    must_leave: AtomicBool,
    /// What the helpers' searches hold.
    bytes: AtomicUsize,
}

pub(super) type Examiners<'a> = std::slice::IterMut<'a, Box<dyn CrashExaminer>>;

pub(super) struct Crew<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    graph: &'env SharedGraph,
    signals: &'env CrewSignals,
    examiners: Examiners<'env>,
    helpers: Vec<ScopedJoinHandle<'scope, (Result<(), Interruption>, Coverage)>>,
}

/// If the lead panics, the scope still waits for the helpers.
impl Drop for Crew<'_, '_> {
    fn drop(&mut self) {
        self.send_away();
    }
}

impl<'scope, 'env> Crew<'scope, 'env> {
    pub fn new(
        scope: &'scope Scope<'scope, 'env>,
        graph: &'env SharedGraph,
        signals: &'env CrewSignals,
        examiners: Examiners<'env>,
    ) -> Self {
        Crew { scope, graph, signals, examiners, helpers: Vec::new() }
    }

    /// A thread that cannot be started only costs speed.
    pub fn start(&mut self, Help { workers, large_cycle, .. }: Help) {
        let (graph, signals) = (self.graph, self.signals);
        for seed in 0..workers.min(MOST_HELPERS) as u64 {
            let recovery = self.examiners.next().map(Box::as_mut);
            let work = move || {
                let (mut coverage, mut bench) = (Coverage::default(), Workbench::default());
                let worker = SearchWorker {
                    automaton: graph.lease(&mut bench),
                    coverage: &mut coverage,
                    recovery,
                };
                let outcome = help(worker, (seed, large_cycle), signals);
                signals.has_ended.fetch_or(!matches!(outcome, Ok(false)), Relaxed);
                (outcome.map(drop), coverage)
            };
            self.helpers.extend(thread::Builder::new().spawn_scoped(self.scope, work));
        }
    }

    pub fn has_ended(&self) -> bool {
        self.signals.has_ended.load(Relaxed)
    }

    pub fn is_at_work(&self) -> bool {
        self.helpers.iter().any(|helper| !helper.is_finished())
    }

    pub fn bytes(&self) -> usize {
        self.signals.bytes.load(Relaxed)
    }

    /// The lead goes on alone.
    pub fn send_away(&self) {
        self.signals.must_leave.store(true, Relaxed);
    }

    /// Stops the helpers, and gives the weightiest of their interruptions and the lead's. The lead
    /// must have given up its lease.
    pub fn dismiss(
        mut self,
        lead: Result<(), Interruption>,
        coverage: &mut Coverage,
    ) -> Result<(), Interruption> {
        self.send_away();
        let helpers = self.helpers.drain(..).map(|helper| {
            let (outcome, seen) = helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it));
            coverage.absorb(seen);
            outcome
        });
        let weight = |interruption: &Interruption| match interruption {
            Interruption::Relearn => 0,
            Interruption::Incomplete(_) => 1,
            Interruption::Found(_) => 2,
            Interruption::Sampled(_) => 3,
        };
        helpers.chain([lead]).filter_map(Result::err).max_by_key(weight).map_or(Ok(()), Err)
    }
}

/// Returns whether everything has been searched. Leaving sooner loses nothing until states have been
/// promised, since no other worker relies on one that this has only begun.
fn help(
    mut worker: SearchWorker,
    (seed, large_cycle): (u64, u32),
    signals: &CrewSignals,
) -> Result<bool, Interruption> {
    let mut search = Exhaustive::new(&mut worker, Some(seed))?;
    search.large_cycle = large_cycle;
    let (mut outcome, mut bytes) = (Ok(false), 0);
    while matches!(outcome, Ok(false))
        && (search.open_states() <= MOST_OPEN || search.owes_states())
        && !signals.must_leave.load(Relaxed)
    {
        outcome = search.advance(&mut worker);
        worker.automaton.budget.report(SLICE);
        let held = search.holding().bytes + search.holding().growth;
        signals.bytes.fetch_add(held.saturating_sub(bytes), Relaxed);
        bytes = bytes.max(held);
    }
    signals.bytes.fetch_sub(bytes, Relaxed);
    let owes_states = search.owes_states();
    search.abandon(&mut worker);
    match outcome {
        Ok(_) if owes_states => Err(Interruption::Relearn),
        outcome => outcome.map(|is_done| is_done && !worker.automaton.has_promises),
    }
}
