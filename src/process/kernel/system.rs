//! What the kernel says of the machine, and of signals, none of which is ever delivered.

use linux_raw_sys::general::{
    RLIMIT_STACK, SIGABRT, SIGBUS, SIGILL, SIGKILL, SIGSEGV, SIGTRAP, SS_DISABLE,
};

use super::user::{MOST_COPIED, fill, fill_part, fill_words};
use super::{CallResult, Caller, unsupported};
use crate::process::events::{ProgramFault, StepEnd};
use crate::process::memory::{MAIN_STACK, WORD};

const PROCESSORS: u32 = 4;

pub(super) fn signal(number: u64) -> CallResult {
    match number as u32 {
        0 => Ok(0),
        SIGABRT => Err(StepEnd::Fault(ProgramFault::Abort)),
        SIGILL | SIGTRAP | SIGKILL => Err(StepEnd::Fault(ProgramFault::Signal(number))),
        _ => unsupported(format!("sending signal {number}")),
    }
}

/// Memory faults are reported as ignored, which keeps Rust from setting up its stack overflow
/// handler, and the lock that it takes, in every thread.
pub(super) fn signal_action(caller: &mut dyn Caller, [signal, _, old, ..]: [u64; 6]) -> CallResult {
    fill_words(caller, old, &[matches!(signal as u32, SIGBUS | SIGSEGV).into(), 0, 0, 0])
}

pub(super) fn signal_mask(caller: &mut dyn Caller, [_, _, old, ..]: [u64; 6]) -> CallResult {
    fill_words(caller, old, &[0])
}

pub(super) fn signal_stack(caller: &mut dyn Caller, [_, old, ..]: [u64; 6]) -> CallResult {
    fill_words(caller, old, &[0, SS_DISABLE.into(), 0])
}

/// The query's answer is that there are no commands, so libraries use fences instead.
pub(super) fn membarrier(_: &mut dyn Caller, [command, ..]: [u64; 6]) -> CallResult {
    if command == 0 { Ok(0) } else { unsupported("the system call `membarrier`") }
}

pub(super) fn limit(caller: &mut dyn Caller, resource: u64, result: u64) -> CallResult {
    let is_stack = resource == u64::from(RLIMIT_STACK);
    let soft = if is_stack { MAIN_STACK.end - MAIN_STACK.start } else { u64::MAX };
    fill_words(caller, result, &[soft, u64::MAX])
}

pub(super) fn name(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    let fields = ["Linux", "tso", "6.1.0", "", "x86_64", ""];
    fill(caller, result, fields.map(|field| format!("{field:\0<65}")).concat().as_bytes())
}

pub(super) fn statistics(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    fill(caller, result, &[0; 112])
}

pub(super) fn usage(caller: &mut dyn Caller, [_, result, ..]: [u64; 6]) -> CallResult {
    fill(caller, result, &[0; 144])
}

pub(super) fn affinity(caller: &mut dyn Caller, [_, _, mask, ..]: [u64; 6]) -> CallResult {
    fill_words(caller, mask, &[(1 << PROCESSORS) - 1]).map(|_| WORD)
}

pub(super) fn priority(caller: &mut dyn Caller, [_, result, ..]: [u64; 6]) -> CallResult {
    fill(caller, result, &[0; 4])
}

pub(super) fn processor(caller: &mut dyn Caller, [result, node, ..]: [u64; 6]) -> CallResult {
    let processor = u32::from(caller.task().id) % PROCESSORS;
    fill(caller, result, &processor.to_le_bytes())?;
    fill(caller, node, &[0; 4])
}

/// The bytes depend only on the thread, and on how often it has asked.
pub(super) fn random_bytes(caller: &mut dyn Caller, address: u64, size: u64) -> CallResult {
    let mut bytes = vec![0; size.min(MOST_COPIED) as usize];
    let task = caller.task();
    task.random_draws = task.random_draws.wrapping_add(1);
    fastrand::Rng::with_seed(u64::from(task.id) << 32 | u64::from(task.random_draws))
        .fill(&mut bytes);
    fill_part(caller, address, size, &bytes)
}
