//! One thread's write buffer.

use super::Rules;
use crate::execution::{Bytes, Kind, Op};
use crate::isa::Fence;

/// A waiting store, SFENCE or flush. The tag is the caller's, such as who issued it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Entry<Tag = ()> {
    pub op: Op,
    pub value: u128,
    pub tag: Tag,
}

impl<Tag> Entry<Tag> {
    /// What the entry writes, if it is a store.
    pub fn bytes(&self) -> Option<Bytes> {
        self.op.writes().then(|| Bytes::of(self.op, self.value))
    }
}

/// Entries wait here, oldest first. Under x86-TSO the ordering table makes it a FIFO queue.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Buffer<Tag = ()> {
    entries: Vec<Entry<Tag>>,
}

impl<Tag> Default for Buffer<Tag> {
    fn default() -> Self {
        Buffer { entries: Vec::new() }
    }
}

impl Op {
    /// Whether the op waits in the buffer. The others take effect as they execute.
    pub fn is_buffered(self) -> bool {
        matches!(self.kind, Kind::Write(_) | Kind::Flush(_) | Kind::Fence(Fence::Store))
    }
}

impl<Tag> Buffer<Tag> {
    pub fn entries(&self) -> &[Entry<Tag>] {
        &self.entries
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether the thread must wait for entries to leave before it executes `op`. Under SC a
    /// thread waits for every store, so its buffer never holds two.
    pub fn holds_back(&self, rules: Rules, op: Op) -> bool {
        (rules == Rules::Sc || !op.is_buffered())
            && self.entries.iter().any(|entry| rules.preserves(entry.op, op))
    }

    /// What a read sees: for each byte the newest buffered store, or else `memory`.
    pub fn forward(&self, memory: Bytes) -> u128 {
        self.entries.iter().filter_map(Entry::bytes).fold(memory, Bytes::under).value
    }

    pub fn push(&mut self, entry: Entry<Tag>) {
        self.entries.push(entry);
    }

    /// An entry may leave if the table orders no older entry before it.
    pub fn may_leave(&self, rules: Rules, index: usize) -> bool {
        let (older, entry) = (&self.entries[..index], &self.entries[index]);
        !older.iter().any(|older| rules.preserves(older.op, entry.op))
    }

    /// The indices of the entries that may leave now.
    pub fn leaving(&self, rules: Rules) -> impl Iterator<Item = usize> {
        (0..self.entries.len()).filter(move |&index| self.may_leave(rules, index))
    }

    pub fn remove(&mut self, index: usize) -> Entry<Tag> {
        self.entries.remove(index)
    }
}
