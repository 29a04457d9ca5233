//! Which bytes of shared memory a step reads and writes.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::process::{BundleKey, Fingerprinter, MemoryView, ProcessImage, Touch};

/// A key of shared memory, numbered in the order of discovery. A bundle's cell holds its name.
pub(in crate::check) type CellId = u32;

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Cells {
    by_word: FxHashMap<u64, CellId>,
    /// What each cell held at the end of boot.
    first_values: Vec<u64>,
}

impl Cells {
    pub fn intern(&mut self, word: u64, process: &ProcessImage) -> CellId {
        *self.by_word.entry(word).or_insert_with(|| {
            self.first_values.push(if BundleKey::of(word).is_some() {
                0
            } else {
                process.word(word)
            });
            self.first_values.len() as CellId - 1
        })
    }

    /// The key must be known.
    #[inline]
    pub fn of(&self, key: u64) -> CellId {
        self.by_word[&key]
    }

    #[inline]
    pub fn find(&self, word: u64) -> Option<CellId> {
        self.by_word.get(&word).copied()
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.first_values.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = u64> {
        self.by_word.keys().copied()
    }

    pub fn first_values(&self, from: usize) -> impl Iterator<Item = u64> {
        self.first_values[from..].iter().copied()
    }

    pub fn bytes(&self) -> usize {
        self.first_values.len() * 64
    }
}

/// How the bytes of one cell are used. There are four sets of eight: read, written, and the same
/// two for accesses that are not trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::check) struct CellUses(u32);

impl CellUses {
    pub fn new(bytes: u8, writes: bool, trusted: bool) -> Self {
        let any = u32::from(bytes) << if writes { 8 } else { 0 };
        CellUses(if trusted { any } else { any | any << 16 })
    }

    pub fn of(touch: &Touch) -> Self {
        Self::new(touch.piece.bytes, touch.writes, touch.trusted)
    }

    fn distrusted(self) -> Self {
        CellUses(self.0 | self.0 << 16)
    }

    pub(super) fn add(&mut self, more: CellUses) {
        self.0 |= more.0;
    }

    pub(super) fn covers(self, other: CellUses) -> bool {
        other.0 & !self.0 == 0
    }

    fn reads(self) -> bool {
        self.0.to_le_bytes()[0] != 0
    }

    fn writes(self) -> bool {
        self.0.to_le_bytes()[1] != 0
    }

    /// Which of the four sets have any bytes.
    #[inline]
    pub(super) fn sets(self) -> [bool; 4] {
        self.0.to_le_bytes().map(|bytes| bytes != 0)
    }

    /// Two uses conflict if they share a byte, one writes it, and one is not trusted.
    #[inline]
    pub fn conflict(self, other: CellUses) -> bool {
        self.opposed().0 & other.0 != 0
    }

    /// All that conflicts with it.
    #[inline]
    pub(super) fn opposed(self) -> CellUses {
        // Each set of written bytes opposes both of the other half, and each of read bytes the written.
        let halves = self.0.rotate_left(16);
        CellUses(halves >> 8 & 0x00ff_00ff | (halves | halves << 8) & 0xff00_ff00)
    }
}

/// The uses of a few cells, exactly.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Footprint {
    /// By cell.
    uses: SmallVec<[(CellId, CellUses); 2]>,
    /// A bit for each cell, modulo 64, to rule most conflicts out at once: all, and those written.
    used: u64,
    written: u64,
}

impl FromIterator<(CellId, CellUses)> for Footprint {
    fn from_iter<I: IntoIterator<Item = (CellId, CellUses)>>(uses: I) -> Self {
        Footprint::new(uses.into_iter().collect())
    }
}

impl Footprint {
    pub fn new(mut uses: SmallVec<[(CellId, CellUses); 2]>) -> Self {
        if uses.len() > 1 {
            uses.sort_unstable_by_key(|&(cell, _)| cell);
            uses.dedup_by(|later, earlier| {
                let is_same = later.0 == earlier.0;
                if is_same {
                    earlier.1.add(later.1);
                }
                is_same
            });
            uses.shrink_to_fit();
        }
        let (mut used, mut written) = (0, 0);
        for &(cell, uses) in &uses {
            used |= 1 << (cell % 64);
            written |= u64::from(uses.writes()) << (cell % 64);
        }
        Footprint { used, written, uses }
    }

    pub fn distrusted(mut self) -> Self {
        self.uses.iter_mut().for_each(|it| it.1 = it.1.distrusted());
        self
    }

    pub fn uses(&self) -> &[(CellId, CellUses)] {
        &self.uses
    }

    pub fn of_cell(&self, cell: CellId) -> CellUses {
        let at = self.uses.binary_search_by_key(&cell, |&(cell, _)| cell);
        at.map_or(CellUses::default(), |at| self.uses[at].1)
    }

    #[inline]
    pub fn conflicts_with(&self, other: &Footprint) -> bool {
        self.may_meet(other) && self.meets(other, |uses| uses)
    }

    /// With no help from trust.
    #[inline]
    pub fn commutes_with(&self, other: &Footprint) -> bool {
        !(self.may_meet(other) && self.meets(other, CellUses::distrusted))
    }

    #[inline]
    fn may_meet(&self, other: &Footprint) -> bool {
        self.used & other.written | self.written & other.used != 0
    }

    /// Whether there is a conflict once the uses of either are seen so.
    #[inline]
    fn meets(&self, other: &Footprint, view: impl Fn(CellUses) -> CellUses) -> bool {
        match (self.uses(), other.uses()) {
            (&[(cell, uses)], &[(other, its)]) => cell == other && view(uses).conflict(its),
            (own, others) => {
                let (few, many) =
                    if own.len() < others.len() { (own, other) } else { (others, self) };
                few.iter().any(|&(cell, uses)| view(uses).conflict(many.of_cell(cell)))
            }
        }
    }
}

const PAGE_CELLS: usize = 64;
type SummaryPage = [CellUses; PAGE_CELLS];

/// The uses of any number of cells. The summaries of neighbouring sites are nearly the same, so
/// they share pages.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct UseSummary(Vec<Option<Arc<SummaryPage>>>);

impl UseSummary {
    /// Cells this far apart are confused, which only adds conflicts.
    const DISTINCT_CELLS: usize = 1 << 20;

    #[inline]
    fn place(cell: CellId) -> (usize, usize) {
        let index = cell as usize % Self::DISTINCT_CELLS;
        (index / PAGE_CELLS, index % PAGE_CELLS)
    }

    #[inline]
    fn of_cell(&self, cell: CellId) -> CellUses {
        let (page, index) = Self::place(cell);
        self.0.get(page).and_then(Option::as_ref).map_or(CellUses::default(), |page| page[index])
    }

    /// Returns whether anything was new.
    pub fn add(&mut self, cell: CellId, uses: CellUses) -> bool {
        if self.of_cell(cell).covers(uses) {
            return false;
        }
        let (page, index) = Self::place(cell);
        let unused = || Arc::new([CellUses::default(); PAGE_CELLS]);
        self.make_room(page + 1);
        Arc::make_mut(self.0[page].get_or_insert_with(unused))[index].add(uses);
        true
    }

    /// Returns whether anything was new.
    pub fn absorb(&mut self, other: &UseSummary) -> bool {
        let covers = |page: &SummaryPage, other: &SummaryPage| {
            page.iter().zip(other).all(|(a, &b)| a.covers(b))
        };
        self.make_room(other.0.len());
        let mut grew = false;
        for (own, more) in self.0.iter_mut().zip(&other.0) {
            match (own, more) {
                (_, None) => continue,
                (Some(own), Some(more)) if Arc::ptr_eq(own, more) || covers(own, more) => continue,
                (Some(own), Some(more)) if !covers(more, own) => {
                    Arc::make_mut(own).iter_mut().zip(**more).for_each(|(own, more)| own.add(more));
                }
                (own, more) => own.clone_from(more),
            }
            grew = true;
        }
        grew
    }

    #[inline]
    pub fn conflicts_with(&self, footprint: &Footprint) -> bool {
        footprint.uses.iter().any(|&(cell, uses)| uses.conflict(self.of_cell(cell)))
    }

    pub fn reads(&self, cell: CellId) -> bool {
        self.of_cell(cell).reads()
    }

    /// For each of so many cells, a fingerprint of the set of summaries that read it.
    pub fn readers<'a>(summaries: impl Iterator<Item = &'a UseSummary>, cells: usize) -> Vec<u128> {
        let mut pages = FxHashMap::<(usize, *const SummaryPage), (&SummaryPage, u128)>::default();
        for (number, summary) in summaries.enumerate() {
            let print = Fingerprinter::of(number);
            for (at, page) in summary.0.iter().enumerate() {
                if let Some(page) = page {
                    let sum = &mut pages.entry((at, Arc::as_ptr(page))).or_insert((page, 0)).1;
                    *sum = sum.wrapping_add(print);
                }
            }
        }
        let mut readers = vec![0u128; cells.min(Self::DISTINCT_CELLS)];
        for ((at, _), (page, print)) in pages {
            for (sum, uses) in readers[at * PAGE_CELLS..].iter_mut().zip(page) {
                *sum = sum.wrapping_add(if uses.reads() { print } else { 0 });
            }
        }
        readers
    }

    /// With its share of each page.
    pub fn bytes(&self) -> usize {
        let shares =
            self.0.iter().flatten().map(|it| size_of::<SummaryPage>() / Arc::strong_count(it));
        size_of_val(&self.0[..]) + shares.sum::<usize>()
    }

    fn make_room(&mut self, pages: usize) {
        if self.0.len() < pages {
            self.0.resize(pages, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Footprint {
        /// Of a few cells, some of which have the same bit.
        pub fn random(random: &mut fastrand::Rng) -> Self {
            let access = |_| {
                let cell = 64 * random.u32(..3) + random.u32(..3);
                (cell, CellUses::new(1 << random.u8(..3), random.bool(), random.bool()))
            };
            let accesses: Vec<_> = (0..4).map(access).collect();
            accesses.into_iter().take(random.usize(..=4)).collect()
        }
    }

    #[test]
    fn footprints_conflict_if_any_two_of_their_uses_do() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let [one, other] = [(); 2].map(|()| Footprint::random(&mut random));
            let any_pair = |one: &Footprint| {
                one.uses.iter().any(|a| other.uses.iter().any(|b| a.0 == b.0 && a.1.conflict(b.1)))
            };
            assert_eq!(one.conflicts_with(&other), any_pair(&one));
            assert_eq!(one.commutes_with(&other), !any_pair(&one.clone().distrusted()));
        }
    }

    #[test]
    fn summaries_that_share_pages_act_as_plain_lists() {
        const CELLS: usize = 3 * PAGE_CELLS;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut summaries, mut lists) = (vec![UseSummary::default(); 8], [[0; CELLS]; 8]);
        for _ in 0..2000 {
            let (at, other) = (random.usize(..8), random.usize(..8));
            let before = lists[at];
            let grew = if random.bool() {
                let (cell, uses) = (random.usize(..CELLS), 1 << random.u32(..32));
                lists[at][cell] |= uses;
                summaries[at].add(cell as CellId, CellUses(uses))
            } else {
                lists[at] = std::array::from_fn(|cell| before[cell] | lists[other][cell]);
                let other = summaries[other].clone();
                summaries[at].absorb(&other)
            };
            assert_eq!(grew, lists[at] != before);
            for (summary, list) in summaries.iter().zip(lists) {
                assert_eq!(list, std::array::from_fn(|cell| summary.of_cell(cell as CellId).0));
            }
        }
        let prints = UseSummary::readers(summaries.iter(), CELLS);
        let readers = |cell: usize| lists.map(|list| CellUses(list[cell]).reads());
        for (one, other) in (0..CELLS).flat_map(|one| (0..one).map(move |other| (one, other))) {
            assert_eq!(prints[one] == prints[other], readers(one) == readers(other));
        }
    }

    #[test]
    fn a_conflict_needs_a_common_byte_a_write_and_some_distrust() {
        let kinds = [(false, false), (false, true), (true, false), (true, true)];
        for (a, b) in kinds.into_iter().flat_map(|a| kinds.map(|b| (a, b))) {
            let conflict =
                |bytes| CellUses::new(0b0110, a.0, a.1).conflict(CellUses::new(bytes, b.0, b.1));
            assert_eq!(conflict(0b1100), (a.0 || b.0) && !(a.1 && b.1));
            assert!(!conflict(0b1001));
        }
    }
}
