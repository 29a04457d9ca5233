//! The size of an integer operand or a vector lane.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Width {
    Byte = 1,
    Word = 2,
    Dword = 4,
    Qword = 8,
}

impl Width {
    #[inline(always)]
    pub const fn of(bytes: usize) -> Option<Self> {
        match bytes {
            1 => Some(Self::Byte),
            2 => Some(Self::Word),
            4 => Some(Self::Dword),
            8 => Some(Self::Qword),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn bytes(self) -> u8 {
        self as u8
    }

    #[inline(always)]
    pub fn bits(self) -> u32 {
        8 * self as u32
    }

    #[inline(always)]
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    #[inline(always)]
    pub fn truncate(self, value: u64) -> u64 {
        value & self.mask()
    }

    #[inline(always)]
    pub fn is_negative(self, value: u64) -> bool {
        value >> (self.bits() - 1) & 1 != 0
    }

    #[inline(always)]
    pub fn signed(self, value: u64) -> i64 {
        let unused = 64 - self.bits();
        (value << unused) as i64 >> unused
    }

    /// The part of a shift count that the processor looks at.
    #[inline(always)]
    pub fn shift_count(self, count: u64) -> u32 {
        count as u32 & if self == Self::Qword { 63 } else { 31 }
    }
}
