//! Limits on resources. Those on the stack and on descriptors are real, and the others are not held to.

use linux_raw_sys::errno::{EINVAL, EPERM};
use linux_raw_sys::general::{RLIM_NLIMITS, RLIMIT_CORE, RLIMIT_NOFILE, RLIMIT_STACK};

use super::user::{fetch_any, offer_words};
use super::{CallAnswer, Caller, ensure, processes, threads, unsupported};
use crate::process::events::Stoppable;
use crate::process::memory::MAIN_STACK;
use crate::process::pretence::Pretence;

/// The soft one and the hard one.
fn first_limits(resource: u32) -> [u64; 2] {
    match resource {
        RLIMIT_STACK => [MAIN_STACK.end - MAIN_STACK.start, u64::MAX],
        RLIMIT_NOFILE => [1024, 4096],
        RLIMIT_CORE => [0, u64::MAX],
        _ => [u64::MAX; 2],
    }
}

fn limits(caller: &mut dyn Caller, resource: u32) -> Stoppable<[u64; 2]> {
    Ok(processes::settings(caller)?
        .limits
        .get(&resource)
        .copied()
        .unwrap_or(first_limits(resource)))
}

/// Whether the amount is below the soft limit.
pub(super) fn allows(caller: &mut dyn Caller, resource: u32, amount: u64) -> Stoppable<bool> {
    Ok(amount < limits(caller, resource)?[0])
}

pub(super) fn prlimit(
    caller: &mut dyn Caller,
    [process, resource, new, old, ..]: [u64; 6],
) -> CallAnswer {
    let (new, resource) = (fetch_any(caller, new)?, resource as u32);
    if process as u32 != 0 && threads::named(caller, process)? != caller.task().process {
        return unsupported("the system call `prlimit64`, on another process");
    }
    ensure(resource < RLIM_NLIMITS, EINVAL)?;
    let before = limits(caller, resource)?;
    if old != 0 && resource != RLIMIT_STACK {
        caller.pretend(Pretence::FixedMachine);
    }
    if let Some(new @ [soft, hard]) = new {
        ensure(soft <= hard, EINVAL)?;
        ensure(hard <= before[1], EPERM)?;
        if !matches!(resource, RLIMIT_NOFILE | RLIMIT_CORE) {
            caller.pretend(Pretence::LaxLimits);
        }
        processes::edit_settings(caller, |it| it.limits.insert(resource, new))?;
    }
    offer_words(caller, old, &before)
}
