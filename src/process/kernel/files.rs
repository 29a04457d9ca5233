//! Files. The program may read the host's regular files. Its standard input is empty, its output
//! goes to a terminal that only a trace shows, and persistent files exist only in the emulator.

use std::path::Path;

use linux_raw_sys::errno::{EBADF, EEXIST, EINVAL, EMFILE, ENOENT, ENOSPC, ENOTTY, ERANGE, ESPIPE};
use linux_raw_sys::general::{
    AT_FDCWD, F_GETFD, F_SETFL, O_ACCMODE, O_CREAT, O_EXCL, S_IFCHR, S_IFDIR, S_IFREG, UIO_MAXIOV,
};

use super::host::{File, FoundFile};
use super::user::{MOST_COPIED, fetch, fetch_path, fetch_words, fill, fill_part, fill_words};
use super::{CallResult, Caller, fail, has, mappings, system, time, unsupported};
use crate::process::events::{EventKind, Stoppable};
use crate::process::load::USER;
use crate::process::memory::{KernelWord, PAGE, PERSISTENT_FILE_BYTES};
use crate::process::pretence::Pretence;
use crate::process::setup::Setup;
use crate::process::thread::Timeout;

const STANDARD_STREAMS: u64 = 3;
const MOST_DESCRIPTORS: u64 = 256;

/// The descriptor that stands for the current directory.
pub(super) const HERE: u64 = AT_FDCWD as u64;

/// A descriptor is an `int`.
fn number(descriptor: u64) -> u64 {
    (descriptor as u32).into()
}

pub(super) fn opened(caller: &mut dyn Caller, descriptor: u64) -> Stoppable<Option<File>> {
    if number(descriptor) < STANDARD_STREAMS {
        return Ok(Some(File::Terminal));
    }
    let name = caller.get(KernelWord::Descriptor(number(descriptor)))?;
    Ok(caller.host().named(name))
}

fn with_file(
    caller: &mut dyn Caller,
    descriptor: u64,
    call: impl FnOnce(&mut dyn Caller, File) -> CallResult,
) -> CallResult {
    opened(caller, descriptor)?.map_or(fail(EBADF), |file| call(caller, file))
}

fn unsupported_use(call: &str) -> CallResult {
    unsupported(format!("this use of `{call}`"))
}

fn look_up(caller: &mut dyn Caller, directory: u64, path: &str) -> Stoppable<(u64, FoundFile)> {
    if directory as i32 != AT_FDCWD && !path.starts_with('/') {
        return unsupported("a path relative to an open directory");
    }
    Ok(caller.host().find(Path::new(path), caller.setup()))
}

pub(super) fn open(caller: &mut dyn Caller, directory: u64, path: u64, flags: u64) -> CallResult {
    let path = fetch_path(caller, path)?;
    let (name, file) = look_up(caller, directory, &path)?;
    match file {
        Ok(file @ File::Persistent(index)) => match (size(caller, &file)?, has(flags, O_CREAT)) {
            (None, false) => return fail(ENOENT),
            (None, true) => drop(resize(caller, index, 0)?),
            (Some(_), true) if has(flags, O_EXCL) => return fail(EEXIST),
            (Some(_), _) => {}
        },
        Ok(File::Null | File::Zeros) => {}
        Err(errno) if !has(flags, O_CREAT) => return fail(errno),
        _ if has(flags, O_ACCMODE | O_CREAT) => {
            return unsupported(format!("writing {path}, which is not a --persistent-file"));
        }
        Ok(_) => {}
        Err(errno) => return fail(errno),
    }
    for descriptor in STANDARD_STREAMS..MOST_DESCRIPTORS {
        if caller.get(KernelWord::Descriptor(descriptor))? == 0 {
            caller.set(KernelWord::Descriptor(descriptor), name)?;
            return caller.set(KernelWord::Position(descriptor), 0).map(|()| descriptor);
        }
    }
    fail(EMFILE)
}

pub(super) fn close(caller: &mut dyn Caller, [descriptor, ..]: [u64; 6]) -> CallResult {
    let word = KernelWord::Descriptor(number(descriptor));
    with_file(caller, descriptor, |caller, _| caller.set(word, 0).map(|()| 0))
}

pub(super) fn read(caller: &mut dyn Caller, [descriptor, to, room, ..]: [u64; 6]) -> CallResult {
    let position = KernelWord::Position(number(descriptor));
    with_file(caller, descriptor, |caller, file| match file {
        File::Random => {
            caller.pretend(Pretence::FixedRandomness);
            system::random_bytes(caller, to, room)
        }
        File::Zeros => fill_part(caller, to, room, &vec![0; room.min(MOST_COPIED) as usize]),
        File::Host(_) => {
            let at = caller.get(position)?;
            let count = pread(caller, [descriptor, to, room, at, 0, 0])?;
            caller.set(position, at + count).map(|()| count)
        }
        File::Terminal | File::Null => Ok(0),
        File::Directory | File::Persistent(_) => unsupported_use("read"),
    })
}

pub(super) fn pread(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [descriptor, to, room, at, ..] = arguments;
    with_file(caller, descriptor, |caller, file| match file {
        File::Terminal => fail(ESPIPE),
        File::Null => Ok(0),
        File::Host(file) => {
            let contents = file.contents(caller)?;
            fill_part(caller, to, room, contents.get(at as usize..).unwrap_or_default())
        }
        _ => unsupported_use("pread64"),
    })
}

pub(super) fn write(caller: &mut dyn Caller, [descriptor, from, size, ..]: [u64; 6]) -> CallResult {
    with_file(caller, descriptor, |caller, file| match file {
        File::Terminal => print(caller, &[[from, size]]),
        File::Null => Ok(size),
        _ => unsupported_use("write"),
    })
}

pub(super) fn writev(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [descriptor, parts, count, ..] = arguments;
    with_file(caller, descriptor, |caller, file| {
        let File::Terminal = file else { return unsupported_use("writev") };
        let part = |index: u64| fetch_words(caller, parts.wrapping_add(16 * index));
        let parts = (0..count.min(UIO_MAXIOV.into())).map(part).collect::<Stoppable<Vec<_>>>()?;
        print(caller, &parts)
    })
}

fn print(caller: &mut dyn Caller, parts: &[[u64; 2]]) -> CallResult {
    let mut text = Vec::new();
    for &[address, size] in parts {
        text.extend(fetch(caller, address, size.min(MOST_COPIED - text.len() as u64))?);
    }
    caller.tell(&mut || Some(EventKind::Output(text.clone())));
    Ok(text.len() as u64)
}

pub(super) fn lseek(caller: &mut dyn Caller, [descriptor, by, whence, ..]: [u64; 6]) -> CallResult {
    let position = KernelWord::Position(number(descriptor));
    with_file(caller, descriptor, |caller, file| {
        if let File::Terminal = file {
            return fail(ESPIPE);
        }
        let origins = [0, caller.get(position)?, size(caller, &file)?.unwrap_or(0)];
        let to = origins.get(whence as usize).map(|origin| origin.wrapping_add(by));
        let Some(to) = to.filter(|&to| to as i64 >= 0) else { return fail(EINVAL) };
        caller.set(position, to).map(|()| to)
    })
}

pub(super) fn fcntl(caller: &mut dyn Caller, [descriptor, command, ..]: [u64; 6]) -> CallResult {
    with_file(caller, descriptor, |_, _| match command as u32 {
        F_GETFD..=F_SETFL => Ok(0),
        _ => unsupported_use("fcntl"),
    })
}

pub(super) fn ioctl(caller: &mut dyn Caller, [descriptor, ..]: [u64; 6]) -> CallResult {
    with_file(caller, descriptor, |_, _| fail(ENOTTY))
}

pub(super) fn ftruncate(caller: &mut dyn Caller, [descriptor, size, ..]: [u64; 6]) -> CallResult {
    with_file(caller, descriptor, |caller, file| match file {
        File::Persistent(index) => resize(caller, index, size),
        _ => unsupported_use("ftruncate"),
    })
}

pub(super) fn fallocate(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [descriptor, _, start, bytes, ..] = arguments;
    with_file(caller, descriptor, |caller, file| {
        let File::Persistent(index) = file else { return unsupported_use("fallocate") };
        let size = size(caller, &file)?.unwrap_or(0);
        resize(caller, index, size.max(start.saturating_add(bytes)))
    })
}

pub(super) fn fsync(caller: &mut dyn Caller, [descriptor, ..]: [u64; 6]) -> CallResult {
    with_file(caller, descriptor, |caller, file| {
        let File::Persistent(index) = file else { return Ok(0) };
        mappings::synchronise(
            caller,
            [Setup::file_address(index), PERSISTENT_FILE_BYTES, 0, 0, 0, 0],
        )
    })
}

/// Only a persistent file that was never created can be removed.
pub(super) fn unlink(caller: &mut dyn Caller, [path, ..]: [u64; 6]) -> CallResult {
    let path = fetch_path(caller, path)?;
    match look_up(caller, HERE, &path)?.1 {
        Err(errno) => fail(errno),
        Ok(file) if size(caller, &file)?.is_none() => fail(ENOENT),
        Ok(_) => unsupported(format!("removing {path}")),
    }
}

/// `None` if it is a persistent file that has not been created.
fn size(caller: &mut dyn Caller, file: &File) -> Stoppable<Option<u64>> {
    Ok(match file {
        File::Host(file) => Some(file.size),
        File::Persistent(index) => {
            caller.get(KernelWord::PersistentFileSize(*index))?.checked_sub(1)
        }
        _ => Some(0),
    })
}

/// The size survives any crash.
fn resize(caller: &mut dyn Caller, index: u64, size: u64) -> CallResult {
    if size > PERSISTENT_FILE_BYTES {
        return fail(ENOSPC);
    }
    let word = KernelWord::PersistentFileSize(index);
    caller.persist(&|persistence, _| _ = persistence.durable.insert(word.address(), size + 1))?;
    caller.set(word, size + 1).map(|()| 0)
}

pub(super) fn stat(caller: &mut dyn Caller, directory: u64, path: u64, result: u64) -> CallResult {
    let path = fetch_path(caller, path)?;
    if path.is_empty() {
        return fstat(caller, directory, result);
    }
    match look_up(caller, directory, &path)? {
        (name, Ok(file)) => describe(caller, (name, &file), result),
        (_, Err(errno)) => fail(errno),
    }
}

pub(super) fn fstat(caller: &mut dyn Caller, descriptor: u64, result: u64) -> CallResult {
    with_file(caller, descriptor, |caller, file| {
        let name = caller.get(KernelWord::Descriptor(number(descriptor)))?;
        describe(caller, (name, &file), result)
    })
}

/// Fills in x86-64's `struct stat`.
fn describe(caller: &mut dyn Caller, (name, file): (u64, &File), result: u64) -> CallResult {
    /// The C library buffers a pseudo-terminal by lines, so little output is lost to a fault.
    const PSEUDO_TERMINAL: u64 = 136 << 8;
    let Some(size) = size(caller, file)? else { return fail(ENOENT) };
    let (mode, device) = match file {
        File::Terminal => (S_IFCHR | 0o620, PSEUDO_TERMINAL),
        File::Null | File::Zeros | File::Random => (S_IFCHR | 0o666, 0),
        File::Directory => (S_IFDIR | 0o755, 0),
        File::Host(_) | File::Persistent(_) => (S_IFREG | 0o644, 0),
    };
    let mut fields = [0; 18];
    let (owner, blocks) = (USER << 32 | u64::from(mode), size.div_ceil(512));
    fields[..9].copy_from_slice(&[1, name, 1, owner, USER, device, size, PAGE, blocks]);
    fill_words(caller, result, &fields)
}

pub(super) fn read_link(caller: &mut dyn Caller, path: u64, result: u64, room: u64) -> CallResult {
    if fetch_path(caller, path)? != "/proc/self/exe" {
        return fail(EINVAL);
    }
    let executable = caller.host().executable.canonicalize().unwrap_or_default();
    fill_part(caller, result, room, executable.to_string_lossy().as_bytes())
}

pub(super) fn getcwd(caller: &mut dyn Caller, [result, room, ..]: [u64; 6]) -> CallResult {
    let name = format!("{}\0", std::env::current_dir().unwrap_or_default().display());
    if name.len() as u64 > room {
        return fail(ERANGE);
    }
    fill(caller, result, name.as_bytes()).map(|_| name.len() as u64)
}

/// Serves as a sleep, and as Rust's check that the standard streams are open.
pub(super) fn poll(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [requests, count, milliseconds, ..] = arguments;
    let Ok(milliseconds) = u64::try_from(milliseconds as i32) else {
        return unsupported("`poll` without a timeout");
    };
    for index in 0..count.min(MOST_DESCRIPTORS) {
        let [request] = fetch_words(caller, requests.wrapping_add(8 * index))?;
        if request >> 32 != 0 {
            return unsupported("`poll` for events");
        }
    }
    time::sleep(caller, Some(Timeout::After(milliseconds * 1_000_000)))
}
