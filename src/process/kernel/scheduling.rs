//! A thread's processors, priority and name. They are kept, but the search tries every schedule.

use linux_raw_sys::errno::{EACCES, EINVAL, EPERM};
use linux_raw_sys::general::*;
use linux_raw_sys::prctl::*;

use super::records::{self, RecordTable, TableRecord};
use super::user::{fetch, fetch_int, fetch_string, fill, fill_int, fill_words, offer_int};
use super::{CallAnswer, Caller, ensure, fail, threads, unsupported};
use crate::process::events::{Remark, Stoppable};
use crate::process::memory::{ThreadId, WORD};
use crate::process::pretence::Pretence;

const PROCESSORS: u8 = 4;
const ALL_PROCESSORS: u8 = (1 << PROCESSORS) - 1;
const NAME_BYTES: usize = 16;
const USUAL_SLACK: u64 = 50_000;

/// A new thread starts with its parent's.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct ThreadAttributes {
    /// A bit for each processor that it may not use.
    barred: u8,
    policy: u32,
    niceness: i32,
    name: Option<Vec<u8>>,
    timer_slack: u64,
    is_undumpable: bool,
}

impl TableRecord for ThreadAttributes {
    const TABLE: RecordTable = RecordTable::Attributes;
}

pub(super) fn bequeath(caller: &mut dyn Caller, child: ThreadId) -> Stoppable {
    let id = caller.task().id;
    let own = records::get::<ThreadAttributes>(caller, id)?;
    if *own == ThreadAttributes::default() {
        Ok(())
    } else {
        records::set(caller, child, (*own).clone())
    }
}

/// Of the thread with this number, or with 0 of the caller.
fn edit<R>(
    caller: &mut dyn Caller,
    thread: u64,
    change: impl FnOnce(&mut ThreadAttributes) -> R,
) -> CallAnswer<R> {
    let thread = threads::named(caller, thread)?;
    Ok(records::edit(caller, thread, change)?)
}

pub(super) fn give_way(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    caller.remark(Remark::Paused);
    Ok(0)
}

pub(super) fn affinity(
    caller: &mut dyn Caller,
    [thread, size, result, ..]: [u64; 6],
) -> CallAnswer {
    ensure(size as u32 > 0 && size.is_multiple_of(WORD), EINVAL)?;
    // This is how a runtime finds its stack, and the processors come with that unasked.
    if !caller.is_within("pthread_getattr_np") {
        caller.pretend(Pretence::FourProcessors);
    }
    let allowed = edit(caller, thread, |it| ALL_PROCESSORS & !it.barred)?;
    fill_words(caller, result, &[allowed.into()]).map(|_| WORD)
}

pub(super) fn set_affinity(
    caller: &mut dyn Caller,
    [thread, size, mask, ..]: [u64; 6],
) -> CallAnswer {
    caller.pretend(Pretence::FourProcessors);
    let allowed = fetch(caller, mask, u64::from(size as u32).min(1))?.pop().unwrap_or(0);
    threads::named(caller, thread)?;
    ensure(allowed & ALL_PROCESSORS != 0, EINVAL)?;
    edit(caller, thread, |it| it.barred = ALL_PROCESSORS & !allowed).map(|()| 0)
}

/// Any two threads can meet on the first processor or be apart, and each can move between two looks.
pub(super) fn processor(caller: &mut dyn Caller, [result, node, ..]: [u64; 6]) -> CallAnswer {
    let (barred, id) = (edit(caller, 0, |it| it.barred)?, usize::from(caller.task().id));
    let allowed: Vec<_> = (0..PROCESSORS).filter(|it| barred >> it & 1 == 0).collect();
    let mut processor = allowed[0];
    if allowed.len() > 1 && !caller.is_alone() && caller.choose(2)? == 1 {
        processor = allowed[1 + id % (allowed.len() - 1)];
    }
    offer_int(caller, result, processor.into())?;
    offer_int(caller, node, 0)
}

fn priorities(policy: u64) -> CallAnswer<[u64; 2]> {
    match policy as u32 {
        SCHED_FIFO | SCHED_RR => Ok([1, 99]),
        SCHED_NORMAL | SCHED_BATCH | SCHED_IDLE | SCHED_DEADLINE => Ok([0, 0]),
        _ => fail(EINVAL),
    }
}

pub(super) fn least_priority(_: &mut dyn Caller, [policy, ..]: [u64; 6]) -> CallAnswer {
    Ok(priorities(policy)?[0])
}

pub(super) fn most_priority(_: &mut dyn Caller, [policy, ..]: [u64; 6]) -> CallAnswer {
    Ok(priorities(policy)?[1])
}

pub(super) fn policy(caller: &mut dyn Caller, [thread, ..]: [u64; 6]) -> CallAnswer {
    ensure(thread as i32 >= 0, EINVAL)?;
    edit(caller, thread, |it| it.policy.into())
}

pub(super) fn priority(caller: &mut dyn Caller, [thread, result, ..]: [u64; 6]) -> CallAnswer {
    ensure(thread as i32 >= 0 && result != 0, EINVAL)?;
    threads::named(caller, thread)?;
    fill_int(caller, result, 0)
}

pub(super) fn set_policy(
    caller: &mut dyn Caller,
    [thread, policy, priority, ..]: [u64; 6],
) -> CallAnswer {
    ensure(thread as i32 >= 0 && priority != 0, EINVAL)?;
    let (priority, kind) = (fetch_int(caller, priority)?, policy as u32 & !SCHED_RESET_ON_FORK);
    threads::named(caller, thread)?;
    let [least, most] = priorities(kind.into())?;
    ensure(kind != SCHED_DEADLINE && (least..=most).contains(&priority.into()), EINVAL)?;
    ensure(priority == 0, EPERM)?;
    edit(caller, thread, |it| it.policy = policy as u32).map(|()| 0)
}

pub(super) fn set_priority(
    caller: &mut dyn Caller,
    [thread, priority, ..]: [u64; 6],
) -> CallAnswer {
    let policy = policy(caller, [thread, 0, 0, 0, 0, 0])?;
    set_policy(caller, [thread, policy, priority, 0, 0, 0])
}

fn check_one_thread(which: u64) -> CallAnswer<()> {
    ensure(which as u32 <= PRIO_USER, EINVAL)?;
    if which as u32 == PRIO_PROCESS {
        Ok(())
    } else {
        unsupported("the priority of a group or a user")
    }
}

pub(super) fn niceness(caller: &mut dyn Caller, [which, thread, ..]: [u64; 6]) -> CallAnswer {
    check_one_thread(which)?;
    edit(caller, thread, |it| (20 - it.niceness) as u64)
}

pub(super) fn set_niceness(
    caller: &mut dyn Caller,
    [which, thread, niceness, ..]: [u64; 6],
) -> CallAnswer {
    check_one_thread(which)?;
    let niceness = (niceness as i32).clamp(-20, 19);
    ensure(edit(caller, thread, |it| niceness >= it.niceness)?, EACCES)?;
    edit(caller, thread, |it| it.niceness = niceness).map(|()| 0)
}

pub(super) fn prctl(caller: &mut dyn Caller, [option, argument, ..]: [u64; 6]) -> CallAnswer {
    let what = match option as u32 {
        PR_SET_NAME => {
            let name = fetch_string(caller, argument, NAME_BYTES as u32 - 1)?;
            return edit(caller, 0, |it| it.name = Some(name)).map(|()| 0);
        }
        PR_GET_NAME => {
            let first = caller
                .host()
                .executable
                .file_name()
                .unwrap_or_default()
                .as_encoded_bytes()
                .to_vec();
            let mut name = edit(caller, 0, |it| it.name.clone())?.unwrap_or(first);
            name.truncate(NAME_BYTES - 1);
            name.resize(NAME_BYTES, 0);
            return fill(caller, argument, &name);
        }
        PR_SET_TIMERSLACK => return edit(caller, 0, |it| it.timer_slack = argument).map(|()| 0),
        PR_GET_TIMERSLACK => {
            return edit(
                caller,
                0,
                |it| if it.timer_slack == 0 { USUAL_SLACK } else { it.timer_slack },
            );
        }
        PR_SET_DUMPABLE => {
            ensure(argument <= 1, EINVAL)?;
            return edit(caller, 0, |it| it.is_undumpable = argument == 0).map(|()| 0);
        }
        PR_GET_DUMPABLE => return edit(caller, 0, |it| (!it.is_undumpable).into()),
        // Names of mappings show only in `/proc`, and nobody traces the program.
        PR_SET_VMA | PR_SET_PTRACER | PR_SET_THP_DISABLE => return Ok(0),
        0 | 128.. => return fail(EINVAL),
        PR_SET_PDEATHSIG | PR_GET_PDEATHSIG => "for a signal at the parent's death".into(),
        PR_SET_SECCOMP | PR_GET_SECCOMP | PR_SET_NO_NEW_PRIVS => "for a sandbox".into(),
        option => format!("for a setting ({option}) other than a name, timer slack or core dumps"),
    };
    unsupported(format!("the system call `prctl`, {what}"))
}
