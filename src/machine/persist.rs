//! PEx86's persist queues: write-back stores that all threads see, but that a crash may lose.

use std::ops::Range;

use super::Entry;
use crate::execution::{Bytes, Kind, LINE_BYTES, MemoryType, Op, Proc};
use crate::isa::{Flush, Hint};

/// Divides memory into the runs of bytes that persist in order: PEx86's "locations". None crosses
/// a cache line.
pub(crate) trait Units {
    fn unit(&self, address: u64) -> Range<u64>;

    /// The units that `bytes` touches.
    fn units(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let Range { start, end } = bytes;
        let at = move |address: u64| (address < end).then(|| self.unit(address));
        std::iter::successors(at(start), move |unit| at(unit.end))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Item<Tag> {
    Value(Bytes, Tag),
    /// That thread's CLFLUSHOPT is complete once everything ahead has persisted.
    Marker(Proc),
}

/// One FIFO queue a unit, named by the unit's first address. Empty queues are left out, and so
/// is a marker with nothing ahead of it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PersistQueues<Tag = ()> {
    queues: Vec<(u64, Vec<Item<Tag>>)>,
}

impl<Tag> Default for PersistQueues<Tag> {
    fn default() -> Self {
        PersistQueues { queues: Vec::new() }
    }
}

impl Op {
    /// Whether the op's value joins a persist queue. Other writes go straight to memory.
    pub fn is_cached_write(self) -> bool {
        self.memory == MemoryType::WriteBack
            && matches!(self.kind, Kind::Write(Hint::Temporal) | Kind::Update)
    }
}

impl<Tag: Clone> PersistQueues<Tag> {
    /// The units whose queues are not empty.
    pub fn pending(&self) -> impl Iterator<Item = u64> {
        self.queues.iter().map(|(unit, _)| *unit)
    }

    /// The values that wait in one unit's queue, oldest first. A crash leaves any prefix of them.
    pub fn values(&self, unit: u64) -> impl Iterator<Item = (Bytes, &Tag)> {
        let queue = self.find(unit).map_or(&[][..], |at| &self.queues[at].1);
        queue.iter().filter_map(|item| match item {
            Item::Value(bytes, tag) => Some((*bytes, tag)),
            Item::Marker(_) => None,
        })
    }

    /// What threads see: for each byte the newest queued value, or else `memory`.
    pub fn visible(&self, memory: Bytes) -> Bytes {
        let values = self.pending().flat_map(|unit| self.values(unit));
        values.fold(memory, |bytes, (newer, _)| bytes.under(newer))
    }

    /// A unit whose queue must advance before thread `p`'s `op` can take effect.
    pub fn awaited_by(&self, p: Proc, op: Op, units: &impl Units) -> Option<u64> {
        match op.kind {
            _ if op.completes_flushes() => {
                let marked = |item: &Item<Tag>| matches!(item, Item::Marker(q) if *q == p);
                self.queues.iter().find(|(_, queue)| queue.iter().any(marked)).map(|found| found.0)
            }
            Kind::Flush(Flush::Ordered) => {
                self.pending().find(|unit| unit / LINE_BYTES == op.line())
            }
            Kind::Write(Hint::NonTemporal) => {
                units.units(op.bytes()).map(|unit| unit.start).find(|&unit| self.find(unit).is_ok())
            }
            _ => None,
        }
    }

    /// Thread `p`'s `op` takes effect, once it awaits nothing. Returns what it writes past the
    /// queues, straight to persistent memory.
    pub fn take_effect(&mut self, p: Proc, entry: Entry<Tag>, units: &impl Units) -> Option<Bytes> {
        match entry.bytes() {
            Some(bytes) if entry.op.is_cached_write() => self.push_value(bytes, entry.tag, units),
            None if entry.op.kind == Kind::Flush(Flush::Optimised) => {
                self.push_marker(p, entry.op.line());
            }
            uncached => return uncached,
        }
        None
    }

    /// A cached write takes effect: its value joins the queue of each unit that it touches.
    pub(super) fn push_value(&mut self, bytes: Bytes, tag: Tag, units: &impl Units) {
        for unit in units.units(bytes.range()) {
            let at = self.find(unit.start).unwrap_or_else(|at| {
                self.queues.insert(at, (unit.start, Vec::new()));
                at
            });
            self.queues[at].1.extend(bytes.within(unit).map(|part| Item::Value(part, tag.clone())));
        }
    }

    /// CLFLUSHOPT takes effect: the thread's marker joins each queue of its line.
    pub(super) fn push_marker(&mut self, p: Proc, line: u64) {
        let first = self.queues.partition_point(|(unit, _)| unit / LINE_BYTES < line);
        for (_, queue) in
            self.queues[first..].iter_mut().take_while(|(unit, _)| unit / LINE_BYTES == line)
        {
            // A thread waits for all its markers at once, so only the newest matters.
            queue.retain(|item| !matches!(item, Item::Marker(q) if *q == p));
            queue.push(Item::Marker(p));
        }
    }

    /// "Persist": the head of a queue leaves. The caller writes it to memory.
    pub fn persist(&mut self, unit: u64) -> Option<(Bytes, Tag)> {
        let at = self.find(unit).ok()?;
        let queue = &mut self.queues[at].1;
        let markers = queue[1..].iter().take_while(|item| matches!(item, Item::Marker(_))).count();
        let head = queue.drain(..=markers).next();
        if queue.is_empty() {
            self.queues.remove(at);
        }
        match head? {
            Item::Value(bytes, tag) => Some((bytes, tag)),
            Item::Marker(_) => None,
        }
    }

    fn find(&self, unit: u64) -> Result<usize, usize> {
        self.queues.binary_search_by_key(&unit, |(unit, _)| *unit)
    }
}
