//! Loading and saving the floating-point and vector state: its control words, FNSTENV, FXSAVE and XSAVE.

use super::cpu::{RAX, RCX, RDX};
use super::level::{ALL_STATE, AVX_STATE, SAVED_YMM_HIGH, SSE_STATE, X87_STATE};
use super::operands::{Executing, Fallible};
use super::x87::X87;
use super::{Bus, Cpu, Exception, Level, Trap};

/// Offsets into the area.
const SAVED_MXCSR: u64 = 24;
const SAVED_X87_REGISTERS: u64 = 32;
const SAVED_XMM: u64 = 160;
/// XSAVE's. Its first word says which parts are not in their initial state.
const HEADER: u64 = 512;

const ENVIRONMENT_BYTES: usize = 28;
const EMPTY_TAGS: u16 = u16::MAX;
const EXCEPTION_MASKS: u16 = 0x3f;

/// The reserved bits of the control word keep their values.
fn x87_control(loaded: u16) -> u16 {
    loaded & 0x1f3f | 0x40
}

impl<B: Bus> Executing<'_, B> {
    fn load_mxcsr(&mut self, address: u64) -> Fallible<B, u16> {
        u16::try_from(self.load(address, 4)?).map_err(|_| Trap::Exception(Exception::ReservedBits))
    }

    pub fn ldmxcsr(&mut self) -> Fallible<B> {
        self.cpu.mxcsr = self.load_mxcsr(self.address())?;
        Ok(())
    }

    pub fn fldcw(&mut self) -> Fallible<B> {
        self.cpu.x87_control = x87_control(self.operand(0)? as u16);
        Ok(())
    }

    /// The 28-byte form, with an empty stack. No exception is ever recorded, nor where it was raised.
    pub fn fnstenv(&mut self) -> Fallible<B> {
        let (area, x87) = (self.address(), self.cpu.x87());
        if !x87.stack.is_empty() || self.instruction.memory_size().size() != ENVIRONMENT_BYTES {
            return Err(Trap::Unsupported);
        }
        let words = [self.cpu.x87_control, x87.status(), EMPTY_TAGS].map(u128::from);
        let reserved = 0xffff_0000_ffff_0000_ffff_0000;
        self.store(area, 16, reserved | words[2] << 64 | words[1] << 32 | words[0])?;
        self.store(area.wrapping_add(16), 12, 0xffff << 80)?;
        self.cpu.x87_control |= EXCEPTION_MASKS;
        Ok(())
    }

    pub fn fldenv(&mut self) -> Fallible<B> {
        let words = self.load(self.address(), 10)?;
        let [control, conditions, tags] = [0, 32, 64].map(|shift| (words >> shift) as u16);
        if (tags, conditions & !X87::CONDITIONS) != (EMPTY_TAGS, 0)
            || self.instruction.memory_size().size() != ENVIRONMENT_BYTES
        {
            return Err(Trap::Unsupported);
        }
        self.cpu.x87_control = x87_control(control);
        self.cpu.change_extended(|it| it.x87 = X87 { conditions, ..X87::default() });
        Ok(())
    }

    pub fn fxsave(&mut self) -> Fallible<B> {
        self.save(self.aligned_address()?, X87_STATE | SSE_STATE)
    }

    pub fn fxrstor(&mut self) -> Fallible<B> {
        self.restore(self.aligned_address()?, X87_STATE | SSE_STATE, ALL_STATE)
    }

    /// XCR0, which is the only register that it can read here.
    pub fn xgetbv(&mut self) -> Fallible<B> {
        if self.cpu.level < Level::V3 || self.cpu.gpr[RCX] as u32 != 0 {
            return Err(Trap::Unsupported);
        }
        (self.cpu.gpr[RAX], self.cpu.gpr[RDX]) = (ALL_STATE, 0);
        Ok(())
    }

    /// The area, and the parts that EAX asks for.
    fn xsave_operands(&self) -> Fallible<B, (u64, u64)> {
        match self.address() {
            _ if self.cpu.level < Level::V3 => Err(Trap::Unsupported),
            area if area.is_multiple_of(64) => Ok((area, self.cpu.gpr[RAX] & ALL_STATE)),
            _ => Err(Trap::Exception(Exception::Misaligned)),
        }
    }

    /// Reports every part as in use, as a processor may.
    pub fn xsave(&mut self) -> Fallible<B> {
        let (area, parts) = self.xsave_operands()?;
        let in_use = self.load(area.wrapping_add(HEADER), 8)?;
        self.save(area, parts)?;
        self.store(area.wrapping_add(HEADER), 8, in_use | u128::from(parts))
    }

    pub fn xrstor(&mut self) -> Fallible<B> {
        let (area, parts) = self.xsave_operands()?;
        let header = self.load(area.wrapping_add(HEADER), 16)?;
        if header > ALL_STATE.into() || self.load(area.wrapping_add(HEADER + 16), 8)? != 0 {
            return Err(Trap::Exception(Exception::ReservedBits));
        }
        self.restore(area, parts, header as u64)
    }

    /// The x87 only with an empty stack, which the ABI promises at every call.
    fn save(&mut self, area: u64, parts: u64) -> Fallible<B> {
        let at = |offset| area.wrapping_add(offset);
        if parts & X87_STATE != 0 {
            let x87 = Some(self.cpu.x87()).filter(|it| it.stack.is_empty());
            let status = x87.ok_or(Trap::Unsupported)?.status();
            self.store(area, 16, u128::from(status) << 16 | u128::from(self.cpu.x87_control))?;
            self.store(at(16), 8, 0)?;
        }
        if parts & (SSE_STATE | AVX_STATE) != 0 {
            let mask_and_value = u128::from(u16::MAX) << 32 | u128::from(self.cpu.mxcsr);
            self.store(at(SAVED_MXCSR), 8, mask_and_value)?;
        }
        let ymm_high: [_; 16] = std::array::from_fn(|index| self.cpu.ymm_high(index));
        let banks: [(_, _, &[u128]); 3] = [
            (X87_STATE, SAVED_X87_REGISTERS, &[0; 8]),
            (SSE_STATE, SAVED_XMM, &{ self.cpu.xmm }),
            (AVX_STATE, SAVED_YMM_HIGH.into(), &ymm_high),
        ];
        for (_, start, values) in banks.into_iter().filter(|bank| parts & bank.0 != 0) {
            for (offset, &value) in (start..).step_by(16).zip(values) {
                self.store(at(offset), 16, value)?;
            }
        }
        Ok(())
    }

    /// Those of `parts` that are not `in_use` get their initial state.
    fn restore(&mut self, area: u64, parts: u64, in_use: u64) -> Fallible<B> {
        let is_read = |part: u64| parts & in_use & part != 0;
        let (mut control, mut conditions) = (Cpu::default().x87_control, 0);
        if is_read(X87_STATE) {
            let words = self.load(area, 8)?;
            (control, conditions) = (x87_control(words as u16), (words >> 16) as u16);
            let registers_in_use = (words >> 32) as u8;
            if registers_in_use != 0 || conditions & !X87::CONDITIONS != 0 {
                return Err(Trap::Unsupported);
            }
        }
        let mxcsr = match parts & (SSE_STATE | AVX_STATE) {
            0 => self.cpu.mxcsr,
            _ => self.load_mxcsr(area.wrapping_add(SAVED_MXCSR))?,
        };
        let (mut xmm, mut ymm_high) = ([0; 16], [0; 16]);
        let banks =
            [(SSE_STATE, SAVED_XMM, &mut xmm), (AVX_STATE, SAVED_YMM_HIGH.into(), &mut ymm_high)];
        for (_, start, values) in banks.into_iter().filter(|bank| is_read(bank.0)) {
            for (offset, value) in (start..).step_by(16).zip(values) {
                *value = self.load(area.wrapping_add(offset), 16)?;
            }
        }

        self.cpu.mxcsr = mxcsr;
        if parts & X87_STATE != 0 {
            self.cpu.x87_control = control;
            self.cpu.change_extended(|it| it.x87 = X87 { conditions, ..X87::default() });
        }
        if parts & SSE_STATE != 0 {
            self.cpu.xmm = xmm;
        }
        if parts & AVX_STATE != 0 {
            self.cpu.change_extended(|it| it.ymm_high = ymm_high);
        }
        Ok(())
    }
}
