//! Whose processor it is, and what its maker promises of an access beside its place in the ordering
//! table: which of its bytes go together, and whether its parts keep their order.

use std::fmt;

use super::Rules;
use crate::execution::{Kind, LINE_BYTES, MemoryType, Op};
use crate::isa::{Flush, Hint, WideAccess};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Vendor {
    /// Whatever Intel's or AMD's rules allow
    Any,
    /// Intel's rules
    Intel,
    /// AMD's rules
    Amd,
}

impl Vendor {
    #[cfg(test)]
    pub const ALL: [Vendor; 3] = [Vendor::Any, Vendor::Intel, Vendor::Amd];

    pub fn name(self) -> &'static str {
        match self {
            Vendor::Any => "any",
            Vendor::Intel => "intel",
            Vendor::Amd => "amd",
        }
    }

    fn promises(self) -> Promises {
        match self {
            Vendor::Intel => INTEL,
            Vendor::Amd => AMD,
            Vendor::Any => Promises {
                quadword_within: INTEL.quadword_within.min(AMD.quadword_within),
                whole_from: INTEL.whole_from.max(AMD.whole_from),
                orders_string_stores: INTEL.orders_string_stores && AMD.orders_string_stores,
                orders_string_loads: INTEL.orders_string_loads && AMD.orders_string_loads,
            },
        }
    }
}

impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// No vendor splits an access that lies inside an aligned block of this size.
pub(crate) const QUADWORD: u64 = 8;

struct Promises {
    /// Up to 8 bytes are atomic inside an aligned block of this size.
    quadword_within: u64,
    /// From this kind on, 16 aligned and cacheable bytes are atomic.
    whole_from: WideAccess,
    orders_string_stores: bool,
    orders_string_loads: bool,
}

/// Volume 3A of Intel's manual, 8.1.1 and 8.2.4. It does not order a string instruction's stores,
/// and makes no exception for its loads.
const INTEL: Promises = Promises {
    quadword_within: LINE_BYTES,
    whole_from: WideAccess::AlignedMove,
    orders_string_stores: false,
    orders_string_loads: true,
};

/// Volume 2 of AMD's manual, 7.2 and 7.3.2.
const AMD: Promises = Promises {
    quadword_within: QUADWORD,
    whole_from: WideAccess::Single,
    orders_string_stores: true,
    orders_string_loads: false,
};

impl Op {
    /// Whether some vendor promises less of it than Ex86 does.
    pub fn may_depend_on_vendor(self) -> bool {
        self.memory != MemoryType::WriteBack
            || self.kind == Kind::Flush(Flush::Ordered)
            || Rules::Cpu(Vendor::Any).parts(self, WideAccess::Unpromised).nth(1).is_some()
    }
}

impl Rules {
    /// The atomic parts of an access of up to 16 bytes, by address. A LOCK'd access, a fence and a
    /// flush are one part. The papers' models split only between cache lines.
    pub fn parts(self, op: Op, wide: WideAccess) -> impl Iterator<Item = Op> + Clone {
        let grain = self.grain(op, wide);
        let part = move |address: u64, left: u8| {
            let room = grain.map_or(u64::MAX, |grain| grain - address % grain);
            (Op { address, size: room.min(left.into()) as u8, ..op }, left)
        };
        let next = move |&(last, left): &(Op, u8)| {
            (left > last.size)
                .then(|| part(last.address.wrapping_add(last.size.into()), left - last.size))
        };
        std::iter::successors(Some(part(op.address, op.size)), next).map(|(part, _)| part)
    }

    /// `op` splits at the multiples of this.
    fn grain(self, op: Op, wide: WideAccess) -> Option<u64> {
        if !matches!(op.kind, Kind::Read | Kind::Write(_)) {
            return None;
        }
        let Some(promises) = self.vendor().map(Vendor::promises) else { return Some(LINE_BYTES) };
        let is_cacheable = matches!(op.memory, MemoryType::WriteBack | MemoryType::WriteThrough)
            && op.kind != Kind::Write(Hint::NonTemporal);
        Some(match op.size {
            ..=8 if is_cacheable => promises.quadword_within,
            16 if is_cacheable && op.address.is_multiple_of(16) && wide >= promises.whole_from => {
                16
            }
            _ => QUADWORD,
        })
    }

    /// Whether the parts of one access, and the halves of one of 32 bytes, take effect by address.
    /// No vendor promises it. Either way, each keeps the order of the whole with other accesses.
    pub fn orders_parts(self) -> bool {
        self.vendor().is_none()
    }

    /// Whether the stores of one string instruction keep their order among themselves.
    pub fn orders_string_stores(self) -> bool {
        self.vendor().is_none_or(|vendor| vendor.promises().orders_string_stores)
    }

    /// Whether the loads of one string instruction keep their order among themselves.
    pub fn orders_string_loads(self) -> bool {
        self.vendor().is_none_or(|vendor| vendor.promises().orders_string_loads)
    }
}

#[cfg(test)]
mod tests {
    use super::WideAccess::{AlignedMove, Single, Unpromised};
    use super::*;

    #[test]
    fn accesses_split_where_the_manuals_promise_nothing() {
        let (load, stream) = (Kind::Read, Kind::Write(Hint::NonTemporal));
        let cases: [(_, _, _, _, [&[u8]; 4]); 11] = [
            // The sizes of the parts under Ex86, any, intel and amd.
            (load, 2, 4, Single, [&[4], &[4], &[4], &[4]]),
            (load, 28, 8, Single, [&[8], &[4, 4], &[8], &[4, 4]]),
            (load, 63, 2, Single, [&[1, 1], &[1, 1], &[1, 1], &[1, 1]]),
            (load, 0, 10, Single, [&[10], &[8, 2], &[8, 2], &[8, 2]]),
            (load, 16, 16, Unpromised, [&[16], &[8, 8], &[8, 8], &[8, 8]]),
            (load, 16, 16, Single, [&[16], &[8, 8], &[8, 8], &[16]]),
            (load, 16, 16, AlignedMove, [&[16], &[16], &[16], &[16]]),
            (load, 4, 16, Single, [&[16], &[4, 8, 4], &[4, 8, 4], &[4, 8, 4]]),
            (stream, 16, 16, Single, [&[16], &[8, 8], &[8, 8], &[8, 8]]),
            (Kind::Update, 60, 8, Single, [&[8], &[8], &[8], &[8]]),
            (load, u64::MAX, 2, Single, [&[1, 1], &[1, 1], &[1, 1], &[1, 1]]),
        ];
        for (kind, address, size, wide, expected) in cases {
            let all = [Rules::Ex86].into_iter().chain(Vendor::ALL.map(Rules::Cpu));
            for (rules, sizes) in all.zip(expected) {
                let parts = rules.parts(Op::new(kind, address, size), wide);
                let found: Vec<_> = parts.map(|part| part.size).collect();
                assert_eq!(found, sizes, "{rules:?} {kind:?} {size} at {address}");
            }
        }
    }
}
