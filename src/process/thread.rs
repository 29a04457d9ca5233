//! Everything that belongs to one thread alone, its write buffer aside.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_128;

use super::assumed::Owed;
use super::calls::{Calls, Point};
use super::layout::{Allocator, MAIN_STACK, ThreadId, WORD, bits};
use super::slots::{self, Slots};
use crate::isa::{Cpu, Flag};

pub(super) const RAX: usize = 0;
pub(super) const RSP: usize = 4;

/// The part of a stack that no other thread is known to touch.
#[derive(Clone, Debug, Default)]
pub(super) struct Stack {
    pub addresses: Range<u64>,
    /// From the top down. Those beyond the end are zero.
    words: Vec<u64>,
    /// How many words from the top the calls since the last return have reached.
    pub reach: usize,
}

impl Stack {
    pub fn new(addresses: Range<u64>) -> Self {
        Stack { addresses, ..Self::default() }
    }

    #[inline]
    pub fn index(&self, word: u64) -> usize {
        ((self.addresses.end - word) / WORD - 1) as usize
    }

    #[inline]
    pub fn get(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    #[inline]
    pub fn set(&mut self, index: usize, value: u64) {
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        self.words[index] = value;
    }

    pub fn trim(&mut self) {
        self.words.truncate(self.words.iter().rposition(|&word| word != 0).map_or(0, |at| at + 1));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sleep {
    pub futex: u64,
    pub timeout: Option<Timeout>,
}

/// In nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Timeout {
    After(u64),
    At(u64),
}

/// What the kernel and the heap keep for a thread.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Task {
    pub id: ThreadId,
    pub allocator: Allocator,
    pub children: u32,
    /// The word to clear, and wake sleepers on, at exit.
    pub exit_futex: u64,
    pub asleep: Option<Sleep>,
    /// How often a wait has ended by a timeout or spuriously.
    pub early_wakes: u32,
    /// A CLFLUSHOPT or CLWB has been issued since the last full fence.
    pub has_flushed: bool,
    /// What is assumed to follow the last instruction, and has not been done.
    pub owed: Owed,
    /// The address and the first half of a load that crosses a cache line.
    pub half_loaded: Option<(u64, u128)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Thread {
    pub(super) cpu: Cpu,
    pub(super) stack: Stack,
    pub(super) calls: Calls,
    /// Nanoseconds. Each thread has its own time, which passes only when it looks or waits.
    pub(super) clock: u64,
    pub(super) task: Task,
}

impl Thread {
    /// The start of 2025.
    const EPOCH: u64 = 1_735_689_600 * 1_000_000_000;

    pub(super) fn main(entry: u64, stack_pointer: u64) -> Self {
        let mut cpu = Cpu { rip: entry, ..Cpu::default() };
        cpu.gpr[RSP] = stack_pointer;
        let stack = Stack::new(MAIN_STACK.start..stack_pointer);
        Thread { cpu, stack, calls: Calls::root(false), clock: Self::EPOCH, task: Task::default() }
    }

    pub fn id(&self) -> ThreadId {
        self.task.id
    }

    pub fn point(&self) -> Point {
        self.calls.point(self.cpu.rip ^ u64::from(self.task.asleep.is_some()) << 63)
    }

    pub fn position(&self) -> Position {
        let stack_pointer = self.cpu.gpr[RSP];
        Position { instruction: self.cpu.rip, stack_pointer, calls: self.calls.clone() }
    }

    /// The futex that the thread sleeps on.
    pub fn sleeps_on(&self) -> Option<u64> {
        self.task.asleep.map(|sleep| sleep.futex)
    }

    /// The futex that is woken when the thread exits.
    pub fn exit_futex(&self) -> u64 {
        self.task.exit_futex
    }

    /// Whether `earlier` was in the same call, and no further on in the code.
    pub fn has_jumped_back_from(&self, earlier: &Thread) -> bool {
        self.cpu.rip <= earlier.cpu.rip && self.calls.point(0) == earlier.calls.point(0)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.stack.words.capacity() * WORD as usize
    }

    fn slot_count(&self) -> usize {
        slots::STACK + self.stack.words.len()
    }

    fn slot(&self, slot: usize) -> u64 {
        use Flag::{Adjust, Carry, Overflow, Parity, Sign, Zero};
        match slot {
            ..slots::VECTORS => self.cpu.gpr[slot],
            slots::VECTORS..slots::FLAGS => {
                let half = slot - slots::VECTORS;
                (self.cpu.xmm[half / 2] >> (64 * (half % 2))) as u64
            }
            // In the decoder's order.
            slots::FLAGS => [Overflow, Sign, Zero, Adjust, Carry, Parity]
                .into_iter()
                .rfold(0, |bytes, flag| bytes << 8 | u64::from(self.cpu.flag(flag))),
            slots::CLOCK => self.clock,
            _ => self.stack.get(slot - slots::STACK),
        }
    }

    /// Equal for threads that differ only outside `live`.
    pub fn fingerprint(&self, live: Option<&Slots>) -> u128 {
        let Cpu { gpr: _, xmm: _, flags: _, rip: _, fs_base, mxcsr, x87_control, extended } =
            &self.cpu;
        let mut print = Fingerprinter::default();
        (self.point(), fs_base, mxcsr, x87_control, extended, self.cpu.flag(Flag::Direction))
            .hash(&mut print);
        (&self.task, &self.stack.addresses).hash(&mut print);
        let mut add = |slot: usize, bytes| match self.slot(slot) & bits(bytes) {
            0 => {}
            value => (slot as u32, value).hash(&mut print),
        };
        match live {
            Some(live) => live.iter().for_each(|(slot, bytes)| add(slot, bytes)),
            None => (0..self.slot_count()).for_each(|slot| add(slot, u8::MAX)),
        }
        print.finish_wide()
    }

    /// The slots in which the two differ within `live`, or `None` if they differ in more than slots.
    pub fn differences(&self, other: &Thread, live: Option<&Slots>) -> Option<Slots> {
        let mut differences = Slots::default();
        for slot in 0..self.slot_count().max(other.slot_count()) {
            let compared = live.map_or(u64::MAX, |live| bits(live.get(slot)));
            if (self.slot(slot) ^ other.slot(slot)) & compared != 0 {
                differences.insert(slot, u8::MAX);
            }
        }
        (self.task == other.task).then_some(differences)
    }
}

/// Where a thread is.
#[derive(Clone, Debug)]
pub(crate) struct Position {
    pub instruction: u64,
    pub stack_pointer: u64,
    pub calls: Calls,
}

/// A 128-bit hash, which is wide enough to stand for the value itself.
pub(crate) struct Fingerprinter(Vec<u8>);

impl Default for Fingerprinter {
    fn default() -> Self {
        Fingerprinter(Vec::with_capacity(512))
    }
}

impl Fingerprinter {
    pub fn of(value: impl Hash) -> u128 {
        let mut print = Self::default();
        value.hash(&mut print);
        print.finish_wide()
    }

    fn finish_wide(&self) -> u128 {
        xxh3_128(&self.0)
    }
}

impl Hasher for Fingerprinter {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        self.finish_wide() as u64
    }
}
