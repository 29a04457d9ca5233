//! Futexes that hold their owner's number: priority-inheriting locks, and robust lists.

use linux_raw_sys::errno::{EAGAIN, EDEADLK, EINVAL, EPERM};
use linux_raw_sys::general::{FUTEX_OWNER_DIED, FUTEX_TID_MASK, FUTEX_WAITERS, ROBUST_LIST_LIMIT};

use super::{ANY, Futex};
use crate::process::events::EventKind;
use crate::process::kernel::threads::{self, number_of};
use crate::process::kernel::user::{fetch_int, fetch_words, fill_int, fill_words};
use crate::process::kernel::{CallAnswer, Caller, ensure, fail, unsupported};
use crate::process::thread::Timeout;

const HEAD_BYTES: u64 = 24;

/// Without a wait, it only tries.
pub(super) fn lock(
    caller: &mut dyn Caller,
    futex: Futex,
    wait: Option<Option<Timeout>>,
) -> CallAnswer {
    let (word, own) = (fetch_int(caller, futex.address)?, number_of(caller.task().id));
    ensure(word & FUTEX_TID_MASK != own, EDEADLK)?;
    if word & FUTEX_TID_MASK == 0 {
        return fill_int(caller, futex.address, word & FUTEX_OWNER_DIED | own);
    }
    fill_int(caller, futex.address, word | FUTEX_WAITERS)?;
    wait.map_or(fail(EAGAIN), |timeout| futex.sleep(caller, timeout, true))
}

pub(super) fn unlock(caller: &mut dyn Caller, futex: Futex) -> CallAnswer {
    let word = fetch_int(caller, futex.address)?;
    ensure(word & FUTEX_TID_MASK == number_of(caller.task().id), EPERM)?;
    hand_over(caller, futex, 0)
}

/// Gives the lock to any one sleeper. The word keeps `flags`.
fn hand_over(caller: &mut dyn Caller, futex: Futex, flags: u32) -> CallAnswer {
    let woken = futex.key.take(caller, 1, ANY)?;
    let owner = woken.first().map_or(0, |&heir| number_of(heir) | FUTEX_WAITERS);
    caller.tell(&mut || Some(EventKind::Wake { queue: futex.queue(true), woken: woken.clone() }));
    fill_int(caller, futex.address, owner | flags)
}

pub(in crate::process::kernel) fn set_robust_list(
    caller: &mut dyn Caller,
    [head, size, ..]: [u64; 6],
) -> CallAnswer {
    ensure(size == HEAD_BYTES, EINVAL)?;
    caller.task().robust_list = head;
    Ok(0)
}

pub(in crate::process::kernel) fn robust_list(
    caller: &mut dyn Caller,
    [thread, head, size, ..]: [u64; 6],
) -> CallAnswer {
    if threads::named(caller, thread)? != caller.task().id {
        return unsupported("the system call `get_robust_list`, about another thread");
    }
    let list = caller.task().robust_list;
    fill_words(caller, size, &[HEAD_BYTES])?;
    fill_words(caller, head, &[list])
}

/// Marks each lock that the thread holds as it ends, and wakes a sleeper on it.
pub(in crate::process::kernel) fn release_robust_list(caller: &mut dyn Caller) -> CallAnswer<()> {
    let head = caller.task().robust_list;
    if head == 0 {
        return Ok(());
    }
    // The lowest bit of a link says that its lock inherits priority.
    let [mut link, offset, pending] = fetch_words(caller, head)?;
    for _ in 0..ROBUST_LIST_LIMIT {
        if link & !1 == head {
            break;
        }
        let [next] = fetch_words(caller, link & !1)?;
        if link & !1 != pending & !1 {
            abandon(caller, link, offset, false)?;
        }
        link = next;
    }
    if pending & !1 != 0 {
        abandon(caller, pending, offset, true)?;
    }
    Ok(())
}

fn abandon(caller: &mut dyn Caller, link: u64, offset: u64, is_pending: bool) -> CallAnswer {
    let futex = Futex::at(caller, (link & !1).wrapping_add(offset), false)?;
    let (word, inherits) = (fetch_int(caller, futex.address)?, link & 1 == 1);
    let owner = word & FUTEX_TID_MASK;
    if is_pending && !inherits && owner == 0 {
        return futex.wake(caller, 1, ANY);
    } else if owner != threads::number_of(caller.task().id) {
        return Ok(0);
    } else if inherits {
        return hand_over(caller, futex, FUTEX_OWNER_DIED);
    }
    fill_int(caller, futex.address, word & FUTEX_WAITERS | FUTEX_OWNER_DIED)?;
    if word & FUTEX_WAITERS == 0 { Ok(0) } else { futex.wake(caller, 1, ANY) }
}
