//! Why an outcome is allowed or forbidden, and what to change: witnesses, races and fences.

mod audit;
mod certify;
mod crash;
mod cycle;
mod executions;
mod explain;
pub(crate) mod fence;
mod names;
mod objection;
mod order;
mod outcome;
mod races;
mod reach;
mod run;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod witness;

pub(crate) use audit::{Audit, Auditor};
pub(crate) use certify::{Certification, Doubt};
pub(crate) use crash::Fate;
pub(crate) use cycle::{Cycle, Edge, Principle, Reason};
pub(crate) use executions::each_execution;
pub(crate) use explain::{Example, Explanation, OutcomeVerdict, explain};
pub(crate) use objection::{Objection, Objections};
pub(crate) use order::Link;
pub(crate) use outcome::asking;
pub(crate) use races::{Access, Race, Races, races};
pub(crate) use run::{Move, Run, Step};
