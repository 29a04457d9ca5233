//! Lays out many instances of one test, so that a round can run them back to back.
//!
//! Instance 0 lies at the addresses that the engines use. The others are reached by adding to the
//! displacement of each memory operand, so registers and pointers hold the same values in all.

use std::ops::Range;

use iced_x86::{Instruction, Mnemonic, Register};

use crate::execution::{LINE_BYTES, MemoryType, Proc, mask};
use crate::litmus::Observable;
use crate::program::{DATA_START, Origin, Program, Thread};

pub(super) const PAGE_BYTES: u64 = 4096;
const MOST_DATA_BYTES: u64 = 4 << 20;
const MOST_INSTRUCTIONS: u64 = 1 << 15;

/// The initial content of one cache line of instance 0.
pub(super) struct Line {
    /// The address and value of each word that belongs to a variable.
    pub words: Vec<(u64, u64)>,
}

/// Where a word of the outcome is found: `memory[address + instance * step] >> shift & mask`.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub address: u64,
    pub step: u64,
    pub shift: u32,
    pub mask: u64,
}

/// A thread's own memory: a line for the harness, then each instance's final registers.
pub(super) struct Log {
    start: u64,
    /// Whole registers, each with its offset in an instance's record. `None` is RFLAGS.
    pub saved: Vec<(Option<Register>, u64)>,
    record_bytes: u64,
}

impl Log {
    fn new(program: &Program, proc: Proc, start: u64) -> Self {
        let mut log = Log { start, saved: Vec::new(), record_bytes: 0 };
        for slot in &program.question.slots {
            if let Origin::Register(owner, observed) = slot.origin
                && owner == proc
                && log.offset_of(observed).is_none()
            {
                log.saved.push((whole(observed), log.record_bytes));
                log.record_bytes += whole(observed).map_or(8, |it| it.size() as u64);
            }
        }
        log
    }

    fn offset_of(&self, observed: Observable) -> Option<u64> {
        self.saved.iter().find(|(saved, _)| *saved == whole(observed)).map(|&(_, offset)| offset)
    }

    /// Holds the instance before which the code returns.
    pub fn stop(&self) -> u64 {
        self.start
    }

    /// Holds the caller's RSP.
    pub fn caller_stack(&self) -> u64 {
        self.start + 8
    }

    pub fn record(&self, instance: u64) -> u64 {
        self.start + LINE_BYTES + instance * self.record_bytes
    }
}

fn whole(observed: Observable) -> Option<Register> {
    match observed {
        Observable::Register(register) if register.is_gpr() => Some(register.full_register()),
        Observable::Register(register) => Some(register),
        Observable::Flag(_) => None,
    }
}

pub(super) struct Plan<'a> {
    pub program: &'a Program,
    /// A power of two.
    pub instances: u64,
    /// The distance between instances: an odd number of lines, so that they use every cache set.
    pub span: u64,
    /// Each memory type has a window of this size, holding its variables of all instances.
    pub window: u64,
    pub types: Vec<MemoryType>,
    pub logs: Vec<Log>,
    /// The windows and the logs.
    pub arena: Range<u64>,
}

impl<'a> Plan<'a> {
    pub fn new(program: &'a Program, most_instances: u64) -> Self {
        let variables = program.layout.variables();
        let end = variables.last().map_or(DATA_START, |variable| variable.bytes().end);
        let span = ((end - DATA_START).div_ceil(LINE_BYTES) | 1) * LINE_BYTES;
        let length = program.threads.iter().map(|thread| thread.code.len() as u64).sum::<u64>();
        let room = most_instances.min(MOST_DATA_BYTES / span).min(MOST_INSTRUCTIONS / (length + 1));
        let instances = if is_relocatable(program) { 1 << room.max(1).ilog2() } else { 1 };
        let window = (span * instances).next_multiple_of(PAGE_BYTES);
        let mut types = MemoryType::ALL.to_vec();
        types.retain(|&memory| variables.iter().any(|it| it.used && it.memory == memory));

        let mut next = DATA_START + window * types.len().max(1) as u64;
        let mut logs = Vec::new();
        for proc in 0..program.threads.len() {
            let log = Log::new(program, proc, next);
            next = log.record(instances).next_multiple_of(PAGE_BYTES);
            logs.push(log);
        }
        Plan { program, instances, span, window, types, logs, arena: DATA_START..next }
    }

    /// How far the variable at `address` is moved, to reach the window of its memory type.
    pub fn window_offset(&self, address: u64) -> u64 {
        let memory = self.program.layout.variable_at(address).map(|variable| variable.memory);
        self.window * self.types.iter().position(|&it| Some(it) == memory).unwrap_or(0) as u64
    }

    pub fn lines(&self) -> Vec<Line> {
        let variables = self.program.layout.variables();
        let addresses: Vec<_> = variables.iter().flat_map(|it| it.bytes().step_by(8)).collect();
        let word = |&address: &u64| {
            let value = self.program.memory.read(address, 8).value as u64;
            (address + self.window_offset(address), value)
        };
        let lines = addresses.chunk_by(|a, b| a / LINE_BYTES == b / LINE_BYTES);
        lines.map(|line| Line { words: line.iter().map(word).collect() }).collect()
    }

    /// The probes of each slot of the question, low word first.
    pub fn probes(&self) -> Vec<Vec<Probe>> {
        let words = |address: u64, step, shift: u32, bits: u128| {
            let shift = shift + 8 * (address % 8) as u32;
            let halves = [(0, bits as u64), (8, (bits >> 64) as u64)].into_iter();
            let probe = |(half, mask)| Probe { address: address / 8 * 8 + half, step, shift, mask };
            halves.filter(|&(_, mask)| mask != 0).map(probe).collect()
        };
        let slots = self.program.question.slots.iter();
        let probes = slots.map(|slot| match slot.origin {
            Origin::Constant(_) => Vec::new(),
            Origin::Memory(address) => {
                let bits = mask(slot.declared.size.into());
                words(address + self.window_offset(address), self.span, 0, bits)
            }
            Origin::Register(proc, observed) => {
                let log = &self.logs[proc];
                let (shift, bits) = field(observed);
                let offset = log.offset_of(observed).unwrap_or(0);
                let bits = bits & mask(slot.declared.size.into());
                words(log.record(0) + offset, log.record_bytes, shift, bits)
            }
        });
        probes.collect()
    }

    /// Fills `state` from the words that `probes` gave.
    pub fn decode(&self, probes: &[Vec<Probe>], mut words: &[u64], state: &mut Vec<i128>) {
        state.clear();
        for (slot, probes) in self.program.question.slots.iter().zip(probes) {
            let own = words.split_off(..probes.len()).unwrap_or_default();
            let bits = match slot.origin {
                Origin::Constant(bits) => bits,
                _ => own.iter().rfold(0, |bits, &word| bits << 64 | u128::from(word)),
            };
            state.push(slot.number(bits, &self.program.layout));
        }
    }
}

/// Where a register or flag lies in the whole register: a shift and a mask.
fn field(observed: Observable) -> (u32, u128) {
    match observed {
        Observable::Flag(flag) => ((flag as u32).trailing_zeros(), 1),
        Observable::Register(Register::AH | Register::BH | Register::CH | Register::DH) => {
            (8, 0xff)
        }
        Observable::Register(register) => (0, mask(register.size() as u64)),
    }
}

/// Whether every access has a displacement to add to. The stack and string operands have none.
pub(super) fn is_relocatable(program: &Program) -> bool {
    let implicit = |it: &Instruction| {
        it.is_stack_instruction()
            || it.is_string_instruction()
            || it.mnemonic() == Mnemonic::Maskmovdqu
    };
    let is_free = |thread: &Thread| thread.stack.is_empty() && !thread.code.iter().any(implicit);
    program.threads.iter().all(is_free)
}
