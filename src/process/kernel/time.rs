//! Clocks and sleeping. Unless there is a [`timeline`], time orders nothing: a sleep may end before
//! any other thread has moved.
//!
//! Each thread has its own clock. One that has read it, or slept, raises the shared time to its own
//! at its next write that another thread can see, and each clock catches up with the shared time
//! before it is used. So time never goes back along a chain of communication, and yet a loop that
//! only waits and looks at the clock changes nothing that is shared.

use linux_raw_sys::errno::{EFAULT, EINVAL, EOPNOTSUPP};
use linux_raw_sys::general::*;

use super::user::{fetch_any, fill_words, offer_words};
use super::{
    CallAnswer, CallError, Caller, ensure, fail, has, signals, timeline, unsupported, wait,
};
use crate::process::events::{Facility, Remark, Stoppable};
use crate::process::memory::KernelWord;
use crate::process::pretence::Pretence;
use crate::process::thread::Timeout;

pub(super) const SECOND: u64 = 1_000_000_000;

/// Later sleeps of a thread that does not look at the clock are not told to the others, so that a
/// loop that polls and sleeps has an end of states.
const MOST_BLIND_SLEEPS: u8 = 10;

/// Reads the clock. Each look moves it on, so that a loop that polls for a deadline ends.
pub(in crate::process) fn tick(caller: &mut dyn Caller) -> Stoppable<u64> {
    caller.remark(Remark::ReadClock);
    catch_up(caller)?;
    if timeline::is_ordered(caller) {
        timeline::tick(caller)?;
    } else {
        caller.pretend(Pretence::OwnClock);
        caller.task().blind_sleeps = 0;
        caller.pass_time(Timeout::After(SECOND / 1000));
    }
    Ok(caller.now())
}

/// The time up to which timers have expired, for a thread that asks about one.
pub(super) fn look(caller: &mut dyn Caller) -> Stoppable<u64> {
    if timeline::is_ordered(caller) && !caller.is_alone() {
        timeline::present(caller)
    } else {
        tick(caller)
    }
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
        // Only timers and blind sleeps use a clock that has not caught up.
        let is_blind = caller.task().blind_sleeps == MOST_BLIND_SLEEPS;
        if !(is_blind || signals::are_expected(caller) || timeline::is_ordered(caller)) {
            caller.forget_time();
        }
    }
    Ok(())
}

/// Lets the time of a sleep or a wait go by.
pub(super) fn pass(caller: &mut dyn Caller, timeout: Option<Timeout>) -> Stoppable {
    let Some(timeout) = timeout else { return Ok(()) };
    caller.remark(Remark::Paused);
    caller.remark(Remark::PassedTime);
    if caller.task().blind_sleeps == MOST_BLIND_SLEEPS {
        caller.pretend(Pretence::UntoldSleeps);
    } else if is_shared(caller) {
        catch_up(caller)?;
        caller.task().blind_sleeps += 1;
    }
    caller.pass_time(timeout);
    Ok(())
}

/// All clocks tell the same time. A negative number names the processor time of some thread.
fn check_clock(clock: u64) -> CallAnswer<()> {
    ensure(clock as i32 <= CLOCK_TAI as i32 && clock as u32 != CLOCK_SGI_CYCLE, EINVAL)
}

/// Only a clock that goes on while the program sleeps can be waited for.
pub(super) fn check_timer_clock(clock: u64, call: &str) -> CallAnswer<()> {
    check_clock(clock)?;
    match clock as u32 {
        CLOCK_REALTIME | CLOCK_MONOTONIC | CLOCK_BOOTTIME | CLOCK_TAI => Ok(()),
        CLOCK_MONOTONIC_RAW | CLOCK_REALTIME_COARSE | CLOCK_MONOTONIC_COARSE => fail(EOPNOTSUPP),
        _ => unsupported(format!("the system call `{call}`, on processor time or an alarm clock")),
    }
}

/// As a `timespec` if the unit is 1, and as a `timeval` if it is 1000.
pub(super) fn split(time: u64, unit: u64) -> [u64; 2] {
    [time / SECOND, time % SECOND / unit]
}

pub(super) fn join([seconds, fraction]: [u64; 2], unit: u64) -> CallAnswer {
    ensure(seconds as i64 >= 0 && fraction < SECOND / unit, EINVAL)?;
    Ok(seconds.saturating_mul(SECOND).saturating_add(fraction * unit))
}

pub(super) fn clock_gettime(caller: &mut dyn Caller, [clock, result, ..]: [u64; 6]) -> CallAnswer {
    check_clock(clock)?;
    let now = tick(caller)?;
    fill_words(caller, result, &split(now, 1))
}

pub(super) fn gettimeofday(caller: &mut dyn Caller, [result, zone, ..]: [u64; 6]) -> CallAnswer {
    let now = tick(caller)?;
    offer_words(caller, result, &split(now, 1000))?;
    offer_words(caller, zone, &[0])
}

pub(super) fn seconds(caller: &mut dyn Caller, [result, ..]: [u64; 6]) -> CallAnswer {
    let seconds = tick(caller)? / SECOND;
    offer_words(caller, result, &[seconds]).map(|_| seconds)
}

pub(super) fn resolution(caller: &mut dyn Caller, [clock, result, ..]: [u64; 6]) -> CallAnswer {
    check_clock(clock)?;
    let is_coarse = matches!(clock as u32, CLOCK_REALTIME_COARSE | CLOCK_MONOTONIC_COARSE);
    offer_words(caller, result, &[0, if is_coarse { SECOND / 1000 } else { 1 }])
}

/// Reads a `timespec`, unless the pointer is null.
pub(super) fn timeout(
    caller: &mut dyn Caller,
    address: u64,
    is_absolute: bool,
) -> CallAnswer<Option<Timeout>> {
    let time = fetch_any(caller, address)?.map(|time| join(time, 1)).transpose()?;
    Ok(time.map(if is_absolute { Timeout::At } else { Timeout::After }))
}

/// A negative number of them is for ever.
pub(super) fn milliseconds(count: u64) -> Option<Timeout> {
    u64::try_from(count as i32).ok().map(|count| Timeout::After(count * (SECOND / 1000)))
}

pub(super) fn sleep(
    caller: &mut dyn Caller,
    [clock, flags, time, left, ..]: [u64; 6],
) -> CallAnswer {
    check_timer_clock(clock, "clock_nanosleep")?;
    let Some(timeout) = timeout(caller, time, has(flags, TIMER_ABSTIME))? else {
        return fail(EFAULT);
    };
    let start = caller.peek_at_clock();
    let slept = wait::doze(caller, timeout);
    if let (Err(CallError::Interrupted(_)), Timeout::After(span)) = (&slept, timeout) {
        let rest = match timeline::is_ordered(caller) {
            true => timeline::time_left(caller)?.map_or(span, |rest| rest.min(span)),
            false => span.saturating_sub(caller.now() - start),
        };
        offer_words(caller, left, &split(rest, 1))?;
    }
    slept.map(|()| 0)
}

/// When a timer expires next, and then how often.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Countdown {
    pub deadline: Option<u64>,
    interval: u64,
}

impl Countdown {
    /// From an `itimerspec` if the unit is 1, or an `itimerval` if it is 1000.
    pub fn new(setting: [u64; 4], unit: u64, start: u64) -> CallAnswer<Self> {
        let [interval, value] = [0, 2].map(|at| join([setting[at], setting[at + 1]], unit));
        let (interval, value) = (interval?, value?);
        Ok(Countdown { deadline: (value > 0).then(|| start.saturating_add(value)), interval })
    }

    pub fn setting(mut self, unit: u64, now: u64) -> [u64; 4] {
        self.expire(now);
        let left = self.deadline.map_or(0, |deadline| deadline - now);
        let ([a, b], [c, d]) = (split(self.interval, unit), split(left, unit));
        [a, b, c, d]
    }

    /// Returns how often it has expired by now.
    pub fn expire(&mut self, now: u64) -> u64 {
        let Some(deadline) = self.deadline.filter(|&deadline| deadline <= now) else { return 0 };
        let count = 1 + (now - deadline).checked_div(self.interval).unwrap_or(0);
        let next = deadline.saturating_add(count.saturating_mul(self.interval));
        self.deadline = (self.interval > 0).then_some(next);
        count
    }
}
