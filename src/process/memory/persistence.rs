//! PEx86 for programs. Threads read the visible values from ordinary shared memory; beside it we
//! keep what has persisted and what is still queued. A queue advances only when a flush or fence
//! forces it, because a crash is allowed to take any prefix of each queue anyway.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{Inode, KernelWord, MadeFile, MemoryView, Piece, ThreadId, merge};
use crate::execution::Bytes;
use crate::machine::{Entry, PersistQueues, Units};
use crate::process::fingerprint::Fingerprinter;

#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Persistence {
    /// The words of persistent memory that differ from `first`, the memory at the start. Copies share
    /// the stretches in which they agree.
    durable: BTreeMap<u64, Arc<Stretch>>,
    /// Each value with the instruction that stored it.
    pub queues: PersistQueues<u64>,
}

const STRETCH_BYTES: u64 = 1 << 14;

#[derive(Clone, Debug, Default)]
struct Stretch {
    words: BTreeMap<u64, u64>,
    fingerprint: OnceLock<u128>,
}

impl Hash for Stretch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.get_or_init(|| Fingerprinter::of(&self.words)).hash(state);
    }
}

impl Persistence {
    /// Lets everything persist that the entry waits for, and then lets it take effect.
    pub fn take_effect(
        &mut self,
        (thread, entry): (ThreadId, Entry<u64>),
        units: &impl Units,
        first: &dyn MemoryView,
    ) {
        while let Some(unit) = self.queues.awaited_by(thread.into(), entry.op, units)
            && let Some((bytes, _)) = self.queues.persist(unit)
        {
            self.write(bytes, first);
        }
        if let Some(bytes) = self.queues.take_effect(thread.into(), entry, units) {
            self.write(bytes, first);
        }
    }

    /// Everything in the range persists.
    pub fn synchronise(&mut self, addresses: Range<u64>, first: &dyn MemoryView) {
        let inside = |unit: &u64| addresses.contains(unit);
        for unit in self.queues.pending().filter(inside).collect::<Vec<_>>() {
            while let Some((bytes, _)) = self.queues.persist(unit) {
                self.write(bytes, first);
            }
        }
    }

    /// The stores that wait in each queue, each with its instruction.
    pub fn queued(&self) -> Vec<Vec<(Bytes, u64)>> {
        let queue = |unit| self.queues.values(unit).map(|(bytes, &tag)| (bytes, tag)).collect();
        self.queues
            .pending()
            .map(|unit| if self.is_sealed(unit) { Vec::new() } else { queue(unit) })
            .collect()
    }

    /// Whether the address is in a file that recovery cannot open, and whose contents are left out.
    fn is_sealed(&self, address: u64) -> bool {
        let file = MadeFile::around(address).filter(|_| !KernelWord::is_hidden(address));
        let inode = file.and_then(|file| self.changed(KernelWord::Inode(file).address()));
        inode.is_some_and(|word| Inode::decode(word).was_sealed)
    }

    /// The words that differ from `first` after a crash that keeps so many stores of each queue.
    pub fn after_crash(&self, kept: &[usize], first: &dyn MemoryView) -> Vec<(u64, u64)> {
        let mut left = Persistence { durable: self.durable.clone(), ..Persistence::default() };
        for (unit, &kept) in self.queues.pending().zip(kept) {
            self.queues.values(unit).take(kept).for_each(|(bytes, _)| left.write(bytes, first));
        }
        left.durable.retain(|stretch, _| !self.is_sealed(stretch * STRETCH_BYTES));
        left.durable
            .values()
            .flat_map(|it| &it.words)
            .map(|(&word, &value)| (word, value))
            .collect()
    }

    pub fn bytes(&self) -> usize {
        let own = self.durable.values().filter(|it| Arc::strong_count(it) == 1);
        256 + 32 * (self.durable.len() + own.map(|it| it.words.len()).sum::<usize>())
            + 96 * self.queues.pending().count()
    }

    fn write(&mut self, bytes: Bytes, first: &dyn MemoryView) {
        for piece in Piece::split(bytes.address, bytes.size) {
            let old = self.durable(piece.word, first);
            self.set_durable(
                piece.word,
                merge(old, piece.bytes, piece.part_of(bytes.address, bytes.value)),
                first,
            );
        }
    }

    fn durable(&self, word: u64, first: &dyn MemoryView) -> u64 {
        self.changed(word).unwrap_or_else(|| first.word(word))
    }

    fn changed(&self, word: u64) -> Option<u64> {
        self.durable.get(&(word / STRETCH_BYTES))?.words.get(&word).copied()
    }

    pub fn set_durable(&mut self, word: u64, value: u64, first: &dyn MemoryView) {
        if value == self.durable(word, first) {
            return;
        }
        let Stretch { words, fingerprint } =
            Arc::make_mut(self.durable.entry(word / STRETCH_BYTES).or_default());
        fingerprint.take();
        if value != first.word(word) {
            words.insert(word, value);
        } else if words.remove(&word).is_some() && words.is_empty() {
            self.durable.remove(&(word / STRETCH_BYTES));
        }
    }
}
