//! Jumps, calls and the stack.

use super::cpu::{Gpr, RBP, RCX, RSP};
use super::form::OperandForm;
use super::operands::{Executing, Fallible, Place};
use super::width::Width;
use super::{Bus, Flag, Trap};
use iced_x86::Code;

/// The bits of RFLAGS that are always set in user mode: bit 1 and IF.
const FIXED_FLAGS: u32 = 0x202;

impl<B: Bus, F: OperandForm> Executing<'_, B, F> {
    #[inline(always)]
    pub fn jump_if(&mut self, taken: bool) {
        if let Some(target) = self.form.branch_target(self.instruction).filter(|_| taken) {
            self.next = target;
        }
    }

    #[inline(always)]
    fn target(&mut self) -> Fallible<B, u64> {
        match self.form.branch_target(self.instruction) {
            Some(target) => Ok(target),
            None if self.form.is_far(self.instruction) => Err(Trap::Unsupported),
            None => self.operand(0),
        }
    }

    #[inline(always)]
    pub fn jmp(&mut self) -> Fallible<B> {
        self.next = self.target()?;
        Ok(())
    }

    /// LOOP, LOOPE and LOOPNE.
    pub fn count_down(&mut self) {
        let width = match self.instruction.code() {
            Code::Loop_rel8_64_RCX | Code::Loope_rel8_64_RCX | Code::Loopne_rel8_64_RCX => {
                Width::Qword
            }
            _ => Width::Dword,
        };
        let counter = Gpr::low(RCX, width);
        self.cpu.set(counter, self.cpu.get(counter).wrapping_sub(1));
        self.jump_if(self.holds() && self.cpu.get(counter) != 0);
    }

    #[inline(always)]
    pub fn call(&mut self) -> Fallible<B> {
        let target = self.target()?;
        self.push(self.next)?;
        self.next = target;
        Ok(())
    }

    #[inline(always)]
    pub fn ret(&mut self) -> Fallible<B> {
        let arguments = if self.operand_count() == 1 { self.operand(0)? } else { 0 };
        let released = self.form.stack_bytes(self.instruction) as u64;
        let rsp = self.cpu.gpr[RSP];
        self.next = self.load(rsp, released.wrapping_sub(arguments) as u8)? as u64;
        self.cpu.gpr[RSP] = rsp.wrapping_add(released);
        Ok(())
    }

    #[inline(always)]
    fn slot_width(&self) -> Fallible<B, Width> {
        Width::of(self.form.stack_bytes(self.instruction)).ok_or(Trap::Unsupported)
    }

    #[inline(always)]
    pub fn push(&mut self, value: u64) -> Fallible<B> {
        let width = self.slot_width()?;
        let rsp = self.cpu.gpr[RSP].wrapping_sub(width.bytes().into());
        self.write(Place::Memory(rsp, width), value)?;
        self.cpu.gpr[RSP] = rsp;
        Ok(())
    }

    #[inline(always)]
    fn take_top(&mut self) -> Fallible<B, u64> {
        let (width, rsp) = (self.slot_width()?, self.cpu.gpr[RSP]);
        let value = self.read(Place::Memory(rsp, width))?;
        self.cpu.gpr[RSP] = rsp.wrapping_add(width.bytes().into());
        Ok(value)
    }

    /// The destination is addressed with the new RSP, so a trap has to put the old one back.
    #[inline(always)]
    pub fn pop(&mut self) -> Fallible<B> {
        let rsp = self.cpu.gpr[RSP];
        let value = self.take_top()?;
        self.set_destination(value).inspect_err(|_| self.cpu.gpr[RSP] = rsp)
    }

    pub fn push_flags(&mut self) -> Fallible<B> {
        self.push((self.cpu.flags | FIXED_FLAGS).into())
    }

    pub fn pop_flags(&mut self) -> Fallible<B> {
        self.cpu.flags = self.take_top()? as u32 & Flag::ALL;
        Ok(())
    }

    pub fn lahf(&mut self) {
        self.cpu.set(Gpr::AH, (self.cpu.flags | FIXED_FLAGS).into());
    }

    pub fn sahf(&mut self) {
        self.cpu.set_status(self.cpu.flags & !0xff | self.cpu.get(Gpr::AH) as u32);
    }

    pub fn leave(&mut self) -> Fallible<B> {
        let width = match self.instruction.code() {
            Code::Leavew => Width::Word,
            Code::Leaved => Width::Dword,
            _ => Width::Qword,
        };
        let frame = self.cpu.gpr[RBP];
        let saved = self.read(Place::Memory(frame, width))?;
        self.cpu.set(Gpr::low(RBP, width), saved);
        self.cpu.gpr[RSP] = frame.wrapping_add(width.bytes().into());
        Ok(())
    }
}
