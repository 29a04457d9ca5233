//! Recorded histories, as TSOtool and Axe check them: could these loads have seen these values?

mod agenda;
mod lessons;
mod line;
mod links;
mod progress;
mod proof;
mod read;
mod record;
mod replay;
mod search;
mod shrink;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use line::Stated;
pub(crate) use links::Consistency;
pub(crate) use proof::{Ground, Precedence};
pub(crate) use read::{Histories, Recorded};
pub(crate) use record::{Deed, History, HistoryEntry, OperationId};
pub(crate) use shrink::Refutation;

use crate::budget::{Budget, Exhausted};
use links::Links;
use search::Decision;

pub(crate) const MAX_OPERATIONS: usize = 50_000_000;
pub(crate) const MAX_FILE_BYTES: u64 = 2 << 30;

pub(crate) enum Validity {
    /// With a memory order, which the machine has replayed.
    Valid(Vec<OperationId>),
    Invalid(Refutation),
    Unknown(Undecided),
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Undecided {
    #[error(transparent)]
    Budget(#[from] Exhausted),
    #[error("the machine cannot replay the order that the search found, which is a bug in tso")]
    NotReplayed,
}

impl History {
    /// A memory order that gives it, if there is one.
    pub fn order(
        &self,
        model: Consistency,
        budget: &Budget,
    ) -> Result<Option<Vec<OperationId>>, Exhausted> {
        Ok(match search::decide(&Links::of(self, model), budget)? {
            Decision::Order(order) => Some(order),
            Decision::Conflict(_) => None,
        })
    }

    pub fn check(&self, model: Consistency, budget: &Budget) -> Validity {
        let links = Links::of(self, model);
        match search::decide(&links, budget) {
            Ok(Decision::Order(order)) if replay::gives(self, model, &order) => {
                Validity::Valid(order)
            }
            Ok(Decision::Order(_)) => Validity::Unknown(Undecided::NotReplayed),
            Ok(Decision::Conflict(ids)) => Validity::Invalid(Refutation::of(&links, ids, budget)),
            Err(exhausted) => Validity::Unknown(exhausted.into()),
        }
    }
}
