//! The one instruction semantics. It knows nothing of buffers, threads or files: every memory
//! access goes through a [`Bus`].

mod alu;
mod bits;
mod bus;
mod common;
mod control;
mod cpu;
mod dispatch;
mod form;
mod integer;
mod level;
mod operands;
mod prepared;
mod saved_state;
mod string;
mod system;
#[cfg(test)]
mod tests;
mod vector;
mod width;
mod x87;

pub(crate) use bus::{Bus, Fence, Flush, Hint};
pub(crate) use cpu::{Cpu, Extended, Flag};
pub(crate) use level::{Level, WideAccess};
pub(crate) use prepared::{Prepared, QuickBus, prepare};
pub(crate) use x87::is_x87;

use form::Encoded;
use iced_x86::Instruction;
use operands::Executing;

/// What a completed instruction asks of its surroundings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    None,
    /// PAUSE: the thread says that it is waiting.
    Pause,
    /// SYSCALL: the caller plays the kernel. `rip` is already past the instruction.
    Syscall,
    /// CPUID: what the thread does next may depend on the [`Level`].
    Identified,
}

/// Why an instruction did not complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trap<S> {
    /// The bus declined an access.
    Bus(S),
    /// The processor would raise an exception.
    Exception(Exception),
    /// We have no semantics for this instruction.
    Unsupported,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Exception {
    #[error("division by zero or overflow")]
    Divide,
    #[error("invalid instruction")]
    InvalidOpcode,
    #[error("breakpoint")]
    Breakpoint,
    #[error("privileged instruction")]
    Privileged,
    #[error("misaligned vector or 16-byte access")]
    Misaligned,
    #[error("reserved bits set in MXCSR or in an XSAVE area")]
    ReservedBits,
}

/// Executes one instruction, and leaves `rip` at the next.
///
/// Instructions are restartable: on a trap `cpu` is unchanged, and every load comes before the
/// first store. A REP instruction moves one element a call, and leaves `rip` alone until the last.
pub(crate) fn execute<B: Bus>(
    cpu: &mut Cpu,
    instruction: &Instruction,
    bus: &mut B,
) -> Result<Effect, Trap<B::Stop>> {
    let next = instruction.next_ip();
    let mut executing = Executing { cpu, instruction, form: Encoded, bus, next };
    let effect = executing.run()?;
    executing.cpu.rip = executing.next;
    Ok(effect)
}
