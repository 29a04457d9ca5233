//! Which parts of program order each model preserves. Machine and axioms both ask here.

use crate::execution::{Kind, MemoryType, Op};
use crate::isa::{Fence, Flush, Hint};

/// A model that is one memory and one buffer a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Rules {
    Sc,
    Tso,
    /// x86-TSO without "Read from write buffer" (TPHOLs §3.2).
    TsoNoForward,
    Ex86,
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

/// Ex86's preserved order: rows are earlier in program order, columns later. x86-TSO is the part
/// about write-back memory.
#[rustfmt::skip]
const PRESERVED: [[Kept; 8]; 8] = [
    //             R      R      W     W      W      U,MF
    //             wb,wt  uc,wc  wb    uc,wt  wc,nt  SF    FL  FO
    /* R       */ [Y,     Y,     Y,    Y,     Y,     Y,    Y,  Y  ],
    /* W wb    */ [N,     Y,     Y,    Y,     Sloc,  Y,    Y,  Scl],
    /* W uc,wt */ [N,     Y,     Y,    Y,     Y,     Y,    Y,  Y  ],
    /* W wc,nt */ [N,     Y,     Sloc, Y,     Sloc,  Y,    Y,  Scl],
    /* U,MF    */ [Y,     Y,     Y,    Y,     Y,     Y,    Y,  Y  ],
    /* SF      */ [N,     Y,     Y,    Y,     Y,     Y,    Y,  Y  ],
    /* FL      */ [N,     Y,     Y,    Y,     Y,     Y,    Y,  N  ],
    /* FO      */ [N,     Y,     N,    Y,     N,     Y,    N,  N  ],
];

/// The row and the column of `op` in [`PRESERVED`]. LFENCE has none: reads already precede
/// everything later.
#[inline]
fn row_and_column(op: Op) -> Option<(usize, usize)> {
    use MemoryType::{Uncached, WriteBack, WriteCombining, WriteThrough};
    Some(match (op.kind, op.memory) {
        (Kind::Read, WriteBack | WriteThrough) => (0, 0),
        (Kind::Read, Uncached | WriteCombining) => (0, 1),
        (Kind::Write(Hint::Temporal), WriteBack) => (1, 2),
        (Kind::Write(Hint::Temporal), WriteThrough) | (Kind::Write(_), Uncached) => (2, 3),
        (Kind::Write(_), _) => (3, 4),
        (Kind::Update | Kind::Fence(Fence::Memory), _) => (4, 5),
        (Kind::Fence(Fence::Store), _) => (5, 5),
        (Kind::Flush(Flush::Ordered), _) => (6, 6),
        (Kind::Flush(Flush::Optimised), _) => (7, 7),
        (Kind::Fence(Fence::Load), _) => return None,
    })
}

impl Rules {
    pub const PLAIN_CLASSES: usize = 3;

    /// `op` as this model sees it, or `None` if it does nothing. Models other than Ex86 have only
    /// write-back memory and MFENCE. Every other rule expects ops that came through here.
    pub fn view(self, op: Op) -> Option<Op> {
        match (self, op.kind) {
            (_, Kind::Fence(Fence::Load)) => None,
            (Rules::Ex86, _) => Some(op),
            (_, Kind::Fence(Fence::Store) | Kind::Flush(_)) => None,
            (_, Kind::Write(_)) => Some(Op::new(Kind::Write(Hint::Temporal), op.address, op.size)),
            (_, kind) => Some(Op::new(kind, op.address, op.size)),
        }
    }

    /// A number below [`Rules::PLAIN_CLASSES`] for x86-TSO's own ops. Those of one class keep their
    /// order, and [`Rules::preserves`] asks of two plain ops only what their classes are.
    #[inline]
    pub fn plain_class(self, op: Op) -> Option<usize> {
        match row_and_column(op).filter(|_| self != Rules::TsoNoForward)? {
            (0, 0) => Some(0),
            (1, 2) => Some(1),
            (4, 5) => Some(2),
            _ => None,
        }
    }

    /// Whether `earlier` takes effect before `later`, which follows it in one thread.
    #[inline]
    pub fn preserves(self, earlier: Op, later: Op) -> bool {
        let (Some((row, _)), Some((_, column))) = (row_and_column(earlier), row_and_column(later))
        else {
            return false;
        };
        match (self, PRESERVED[row][column]) {
            (Rules::Sc, _) | (_, Y) => true,
            (Rules::TsoNoForward, N) | (_, Sloc) => earlier.overlaps(later),
            (_, Scl) => earlier.shares_line(later),
            (_, N) => false,
        }
    }
}
