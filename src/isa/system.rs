//! Fences and flushes, and the processor's identity and clock.

use super::cpu::{RAX, RBX, RCX, RDX};
use super::operands::{Executing, Fallible};
use super::{Bus, Fence, Flush, Trap};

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
        let answer = self.cpu.level.identify(self.cpu.gpr[RAX] as u32, self.cpu.gpr[RCX] as u32);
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
}
