//! The axiomatic models: executions as graphs of events.

mod crash;
mod enumerate;
mod order;
mod partial;
mod share;
mod valid;

pub(crate) use valid::{count_finite, each_execution, outcomes};
