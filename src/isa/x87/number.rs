//! Arithmetic on the x87's 80-bit numbers, which are kept as their bits.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Single, X87DoubleExtended as Extended};
use rustc_apfloat::{Float, FloatConvert, Round, Status, StatusAnd};

use crate::isa::width::Width;

pub(super) const SIGN: u128 = 1 << 79;
const EXPONENT: u128 = 0x7fff << 64;
const INTEGER_BIT: u128 = 1 << 63;
const QUIET: u128 = 1 << 62;
const DEFAULT_NAN: u128 = SIGN | EXPONENT | INTEGER_BIT | QUIET;
pub(super) const ONE: u128 = 0x3fff << 64 | INTEGER_BIT;

pub(super) type Arithmetic = fn(Extended, Extended, Round) -> StatusAnd<Extended>;
pub(super) const ADD: Arithmetic = Extended::add_r;
pub(super) const SUBTRACT: Arithmetic = Extended::sub_r;
pub(super) const MULTIPLY: Arithmetic = Extended::mul_r;
pub(super) const DIVIDE: Arithmetic = Extended::div_r;

/// Whether the explicit integer bit agrees with the exponent, as it does in every result.
pub(super) fn is_canonical(bits: u128) -> bool {
    (bits & EXPONENT != 0) == (bits & INTEGER_BIT != 0)
}

fn is_nan(bits: u128) -> bool {
    Extended::from_bits(bits).is_nan()
}

/// Of two NaNs the one with the greater significand wins, and then the positive one.
pub(super) fn compute(function: Arithmetic, a: u128, b: u128, round: Round) -> u128 {
    let nans = [a, b].into_iter().filter(|&bits| is_nan(bits));
    if let Some(nan) = nans.max_by_key(|&bits| (bits as u64, bits & SIGN == 0)) {
        return nan | QUIET;
    }
    let result = function(Extended::from_bits(a), Extended::from_bits(b), round).value;
    if result.is_nan() { DEFAULT_NAN } else { result.to_bits() }
}

pub(super) fn round_to_integer(bits: u128, round: Round) -> u128 {
    compute(|a, _, round| a.round_to_integral(round), bits, bits, round)
}

pub(super) fn square_root(bits: u128, round: Round) -> u128 {
    if bits & !SIGN == 0 || bits == EXPONENT | INTEGER_BIT {
        return bits;
    } else if is_nan(bits) {
        return bits | QUIET;
    } else if bits & SIGN != 0 {
        return DEFAULT_NAN;
    }
    let (exponent, significand) = (Extended::from_bits(bits).ilogb(), bits as u64);
    let square = u128::from(significand << significand.leading_zeros()) << (63 + (exponent & 1));
    let root = square.isqrt();
    let rest = square - root * root;
    // Two more bits tell rounding whether the true root is past the half, and whether it is exact.
    let quarters = root << 2 | u128::from(rest > root) << 1 | u128::from(rest != 0);
    Extended::from_u128_r(quarters, round).value.scalbn((exponent >> 1) - 65).to_bits()
}

pub(super) fn compare(a: u128, b: u128) -> Option<Ordering> {
    Extended::from_bits(a).partial_cmp(&Extended::from_bits(b))
}

/// FXAM's C3, C2 and C0.
pub(super) fn class(bits: u128) -> [bool; 3] {
    let number = Extended::from_bits(bits);
    let small = number.is_zero() || number.is_denormal();
    [small, !number.is_nan() && !number.is_zero(), !number.is_finite()]
}

/// Widens a single or a double. A signalling NaN stays one.
pub(super) fn from_float(width: Width, bits: u64) -> u128 {
    fn widen<F: FloatConvert<Extended>>(bits: u64) -> u128 {
        let narrow = F::from_bits(bits.into());
        let wide = narrow.convert(&mut false).value.to_bits();
        if narrow.is_signaling() { wide & !QUIET } else { wide }
    }
    if width == Width::Dword { widen::<Single>(bits) } else { widen::<Double>(bits) }
}

pub(super) fn quieted(bits: u128) -> u128 {
    if is_nan(bits) { bits | QUIET } else { bits }
}

pub(super) fn to_float(width: Width, bits: u128, round: Round) -> u64 {
    fn narrow<F: Float>(bits: u128, round: Round) -> u64
    where
        Extended: FloatConvert<F>,
    {
        Extended::from_bits(quieted(bits)).convert_r(round, &mut false).value.to_bits() as u64
    }
    if width == Width::Dword {
        narrow::<Single>(bits, round)
    } else {
        narrow::<Double>(bits, round)
    }
}

pub(super) fn from_integer(value: i64) -> u128 {
    Extended::from_i128(value.into()).value.to_bits()
}

/// What does not fit becomes the most negative integer.
pub(super) fn to_integer(width: Width, bits: u128, round: Round) -> u64 {
    let result = Extended::from_bits(bits).to_i128_r(width.bits() as usize, round, &mut false);
    if result.status.contains(Status::INVALID_OP) {
        1 << (width.bits() - 1)
    } else {
        result.value as u64
    }
}
