//! The calls on a pair of sockets. There are no others.

use linux_raw_sys::errno::*;
use linux_raw_sys::general::{O_CLOEXEC, O_NONBLOCK, O_RDWR};
use linux_raw_sys::net::*;

use super::streams::{self, SOCKET_BYTES, StreamEnd, StreamKind, edit_end};
use super::{FileObject, OpenDescriptor, epoll, transfer};
use crate::process::kernel::user::{UserBuffers, fetch_int, fetch_words, fill_int, fill_part};
use crate::process::kernel::user::{fill_words, offer_int};
use crate::process::kernel::{CallAnswer, Caller, ensure, fail, has, unsupported};
use crate::process::pretence::Pretence;

const TYPES: [(u32, StreamKind); 3] = [
    (SOCK_STREAM, StreamKind::Bytes),
    (SOCK_DGRAM, StreamKind::Datagrams),
    (SOCK_SEQPACKET, StreamKind::Packets),
];

pub fn socketpair(
    caller: &mut dyn Caller,
    [family, kind, protocol, result, ..]: [u64; 6],
) -> CallAnswer {
    let (flags, kind) = (kind as u32 & !0xf, kind as u32 & 0xf);
    ensure(flags & !(O_CLOEXEC | O_NONBLOCK) == 0, EINVAL)?;
    if family as u32 != AF_UNIX {
        return unsupported("the system call `socketpair`, for the network");
    }
    ensure(matches!(protocol as u32, 0 | AF_UNIX), EPROTONOSUPPORT)?;
    let kind = if kind == SOCK_RAW { SOCK_DGRAM } else { kind };
    let Some(&(_, kind)) = TYPES.iter().find(|it| it.0 == kind) else {
        return fail(ESOCKTNOSUPPORT);
    };
    streams::open_pair(caller, [(kind, flags | O_RDWR); 2], result)
}

fn socket(caller: &mut dyn Caller, number: u64) -> CallAnswer<(OpenDescriptor, StreamEnd)> {
    let open = OpenDescriptor::kept(caller, number)?;
    match open.file.object.clone() {
        FileObject::Stream(end) if end.is_socket() => Ok((open, end)),
        _ => fail(ENOTSOCK),
    }
}

fn check_flags(flags: u64) -> CallAnswer<()> {
    if has(flags, MSG_OOB | MSG_ERRQUEUE) {
        return unsupported("a socket's urgent data, or its queue of errors");
    }
    Ok(())
}

pub fn sendto(caller: &mut dyn Caller, [number, data, size, flags, to, _]: [u64; 6]) -> CallAnswer {
    let (open, _) = socket(caller, number)?;
    check_flags(flags)?;
    if to != 0 {
        return unsupported("the system call `sendto`, with an address");
    }
    streams::send(caller, &open, &UserBuffers(vec![[data, size]]), flags)
}

pub fn sendmsg(caller: &mut dyn Caller, [number, header, flags, ..]: [u64; 6]) -> CallAnswer {
    let (open, _) = socket(caller, number)?;
    check_flags(flags)?;
    let [to, _, parts, count, _, control] = fetch_words(caller, header)?;
    if to != 0 || control != 0 {
        return unsupported(
            "the system call `sendmsg`, with an address, descriptors or credentials",
        );
    }
    let buffers = transfer::vector(caller, parts, count)?;
    streams::send(caller, &open, &buffers, flags)
}

/// Also says whether a message was cut short.
fn receive(
    caller: &mut dyn Caller,
    number: u64,
    to: &UserBuffers,
    flags: u64,
) -> CallAnswer<(u64, bool)> {
    let (open, _) = socket(caller, number)?;
    check_flags(flags)?;
    let (count, whole) = streams::receive(caller, &open, to, flags)?;
    Ok((if has(flags, MSG_TRUNC) { whole } else { count }, count < whole))
}

pub fn recvfrom(
    caller: &mut dyn Caller,
    [number, data, room, flags, from, size]: [u64; 6],
) -> CallAnswer {
    let (count, _) = receive(caller, number, &UserBuffers(vec![[data, room]]), flags)?;
    offer_int(caller, if from == 0 { 0 } else { size }, 0).map(|_| count)
}

pub fn recvmsg(caller: &mut dyn Caller, [number, header, flags, ..]: [u64; 6]) -> CallAnswer {
    socket(caller, number)?;
    let [from, _, parts, count] = fetch_words(caller, header)?;
    let buffers = transfer::vector(caller, parts, count)?;
    let (count, is_cut) = receive(caller, number, &buffers, flags)?;
    offer_int(caller, if from == 0 { 0 } else { header + 8 }, 0)?;
    fill_words(caller, header + 40, &[0])?;
    fill_int(caller, header + 48, if is_cut { MSG_TRUNC } else { 0 }).map(|_| count)
}

pub fn shutdown(caller: &mut dyn Caller, [number, how, ..]: [u64; 6]) -> CallAnswer {
    let (open, end) = socket(caller, number)?;
    ensure(how as u32 <= SHUT_RDWR, EINVAL)?;
    let (reading, writing) = (how as u32 != SHUT_WR, how as u32 != SHUT_RD);
    let peer = end.peer.filter(|_| end.kind != StreamKind::Datagrams);
    for (id, reading, writing) in [(Some(open.id), reading, writing), (peer, writing, reading)] {
        let Some(id) = id else { continue };
        edit_end(caller, id, |end| {
            end.has_stopped_reading |= reading;
            end.has_stopped_writing |= writing;
        })?;
        epoll::notify(caller, id, u32::MAX)?;
    }
    open.tell(caller, |name| format!("shut down {name}"));
    Ok(0)
}

/// Stores as much as the `int` at `size` has room for, and then `reported` there.
fn fill_sized(
    caller: &mut dyn Caller,
    [to, size]: [u64; 2],
    bytes: &[u8],
    is_whole: bool,
) -> CallAnswer {
    let room = fetch_int(caller, size)?;
    ensure(room as i32 >= 0, EINVAL)?;
    let count = fill_part(caller, to, room.into(), bytes)?;
    fill_int(caller, size, if is_whole { bytes.len() as u32 } else { count as u32 })
}

/// Neither end has a name.
pub fn name(caller: &mut dyn Caller, [number, to, size, ..]: [u64; 6]) -> CallAnswer {
    socket(caller, number)?;
    fill_sized(caller, [to, size], &(AF_UNIX as u16).to_le_bytes(), true)
}

pub fn getsockopt(
    caller: &mut dyn Caller,
    [number, level, option, to, size, _]: [u64; 6],
) -> CallAnswer {
    let (open, end) = socket(caller, number)?;
    ensure(level as u32 == SOL_SOCKET, EOPNOTSUPP)?;
    let value = match option as u32 {
        SO_TYPE => TYPES.iter().find(|it| it.1 == end.kind).map_or(0, |it| it.0),
        SO_DOMAIN => AF_UNIX,
        SO_ERROR => {
            edit_end(caller, open.id, |end| end.is_reset = false)?;
            if end.is_reset { ECONNRESET } else { 0 }
        }
        SO_SNDBUF | SO_RCVBUF => {
            caller.pretend(Pretence::SocketBuffers);
            SOCKET_BYTES as u32
        }
        _ => {
            return unsupported(
                "the system call `getsockopt`, for more than a type, error or size",
            );
        }
    };
    fill_sized(caller, [to, size], &value.to_le_bytes(), false)
}

pub fn setsockopt(caller: &mut dyn Caller, [number, level, option, ..]: [u64; 6]) -> CallAnswer {
    socket(caller, number)?;
    ensure(level as u32 == SOL_SOCKET, EOPNOTSUPP)?;
    if !matches!(option as u32, SO_SNDBUF | SO_RCVBUF) {
        return unsupported("the system call `setsockopt`, for more than the size of a buffer");
    }
    caller.pretend(Pretence::SocketBuffers);
    Ok(0)
}
