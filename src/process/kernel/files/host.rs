//! The host's files, which are only ever read. Each execution sees them as the first to look did.

use std::hash::{Hash, Hasher};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use linux_raw_sys::errno::{EACCES, ENAMETOOLONG, ENOENT};
use rustc_hash::FxHashMap;

use crate::process::events::Stoppable;
use crate::process::kernel::{Caller, unsupported};
use crate::process::memory::FileBytes;

#[derive(Debug, PartialEq)]
pub(in crate::process::kernel) enum HostKind {
    Regular,
    Directory,
    Link(PathBuf),
    /// A device, a socket or a named pipe.
    Special,
}

#[derive(Debug)]
pub(in crate::process::kernel) struct HostFile {
    /// With no links in it, but for its last part.
    pub path: PathBuf,
    pub kind: HostKind,
    pub size: u64,
    /// What the user who runs the check may do with it, as the bits of `access`.
    pub rights: u32,
    contents: OnceLock<Result<Arc<FileBytes>, String>>,
    entries: OnceLock<Vec<String>>,
}

impl PartialEq for HostFile {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl Hash for HostFile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.path.hash(state);
    }
}

impl HostFile {
    fn at(path: &Path) -> std::io::Result<Self> {
        let metadata = path.symlink_metadata()?;
        let kind = match metadata.file_type() {
            kind if kind.is_symlink() => HostKind::Link(path.read_link()?),
            kind if kind.is_dir() => HostKind::Directory,
            kind if kind.is_file() => HostKind::Regular,
            _ => HostKind::Special,
        };
        let (size, rights, contents, entries) =
            (metadata.len(), rights(path), OnceLock::new(), OnceLock::new());
        Ok(HostFile { path: path.into(), kind, size, rights, contents, entries })
    }

    pub fn contents(&self, caller: &mut dyn Caller) -> Stoppable<Arc<FileBytes>> {
        if self.contents.get().is_none() {
            caller.reserve(self.size.min(FileBytes::MOST))?;
        }
        let contents = self.contents.get_or_init(|| {
            let read = FileBytes::read(&self.path);
            caller.host().bytes.fetch_add(read.as_ref().map_or(0, |it| it.len()), Relaxed);
            read.map_err(|it| format!("reading {}: {it}", self.path.display()))
        });
        contents.clone().or_else(unsupported)
    }

    /// The names in a directory.
    pub fn entries(&self) -> &[String] {
        self.entries.get_or_init(|| {
            let entries = self.path.read_dir().into_iter().flatten().flatten();
            entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
        })
    }
}

#[cfg(unix)]
fn rights(path: &Path) -> u32 {
    use rustix::fs::{Access, access};
    let all = [Access::READ_OK, Access::WRITE_OK, Access::EXEC_OK];
    all.into_iter().fold(0, |rights, right| rights << 1 | u32::from(access(path, right).is_ok()))
}

#[cfg(not(unix))]
fn rights(_: &Path) -> u32 {
    0o7
}

#[derive(Debug)]
pub(in crate::process) struct HostFiles {
    pub(in crate::process::kernel) executable: PathBuf,
    pub(super) first_directory: PathBuf,
    /// Or the number of the error.
    known: Mutex<FxHashMap<PathBuf, Result<Arc<HostFile>, u32>>>,
    bytes: AtomicUsize,
}

impl HostFiles {
    pub fn new(executable: &Path, folder: Option<&Path>) -> Self {
        HostFiles {
            executable: executable.canonicalize().unwrap_or_else(|_| executable.into()),
            first_directory: folder
                .unwrap_or(Path::new("."))
                .canonicalize()
                .unwrap_or_else(|_| "/".into()),
            known: Mutex::default(),
            bytes: 0.into(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    pub(super) fn find(&self, path: &Path) -> Result<Arc<HostFile>, u32> {
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let look = || {
            self.bytes.fetch_add(size_of::<HostFile>() + 2 * path.as_os_str().len(), Relaxed);
            HostFile::at(path).map(Arc::new).map_err(|cause| match cause.kind() {
                ErrorKind::NotFound => ENOENT,
                ErrorKind::InvalidFilename => ENAMETOOLONG,
                _ => EACCES,
            })
        };
        known.entry(path.into()).or_insert_with(look).clone()
    }
}
