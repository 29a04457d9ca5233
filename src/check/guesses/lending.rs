//! Which words of the threads' stacks are shared memory: none at first, then each only during the calls
//! that were seen to lend it, and where that is refuted for good.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::sharing::with_neighbours;
use crate::process::{
    FrameExtent, Loans, StepOutcome, ThreadState, Traffic, WORD, may_be_stack, outside_space,
    words_within,
};

/// The frame of another thread than the step's that holds a word, just before the step.
pub(in crate::check) type FrameFinder<'a> = &'a dyn Fn(u64) -> Option<FrameExtent>;

#[derive(Debug)]
pub(super) struct Lending {
    stacks: Vec<Range<u64>>,
    /// For good, in order.
    lent: Vec<u64>,
    loans: Loans,
    makes_loans: bool,
    /// The calls that began before the search, and so have made no marks.
    first_calls: Vec<u64>,
}

impl Lending {
    pub fn new(main: &ThreadState, makes_loans: bool) -> Self {
        let first_calls = main.position().calls.frames().map(|it| it.call_site()).collect();
        let (stacks, lent, loans) = (vec![main.own_stack()], Vec::new(), Loans::default());
        Lending { stacks, lent, loans, makes_loans, first_calls }
    }

    pub fn lent_within(&self, stack: Range<u64>) -> &[u64] {
        words_within(&self.lent, stack)
    }

    pub fn loans(&self) -> Option<&Loans> {
        (self.loans.edition > 0).then_some(&self.loans)
    }

    /// Whether it is shared memory at some time.
    pub fn is_ever_lent(&self, word: u64) -> bool {
        may_be_stack(word) && (self.is_lent(word) || self.loans.words.contains(&word))
    }

    fn is_lent(&self, word: u64) -> bool {
        self.lent.binary_search(&outside_space(word)).is_ok()
    }

    /// A copy of a process would need its own marks.
    pub fn end_loans(&mut self) {
        if std::mem::take(&mut self.makes_loans) {
            let words = std::mem::take(&mut self.loans).words;
            self.lend(words);
        }
    }

    /// Returns whether the step refutes a guess.
    pub fn review(&mut self, outcome: &StepOutcome, frame_around: FrameFinder) -> bool {
        let Traffic { touches, constants, loans, .. } = &outcome.traffic;
        let stack = outcome.child.iter().map(|child| child.own_stack());
        self.stacks.extend(stack.filter(|it| !self.stacks.contains(it)).collect::<Vec<_>>());

        // No earlier step has used a word that is on loan for the first time, so none need be redone.
        let with_fit = |fits| loans.iter().filter(move |it| it.1 == fits).map(|it| it.0);
        let on_loan: FxHashSet<u64> = with_fit(true).collect();
        self.loans.words.extend(&on_loan);
        let touched = touches.iter().map(|it| it.piece.word).filter(|it| !on_loan.contains(it));
        // A buffered store is checked when it drains.
        let buffered = outcome.buffered().map(|it| it.word).filter(|&it| !self.is_ever_lent(it));
        let used = touched.chain(constants.iter().copied()).chain(buffered).map(outside_space);
        let is_own = |&word: &u64| {
            may_be_stack(word)
                && !self.is_lent(word)
                && self.stacks.iter().any(|it| it.contains(&word))
        };
        let refuting: Vec<_> = used.filter(is_own).collect();
        let mut for_good: FxHashSet<_> =
            with_fit(false).map(outside_space).filter(is_own).collect();
        let is_refuted = !refuting.is_empty() || !for_good.is_empty();

        // A word that its call is already taken to lend has not been helped by that.
        let frame_to_lend = |word| {
            frame_around(word).filter(|frame| {
                self.makes_loans
                    && !self.first_calls.contains(&frame.call)
                    && !self.loans.depths(frame.call).contains(&(frame.addresses.end - word))
            })
        };
        let refuting: Vec<_> = refuting.into_iter().map(|it| (it, frame_to_lend(it))).collect();
        for (word, frame) in refuting {
            let is_known = |word| for_good.contains(&word) || self.is_lent(word);
            match frame {
                Some(frame) => self.add_loan(frame, word),
                None if is_known(word) => {}
                None => for_good.extend(with_neighbours(is_known, word, WORD)),
            }
        }
        self.lend(for_good);
        is_refuted
    }

    fn add_loan(&mut self, FrameExtent { call, addresses }: FrameExtent, word: u64) {
        let depth = |word: u64| addresses.end.wrapping_sub(word);
        let is_known = |word| self.loans.depths(call).contains(&depth(word));
        if !is_known(word) {
            let words = with_neighbours(is_known, word, WORD).into_iter();
            self.loans.add(call, words.filter(|it| addresses.contains(it)).map(depth));
        }
    }

    fn lend(&mut self, words: FxHashSet<u64>) {
        if !words.is_empty() {
            self.lent.extend(words);
            self.lent.sort_unstable();
            self.lent.dedup();
        }
    }

    pub fn bytes(&self) -> usize {
        10 * self.lent.capacity() + 20 * self.loans.words.capacity()
    }
}
