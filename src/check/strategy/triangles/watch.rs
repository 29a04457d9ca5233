//! Watching a sequentially consistent run for the start of a triangular race.
//!
//! A thread has an *open triangle* after an unlocked write, for as long as it only reads. By the
//! definition no other thread moves meanwhile. A run in which one does can be reordered to fit,
//! unless that thread's step conflicts with the write or with those reads: then it *spoils* it.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::execution::Op;
use crate::process::{CallPoint, EventKind, Fingerprinter, Piece, ThreadEvent, ThreadId, WORD};

/// For each word, a bit for each of its bytes.
#[derive(Clone, Debug, Default, Hash)]
struct ByteSet(BTreeMap<u64, u8>);

impl ByteSet {
    fn of(op: Op) -> Self {
        let mut set = ByteSet::default();
        set.add(op);
        set
    }

    fn add(&mut self, op: Op) {
        for Piece { word, bytes } in Piece::split(op.address, op.size) {
            *self.0.entry(word).or_default() |= bytes;
        }
    }

    fn absorb(&mut self, other: &ByteSet) {
        other.0.iter().for_each(|(&word, bytes)| *self.0.entry(word).or_default() |= bytes);
    }

    fn in_word(&self, word: u64) -> u8 {
        self.0.get(&word).copied().unwrap_or(0)
    }

    fn meets(&self, other: &ByteSet) -> bool {
        let (small, large) =
            if self.0.len() < other.0.len() { (self, other) } else { (other, self) };
        small.0.iter().any(|(&word, bytes)| bytes & large.in_word(word) != 0)
    }
}

/// One of the three accesses of a race.
#[derive(Clone, Debug)]
pub(in crate::check) struct RacingAccess {
    pub thread: ThreadId,
    pub event: ThreadEvent,
    /// By key, since processes may have other memory at one address.
    op: Op,
}

impl RacingAccess {
    pub fn point(&self) -> CallPoint {
        self.event.position.calls.point(self.event.position.instruction)
    }
}

/// What a stretch of one thread's accesses does to its triangle.
#[derive(Clone, Debug, Default)]
struct TriangleChange {
    /// It has a fence, or else a write that opens a new one.
    restart: Option<Option<Rc<RacingAccess>>>,
    /// Since then.
    read: ByteSet,
}

/// All that a watch needs of one transition. What the runtime does in trust counts only as a fence.
#[derive(Debug, Default)]
pub(super) struct StepDigest {
    thread: ThreadId,
    read: ByteSet,
    written: ByteSet,
    change: TriangleChange,
    /// Each with what the step had done by then.
    racing_reads: Vec<(Rc<RacingAccess>, TriangleChange)>,
    racing_update: Option<Rc<RacingAccess>>,
    /// The store that it lets reach memory.
    drained: Option<Op>,
    /// Its thread's store has yet to reach memory afterwards.
    leaves_store: bool,
    /// It makes a racing access that a processor need not make in one piece.
    pub may_tear: bool,
}

impl StepDigest {
    pub fn of_drain(thread: ThreadId, op: Op, leaves_store: bool) -> Self {
        let (written, drained) = (ByteSet::of(op), Some(op));
        StepDigest { thread, written, drained, leaves_store, ..StepDigest::default() }
    }

    pub fn of_run(
        thread: ThreadId,
        events: Vec<(ThreadEvent, Option<Op>)>,
        leaves_store: bool,
    ) -> Self {
        let mut digest = StepDigest { thread, leaves_store, ..StepDigest::default() };
        for (event, op) in events {
            let is_fence = matches!(event.what, EventKind::Drained | EventKind::Update { .. });
            if let Some(op) = op.filter(|_| !event.position.calls.trusted()) {
                digest.add(RacingAccess { thread, event, op });
            }
            if is_fence {
                digest.change = TriangleChange { restart: Some(None), read: ByteSet::default() };
            }
        }
        digest
    }

    fn add(&mut self, access: RacingAccess) {
        let (op, races) = (access.op, access.event.racy);
        let is_locked = matches!(access.event.what, EventKind::Update { .. });
        self.may_tear |= races && !is_locked && op.address % WORD + u64::from(op.size) > WORD;
        match access.event.what {
            EventKind::Load { .. } => {
                let is_first = |it: Piece| it.bytes & !self.change.read.in_word(it.word) != 0;
                if races && Piece::split(op.address, op.size).any(is_first) {
                    self.racing_reads.push((access.into(), self.change.clone()));
                }
                self.read.add(op);
                self.change.read.add(op);
            }
            EventKind::Update { .. } => {
                self.written.add(op);
                if races {
                    self.racing_update.get_or_insert(access.into());
                }
            }
            _ => {
                if !matches!(access.event.what, EventKind::Buffered { .. }) {
                    self.written.add(op);
                }
                let restart = Some(Some(access.into()));
                self.change = TriangleChange { restart, read: ByteSet::default() };
            }
        }
    }

    pub fn bytes(&self) -> usize {
        let sets = [&self.read, &self.written, &self.change.read].map(|it| it.0.len());
        size_of::<Self>() + 512 * (1 + self.racing_reads.len()) + 24 * sets.iter().sum::<usize>()
    }
}

#[derive(Clone, Debug)]
struct OpenTriangle {
    write: Rc<RacingAccess>,
    written: ByteSet,
    read: ByteSet,
    /// Even under SC a racing store takes two transitions, and it happens at the second.
    is_only_issued: bool,
    fingerprint: u128,
}

impl OpenTriangle {
    fn new(write: Rc<RacingAccess>, read: ByteSet, is_only_issued: bool) -> Rc<Self> {
        let written = ByteSet::of(write.op);
        let fingerprint =
            Fingerprinter::of((write.thread, write.point(), &written, &read, is_only_issued));
        Rc::new(OpenTriangle { write, written, read, is_only_issued, fingerprint })
    }

    fn is_spoilt_by(&self, step: &StepDigest) -> bool {
        step.thread != self.write.thread
            && !self.is_only_issued
            && (self.written.meets(&step.read)
                || self.written.meets(&step.written)
                || self.read.meets(&step.written))
    }
}

/// The open triangles of one state.
#[derive(Clone, Debug, Default)]
pub(super) struct TriangleWatch(Vec<Rc<OpenTriangle>>);

impl TriangleWatch {
    pub fn fingerprint(&self) -> u128 {
        self.0.iter().fold(0, |all, it| all ^ it.fingerprint)
    }

    pub fn is_spoilt_by(&self, step: &StepDigest) -> bool {
        self.0.iter().any(|it| it.is_spoilt_by(step))
    }

    fn of_thread(&self, thread: ThreadId) -> Option<&Rc<OpenTriangle>> {
        self.0.iter().find(|it| it.write.thread == thread)
    }

    pub fn after(&self, step: &StepDigest) -> Self {
        let others =
            self.0.iter().filter(|it| it.write.thread != step.thread && !it.is_spoilt_by(step));
        TriangleWatch(others.cloned().chain(self.changed(step, &step.change)).collect())
    }

    /// The triangle of the step's thread.
    fn changed(&self, step: &StepDigest, change: &TriangleChange) -> Option<Rc<OpenTriangle>> {
        if let Some(write) = &change.restart {
            let write = write.clone()?;
            let is_buffered = matches!(write.event.what, EventKind::Buffered { .. });
            return Some(OpenTriangle::new(write, change.read.clone(), is_buffered));
        }
        let old = self.of_thread(step.thread)?;
        let is_only_issued = old.is_only_issued && step.leaves_store;
        if change.read.0.is_empty() && is_only_issued == old.is_only_issued {
            return Some(old.clone());
        }
        let mut read = old.read.clone();
        read.absorb(&change.read);
        Some(OpenTriangle::new(old.write.clone(), read, is_only_issued))
    }

    /// The earlier write, the read and the write of each race between two steps of this state.
    pub fn races(&self, reader: &StepDigest, writer: &StepDigest) -> Vec<[Rc<RacingAccess>; 3]> {
        let issued = || self.of_thread(writer.thread).filter(|it| it.is_only_issued);
        let write = match writer.drained {
            Some(op) => issued().map(|it| (&it.write, op)),
            None => writer.racing_update.as_ref().map(|it| (it, it.op)),
        };
        let Some((write, op)) = write.filter(|_| reader.thread != writer.thread) else {
            return Vec::new();
        };
        let written = ByteSet::of(op);
        let race = |(read, before): &(Rc<RacingAccess>, TriangleChange)| {
            let triangle = read.op.overlaps(op).then(|| self.changed(reader, before))??;
            let is_first = |Piece { word, bytes }| {
                let covered = triangle.written.in_word(word) | triangle.read.in_word(word);
                bytes & written.in_word(word) & !covered != 0
            };
            Piece::split(read.op.address, read.op.size)
                .any(is_first)
                .then(|| [&triangle.write, read, write].map(Rc::clone))
        };
        reader.racing_reads.iter().filter_map(race).collect()
    }
}
