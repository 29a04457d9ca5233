//! Ways to choose which executions to try. A pass shares its time among them.

mod bounded;
mod exhaustive;
mod scouts;
mod triangles;
mod walks;
mod worker;

pub(super) use bounded::Bounded;
pub(super) use exhaustive::Exhaustive;
pub(super) use scouts::Scouts;
pub(super) use triangles::{FoundTriangle, TriangleHarvest, TriangleSearch};
pub(super) use walks::RandomWalks;
pub(super) use worker::{CrashExaminer, SearchWorker};

use super::graph::Interruption;
use crate::budget::Holding;

/// The steps between two looks at the budget and at what has been learned.
pub(super) const SLICE: u64 = 1024;
/// A slice of long steps ends sooner, and so does a random walk.
const INSTRUCTIONS_A_SLICE: u64 = 400_000;

/// A strategy lasts for one pass, and keeps its own [`super::graph::World`].
pub(super) trait Strategy {
    /// Goes on for about a [`SLICE`] of steps. Returns whether it has tried all that it means to. It
    /// must [examine](SearchWorker::examine) each step that it takes, and pass on any interruption.
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption>;

    fn holding(&self) -> Holding;
}
