//! The x87 instructions that compilers use for `long double`.
//!
//! The registers are a true stack here. Overflowing it, reading below it, lowering the precision
//! and unmasking exceptions are all unsupported.

mod number;

use std::cmp::Ordering;

use iced_x86::Mnemonic::*;
use iced_x86::{Instruction, MemorySize, OpKind, Register};
use rustc_apfloat::Round;
use smallvec::SmallVec;

use super::cpu::Flag;
use super::operands::{Executing, Fallible};
use super::{Bus, Trap};
use number::{ADD, Arithmetic, DIVIDE, MULTIPLY, SIGN, SUBTRACT};

const REGISTERS: usize = 8;
/// The bits of the control word for masking every exception and for 64-bit precision.
const USUAL_CONTROL: u16 = 0x033f;
const C0: u16 = 1 << 8;
const C1: u16 = 1 << 9;
const C2: u16 = 1 << 10;
const C3: u16 = 1 << 14;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct X87 {
    /// ST(0) comes last.
    pub stack: SmallVec<[u128; REGISTERS]>,
    /// C0 to C3, as in the status word.
    pub conditions: u16,
}

impl X87 {
    pub const CONDITIONS: u16 = C0 | C1 | C2 | C3;

    /// Exceptions are not recorded in it.
    pub fn status(&self) -> u16 {
        let top = (REGISTERS - self.stack.len()) % REGISTERS;
        self.conditions | (top as u16) << 11
    }

    fn st(&mut self, index: usize) -> Option<&mut u128> {
        self.stack.iter_mut().nth_back(index)
    }

    fn set_conditions(&mut self, [c3, c2, c0]: [bool; 3]) {
        self.conditions = u16::from(c3) * C3 + u16::from(c2) * C2 + u16::from(c0) * C0;
    }
}

pub(crate) fn is_x87(instruction: &Instruction) -> bool {
    use iced_x86::CpuidFeature::{FPU, FPU387};
    matches!(instruction.cpuid_features(), [FPU | FPU387, ..])
}

impl<B: Bus> Executing<'_, B> {
    /// Works on a copy of the stack, so that a trap leaves the registers alone.
    pub(super) fn x87(&mut self) -> Fallible<B> {
        if self.cpu.x87_control & USUAL_CONTROL != USUAL_CONTROL {
            return Err(Trap::Unsupported);
        }
        let mut unit = Unit { state: self.cpu.x87(), step: self };
        unit.execute()?;
        let Unit { mut state, .. } = unit;
        state.stack.truncate(state.stack.len() - self.pops());
        self.cpu.change_extended(|extended| extended.x87 = state);
        Ok(())
    }

    /// Every instruction that pops has first read what it pops.
    fn pops(&self) -> usize {
        self.instruction.fpu_stack_increment_info().increment().max(0) as usize
    }
}

struct Unit<'s, 'a, B> {
    step: &'s mut Executing<'a, B>,
    state: X87,
}

impl<B: Bus> Unit<'_, '_, B> {
    fn execute(&mut self) -> Fallible<B> {
        let instruction = self.step.instruction;
        match instruction.mnemonic() {
            Fld if self.is_narrow() => self.source().and_then(|it| self.push(number::quieted(it))),
            Fld | Fild => self.source().and_then(|value| self.push(value)),
            Fldz => self.push(0),
            Fld1 => self.push(number::ONE),
            Fst | Fstp | Fist | Fistp => self.store(self.rounding()),
            Fisttp => self.store(Round::TowardZero),
            Ffreep if self.index(0) == 0 => self.get(0).map(drop),
            Fxch => {
                let (top, other) = (self.get(0)?, self.source()?);
                self.set(self.source_index(), top)?;
                self.set(0, other)
            }
            Fcmovb | Fcmove | Fcmovbe | Fcmovu | Fcmovnb | Fcmovne | Fcmovnbe | Fcmovnu => {
                self.conditional_move()
            }

            Fadd | Faddp | Fiadd => self.arithmetic(ADD, false),
            Fmul | Fmulp | Fimul => self.arithmetic(MULTIPLY, false),
            Fsub | Fsubp | Fisub => self.arithmetic(SUBTRACT, false),
            Fsubr | Fsubrp | Fisubr => self.arithmetic(SUBTRACT, true),
            Fdiv | Fdivp | Fidiv => self.arithmetic(DIVIDE, false),
            Fdivr | Fdivrp | Fidivr => self.arithmetic(DIVIDE, true),
            Fchs => self.get(0).and_then(|top| self.set(0, top ^ SIGN)),
            Fabs => self.get(0).and_then(|top| self.set(0, top & !SIGN)),
            Frndint => self.unary(number::round_to_integer),
            Fsqrt => self.unary(number::square_root),

            Fcomi | Fcomip | Fucomi | Fucomip => {
                let [zero, parity, carry] = self.comparison()?;
                let status =
                    Flag::Zero.when(zero) | Flag::Parity.when(parity) | Flag::Carry.when(carry);
                self.step.cpu.set_status(status);
                Ok(())
            }
            Fcom | Fcomp | Fcompp | Fucom | Fucomp | Fucompp | Ficom | Ficomp | Ftst => {
                self.comparison().map(|conditions| self.state.set_conditions(conditions))
            }
            Fxam => {
                let top = self.number(0)?;
                self.state.set_conditions(number::class(top));
                self.state.conditions |= if top & SIGN == 0 { 0 } else { C1 };
                Ok(())
            }
            // libc's `fetestexcept` stores the status word to memory, and would be misled.
            Fnstsw if instruction.op0_kind() == OpKind::Register => {
                self.step.set_destination(self.state.status().into())
            }
            _ => Err(Trap::Unsupported),
        }
    }

    fn rounding(&self) -> Round {
        use Round::*;
        let modes = [NearestTiesToEven, TowardNegative, TowardPositive, TowardZero];
        modes[usize::from(self.step.cpu.x87_control >> 10 & 3)]
    }

    fn get(&mut self, index: usize) -> Fallible<B, u128> {
        self.state.st(index).copied().ok_or(Trap::Unsupported)
    }

    fn set(&mut self, index: usize, value: u128) -> Fallible<B> {
        self.state.st(index).map(|register| *register = value).ok_or(Trap::Unsupported)
    }

    fn push(&mut self, value: u128) -> Fallible<B> {
        (self.state.stack.len() < REGISTERS)
            .then(|| self.state.stack.push(value))
            .ok_or(Trap::Unsupported)
    }

    /// Any ten bytes can be moved, but only proper numbers can be computed with.
    fn checked(bits: u128) -> Fallible<B, u128> {
        number::is_canonical(bits).then_some(bits).ok_or(Trap::Unsupported)
    }

    fn number(&mut self, index: usize) -> Fallible<B, u128> {
        Self::checked(self.get(index)?)
    }

    fn is_narrow(&self) -> bool {
        matches!(self.step.instruction.memory_size(), MemorySize::Float32 | MemorySize::Float64)
    }

    fn has_memory(&self) -> bool {
        self.step.instruction.op0_kind() == OpKind::Memory
    }

    fn index(&self, operand: u32) -> usize {
        (self.step.instruction.op_register(operand) as usize).wrapping_sub(Register::ST0 as usize)
    }

    /// The last operand. FCOMPP has none, and means ST(1).
    fn source_index(&self) -> usize {
        self.step.instruction.op_count().checked_sub(1).map_or(1, |last| self.index(last))
    }

    fn source(&mut self) -> Fallible<B, u128> {
        if !self.has_memory() {
            return self.get(self.source_index());
        } else if self.step.instruction.memory_size() == MemorySize::Float80 {
            let address = self.step.address();
            let significand = self.step.load(address, 8)?;
            return Ok(self.step.load(address.wrapping_add(8), 2)? << 64 | significand);
        }
        let (width, bits) = (self.step.memory_width()?, self.step.operand(0)?);
        Ok(if self.is_narrow() {
            number::from_float(width, bits)
        } else {
            number::from_integer(width.signed(bits))
        })
    }

    fn store(&mut self, round: Round) -> Fallible<B> {
        let top = self.get(0)?;
        if !self.has_memory() {
            return self.set(self.index(0), top);
        } else if self.step.instruction.memory_size() == MemorySize::Float80 {
            let address = self.step.address();
            self.step.store(address, 8, (top as u64).into())?;
            return self.step.store(address.wrapping_add(8), 2, top >> 64);
        }
        let convert = if self.is_narrow() { number::to_float } else { number::to_integer };
        self.step.set_destination(convert(self.step.memory_width()?, Self::checked(top)?, round))
    }

    fn conditional_move(&mut self) -> Fallible<B> {
        use iced_x86::ConditionCode::{a, ae, b, be, e, ne, np, p};
        let condition = match self.step.instruction.mnemonic() {
            Fcmovb => b,
            Fcmove => e,
            Fcmovbe => be,
            Fcmovu => p,
            Fcmovnb => ae,
            Fcmovne => ne,
            Fcmovnbe => a,
            _ => np,
        };
        let (old, new) = (self.get(0)?, self.source()?);
        self.set(0, if self.step.cpu.holds(condition) { new } else { old })
    }

    fn unary(&mut self, function: fn(u128, Round) -> u128) -> Fallible<B> {
        let result = function(self.number(0)?, self.rounding());
        self.set(0, result)
    }

    fn arithmetic(&mut self, function: Arithmetic, reversed: bool) -> Fallible<B> {
        let destination = if self.has_memory() { 0 } else { self.index(0) };
        let (a, b) = (self.number(destination)?, Self::checked(self.source()?)?);
        let (a, b) = if reversed { (b, a) } else { (a, b) };
        self.set(destination, number::compute(function, a, b, self.rounding()))
    }

    /// C3, C2 and C0, which are also ZF, PF and CF.
    fn comparison(&mut self) -> Fallible<B, [bool; 3]> {
        let other = if self.step.instruction.mnemonic() == Ftst { 0 } else { self.source()? };
        Ok(match number::compare(self.number(0)?, Self::checked(other)?) {
            None => [true; 3],
            Some(order) => [order == Ordering::Equal, false, order == Ordering::Less],
        })
    }
}
