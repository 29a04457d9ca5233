//! The steps that have been emulated under the present guesses. A step is emulated once for each
//! state of its thread and each sequence of values that it reads. After that it is a few look-ups.
//!
//! The tables only grow, and nothing in them moves, so workers read and add side by side. Two that
//! emulate the same step at once both add it, and the first to link it wins.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::check::guesses::{CellId, Footprint, KnownRivals, SiteId};
use crate::process::{
    Bundle, Exposure, Position, Remark, Remarks, StepEnd, TaggedBuffer, ThreadId, ThreadState,
    Touch,
};

pub(super) type CoreId = u32;
pub(super) type ShapeId = u32;
pub(in crate::check) type NodeRef = u32;
pub(in crate::check) type TransitionId = u32;

/// One thread's private state. It stands for all that differ from it only in dead slots.
#[derive(Debug)]
pub(in crate::check) struct ThreadCore {
    pub thread: Box<ThreadState>,
    pub site: SiteId,
    pub past: CorePast,
    pub fingerprint: u128,
}

/// What the search remembers of how a thread came to be as it is.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::check) struct CorePast {
    /// Where the current round of a counted wait began.
    pub round_start: Option<CoreId>,
    pub nap: Option<Nap>,
    /// How many steps in a row have run out of fuel.
    pub long_steps: u32,
}

/// Where a thread last woke from a sleep, if it has changed nothing and not read the clock since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::check) enum Nap {
    Here,
    At(CoreId),
}

/// A loop that sleeps may hold a counted wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::check) enum WaitLevel {
    Round,
    Nap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::check) enum Life {
    Running,
    Exited,
    /// It has ended the process, or done something unsupported. The other threads may still do
    /// whatever they could have done just before that.
    Halted,
}

/// The index of each entry of a buffer that may leave now, with what it and the entries that wait for it
/// will do to shared memory. Buffers that differ only in values have the same.
pub(super) type BufferShape = Box<[(u16, Footprint)]>;

/// A core with a write buffer.
#[derive(Debug)]
pub(in crate::check) struct ThreadNode {
    pub core: CoreId,
    pub site: SiteId,
    pub life: Life,
    pub buffer: TaggedBuffer,
    pub shape: ShapeId,
    /// Whether the thread is at the head of a wait that it could run through.
    pub may_finish_wait: bool,
    pub fingerprint: u128,
    /// For the first run, the first drain, and all other choices.
    pub known: [MemoLink; 3],
}

/// What a search asks of a node most often, to save looking it up.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct NodeSummary {
    pub node: NodeRef,
    pub site: SiteId,
    pub life: Life,
    pub may_finish_wait: bool,
    pub shape: ShapeId,
    /// How many entries its buffer holds.
    pub entries: u16,
}

/// An [`crate::process::ThreadAction`] in a few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::check) enum StepChoice {
    Run(u16),
    FinishWait,
    Drain(u16),
}

/// Cells, each with the bits that a step reads, in order.
pub(super) type StepInputs = SmallVec<[(CellId, u64); 8]>;

/// Cells, each with the bits that change and their new value.
pub(super) type CellChanges = SmallVec<[(CellId, u64, u64); 1]>;

#[derive(Clone, Debug)]
pub(in crate::check) struct StepTransition {
    pub thread: ThreadId,
    pub from: NodeRef,
    pub to: NodeSummary,
    /// The exclusive-or of the fingerprints of the nodes that it leaves, reaches and starts.
    pub node_changes: u128,
    pub what: StepChoice,
    pub child: Option<Box<(ThreadId, NodeSummary)>>,
    pub outputs: CellChanges,
    pub footprint: Footprint,
    pub end: StepEnding,
    pub remarks: Remarks,
    /// How many other choices the kernel had, beside number 0.
    pub other_choices: u16,
    /// It changes nothing outside the thread's registers and stack.
    pub is_idle: bool,
    /// It completes a round of a wait, and so leads back to the round's start.
    pub undoes: Option<WaitLevel>,
    /// That has skipped some count.
    pub skips_counts: bool,
    /// It drains a store that a later or an earlier one could pass.
    pub is_weak_store: bool,
    /// It takes the thread out of the runtime's start-up.
    pub enters: bool,
    pub rivals: KnownRivals,
    /// The name of what has now persisted, or 0 if it leaves that alone.
    pub persistence: u32,
    pub instructions: u32,
    pub exposures: SmallVec<[Exposure; 2]>,
    /// `None` if it has no access that is taken not to race.
    pub quiet: Option<Arc<QuietAccesses>>,
}

/// What a strategy needs of an [`StepEnd`].
#[derive(Clone, Debug)]
pub(in crate::check) enum StepEnding {
    Other,
    OutOfFuel,
    AwaitsBuffer,
    BufferFull,
    Fault,
    Unsupported(Box<(String, Position)>),
}

impl StepEnding {
    pub(super) fn is_like(&self, other: &StepEnding) -> bool {
        match (self, other) {
            (StepEnding::Unsupported(one), StepEnding::Unsupported(other)) => one.0 == other.0,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    pub(super) fn of(end: &StepEnd, thread: &ThreadState) -> Self {
        match end {
            StepEnd::OutOfFuel => StepEnding::OutOfFuel,
            StepEnd::AwaitsBuffer => StepEnding::AwaitsBuffer,
            StepEnd::BufferFull => StepEnding::BufferFull,
            StepEnd::Fault(_) => StepEnding::Fault,
            StepEnd::Unsupported(what) => {
                StepEnding::Unsupported((what.clone(), thread.position()).into())
            }
            _ => StepEnding::Other,
        }
    }
}

#[derive(Debug)]
pub(in crate::check) struct QuietAccesses {
    pub footprint: Footprint,
    pub touches: Box<[(CellId, Touch)]>,
}

impl StepTransition {
    /// Whether it leaves the whole state as it was.
    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.from == self.to.node && self.outputs.is_empty()
    }

    pub fn awaits_buffer(&self) -> bool {
        matches!(self.end, StepEnding::AwaitsBuffer | StepEnding::BufferFull)
    }

    /// Whether it is part of a long computation.
    #[inline]
    pub fn computes(&self) -> bool {
        matches!(self.end, StepEnding::OutOfFuel)
    }

    /// Whether it may be taken only when nothing else can happen.
    #[inline]
    pub fn is_last_resort(&self) -> bool {
        self.remarks.has(Remark::LastResort)
    }

    fn bytes(&self) -> usize {
        let quiet = |it: &QuietAccesses| 64 + it.touches.len() * (size_of::<(CellId, Touch)>() + 8);
        size_of::<Self>()
            + 16
            + self.quiet.as_deref().map_or(0, quiet)
            + size_of_val(self.outputs.get(1..).unwrap_or_default())
            + size_of_val(self.footprint.uses())
    }
}

/// 0 for nothing yet, an odd number for a transition, and an even one for a [`MemoBranch`].
#[derive(Debug, Default)]
pub(in crate::check) struct MemoLink(AtomicU32);

/// The steps from a node form a tree that branches on the values read. The branches for one read
/// form a trie, by a hash of the value.
#[derive(Debug)]
struct MemoBranch {
    cell: CellId,
    bits: u64,
    value: u64,
    then: MemoLink,
    others: [MemoLink; 4],
}

/// The pseudo-cell whose value is a [`StepChoice`].
const CHOICE: CellId = CellId::MAX;

/// Keeps what workers write off the cache lines that they only read.
#[derive(Debug, Default)]
#[repr(align(64))]
struct OwnLine<T>(T);

/// Numbers values by their fingerprints. Workers seldom want the same part of it.
#[derive(Debug)]
pub(super) struct Numbered<T> {
    items: boxcar::Vec<T>,
    ids: [OwnLine<Mutex<FxHashMap<u128, u32>>>; 64],
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Numbered { items: boxcar::Vec::new(), ids: std::array::from_fn(|_| OwnLine::default()) }
    }
}

impl<T> Numbered<T> {
    /// What each costs beyond its own size.
    pub const OVERHEAD: usize = 64;

    pub fn intern(&self, fingerprint: u128, make: impl FnOnce() -> T) -> u32 {
        *self.ids(fingerprint).entry(fingerprint).or_insert_with(|| self.items.push(make()) as u32)
    }

    /// Makes a second fingerprint find an item. Returns the one that it finds from now on.
    pub fn alias(&self, fingerprint: u128, id: impl FnOnce() -> u32) -> u32 {
        let known = self.ids(fingerprint).get(&fingerprint).copied();
        known.unwrap_or_else(|| {
            let id = id();
            *self.ids(fingerprint).entry(fingerprint).or_insert(id)
        })
    }

    fn ids(&self, fingerprint: u128) -> MutexGuard<'_, FxHashMap<u128, u32>> {
        let ids = &self.ids[(fingerprint >> 100) as usize % self.ids.len()];
        ids.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub fn get(&self, id: u32) -> &T {
        &self.items[id as usize]
    }
}

#[derive(Debug, Default)]
pub(super) struct StepMemo {
    pub cores: Numbered<ThreadCore>,
    pub nodes: Numbered<ThreadNode>,
    pub shapes: Numbered<BufferShape>,
    /// With their fingerprints. A cell names one by its number plus 1, and the image's own by 0.
    pub bundles: Numbered<(Option<Bundle>, u128)>,
    transitions: boxcar::Vec<StepTransition>,
    branches: boxcar::Vec<MemoBranch>,
    bytes: OwnLine<AtomicUsize>,
}

impl StepMemo {
    pub fn bytes(&self) -> usize {
        self.bytes.0.load(Relaxed)
    }

    pub fn count_bytes(&self, bytes: usize) {
        self.bytes.0.fetch_add(bytes, Relaxed);
    }

    #[inline]
    pub fn transition(&self, id: TransitionId) -> &StepTransition {
        &self.transitions[id as usize]
    }

    /// Also gives the value to branch on first, for a choice that has no link of its own.
    #[inline]
    fn root(&self, node: NodeRef, what: StepChoice) -> (&MemoLink, Option<u64>) {
        let [run, drain, other] = &self.nodes.get(node).known;
        match what {
            StepChoice::Run(0) => (run, None),
            StepChoice::Drain(0) => (drain, None),
            StepChoice::Run(choice) => (other, Some(choice.into())),
            StepChoice::Drain(index) => (other, Some(1 << 16 | u64::from(index))),
            StepChoice::FinishWait => (other, Some(0)),
        }
    }

    /// Follows the tree. If the step is not there, returns the link that it belongs at, and how many
    /// of its reads lead up to that.
    #[inline]
    fn descend<'a>(
        &'a self,
        mut link: &'a MemoLink,
        value_of: impl Fn(CellId) -> Option<u64>,
        mut pass: impl FnMut(&MemoBranch),
    ) -> Result<TransitionId, Option<(&'a MemoLink, usize)>> {
        let (mut depth, mut digit) = (0, 0);
        loop {
            let branch = match link.0.load(Acquire) {
                0 => return Err(Some((link, depth))),
                odd if odd % 2 == 1 => return Ok(odd / 2),
                even => &self.branches[even as usize / 2 - 1],
            };
            let value = value_of(branch.cell).ok_or(None)? & branch.bits;
            if value == branch.value {
                pass(branch);
                (link, depth, digit) = (&branch.then, depth + 1, 0);
            } else {
                digit += 2;
                let hash = value.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(digit);
                link = &branch.others[hash as usize % 4];
            }
        }
    }

    /// `value_of` may not know a cell that another worker has only just found.
    #[inline]
    pub fn recall(
        &self,
        node: NodeRef,
        what: StepChoice,
        value_of: impl Fn(CellId) -> Option<u64>,
    ) -> Option<TransitionId> {
        let (root, choice) = self.root(node, what);
        self.descend(root, |cell| if cell == CHOICE { choice } else { value_of(cell) }, |_| ()).ok()
    }

    /// The same, with what the transition is filed under.
    pub fn recall_with_inputs(
        &self,
        node: NodeRef,
        what: StepChoice,
        value_of: impl Fn(CellId) -> Option<u64>,
    ) -> Option<(TransitionId, StepInputs)> {
        let ((root, choice), mut inputs) = (self.root(node, what), StepInputs::new());
        let value_of = |cell| if cell == CHOICE { choice } else { value_of(cell) };
        let note = |it: &MemoBranch| {
            if it.cell != CHOICE {
                inputs.push((it.cell, it.bits));
            }
        };
        Some((self.descend(root, value_of, note).ok()?, inputs))
    }

    /// Files a new transition under the bits of cells that it read.
    pub fn remember(
        &self,
        transition: StepTransition,
        inputs: &[(CellId, u64)],
        value_of: impl Fn(CellId) -> u64,
    ) -> TransitionId {
        let start = (transition.from, transition.what);
        self.count_bytes(transition.bytes());
        self.link(start, self.transitions.push(transition) as TransitionId, inputs, value_of)
    }

    /// Returns the transition that is found there from now on.
    pub fn link(
        &self,
        (node, what): (NodeRef, StepChoice),
        id: TransitionId,
        inputs: &[(CellId, u64)],
        value_of: impl Fn(CellId) -> u64,
    ) -> TransitionId {
        let (root, choice) = self.root(node, what);
        let value_of = |cell| if cell == CHOICE { choice } else { Some(value_of(cell)) };
        let with_choice = choice.map(|_| [&[(CHOICE, u64::MAX)], inputs].concat());
        let reads = with_choice.as_deref().unwrap_or(inputs);
        loop {
            let (link, depth) = match self.descend(root, value_of, |_| ()) {
                Ok(earlier) => return earlier,
                Err(place) => place.expect("every cell has a value"),
            };
            let mut then = 2 * id + 1;
            for &(cell, bits) in reads[depth..].iter().rev() {
                let value = value_of(cell).unwrap_or(0) & bits;
                let (others, next) = (Default::default(), MemoLink(then.into()));
                let branch = MemoBranch { cell, bits, value, then: next, others };
                then = 2 * (self.branches.push(branch) as u32 + 1);
            }
            if link.0.compare_exchange(0, then, Release, Relaxed).is_ok() {
                self.count_bytes((reads.len() - depth) * (size_of::<MemoBranch>() + 8));
                return id;
            }
        }
    }
}
