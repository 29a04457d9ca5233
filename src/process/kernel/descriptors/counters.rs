//! `eventfd`, `timerfd` and `signalfd`.

use linux_raw_sys::errno::{EAGAIN, EINVAL};
use linux_raw_sys::general::*;

use super::{FileId, FileObject, OpenDescriptor, OpenFile, epoll, open_anonymous};
use crate::process::events::Stoppable;
use crate::process::kernel::time::{self, Countdown};
use crate::process::kernel::user::{UserBuffers, fetch_words, fill_words, offer_words, word_of};
use crate::process::kernel::wait::{self, Attempt};
use crate::process::kernel::{CallAnswer, CallError, Caller, ensure, fail, has, records, signals};
use crate::process::memory::WORD;

pub(super) const MOST_COUNTED: u64 = u64::MAX - 1;
const SIGNAL_BYTES: u64 = 128;

pub fn eventfd(caller: &mut dyn Caller, [count, flags, ..]: [u64; 6]) -> CallAnswer {
    let (count, is_semaphore) = ((count as u32).into(), has(flags, EFD_SEMAPHORE));
    let flags = flags & !u64::from(EFD_SEMAPHORE);
    open_anonymous(caller, FileObject::Counter { count, is_semaphore }, flags)
}

pub(super) fn add(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    from: &UserBuffers,
) -> CallAnswer {
    ensure(from.size() == WORD, EINVAL)?;
    caller.synchronise()?;
    let more = word_of(&from.fetch(caller, 0, WORD)?);
    ensure(more <= MOST_COUNTED, EINVAL)?;
    let added = wait::until(caller, open.patience(&[(open.id, 0)], false), |caller, _| {
        Ok(super::edit(caller, open.id, |object| match object {
            FileObject::Counter { count, .. } if MOST_COUNTED - *count >= more => {
                *count += more;
                Some(())
            }
            _ => None,
        })?)
    })?;
    added.ok_or(CallError::Errno(EAGAIN))?;
    open.tell(caller, |name| format!("add {more} to {name}"));
    epoll::notify(caller, open.id, POLLIN)?;
    Ok(WORD)
}

pub(super) fn read(caller: &mut dyn Caller, open: &OpenDescriptor, to: &UserBuffers) -> CallAnswer {
    caller.synchronise()?;
    let files = [(open.id, 0)];
    let patience = open.patience(&files, false);
    let bytes = if let FileObject::Signals(set) = open.file.object {
        ensure(to.size() >= SIGNAL_BYTES, EINVAL)?;
        wait::until(caller, patience, |caller, attempt| {
            let mut bytes = Vec::new();
            while bytes.len() as u64 + SIGNAL_BYTES <= to.size()
                && let Some(signal) = signals::accept(caller, set, attempt)?
            {
                bytes.extend(signal.as_signalfd_gives_it());
            }
            Ok(Some(bytes).filter(|bytes| !bytes.is_empty()))
        })?
    } else {
        ensure(to.size() >= WORD, EINVAL)?;
        let count =
            wait::until(caller, patience, |caller, attempt| take(caller, open.id, attempt))?;
        count.map(|count| count.to_le_bytes().into())
    };
    open.tell(caller, |name| match &bytes {
        Some(bytes) => format!("read {} from {name}", word_of(&bytes[..4])),
        None => format!("read nothing from {name}"),
    });
    bytes.map_or(fail(EAGAIN), |bytes| to.fill(caller, &bytes))
}

fn take(caller: &mut dyn Caller, id: FileId, attempt: &mut Attempt) -> CallAnswer<Option<u64>> {
    update_timer(caller, id, attempt)?;
    let taken = super::edit(caller, id, |object| match object {
        FileObject::Counter { count: count @ 1.., is_semaphore: true } => {
            *count -= 1;
            1
        }
        FileObject::Counter { count, .. } | FileObject::Timer { expirations: count, .. } => {
            std::mem::take(count)
        }
        _ => 0,
    })?;
    if taken > 0 {
        epoll::notify(caller, id, POLLOUT)?;
    }
    Ok((taken > 0).then_some(taken))
}

/// If the file is a running timer, lets it expire as far as the caller's clock has come.
pub(super) fn update_timer(
    caller: &mut dyn Caller,
    id: FileId,
    attempt: &mut Attempt,
) -> Stoppable {
    let FileObject::Timer { mut countdown, expirations } =
        records::get::<OpenFile>(caller, id)?.object
    else {
        return Ok(());
    };
    if countdown.deadline.is_none() {
        return Ok(());
    }
    let count = countdown.expire(time::look(caller)?);
    attempt.expect_at(countdown.deadline);
    if count > 0 {
        let expirations = expirations.saturating_add(count);
        super::edit(caller, id, |object| *object = FileObject::Timer { countdown, expirations })?;
        epoll::notify(caller, id, POLLIN)?;
    }
    Ok(())
}

pub fn timerfd_create(caller: &mut dyn Caller, [clock, flags, ..]: [u64; 6]) -> CallAnswer {
    let clock = clock as u32;
    let is_known =
        matches!(clock, CLOCK_REALTIME | CLOCK_MONOTONIC | CLOCK_BOOTTIME..CLOCK_SGI_CYCLE);
    ensure(is_known, EINVAL)?;
    time::check_timer_clock(clock.into(), "timerfd_create")?;
    let timer = FileObject::Timer { countdown: Countdown::default(), expirations: 0 };
    open_anonymous(caller, timer, flags)
}

fn timer(caller: &mut dyn Caller, number: u64) -> CallAnswer<(OpenDescriptor, Countdown)> {
    let open = OpenDescriptor::find(caller, number)?;
    let FileObject::Timer { countdown, .. } = open.file.object else { return fail(EINVAL) };
    Ok((open, countdown))
}

pub fn timerfd_settime(
    caller: &mut dyn Caller,
    [number, flags, new, old, ..]: [u64; 6],
) -> CallAnswer {
    let (setting, now) = (fetch_words(caller, new)?, time::tick(caller)?);
    ensure(!has(flags, !(TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET)), EINVAL)?;
    let countdown =
        Countdown::new(setting, 1, if has(flags, TFD_TIMER_ABSTIME) { 0 } else { now })?;
    let (open, before) = timer(caller, number)?;
    super::edit(caller, open.id, |it| *it = FileObject::Timer { countdown, expirations: 0 })?;
    let verb = if countdown.deadline.is_some() { "start" } else { "stop" };
    open.tell(caller, |name| format!("{verb} {name}"));
    offer_words(caller, old, &before.setting(1, now))
}

pub fn timerfd_gettime(caller: &mut dyn Caller, [number, result, ..]: [u64; 6]) -> CallAnswer {
    let setting = timer(caller, number)?.1.setting(1, time::tick(caller)?);
    fill_words(caller, result, &setting)
}

pub fn signalfd(caller: &mut dyn Caller, [number, set, size, flags, ..]: [u64; 6]) -> CallAnswer {
    let set = signals::fetch_set(caller, set, size)?;
    if number as i32 == -1 {
        return open_anonymous(caller, FileObject::Signals(set), flags);
    }
    ensure(!has(flags, !(O_CLOEXEC | O_NONBLOCK)), EINVAL)?;
    let open = OpenDescriptor::find(caller, number)?;
    ensure(matches!(open.file.object, FileObject::Signals(_)), EINVAL)?;
    super::edit(caller, open.id, |object| *object = FileObject::Signals(set))?;
    epoll::notify(caller, open.id, POLLIN)?;
    Ok(open.number.into())
}
