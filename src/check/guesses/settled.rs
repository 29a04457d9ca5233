//! Values that a shared word keeps for ever once it has them, as a flag of one-time initialisation does.
//! A read of such a value conflicts with nothing, even if another thread's code could write the word.
//!
//! Every step that writes such a word is remembered along with the value that it finds there, so the search
//! sees each one that would refute this. Any write does, since one step may change a value and put it back.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::footprint::CellId;

/// A word that takes more values is a counter, and is not worth watching.
const MOST_VALUES: usize = 6;

/// Some bits of a cell, and their value.
type HeldBits = (u64, u64);

/// Whether a cell that holds `old` has that value, in some of these bits.
fn is_under((held, value): HeldBits, bits: u64, old: u64) -> bool {
    old & held == value && held & bits != 0
}

/// What one write does to a cell.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct Overwrite {
    pub cell: CellId,
    pub bits: u64,
    pub old: u64,
    pub new: u64,
}

impl Overwrite {
    fn ends(&self, held: HeldBits) -> bool {
        is_under(held, (self.old ^ self.new) & self.bits, self.old)
    }

    fn contents(&self) -> [HeldBits; 2] {
        [self.old, self.new].map(|value| (self.bits, value & self.bits))
    }
}

#[derive(Debug, Default)]
pub(in crate::check) struct SettledValues {
    /// Around the racing writes so far, each with whether it has been seen to change.
    seen: FxHashMap<CellId, SmallVec<[(HeldBits, bool); MOST_VALUES]>>,
    /// Those that had not when the present automaton was begun.
    settled: FxHashMap<CellId, SmallVec<[HeldBits; 2]>>,
}

impl SettledValues {
    fn of(&self, cell: CellId) -> &[HeldBits] {
        self.settled.get(&cell).map_or(&[], SmallVec::as_slice)
    }

    /// The bits whose values a write must be checked against.
    pub fn watched_bits(&self, cell: CellId) -> u64 {
        self.of(cell).iter().fold(0, |all, it| all | it.0)
    }

    pub fn watched(&self) -> impl Iterator<Item = CellId> {
        self.settled.keys().copied()
    }

    pub fn has(&self, cell: CellId, bits: u64, value: u64) -> bool {
        self.of(cell).contains(&(bits, value & bits))
    }

    /// Whether writing these bits of a cell that holds `old` refutes a guess that has stood so far.
    pub fn is_refuted_by(&self, cell: CellId, bits: u64, old: u64) -> bool {
        let stands = |held| self.seen[&cell].contains(&(held, false));
        self.of(cell).iter().any(|&held| is_under(held, bits, old) && stands(held))
    }

    pub fn unsettle(&mut self, cell: CellId, bits: u64, old: u64) {
        let seen = self.seen.entry(cell).or_default();
        seen.iter_mut().for_each(|(held, has_changed)| *has_changed |= is_under(*held, bits, old));
    }

    pub fn is_news(&self, write: &Overwrite) -> bool {
        self.seen.get(&write.cell).is_none_or(|seen| {
            let is_new = |content| seen.iter().all(|it| it.0 != content);
            seen.iter().any(|&(content, has_changed)| !has_changed && write.ends(content))
                || seen.len() < MOST_VALUES && write.contents().into_iter().any(is_new)
        })
    }

    pub fn note(&mut self, write: &Overwrite) {
        let seen = self.seen.entry(write.cell).or_default();
        for content in write.contents() {
            if seen.len() < MOST_VALUES && seen.iter().all(|it| it.0 != content) {
                seen.push((content, false));
            }
        }
        seen.iter_mut().for_each(|(content, has_changed)| *has_changed |= write.ends(*content));
    }

    /// For a new automaton.
    pub fn adopt(&mut self) {
        let few = self.seen.iter().filter(|(_, seen)| seen.len() < MOST_VALUES);
        let unchanged = few.map(|(&cell, seen)| {
            (cell, seen.iter().filter(|it| !it.1).map(|it| it.0).collect::<SmallVec<_>>())
        });
        self.settled = unchanged.filter(|(_, contents)| !contents.is_empty()).collect();
    }

    pub fn bytes(&self) -> usize {
        200 * self.seen.len()
    }
}
