//! Files. The program may read the host's regular files. Its standard input is empty, its output
//! goes to a terminal that only a trace shows, and persistent files exist only in the emulator.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::numbers::{Call, Errno};
use super::{Answer, MOST_COPIED, Step, Stop, USER, fail, unsupported};
use crate::process::elf::{self, Contents};
use crate::process::image::{Image, Permissions, Region, Remap};
use crate::process::layout::{KernelWord, PAGE, PERSISTENT_FILE_BYTES};
use crate::process::outcome::What;
use crate::process::step::Mode;
use crate::process::{Fingerprinter, Setup};

const STANDARD_STREAMS: u64 = 3;
const MOST_DESCRIPTORS: u64 = 256;
const CURRENT_DIRECTORY: i32 = -100;

const WRITES: u64 = 0b11;
const CREATES: u64 = 0o100;
const EXCLUSIVE: u64 = 0o200;

#[derive(Debug)]
pub(in crate::process) struct HostFile {
    pub path: PathBuf,
    pub contents: Contents,
}

#[derive(Clone, Debug)]
pub(in crate::process) enum File {
    Terminal,
    Null,
    Zeros,
    Random,
    Directory,
    Host(Arc<HostFile>),
    /// By its index in [`Setup::persistent_files`].
    Persistent(u64),
}

/// Every file that has been looked at, by a hash of its path. Each is read once, so that all
/// executions see the same bytes.
#[derive(Clone, Debug, Default)]
pub(in crate::process) struct Files(FxHashMap<u64, Result<File, Errno>>);

impl Files {
    fn find(&mut self, path: &Path, setup: &Setup) -> (u64, Result<File, Errno>) {
        let same =
            |other: &PathBuf| std::path::absolute(other).ok() == std::path::absolute(path).ok();
        let persistent = setup.persistent_files.iter().position(same);
        let real = path.canonicalize().unwrap_or_else(|_| path.into());
        let name = Fingerprinter::of(&real) as u64 | 1;
        let is_special =
            |path: &Path| ["/proc", "/sys", "/dev"].iter().any(|it| path.starts_with(it));
        let file = self.0.entry(name).or_insert_with(|| match (persistent, path.to_str()) {
            (Some(index), _) => Ok(File::Persistent(index as u64)),
            (_, Some("/dev/null")) => Ok(File::Null),
            (_, Some("/dev/zero")) => Ok(File::Zeros),
            (_, Some("/dev/urandom" | "/dev/random")) => Ok(File::Random),
            _ if is_special(path) || is_special(&real) => Err(Errno::NoEntry),
            _ if real.is_dir() => Ok(File::Directory),
            _ => match elf::read_file(path) {
                Ok(contents) => Ok(File::Host(Arc::new(HostFile { path: path.into(), contents }))),
                Err(cause) if cause.kind() == ErrorKind::NotFound => Err(Errno::NoEntry),
                Err(_) => Err(Errno::Denied),
            },
        });
        (name, file.clone())
    }
}

/// Gives each persistent file its place in memory, starting from the host's file if there is one.
pub(in crate::process) fn map_persistent_files(
    image: &mut Image,
    setup: &Setup,
) -> Result<(), String> {
    for (index, path) in (0..).zip(&setup.persistent_files) {
        let start = Setup::file_address(index);
        let mut region = Region::zeroed(start..start + PERSISTENT_FILE_BYTES, Permissions::DATA);
        match elf::read_file(path) {
            Ok(contents) => {
                let size = contents.len() as u64;
                image.set_word(KernelWord::PersistentFileSize(index).address(), size + 1);
                (region.contents, region.in_file) = (contents, 0..size);
            }
            Err(cause) if cause.kind() == ErrorKind::NotFound => {}
            Err(cause) => return Err(format!("cannot read {}: {cause}", path.display())),
        }
        image.apply(Remap::Map(region, None));
    }
    Ok(())
}

impl Step<'_> {
    pub(super) fn file_call(&mut self, call: Call, [a, b, c, d, ..]: [u64; 6]) -> Answer {
        use Call::*;
        self.claim_turn()?;
        let here = CURRENT_DIRECTORY as u64;
        match call {
            Open => self.open(here, a, b),
            Openat => self.open(a, b, c),
            Stat | Lstat => self.stat_path(here, a, b),
            Newfstatat => self.stat_path(a, b, c),
            Access => self.stat_path(here, a, 0),
            Faccessat | Faccessat2 => self.stat_path(a, b, 0),
            Readlink => self.read_link(a, b, c),
            Readlinkat => self.read_link(b, c, d),
            Unlink => self.unlink(a),
            Getcwd => {
                let directory = std::env::current_dir().unwrap_or_default();
                let name = format!("{}\0", directory.display());
                if name.len() as u64 > b {
                    return fail(Errno::Range);
                }
                self.fill(a, name.as_bytes()).map(|_| name.len() as u64)
            }
            Poll => self.poll(a, b, c),
            Flock => Ok(0),
            _ => match self.opened(a)? {
                Some(file) => self.descriptor_call(call, file, [a as u32 as u64, b, c, d]),
                None => fail(Errno::BadDescriptor),
            },
        }
    }

    fn descriptor_call(
        &mut self,
        call: Call,
        file: File,
        [descriptor, b, c, d]: [u64; 4],
    ) -> Answer {
        use Call::*;
        let position = KernelWord::Position(descriptor);
        match (call, file) {
            (Close, _) => self.write_kernel(KernelWord::Descriptor(descriptor), 0).map(|()| 0),
            (Fstat, file) => {
                let name = self.read_kernel(KernelWord::Descriptor(descriptor))?;
                self.stat(name, &file, b)
            }
            (Fcntl, _) if matches!(b, 1..=4) => Ok(0),
            (Ioctl, _) => fail(Errno::NotATerminal),
            (Write, File::Terminal) => self.print(&[[b, c]]),
            (Writev, File::Terminal) => {
                let parts =
                    (0..c.min(1024)).map(|index| self.fetch_words(b.wrapping_add(16 * index)));
                let parts = parts.collect::<Stop<Vec<_>>>()?;
                self.print(&parts)
            }
            (Write, File::Null) => Ok(c),
            (Read | Pread64, File::Terminal | File::Null) => Ok(0),
            (Read, File::Random) => self.random_bytes(b, c),
            (Read, File::Zeros) => self.copy_out(&vec![0; c.min(MOST_COPIED) as usize], 0, b, c),
            (Pread64, File::Host(file)) => self.copy_out(&file.contents, d, b, c),
            (Read, File::Host(file)) => {
                let at = self.read_kernel(position)?;
                let count = self.copy_out(&file.contents, at, b, c)?;
                self.write_kernel(position, at + count).map(|()| count)
            }
            (Lseek, File::Terminal) => fail(Errno::NotSeekable),
            (Lseek, file) => {
                let origins = [0, self.read_kernel(position)?, self.size(&file)?.unwrap_or(0)];
                let to = origins.get(c as usize).map(|origin| origin.wrapping_add(b));
                let Some(to) = to.filter(|&to| to as i64 >= 0) else { return fail(Errno::Invalid) };
                self.write_kernel(position, to).map(|()| to)
            }
            (Ftruncate, File::Persistent(index)) => self.resize(index, b),
            (Fallocate, file @ File::Persistent(index)) => {
                let size = self.size(&file)?.unwrap_or(0);
                self.resize(index, size.max(c.saturating_add(d)))
            }
            (Fsync | Fdatasync, File::Persistent(index)) => {
                self.persist_range(Setup::file_address(index)..Setup::file_address(index + 1))?;
                Ok(0)
            }
            (Fsync | Fdatasync, _) => Ok(0),
            _ => unsupported(format!("this use of `{call:?}`").to_lowercase()),
        }
    }

    pub(super) fn opened(&mut self, descriptor: u64) -> Stop<Option<File>> {
        let descriptor = descriptor as u32 as u64;
        if descriptor < STANDARD_STREAMS {
            return Ok(Some(File::Terminal));
        }
        let name = self.read_kernel(KernelWord::Descriptor(descriptor))?;
        Ok(self.process.files.0.get(&name).cloned().and_then(Result::ok))
    }

    fn look_up(&mut self, directory: u64, path: &str) -> Stop<(u64, Result<File, Errno>)> {
        if directory as i32 != CURRENT_DIRECTORY && !path.starts_with('/') {
            return unsupported("a path relative to an open directory");
        }
        Ok(self.process.files.find(Path::new(path), &self.process.setup))
    }

    fn open(&mut self, directory: u64, path: u64, flags: u64) -> Answer {
        let path = self.fetch_string(path)?;
        let (name, file) = self.look_up(directory, &path)?;
        match file {
            Ok(file @ File::Persistent(index)) => match (self.size(&file)?, flags & CREATES != 0) {
                (None, false) => return fail(Errno::NoEntry),
                (None, true) => drop(self.resize(index, 0)?),
                (Some(_), true) if flags & EXCLUSIVE != 0 => return fail(Errno::Exists),
                (Some(_), _) => {}
            },
            Ok(File::Null | File::Zeros) => {}
            Err(errno) if flags & CREATES == 0 => return fail(errno),
            _ if flags & (WRITES | CREATES) != 0 => {
                return unsupported(format!("writing {path}, which is not a --persistent-file"));
            }
            Ok(_) => {}
            Err(errno) => return fail(errno),
        }
        for descriptor in STANDARD_STREAMS..MOST_DESCRIPTORS {
            if self.read_kernel(KernelWord::Descriptor(descriptor))? == 0 {
                self.write_kernel(KernelWord::Descriptor(descriptor), name)?;
                return self.write_kernel(KernelWord::Position(descriptor), 0).map(|()| descriptor);
            }
        }
        fail(Errno::TooManyFiles)
    }

    /// Only a persistent file that was never created can be removed.
    fn unlink(&mut self, path: u64) -> Answer {
        let path = self.fetch_string(path)?;
        match self.look_up(CURRENT_DIRECTORY as u64, &path)?.1 {
            Err(errno) => fail(errno),
            Ok(file) if self.size(&file)?.is_none() => fail(Errno::NoEntry),
            Ok(_) => unsupported(format!("removing {path}")),
        }
    }

    /// `None` if it is a persistent file that has not been created.
    fn size(&mut self, file: &File) -> Stop<Option<u64>> {
        Ok(match file {
            File::Host(file) => Some(file.contents.len() as u64),
            File::Persistent(index) => {
                self.read_kernel(KernelWord::PersistentFileSize(*index))?.checked_sub(1)
            }
            _ => Some(0),
        })
    }

    fn resize(&mut self, index: u64, size: u64) -> Answer {
        if size > PERSISTENT_FILE_BYTES {
            return fail(Errno::NoSpace);
        }
        self.write_durably(KernelWord::PersistentFileSize(index), size + 1).map(|()| 0)
    }

    fn stat_path(&mut self, directory: u64, path: u64, result: u64) -> Answer {
        let path = self.fetch_string(path)?;
        if path.is_empty() {
            return self.file_call(Call::Fstat, [directory, result, 0, 0, 0, 0]);
        }
        match self.look_up(directory, &path)? {
            (name, Ok(file)) => self.stat(name, &file, result),
            (_, Err(errno)) => fail(errno),
        }
    }

    fn stat(&mut self, name: u64, file: &File, result: u64) -> Answer {
        /// The C library buffers a pseudo-terminal by lines, so little output is lost to a fault.
        const PSEUDO_TERMINAL: u64 = 136 << 8;
        let Some(size) = self.size(file)? else { return fail(Errno::NoEntry) };
        let (mode, device) = match file {
            File::Terminal => (0o020_620, PSEUDO_TERMINAL),
            File::Null | File::Zeros | File::Random => (0o020_666, 0),
            File::Directory => (0o040_755, 0),
            File::Host(_) | File::Persistent(_) => (0o100_644, 0),
        };
        let mut fields = [0; 18];
        let (owner, blocks) = (USER << 32 | mode, size.div_ceil(512));
        fields[..9].copy_from_slice(&[1, name, 1, owner, USER, device, size, PAGE, blocks]);
        self.fill_words(result, &fields)
    }

    fn read_link(&mut self, path: u64, result: u64, room: u64) -> Answer {
        if self.fetch_string(path)? != "/proc/self/exe" {
            return fail(Errno::Invalid);
        }
        let executable = self.process.image.executable().path.canonicalize().unwrap_or_default();
        self.copy_out(executable.to_string_lossy().as_bytes(), 0, result, room)
    }

    /// Serves as a sleep, and as Rust's check that the standard streams are open.
    fn poll(&mut self, requests: u64, count: u64, milliseconds: u64) -> Answer {
        let Ok(milliseconds) = u64::try_from(milliseconds as i32) else {
            return unsupported("`poll` without a timeout");
        };
        for index in 0..count.min(MOST_DESCRIPTORS) {
            let [request] = self.fetch_words(requests.wrapping_add(8 * index))?;
            if request >> 32 != 0 {
                return unsupported("`poll` for events");
            }
        }
        self.sleep(Some(crate::process::thread::Timeout::After(milliseconds * 1_000_000)))
    }

    fn copy_out(&mut self, bytes: &[u8], from: u64, to: u64, room: u64) -> Answer {
        let rest = bytes.get(from as usize..).unwrap_or_default();
        let part = &rest[..rest.len().min(room.min(MOST_COPIED) as usize)];
        self.fill(to, part).map(|_| part.len() as u64)
    }

    fn print(&mut self, parts: &[[u64; 2]]) -> Answer {
        let mut text = Vec::new();
        for &[address, size] in parts {
            text.extend(self.fetch(address, size.min(MOST_COPIED - text.len() as u64))?);
        }
        let count = text.len() as u64;
        if self.mode != Mode::Search {
            self.record_always(What::Output(text));
        }
        Ok(count)
    }
}
