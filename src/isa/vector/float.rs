//! Floating point, rounding to nearest. Lanes are singles (`Dword`) or doubles (`Qword`).
//!
//! Singles are computed as doubles and then rounded. That is exact for these operations, since a
//! double has more than twice a single's precision. NaNs are spelt out, as they differ between hosts.

use super::lanes::Operation::{self, Convert, Horizontal, Packed, Scalar, Whole};
use super::lanes::{Lane, build, count, lane, mask, with_lane};
use crate::isa::Flag;
use crate::isa::width::Width::{self, Dword, Qword};
use iced_x86::Mnemonic::{self, *};
use std::cmp::Ordering::{self, Equal, Greater, Less};

pub(super) fn operation(mnemonic: Mnemonic, is_vex: bool) -> Option<Operation> {
    let function: fn(Lane) -> u64 = match mnemonic {
        Addss | Addsd | Addps | Addpd | Haddps | Haddpd => |l| arithmetic(l, |a, b| a + b),
        Subss | Subsd | Subps | Subpd | Hsubps | Hsubpd => |l| arithmetic(l, |a, b| a - b),
        Addsubps | Addsubpd => {
            |l| arithmetic(l, |a, b| if l.index % 2 == 0 { a - b } else { a + b })
        }
        Mulss | Mulsd | Mulps | Mulpd => |l| arithmetic(l, |a, b| a * b),
        Divss | Divsd | Divps | Divpd => |l| arithmetic(l, |a, b| a / b),
        Sqrtss | Sqrtsd | Sqrtps | Sqrtpd => |l| of_source(l, f64::sqrt),
        Roundss | Roundsd | Roundps | Roundpd => round,
        Minss | Minsd | Minps | Minpd => |l| if order(l) == Some(Less) { l.a } else { l.b },
        Maxss | Maxsd | Maxps | Maxpd => |l| if order(l) == Some(Greater) { l.a } else { l.b },
        Cmpss | Cmpsd | Cmpps | Cmppd if is_vex => compare,
        Cmpss | Cmpsd | Cmpps | Cmppd => |l| compare(Lane { immediate: l.immediate % 8, ..l }),
        Dpps => return Some(Whole(|a, b, control| dot_product(Dword, a, b, control))),
        Dppd => return Some(Whole(|a, b, control| dot_product(Qword, a, b, control))),
        _ => return conversion(mnemonic),
    };
    let shape = match mnemonic {
        Addss | Subss | Mulss | Divss | Sqrtss | Roundss | Minss | Maxss | Cmpss => {
            Scalar(Dword, function)
        }
        Addsd | Subsd | Mulsd | Divsd | Sqrtsd | Roundsd | Minsd | Maxsd | Cmpsd => {
            Scalar(Qword, function)
        }
        Addps | Subps | Addsubps | Mulps | Divps | Sqrtps | Roundps | Minps | Maxps | Cmpps => {
            Packed(Dword, function)
        }
        Haddps | Hsubps => Horizontal(Dword, function),
        Haddpd | Hsubpd => Horizontal(Qword, function),
        _ => Packed(Qword, function),
    };
    Some(shape)
}

fn conversion(mnemonic: Mnemonic) -> Option<Operation> {
    let nearest = |from, bits| to_integer(from, Dword, bits, f64::round_ties_even);
    let truncated = |from, bits| to_integer(from, Dword, bits, f64::trunc);
    Some(match mnemonic {
        Cvtss2sd => Scalar(Qword, |l| other_precision(Dword, Dword.truncate(l.b))),
        Cvtsd2ss => {
            Whole(|a, b, _| with_lane(a, Dword, 0, other_precision(Qword, lane(b, Qword, 0))))
        }
        Cvtps2pd => Convert(Dword, Qword, other_precision),
        Cvtpd2ps => Convert(Qword, Dword, other_precision),
        Cvtdq2ps => Convert(Dword, Dword, |from, n| from_integer(Dword, from.signed(n))),
        Cvtdq2pd => Convert(Dword, Qword, |from, n| from_integer(Qword, from.signed(n))),
        Cvtps2dq => Convert(Dword, Dword, nearest),
        Cvtpd2dq => Convert(Qword, Dword, nearest),
        Cvttps2dq => Convert(Dword, Dword, truncated),
        Cvttpd2dq => Convert(Qword, Dword, truncated),
        _ => return None,
    })
}

fn decode(width: Width, bits: u64) -> f64 {
    if width == Dword { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

fn encode(width: Width, value: f64) -> u64 {
    if width == Dword { (value as f32).to_bits().into() } else { value.to_bits() }
}

/// The exponent and the top bit of the fraction, which every quiet NaN has set.
fn quiet_nan(width: Width) -> u64 {
    if width == Dword { 0x7fc0_0000 } else { 0x7ff8 << 48 }
}

fn sign_bit(width: Width) -> u64 {
    1 << (width.bits() - 1)
}

/// The first NaN operand wins, and an invalid operation gives the negative "default NaN".
fn arithmetic(l: Lane, function: impl Fn(f64, f64) -> f64) -> u64 {
    let (a, b) = (decode(l.width, l.a), decode(l.width, l.b));
    match function(a, b) {
        _ if a.is_nan() => l.a | quiet_nan(l.width),
        _ if b.is_nan() => l.b | quiet_nan(l.width),
        invalid if invalid.is_nan() => sign_bit(l.width) | quiet_nan(l.width),
        result => encode(l.width, result),
    }
}

/// Which of several NaNs comes out differs between processors.
fn dot_product(width: Width, a: u128, b: u128, control: u8) -> u128 {
    let inputs = |a, b| Lane { width, index: 0, a, b, immediate: control };
    let product = |i: u32| match control >> (4 + i) & 1 {
        0 => 0,
        _ => arithmetic(inputs(lane(a, width, i), lane(b, width, i)), |a, b| a * b),
    };
    let add = |a, b| arithmetic(inputs(a, b), |a, b| a + b);
    let pair = |i| add(product(i), product(i + 1));
    let sum = if count(width) == 2 { pair(0) } else { add(pair(0), pair(2)) };
    build(width, |i| sum & mask(control >> i & 1 != 0))
}

/// A fused multiply-add.
#[derive(Clone, Copy)]
pub(super) struct Fused {
    pub negates_product: bool,
    /// In the even lanes, and in the odd ones.
    pub negates_addend: [bool; 2],
    /// Which operands are the two factors and the addend.
    pub order: [usize; 3],
    pub width: Width,
    pub is_scalar: bool,
}

impl Fused {
    /// Singles are computed as singles here, since rounding twice would not be exact.
    pub fn apply(self, index: u32, operands: [u64; 3]) -> u64 {
        let (width, terms) = (self.width, self.order.map(|operand| operands[operand]));
        if let Some(nan) = terms.into_iter().find(|&bits| decode(width, bits).is_nan()) {
            return nan | quiet_nan(width);
        }
        let [a, b, c] = terms.map(|bits| decode(width, bits));
        let a = if self.negates_product { -a } else { a };
        let c = if self.negates_addend[index as usize % 2] { -c } else { c };
        let result = if width == Dword {
            (a as f32).mul_add(b as f32, c as f32).into()
        } else {
            a.mul_add(b, c)
        };
        if result.is_nan() { sign_bit(width) | quiet_nan(width) } else { encode(width, result) }
    }
}

fn of_source(l: Lane, function: fn(f64) -> f64) -> u64 {
    arithmetic(Lane { a: l.b, ..l }, |_, b| function(b))
}

fn round(l: Lane) -> u64 {
    match l.immediate % 8 {
        1 => of_source(l, f64::floor),
        2 => of_source(l, f64::ceil),
        3 => of_source(l, f64::trunc),
        _ => of_source(l, f64::round_ties_even),
    }
}

fn order(l: Lane) -> Option<Ordering> {
    decode(l.width, l.a).partial_cmp(&decode(l.width, l.b))
}

fn compare(l: Lane) -> u64 {
    let holds = match l.immediate % 4 {
        0 => order(l) == Some(Equal),
        1 => order(l) == Some(Less),
        2 => order(l).is_some_and(Ordering::is_le),
        _ => order(l).is_none(),
    };
    let negated = l.immediate & 4 != 0;
    // VEX's eight further predicates give the other answer for unordered operands.
    let flipped = l.immediate & 8 != 0 && order(l).is_none();
    mask(holds ^ negated ^ flipped)
}

/// The flags after COMISS and its relatives.
pub(super) fn comparison_flags(width: Width, a: u64, b: u64) -> u32 {
    match decode(width, a).partial_cmp(&decode(width, b)) {
        Some(Greater) => 0,
        Some(Less) => Flag::Carry as u32,
        Some(Equal) => Flag::Zero as u32,
        None => Flag::Carry as u32 | Flag::Zero as u32 | Flag::Parity as u32,
    }
}

/// A NaN keeps its sign and the top of its fraction.
fn other_precision(from: Width, bits: u64) -> u64 {
    const EXTRA_FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS;
    let (to, fraction) = match from {
        Dword => (Qword, bits << EXTRA_FRACTION_BITS),
        _ => (Dword, bits >> EXTRA_FRACTION_BITS),
    };
    let value = decode(from, bits);
    if !value.is_nan() {
        return encode(to, value);
    }
    let sign = if from.is_negative(bits) { sign_bit(to) } else { 0 };
    sign | quiet_nan(to) | fraction & (sign_bit(to) - 1)
}

pub(super) fn from_integer(to: Width, value: i64) -> u64 {
    if to == Dword { (value as f32).to_bits().into() } else { (value as f64).to_bits() }
}

/// What does not fit becomes the most negative integer.
pub(super) fn to_integer(from: Width, to: Width, bits: u64, round: fn(f64) -> f64) -> u64 {
    let (value, limit) = (round(decode(from, bits)), sign_bit(to) as f64);
    if (-limit..limit).contains(&value) { value as i64 as u64 } else { sign_bit(to) }
}
