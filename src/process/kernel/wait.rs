//! The one way to block. Whether a wait times out, ends for no reason or is interrupted are choices
//! for the search, but under the ordered clock a timeout waits its turn in the [`timeline`].
//!
//! A call that sleeps on anything but a futex is made afresh each time that its thread is tried, and
//! changes nothing until it can go on. That is all that Linux's wake-ups let a program see.

use super::descriptors::{self, FileId};
use super::signals::{self, timers};
use super::{CallAnswer, CallError, Caller, Restart, time, timeline};
use crate::process::events::{EventKind, Remark, StepEnd, Stoppable};
use crate::process::pretence::Pretence;
use crate::process::thread::{Blocked, Timeout, WaitQueue};

/// How a call waits.
#[derive(Clone, Copy)]
pub(super) struct Patience<'a> {
    pub on: WaitQueue,
    pub timeout: Option<Timeout>,
    pub restart: Restart,
    /// They stay open while it sleeps. Each has the events that are awaited, if it polls.
    pub files: &'a [(FileId, u32)],
}

impl Patience<'_> {
    pub const NO_TIME: Option<Timeout> = Some(Timeout::After(0));

    pub fn endless(on: WaitQueue, restart: Restart) -> Self {
        Patience { on, timeout: None, restart, files: &[] }
    }
}

/// One try at finishing a call.
#[derive(Default)]
pub(super) struct Attempt {
    /// The time is up.
    pub is_last: bool,
    /// It has done part of its work, which is to be kept.
    pub has_progressed: bool,
    /// When the first timer that would let it go on expires.
    due: Option<u64>,
}

impl Attempt {
    pub fn expect_at(&mut self, deadline: Option<u64>) {
        self.due = self.due.into_iter().chain(deadline).min();
    }
}

/// Sleeps until `attempt` gives something. `None` if the time ran out first.
pub(super) fn until<T>(
    caller: &mut dyn Caller,
    patience: Patience,
    mut attempt: impl FnMut(&mut dyn Caller, &mut Attempt) -> CallAnswer<Option<T>>,
) -> CallAnswer<Option<T>> {
    let Patience { on, mut timeout, restart, files } = patience;
    let mut first = Attempt::default();
    let result = attempt(caller, &mut first)?;
    if result.is_some() || timeout == Patience::NO_TIME {
        return Ok(result);
    }
    if caller.task().blocked.is_none() {
        descriptors::hold(caller, files)?;
        return fall_asleep(caller, on, timeout);
    } else if first.has_progressed {
        return Err(CallError::Asleep);
    }
    if timeline::is_ordered(caller) {
        stay_in_order(caller, first.due, false, restart)?;
        return attempt(caller, &mut Attempt { is_last: true, ..Attempt::default() });
    }
    if let Some(due) = first.due {
        let end = timeout.map_or(due, |timeout| due.min(timeout.end(caller.now())));
        timeout = Some(Timeout::At(end));
    }
    stay_asleep(caller, timeout, false, restart)?;
    attempt(caller, &mut Attempt { is_last: true, ..Attempt::default() })
}

pub(super) fn fall_asleep<T>(
    caller: &mut dyn Caller,
    on: WaitQueue,
    timeout: Option<Timeout>,
) -> CallAnswer<T> {
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany.into());
    }
    caller.synchronise()?;
    if timeline::is_ordered(caller) {
        timeline::begin_wait(caller, timeout)?;
    }
    caller.task().blocked = Some(Blocked { on, timeout });
    caller.tell(&mut || Some(EventKind::Sleep(on)));
    Err(CallError::Asleep)
}

/// What can become of a sleeper that nobody has woken.
#[derive(Clone, Copy, PartialEq)]
enum Waking {
    Never,
    Timeout,
    Spurious,
    Signal,
    Timer(timers::TimerChance),
    /// It sleeps on while the ordered clock moves.
    TimePasses,
}

/// Stops the step, unless the wait ends early. Returns whether that was by its timeout.
pub(super) fn stay_asleep(
    caller: &mut dyn Caller,
    timeout: Option<Timeout>,
    is_spurious: bool,
    restart: Restart,
) -> CallAnswer<bool> {
    if timeline::is_ordered(caller) {
        return stay_in_order(caller, None, is_spurious, restart);
    }
    let is_over_limit = caller.task().early_wakes >= caller.setup().early_wakes;
    if is_over_limit && (timeout.is_some() || is_spurious) {
        caller.remark(Remark::LimitedWakes);
    }
    let mut ways = vec![Waking::Never];
    ways.extend(timeout.map(|_| Waking::Timeout));
    ways.extend((is_spurious && !is_over_limit).then_some(Waking::Spurious));
    match choose_waking(caller, ways, timeout, restart)? {
        Waking::Never => Err(StepEnd::Yielded.into()),
        waking => {
            count_early_wake(caller);
            let times_out = waking == Waking::Timeout;
            let what = if times_out { EventKind::TimedOut } else { EventKind::Woken };
            caller.tell(&mut || Some(what.clone()));
            time::pass(caller, timeout.filter(|_| times_out))?;
            Ok(times_out)
        }
    }
}

/// The same under the ordered clock. `due` is when a timer that the call waits for expires.
fn stay_in_order(
    caller: &mut dyn Caller,
    due: Option<u64>,
    is_spurious: bool,
    restart: Restart,
) -> CallAnswer<bool> {
    let due = due.into_iter().chain(timers::next_due(caller)?).min();
    if timeline::await_timer(caller, due)? {
        return Err(CallError::Asleep);
    }
    let mut ways = match (timeline::time_left(caller)?, due) {
        (Some(0), _) => vec![Waking::Timeout],
        (None, None) => vec![Waking::Never],
        _ => vec![Waking::Never, Waking::TimePasses],
    };
    match (is_spurious, caller.task().early_wakes < caller.setup().early_wakes) {
        (true, true) => ways.push(Waking::Spurious),
        (true, false) => caller.remark(Remark::LimitedWakes),
        _ => {}
    }
    if ways.contains(&Waking::TimePasses) {
        caller.pretend(Pretence::OrderedClock);
    }
    match choose_waking(caller, ways, None, restart)? {
        Waking::TimePasses => {
            timeline::advance(caller).map_err(Into::into).and(Err(CallError::Asleep))
        }
        Waking::Timeout => {
            caller.tell(&mut || Some(EventKind::TimedOut));
            Ok(true)
        }
        Waking::Spurious => {
            count_early_wake(caller);
            caller.tell(&mut || Some(EventKind::Woken));
            Ok(false)
        }
        _ => Err(StepEnd::Yielded.into()),
    }
}

/// A sleep that waits for nothing. Unless the clock is ordered, it ends at once or by a signal.
pub(super) fn doze(caller: &mut dyn Caller, timeout: Timeout) -> CallAnswer<()> {
    caller.remark(Remark::Paused);
    if !timeline::is_ordered(caller) {
        choose_waking(caller, vec![Waking::Timeout], Some(timeout), Restart::Never)?;
        return Ok(time::pass(caller, Some(timeout))?);
    } else if caller.is_alone() {
        return Ok(timeline::pass_alone(caller, timeout)?);
    }
    let patience =
        Patience { timeout: Some(timeout), ..Patience::endless(WaitQueue::Time, Restart::Never) };
    until(caller, patience, |_, _| Ok(None::<()>)).map(drop)
}

/// Adds the signals that can come to the other `ways`, and fails the call if one is chosen.
fn choose_waking(
    caller: &mut dyn Caller,
    mut ways: Vec<Waking>,
    timeout: Option<Timeout>,
    restart: Restart,
) -> CallAnswer<Waking> {
    if signals::are_expected(caller) {
        let prospect = signals::prospect(caller)?;
        if prospect.is_certain {
            ways.clear();
        } else {
            for chance in timers::chances(caller, timeout)? {
                ways.retain(|&way| way != Waking::Timeout || !chance.is_certain);
                ways.push(Waking::Timer(chance));
            }
        }
        ways.extend((prospect.has_own || prospect.has_shared).then_some(Waking::Signal));
    }
    let choice = if ways.len() > 1 { caller.choose(ways.len() as u32)? } else { 0 };
    match ways[choice as usize] {
        Waking::Timer(chance) => timers::fire(caller, chance)?,
        Waking::Signal => {}
        waking => return Ok(waking),
    }
    Err(CallError::Interrupted(restart))
}

/// Time moves a thread on only so often while others can run.
pub(super) fn count_early_wake(caller: &mut dyn Caller) {
    if caller.task().early_wakes < caller.setup().early_wakes {
        caller.task().early_wakes += 1;
    } else {
        caller.remark(Remark::LastResort);
    }
}

/// Ends the wait of a call that has its result.
pub(super) fn get_up(caller: &mut dyn Caller) -> Stoppable {
    caller.task().blocked = None;
    if timeline::is_ordered(caller) {
        timeline::end_wait(caller)?;
    }
    descriptors::let_go(caller)
}
