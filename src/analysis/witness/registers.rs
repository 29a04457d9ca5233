//! The registers and flags that an instruction reads and writes.

use iced_x86::{Instruction, InstructionInfoFactory, OpAccess, Register, RflagsBits};

use crate::isa::Flag;
use crate::litmus::{Dialect, Observable};
use crate::program::{Ran, register_value};

const FLAGS: [(Flag, u32); 7] = [
    (Flag::Zero, RflagsBits::ZF),
    (Flag::Sign, RflagsBits::SF),
    (Flag::Carry, RflagsBits::CF),
    (Flag::Overflow, RflagsBits::OF),
    (Flag::Parity, RflagsBits::PF),
    (Flag::Adjust, RflagsBits::AF),
    (Flag::Direction, RflagsBits::DF),
];

/// Registers are whole, so an instruction that writes part of one also reads it.
#[derive(Default)]
pub(super) struct Uses {
    /// The reads that an address needs.
    pub address: Vec<Observable>,
    /// The other reads.
    pub data: Vec<Observable>,
    pub written: Vec<Observable>,
}

impl Uses {
    pub fn of(instruction: &Instruction, ran: &Ran, facts: &mut InstructionInfoFactory) -> Self {
        let (info, mut uses) = (facts.info(instruction), Uses::default());
        let addressing = info.used_memory().iter().flat_map(|it| [it.base(), it.index()]);
        addressing.filter_map(whole).for_each(|register| add(&mut uses.address, register));
        for used in info.used_registers() {
            let Some(register) = whole(used.register()) else { continue };
            let changed =
                register_value(&ran.before, register) != register_value(&ran.after, register);
            let (reads, writes) = match used.access() {
                OpAccess::Read | OpAccess::CondRead => (true, false),
                OpAccess::Write => (used.register().size() < 4, true),
                OpAccess::ReadWrite => (true, true),
                OpAccess::CondWrite | OpAccess::ReadCondWrite => (true, changed),
                OpAccess::None | OpAccess::NoMemAccess => (false, false),
            };
            if reads && !uses.address.contains(&register) {
                add(&mut uses.data, register);
            }
            if writes {
                add(&mut uses.written, register);
            }
        }
        let flags = |bits: u32| {
            FLAGS
                .into_iter()
                .filter(move |(_, bit)| bits & bit != 0)
                .map(|it| Observable::Flag(it.0))
        };
        uses.data.extend(flags(instruction.rflags_read()));
        uses.written.extend(flags(instruction.rflags_modified()));
        uses
    }
}

fn add(registers: &mut Vec<Observable>, register: Observable) {
    if !registers.contains(&register) {
        registers.push(register);
    }
}

/// The general-purpose or XMM register of which this is a part.
pub(super) fn whole(register: Register) -> Option<Observable> {
    match register {
        _ if register.is_gpr() => Some(register.full_register()),
        _ if register.is_vector_register() => Some(Register::XMM0 + register.number() as u32),
        _ => None,
    }
    .map(Observable::Register)
}

/// As the dialect's states name it: `rax` or `EAX`, and `ZF`.
pub(super) fn name(register: Observable, dialect: Dialect) -> String {
    match (register, dialect) {
        (Observable::Flag(Flag::Direction), _) => "DF".into(),
        (Observable::Flag(_), _) => register.name().to_uppercase(),
        (Observable::Register(whole), Dialect::X86) => {
            Observable::Register(Observable::resize(whole, 4)).name().to_uppercase()
        }
        (Observable::Register(_), Dialect::X86_64) => register.name().into(),
    }
}
