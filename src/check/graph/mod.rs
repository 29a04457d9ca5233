//! The states of a process and the steps between them, found as a strategy asks for them.

mod agents;
mod arrival;
mod automaton;
mod claims;
mod clues;
mod coverage;
mod filing;
mod finished;
mod forks;
mod grow;
mod interruption;
mod kept;
mod lease;
mod memo;
mod models;
mod open;
mod races;
mod sleepers;
mod twins;
mod visited;
mod world;

pub(super) use agents::Agents;
pub(super) use automaton::ProcessAutomaton;
pub(super) use clues::{Guide, LONGEST_WALK};
pub(super) use coverage::Coverage;
pub(super) use interruption::{Gap, Interruption};
pub(super) use lease::{Lease, SharedGraph, Workbench};
pub(super) use memo::{Life, NodeRef, StepChoice, StepEnding, StepTransition, TransitionId};
pub(super) use open::OpenStates;
pub(super) use sleepers::Sleepers;
pub(super) use visited::VisitedStates;
pub(super) use world::{World, WorldMark};
