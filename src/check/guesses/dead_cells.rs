//! Shared words that no thread will read again, which are left out of a state's key.
//!
//! In a pass that refutes nothing, a site's future holds every read that can follow it. Two states
//! with the same nodes, that differ only in cells outside all those futures, therefore take the
//! same steps for ever. Leaving out fewer cells only merges less, so a few are enough to watch.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::footprint::CellId;
use super::futures::Futures;
use super::sites::SiteId;

/// A bit for each watched cell.
type CellSet = u128;

/// Cells are ranked by how many values they are given, up to this many.
const MOST_VALUES: usize = 4;

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct DeadCells {
    written: FxHashMap<CellId, SmallVec<[u64; MOST_VALUES]>>,
    watched: Vec<CellId>,
    /// By site: those that its future does not read.
    unread: Vec<CellSet>,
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

    /// Watches the cells that vary most.
    pub fn refresh(&mut self, futures: &Futures) {
        if !std::mem::take(&mut self.is_stale) {
            return;
        }
        let varied = self.written.iter().filter(|(_, values)| values.len() > 1);
        let mut ranked: Vec<_> = varied.map(|(&cell, it)| (MOST_VALUES - it.len(), cell)).collect();
        ranked.sort_unstable();
        self.watched = ranked.iter().take(CellSet::BITS as usize).map(|&(_, cell)| cell).collect();
        let unread = |site| {
            let is_unread = |cell| futures.get(site).is_some_and(|future| !future.reads(cell));
            self.watched.iter().rfold(0, |set, &cell| set << 1 | CellSet::from(is_unread(cell)))
        };
        self.unread = futures.sites().map(unread).collect();
    }

    /// The watched cells that no thread reads again, given the sites of those still running.
    #[inline]
    pub fn at(&self, sites: impl Iterator<Item = SiteId>) -> impl Iterator<Item = CellId> {
        let unread = |site| self.unread.get(site as usize).copied().unwrap_or(0);
        let all = CellSet::MAX.unbounded_shr(CellSet::BITS - self.watched.len() as u32);
        let mut sites = sites.map(unread);
        let narrow = |dead: CellSet, unread| (dead != 0).then_some(dead & unread);
        let mut dead = sites.try_fold(all, narrow).unwrap_or(0);
        std::iter::from_fn(move || {
            let cell = *self.watched.get(dead.trailing_zeros() as usize)?;
            dead &= dead - 1;
            Some(cell)
        })
    }

    pub fn bytes(&self) -> usize {
        64 * self.written.len() + size_of_val(&self.unread[..])
    }
}
