//! AVX, AVX2, FMA and F16C. A YMM register is two halves, and most operations work on each by itself.

use iced_x86::Mnemonic::{self, *};
use iced_x86::{OpKind, Register};

use super::float::Fused;
use super::half;
use super::lanes::{Operation, build, count, lane, mask};
use super::vex::{Meaning, meaning};
use crate::isa::cpu::Gpr;
use crate::isa::operands::{Executing, Fallible};
use crate::isa::width::Width::{self, Byte, Dword, Qword, Word};
use crate::isa::{Bus, Exception, Flag, Hint, Trap};

/// The low half, then the high half.
type Wide = [u128; 2];

fn wide_lane(vector: Wide, width: Width, index: u32) -> u64 {
    lane(vector[(index / count(width)) as usize % 2], width, index % count(width))
}

fn build_wide(width: Width, value: impl Fn(u32) -> u64) -> Wide {
    [0, count(width)].map(|first| build(width, |index| value(first + index)))
}

impl<B: Bus> Executing<'_, B> {
    pub(super) fn avx(&mut self) -> Fallible<B> {
        match meaning(self.instruction.mnemonic()) {
            Meaning::Like(mnemonic) => self.like_sse(mnemonic),
            Meaning::Fused(fused) => self.fused(fused),
            Meaning::Novel => self.novel(),
        }
    }

    fn like_sse(&mut self, mnemonic: Mnemonic) -> Fallible<B> {
        match mnemonic {
            Movups | Movupd | Movdqu | Lddqu => self.move_wide(Hint::Temporal),
            Movaps | Movapd | Movdqa => {
                self.require_alignment().and_then(|()| self.move_wide(Hint::Temporal))
            }
            Movntps | Movntpd | Movntdq => {
                self.require_alignment().and_then(|()| self.move_wide(Hint::NonTemporal))
            }
            Pmovmskb => self.gather_wide_signs(Byte),
            Movmskps => self.gather_wide_signs(Dword),
            Movmskpd => self.gather_wide_signs(Qword),
            Pblendvb => self.blend_wide_by_signs(Byte),
            Blendvps => self.blend_wide_by_signs(Dword),
            Blendvpd => self.blend_wide_by_signs(Qword),
            Ptest => self.test_bits(u128::MAX),
            _ => match self.operation(mnemonic) {
                Ok(operation) => self.operate_wide(mnemonic, operation),
                Err(_) => self.sse(mnemonic),
            },
        }
    }

    fn novel(&mut self) -> Fallible<B> {
        let control = u32::from(self.instruction.immediate8());
        let has_immediate = self.instruction.op2_kind() == OpKind::Immediate8;
        let result = match self.instruction.mnemonic() {
            mnemonic @ (Vzeroupper | Vzeroall) => {
                self.cpu.change_extended(|extended| extended.ymm_high = [0; 16]);
                if mnemonic == Vzeroall {
                    self.cpu.xmm = [0; 16];
                }
                return Ok(());
            }
            Vpbroadcastb => self.permute(Byte, |_| 0)?,
            Vpbroadcastw => self.permute(Word, |_| 0)?,
            Vpbroadcastd | Vbroadcastss => self.permute(Dword, |_| 0)?,
            Vpbroadcastq | Vbroadcastsd => self.permute(Qword, |_| 0)?,
            Vbroadcasti128 | Vbroadcastf128 => self.permute(Qword, |i| i % 2)?,
            Vextracti128 | Vextractf128 => self.permute(Qword, |i| 2 * control + i)?,
            Vpermq | Vpermpd => self.permute(Qword, |i| control >> (2 * i))?,
            Vpermilps if has_immediate => {
                self.permute(Dword, |i| i & 4 | control >> (i % 4 * 2) & 3)?
            }
            Vpermilpd if has_immediate => self.permute(Qword, |i| i & 2 | control >> i & 1)?,
            Vpermilps => self.combine(|a, chosen| {
                build_wide(Dword, |i| {
                    wide_lane(a, Dword, i & 4 | wide_lane(chosen, Dword, i) as u32 & 3)
                })
            })?,
            Vpermilpd => self.combine(|a, chosen| {
                build_wide(Qword, |i| {
                    wide_lane(a, Qword, i & 2 | wide_lane(chosen, Qword, i) as u32 >> 1 & 1)
                })
            })?,
            Vpermd | Vpermps => self.combine(|chosen, b| {
                build_wide(Dword, |i| wide_lane(b, Dword, wide_lane(chosen, Dword, i) as u32))
            })?,
            Vinserti128 | Vinsertf128 => {
                self.combine(|a, b| if control & 1 == 0 { [b[0], a[1]] } else { [a[0], b[0]] })?
            }
            Vperm2i128 | Vperm2f128 => self.combine(|a, b| {
                let half = |field: u32| [a, b].as_flattened()[field as usize % 4];
                [control, control >> 4].map(|field| if field & 8 == 0 { half(field) } else { 0 })
            })?,
            Vpmaskmovd | Vmaskmovps => return self.masked_move(Dword),
            Vpmaskmovq | Vmaskmovpd => return self.masked_move(Qword),
            Vpgatherdd | Vpgatherqd | Vgatherdps | Vgatherqps => return self.gather(Dword),
            Vpgatherdq | Vpgatherqq | Vgatherdpd | Vgatherqpd => return self.gather(Qword),
            Vtestps => return self.test_bits(build(Dword, |_| 1 << 31)),
            Vtestpd => return self.test_bits(build(Qword, |_| 1 << 63)),
            Vcvtph2ps => {
                self.require_default_float_mode()?;
                let halves = self.wide(1)?;
                build_wide(Dword, |i| half::to_single(wide_lane(halves, Word, i)))
            }
            Vcvtps2ph => {
                self.require_default_float_mode()?;
                let singles = self.wide(1)?;
                let halves =
                    build(Word, |i| half::from_single(wide_lane(singles, Dword, i), control));
                let is_narrow = self.operand_bytes(1) == 16;
                return self.set_vector(if is_narrow { (halves as u64).into() } else { halves });
            }
            Vpblendd => return self.like_sse(Blendps),
            Vpsllvd => self.shift_each(Dword, u64::unbounded_shl)?,
            Vpsllvq => self.shift_each(Qword, u64::unbounded_shl)?,
            Vpsrlvd => self.shift_each(Dword, u64::unbounded_shr)?,
            Vpsrlvq => self.shift_each(Qword, u64::unbounded_shr)?,
            Vpsravd => self.shift_each(Dword, |a, by| Dword.signed(a).unbounded_shr(by) as u64)?,
            _ => return Err(Trap::Unsupported),
        };
        self.set_wide(result, Hint::Temporal)
    }

    fn operand_bytes(&self, operand: u32) -> usize {
        match self.instruction.op_kind(operand) {
            OpKind::Memory => self.instruction.memory_size().size(),
            _ => self.instruction.op_register(operand).size(),
        }
    }

    fn require_alignment(&self) -> Fallible<B> {
        let size = self.instruction.memory_size().size() as u64;
        let in_memory = self.instruction.op_kinds().any(|kind| kind == OpKind::Memory);
        match in_memory && !self.address().is_multiple_of(size) {
            true => Err(Trap::Exception(Exception::Misaligned)),
            false => Ok(()),
        }
    }

    fn ymm_index(&self, operand: u32) -> Option<usize> {
        let register = Some(self.instruction.op_register(operand));
        register.filter(|it| it.is_ymm()).map(Register::number)
    }

    /// Zero-extended. 32 bytes of memory are two accesses.
    fn wide(&mut self, operand: u32) -> Fallible<B, Wide> {
        if let Some(index) = self.ymm_index(operand) {
            Ok([self.cpu.xmm[index], self.cpu.ymm_high(index)])
        } else if self.operand_bytes(operand) == 32 {
            let address = self.address();
            Ok([self.load(address, 16)?, self.load(address.wrapping_add(16), 16)?])
        } else {
            Ok([self.vector_operand(operand)?, 0])
        }
    }

    /// Keeps as much as the destination holds.
    fn set_wide(&mut self, value: Wide, hint: Hint) -> Fallible<B> {
        if let Some(index) = self.ymm_index(0) {
            self.cpu.xmm[index] = value[0];
            self.cpu.set_ymm_high(index, value[1]);
        } else if self.instruction.op0_kind() == OpKind::Memory {
            for (offset, half) in (0..self.operand_bytes(0) as u64).step_by(16).zip(value) {
                let address = self.address().wrapping_add(offset);
                self.bus.store(address, 16, half, hint).map_err(Trap::Bus)?;
            }
        } else {
            self.set_vector(value[0])?;
        }
        Ok(())
    }

    fn move_wide(&mut self, hint: Hint) -> Fallible<B> {
        let value = self.wide(1)?;
        self.set_wide(value, hint)
    }

    /// Each chosen lane is an access of its own, and the others touch no memory.
    fn masked_move(&mut self, width: Width) -> Fallible<B> {
        let (signs, start, size) = (self.wide(1)?, self.address(), width.bytes());
        let chosen =
            (0..2 * count(width)).filter(|&i| width.is_negative(wide_lane(signs, width, i)));
        let mut places = chosen.map(|i| (i, start.wrapping_add(u64::from(i * u32::from(size)))));
        if self.instruction.op0_kind() == OpKind::Memory {
            let source = self.wide(2)?;
            return places
                .try_for_each(|(i, at)| self.store(at, size, wide_lane(source, width, i).into()));
        }
        let mut loaded = [0; 8];
        for (index, address) in places {
            loaded[index as usize] = self.load(address, size)? as u64;
        }
        self.set_wide(build_wide(width, |index| loaded[index as usize]), Hint::Temporal)
    }

    /// Each chosen lane is a load of its own.
    fn gather(&mut self, width: Width) -> Fallible<B> {
        let instruction = self.instruction;
        let index_width = if instruction.is_vsib64() { Qword } else { Dword };
        let (index, signs) = (instruction.memory_index(), instruction.op2_register());
        let indices = [self.cpu.xmm[index.number()], self.cpu.ymm_high(index.number())];
        let lanes = (index.size() / usize::from(index_width.bytes()))
            .min(signs.size() / usize::from(width.bytes()));
        let (old, chosen, mut result) = (self.wide(0)?, self.wide(2)?, [0; 8]);
        for (i, value) in (0..).zip(&mut result[..lanes]) {
            *value = wide_lane(old, width, i);
            if width.is_negative(wide_lane(chosen, width, i)) {
                let address = instruction.virtual_address(1, 0, |register, _, _| match register {
                    Register::FS => Some(self.cpu.fs_base),
                    _ if register == index => Some(wide_lane(indices, index_width, i)),
                    _ => Some(Gpr::of(register).map_or(0, |it| self.cpu.get(it))),
                });
                *value = self.load(address.ok_or(Trap::Unsupported)?, width.bytes())? as u64;
            }
        }
        self.set_xmm(signs.number(), 0);
        self.set_wide(build_wide(width, |i| result[i as usize]), Hint::Temporal)
    }

    /// VPTEST, on only `bits` of each half.
    fn test_bits(&mut self, bits: u128) -> Fallible<B> {
        let (a, b) = (self.wide(0)?, self.wide(1)?);
        let none = |a: Wide| (a[0] & b[0] | a[1] & b[1]) & bits == 0;
        self.cpu.set_status(Flag::Zero.when(none(a)) | Flag::Carry.when(none(a.map(|it| !it))));
        Ok(())
    }

    /// Lane `i` of the result is lane `source(i)` of the one source, modulo the number of lanes.
    fn permute(&mut self, width: Width, source: impl Fn(u32) -> u32) -> Fallible<B, Wide> {
        let vector = self.wide(1)?;
        Ok(build_wide(width, |index| wide_lane(vector, width, source(index))))
    }

    fn combine(&mut self, function: impl FnOnce(Wide, Wide) -> Wide) -> Fallible<B, Wide> {
        Ok(function(self.wide(1)?, self.wide(2)?))
    }

    fn shift_each(&mut self, width: Width, shift: fn(u64, u32) -> u64) -> Fallible<B, Wide> {
        self.combine(|a, b| {
            build_wide(width, |i| {
                shift(wide_lane(a, width, i), wide_lane(b, width, i).min(64) as u32)
            })
        })
    }

    fn gather_wide_signs(&mut self, width: Width) -> Fallible<B> {
        let [low, high] = self.wide(1)?.map(|half| super::signs(half, width));
        self.set_destination(high << count(width) | low)
    }

    fn blend_wide_by_signs(&mut self, width: Width) -> Fallible<B> {
        let signs = self.wide(3)?;
        let chosen = build_wide(width, |i| mask(width.is_negative(wide_lane(signs, width, i))));
        let result = self.combine(|a, b| [0, 1].map(|i| a[i] & !chosen[i] | b[i] & chosen[i]))?;
        self.set_wide(result, Hint::Temporal)
    }

    fn operate_wide(&mut self, mnemonic: Mnemonic, operation: Operation) -> Fallible<B> {
        let is_shift = matches!(operation, Operation::Shift(..));
        let (first, second) = if is_shift { (1, 2) } else { self.sources() };
        let a = self.wide(first)?;
        let b = if second == first { a } else { self.wide(second)? };
        let low = self.instruction.immediate8();
        // These read on in the immediate for the high half; the others start it again.
        let high = match mnemonic {
            Blendps => low >> 4,
            Mpsadbw => low >> 3,
            Blendpd | Shufpd => low >> 2,
            _ => low,
        };
        let result = match operation {
            Operation::Convert(from, to, convert) => {
                let lanes = (self.operand_bytes(second) / usize::from(from.bytes())) as u32;
                build_wide(to, |i| if i < lanes { convert(from, wide_lane(b, from, i)) } else { 0 })
            }
            Operation::Shift(..) => a.map(|half| operation.apply(half, b[0], 0)),
            _ => [operation.apply(a[0], b[0], low), operation.apply(a[1], b[1], high)],
        };
        self.set_wide(result, Hint::Temporal)
    }

    fn fused(&mut self, fused: Fused) -> Fallible<B> {
        self.require_default_float_mode()?;
        let operands = [self.wide(0)?, self.wide(1)?, self.wide(2)?];
        let result = build_wide(fused.width, |index| {
            let lanes = operands.map(|operand| wide_lane(operand, fused.width, index));
            if fused.is_scalar && index > 0 { lanes[0] } else { fused.apply(index, lanes) }
        });
        self.set_wide(result, Hint::Temporal)
    }
}
