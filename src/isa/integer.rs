//! Integer moves, arithmetic and exchanges.

use super::alu::{self, Computed};
use super::cpu::{Gpr, RAX, RBX, RCX, RDX};
use super::form::OperandForm;
use super::operands::{Executing, Fallible, Place};
use super::width::Width;
use super::{Bus, Exception, Flag, Trap};

/// The registers that hold the high and low halves of a product or dividend.
fn accumulator_pair(width: Width) -> (Gpr, Gpr) {
    let high = if width == Width::Byte { Gpr::AH } else { Gpr::low(RDX, width) };
    (high, Gpr::low(RAX, width))
}

impl<B: Bus, F: OperandForm> Executing<'_, B, F> {
    #[inline(always)]
    pub fn set_destination(&mut self, value: u64) -> Fallible<B> {
        self.write(self.place(0)?, value)
    }

    #[inline(always)]
    pub fn mov(&mut self) -> Fallible<B> {
        let value = self.operand(1)?;
        self.set_destination(value)
    }

    #[inline(always)]
    pub fn movsx(&mut self) -> Fallible<B> {
        let source = self.place(1)?;
        let value = self.read(source)?;
        self.set_destination(source.width().signed(value) as u64)
    }

    /// Loads its source even when the condition fails.
    #[inline(always)]
    pub fn cmov(&mut self) -> Fallible<B> {
        let (old, new) = (self.operand(0)?, self.operand(1)?);
        let holds = self.holds();
        self.set_destination(if holds { new } else { old })
    }

    pub fn movnti(&mut self) -> Fallible<B> {
        let source = self.register(1)?;
        self.stream(self.address(), source.width.bytes(), self.cpu.get(source).into())
    }

    /// CBW, CWDE and CDQE.
    #[inline(always)]
    pub fn widen_accumulator(&mut self, from: Width, to: Width) {
        self.cpu.set(Gpr::low(RAX, to), from.signed(self.cpu.gpr[RAX]) as u64);
    }

    /// CWD, CDQ and CQO.
    #[inline(always)]
    pub fn spread_sign(&mut self, width: Width) {
        self.cpu.set(Gpr::low(RDX, width), (width.signed(self.cpu.gpr[RAX]) >> 63) as u64);
    }

    /// Replaces the destination and the flags by `operation(width, destination, flags)`.
    #[inline(always)]
    pub fn unary(&mut self, operation: impl Fn(Width, u64, u32) -> Computed) -> Fallible<B> {
        let (place, flags) = (self.place(0)?, self.cpu.flags);
        let status = self.modify(place, |old| operation(place.width(), old, flags))?;
        self.set_status(status);
        Ok(())
    }

    /// As [`Self::unary`], with the source after the destination.
    #[inline(always)]
    pub fn binary(&mut self, operation: impl Fn(Width, u64, u64, u32) -> Computed) -> Fallible<B> {
        let source = self.operand(1)?;
        self.unary(|width, old, flags| operation(width, old, width.truncate(source), flags))
    }

    /// CMP and TEST.
    #[inline(always)]
    pub fn compare(&mut self, operation: impl Fn(Width, u64, u64) -> Computed) -> Fallible<B> {
        let place = self.place(0)?;
        let (width, a, b) = (place.width(), self.read(place)?, self.operand(1)?);
        self.set_status(operation(width, a, width.truncate(b)).1);
        Ok(())
    }

    /// A shift or rotate by the last operand. A count of zero keeps the flags.
    #[inline(always)]
    pub fn shift(&mut self, operation: impl Fn(Width, u64, u32, u32) -> Computed) -> Fallible<B> {
        let count = self.operand(self.operand_count() - 1)?;
        self.unary(|width, old, flags| match width.shift_count(count) {
            0 => (old, flags),
            count => operation(width, old, count, flags),
        })
    }

    pub fn double_shift(&mut self, operation: fn(Width, u64, u64, u32) -> Computed) -> Fallible<B> {
        let fill = self.operand(1)?;
        self.shift(|width, old, count, _| operation(width, old, fill, count))
    }

    #[inline(always)]
    pub fn imul(&mut self) -> Fallible<B> {
        let operands = self.operand_count();
        if operands == 1 {
            return self.widening_multiply(true);
        }
        let (a, b) = (self.operand(operands - 2)?, self.operand(operands - 1)?);
        self.unary(|width, _, _| alu::multiply(width, a, b, true).0)
    }

    pub fn widening_multiply(&mut self, signed: bool) -> Fallible<B> {
        let source = self.place(0)?;
        let (factor, width) = (self.read(source)?, source.width());
        let (upper, lower) = accumulator_pair(width);
        let ((low, status), high) = alu::multiply(width, self.cpu.get(lower), factor, signed);
        self.cpu.set(lower, low);
        self.cpu.set(upper, high);
        self.set_status(status);
        Ok(())
    }

    pub fn divide(&mut self, signed: bool) -> Fallible<B> {
        let source = self.place(0)?;
        let (divisor, width) = (self.read(source)?, source.width());
        let (upper, lower) = accumulator_pair(width);
        let dividend = (self.cpu.get(upper), self.cpu.get(lower));
        let (quotient, remainder) = alu::divide(width, dividend, divisor, signed)
            .ok_or(Trap::Exception(Exception::Divide))?;
        self.cpu.set(lower, quotient);
        self.cpu.set(upper, remainder);
        Ok(())
    }

    /// With a memory operand it is locked, prefix or not.
    pub fn xchg(&mut self) -> Fallible<B> {
        let (place, register) = match (self.place(0)?, self.place(1)?) {
            (place, Place::Register(register)) | (Place::Register(register), place) => {
                (place, register)
            }
            _ => return Err(Trap::Unsupported),
        };
        let new = self.cpu.get(register);
        let old = match place {
            Place::Memory(address, width) => {
                self.update(address, width.bytes(), &|_| new.into())? as u64
            }
            Place::Register(_) => self.modify(place, |old| (new, old))?,
        };
        self.cpu.set(register, old);
        Ok(())
    }

    pub fn xadd(&mut self) -> Fallible<B> {
        let (place, source) = (self.place(0)?, self.register(1)?);
        let addend = self.cpu.get(source);
        let add = |old| alu::add(source.width, old, addend);
        let old = self.modify(place, |old| (add(old).0, old))?;
        let (sum, status) = add(old);
        self.cpu.set(source, old);
        // The sum wins when both operands are the same register.
        if let Place::Register(destination) = place {
            self.cpu.set(destination, sum);
        }
        self.set_status(status);
        Ok(())
    }

    /// On failure, memory is written with its old value, but a register is left alone.
    pub fn cmpxchg(&mut self) -> Fallible<B> {
        let (place, new) = (self.place(0)?, self.operand(1)?);
        let accumulator = Gpr::low(RAX, place.width());
        let expected = self.cpu.get(accumulator);
        let old = match place {
            Place::Register(part) if self.cpu.get(part) != expected => self.cpu.get(part),
            _ => self.modify(place, |old| (if old == expected { new } else { old }, old))?,
        };
        if old != expected {
            self.cpu.set(accumulator, old);
        }
        self.set_status(alu::sub(place.width(), expected, old).1);
        Ok(())
    }

    /// CMPXCHG8B and CMPXCHG16B.
    pub fn cmpxchg_pair(&mut self, half: Width) -> Fallible<B> {
        let address = if half == Width::Qword { self.aligned_address()? } else { self.address() };
        let part = |index| u128::from(half.truncate(self.cpu.gpr[index]));
        let pair = |high, low| part(high) << half.bits() | part(low);
        let (expected, new, size) = (pair(RDX, RAX), pair(RCX, RBX), 2 * half.bytes());
        let change = |old| if old == expected { new } else { old };
        let old = if self.instruction.has_lock_prefix() {
            self.update(address, size, &change)?
        } else {
            let old = self.load(address, size)?;
            self.store(address, size, change(old))?;
            old
        };
        if old != expected {
            self.cpu.set(Gpr::low(RAX, half), old as u64);
            self.cpu.set(Gpr::low(RDX, half), (old >> half.bits()) as u64);
        }
        self.cpu.set_flag(Flag::Zero, old == expected);
        Ok(())
    }
}
