//! Which bytes of shared memory a step reads and writes.

use rustc_hash::FxHashMap;

use crate::process::{Process, Touch};

/// A shared word, numbered in the order of discovery.
pub(super) type Cell = u32;

#[derive(Clone, Debug, Default)]
pub(super) struct Cells {
    by_word: FxHashMap<u64, Cell>,
    /// What each cell held at the end of boot.
    first_values: Vec<u64>,
}

impl Cells {
    pub fn intern(&mut self, word: u64, process: &Process) -> Cell {
        *self.by_word.entry(word).or_insert_with(|| {
            self.first_values.push(process.first_value(word));
            self.first_values.len() as Cell - 1
        })
    }

    pub fn find(&self, word: u64) -> Option<Cell> {
        self.by_word.get(&word).copied()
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
pub(super) struct Uses(u32);

impl Uses {
    pub fn new(bytes: u8, writes: bool, trusted: bool) -> Self {
        let any = u32::from(bytes) << if writes { 8 } else { 0 };
        Uses(if trusted { any } else { any | any << 16 })
    }

    pub fn of(touch: &Touch) -> Self {
        Self::new(touch.piece.bytes, touch.writes, touch.trusted)
    }

    pub fn distrusted(self) -> Self {
        Uses(self.0 | self.0 << 16)
    }

    /// Returns whether anything was new.
    #[inline]
    pub fn add(&mut self, more: Uses) -> bool {
        let before = self.0;
        self.0 |= more.0;
        self.0 != before
    }

    /// Two uses conflict if they share a byte, one writes it, and one is not trusted.
    #[inline]
    pub fn conflict(self, other: Uses) -> bool {
        let [read, written, open_read, open_written] = self.0.to_le_bytes();
        let opposed = [open_written, open_written | open_read, written, written | read];
        u32::from_le_bytes(opposed) & other.0 != 0
    }
}

/// The uses of a few cells, exactly.
#[derive(Clone, Debug, Default)]
pub(super) struct Footprint {
    /// By cell.
    uses: Box<[(Cell, Uses)]>,
    /// A bit for each cell, modulo 64, to rule most conflicts out at once.
    signature: u64,
}

impl FromIterator<(Cell, Uses)> for Footprint {
    fn from_iter<I: IntoIterator<Item = (Cell, Uses)>>(uses: I) -> Self {
        let mut uses: Vec<_> = uses.into_iter().collect();
        uses.sort_unstable_by_key(|&(cell, _)| cell);
        uses.dedup_by(|later, earlier| {
            let is_same = later.0 == earlier.0;
            if is_same {
                earlier.1.add(later.1);
            }
            is_same
        });
        let signature = uses.iter().fold(0, |bits, (cell, _)| bits | 1 << (cell % 64));
        Footprint { uses: uses.into(), signature }
    }
}

impl Footprint {
    pub fn uses(&self) -> &[(Cell, Uses)] {
        &self.uses
    }

    pub fn of_cell(&self, cell: Cell) -> Uses {
        let at = self.uses.binary_search_by_key(&cell, |&(cell, _)| cell);
        at.map_or(Uses::default(), |at| self.uses[at].1)
    }

    #[inline]
    pub fn conflicts_with(&self, other: &Footprint) -> bool {
        self.signature & other.signature != 0
            && self.uses.iter().any(|&(cell, uses)| uses.conflict(other.of_cell(cell)))
    }
}

/// The uses of any number of cells. Distant cells may be confused, which only adds conflicts.
#[derive(Clone, Debug, Default)]
pub(super) struct Summary(Vec<Uses>);

impl Summary {
    const DISTINCT_CELLS: Cell = 4096;

    /// Returns whether anything was new.
    pub fn add(&mut self, cell: Cell, uses: Uses) -> bool {
        let index = (cell % Self::DISTINCT_CELLS) as usize;
        self.make_room(index + 1);
        self.0[index].add(uses)
    }

    pub fn absorb(&mut self, other: &Summary) -> bool {
        self.make_room(other.0.len());
        self.0.iter_mut().zip(&other.0).fold(false, |grew, (uses, &more)| uses.add(more) | grew)
    }

    #[inline]
    pub fn conflicts_with(&self, footprint: &Footprint) -> bool {
        footprint.uses.iter().any(|&(cell, uses)| {
            self.0.get((cell % Self::DISTINCT_CELLS) as usize).is_some_and(|&it| uses.conflict(it))
        })
    }

    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Uses>()
    }

    fn make_room(&mut self, cells: usize) {
        if self.0.len() < cells {
            self.0.resize(cells, Uses::default());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_conflict_needs_a_common_byte_a_write_and_some_distrust() {
        let kinds = [(false, false), (false, true), (true, false), (true, true)];
        for (a, b) in kinds.into_iter().flat_map(|a| kinds.map(|b| (a, b))) {
            let conflict = |bytes| Uses::new(0b0110, a.0, a.1).conflict(Uses::new(bytes, b.0, b.1));
            assert_eq!(conflict(0b1100), (a.0 || b.0) && !(a.1 && b.1));
            assert!(!conflict(0b1001));
        }
    }
}
