//! Sets of events and binary relations on them, as rows of bits. Events are counted from 0.

use std::fmt;
use std::ops::{BitAnd, BitAndAssign, BitOr, BitOrAssign, Sub, SubAssign};

use smallvec::{SmallVec, smallvec};

const WORD: usize = u64::BITS as usize;

/// The positions of the set bits, in rising order.
fn ones(words: &[u64]) -> impl Iterator<Item = usize> {
    words.iter().enumerate().flat_map(|(i, &word)| ones_of(word).map(move |bit| i * WORD + bit))
}

fn ones_of(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        lowest
    })
}

fn bit(event: usize) -> u64 {
    1 << (event % WORD)
}

fn add(words: &mut [u64], more: &[u64]) {
    words.iter_mut().zip(more).for_each(|(word, more)| *word |= more);
}

/// A set of events, which grows as needed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct EventSet {
    /// The last word is never 0.
    words: SmallVec<[u64; 2]>,
}

impl EventSet {
    pub fn insert(&mut self, event: usize) {
        self.grow(event / WORD + 1);
        self.words[event / WORD] |= bit(event);
    }

    pub fn contains(&self, event: usize) -> bool {
        self.words.get(event / WORD).is_some_and(|word| word & bit(event) != 0)
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    pub fn is_subset(&self, other: &EventSet) -> bool {
        self.iter().all(|event| other.contains(event))
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        ones(&self.words)
    }

    fn grow(&mut self, words: usize) {
        if self.words.len() < words {
            self.words.resize(words, 0);
        }
    }
}

impl BitOrAssign<&EventSet> for EventSet {
    fn bitor_assign(&mut self, other: &EventSet) {
        self.grow(other.words.len());
        add(&mut self.words, &other.words);
    }
}

impl FromIterator<usize> for EventSet {
    fn from_iter<I: IntoIterator<Item = usize>>(events: I) -> Self {
        let mut set = EventSet::default();
        events.into_iter().for_each(|event| set.insert(event));
        set
    }
}

/// A relation on the events `0..size`. Operands must have equal sizes.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Relation {
    size: usize,
    /// For each event, a row of its successors.
    words: Vec<u64>,
}

impl Relation {
    pub fn empty(size: usize) -> Self {
        Relation { size, words: vec![0; size * size.div_ceil(WORD)] }
    }

    pub fn from_pairs(size: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut relation = Relation::empty(size);
        pairs.into_iter().for_each(|(from, to)| relation.insert(from, to));
        relation
    }

    pub fn from_fn(size: usize, mut related: impl FnMut(usize, usize) -> bool) -> Self {
        let mut relation = Relation::empty(size);
        for from in 0..size {
            let row = relation.row_mut(from);
            (0..size).filter(|&to| related(from, to)).for_each(|to| row[to / WORD] |= bit(to));
        }
        relation
    }

    /// `[S]`: the identity on the events that are `member`s.
    pub fn diagonal(size: usize, mut member: impl FnMut(usize) -> bool) -> Self {
        Relation::from_pairs(size, (0..size).filter(|&event| member(event)).map(|e| (e, e)))
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The memory that a relation on `size` events takes.
    pub fn bytes(size: usize) -> usize {
        size_of::<Relation>() + size * size.div_ceil(WORD) * size_of::<u64>()
    }

    pub fn insert(&mut self, from: usize, to: usize) {
        debug_assert!(to < self.size);
        self.row_mut(from)[to / WORD] |= bit(to);
    }

    pub fn remove(&mut self, from: usize, to: usize) {
        self.row_mut(from)[to / WORD] &= !bit(to);
    }

    pub fn contains(&self, from: usize, to: usize) -> bool {
        self.row(from)[to / WORD] & bit(to) != 0
    }

    pub fn successors(&self, from: usize) -> impl Iterator<Item = usize> {
        ones(self.row(from))
    }

    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size).flat_map(move |from| self.successors(from).map(move |to| (from, to)))
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    pub fn is_subset(&self, other: &Relation) -> bool {
        self.words.iter().zip(&other.words).all(|(ours, theirs)| ours & !theirs == 0)
    }

    pub fn is_irreflexive(&self) -> bool {
        (0..self.size).all(|event| !self.contains(event, event))
    }

    /// Removes events with no successor left until none or only cycles remain. Later events go
    /// first, as most edges follow program order.
    pub fn is_acyclic(&self) -> bool {
        if self.size <= WORD {
            return acyclic_in_one_word(&self.words);
        }
        let mut left: SmallVec<[u64; 8]> = smallvec![u64::MAX; self.width()];
        let mut events: Vec<usize> = (0..self.size).rev().collect();
        loop {
            let before = events.len();
            events.retain(|&event| {
                let stays = self.row(event).iter().zip(&left).any(|(row, left)| row & left != 0);
                left[event / WORD] &= if stays { u64::MAX } else { !bit(event) };
                stays
            });
            if events.is_empty() || events.len() == before {
                return events.is_empty();
            }
        }
    }

    /// `self ; next`.
    pub fn then(&self, next: &Relation) -> Relation {
        let mut sequence = Relation::default();
        sequence.set_sequence(self, next);
        sequence
    }

    /// `self⁻¹`.
    pub fn inverse(&self) -> Relation {
        let mut inverse = Relation::default();
        inverse.set_inverse(self);
        inverse
    }

    /// `self⁺`, by Warshall's algorithm.
    pub fn closure(mut self) -> Relation {
        if self.size <= WORD {
            for via in 0..self.size {
                let onward = self.words[via];
                for row in &mut self.words {
                    *row |= onward & (*row >> via & 1).wrapping_neg();
                }
            }
            return self;
        }
        let width = self.width();
        for via in 0..self.size {
            let onward: SmallVec<[u64; 8]> = self.row(via).into();
            for row in self.words.chunks_mut(width).filter(|row| row[via / WORD] & bit(via) != 0) {
                add(row, &onward);
            }
        }
        self
    }

    /// Without the pairs that follow from others by transitivity. A cyclic relation stays whole.
    pub fn reduction(self) -> Relation {
        if self.is_acyclic() { &self - self.then(&self.clone().closure()) } else { self }
    }

    /// Becomes empty. This and the `set_` methods reuse the memory that `self` holds.
    pub fn clear(&mut self, size: usize) {
        self.size = size;
        self.words.clear();
        self.words.resize(size * size.div_ceil(WORD), 0);
    }

    pub fn set(&mut self, other: &Relation) {
        self.size = other.size;
        self.words.clone_from(&other.words);
    }

    pub fn set_sequence(&mut self, first: &Relation, second: &Relation) {
        debug_assert_eq!(first.size, second.size);
        self.clear(first.size);
        if self.size <= WORD {
            for (row, &steps) in self.words.iter_mut().zip(&first.words) {
                *row = ones_of(steps).fold(0, |reached, via| reached | second.words[via]);
            }
        } else {
            first.pairs().for_each(|(from, via)| add(self.row_mut(from), second.row(via)));
        }
    }

    pub fn set_inverse(&mut self, other: &Relation) {
        self.clear(other.size);
        other.pairs().for_each(|(from, to)| self.insert(to, from));
    }

    /// Becomes the product of the sets on the diagonals of `from` and `to`.
    pub fn set_product(&mut self, from: &Relation, to: &Relation) {
        self.clear(from.size);
        let targets: EventSet = (0..to.size).filter(|&event| to.contains(event, event)).collect();
        for event in (0..from.size).filter(|&event| from.contains(event, event)) {
            add(self.row_mut(event), &targets.words);
        }
    }

    fn width(&self) -> usize {
        self.size.div_ceil(WORD)
    }

    fn row(&self, from: usize) -> &[u64] {
        &self.words[from * self.width()..][..self.width()]
    }

    fn row_mut(&mut self, from: usize) -> &mut [u64] {
        let width = self.width();
        &mut self.words[from * width..][..width]
    }
}

fn acyclic_in_one_word(rows: &[u64]) -> bool {
    let mut left = u64::MAX.unbounded_shr((WORD - rows.len()) as u32);
    loop {
        let before = left;
        for (event, row) in rows.iter().enumerate().rev() {
            left &= !(u64::from(row & left == 0) << event);
        }
        if left == 0 || left == before {
            return left == 0;
        }
    }
}

macro_rules! by_word {
    ($Assign:ident $assign:ident, $Op:ident $op:ident, |$a:ident, $b:ident| $word:expr) => {
        impl $Assign<&Relation> for Relation {
            fn $assign(&mut self, other: &Relation) {
                debug_assert_eq!(self.size, other.size);
                for (word, &$b) in self.words.iter_mut().zip(&other.words) {
                    let $a = *word;
                    *word = $word;
                }
            }
        }

        impl<Other: std::borrow::Borrow<Relation>> $Op<Other> for Relation {
            type Output = Relation;

            fn $op(mut self, other: Other) -> Relation {
                self.$assign(other.borrow());
                self
            }
        }

        impl<Other: std::borrow::Borrow<Relation>> $Op<Other> for &Relation {
            type Output = Relation;

            fn $op(self, other: Other) -> Relation {
                self.clone().$op(other)
            }
        }
    };
}

by_word!(BitOrAssign bitor_assign, BitOr bitor, |a, b| a | b);
by_word!(BitAndAssign bitand_assign, BitAnd bitand, |a, b| a & b);
by_word!(SubAssign sub_assign, Sub sub, |a, b| a & !b);

impl fmt::Debug for Relation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_set().entries(self.pairs()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    type Pairs = BTreeSet<(usize, usize)>;

    fn plain_sequence(first: &Pairs, second: &Pairs) -> Pairs {
        let onward = |via| second.range((via, 0)..(via + 1, 0));
        first.iter().flat_map(|&(from, via)| onward(via).map(move |&(_, to)| (from, to))).collect()
    }

    fn plain_closure(pairs: &Pairs) -> Pairs {
        let mut closure = pairs.clone();
        loop {
            let longer = &closure | &plain_sequence(&closure, pairs);
            if longer == closure {
                return closure;
            }
            closure = longer;
        }
    }

    #[test]
    fn rows_of_bits_agree_with_sets_of_pairs() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut cyclic = 0;
        for size in [0, 1, 2, 7, 63, 64, 65, 130].repeat(12) {
            let mut pairs = || -> Pairs {
                (0..size).map(|_| (random.usize(..size), random.usize(..size))).collect()
            };
            let (a, b) = (pairs(), pairs());
            let [x, y] = [&a, &b].map(|pairs| Relation::from_pairs(size, pairs.iter().copied()));
            let same = |ours: Relation, plain: Pairs| assert!(ours.pairs().eq(plain));
            same(&x | &y, &a | &b);
            same(&x & &y, &a & &b);
            same(&x - &y, &a - &b);
            same(x.then(&y), plain_sequence(&a, &b));
            same(x.inverse(), a.iter().map(|&(from, to)| (to, from)).collect());
            let closure = plain_closure(&a);
            assert_eq!(x.is_acyclic(), closure.iter().all(|(from, to)| from != to));
            cyclic += usize::from(!x.is_acyclic());
            same(x.closure(), closure);
        }
        assert!((20..80).contains(&cyclic), "{cyclic}");
    }

    #[test]
    fn a_cycle_through_thousands_of_events_is_found() {
        let mut chain = Relation::from_pairs(3000, (1..3000).map(|event| (event - 1, event)));
        assert!(chain.is_acyclic());
        chain.insert(2999, 0);
        assert!(!chain.is_acyclic());
    }
}
