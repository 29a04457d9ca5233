//! The host's files, which are only ever read.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use linux_raw_sys::errno::{EACCES, ENOENT};
use rustc_hash::FxHashMap;

use super::{Caller, unsupported};
use crate::process::events::Stoppable;
use crate::process::fingerprint::Fingerprinter;
use crate::process::memory::FileBytes;
use crate::process::setup::Setup;

#[derive(Debug)]
pub(super) struct HostFile {
    pub path: PathBuf,
    pub size: u64,
    contents: OnceLock<Result<Arc<FileBytes>, String>>,
}

impl HostFile {
    /// They are read when first wanted, and every execution then sees the same.
    pub fn contents(&self, caller: &mut dyn Caller) -> Stoppable<Arc<FileBytes>> {
        if self.contents.get().is_none() {
            caller.reserve(self.size)?;
        }
        let contents = self.contents.get_or_init(|| {
            caller.host().bytes.fetch_add(self.size as usize, Relaxed);
            FileBytes::read(&self.path)
                .map_err(|it| format!("reading {}: {it}", self.path.display()))
        });
        contents.clone().or_else(unsupported)
    }
}

#[derive(Clone, Debug)]
pub(super) enum File {
    Terminal,
    Null,
    Zeros,
    Random,
    Directory,
    Host(Arc<HostFile>),
    /// By its index in [`Setup::persistent_files`].
    Persistent(u64),
}

/// Or the number of the error.
pub(super) type FoundFile = Result<File, u32>;

#[derive(Debug)]
pub(in crate::process) struct HostFiles {
    pub executable: PathBuf,
    /// Every file that has been looked for, by a hash of its path.
    known: Mutex<FxHashMap<u64, FoundFile>>,
    bytes: AtomicUsize,
}

impl HostFiles {
    pub fn new(executable: &Path) -> Self {
        HostFiles { executable: executable.into(), known: Mutex::default(), bytes: 0.into() }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    fn known(&self) -> MutexGuard<'_, FxHashMap<u64, FoundFile>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn named(&self, name: u64) -> Option<File> {
        self.known().get(&name)?.clone().ok()
    }

    /// Also gives the file's name, which is never 0.
    pub(super) fn find(&self, path: &Path, setup: &Setup) -> (u64, FoundFile) {
        let same =
            |other: &PathBuf| std::path::absolute(other).ok() == std::path::absolute(path).ok();
        let persistent = setup.persistent_files.iter().position(same);
        let real = path.canonicalize().unwrap_or_else(|_| path.into());
        let name = Fingerprinter::of(&real) as u64 | 1;
        let is_special =
            |path: &Path| ["/proc", "/sys", "/dev"].iter().any(|it| path.starts_with(it));
        let look = || match (persistent, path.to_str()) {
            (Some(index), _) => Ok(File::Persistent(index as u64)),
            (_, Some("/dev/null")) => Ok(File::Null),
            (_, Some("/dev/zero")) => Ok(File::Zeros),
            (_, Some("/dev/urandom" | "/dev/random")) => Ok(File::Random),
            _ if is_special(path) || is_special(&real) => Err(ENOENT),
            _ if real.is_dir() => Ok(File::Directory),
            _ => match FileBytes::size(path)
                .and_then(|size| std::fs::File::open(path).and(Ok(size)))
            {
                Ok(size) => {
                    let contents = OnceLock::new();
                    Ok(File::Host(Arc::new(HostFile { path: path.into(), size, contents })))
                }
                Err(cause) if cause.kind() == ErrorKind::NotFound => Err(ENOENT),
                Err(_) => Err(EACCES),
            },
        };
        (name, self.known().entry(name).or_insert_with(look).clone())
    }
}
