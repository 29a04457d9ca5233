//! Files. The host's are only read. What the program creates, writes or removes lives in the state,
//! over them.

pub(super) mod contents;
pub(super) mod directories;
mod host;
mod names;
mod special;
pub(super) mod status;

pub(in crate::process) use host::HostFiles;

use std::path::PathBuf;
use std::sync::Arc;

use linux_raw_sys::errno::*;
use linux_raw_sys::general::*;

use super::descriptors::{self, FileObject};
use super::user::{fetch_path, fetch_string};
use super::{CallAnswer, Caller, ensure, fail, has, processes, unsupported};
use crate::process::fingerprint::Fingerprinter;
use crate::process::memory::MadeFile;
use host::{HostFile, HostKind};
use names::Lookup;

/// The descriptor that stands for the current directory.
pub(super) const HERE: u64 = AT_FDCWD as u64;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) enum Device {
    Null,
    Zeros,
    Random,
}

/// What a name leads to.
#[derive(Clone, Debug, PartialEq, Hash)]
pub(super) enum FileNode {
    /// A regular file, or a special one that cannot be opened.
    Host(Arc<HostFile>),
    Made(MadeFile),
    /// A file of `/proc` or `/sys`.
    Text(Arc<str>),
    Device(Device),
    /// With its own path, which has no links in it.
    Directory(PathBuf),
    Link(PathBuf),
}

impl FileNode {
    pub fn inode(&self) -> u64 {
        Fingerprinter::of(self) as u64 >> 16 | 1
    }

    pub fn is_regular(&self) -> bool {
        match self {
            FileNode::Host(file) => file.kind == HostKind::Regular,
            node => matches!(node, FileNode::Made(_) | FileNode::Text(_)),
        }
    }
}

pub(super) fn open(
    caller: &mut dyn Caller,
    [directory, path, flags, mode, ..]: [u64; 6],
) -> CallAnswer {
    const KEPT: u32 =
        O_ACCMODE | O_APPEND | O_NONBLOCK | __O_SYNC | O_DSYNC | O_NOATIME | O_CLOEXEC;
    let (path, is_new) = (fetch_path(caller, path)?, has(flags, O_CREAT) && has(flags, O_EXCL));
    if has(flags, O_PATH | O_DIRECT) {
        return unsupported("the system call `open`, with O_PATH or O_DIRECT");
    }
    let follows = !is_new && !has(flags, O_NOFOLLOW);
    let Lookup { path: real, node } = names::look_up(caller, directory, &path, follows)?;
    let (access, mask) = (flags as u32 & O_ACCMODE, processes::settings(caller)?.umask());
    let (reads, writes) = (access != O_WRONLY, access != O_RDONLY || has(flags, O_TRUNC));
    let node = match node {
        None => {
            ensure(has(flags, O_CREAT), ENOENT)?;
            ensure(!path.ends_with('/'), EISDIR)?;
            let file = names::create(caller, &real)?;
            status::set_mode(caller, file, mode as u32 & !mask)?
        }
        Some(_) if is_new => return fail(EEXIST),
        Some(FileNode::Link(_)) => return fail(ELOOP),
        Some(FileNode::Directory(_)) if has(flags, __O_TMPFILE) => {
            ensure(writes, EINVAL)?;
            let file = contents::create(caller)?;
            status::set_mode(caller, file, mode as u32 & !mask)?
        }
        Some(FileNode::Directory(_)) if writes || has(flags, O_CREAT) => return fail(EISDIR),
        Some(node @ FileNode::Directory(_)) => node,
        Some(_) if has(flags, O_DIRECTORY) => return fail(ENOTDIR),
        Some(FileNode::Host(file)) if file.kind == HostKind::Special => {
            return unsupported(format!("opening {path}, which is not a regular file"));
        }
        Some(node) => {
            let wanted = (u32::from(reads) * R_OK) | (u32::from(writes) * W_OK);
            ensure(status::rights(caller, &node)? & wanted == wanted, EACCES)?;
            if has(flags, O_TRUNC) && node.is_regular() {
                contents::resize(caller, &node, 0)?;
            }
            special::opened(caller, &real, node)?
        }
    };
    let flags = flags as u32 & (KEPT | O_DIRECTORY | O_NOFOLLOW) | O_LARGEFILE;
    let file = FileObject::Named { node, path: path.into(), position: 0 };
    Ok(descriptors::open(caller, file, flags).inspect_err(|_| caller.undo_records())?.0.into())
}

pub(super) fn memfd_create(caller: &mut dyn Caller, [name, flags, ..]: [u64; 6]) -> CallAnswer {
    const LONGEST_NAME: u32 = 249;
    if has(flags, MFD_HUGETLB) {
        return unsupported("the system call `memfd_create`, for huge pages");
    }
    ensure(!has(flags, !(MFD_CLOEXEC | MFD_ALLOW_SEALING | MFD_NOEXEC_SEAL | MFD_EXEC)), EINVAL)?;
    ensure(fetch_string(caller, name, LONGEST_NAME + 1)?.len() as u32 <= LONGEST_NAME, EINVAL)?;
    let file = contents::create(caller)?;
    let file = FileObject::Named {
        node: status::set_mode(caller, file, 0o777)?,
        path: PathBuf::new(),
        position: 0,
    };
    let flags = O_RDWR | O_LARGEFILE | if has(flags, MFD_CLOEXEC) { O_CLOEXEC } else { 0 };
    Ok(descriptors::open(caller, file, flags)?.0.into())
}
