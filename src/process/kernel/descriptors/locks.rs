//! `flock`, and the locks of `fcntl`. No other program holds any.

use linux_raw_sys::errno::{EAGAIN, EBADF, EINVAL};
use linux_raw_sys::general::*;

use super::{FileId, FileObject, OpenDescriptor};
use crate::process::events::Stoppable;
use crate::process::kernel::files::{FileNode, contents};
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::user::{fetch_int, fetch_words, fill, fill_int, fill_words};
use crate::process::kernel::wait::{self, Patience};
use crate::process::kernel::{
    CallAnswer, Caller, Restart, ensure, fail, has, threads, unsupported,
};
use crate::process::memory::ProcessId;
use crate::process::thread::WaitQueue;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum LockOwner {
    /// A lock of `flock`, which those of `fcntl` do not exclude.
    WholeFile(FileId),
    File(FileId),
    Process(ProcessId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct FileLock {
    inode: u64,
    owner: LockOwner,
    start: u64,
    end: u64,
    is_exclusive: bool,
}

impl FileLock {
    fn excludes(&self, other: &FileLock) -> bool {
        let is_whole = |lock: &FileLock| matches!(lock.owner, LockOwner::WholeFile(_));
        (self.inode, is_whole(self)) == (other.inode, is_whole(other))
            && self.owner != other.owner
            && (self.is_exclusive || other.is_exclusive)
            && self.start.max(other.start) < self.end.min(other.end)
    }
}

/// Those of all files, in order.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct FileLocks(Vec<FileLock>);

impl TableRecord for FileLocks {
    const TABLE: RecordTable = RecordTable::Locks;
}

impl FileLocks {
    /// Takes the range out of its owner's locks.
    fn clear(&mut self, range: &FileLock) {
        let remains = |lock: FileLock| match (lock.inode, lock.owner) == (range.inode, range.owner)
        {
            true => [
                FileLock { end: lock.end.min(range.start), ..lock },
                FileLock { start: lock.start.max(range.end), ..lock },
            ],
            false => [lock, FileLock { end: 0, ..lock }],
        };
        self.0 = self.0.drain(..).flat_map(remains).filter(|it| it.start < it.end).collect();
    }

    fn add(&mut self, lock: FileLock) {
        self.clear(&lock);
        self.0.push(lock);
        self.0.sort_unstable();
        self.0.dedup_by(|next, last| {
            let joins = *next == FileLock { start: last.end, end: next.end, ..*last };
            last.end = if joins { next.end } else { last.end };
            joins
        });
    }
}

fn edit<R>(caller: &mut dyn Caller, change: impl FnOnce(&mut FileLocks) -> R) -> Stoppable<R> {
    records::edit(caller, 0u8, change)
}

fn obstacle(caller: &mut dyn Caller, wanted: &FileLock) -> Stoppable<Option<FileLock>> {
    edit(caller, |locks| locks.0.iter().find(|held| held.excludes(wanted)).copied())
}

pub(super) fn release_file(caller: &mut dyn Caller, id: FileId) -> Stoppable {
    let owners = [LockOwner::WholeFile(id), LockOwner::File(id)];
    edit(caller, |locks| locks.0.retain(|lock| !owners.contains(&lock.owner)))
}

/// Closing any descriptor of a file drops the process's locks on it.
pub(super) fn release_process(caller: &mut dyn Caller, node: &FileNode) -> Stoppable {
    let gone = (node.inode(), LockOwner::Process(caller.task().process));
    edit(caller, |locks| locks.0.retain(|lock| (lock.inode, lock.owner) != gone))
}

fn node(open: &OpenDescriptor) -> CallAnswer<&FileNode> {
    match &open.file.object {
        FileObject::Named { node, .. } => Ok(node),
        object => unsupported(format!("locking a {}", object.kind())),
    }
}

fn acquire(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    lock: FileLock,
    waits: bool,
) -> CallAnswer {
    let (on, files) =
        (WaitQueue::Descriptor { number: open.number, kind: "the lock of file" }, [(open.id, 0)]);
    let timeout = Patience::NO_TIME.filter(|_| !waits);
    let patience = Patience { on, timeout, restart: Restart::IfAsked, files: &files };
    let taken = wait::until(caller, patience, |caller, _| {
        let Some(held) = obstacle(caller, &lock)? else {
            return Ok(Some(edit(caller, |locks| locks.add(lock))?));
        };
        let holds_any = edit(caller, |locks| locks.0.iter().any(|it| it.owner == lock.owner))?;
        if waits
            && holds_any
            && matches!([held.owner, lock.owner], [LockOwner::Process(_), LockOwner::Process(_)])
        {
            return unsupported(
                "the system call `fcntl`, to wait for a lock while holding another",
            );
        }
        Ok(None)
    })?;
    open.tell(caller, |name| {
        format!("{}lock {name}", if taken.is_some() { "" } else { "fail to " })
    });
    taken.map_or(fail(EAGAIN), |()| Ok(0))
}

fn unlock(caller: &mut dyn Caller, open: &OpenDescriptor, range: FileLock) -> CallAnswer {
    open.tell(caller, |name| format!("unlock {name}"));
    Ok(edit(caller, |locks| locks.clear(&range)).map(|()| 0)?)
}

pub fn flock(caller: &mut dyn Caller, [number, operation, ..]: [u64; 6]) -> CallAnswer {
    let kind = operation as u32 & !LOCK_NB;
    ensure(matches!(kind, LOCK_SH | LOCK_EX | LOCK_UN), EINVAL)?;
    let open = OpenDescriptor::kept(caller, number)?;
    let (inode, owner) = (node(&open)?.inode(), LockOwner::WholeFile(open.id));
    let lock = FileLock { inode, owner, start: 0, end: u64::MAX, is_exclusive: kind == LOCK_EX };
    if kind == LOCK_UN {
        return unlock(caller, &open, lock);
    }
    // A conversion is not atomic: the old lock goes even if the new one cannot be had.
    edit(caller, |locks| locks.clear(&lock))?;
    acquire(caller, &open, lock, !has(operation, LOCK_NB))
}

/// `request` points to a `struct flock`.
pub(super) fn lock_range(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    command: u32,
    request: u64,
) -> CallAnswer {
    let (node, head) = (node(open)?, fetch_int(caller, request)?);
    let ([from, length], kind) = (fetch_words(caller, request.wrapping_add(8))?, head & 0xffff);
    let origin = match (head >> 16, &open.file.object) {
        (SEEK_SET, _) => 0,
        (SEEK_CUR, FileObject::Named { position, .. }) => *position,
        (SEEK_END, _) => contents::size(caller, node)?,
        _ => return fail(EINVAL),
    };
    let from = origin.wrapping_add(from);
    let (start, end) = match length as i64 {
        0 => (from, u64::MAX),
        1.. => (from, from.wrapping_add(length)),
        _ => (from.wrapping_add(length), from),
    };
    let is_of_file = command >= F_OFD_GETLK;
    ensure(start as i64 >= 0 && kind <= F_UNLCK, EINVAL)?;
    ensure(!is_of_file || fetch_int(caller, request + 24)? == 0, EINVAL)?;
    let owner = if is_of_file {
        LockOwner::File(open.id)
    } else {
        LockOwner::Process(caller.task().process)
    };
    let lock = FileLock { inode: node.inode(), owner, start, end, is_exclusive: kind == F_WRLCK };
    match (command, kind) {
        (F_GETLK | F_OFD_GETLK, F_UNLCK) => fail(EINVAL),
        (F_GETLK | F_OFD_GETLK, _) => report(caller, &lock, request),
        (_, F_UNLCK) => unlock(caller, open, lock),
        _ => {
            ensure(
                if lock.is_exclusive { open.file.may_write() } else { open.file.may_read() },
                EBADF,
            )?;
            acquire(caller, open, lock, matches!(command, F_SETLKW | F_OFD_SETLKW))
        }
    }
}

fn report(caller: &mut dyn Caller, wanted: &FileLock, result: u64) -> CallAnswer {
    let Some(FileLock { owner, start, end, is_exclusive, .. }) = obstacle(caller, wanted)? else {
        return fill(caller, result, &(F_UNLCK as u16).to_le_bytes());
    };
    fill_int(caller, result, if is_exclusive { F_WRLCK } else { F_RDLCK })?;
    fill_words(caller, result + 8, &[start, if end == u64::MAX { 0 } else { end - start }])?;
    let process =
        if let LockOwner::Process(id) = owner { threads::number_of(id) } else { u32::MAX };
    fill_int(caller, result + 24, process)
}
