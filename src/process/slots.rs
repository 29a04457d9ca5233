//! Sets of the bytes that make up a thread's private state, for telling which of them matter.

use iced_x86::{Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register};

/// A slot is eight bytes. The 16 general registers come first, and the stack last.
pub(super) const VECTORS: usize = 16;
/// A byte for each arithmetic flag.
pub(super) const FLAGS: usize = VECTORS + 32;
pub(super) const CLOCK: usize = FLAGS + 1;
pub(super) const STACK: usize = CLOCK + 1;

/// For each slot, a bit for each of its bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Slots(Vec<u8>);

impl Slots {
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
        self.0.iter().copied().enumerate().filter(|&(_, bytes)| bytes != 0)
    }

    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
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
pub(super) struct Registers {
    /// A bit for each byte of the general registers.
    general: u128,
    /// A bit for each vector register, then for each arithmetic flag.
    other: u32,
}

impl Registers {
    const ALL_VECTORS: u32 = 0xffff;
    const ARITHMETIC_FLAGS: u32 = 0x3f;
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
        if matches!(instruction.mnemonic(), Mnemonic::Fxsave | Mnemonic::Fxsave64) {
            read.other |= Self::ALL_VECTORS;
        }
        read.other |= (instruction.rflags_read() & Self::ARITHMETIC_FLAGS) << 16;
        if !may_keep_flags(instruction) {
            let set = instruction.rflags_modified() & !instruction.rflags_undefined();
            written.other |= (set & Self::ARITHMETIC_FLAGS) << 16;
        }
        (read, written)
    }

    fn named(register: Register) -> Self {
        if register.is_gpr() {
            let is_high = (Register::AH..=Register::BH).contains(&register);
            let first = 8 * register.full_register().number() + usize::from(is_high);
            Registers { general: ((1 << register.size()) - 1) << first, other: 0 }
        } else if register.is_vector_register() {
            Registers { general: 0, other: 1 << register.number() & Self::ALL_VECTORS }
        } else {
            Self::default()
        }
    }

    #[inline]
    fn add(&mut self, more: Self) {
        self.general |= more.general;
        self.other |= more.other;
    }

    fn add_to(self, slots: &mut Slots) {
        slots.insert(FLAGS, (self.other >> 16) as u8);
        for (slot, bytes) in self.general.to_le_bytes().into_iter().enumerate() {
            slots.insert(slot, bytes);
        }
        for half in (0..32).filter(|half| self.other >> (half / 2) & 1 == 1) {
            slots.insert(VECTORS + half, u8::MAX);
        }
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
#[derive(Clone, Debug, Default)]
pub(crate) struct Usage {
    /// Read before being overwritten.
    pub used: Slots,
    pub overwritten: Slots,
    registers_used: Registers,
    registers_overwritten: Registers,
}

impl Usage {
    #[inline]
    pub(super) fn read_registers(&mut self, read: Registers) {
        self.registers_used.general |= read.general & !self.registers_overwritten.general;
        self.registers_used.other |= read.other & !self.registers_overwritten.other;
    }

    #[inline]
    pub(super) fn write_registers(&mut self, written: Registers) {
        self.registers_overwritten.add(written);
    }

    #[inline]
    pub(super) fn read(&mut self, slot: usize, bytes: u8) {
        let fresh = bytes & !self.overwritten.get(slot);
        if fresh != 0 {
            self.used.insert(slot, fresh);
        }
    }

    pub(super) fn finish(mut self) -> Self {
        self.registers_used.add_to(&mut self.used);
        self.registers_overwritten.add_to(&mut self.overwritten);
        self
    }
}
