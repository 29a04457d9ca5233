//! Why an outcome is allowed or forbidden, and what to change: witnesses, races and fences.

mod audit;
mod executions;
mod names;
mod order;
mod run;
pub(crate) mod witness;

pub(crate) use audit::{Audit, Auditor};
pub(crate) use order::Link;
pub(crate) use run::{Move, Run};
