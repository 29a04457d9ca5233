//! Where an instruction's operands are. The semantics are written once, over any [`OperandForm`].

use iced_x86::{Instruction, OpKind, Register};

use super::Cpu;
use super::cpu::Gpr;
use super::operands::Place;
use super::width::Width;

pub(super) trait OperandForm: Copy {
    /// False where nothing can read the arithmetic flags before they are set again.
    const SETS_FLAGS: bool;

    fn operand_count(self, instruction: &Instruction) -> u32;

    /// `None` unless the operand is a general register or an integer in memory.
    fn place(self, instruction: &Instruction, cpu: &Cpu, operand: u32) -> Option<Place>;

    fn immediate(self, instruction: &Instruction, operand: u32) -> Option<u64>;

    fn offset(self, instruction: &Instruction, cpu: &Cpu) -> u64;

    fn holds(self, instruction: &Instruction, cpu: &Cpu) -> bool;

    /// `None` for an indirect branch.
    fn branch_target(self, instruction: &Instruction) -> Option<u64>;

    /// By how much it moves the stack pointer, either way.
    fn stack_bytes(self, instruction: &Instruction) -> usize;

    fn is_locked(self, instruction: &Instruction) -> bool;

    fn is_far(self, instruction: &Instruction) -> bool;
}

/// Any instruction: each question goes to the decoder's record of it.
#[derive(Clone, Copy)]
pub(super) struct Encoded;

impl Encoded {
    #[inline]
    pub fn segment_base(instruction: &Instruction, cpu: &Cpu) -> u64 {
        if instruction.segment_prefix() == Register::FS { cpu.fs_base } else { 0 }
    }
}

impl OperandForm for Encoded {
    const SETS_FLAGS: bool = true;

    #[inline]
    fn operand_count(self, instruction: &Instruction) -> u32 {
        instruction.op_count()
    }

    #[inline]
    fn place(self, instruction: &Instruction, cpu: &Cpu, operand: u32) -> Option<Place> {
        if instruction.op_kind(operand) != OpKind::Memory {
            return Gpr::of(instruction.op_register(operand)).map(Place::Register);
        }
        let address =
            self.offset(instruction, cpu).wrapping_add(Self::segment_base(instruction, cpu));
        Some(Place::Memory(address, Width::of(instruction.memory_size().size())?))
    }

    #[inline]
    fn immediate(self, instruction: &Instruction, operand: u32) -> Option<u64> {
        match instruction.op_kind(operand) {
            OpKind::Register | OpKind::Memory => None,
            _ => instruction.try_immediate(operand).ok(),
        }
    }

    #[inline]
    fn offset(self, instruction: &Instruction, cpu: &Cpu) -> u64 {
        // iced has already added RIP to a relative displacement.
        let mut offset = instruction.memory_displacement64();
        let mut mask = u64::MAX;
        if let Some(base) = Gpr::of(instruction.memory_base()) {
            offset = offset.wrapping_add(cpu.get(base));
            mask = base.width.mask();
        }
        if let Some(index) = Gpr::of(instruction.memory_index()) {
            let scale = u64::from(instruction.memory_index_scale());
            offset = offset.wrapping_add(cpu.get(index).wrapping_mul(scale));
            mask = index.width.mask();
        }
        offset & mask
    }

    #[inline]
    fn holds(self, instruction: &Instruction, cpu: &Cpu) -> bool {
        cpu.holds(instruction.condition_code())
    }

    #[inline]
    fn branch_target(self, instruction: &Instruction) -> Option<u64> {
        use OpKind::{NearBranch16, NearBranch32, NearBranch64};
        matches!(instruction.op0_kind(), NearBranch16 | NearBranch32 | NearBranch64)
            .then(|| instruction.near_branch_target())
    }

    #[inline]
    fn stack_bytes(self, instruction: &Instruction) -> usize {
        instruction.stack_pointer_increment().unsigned_abs() as usize
    }

    #[inline]
    fn is_locked(self, instruction: &Instruction) -> bool {
        instruction.has_lock_prefix()
    }

    fn is_far(self, instruction: &Instruction) -> bool {
        instruction.is_jmp_far_indirect() || instruction.is_call_far_indirect()
    }
}
