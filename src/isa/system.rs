//! Fences and flushes, the processor's identity and clock, and its floating-point control state.

use super::cpu::{RAX, RBX, RCX, RDX};
use super::operands::{Executing, Fallible};
use super::x87::X87;
use super::{Bus, Exception, Fence, Flush, Trap};

/// Offsets into the FXSAVE area.
const SAVED_MXCSR: u64 = 24;
const SAVED_X87_REGISTERS: u64 = 32;
const SAVED_XMM: u64 = 160;

/// EAX, EBX, ECX and EDX of a baseline x86-64 processor, so that libraries pick their SSE2 code.
fn identify(leaf: u32, subleaf: u32) -> [u32; 4] {
    const FPU_TSC_CX8_CMOV: u32 = 1 | 1 << 4 | 1 << 8 | 1 << 15;
    const CLFLUSH: u32 = 1 << 19;
    const MMX_FXSR_SSE_SSE2: u32 = 0xf << 23;
    const CX16_POPCNT: u32 = 1 << 13 | 1 << 23;
    const CLFLUSHOPT_CLWB: u32 = 1 << 23 | 1 << 24;
    const SYSCALL_NX_RDTSCP_LONG_MODE: u32 = 1 << 11 | 1 << 20 | 1 << 27 | 1 << 29;
    const LINE_SIZE: u32 = 64;
    // glibc reads leaf 1 only from vendors that it knows, and AMD's cache leaves are the simplest.
    let vendor = |highest_leaf| {
        let [b, d, c] = [*b"Auth", *b"enti", *b"cAMD"].map(u32::from_le_bytes);
        [highest_leaf, b, c, d]
    };
    match (leaf, subleaf) {
        (0, _) => vendor(7),
        (1, _) => {
            let baseline = FPU_TSC_CX8_CMOV | CLFLUSH | MMX_FXSR_SSE_SSE2;
            [0xf00, (LINE_SIZE / 8) << 8, CX16_POPCNT, baseline]
        }
        (7, 0) => [0, CLFLUSHOPT_CLWB, 0, 0],
        (0x8000_0000, _) => vendor(0x8000_0006),
        (0x8000_0001, _) => [0, 0, 1, SYSCALL_NX_RDTSCP_LONG_MODE],
        // Eight-way caches: 32 KiB each at level 1, then 1 MiB and 8 MiB.
        (0x8000_0005, _) => [0, 0, 0x2008_0100 | LINE_SIZE, 0x2008_0100 | LINE_SIZE],
        (0x8000_0006, _) => [0, 0, 0x0400_6100 | LINE_SIZE, 0x0040_6100 | LINE_SIZE],
        _ => [0; 4],
    }
}

/// The reserved bits of the control word keep their values.
fn x87_control(loaded: u16) -> u16 {
    loaded & 0x1f3f | 0x40
}

impl<B: Bus> Executing<'_, B> {
    pub fn fence(&mut self, fence: Fence) -> Fallible<B> {
        self.bus.fence(fence).map_err(Trap::Bus)
    }

    pub fn flush(&mut self, flush: Flush) -> Fallible<B> {
        self.bus.flush(self.address(), flush).map_err(Trap::Bus)
    }

    /// CPUID is serialising, so it drains the write buffer.
    pub fn cpuid(&mut self) -> Fallible<B> {
        self.fence(Fence::Memory)?;
        let answer = identify(self.cpu.gpr[RAX] as u32, self.cpu.gpr[RCX] as u32);
        for (register, value) in [RAX, RBX, RCX, RDX].into_iter().zip(answer) {
            self.cpu.gpr[register] = value.into();
        }
        Ok(())
    }

    /// The clock stands still, so that reading it does not tell states apart.
    pub fn rdtsc(&mut self) {
        (self.cpu.gpr[RDX], self.cpu.gpr[RAX]) = (1, 0);
    }

    pub fn rdtscp(&mut self) {
        self.rdtsc();
        self.cpu.gpr[RCX] = 0;
    }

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

    /// Only with an empty x87 stack, which the ABI promises at every call.
    pub fn fxsave(&mut self) -> Fallible<B> {
        let area = self.aligned_address()?;
        let at = |offset| area.wrapping_add(offset);
        let x87 = Some(self.cpu.x87()).filter(|it| it.stack.is_empty()).ok_or(Trap::Unsupported)?;
        self.store(area, 16, u128::from(x87.status()) << 16 | u128::from(self.cpu.x87_control))?;
        self.store(at(16), 8, 0)?;
        self.store(at(SAVED_MXCSR), 8, u128::from(u16::MAX) << 32 | u128::from(self.cpu.mxcsr))?;
        for offset in (SAVED_X87_REGISTERS..SAVED_XMM).step_by(16) {
            self.store(at(offset), 16, 0)?;
        }
        for (offset, value) in (SAVED_XMM..).step_by(16).zip(self.cpu.xmm) {
            self.store(at(offset), 16, value)?;
        }
        Ok(())
    }

    pub fn fxrstor(&mut self) -> Fallible<B> {
        let area = self.aligned_address()?;
        let header = self.load(area, 8)?;
        let (control, conditions) = (x87_control(header as u16), (header >> 16) as u16);
        let registers_in_use = (header >> 32) as u8;
        if registers_in_use != 0 || conditions & !X87::CONDITIONS != 0 {
            return Err(Trap::Unsupported);
        }
        let mxcsr = self.load_mxcsr(area.wrapping_add(SAVED_MXCSR))?;
        let mut xmm = [0; 16];
        for (offset, value) in (SAVED_XMM..).step_by(16).zip(&mut xmm) {
            *value = self.load(area.wrapping_add(offset), 16)?;
        }
        (self.cpu.x87_control, self.cpu.mxcsr, self.cpu.xmm) = (control, mxcsr, xmm);
        self.cpu.change_extended(|extended| extended.x87 = X87 { conditions, ..X87::default() });
        Ok(())
    }
}
