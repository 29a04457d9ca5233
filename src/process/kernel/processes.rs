//! `fork`, the end of a process, and waiting for it. Only the first process's status is a verdict.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use linux_raw_sys::errno::{ECHILD, EINVAL, ESRCH};
use linux_raw_sys::general::*;

use super::descriptors::{self, FileId};
use super::records::{self, RecordTable, TableRecord};
use super::signals::{self, Recipient, SignalInfo};
use super::threads::{self, number_of};
use super::user::{fill_words, offer_int, offer_words};
use super::wait::{self, Patience};
use super::{CallAnswer, CallError, Caller, NewThread, Restart, ensure, has};
use crate::process::events::{EventKind, Facility, ProgramFault, StepEnd, Stoppable};
use crate::process::memory::{ProcessId, ThreadId};
use crate::process::pretence::Pretence;
use crate::process::thread::WaitQueue;

const USUAL_UMASK: u32 = 0o022;

/// What a process seldom changes.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct ProcessSettings {
    /// `None` is the one that it started in.
    pub directory: Option<PathBuf>,
    umask: Option<u32>,
    pub limits: BTreeMap<u32, [u64; 2]>,
    /// The commands of `membarrier` that it has registered for.
    pub barriers: u32,
    /// The epoll instances in which it has put a `signalfd`.
    pub signal_watchers: BTreeSet<FileId>,
    /// It has asked for some pages to be kept from its children.
    pub withholds_pages: bool,
    /// It has had some pages made resident.
    pub has_locked_pages: bool,
}

impl TableRecord for ProcessSettings {
    const TABLE: RecordTable = RecordTable::Settings;
}

impl ProcessSettings {
    pub fn umask(&self) -> u32 {
        self.umask.unwrap_or(USUAL_UMASK)
    }
}

pub(super) fn settings(caller: &mut dyn Caller) -> Stoppable<Arc<ProcessSettings>> {
    let process = caller.task().process;
    records::get(caller, process)
}

pub(super) fn edit_settings<R>(
    caller: &mut dyn Caller,
    change: impl FnOnce(&mut ProcessSettings) -> R,
) -> Stoppable<R> {
    let process = caller.task().process;
    records::edit(caller, process, change)
}

pub(super) fn umask(caller: &mut dyn Caller, [mask, ..]: [u64; 6]) -> CallAnswer {
    let old = edit_settings(caller, |it| it.umask.replace(mask as u32 & 0o777))?;
    Ok(old.unwrap_or(USUAL_UMASK).into())
}

/// A process's threads and children. It is kept only if the program uses signals or `fork`.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct Roster {
    /// `None` for the first process, and for one that does not exist.
    parent: Option<ProcessId>,
    has_lost_first_thread: bool,
    other_threads: BTreeSet<ThreadId>,
    /// The status with which all its threads have been told to end.
    ending: Option<u32>,
    /// Each with its status once it has ended.
    children: BTreeMap<ProcessId, Option<u32>>,
}

impl TableRecord for Roster {
    const TABLE: RecordTable = RecordTable::Rosters;
}

/// One that has ended exists until it is waited for.
pub(super) fn exists(caller: &mut dyn Caller, process: ProcessId) -> Stoppable<bool> {
    Ok(process == 0 || records::get::<Roster>(caller, process)?.parent.is_some())
}

/// Whether any process beside the caller's is known to exist.
pub(super) fn has_others(caller: &mut dyn Caller) -> Stoppable<bool> {
    Ok(caller.task().process != 0 || !records::get::<Roster>(caller, 0u8)?.children.is_empty())
}

pub(super) fn living_threads(
    caller: &mut dyn Caller,
    process: ProcessId,
) -> Stoppable<Vec<ThreadId>> {
    let roster = records::get::<Roster>(caller, process)?;
    let first = (exists(caller, process)? && !roster.has_lost_first_thread).then_some(process);
    Ok(first.into_iter().chain(roster.other_threads.iter().copied()).collect())
}

pub(super) fn enrol(caller: &mut dyn Caller, process: ProcessId, thread: ThreadId) -> Stoppable {
    if signals::are_expected(caller) {
        if thread != process {
            records::edit(caller, process, |it: &mut Roster| it.other_threads.insert(thread))?;
        }
        signals::publish_mask(caller, thread)?;
    }
    Ok(())
}

/// A thread that has been told to end starts no other.
pub(super) fn check_not_ending(caller: &mut dyn Caller) -> CallAnswer<()> {
    match caller.task().process {
        0 => Ok(()),
        process => match records::get::<Roster>(caller, process)?.ending {
            Some(_) => Err(CallError::Interrupted(Restart::Always)),
            None => Ok(()),
        },
    }
}

pub(super) fn fork(caller: &mut dyn Caller, new: NewThread) -> Stoppable<ProcessId> {
    caller.need(Facility::Signals);
    caller.need(Facility::Processes);
    let (parent, settings) = (caller.task().process, settings(caller)?);
    if settings.withholds_pages {
        return super::unsupported(
            "the system call `fork`, after MADV_DONTFORK or MADV_WIPEONFORK",
        );
    } else if living_threads(caller, parent)?.len() > 1 {
        caller.pretend(Pretence::InstantFork);
    }
    let child = caller.start_process(new)?;
    records::set(caller, child, Roster { parent: Some(parent), ..Roster::default() })?;
    records::edit(caller, parent, |it: &mut Roster| it.children.insert(child, None))?;
    records::set(
        caller,
        child,
        ProcessSettings { signal_watchers: BTreeSet::new(), ..(*settings).clone() },
    )?;
    descriptors::bequeath(caller, child)?;
    signals::bequeath(caller, child).map(|()| child)
}

pub(super) fn own_number(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    Ok(number_of(caller.task().process).into())
}

/// All processes are in the group and the session of the first.
pub(super) fn group_number(caller: &mut dyn Caller, [process, ..]: [u64; 6]) -> CallAnswer {
    if process as u32 != 0 {
        caller.need(Facility::Signals);
        ensure(exists(caller, threads::numbered(process)?)?, ESRCH)?;
    }
    Ok(number_of(0).into())
}

pub(super) fn parent_number(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    const INIT: u64 = 1;
    let process = caller.task().process;
    let parent = if process == 0 { None } else { records::get::<Roster>(caller, process)?.parent };
    let Some(parent) = parent else { return Ok(INIT) };
    Ok(if living_threads(caller, parent)?.is_empty() { INIT } else { number_of(parent).into() })
}

pub(super) fn exit(caller: &mut dyn Caller, [status, ..]: [u64; 6]) -> CallAnswer {
    match (caller.task().process, status as u8) {
        (0, 0) => {
            if caller.expects(Facility::Processes)
                && records::get::<Roster>(caller, 0u8)?.children.values().any(Option::is_none)
            {
                caller.pretend(Pretence::Orphans);
            }
            Err(StepEnd::ProcessExited.into())
        }
        (0, status) => Err(StepEnd::Fault(ProgramFault::ExitStatus(status)).into()),
        (_, status) => end_all(caller, u32::from(status) << 8),
    }
}

/// Ends the caller, and tells the other threads of its process, which is not the first, to end.
pub(super) fn end_all<T>(caller: &mut dyn Caller, status: u32) -> CallAnswer<T> {
    let (process, own) = (caller.task().process, caller.task().id);
    records::edit(caller, process, |it: &mut Roster| _ = it.ending.get_or_insert(status))?;
    for thread in living_threads(caller, process)?.into_iter().filter(|&it| it != own) {
        signals::post(
            caller,
            Recipient::Thread(process, thread),
            SignalInfo::from_kernel(SIGKILL),
        )?;
    }
    threads::end(caller, status)
}

/// Takes the caller off the roster. If it is the last of a child, the child ends.
pub(super) fn leave(caller: &mut dyn Caller, status: u32) -> CallAnswer<()> {
    let (process, own) = (caller.task().process, caller.task().id);
    signals::forget_thread(caller)?;
    let Roster { parent, ending, .. } = records::edit(caller, process, |it: &mut Roster| {
        it.has_lost_first_thread |= own == process;
        it.other_threads.remove(&own);
        it.clone()
    })?;
    let Some(parent) = parent else { return Ok(()) };
    if !living_threads(caller, process)?.is_empty() {
        return Ok(());
    }
    let status = ending.unwrap_or(status);
    descriptors::close_range(caller, [0, u32::MAX.into(), 0, 0, 0, 0])?;
    records::edit(caller, parent, |it: &mut Roster| it.children.insert(process, Some(status)))?;
    if signals::reaps_children(caller, parent)? || living_threads(caller, parent)?.is_empty() {
        reap(caller, parent, process)?;
    }
    signals::post(caller, Recipient::Process(parent), SignalInfo::of_child(process, status))
}

fn reap(caller: &mut dyn Caller, parent: ProcessId, child: ProcessId) -> Stoppable {
    records::edit(caller, parent, |it: &mut Roster| it.children.remove(&child))?;
    records::set(caller, child, Roster::default())
}

/// A child that has ended and its status, or with `WNOHANG` none. No child ever stops.
fn await_child(
    caller: &mut dyn Caller,
    which: Option<u64>,
    options: u64,
) -> CallAnswer<Option<(ProcessId, u32)>> {
    let (process, timeout) =
        (caller.task().process, Patience::NO_TIME.filter(|_| has(options, WNOHANG)));
    caller.synchronise()?;
    let patience = Patience { timeout, ..Patience::endless(WaitQueue::Child, Restart::IfAsked) };
    wait::until(caller, patience, |caller, _| {
        let mut children = records::get::<Roster>(caller, process)?.children.clone();
        children.retain(|&child, _| which.is_none_or(|it| it as u32 == number_of(child)));
        ensure(!children.is_empty() && (!has(options, __WCLONE) || has(options, __WALL)), ECHILD)?;
        let ended: Vec<_> =
            children.into_iter().filter_map(|(child, it)| Some((child, it?))).collect();
        if ended.is_empty() || !has(options, WEXITED) {
            return Ok(None);
        }
        let (child, status) = ended[caller.choose(ended.len() as u32)? as usize];
        if !has(options, WNOWAIT) {
            reap(caller, process, child)?;
        }
        let how = match status & 0x7f {
            0 => format!("exited with status {}", status >> 8),
            signal => format!("was killed by {}", signals::name(signal)),
        };
        caller.tell(&mut || Some(EventKind::Call(format!("learn that a child {how}"))));
        Ok(Some((child, status)))
    })
}

const WAIT_OPTIONS: u32 = WNOHANG | WUNTRACED | WCONTINUED | __WNOTHREAD | __WALL | __WCLONE;

/// All processes are in one group, whose number is that of the first.
pub(super) fn wait4(
    caller: &mut dyn Caller,
    [which, result, options, usage, ..]: [u64; 6],
) -> CallAnswer {
    ensure(!has(options, !WAIT_OPTIONS), EINVAL)?;
    let is_any = matches!(which as i32, -1 | 0) || which as i32 == -(number_of(0) as i32);
    let Some((child, status)) =
        await_child(caller, (!is_any).then_some(which), options | u64::from(WEXITED))?
    else {
        return Ok(0);
    };
    note_usage(caller, usage)?;
    offer_int(caller, result, status).map(|_| number_of(child).into())
}

pub(super) fn waitid(
    caller: &mut dyn Caller,
    [kind, which, result, options, usage, _]: [u64; 6],
) -> CallAnswer {
    let is_known = !has(options, !(WAIT_OPTIONS | WEXITED | WNOWAIT)) && kind as u32 <= P_PGID;
    ensure(is_known && has(options, WEXITED | WSTOPPED | WCONTINUED), EINVAL)?;
    let child = await_child(caller, (kind as u32 == P_PID).then_some(which), options)?;
    let words = child.map_or([0; 4], |(child, status)| SignalInfo::of_child(child, status).words());
    note_usage(caller, usage)?;
    offer_words(caller, result, &words)
}

fn note_usage(caller: &mut dyn Caller, result: u64) -> CallAnswer {
    if result == 0 {
        return Ok(0);
    }
    caller.pretend(Pretence::FixedMachine);
    fill_words(caller, result, &[0; 18])
}
