//! One thread's write buffer.

use smallvec::SmallVec;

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
    /// The indices of the entries that are in one *group* with the entry before them, ascending.
    /// Those of a group may leave in any order. An empty `Vec` would be slow to compare, as `memcmp`
    /// stalls on its dangling pointer.
    joined: SmallVec<[usize; 2]>,
    /// Whether the newest entry is in a group that may still grow.
    is_group_open: bool,
}

impl<Tag> Default for Buffer<Tag> {
    fn default() -> Self {
        Buffer { entries: Vec::new(), joined: SmallVec::new(), is_group_open: false }
    }
}

impl Op {
    /// Whether the op waits in the buffer. The others take effect as they execute.
    pub fn is_buffered(self) -> bool {
        matches!(self.kind, Kind::Write(_) | Kind::Flush(_) | Kind::Fence(Fence::Store))
    }
}

impl<Tag: Clone> Buffer<Tag> {
    /// With zero for the value of each store that the next one hides from every read. `None` if that
    /// changes nothing.
    pub fn without_hidden_values(&self) -> Option<Self> {
        let is_hidden = |&at: &usize| {
            let (entry, next) = (&self.entries[at], &self.entries[at + 1]);
            entry.value != 0 && entry.op.writes() && entry.op == next.op
        };
        let mut hidden = (0..self.entries.len().saturating_sub(1)).filter(is_hidden).peekable();
        let mut buffer = hidden.peek().map(|_| self.clone())?;
        hidden.for_each(|at| buffer.entries[at].value = 0);
        Some(buffer)
    }

    /// With the values of `earlier` in as many of its oldest entries.
    pub fn with_values_of(&self, earlier: &Self) -> Self {
        let mut buffer = self.clone();
        buffer.entries.iter_mut().zip(&earlier.entries).for_each(|(own, it)| own.value = it.value);
        buffer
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
        self.end_group();
        self.entries.push(entry);
    }

    /// Adds a store to the group that began after the last `push` or `end_group`: the parts of one
    /// store, or the stores of one string instruction. Its other entries may have left already.
    pub fn push_in_group(&mut self, entry: Entry<Tag>) {
        if std::mem::replace(&mut self.is_group_open, true) {
            self.joined.push(self.entries.len());
        }
        self.entries.push(entry);
    }

    pub fn end_group(&mut self) {
        self.is_group_open = false;
    }

    /// The index of the oldest entry in the group of the one at `index`.
    pub fn group_start(&self, index: usize) -> usize {
        let joined = self.joined.iter().rev().skip_while(|&&at| at > index);
        index - joined.zip((0..=index).rev()).take_while(|&(&at, wanted)| at == wanted).count()
    }

    /// An entry may leave if the table orders no older entry before it. Of its own group, only
    /// those that it overlaps count.
    pub fn may_leave(&self, rules: Rules, index: usize) -> bool {
        self.awaited_by(rules, index).is_none()
    }

    /// The oldest entry that must leave before the one at `index`.
    #[inline]
    pub fn awaited_by(&self, rules: Rules, index: usize) -> Option<usize> {
        let (older, group) = self.entries[..index].split_at(self.group_start(index));
        let op = self.entries[index].op;
        let in_group = || Some(older.len() + group.iter().position(|it| it.op.overlaps(op))?);
        older.iter().position(|older| rules.preserves(older.op, op)).or_else(in_group)
    }

    /// The indices of the entries that may leave now.
    pub fn leaving(&self, rules: Rules) -> impl Iterator<Item = usize> {
        (0..self.entries.len()).filter(move |&index| self.may_leave(rules, index))
    }

    pub fn remove(&mut self, index: usize) -> Entry<Tag> {
        let is_first = !self.joined.contains(&index);
        self.is_group_open &= !is_first || index + 1 < self.entries.len();
        let unlinked = index + usize::from(is_first);
        self.joined.retain(|at| *at != unlinked);
        self.joined.iter_mut().filter(|at| **at > index).for_each(|at| *at -= 1);
        self.entries.remove(index)
    }
}
