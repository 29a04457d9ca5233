//! Starting and ending threads.

use linux_raw_sys::errno::EINVAL;
use linux_raw_sys::general::{
    CLONE_CHILD_CLEARTID, CLONE_CHILD_SETTID, CLONE_PARENT_SETTID, CLONE_SETTLS, CLONE_THREAD,
    CLONE_VM,
};

use super::user::{fetch_words, fill, fill_words};
use super::{CallResult, Caller, NewThread, fail, has, unsupported, wait};
use crate::process::events::{EventKind, ProgramFault, StepEnd};
use crate::process::thread::WaitQueue;

/// Also the main thread's number.
pub(super) const PROCESS_ID: u64 = 100;

pub(super) fn own_number(caller: &mut dyn Caller, _: [u64; 6]) -> CallResult {
    Ok(PROCESS_ID + u64::from(caller.task().id))
}

pub(super) fn set_exit_futex(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    caller.task().exit_futex = arguments[0];
    own_number(caller, arguments)
}

pub(super) fn arch_prctl(caller: &mut dyn Caller, [command, value, ..]: [u64; 6]) -> CallResult {
    const SET_FS: u64 = 0x1002;
    const GET_FS: u64 = 0x1003;
    let pointer = *caller.thread_pointer();
    match command {
        SET_FS => *caller.thread_pointer() = value,
        GET_FS => return fill_words(caller, value, &[pointer]),
        _ => return fail(EINVAL),
    }
    Ok(0)
}

pub(super) fn clone3(caller: &mut dyn Caller, [arguments, ..]: [u64; 6]) -> CallResult {
    let [flags, _, child_id, parent_id, _, stack, size, tls] = fetch_words(caller, arguments)?;
    clone(caller, [flags, stack.wrapping_add(size), parent_id, child_id, tls, stack])
}

/// The last argument is where the stack begins, or 0 if the program has not said.
pub(super) fn clone(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [flags, stack_pointer, parent_id, child_id, tls, stack_start] = arguments;
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany);
    }
    if !has(flags, CLONE_VM) || !has(flags, CLONE_THREAD) {
        return unsupported("starting another process");
    }
    caller.synchronise()?;
    let thread_pointer = if has(flags, CLONE_SETTLS) { tls } else { *caller.thread_pointer() };
    let exit_futex = if has(flags, CLONE_CHILD_CLEARTID) { child_id } else { 0 };
    let stack = stack_start..stack_pointer;
    let id = caller.start_thread(NewThread { stack, thread_pointer, exit_futex })?;
    let number = PROCESS_ID + u64::from(id);
    for (flag, address) in [(CLONE_PARENT_SETTID, parent_id), (CLONE_CHILD_SETTID, child_id)] {
        fill(caller, if has(flags, flag) { address } else { 0 }, &(number as u32).to_le_bytes())?;
    }
    caller.tell(&mut || Some(EventKind::Spawn(id)));
    Ok(number)
}

pub(super) fn exit_thread(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    if caller.task().id == 0 && arguments[0] as u8 != 0 {
        return exit_process(caller, arguments);
    }
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany);
    }
    caller.synchronise()?;
    let futex = caller.task().exit_futex;
    if futex != 0 {
        fill(caller, futex, &[0; 4])?;
        wait::wake(caller, WaitQueue::Futex { address: futex, is_private: false }, 1)?;
    }
    super::tell_time(caller)?;
    Err(StepEnd::ThreadExited)
}

pub(super) fn exit_process(_: &mut dyn Caller, [status, ..]: [u64; 6]) -> CallResult {
    match status as u8 {
        0 => Err(StepEnd::ProcessExited),
        status => Err(StepEnd::Fault(ProgramFault::ExitStatus(status))),
    }
}
