//! What files hold. One that the program makes is memory at an address of its own, so that `read`,
//! `write` and its mappings all meet there. One of the host's is copied when it is first changed.

use std::sync::Arc;

use linux_raw_sys::errno::*;
use linux_raw_sys::general::FALLOC_FL_KEEP_SIZE;

use super::host::HostFile;
use super::{Device, FileNode, HERE, names, status};
use crate::execution::Bytes;
use crate::process::events::Stoppable;
use crate::process::kernel::descriptors::{FileObject, OpenDescriptor};
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::user::{MOST_COPIED, fetch_path, word_of};
use crate::process::kernel::{CallAnswer, Caller, ensure, fail, has, system, unsupported};
use crate::process::memory::{Inode, KernelWord, MadeFile, PERSISTENT_FILE_BYTES, WORD};
use crate::process::pretence::Pretence;

/// The file that has taken the place of one of the host's, by that one's inode.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct HostCopy(Option<MadeFile>);

impl TableRecord for HostCopy {
    const TABLE: RecordTable = RecordTable::Copies;
}

/// The node, or its copy if it has one.
pub(super) fn current(caller: &mut dyn Caller, node: &FileNode) -> Stoppable<FileNode> {
    let FileNode::Host(_) = node else { return Ok(node.clone()) };
    Ok(records::get::<HostCopy>(caller, node.inode())?.0.map_or(node.clone(), FileNode::Made))
}

/// Of one of the host's files, no more than the first `kept` bytes are copied.
fn copied(caller: &mut dyn Caller, node: &FileNode, kept: u64) -> CallAnswer<MadeFile> {
    match current(caller, node)? {
        FileNode::Made(file) => Ok(file),
        FileNode::Host(original) => {
            let (contents, copy) = (original.contents(caller)?, create(caller)?);
            write(
                caller,
                &FileNode::Made(copy),
                0,
                &contents[..kept.min(contents.len() as u64) as usize],
            )?;
            status::set_mode(caller, copy, original.rights << 6)?;
            records::set(caller, node.inode(), HostCopy(Some(copy)))?;
            Ok(copy)
        }
        _ => fail(EINVAL),
    }
}

pub(in crate::process::kernel) fn changeable(
    caller: &mut dyn Caller,
    node: &FileNode,
) -> CallAnswer<MadeFile> {
    copied(caller, node, u64::MAX)
}

/// `None` if it is not, or no longer, one of the host's.
pub(in crate::process::kernel) fn on_host(
    caller: &mut dyn Caller,
    node: &FileNode,
) -> Stoppable<Option<Arc<HostFile>>> {
    Ok(if let FileNode::Host(file) = current(caller, node)? { Some(file) } else { None })
}

/// An empty file with no name.
pub(in crate::process::kernel) fn create(caller: &mut dyn Caller) -> CallAnswer<MadeFile> {
    let id = caller.task().id;
    let count = &mut caller.task().rare().files_made;
    let Some(file) = MadeFile::made_by(id, *count) else {
        return unsupported("more than 128 new files and shared mappings in one thread");
    };
    *count += 1;
    Ok(file)
}

pub(super) fn inode(caller: &mut dyn Caller, file: MadeFile) -> Stoppable<Inode> {
    caller.get(KernelWord::Inode(file)).map(Inode::decode)
}

/// That of a persistent file survives any crash.
pub(super) fn set_inode(caller: &mut dyn Caller, file: MadeFile, inode: Inode) -> Stoppable {
    let word = KernelWord::Inode(file);
    if file.is_persistent() && caller.setup().may_crash {
        let durable = Inode { was_sealed: inode.is_sealed(), ..inode }.encode();
        caller.pretend(Pretence::DurableInodes);
        caller.persist(&|persistence, first| {
            persistence.set_durable(word.address(), durable, first)
        })?;
    }
    caller.set(word, inode.encode())
}

pub(in crate::process::kernel) fn size(caller: &mut dyn Caller, node: &FileNode) -> Stoppable<u64> {
    Ok(match current(caller, node)? {
        FileNode::Host(file) => file.size,
        FileNode::Made(file) => inode(caller, file)?.size.unwrap_or(0),
        FileNode::Link(target) => target.as_os_str().len() as u64,
        FileNode::Text(_) | FileNode::Device(_) | FileNode::Directory(_) => 0,
    })
}

pub(in crate::process::kernel) fn set_size(
    caller: &mut dyn Caller,
    file: MadeFile,
    size: u64,
) -> CallAnswer<()> {
    if size > PERSISTENT_FILE_BYTES {
        return unsupported("a file of over 4 GiB");
    }
    let inode = Inode { size: Some(size), ..inode(caller, file)? };
    Ok(set_inode(caller, file, inode)?)
}

/// The parts of so many bytes from `start` that lie in one word each.
fn words(start: u64, count: u64) -> impl Iterator<Item = (u64, u8)> {
    let end = start + count;
    let starts = std::iter::successors(Some(start), |at| Some((at + 1).next_multiple_of(WORD)));
    starts
        .take_while(move |&at| at < end)
        .map(move |at| (at, (end - at).min(WORD - at % WORD) as u8))
}

/// Up to `room` bytes.
pub(in crate::process::kernel) fn read(
    caller: &mut dyn Caller,
    node: &FileNode,
    at: u64,
    room: u64,
) -> CallAnswer<Vec<u8>> {
    let part = |all: &[u8]| all.iter().skip(at as usize).take(room as usize).copied().collect();
    Ok(match current(caller, node)? {
        FileNode::Host(file) => part(&file.contents(caller)?),
        FileNode::Text(text) => part(text.as_bytes()),
        FileNode::Device(Device::Null) => Vec::new(),
        FileNode::Device(Device::Zeros) => vec![0; room.min(MOST_COPIED) as usize],
        FileNode::Device(Device::Random) => system::random_bytes(caller, room),
        FileNode::Directory(_) | FileNode::Link(_) => return fail(EISDIR),
        FileNode::Made(file) => {
            let (count, mut bytes) = (size(caller, node)?.saturating_sub(at).min(room), Vec::new());
            for (address, size) in words(file.address() + at.min(PERSISTENT_FILE_BYTES), count) {
                bytes.extend(&caller.load_file(address, size)?.to_le_bytes()[..size.into()]);
            }
            bytes
        }
    })
}

pub(in crate::process::kernel) fn write(
    caller: &mut dyn Caller,
    node: &FileNode,
    at: u64,
    bytes: &[u8],
) -> CallAnswer<()> {
    let (file, end) = (changeable(caller, node)?, at.saturating_add(bytes.len() as u64));
    if bytes.is_empty() {
        return Ok(());
    } else if end > size(caller, node)? {
        set_size(caller, file, end)?;
    }
    let start = file.address() + at;
    for (address, size) in words(start, bytes.len() as u64) {
        let value = word_of(&bytes[(address - start) as usize..][..size.into()]).into();
        caller.store_file(Bytes { address, size, value })?;
    }
    Ok(())
}

pub(super) fn resize(caller: &mut dyn Caller, node: &FileNode, new: u64) -> CallAnswer {
    let file = copied(caller, node, new)?;
    let cut = size(caller, node)?.saturating_sub(new);
    set_size(caller, file, new)?;
    for (address, size) in words(file.address() + new, cut) {
        if caller.load_file(address, size)? != 0 {
            caller.store_file(Bytes { address, size, value: 0 })?;
        }
    }
    Ok(0)
}

/// Lets all that has been written to a persistent file persist.
pub(in crate::process::kernel) fn persist(caller: &mut dyn Caller, node: &FileNode) -> Stoppable {
    let &FileNode::Made(file) = node else { return Ok(()) };
    let addresses = file.address()..file.address() + PERSISTENT_FILE_BYTES;
    match file.is_persistent() {
        true => {
            caller.persist(&|persistence, first| persistence.synchronise(addresses.clone(), first))
        }
        false => Ok(()),
    }
}

/// Also says whether it is open for writing.
fn named(caller: &mut dyn Caller, number: u64, otherwise: u32) -> CallAnswer<(FileNode, bool)> {
    let open = OpenDescriptor::find(caller, number)?;
    match &open.file.object {
        FileObject::Named { node, .. } => Ok((node.clone(), open.file.may_write())),
        _ => fail(otherwise),
    }
}

pub fn ftruncate(caller: &mut dyn Caller, [number, size, ..]: [u64; 6]) -> CallAnswer {
    ensure(size as i64 >= 0, EINVAL)?;
    let (node, may_write) = named(caller, number, EINVAL)?;
    ensure(may_write, EINVAL)?;
    resize(caller, &node, size)
}

pub fn truncate(caller: &mut dyn Caller, [path, size, ..]: [u64; 6]) -> CallAnswer {
    ensure(size as i64 >= 0, EINVAL)?;
    let path = fetch_path(caller, path)?;
    let node = names::look_up(caller, HERE, &path, true)?.found()?;
    ensure(!matches!(node, FileNode::Directory(_)), EISDIR)?;
    ensure(status::rights(caller, &node)? & linux_raw_sys::general::W_OK != 0, EACCES)?;
    resize(caller, &node, size)
}

pub fn fallocate(
    caller: &mut dyn Caller,
    [number, mode, start, bytes, ..]: [u64; 6],
) -> CallAnswer {
    let (node, may_write) = named(caller, number, ESPIPE)?;
    ensure(start as i64 >= 0 && bytes as i64 > 0, EINVAL)?;
    ensure(may_write, EBADF)?;
    ensure(node.is_regular(), ENODEV)?;
    if has(mode, !FALLOC_FL_KEEP_SIZE) {
        return unsupported(
            "the system call `fallocate`, to cut out, clear or move part of a file",
        );
    }
    match has(mode, FALLOC_FL_KEEP_SIZE) || start + bytes <= size(caller, &node)? {
        true => Ok(0),
        false => resize(caller, &node, start + bytes),
    }
}

pub fn fsync(caller: &mut dyn Caller, [number, ..]: [u64; 6]) -> CallAnswer {
    let (node, _) = named(caller, number, EINVAL)?;
    ensure(!matches!(node, FileNode::Device(_)), EINVAL)?;
    Ok(persist(caller, &node).map(|()| 0)?)
}

pub fn fadvise(caller: &mut dyn Caller, [number, _, bytes, advice, ..]: [u64; 6]) -> CallAnswer {
    const LAST_ADVICE: u32 = 5;
    named(caller, number, ESPIPE)?;
    ensure(bytes as i64 >= 0 && advice as u32 <= LAST_ADVICE, EINVAL).map(|()| 0)
}
