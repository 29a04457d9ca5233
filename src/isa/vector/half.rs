//! F16C's conversions between singles and halves. A NaN keeps its sign and the top of its fraction.

use rustc_apfloat::ieee::{Half, Single};
use rustc_apfloat::{Float, FloatConvert, Round};

const EXTRA_FRACTION_BITS: u32 = 13;

pub(super) fn to_single(bits: u64) -> u64 {
    match Half::from_bits(bits.into()) {
        nan if nan.is_nan() => {
            bits >> 15 << 31 | 0x7fc0_0000 | (bits & 0x3ff) << EXTRA_FRACTION_BITS
        }
        half => FloatConvert::<Single>::convert(half, &mut false).value.to_bits() as u64,
    }
}

/// `control` is the immediate, which either names a rounding or leaves it to MXCSR.
pub(super) fn from_single(bits: u64, control: u32) -> u64 {
    let round = match control % 8 {
        1 => Round::TowardNegative,
        2 => Round::TowardPositive,
        3 => Round::TowardZero,
        _ => Round::NearestTiesToEven,
    };
    match Single::from_bits(bits.into()) {
        nan if nan.is_nan() => bits >> 31 << 15 | 0x7e00 | bits >> EXTRA_FRACTION_BITS & 0x3ff,
        single => FloatConvert::<Half>::convert_r(single, round, &mut false).value.to_bits() as u64,
    }
}
