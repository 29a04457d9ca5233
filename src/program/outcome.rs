//! What an engine found: the states, their counts, and whether the search was complete.

use super::{Fault, States};
use crate::budget::Exhausted;
use crate::execution::Proc;
use crate::litmus::Quantifier;

/// Why a search may have missed states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Cutoff {
    #[error(transparent)]
    Budget(#[from] Exhausted),
    #[error("P{proc} {fault}")]
    Fault { proc: Proc, instruction: usize, fault: Fault },
    #[error("the write buffer of P{0} grows without end")]
    Buffer(Proc),
    #[error("P{0} computes on and on without touching shared memory")]
    Computation(Proc),
    #[error("a loop keeps reaching new states, so a value may grow without end")]
    Growth,
    #[error("an execution has more than {0} events")]
    Events(usize),
    #[error("a loop can go round more than the {0} extra times that it was unrolled")]
    Unrolled(usize),
    #[error("AMD lets a WC load of P{proc} pass an earlier load, which is not modelled")]
    PassingLoad { proc: Proc, instruction: usize },
}

/// What `Witnesses` and `Observation` count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Counted {
    Executions,
    States,
}

/// A thread that can run for ever, though every thread gets its turns and every buffer drains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Spin {
    pub proc: Proc,
    /// An instruction in its loop.
    pub instruction: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Outcomes {
    /// The printed slots of each state, sorted.
    pub states: States,
    /// How many satisfy the proposition.
    pub satisfying: u64,
    pub failing: u64,
    pub counted: Counted,
    /// If present, every state here is real but there may be more.
    pub cutoff: Option<Cutoff>,
    pub spins: Vec<Spin>,
    /// The flags that a cat model raised.
    pub flags: Vec<String>,
    /// False if no vendor's rules can give other states than those of Ex86.
    pub may_depend_on_vendor: bool,
}

/// How often the proposition of a test's condition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Observation {
    /// In no state.
    Never,
    /// In some states, and not in others.
    Sometimes,
    /// In every state.
    Always,
    /// The search was cut short before it could tell.
    Unknown,
}

impl Outcomes {
    pub fn observation(&self) -> Observation {
        match (self.satisfying, self.failing, self.cutoff) {
            (1.., 1.., _) => Observation::Sometimes,
            (_, _, Some(_)) => Observation::Unknown,
            (0, _, None) => Observation::Never,
            (_, 0, None) => Observation::Always,
        }
    }

    /// Whether the condition is sure to be false, which one state can show.
    pub fn refutes(&self, quantifier: Quantifier) -> bool {
        match quantifier {
            Quantifier::Exists => self.satisfying == 0 && self.cutoff.is_none(),
            Quantifier::NotExists => self.satisfying > 0,
            Quantifier::Forall => self.failing > 0,
        }
    }

    /// Whether the condition holds, unless the search was cut short.
    pub fn holds(&self, quantifier: Quantifier) -> Option<bool> {
        self.cutoff.is_none().then(|| !self.refutes(quantifier))
    }
}
