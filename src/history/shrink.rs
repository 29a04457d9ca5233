//! From the operations that the search stumbled over to a few that a person can follow.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::links::Links;
use super::proof::{Ground, Precedence, Prover};
use super::record::{History, NOBODY, OperationId};
use super::search::{Decision, decide};
use crate::budget::Budget;

/// How many operations the trial excerpts of one shrinking may have in all.
const EFFORT: usize = 20_000_000;
/// No shorter conflict is worth looking for.
const SHORT: usize = 4;

/// Why a history is invalid.
pub(crate) struct Refutation {
    /// An invalid part of it. Unless a limit was reached, none of these operations can be left out.
    pub excerpt: History,
    /// Among the excerpt's operations. It is empty if they are too many, or a limit was reached.
    pub cycle: Vec<Rc<Precedence>>,
}

impl Refutation {
    pub(super) fn of(links: &Links, conflict: Vec<OperationId>, budget: &Budget) -> Self {
        let shrinker = Shrinker { links, budget };
        let mut ids = shrinker.minimal(shrinker.with_sources(conflict));
        while let Some(fewer) = shrinker.shorter_nearby(&ids) {
            ids = fewer;
        }
        let excerpt = links.history.excerpt(&ids);
        let cycle = (ids.len() <= Prover::MAX_OPERATIONS)
            .then(|| Prover::new(&excerpt, links.model, u32::MAX).some_cycle(budget));
        Refutation { excerpt, cycle: cycle.flatten().unwrap_or_default() }
    }
}

struct Shrinker<'a> {
    links: &'a Links<'a>,
    budget: &'a Budget,
}

impl Shrinker<'_> {
    /// In ascending order.
    fn with_sources(&self, mut pending: Vec<OperationId>) -> Vec<OperationId> {
        let mut all = FxHashSet::default();
        while let Some(id) = pending.pop() {
            if all.insert(id) {
                pending.extend(self.links.history[id].writer());
            }
        }
        let mut ids = Vec::from_iter(all);
        ids.sort_unstable();
        ids
    }

    fn is_invalid(&self, ids: &[OperationId]) -> bool {
        let excerpt = self.links.history.excerpt(ids);
        let decision = decide(&Links::of(&excerpt, self.links.model), self.budget);
        matches!(decision, Ok(Decision::Conflict(_)))
    }

    /// Leaves out ever shorter runs of operations, for as long as the rest is invalid.
    fn minimal(&self, mut ids: Vec<OperationId>) -> Vec<OperationId> {
        debug_assert!(self.is_invalid(&ids) || self.budget.spend(0, 0).is_err());
        let (mut run, mut effort) = (ids.len(), 0);
        while run > 1 {
            run = run.div_ceil(2);
            let mut start = 0;
            while start < ids.len() && effort < EFFORT && self.budget.spend(0, 0).is_ok() {
                let rest = [&ids[..start], ids.get(start + run..).unwrap_or_default()].concat();
                let rest = self.links.history.meaningful(&rest);
                effort += rest.len();
                if self.is_invalid(&rest) {
                    start = rest.partition_point(|&id| id < ids[start]);
                    ids = rest;
                } else {
                    start += run;
                }
            }
        }
        ids
    }

    /// A wrong value usually makes many cycles, and the search met just one of them.
    fn shorter_nearby(&self, ids: &[OperationId]) -> Option<Vec<OperationId>> {
        if ids.len() <= SHORT || ids.len() >= Prover::MAX_OPERATIONS {
            return None;
        }
        let nearby = self.nearby(ids);
        let excerpt = self.links.history.excerpt(&nearby);
        // A cost counts an operation once for each use.
        let bound = 2 * ids.len() as u32;
        let cycle = Prover::new(&excerpt, self.links.model, bound).forced_cycle(self.budget)?;
        let used = Precedence::all(&cycle).into_iter().flat_map(|step| {
            let last = if let Ground::Final(id) = step.ground { id } else { step.second };
            [step.first, step.second, last].map(|id| nearby[id as usize])
        });
        let used = self.with_sources(used.collect());
        let shorter = self.is_invalid(&used).then(|| self.minimal(used))?;
        (shorter.len() < ids.len()).then_some(shorter)
    }

    /// The operations nearest to `ids`, by program order and reads-from.
    fn nearby(&self, ids: &[OperationId]) -> Vec<OperationId> {
        let history = self.links.history;
        let (mut found, mut queue) = (FxHashSet::default(), VecDeque::from(ids.to_vec()));
        while let Some(id) = queue.pop_front().filter(|_| found.len() < Prover::MAX_OPERATIONS) {
            if found.insert(id) && history[id].thread != NOBODY {
                let thread = &history.threads[history[id].thread as usize].1;
                let beside =
                    [id.wrapping_sub(1), id + 1].into_iter().filter(|it| thread.contains(it));
                queue.extend(history[id].writer().into_iter().chain(beside));
                queue.extend(self.links.readers(id));
            }
        }
        let mut found = Vec::from_iter(found);
        found.sort_unstable();
        history.meaningful(&found)
    }
}
