//! What a search takes a program to be like, and what refutes that.
//!
//! Every guess starts out as the boldest, and only ever weakens. Each step that the search takes is
//! checked against them, and only a pass that refutes none may say `ok`.

mod copies;
mod dead_cells;
mod facilities;
mod footprint;
mod futures;
mod hints;
mod lending;
mod settled;
mod sharing;
mod sites;
mod survey;
mod survivors;
pub(super) mod waits;

pub(super) use dead_cells::{CELL_CLASSES, ClassSet};
pub(super) use footprint::{CellId, CellUses, Cells, Footprint};
pub(super) use futures::{Futures, KnownRivals, Rivals, thread_bit};
pub(super) use hints::Hints;
pub(super) use settled::Overwrite;
pub(super) use sharing::{Review, Sharing};
pub(super) use sites::SiteId;
pub(super) use survey::Survey;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::execution::Op;
use crate::process::{
    BundleKey, CallPoint, Facility, Fingerprinter, Piece, ProcessImage, Remark, Setup, StepOutcome,
    ThreadId, ThreadState, Traffic,
};
use dead_cells::DeadCells;
use sites::Sites;

/// The reductions that are in use. Only `waits` and `naps` can change a verdict.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reductions {
    /// Accesses are taken not to race, and words to be constant, until they are seen not to be.
    pub quiet_accesses: bool,
    /// A word of a stack is taken to be shared only during the calls that lend it.
    pub loans: bool,
    /// Steps that differ only in their write buffers are emulated once.
    pub models: bool,
    pub partial_order: bool,
    pub settled_values: bool,
    pub dead_values: bool,
    pub symmetry: bool,
    pub sleep_sets: bool,
    pub waits: bool,
    /// Loops of sleeps are waits too.
    pub naps: bool,
    /// A step that makes this many accesses to a zone has its pages owned from then on.
    pub busy_accesses: usize,
    /// A step of this many instructions is kept from pass to pass.
    pub long_step: u64,
    /// Only a comparison of outcomes goes on past a hang.
    pub stops_at_hang: bool,
}

impl Reductions {
    pub const ALL: Self = Reductions {
        quiet_accesses: true,
        loans: true,
        models: true,
        partial_order: true,
        settled_values: true,
        dead_values: true,
        symmetry: true,
        sleep_sets: true,
        waits: true,
        naps: true,
        busy_accesses: 1500,
        long_step: 1000,
        stops_at_hang: true,
    };

    pub const NONE: Self = Reductions {
        quiet_accesses: false,
        loans: false,
        models: false,
        partial_order: false,
        settled_values: false,
        dead_values: false,
        symmetry: false,
        sleep_sets: false,
        waits: false,
        naps: false,
        busy_accesses: usize::MAX,
        long_step: u64::MAX,
        stops_at_hang: true,
    };
}

/// Facts that were found during a pass, and that take effect with the next.
#[derive(Debug, Default)]
pub(super) struct Lessons {
    /// Instructions and keys.
    pub races: FxHashSet<(u64, u64)>,
    pub out_of_order: FxHashSet<ThreadId>,
    /// The remembered steps are no longer right.
    pub outdate_memo: bool,
    /// They are right, but new ones would merge more states at the sites that were unknown.
    pub knows_more_slots: bool,
    /// The pass may have left out something that it should not have.
    pub outdate_pass: bool,
    /// No step is to be added to them, as when a guess about sharing is already withdrawn.
    pub void_memo: bool,
}

impl Lessons {
    /// Ends the pass at its next new step.
    pub fn void(&mut self) {
        (self.outdate_memo, self.void_memo) = (true, true);
    }
}

/// A step, as the guesses see it.
pub(super) struct Evidence<'a> {
    pub thread: ThreadId,
    /// `None` for a drain.
    pub from: Option<SiteId>,
    /// How many entries were in the buffer before it.
    pub held: usize,
    pub outcome: &'a StepOutcome,
}

#[derive(Debug)]
pub(super) struct Guesses {
    pub reductions: Reductions,
    pub sharing: Sharing,
    pub cells: Cells,
    pub sites: Sites,
    pub futures: Futures,
    pub dead_cells: DeadCells,
    pub settled: settled::SettledValues,
    /// The entries at which threads are not worth taking for twins.
    pub rivalrous: FxHashSet<CallPoint>,
    pub copies: copies::Copies,
    pub lessons: Lessons,
    /// They take effect when the remembered steps next go.
    pub hints: Option<Hints>,
    pub survivors: survivors::Survivors,
}

impl Guesses {
    pub fn new(main: &ThreadState, reductions: Reductions, buffer_bound: usize) -> Self {
        Guesses {
            reductions,
            sharing: Sharing::new(main, reductions, buffer_bound),
            cells: Cells::default(),
            sites: Sites::default(),
            futures: Futures::default(),
            dead_cells: DeadCells::default(),
            settled: Default::default(),
            rivalrous: FxHashSet::default(),
            copies: Default::default(),
            lessons: Lessons::default(),
            hints: None,
            survivors: Default::default(),
        }
    }

    /// Equal for steps that teach the same. It covers all that [`Guesses::learn`] looks at.
    pub fn signature(&self, Evidence { from, held, outcome, .. }: &Evidence) -> u128 {
        let Traffic { touches, constants, inputs, loans, samples, .. } = &outcome.traffic;
        let is_busy =
            samples.len().saturating_mul(Traffic::SAMPLED) >= self.reductions.busy_accesses;
        let to = (!outcome.end.is_final()).then(|| outcome.thread.point());
        let child = outcome.child.as_ref().map(|it| (it.id(), it.point(), it.own_stack()));
        let run = from.map(|from| (from, to, child, &outcome.usage, self.is_long(outcome)));
        let ops = outcome.buffer.entries().iter().skip(*held).map(|entry| entry.op);
        let issued: smallvec::SmallVec<[Op; 4]> = ops.collect();
        let samples = is_busy.then_some(samples);
        Fingerprinter::of((
            run,
            touches,
            constants,
            inputs,
            loans,
            samples,
            issued,
            outcome.remarks,
        ))
    }

    /// Changes whenever something is learned.
    pub fn news(&self) -> [usize; 4] {
        let Lessons { races, void_memo, .. } = &self.lessons;
        [races.len(), usize::from(*void_memo), self.sites.lessons, self.futures.lessons]
    }

    pub fn is_long(&self, outcome: &StepOutcome) -> bool {
        outcome.instructions >= self.reductions.long_step && !outcome.remarks.has(Remark::Forked)
    }

    /// Checks a step against the guesses, and takes note of it if it stands.
    pub fn learn(
        &mut self,
        evidence: &Evidence,
        process: &ProcessImage,
        frame_around: lending::FrameFinder,
    ) -> Review {
        let Evidence { thread, from, held, outcome } = *evidence;
        let review = if self.lessons.void_memo {
            Review::Restart
        } else {
            self.sharing.review(outcome, frame_around)
        };
        if review == Review::Restart {
            self.lessons.void();
        }
        if review != Review::Stands {
            return review;
        }

        let inputs = outcome.traffic.inputs.iter().map(|piece| piece.word);
        self.survivors.note_inputs(inputs.filter(|&word| process.survives_crash(word)));
        // A read of what the step has just written adds no conflict, and keeps no earlier value alive.
        let mut written = FxHashMap::<u64, CellUses>::default();
        let touches = outcome.traffic.touches.iter().filter(|&it| {
            let as_write = CellUses::new(it.piece.bytes, true, it.trusted);
            if it.writes {
                written.entry(it.piece.word).or_default().add(as_write);
            }
            it.writes || written.get(&it.piece.word).is_none_or(|it| !it.covers(as_write))
        });
        let touches = touches.map(|it| (it.piece.word, CellUses::of(it)));
        // A store is part of the future from before it is issued.
        let issued = outcome.buffer.entries().iter().skip(held);
        let issued = issued.flat_map(|entry| effect(entry.op, &process.setup));
        let intern = |(key, uses)| (self.cells.intern(key, process), uses);
        let uses: Vec<_> = touches.chain(issued).map(intern).collect();
        if let Some(from) = from {
            let to = (!outcome.end.is_final()).then(|| self.sites.intern(&outcome.thread));
            let child = outcome.child.as_ref().map(|child| self.sites.intern(child));
            self.sites.add_step(from, to, &outcome.usage);
            self.sites.follow_start_up(from, to.zip(Some(&*outcome.thread)), child);
            self.futures.parents |= child.map_or(0, |_| thread_bit(thread));
            self.sites[from].has_long_steps |= self.is_long(outcome);
            self.futures.add_step(thread, from, uses.into_iter(), to.into_iter().chain(child));
        }
        Review::Stands
    }

    /// Whether everything that the pass has relied on so far still stands.
    pub fn is_up_to_date(&mut self) -> bool {
        self.lessons.knows_more_slots |= self.sites.settle() && self.reductions.dead_values;
        self.lessons.outdate_memo |= self.sites.dropped_live_slot;
        self.lessons.outdate_memo |= self.forks() && !self.copies.is_complete(&self.cells);
        self.dead_cells.is_stale |= self.futures.settle();
        self.lessons.outdate_pass |=
            self.futures.take_refutation() && self.reductions.partial_order;
        !(self.lessons.outdate_memo || self.lessons.outdate_pass)
    }

    fn forks(&self) -> bool {
        self.sharing.facilities.has(Facility::Processes)
    }

    /// Whether a pass that has far to go had better start again.
    pub fn has_lessons(&mut self) -> bool {
        !self.is_up_to_date() || self.lessons.knows_more_slots && self.sites.keeps_too_much()
    }

    /// Puts the lessons into force. Returns whether the remembered steps must go.
    pub fn adopt_lessons(&mut self) -> bool {
        self.is_up_to_date();
        let Lessons { races, out_of_order, outdate_memo, knows_more_slots, .. } =
            std::mem::take(&mut self.lessons);
        let renews = outdate_memo || knows_more_slots && self.sites.keeps_too_much();
        self.lessons.knows_more_slots = knows_more_slots && !renews;
        if renews {
            races
                .into_iter()
                .for_each(|(instruction, key)| self.sharing.add_race(instruction, key));
            out_of_order.into_iter().for_each(|thread| self.sharing.add_out_of_order(thread));
            self.hints.take().into_iter().for_each(|hints| self.sharing.take_hints(hints));
            self.sharing.forget_reliance();
            self.rivalrous.clear();
            self.settled.adopt();
            self.dead_cells.is_stale = true;
            if self.forks() {
                self.copies.complete(&self.cells);
            }
            self.sites.adopt(self.reductions.dead_values, self.reductions.waits);
        }
        renews
    }

    /// Only partial-order reduction checks the futures. They leave out what a drain reads, which
    /// follows from the nodes unless there may be a crash, and what the search for leaks reads.
    pub fn find_dead_cells(&mut self, setup: &Setup) {
        let are_futures_whole = !setup.may_crash && !setup.finds_leaks;
        if self.reductions.partial_order && self.reductions.dead_values && are_futures_whole {
            // A write over a settled value must be seen, even if nobody reads that again.
            let needed = self.settled.watched().collect();
            self.dead_cells.refresh(&self.futures, self.cells.count(), needed);
        }
    }

    pub fn bytes(&self) -> usize {
        let sets = self.sharing.bytes() + self.survivors.bytes() + self.settled.bytes();
        sets + self.sites.bytes()
            + self.futures.bytes()
            + self.cells.bytes()
            + self.dead_cells.bytes()
    }
}

/// The keys that a buffered entry will write when it leaves.
pub(super) fn effect(op: Op, setup: &Setup) -> impl Iterator<Item = (u64, CellUses)> + use<> {
    let persists = setup.may_crash && (!op.writes() || setup.is_persistent(op.address));
    let stored = Piece::split(op.address, op.size).filter(move |_| op.writes());
    let pieces = stored.chain(persists.then(|| Piece::whole(BundleKey::Persistence.key())));
    pieces.map(|piece| (piece.word, CellUses::new(piece.bytes, true, false)))
}
