//! Collects the distinct states that a search finds.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::{Counted, Cutoff, Outcomes, Question};

/// States of one width, end to end.
#[derive(Clone, Debug, Default)]
struct Rows {
    width: usize,
    numbers: Vec<i128>,
}

impl Rows {
    #[inline]
    fn get(&self, row: u32) -> &[i128] {
        &self.numbers[row as usize * self.width..][..self.width]
    }
}

/// Distinct states, sorted.
#[derive(Clone, Debug, Default)]
pub(crate) struct States {
    rows: Rows,
    sorted: Vec<u32>,
}

impl States {
    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    pub fn get(&self, index: usize) -> &[i128] {
        self.rows.get(self.sorted[index])
    }

    pub fn iter(&self) -> impl Iterator<Item = &[i128]> {
        self.sorted.iter().map(|&row| self.rows.get(row))
    }

    pub fn contains(&self, state: &[i128]) -> bool {
        self.sorted.binary_search_by_key(&state, |&row| self.rows.get(row)).is_ok()
    }
}

impl PartialEq for States {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for States {}

#[derive(Clone)]
pub(crate) struct Tally<'a> {
    question: &'a Question,
    rows: Rows,
    counts: Vec<u64>,
    /// Each row with the upper half of its hash, so that the table can grow without reading rows.
    index: HashTable<(u32, u32)>,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<'a> Tally<'a> {
    pub fn new(question: &'a Question) -> Self {
        let rows = Rows { width: question.printed_slots(), numbers: Vec::new() };
        Tally { question, rows, counts: Vec::new(), index: HashTable::new() }
    }

    /// Counts a state from [`Question::observe`], unless the filter discards it.
    #[inline]
    pub fn add(&mut self, state: &[i128], count: u64) {
        if self.question.passes_filter(state) {
            self.add_printed(&state[..self.rows.width], count);
        }
    }

    fn add_printed(&mut self, state: &[i128], count: u64) {
        let Tally { rows, counts, index, .. } = self;
        let hash = (FxBuildHasher.hash_one(state) >> 32) as u32;
        match index.find(spread(hash), |&(row, its)| its == hash && rows.get(row) == state) {
            Some(&(row, _)) => counts[row as usize] += count,
            None => {
                index.insert_unique(spread(hash), (counts.len() as u32, hash), |it| spread(it.1));
                rows.numbers.extend_from_slice(state);
                counts.push(count);
            }
        }
    }

    /// Whether any state satisfies the proposition. Empties the tally.
    pub fn take_satisfied(&mut self) -> bool {
        let Tally { question, rows, counts, .. } =
            std::mem::replace(self, Tally::new(self.question));
        (0..counts.len() as u32).any(|row| question.satisfied_by(rows.get(row)))
    }

    pub fn absorb(&mut self, other: &Tally) {
        for (row, &count) in (0..).zip(&other.counts) {
            self.add_printed(other.rows.get(row), count);
        }
    }

    /// Roughly the memory held, and that printing will take.
    pub fn bytes(&self) -> usize {
        2 * size_of_val(&self.rows.numbers[..]) + 32 * self.counts.len()
    }

    pub fn finish(self, counted: Counted, cutoff: Option<Cutoff>) -> Outcomes {
        let Tally { question, rows, counts, .. } = self;
        let (mut satisfying, mut failing) = (0, 0);
        for (row, &count) in (0..).zip(&counts) {
            let side =
                if question.satisfied_by(rows.get(row)) { &mut satisfying } else { &mut failing };
            *side += if counted == Counted::Executions { count } else { 1 };
        }
        let mut sorted: Vec<_> = (0..counts.len() as u32).collect();
        // Searches find states in long sorted runs, which the stable sort makes use of.
        sorted.sort_by_key(|&row| rows.get(row));
        let states = States { rows, sorted };
        Outcomes { states, satisfying, failing, counted, cutoff, spins: vec![], flags: vec![] }
    }
}
