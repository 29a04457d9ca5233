//! Arithmetic, logic and comparison on integer lanes.

use super::lanes::Operation::{self, Convert, Horizontal, Pack, Packed, Shift, Whole};
use super::lanes::{Lane, build, lane, mask};
use crate::isa::width::Width::{self, Byte, Dword, Qword, Word};
use iced_x86::Mnemonic::{self, *};

pub(super) fn operation(mnemonic: Mnemonic) -> Option<Operation> {
    let width = lane_width(mnemonic);
    Some(match mnemonic {
        Pand | Andps | Andpd => Whole(|a, b, _| a & b),
        Pandn | Andnps | Andnpd => Whole(|a, b, _| !a & b),
        Por | Orps | Orpd => Whole(|a, b, _| a | b),
        Pxor | Xorps | Xorpd => Whole(|a, b, _| a ^ b),

        Paddb | Paddw | Paddd | Paddq => Packed(width, add),
        Psubb | Psubw | Psubd | Psubq => Packed(width, sub),
        Paddsb | Paddsw => Packed(width, add_saturating),
        Psubsb | Psubsw => Packed(width, sub_saturating),
        Paddusb | Paddusw => Packed(width, |l| (l.a + l.b).min(l.width.mask())),
        Psubusb | Psubusw => Packed(width, |l| l.a.saturating_sub(l.b)),
        Phaddw | Phaddd => Horizontal(width, add),
        Phsubw | Phsubd => Horizontal(width, sub),
        Phaddsw => Horizontal(Word, add_saturating),
        Phsubsw => Horizontal(Word, sub_saturating),
        Pavgb | Pavgw => Packed(width, |l| (l.a + l.b).div_ceil(2)),
        Pabsb | Pabsw | Pabsd => Packed(width, |l| l.signed_b().unsigned_abs()),
        Psignb | Psignw | Psignd => {
            Packed(width, |l| (l.signed_a() * l.signed_b().signum()) as u64)
        }
        Psadbw => Packed(Qword, |l| parts(l, Byte).map(|(a, b)| a.abs_diff(b)).sum()),
        Mpsadbw => Whole(sliding_differences),
        Phminposuw => Whole(|_, b, _| {
            let least = (0..8).map(|i| (lane(b, Word, i), i)).min().unwrap_or_default();
            u128::from(least.1) << 16 | u128::from(least.0)
        }),

        Pmullw | Pmulld => Packed(width, |l| l.a * l.b),
        Pmulhuw => Packed(Word, |l| (l.a * l.b) >> 16),
        Pmulhw => Packed(Word, |l| (l.signed_a() * l.signed_b()) as u64 >> 16),
        Pmulhrsw => Packed(Word, |l| (l.signed_a() * l.signed_b() + 0x4000) as u64 >> 15),
        Pmuludq => Packed(Qword, |l| Dword.truncate(l.a) * Dword.truncate(l.b)),
        Pmuldq => Packed(Qword, |l| (Dword.signed(l.a) * Dword.signed(l.b)) as u64),
        Pmaddwd => Packed(Dword, |l| {
            parts(l, Word).map(|(a, b)| Word.signed(a) * Word.signed(b)).sum::<i64>() as u64
        }),
        Pmaddubsw => Packed(Word, |l| {
            saturate_signed(Word, parts(l, Byte).map(|(a, b)| a as i64 * Byte.signed(b)).sum())
        }),

        Pcmpeqb | Pcmpeqw | Pcmpeqd | Pcmpeqq => Packed(width, |l| mask(l.a == l.b)),
        Pcmpgtb | Pcmpgtw | Pcmpgtd | Pcmpgtq => {
            Packed(width, |l| mask(l.signed_a() > l.signed_b()))
        }
        Pminub | Pminuw | Pminud => Packed(width, |l| l.a.min(l.b)),
        Pmaxub | Pmaxuw | Pmaxud => Packed(width, |l| l.a.max(l.b)),
        Pminsb | Pminsw | Pminsd => Packed(width, |l| l.signed_a().min(l.signed_b()) as u64),
        Pmaxsb | Pmaxsw | Pmaxsd => Packed(width, |l| l.signed_a().max(l.signed_b()) as u64),

        Psllw | Pslld | Psllq => Shift(width, |l| l.a.unbounded_shl(l.b as u32)),
        Psrlw | Psrld | Psrlq => Shift(width, |l| l.a.unbounded_shr(l.b as u32)),
        Psraw | Psrad => Shift(width, |l| l.signed_a().unbounded_shr(l.b as u32) as u64),

        Packsswb => Pack(Word, Byte, saturate_signed),
        Packssdw => Pack(Dword, Word, saturate_signed),
        Packuswb => Pack(Word, Byte, saturate_unsigned),
        Packusdw => Pack(Dword, Word, saturate_unsigned),
        Pmovzxbw | Pmovzxbd | Pmovzxbq => Convert(Byte, width, zero_extend),
        Pmovzxwd | Pmovzxwq => Convert(Word, width, zero_extend),
        Pmovzxdq => Convert(Dword, Qword, zero_extend),
        Pmovsxbw | Pmovsxbd | Pmovsxbq => Convert(Byte, width, sign_extend),
        Pmovsxwd | Pmovsxwq => Convert(Word, width, sign_extend),
        Pmovsxdq => Convert(Dword, Qword, sign_extend),
        _ => return None,
    })
}

/// The width that a mnemonic's last letter names, for the families above.
fn lane_width(mnemonic: Mnemonic) -> Width {
    match mnemonic {
        Paddb | Psubb | Paddsb | Psubsb | Paddusb | Psubusb | Pavgb | Pabsb | Psignb | Pcmpeqb
        | Pcmpgtb | Pminub | Pmaxub | Pminsb | Pmaxsb => Byte,
        Paddw | Psubw | Paddsw | Psubsw | Paddusw | Psubusw | Phaddw | Phsubw | Pavgw | Pabsw
        | Psignw | Pmullw | Pcmpeqw | Pcmpgtw | Pminuw | Pmaxuw | Pminsw | Pmaxsw | Psllw
        | Psrlw | Psraw | Pmovzxbw | Pmovsxbw => Word,
        Paddd | Psubd | Phaddd | Phsubd | Pabsd | Psignd | Pmulld | Pcmpeqd | Pcmpgtd | Pminud
        | Pmaxud | Pminsd | Pmaxsd | Pslld | Psrld | Psrad | Pmovzxbd | Pmovzxwd | Pmovsxbd
        | Pmovsxwd => Dword,
        _ => Qword,
    }
}

/// How far four bytes of `b` are from each of eight runs of `a`.
fn sliding_differences(a: u128, b: u128, control: u8) -> u128 {
    let (in_a, in_b) = (u32::from(control & 4), u32::from(control & 3) * 4);
    build(Word, |i| {
        (0..4).map(|j| lane(a, Byte, in_a + i + j).abs_diff(lane(b, Byte, in_b + j))).sum()
    })
}

fn add(l: Lane) -> u64 {
    l.a.wrapping_add(l.b)
}

fn sub(l: Lane) -> u64 {
    l.a.wrapping_sub(l.b)
}

fn add_saturating(l: Lane) -> u64 {
    saturate_signed(l.width, l.signed_a() + l.signed_b())
}

fn sub_saturating(l: Lane) -> u64 {
    saturate_signed(l.width, l.signed_a() - l.signed_b())
}

fn saturate_signed(width: Width, value: i64) -> u64 {
    let largest = (width.mask() >> 1) as i64;
    value.clamp(!largest, largest) as u64
}

fn saturate_unsigned(width: Width, value: i64) -> u64 {
    value.clamp(0, width.mask() as i64) as u64
}

fn zero_extend(_: Width, value: u64) -> u64 {
    value
}

fn sign_extend(from: Width, value: u64) -> u64 {
    from.signed(value) as u64
}

/// The pairs of narrower lanes inside one lane.
fn parts(l: Lane, part: Width) -> impl Iterator<Item = (u64, u64)> {
    (0..l.width.bits() / part.bits())
        .map(move |i| (lane(l.a.into(), part, i), lane(l.b.into(), part, i)))
}
