//! Every encoding, and random states to run it from.

use std::collections::BTreeMap;

use fastrand::Rng;
use iced_x86::{Code, CpuidFeature, Decoder, FlowControl, Instruction, Mnemonic, OpKind, Register};

use super::processor::{Processor, SCRATCH_BYTES, fs_base, has_avx};
use crate::isa::{Cpu, Level};

const RCX: usize = 1;
const RSP: usize = 4;
/// An offset into the scratch memory that leaves room for one.
const XSAVE_AREA: usize = 128;

/// Random instances of each instruction form that the decoder finds in a sweep of the opcode maps.
/// Register and memory forms count apart.
pub fn forms(rng: &mut Rng, instances: usize) -> BTreeMap<(Code, bool), Vec<Instruction>> {
    let mut forms = BTreeMap::<_, Vec<_>>::new();
    for opcode in 0..=255 {
        for _ in 0..12_000 {
            let mut bytes = prefixes(rng);
            bytes.push(opcode);
            bytes.extend(std::iter::repeat_with(|| operand_byte(rng)).take(12));
            let instruction = Decoder::new(64, &bytes, 0).decode();
            let found = forms.entry((instruction.code(), memory_operand(&instruction).is_some()));
            let found = found.or_default();
            if found.len() < instances && instruction.segment_prefix() != Register::GS {
                found.push(instruction);
            }
        }
    }
    forms
}

fn prefixes(rng: &mut Rng) -> Vec<u8> {
    let (lock, fs, address_size) = (0xf0, 0x64, 0x67);
    let mut bytes: Vec<u8> =
        [lock, fs, address_size].into_iter().filter(|_| rng.u8(..8) == 0).collect();
    if rng.u8(..5) < 2 {
        bytes.extend([
            0xc4,
            rng.u8(..8) << 5 | rng.u8(1..=3),
            rng.u8(..) & 0x83 | rng.choice([0x78, 0x30]).unwrap(),
        ]);
        return bytes;
    }
    bytes.extend(rng.choice([None, None, Some(0x66), Some(0x66), Some(0xf2), Some(0xf3)]).unwrap());
    if rng.u8(..16) == 0 {
        bytes.insert(0, 0x66);
    }
    bytes.extend(rng.bool().then(|| rng.u8(0x40..0x50)));
    let maps: [&[u8]; 5] = [&[], &[0x0f], &[0x0f], &[0x0f, 0x38], &[0x0f, 0x3a]];
    bytes.extend(rng.choice(maps).unwrap());
    bytes
}

/// Often small, as shift counts and lane numbers are.
fn operand_byte(rng: &mut Rng) -> u8 {
    if rng.u8(..4) == 0 { rng.u8(..34) } else { rng.u8(..) }
}

fn memory_operand(instruction: &Instruction) -> Option<u32> {
    (0..instruction.op_count()).find(|&operand| instruction.op_kind(operand) == OpKind::Memory)
}

/// The base register, if changing it moves the address by as much.
fn steerable_base(instruction: &Instruction) -> Option<usize> {
    let base = instruction.memory_base();
    (base.is_gpr() && base != instruction.memory_index()).then(|| base.number())
}

/// Aims displacements at the scratch memory, and branches at the one safe target.
pub fn aimed(mut instruction: Instruction, processor: &Processor) -> Instruction {
    if instruction.op0_kind() == OpKind::NearBranch64 {
        instruction.set_near_branch64(processor.branch_target());
    } else if memory_operand(&instruction).is_some() && steerable_base(&instruction).is_none() {
        instruction.set_memory_displacement64(processor.scratch() + XSAVE_AREA as u64);
        if instruction.memory_displ_size() < 4 {
            let wide = instruction.memory_base().is_gpr64();
            instruction.set_memory_displ_size(if wide { 8 } else { 4 });
        }
    }
    instruction
}

/// Edge cases of integers and floating point, as often as uniform bits.
fn interesting(rng: &mut Rng) -> u64 {
    const FLOATS: [f64; 12] = [
        0.0,
        0.5,
        1.5,
        2.5,
        1e-40,
        1e-310,
        3e38,
        1e308,
        2147483647.5,
        9.223372036854776e18,
        f64::INFINITY,
        f64::NAN,
    ];
    let float = |rng: &mut Rng| {
        let size = if rng.bool() { rng.choice(FLOATS).unwrap() } else { rng.f64() * 1e3 };
        if rng.bool() { size } else { -size }
    };
    match rng.u8(..10) {
        0 => 0,
        1 => rng.i64(-2..70) as u64,
        2 => (1u64 << rng.choice([7, 8, 15, 16, 31, 32, 63]).unwrap())
            .wrapping_add_signed(rng.i64(-1..=1)),
        3 => u64::from_le_bytes([(); 8].map(|()| rng.choice([0, 1, 0x7f, 0x80, 0xff]).unwrap())),
        4 => float(rng).to_bits(),
        5 => (0..2).fold(0, |pair, _| pair << 32 | u64::from((float(rng) as f32).to_bits())),
        6 => (rng.i64(..) >> rng.u32(..64)) as u64,
        _ => rng.u64(..),
    }
}

/// An 80-bit number: mostly near 1, or near the ends of the range of some format.
fn extended_number(rng: &mut Rng, pool: &[u64]) -> u128 {
    let near = rng.choice([0, 0, 0, 15, 31, 63, 127, -140, 1023, -1060, -16383, 16384]).unwrap();
    let exponent = (0x3fff + near + rng.i32(-1..=1)).clamp(0, 0x7fff) as u128;
    let fraction = rng.choice(pool).unwrap() >> 1;
    let significand = u64::from(exponent != 0) << 63 | fraction;
    u128::from(rng.bool()) << 79 | exponent << 64 | u128::from(significand)
}

pub struct State {
    pub cpu: Cpu,
    pub scratch: Vec<u8>,
    /// Where in the scratch memory the memory operand is, if it is known to be there.
    pub operand: Option<usize>,
}

pub fn state(rng: &mut Rng, instruction: &Instruction, processor: &Processor) -> State {
    // A small pool makes equal operands common.
    let pool = [(); 6].map(|()| interesting(rng));
    let pool = &pool[..rng.usize(1..=6)];
    let mut value = || rng.choice(pool).copied().unwrap();
    let mut cpu =
        Cpu { rip: instruction.ip(), fs_base: fs_base(), level: Level::V3, ..Cpu::default() };
    cpu.gpr.fill_with(&mut value);
    cpu.xmm.fill_with(|| u128::from(value()) << 64 | u128::from(value()));
    let mut words = [(); SCRATCH_BYTES / 8].map(|()| value());
    let ymm_high = [(); 16].map(|()| u128::from(value()) << 64 | u128::from(value()));
    cpu.flags = rng.u32(..) & 0xcd5;
    cpu.x87_control |= rng.u16(..4) << 10;
    cpu.change_extended(|extended| {
        extended.ymm_high = if has_avx() { ymm_high } else { [0; 16] };
        extended.x87.conditions = rng.u16(..) & 0x4700;
        let depth = rng.choice([0, 2, 7, 8]).unwrap();
        extended.x87.stack = (0..depth).map(|_| extended_number(rng, pool)).collect();
    });

    let inside = |rng: &mut Rng| {
        let skew = if rng.u8(..4) == 0 { rng.u64(..16) } else { 0 };
        processor.scratch() + 16 * rng.u64(12..20) + skew
    };
    match (instruction.mnemonic(), instruction.flow_control()) {
        // The trap and alignment flags would upset the host.
        (Mnemonic::Popf | Mnemonic::Popfq, _) => words.fill(rng.u64(..) & 0x04d5),
        (_, FlowControl::IndirectBranch | FlowControl::IndirectCall | FlowControl::Return) => {
            words.fill(processor.branch_target());
            cpu.gpr.fill(processor.branch_target());
        }
        _ => {}
    }
    if instruction.is_stack_instruction() {
        (cpu.gpr[RSP], cpu.gpr[RSP + 1]) = (inside(rng) & !7, inside(rng));
    }
    if instruction.is_string_instruction()
        || matches!(instruction.mnemonic(), Mnemonic::Maskmovdqu | Mnemonic::Vmaskmovdqu)
    {
        (cpu.gpr[RCX], cpu.gpr[6], cpu.gpr[7]) = (rng.u64(..6), inside(rng), inside(rng));
    }
    if instruction.is_vsib() {
        choose_small_indices(rng, &mut cpu, instruction);
    }
    let mut wanted = inside(rng);
    let is_xsave = instruction.cpuid_features() == [CpuidFeature::XSAVE];
    if is_xsave {
        wanted = processor.scratch() + XSAVE_AREA as u64;
        let area = &mut words[XSAVE_AREA / 8..];
        // The control and status words, MXCSR, and the header.
        (area[0], area[3]) = (area[0] & 0x4700_0c00 | 0x37f, area[3] & 0xffc0);
        area[64..67].copy_from_slice(&[rng.u64(..8), 0, 0]);
    }
    let mut in_reach = steer(&mut cpu, instruction, wanted);
    if is_xsave {
        // The host knows of more parts than these three.
        let registers = cpu.gpr;
        (cpu.gpr[0], cpu.gpr[2]) = (rng.u64(..8), 0);
        let used = [instruction.memory_base(), instruction.memory_index()];
        let mut used = used.iter().filter(|it| it.is_gpr()).map(|it| it.full_register().number());
        in_reach &= used.all(|index| registers[index] == cpu.gpr[index]);
    }
    let operand = in_reach.then(|| (wanted - processor.scratch()) as usize);
    State { cpu, scratch: words.map(u64::to_le_bytes).concat(), operand }
}

/// Keeps a gather near its base.
fn choose_small_indices(rng: &mut Rng, cpu: &mut Cpu, instruction: &Instruction) {
    let (index, bits) =
        (instruction.memory_index().number(), 32 << u32::from(instruction.is_vsib64()));
    let mut lane = || rng.i128(-16..16) as u128 & u128::MAX >> (128 - bits);
    let [low, high] = [(); 2].map(|()| (0..128 / bits).fold(0, |all, _| all << bits | lane()));
    cpu.xmm[index % 16] = low;
    cpu.change_extended(|extended| extended.ymm_high[index % 16] = high);
}

/// Tries to make the memory operand's address `wanted`, by iced's reckoning.
fn steer(cpu: &mut Cpu, instruction: &Instruction, wanted: u64) -> bool {
    let Some(operand) = memory_operand(instruction) else { return false };
    let address = |cpu: &Cpu| {
        instruction.virtual_address(operand, 0, |register, _, _| match register {
            Register::FS => Some(cpu.fs_base),
            _ if register.is_gpr() => Some(cpu.gpr[register.full_register().number()]),
            _ => Some(0),
        })
    };
    if let (Some(base), Some(address)) = (steerable_base(instruction), address(cpu)) {
        cpu.gpr[base] = cpu.gpr[base].wrapping_add(wanted.wrapping_sub(address));
    } else if instruction.memory_index().is_gpr() {
        cpu.gpr[instruction.memory_index().full_register().number()] = wanted % 3 * 16;
    }
    address(cpu) == Some(wanted)
}
