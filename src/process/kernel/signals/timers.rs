//! `alarm`, and the other timers that send signals. One goes off when a thread's clock has passed
//! it, or earlier by the search's choice, and that thread's clock then moves to it.

use std::collections::BTreeMap;

use linux_raw_sys::errno::EINVAL;
use linux_raw_sys::general::*;

use super::actions::{Disposition, SignalAction};
use super::{LAST_SIGNAL, Recipient, SignalInfo, bit};
use crate::process::events::{Facility, Remark, StepEnd, Stoppable};
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::time::{self, Countdown, SECOND};
use crate::process::kernel::user::{
    fetch_any, fetch_words, fill_int, fill_words, offer_words, pair,
};
use crate::process::kernel::{
    CallAnswer, CallError, Caller, ensure, fail, has, threads, timeline, unsupported, wait,
};
use crate::process::pretence::Pretence;
use crate::process::thread::Timeout;

/// The number under which the timer of `alarm` and `setitimer` is kept.
const ALARM: i32 = -1;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
struct SignalTimer {
    countdown: Countdown,
    /// `None` if it sends nothing.
    signal: Option<(Recipient, SignalInfo)>,
    overrun: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct SignalTimers(BTreeMap<i32, SignalTimer>);

impl TableRecord for SignalTimers {
    const TABLE: RecordTable = RecordTable::Timers;
}

fn edit<R>(
    caller: &mut dyn Caller,
    change: impl FnOnce(&mut BTreeMap<i32, SignalTimer>) -> R,
) -> Stoppable<R> {
    let process = caller.task().process;
    records::edit(caller, process, |timers: &mut SignalTimers| change(&mut timers.0))
}

/// A running timer that sends a signal.
struct Armed {
    id: i32,
    deadline: u64,
    signal: u32,
    to: Recipient,
    disposition: Disposition,
}

fn armed(caller: &mut dyn Caller) -> Stoppable<Vec<Armed>> {
    let (process, mut armed) = (caller.task().process, Vec::new());
    for (&id, timer) in &records::get::<SignalTimers>(caller, process)?.0 {
        if let (Some(deadline), Some((to, SignalInfo { number: signal, .. }))) =
            (timer.countdown.deadline, timer.signal)
        {
            let disposition = SignalAction::of(caller, process, signal)?.disposition(signal);
            armed.push(Armed { id, deadline, signal, to, disposition });
        }
    }
    Ok(armed)
}

/// Sends the signals of the chosen timers that the caller's clock has passed.
fn expire(caller: &mut dyn Caller, is_chosen: impl Fn(&Armed) -> bool) -> CallAnswer<()> {
    for Armed { id, .. } in armed(caller)?.into_iter().filter(is_chosen) {
        let now =
            if timeline::is_ordered(caller) { timeline::present(caller)? } else { caller.now() };
        let signal = edit(caller, |timers| {
            let timer = timers.get_mut(&id)?;
            timer.overrun = timer.countdown.expire(now).checked_sub(1)?.min(i32::MAX as u64) as u32;
            let (to, signal) = timer.signal?;
            let overrun = if id == ALARM { 0 } else { pair(0, timer.overrun) };
            Some((to, SignalInfo { origin: signal.origin | overrun, ..signal }))
        })?;
        signal.map(|(to, signal)| super::post(caller, to, signal)).transpose()?;
    }
    Ok(())
}

/// For a thread that leaves the kernel.
pub(super) fn catch_up(caller: &mut dyn Caller) -> CallAnswer<()> {
    expire(caller, |timer| timer.disposition == Disposition::Handled)
}

/// For a thread that looks for signals of the set. Returns when the next is due.
pub(super) fn await_any(caller: &mut dyn Caller, set: u64) -> CallAnswer<Option<u64>> {
    let recipients = Recipient::both(caller);
    let is_awaited = |timer: &Armed| set & bit(timer.signal) != 0 && recipients.contains(&timer.to);
    if !armed(caller)?.iter().any(is_awaited) {
        return Ok(None);
    }
    time::look(caller)?;
    expire(caller, is_awaited)?;
    Ok(armed(caller)?.into_iter().filter(is_awaited).map(|timer| timer.deadline).min())
}

/// When the ordered clock next reaches a timer that does anything.
pub(in crate::process::kernel) fn next_due(caller: &mut dyn Caller) -> Stoppable<Option<u64>> {
    let mut timers = if super::are_expected(caller) { armed(caller)? } else { Vec::new() };
    timers.retain(|timer| timer.disposition != Disposition::Ignored);
    if timers.is_empty() {
        return Ok(None);
    }
    let present = timeline::present(caller)?;
    Ok(timers.into_iter().map(|timer| timer.deadline).filter(|&due| due > present).min())
}

/// A timer that could interrupt the caller now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::process) struct TimerChance {
    id: i32,
    deadline: u64,
    /// It goes off only if nothing else can happen.
    pub(super) is_late: bool,
    /// No other thread can take its signal.
    pub(in crate::process::kernel) is_certain: bool,
}

/// Those that go off before the timeout.
pub(in crate::process::kernel) fn chances(
    caller: &mut dyn Caller,
    timeout: Option<Timeout>,
) -> Stoppable<Vec<TimerChance>> {
    let ([own, process], mask, mut chances) =
        (Recipient::both(caller), caller.task().signal_mask, Vec::new());
    for Armed { id, deadline, signal, to, disposition } in armed(caller)? {
        if mask & bit(signal) != 0
            || (to != own && to != process)
            || disposition == Disposition::Ignored
        {
            continue;
        }
        if timeline::is_ordered(caller) {
            let chance = TimerChance { id, deadline, is_late: false, is_certain: false };
            chances.extend((deadline <= timeline::present(caller)?).then_some(chance));
            continue;
        }
        let kills = disposition != Disposition::Handled;
        let is_late = kills || caller.task().early_wakes >= caller.setup().early_wakes;
        if kills {
            caller.pretend(Pretence::LateAlarm);
            if timeout.is_some() || caller.task().blocked.is_none() {
                continue;
            }
        } else if timeout.is_some_and(|timeout| timeout.end(caller.now()) < deadline) {
            continue;
        } else if is_late {
            caller.remark(Remark::LimitedWakes);
        }
        let is_certain =
            timeout.is_some() && (to == own || super::left_to_caller(caller)? & bit(signal) != 0);
        chances.push(TimerChance { id, deadline, is_late, is_certain });
    }
    Ok(chances)
}

pub(in crate::process::kernel) fn fire(
    caller: &mut dyn Caller,
    chance: TimerChance,
) -> CallAnswer<()> {
    if !timeline::is_ordered(caller) {
        match chance.is_late {
            true => caller.remark(Remark::LastResort),
            false => wait::count_early_wake(caller),
        }
        time::pass(caller, Some(Timeout::At(chance.deadline)))?;
    }
    expire(caller, |timer| timer.id == chance.id)
}

/// Returns the old setting.
fn arm(
    caller: &mut dyn Caller,
    id: i32,
    setting: [u64; 4],
    unit: u64,
    is_absolute: bool,
) -> CallAnswer<[u64; 4]> {
    let now = time::tick(caller)?;
    let countdown = Countdown::new(setting, unit, if is_absolute { 0 } else { now })?;
    if countdown.deadline.is_some() {
        if caller.is_alone() {
            return Err(StepEnd::NeedsCompany.into());
        }
        caller.need(Facility::Signals);
    }
    let signal = Some((Recipient::both(caller)[1], SignalInfo::from_kernel(SIGALRM)));
    let old = edit(caller, |timers| {
        if id == ALARM {
            timers.entry(id).or_insert(SignalTimer {
                countdown: Countdown::default(),
                signal,
                overrun: 0,
            });
        }
        Some(std::mem::replace(&mut timers.get_mut(&id)?.countdown, countdown))
    })?;
    Ok(old.ok_or(CallError::Errno(EINVAL))?.setting(unit, now))
}

pub fn alarm(caller: &mut dyn Caller, [seconds, ..]: [u64; 6]) -> CallAnswer {
    let [_, _, seconds, part] = arm(caller, ALARM, [0, 0, (seconds as u32).into(), 0], 1, false)?;
    Ok(seconds + u64::from(part >= SECOND / 2 || (seconds == 0 && part > 0)))
}

fn check_real_time(which: u64) -> CallAnswer<()> {
    ensure(which as u32 <= ITIMER_PROF, EINVAL)?;
    if which as u32 == ITIMER_REAL { Ok(()) } else { unsupported("a timer of processor time") }
}

pub fn setitimer(caller: &mut dyn Caller, [which, new, old, ..]: [u64; 6]) -> CallAnswer {
    check_real_time(which)?;
    let setting = fetch_any(caller, new)?.unwrap_or_default();
    let before = arm(caller, ALARM, setting, 1000, false)?;
    offer_words(caller, old, &before)
}

pub fn getitimer(caller: &mut dyn Caller, [which, result, ..]: [u64; 6]) -> CallAnswer {
    check_real_time(which)?;
    let countdown = edit(caller, |timers| timers.get(&ALARM).map(|it| it.countdown))?;
    let setting = countdown.unwrap_or_default().setting(1000, time::tick(caller)?);
    fill_words(caller, result, &setting)
}

pub fn create(caller: &mut dyn Caller, [clock, event, result, ..]: [u64; 6]) -> CallAnswer {
    time::check_timer_clock(clock, "timer_create")?;
    let id = edit(caller, |timers| (0..).find(|id| !timers.contains_key(id)).unwrap_or(0))?;
    let [value, how, thread] = fetch_any(caller, event)?.unwrap_or([id as u64, SIGALRM.into(), 0]);
    let process = caller.task().process;
    let to = match (how >> 32) as u32 {
        SIGEV_NONE => None,
        SIGEV_SIGNAL | SIGEV_THREAD => Some(Recipient::Process(process)),
        SIGEV_THREAD_ID if thread as u32 != 0 => {
            Some(Recipient::Thread(process, threads::named(caller, thread)?))
        }
        _ => return fail(EINVAL),
    };
    let signal = SignalInfo { number: how as u32, code: SI_TIMER, origin: id as u64, value };
    ensure(to.is_none() || (1..=LAST_SIGNAL).contains(&signal.number), EINVAL)?;
    let timer = SignalTimer {
        countdown: Countdown::default(),
        signal: to.map(|to| (to, signal)),
        overrun: 0,
    };
    edit(caller, |timers| timers.insert(id, timer))?;
    fill_int(caller, result, id as u32)
}

fn find(caller: &mut dyn Caller, id: u64) -> CallAnswer<SignalTimer> {
    let timer = edit(caller, |timers| timers.get(&(id as i32)).copied())?;
    timer.filter(|_| id as i32 != ALARM).ok_or(CallError::Errno(EINVAL))
}

pub fn set(caller: &mut dyn Caller, [id, flags, new, old, ..]: [u64; 6]) -> CallAnswer {
    ensure(new != 0, EINVAL)?;
    let (setting, _) = (fetch_words(caller, new)?, find(caller, id)?);
    let before = arm(caller, id as i32, setting, 1, has(flags, TIMER_ABSTIME))?;
    offer_words(caller, old, &before)
}

pub fn get(caller: &mut dyn Caller, [id, result, ..]: [u64; 6]) -> CallAnswer {
    let setting = find(caller, id)?.countdown.setting(1, time::tick(caller)?);
    fill_words(caller, result, &setting)
}

pub fn overrun(caller: &mut dyn Caller, [id, ..]: [u64; 6]) -> CallAnswer {
    Ok(find(caller, id)?.overrun.into())
}

pub fn delete(caller: &mut dyn Caller, [id, ..]: [u64; 6]) -> CallAnswer {
    find(caller, id)?;
    Ok(edit(caller, |timers| timers.remove(&(id as i32))).map(|_| 0)?)
}
