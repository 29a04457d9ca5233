//! PEx86 for programs. Threads read the visible values from ordinary shared memory; beside it we
//! keep what has persisted and what is still queued. A queue advances only when a flush or fence
//! forces it, because a crash is allowed to take any prefix of each queue anyway.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{MemoryView, Piece, ThreadId, merge};
use crate::execution::Bytes;
use crate::machine::{Entry, PersistQueues, Units};

#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Persistence {
    /// The words that have changed in persistent memory since `first`, the memory at the start.
    pub durable: BTreeMap<u64, u64>,
    /// Each value with the instruction that stored it.
    pub queues: PersistQueues<u64>,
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
        self.queues.pending().map(queue).collect()
    }

    /// The words that differ from `first` after a crash that keeps so many stores of each queue.
    pub fn after_crash(&self, kept: &[usize], first: &dyn MemoryView) -> Vec<(u64, u64)> {
        let mut left = Persistence { durable: self.durable.clone(), ..Persistence::default() };
        for (unit, &kept) in self.queues.pending().zip(kept) {
            self.queues.values(unit).take(kept).for_each(|(bytes, _)| left.write(bytes, first));
        }
        left.durable.into_iter().filter(|&(word, value)| value != first.word(word)).collect()
    }

    pub fn bytes(&self) -> usize {
        256 + 32 * self.durable.len() + 96 * self.queues.pending().count()
    }

    fn write(&mut self, bytes: Bytes, first: &dyn MemoryView) {
        for piece in Piece::split(bytes.address, bytes.size) {
            let word = self.durable.entry(piece.word).or_insert_with(|| first.word(piece.word));
            *word = merge(*word, piece.bytes, piece.part_of(bytes.address, bytes.value));
        }
    }
}
