//! One thread's registers.

/// A status flag, as its mask in RFLAGS.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Flag {
    Carry = 1 << 0,
    Parity = 1 << 2,
    Adjust = 1 << 4,
    Zero = 1 << 6,
    Sign = 1 << 7,
    Direction = 1 << 10,
    Overflow = 1 << 11,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Cpu {
    /// In encoding order: RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8 to R15.
    pub gpr: [u64; 16],
    pub xmm: [u128; 16],
    pub rip: u64,
    pub fs_base: u64,
    /// The [`Flag`] bits of RFLAGS.
    pub flags: u32,
}

impl Cpu {
    pub fn flag(&self, flag: Flag) -> bool {
        self.flags & flag as u32 != 0
    }

    pub fn set_flag(&mut self, flag: Flag, on: bool) {
        self.flags = self.flags & !(flag as u32) | if on { flag as u32 } else { 0 };
    }
}
