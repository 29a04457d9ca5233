//! `stat`, and who may do what with a file. Every file is the user's own.

use std::path::Path;

use linux_raw_sys::errno::{EACCES, EINVAL, ENOENT};
use linux_raw_sys::general::*;

use super::host::HostKind;
use super::{Device, FileNode, contents, names, special};
use crate::process::events::Stoppable;
use crate::process::kernel::descriptors::{FileObject, OpenDescriptor};
use crate::process::kernel::user::{fetch_path, fill_words, pair};
use crate::process::kernel::{CallAnswer, Caller, ensure, fail, has, unsupported};
use crate::process::load::USER;
use crate::process::memory::{Inode, MadeFile, PAGE};
use crate::process::pretence::Pretence;

/// Also makes the file exist.
pub(super) fn set_mode(caller: &mut dyn Caller, file: MadeFile, mode: u32) -> Stoppable<FileNode> {
    let inode = contents::inode(caller, file)?;
    if inode.was_sealed {
        return unsupported(
            "the system call `chmod`, in recovery, on a file that had no permissions",
        );
    }
    contents::set_inode(caller, file, Inode { size: inode.size.or(Some(0)), mode, ..inode })?;
    Ok(FileNode::Made(file))
}

/// With its type.
fn mode(caller: &mut dyn Caller, node: &FileNode) -> Stoppable<u32> {
    let for_all = |rights: u32| (rights << 6) | ((rights & !W_OK) * 0o11);
    Ok(match contents::current(caller, node)? {
        FileNode::Made(file) => S_IFREG | contents::inode(caller, file)?.mode,
        FileNode::Host(file) if file.kind == HostKind::Special => S_IFIFO | for_all(file.rights),
        FileNode::Host(file) => S_IFREG | for_all(file.rights),
        FileNode::Text(_) => S_IFREG | 0o444,
        FileNode::Device(_) => S_IFCHR | 0o666,
        FileNode::Link(_) => S_IFLNK | 0o777,
        FileNode::Directory(path) if path.starts_with(Path::new(special::SHARED_MEMORY)) => {
            S_IFDIR | 0o777
        }
        FileNode::Directory(path) if special::covers(&path) => S_IFDIR | 0o555,
        FileNode::Directory(path) => {
            S_IFDIR | for_all(caller.host().find(&path).map_or(0o7, |it| it.rights))
        }
    })
}

/// As the bits of `access`.
pub(super) fn rights(caller: &mut dyn Caller, node: &FileNode) -> Stoppable<u32> {
    Ok(mode(caller, node)? >> 6 & 0o7)
}

/// As `getdents64` gives it.
pub(super) fn entry_type(caller: &mut dyn Caller, node: &FileNode) -> Stoppable<u8> {
    Ok((mode(caller, node)? >> 12) as u8)
}

struct FileStatus {
    inode: u64,
    mode: u32,
    size: u64,
    /// Major and minor.
    device: (u32, u32),
}

fn of_node(caller: &mut dyn Caller, node: &FileNode) -> CallAnswer<FileStatus> {
    let device = match node {
        FileNode::Device(Device::Null) => (1, 3),
        FileNode::Device(Device::Zeros) => (1, 5),
        FileNode::Device(Device::Random) => (1, 9),
        _ => (0, 0),
    };
    Ok(FileStatus {
        inode: node.inode(),
        mode: mode(caller, node)?,
        size: contents::size(caller, node)?,
        device,
    })
}

fn of_descriptor(caller: &mut dyn Caller, number: u64) -> CallAnswer<FileStatus> {
    /// The C library buffers a pseudo-terminal by lines, so little output is lost to a fault.
    const PSEUDO_TERMINAL: (u32, u32) = (136, 0);
    let open = OpenDescriptor::find(caller, number)?;
    let (mode, device) = match &open.file.object {
        FileObject::Named { node, .. } => return of_node(caller, node),
        FileObject::Terminal => (S_IFCHR | 0o620, PSEUDO_TERMINAL),
        FileObject::Stream(end) if end.is_socket() => (S_IFSOCK | 0o777, (0, 0)),
        FileObject::Stream(_) => (S_IFIFO | 0o600, (0, 0)),
        _ => (0o600, (0, 0)),
    };
    Ok(FileStatus { inode: 2 * u64::from(open.id) + 2, mode, size: 0, device })
}

fn find(caller: &mut dyn Caller, directory: u64, path: u64, flags: u64) -> CallAnswer<FileStatus> {
    let may_be_empty = has(flags, AT_EMPTY_PATH);
    let path = if path == 0 && may_be_empty { String::new() } else { fetch_path(caller, path)? };
    let path = match &path[..] {
        "" if !may_be_empty => return fail(ENOENT),
        "" if directory as i32 != AT_FDCWD => return of_descriptor(caller, directory),
        "" => ".",
        path => path,
    };
    let node =
        names::look_up(caller, directory, path, !has(flags, AT_SYMLINK_NOFOLLOW))?.found()?;
    of_node(caller, &node)
}

/// The loader uses only the identity and the size, and a stream only what suits its buffer.
fn note_attributes(caller: &mut dyn Caller) {
    if !caller.is_in_loader() && !caller.is_within("_IO_file_doallocate") {
        caller.pretend(Pretence::FileAttributes);
    }
}

/// Fills in x86-64's `struct stat`.
fn describe(caller: &mut dyn Caller, status: FileStatus, result: u64) -> CallAnswer {
    let FileStatus { inode, mode, size, device: (major, minor) } = status;
    let (mut fields, device) = ([0; 18], u64::from(major << 8 | minor));
    let owner = pair(mode, USER as u32);
    fields[..9].copy_from_slice(&[
        1,
        inode,
        1,
        owner,
        USER,
        device,
        size,
        PAGE,
        size.div_ceil(512),
    ]);
    note_attributes(caller);
    fill_words(caller, result, &fields)
}

const LOOKUP_FLAGS: u32 =
    AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

pub fn stat(caller: &mut dyn Caller, [directory, path, result, flags, ..]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !LOOKUP_FLAGS), EINVAL)?;
    let status = find(caller, directory, path, flags)?;
    describe(caller, status, result)
}

pub fn fstat(caller: &mut dyn Caller, [number, result, ..]: [u64; 6]) -> CallAnswer {
    let status = of_descriptor(caller, number)?;
    describe(caller, status, result)
}

pub fn statx(
    caller: &mut dyn Caller,
    [directory, path, flags, mask, result, _]: [u64; 6],
) -> CallAnswer {
    ensure(!has(flags, !LOOKUP_FLAGS) && !has(mask, STATX__RESERVED), EINVAL)?;
    let FileStatus { inode, mode, size, device: (major, minor) } =
        find(caller, directory, path, flags)?;
    let (mut fields, user) = ([0; 32], USER as u32);
    let head = [pair(STATX_BASIC_STATS, PAGE as u32), 0, pair(1, user), pair(user, mode)];
    fields[..4].copy_from_slice(&head);
    fields[4..7].copy_from_slice(&[inode, size, size.div_ceil(512)]);
    fields[16..18].copy_from_slice(&[pair(major, minor), pair(0, 1)]);
    note_attributes(caller);
    fill_words(caller, result, &fields)
}

pub fn access(
    caller: &mut dyn Caller,
    [directory, path, wanted, flags, ..]: [u64; 6],
) -> CallAnswer {
    ensure(
        !has(wanted, !0o7) && !has(flags, !(AT_EACCESS | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)),
        EINVAL,
    )?;
    let rights = find(caller, directory, path, flags)?.mode >> 6;
    ensure(!has(wanted, !rights), EACCES).map(|()| 0)
}

fn change_mode(caller: &mut dyn Caller, node: Option<FileNode>, mode: u64) -> CallAnswer {
    let Some(node) = node.filter(|node| node.is_regular()) else {
        return unsupported("the system call `chmod`, on what is not a regular file");
    };
    let file = contents::changeable(caller, &node)?;
    Ok(set_mode(caller, file, mode as u32).map(|_| 0)?)
}

pub fn chmod(caller: &mut dyn Caller, [directory, path, mode, ..]: [u64; 6]) -> CallAnswer {
    let path = fetch_path(caller, path)?;
    let node = names::look_up(caller, directory, &path, true)?.found()?;
    change_mode(caller, Some(node), mode)
}

pub fn fchmod(caller: &mut dyn Caller, [number, mode, ..]: [u64; 6]) -> CallAnswer {
    let node = match OpenDescriptor::find(caller, number)?.file.object.clone() {
        FileObject::Named { node, .. } => Some(node),
        _ => None,
    };
    change_mode(caller, node, mode)
}
