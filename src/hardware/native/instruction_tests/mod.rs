//! Holds `isa` against the host processor, on every instruction form that it supports.

mod inputs;
mod processor;

use std::collections::BTreeSet;

use fastrand::Rng;
use iced_x86::{Code, CpuidFeature, FlowControl, Instruction, Mnemonic, Register, RflagsBits};

use super::host::missing_feature;
use crate::isa::{self, Bus, Cpu, Fence, Flag, Flush, Hint, QuickBus, Trap};
use inputs::State;
use processor::Processor;

const INSTANCES_OF_A_FORM: usize = 16;
const STATES_OF_AN_INSTANCE: usize = 16;

/// How the mnemonics start that are not covered, or not in every form, though their group is.
const LEFT_OUT: &str = "
    rcp rsqrt movntdqa cvtpi2
    lss lfs lgs lar lsl verr verw sldt sgdt sidt str smsw enter xlatb retf iret int
    f2xm1 fyl2x fptan fpatan fsin fcos fprem fscale fxtract fldl fldpi fbld fbstp fstpnce ffree
    fldenv fnstenv frstor fnsave fninit fnclex fnstsw fneni fndisi fnop fdecstp fincstp";

/// The scratch memory. It refuses whatever is outside it.
#[derive(Clone)]
struct Scratch {
    start: u64,
    bytes: Vec<u8>,
    written: bool,
}

impl Scratch {
    fn at(&mut self, address: u64, size: u8) -> Result<&mut [u8], ()> {
        let rest = self.bytes.get_mut(address.wrapping_sub(self.start) as usize..);
        rest.and_then(|rest| rest.get_mut(..size.into())).ok_or(())
    }
}

impl Bus for Scratch {
    type Stop = ();

    fn load(&mut self, address: u64, size: u8) -> Result<u128, ()> {
        assert!(!self.written, "a load follows a store");
        Ok(self.at(address, size)?.iter().rfold(0, |value, &byte| value << 8 | u128::from(byte)))
    }

    fn store(&mut self, address: u64, size: u8, value: u128, _: Hint) -> Result<(), ()> {
        assert_eq!(value.unbounded_shr(8 * u32::from(size)), 0, "a value is not zero-extended");
        self.written = true;
        self.at(address, size)?.copy_from_slice(&value.to_le_bytes()[..size.into()]);
        Ok(())
    }

    fn update(&mut self, at: u64, size: u8, change: impl FnOnce(u128) -> u128) -> Result<u128, ()> {
        let old = self.load(at, size)?;
        self.store(at, size, change(old), Hint::Temporal).map(|()| old)
    }

    fn fence(&mut self, _: Fence) -> Result<(), ()> {
        Ok(())
    }

    fn flush(&mut self, address: u64, _: Flush) -> Result<(), ()> {
        self.at(address, 1).map(drop)
    }
}

impl QuickBus for Scratch {
    fn note_stack_pointer(&mut self, _: u64) {}
}

/// A prepared instruction does what the plain one does, or else nothing. Before a comparison, which
/// sets every flag, it may leave the flags alone.
fn compare_prepared(cpu: &Cpu, instruction: &Instruction, memory: &Scratch) {
    let (mut plain, mut plain_memory) = (cpu.clone(), memory.clone());
    let outcome = isa::execute(&mut plain, instruction, &mut plain_memory);
    let comparison = Instruction::with2(Code::Cmp_r32_rm32, Register::EAX, Register::EAX).unwrap();
    for (block, compared) in [(&[*instruction][..], u32::MAX), (&[*instruction, comparison], 0)] {
        let (mut quick, mut quick_memory) = (cpu.clone(), memory.clone());
        if !isa::prepare(block)[0].run(&mut quick, &mut quick_memory) {
            assert!(quick == *cpu && quick_memory.bytes == memory.bytes, "{instruction}");
            continue;
        }
        if instruction.flow_control() == FlowControl::Next {
            quick.rip = instruction.next_ip();
        }
        quick.flags = quick.flags & compared | plain.flags & !compared;
        assert_eq!((outcome, &quick), (Ok(isa::Effect::None), &plain), "{instruction}");
        assert!(quick_memory.bytes == plain_memory.bytes, "{instruction}");
    }
}

/// Runs the instruction to its end, through every round of a REP prefix.
fn emulate(cpu: &mut Cpu, instruction: &Instruction, memory: &mut Scratch) -> Result<(), Trap<()>> {
    while cpu.rip == instruction.ip() {
        let before = cpu.clone();
        memory.written = false;
        compare_prepared(cpu, instruction, memory);
        isa::execute(cpu, instruction, memory).inspect_err(|_| {
            assert_eq!(*cpu, before, "a trap of {instruction} changes registers")
        })?;
    }
    Ok(())
}

/// Whether every processor gives the same answer, and one that we mean to match.
fn is_comparable(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Cpuid | Xgetbv | Rdtsc | Rdtscp | Syscall | Reservednop | Rdsspd | Rdsspq => false,
        Bswap => !instruction.op0_register().is_gpr16(),
        // AMD lets a REP prefix choose the condition.
        Loope | Loopne => !instruction.has_repe_prefix() && !instruction.has_repne_prefix(),
        // It may fault on bytes that it does not write.
        Maskmovdqu | Vmaskmovdqu => instruction.segment_prefix() == Register::None,
        _ => missing_feature(instruction).is_none(),
    }
}

/// The flags that the manuals leave undefined, or `None` if the result is undefined too.
fn undefined_flags(instruction: &Instruction, cpu: &Cpu) -> Option<u32> {
    use Mnemonic::*;
    let flags = [
        (RflagsBits::CF, Flag::Carry),
        (RflagsBits::PF, Flag::Parity),
        (RflagsBits::AF, Flag::Adjust),
        (RflagsBits::ZF, Flag::Zero),
        (RflagsBits::SF, Flag::Sign),
        (RflagsBits::OF, Flag::Overflow),
    ];
    let listed = flags.iter().filter(|(bit, _)| instruction.rflags_undefined() & bit != 0);
    let listed = listed.map(|&(_, flag)| flag as u32).sum();
    let mnemonic = instruction.mnemonic();
    if !matches!(mnemonic, Shl | Sal | Shr | Shld | Shrd | Rcl | Rcr) {
        return Some(listed);
    }
    let bytes = instruction.op0_register().size().max(instruction.memory_size().size());
    let count = instruction.try_immediate(instruction.op_count() - 1).unwrap_or(cpu.gpr[1]);
    match count % 32 >= 8 * bytes as u64 {
        false => Some(listed),
        true if matches!(mnemonic, Shld | Shrd) => None,
        true if matches!(mnemonic, Rcl | Rcr) => Some(listed | Flag::Overflow as u32),
        true => Some(listed | Flag::Carry as u32),
    }
}

/// C1 also tells which way a result was rounded, which is not modelled.
fn defined_conditions(instruction: &Instruction) -> u16 {
    let all =
        [(RflagsBits::C0, 8), (RflagsBits::C1, 9), (RflagsBits::C2, 10), (RflagsBits::C3, 14)];
    let rounding = if instruction.mnemonic() == Mnemonic::Fxam { 0 } else { RflagsBits::C1 };
    let undefined = instruction.rflags_undefined() | rounding;
    all.iter().filter(|(flag, _)| undefined & flag == 0).map(|(_, bit)| 1 << bit).sum()
}

/// The manuals do not say which of several NaNs a dot product gives.
fn is_ambiguous_nan(instruction: &Instruction, after: &Cpu) -> bool {
    let bytes = || {
        let index = instruction.op0_register().number();
        [after.xmm[index], after.ymm_high(index)].map(u128::to_le_bytes).concat()
    };
    match instruction.mnemonic() {
        Mnemonic::Dpps | Mnemonic::Vdpps => {
            bytes().as_chunks().0.iter().any(|&it| f32::from_le_bytes(it).is_nan())
        }
        Mnemonic::Dppd | Mnemonic::Vdppd => {
            bytes().as_chunks().0.iter().any(|&it| f64::from_le_bytes(it).is_nan())
        }
        _ => false,
    }
}

/// Compares one run. `Ok(false)` means that the state did not suit the instruction.
fn compare(host: &mut Processor, instruction: &Instruction, start: &State) -> Result<bool, String> {
    let mut ours = start.cpu.clone();
    let mut memory =
        Scratch { start: host.scratch(), bytes: start.scratch.clone(), written: false };
    let reaches_further = instruction.is_stack_instruction()
        || matches!(
            instruction.mnemonic(),
            Mnemonic::Bt | Mnemonic::Bts | Mnemonic::Btr | Mnemonic::Btc
        );
    match emulate(&mut ours, instruction, &mut memory) {
        Err(Trap::Bus(())) if start.operand.is_some() && !reaches_further => {
            return Err("wrong address".into());
        }
        Err(_) => return Ok(false),
        Ok(()) if ![instruction.next_ip(), host.branch_target()].contains(&ours.rip) => {
            return Ok(false);
        }
        Ok(()) => {}
    }
    if is_ambiguous_nan(instruction, &ours) {
        return Ok(false);
    }
    let Some(undefined) = undefined_flags(instruction, &start.cpu) else { return Ok(false) };
    let (mut theirs, mut scratch) = (start.cpu.clone(), start.scratch.clone());
    host.run(&mut theirs, &mut scratch, instruction.next_ip());
    for cpu in [&mut ours, &mut theirs] {
        cpu.flags &= !undefined;
        // Floating-point exceptions are not recorded.
        cpu.mxcsr &= !0x3f;
        cpu.change_extended(|extended| extended.x87.conditions &= defined_conditions(instruction));
    }
    let is_xsave = matches!(instruction.mnemonic(), Mnemonic::Xsave | Mnemonic::Xsave64);
    if is_xsave || matches!(instruction.mnemonic(), Mnemonic::Fxsave | Mnemonic::Fxsave64) {
        let Some(area) = start.operand else { return Ok(false) };
        // One byte of MXCSR_MASK depends on the vendor, and a part may be reported as unused.
        scratch[area + 30] = memory.bytes[area + 30];
        if is_xsave {
            scratch[area + 512] |= start.cpu.gpr[0] as u8;
        }
    }
    match (0..scratch.len()).find(|&at| scratch[at] != memory.bytes[at]) {
        Some(at) => Err(format!("byte {at} differs\nfrom {:x?}", start.cpu)),
        None if ours != theirs => {
            Err(format!("\nfrom {:x?}\nours {ours:x?}\nhost {theirs:x?}", start.cpu))
        }
        None => Ok(true),
    }
}

/// Whether the documentation promises semantics for the instruction.
fn is_promised(instruction: &Instruction) -> bool {
    use CpuidFeature::*;
    let registers = (0..instruction.op_count()).map(|operand| instruction.op_register(operand));
    let ordinary = |register: Register| {
        register.is_gpr()
            || register.is_vector_register()
            || register.is_st()
            || register == Register::None
    };
    let covered = |feature: &CpuidFeature| {
        let integer = [
            INTEL8086, INTEL186, INTEL386, INTEL486, X64, CMOV, CX8, CMPXCHG16B, POPCNT, LZCNT,
            MOVBE, BMI1, BMI2,
        ];
        integer.contains(feature)
            || [FXSR, XSAVE, SSE, SSE2, SSE3, SSSE3, SSE4_1, SSE4_2].contains(feature)
            || [AVX, AVX2, FMA, F16C, FPU, FPU387].contains(feature)
    };
    let name = format!("{:?}", instruction.mnemonic()).to_lowercase();
    let is_left_out = LEFT_OUT.split_whitespace().any(|start| {
        name.starts_with(start) || name.strip_prefix('v').is_some_and(|it| it.starts_with(start))
    });
    let far = instruction.is_call_far_indirect() || instruction.is_jmp_far_indirect();
    instruction.cpuid_features().iter().all(covered)
        && registers.into_iter().all(ordinary)
        && !(is_left_out || far || instruction.is_privileged())
        && instruction.flow_control() != FlowControl::Exception
}

#[test]
fn every_instruction_agrees_with_the_host() {
    let (mut rng, mut host) = (Rng::with_seed(1), Processor::new());
    let (mut faults, mut compared, mut runs) = (Vec::new(), BTreeSet::new(), 0);
    for (form, instances) in inputs::forms(&mut rng, INSTANCES_OF_A_FORM) {
        'form: for &instance in instances.iter().filter(|instance| is_comparable(instance)) {
            let Some(instruction) = host.load(&inputs::aimed(instance, &host)) else { continue };
            for _ in 0..STATES_OF_AN_INSTANCE {
                let state = inputs::state(&mut rng, &instruction, &host);
                match compare(&mut host, &instruction, &state) {
                    Ok(true) => {
                        compared.insert(form);
                        runs += 1;
                    }
                    Ok(false) if !compared.contains(&form) && !is_promised(&instruction) => {
                        break 'form;
                    }
                    Ok(false) => {}
                    Err(difference) => {
                        faults.push(format!("{instruction}: {difference}"));
                        break 'form;
                    }
                }
            }
        }
        let promised =
            instances.iter().any(|instance| is_promised(instance) && is_comparable(instance));
        if promised && !compared.contains(&form) {
            faults.push(format!("{form:?} never ran"));
        }
    }
    let mnemonics: BTreeSet<_> = compared.iter().map(|(code, _)| code.mnemonic()).collect();
    println!("{runs} runs of {} forms of {} mnemonics", compared.len(), mnemonics.len());
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
