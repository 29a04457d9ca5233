//! The abstract machine of TPHOLs Figure 2, one function a rule. A rule whose premises fail
//! returns `None` and changes nothing.
//!
//! "Read from register" and "Write to register" have no premises, and are the business of `isa`.
//! Ex86 differs only in its ordering table. PEx86 adds the persist queues.

use super::{Buffer, Entry, Memory, PersistQueues, Rules, Units};
use crate::execution::{Bytes, Op, Proc};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Storage {
    rules: Rules,
    /// `M`. Under PEx86, what has persisted.
    memory: Memory,
    /// `B`.
    buffers: Vec<Buffer>,
    /// `L`.
    lock: Option<Proc>,
    /// Present under PEx86.
    queues: Option<PersistQueues>,
}

impl Storage {
    pub fn new(rules: Rules, persistent: bool, memory: Memory, procs: usize) -> Self {
        let buffers = vec![Buffer::default(); procs];
        let queues = persistent.then(PersistQueues::default);
        Storage { rules, memory, buffers, lock: None, queues }
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    pub fn buffer(&self, p: Proc) -> &Buffer {
        &self.buffers[p]
    }

    pub fn lock_holder(&self) -> Option<Proc> {
        self.lock
    }

    pub fn queues(&self) -> Option<&PersistQueues> {
        self.queues.as_ref()
    }

    /// Roughly the memory held.
    pub fn bytes(&self) -> usize {
        let buffer = |buffer: &Buffer| size_of::<Buffer>() + size_of_val(buffer.entries());
        2 * size_of::<Self>() + self.memory.bytes() + self.buffers.iter().map(buffer).sum::<usize>()
    }

    /// What a thread with an empty buffer would read.
    pub fn visible(&self, address: u64, size: u8) -> Bytes {
        let memory = self.memory.read(address, size);
        self.queues.as_ref().map_or(memory, |queues| queues.visible(memory))
    }

    /// Under PEx86, a unit that must persist a value before `op` can take effect.
    pub fn awaited_by(&self, p: Proc, op: Op, units: &impl Units) -> Option<u64> {
        self.queues.as_ref()?.awaited_by(p, op, units)
    }

    fn not_blocked(&self, p: Proc) -> bool {
        self.lock.is_none_or(|holder| holder == p)
    }

    /// "Read from write buffer", else "Read from memory", byte by byte.
    pub fn read(&self, p: Proc, op: Op) -> Option<u128> {
        let buffer = &self.buffers[p];
        (self.not_blocked(p) && !buffer.holds_back(self.rules, op))
            .then(|| buffer.forward(self.visible(op.address, op.size)))
    }

    /// "Write to write buffer". Ex86 also buffers SFENCE and flushes.
    pub fn write(&mut self, p: Proc, op: Op, value: u128) -> Option<()> {
        let buffer = &mut self.buffers[p];
        (!buffer.holds_back(self.rules, op)).then(|| buffer.push(Entry { op, value, tag: () }))
    }

    /// The same for a store that may be one part of several, which then leave in any order.
    pub fn write_part(&mut self, p: Proc, op: Op, value: u128, is_later_part: bool) -> Option<()> {
        let buffer = &mut self.buffers[p];
        if !is_later_part {
            (!buffer.holds_back(self.rules, op)).then(|| buffer.end_group())?;
        }
        buffer.push_in_group(Entry { op, value, tag: () });
        Some(())
    }

    /// "Write from write buffer to memory". Under x86-TSO only the oldest entry may leave.
    pub fn dequeue(&mut self, p: Proc, index: usize, units: &impl Units) -> Option<Entry> {
        let op = self.buffers[p].entries().get(index)?.op;
        if !self.not_blocked(p)
            || !self.buffers[p].may_leave(self.rules, index)
            || self.awaited_by(p, op, units).is_some()
        {
            return None;
        }
        let entry = self.buffers[p].remove(index);
        let written = match &mut self.queues {
            Some(queues) => queues.take_effect(p, entry, units),
            None => entry.bytes(),
        };
        written.into_iter().for_each(|bytes| self.memory.write(bytes));
        Some(entry)
    }

    /// "Barrier", for MFENCE.
    pub fn barrier(&self, p: Proc, op: Op, units: &impl Units) -> Option<()> {
        (self.buffers[p].is_empty() && self.awaited_by(p, op, units).is_none()).then_some(())
    }

    /// "Lock".
    pub fn lock(&mut self, p: Proc) -> Option<()> {
        (self.lock.is_none() && self.buffers[p].is_empty()).then(|| self.lock = Some(p))
    }

    /// "Unlock".
    pub fn unlock(&mut self, p: Proc) -> Option<()> {
        (self.lock == Some(p) && self.buffers[p].is_empty()).then(|| self.lock = None)
    }

    /// PEx86's "Persist".
    pub fn persist(&mut self, unit: u64) -> Option<Bytes> {
        let (bytes, ()) = self.queues.as_mut()?.persist(unit)?;
        self.memory.write(bytes);
        Some(bytes)
    }
}
