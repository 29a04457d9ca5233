//! Runs one instruction on the host, from a given state.

use iced_x86::{Code, Decoder, Encoder, IcedError, Instruction, MemoryOperand, Register};

use crate::hardware::native::mapping::Mapping;
use crate::isa::Cpu;

pub const SCRATCH_BYTES: usize = 1024;

/// Offsets into the data page. Each frame is an FXSAVE area, the registers, RFLAGS and YMM's high halves.
const HOST_FRAME: usize = SCRATCH_BYTES;
const GUEST_FRAME: usize = HOST_FRAME + 1024;
const FELL_THROUGH: usize = GUEST_FRAME + 1024;
const X87_STATUS: usize = 2;
const X87_IN_USE: usize = 4;
const X87_STACK: usize = 32;
const MXCSR: usize = 24;
const XMM: usize = 160;
const GPR: usize = 512;
const RFLAGS: usize = GPR + 16 * 8;
const YMM_HIGH: usize = RFLAGS + 16;
const FRAME_BYTES: usize = YMM_HIGH + 16 * 16;

const SLOT_BYTES: usize = 16;
const NOP: u8 = 0x90;
const MODELLED_FLAGS: u32 = 0xcd5;

/// The code is: swap in the guest frame; the instruction; note that it fell through; swap back.
pub struct Processor {
    code: Mapping,
    data: Mapping,
    text: Vec<u8>,
    slot: usize,
    branch_target: usize,
}

fn encode(instructions: Result<Vec<Instruction>, IcedError>) -> Vec<u8> {
    let mut encoder = Encoder::new(64);
    for instruction in instructions.unwrap() {
        encoder.encode(&instruction, 0).unwrap();
    }
    encoder.take_buffer()
}

pub fn has_avx() -> bool {
    is_x86_feature_detected!("avx")
}

/// Saves the registers in one frame and loads those of another.
fn swap(from: u64, to: u64) -> Result<Vec<Instruction>, IcedError> {
    let at = |frame: u64, offset: usize| MemoryOperand::with_displ(frame + offset as u64, 8);
    let registers = || (0..16).map(|index| (Register::RAX + index as u32, GPR + 8 * index));
    let mut code = vec![Instruction::with1(Code::Fxsave_m512byte, at(from, 0))?];
    for (register, offset) in registers() {
        code.push(Instruction::with2(Code::Mov_rm64_r64, at(from, offset), register)?);
    }
    for (index, offset) in (0..16).zip((YMM_HIGH..).step_by(16)).filter(|_| has_avx()) {
        let ymm = Register::YMM0 + index as u32;
        code.push(Instruction::with3(
            Code::VEX_Vextractf128_xmmm128_ymm_imm8,
            at(from, offset),
            ymm,
            1,
        )?);
        code.push(Instruction::with4(
            Code::VEX_Vinsertf128_ymm_ymm_xmmm128_imm8,
            ymm,
            ymm,
            at(to, offset),
            1,
        )?);
    }
    for (frame, offset, transfer) in [(from, RFLAGS + 8, Code::Pushfq), (to, RFLAGS, Code::Popfq)] {
        code.push(Instruction::with2(Code::Lea_r64_m, Register::RSP, at(frame, offset))?);
        code.push(Instruction::with(transfer));
    }
    for (register, offset) in registers() {
        code.push(Instruction::with2(Code::Mov_r64_rm64, register, at(to, offset))?);
    }
    code.push(Instruction::with1(Code::Fxrstor_m512byte, at(to, 0))?);
    Ok(code)
}

impl Processor {
    pub fn new() -> Self {
        let [code, data] = [(); 2].map(|()| Mapping::low(4096).unwrap());
        let [host, guest, fell_through] =
            [HOST_FRAME, GUEST_FRAME, FELL_THROUGH].map(|offset| data.address() + offset as u64);
        let mut text = encode(swap(host, guest));
        let slot = text.len();
        text.extend([NOP; SLOT_BYTES]);
        let note =
            Instruction::with2(Code::Mov_rm8_imm8, MemoryOperand::with_displ(fell_through, 8), 1);
        text.extend(encode(note.map(|note| vec![note])));
        let branch_target = text.len();
        text.extend(encode(swap(guest, host)));
        text.extend(encode(Ok(vec![Instruction::with(Code::Retnq)])));
        Self { code, data, text, slot, branch_target }
    }

    pub fn scratch(&self) -> u64 {
        self.data.address()
    }

    /// The only place that the instruction may jump to.
    pub fn branch_target(&self) -> u64 {
        self.code.address() + self.branch_target as u64
    }

    /// Puts the instruction in the slot, and returns it as decoded from there.
    pub fn load(&mut self, instruction: &Instruction) -> Option<Instruction> {
        let ip = self.code.address() + self.slot as u64;
        let mut encoder = Encoder::new(64);
        encoder.encode(instruction, ip).ok()?;
        let mut bytes = encoder.take_buffer();
        bytes.resize(SLOT_BYTES, NOP);
        self.text[self.slot..][..SLOT_BYTES].copy_from_slice(&bytes);
        self.code.load_code(&self.text).unwrap();
        Some(Decoder::with_ip(64, &bytes, ip, 0).decode())
    }

    /// `next_ip` is where `cpu.rip` ends unless the instruction jumps.
    #[expect(unsafe_code, reason = "calling generated code")]
    pub fn run(&mut self, cpu: &mut Cpu, scratch: &mut [u8], next_ip: u64) {
        self.data.write(0, scratch);
        self.data.write(GUEST_FRAME, &frame(cpu));
        self.data.write(FELL_THROUGH, &[0]);
        // SAFETY: the code restores every register. The caller has emulated the instruction, and
        // found that it neither faults nor leaves the scratch memory.
        unsafe { std::arch::asm!("call {}", in(reg) self.code.address()) };
        self.data.read(0, scratch);
        cpu.rip = if self.field(FELL_THROUGH) == [1] { next_ip } else { self.branch_target() };
        cpu.x87_control = u16::from_le_bytes(self.field(GUEST_FRAME));
        cpu.mxcsr = u16::from_le_bytes(self.field(GUEST_FRAME + MXCSR));
        cpu.flags = u32::from_le_bytes(self.field(GUEST_FRAME + RFLAGS)) & MODELLED_FLAGS;
        for index in 0..16 {
            cpu.xmm[index] = u128::from_le_bytes(self.field(GUEST_FRAME + XMM + 16 * index));
            cpu.gpr[index] = u64::from_le_bytes(self.field(GUEST_FRAME + GPR + 8 * index));
        }
        let status = u16::from_le_bytes(self.field(GUEST_FRAME + X87_STATUS));
        let depth = self.field::<1>(GUEST_FRAME + X87_IN_USE)[0].count_ones() as usize;
        let vector =
            |start, index| u128::from_le_bytes(self.field(GUEST_FRAME + start + 16 * index));
        cpu.change_extended(|extended| {
            extended.ymm_high = std::array::from_fn(|index| vector(YMM_HIGH, index));
            extended.x87.conditions = status & 0x4700;
            extended.x87.stack = (0..depth).rev().map(|index| vector(X87_STACK, index)).collect();
        });
    }

    fn field<const N: usize>(&self, offset: usize) -> [u8; N] {
        let mut bytes = [0; N];
        self.data.read(offset, &mut bytes);
        bytes
    }
}

fn frame(cpu: &Cpu) -> [u8; FRAME_BYTES] {
    let mut frame = [0; FRAME_BYTES];
    let mut put =
        |offset: usize, bytes: &[u8]| frame[offset..][..bytes.len()].copy_from_slice(bytes);
    put(0, &cpu.x87_control.to_le_bytes());
    let x87 = cpu.x87();
    put(X87_STATUS, &x87.status().to_le_bytes());
    put(X87_IN_USE, &[(0xff00u16 >> x87.stack.len()) as u8]);
    put(X87_STACK, &x87.stack.iter().rev().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>());
    put(YMM_HIGH, &(0..16).flat_map(|index| cpu.ymm_high(index).to_le_bytes()).collect::<Vec<_>>());
    put(MXCSR, &cpu.mxcsr.to_le_bytes());
    put(XMM, cpu.xmm.map(u128::to_le_bytes).as_flattened());
    put(GPR, cpu.gpr.map(u64::to_le_bytes).as_flattened());
    put(RFLAGS, &cpu.flags.to_le_bytes());
    frame
}

#[expect(unsafe_code, reason = "reading the thread pointer")]
pub fn fs_base() -> u64 {
    let base;
    // SAFETY: the ABI keeps the thread pointer's own value at %fs:0.
    unsafe { std::arch::asm!("mov {}, fs:0", out(reg) base) };
    base
}
