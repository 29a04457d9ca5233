//! A function saves its caller's registers whether or not they will ever be used. So a PUSH or POP of a
//! value that the step began with is taken for a copy, and only a use of the copy is one of the original.
//!
//! A slot that gets a copy has its marks cleared. They then tell what becomes of that value, and are
//! credited to the slot that it came from.

use iced_x86::{Code, Instruction, Register};

use super::Runner;
use super::own::OwnMemory;
use crate::isa::{Cpu, Prepared};
use crate::process::memory::WORD;
use crate::process::thread::slots::{Registers, STACK, SlotCopy};
use crate::process::thread::{RSP, SlotUsage, Slots};

#[derive(Default)]
pub(super) struct Saves {
    /// The slots that have been given copies, each with the one whose first value that was.
    origins: Vec<(usize, usize)>,
    /// Of first values, by way of slots whose marks have been cleared since.
    used: Slots,
}

impl Saves {
    fn origin(&self, slot: usize) -> usize {
        self.origins.iter().find(|it| it.0 == slot).map_or(slot, |it| it.1)
    }
}

/// The number of the register that it pushes or pops.
pub(super) fn saved_register(instruction: &Instruction) -> Option<usize> {
    let register = instruction.op0_register();
    let is_save = matches!(instruction.code(), Code::Push_r64 | Code::Pop_r64);
    (is_save && register != Register::RSP).then(|| register.number())
}

impl Runner<'_> {
    /// Returns false, having done nothing, unless it only copies a value that the step began with.
    pub(super) fn run_save(
        &mut self,
        (prepared, register): (&Prepared<OwnMemory>, usize),
        cpu: &mut Cpu,
    ) -> bool {
        let is_push = prepared.instruction.code() == Code::Push_r64;
        let address = cpu.gpr[RSP].wrapping_sub(WORD * u64::from(is_push));
        if !address.is_multiple_of(WORD) || !self.own.keeps(address, WORD as u8) {
            return false;
        }
        let word = STACK + self.own.index(address);
        let (to, from) = if is_push { (word, register) } else { (register, word) };
        let ((used, _), marks @ (_, written)) = (self.marks(to), self.marks(from));
        if written != 0 || !prepared.run(cpu, self.own) {
            return false;
        }
        self.registers.read(Registers::general(RSP));
        self.registers.write(Registers::general(RSP));
        self.set_marks_of(from, marks);
        self.set_marks_of(to, (0, 0));
        let saves = &mut self.saves;
        saves.used.insert(saves.origin(to), used);
        let origin = saves.origin(from);
        saves.origins.retain(|it| it.0 != to);
        saves.origins.extend((origin != to).then_some((to, origin)));
        // Blocks that have been counted may use the register again.
        self.number += 1 << 40;
        true
    }

    /// At the end of a run.
    pub(super) fn usage(&mut self) -> SlotUsage {
        let (Saves { origins, mut used }, mut copies) =
            (std::mem::take(&mut self.saves), Vec::new());
        for (to, from) in origins {
            let (bytes, written) = self.marks(to);
            used.insert(from, bytes);
            copies.extend((written != u8::MAX).then_some(SlotCopy { to, from, bytes: !written }));
            self.set_marks_of(to, (0, u8::MAX));
        }
        let mut usage = SlotUsage { copies, ..self.registers.with_stack(self.own.stack_usage()) };
        usage.used.absorb(&used, &Slots::default());
        usage
    }

    /// The bytes that were read before being written, and those written.
    fn marks(&self, slot: usize) -> (u8, u8) {
        match slot.checked_sub(STACK) {
            Some(index) => self.own.marks_at(index),
            None => self.registers.marks_at(slot),
        }
    }

    fn set_marks_of(&mut self, slot: usize, marks: (u8, u8)) {
        match slot.checked_sub(STACK) {
            Some(index) => self.own.set_marks_at(index, marks),
            None => self.registers.set_marks_at(slot, marks),
        }
    }
}
