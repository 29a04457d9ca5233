//! What the search has learned about how the threads share memory. Every fact starts out as the
//! boldest guess, and is withdrawn when an execution contradicts it.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::layout::{Arena, Block, ThreadId, WORD};

/// An instruction that races on this many words is taken to race on all.
const WIDELY_RACY: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sharing {
    /// Every access that is not trusted counts as racing, as it does in the plain search.
    pub everything_races: bool,
    /// For each instruction, the words on which it races.
    races: FxHashMap<u64, BTreeSet<u64>>,
    /// The threads whose non-temporal stores race, so that their buffers are seen not to be FIFO.
    out_of_order: BTreeSet<ThreadId>,
    /// The words of stacks that other threads reach.
    escaped: FxHashSet<u64>,
    /// The words outside the heap that are written once there are threads.
    variable: FxHashSet<u64>,
    /// For each thread after the first, its parent and which child of that parent it is.
    lineage: Vec<(ThreadId, u32)>,
    /// The words whose reads have been taken to be constant, each with the first step to do so.
    #[serde(skip)]
    relied_on: FxHashMap<u64, u64>,
    /// The number of the current step.
    #[serde(skip)]
    step: u64,
    /// A withdrawn guess had been relied on before the current step.
    #[serde(skip)]
    outdates_earlier_steps: bool,
    /// For each stack's block, where its private part ends.
    #[serde(skip)]
    stack_tops: FxHashMap<u64, u64>,
}

impl Sharing {
    #[inline]
    pub(super) fn races(&self, instruction: u64, word: u64, trusted: bool) -> bool {
        let racy = |words: &BTreeSet<u64>| words.len() >= WIDELY_RACY || words.contains(&word);
        (self.everything_races && !trusted) || self.races.get(&instruction).is_some_and(racy)
    }

    pub fn add_race(&mut self, instruction: u64, word: u64) {
        self.races.entry(instruction).or_default().insert(word);
    }

    pub fn is_out_of_order(&self, thread: ThreadId) -> bool {
        self.out_of_order.contains(&thread)
    }

    pub fn add_out_of_order(&mut self, thread: ThreadId) {
        self.out_of_order.insert(thread);
    }

    #[inline]
    pub(super) fn has_escaped(&self, word: u64) -> bool {
        self.escaped.contains(&word)
    }

    pub(super) fn escape(&mut self, word: u64) {
        self.escaped.extend(with_neighbours(&self.escaped, word));
        self.outdates_earlier_steps = true;
    }

    pub(super) fn add_stack(&mut self, base: u64, top: u64) {
        let known = self.stack_tops.entry(base).or_default();
        *known = top.max(*known);
    }

    /// Whether the word lies in the private part of a stack other than the main one.
    pub(super) fn is_on_a_stack(&self, word: u64, block: Block) -> bool {
        block.arena == Arena::Stacks && self.stack_tops.get(&block.base) > Some(&word)
    }

    /// Whether a read may take the word's first value. That is then relied on.
    pub(super) fn rely_on_constant(&mut self, word: u64) -> bool {
        let constant = !self.everything_races && !self.variable.contains(&word);
        if constant {
            self.relied_on.entry(word).or_insert(self.step);
        }
        constant
    }

    /// Notes a write. Returns false if the word had been relied on to be constant.
    pub(super) fn allow_write(&mut self, word: u64) -> bool {
        if self.variable.contains(&word) {
            return true;
        }
        if self.relied_on.contains_key(&word) {
            let words = with_neighbours(&self.variable, word);
            let is_earlier = |word| self.relied_on.get(word).is_some_and(|&step| step < self.step);
            self.outdates_earlier_steps |= words.iter().any(is_earlier);
            self.variable.extend(words);
            return false;
        }
        self.variable.insert(word)
    }

    pub(super) fn begin_step(&mut self) {
        (self.step, self.outdates_earlier_steps) = (self.step + 1, false);
    }

    pub(super) fn outdates_earlier_steps(&self) -> bool {
        self.outdates_earlier_steps
    }

    /// To be called when every step that was computed so far has been thrown away.
    pub fn forget_reliance(&mut self) {
        self.relied_on.clear();
    }

    /// The number of a thread, which is the same in every execution. `None` if there are too many.
    pub(super) fn child(&mut self, parent: ThreadId, index: u32) -> Option<ThreadId> {
        let known = self.lineage.iter().position(|&child| child == (parent, index));
        let id = ThreadId::try_from(known.unwrap_or(self.lineage.len()) + 1).ok()?;
        if known.is_none() {
            self.lineage.push((parent, index));
        }
        Some(id)
    }
}

/// Each lesson restarts the search. A word that extends a long run suggests an array, so the run
/// is doubled, and an array costs a number of restarts logarithmic in its length.
fn with_neighbours(known: &FxHashSet<u64>, word: u64) -> Vec<u64> {
    const LONG_RUN: u64 = 8;
    for step in [WORD, WORD.wrapping_neg()] {
        let along = |count: u64| word.wrapping_add(count.wrapping_mul(step));
        let run = (1..).take_while(|count: &u64| known.contains(&along(count.wrapping_neg())));
        let run = run.count() as u64;
        if run >= LONG_RUN {
            return (0..run).map(along).filter(|word| !known.contains(word)).collect();
        }
    }
    vec![word]
}
