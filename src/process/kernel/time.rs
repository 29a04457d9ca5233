//! Clocks and sleeping. Time orders nothing: a sleep may end before any other thread has moved.
//!
//! Each thread has its own clock. One that has read it, or slept, raises the shared time to its own
//! at its next write that another thread can see, and each clock catches up with the shared time
//! before it is used. So time never goes back along a chain of communication, and yet a loop that
//! only waits and looks at the clock changes nothing that is shared.

use linux_raw_sys::errno::{EFAULT, EINVAL};
use linux_raw_sys::general::TIMER_ABSTIME;

use super::user::{fetch_words, fill_words};
use super::{CallResult, Caller, fail, has};
use crate::process::events::{Facility, Remark, Stoppable};
use crate::process::memory::KernelWord;
use crate::process::pretence::Pretence;
use crate::process::thread::Timeout;

const SECOND: u64 = 1_000_000_000;

/// Later sleeps of a thread that does not look at the clock are not told to the others, so that a
/// loop that polls and sleeps has an end of states.
const MOST_BLIND_SLEEPS: u8 = 10;

/// Reads the clock. Each look moves it on, so that a loop that polls for a deadline ends.
pub(in crate::process) fn tick(caller: &mut dyn Caller) -> Stoppable<u64> {
    caller.pretend(Pretence::OwnClock);
    caller.remark(Remark::ReadClock);
    catch_up(caller)?;
    caller.task().blind_sleeps = 0;
    caller.pass_time(Timeout::After(SECOND / 1000));
    Ok(caller.now())
}

fn is_shared(caller: &dyn Caller) -> bool {
    !caller.is_alone() && caller.expects(Facility::SharedTime)
}

fn catch_up(caller: &mut dyn Caller) -> Stoppable {
    if is_shared(caller) {
        let time = caller.get(KernelWord::Time)?;
        caller.pass_time(Timeout::At(time));
        caller.task().has_untold_time = true;
    }
    Ok(())
}

pub(in crate::process) fn tell_time(caller: &mut dyn Caller) -> Stoppable {
    if caller.task().has_untold_time {
        caller.synchronise()?;
        let time = caller.get(KernelWord::Time)?.max(caller.now());
        caller.set(KernelWord::Time, time)?;
        caller.task().has_untold_time = false;
    }
    Ok(())
}

pub(super) fn clock_gettime(caller: &mut dyn Caller, [_, result, ..]: [u64; 6]) -> CallResult {
    let now = tick(caller)?;
    fill_words(caller, result, &[now / SECOND, now % SECOND])
}

pub(super) fn gettimeofday(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    let now = tick(caller)?;
    fill_words(caller, result, &[now / SECOND, now % SECOND / 1000])
}

pub(super) fn seconds(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallResult {
    let seconds = tick(caller)? / SECOND;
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
    if let Some(timeout) = timeout {
        caller.remark(Remark::PassedTime);
        if caller.task().blind_sleeps == MOST_BLIND_SLEEPS {
            caller.pretend(Pretence::UntoldSleeps);
        } else if is_shared(caller) {
            catch_up(caller)?;
            caller.task().blind_sleeps += 1;
        }
        caller.pass_time(timeout);
    }
    caller.remark(Remark::Paused);
    Ok(0)
}
