//! Runs one thread by itself, stopping before each action on shared memory.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::{Program, Thread, code_address, code_index};
use crate::execution::{Bytes, Kind, LINE_BYTES, Op, Proc, mask};
use crate::isa::{self, Bus, Cpu, Exception, Fence, Flush, Hint, Level, Trap, WideAccess};
use crate::machine::Memory;

/// Why a thread cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("accesses address {0:#x}, which is in no variable and not on its own stack")]
    BadAddress(u64),
    #[error("moves its stack into shared memory")]
    SharedStack,
    #[error("jumps out of its code")]
    BadJump,
    #[error("raises an exception: {0}")]
    Exception(Exception),
    #[error("runs an unsupported instruction")]
    Unsupported,
}

/// An action that took place, with its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Performed {
    pub op: Op,
    pub read: u128,
    pub written: u128,
}

/// Everything that belongs to one thread.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Local {
    pub cpu: Cpu,
    stack: Memory,
    /// What each action of the current instruction has read so far; 0 for those that do not read.
    answers: SmallVec<[u128; 1]>,
}

#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub op: Op,
    /// A store's.
    pub value: u128,
    /// Whether it and the action before are parts of one load or store.
    pub is_later_part: bool,
}

impl Wanted {
    pub fn may_depend_on_vendor(self) -> bool {
        self.is_later_part || self.op.may_depend_on_vendor()
    }
}

pub(crate) enum Progress {
    /// An instruction is complete, having performed these actions.
    Completed(SmallVec<[Performed; 2]>),
    /// The next action. [`Local::answer`] lets it happen.
    Wants(Wanted),
    Finished,
    Fault(Fault),
}

impl Local {
    pub fn new(thread: &Thread) -> Self {
        let mut stack = Memory::default();
        if !thread.stack.is_empty() {
            let end = code_address(thread.code.len());
            stack.write(Bytes { address: thread.stack_top(), size: 8, value: end.into() });
        }
        Local { cpu: thread.initial.clone(), stack, answers: SmallVec::new() }
    }

    /// The index of the current instruction.
    pub fn instruction(&self) -> usize {
        code_index(self.cpu.rip)
    }

    /// The vector registers are most of it, and mostly zero.
    #[inline]
    pub fn quick_hash(&self) -> u64 {
        let Cpu { gpr, xmm, rip, flags, extended, .. } = &self.cpu;
        let vectors = (xmm.iter().fold(0, |all, it| all | it) != 0).then_some(xmm);
        FxBuildHasher.hash_one((gpr, vectors, rip, flags, extended, &self.stack, &self.answers))
    }

    pub fn answer(&mut self, read: u128) {
        self.answers.push(read);
    }

    /// Runs the current instruction from its start, on the answers that it has had.
    pub fn step(&mut self, program: &Program, proc: Proc) -> Progress {
        let (thread, at) = (&program.threads[proc], self.instruction());
        let Some(instruction) = thread.code.get(at) else { return Progress::Finished };
        let mut bus = Script {
            program,
            thread,
            instruction: at,
            answers: &self.answers,
            stack: &self.stack,
            performed: SmallVec::new(),
            pushed: SmallVec::new(),
        };
        match isa::execute(&mut self.cpu, instruction, &mut bus) {
            Ok(isa::Effect::Syscall) => self.fail(at, Fault::Unsupported),
            Ok(_) if !may_follow(thread, at, self.instruction()) => self.fail(at, Fault::BadJump),
            Ok(_) => {
                let Script { performed, pushed, .. } = bus;
                pushed.into_iter().for_each(|bytes| self.stack.write(bytes));
                self.answers.clear();
                Progress::Completed(performed)
            }
            Err(Trap::Bus(Stop::Wants(wanted))) => Progress::Wants(wanted),
            Err(Trap::Bus(Stop::Fault(fault))) => Progress::Fault(fault),
            Err(Trap::Exception(exception)) => Progress::Fault(Fault::Exception(exception)),
            Err(Trap::Unsupported) => Progress::Fault(Fault::Unsupported),
        }
    }

    fn fail(&mut self, at: usize, fault: Fault) -> Progress {
        self.cpu.rip = code_address(at);
        Progress::Fault(fault)
    }
}

/// Only a return to a forged address can fail this.
fn may_follow(thread: &Thread, from: usize, to: usize) -> bool {
    (thread.lowest_reachable[from]..=thread.code.len()).contains(&to)
}

enum Stop {
    Wants(Wanted),
    Fault(Fault),
}

/// A bus that replays the answers so far, and stops at the first action that has none.
struct Script<'a> {
    program: &'a Program,
    thread: &'a Thread,
    instruction: usize,
    answers: &'a [u128],
    stack: &'a Memory,
    performed: SmallVec<[Performed; 2]>,
    /// Writes to the stack, which wait until the instruction completes.
    pushed: SmallVec<[Bytes; 1]>,
}

impl Script<'_> {
    fn on_stack(&self, address: u64, size: u8) -> bool {
        self.thread.stack.contains(&address) && address + u64::from(size) <= self.thread.stack.end
    }

    fn shared(&self, kind: Kind, address: u64, size: u8) -> Result<Op, Stop> {
        let op = Op::new(kind, address, size);
        let variable = self.program.layout.variable_at(address);
        let variable = variable.filter(|variable| op.bytes().end <= variable.bytes().end);
        let memory = variable.ok_or(Stop::Fault(Fault::BadAddress(address)))?.memory;
        // The engines rely on the static account of accesses, which leaves the stack's out.
        let foreseen = self.thread.stack.is_empty()
            || size == 0
            || self.thread.accesses_of(self.instruction).any(|access| {
                access.writes >= op.writes()
                    && access.bytes.as_ref().is_none_or(|bytes| bytes.contains(&address))
            }) && self.program.locations.tile(op);
        if foreseen { Ok(Op { memory, ..op }) } else { Err(Stop::Fault(Fault::SharedStack)) }
    }

    fn perform(&mut self, op: Op, written: u128) -> Result<u128, Stop> {
        let Some(&read) = self.answers.get(self.performed.len()) else {
            let is_later_part = self.performed.last().is_some_and(|last| last.op.kind == op.kind);
            return Err(Stop::Wants(Wanted { op, value: written, is_later_part }));
        };
        self.performed.push(Performed { op, read, written });
        Ok(read)
    }

    /// An unlocked access is an action for each of its atomic parts, on a processor with AVX.
    fn access(&mut self, kind: Kind, whole: Bytes) -> Result<u128, Stop> {
        let op = self.shared(kind, whole.address, whole.size)?;
        let wide = match op.size {
            16 => WideAccess::of(&self.thread.code[self.instruction], Level::V3),
            _ => WideAccess::Unpromised,
        };
        self.program.atomicity().parts(op, wide).try_fold(0, |value, part| {
            let written = whole.within(part.bytes()).map_or(0, |bytes| bytes.value);
            let read = self.perform(part, written)?;
            Ok(value | read << (8 * (part.address - whole.address)))
        })
    }
}

impl Bus for Script<'_> {
    type Stop = Stop;

    fn load(&mut self, address: u64, size: u8) -> Result<u128, Stop> {
        if self.on_stack(address, size) {
            return Ok(self.stack.read(address, size).value);
        }
        self.access(Kind::Read, Bytes { address, size, value: 0 })
    }

    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Result<(), Stop> {
        let wide_stores = &self.thread.wide_stores;
        let wide = wide_stores.binary_search_by_key(&self.instruction, |&(at, _)| at);
        let bytes =
            Bytes { address, size, value: wide.map_or(value, |at| wide_stores[at].1.into()) };
        if self.on_stack(address, size) {
            self.pushed.push(bytes);
            return Ok(());
        }
        self.access(Kind::Write(hint), bytes).map(drop)
    }

    fn update(
        &mut self,
        address: u64,
        size: u8,
        change: impl FnOnce(u128) -> u128,
    ) -> Result<u128, Stop> {
        // No other thread sees the stack, so all that remains of LOCK is its fence.
        if self.on_stack(address, size) {
            self.fence(Fence::Memory)?;
            let old = self.stack.read(address, size);
            self.pushed.push(Bytes { value: change(old.value), ..old });
            return Ok(old.value);
        }
        let old = self.perform(self.shared(Kind::Update, address, size)?, 0)?;
        if let Some(update) = self.performed.last_mut() {
            update.written = change(old) & mask(size.into());
        }
        Ok(old)
    }

    fn fence(&mut self, fence: Fence) -> Result<(), Stop> {
        self.perform(Op::fence(fence), 0).map(drop)
    }

    fn flush(&mut self, address: u64, flush: Flush) -> Result<(), Stop> {
        // A flush of the stack, or of a line's padding, still orders.
        let line = address / LINE_BYTES * LINE_BYTES;
        let op = match self.on_stack(address, 1) {
            true => Op::new(Kind::Flush(flush), address, 0),
            false => Op { address, ..self.shared(Kind::Flush(flush), line, 0)? },
        };
        self.perform(op, 0).map(drop)
    }
}

/// One instruction as it ran.
#[derive(Clone, Debug)]
pub(crate) struct Ran {
    pub instruction: usize,
    pub before: Cpu,
    pub after: Cpu,
    /// Its actions on shared memory. Accesses to the private stack are not among them.
    pub actions: SmallVec<[Performed; 2]>,
}

impl Program {
    /// Runs one thread on the values that it read, until it ends or those run out. A thread that
    /// loops without reading goes on for ever.
    pub fn replay(
        &self,
        proc: Proc,
        mut reads: impl Iterator<Item = u128>,
    ) -> impl Iterator<Item = Ran> {
        let mut local = Local::new(&self.threads[proc]);
        std::iter::from_fn(move || {
            let (instruction, before) = (local.instruction(), local.cpu.clone());
            loop {
                match local.step(self, proc) {
                    Progress::Wants(Wanted { op, .. }) => {
                        local.answer(if op.reads() { reads.next()? } else { 0 })
                    }
                    Progress::Completed(actions) => {
                        return Some(Ran {
                            instruction,
                            before,
                            after: local.cpu.clone(),
                            actions,
                        });
                    }
                    Progress::Finished | Progress::Fault(_) => return None,
                }
            }
        })
    }
}
