//! Which of the words that a crash can change make any difference to recovery.
//!
//! A word counts once a step has read it. But programs keep scratch fields in persistent memory, which
//! they never flush, and which recovery writes before it reads. So a word that has waited in a persist
//! queue starts as a poison, and counts only once some step has read that. Until then no run has
//! depended on what the crash left there.

use rustc_hash::FxHashSet;

use crate::process::{Piece, bits};

const POISON: u64 = 0xa5c3_96e1_d2b4_879b;

#[derive(Debug, Default)]
pub(in crate::check) struct Survivors {
    pub read: FxHashSet<u64>,
    /// None of these is read. A word leaves only by being so, or remembered steps could read it unseen.
    poisoned: FxHashSet<u64>,
}

impl Survivors {
    pub fn note_inputs(&mut self, words: impl Iterator<Item = u64>) {
        self.read.extend(words.filter(|word| !self.poisoned.contains(word)));
    }

    pub fn poison(&mut self, words: impl Iterator<Item = u64>) {
        self.poisoned.extend(words.filter(|word| !self.read.contains(word)));
    }

    /// What recovery is to start from, in place of this memory.
    pub fn poisoned(&self, mut memory: Vec<(u64, u64)>) -> Vec<(u64, u64)> {
        memory.retain(|(word, _)| !self.poisoned.contains(word));
        memory.extend(self.poisoned.iter().map(|&word| (word, POISON)));
        memory
    }

    /// The words among a step's inputs of which it may have read some byte of the poison.
    pub fn tasted(&self, inputs: &[Piece], value: impl Fn(u64) -> u64) -> Vec<u64> {
        let inputs = if self.poisoned.is_empty() { &[] } else { inputs };
        let is_tasted = |it: &&Piece| {
            self.poisoned.contains(&it.word)
                && (value(it.word) ^ POISON | !bits(it.bytes)).to_le_bytes().contains(&0)
        };
        inputs.iter().filter(is_tasted).map(|it| it.word).collect()
    }

    pub fn note_tasted(&mut self, words: impl IntoIterator<Item = u64>) {
        self.read.extend(words);
        self.poisoned.retain(|word| !self.read.contains(word));
    }

    pub fn bytes(&self) -> usize {
        16 * (self.read.len() + self.poisoned.len())
    }
}
