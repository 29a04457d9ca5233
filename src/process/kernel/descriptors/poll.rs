//! `poll` and `select`. Closing a descriptor does not wake a thread that polls it.

use linux_raw_sys::errno::{EBADF, EINVAL};
use linux_raw_sys::general::*;

use super::counters::{self, MOST_COUNTED};
use super::{FileId, FileObject, MOST_DESCRIPTORS, OpenFile, descriptor, epoll};
use crate::process::events::EventKind;
use crate::process::kernel::user::{fetch, fetch_any, fill, offer_words};
use crate::process::kernel::wait::{self, Attempt, Patience};
use crate::process::kernel::{CallAnswer, Caller, Restart, ensure, limits, records, signals, time};
use crate::process::pretence::Pretence;
use crate::process::thread::{Timeout, WaitQueue};

const READABLE: u32 = POLLIN | POLLRDNORM;
const WRITABLE: u32 = POLLOUT | POLLWRNORM;

/// Which of the wanted events hold now.
pub(super) fn events(
    caller: &mut dyn Caller,
    id: FileId,
    wanted: u32,
    at: &mut Attempt,
) -> CallAnswer<u32> {
    if wanted & READABLE != 0 {
        counters::update_timer(caller, id, at)?;
    }
    let when = |holds: bool, events: u32| if holds { events } else { 0 };
    let events = match &records::get::<OpenFile>(caller, id)?.object {
        FileObject::Terminal => {
            if wanted & READABLE != 0 {
                caller.pretend(Pretence::StandardStreams);
            }
            READABLE | WRITABLE
        }
        FileObject::Named { .. } => READABLE | WRITABLE,
        FileObject::Stream(end) => end.events(caller, wanted)?,
        &FileObject::Counter { count, .. } => {
            when(count > 0, POLLIN) | when(count < MOST_COUNTED, POLLOUT)
        }
        &FileObject::Timer { expirations, .. } => when(expirations > 0, POLLIN),
        &FileObject::Signals(set) => when(signals::is_pending(caller, set, at)?, POLLIN),
        FileObject::Epoll(_) => when(epoll::has_events(caller, id, at)?, READABLE),
    };
    Ok(events & wanted)
}

/// Waits for any of the descriptors' events. Gives those of each, or `POLLNVAL`.
fn wait_for_any(
    caller: &mut dyn Caller,
    requests: &[(u32, u32)],
    timeout: Option<Timeout>,
) -> CallAnswer<Vec<u32>> {
    if let (Some(timeout), []) = (timeout, requests) {
        return wait::doze(caller, timeout).map(|()| Vec::new());
    }
    let mut files = Vec::new();
    for &(number, wanted) in requests {
        files.push(descriptor(caller, number)?.map(|open| (open.file, wanted)));
    }
    let on = match requests {
        [] => WaitQueue::Signal,
        &[(number, _)] => {
            let file = records::get::<OpenFile>(caller, files[0].unwrap_or_default().0)?;
            WaitQueue::Descriptor {
                number,
                kind: files[0].map_or("descriptor", |_| file.object.kind()),
            }
        }
        _ => WaitQueue::Descriptors,
    };
    let open: Vec<_> = files.iter().flatten().copied().collect();
    let patience = Patience { on, timeout, restart: Restart::Never, files: &open };
    let found = wait::until(caller, patience, |caller, attempt| {
        let mut is_woken = caller.task().blocked.is_none() || attempt.is_last;
        for (id, wanted) in caller.task().held_files().to_vec() {
            is_woken |= events(caller, id, wanted, attempt)? != 0;
        }
        if !is_woken {
            return Ok(None);
        }
        let look = |file: &Option<_>| {
            file.map_or(Ok(POLLNVAL), |(id, wanted)| events(caller, id, wanted, attempt))
        };
        let found: Vec<_> = files.iter().map(look).collect::<CallAnswer<_>>()?;
        Ok(Some(found).filter(|found| found.iter().any(|&events| events != 0)))
    })?;
    let found = found.unwrap_or_else(|| vec![0; requests.len()]);
    if requests.iter().any(|request| request.0 >= super::STANDARD_STREAMS) {
        let ready = requests.iter().zip(&found).filter(|it| *it.1 != 0).map(|it| it.0.0);
        caller.tell(&mut || Some(EventKind::Call(tell_ready("poll", ready.clone()))));
    }
    Ok(found)
}

pub(super) fn tell_ready(call: &str, ready: impl Iterator<Item = u32>) -> String {
    match &ready.map(|number| number.to_string()).collect::<Vec<_>>()[..] {
        [] => format!("{call}: nothing is ready"),
        [only] => format!("{call}: descriptor {only} is ready"),
        several => format!("{call}: descriptors {} are ready", several.join(", ")),
    }
}

fn poll_for(
    caller: &mut dyn Caller,
    array: u64,
    count: u64,
    timeout: Option<Timeout>,
) -> CallAnswer {
    let count = u64::from(count as u32);
    ensure(count == 0 || limits::allows(caller, RLIMIT_NOFILE, count - 1)?, EINVAL)?;
    let (mut places, mut requests) = (Vec::new(), Vec::new());
    for entry in (0..count).map(|index| array.wrapping_add(8 * index)) {
        let request = caller.load(entry, 6)?;
        let (number, wanted) = (request as u32, (request >> 32) as u32);
        places.push((entry + 6, (number as i32 >= 0).then_some(requests.len())));
        requests.extend((number as i32 >= 0).then_some((number, wanted | POLLERR | POLLHUP)));
    }
    let found = wait_for_any(caller, &requests, timeout)?;
    for (place, index) in places {
        fill(caller, place, &(index.map_or(0, |it| found[it]) as u16).to_le_bytes())?;
    }
    Ok(found.iter().filter(|&&events| events != 0).count() as u64)
}

pub fn poll(caller: &mut dyn Caller, [array, count, milliseconds, ..]: [u64; 6]) -> CallAnswer {
    poll_for(caller, array, count, time::milliseconds(milliseconds))
}

/// Stores the time that is left, which is all of it unless nothing was ready.
fn note_time_left(caller: &mut dyn Caller, ready: u64, time: u64) -> CallAnswer {
    offer_words(caller, if ready == 0 { time } else { 0 }, &[0, 0]).map(|_| ready)
}

pub fn ppoll(caller: &mut dyn Caller, [array, count, time, mask, size, _]: [u64; 6]) -> CallAnswer {
    let timeout = time::timeout(caller, time, false)?;
    signals::mask_during_call(caller, mask, size)?;
    let ready = poll_for(caller, array, count, timeout)?;
    note_time_left(caller, ready, time)
}

fn select_for(
    caller: &mut dyn Caller,
    count: u64,
    sets: [u64; 3],
    timeout: Option<Timeout>,
) -> CallAnswer {
    const CLASSES: [u32; 3] = [READABLE | POLLHUP | POLLERR, WRITABLE | POLLERR, POLLPRI];
    ensure(count as i32 >= 0, EINVAL)?;
    let count = (count as u32).min(MOST_DESCRIPTORS);
    let size = count.next_multiple_of(64) as usize / 8;
    let mut asked = Vec::new();
    for set in sets {
        asked.push(if set == 0 { vec![0; size] } else { fetch(caller, set, size as u64)? });
    }
    let is_in =
        |class: usize, number: u32| asked[class][number as usize / 8] >> (number % 8) & 1 == 1;
    let wanted =
        |number| (0..3).filter(|&it| is_in(it, number)).fold(0, |all, it| all | CLASSES[it]);
    let requests: Vec<_> = (0..count).map(|it| (it, wanted(it))).filter(|it| it.1 != 0).collect();
    if caller.task().blocked.is_none() {
        for &(number, _) in &requests {
            ensure(descriptor(caller, number)?.is_some(), EBADF)?;
        }
    }
    let (found, mut ready) = (wait_for_any(caller, &requests, timeout)?, 0);
    for class in (0..3).filter(|&class| sets[class] != 0) {
        let mut set = vec![0; size];
        for (&(number, _), events) in requests.iter().zip(&found) {
            if is_in(class, number) && events & (CLASSES[class] | POLLNVAL) != 0 {
                set[number as usize / 8] |= 1 << (number % 8);
                ready += 1;
            }
        }
        fill(caller, sets[class], &set)?;
    }
    Ok(ready)
}

pub fn select(
    caller: &mut dyn Caller,
    [count, read, write, other, time, _]: [u64; 6],
) -> CallAnswer {
    let carry = |[seconds, micro]: [u64; 2]| match micro as i64 {
        ..0 => [seconds, micro],
        _ => [seconds.wrapping_add(micro / 1_000_000), micro % 1_000_000],
    };
    let span = fetch_any(caller, time)?.map(|it| time::join(carry(it), 1000)).transpose()?;
    let ready = select_for(caller, count, [read, write, other], span.map(Timeout::After))?;
    note_time_left(caller, ready, time)
}

pub fn pselect(
    caller: &mut dyn Caller,
    [count, read, write, other, time, mask]: [u64; 6],
) -> CallAnswer {
    let timeout = time::timeout(caller, time, false)?;
    let [mask, size] = fetch_any(caller, mask)?.unwrap_or_default();
    signals::mask_during_call(caller, mask, size)?;
    let ready = select_for(caller, count, [read, write, other], timeout)?;
    note_time_left(caller, ready, time)
}
