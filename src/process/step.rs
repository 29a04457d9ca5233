//! One step of one thread.
//!
//! A step runs accesses that are taken not to race, then one that does, then whatever follows
//! that touches no shared memory. It is a function of the thread, its buffer and the shared words
//! that it reads, and changes nothing itself: the search can remember it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::code::{Decoded, Flow, disassemble};
use super::hooks::Hook;
use super::image::Remap;
use super::layout::{Piece, WORD};
use super::outcome::{Action, Buffer, End, Event, Fault, Notes, Outcome, Touch, What};
use super::shared::Seen;
use super::slots::{self, Registers, Usage};
use super::thread::{Position, RAX, RSP, Thread};
use super::{Point, Process};
use crate::isa::{self, Bus, Cpu, Effect, Trap};

/// The most instructions in an ordinary step, and in one that finishes a counted wait.
const FUEL: u64 = 20_000;
pub(crate) const MOST_WAIT_FUEL: u64 = 30_000_000;

/// The registers that hold a function's first arguments: RDI, RSI and RDX.
const ARGUMENTS: [usize; 3] = [7, 6, 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Search,
    /// Like `Search`, with fuel enough for the long delays of a back-off.
    Probe,
    /// Like `Search`, and records events.
    Replay,
    /// Records events, and runs on from a failed assertion or a panic to see what it prints.
    LastWords,
    /// There is one thread, so nothing is shared. Stops before that changes, or at this address.
    Boot(Option<u64>),
}

/// The words that have changed since boot.
pub(crate) type Changed<'a> = &'a dyn Fn(u64) -> Option<u64>;

pub(super) type Stop<T = ()> = Result<T, End>;

pub(super) struct Step<'a> {
    pub process: &'a mut Process,
    pub changed: Changed<'a>,
    pub mode: Mode,
    pub choice: u32,
    /// The points of the wait that this step is to run through.
    pub wait: Option<&'a [Point]>,
    /// Its registers are stale while the step runs.
    pub thread: Thread,
    pub buffer: Buffer,

    /// Of the current instruction.
    pub instruction: u64,
    pub stack_pointer: u64,
    /// The current instruction has made an access that races, or has buffered a store.
    pub is_last: bool,
    /// An earlier one did, so shared memory is out of bounds.
    pub in_tail: bool,
    /// The current instruction has changed shared memory or the buffer.
    pub has_written: bool,
    /// The current instruction's accesses all count as racing.
    pub synchronises: bool,

    pub seen: FxHashMap<u64, Seen>,
    pub inputs: Vec<(Piece, u64)>,
    /// In order, and as a set.
    pub touches: Vec<Touch>,
    pub touched: FxHashSet<Touch>,
    pub usage: Usage,
    /// The address of the last shared store.
    pub last_written: Option<u64>,
    pub child: Option<Thread>,
    pub remap: Option<Remap>,
    pub notes: Notes,
    pub events: Vec<Event>,
}

impl<'a> Step<'a> {
    pub fn new(
        process: &'a mut Process,
        (thread, buffer): (Thread, Buffer),
        changed: Changed<'a>,
        mode: Mode,
    ) -> Self {
        Step {
            instruction: thread.cpu.rip,
            stack_pointer: thread.cpu.gpr[RSP],
            process,
            changed,
            mode,
            choice: 0,
            wait: None,
            thread,
            buffer,
            is_last: false,
            in_tail: false,
            has_written: false,
            synchronises: false,
            seen: FxHashMap::default(),
            inputs: Vec::new(),
            touches: Vec::new(),
            touched: FxHashSet::default(),
            usage: Usage::default(),
            last_written: None,
            child: None,
            remap: None,
            notes: Notes::default(),
            events: Vec::new(),
        }
    }

    pub fn perform(mut self, action: &'a Action) -> (Outcome, Option<Remap>) {
        let end = match action {
            Action::Run(choice) => {
                self.choice = *choice;
                self.run(if self.mode == Mode::Probe { 100 * FUEL } else { FUEL })
            }
            Action::FinishWait { body, fuel } => {
                self.wait = Some(body);
                self.run(MOST_WAIT_FUEL.min(*fuel))
            }
            Action::Drain(index) => self.drain(*index).err().unwrap_or(End::Yielded),
        };
        let outputs = self.outputs();
        let Step { mut thread, buffer, inputs, touches, usage, child, notes, events, .. } = self;
        thread.stack.trim();
        let usage = usage.finish();
        let outcome =
            Outcome { thread, buffer, end, inputs, outputs, touches, usage, child, notes, events };
        (outcome, self.remap)
    }

    fn run(&mut self, fuel: u64) -> End {
        let mut cpu = self.thread.cpu.clone();
        let end = self.run_on(&mut cpu, fuel).err().unwrap_or(End::OutOfFuel);
        self.thread.cpu = cpu;
        end
    }

    fn run_on(&mut self, cpu: &mut Cpu, fuel: u64) -> Stop {
        self.wake_up(cpu)?;
        while self.notes.instructions < fuel {
            let goes_on = self.wait.is_some() && !self.has_written;
            self.in_tail |= self.is_last && !goes_on;
            (self.is_last, self.has_written, self.synchronises) = (false, false, false);
            (self.instruction, self.stack_pointer) = (cpu.rip, cpu.gpr[RSP]);

            let recorded = self.events.len();
            if let Err(end) = self.next_instruction(cpu) {
                if self.thread.task.half_loaded.is_none() {
                    self.events.truncate(recorded);
                }
                cpu.rip = self.instruction;
                return Err(end);
            }
            self.notes.instructions += 1;
            self.thread.task.half_loaded = None;
            if self.thread.task.asleep.is_some() || self.remap.is_some() {
                return Err(End::Yielded);
            }
        }
        Ok(())
    }

    #[inline]
    fn next_instruction(&mut self, cpu: &mut Cpu) -> Stop {
        if self.mode == Mode::Boot(Some(cpu.rip)) {
            return Err(End::Yielded);
        }
        let Process { code, image, setup, .. } = &mut *self.process;
        let Some(decoded) = code.at(cpu.rip, image, setup) else {
            return Err(self.cannot_execute(cpu.rip));
        };
        let Decoded { instruction, reads, writes, flow, hook, has_additions, .. } = *decoded;
        if self.thread.task.owed.is_due() {
            return self.run_owed();
        } else if has_additions {
            self.run_addition_before()?;
        }
        if let Some(hook) = hook
            && self.intercept(hook, cpu)?
        {
            return Ok(());
        }

        self.usage.read_registers(reads);
        match isa::execute(cpu, &instruction, self) {
            Ok(Effect::None) => {}
            Ok(Effect::Pause) => self.notes.paused = true,
            Ok(Effect::Syscall) => self.system_call(cpu)?,
            Err(Trap::Bus(end)) => return Err(end),
            Err(Trap::Exception(exception)) => return Err(End::Fault(Fault::Exception(exception))),
            Err(Trap::Unsupported) => {
                let text = disassemble(&instruction);
                return Err(End::Unsupported(format!("the instruction `{text}`")));
            }
        }
        self.usage.write_registers(writes);
        if has_additions {
            self.owe_additions_after();
        }
        match flow {
            Flow::Other => {}
            Flow::Timestamp => self.read_timestamp(cpu),
            Flow::Return => self.returned(cpu),
            Flow::Call | Flow::CallThroughPointer => self.called(flow, instruction.next_ip(), cpu),
        }
        Ok(())
    }

    fn cannot_execute(&self, address: u64) -> End {
        match super::layout::Block::around(address) {
            Some(block) if block.arena == super::layout::Arena::Mappings => {
                End::Unsupported("code generated at run time".into())
            }
            _ => End::Fault(Fault::BadAddress { address, access: "jump to" }),
        }
    }

    /// Trust passes to the functions that trusted code calls, but not to the program's callbacks:
    /// a thread's function, and the destructors of its thread-local values.
    fn called(&mut self, flow: Flow, return_address: u64, cpu: &Cpu) {
        self.forget_abandoned_calls();
        let calls = &mut self.thread.calls;
        let in_runtime = || self.process.image.object_at(cpu.rip).is_some_and(|it| it.is_runtime());
        let trusted = calls.trusted() && (flow == Flow::Call || calls.is_root() || in_runtime());
        calls.enter(self.instruction, return_address, cpu.gpr[RSP], trusted);
    }

    /// Clears the frame that was left, so that threads do not differ by their litter.
    fn returned(&mut self, cpu: &Cpu) {
        self.forget_abandoned_calls();
        let is_own_return = self.thread.calls.leave(cpu.rip, self.stack_pointer);
        let stack = &mut self.thread.stack;
        if !stack.addresses.contains(&self.stack_pointer) {
            return;
        }
        let kept = stack.index(self.stack_pointer / WORD * WORD);
        for index in (kept..stack.reach).filter(|_| is_own_return) {
            stack.set(index, 0);
            self.usage.overwritten.insert(slots::STACK + index, u8::MAX);
        }
        stack.reach = kept;
    }

    fn forget_abandoned_calls(&mut self) {
        if self.thread.stack.addresses.contains(&self.stack_pointer) {
            self.thread.calls.abandon_below(self.stack_pointer);
        }
    }

    /// Returns whether the hook took the function's place.
    fn intercept(&mut self, hook: Hook, cpu: &mut Cpu) -> Stop<bool> {
        let fault = match hook {
            Hook::Heap(call) => {
                let arguments = ARGUMENTS.map(|index| cpu.gpr[index]);
                for &index in &ARGUMENTS[..call.arity()] {
                    self.usage.read_registers(Registers::general(index));
                }
                self.usage.read_registers(Registers::general(RSP));
                let return_address = self.load(self.stack_pointer, WORD as u8)? as u64;
                cpu.gpr[RAX] = self.heap_call(call, arguments)?;
                self.usage.write_registers(Registers::general(RAX));
                (cpu.rip, cpu.gpr[RSP]) = (return_address, self.stack_pointer.wrapping_add(WORD));
                self.returned(cpu);
                return Ok(true);
            }
            Hook::Trusted => {
                if self.process.setup.trust_runtime {
                    self.thread.calls.trust();
                }
                return Ok(false);
            }
            Hook::Syscall => {
                self.clear_spare_arguments(cpu);
                return Ok(false);
            }
            Hook::Recovered => return Err(End::ProcessExited),
            Hook::AssertionFailed | Hook::Panic if self.mode == Mode::LastWords => {
                return Ok(false);
            }
            Hook::AssertionFailed => Fault::Assertion(self.constant_string(cpu.gpr[ARGUMENTS[0]])),
            Hook::Panic | Hook::Unwind => Fault::Panic,
            Hook::Abort => Fault::Abort,
        };
        Err(End::Fault(fault))
    }

    fn constant_string(&self, address: u64) -> String {
        let byte = |at: u64| (self.process.image.word(at / WORD * WORD) >> (at % WORD * 8)) as u8;
        let bytes = (address..address.saturating_add(1000)).map(byte).take_while(|&it| it != 0);
        String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into_owned()
    }

    pub fn is_booting(&self) -> bool {
        matches!(self.mode, Mode::Boot(_))
    }

    #[inline]
    pub fn record(&mut self, what: impl FnOnce() -> What) {
        if matches!(self.mode, Mode::Replay | Mode::LastWords) {
            self.record_always(what());
        }
    }

    pub fn record_always(&mut self, what: What) {
        let Step { instruction, stack_pointer, .. } = *self;
        let position = Position { instruction, stack_pointer, calls: self.thread.calls.clone() };
        self.events.push(Event { what, position, racy: self.is_last });
    }
}
