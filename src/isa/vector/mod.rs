//! SSE and its successors. This file moves the operands; the others compute.

mod avx;
mod float;
mod half;
mod integer;
mod lanes;
mod shuffle;
mod text;
mod vex;

use super::operands::{Executing, Fallible};
use super::width::Width::{self, Byte, Dword, Qword, Word};
use super::{Bus, Cpu, Flag, Trap};
use iced_x86::Mnemonic::{self, *};
use iced_x86::{EncodingKind, OpKind, Register};
use lanes::{Operation, build, count, lane, with_lane};

/// The bits of MXCSR that record exceptions, as opposed to choosing a mode.
const MXCSR_FLAGS: u16 = 0x3f;

/// The top bit of each lane.
fn signs(vector: u128, width: Width) -> u64 {
    (0..count(width)).map(|i| u64::from(width.is_negative(lane(vector, width, i))) << i).sum()
}

impl<B: Bus> Executing<'_, B> {
    pub(super) fn vector(&mut self) -> Fallible<B> {
        match self.instruction.encoding() {
            EncodingKind::Legacy => self.sse(self.instruction.mnemonic()),
            EncodingKind::VEX => self.avx(),
            _ => Err(Trap::Unsupported),
        }
    }

    /// Also runs those VEX forms that have no 256-bit version.
    fn sse(&mut self, mnemonic: Mnemonic) -> Fallible<B> {
        match mnemonic {
            Movaps | Movapd | Movdqa | Movups | Movupd | Movdqu | Lddqu => {
                let value = self.vector_operand(1)?;
                self.set_vector(value)
            }
            Movntps | Movntpd | Movntdq => self.stream(self.aligned_address()?, 16, self.xmm(1)?),
            Maskmovdqu => self.maskmovdqu(),
            Movd => self.move_low(Dword),
            Movq => self.move_low(Qword),
            Movss => self.move_scalar(Dword),
            Movsd => self.move_scalar(Qword),
            Movlps | Movlpd => self.move_lane(Qword, 0),
            Movhps | Movhpd => self.move_lane(Qword, 1),
            Pinsrb | Pextrb => self.move_chosen_lane(Byte),
            Pinsrw | Pextrw => self.move_chosen_lane(Word),
            Pinsrd | Pextrd | Extractps => self.move_chosen_lane(Dword),
            Pinsrq | Pextrq => self.move_chosen_lane(Qword),
            Insertps => self.insertps(),
            Pmovmskb => self.gather_signs(Byte),
            Movmskps => self.gather_signs(Dword),
            Movmskpd => self.gather_signs(Qword),
            Pblendvb => self.blend_by_signs(Byte),
            Blendvps => self.blend_by_signs(Dword),
            Blendvpd => self.blend_by_signs(Qword),
            Ptest => self.ptest(),
            Comiss | Ucomiss => self.compare_scalars(Dword),
            Comisd | Ucomisd => self.compare_scalars(Qword),
            Cvtsi2ss => self.convert_from_integer(Dword),
            Cvtsi2sd => self.convert_from_integer(Qword),
            Cvtss2si => self.convert_to_integer(Dword, f64::round_ties_even),
            Cvtsd2si => self.convert_to_integer(Qword, f64::round_ties_even),
            Cvttss2si => self.convert_to_integer(Dword, f64::trunc),
            Cvttsd2si => self.convert_to_integer(Qword, f64::trunc),
            _ if text::compares_text(mnemonic) => self.compare_text(mnemonic),
            _ => self.operate(self.operation(mnemonic)?),
        }
    }

    fn operation(&self, mnemonic: Mnemonic) -> Fallible<B, Operation> {
        match integer::operation(mnemonic).or_else(|| shuffle::operation(mnemonic)) {
            Some(operation) => Ok(operation),
            None => {
                self.require_default_float_mode()?;
                float::operation(mnemonic, self.is_vex()).ok_or(Trap::Unsupported)
            }
        }
    }

    fn is_vex(&self) -> bool {
        self.instruction.encoding() == EncodingKind::VEX
    }

    /// The operands that SSE calls destination and source. VEX names its destination apart, and
    /// leaves out the first of these where it is not read.
    fn sources(&self) -> (u32, u32) {
        let has_third =
            self.instruction.op_count() > 2 && self.instruction.op2_kind() != OpKind::Immediate8;
        if self.is_vex() { (1, 1 + u32::from(has_third)) } else { (0, 1) }
    }

    fn xmm_index(&self, operand: u32) -> Option<usize> {
        let register = self.instruction.op_register(operand) as usize;
        let is_register = self.instruction.op_kind(operand) == OpKind::Register;
        register.checked_sub(Register::XMM0 as usize).filter(|&index| is_register && index < 16)
    }

    /// Fails for the MMX forms, which share their mnemonics with SSE2.
    fn xmm(&self, operand: u32) -> Fallible<B, u128> {
        self.xmm_index(operand).map(|index| self.cpu.xmm[index]).ok_or(Trap::Unsupported)
    }

    /// The address and size of the memory operand. Most of SSE's must be aligned.
    fn vector_memory(&self) -> Fallible<B, (u64, u8)> {
        let size = self.instruction.memory_size().size() as u8;
        let mnemonic = self.instruction.mnemonic();
        let anywhere = size < 16
            || self.is_vex()
            || matches!(mnemonic, Movups | Movupd | Movdqu | Lddqu)
            || text::compares_text(mnemonic);
        Ok((if anywhere { self.address() } else { self.aligned_address()? }, size))
    }

    fn vector_operand(&mut self, operand: u32) -> Fallible<B, u128> {
        if self.instruction.op_kind(operand) == OpKind::Memory {
            let (address, size) = self.vector_memory()?;
            return self.load(address, size);
        }
        self.xmm(operand).or_else(|_| self.operand(operand).map(u128::from))
    }

    fn set_xmm(&mut self, index: usize, value: u128) {
        self.cpu.xmm[index] = value;
        if self.is_vex() {
            self.cpu.set_ymm_high(index, 0);
        }
    }

    fn set_vector(&mut self, value: u128) -> Fallible<B> {
        match self.xmm_index(0) {
            Some(index) => self.set_xmm(index, value),
            None if self.instruction.memory_size().size() == 16 => {
                self.store(self.vector_memory()?.0, 16, value)?;
            }
            None => self.set_destination(value as u64)?,
        }
        Ok(())
    }

    fn operate(&mut self, operation: Operation) -> Fallible<B> {
        let (a, b) = (self.xmm(0)?, self.vector_operand(1)?);
        self.set_vector(operation.apply(a, b, self.instruction.immediate8()))
    }

    fn maskmovdqu(&mut self) -> Fallible<B> {
        let (start, _) = self.string_address(0)?;
        let (bytes, selection) = (self.xmm(1)?, self.xmm(2)?);
        for i in (0..16).filter(|&i| Byte.is_negative(lane(selection, Byte, i))) {
            self.stream(start.wrapping_add(i.into()), 1, lane(bytes, Byte, i).into())?;
        }
        Ok(())
    }

    /// Moves the lowest lane and clears the rest.
    fn move_low(&mut self, width: Width) -> Fallible<B> {
        let value = lane(self.vector_operand(1)?, width, 0);
        self.set_vector(value.into())
    }

    fn move_scalar(&mut self, width: Width) -> Fallible<B> {
        if self.instruction.op1_kind() == OpKind::Memory {
            self.move_low(width)
        } else {
            self.move_lane(width, 0)
        }
    }

    /// Into one lane of an XMM destination, or else out of one lane of the source.
    fn move_lane(&mut self, width: Width, index: u32) -> Fallible<B> {
        let (first, second) = self.sources();
        let source = self.vector_operand(second)?;
        match self.xmm_index(0) {
            Some(_) => self.set_vector(with_lane(self.xmm(first)?, width, index, source as u64)),
            None => self.set_destination(lane(source, width, index)),
        }
    }

    fn move_chosen_lane(&mut self, width: Width) -> Fallible<B> {
        self.move_lane(width, u32::from(self.instruction.immediate8()) % count(width))
    }

    fn insertps(&mut self) -> Fallible<B> {
        let control = u32::from(self.instruction.immediate8());
        let (first, second) = self.sources();
        let from =
            if self.instruction.op_kind(second) == OpKind::Memory { 0 } else { control >> 6 };
        let value = lane(self.vector_operand(second)?, Dword, from);
        let inserted = with_lane(self.xmm(first)?, Dword, control >> 4 & 3, value);
        self.set_vector(inserted & build(Dword, |i| lanes::mask(control >> i & 1 == 0)))
    }

    fn gather_signs(&mut self, width: Width) -> Fallible<B> {
        self.set_destination(signs(self.xmm(1)?, width))
    }

    fn blend_by_signs(&mut self, width: Width) -> Fallible<B> {
        let chosen =
            build(width, |i| lanes::mask(width.is_negative(lane(self.cpu.xmm[0], width, i))));
        let (a, b) = (self.xmm(0)?, self.vector_operand(1)?);
        self.set_vector(a & !chosen | b & chosen)
    }

    fn ptest(&mut self) -> Fallible<B> {
        let (a, b) = (self.xmm(0)?, self.vector_operand(1)?);
        self.cpu.set_status(Flag::Zero.when(a & b == 0) | Flag::Carry.when(!a & b == 0));
        Ok(())
    }

    /// Directed rounding, flushing to zero and unmasked exceptions are not modelled.
    fn require_default_float_mode(&self) -> Fallible<B> {
        if self.cpu.mxcsr & !MXCSR_FLAGS == Cpu::DEFAULT_MXCSR {
            Ok(())
        } else {
            Err(Trap::Unsupported)
        }
    }

    fn compare_scalars(&mut self, width: Width) -> Fallible<B> {
        self.require_default_float_mode()?;
        let (a, b) = (self.xmm(0)?, self.vector_operand(1)?);
        self.cpu.set_status(float::comparison_flags(width, a as u64, b as u64));
        Ok(())
    }

    fn convert_from_integer(&mut self, to: Width) -> Fallible<B> {
        self.require_default_float_mode()?;
        let (first, second) = self.sources();
        let source = self.place(second)?;
        let value = float::from_integer(to, source.width().signed(self.read(source)?));
        self.set_vector(with_lane(self.xmm(first)?, to, 0, value))
    }

    fn convert_to_integer(&mut self, from: Width, round: fn(f64) -> f64) -> Fallible<B> {
        self.require_default_float_mode()?;
        let (to, bits) = (self.register(0)?.width, self.vector_operand(1)? as u64);
        self.set_destination(float::to_integer(from, to, bits, round))
    }
}
