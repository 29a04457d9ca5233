//! Listing directories, and changing their names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use linux_raw_sys::errno::*;
use linux_raw_sys::general::{
    AT_EMPTY_PATH, AT_REMOVEDIR, AT_SYMLINK_FOLLOW, RENAME_EXCHANGE, RENAME_NOREPLACE,
    RENAME_WHITEOUT,
};

use super::names::{self, Lookup, NameChanges};
use super::{FileNode, HERE, special, status};
use crate::process::kernel::descriptors::{FileObject, OpenDescriptor, transfer};
use crate::process::kernel::user::{bytes_of, fetch_path, fill, fill_part};
use crate::process::kernel::{
    CallAnswer, Caller, ensure, fail, has, processes, records, unsupported,
};
use crate::process::pretence::Pretence;

/// A link at the end of the path is not followed.
fn look_up(caller: &mut dyn Caller, directory: u64, path: u64) -> CallAnswer<Lookup> {
    let path = fetch_path(caller, path)?;
    names::look_up(caller, directory, &path, false)
}

/// The names that are in a directory, and those that have been.
fn all_names(caller: &mut dyn Caller, directory: &Path) -> CallAnswer<BTreeSet<String>> {
    let mut names: BTreeSet<_> = match special::covers(directory) {
        true => special::entries(caller, directory).into_iter().collect(),
        false => {
            caller.host().find(directory).iter().flat_map(|it| it.entries()).cloned().collect()
        }
    };
    let changes = records::get::<NameChanges>(caller, 0u8)?;
    let changed = changes.0.keys().filter(|path| path.parent() == Some(directory));
    let candidates = changed.chain(&caller.setup().persistent_files);
    names.extend(candidates.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())));
    Ok(names)
}

/// A name's place in its directory does not depend on the other names, which may come and go.
fn place(name: &str) -> u64 {
    match name {
        "." | ".." => name.len() as u64,
        _ => xxhash_rust::xxh3::xxh3_64(name.as_bytes()) >> 2 | 4,
    }
}

pub fn list(caller: &mut dyn Caller, [number, result, room, ..]: [u64; 6]) -> CallAnswer {
    let open = OpenDescriptor::find(caller, number)?;
    let FileObject::Named { node: FileNode::Directory(directory), position, .. } =
        &open.file.object
    else {
        return fail(ENOTDIR);
    };
    caller.pretend(Pretence::FileAttributes);
    let mut left: Vec<_> =
        all_names(caller, directory)?.into_iter().chain([".".into(), "..".into()]).collect();
    left.retain(|name| place(name) > *position);
    left.sort_by_key(|name| place(name));
    let (mut bytes, mut last) = (Vec::new(), *position);
    for name in left {
        let node = match &name[..] {
            "." => Some(FileNode::Directory(directory.clone())),
            ".." => Some(FileNode::Directory(directory.parent().unwrap_or(directory).into())),
            _ => names::entry(caller, &directory.join(&name))?,
        };
        let Some(node) = node else { continue };
        let size = (20 + name.len()).next_multiple_of(8);
        let end = bytes.len() + size;
        if end > room as u32 as usize {
            ensure(!bytes.is_empty(), EINVAL)?;
            break;
        }
        last = place(&name);
        bytes.extend(bytes_of(&[node.inode(), last]));
        bytes.extend((size as u16).to_le_bytes());
        bytes.push(status::entry_type(caller, &node)?);
        bytes.extend(name.bytes());
        bytes.resize(end, 0);
    }
    fill(caller, result, &bytes)?;
    transfer::seek_to(caller, &open, last).map(|()| bytes.len() as u64)
}

pub fn mkdir(caller: &mut dyn Caller, [directory, path, ..]: [u64; 6]) -> CallAnswer {
    let Lookup { path, node } = look_up(caller, directory, path)?;
    ensure(node.is_none(), EEXIST)?;
    names::set_entry(caller, &path, Some(FileNode::Directory(path.clone())))
}

pub fn symlink(caller: &mut dyn Caller, [target, directory, path, ..]: [u64; 6]) -> CallAnswer {
    let target = fetch_path(caller, target)?;
    ensure(!target.is_empty(), ENOENT)?;
    let Lookup { path, node } = look_up(caller, directory, path)?;
    ensure(node.is_none(), EEXIST)?;
    names::set_entry(caller, &path, Some(FileNode::Link(target.into())))
}

pub fn link(caller: &mut dyn Caller, [from_in, from, to_in, to, flags, _]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH)), EINVAL)?;
    let from = fetch_path(caller, from)?;
    let node = names::look_up(caller, from_in, &from, has(flags, AT_SYMLINK_FOLLOW))?.found()?;
    let to = look_up(caller, to_in, to)?;
    ensure(to.node.is_none(), EEXIST)?;
    ensure(!matches!(node, FileNode::Directory(_)), EPERM)?;
    names::set_entry(caller, &to.path, Some(node))
}

pub fn unlink(caller: &mut dyn Caller, [directory, path, flags, ..]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !AT_REMOVEDIR), EINVAL)?;
    let Lookup { path, node } = look_up(caller, directory, path)?;
    match (node, has(flags, AT_REMOVEDIR)) {
        (None, _) => return fail(ENOENT),
        (Some(FileNode::Directory(_)), false) => return fail(EISDIR),
        (Some(FileNode::Directory(_)), true) => {
            for name in all_names(caller, &path)? {
                ensure(names::entry(caller, &path.join(name))?.is_none(), ENOTEMPTY)?;
            }
        }
        (Some(_), is_for_directory) => ensure(!is_for_directory, ENOTDIR)?,
    }
    names::set_entry(caller, &path, None)
}

pub fn rename(
    caller: &mut dyn Caller,
    [from_in, from, to_in, to, flags, _]: [u64; 6],
) -> CallAnswer {
    let flags = flags as u32;
    ensure(matches!(flags, 0 | RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT), EINVAL)?;
    let (from, to) = (look_up(caller, from_in, from)?, look_up(caller, to_in, to)?);
    let swaps = flags == RENAME_EXCHANGE;
    match (&from.node, &to.node) {
        (None, _) => return fail(ENOENT),
        (_, None) if swaps => return fail(ENOENT),
        (_, Some(_)) if flags == RENAME_NOREPLACE => return fail(EEXIST),
        _ if from.path == to.path => return Ok(0),
        (Some(FileNode::Directory(_)), _) => {
            return unsupported("the system call `rename`, on a directory");
        }
        (_, Some(FileNode::Directory(_))) => return fail(EISDIR),
        _ => ensure(flags != RENAME_WHITEOUT, EPERM)?,
    }
    names::set_entry(caller, &to.path, from.node)?;
    names::set_entry(caller, &from.path, to.node.filter(|_| swaps))
        .inspect_err(|_| caller.undo_records())
}

pub fn read_link(
    caller: &mut dyn Caller,
    [directory, path, result, room, ..]: [u64; 6],
) -> CallAnswer {
    ensure(room as i32 > 0, EINVAL)?;
    match look_up(caller, directory, path)?.found()? {
        FileNode::Link(target) => {
            fill_part(caller, result, room, target.to_string_lossy().as_bytes())
        }
        _ => fail(EINVAL),
    }
}

pub fn getcwd(caller: &mut dyn Caller, [result, room, ..]: [u64; 6]) -> CallAnswer {
    let name = format!("{}\0", names::current_directory(caller)?.display());
    ensure(name.len() as u64 <= room, ERANGE)?;
    fill_part(caller, result, room, name.as_bytes())
}

fn enter(caller: &mut dyn Caller, directory: PathBuf) -> CallAnswer {
    let directory = Some(directory).filter(|it| *it != caller.host().first_directory);
    Ok(processes::edit_settings(caller, |it| it.directory = directory).map(|()| 0)?)
}

pub fn chdir(caller: &mut dyn Caller, [path, ..]: [u64; 6]) -> CallAnswer {
    let path = fetch_path(caller, path)?;
    match names::look_up(caller, HERE, &path, true)?.found()? {
        FileNode::Directory(directory) => enter(caller, directory),
        _ => fail(ENOTDIR),
    }
}

pub fn fchdir(caller: &mut dyn Caller, [number, ..]: [u64; 6]) -> CallAnswer {
    let directory = names::open_directory(caller, number)?;
    enter(caller, directory)
}
