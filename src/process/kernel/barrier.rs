//! Asymmetric fences: one thread has the kernel run a fence on each of the others.
//!
//! The call returns once each other thread's write buffer has been seen empty, at a moment of its
//! own. That is all that such a fence adds.

use linux_raw_sys::errno::{EINVAL, EPERM};
use linux_raw_sys::general::membarrier_cmd::*;

use super::mappings::is_in_heap;
use super::user::fetch;
use super::{CallAnswer, CallError, Caller, ensure, fail, processes, records, wait};
use crate::process::events::{EventKind, Facility, StepEnd};
use crate::process::memory::{PAGE, Roll};
use crate::process::pretence::Pretence;
use crate::process::thread::WaitQueue;

const GLOBAL: u32 = MEMBARRIER_CMD_GLOBAL as u32;
const GLOBAL_EXPEDITED: u32 = MEMBARRIER_CMD_GLOBAL_EXPEDITED as u32;
const PRIVATE: u32 = MEMBARRIER_CMD_PRIVATE_EXPEDITED as u32;
const SYNC_CORE: u32 = MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE as u32;

/// The command that registers for another has the next bit.
const REGISTRATIONS: u32 = (GLOBAL_EXPEDITED | PRIVATE | SYNC_CORE) << 1;

pub(super) fn membarrier(caller: &mut dyn Caller, [command, flags, ..]: [u64; 6]) -> CallAnswer {
    if caller.task().blocked.is_some() {
        return await_buffers(caller);
    }
    ensure(flags as u32 == 0, EINVAL)?;
    match command as u32 {
        0 => Ok((GLOBAL | REGISTRATIONS | REGISTRATIONS >> 1).into()),
        GLOBAL | GLOBAL_EXPEDITED => fence_others(caller, true),
        command @ (PRIVATE | SYNC_CORE) => {
            ensure(processes::settings(caller)?.barriers & command != 0, EPERM)?;
            fence_others(caller, false)
        }
        command if command.is_power_of_two() && command & REGISTRATIONS != 0 => {
            Ok(processes::edit_settings(caller, |it| it.barriers |= command >> 1).map(|()| 0)?)
        }
        command if command & (MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ as u32 * 3) != 0 => {
            caller.pretend(Pretence::NoRseq);
            fail(EINVAL)
        }
        _ => fail(EINVAL),
    }
}

/// Whether taking write access from a page is taken to fence the other threads. Linux has to interrupt
/// them only if it had a page there, which we know of one that holds data or may have been locked.
pub(super) fn is_page_flip(caller: &mut dyn Caller, page: u64) -> CallAnswer<bool> {
    if caller.is_alone()
        || caller.is_trusted()
        || caller.is_in_loader()
        || !caller.setup().page_flips
    {
        return Ok(false);
    }
    caller.pretend(Pretence::PageFlip);
    let size = if is_in_heap(page) { 1 } else { PAGE };
    Ok(processes::settings(caller)?.has_locked_pages
        || fetch(caller, page, size)?.iter().any(|&byte| byte != 0))
}

pub(super) fn fence_others(caller: &mut dyn Caller, in_all_processes: bool) -> CallAnswer {
    if caller.is_alone() {
        return Ok(0);
    }
    caller.need(Facility::Barriers);
    caller.synchronise()?;
    let (own, busy) =
        (Roll::owner(caller.task().process), records::marked(caller, Roll::Buffering)?);
    let concerned = busy.into_iter().filter(|it| in_all_processes || it.1 == own);
    caller.task().rare().unfenced = concerned.map(|it| it.0).collect();
    finish(caller, true)
}

/// Goes on with a fence that has begun.
pub(super) fn await_buffers(caller: &mut dyn Caller) -> CallAnswer {
    caller.synchronise()?;
    let (before, mut busy) = (caller.task().rare().unfenced.clone(), Vec::new());
    for &thread in &before {
        busy.extend(records::is_marked(caller, Roll::Buffering, thread)?.then_some(thread));
    }
    if busy == before {
        return Err(StepEnd::Yielded.into());
    }
    caller.task().rare().unfenced = busy;
    finish(caller, false)
}

fn finish(caller: &mut dyn Caller, is_first: bool) -> CallAnswer {
    if caller.task().rare().unfenced.is_empty() {
        caller.tell(&mut || Some(EventKind::Call("fence every other thread".into())));
        return Ok(0);
    }
    if is_first {
        wait::fall_asleep(caller, WaitQueue::Buffers, None)
    } else {
        Err(CallError::Asleep)
    }
}
