//! From paths to files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use linux_raw_sys::errno::*;
use linux_raw_sys::general::{AT_FDCWD, NAME_MAX, W_OK};

use super::host::HostKind;
use super::{FileNode, contents, special, status};
use crate::process::events::Stoppable;
use crate::process::kernel::descriptors::{FileObject, OpenDescriptor};
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::{CallAnswer, CallError, Caller, ensure, fail, processes, unsupported};
use crate::process::memory::MadeFile;

const MOST_LINKS: u32 = 40;

/// The names that the program has made, and with `None` those of the host's that it has removed.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct NameChanges(pub BTreeMap<PathBuf, Option<FileNode>>);

impl TableRecord for NameChanges {
    const TABLE: RecordTable = RecordTable::Names;
}

/// Where a path leads. All but its last part exists.
pub(super) struct Lookup {
    /// With no links in it.
    pub path: PathBuf,
    pub node: Option<FileNode>,
}

impl Lookup {
    pub fn found(self) -> CallAnswer<FileNode> {
        self.node.ok_or(CallError::Errno(ENOENT))
    }
}

pub(super) fn current_directory(caller: &mut dyn Caller) -> Stoppable<PathBuf> {
    let changed = processes::settings(caller)?.directory.clone();
    Ok(changed.unwrap_or_else(|| caller.host().first_directory.clone()))
}

pub(super) fn open_directory(caller: &mut dyn Caller, number: u64) -> CallAnswer<PathBuf> {
    match &OpenDescriptor::find(caller, number)?.file.object {
        FileObject::Named { node: FileNode::Directory(path), .. } => Ok(path.clone()),
        _ => fail(ENOTDIR),
    }
}

/// A relative path starts from the open `directory`. A link at its end is followed if asked.
pub(super) fn look_up(
    caller: &mut dyn Caller,
    directory: u64,
    path: &str,
    follows: bool,
) -> CallAnswer<Lookup> {
    ensure(!path.is_empty(), ENOENT)?;
    let mut at = match directory as i32 {
        _ if path.starts_with('/') => PathBuf::from("/"),
        AT_FDCWD => current_directory(caller)?,
        _ => open_directory(caller, directory)?,
    };
    let parts = |path: &str| {
        path.rsplit('/').filter(|it| !it.is_empty()).map(String::from).collect::<Vec<_>>()
    };
    let (mut left, mut links, wants_directory) = (parts(path), 0, path.ends_with('/'));
    while let Some(part) = left.pop() {
        ensure(part.len() <= NAME_MAX as usize, ENAMETOOLONG)?;
        if part == "." || part == ".." {
            at = at.parent().filter(|_| part == "..").unwrap_or(&at).into();
            continue;
        }
        let (path, is_last) = (at.join(part), left.is_empty());
        match entry(caller, &path)? {
            Some(FileNode::Directory(_)) => at = path,
            Some(FileNode::Link(target)) if follows || wants_directory || !is_last => {
                links += 1;
                ensure(links <= MOST_LINKS, ELOOP)?;
                left.extend(parts(&target.to_string_lossy()));
                at = if target.has_root() { "/".into() } else { at };
            }
            Some(_) if wants_directory || !is_last => return fail(ENOTDIR),
            None if !is_last => return fail(ENOENT),
            node => return Ok(Lookup { path, node }),
        }
    }
    Ok(Lookup { node: Some(FileNode::Directory(at.clone())), path: at })
}

pub(super) fn persistent_file(caller: &dyn Caller, path: &Path) -> Option<MadeFile> {
    let is_same = |named: &PathBuf| {
        let folder = || caller.host().first_directory.join(named).parent()?.canonicalize().ok();
        named.file_name() == path.file_name() && folder().as_deref() == path.parent()
    };
    caller.setup().persistent_files.iter().position(is_same).map(MadeFile::persistent)
}

/// What has this name, whose directory exists.
pub(super) fn entry(caller: &mut dyn Caller, path: &Path) -> CallAnswer<Option<FileNode>> {
    if let Some(file) = persistent_file(caller, path) {
        return Ok(contents::inode(caller, file)?.size.is_some().then_some(FileNode::Made(file)));
    } else if let Some(changed) = records::get::<NameChanges>(caller, 0u8)?.0.get(path) {
        return Ok(changed.clone());
    }
    original(caller, path)
}

fn original(caller: &mut dyn Caller, path: &Path) -> CallAnswer<Option<FileNode>> {
    if special::covers(path) {
        return Ok(special::entry(caller, path));
    }
    match caller.host().find(path) {
        Err(ENOENT) => Ok(None),
        Err(errno) => fail(errno),
        Ok(file) => Ok(Some(match &file.kind {
            HostKind::Directory => FileNode::Directory(path.into()),
            HostKind::Link(target) => FileNode::Link(target.clone()),
            HostKind::Regular | HostKind::Special => FileNode::Host(file),
        })),
    }
}

/// Makes, replaces or removes a name.
pub(super) fn set_entry(
    caller: &mut dyn Caller,
    path: &Path,
    node: Option<FileNode>,
) -> CallAnswer {
    if persistent_file(caller, path).is_some() {
        return unsupported(format!(
            "removing or replacing the persistent file {}",
            path.display()
        ));
    }
    let directory = FileNode::Directory(path.parent().unwrap_or(path).into());
    ensure(status::rights(caller, &directory)? & W_OK != 0, EACCES)?;
    let is_as_at_first = matches!(original(caller, path), Ok(first) if first == node);
    records::edit(caller, 0u8, |changes: &mut NameChanges| match is_as_at_first {
        true => changes.0.remove(path),
        false => changes.0.insert(path.into(), node),
    })?;
    Ok(0)
}

/// Names a file, which exists once it has a mode.
pub(super) fn create(caller: &mut dyn Caller, path: &Path) -> CallAnswer<MadeFile> {
    if let Some(file) = persistent_file(caller, path) {
        return Ok(file);
    }
    let file = contents::create(caller)?;
    set_entry(caller, path, Some(FileNode::Made(file))).map(|_| file)
}
