//! What comes between a thread's instructions: signals, caught faults, and the passing of time.
//!
//! Each step starts with a glance at what is pending, and each thing that could come is one more
//! choice. The glance conflicts with the sending of a signal, but gives no other thread a turn: a
//! signal that is sent during a step could as well have been sent before it, and put off. While a
//! signal can come, a step ends at each shared access, which is as far apart as a handler can tell.

use super::{Current, Manner, Runner};
use crate::execution::Op;
use crate::isa::{Cpu, Fence};
use crate::process::events::{Facility, ProgramFault, StepEnd, Stoppable};
use crate::process::kernel::Caller;
use crate::process::kernel::signals;
use crate::process::thread::{RED_ZONE, RSP};

impl Runner<'_> {
    pub(super) fn expects(&self, facility: Facility) -> bool {
        self.around.policy.expects(facility) || self.around.process.boot_remarks.needs(facility)
    }

    /// Does whatever has to come before the thread's next instruction.
    #[inline]
    pub(super) fn begin_run(&mut self, cpu: &mut Cpu) -> Stoppable {
        if self.task.rare.is_some() {
            self.resume_loans()?;
            self.lend_to_handlers(cpu);
        }
        if self.task.blocked.is_some() {
            self.carefully(cpu.rip, cpu, Self::system_call)?;
            return self.end_if_switched();
        } else if let Some(fault) = self.task.rare.as_ref().and_then(|rare| rare.fault) {
            return self.enter_kernel(cpu, |caller| signals::deliver_fault(caller, fault));
        } else if !self.is_alone
            && (self.expects(Facility::Signals) || self.expects(Facility::Clock))
        {
            return self.offer_interrupts(cpu);
        }
        Ok(())
    }

    /// A step ends when its thread sleeps or forks, and when it enters or leaves a handler.
    #[inline]
    pub(super) fn end_if_switched(&self) -> Stoppable {
        if self.task.blocked.is_some() || self.has_switched {
            Err(StepEnd::Yielded)
        } else {
            Ok(())
        }
    }

    /// Choice 0 goes on, the next are the interrupts, and those of the step's own access follow.
    #[inline(never)]
    fn offer_interrupts(&mut self, cpu: &mut Cpu) -> Stoppable {
        let mut interrupts = self.glance(cpu, signals::interrupts)?;
        let is_amid = self.task.unfinished.is_some() || !self.loaded.is_empty();
        self.is_interruptible = interrupts.iter().any(|it| it.is_prompt());
        interrupts.retain(|it| !(is_amid && it.is_signal()));
        self.interrupts = interrupts.len() as u32;
        match self.stint.choice.checked_sub(1).and_then(|at| interrupts.get(at as usize)) {
            Some(&it) if it.is_signal() => {
                self.enter_kernel(cpu, |caller| signals::take_interrupt(caller, it))
            }
            Some(&it) => {
                let take = |caller: &mut dyn Caller| signals::take_interrupt(caller, it);
                self.carefully(cpu.rip, cpu, |runner, cpu| runner.call(cpu, true, take))?;
                self.loaded_for = self.instructions;
                Err(StepEnd::Yielded)
            }
            None if self.is_interruptible && self.task.unfinished.is_some() => {
                self.run_parts(cpu, self.stint.fuel).and(Err(StepEnd::Yielded))
            }
            None => {
                self.stint.choice = self.stint.choice.saturating_sub(self.interrupts);
                Ok(())
            }
        }
    }

    fn glance<T>(
        &mut self,
        cpu: &mut Cpu,
        look: impl FnOnce(&mut dyn Caller) -> Stoppable<T>,
    ) -> Stoppable<T> {
        let (instruction, stack_pointer) = (cpu.rip, cpu.gpr[RSP]);
        self.current =
            Current { instruction, stack_pointer, manner: Manner::Glance, ..Current::default() };
        self.call(cpu, true, look)
    }

    /// This counts as an instruction, and ends the step.
    fn enter_kernel(
        &mut self,
        cpu: &mut Cpu,
        work: impl FnOnce(&mut dyn Caller) -> Stoppable,
    ) -> Stoppable {
        self.carefully(cpu.rip, cpu, |runner, cpu| {
            runner.drain_for(Op::fence(Fence::Memory))?;
            runner.call(cpu, true, work)
        })?;
        Err(StepEnd::Yielded)
    }

    /// If the thread has a handler for the fault, its next step enters that.
    #[cold]
    pub(super) fn catch(&mut self, fault: ProgramFault, cpu: &mut Cpu) -> StepEnd {
        match self.glance(cpu, |caller| signals::catches(caller, &fault)) {
            Ok(Some(caught)) => {
                // The instruction is run again from its start.
                cpu.rip = self.task.unfinished.take().map_or(cpu.rip, |it| it.instruction);
                self.loaded.clear();
                self.task.rare().fault = Some(caught);
                StepEnd::Yielded
            }
            Ok(None) => StepEnd::Fault(fault),
            Err(end) => end,
        }
    }

    /// A handler uses the frames that it has interrupted as another thread would, so that the
    /// thread's own accesses to those words become places where a signal can arrive.
    #[cold]
    fn lend_to_handlers(&mut self, cpu: &Cpu) {
        let (own, top) = (self.own.addresses(), cpu.gpr[RSP]);
        // Those that `siglongjmp` or unwinding has left.
        self.task.rare().handlers.retain(|frame| {
            let is_below = own.contains(&frame.addresses.start) && top <= frame.addresses.end;
            is_below || !own.contains(&top)
        });
        let interrupted = self.task.rare().handlers.iter().map(|frame| frame.interrupted);
        let lowest =
            interrupted.filter(|it| own.contains(it) && (*it > top || !own.contains(&top))).min();
        if let Some(lowest) = lowest.filter(|_| !self.is_alone) {
            self.own.lend_from(lowest - RED_ZONE);
        }
        self.task.tidy();
    }
}
