//! The axiomatic models: executions as graphs of events.

pub(crate) mod candidates;
mod crash;
mod enumerate;
mod observed;
mod older;
mod order;
mod partial;
mod share;
#[cfg(test)]
mod tests;
mod valid;

pub(crate) use older::{Older, OlderJudge};
pub(crate) use valid::{
    count_finite, each_execution, each_execution_within, filtered_outcomes, outcomes,
};
