//! How the threads are taken to share memory: the policy under which a search emulates.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};

use super::facilities::Facilities;
use super::lending::{FrameFinder, Lending};
use super::{Hints, Reductions};
use crate::process::{
    Accessor, Arena, Block, BundleKey, Facility, KernelWord, Loans, PAGE, Policy, Remark,
    StepOutcome, ThreadId, ThreadState, Touch, Traffic, WORD, may_be_stack, outside_space, zone,
};

/// An instruction that races on this many words is taken to race on all.
const WIDELY_RACY: usize = 16;

/// What a step does to the guesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::check) enum Review {
    Stands,
    /// It refutes a guess on which only it had relied.
    Retry,
    /// No step that was emulated before is valid.
    Restart,
}

#[derive(Debug)]
pub(in crate::check) struct Sharing {
    reductions: Reductions,
    pub buffer_bound: usize,
    pub facilities: Facilities,
    /// For each instruction, the keys on which it races.
    races: FxHashMap<u64, BTreeSet<u64>>,
    /// An instruction that races on any key is taken to on all of these, which saves passes.
    racy_keys: FxHashSet<u64>,
    /// The threads whose non-temporal stores race, so that their buffers are seen not to be FIFO.
    out_of_order: BTreeSet<ThreadId>,
    lending: Lending,
    /// Of the keys that could be constant, those that are written and those that are relied on.
    variable: FxHashSet<u64>,
    relied_on: FxHashSet<u64>,
    /// A step owns the pages of these zones, but for those in which something races or is buffered.
    busy_zones: FxHashSet<u64>,
    contended_pages: FxHashSet<u64>,
    /// For each thread after the first, its parent and which child of that parent it is.
    lineage: Mutex<Vec<(ThreadId, u32)>>,
}

impl Policy for Sharing {
    fn lent_words(&self, stack: Range<u64>) -> Option<&[u64]> {
        Some(self.lending.lent_within(stack))
    }

    fn loans(&self) -> Option<&Loans> {
        self.lending.loans()
    }

    fn owns_page(&self, page: u64) -> bool {
        !self.busy_zones.is_empty()
            && self.busy_zones.contains(&zone(page))
            && !self.contended_pages.contains(&page)
    }

    fn is_constant(&self, key: u64) -> bool {
        (self.reductions.quiet_accesses || BundleKey::of(key).is_some())
            && !self.variable.contains(&key)
            && !self.lending.is_ever_lent(key)
            && may_be_constant(key)
    }

    fn races(&self, by: Accessor, key: u64) -> bool {
        let racy =
            |keys: &BTreeSet<u64>| keys.len() >= WIDELY_RACY || self.racy_keys.contains(&key);
        !(self.reductions.quiet_accesses || by.trusted)
            || self.races.get(&by.instruction).is_some_and(racy)
    }

    fn ever_races(&self, by: Accessor) -> bool {
        !(self.reductions.quiet_accesses || by.trusted) || self.races.contains_key(&by.instruction)
    }

    fn holds_store(&self, by: Accessor, races: bool) -> bool {
        races || (self.is_out_of_order(by.thread) && !by.trusted)
    }

    fn expects(&self, facility: Facility) -> bool {
        self.facilities.has(facility)
    }

    fn buffer_bound(&self) -> usize {
        self.buffer_bound
    }

    /// The number is the same in every execution.
    fn child(&self, parent: ThreadId, index: u32) -> Option<ThreadId> {
        let mut lineage = self.lineage.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lineage.iter().position(|&child| child == (parent, index));
        let id = ThreadId::try_from(known.unwrap_or(lineage.len()) + 1).ok()?;
        lineage.extend(known.is_none().then_some((parent, index)));
        Some(id)
    }
}

impl Sharing {
    pub fn new(main: &ThreadState, reductions: Reductions, buffer_bound: usize) -> Self {
        Sharing {
            reductions,
            buffer_bound,
            facilities: Facilities::default(),
            races: FxHashMap::default(),
            racy_keys: FxHashSet::default(),
            out_of_order: BTreeSet::new(),
            lending: Lending::new(main, reductions.loans),
            variable: FxHashSet::default(),
            relied_on: FxHashSet::default(),
            busy_zones: FxHashSet::default(),
            contended_pages: FxHashSet::default(),
            lineage: Mutex::default(),
        }
    }

    /// A race on a page is one on some word of it, or false sharing. The words will tell which.
    pub fn add_race(&mut self, instruction: u64, key: u64) {
        if let Some(BundleKey::Page(page)) = BundleKey::of(key) {
            return self.contend(page);
        }
        self.races.entry(instruction).or_default().insert(key);
        self.racy_keys.insert(key);
        self.contended_pages.insert(key / PAGE * PAGE);
    }

    pub fn take_hints(&mut self, Hints { races, written }: Hints) {
        races.into_iter().for_each(|(instruction, key)| self.add_race(instruction, key));
        self.variable.extend(written.into_iter().filter(|&key| may_be_constant(key)));
    }

    fn contend(&mut self, page: u64) {
        let pages = with_neighbours(|it| self.contended_pages.contains(&it), page, PAGE);
        self.contended_pages.extend(pages);
    }

    pub fn is_out_of_order(&self, thread: ThreadId) -> bool {
        self.out_of_order.contains(&thread)
    }

    pub fn add_out_of_order(&mut self, thread: ThreadId) {
        self.out_of_order.insert(thread);
    }

    /// To be called when every step that was emulated so far has been thrown away.
    pub fn forget_reliance(&mut self) {
        self.relied_on.clear();
    }

    /// Withdraws the guesses that a step refutes. If it stands, its constants are then relied on.
    pub fn review(&mut self, outcome: &StepOutcome, frame_around: FrameFinder) -> Review {
        let Traffic { touches, constants, samples, .. } = &outcome.traffic;
        let mut must_restart = self.find_busy_zones(samples) | self.facilities.review(outcome);
        if self.facilities.has(Facility::Processes) {
            self.lending.end_loans();
        }
        let buffered = || outcome.buffered().map(|piece| piece.word);
        for page in buffered().map(|word| word / PAGE * PAGE) {
            if self.owns_page(page) {
                self.contend(page);
                must_restart = true;
            }
        }
        must_restart |= self.lending.review(outcome, frame_around);
        let written = touches.iter().filter(|it| it.writes).map(|it| it.piece.word);
        for key in written.chain(buffered()).filter(|&key| may_be_constant(key)) {
            must_restart |= self.vary(key);
        }

        if must_restart {
            return Review::Restart;
        } else if constants.iter().any(|key| self.variable.contains(key)) {
            return Review::Retry;
        }
        self.relied_on.extend(constants);
        Review::Stands
    }

    /// Returns whether there is a new one.
    fn find_busy_zones(&mut self, samples: &[u64]) -> bool {
        let is_busy = |samples: usize| samples * Traffic::SAMPLED >= self.reductions.busy_accesses;
        if !is_busy(samples.len()) {
            return false;
        }
        let mut counts = FxHashMap::<u64, usize>::default();
        for &address in samples.iter().filter(|&&it| !may_be_stack(it)) {
            if !self.contended_pages.contains(&(address / PAGE * PAGE)) {
                *counts.entry(zone(address)).or_default() += 1;
            }
        }
        let known = self.busy_zones.len();
        let busy: Vec<_> = counts.into_iter().filter(|it| is_busy(it.1)).map(|it| it.0).collect();
        self.busy_zones.extend(busy);
        self.busy_zones.len() > known
    }

    /// Notes a write. Returns whether an earlier step has relied on there being none.
    fn vary(&mut self, key: u64) -> bool {
        if self.variable.contains(&key) {
            return false;
        }
        let is_relied_on = self.relied_on.contains(&key);
        if is_relied_on {
            self.variable.extend(with_neighbours(|it| self.variable.contains(&it), key, WORD));
        }
        self.variable.insert(key);
        is_relied_on
    }

    /// Whether a step that was emulated under earlier guesses is also one under these.
    ///
    /// A step sees the guesses only through the answers to its questions. Guesses only weaken, so an
    /// answer that kept the step from doing something stays; and its traffic lists every answer that
    /// let it. Pages alone can go either way, so they are checked both ways. The caller compares
    /// the bound, the facilities, and whether the thread is out of order.
    pub fn admits(&self, outcome: &StepOutcome) -> bool {
        let Traffic { touches, constants, .. } = &outcome.traffic;
        let (thread, stack) = (outcome.thread.id(), outcome.thread.own_stack());
        let is_owned = |key: u64| !KernelWord::is_hidden(key) && self.owns_page(key / PAGE * PAGE);
        let is_grouped = outcome.remarks.has(Remark::GroupedStore);
        let is_as_before = |touch: &Touch| {
            let by = Accessor { thread, instruction: touch.instruction, trusted: touch.trusted };
            match (touch.piece.word, BundleKey::of(touch.piece.word)) {
                _ if is_grouped && touch.writes && self.ever_races(by) => false,
                (key, Some(BundleKey::Page(_))) => is_owned(key),
                (key, _) => !(is_owned(key) || touch.quiet && self.races(by, key)),
            }
        };
        // Whether a buffered store is split depends on its racing, which the traffic does not say.
        let is_word_sized =
            |it: &crate::machine::Entry<u64>| it.op.address % WORD + u64::from(it.op.size) <= WORD;
        touches.iter().all(is_as_before)
            && constants.iter().all(|&key| self.is_constant(key) && !is_owned(key))
            && self
                .lending
                .lent_within(stack)
                .iter()
                .all(|&it| !outcome.thread.has_used(it, &outcome.usage))
            && outcome.buffer.entries().iter().all(|it| is_word_sized(it) && !is_grouped)
    }

    pub fn bytes(&self) -> usize {
        let sets = self.variable.capacity() + self.relied_on.capacity();
        10 * (sets + self.contended_pages.capacity())
            + 200 * self.races.len()
            + self.lending.bytes()
    }
}

/// Not so the runtime's record of a thread, which is written when that ends. It would be a late lesson.
fn may_be_constant(key: u64) -> bool {
    match BundleKey::of(key) {
        Some(bundle) => bundle.may_be_constant(),
        None => {
            !KernelWord::is_hidden(key)
                && Block::around(outside_space(key))
                    .is_none_or(|it| !matches!(it.arena, Arena::Heap | Arena::Stacks))
        }
    }
}

/// Each lesson restarts the search. An address that extends a long run suggests an array, so the run
/// is doubled, and an array costs a number of restarts logarithmic in its length.
pub(super) fn with_neighbours(is_known: impl Fn(u64) -> bool, address: u64, size: u64) -> Vec<u64> {
    const LONG_RUN: u64 = 8;
    for step in [size, size.wrapping_neg()] {
        let along = |count: u64| address.wrapping_add(count.wrapping_mul(step));
        let run =
            (1..).take_while(|count: &u64| is_known(along(count.wrapping_neg()))).count() as u64;
        if run >= LONG_RUN {
            return (0..run).map(along).filter(|&address| !is_known(address)).collect();
        }
    }
    vec![address]
}
