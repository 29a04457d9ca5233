//! What one step of a thread did.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use crate::process::events::{Remarks, StepEnd, ThreadEvent};
use crate::process::memory::{Bundle, Piece};
use crate::process::thread::{CallPoint, SlotUsage, ThreadState};

/// A write buffer whose entries know the instruction that issued them.
pub(crate) type TaggedBuffer = crate::machine::Buffer<u64>;

#[derive(Clone, Debug)]
pub(crate) struct StepOutcome {
    /// Meaningless after a drain, which changes only the buffer.
    pub thread: Box<ThreadState>,
    pub buffer: TaggedBuffer,
    pub end: StepEnd,
    pub traffic: Traffic,
    pub usage: SlotUsage,
    pub child: Option<Box<ThreadState>>,
    /// Each part of an instruction counts as one, and so do waking up and a last instruction that
    /// faults. So the count does not depend on the policy, but for the loads that it splits.
    pub instructions: u64,
    pub exposures: SmallVec<[Exposure; 2]>,
    /// How many other choices the kernel had, beside number 0.
    pub other_choices: u32,
    pub remarks: Remarks,
    pub events: Vec<ThreadEvent>,
    /// If the stint asks: each instruction that read the flags, with those that it last found.
    pub decisions: Vec<(u64, u8)>,
}

/// A step's dealings with shared memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Traffic {
    /// What it read, in order. The step is a function of these. A bundle is a whole piece.
    pub inputs: Vec<Piece>,
    /// The words that change.
    pub outputs: Vec<(Piece, u64)>,
    pub bundles: Vec<(u64, Option<Bundle>)>,
    pub touches: Vec<Touch>,
    /// The keys that it took from the image, on the policy's word.
    pub constants: Vec<u64>,
    /// The words of stacks that it found on loan, and with `false` those that cannot stay so.
    pub loans: Vec<(u64, bool)>,
    /// The address of one in every [`Traffic::SAMPLED`] of the accesses that it made word by word.
    pub samples: Vec<u64>,
}

impl Traffic {
    pub const SAMPLED: usize = 17;

    pub fn changes_nothing(&self) -> bool {
        self.outputs.is_empty() && self.bundles.is_empty()
    }
}

/// One instruction's use of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Touch {
    pub piece: Piece,
    pub writes: bool,
    /// Taken not to race, so that no other thread was given a turn just before it.
    pub quiet: bool,
    pub trusted: bool,
    pub instruction: u64,
    pub point: CallPoint,
}

/// The point stands for the instruction too.
impl Hash for Touch {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let kind = [self.piece.bytes, self.writes.into(), self.quiet.into(), self.trusted.into()];
        (self.piece.word, self.point, u32::from_le_bytes(kind)).hash(state);
    }
}

/// An instruction that made an access that races, or buffered a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exposure {
    /// How many of the step's instructions came before it.
    pub after: u32,
    pub is_buffered: bool,
    /// It made an access in parts: all those of a store, or the one of a load that has this index.
    pub is_split: bool,
    pub part: u16,
    /// It told the other threads what time its own had reached.
    pub shares_time: bool,
}

impl StepOutcome {
    /// Whether the step left everything as it was, its own thread's registers and stack aside.
    pub fn is_idle(&self, before: &TaggedBuffer) -> bool {
        matches!(self.end, StepEnd::Yielded | StepEnd::AwaitsBuffer)
            && self.traffic.changes_nothing()
            && self.child.is_none()
            && self.buffer == *before
    }

    /// What the stores in the buffer will write.
    pub fn buffered(&self) -> impl Iterator<Item = Piece> {
        let stores = self.buffer.entries().iter().filter(|entry| entry.op.writes());
        stores.flat_map(|entry| Piece::split(entry.op.address, entry.op.size))
    }

    /// Roughly the memory held, but for the contents of bundles.
    pub fn bytes(&self) -> usize {
        let Traffic { inputs, outputs, bundles, touches, constants, loans, samples } =
            &self.traffic;
        let lists = 16 * (inputs.len() + loans.len()) + 24 * outputs.len() + 32 * bundles.len();
        let lists = lists + size_of_val(&touches[..]) + 8 * (constants.len() + samples.len());
        size_of::<Self>() + self.thread.bytes() + 2 * self.usage.overwritten.bytes() + lists
    }
}
