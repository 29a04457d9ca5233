//! A model, as the enumerator sees it.

use crate::budget::{Budget, Exhausted};
use crate::cat::{Evaluator, Facts, Failure};
use crate::execution::Relation;

pub(crate) trait Judge {
    /// If not, candidates have no `co`, and only their final writes are chosen.
    fn uses_coherence(&self) -> bool {
        true
    }

    /// Whether `prepare` and `may_allow` pass for every start of an execution that it allows.
    fn is_closed_under_prefixes(&self) -> bool {
        true
    }

    /// Whether it still allows an execution after events have been taken out of it.
    fn is_closed_under_removal(&self) -> bool {
        false
    }

    /// Starts on the candidates with these events. False if it rejects them all.
    fn prepare(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<bool, Exhausted>;

    /// False only if it rejects every completion of this partial candidate.
    fn may_allow(&mut self, facts: &dyn Facts) -> bool;

    /// How many executions it makes of a complete candidate.
    fn executions(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure>;

    /// The flags that the last complete candidate raised, unless it failed an assertion.
    fn flags(&self) -> Result<Vec<&str>, Failure> {
        Ok(Vec::new())
    }
}

impl Judge for Evaluator<'_> {
    fn uses_coherence(&self) -> bool {
        self.model.uses_coherence
    }

    fn is_closed_under_prefixes(&self) -> bool {
        self.model.is_closed_under_prefixes()
    }

    fn is_closed_under_removal(&self) -> bool {
        self.model.is_closed_under_removal()
    }

    fn prepare(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<bool, Exhausted> {
        budget.spend(0, self.relations() * Relation::bytes(facts.events()))?;
        Ok(self.check_events(facts))
    }

    fn may_allow(&mut self, facts: &dyn Facts) -> bool {
        self.check_partial(facts)
    }

    fn executions(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure> {
        self.check_complete(facts, budget)
    }

    fn flags(&self) -> Result<Vec<&str>, Failure> {
        self.check_assertions().map(|()| self.raised())
    }
}

/// Judges unfinished paths in place of a model that cannot be trusted with them.
pub(super) struct Anything;

impl Judge for Anything {
    fn uses_coherence(&self) -> bool {
        false
    }

    fn prepare(&mut self, _: &dyn Facts, _: &Budget) -> Result<bool, Exhausted> {
        Ok(true)
    }

    fn may_allow(&mut self, _: &dyn Facts) -> bool {
        true
    }

    fn executions(&mut self, _: &dyn Facts, _: &Budget) -> Result<u64, Failure> {
        Ok(1)
    }
}
