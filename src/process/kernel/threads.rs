//! Starting and ending threads.

use linux_raw_sys::errno::{E2BIG, EINVAL, ESRCH};
use linux_raw_sys::general::*;

use super::futex::{self, Futex};
use super::user::{fetch_words, fill_int, fill_words};
use super::{CallAnswer, CallError, Caller, NewThread, ensure, fail, has};
use super::{processes, scheduling, signals, time, timeline, unsupported};
use crate::process::events::{EventKind, Facility, StepEnd};
use crate::process::memory::{PAGE, ThreadId};

/// The main thread's number. A process has that of its first thread.
const FIRST_NUMBER: u32 = 100;

pub(super) fn number_of(thread: ThreadId) -> u32 {
    FIRST_NUMBER + u32::from(thread)
}

/// Whether or not it has been started.
pub(super) fn numbered(number: u64) -> CallAnswer<ThreadId> {
    (number as u32).wrapping_sub(FIRST_NUMBER).try_into().or(fail(ESRCH))
}

/// A living thread of the caller's process by its number, or with 0 the caller.
pub(super) fn named(caller: &mut dyn Caller, number: u64) -> CallAnswer<ThreadId> {
    let (own, process) = (caller.task().id, caller.task().process);
    let thread = if number as u32 == 0 { own } else { numbered(number)? };
    if thread != own && thread != process {
        caller.need(Facility::Signals);
        if !processes::living_threads(caller, process)?.contains(&thread) {
            ensure(processes::has_others(caller)?, ESRCH)?;
            return unsupported("a call about a thread that has ended or is in another process");
        }
    }
    Ok(thread)
}

pub(super) fn own_number(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    Ok(number_of(caller.task().id).into())
}

pub(super) fn set_exit_futex(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    caller.task().exit_futex = arguments[0];
    own_number(caller, arguments)
}

pub(super) fn arch_prctl(caller: &mut dyn Caller, [command, value, ..]: [u64; 6]) -> CallAnswer {
    const SET_GS: u32 = 0x1001;
    const GET_FS: u32 = 0x1003;
    const GET_GS: u32 = 0x1004;
    let pointer = *caller.thread_pointer();
    match command as u32 {
        ARCH_SET_FS => *caller.thread_pointer() = value,
        GET_FS => return fill_words(caller, value, &[pointer]),
        SET_GS | GET_GS => return unsupported("the system call `arch_prctl`, on the GS register"),
        _ => return fail(EINVAL),
    }
    Ok(0)
}

pub(super) fn clone3(caller: &mut dyn Caller, [arguments, size, ..]: [u64; 6]) -> CallAnswer {
    ensure(size <= PAGE, E2BIG)?;
    ensure(size >= CLONE_ARGS_SIZE_VER0.into(), EINVAL)?;
    let [flags, _, child_id, parent_id, signal, stack, size, tls] = fetch_words(caller, arguments)?;
    clone(caller, [flags | signal, stack.wrapping_add(size), parent_id, child_id, tls, stack])
}

/// The last argument is where the stack begins, or 0 if the program has not said.
pub(super) fn clone(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    const THREAD: u32 = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
    const OPTIONS: u32 =
        CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
    let [flags, stack_pointer, parent_id, child_id, tls, stack_start] = arguments;
    ensure(!has(flags, CLONE_THREAD) || has(flags, CLONE_SIGHAND), EINVAL)?;
    ensure(!has(flags, CLONE_SIGHAND) || has(flags, CLONE_VM), EINVAL)?;
    let is_process = match flags & !u64::from(OPTIONS | CLONE_SYSVSEM | CLONE_DETACHED) {
        kind if kind == u64::from(THREAD) => false,
        kind if kind == u64::from(SIGCHLD) && stack_pointer == 0 => true,
        _ if has(flags, CLONE_VFORK) => {
            return unsupported("starting another program, with `vfork` or `posix_spawn`");
        }
        _ => {
            return unsupported(
                "the system call `clone`, for what is neither a thread nor a `fork`",
            );
        }
    };
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany.into());
    }
    caller.synchronise()?;
    processes::check_not_ending(caller)?;
    let given = |flag, value| if has(flags, flag) { value } else { 0 };
    let new = NewThread {
        stack: stack_start..stack_pointer,
        thread_pointer: if has(flags, CLONE_SETTLS) { tls } else { *caller.thread_pointer() },
        exit_futex: given(CLONE_CHILD_CLEARTID, child_id),
    };
    let id = if is_process { processes::fork(caller, new)? } else { caller.start_thread(new)? };
    let process = if is_process { id } else { caller.task().process };
    processes::enrol(caller, process, id)?;
    scheduling::bequeath(caller, id)?;
    if has(flags, CLONE_PARENT_SETTID) {
        ignore_bad_address(fill_int(caller, parent_id, number_of(id)))?;
    }
    match given(CLONE_CHILD_SETTID, child_id) {
        0 => {}
        address if is_process => caller.store_in_child(address, number_of(id)),
        address => ignore_bad_address(fill_int(caller, address, number_of(id)))?,
    }
    if is_process {
        caller.tell(&mut || Some(EventKind::Call("fork".into())));
    }
    caller.tell(&mut || Some(EventKind::Spawn(id)));
    Ok(number_of(id).into())
}

fn ignore_bad_address<T>(answer: CallAnswer<T>) -> CallAnswer<()> {
    match answer {
        Ok(_) | Err(CallError::Errno(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

pub(super) fn exit_thread(caller: &mut dyn Caller, [status, ..]: [u64; 6]) -> CallAnswer {
    if caller.task().id == 0 && status as u8 != 0 {
        return processes::exit(caller, [status, 0, 0, 0, 0, 0]);
    }
    end(caller, u32::from(status as u8) << 8)
}

/// The status is as `wait` gives it, and counts only if the process has no other.
pub(super) fn end<T>(caller: &mut dyn Caller, status: u32) -> CallAnswer<T> {
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany.into());
    }
    caller.synchronise()?;
    ignore_bad_address(futex::release_robust_list(caller))?;
    let address = caller.task().exit_futex;
    if address != 0 {
        let futex = fill_int(caller, address, 0).and_then(|_| Futex::at(caller, address, false));
        ignore_bad_address(futex.and_then(|it| it.wake(caller, 1, FUTEX_BITSET_MATCH_ANY)))?;
    }
    time::tell_time(caller)?;
    if timeline::is_ordered(caller) {
        timeline::end_wait(caller)?;
    }
    if signals::are_expected(caller) {
        processes::leave(caller, status)?;
    }
    Err(StepEnd::ThreadExited.into())
}
