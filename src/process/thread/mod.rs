//! Everything that belongs to one thread alone, its write buffer aside.

mod calls;
mod drift;
pub(super) mod slots;
mod task;
mod unfinished;

pub(crate) use calls::{CallPoint, Calls, FrameExtent, LendingCall, ReturnedFrames};
pub(crate) use drift::Drift;
pub(crate) use slots::{SlotCopy, SlotUsage, Slots};
pub(crate) use task::*;
pub(super) use unfinished::*;

use std::hash::Hash;
use std::ops::Range;

use super::fingerprint::Fingerprinter;
use super::memory::{Block, MAIN_STACK, ProcessId, ThreadId, WORD, bits};
use crate::isa::{Cpu, Flag};

pub(super) const RAX: usize = 0;
pub(super) const RCX: usize = 1;
pub(super) const RDX: usize = 2;
pub(super) const RSP: usize = 4;
pub(super) const RSI: usize = 6;
pub(super) const RDI: usize = 7;

/// The bytes below the stack pointer that a function may use.
pub(super) const RED_ZONE: u64 = 128;

/// The part of a stack that no other thread is known to touch.
#[derive(Clone, Debug, Default)]
pub(super) struct Stack {
    pub addresses: Range<u64>,
    /// From the top down. Those beyond the end are zero.
    pub words: Vec<u64>,
    /// How many words from the top the calls since the last return have reached.
    pub reach: usize,
}

impl Stack {
    pub fn new(addresses: Range<u64>) -> Self {
        Stack { addresses, ..Self::default() }
    }

    #[inline]
    fn index(&self, word: u64) -> usize {
        ((self.addresses.end - word) / WORD - 1) as usize
    }

    #[inline]
    fn get(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    /// `None` if it is not on this stack.
    #[inline]
    pub fn word(&self, word: u64) -> Option<u64> {
        self.addresses.contains(&word).then(|| self.get(self.index(word)))
    }

    /// Does nothing if it is not on this stack.
    pub fn set_word(&mut self, word: u64, value: u64) {
        if self.addresses.contains(&word) {
            let index = self.index(word);
            self.words.resize(self.words.len().max(index + 1), 0);
            self.words[index] = value;
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ThreadState {
    pub(super) cpu: Cpu,
    pub(super) stack: Stack,
    pub(super) calls: Calls,
    /// Nanoseconds. Each thread has its own time, which passes only when it looks or waits.
    pub(super) clock: u64,
    pub(super) task: Task,
}

impl ThreadState {
    /// The start of 2025.
    pub(super) const EPOCH: u64 = 1_735_689_600 * 1_000_000_000;

    pub(super) fn main(entry: u64, stack_pointer: u64) -> Self {
        let mut cpu = Cpu { rip: entry, ..Cpu::default() };
        cpu.gpr[RSP] = stack_pointer;
        let stack = Stack::new(MAIN_STACK.start..stack_pointer);
        ThreadState {
            cpu,
            stack,
            calls: Calls::root(false),
            clock: Self::EPOCH,
            task: Task::default(),
        }
    }

    pub fn id(&self) -> ThreadId {
        self.task.id
    }

    pub fn process(&self) -> ProcessId {
        self.task.process
    }

    pub fn point(&self) -> CallPoint {
        let Task { blocked, unfinished, .. } = &self.task;
        let parts = unfinished.as_ref().map_or(0, |it| it.parts.len() as u64);
        self.calls.point(self.cpu.rip ^ u64::from(blocked.is_some()) << 63 ^ parts << 52)
    }

    pub fn position(&self) -> Position {
        let instruction = self.task.unfinished.as_ref().map_or(self.cpu.rip, |it| it.instruction);
        Position { instruction, stack_pointer: self.cpu.gpr[RSP], calls: self.calls.clone() }
    }

    pub fn waits_on(&self) -> Option<WaitQueue> {
        self.task.blocked.map(|blocked| blocked.on)
    }

    pub fn is_trusted(&self) -> bool {
        self.calls.trusted()
    }

    pub fn is_in_handler(&self) -> bool {
        self.task.rare.as_ref().is_some_and(|rare| !rare.handlers.is_empty())
    }

    /// Whether it has read the clock, or slept, since it last told the other threads its time.
    pub fn has_untold_time(&self) -> bool {
        self.task.has_untold_time
    }

    /// The addresses that it keeps to itself, but for those that a policy says it has lent.
    pub fn own_stack(&self) -> Range<u64> {
        self.stack.addresses.clone()
    }

    pub fn stack_words(&self) -> &[u64] {
        &self.stack.words
    }

    /// Whether the address is on this thread's stack, or among the thread-local values above it.
    pub fn has_on_stack(&self, address: u64) -> bool {
        match Block::around(address) {
            Some(block) => block.addresses().contains(&self.stack.addresses.start),
            None => self.id() == 0 && MAIN_STACK.contains(&address),
        }
    }

    /// `None` if the word is in none, or if the stack pointer does not tell.
    pub fn frame_around(&self, word: u64) -> Option<FrameExtent> {
        let is_plain = !self.task.switches_stacks && !self.is_in_handler();
        let mut start = self.cpu.gpr[RSP].saturating_sub(RED_ZONE);
        let extents = self.calls.frames().map(|frame| {
            let start = std::mem::replace(&mut start, frame.stack_pointer + WORD);
            FrameExtent { call: frame.call_site(), addresses: start..frame.stack_pointer }
        });
        extents
            .take_while(|_| is_plain && self.stack.addresses.contains(&word))
            .find(|it| it.addresses.contains(&word))
    }

    /// Whether a step of this thread with that usage read or wrote the word of its own stack.
    pub fn has_used(&self, word: u64, usage: &SlotUsage) -> bool {
        let slot = slots::STACK + self.stack.index(word);
        usage.used.get(slot) | usage.overwritten.get(slot) != 0
            || usage.copies.iter().any(|it| it.from == slot)
    }

    /// The futex that is woken when the thread exits.
    pub fn exit_futex(&self) -> u64 {
        self.task.exit_futex
    }

    /// Whether `earlier` was in the same call, and no further on in the code.
    pub fn has_jumped_back_from(&self, earlier: &ThreadState) -> bool {
        self.cpu.rip <= earlier.cpu.rip && self.calls.point(0) == earlier.calls.point(0)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.stack.words.capacity() * WORD as usize
    }

    #[inline]
    fn slot(&self, slot: usize) -> u64 {
        use Flag::{Adjust, Carry, Overflow, Parity, Sign, Zero};
        let Cpu { gpr, xmm, extended, .. } = &self.cpu;
        match slot {
            ..slots::VECTORS => gpr[slot],
            slots::VECTORS..slots::FLAGS => {
                let (vector, half) = ((slot - slots::VECTORS) / 2, slot % 2);
                let high = || extended.as_ref().map_or(0, |it| it.ymm_high[vector - xmm.len()]);
                (xmm.get(vector).copied().unwrap_or_else(high) >> (64 * half)) as u64
            }
            // In the decoder's order.
            slots::FLAGS => [Overflow, Sign, Zero, Adjust, Carry, Parity]
                .into_iter()
                .rfold(0, |bytes, it| bytes << 8 | u64::from(self.cpu.flag(it))),
            slots::CLOCK => self.clock,
            _ => self.stack.get(slot - slots::STACK),
        }
    }

    /// A thread with the same number and nothing else, which is all that a drain needs.
    pub fn shell(&self) -> ThreadState {
        let task = Task { id: self.id(), process: self.task.process, ..Task::default() };
        ThreadState {
            cpu: Cpu::default(),
            stack: Stack::default(),
            calls: Calls::root(false),
            clock: 0,
            task,
        }
    }

    /// Equal for threads that differ only outside `live`.
    pub fn fingerprint(&self, live: Option<&Slots>) -> u128 {
        let (Cpu { fs_base, mxcsr, x87_control, .. }, x87) = (&self.cpu, self.cpu.used_x87());
        let mut print = Fingerprinter::default();
        (self.point(), fs_base, mxcsr, x87_control, x87, self.cpu.flag(Flag::Direction))
            .hash(&mut print);
        (&self.task, &self.stack.addresses).hash(&mut print);
        let mut add = |slot: usize, value: u64| {
            if value != 0 {
                (slot as u32, value).hash(&mut print);
            }
        };
        match live {
            Some(live) => {
                live.iter().for_each(|(slot, bytes)| add(slot, self.slot(slot) & bits(bytes)))
            }
            None => {
                (0..slots::STACK + self.stack.words.len()).for_each(|it| add(it, self.slot(it)))
            }
        }
        print.finish_wide()
    }

    /// The bytes in which the two differ within `live`, or `None` if they differ in more than slots.
    pub fn differences(&self, other: &ThreadState, live: Option<&Slots>) -> Option<Slots> {
        (self.task == other.task).then(|| self.slot_differences(other, live))
    }

    /// Whether the two differ, within `live`, only in how long and how often they have slept.
    pub fn is_later_self_of(&self, earlier: &ThreadState, live: Option<&Slots>) -> bool {
        self.point() == earlier.point()
            && Task { blind_sleeps: earlier.task.blind_sleeps, ..self.task.clone() } == earlier.task
            && Slots::clock().covers(&self.slot_differences(earlier, live))
    }

    pub fn slot_differences(&self, other: &ThreadState, live: Option<&Slots>) -> Slots {
        let (own, its) = (&self.cpu, &other.cpu);
        let are_vectors_equal = own.xmm == its.xmm && own.extended == its.extended;
        let words = self.stack.words.len().max(other.stack.words.len());
        let words = if self.stack.words == other.stack.words { 0 } else { words };
        let mut differences = Slots::with_room(slots::STACK + words);
        let mut compare = |slot: usize, changed: u64| {
            if changed != 0 {
                let bytes = changed
                    .to_le_bytes()
                    .into_iter()
                    .rfold(0, |all, it| all << 1 | u8::from(it != 0));
                differences.insert(slot, bytes & live.map_or(u8::MAX, |live| live.get(slot)));
            }
        };
        (0..slots::VECTORS).for_each(|slot| compare(slot, own.gpr[slot] ^ its.gpr[slot]));
        let next = if are_vectors_equal { slots::FLAGS } else { slots::VECTORS };
        (next..slots::STACK + words).for_each(|it| compare(it, self.slot(it) ^ other.slot(it)));
        differences
    }
}

/// Where a thread is.
#[derive(Clone, Debug)]
pub(crate) struct Position {
    pub instruction: u64,
    pub stack_pointer: u64,
    pub calls: Calls,
}
