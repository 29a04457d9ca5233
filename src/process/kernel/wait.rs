//! The one way to block and to wake. Which sleepers a wake picks, and whether a timeout fires, are
//! choices for the search.

use linux_raw_sys::errno::ETIMEDOUT;

use super::{CallResult, Caller, fail, time, unsupported};
use crate::process::events::{EventKind, Remark, StepEnd, Stoppable};
use crate::process::memory::{KernelWord, ThreadId};
use crate::process::thread::{Blocked, Timeout, WaitQueue};

const SLEEPER_WORDS: u8 = (ThreadId::MAX / 64) + 1;

/// Ends a call that has synchronised. It returns 0 once the thread is woken, or `ETIMEDOUT`.
pub(super) fn block(
    caller: &mut dyn Caller,
    on: WaitQueue,
    timeout: Option<Timeout>,
) -> CallResult {
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany);
    }
    let id = caller.task().id;
    set_asleep(caller, on, id, true)?;
    caller.task().blocked = Some(Blocked { on, timeout });
    if !caller.is_trusted() {
        caller.remark(Remark::Slept);
    }
    caller.tell(&mut || Some(EventKind::Sleep(on)));
    Ok(0)
}

/// Returns how many it woke.
pub(super) fn wake(caller: &mut dyn Caller, queue: WaitQueue, most: usize) -> CallResult {
    caller.synchronise()?;
    let mut sleepers = Vec::new();
    for word in 0..SLEEPER_WORDS {
        let bits = caller.get(sleepers_word(queue, word))?;
        sleepers.extend((0..64).filter(|bit| bits >> bit & 1 == 1).map(|bit| 64 * word + bit));
    }
    let count = most.min(sleepers.len());
    let Ok(ways) = u16::try_from(subsets(sleepers.len(), count)) else {
        return unsupported("a futex wake with over 65,535 choices of threads");
    };
    let woken = subset(&sleepers, count, caller.choose(ways.into()).into());
    woken.iter().try_for_each(|&thread| set_asleep(caller, queue, thread, false))?;
    caller.tell(&mut || Some(EventKind::Wake { queue, woken: woken.clone() }));
    Ok(count as u64)
}

/// A blocked thread goes on only if it was woken, or by choice: a timeout, else for no reason.
/// Returns any new result of its call.
pub(in crate::process) fn resume(
    caller: &mut dyn Caller,
    blocked: Blocked,
) -> Stoppable<Option<u64>> {
    let (Blocked { on, timeout }, id) = (blocked, caller.task().id);
    caller.synchronise()?;
    let (word, byte, bit) = sleeper_bit(on, id);
    let is_woken = caller.get_bytes(word, byte)? & bit == 0;
    let mut times_out = false;
    if !is_woken {
        let is_over_limit = caller.task().early_wakes >= caller.setup().early_wakes;
        let is_spurious = caller.setup().spurious_wakeups && !caller.is_trusted();
        if is_over_limit && (timeout.is_some() || is_spurious) {
            caller.remark(Remark::LimitedWakes);
        }
        let ways = 1 + u32::from(timeout.is_some()) + u32::from(is_spurious && !is_over_limit);
        let choice = caller.choose(ways);
        times_out = choice == 1 && timeout.is_some();
        if choice == 0 {
            return Err(StepEnd::Yielded);
        }
        match is_over_limit {
            true => caller.remark(Remark::LastResort),
            false => caller.task().early_wakes += 1,
        }
        set_asleep(caller, on, id, false)?;
    }
    caller.task().blocked = None;
    if !times_out {
        caller.tell(&mut || Some(EventKind::Woken));
        return Ok(None);
    }
    caller.tell(&mut || Some(EventKind::TimedOut));
    time::sleep(caller, timeout)?;
    fail(ETIMEDOUT).map(Some)
}

fn set_asleep(caller: &mut dyn Caller, on: WaitQueue, thread: ThreadId, asleep: bool) -> Stoppable {
    let (word, byte, bit) = sleeper_bit(on, thread);
    let others = caller.get_bytes(word, byte)? & !bit;
    caller.set_bytes(word, byte, if asleep { others | bit } else { others })
}

fn sleepers_word(WaitQueue::Futex { address, is_private }: WaitQueue, word: u8) -> KernelWord {
    // A futex is aligned, so the lowest bit is free.
    KernelWord::Sleepers(address | u64::from(is_private), word)
}

/// The word, a bit for the byte in it, and the bit itself.
fn sleeper_bit(queue: WaitQueue, thread: ThreadId) -> (KernelWord, u8, u64) {
    (sleepers_word(queue, thread / 64), 1 << (thread % 64 / 8), 1 << (thread % 64))
}

/// In how many ways `count` of `items` can be picked, saturating.
fn subsets(items: usize, count: usize) -> u64 {
    let Some(rest) = items.checked_sub(count) else { return 0 };
    let (items, fewer) = (items as u64, count.min(rest) as u64);
    (0..fewer)
        .try_fold(1u64, |ways, taken| Some(ways.checked_mul(items - taken)? / (taken + 1)))
        .unwrap_or(u64::MAX)
}

/// The subset with the given rank among those of `count` items.
fn subset(items: &[ThreadId], mut count: usize, mut rank: u64) -> Vec<ThreadId> {
    let mut picked = Vec::new();
    for (index, &item) in items.iter().enumerate() {
        let Some(others) = count.checked_sub(1) else { break };
        match subsets(items.len() - index - 1, others) {
            with_item if rank < with_item => {
                picked.push(item);
                count = others;
            }
            with_item => rank -= with_item,
        }
    }
    picked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wake_can_pick_every_set_of_sleepers() {
        let all: Vec<_> = (0..subsets(4, 2)).map(|rank| subset(&[1, 2, 3, 4], 2, rank)).collect();
        assert_eq!(all, [[1, 2], [1, 3], [1, 4], [2, 3], [2, 4], [3, 4]]);
        assert_eq!((subsets(0, 0), subsets(200, 200), subsets(200, 100)), (1, 1, u64::MAX));
    }
}
