//! Bit tests, scans and counts, byte swaps, and BMI1 and BMI2.

use super::alu::{self, Computed};
use super::cpu::RDX;
use super::operands::{Executing, Fallible, Place};
use super::width::Width;
use super::{Bus, Flag, Trap};
use iced_x86::{Mnemonic, OpKind};

fn low_bits(count: u64) -> u64 {
    !u64::MAX.unbounded_shl(count as u32)
}

fn set_bits(mask: u64) -> impl Iterator<Item = u32> {
    (0..64).filter(move |bit| mask >> bit & 1 != 0)
}

fn deposit(value: u64, mask: u64) -> u64 {
    set_bits(mask).enumerate().map(|(from, to)| (value >> from & 1) << to).sum()
}

fn extract(value: u64, mask: u64) -> u64 {
    set_bits(mask).enumerate().map(|(to, from)| (value >> from & 1) << to).sum()
}

/// CRC-32C, a bit at a time.
fn crc32(crc: u64, data: u64, width: Width) -> u64 {
    const POLYNOMIAL: u64 = 0x82f6_3b78;
    (0..width.bits())
        .fold(Width::Dword.truncate(crc) ^ data, |crc, _| (crc >> 1) ^ ((crc & 1) * POLYNOMIAL))
}

/// The instructions whose result depends on the last two operands alone (or only on `b`).
fn compute(mnemonic: Mnemonic, width: Width, a: u64, b: u64, flags: u32) -> Option<Computed> {
    use Mnemonic::*;
    let carrying = |result, carry| {
        let (result, status) = alu::logical(width, result);
        (result, status | Flag::Carry.when(carry))
    };
    let (count, low_byte) = (width.shift_count(b), b & 0xff);
    Some(match mnemonic {
        Popcnt => (b.count_ones().into(), Flag::Zero.when(b == 0)),
        Tzcnt => carrying(b.trailing_zeros().min(width.bits()).into(), b == 0),
        Lzcnt => carrying((b.leading_zeros() + width.bits() - 64).into(), b == 0),
        Movbe => (b.swap_bytes() >> (64 - width.bits()), flags),
        Andn => alu::logical(width, !a & b),
        Bextr => alu::logical(width, a.unbounded_shr(low_byte as u32) & low_bits(b >> 8 & 0xff)),
        Blsi => carrying(b & b.wrapping_neg(), b != 0),
        Blsmsk => carrying(b ^ b.wrapping_sub(1), b == 0),
        Blsr => carrying(b & b.wrapping_sub(1), b == 0),
        Bzhi => carrying(a & low_bits(low_byte), low_byte >= width.bits().into()),
        Pdep => (deposit(a, b), flags),
        Pext => (extract(a, b), flags),
        Rorx => (alu::ror(width, a, count, flags).0, flags),
        Sarx => ((width.signed(a) >> count) as u64, flags),
        Shlx => (a << count, flags),
        Shrx => (a >> count, flags),
        _ => return None,
    })
}

impl<B: Bus> Executing<'_, B> {
    /// The word that BT and its relatives work on, and the mask of their bit. An offset in a
    /// register is signed, and reaches beyond a memory operand.
    fn selected_bit(&mut self) -> Fallible<B, (Place, u64)> {
        let (mut place, offset) = (self.place(0)?, self.operand(1)?);
        if let Place::Memory(address, width) = &mut place
            && self.instruction.op1_kind() == OpKind::Register
        {
            let words = width.signed(offset).div_euclid(width.bits().into());
            *address = address.wrapping_add_signed(words * i64::from(width.bytes()));
        }
        Ok((place, 1 << (offset % u64::from(place.width().bits()))))
    }

    pub fn bit_test(&mut self) -> Fallible<B> {
        let (place, bit) = self.selected_bit()?;
        let word = self.read(place)?;
        self.cpu.set_flag(Flag::Carry, word & bit != 0);
        Ok(())
    }

    pub fn bit_change(&mut self, change: fn(u64, u64) -> u64) -> Fallible<B> {
        let (place, bit) = self.selected_bit()?;
        let was_set = self.modify(place, |word| (change(word, bit), word & bit != 0))?;
        self.cpu.set_flag(Flag::Carry, was_set);
        Ok(())
    }

    /// BSF and BSR. A source of zero keeps the destination, which libc relies on.
    pub fn bit_scan(&mut self, position: fn(u64) -> u32) -> Fallible<B> {
        let source = self.operand(1)?;
        if source != 0 {
            self.set_destination(position(source).into())?;
        }
        self.cpu.set_flag(Flag::Zero, source == 0);
        Ok(())
    }

    pub fn bit_manipulation(&mut self) -> Fallible<B> {
        let (destination, last) = (self.place(0)?, self.instruction.op_count() - 1);
        let a = if last == 2 { self.operand(1)? } else { 0 };
        let b = self.operand(last)?;
        let (result, status) =
            compute(self.instruction.mnemonic(), destination.width(), a, b, self.cpu.flags)
                .ok_or(Trap::Unsupported)?;
        self.write(destination, result)?;
        self.cpu.set_status(status);
        Ok(())
    }

    pub fn mulx(&mut self) -> Fallible<B> {
        let (upper, lower, factor) = (self.register(0)?, self.register(1)?, self.operand(2)?);
        let width = upper.width;
        let ((low, _), high) =
            alu::multiply(width, width.truncate(self.cpu.gpr[RDX]), factor, false);
        self.cpu.set(lower, low);
        self.cpu.set(upper, high);
        Ok(())
    }

    pub fn crc32(&mut self) -> Fallible<B> {
        let source = self.place(1)?;
        let (crc, data) = (self.operand(0)?, self.read(source)?);
        self.set_destination(crc32(crc, data, source.width()))
    }
}
