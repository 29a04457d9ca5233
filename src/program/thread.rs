//! One thread's code, and what can be told about it without running it.

use std::ops::Range;

use iced_x86::{
    FlowControl, Instruction, InstructionInfoFactory, InstructionInfoOptions, Mnemonic, OpAccess,
    OpKind, Register, UsedMemory,
};

use super::{RegisterSet, code_address, code_index, register_value, set_register};
use crate::execution::Proc;
use crate::isa::Cpu;
use crate::litmus::Observable;

const STACKS_START: u64 = 0x0e00_0000;
const STACK_BYTES: u64 = 1 << 16;
/// Room above the return address, where a caller's frame would be.
const CALLER_BYTES: u64 = 256;

#[derive(Clone, Debug)]
pub(crate) struct Thread {
    /// Instruction `i` has length 1 and lies at [`code_address`]`(i)`.
    pub code: Vec<Instruction>,
    /// herd7's tests store 64-bit constants, which no instruction can hold beside an address.
    /// These are the constants, by instruction.
    pub wide_stores: Vec<(usize, u64)>,
    pub initial: Cpu,
    /// The registers that some instruction may write.
    pub written: RegisterSet,
    /// The private stack, which is empty if the thread has no use for one.
    pub stack: Range<u64>,
    /// For each instruction, and for the end, the lowest index that control can reach from it.
    pub lowest_reachable: Vec<usize>,
    /// The shared memory that the instructions may access, in their order.
    pub accesses: Vec<Access>,
}

#[derive(Clone, Debug)]
pub(crate) struct Access {
    pub instruction: usize,
    /// `None` if the address is only known when the instruction runs.
    pub bytes: Option<Range<u64>>,
    pub writes: bool,
    pub is_unlocked_load: bool,
}

pub(crate) fn is_locked(instruction: &Instruction) -> bool {
    let in_memory = instruction.op_kinds().any(|kind| kind == OpKind::Memory);
    instruction.has_lock_prefix() || instruction.mnemonic() == Mnemonic::Xchg && in_memory
}

pub(crate) fn writes(access: OpAccess) -> bool {
    !matches!(access, OpAccess::None | OpAccess::Read | OpAccess::CondRead | OpAccess::NoMemAccess)
}

fn is_unlocked_load(instruction: &Instruction, access: OpAccess) -> bool {
    use Mnemonic::{Clflush, Clflushopt, Clwb};
    !matches!(access, OpAccess::Write | OpAccess::CondWrite)
        && !matches!(instruction.mnemonic(), Clflush | Clflushopt | Clwb)
        && !is_locked(instruction)
}

impl Thread {
    pub(super) fn new(code: Vec<Instruction>, wide_stores: Vec<(usize, u64)>) -> Self {
        Thread {
            lowest_reachable: lowest_reachable(&code),
            code,
            wide_stores,
            initial: Cpu { rip: code_address(0), ..Cpu::default() },
            written: RegisterSet::default(),
            stack: 0..0,
            accesses: Vec::new(),
        }
    }

    pub fn has_loop(&self) -> bool {
        let jumps_back = |(at, it)| lowest_successor(it, at) <= at;
        self.code.iter().enumerate().any(jumps_back)
    }

    /// The instruction from which on none changes this part of the thread's state.
    pub fn settles(&self, part: Observable) -> usize {
        let Observable::Register(register) = part else { return self.code.len() };
        let mut facts = InstructionInfoFactory::new();
        let changes = |instruction| {
            let mut used = facts.info(instruction).used_registers().iter();
            used.any(|it| {
                writes(it.access()) && it.register().full_register() == register.full_register()
            })
        };
        self.code.iter().rposition(changes).map_or(0, |last| last + 1)
    }

    pub fn accesses_of(&self, instruction: usize) -> impl Iterator<Item = &Access> {
        let first = self.accesses.partition_point(|access| access.instruction < instruction);
        self.accesses[first..].iter().take_while(move |access| access.instruction == instruction)
    }

    /// Where the address that a final RET returns to is kept.
    pub fn stack_top(&self) -> u64 {
        self.stack.end - CALLER_BYTES - 8
    }

    /// Completes the thread, once the initial state has set its registers.
    pub(super) fn analyse(&mut self, proc: Proc, facts: &mut InstructionInfoFactory) {
        let mut used = RegisterSet::default();
        let mut operands = Vec::new();
        for (index, instruction) in self.code.iter().enumerate() {
            let info = facts.info_options(instruction, InstructionInfoOptions::NONE);
            for register in info.used_registers() {
                used.insert(register.register());
                if writes(register.access()) {
                    self.written.insert(register.register());
                }
            }
            operands.extend(info.used_memory().iter().map(|&operand| (index, operand)));
        }
        let stack_pointer = Observable::Register(Register::RSP);
        if used.contains(Register::RSP) && register_value(&self.initial, stack_pointer) == 0 {
            let start = STACKS_START + 2 * STACK_BYTES * proc as u64;
            self.stack = start..start + STACK_BYTES;
            let top = self.stack_top();
            set_register(&mut self.initial, stack_pointer, top.into());
        }
        let shared = operands.iter().filter(|(_, operand)| {
            self.stack.is_empty() || operand.base().full_register() != Register::RSP
        });
        let access = |&(instruction, operand): &(usize, UsedMemory)| Access {
            instruction,
            bytes: self.constant_bytes(&self.code[instruction], &operand),
            writes: writes(operand.access()),
            is_unlocked_load: is_unlocked_load(&self.code[instruction], operand.access()),
        };
        self.accesses = shared.map(access).collect();
    }

    /// The bytes of an operand, if its registers never change.
    fn constant_bytes(
        &self,
        instruction: &Instruction,
        operand: &UsedMemory,
    ) -> Option<Range<u64>> {
        use Mnemonic::{Bt, Btc, Btr, Bts};
        let size = operand.memory_size().size() as u64;
        // A bit offset in a register reaches beyond the operand.
        let reaches_out = matches!(instruction.mnemonic(), Bt | Bts | Btr | Btc)
            && instruction.op1_kind() == OpKind::Register;
        let address = operand.virtual_address(0, |register, _, _| {
            let value = register_value(&self.initial, Observable::Register(register));
            (!self.written.contains(register)).then_some(value as u64)
        })?;
        (size <= 32 && !reaches_out).then(|| address..address.saturating_add(size.max(1)))
    }
}

fn lowest_successor(instruction: &Instruction, at: usize) -> usize {
    match instruction.flow_control() {
        FlowControl::IndirectBranch | FlowControl::IndirectCall => 0,
        // A return goes back to just after a call, so a call counts as the jump back.
        FlowControl::Call if instruction.op0_kind() == OpKind::NearBranch64 => {
            code_index(instruction.near_branch64()).min(at)
        }
        FlowControl::UnconditionalBranch | FlowControl::ConditionalBranch => {
            code_index(instruction.near_branch64()).min(at + 1)
        }
        _ => at + 1,
    }
}

/// Assumes that control can always fall through, which only lowers the results.
fn lowest_reachable(code: &[Instruction]) -> Vec<usize> {
    if code
        .iter()
        .any(|it| matches!(it.flow_control(), FlowControl::Call | FlowControl::IndirectCall))
    {
        return vec![0; code.len() + 1];
    }
    let mut lowest: Vec<_> = (0..=code.len()).collect();
    for (at, instruction) in code.iter().enumerate().rev() {
        lowest[at] = at.min(lowest[at + 1]).min(lowest_successor(instruction, at));
    }
    for at in 0..code.len() {
        lowest[at] = lowest[lowest[at]];
    }
    lowest
}
