//! The shapes that vector operations come in.

use crate::isa::width::Width;

pub(super) fn count(width: Width) -> u32 {
    128 / width.bits()
}

pub(super) fn lane(vector: u128, width: Width, index: u32) -> u64 {
    width.truncate((vector >> (index * width.bits())) as u64)
}

pub(super) fn with_lane(vector: u128, width: Width, index: u32, value: u64) -> u128 {
    let shift = index * width.bits();
    vector & !(u128::from(width.mask()) << shift) | u128::from(width.truncate(value)) << shift
}

/// The vector whose lane `i` is `value(i)`.
pub(super) fn build(width: Width, value: impl Fn(u32) -> u64) -> u128 {
    (0..count(width)).fold(0, |vector, index| with_lane(vector, width, index, value(index)))
}

/// Lane `index` of `a` and `b` laid end to end.
fn joined_lane(a: u128, b: u128, width: Width, index: u32) -> u64 {
    lane(if index < count(width) { a } else { b }, width, index % count(width))
}

/// All ones if `holds`, as comparisons give.
pub(super) fn mask(holds: bool) -> u64 {
    if holds { u64::MAX } else { 0 }
}

/// The inputs to one lane of a result.
#[derive(Clone, Copy)]
pub(super) struct Lane {
    pub width: Width,
    pub index: u32,
    pub a: u64,
    pub b: u64,
    pub immediate: u8,
}

impl Lane {
    pub fn signed_a(self) -> i64 {
        self.width.signed(self.a)
    }

    pub fn signed_b(self) -> i64 {
        self.width.signed(self.b)
    }
}

/// How the destination `a`, the source `b` and an immediate give the new destination.
#[derive(Clone, Copy)]
pub(super) enum Operation {
    /// Lane by lane.
    Packed(Width, fn(Lane) -> u64),
    /// The lowest lane only; the others stay.
    Scalar(Width, fn(Lane) -> u64),
    /// On neighbouring lanes, first of `a` and then of `b`.
    Horizontal(Width, fn(Lane) -> u64),
    /// Each lane of `a`, by the count in the low half of `b`.
    Shift(Width, fn(Lane) -> u64),
    /// Lanes of `a` and `b` in turn, from the low (0) or high (1) half of each.
    Interleave(Width, u32),
    /// The signed lanes of `a` and then `b`, saturated to the second width.
    Pack(Width, Width, fn(Width, i64) -> u64),
    /// As many lanes of `b` as fit, from the first width to the second; the rest is zero.
    Convert(Width, Width, fn(Width, u64) -> u64),
    Whole(fn(u128, u128, u8) -> u128),
}

impl Operation {
    pub fn apply(self, a: u128, b: u128, immediate: u8) -> u128 {
        let inputs = |width, index| {
            let (a, b) = (lane(a, width, index), lane(b, width, index));
            Lane { width, index, a, b, immediate }
        };
        match self {
            Self::Packed(width, f) => build(width, |i| f(inputs(width, i))),
            Self::Scalar(width, f) => with_lane(a, width, 0, f(inputs(width, 0))),
            Self::Horizontal(width, f) => build(width, |i| {
                let [a, b] = [2 * i, 2 * i + 1].map(|index| joined_lane(a, b, width, index));
                f(Lane { a, b, ..inputs(width, i) })
            }),
            Self::Shift(width, f) => {
                build(width, |i| f(Lane { b: (b as u64).min(64), ..inputs(width, i) }))
            }
            Self::Interleave(width, half) => build(width, |i| {
                lane(if i % 2 == 0 { a } else { b }, width, (half * count(width) + i) / 2)
            }),
            Self::Pack(from, to, saturate) => {
                build(to, |i| saturate(to, from.signed(joined_lane(a, b, from, i))))
            }
            Self::Convert(from, to, f) => {
                build(to, |i| if i < count(from) { f(from, lane(b, from, i)) } else { 0 })
            }
            Self::Whole(f) => f(a, b, immediate),
        }
    }
}
