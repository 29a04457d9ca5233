//! Operations that move lanes about without changing them.

use super::lanes::Operation::{self, Interleave, Packed, Whole};
use super::lanes::{Lane, build, count, lane};
use crate::isa::width::Width::{self, Byte, Dword, Qword, Word};
use iced_x86::Mnemonic::{self, *};

pub(super) fn operation(mnemonic: Mnemonic) -> Option<Operation> {
    Some(match mnemonic {
        Punpcklbw => Interleave(Byte, 0),
        Punpckhbw => Interleave(Byte, 1),
        Punpcklwd => Interleave(Word, 0),
        Punpckhwd => Interleave(Word, 1),
        Punpckldq | Unpcklps => Interleave(Dword, 0),
        Punpckhdq | Unpckhps => Interleave(Dword, 1),
        Punpcklqdq | Unpcklpd | Movlhps => Interleave(Qword, 0),
        Punpckhqdq | Unpckhpd => Interleave(Qword, 1),
        Movhlps => Whole(|a, b, _| shuffle(Qword, b, a, 0b11)),

        Shufps => Whole(|a, b, order| shuffle(Dword, a, b, order)),
        Shufpd => Whole(|a, b, order| shuffle(Qword, a, b, order)),
        Pshufd => Whole(|_, b, order| shuffle(Dword, b, b, order)),
        Movsldup => Whole(|_, b, _| shuffle(Dword, b, b, 0b10_10_00_00)),
        Movshdup => Whole(|_, b, _| shuffle(Dword, b, b, 0b11_11_01_01)),
        Movddup => Whole(|_, b, _| shuffle(Qword, b, b, 0b00)),
        Pshuflw => Whole(|_, b, order| shuffle_words(b, 0, order)),
        Pshufhw => Whole(|_, b, order| shuffle_words(b, 1, order)),
        Pshufb => Whole(|a, b, _| {
            build(Byte, |i| match lane(b, Byte, i) as u32 {
                0x80.. => 0,
                source => lane(a, Byte, source % 16),
            })
        }),

        Pslldq => Whole(|a, _, bytes| a.unbounded_shl(8 * u32::from(bytes))),
        Psrldq => Whole(|a, _, bytes| a.unbounded_shr(8 * u32::from(bytes))),
        Palignr => Whole(|a, b, bytes| match 8 * u32::from(bytes) {
            bits @ ..128 => b >> bits | a.unbounded_shl(128 - bits),
            bits => a.unbounded_shr(bits - 128),
        }),

        Pblendw => Packed(Word, blend),
        Blendps => Packed(Dword, blend),
        Blendpd => Packed(Qword, blend),
        _ => return None,
    })
}

/// The low half comes from `a` and the high half from `b`, each lane chosen by a field of `order`.
fn shuffle(width: Width, a: u128, b: u128, order: u8) -> u128 {
    let lanes = count(width);
    build(width, |i| {
        let chosen = (u32::from(order) >> (i * lanes.ilog2())) % lanes;
        lane(if i < lanes / 2 { a } else { b }, width, chosen)
    })
}

/// Shuffles the low (0) or high (1) four words.
fn shuffle_words(vector: u128, half: u32, order: u8) -> u128 {
    build(Word, |i| {
        let chosen = 4 * half + (u32::from(order) >> (2 * (i % 4))) % 4;
        lane(vector, Word, if i / 4 == half { chosen } else { i })
    })
}

fn blend(l: Lane) -> u64 {
    if l.immediate >> l.index & 1 != 0 { l.b } else { l.a }
}
