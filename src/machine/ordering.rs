//! Which parts of program order each model preserves. Machine and axioms both ask here.

use super::Vendor;
use crate::execution::{Kind, MemoryType, Op};
use crate::isa::{Fence, Flush, Hint};

/// A model that is one memory and one buffer a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Rules {
    Sc,
    Tso,
    /// x86-TSO without "Read from write buffer" (TPHOLs §3.2).
    TsoNoForward,
    /// Intel's table, with every access inside a cache line atomic.
    Ex86,
    /// What a vendor's manual promises: its table, and the rest of [`Vendor`].
    Cpu(Vendor),
}

#[derive(Clone, Copy)]
enum Kept {
    Y,
    N,
    /// Only on the same location.
    Sloc,
    /// Only on the same cache line.
    Scl,
}
use Kept::{N, Scl, Sloc, Y};

/// A row or column of an [`OrderingTable`].
#[derive(Clone, Copy)]
enum OpClass {
    /// Of WB or WT memory.
    CachedRead,
    UncachedRead,
    CombiningRead,
    WriteBack,
    WriteThrough,
    UncachedWrite,
    /// To WC memory, or non-temporal.
    CombiningWrite,
    /// A LOCK'd instruction, or MFENCE.
    FullFence,
    LoadFence,
    StoreFence,
    Flush,
    OptimisedFlush,
}

/// One vendor's preserved order: rows are earlier in program order, columns later.
/// `proofs/model/Tables.v` has the same tables.
type OrderingTable = [[Kept; 12]; 12];

/// Ex86's. x86-TSO is the part about write-back memory.
#[rustfmt::skip]
const INTEL: OrderingTable = [
    //         Rwb   Ruc   Rwc   Wwb   Wwt   Wuc   Wwc   UMF   LF    SF    FL    FO
    /* Rwb */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Ruc */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Rwc */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Wwb */ [N,    Y,    Y,    Y,    Y,    Y,    Sloc, Y,    N,    Y,    Y,    Scl],
    /* Wwt */ [N,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    N,    Y,    Y,    Y  ],
    /* Wuc */ [N,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    N,    Y,    Y,    Y  ],
    /* Wwc */ [N,    Y,    Y,    Sloc, Y,    Y,    Sloc, Y,    N,    Y,    Y,    Scl],
    /* UMF */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* LF  */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* SF  */ [N,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    N,    Y,    Y,    Y  ],
    /* FL  */ [N,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    N,    Y,    Y,    N  ],
    /* FO  */ [N,    Y,    Y,    N,    Y,    Y,    N,    Y,    N,    Y,    N,    N  ],
];

/// Our reading of table 7-4 in volume 2 of AMD's manual, with CLFLUSH as weak as CLFLUSHOPT. It
/// lets a WC load overtake a load, which a machine that buffers no loads cannot do. No cell is
/// stronger than Intel's, so this is also the table of [`Vendor::Any`].
#[rustfmt::skip]
const AMD: OrderingTable = [
    //         Rwb   Ruc   Rwc   Wwb   Wwt   Wuc   Wwc   UMF   LF    SF    FL    FO
    /* Rwb */ [Y,    Y,    Sloc, Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Ruc */ [Y,    Y,    Sloc, Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Rwc */ [Y,    Y,    Sloc, Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* Wwb */ [N,    Y,    N,    Y,    Y,    Y,    Sloc, Y,    N,    Y,    Scl,  Scl],
    /* Wwt */ [N,    Y,    N,    Y,    Y,    Y,    Sloc, Y,    N,    Y,    Y,    Y  ],
    /* Wuc */ [N,    Y,    N,    Y,    Y,    Y,    Sloc, Y,    N,    Y,    Y,    Y  ],
    /* Wwc */ [N,    Y,    N,    Sloc, Sloc, Y,    Sloc, Y,    N,    Y,    Scl,  Scl],
    /* UMF */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* LF  */ [Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y,    Y  ],
    /* SF  */ [N,    Y,    N,    Y,    Y,    Y,    Y,    Y,    N,    Y,    Y,    Y  ],
    /* FL  */ [N,    Y,    N,    N,    Y,    Y,    N,    Y,    N,    Y,    N,    N  ],
    /* FO  */ [N,    Y,    N,    N,    Y,    Y,    N,    Y,    N,    Y,    N,    N  ],
];

impl OpClass {
    #[inline]
    fn of(op: Op) -> Self {
        use MemoryType::{Uncached, WriteBack, WriteCombining, WriteThrough};
        match (op.kind, op.memory) {
            (Kind::Read, WriteBack | WriteThrough) => Self::CachedRead,
            (Kind::Read, Uncached) => Self::UncachedRead,
            (Kind::Read, WriteCombining) => Self::CombiningRead,
            (Kind::Write(Hint::Temporal), WriteBack) => Self::WriteBack,
            (Kind::Write(Hint::Temporal), WriteThrough) => Self::WriteThrough,
            (Kind::Write(_), Uncached) => Self::UncachedWrite,
            (Kind::Write(_), _) => Self::CombiningWrite,
            (Kind::Update | Kind::Fence(Fence::Memory), _) => Self::FullFence,
            (Kind::Fence(Fence::Load), _) => Self::LoadFence,
            (Kind::Fence(Fence::Store), _) => Self::StoreFence,
            (Kind::Flush(Flush::Ordered), _) => Self::Flush,
            (Kind::Flush(Flush::Optimised), _) => Self::OptimisedFlush,
        }
    }
}

#[inline]
fn cell(table: &OrderingTable, earlier: Op, later: Op) -> Kept {
    table[OpClass::of(earlier) as usize][OpClass::of(later) as usize]
}

impl Rules {
    pub const PLAIN_CLASSES: usize = 3;

    pub fn vendor(self) -> Option<Vendor> {
        match self {
            Rules::Cpu(vendor) => Some(vendor),
            _ => None,
        }
    }

    /// Whether the model knows memory types, non-temporal stores, SFENCE and flushes.
    pub fn is_extended(self) -> bool {
        matches!(self, Rules::Ex86 | Rules::Cpu(_))
    }

    /// Whether it is x86-TSO on aligned accesses to write-back memory.
    pub fn contains_tso(self) -> bool {
        self == Rules::Tso || self.is_extended()
    }

    #[inline]
    pub fn has_amds_table(self) -> bool {
        matches!(self, Rules::Cpu(Vendor::Amd | Vendor::Any))
    }

    /// Whether `op` may take effect before an earlier load, which no write buffer can bring about.
    pub fn may_pass_loads(self, op: Op) -> bool {
        self.has_amds_table() && matches!(OpClass::of(op), OpClass::CombiningRead)
    }

    /// `op` as this model sees it, or `None` if it does nothing. The models before Ex86 have only
    /// write-back memory and MFENCE. LFENCE orders nothing new while loads keep their order. AMD's
    /// CLFLUSH is a CLFLUSHOPT. Every other rule expects ops that came through here.
    pub fn view(self, op: Op) -> Option<Op> {
        match (self, op.kind) {
            (_, Kind::Fence(Fence::Load)) => None,
            (_, Kind::Flush(_)) if self.has_amds_table() => {
                Some(Op { kind: Kind::Flush(Flush::Optimised), ..op })
            }
            (Rules::Ex86 | Rules::Cpu(_), _) => Some(op),
            (_, Kind::Fence(Fence::Store) | Kind::Flush(_)) => None,
            (_, Kind::Write(_)) => Some(Op::new(Kind::Write(Hint::Temporal), op.address, op.size)),
            (_, kind) => Some(Op::new(kind, op.address, op.size)),
        }
    }

    /// A number below [`Rules::PLAIN_CLASSES`] for x86-TSO's own ops. Those of one class keep their
    /// order, and [`Rules::preserves`] asks of two plain ops only what their classes are.
    #[inline]
    pub fn plain_class(self, op: Op) -> Option<usize> {
        match OpClass::of(op) {
            _ if self == Rules::TsoNoForward => None,
            OpClass::CachedRead => Some(0),
            OpClass::WriteBack => Some(1),
            OpClass::FullFence => Some(2),
            _ => None,
        }
    }

    /// For each [plain class](Rules::plain_class), whether it stays behind each earlier one.
    pub fn plain_order(self) -> [[bool; Self::PLAIN_CLASSES]; Self::PLAIN_CLASSES] {
        let ops =
            [Kind::Read, Kind::Write(Hint::Temporal), Kind::Update].map(|it| Op::new(it, 0, 1));
        ops.map(|later| ops.map(|earlier| self.preserves(earlier, later)))
    }

    /// Whether `earlier` takes effect before `later`, which follows it in one thread.
    #[inline]
    pub fn preserves(self, earlier: Op, later: Op) -> bool {
        let table = if self.has_amds_table() { &AMD } else { &INTEL };
        match (self, cell(table, earlier, later)) {
            _ if [earlier.kind, later.kind].contains(&Kind::Fence(Fence::Load)) => false,
            (Rules::Sc, _) | (_, Y) => true,
            // Loads keep their order here, even those that `may_pass_loads`.
            _ if earlier.kind == Kind::Read => true,
            (Rules::TsoNoForward, N) | (_, Sloc) => earlier.overlaps(later),
            (_, Scl) => earlier.shares_line(later),
            (_, N) => false,
        }
    }
}

/// How the table that `proofs/model/Tables.v` calls `name` orders two ops, in that file's words.
#[cfg(test)]
pub(crate) fn vendor_cell(name: &str, earlier: Op, later: Op) -> Option<&'static str> {
    let (_, table) = [("intel", &INTEL), ("amd", &AMD)].into_iter().find(|it| it.0 == name)?;
    Some(match cell(table, earlier, later) {
        Y => "Yes",
        N => "No",
        Sloc => "Loc",
        Scl => "Lin",
    })
}
