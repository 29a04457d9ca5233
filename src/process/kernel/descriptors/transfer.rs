//! `read`, `write` and their kin.

use linux_raw_sys::errno::{EBADF, EINVAL, ESPIPE};
use linux_raw_sys::general::{
    O_APPEND, O_DSYNC, SEEK_CUR, SEEK_DATA, SEEK_END, SEEK_HOLE, SEEK_SET,
};

use super::{FileObject, OpenDescriptor, counters, streams};
use crate::process::events::EventKind;
use crate::process::kernel::files::{FileNode, contents};
use crate::process::kernel::user::{UserBuffers, fetch_words};
use crate::process::kernel::{CallAnswer, CallError, Caller, ensure, fail};
use crate::process::pretence::Pretence;

/// The most that one call prints.
const MOST_PRINTED: u64 = 1 << 20;

/// Where a call's data is, and whether it has a position of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum TransferForm {
    Plain,
    Positioned,
    Vector,
    PositionedVector,
}

pub(super) fn vector(caller: &mut dyn Caller, parts: u64, count: u64) -> CallAnswer<UserBuffers> {
    ensure(count <= linux_raw_sys::general::UIO_MAXIOV.into(), EINVAL)?;
    let part = |index: u64| fetch_words(caller, parts.wrapping_add(16 * index));
    let parts: Vec<[u64; 2]> = (0..count).map(part).collect::<CallAnswer<_>>()?;
    ensure(parts.iter().all(|&[_, size]| size as i64 >= 0), EINVAL)?;
    Ok(UserBuffers(parts))
}

fn prepare(
    caller: &mut dyn Caller,
    [number, data, size, at, ..]: [u64; 6],
    form: TransferForm,
    writes: bool,
) -> CallAnswer<(OpenDescriptor, UserBuffers, Option<u64>)> {
    use TransferForm::*;
    let at = matches!(form, Positioned | PositionedVector).then_some(at);
    ensure(at.is_none_or(|at| at as i64 >= 0), EINVAL)?;
    let open = OpenDescriptor::kept(caller, number).inspect_err(|error| {
        if let CallError::Errno(_) = error {
            let (verb, number) = (if writes { "write to" } else { "read" }, number as i32);
            let text = format!("{verb} descriptor {number}, which is not open");
            caller.tell(&mut || Some(EventKind::Call(text.clone())));
        }
    })?;
    ensure(at.is_none() || matches!(open.file.object, FileObject::Named { .. }), ESPIPE)?;
    ensure(if writes { open.file.may_write() } else { open.file.may_read() }, EBADF)?;
    let buffers = match form {
        Plain | Positioned => UserBuffers(vec![[data, size]]),
        Vector | PositionedVector => vector(caller, data, size)?,
    };
    Ok((open, buffers, at))
}

pub(in crate::process::kernel) fn seek_to(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    to: u64,
) -> CallAnswer<()> {
    Ok(super::edit(caller, open.id, |object| match object {
        FileObject::Named { node: FileNode::Device(_), .. } => {}
        FileObject::Named { position, .. } => *position = to,
        _ => {}
    })?)
}

pub fn read(caller: &mut dyn Caller, arguments: [u64; 6], form: TransferForm) -> CallAnswer {
    let (open, buffers, at) = prepare(caller, arguments, form, false)?;
    match &open.file.object {
        FileObject::Terminal => {
            caller.pretend(Pretence::StandardStreams);
            Ok(0)
        }
        FileObject::Named { node, position, .. } => {
            let bytes = contents::read(caller, node, at.unwrap_or(*position), buffers.size())?;
            let count = buffers.fill(caller, &bytes)?;
            seek_to(caller, &open, position + if at.is_none() { count } else { 0 })?;
            Ok(count)
        }
        FileObject::Stream(_) => streams::receive(caller, &open, &buffers, 0).map(|it| it.0),
        FileObject::Epoll(_) => fail(EINVAL),
        _ => counters::read(caller, &open, &buffers),
    }
}

pub fn write(caller: &mut dyn Caller, arguments: [u64; 6], form: TransferForm) -> CallAnswer {
    let (open, buffers, at) = prepare(caller, arguments, form, true)?;
    match &open.file.object {
        FileObject::Terminal => {
            let text = buffers.fetch(caller, 0, MOST_PRINTED)?;
            caller.tell(&mut || Some(EventKind::Output(text.clone())));
            Ok(text.len() as u64)
        }
        FileObject::Named { node: FileNode::Device(_), .. } => Ok(buffers.size()),
        FileObject::Named { node, position, .. } => {
            let start = match open.file.flags & O_APPEND {
                0 => at.unwrap_or(*position),
                _ => contents::size(caller, node)?,
            };
            let bytes = buffers.fetch(caller, 0, u64::MAX)?;
            contents::write(caller, node, start, &bytes)?;
            if open.file.flags & O_DSYNC != 0 {
                contents::persist(caller, node)?;
            }
            open.tell(caller, |name| {
                format!("write {} at {start} of {name}", count_bytes(bytes.len()))
            });
            seek_to(
                caller,
                &open,
                if at.is_none() { start + bytes.len() as u64 } else { *position },
            )?;
            Ok(bytes.len() as u64)
        }
        FileObject::Stream(_) => streams::send(caller, &open, &buffers, 0),
        FileObject::Counter { .. } => counters::add(caller, &open, &buffers),
        _ => fail(EINVAL),
    }
}

pub(super) fn count_bytes(count: usize) -> String {
    format!("{count} byte{}", if count == 1 { "" } else { "s" })
}

pub fn lseek(caller: &mut dyn Caller, [number, by, whence, ..]: [u64; 6]) -> CallAnswer {
    let open = OpenDescriptor::find(caller, number)?;
    ensure(whence as u32 <= SEEK_HOLE, EINVAL)?;
    let (node, position) = match &open.file.object {
        FileObject::Terminal | FileObject::Stream(_) => return fail(ESPIPE),
        FileObject::Named { node, position, .. } if !matches!(node, FileNode::Device(_)) => {
            (node, *position)
        }
        _ => return Ok(0),
    };
    let to = match whence as u32 {
        SEEK_SET => by,
        SEEK_CUR => position.wrapping_add(by),
        SEEK_END => contents::size(caller, node)?.wrapping_add(by),
        whence => {
            let size = contents::size(caller, node)?;
            ensure(by < size, linux_raw_sys::errno::ENXIO)?;
            if whence == SEEK_DATA { by } else { size }
        }
    };
    ensure(to as i64 >= 0, EINVAL)?;
    seek_to(caller, &open, to).map(|()| to)
}
