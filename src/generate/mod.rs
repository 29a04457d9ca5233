//! Writing litmus tests: from cycles of edges, as diy does, and at random.

mod builder;
mod conf;
mod cycle;
mod distinguish;
mod edge;
mod enumerate;
mod list;
mod mark;
mod mixed;
mod name;
pub(crate) mod parse;
mod random;
mod realise;
mod recorded;
#[cfg(test)]
mod tests;

pub(crate) use conf::{DiyConf, MAX_SIZE, MAX_THREADS};
pub(crate) use distinguish::{Distinction, Failure};
pub(crate) use enumerate::{Adjacency, Family};
pub(crate) use list::EdgeList;
pub(crate) use name::UniqueNames;
pub(crate) use recorded::test_of_history;

/// The longest cycle that we read.
const MAX_EDGES: usize = 256;
