//! The calls on mapped memory that leave its addresses and permissions alone.

use std::ops::Range;

use linux_raw_sys::errno::{EINVAL, ENOMEM};
use linux_raw_sys::general::*;

use super::mappings::{is_in_heap, mapped, pages};
use super::user::fill;
use super::{CallAnswer, Caller, ensure, fail, has, processes, unsupported};
use crate::process::memory::{PAGE, Region};
use crate::process::pretence::Pretence;

/// Fails unless all of the pages are mapped. The heap has no regions.
fn regions(caller: &mut dyn Caller, addresses: &Range<u64>) -> CallAnswer<Vec<Region>> {
    if is_in_heap(addresses.start) {
        return Ok(Vec::new());
    }
    let (regions, is_whole) = mapped(caller, addresses)?;
    ensure(is_whole, ENOMEM).map(|()| regions)
}

pub(super) fn advise(caller: &mut dyn Caller, [address, size, advice, ..]: [u64; 6]) -> CallAnswer {
    let Ok(addresses) = pages(address, size) else { return fail(EINVAL) };
    match advice as u32 {
        MADV_DONTNEED | MADV_DONTNEED_LOCKED => discard(caller, addresses),
        MADV_FREE => {
            ensure(regions(caller, &addresses)?.iter().all(Region::is_anonymous), EINVAL)?;
            caller.pretend(Pretence::LazyFree);
            Ok(0)
        }
        MADV_NORMAL..=MADV_WILLNEED
        | MADV_DOFORK
        | MADV_KEEPONFORK
        | MADV_MERGEABLE..=MADV_DODUMP
        | MADV_COLD..=MADV_POPULATE_WRITE
        | MADV_COLLAPSE => regions(caller, &addresses).map(|_| 0),
        advice @ (MADV_DONTFORK | MADV_WIPEONFORK) => {
            let is_anonymous = regions(caller, &addresses)?.iter().all(Region::is_anonymous);
            ensure(is_anonymous || advice == MADV_DONTFORK, EINVAL)?;
            Ok(processes::edit_settings(caller, |it| it.withholds_pages = true).map(|()| 0)?)
        }
        MADV_REMOVE | MADV_HWPOISON..=MADV_GUARD_REMOVE => {
            unsupported("the system call `madvise`, to punch a hole, poison or guard pages")
        }
        _ => fail(EINVAL),
    }
}

fn discard(caller: &mut dyn Caller, addresses: Range<u64>) -> CallAnswer {
    // What lies below the stack pointer, as at the end of a thread, reads as zero already.
    let stack = caller.own_stack();
    if addresses.end <= caller.stack_pointer() && addresses.end > stack.start && !stack.is_empty() {
        return Ok(0);
    } else if is_in_heap(addresses.start) || stack.contains(&addresses.start) {
        let mut pages = addresses.step_by(PAGE as usize);
        return pages.try_fold(0, |_, page| fill(caller, page, &[0; PAGE as usize]));
    }
    for region in
        regions(caller, &addresses)?.iter().filter(|it| it.shared.is_none() && !it.is_blank())
    {
        caller.reset(region)?;
    }
    Ok(0)
}

pub(super) fn synchronise(
    caller: &mut dyn Caller,
    [start, size, flags, ..]: [u64; 6],
) -> CallAnswer {
    let is_known = !has(flags, !(MS_ASYNC | MS_SYNC | MS_INVALIDATE));
    ensure(is_known && !(has(flags, MS_ASYNC) && has(flags, MS_SYNC)), EINVAL)?;
    for region in regions(caller, &pages(start, size)?)?.iter().filter(|_| has(flags, MS_SYNC)) {
        let Range { start, end } = region.addresses;
        let first = region.shared_address(start).unwrap_or(start);
        let addresses = first..first + (end - start);
        caller.persist(&|persistence, first| persistence.synchronise(addresses.clone(), first))?;
    }
    Ok(0)
}

/// Every mapped page is resident. Unwinders ask only to learn whether an address is mapped.
pub(super) fn residence(
    caller: &mut dyn Caller,
    [start, size, result, ..]: [u64; 6],
) -> CallAnswer {
    let addresses = pages(start, size)?;
    regions(caller, &addresses)?;
    let count = (addresses.end - addresses.start) / PAGE;
    (0..count).try_fold(0, |_, page| fill(caller, result.wrapping_add(page), &[1]))
}

/// Checks the arguments of `mlock` or `munlock`.
pub(super) fn lock(caller: &mut dyn Caller, [start, size, ..]: [u64; 6]) -> CallAnswer {
    regions(caller, &pages(start / PAGE * PAGE, size.saturating_add(start % PAGE))?).map(|_| 0)
}

pub(super) fn make_resident(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    lock(caller, arguments)?;
    Ok(processes::edit_settings(caller, |it| it.has_locked_pages = true).map(|()| 0)?)
}

pub(super) fn lock_all(_: &mut dyn Caller, [flags, ..]: [u64; 6]) -> CallAnswer {
    let is_known = !has(flags, !(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT));
    ensure(is_known && has(flags, MCL_CURRENT | MCL_FUTURE), EINVAL).map(|()| 0)
}
