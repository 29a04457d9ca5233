//! What an engine found: the states, their counts, and whether the search was complete.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::{Fault, Question};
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

/// Distinct states of one width, stored end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct States {
    width: usize,
    count: usize,
    numbers: Vec<i128>,
}

impl States {
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn get(&self, index: usize) -> &[i128] {
        &self.numbers[index * self.width..][..self.width]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[i128]> {
        (0..self.count).map(|index| self.get(index))
    }

    /// For states that are sorted, as those of [`Outcomes`] are.
    pub fn contains(&self, state: &[i128]) -> bool {
        let (mut low, mut high) = (0, self.count);
        while low < high {
            let middle = low.midpoint(high);
            match self.get(middle).cmp(state) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return true,
                Ordering::Greater => high = middle,
            }
        }
        false
    }

    fn push(&mut self, state: &[i128]) {
        self.numbers.extend_from_slice(state);
        self.count += 1;
    }
}

/// Collects states as an engine finds them.
#[derive(Clone)]
pub(crate) struct Tally<'a> {
    question: &'a Question,
    states: States,
    counts: Vec<u64>,
    index: HashTable<u32>,
}

impl<'a> Tally<'a> {
    pub fn new(question: &'a Question) -> Self {
        let states = States { width: question.printed_slots(), ..States::default() };
        Tally { question, states, counts: Vec::new(), index: HashTable::new() }
    }

    /// Counts a state from [`Question::observe`], unless the filter discards it.
    pub fn add(&mut self, state: &[i128], count: u64) {
        if self.question.passes_filter(state) {
            self.add_printed(&state[..self.states.width], count);
        }
    }

    fn add_printed(&mut self, state: &[i128], count: u64) {
        let Tally { states, counts, index, .. } = self;
        let hash = FxBuildHasher.hash_one(state);
        if let Some(&at) = index.find(hash, |&at| states.get(at as usize) == state) {
            counts[at as usize] += count;
            return;
        }
        let rehash = |&at: &u32| FxBuildHasher.hash_one(states.get(at as usize));
        index.insert_unique(hash, states.len() as u32, rehash);
        states.push(state);
        counts.push(count);
    }

    pub fn absorb(&mut self, other: &Tally) {
        for (state, &count) in other.states.iter().zip(&other.counts) {
            self.add_printed(state, count);
        }
    }

    /// Roughly the memory held, and that sorting will take.
    pub fn bytes(&self) -> usize {
        2 * size_of_val(&self.states.numbers[..]) + 24 * self.counts.len()
    }

    pub fn finish(self, counted: Counted, cutoff: Option<Cutoff>) -> Outcomes {
        let mut order: Vec<_> = (0..self.states.len()).collect();
        order.sort_by_key(|&at| self.states.get(at));
        let numbers = Vec::with_capacity(self.states.numbers.len());
        let mut states = States { width: self.states.width, count: 0, numbers };
        let (mut satisfying, mut failing) = (0, 0);
        for at in order {
            let state = self.states.get(at);
            let count = if counted == Counted::Executions { self.counts[at] } else { 1 };
            *if self.question.satisfied_by(state) { &mut satisfying } else { &mut failing } +=
                count;
            states.push(state);
        }
        Outcomes { states, satisfying, failing, counted, cutoff, spins: vec![], flags: vec![] }
    }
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
