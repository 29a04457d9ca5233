//! A thread's registers and flags, as the stepper shows them.

use iced_x86::{CodeSize, Instruction, InstructionInfoFactory, Register};

use crate::execution::Proc;
use crate::isa::Cpu;
use crate::litmus::{Observable, Type};
use crate::program::{Origin, Program, register_value};

/// Each register that the code, the initial state or the condition uses, as `rax=-1` or `rbx=&x`.
pub(super) fn used(program: &Program, p: Proc, cpu: &Cpu) -> Vec<String> {
    let word_bytes = usize::from(program.test.dialect.word_bytes());
    let in_code = in_code(&program.threads[p].code);
    let shown = |observed| {
        let Observable::Register(register) = observed else { return None };
        if !(register.is_xmm() || register.is_gpr() && register.size() == word_bytes) {
            return None;
        }
        let is_alike = |other: &Register| other.full_register() == register.full_register();
        let is_asked = program.question.slots.iter().any(|slot| match slot.origin {
            Origin::Register(owner, Observable::Register(it)) => owner == p && is_alike(&it),
            _ => false,
        });
        let is_set = register_value(&program.threads[p].initial, observed) != 0;
        let widest = in_code.iter().copied().filter(is_alike).max_by_key(|it| it.size());
        let widest = widest.or((is_asked || is_set).then_some(register))?;
        Some(assignment(program, p, register, widest, cpu))
    };
    observables().filter_map(shown).collect()
}

/// The status flags, as `ZF=1`, unless the code has nothing to do with them.
pub(super) fn flags(program: &Program, p: Proc, cpu: &Cpu) -> Vec<String> {
    let code = &program.threads[p].code;
    let are_used = code.iter().any(|it| it.rflags_read() | it.rflags_modified() != 0);
    let flags = observables().filter(|it| are_used && matches!(it, Observable::Flag(_)));
    flags.map(|it| format!("{}={}", it.name().to_uppercase(), register_value(cpu, it))).collect()
}

fn observables() -> impl Iterator<Item = Observable> {
    Observable::names().filter_map(Observable::named)
}

/// With repeats, and at the widths that the instructions name or imply.
fn in_code(code: &[Instruction]) -> Vec<Register> {
    let (mut facts, mut registers) = (InstructionInfoFactory::new(), Vec::new());
    for mut instruction in code.iter().copied() {
        // In 64-bit code, iced would report a write to EAX as one to RAX.
        instruction.set_code_size(CodeSize::Code32);
        registers.extend(facts.info(&instruction).used_registers().iter().map(|it| it.register()));
    }
    registers
}

/// Names the whole register, unless only the `part` that the code uses is negative.
fn assignment(program: &Program, p: Proc, whole: Register, part: Register, cpu: &Cpu) -> String {
    let [whole_bits, part_bits] =
        [whole, part].map(|it| register_value(cpu, Observable::Register(it)));
    let signed = |register: Register, bits| Type::sized(register.size() as u8, true).wrap(bits);
    let thread = &program.threads[p];
    let (register, value) = match program.pointer(whole_bits) {
        _ if whole.is_xmm() => (whole, format!("{whole_bits:#x}")),
        Some(pointer) => (whole, pointer),
        None if thread.stack.contains(&(whole_bits as u64)) => {
            (whole, format!("&stack[{}]", whole_bits as i128 - i128::from(thread.stack_top())))
        }
        None if whole_bits == part_bits && signed(part, part_bits) < 0 => {
            (part, signed(part, part_bits).to_string())
        }
        None => (whole, signed(whole, whole_bits).to_string()),
    };
    format!("{}={value}", Observable::Register(register).name())
}
