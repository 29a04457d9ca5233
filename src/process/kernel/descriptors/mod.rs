//! Descriptors, and the open file descriptions that they name.

pub(super) mod control;
pub(super) mod counters;
pub(super) mod epoll;
pub(super) mod locks;
pub(super) mod poll;
pub(super) mod sockets;
pub(super) mod streams;
pub(super) mod transfer;

use std::path::PathBuf;
use std::sync::Arc;

use linux_raw_sys::errno::{EBADF, EINVAL, EMFILE};
use linux_raw_sys::general::*;

use super::files::FileNode;
use super::records::{self, RecordTable, TableRecord};
use super::time::Countdown;
use super::wait::Patience;
use super::{CallAnswer, CallError, Caller, Restart, ensure, fail, has, limits, unsupported};
use crate::process::events::{EventKind, Stoppable};
use crate::process::memory::ProcessId;
use crate::process::thread::WaitQueue;

const STANDARD_STREAMS: u32 = 3;
const MOST_DESCRIPTORS: u32 = 1024;

/// Names an open file description. It depends only on which of its opener's others are still open.
pub(super) type FileId = u32;

/// What the standard streams are at first. It is never closed.
const TERMINAL: FileId = 0;

#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) enum FileObject {
    #[default]
    Terminal,
    /// Anything that has, or had, a name.
    Named {
        node: FileNode,
        path: PathBuf,
        position: u64,
    },
    Stream(streams::StreamEnd),
    Counter {
        count: u64,
        is_semaphore: bool,
    },
    Timer {
        countdown: Countdown,
        expirations: u64,
    },
    /// With the set that it reads.
    Signals(u64),
    Epoll(epoll::Interests),
}

impl FileObject {
    fn kind(&self) -> &'static str {
        match self {
            FileObject::Terminal => "standard stream",
            FileObject::Named { .. } => "file",
            FileObject::Stream(end) if end.is_socket() => "socket",
            FileObject::Stream(_) => "pipe",
            FileObject::Counter { .. } => "eventfd",
            FileObject::Timer { .. } => "timerfd",
            FileObject::Signals(_) => "signalfd",
            FileObject::Epoll(_) => "epoll",
        }
    }
}

/// An open file description.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct OpenFile {
    pub object: FileObject,
    /// Its access mode and status.
    flags: u32,
    /// How many descriptors, and calls that sleep, keep it open.
    references: u32,
    /// The epoll instances that it is in.
    watchers: Vec<FileId>,
}

impl TableRecord for OpenFile {
    const TABLE: RecordTable = RecordTable::OpenFiles;
}

impl OpenFile {
    fn flags(&self) -> u32 {
        self.flags | if self.object == FileObject::Terminal { O_RDWR } else { 0 }
    }

    pub fn may_read(&self) -> bool {
        matches!(self.flags() & (O_ACCMODE | O_PATH), O_RDONLY | O_RDWR)
    }

    pub fn may_write(&self) -> bool {
        matches!(self.flags() & (O_ACCMODE | O_PATH), O_WRONLY | O_RDWR)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
struct Descriptor {
    /// It is open, or else it is one of the standard streams and closed.
    is_switched: bool,
    file: FileId,
    closes_on_exec: bool,
}

impl TableRecord for Descriptor {
    const TABLE: RecordTable = RecordTable::Descriptors;
}

fn index(process: ProcessId, number: u32) -> u64 {
    u64::from(process) << 32 | u64::from(number)
}

fn descriptor(caller: &mut dyn Caller, number: u32) -> Stoppable<Option<Descriptor>> {
    let index = index(caller.task().process, number);
    let found = *records::get::<Descriptor>(caller, index)?;
    Ok((found.is_switched != (number < STANDARD_STREAMS)).then_some(found))
}

/// With its file, and whether it closes on `exec`.
fn set_descriptor(
    caller: &mut dyn Caller,
    (process, number): (ProcessId, u32),
    open: Option<(FileId, bool)>,
) -> Stoppable {
    let is_switched = open.is_some() != (number < STANDARD_STREAMS);
    let (file, closes_on_exec) = open.unwrap_or_default();
    records::set(caller, index(process, number), Descriptor { is_switched, file, closes_on_exec })
}

/// A descriptor, with its file as that was when it was looked up.
pub(super) struct OpenDescriptor {
    pub number: u32,
    pub id: FileId,
    pub file: Arc<OpenFile>,
}

impl OpenDescriptor {
    pub fn find(caller: &mut dyn Caller, number: u64) -> CallAnswer<Self> {
        let number = number as u32;
        let id = descriptor(caller, number)?.ok_or(CallError::Errno(EBADF))?.file;
        Ok(OpenDescriptor { number, id, file: records::get(caller, id)? })
    }

    /// For a call that may sleep, which keeps its file even if the descriptor is closed meanwhile.
    fn kept(caller: &mut dyn Caller, number: u64) -> CallAnswer<Self> {
        match caller.task().held_files().first() {
            Some(&(id, _)) => {
                Ok(OpenDescriptor { number: number as u32, id, file: records::get(caller, id)? })
            }
            None => Self::find(caller, number),
        }
    }

    fn queue(&self) -> WaitQueue {
        WaitQueue::Descriptor { number: self.number, kind: self.file.object.kind() }
    }

    /// How a `read` or a `write` waits.
    fn patience<'a>(&self, files: &'a [(FileId, u32)], never_waits: bool) -> Patience<'a> {
        let never_waits = never_waits || self.file.flags & O_NONBLOCK != 0;
        let timeout = Patience::NO_TIME.filter(|_| never_waits);
        Patience { on: self.queue(), timeout, restart: Restart::IfAsked, files }
    }

    /// Puts a call on it in the trace.
    fn tell(&self, caller: &mut dyn Caller, words: impl Fn(String) -> String) {
        if !matches!(self.file.object, FileObject::Terminal) && !caller.is_in_loader() {
            caller.tell(&mut || Some(EventKind::Call(words(self.queue().describe()))));
        }
    }
}

pub(super) fn edit<R>(
    caller: &mut dyn Caller,
    id: FileId,
    change: impl FnOnce(&mut FileObject) -> R,
) -> Stoppable<R> {
    records::edit(caller, id, |file: &mut OpenFile| change(&mut file.object))
}

/// Makes a description and its first descriptor. The flags may have `O_CLOEXEC`.
pub(super) fn open(
    caller: &mut dyn Caller,
    object: FileObject,
    flags: u32,
) -> CallAnswer<(u32, FileId)> {
    let mut id = FileId::from(caller.task().id) << 16 | 1;
    while records::get::<OpenFile>(caller, id)?.references > 0 {
        id += 1;
    }
    let file = OpenFile { object, flags: flags & !O_CLOEXEC, references: 0, watchers: Vec::new() };
    let number = lowest_free(caller, 0)?;
    records::set(caller, id, file)?;
    install(caller, number, id, flags & O_CLOEXEC != 0)?;
    Ok((number, id))
}

/// The same for a call whose flags can only be `O_CLOEXEC` and `O_NONBLOCK`.
fn open_anonymous(caller: &mut dyn Caller, object: FileObject, flags: u64) -> CallAnswer {
    ensure(!has(flags, !(O_CLOEXEC | O_NONBLOCK)), EINVAL)?;
    Ok(open(caller, object, flags as u32 | O_RDWR)?.0.into())
}

fn lowest_free(caller: &mut dyn Caller, least: u32) -> CallAnswer<u32> {
    for number in least..MOST_DESCRIPTORS {
        if descriptor(caller, number)?.is_none() {
            return if is_within_limit(caller, number)? { Ok(number) } else { fail(EMFILE) };
        }
    }
    is_within_limit(caller, MOST_DESCRIPTORS.max(least))?;
    fail(EMFILE)
}

fn is_within_limit(caller: &mut dyn Caller, number: u32) -> CallAnswer<bool> {
    let is_within = limits::allows(caller, RLIMIT_NOFILE, number.into())?;
    if is_within && number >= MOST_DESCRIPTORS {
        return unsupported("more than 1,024 descriptors");
    }
    Ok(is_within)
}

fn install(caller: &mut dyn Caller, number: u32, id: FileId, closes_on_exec: bool) -> Stoppable {
    retain(caller, id)?;
    let process = caller.task().process;
    set_descriptor(caller, (process, number), Some((id, closes_on_exec)))
}

fn retain(caller: &mut dyn Caller, id: FileId) -> Stoppable {
    if id == TERMINAL {
        return Ok(());
    }
    records::edit(caller, id, |file: &mut OpenFile| file.references += 1)
}

fn release(caller: &mut dyn Caller, id: FileId) -> Stoppable {
    if id == TERMINAL {
        return Ok(());
    }
    let closed = records::edit(caller, id, |file: &mut OpenFile| {
        file.references -= 1;
        (file.references == 0).then(|| std::mem::take(file))
    })?;
    let Some(file) = closed else { return Ok(()) };
    epoll::forget(caller, id, &file)?;
    match &file.object {
        FileObject::Stream(end) => streams::hang_up(caller, end),
        FileObject::Named { .. } => locks::release_file(caller, id),
        _ => Ok(()),
    }
}

/// Keeps files open while the thread sleeps.
pub(super) fn hold(caller: &mut dyn Caller, files: &[(FileId, u32)]) -> Stoppable {
    caller.task().rare().held_files = files.to_vec();
    files.iter().try_for_each(|&(id, _)| retain(caller, id))
}

pub(super) fn let_go(caller: &mut dyn Caller) -> Stoppable {
    let Some(rare) = &mut caller.task().rare else { return Ok(()) };
    rare.transferred = 0;
    std::mem::take(&mut rare.held_files).into_iter().try_for_each(|(id, _)| release(caller, id))
}

pub(super) fn close(caller: &mut dyn Caller, [number, ..]: [u64; 6]) -> CallAnswer {
    let open = OpenDescriptor::find(caller, number)?;
    open.tell(caller, |name| format!("close {name}"));
    let process = caller.task().process;
    set_descriptor(caller, (process, open.number), None)?;
    if let FileObject::Named { node, .. } = &open.file.object {
        locks::release_process(caller, node)?;
    }
    Ok(release(caller, open.id).map(|()| 0)?)
}

pub(super) fn close_range(
    caller: &mut dyn Caller,
    [first, last, flags, ..]: [u64; 6],
) -> CallAnswer {
    const UNSHARE: u32 = 2;
    const ON_EXEC: u32 = 4;
    ensure(first as u32 <= last as u32 && !has(flags, !(UNSHARE | ON_EXEC)), EINVAL)?;
    if has(flags, UNSHARE) {
        return unsupported("the system call `close_range`, to give a thread its own descriptors");
    }
    for number in first as u32..=(last as u32).min(MOST_DESCRIPTORS - 1) {
        let process = caller.task().process;
        match descriptor(caller, number)? {
            Some(open) if has(flags, ON_EXEC) => {
                set_descriptor(caller, (process, number), Some((open.file, true)))?
            }
            Some(_) => drop(close(caller, [number.into(), 0, 0, 0, 0, 0])?),
            None => {}
        }
    }
    Ok(0)
}

/// Onto the lowest free number from `least` on.
pub(super) fn duplicate(
    caller: &mut dyn Caller,
    old: u64,
    least: u32,
    on_exec: bool,
) -> CallAnswer {
    let id = OpenDescriptor::find(caller, old)?.id;
    let number = lowest_free(caller, least)?;
    install(caller, number, id, on_exec)?;
    Ok(number.into())
}

pub(super) fn dup2(caller: &mut dyn Caller, [old, new, ..]: [u64; 6]) -> CallAnswer {
    match old as u32 == new as u32 {
        true => Ok(OpenDescriptor::find(caller, old)?.number.into()),
        false => dup3(caller, [old, new, 0, 0, 0, 0]),
    }
}

pub(super) fn dup3(caller: &mut dyn Caller, [old, new, flags, ..]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !O_CLOEXEC) && old as u32 != new as u32, EINVAL)?;
    ensure(is_within_limit(caller, new as u32)?, EBADF)?;
    let id = OpenDescriptor::find(caller, old)?.id;
    if descriptor(caller, new as u32)?.is_some() {
        close(caller, [new, 0, 0, 0, 0, 0])?;
    }
    install(caller, new as u32, id, has(flags, O_CLOEXEC))?;
    Ok((new as u32).into())
}

/// Gives a new process the caller's descriptors.
pub(super) fn bequeath(caller: &mut dyn Caller, child: ProcessId) -> Stoppable {
    for number in 0..MOST_DESCRIPTORS {
        let open = descriptor(caller, number)?;
        if let Some(open) = open {
            retain(caller, open.file)?;
        }
        if open.is_some() || number < STANDARD_STREAMS {
            set_descriptor(caller, (child, number), open.map(|it| (it.file, it.closes_on_exec)))?;
        }
    }
    Ok(())
}
