//! Words of a stack that are shared memory only during one call, as a waiter's queue node is. At all
//! other times they are the thread's own, and cost nothing.
//!
//! The call marks them as on loan, and its return clears them and their marks. Any other thread reads the
//! mark with each access. Whatever does not fit this is reported in the step's traffic, and the word must
//! then be lent for good, as [`super::frames`] has it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Runner;
use crate::isa::Cpu;
use crate::process::events::{StepEnd, Stoppable};
use crate::process::memory::{KernelWord, Piece, WORD};
use crate::process::thread::{LendingCall, RED_ZONE, RSP};

const ON_LOAN: u64 = 2;

/// Which calls lend which words.
#[derive(Clone, Debug, Default)]
pub(crate) struct Loans {
    /// By the address of the call: how far below its return address each word is.
    depths: FxHashMap<u64, Vec<u64>>,
    /// A bit for each of those addresses, modulo 64.
    sieve: u64,
    /// The words that have been on loan at some time.
    pub words: FxHashSet<u64>,
    /// How often `depths` has changed.
    pub edition: usize,
}

impl Loans {
    pub fn depths(&self, call: u64) -> &[u64] {
        self.depths.get(&call).map_or(&[], Vec::as_slice)
    }

    pub fn add(&mut self, call: u64, depths: impl Iterator<Item = u64>) {
        self.depths.entry(call).or_default().extend(depths);
        (self.sieve, self.edition) = (self.sieve | 1 << (call % 64), self.edition + 1);
    }

    #[inline(always)]
    pub(super) fn may_lend(&self, call: u64) -> bool {
        self.sieve >> (call % 64) & 1 == 1
    }
}

impl Runner<'_> {
    /// The marks need a turn. Otherwise one step could let another thread go on, return and call again,
    /// and nobody would see the time between the calls.
    #[cold]
    pub(super) fn begin_loan(&mut self, call: u64, stack_pointer: u64) -> Stoppable {
        let loan = LendingCall { call, stack_pointer, is_marked: false };
        if self.words_of(loan).is_empty() {
            return Ok(());
        }
        self.task.rare().loans.push(loan);
        if self.in_tail || self.stint.wait.is_some() {
            return Err(StepEnd::Yielded);
        }
        self.resume_loans()
    }

    pub(super) fn resume_loans(&mut self) -> Stoppable {
        for (index, loan) in self.task.loans().to_vec().into_iter().enumerate() {
            for word in self.words_of(loan) {
                let was_own = self.own.lend_word(word, !loan.is_marked);
                self.ledger.note_loan(word, true);
                if !loan.is_marked {
                    self.mark_loan(word, ON_LOAN)?;
                    if !was_own {
                        self.ledger.note_loan(word, false);
                    }
                }
            }
            self.task.rare().loans[index].is_marked = true;
        }
        Ok(())
    }

    /// For a return from `stack_pointer`. Says whether that ends a loan, and so the step.
    pub(super) fn end_loan(&mut self, stack_pointer: u64) -> Stoppable<bool> {
        let ends = |loan: &mut LendingCall| loan.stack_pointer == stack_pointer;
        let loan = self.task.rare.as_mut().and_then(|rare| rare.loans.pop_if(ends));
        self.task.tidy();
        self.doubt_loans_below(stack_pointer);
        for word in loan.map(|it| self.words_of(it)).unwrap_or_default() {
            self.mark_loan(word, 0)?;
        }
        Ok(loan.is_some())
    }

    /// Also clears the word, so that the step conflicts with a buffered store, which reads the mark only as
    /// it drains.
    fn mark_loan(&mut self, word: u64, mark: u64) -> Stoppable {
        self.write_in_tail(KernelWord::Returned(word).address(), mark)?;
        self.write_in_tail(word, 0)?;
        if self.is_off_its_stack() {
            self.ledger.note_loan(word, false);
        }
        Ok(())
    }

    /// Between steps a word on loan must be in a frame.
    pub(super) fn check_loans(&mut self, cpu: &Cpu, end: &StepEnd) {
        self.doubt_loans_below(match end {
            StepEnd::ThreadExited => u64::MAX,
            _ => cpu.gpr[RSP].saturating_sub(RED_ZONE),
        });
    }

    fn doubt_loans_below(&mut self, address: u64) {
        let marked = self.task.loans().iter().filter(|it| it.is_marked);
        let words: Vec<_> = marked.flat_map(|&it| self.words_of(it)).collect();
        for word in words.into_iter().filter(|&word| word < address) {
            self.ledger.note_loan(word, false);
        }
    }

    /// Goes with every access to shared memory. A drain has no stack, so its thread is like any other.
    #[inline]
    pub(super) fn check_borrowing(&mut self, word: u64) -> Stoppable {
        let is_foreign = |runner: &Self| !runner.own.is_on_stack(word) && !runner.is_lent(word);
        if self.loans.is_some_and(|it| it.words.contains(&word)) && is_foreign(self) {
            let mark = self.read_shared(Piece::whole(KernelWord::Returned(word).address()))?;
            if mark == ON_LOAN {
                self.ledger.note_loan(word, true);
            }
        }
        Ok(())
    }

    fn words_of(&self, LendingCall { call, stack_pointer, .. }: LendingCall) -> Vec<u64> {
        let depths = self.loans.map_or(&[][..], |it| it.depths(call));
        let words = depths.iter().map(|depth| stack_pointer.wrapping_sub(*depth));
        let is_own = |&word: &u64| word % WORD == 0 && self.own.is_on_stack(word);
        words.filter(|word| is_own(word) && !self.is_lent(*word)).collect()
    }
}
