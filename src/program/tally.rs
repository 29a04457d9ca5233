//! Collects the distinct states that a search finds.

use std::hash::{BuildHasher, Hash, Hasher};

use hashbrown::{DefaultHashBuilder, HashTable};

use super::states::{Rows, States};
use super::{Counted, Cutoff, Outcomes, Question};

/// Most tests have no more.
const FEW_STATES: usize = 48;

/// Distinct states in the order found, each with a count.
#[derive(Clone)]
struct Table<N> {
    rows: Rows<N>,
    counts: Vec<u64>,
    /// Each row with its hash, so that the table can grow without reading rows.
    index: HashTable<(u32, u32)>,
    /// A plain product would not do: packed states differ in their highest bytes.
    hashing: DefaultHashBuilder,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<N: Copy + Ord + Hash> Table<N> {
    fn new(width: usize) -> Self {
        let (counts, index) =
            (Vec::with_capacity(FEW_STATES), HashTable::with_capacity(FEW_STATES));
        Table {
            rows: Rows::with_capacity(width, FEW_STATES),
            counts,
            index,
            hashing: Default::default(),
        }
    }

    #[inline]
    fn add(&mut self, state: &[N], count: u64) {
        let Table { rows, counts, index, hashing } = self;
        let mut hasher = hashing.build_hasher();
        state.iter().for_each(|number| number.hash(&mut hasher));
        let hash = hasher.finish() as u32;
        let is_same =
            |&(row, its): &(u32, u32)| its == hash && rows.get(row as usize).iter().eq(state);
        match index.find(spread(hash), is_same) {
            Some(&(row, _)) => counts[row as usize] += count,
            None => {
                index.insert_unique(spread(hash), (counts.len() as u32, hash), |it| spread(it.1));
                rows.push(state.iter().copied());
                counts.push(count);
            }
        }
    }
}

/// A table packs eight numbers in a word, until it meets one that is not a byte.
#[derive(Clone)]
enum Tables {
    Narrow(Table<u64>),
    Wide(Table<i128>),
}

#[derive(Clone)]
pub(crate) struct Tally<'a> {
    question: &'a Question,
    width: usize,
    table: Tables,
    /// Room for one packed state.
    packed: Vec<u64>,
}

impl<'a> Tally<'a> {
    pub fn new(question: &'a Question) -> Self {
        let width = question.printed_slots();
        let packed = vec![0; width.div_ceil(8)];
        Tally { question, width, table: Tables::Narrow(Table::new(packed.len())), packed }
    }

    /// Counts a state from [`Question::observe`], unless the filter discards it.
    #[inline]
    pub fn add(&mut self, state: &[i128], count: u64) {
        if self.question.passes_filter(state) {
            self.add_printed(&state[..self.width], count);
        }
    }

    #[inline]
    fn add_printed(&mut self, state: &[i128], count: u64) {
        match &mut self.table {
            Tables::Wide(wide) => wide.add(state, count),
            Tables::Narrow(narrow) => match pack(state, &mut self.packed) {
                true => narrow.add(&self.packed, count),
                false => self.widen_for(state, count),
            },
        }
    }

    #[cold]
    fn widen_for(&mut self, state: &[i128], count: u64) {
        let mut wide = Table::new(self.width);
        self.each(|state, count| wide.add(state, count));
        wide.add(state, count);
        self.table = Tables::Wide(wide);
    }

    fn each(&self, mut take: impl FnMut(&[i128], u64)) {
        let mut state = Vec::new();
        for (row, &count) in self.counts().iter().enumerate() {
            match &self.table {
                Tables::Wide(wide) => take(wide.rows.get(row), count),
                Tables::Narrow(narrow) => {
                    let bytes = narrow.rows.get(row).iter().flat_map(|word| word.to_be_bytes());
                    state.clear();
                    state.extend(bytes.take(self.width).map(i128::from));
                    take(&state, count);
                }
            }
        }
    }

    fn counts(&self) -> &[u64] {
        match &self.table {
            Tables::Narrow(table) => &table.counts,
            Tables::Wide(table) => &table.counts,
        }
    }

    /// Whether any state satisfies the proposition. Empties the tally.
    pub fn take_satisfied(&mut self) -> bool {
        let (tally, mut is_satisfied) = (std::mem::replace(self, Tally::new(self.question)), false);
        tally.each(|state, _| is_satisfied |= tally.question.satisfied_by(state));
        is_satisfied
    }

    pub fn absorb(&mut self, other: &Tally) {
        other.each(|state, count| self.add_printed(state, count));
    }

    /// Roughly the memory held, and that widening and printing will take.
    pub fn bytes(&self) -> usize {
        self.counts().len() * (32 + 2 * size_of::<i128>() * self.width)
    }

    pub fn finish(self, counted: Counted, cutoff: Option<Cutoff>) -> Outcomes {
        let (states, [failing, satisfying]) = match &self.table {
            Tables::Narrow(Table { rows, .. }) => {
                let sides = self.judge(&rows.unpacked(self.width), counted);
                (States::narrow(rows.sorted().unpacked(self.width)), sides)
            }
            Tables::Wide(Table { rows, .. }) => {
                (States::wide(rows.sorted()), self.judge(rows, counted))
            }
        };
        let (spins, flags, may_depend_on_vendor) = Default::default();
        Outcomes {
            states,
            satisfying,
            failing,
            counted,
            cutoff,
            spins,
            flags,
            may_depend_on_vendor,
        }
    }

    /// How many fail the proposition, and how many satisfy it.
    fn judge<N: Copy + Ord + Into<i128>>(&self, rows: &Rows<N>, counted: Counted) -> [u64; 2] {
        let mut sides = [0; 2];
        for (state, &count) in rows.iter().zip(self.counts()) {
            let weight = if counted == Counted::Executions { count } else { 1 };
            sides[usize::from(self.question.satisfied_by(state))] += weight;
        }
        sides
    }
}

/// Puts earlier numbers in higher bytes, so that packed states sort as states do. Returns whether
/// every number is a byte.
#[inline]
fn pack(state: &[i128], packed: &mut [u64]) -> bool {
    let mut all_bits = 0;
    for (word, numbers) in packed.iter_mut().zip(state.chunks(8)) {
        let bytes = numbers.iter().fold(0, |bytes, &number| {
            all_bits |= number;
            bytes << 8 | number as u64
        });
        *word = bytes << (64 - 8 * numbers.len());
    }
    u8::try_from(all_bits).is_ok()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::program::Program;

    #[test]
    fn a_tally_holds_what_a_plain_map_holds() {
        compare_with_plain_map::<3>();
        compare_with_plain_map::<10>();
        compare_with_plain_map::<17>();
    }

    fn compare_with_plain_map<const WIDTH: usize>() {
        let init = format!("{{ int y[{}]; }}", WIDTH - 1);
        let program =
            Program::of(&format!("X86_64 t\n{init}\nP0;\nnop;\nlocations [y]\nexists x=1"));
        let mut random = fastrand::Rng::with_seed(1);
        for rarity in 1..800 {
            let mut tallies = [(); 2].map(|()| Tally::new(&program.question));
            let mut plain = BTreeMap::<_, u64>::new();
            for _ in 0..30 {
                let state = [(); WIDTH].map(|()| match random.u32(..rarity) {
                    0 => [-1, 255, 256, 1 << 64][random.usize(..4)],
                    _ => (random.u8(..8) == 0).into(),
                });
                tallies[random.usize(..2)].add(&state, 2);
                *plain.entry(state).or_default() += 2;
            }
            let [mut tally, other] = tallies;
            tally.absorb(&other);
            let outcomes = tally.finish(Counted::Executions, None);
            assert!(outcomes.states.iter().eq(plain.keys()));
            assert!(plain.keys().all(|state| outcomes.states.contains(state)));
            assert!(!outcomes.states.contains(&[3; WIDTH]));
            let satisfying = plain.iter().filter(|(state, _)| state[0] == 1).map(|it| it.1).sum();
            assert_eq!((outcomes.satisfying, outcomes.failing), (satisfying, 60 - satisfying));
        }
    }
}
