//! Machine code for one thread: its own instructions once for each instance, between code that
//! sets and saves its registers.
//!
//! The code is a position-independent System V function `run(entry, stop)`. It jumps to `entry`,
//! the start of some instance, and runs on up to instance `stop`.

use iced_x86::{
    Code, Encoder, EncodingKind, IcedError, Instruction, InstructionInfoFactory, MemoryOperand,
    Mnemonic, OpKind, Register,
};

use super::Obstacle;
use super::plan::{Log, Plan};
use crate::execution::Proc;
use crate::isa::Flag;
use crate::program::{Thread, code_index};

const CALLEE_SAVED: [Register; 6] =
    [Register::RBX, Register::RBP, Register::R12, Register::R13, Register::R14, Register::R15];

pub(super) struct ThreadCode {
    pub bytes: Vec<u8>,
    /// Instance `i` starts at `first + i * step`.
    pub first: usize,
    pub step: usize,
}

/// `segment` is FS if the arena is addressed through FS's base, and `None` if it lies at its own
/// addresses.
pub(super) fn compile(plan: &Plan, proc: Proc, segment: Register) -> Result<ThreadCode, Obstacle> {
    let thread = &plan.program.threads[proc];
    let log = &plan.logs[proc];
    let (registers, uses_flags) = state_used(thread, log);
    let mut compiler = Compiler {
        plan,
        thread,
        log,
        segment,
        registers,
        uses_flags,
        windows: windows(plan, thread)?,
        encoder: Encoder::new(64),
        ip: 0,
        labels: vec![0; thread.code.len() + 1],
    };
    compiler.function().map_err(|cause| Obstacle::Encoding(proc, cause.to_string()))
}

/// The whole registers that the thread uses or shows, and whether the flags are among them.
fn state_used(thread: &Thread, log: &Log) -> (Vec<Register>, bool) {
    let mut facts = InstructionInfoFactory::new();
    let mut registers: Vec<_> = log.saved.iter().filter_map(|&(register, _)| register).collect();
    for instruction in &thread.code {
        for used in facts.info(instruction).used_registers().iter().map(|it| it.register()) {
            if used.is_gpr() {
                registers.push(used.full_register());
            } else if used.is_vector_register() {
                registers.push(Register::XMM0 + used.number() as u32);
            }
        }
    }
    registers.sort();
    registers.dedup();
    let shows_flags = log.saved.iter().any(|(register, _)| register.is_none());
    (registers, shows_flags || thread.code.iter().any(|it| it.rflags_read() != 0))
}

/// For each instruction, the offset of the window that it accesses.
fn windows(plan: &Plan, thread: &Thread) -> Result<Vec<u64>, Obstacle> {
    let mut windows = vec![0; thread.code.len()];
    for access in thread.accesses.iter().filter(|_| plan.types.len() > 1) {
        let bytes = access.bytes.as_ref().ok_or(Obstacle::ComputedAddress)?;
        windows[access.instruction] = plan.window_offset(bytes.start);
    }
    Ok(windows)
}

struct Compiler<'a> {
    plan: &'a Plan<'a>,
    thread: &'a Thread,
    log: &'a Log,
    segment: Register,
    registers: Vec<Register>,
    uses_flags: bool,
    windows: Vec<u64>,
    encoder: Encoder,
    ip: u64,
    /// Where each of the test's instructions, and its end, lies within an instance.
    labels: Vec<u64>,
}

type Emitted = Result<(), IcedError>;

impl Compiler<'_> {
    fn function(&mut self) -> Result<ThreadCode, IcedError> {
        // Every instance has the same length, so one rehearsal finds the labels of all.
        self.instance(0, 0, true)?;
        let step = self.encoder.take_buffer().len();
        self.ip = 0;

        self.emit(Instruction::with(Code::Endbr64))?;
        for register in CALLEE_SAVED {
            self.emit(Instruction::with1(Code::Push_r64, register)?)?;
        }
        self.save(self.log.stop(), Register::RSI)?;
        self.save(self.log.caller_stack(), Register::RSP)?;
        self.clear_high_halves()?;
        self.emit(Instruction::with1(Code::Jmp_rm64, Register::RDI)?)?;
        let exit = self.ip;
        for register in CALLEE_SAVED.into_iter().rev() {
            self.emit(Instruction::with1(Code::Pop_r64, register)?)?;
        }
        self.emit(Instruction::with(Code::Cld))?;
        self.emit(Instruction::with(Code::Retnq))?;

        let first = self.ip as usize;
        (0..self.plan.instances).try_for_each(|instance| self.instance(instance, exit, false))?;
        self.emit(Instruction::with(Code::Ud2))?;
        Ok(ThreadCode { bytes: self.encoder.take_buffer(), first, step })
    }

    fn instance(&mut self, instance: u64, exit: u64, rehearsal: bool) -> Emitted {
        let start = self.ip;
        self.emit(Instruction::with(Code::Endbr64))?;
        self.set_registers(start)?;
        for (index, &(mut instruction)) in self.thread.code.iter().enumerate() {
            self.labels[index] = self.ip - start;
            if instruction.op0_kind() == OpKind::NearBranch64 {
                let label = self.labels[code_index(instruction.near_branch64())];
                instruction.as_near_branch();
                instruction.set_near_branch64(if rehearsal { self.ip } else { start + label });
            }
            self.displace(&mut instruction, self.windows[index] + instance * self.plan.span);
            if let Some(&(_, value)) = self.thread.wide_stores.iter().find(|(at, _)| *at == index) {
                self.hold_in_register(&mut instruction, value)?;
            }
            self.emit_in_long_mode(instruction)?;
        }
        self.labels[self.thread.code.len()] = self.ip - start;
        self.clear_high_halves()?;
        self.save_registers(instance)?;
        let stop = self.at(self.log.stop());
        self.emit(Instruction::with2(Code::Cmp_rm32_imm32, stop, instance as u32 + 1)?)?;
        self.emit(Instruction::with_branch(Code::Je_rel32_64, exit)?)
    }

    fn clear_high_halves(&mut self) -> Emitted {
        let uses_avx = self.thread.code.iter().any(|it| it.encoding() == EncodingKind::VEX);
        if uses_avx { self.emit(Instruction::with(Code::VEX_Vzeroupper)) } else { Ok(()) }
    }

    fn displace(&self, instruction: &mut Instruction, offset: u64) {
        let has_memory = instruction.op_kinds().any(|kind| kind == OpKind::Memory);
        if !has_memory {
            return;
        }
        let narrow = instruction.memory_base().is_gpr32() || instruction.memory_index().is_gpr32();
        instruction.set_memory_displ_size(if narrow { 4 } else { 8 });
        if instruction.mnemonic() != Mnemonic::Lea {
            let displacement = instruction.memory_displacement64().wrapping_add(offset);
            instruction.set_memory_displacement64(displacement);
            instruction.set_segment_prefix(self.segment);
        }
    }

    /// No store can encode a 64-bit constant, so it goes through a register that the thread leaves
    /// alone. If there is none, the encoder refuses the store.
    fn hold_in_register(&mut self, store: &mut Instruction, value: u64) -> Emitted {
        let mut all = (0..16u32).map(|number| Register::RAX + number);
        let is_free = |it: &Register| *it != Register::RSP && !self.registers.contains(it);
        let Some(spare) = all.find(is_free) else { return Ok(()) };
        store.set_code(Code::Mov_rm64_r64);
        store.set_op1_kind(OpKind::Register);
        store.set_op1_register(spare);
        self.set(spare, value)
    }

    /// 64-bit mode has no four-byte PUSH and POP, so those go through a register that the 32-bit
    /// dialect lacks.
    fn emit_in_long_mode(&mut self, mut instruction: Instruction) -> Emitted {
        const SPARE: Register = Register::R8D;
        let top = MemoryOperand::with_base(Register::RSP);
        let adjust = |bytes| {
            let moved = MemoryOperand::with_base_displ(Register::RSP, bytes);
            Instruction::with2(Code::Lea_r64_m, Register::RSP, moved)
        };
        match instruction.code() {
            code @ (Code::Push_r32 | Code::Push_rm32 | Code::Pushd_imm32) => {
                let immediate = code == Code::Pushd_imm32;
                instruction.set_code(if immediate {
                    Code::Mov_r32_imm32
                } else {
                    Code::Mov_r32_rm32
                });
                instruction.set_op1_kind(instruction.op0_kind());
                instruction.set_op1_register(instruction.op0_register());
                instruction.set_op0_kind(OpKind::Register);
                instruction.set_op0_register(SPARE);
                self.emit(instruction)?;
                self.emit(adjust(-4)?)?;
                self.emit(Instruction::with2(Code::Mov_rm32_r32, top, SPARE)?)
            }
            Code::Pop_r32 | Code::Pop_rm32 => {
                self.emit(Instruction::with2(Code::Mov_r32_rm32, SPARE, top)?)?;
                self.emit(adjust(4)?)?;
                instruction.set_code(Code::Mov_rm32_r32);
                instruction.set_op1_kind(OpKind::Register);
                instruction.set_op1_register(SPARE);
                self.emit(instruction)
            }
            _ => self.emit(instruction),
        }
    }

    fn set_registers(&mut self, start: u64) -> Emitted {
        let initial = &self.thread.initial;
        if !self.thread.stack.is_empty() {
            // A final RET goes to the end of the thread.
            let end = start + self.labels[self.thread.code.len()];
            let end = MemoryOperand::with_base_displ(Register::RIP, end as i64);
            self.emit(Instruction::with2(Code::Lea_r64_m, Register::RAX, end)?)?;
            self.save(self.thread.stack_top(), Register::RAX)?;
        }
        if self.uses_flags {
            self.set_flags(initial.flags)?;
        }
        // Vectors go first, as they are built in RAX.
        for register in self.registers.clone().into_iter().rev() {
            match register.is_xmm() {
                true => self.set_vector(register, initial.xmm[register.number()])?,
                false => self.set(register, initial.gpr[register.number()])?,
            }
        }
        Ok(())
    }

    fn set_flags(&mut self, flags: u32) -> Emitted {
        if flags == 0 {
            // 0 + 1 clears them all, at a fraction of POPF's cost.
            self.set(Register::RAX, 0)?;
            self.emit(Instruction::with2(Code::Add_rm32_imm8, Register::EAX, 1)?)
        } else {
            let top = MemoryOperand::with_base(Register::RSP);
            self.emit(Instruction::with(Code::Pushfq))?;
            self.emit(Instruction::with2(Code::And_rm32_imm32, top, !Flag::ALL)?)?;
            self.emit(Instruction::with2(Code::Or_rm32_imm32, top, flags)?)?;
            self.emit(Instruction::with(Code::Popfq))
        }
    }

    fn set(&mut self, register: Register, value: u64) -> Emitted {
        self.emit(match u32::try_from(value) {
            Ok(small) => {
                Instruction::with2(Code::Mov_r32_imm32, register.full_register32(), small)?
            }
            Err(_) => Instruction::with2(Code::Mov_r64_imm64, register, value)?,
        })
    }

    fn set_vector(&mut self, register: Register, value: u128) -> Emitted {
        self.emit(Instruction::with2(Code::Pxor_xmm_xmmm128, register, register)?)?;
        for (lane, word) in (0u32..8).map(|lane| (lane, (value >> (16 * lane)) as u16)) {
            if word != 0 {
                self.set(Register::RAX, word.into())?;
                let code = Code::Pinsrw_xmm_r32m16_imm8;
                self.emit(Instruction::with3(code, register, Register::EAX, lane)?)?;
            }
        }
        Ok(())
    }

    fn save_registers(&mut self, instance: u64) -> Emitted {
        let (saved, record) = (&self.log.saved, self.log.record(instance));
        for (register, offset) in saved.iter().filter_map(|&(it, offset)| Some((it?, offset))) {
            self.save(record + offset, register)?;
        }
        if self.registers.contains(&Register::RSP) {
            let caller_stack = self.at(self.log.caller_stack());
            self.emit(Instruction::with2(Code::Mov_r64_rm64, Register::RSP, caller_stack)?)?;
        }
        if let Some((_, offset)) = saved.iter().find(|(register, _)| register.is_none()) {
            self.emit(Instruction::with(Code::Pushfq))?;
            self.emit(Instruction::with1(Code::Pop_rm64, self.at(record + offset))?)?;
        }
        if self
            .thread
            .code
            .iter()
            .any(|it| matches!(it.mnemonic(), Mnemonic::Std | Mnemonic::Popfq))
        {
            self.emit(Instruction::with(Code::Cld))?;
        }
        Ok(())
    }

    fn save(&mut self, address: u64, register: Register) -> Emitted {
        let code = if register.is_xmm() { Code::Movups_xmmm128_xmm } else { Code::Mov_rm64_r64 };
        self.emit(Instruction::with2(code, self.at(address), register)?)
    }

    fn at(&self, address: u64) -> MemoryOperand {
        MemoryOperand { segment_prefix: self.segment, ..MemoryOperand::with_displ(address, 8) }
    }

    fn emit(&mut self, instruction: Instruction) -> Emitted {
        self.ip += self.encoder.encode(&instruction, self.ip)? as u64;
        Ok(())
    }
}
