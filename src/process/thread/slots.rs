//! Sets of the bytes that make up a thread's private state, for telling which of them matter.

use iced_x86::{Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register};

/// A slot is eight bytes. The 16 general registers come first, and the stack last.
pub(crate) const VECTORS: usize = 16;
/// A byte for each arithmetic flag. Before it are the XMM registers, then the high halves of YMM.
pub(crate) const FLAGS: usize = VECTORS + 64;
pub(crate) const CLOCK: usize = FLAGS + 1;
pub(crate) const STACK: usize = CLOCK + 1;

/// For each slot, a bit for each of its bytes.
#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Slots(Vec<u8>);

impl Slots {
    pub(super) fn with_room(slots: usize) -> Self {
        Slots(vec![0; slots])
    }

    pub fn clock() -> Self {
        let mut slots = Slots::default();
        slots.insert(CLOCK, u8::MAX);
        slots
    }

    #[inline]
    pub fn get(&self, slot: usize) -> u8 {
        self.0.get(slot).copied().unwrap_or(0)
    }

    #[inline]
    pub fn insert(&mut self, slot: usize, bytes: u8) {
        if slot >= self.0.len() {
            self.0.resize(slot + 1, 0);
        }
        self.0[slot] |= bytes;
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, u8)> {
        // Most are empty, so they are passed over eight at a time.
        let (groups, rest) = self.0.as_chunks::<8>();
        let groups = groups.iter().enumerate().filter(|(_, group)| **group != [0; 8]);
        let slots = groups.flat_map(|(at, group)| (8 * at..).zip(group.iter().copied()));
        let slots = slots.chain((self.0.len() - rest.len()..).zip(rest.iter().copied()));
        slots.filter(|&(_, bytes)| bytes != 0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |all, it| all | it) == 0
    }

    pub fn meets(&self, other: &Slots) -> bool {
        self.0.iter().zip(&other.0).fold(0, |common, (a, b)| common | a & b) != 0
    }

    pub fn covers(&self, other: &Slots) -> bool {
        let (common, rest) = other.0.split_at(self.0.len().min(other.0.len()));
        let beyond = rest.iter().fold(0, |all, it| all | it);
        common.iter().zip(&self.0).fold(beyond, |all, (other, own)| all | other & !own) == 0
    }

    pub fn remove(&mut self, other: &Slots) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own &= !other);
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// Adds what is in `other` and not in `except`. Returns whether anything was new.
    pub fn absorb(&mut self, other: &Slots, except: &Slots) -> bool {
        let mut grew = false;
        for (slot, bytes) in other.iter() {
            let new = bytes & !except.get(slot) & !self.get(slot);
            if new != 0 {
                self.insert(slot, new);
                grew = true;
            }
        }
        grew
    }

    /// Keeps what is also in `other`. Returns whether anything went.
    pub fn intersect(&mut self, other: &Slots) -> bool {
        let mut shrank = false;
        for (slot, bytes) in self.0.iter_mut().enumerate() {
            shrank |= *bytes & !other.get(slot) != 0;
            *bytes &= other.get(slot);
        }
        shrank
    }
}

/// The slots before the stack, in a form that is quick to update at every instruction.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Registers {
    /// A bit for each byte of the general registers.
    general: u128,
    /// A bit for each XMM register, for each high half of YMM, then for each arithmetic flag.
    other: u64,
}

impl Registers {
    const ALL_XMM: u64 = 0xffff;
    const HIGH_HALVES: u64 = Self::ALL_XMM << 16;
    const ARITHMETIC_FLAGS: u32 = 0x3f;
    pub const ALL: Self = Registers { general: u128::MAX, other: (1 << 38) - 1 };
    pub const ALL_GENERAL: Self = Registers { general: u128::MAX, other: 0 };

    pub fn general(index: usize) -> Self {
        Registers { general: 0xff << (8 * index), other: 0 }
    }

    /// What `instruction` may read, and what it is sure to overwrite.
    pub fn of(instruction: &Instruction, factory: &mut InstructionInfoFactory) -> (Self, Self) {
        use OpAccess::{CondRead, Read, ReadCondWrite, ReadWrite, Write};
        let (mut read, mut written) = (Self::default(), Self::default());
        for used in factory.info(instruction).used_registers() {
            if matches!(used.access(), Read | CondRead | ReadWrite | ReadCondWrite) {
                read.add(Self::named(used.register()));
            }
            if matches!(used.access(), Write | ReadWrite) {
                written.add(Self::named(used.register()));
            }
        }
        match instruction.mnemonic() {
            Mnemonic::Fxsave | Mnemonic::Fxsave64 => read.other |= Self::ALL_XMM,
            Mnemonic::Xsave | Mnemonic::Xsave64 => read.other |= Self::ALL_XMM | Self::HIGH_HALVES,
            // The decoder has it read the low halves, which it only leaves alone.
            Mnemonic::Vzeroupper => (read.other, written.other) = (0, Self::HIGH_HALVES),
            _ if sets_every_bit(instruction) => read.other = 0,
            _ => {}
        }
        read.other |= u64::from(instruction.rflags_read() & Self::ARITHMETIC_FLAGS) << 32;
        if !may_keep_flags(instruction) {
            let set = instruction.rflags_modified() & !instruction.rflags_undefined();
            written.other |= u64::from(set & Self::ARITHMETIC_FLAGS) << 32;
        }
        (read, written)
    }

    fn named(register: Register) -> Self {
        if register.is_gpr() {
            let is_high = (Register::AH..=Register::BH).contains(&register);
            let first = 8 * register.full_register().number() + usize::from(is_high);
            Registers { general: ((1 << register.size()) - 1) << first, other: 0 }
        } else if register.is_vector_register() && register.number() < 16 {
            let halves = if register.is_xmm() { 1 } else { 1 << 16 | 1 };
            Registers { general: 0, other: halves << register.number() }
        } else {
            Self::default()
        }
    }

    #[inline]
    fn add(&mut self, more: Self) {
        self.general |= more.general;
        self.other |= more.other;
    }

    fn slots(self, stack: impl ExactSizeIterator<Item = u8>, clock: bool) -> Slots {
        let mut slots = Vec::with_capacity(STACK + stack.len());
        slots.extend(self.general.to_le_bytes());
        slots.resize(FLAGS, 0);
        let mut vectors = self.other as u32;
        while vectors != 0 {
            slots[VECTORS + 2 * vectors.trailing_zeros() as usize..][..2].fill(u8::MAX);
            vectors &= vectors - 1;
        }
        slots.extend([(self.other >> 32) as u8, u8::MAX * u8::from(clock)]);
        slots.extend(stack);
        Slots(slots)
    }
}

/// Whether it compares a vector register with itself, which is how compilers load all ones.
fn sets_every_bit(instruction: &Instruction) -> bool {
    use Mnemonic::{Pcmpeqb, Pcmpeqd, Pcmpeqq, Pcmpeqw, Vpcmpeqb, Vpcmpeqd, Vpcmpeqq, Vpcmpeqw};
    let same = |a, b| instruction.op_register(a) == instruction.op_register(b);
    match instruction.mnemonic() {
        Pcmpeqb | Pcmpeqw | Pcmpeqd | Pcmpeqq => same(0, 1),
        Vpcmpeqb | Vpcmpeqw | Vpcmpeqd | Vpcmpeqq => same(1, 2),
        _ => false,
    }
}

/// A shift by CL or a repeated comparison leaves the flags alone when its count is zero.
fn may_keep_flags(instruction: &Instruction) -> bool {
    let by_cl = (1..instruction.op_count()).any(|operand| {
        instruction.op_kind(operand) == OpKind::Register
            && instruction.op_register(operand) == Register::CL
    });
    by_cl || instruction.is_string_instruction()
}

/// What a stretch of execution did with the private state that it started from.
#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct SlotUsage {
    /// Read before being overwritten.
    pub used: Slots,
    pub overwritten: Slots,
    /// The overwritten bytes that now hold first values. Copying those was no use of them.
    pub copies: Vec<SlotCopy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SlotCopy {
    pub to: usize,
    pub from: usize,
    pub bytes: u8,
}

/// The same for the registers and the clock alone.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RegisterUsage {
    used: Registers,
    overwritten: Registers,
    pub reads_clock: bool,
}

impl RegisterUsage {
    /// Of instructions that read and overwrite these.
    pub fn of(instructions: &[(Registers, Registers)]) -> Self {
        let mut usage = RegisterUsage::default();
        for &(read, written) in instructions {
            usage.read(read);
            usage.write(written);
        }
        usage
    }

    #[inline]
    pub fn read(&mut self, read: Registers) {
        self.used.general |= read.general & !self.overwritten.general;
        self.used.other |= read.other & !self.overwritten.other;
    }

    #[inline]
    pub fn write(&mut self, written: Registers) {
        self.overwritten.add(written);
    }

    /// The bytes of a general register that were used, and those overwritten.
    pub fn marks_at(&self, index: usize) -> (u8, u8) {
        [self.used, self.overwritten].map(|it| it.general.to_le_bytes()[index]).into()
    }

    pub fn set_marks_at(&mut self, index: usize, (used, overwritten): (u8, u8)) {
        for (set, bytes) in [(&mut self.used, used), (&mut self.overwritten, overwritten)] {
            set.general = set.general & !(0xff << (8 * index)) | u128::from(bytes) << (8 * index);
        }
    }

    /// Adds a later stretch.
    #[inline]
    pub fn then(&mut self, later: &RegisterUsage) {
        self.read(later.used);
        self.write(later.overwritten);
    }

    /// With the bytes that were used, and those overwritten, of each word of the stack.
    pub fn with_stack(self, stack: impl ExactSizeIterator<Item = (u8, u8)> + Clone) -> SlotUsage {
        SlotUsage {
            used: self.used.slots(stack.clone().map(|it| it.0), self.reads_clock),
            overwritten: self.overwritten.slots(stack.map(|it| it.1), false),
            copies: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_halves_of_a_vector_register_are_told_apart() {
        const HIGH: u32 = 16;
        let cases: [(&str, &[u8], u32, u32); 8] = [
            ("paddb xmm1, xmm2", b"\x66\x0f\xfc\xca", 0b110, 0b10),
            ("vpaddb xmm1, xmm2, xmm2", b"\xc5\xe9\xfc\xca", 0b100, 0b10 << HIGH | 0b10),
            ("vmovdqu ymm1, ymm2", b"\xc5\xfe\x6f\xca", 0b100 << HIGH | 0b100, 0b10 << HIGH | 0b10),
            ("vpcmpeqb ymm1, ymm2, ymm2", b"\xc5\xed\x74\xca", 0, 0b10 << HIGH | 0b10),
            ("vpcmpistrm xmm1, xmm2, 0", b"\xc4\xe3\x79\x62\xca\0", 0b110, 1 << HIGH | 1),
            ("vzeroupper", b"\xc5\xf8\x77", 0, 0xffff << HIGH),
            ("vzeroall", b"\xc5\xfc\x77", 0, u32::MAX),
            ("xsave [rbx]", b"\x0f\xae\x23", u32::MAX, 0),
        ];
        for (name, bytes, reads, overwrites) in cases {
            let instruction = iced_x86::Decoder::new(64, bytes, 0).decode();
            let (read, written) = Registers::of(&instruction, &mut InstructionInfoFactory::new());
            assert_eq!((read.other as u32, written.other as u32), (reads, overwrites), "{name}");
        }
    }

    #[test]
    fn slots_act_as_sets_of_bytes() {
        let mut random = fastrand::Rng::with_seed(1);
        let members = |slots: &Slots| -> BTreeSet<_> {
            (0..20 * 8).filter(|byte| slots.get(byte / 8) >> (byte % 8) & 1 == 1).collect()
        };
        for _ in 0..3000 {
            let [mut one, other] = [(); 2].map(|()| {
                let length = random.usize(..20);
                Slots(
                    (0..length)
                        .map(|_| [1, 3].get(random.usize(..12)).map_or(0, |&it| it))
                        .collect(),
                )
            });
            let (own, others) = (members(&one), members(&other));
            let used = (0..20).map(|slot| (slot, one.get(slot))).filter(|it| it.1 != 0);
            assert!(one.iter().eq(used));
            assert_eq!(one.is_empty(), own.is_empty());
            assert_eq!(one.covers(&other), own.is_superset(&others));
            assert_eq!(one.meets(&other), !own.is_disjoint(&others));
            one.remove(&other);
            assert_eq!(members(&one), &own - &others);
        }
    }
}
