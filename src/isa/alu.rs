//! Integer arithmetic as pure functions from operands and flags to a result and flags.
//!
//! Operands arrive truncated to the width. A flag that the manuals leave undefined gets whatever
//! value is cheapest, but always the same one.

use super::Flag::{self, Adjust, Carry, Overflow, Parity, Sign, Zero};
use super::width::Width;

/// A result, and the status flags after it.
pub(super) type Computed = (u64, u32);

#[inline(always)]
fn carry_in(flags: u32) -> u64 {
    u64::from(flags & Carry as u32)
}

/// `flags` with one flag replaced.
#[inline(always)]
pub(super) fn with(flags: u32, flag: Flag, on: bool) -> u32 {
    flags & !(flag as u32) | flag.when(on)
}

/// The parity flag for each low byte of a result.
const PARITY: [u8; 256] = {
    let (mut table, mut byte) = ([0; 256], 0u32);
    while byte < 256 {
        table[byte as usize] = if byte.count_ones() % 2 == 0 { Parity as u8 } else { 0 };
        byte += 1;
    }
    table
};

/// Sets ZF, SF and PF from the result, and clears the rest.
#[inline(always)]
pub(super) fn logical(width: Width, result: u64) -> Computed {
    let result = width.truncate(result);
    let flags = Zero.when(result == 0)
        | Sign.when(width.is_negative(result))
        | u32::from(PARITY[usize::from(result as u8)]);
    (result, flags)
}

/// `carries` has a bit set for each position that carries (or borrows) out.
#[inline(always)]
fn arithmetic(width: Width, result: u64, carries: u64) -> Computed {
    let (result, flags) = logical(width, result);
    let flags = flags
        | Carry.when(width.is_negative(carries))
        | Overflow.when(width.is_negative(carries ^ carries << 1))
        | Adjust.when(carries & 8 != 0);
    (result, flags)
}

#[inline(always)]
pub(super) fn adc(width: Width, a: u64, b: u64, flags: u32) -> Computed {
    let sum = a.wrapping_add(b).wrapping_add(carry_in(flags));
    arithmetic(width, sum, a & b | (a | b) & !sum)
}

#[inline(always)]
pub(super) fn sbb(width: Width, a: u64, b: u64, flags: u32) -> Computed {
    let difference = a.wrapping_sub(b).wrapping_sub(carry_in(flags));
    arithmetic(width, difference, !a & b | (!a | b) & difference)
}

#[inline(always)]
pub(super) fn add(width: Width, a: u64, b: u64) -> Computed {
    adc(width, a, b, 0)
}

#[inline(always)]
pub(super) fn sub(width: Width, a: u64, b: u64) -> Computed {
    sbb(width, a, b, 0)
}

/// INC and DEC leave CF alone.
#[inline(always)]
pub(super) fn keeping_carry((result, new): Computed, old: u32) -> Computed {
    (result, with(new, Carry, carry_in(old) != 0))
}

/// The low half with its flags, and the high half.
#[inline(always)]
pub(super) fn multiply(width: Width, a: u64, b: u64, signed: bool) -> (Computed, u64) {
    let extend = |value| if signed { width.signed(value) as u128 } else { u128::from(value) };
    let product = extend(a).wrapping_mul(extend(b));
    let (low, flags) = logical(width, product as u64);
    let lost = extend(low) != product;
    ((low, flags | Carry.when(lost) | Overflow.when(lost)), (product >> width.bits()) as u64)
}

/// The quotient and remainder of `high:low`, unless the quotient does not fit.
pub(super) fn divide(
    width: Width,
    (high, low): (u64, u64),
    divisor: u64,
    signed: bool,
) -> Option<(u64, u64)> {
    if signed {
        let dividend = i128::from(width.signed(high)) << width.bits() | i128::from(low);
        let divisor = i128::from(width.signed(divisor));
        let quotient = dividend.checked_div(divisor)?;
        (i128::from(width.signed(quotient as u64)) == quotient)
            .then(|| (quotient as u64, (dividend % divisor) as u64))
    } else {
        let dividend = u128::from(high) << width.bits() | u128::from(low);
        let wide = u128::from(divisor);
        (high < divisor).then(|| ((dividend / wide) as u64, (dividend % wide) as u64))
    }
}

// The shifts and rotates take a count that is already masked, and not zero.

#[inline(always)]
fn shifted(width: Width, before: u64, after: u64, carry: bool) -> Computed {
    let (result, flags) = logical(width, after);
    (result, flags | Carry.when(carry) | Overflow.when(width.is_negative(before ^ after)))
}

/// SHLD, and SHL with a `fill` of zero.
#[inline(always)]
pub(super) fn shift_left(width: Width, a: u64, fill: u64, count: u32) -> Computed {
    let pair = u128::from(a) << width.bits() | u128::from(fill);
    let almost = (pair << (count - 1) >> width.bits()) as u64;
    shifted(width, a, (pair << count >> width.bits()) as u64, width.is_negative(almost))
}

/// SHRD, and SHR with a `fill` of zero.
#[inline(always)]
pub(super) fn shift_right(width: Width, a: u64, fill: u64, count: u32) -> Computed {
    let pair = u128::from(fill) << width.bits() | u128::from(a);
    shifted(width, a, (pair >> count) as u64, pair >> (count - 1) & 1 != 0)
}

#[inline(always)]
pub(super) fn sar(width: Width, a: u64, count: u32, _flags: u32) -> Computed {
    let signed = width.signed(a);
    shifted(width, a, (signed >> count) as u64, signed >> (count - 1) & 1 != 0)
}

#[inline(always)]
fn rotate_left(value: u128, bits: u32, count: u32) -> u128 {
    let count = count % bits;
    value << count | value >> (bits - count)
}

#[inline(always)]
fn rotated(width: Width, before: u64, after: u64, carry: bool, flags: u32) -> Computed {
    let flags = with(flags, Overflow, width.is_negative(before ^ after));
    (width.truncate(after), with(flags, Carry, carry))
}

#[inline(always)]
pub(super) fn rol(width: Width, a: u64, count: u32, flags: u32) -> Computed {
    let result = rotate_left(a.into(), width.bits(), count) as u64;
    rotated(width, a, result, result & 1 != 0, flags)
}

#[inline(always)]
pub(super) fn ror(width: Width, a: u64, count: u32, flags: u32) -> Computed {
    let result = rotate_left(a.into(), width.bits(), 64 - count) as u64;
    rotated(width, a, result, width.is_negative(result), flags)
}

pub(super) fn rcl(width: Width, a: u64, count: u32, flags: u32) -> Computed {
    let ring = u128::from(carry_in(flags)) << width.bits() | u128::from(a);
    let ring = rotate_left(ring, width.bits() + 1, count);
    rotated(width, a, ring as u64, ring >> width.bits() & 1 != 0, flags)
}

pub(super) fn rcr(width: Width, a: u64, count: u32, flags: u32) -> Computed {
    let ring_bits = width.bits() + 1;
    rcl(width, a, ring_bits - count % ring_bits, flags)
}
