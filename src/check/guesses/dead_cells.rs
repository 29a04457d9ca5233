//! Shared words that no thread will read again, which are left out of a state's key.
//!
//! In a pass that refutes nothing, a site's future holds every read that can follow it. Two states
//! with the same nodes, that differ only in cells outside all those futures, therefore take the
//! same steps for ever. Cells that the same futures read die together, and form a class. Leaving out
//! fewer cells only merges less, so the classes that vary most are enough to watch.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::footprint::{CellId, UseSummary};
use super::futures::Futures;
use super::sites::SiteId;

/// A bit for each watched class.
pub(in crate::check) type ClassSet = u128;

/// The number of watched classes, and the class of all other cells.
pub(in crate::check) const CELL_CLASSES: usize = ClassSet::BITS as usize;

/// Cells are ranked by how many values they are given, up to this many.
const MOST_VALUES: usize = 4;

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct DeadCells {
    written: FxHashMap<CellId, SmallVec<[u64; MOST_VALUES]>>,
    /// By cell.
    classes: Vec<u8>,
    watched: ClassSet,
    /// By site: those that its future does not read.
    unread: Vec<ClassSet>,
    /// How often the classes have changed.
    pub edition: u32,
    /// The futures or the ranking have changed since the last [`DeadCells::refresh`].
    pub is_stale: bool,
}

impl DeadCells {
    /// Whether a write would change the ranking.
    #[inline]
    pub fn is_news(&self, cell: CellId, value: u64) -> bool {
        self.written.get(&cell).is_none_or(|it| it.len() < MOST_VALUES && !it.contains(&value))
    }

    pub fn is_varied(&self, cell: CellId) -> bool {
        self.written.get(&cell).is_some_and(|values| values.len() == MOST_VALUES)
    }

    pub fn note_write(&mut self, cell: CellId, value: u64) {
        if self.is_news(cell, value) {
            self.written.entry(cell).or_default().push(value);
            self.is_stale = true;
        }
    }

    /// Sorts so many cells into classes. Those that are `needed` never die.
    pub fn refresh(&mut self, futures: &Futures, cells: usize, needed: FxHashSet<CellId>) {
        if !std::mem::take(&mut self.is_stale) {
            return;
        }
        let readers = UseSummary::readers(futures.sites().filter_map(|it| futures.get(it)), cells);
        let mortal = || (0..).zip(&readers).filter(|(cell, _)| !needed.contains(cell));
        let mut variety = FxHashMap::<u128, (usize, CellId)>::default();
        for (cell, &readers) in mortal() {
            let values = self.written.get(&cell).map_or(0, SmallVec::len);
            variety.entry(readers).or_insert((0, cell)).0 += values * values;
        }
        let mut ranked: Vec<_> = variety.into_values().collect();
        ranked.sort_unstable_by_key(|&(variety, cell)| (usize::MAX - variety, cell));
        ranked.truncate(CELL_CLASSES);
        let numbers: FxHashMap<_, u8> =
            ranked.iter().map(|it| readers[it.1 as usize]).zip(0..).collect();
        self.classes = vec![CELL_CLASSES as u8; cells];
        for (cell, readers) in mortal() {
            numbers.get(readers).into_iter().for_each(|&it| self.classes[cell as usize] = it);
        }
        let unread = |site| {
            let is_unread = |cell| futures.get(site).is_some_and(|future| !future.reads(cell));
            ranked.iter().rfold(0, |set, &(_, cell)| set << 1 | ClassSet::from(is_unread(cell)))
        };
        self.unread = futures.sites().map(unread).collect();
        self.watched = ClassSet::MAX.unbounded_shr(ClassSet::BITS - ranked.len() as u32);
        self.edition += 1;
    }

    #[inline]
    pub fn class(&self, cell: usize) -> u8 {
        self.classes.get(cell).copied().unwrap_or(CELL_CLASSES as u8)
    }

    /// The watched classes that no thread reads again, given the sites of those still running.
    #[inline]
    pub fn at(&self, sites: impl Iterator<Item = SiteId>) -> ClassSet {
        let unread = |site| self.unread.get(site as usize).copied().unwrap_or(0);
        sites.map(unread).fold(self.watched, |dead, unread| dead & unread)
    }

    pub fn bytes(&self) -> usize {
        64 * self.written.len() + size_of_val(&self.unread[..]) + self.classes.len()
    }
}
