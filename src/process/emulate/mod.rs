//! One step of one thread.
//!
//! A step runs accesses that its [`Policy`] takes not to race, then one that does, then whatever
//! follows that touches no shared memory. It is a function of the image, the policy, the thread with
//! its buffer, and what it reads. It changes none of them, so any number can run side by side.

mod access;
mod addresses;
mod caller;
mod code;
mod frames;
mod interrupts;
mod loans;
mod outcome;
mod own;
mod parts;
mod policy;
mod requests;
mod run;
mod saves;
mod shared;
mod spaces;
mod strays;
mod tearing;

pub(crate) use loans::Loans;
pub(crate) use outcome::{Exposure, StepOutcome, TaggedBuffer, Touch, Traffic};
pub(crate) use policy::{Accessor, Policy, words_within};

use smallvec::SmallVec;

use super::events::{EventKind, Remarks, StepEnd, ThreadEvent};
use super::image::ProcessImage;
use super::memory::{MemoryView, Region};
use super::thread::slots::RegisterUsage;
use super::thread::{CallPoint, Calls, Position, SlotUsage, Task, ThreadState};
use crate::budget::Budget;
use crate::execution::Bytes;
use code::{ANY_BLOCK, DecodedCode, SAVES_REGISTERS, UNUSUAL};
use own::OwnMemory;
use shared::Ledger;
use tearing::WholeOperand;

/// All that a step depends on, beside its own thread.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    pub process: &'a ProcessImage,
    pub policy: &'a dyn Policy,
    pub memory: &'a dyn MemoryView,
    pub budget: &'a Budget,
    /// What the caller already holds against the budget.
    pub held_bytes: usize,
}

/// One of the things that a thread can do next.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ThreadAction<'a> {
    Run(Stint<'a>),
    /// Lets the entry with this index leave the write buffer.
    Drain(usize),
}

/// How far a thread is to run.
#[derive(Clone, Copy, Debug, Default, Hash)]
pub(crate) struct Stint<'a> {
    /// Where the kernel has a choice, it takes the one with this number.
    pub choice: u32,
    /// How many instructions it may run.
    pub fuel: u64,
    /// It may run up to this many if it writes so much memory that a short step would be wasteful.
    pub reserve_fuel: u64,
    /// It goes on past racing reads for as long as its accesses are at these points.
    pub wait: Option<&'a [CallPoint]>,
    /// It stops before the function at this address.
    pub until: Option<u64>,
    /// It goes on from a failed assertion or a panic, to print the message.
    pub ignores_failure: bool,
    /// Its outcome says how each comparison came out.
    pub notes_decisions: bool,
    /// Its usage tells the saving of a register from a use.
    pub follows_saves: bool,
    /// It ends after so many PAUSEs, and at once if it has a time to tell.
    pub most_pauses: Option<u32>,
    /// Its fuel runs out once it has made so many reads in a row that it had made before.
    pub most_rereads: Option<u32>,
}

impl Stint<'_> {
    pub fn of(fuel: u64) -> Self {
        Stint { fuel, ..Stint::default() }
    }
}

/// Which events a step reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum EventDetail {
    Nothing,
    /// Allocations, output and new libraries.
    Outline,
    Everything,
}

/// What one worker keeps from step to step of one process, only to be quick.
#[derive(Default)]
pub(crate) struct Emulator {
    code: DecodedCode,
    own: OwnMemory,
    ledger: Ledger,
    steps: u64,
}

impl Emulator {
    pub fn step(
        &mut self,
        around: Surroundings,
        (mut thread, buffer): (Box<ThreadState>, TaggedBuffer),
        action: ThreadAction,
        detail: EventDetail,
    ) -> StepOutcome {
        let (Emulator { code, own, ledger, steps }, ThreadState { cpu, stack, calls, clock, task }) =
            (self, &mut *thread);
        *steps += 1;
        let stint = if let ThreadAction::Run(stint) = action { stint } else { Stint::default() };
        own.begin(stack, around.policy.lent_words(stack.addresses.clone()));
        let mut runner = Runner {
            around,
            number: *steps,
            stint,
            detail,
            is_alone: around.policy.is_alone(),
            loans: around.policy.loans(),
            own,
            ledger,
            calls,
            clock,
            task,
            buffer,
            current: Current::default(),
            in_tail: false,
            wariness: UNUSUAL
                | (ANY_BLOCK * u8::from(stint.notes_decisions))
                | (SAVES_REGISTERS * u8::from(stint.follows_saves)),
            has_called: false,
            is_cut_short: false,
            has_switched: false,
            is_interruptible: false,
            interrupts: 0,
            aliases: Vec::new(),
            last_region: None,
            loaded: Vec::new(),
            loaded_for: 0,
            decisions: Vec::new(),
            instructions: 0,
            registers: RegisterUsage::default(),
            saves: Default::default(),
            remarks: Remarks::default(),
            other_choices: 0,
            exposures: SmallVec::new(),
            child: None,
            events: Vec::new(),
        };
        let (end, usage) = match action {
            ThreadAction::Run(_) => {
                let end = runner.run(cpu, code);
                (end, runner.usage())
            }
            ThreadAction::Drain(index) => {
                (runner.drain(index).err().unwrap_or(StepEnd::Yielded), SlotUsage::default())
            }
        };
        runner.other_choices += runner.interrupts;
        let Runner {
            buffer,
            child,
            instructions,
            exposures,
            other_choices,
            remarks,
            events,
            decisions,
            ..
        } = runner;
        calls.share();
        let traffic = ledger.finish(own, around.memory);
        own.finish(stack);
        StepOutcome {
            thread,
            buffer,
            end,
            traffic,
            usage,
            child,
            instructions,
            exposures,
            other_choices,
            remarks,
            events,
            decisions,
        }
    }

    /// To be called when the image's own mappings have changed.
    pub(super) fn forget_mappings(&mut self) {
        self.code.forget_addresses();
    }

    pub fn bytes(&self) -> usize {
        self.code.bytes()
    }
}

/// A step under way.
struct Runner<'a> {
    around: Surroundings<'a>,
    /// Among those of its emulator.
    number: u64,
    stint: Stint<'a>,
    detail: EventDetail,
    is_alone: bool,
    loans: Option<&'a Loans>,
    own: &'a mut OwnMemory,
    ledger: &'a mut Ledger,
    calls: &'a mut Calls,
    clock: &'a mut u64,
    task: &'a mut Task,
    buffer: TaggedBuffer,
    current: Current,
    /// An earlier instruction was the step's last to be seen, so shared memory is out of bounds.
    in_tail: bool,
    /// The alerts that keep a block off the quick path.
    wariness: u8,
    has_called: bool,
    /// It ends with the current instruction.
    is_cut_short: bool,
    /// It has entered or left a signal's handler, or has forked.
    has_switched: bool,
    /// A signal could arrive now, and so many of the step's choices are of that kind.
    is_interruptible: bool,
    interrupts: u32,
    aliases: Vec<spaces::Alias>,
    /// The private region of the image that it last relied on, with the key of its mappings.
    last_region: Option<(u64, &'a Region)>,
    /// The parts of an operand that have been read for the instruction that follows so many others.
    loaded: Vec<Bytes>,
    loaded_for: u64,

    // What goes into the outcome.
    instructions: u64,
    registers: RegisterUsage,
    saves: saves::Saves,
    remarks: Remarks,
    other_choices: u32,
    exposures: SmallVec<[Exposure; 2]>,
    child: Option<Box<ThreadState>>,
    events: Vec<ThreadEvent>,
    decisions: Vec<(u64, u8)>,
}

/// The instruction under way, if it needs more than the thread's own memory.
#[derive(Clone, Copy, Default)]
struct Current {
    instruction: u64,
    stack_pointer: u64,
    /// It has made an access that races, or has buffered a store.
    is_exposed: bool,
    is_buffered: bool,
    is_split: bool,
    /// It has read only the part of its operand with this index.
    part: Option<u16>,
    operand: WholeOperand,
    has_loaded: bool,
    has_stored: bool,
    /// It has changed shared memory or the buffer.
    has_written: bool,
    shares_time: bool,
    /// Its accesses all count as racing.
    synchronises: bool,
    /// The address of its last shared store.
    last_written: Option<u64>,
    manner: Manner,
    /// It is on a persistent file that recovery could not open.
    is_sealed: bool,
}

/// How the kernel's accesses bear on other threads.
#[derive(Clone, Copy, Default, PartialEq)]
enum Manner {
    #[default]
    Usual,
    /// They conflict with other threads' accesses, but give those no turn.
    Glance,
    /// They copy a process, and need no order with what the trusted runtime does meanwhile.
    Snapshot,
}

impl Runner<'_> {
    fn accessor(&self) -> Accessor {
        let (thread, trusted) = (self.task.id, self.calls.trusted());
        Accessor { thread, instruction: self.current.instruction, trusted }
    }

    #[inline]
    fn record(&mut self, what: impl FnOnce() -> EventKind) {
        if self.detail == EventDetail::Everything {
            self.report(what());
        }
    }

    fn report(&mut self, mut what: EventKind) {
        self.unkey(&mut what);
        self.calls.share();
        let Current { instruction, stack_pointer, is_exposed: racy, .. } = self.current;
        let position = Position { instruction, stack_pointer, calls: self.calls.clone() };
        self.ledger.event_bytes += size_of::<ThreadEvent>() + what.bytes();
        self.events.push(ThreadEvent { what, position, racy });
    }
}
