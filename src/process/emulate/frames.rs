//! Calls and returns: where trust in the runtime begins and ends, and which lent words of a stack
//! belong to calls that have returned.
//!
//! Such a word has a mark in shared memory, which every access by another thread reads. So a use
//! after return is found like any other race. A step ends at the return that sets a mark, and clears
//! it when it ends with some frame over the word again.

use std::ops::Range;

use super::Runner;
use super::caller::FUNCTION_ARGUMENTS;
use super::code::{BasicBlock, BlockExit, MAY_BE_OWN_CODE};
use crate::execution::Op;
use crate::isa::Cpu;
use crate::process::events::{StepEnd, Stoppable};
use crate::process::memory::{KernelWord, Piece, WORD};
use crate::process::thread::slots::Registers;
use crate::process::thread::{RED_ZONE, RSP, ReturnedFrames};

impl Runner<'_> {
    #[inline(always)]
    pub(super) fn leave_block(&mut self, block: &BasicBlock, cpu: &Cpu) -> Stoppable {
        match block.exit {
            BlockExit::Other => {}
            BlockExit::Return(bytes) => {
                let stack_pointer = cpu.gpr[RSP].wrapping_sub(bytes.into());
                if self.returned(stack_pointer, cpu) && self.own.has_lent_below(stack_pointer) {
                    return self.leave_lent_words(block.last, stack_pointer);
                }
            }
            BlockExit::Call | BlockExit::CallThroughPointer => {
                self.called(block, cpu);
                if self.loans.is_some_and(|it| it.may_lend(block.last)) {
                    return self.begin_loan(block.last, cpu.gpr[RSP]);
                }
            }
        }
        Ok(())
    }

    /// Rust's library holds generic code of the program's, which it can reach only by a pointer.
    #[inline(always)]
    fn called(&mut self, block: &BasicBlock, cpu: &Cpu) {
        let was_trusted = self.forget_abandoned_calls(cpu.gpr[RSP].wrapping_add(WORD));
        let trusted = self.calls.trusted()
            && (block.exit == BlockExit::Call || self.around.process.is_c_runtime(cpu.rip));
        self.calls.enter(block.last, block.end, cpu.gpr[RSP], trusted);
        self.has_called = true;
        self.note_trust(was_trusted);
    }

    /// `stack_pointer` is where the return address was. Returns whether a frame of the thread's own
    /// stack has ended.
    #[inline(always)]
    pub(super) fn returned(&mut self, stack_pointer: u64, cpu: &Cpu) -> bool {
        let was_trusted = self.forget_abandoned_calls(stack_pointer);
        let ends_call = self.calls.leave(cpu.rip, stack_pointer);
        let is_on_stack = self.own.is_on_stack(stack_pointer);
        if is_on_stack {
            self.own.leave_frame(stack_pointer, ends_call);
        }
        self.note_trust(was_trusted);
        ends_call && is_on_stack
    }

    /// Returns whether the thread was trusted before.
    #[inline(always)]
    fn forget_abandoned_calls(&mut self, stack_pointer: u64) -> bool {
        let was_trusted = self.calls.trusted();
        if self.own.is_on_stack(stack_pointer) {
            self.calls.abandon_below(stack_pointer);
        }
        was_trusted
    }

    /// A trusted access to a page does not stand for one that is not, nor the other way round.
    #[inline(always)]
    fn note_trust(&mut self, was_trusted: bool) {
        if self.calls.trusted() != was_trusted && !self.is_alone {
            self.own.close_windows();
        }
    }

    /// `stream` is the index of an argument that must be a standard stream.
    pub(super) fn trust_call(&mut self, stream: Option<u8>, cpu: &Cpu) {
        let (process, stream) = (self.around.process, stream.map(usize::from));
        let register = stream.map(|index| FUNCTION_ARGUMENTS[index]);
        register.into_iter().for_each(|it| self.registers.read(Registers::general(it)));
        if process.setup.trust_runtime
            && register.is_none_or(|it| process.is_standard_stream(cpu.gpr[it]))
        {
            let was_trusted = self.calls.trusted();
            self.calls.trust();
            self.note_trust(was_trusted);
        }
    }

    /// Trust ends at the first instruction that is not the runtime's, however that was reached.
    pub(super) fn check_trust(&mut self, block: &BasicBlock) {
        if !self.calls.trusted() || block.alerts.get() & MAY_BE_OWN_CODE == 0 {
            return;
        }
        if self.around.process.is_runtime(block.start) {
            block.alerts.update(|alerts| alerts & !MAY_BE_OWN_CODE);
        } else {
            self.calls.distrust();
            self.note_trust(true);
        }
    }

    /// What lies below the new stack pointer may be the frames of a suspended coroutine.
    pub(super) fn switched_stacks(&mut self) {
        self.own.forget_reach();
        self.task.switches_stacks |= !self.is_alone;
    }

    /// Whether frames may be in use below the stack pointer: a coroutine's, or those that a handler
    /// on another stack has interrupted.
    pub(super) fn is_off_its_stack(&self) -> bool {
        self.task.switches_stacks
            || self.task.rare.as_ref().is_some_and(|it| !it.handlers.is_empty())
    }

    /// Whether the step must end at its racing access, before a call can cover what has returned.
    #[inline]
    pub(super) fn has_no_tail(&self) -> bool {
        self.in_tail && self.task.returned.is_some()
    }

    #[cold]
    fn leave_lent_words(&mut self, instruction: u64, stack_pointer: u64) -> Stoppable {
        self.current.instruction = instruction;
        let ends_loan = self.loans.is_some() && self.end_loan(stack_pointer)?;
        self.mark_frames(instruction, stack_pointer)?;
        if ends_loan { Err(StepEnd::Yielded) } else { Ok(()) }
    }

    fn mark_frames(&mut self, instruction: u64, stack_pointer: u64) -> Stoppable {
        let from = self.task.returned.map_or(self.own.addresses().start, |it| it.below);
        if self.is_off_its_stack() || from >= stack_pointer {
            return Ok(());
        }
        let Some(highest) = self.set_marks(instruction, from..stack_pointer, true)? else {
            return Ok(());
        };
        self.task.returned = Some(ReturnedFrames { below: highest + WORD, has_called: false });
        self.has_called = false;
        Err(StepEnd::Yielded)
    }

    /// A function that calls others keeps nothing in its red zone, but the next one may. An ended
    /// thread's stack may go to another.
    pub(super) fn revive_frames(&mut self, cpu: &Cpu, has_ended: bool) -> Stoppable {
        let Some(ReturnedFrames { below, has_called }) = self.task.returned else { return Ok(()) };
        let (has_called, stack) = (has_called || self.has_called, self.own.addresses());
        let in_use = match cpu.gpr[RSP] {
            _ if has_ended || self.task.switches_stacks => stack.start,
            top => top.saturating_sub(RED_ZONE * u64::from(has_called)).clamp(stack.start, below),
        };
        self.set_marks(cpu.rip, in_use..below, false)?;
        let below = match self.around.policy.lent_words(stack.start..in_use) {
            Some(words) => words.last().map(|highest| highest + WORD),
            None => Some(in_use),
        };
        self.task.returned = below.map(|below| ReturnedFrames { below, has_called });
        Ok(())
    }

    /// Returns the highest lent word among the addresses.
    fn set_marks(
        &mut self,
        instruction: u64,
        addresses: Range<u64>,
        has_returned: bool,
    ) -> Stoppable<Option<u64>> {
        let words = match self.around.policy.lent_words(addresses.clone()) {
            Some(words) => words.to_vec(),
            None if has_returned => Vec::new(),
            None => (addresses.start / WORD..addresses.end / WORD).map(|it| it * WORD).collect(),
        };
        self.current.instruction = instruction;
        for &word in &words {
            self.write_in_tail(
                self.key(KernelWord::Returned(word).address()),
                has_returned.into(),
            )?;
            // As the rest of the frame is, so that no stale pointer outlives it.
            if has_returned {
                self.write_in_tail(self.key(word), 0)?;
            }
        }
        Ok(words.last().copied())
    }

    /// For good.
    pub(super) fn is_lent(&self, word: u64) -> bool {
        self.around.policy.lent_words(word..word + WORD).is_none_or(|it| !it.is_empty())
    }

    /// Whether the access, to a stack, is to another thread's frame that has returned.
    pub(super) fn has_returned(&mut self, op: Op) -> Stoppable<bool> {
        let word = op.address / WORD * WORD;
        Ok(!self.own.is_on_stack(word)
            && self.is_lent(word)
            && self.read_shared(Piece::whole(self.key(KernelWord::Returned(word).address())))? != 0)
    }
}
