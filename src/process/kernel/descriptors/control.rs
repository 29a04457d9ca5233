//! `fcntl` and `ioctl`.

use linux_raw_sys::errno::{EINVAL, ENOTTY};
use linux_raw_sys::general::*;
use linux_raw_sys::ioctl::{FIOCLEX, FIONBIO, FIONCLEX, FIONREAD, TCGETS, TCGETS2, TIOCGWINSZ};

use super::{FileObject, OpenDescriptor, OpenFile, locks, streams};
use crate::process::kernel::files::contents;
use crate::process::kernel::user::{fetch_int, fill_int};
use crate::process::kernel::{CallAnswer, Caller, ensure, fail, has, records, unsupported};
use crate::process::pretence::Pretence;

/// Whether a command of `fcntl` has an argument.
pub fn has_argument(command: u64) -> bool {
    !matches!(command as u32, F_GETFD | F_GETFL | F_GETPIPE_SZ)
}

fn set_close_on_exec(caller: &mut dyn Caller, open: &OpenDescriptor, is_set: bool) -> CallAnswer {
    let process = caller.task().process;
    super::set_descriptor(caller, (process, open.number), Some((open.id, is_set)))?;
    Ok(0)
}

fn set_flags(caller: &mut dyn Caller, open: &OpenDescriptor, which: u32, flags: u32) -> CallAnswer {
    records::edit(caller, open.id, |it: &mut OpenFile| {
        it.flags = it.flags & !which | flags & which
    })?;
    Ok(0)
}

pub fn fcntl(caller: &mut dyn Caller, [number, command, argument, ..]: [u64; 6]) -> CallAnswer {
    let open = OpenDescriptor::kept(caller, number)?;
    let what = match command as u32 {
        command @ (F_DUPFD | F_DUPFD_CLOEXEC) => {
            ensure(super::is_within_limit(caller, argument as u32)?, EINVAL)?;
            return super::duplicate(caller, number, argument as u32, command == F_DUPFD_CLOEXEC);
        }
        F_GETFD => {
            let descriptor = super::descriptor(caller, open.number)?;
            return Ok(descriptor.is_some_and(|it| it.closes_on_exec).into());
        }
        F_SETFD => return set_close_on_exec(caller, &open, has(argument, FD_CLOEXEC)),
        F_GETFL => return Ok(open.file.flags().into()),
        F_SETFL if has(argument, FASYNC | O_DIRECT) => "ask for signals or direct transfers",
        F_SETFL => {
            return set_flags(caller, &open, O_APPEND | O_NONBLOCK | O_NOATIME, argument as u32);
        }
        command @ (F_GETLK | F_SETLK | F_SETLKW | F_OFD_GETLK | F_OFD_SETLK | F_OFD_SETLKW) => {
            return locks::lock_range(caller, &open, command, argument);
        }
        F_GETPIPE_SZ => return streams::resize_pipe(caller, &open, None),
        F_SETPIPE_SZ => return streams::resize_pipe(caller, &open, Some(argument as u32)),
        F_SETOWN..=F_GETSIG | F_SETOWN_EX | F_GETOWN_EX => "say who is sent signals",
        F_SETLEASE..=F_NOTIFY => "watch a file",
        F_ADD_SEALS | F_GET_SEALS => "seal a file",
        other if (F_LINUX_SPECIFIC_BASE..1100).contains(&other) => "use a recent extension",
        _ => return fail(EINVAL),
    };
    unsupported(format!("the system call `fcntl`, to {what}"))
}

pub fn ioctl(caller: &mut dyn Caller, [number, request, argument, ..]: [u64; 6]) -> CallAnswer {
    let open = OpenDescriptor::find(caller, number)?;
    match (request as u32, &open.file.object) {
        (FIOCLEX | FIONCLEX, _) => set_close_on_exec(caller, &open, request as u32 == FIOCLEX),
        (FIONBIO, _) => {
            let flags = if fetch_int(caller, argument)? == 0 { 0 } else { O_NONBLOCK };
            set_flags(caller, &open, O_NONBLOCK, flags)
        }
        (FIONREAD, FileObject::Stream(end)) => {
            let count = end.waiting_bytes(caller)?;
            fill_int(caller, argument, count as u32)
        }
        (FIONREAD, FileObject::Named { node, position, .. }) if node.is_regular() => {
            let left = contents::size(caller, node)?.wrapping_sub(*position);
            fill_int(caller, argument, left as u32)
        }
        (_, FileObject::Terminal) => {
            if !caller.is_trusted() {
                caller.pretend(Pretence::StandardStreams);
            }
            fail(ENOTTY)
        }
        (TCGETS | TCGETS2 | TIOCGWINSZ | FIONREAD, _) => fail(ENOTTY),
        (request, object) => unsupported(format!(
            "the system call `ioctl`, with a request ({request:#x}) that is special to a {}",
            object.kind()
        )),
    }
}
