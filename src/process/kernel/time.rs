//! Clocks and sleeping. Time orders nothing: a sleep may end before any other thread has moved.

use linux_raw_sys::errno::{EFAULT, EINVAL};
use linux_raw_sys::general::TIMER_ABSTIME;

use super::user::{fetch_words, fill_words};
use super::{CallResult, Caller, fail, has};
use crate::process::events::{Remark, Stoppable};
use crate::process::pretence::Pretence;
use crate::process::thread::Timeout;

const SECOND: u64 = 1_000_000_000;

/// Reads the clock. Each look moves it on, so that a loop that polls for a deadline ends.
pub(in crate::process) fn tick(caller: &mut dyn Caller) -> u64 {
    caller.pretend(Pretence::OwnClock);
    caller.pass_time(Timeout::After(SECOND / 1000));
    caller.now()
}

pub(super) fn clock_gettime(caller: &mut dyn Caller, [_, result, ..]: [u64; 6]) -> CallResult {
    let now = tick(caller);
    fill_words(caller, result, &[now / SECOND, now % SECOND])
}

pub(super) fn gettimeofday(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    let now = tick(caller);
    fill_words(caller, result, &[now / SECOND, now % SECOND / 1000])
}

pub(super) fn seconds(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    let seconds = tick(caller) / SECOND;
    fill_words(caller, result, &[seconds]).map(|_| seconds)
}

pub(super) fn resolution(caller: &mut dyn Caller, [_, result, ..]: [u64; 6]) -> CallResult {
    fill_words(caller, result, &[0, 1])
}

/// A `timespec` that Linux refuses.
pub(super) struct BadTime;

/// Reads a `timespec`, unless the pointer is null.
pub(super) fn timeout(
    caller: &mut dyn Caller,
    address: u64,
    is_absolute: bool,
) -> Stoppable<Result<Option<Timeout>, BadTime>> {
    if address == 0 {
        return Ok(Ok(None));
    }
    let [seconds, nanoseconds] = fetch_words(caller, address)?;
    if (seconds as i64) < 0 || nanoseconds >= SECOND {
        return Ok(Err(BadTime));
    }
    let time = seconds.saturating_mul(SECOND).saturating_add(nanoseconds);
    Ok(Ok(Some(if is_absolute { Timeout::At(time) } else { Timeout::After(time) })))
}

pub(super) fn nanosleep(caller: &mut dyn Caller, flags: u64, time: u64) -> CallResult {
    match timeout(caller, time, has(flags, TIMER_ABSTIME))? {
        Ok(None) => fail(EFAULT),
        Ok(timeout) => sleep(caller, timeout),
        Err(BadTime) => fail(EINVAL),
    }
}

pub(super) fn sleep(caller: &mut dyn Caller, timeout: Option<Timeout>) -> CallResult {
    timeout.into_iter().for_each(|timeout| caller.pass_time(timeout));
    caller.remark(Remark::Paused);
    Ok(0)
}
