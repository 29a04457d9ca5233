//! What the memory models know of one action of a thread.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use crate::isa::{Fence, Flush, Hint};

/// A hardware thread, counted from 0.
pub(crate) type Proc = usize;

pub(crate) const LINE_BYTES: u64 = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum MemoryType {
    #[default]
    WriteBack,
    WriteThrough,
    Uncached,
    WriteCombining,
}

impl MemoryType {
    pub const ALL: [Self; 4] =
        [Self::WriteBack, Self::WriteThrough, Self::Uncached, Self::WriteCombining];

    pub fn name(self) -> &'static str {
        match self {
            Self::WriteBack => "WB",
            Self::WriteThrough => "WT",
            Self::Uncached => "UC",
            Self::WriteCombining => "WC",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|memory| memory.name().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Kind {
    Read,
    Write(Hint),
    /// A LOCK'd instruction: one action that reads and writes.
    Update,
    Fence(Fence),
    Flush(Flush),
}

/// An action without its values. Fences and flushes have size 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Op {
    pub kind: Kind,
    pub address: u64,
    pub size: u8,
    pub memory: MemoryType,
}

/// In 12 bytes, as write buffers are hashed all the time.
impl Hash for Op {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Op { kind, address, size, memory } = *self;
        let (kind, detail) = match kind {
            Kind::Read => (0, 0),
            Kind::Write(hint) => (1, hint as u8),
            Kind::Update => (2, 0),
            Kind::Fence(fence) => (3, fence as u8),
            Kind::Flush(flush) => (4, flush as u8),
        };
        (address, u32::from_le_bytes([kind, detail, size, memory as u8])).hash(state);
    }
}

impl Op {
    /// An action on write-back memory.
    pub fn new(kind: Kind, address: u64, size: u8) -> Self {
        Op { kind, address, size, memory: MemoryType::WriteBack }
    }

    pub fn fence(fence: Fence) -> Self {
        Op::new(Kind::Fence(fence), 0, 0)
    }

    pub fn reads(self) -> bool {
        matches!(self.kind, Kind::Read | Kind::Update)
    }

    pub fn writes(self) -> bool {
        matches!(self.kind, Kind::Write(_) | Kind::Update)
    }

    pub fn bytes(self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size.into())
    }

    pub fn overlaps(self, other: Op) -> bool {
        !common(self.bytes(), other.bytes()).is_empty()
    }

    pub fn line(self) -> u64 {
        self.address / LINE_BYTES
    }

    /// Whether the two touch a common cache line.
    pub fn shares_line(self, other: Op) -> bool {
        let last = |op: Op| op.address.saturating_add(u64::from(op.size.max(1)) - 1) / LINE_BYTES;
        self.line() <= last(other) && other.line() <= last(self)
    }

    /// Whether it waits until its thread's earlier CLFLUSHOPTs have made their lines persist.
    pub fn completes_flushes(self) -> bool {
        matches!(self.kind, Kind::Update | Kind::Fence(Fence::Store | Fence::Memory))
    }
}

pub(crate) fn common(a: Range<u64>, b: Range<u64>) -> Range<u64> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// The low `size` bytes, for sizes 1 to 16.
pub(crate) fn mask(size: u64) -> u128 {
    u128::MAX >> (128 - 8 * size)
}

/// Up to 16 bytes at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Bytes {
    pub address: u64,
    pub size: u8,
    pub value: u128,
}

impl Bytes {
    pub fn of(op: Op, value: u128) -> Self {
        Bytes { address: op.address, size: op.size, value }
    }

    pub fn range(self) -> Range<u64> {
        self.address..self.address.saturating_add(self.size.into())
    }

    /// Those of the bytes that lie in `range`, if any do.
    pub fn within(self, range: Range<u64>) -> Option<Bytes> {
        let Range { start, end } = common(self.range(), range);
        (start < end).then(|| Bytes {
            address: start,
            size: (end - start) as u8,
            value: self.value >> (8 * (start - self.address)) & mask(end - start),
        })
    }

    /// These bytes, after `newer` has been written over them.
    pub fn under(self, newer: Bytes) -> Bytes {
        let Some(part) = newer.within(self.range()) else { return self };
        let shift = 8 * (part.address - self.address);
        let value = self.value & !(mask(part.size.into()) << shift) | part.value << shift;
        Bytes { value, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn newer_bytes_cover_only_the_overlap() {
        let old = Bytes { address: 8, size: 4, value: 0x4433_2211 };
        let under = |address, size, value| old.under(Bytes { address, size, value }).value;
        assert_eq!(under(9, 2, 0xbbaa), 0x44bb_aa11);
        assert_eq!(under(6, 4, 0xddcc_bbaa), 0x4433_ddcc);
        assert_eq!(under(11, 2, 0xbbaa), 0xaa33_2211);
        assert_eq!(under(12, 4, 0xffff_ffff), 0x4433_2211);
        assert_eq!(under(0, 16, u128::MAX), 0xffff_ffff);
    }
}
