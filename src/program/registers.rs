//! Reading and setting the registers that a test names.

use iced_x86::Register;

use crate::execution::mask;
use crate::isa::Cpu;
use crate::litmus::Observable;

/// A set of whole general-purpose and vector registers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RegisterSet(u32);

impl RegisterSet {
    fn bit(register: Register) -> u32 {
        match register {
            _ if register.is_gpr() => 1 << register.full_register().number(),
            _ if register.is_vector_register() => 1 << (16 + register.number() % 16),
            _ => 0,
        }
    }

    pub fn insert(&mut self, register: Register) {
        self.0 |= Self::bit(register);
    }

    pub fn contains(self, register: Register) -> bool {
        self.0 & Self::bit(register) != 0
    }
}

fn shift(register: Register) -> u32 {
    if (Register::AH..=Register::BH).contains(&register) { 8 } else { 0 }
}

#[inline]
pub(crate) fn register_value(cpu: &Cpu, observed: Observable) -> u128 {
    match observed {
        Observable::Flag(flag) => cpu.flag(flag).into(),
        // The usual case, which needs none of iced's tables.
        Observable::Register(it) if it.is_gpr64() => {
            cpu.gpr[it as usize - Register::RAX as usize].into()
        }
        Observable::Register(register) if register.is_gpr() => {
            let whole = cpu.gpr[register.full_register().number()];
            u128::from(whole >> shift(register)) & mask(register.size() as u64)
        }
        Observable::Register(register) if register.is_xmm() => cpu.xmm[register.number()],
        Observable::Register(_) => 0,
    }
}

/// Sets the named bits and no others.
pub(crate) fn set_register(cpu: &mut Cpu, observed: Observable, bits: u128) {
    match observed {
        Observable::Flag(flag) => cpu.set_flag(flag, bits != 0),
        Observable::Register(register) if register.is_gpr() => {
            let whole = &mut cpu.gpr[register.full_register().number()];
            let part = (mask(register.size() as u64) as u64) << shift(register);
            *whole = *whole & !part | (bits as u64) << shift(register) & part;
        }
        Observable::Register(register) if register.is_xmm() => cpu.xmm[register.number()] = bits,
        Observable::Register(_) => {}
    }
}
