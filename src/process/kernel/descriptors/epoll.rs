//! `epoll`. As in Linux, each wake-up of a file queues its interests, and a wait polls those that
//! are queued. One that is level-triggered is queued again behind the others.

use linux_raw_sys::errno::{EEXIST, EINVAL, ELOOP, ENOENT, EPERM};
use linux_raw_sys::general::*;

use super::{FileId, FileObject, OpenDescriptor, OpenFile, counters, open_anonymous, poll};
use crate::process::events::{EventKind, Stoppable};
use crate::process::kernel::user::{fetch_int, fetch_words, fill_int, fill_words};
use crate::process::kernel::wait::{self, Attempt, Patience};
use crate::process::kernel::{CallAnswer, Caller, Restart, ensure, fail, has};
use crate::process::kernel::{records, signals, time};
use crate::process::pretence::Pretence;
use crate::process::thread::Timeout;

const MODES: u32 = EPOLLET | EPOLLONESHOT | EPOLLEXCLUSIVE | EPOLLWAKEUP;
const EVENT_BYTES: u64 = 12;

/// A file and the descriptor by which it was added.
type InterestKey = (FileId, u32);

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
struct Interest {
    key: InterestKey,
    events: u32,
    data: u64,
    /// It is a timer, a `signalfd` or an `epoll`, which time alone can make ready.
    needs_clock: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(in crate::process::kernel) struct Interests {
    /// By key.
    all: Vec<Interest>,
    queued: Vec<InterestKey>,
}

impl Interests {
    fn find(&self, key: InterestKey) -> Result<usize, usize> {
        self.all.binary_search_by_key(&key, |interest| interest.key)
    }

    fn queue(&mut self, key: InterestKey) {
        if !self.queued.contains(&key) {
            self.queued.push(key);
        }
    }

    fn remove(&mut self, is_gone: impl Fn(InterestKey) -> bool) {
        self.all.retain(|interest| !is_gone(interest.key));
        self.queued.retain(|&key| !is_gone(key));
    }
}

fn edit<R: Default>(
    caller: &mut dyn Caller,
    id: FileId,
    change: impl FnOnce(&mut Interests) -> R,
) -> Stoppable<R> {
    super::edit(caller, id, |object| match object {
        FileObject::Epoll(interests) => change(interests),
        _ => R::default(),
    })
}

fn interests(caller: &mut dyn Caller, id: FileId) -> Stoppable<Interests> {
    edit(caller, id, |interests| interests.clone())
}

/// The file has had one of these events, which is a new edge.
pub(in crate::process::kernel) fn notify(
    caller: &mut dyn Caller,
    id: FileId,
    events: u32,
) -> Stoppable {
    let alias = |event: u32, alias: u32| if events & event != 0 { alias } else { 0 };
    let events = events | alias(POLLIN, POLLRDNORM) | alias(POLLOUT, POLLWRNORM);
    let mut exclusive = 0;
    for &watcher in &records::get::<OpenFile>(caller, id)?.watchers {
        let woken = edit(caller, watcher, |interests| {
            let hears = |it: &&Interest| it.key.0 == id && it.events & !MODES & events != 0;
            let woken: Vec<_> = interests.all.iter().filter(hears).copied().collect();
            woken.iter().for_each(|interest| interests.queue(interest.key));
            woken
        })?;
        exclusive += usize::from(woken.iter().any(|it| it.events & EPOLLEXCLUSIVE != 0));
        if exclusive > 1 {
            caller.pretend(Pretence::ExclusiveWakes);
        }
        if !woken.is_empty() {
            notify(caller, watcher, POLLIN)?;
        }
    }
    Ok(())
}

/// Takes a file that has been closed out of every instance, and an instance off its files.
pub(super) fn forget(caller: &mut dyn Caller, id: FileId, closed: &OpenFile) -> Stoppable {
    for &watcher in &closed.watchers {
        edit(caller, watcher, |interests| interests.remove(|key| key.0 == id))?;
    }
    let FileObject::Epoll(interests) = &closed.object else { return Ok(()) };
    interests.all.iter().try_for_each(|interest| set_watching(caller, id, interest.key.0, false))
}

fn set_watching(caller: &mut dyn Caller, watcher: FileId, id: FileId, is_on: bool) -> Stoppable {
    records::edit(caller, id, |file: &mut OpenFile| {
        file.watchers.retain(|&other| other != watcher);
        file.watchers.extend(is_on.then_some(watcher));
        file.watchers.sort_unstable();
    })
}

pub fn create(caller: &mut dyn Caller, [flags, ..]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !EPOLL_CLOEXEC), EINVAL)?;
    open_anonymous(caller, FileObject::Epoll(Interests::default()), flags)
}

fn contains(caller: &mut dyn Caller, outer: FileId, inner: FileId) -> Stoppable<bool> {
    let nested = interests(caller, outer)?.all.into_iter().filter(|it| it.needs_clock);
    nested
        .into_iter()
        .try_fold(outer == inner, |found, it| Ok(found || contains(caller, it.key.0, inner)?))
}

pub fn control(
    caller: &mut dyn Caller,
    [epoll, operation, number, event, ..]: [u64; 6],
) -> CallAnswer {
    caller.synchronise()?;
    let operation = operation as u32;
    let (events, [data]) = match operation {
        EPOLL_CTL_DEL => (0, [0]),
        _ => (fetch_int(caller, event)?, fetch_words(caller, event.wrapping_add(4))?),
    };
    let (epoll, open) =
        (OpenDescriptor::find(caller, epoll)?, OpenDescriptor::find(caller, number)?);
    if open.file.object == FileObject::Terminal {
        caller.pretend(Pretence::StandardStreams);
    }
    ensure(!matches!(open.file.object, FileObject::Named { .. } | FileObject::Terminal), EPERM)?;
    let FileObject::Epoll(mut interests) = epoll.file.object.clone() else { return fail(EINVAL) };
    let is_nested = matches!(open.file.object, FileObject::Epoll(_));
    let may_be_exclusive = operation == EPOLL_CTL_ADD && !is_nested && events & EPOLLONESHOT == 0;
    ensure(epoll.id != open.id && (may_be_exclusive || events & EPOLLEXCLUSIVE == 0), EINVAL)?;
    let (key, events) = ((open.id, open.number), events | EPOLLERR | EPOLLHUP);
    let needs_clock =
        !matches!(open.file.object, FileObject::Stream(_) | FileObject::Counter { .. });
    let interest = Interest { key, events, data, needs_clock };
    match (operation, interests.find(key)) {
        (EPOLL_CTL_ADD, Ok(_)) => return fail(EEXIST),
        (EPOLL_CTL_ADD, Err(at)) => {
            ensure(!contains(caller, open.id, epoll.id)?, ELOOP)?;
            interests.all.insert(at, interest);
        }
        (EPOLL_CTL_MOD | EPOLL_CTL_DEL, Err(_)) => return fail(ENOENT),
        (EPOLL_CTL_MOD, Ok(at)) if interests.all[at].events & EPOLLEXCLUSIVE == 0 => {
            interests.all[at] = interest
        }
        (EPOLL_CTL_DEL, Ok(_)) => interests.remove(|other| other == key),
        _ => return fail(EINVAL),
    }
    let is_watched = interests.all.iter().any(|interest| interest.key.0 == open.id);
    edit(caller, epoll.id, |it| *it = interests)?;
    set_watching(caller, epoll.id, open.id, is_watched)?;
    if let FileObject::Signals(_) = open.file.object {
        signals::watch(caller, epoll.id)?;
    }
    if operation != EPOLL_CTL_DEL
        && poll::events(caller, open.id, events, &mut Attempt::default())? != 0
    {
        edit(caller, epoll.id, |interests| interests.queue(key))?;
        notify(caller, epoll.id, POLLIN)?;
    }
    let verb = if operation == EPOLL_CTL_DEL { "stop watching" } else { "watch" };
    open.tell(caller, |name| format!("{verb} {name} in epoll {}", epoll.number));
    Ok(0)
}

/// A signal has been sent to the process that put a `signalfd` in this instance.
pub(in crate::process::kernel) fn notify_of_signal(
    caller: &mut dyn Caller,
    id: FileId,
) -> Stoppable {
    for Interest { key: (file, _), .. } in interests(caller, id)?.all {
        if let FileObject::Signals(_) = records::get::<OpenFile>(caller, file)?.object {
            notify(caller, file, POLLIN)?;
        }
    }
    Ok(())
}

/// Lets the timers that bear on the instance expire as far as the caller's clock has come.
fn update_timers(caller: &mut dyn Caller, id: FileId, attempt: &mut Attempt) -> CallAnswer<()> {
    let is_timed = |it: &Interest| it.needs_clock && it.events & POLLIN != 0;
    for Interest { key: (file, _), .. } in interests(caller, id)?.all.into_iter().filter(is_timed) {
        match records::get::<OpenFile>(caller, file)?.object {
            FileObject::Signals(set) => drop(signals::is_pending(caller, set, attempt)?),
            FileObject::Epoll(_) => update_timers(caller, file, attempt)?,
            _ => counters::update_timer(caller, file, attempt)?,
        }
    }
    Ok(())
}

pub(super) fn has_events(
    caller: &mut dyn Caller,
    id: FileId,
    attempt: &mut Attempt,
) -> CallAnswer<bool> {
    Ok(!harvest(caller, id, 1, attempt)?.1.is_empty())
}

/// Gives the instance as it is after a wait, and up to `most` interests, each with its events.
fn harvest(
    caller: &mut dyn Caller,
    id: FileId,
    most: usize,
    attempt: &mut Attempt,
) -> CallAnswer<(Interests, Vec<Interest>)> {
    update_timers(caller, id, attempt)?;
    let (mut interests, mut ready) = (interests(caller, id)?, Vec::new());
    for _ in 0..interests.queued.len() {
        if ready.len() == most {
            break;
        }
        let key = interests.queued.remove(0);
        let Ok(at) = interests.find(key) else { continue };
        let interest = interests.all[at];
        let events = poll::events(caller, key.0, interest.events & !MODES, attempt)?;
        if events == 0 {
            continue;
        } else if interest.events & EPOLLONESHOT != 0 {
            interests.all[at].events &= MODES;
        } else if interest.events & EPOLLET == 0 {
            interests.queued.push(key);
        }
        ready.push(Interest { events, ..interest });
    }
    Ok((interests, ready))
}

fn wait_for(
    caller: &mut dyn Caller,
    [number, array, most, _, mask, size]: [u64; 6],
    timeout: Option<Timeout>,
) -> CallAnswer {
    caller.synchronise()?;
    signals::mask_during_call(caller, mask, size)?;
    let open = OpenDescriptor::kept(caller, number)?;
    let is_epoll = matches!(open.file.object, FileObject::Epoll(_));
    ensure(is_epoll && (1..=i32::MAX / EVENT_BYTES as i32).contains(&(most as i32)), EINVAL)?;
    let files = &[(open.id, 0)];
    let patience = Patience { on: open.queue(), timeout, restart: Restart::Never, files };
    let ready = wait::until(caller, patience, |caller, attempt| {
        let (interests, ready) = harvest(caller, open.id, most as u32 as usize, attempt)?;
        edit(caller, open.id, |it| *it = interests)?;
        Ok(Some(ready).filter(|ready| !ready.is_empty()))
    })?;
    let ready = ready.unwrap_or_default();
    for (event, place) in ready.iter().zip((0..).map(|it| array.wrapping_add(it * EVENT_BYTES))) {
        fill_int(caller, place, event.events)?;
        fill_words(caller, place.wrapping_add(4), &[event.data])?;
    }
    let text = || poll::tell_ready(&open.queue().describe(), ready.iter().map(|it| it.key.1));
    caller.tell(&mut || Some(EventKind::Call(text())));
    Ok(ready.len() as u64)
}

pub fn wait_in_milliseconds(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    wait_for(caller, arguments, time::milliseconds(arguments[3]))
}

pub fn wait_in_nanoseconds(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    let timeout = time::timeout(caller, arguments[3], false)?;
    wait_for(caller, arguments, timeout)
}
