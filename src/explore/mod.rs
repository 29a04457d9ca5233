//! The abstract machine running a litmus test, and the search of all its states.

mod cycles;
mod machine;
mod reduce;
mod search;
mod trail;
mod visited;

pub(crate) use machine::{Grain, Label, Machine, State, Transition};
pub(crate) use search::{Explored, explore, shortest_run};
pub(crate) use trail::Trail;
pub(crate) use visited::Visited;
