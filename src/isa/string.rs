//! MOVS, STOS, LODS, CMPS and SCAS, one element a step.

use super::cpu::{RCX, RDI, RSI};
use super::operands::{Executing, Fallible, Place};
use super::{Bus, Flag, Trap, alu};
use iced_x86::OpKind;

impl<B: Bus> Executing<'_, B> {
    /// The address of an implicit operand, and the register that points at it.
    pub fn string_address(&self, operand: u32) -> Fallible<B, (u64, usize)> {
        let (base, pointer) = match self.instruction.op_kind(operand) {
            OpKind::MemorySegRSI => (self.segment_base(), RSI),
            OpKind::MemorySegRDI => (self.segment_base(), RDI),
            OpKind::MemoryESRDI => (0, RDI),
            _ => return Err(Trap::Unsupported),
        };
        Ok((base.wrapping_add(self.cpu.gpr[pointer]), pointer))
    }

    fn element(&self, operand: u32) -> Fallible<B, (Place, Option<usize>)> {
        if self.instruction.op_kind(operand) == OpKind::Register {
            return Ok((self.place(operand)?, None));
        }
        let (address, pointer) = self.string_address(operand)?;
        Ok((Place::Memory(address, self.memory_width()?), Some(pointer)))
    }

    /// MOVS, STOS and LODS.
    pub fn string_move(&mut self) -> Fallible<B> {
        self.repeat(|step, destination, source| {
            let value = step.read(source)?;
            step.write(destination, value)?;
            Ok(true)
        })
    }

    /// CMPS and SCAS.
    pub fn string_compare(&mut self) -> Fallible<B> {
        self.repeat(|step, left, right| {
            let (a, b) = (step.read(left)?, step.read(right)?);
            step.cpu.set_status(alu::sub(left.width(), a, b).1);
            Ok((a == b) == step.instruction.has_repe_prefix())
        })
    }

    /// Runs `body` on the current element. It says whether a REP prefix should go on.
    fn repeat(
        &mut self,
        body: impl FnOnce(&mut Self, Place, Place) -> Fallible<B, bool>,
    ) -> Fallible<B> {
        let ((first, first_pointer), (second, second_pointer)) =
            (self.element(0)?, self.element(1)?);
        let repeats = self.instruction.has_rep_prefix() || self.instruction.has_repne_prefix();
        if repeats && self.cpu.gpr[RCX] == 0 {
            return Ok(());
        }
        let goes_on = body(self, first, second)?;
        let size = i64::from(first.width().bytes());
        let stride = if self.cpu.flag(Flag::Direction) { -size } else { size };
        for pointer in [first_pointer, second_pointer].into_iter().flatten() {
            self.cpu.gpr[pointer] = self.cpu.gpr[pointer].wrapping_add_signed(stride);
        }
        if repeats {
            self.cpu.gpr[RCX] -= 1;
            if goes_on && self.cpu.gpr[RCX] != 0 {
                self.next = self.cpu.rip;
            }
        }
        Ok(())
    }
}
