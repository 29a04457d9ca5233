//! Linux, and the C library's heap. All that either may touch is in [`Caller`].

mod advice;
mod barrier;
mod descriptors;
mod files;
mod futex;
pub(super) mod heap;
mod limits;
mod mappings;
mod processes;
mod records;
mod scheduling;
pub(super) mod signals;
mod system;
mod table;
mod threads;
mod time;
mod timeline;
mod user;
mod wait;

pub(super) use files::HostFiles;
pub(super) use table::{SystemCall, describe};
pub(super) use time::{tell_time, tick};

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::errno::EFAULT;

use super::events::{EventKind, Facility, ProgramFault, Remark, StepEnd, Stoppable};
use super::memory::{
    AddressSpace, KernelRecord, KernelWord, MemoryView, Persistence, ProcessId, ThreadId,
};
use super::pretence::Pretence;
use super::setup::Setup;
use super::thread::{InstructionPart, Task, Timeout};
use crate::execution::Bytes;
use crate::isa::Cpu;

/// The thread that makes a call, and the process around it.
///
/// A call is atomic. Any method may stop it, but only before it has changed the program's shared
/// memory, and its changes to records and to its own thread are then undone. So a call just passes
/// stops on with `?`.
pub(super) trait Caller: AddressSpace<Refusal = StepEnd> {
    fn setup(&self) -> &Setup;
    fn host(&self) -> &HostFiles;

    /// Reads the program's memory, as the thread sees it.
    fn load(&mut self, address: u64, size: u8) -> Stoppable<u128>;
    /// Writes the program's memory: at once in the kernel, and through the write buffer for a call
    /// that does not enter it.
    fn store(&mut self, bytes: Bytes) -> Stoppable;
    /// Zeroes a word of the heap, unless the thread has a store to it in its buffer.
    fn erase(&mut self, word: u64) -> Stoppable<bool>;
    /// The key of an address, which is the same in every process that shares its page.
    fn locate(&mut self, address: u64) -> Stoppable<u64>;
    /// Reads a file that the program has made, by key.
    fn load_file(&mut self, key: u64, size: u8) -> Stoppable<u128>;
    fn store_file(&mut self, bytes: Bytes) -> Stoppable;

    /// Reads the kernel's shared state.
    fn get(&mut self, word: KernelWord) -> Stoppable<u64> {
        self.get_bytes(word, u8::MAX)
    }
    /// The same for some bytes only, a bit for each, so as not to depend on the others.
    fn get_bytes(&mut self, word: KernelWord, bytes: u8) -> Stoppable<u64>;
    fn set(&mut self, word: KernelWord, value: u64) -> Stoppable {
        self.set_bytes(word, u8::MAX, value)
    }
    fn set_bytes(&mut self, word: KernelWord, bytes: u8, value: u64) -> Stoppable;
    /// For [`records`].
    fn record(&mut self, number: u64) -> Stoppable<Option<Arc<dyn KernelRecord>>>;
    fn set_record(&mut self, number: u64, record: Option<Arc<dyn KernelRecord>>);
    /// Forgets all that this call has done to records.
    fn undo_records(&mut self);
    /// Changes what has persisted since the given first memory, if there can be a crash.
    fn persist(&mut self, change: &dyn Fn(&mut Persistence, &dyn MemoryView)) -> Stoppable;

    /// The kernel's state for this thread alone.
    fn task(&mut self) -> &mut Task;
    /// This counts as reading them all.
    fn registers(&mut self) -> &mut Cpu;
    fn stack_pointer(&mut self) -> u64;
    fn thread_pointer(&mut self) -> &mut u64;
    fn own_stack(&self) -> Range<u64>;
    /// The thread's clock, in nanoseconds.
    fn now(&mut self) -> u64;
    /// The same, for a caller that will call `now` if the value turns out to matter.
    fn peek_at_clock(&self) -> u64;
    fn pass_time(&mut self, until: Timeout);
    /// Puts the clock back to where the first thread's began, so that states do not differ by it.
    fn forget_time(&mut self);
    /// Has the thread do this before its next instruction.
    fn defer(&mut self, part: InstructionPart);
    /// The instruction at `from` is left for a handler, whose return address is kept `at`.
    fn enter_handler(&mut self, from: u64, return_address: u64, at: u64);
    fn leave_handler(&mut self);
    fn start_thread(&mut self, thread: NewThread) -> Stoppable<ThreadId>;
    /// Copies the caller and its process's memory.
    fn start_process(&mut self, thread: NewThread) -> Stoppable<ProcessId>;
    /// Has the new process store this before its first instruction.
    fn store_in_child(&mut self, address: u64, value: u32);

    /// Lets other threads run just before this call and just after it.
    fn synchronise(&mut self) -> Stoppable;
    /// A number below `ways`. A search tries each. `ways` may not depend on an earlier choice.
    fn choose(&mut self, ways: u32) -> Stoppable<u32>;
    /// Whether any thread may use the facility.
    fn expects(&self, facility: Facility) -> bool;
    fn need(&mut self, facility: Facility);
    /// Whether no other thread can exist yet.
    fn is_alone(&self) -> bool;
    /// Whether the call comes from the trusted part of the runtime.
    fn is_trusted(&self) -> bool;
    fn is_in_loader(&self) -> bool;
    /// Whether it, or one of the few calls that led to it, is in a function of this name.
    fn is_within(&self, function: &str) -> bool;
    /// Whether the executable, or a library beside the C library, imports the symbol.
    fn is_imported(&self, symbol: &str) -> bool;
    fn is_rust(&self) -> bool;
    /// Stops the call if the emulator may not hold so many more bytes.
    fn reserve(&mut self, bytes: u64) -> Stoppable;
    fn remark(&mut self, remark: Remark);
    fn pretend(&mut self, pretence: Pretence);
    /// Makes an event, if anyone is listening.
    fn tell(&mut self, what: &mut dyn FnMut() -> Option<EventKind>);
}

/// A thread that has its parent's general registers, and 0 as the call's result.
pub(super) struct NewThread {
    /// It starts at the end.
    pub stack: Range<u64>,
    pub thread_pointer: u64,
    pub exit_futex: u64,
}

/// What a replaced function returns to the program, unless it is stopped.
type CallResult = Stoppable<u64>;

/// Why a system call has no value to return.
#[derive(Clone, Debug)]
enum CallError {
    Errno(u32),
    Stop(StepEnd),
    /// The thread is blocked, and what the call has done so far stands.
    Asleep,
    /// A signal is to be delivered.
    Interrupted(Restart),
}

/// Whether an interrupted call is made again after the signal's handler.
#[derive(Clone, Copy, Debug)]
enum Restart {
    Never,
    /// With `SA_RESTART`.
    IfAsked,
    Always,
}

type CallAnswer<T = u64> = Result<T, CallError>;

impl From<StepEnd> for CallError {
    fn from(end: StepEnd) -> Self {
        match end {
            StepEnd::Fault(ProgramFault::BadAddress { .. } | ProgramFault::StackOverflow) => {
                CallError::Errno(EFAULT)
            }
            end => CallError::Stop(end),
        }
    }
}

impl CallError {
    /// For work that has no call to fail.
    fn into_stop(self) -> StepEnd {
        match self {
            CallError::Stop(end) => end,
            other => StepEnd::Unsupported(format!("a signal that cannot be delivered: {other:?}")),
        }
    }
}

fn fail<T>(errno: u32) -> CallAnswer<T> {
    Err(CallError::Errno(errno))
}

fn ensure(holds: bool, errno: u32) -> CallAnswer<()> {
    if holds { Ok(()) } else { fail(errno) }
}

fn unsupported<T, E: From<StepEnd>>(what: impl Into<String>) -> Result<T, E> {
    Err(StepEnd::Unsupported(what.into()).into())
}

/// Whether any of the flags is set in an argument.
fn has(argument: u64, flags: u32) -> bool {
    argument & u64::from(flags) != 0
}
