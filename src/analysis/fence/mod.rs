//! The fewest fences and flushes that rule a behaviour out.

mod hitting;
mod insertion;
mod litmus;
mod obstacles;
mod program;
#[cfg(test)]
mod tests;

pub(crate) use insertion::Insertion;
pub(crate) use litmus::{Goal, Repair, repair, repaired};
pub(crate) use program::{LineRepair, ProgramRepair, repair_program};
