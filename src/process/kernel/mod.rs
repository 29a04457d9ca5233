//! Linux, and the C library's heap. All that either may touch is in [`Caller`].

mod files;
mod futex;
pub(super) mod heap;
mod host;
mod mappings;
mod system;
mod table;
mod threads;
mod time;
mod user;
pub(super) mod wait;

pub(super) use host::HostFiles;
pub(super) use table::{SystemCall, describe};
pub(super) use time::{tell_time, tick};

use super::events::{EventKind, Facility, Remark, StepEnd, Stoppable};
use super::memory::{AddressSpace, KernelWord, MemoryView, Persistence, ThreadId};
use super::pretence::Pretence;
use super::setup::Setup;
use super::thread::{InstructionPart, Task, Timeout};
use crate::execution::Bytes;

/// The thread that makes a call, and the process around it.
///
/// A call is atomic. Any method may stop it, but only before it has changed what other threads
/// see, and its changes to its own thread are then undone. So a call just passes stops on with `?`.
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

    /// Reads the kernel's shared state.
    fn get(&mut self, word: KernelWord) -> Stoppable<u64>;
    /// The same for some bytes only, a bit for each, so as not to depend on the others.
    fn get_bytes(&mut self, word: KernelWord, bytes: u8) -> Stoppable<u64>;
    fn set(&mut self, word: KernelWord, value: u64) -> Stoppable {
        self.set_bytes(word, u8::MAX, value)
    }
    fn set_bytes(&mut self, word: KernelWord, bytes: u8, value: u64) -> Stoppable;
    /// Changes what has persisted since the given first memory, if there can be a crash.
    fn persist(&mut self, change: &dyn Fn(&mut Persistence, &dyn MemoryView)) -> Stoppable;

    /// The kernel's state for this thread alone.
    fn task(&mut self) -> &mut Task;
    fn thread_pointer(&mut self) -> &mut u64;
    /// The thread's clock, in nanoseconds.
    fn now(&mut self) -> u64;
    fn pass_time(&mut self, until: Timeout);
    /// Has the thread do this before its next instruction.
    fn defer(&mut self, part: InstructionPart);
    fn start_thread(&mut self, thread: NewThread) -> Stoppable<ThreadId>;

    /// Lets other threads run just before this call and just after it.
    fn synchronise(&mut self) -> Stoppable;
    /// A number below `ways`. A search tries each. Only once in a call, after `synchronise`.
    fn choose(&mut self, ways: u32) -> u32;
    /// Whether any thread may use the facility.
    fn expects(&self, facility: Facility) -> bool;
    /// Whether no other thread can exist yet.
    fn is_alone(&self) -> bool;
    /// Whether the call comes from the trusted part of the runtime.
    fn is_trusted(&self) -> bool;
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
    pub stack: std::ops::Range<u64>,
    pub thread_pointer: u64,
    pub exit_futex: u64,
}

/// What a call returns to the program, unless it is stopped.
type CallResult = Stoppable<u64>;

fn fail(errno: u32) -> CallResult {
    Ok(u64::from(errno).wrapping_neg())
}

fn unsupported<T>(what: impl Into<String>) -> Stoppable<T> {
    Err(StepEnd::Unsupported(what.into()))
}

/// Whether any of the flags is set in an argument.
fn has(argument: u64, flags: u32) -> bool {
    argument & u64::from(flags) != 0
}
