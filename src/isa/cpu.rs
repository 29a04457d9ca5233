//! One thread's registers.

use super::Level;
use super::width::Width;
use super::x87::X87;
use iced_x86::{ConditionCode, Register};

pub(super) const RAX: usize = 0;
pub(super) const RCX: usize = 1;
pub(super) const RDX: usize = 2;
pub(super) const RBX: usize = 3;
pub(super) const RSP: usize = 4;
pub(super) const RBP: usize = 5;
pub(super) const RSI: usize = 6;
pub(super) const RDI: usize = 7;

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

impl Flag {
    /// The six flags that arithmetic sets.
    pub(super) const STATUS: u32 = 0x8d5;
    pub const ALL: u32 = Self::STATUS | Self::Direction as u32;

    /// This flag's mask if `on`, else 0.
    #[inline(always)]
    pub(super) fn when(self, on: bool) -> u32 {
        if on { self as u32 } else { 0 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cpu {
    /// In encoding order: RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8 to R15.
    pub gpr: [u64; 16],
    pub xmm: [u128; 16],
    pub rip: u64,
    pub fs_base: u64,
    /// The [`Flag`] bits of RFLAGS.
    pub flags: u32,
    pub mxcsr: u16,
    pub x87_control: u16,
    pub level: Level,
    /// `None` whenever it would be all zero, so that equal states compare equal.
    pub extended: Option<Box<Extended>>,
}

/// The registers that few programs use, kept apart so that a [`Cpu`] stays quick to copy.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Extended {
    pub ymm_high: [u128; 16],
    pub x87: X87,
}

/// The state in which Linux starts a process.
impl Default for Cpu {
    fn default() -> Self {
        Self {
            gpr: [0; 16],
            xmm: [0; 16],
            rip: 0,
            fs_base: 0,
            flags: 0,
            mxcsr: Self::DEFAULT_MXCSR,
            x87_control: 0x037f,
            level: Level::Baseline,
            extended: None,
        }
    }
}

impl Cpu {
    /// Round to nearest, with every exception masked.
    pub(super) const DEFAULT_MXCSR: u16 = 0x1f80;

    #[inline(always)]
    pub fn flag(&self, flag: Flag) -> bool {
        self.flags & flag as u32 != 0
    }

    #[inline(always)]
    pub fn set_flag(&mut self, flag: Flag, on: bool) {
        self.flags = self.flags & !(flag as u32) | flag.when(on);
    }

    pub fn change_extended(&mut self, change: impl FnOnce(&mut Extended)) {
        change(self.extended.get_or_insert_default());
        self.extended.take_if(|extended| **extended == Extended::default());
    }

    pub fn x87(&self) -> X87 {
        self.extended.as_ref().map(|extended| extended.x87.clone()).unwrap_or_default()
    }

    /// `None` while the x87 is as it starts.
    pub fn used_x87(&self) -> Option<&X87> {
        self.extended.as_ref().map(|extended| &extended.x87).filter(|it| **it != X87::default())
    }

    pub fn ymm_high(&self, index: usize) -> u128 {
        self.extended.as_ref().map_or(0, |extended| extended.ymm_high[index])
    }

    pub(super) fn set_ymm_high(&mut self, index: usize, value: u128) {
        if value != 0 {
            self.extended.get_or_insert_default().ymm_high[index] = value;
        } else if self.ymm_high(index) != 0 {
            self.change_extended(|extended| extended.ymm_high[index] = value);
        }
    }

    /// Replaces the six arithmetic flags.
    #[inline(always)]
    pub(super) fn set_status(&mut self, status: u32) {
        self.flags = self.flags & !Flag::STATUS | status & Flag::STATUS;
    }

    #[inline(always)]
    pub(super) fn get(&self, part: Gpr) -> u64 {
        part.width.truncate(self.gpr[part.index()] >> part.shift)
    }

    /// Writing 32 bits clears the upper half; narrower writes keep the other bits.
    #[inline(always)]
    pub(super) fn set(&mut self, part: Gpr, value: u64) {
        let whole = &mut self.gpr[part.index()];
        let kept = match part.width {
            Width::Byte | Width::Word => *whole & !(part.width.mask() << part.shift),
            Width::Dword | Width::Qword => 0,
        };
        *whole = kept | part.width.truncate(value) << part.shift;
    }

    #[inline(always)]
    pub(super) fn holds(&self, condition: ConditionCode) -> bool {
        let (carry, zero) = (self.flag(Flag::Carry), self.flag(Flag::Zero));
        let less = self.flag(Flag::Sign) != self.flag(Flag::Overflow);
        match condition {
            ConditionCode::None => true,
            ConditionCode::o => self.flag(Flag::Overflow),
            ConditionCode::no => !self.flag(Flag::Overflow),
            ConditionCode::b => carry,
            ConditionCode::ae => !carry,
            ConditionCode::e => zero,
            ConditionCode::ne => !zero,
            ConditionCode::be => carry || zero,
            ConditionCode::a => !carry && !zero,
            ConditionCode::s => self.flag(Flag::Sign),
            ConditionCode::ns => !self.flag(Flag::Sign),
            ConditionCode::p => self.flag(Flag::Parity),
            ConditionCode::np => !self.flag(Flag::Parity),
            ConditionCode::l => less,
            ConditionCode::ge => !less,
            ConditionCode::le => less || zero,
            ConditionCode::g => !less && !zero,
        }
    }
}

/// A general-purpose register, or a named part of one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gpr {
    index: u8,
    shift: u8,
    pub width: Width,
}

impl Gpr {
    pub const AH: Self = Self { index: 0, shift: 8, width: Width::Byte };

    /// By iced's register number. Computed at compile time, as this is the hottest look-up.
    const BY_REGISTER: [Option<Self>; 256] = {
        let mut table = [None; 256];
        let mut index = 0;
        while index < 16 {
            let high_bytes_before = if index < 4 { 0 } else { 4 };
            table[Register::AL as usize + high_bytes_before + index] =
                Some(Self::low(index, Width::Byte));
            table[Register::AX as usize + index] = Some(Self::low(index, Width::Word));
            table[Register::EAX as usize + index] = Some(Self::low(index, Width::Dword));
            table[Register::RAX as usize + index] = Some(Self::low(index, Width::Qword));
            if index < 4 {
                table[Register::AH as usize + index] =
                    Some(Self { index: index as u8, ..Self::AH });
            }
            index += 1;
        }
        table
    };

    #[inline(always)]
    pub const fn low(index: usize, width: Width) -> Self {
        Self { index: index as u8, shift: 0, width }
    }

    #[inline(always)]
    pub fn of(register: Register) -> Option<Self> {
        Self::BY_REGISTER[register as usize]
    }

    /// The index of a register that is not AH or one of its like.
    pub fn low_index(self) -> Option<u8> {
        (self.shift == 0).then_some(self.index)
    }

    #[inline(always)]
    fn index(self) -> usize {
        usize::from(self.index & 15)
    }
}
