//! What is left of an instruction after its first store, or of a replaced function, and the fences
//! and flushes that `tso fence` assumes the program to have.

use super::Runner;
use super::caller::FUNCTION_ARGUMENTS;
use super::tearing::WholeOperand;
use crate::execution::Bytes;
use crate::isa::{Bus, Cpu, Fence, Flush, Hint};
use crate::process::events::{StepEnd, Stoppable};
use crate::process::kernel::heap;
use crate::process::load::HeapCall;
use crate::process::memory::{Block, WORD, outside_space};
use crate::process::setup::Addition;
use crate::process::thread::slots::Registers;
use crate::process::thread::{InstructionPart, RSP, Unfinished};

impl Runner<'_> {
    pub(super) fn defer(&mut self, part: InstructionPart) {
        let begin =
            || Unfinished { instruction: self.current.instruction, parts: [].into() }.into();
        self.task.unfinished.get_or_insert_with(begin).parts.push_back(part);
    }

    /// Runs parts until there are none, or the step has run so many instructions.
    pub(super) fn run_parts(&mut self, cpu: &mut Cpu, instructions: u64) -> Stoppable {
        while let Some(unfinished) = &self.task.unfinished
            && self.instructions < instructions
        {
            let (instruction, mut part) = (unfinished.instruction, unfinished.parts[0]);
            self.carefully(instruction, cpu, |runner, cpu| runner.run_part(&mut part, cpu))?;
            self.task.unfinished.take_if(|unfinished| {
                match part {
                    InstructionPart::Copy { bytes: 1.., .. } => unfinished.parts[0] = part,
                    _ => drop(unfinished.parts.pop_front()),
                }
                unfinished.parts.is_empty()
            });
            if self.is_cut_short {
                return Err(StepEnd::Yielded);
            }
        }
        Ok(())
    }

    #[inline]
    fn run_part(&mut self, part: &mut InstructionPart, cpu: &mut Cpu) -> Stoppable {
        match part {
            &mut InstructionPart::Store(Bytes { address, size, value }, hint) => {
                self.current.operand = WholeOperand::Later;
                self.store(address, size, value, hint)
            }
            InstructionPart::Flush(address) => self.flush(*address, Flush::Ordered),
            InstructionPart::Fence(fence) => self.fence(*fence),
            InstructionPart::Copy { from, to, bytes } => {
                let size = WORD.min(*bytes);
                match self.load(*from, size as u8)? {
                    0 if !self.around.process.setup.reuse_memory => {}
                    value => self.store(*to, size as u8, value, Hint::Temporal)?,
                }
                (*from, *to, *bytes) = (*from + size, *to + size, *bytes - size);
                Ok(())
            }
            InstructionPart::Free(address) => {
                self.await_stores_to(*address)?;
                self.call(cpu, false, |caller| heap::free(caller, *address))
            }
            InstructionPart::Return => {
                let address = self.return_address()?;
                self.return_to(address, cpu);
                Ok(())
            }
        }
    }

    pub(super) fn heap_call(&mut self, call: HeapCall, cpu: &mut Cpu) -> Stoppable {
        for &index in &FUNCTION_ARGUMENTS[..call.arity()] {
            self.registers.read(Registers::general(index));
        }
        let arguments = std::array::from_fn(|at| cpu.gpr[FUNCTION_ARGUMENTS[at]]);
        let return_address = self.return_address()?;
        if matches!(call, HeapCall::Free | HeapCall::Realloc) {
            self.await_stores_to(cpu.gpr[FUNCTION_ARGUMENTS[0]])?;
        }
        let result = self.call(cpu, false, |caller| heap::call(caller, call, arguments))?;
        self.set_result(result, cpu);
        match self.task.unfinished {
            Some(_) => self.defer(InstructionPart::Return),
            None => self.return_to(return_address, cpu),
        }
        Ok(())
    }

    /// An allocator passes a block to another thread only after the stores that were made to it.
    fn await_stores_to(&self, address: u64) -> Stoppable {
        let block = Block::around(address).filter(|_| self.around.process.setup.reuse_memory);
        let mut stored = self.buffer.entries().iter().map(|entry| outside_space(entry.op.address));
        match block.is_some_and(|block| stored.any(|it| block.addresses().contains(&it))) {
            true => Err(StepEnd::AwaitsBuffer),
            false => Ok(()),
        }
    }

    fn return_address(&mut self) -> Stoppable<u64> {
        self.registers.read(Registers::general(RSP));
        Ok(self.load(self.current.stack_pointer, WORD as u8)? as u64)
    }

    /// Ends a replaced function.
    fn return_to(&mut self, address: u64, cpu: &mut Cpu) {
        let stack_pointer = cpu.gpr[RSP];
        (cpu.rip, cpu.gpr[RSP]) = (address, stack_pointer.wrapping_add(WORD));
        self.returned(stack_pointer, cpu);
    }

    /// Whether the current instruction has this addition.
    fn is_assumed(&self, addition: Addition) -> bool {
        let instruction = self.current.instruction;
        self.around.process.setup.fences.iter().any(|it| {
            (it.addition, it.instruction) == (addition, instruction)
                && it.context.is_none_or(|context| context == self.calls.point(instruction))
        })
    }

    /// If the instruction then has to wait, this comes again, which does no harm.
    pub(super) fn run_addition_before(&mut self) -> Stoppable {
        if self.is_assumed(Addition::MfenceBefore) { self.fence(Fence::Memory) } else { Ok(()) }
    }

    pub(super) fn defer_additions_after(&mut self) {
        let flush = self.current.last_written.filter(|_| self.is_assumed(Addition::FlushAfter));
        let fences =
            [(Addition::MfenceAfter, Fence::Memory), (Addition::SfenceAfter, Fence::Store)];
        let fence = fences
            .into_iter()
            .find(|it| self.is_assumed(it.0))
            .map(|it| InstructionPart::Fence(it.1));
        flush
            .map(InstructionPart::Flush)
            .into_iter()
            .chain(fence)
            .for_each(|part| self.defer(part));
    }
}
