//! The ordered clock: time passes only when no thread can make progress.
//!
//! A sleeper keeps the time that it has left, so a loop that sleeps has an end of states unless the
//! program reads the clock. Passing time is a last resort of the search. It goes as far as the first
//! deadline, and whoever has no time left is then free to run like any other thread.

use super::Caller;
use super::records::{self, RecordTable, TableRecord};
use super::signals::timers;
use super::time::SECOND;
use crate::process::events::{EventKind, Facility, Remark, Stoppable};
use crate::process::memory::{KernelWord, Roll};
use crate::process::pretence::Pretence;
use crate::process::setup::Clock;
use crate::process::thread::{ThreadState, Timeout};

/// How far looking moves a thread's own clock, each time and in all, until time next passes. Every
/// sleep is longer by that slack, as on Linux, so it covers whatever any clock had read before.
const TICK: u64 = 1000;
const SLACK: u64 = 50 * TICK;

/// A thread that is still polling the clock after a year is waiting for something else.
const LONGEST_POLL: u64 = 365 * 24 * 3600 * SECOND;

/// What one thread needs time to pass for.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct Appointment {
    /// Of its call's timeout.
    left: Option<u64>,
    /// When a timer that it waits for expires.
    due: Option<u64>,
    /// It has used up its slack.
    is_polling: bool,
    /// How much time has passed while it did so, which is the only hint of its deadline.
    polled: u64,
}

impl TableRecord for Appointment {
    const TABLE: RecordTable = RecordTable::Appointments;
}

pub(super) fn is_ordered(caller: &dyn Caller) -> bool {
    caller.setup().clock == Clock::Ordered
}

fn own(caller: &mut dyn Caller) -> Stoppable<Appointment> {
    let id = caller.task().id;
    Ok((*records::get::<Appointment>(caller, id)?).clone())
}

fn set_own(caller: &mut dyn Caller, new: Appointment) -> Stoppable {
    let (id, is_on) = (caller.task().id, new != Appointment::default());
    if own(caller)? != new {
        caller.synchronise()?;
        records::mark(caller, Roll::Timed, id, is_on.into())?;
        records::set(caller, id, new)?;
    }
    Ok(())
}

/// How far time has come.
pub(super) fn present(caller: &mut dyn Caller) -> Stoppable<u64> {
    if !caller.is_alone() {
        caller.need(Facility::Clock);
    }
    Ok(caller.get(KernelWord::Present)?.max(ThreadState::EPOCH))
}

/// With one thread, time is whatever its clock says.
pub(super) fn pass_alone(caller: &mut dyn Caller, timeout: Timeout) -> Stoppable {
    caller.pass_time(timeout);
    let now = caller.now();
    caller.set(KernelWord::Present, now)
}

/// Moves the caller's clock as reading it does.
pub(super) fn tick(caller: &mut dyn Caller) -> Stoppable {
    caller.pretend(Pretence::OrderedClock);
    if caller.is_alone() {
        return pass_alone(caller, Timeout::After(10 * TICK));
    }
    let present = present(caller)?;
    let next = caller.now().max(present).saturating_add(TICK);
    caller.pass_time(Timeout::At(next.min(present.saturating_add(SLACK))));
    if next - present > SLACK {
        caller.remark(Remark::Paused);
        let own = own(caller)?;
        set_own(caller, Appointment { is_polling: own.polled < LONGEST_POLL, ..own })?;
    }
    Ok(())
}

pub(super) fn begin_wait(caller: &mut dyn Caller, timeout: Option<Timeout>) -> Stoppable {
    let left = match timeout {
        Some(Timeout::After(span)) => Some(span.saturating_add(SLACK)),
        Some(Timeout::At(time)) => Some(time.saturating_sub(present(caller)?)),
        None => None,
    };
    set_own(caller, Appointment { left, ..Appointment::default() })
}

pub(super) fn end_wait(caller: &mut dyn Caller) -> Stoppable {
    set_own(caller, Appointment::default())
}

/// Of the timeout of the call in which the caller sleeps.
pub(super) fn time_left(caller: &mut dyn Caller) -> Stoppable<Option<u64>> {
    Ok(own(caller)?.left)
}

/// Says when the sleeper's first timer expires. Returns whether that is news.
pub(super) fn await_timer(caller: &mut dyn Caller, due: Option<u64>) -> Stoppable<bool> {
    let own = own(caller)?;
    let is_news = own.due != due;
    set_own(caller, Appointment { due, ..own }).map(|()| is_news)
}

/// Whether a running thread may be spinning until some time has passed.
pub(super) fn is_awaited(caller: &mut dyn Caller) -> Stoppable<bool> {
    Ok(own(caller)?.is_polling || timers::next_due(caller)?.is_some())
}

/// Lets time pass up to the first deadline. That of a thread that polls is not known, so time then
/// goes on by an eighth of what has passed.
pub(super) fn advance(caller: &mut dyn Caller) -> Stoppable {
    caller.synchronise()?;
    caller.remark(Remark::LastResort);
    caller.pretend(Pretence::OrderedClock);
    let present = caller.get(KernelWord::Present)?.max(ThreadState::EPOCH);
    let until = |due: u64| due.saturating_sub(present);
    let (timed, mut spans) = (records::marked(caller, Roll::Timed)?, Vec::new());
    spans.extend(timers::next_due(caller)?.map(until));
    for &(thread, _) in &timed {
        let Appointment { left, due, is_polling, polled } = *records::get(caller, thread)?;
        let stride = is_polling.then_some(2 * SLACK + polled / 8);
        spans.extend([left, due.map(until), stride].into_iter().flatten());
    }
    let span = spans.into_iter().min().unwrap_or(0);
    for (thread, _) in timed {
        let is_over = records::edit(caller, thread, |it: &mut Appointment| {
            it.left = it.left.map(|left| left - span);
            it.polled = if std::mem::take(&mut it.is_polling) { it.polled + span } else { 0 };
            *it == Appointment::default()
        })?;
        if is_over {
            records::mark(caller, Roll::Timed, thread, 0)?;
        }
    }
    if caller.expects(Facility::Clock) {
        caller.set(KernelWord::Present, present.saturating_add(span))?;
    }
    let span = std::time::Duration::from_nanos(span);
    caller.tell(&mut || Some(EventKind::Call(format!("{span:?} pass, as no thread can go on"))));
    Ok(())
}
