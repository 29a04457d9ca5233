//! Pipes, and pairs of sockets. Each end holds what is waiting to be read from it.

use std::collections::VecDeque;

use linux_raw_sys::errno::*;
use linux_raw_sys::general::*;
use linux_raw_sys::net::{MSG_DONTWAIT, MSG_NOSIGNAL, MSG_PEEK, MSG_WAITALL};

use super::transfer::count_bytes;
use super::{FileId, FileObject, OpenDescriptor, OpenFile, epoll};
use crate::process::events::Stoppable;
use crate::process::kernel::user::{UserBuffers, fill_words, pair};
use crate::process::kernel::{CallAnswer, CallError, Caller, ensure, fail, has};
use crate::process::kernel::{records, signals, unsupported, wait};
use crate::process::memory::PAGE;
use crate::process::pretence::Pretence;

const PIPE_PAGES: usize = 16;
const LARGEST_PIPE: u32 = 1 << 20;

/// What a socket may have in flight, and what each message costs beside its bytes.
pub(super) const SOCKET_BYTES: usize = 212_992;
const MESSAGE_OVERHEAD: usize = 768;
const LARGEST_SEGMENT: usize = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) enum StreamKind {
    PipeReader { pages: usize },
    PipeWriter,
    Bytes,
    Packets,
    Datagrams,
}

/// A page of a pipe, or a message.
#[derive(Clone, Debug, PartialEq, Hash)]
struct Parcel {
    bytes: Vec<u8>,
    /// How many have been read from its start.
    gone: usize,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub(in crate::process::kernel) struct StreamEnd {
    pub(super) kind: StreamKind,
    /// `None` once that has been closed.
    pub(super) peer: Option<FileId>,
    inbox: VecDeque<Parcel>,
    pub(super) has_stopped_reading: bool,
    pub(super) has_stopped_writing: bool,
    /// The peer was closed with data unread, and no call has said so yet.
    pub(super) is_reset: bool,
}

impl StreamEnd {
    pub fn is_socket(&self) -> bool {
        !matches!(self.kind, StreamKind::PipeReader { .. } | StreamKind::PipeWriter)
    }

    fn keeps_messages(&self) -> bool {
        matches!(self.kind, StreamKind::Packets | StreamKind::Datagrams)
    }

    fn peer(&self, caller: &mut dyn Caller) -> Stoppable<Option<StreamEnd>> {
        self.peer.map(|peer| end_of(caller, peer)).transpose()
    }

    pub(super) fn waiting_bytes(&self, caller: &mut dyn Caller) -> Stoppable<usize> {
        let most = if self.kind == StreamKind::Datagrams { 1 } else { usize::MAX };
        let count = |end: &StreamEnd| end.inbox.iter().take(most).map(|it| it.bytes.len()).sum();
        Ok(match self.kind {
            StreamKind::PipeWriter => self.peer(caller)?.as_ref().map_or(0, count),
            _ => count(self),
        })
    }

    fn load(&self) -> usize {
        self.inbox.iter().map(|parcel| parcel.bytes.len() + MESSAGE_OVERHEAD).sum()
    }

    fn is_full(&self) -> bool {
        match self.kind {
            StreamKind::PipeReader { pages } => self.inbox.len() >= pages,
            _ => self.load() >= SOCKET_BYTES,
        }
    }

    /// Takes in what fits of the bytes, and returns how many that is. `is_start` if they begin a call's.
    fn accept(&mut self, mut bytes: &[u8], is_start: bool) -> usize {
        let (all, odd) = (bytes.len(), bytes.len() % PAGE as usize);
        if let Some(last) = self.inbox.back_mut()
            && matches!(self.kind, StreamKind::PipeReader { .. })
            && is_start
            && last.gone + last.bytes.len() + odd <= PAGE as usize
        {
            last.bytes.extend(&bytes[..odd]);
            bytes = &bytes[odd..];
        }
        let most = if self.is_socket() { LARGEST_SEGMENT } else { PAGE as usize };
        while !bytes.is_empty() && !self.is_full() {
            let (parcel, rest) = bytes.split_at(most.min(bytes.len()));
            self.inbox.push_back(Parcel { bytes: parcel.into(), gone: 0 });
            bytes = rest;
        }
        all - bytes.len()
    }

    /// Takes out up to `room` bytes, or one whole message.
    fn give(&mut self, room: usize) -> Vec<u8> {
        if self.keeps_messages() {
            return self.inbox.pop_front().map(|parcel| parcel.bytes).unwrap_or_default();
        }
        let mut bytes = Vec::new();
        while let Some(first) = self.inbox.front_mut().filter(|_| bytes.len() < room) {
            let count = first.bytes.len().min(room - bytes.len());
            bytes.extend(first.bytes.drain(..count));
            first.gone += count;
            self.inbox.pop_front_if(|first| first.bytes.is_empty());
        }
        bytes
    }

    /// As `poll` reports them.
    pub(super) fn events(&self, caller: &mut dyn Caller, wanted: u32) -> Stoppable<u32> {
        let when = |holds: bool, events: u32| if holds { events } else { 0 };
        let (readable, writable) = (POLLIN | POLLRDNORM, POLLOUT | POLLWRNORM);
        let has_data = when(!self.inbox.is_empty(), readable);
        let peer = if wanted & writable == 0 { None } else { self.peer(caller)? };
        Ok(match self.kind {
            StreamKind::PipeReader { .. } => has_data | when(self.peer.is_none(), POLLHUP),
            StreamKind::PipeWriter => {
                when(!peer.is_some_and(|it| it.is_full()), writable)
                    | when(self.peer.is_none(), POLLERR)
            }
            _ => {
                let is_busy = peer.is_some_and(|it| 4 * it.load() > SOCKET_BYTES);
                if is_busy {
                    caller.pretend(Pretence::SocketBuffers);
                }
                has_data
                    | when(!is_busy, writable | POLLWRBAND)
                    | when(self.has_stopped_reading, readable | POLLRDHUP)
                    | when(self.has_stopped_reading && self.has_stopped_writing, POLLHUP)
                    | when(self.is_reset, POLLERR)
            }
        })
    }
}

fn end_of(caller: &mut dyn Caller, id: FileId) -> Stoppable<StreamEnd> {
    match &records::get::<OpenFile>(caller, id)?.object {
        FileObject::Stream(end) => Ok(end.clone()),
        _ => unsupported("a pipe or socket whose other end was lost"),
    }
}

pub(super) fn edit_end(
    caller: &mut dyn Caller,
    id: FileId,
    change: impl FnOnce(&mut StreamEnd),
) -> Stoppable {
    super::edit(caller, id, |object| {
        if let FileObject::Stream(end) = object {
            change(end);
        }
    })
}

/// Each end has its kind and its flags. Their descriptors are stored at `result`.
pub(super) fn open_pair(
    caller: &mut dyn Caller,
    ends: [(StreamKind, u32); 2],
    result: u64,
) -> CallAnswer {
    let mut open = |(kind, flags)| {
        let (has_stopped_reading, has_stopped_writing, is_reset) = (false, false, false);
        let (peer, inbox) = (None, VecDeque::new());
        let end =
            StreamEnd { kind, peer, inbox, has_stopped_reading, has_stopped_writing, is_reset };
        super::open(caller, FileObject::Stream(end), flags)
    };
    let (first, second) = (open(ends[0])?, open(ends[1]));
    let second = second.inspect_err(|_| caller.undo_records())?;
    edit_end(caller, first.1, |end| end.peer = Some(second.1))?;
    edit_end(caller, second.1, |end| end.peer = Some(first.1))?;
    fill_words(caller, result, &[pair(first.0, second.0)]).inspect_err(|_| caller.undo_records())
}

pub fn pipe(caller: &mut dyn Caller, [result, flags, ..]: [u64; 6]) -> CallAnswer {
    ensure(!has(flags, !(O_CLOEXEC | O_NONBLOCK | O_DIRECT)), EINVAL)?;
    if has(flags, O_DIRECT) {
        return unsupported("the system call `pipe2`, for a pipe of packets");
    }
    let (reader, flags) = (StreamKind::PipeReader { pages: PIPE_PAGES }, flags as u32);
    open_pair(
        caller,
        [(reader, flags | O_RDONLY), (StreamKind::PipeWriter, flags | O_WRONLY)],
        result,
    )
}

/// Returns its capacity.
pub(super) fn resize_pipe(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    size: Option<u32>,
) -> CallAnswer {
    let id = match &open.file.object {
        FileObject::Stream(end) if end.is_socket() => return fail(EBADF),
        FileObject::Stream(StreamEnd { kind: StreamKind::PipeWriter, peer, .. }) => *peer,
        FileObject::Stream(_) => Some(open.id),
        _ => return fail(EBADF),
    };
    let Some(id) = id else { return unsupported("asking the size of a pipe that has no reader") };
    let mut end = end_of(caller, id)?;
    if let Some(size) = size {
        ensure(size <= LARGEST_PIPE, EPERM)?;
        let pages = (size.next_power_of_two() as usize).div_ceil(PAGE as usize);
        ensure(pages >= end.inbox.len(), EBUSY)?;
        end.kind = StreamKind::PipeReader { pages };
        edit_end(caller, id, |it| it.kind = end.kind)?;
        end.peer.map(|peer| epoll::notify(caller, peer, POLLOUT)).transpose()?;
    }
    let StreamKind::PipeReader { pages } = end.kind else { return fail(EBADF) };
    Ok(pages as u64 * PAGE)
}

/// Tells the other end that this one has been closed.
pub(super) fn hang_up(caller: &mut dyn Caller, closed: &StreamEnd) -> Stoppable {
    let Some(peer) = closed.peer else { return Ok(()) };
    let is_connection = closed.kind != StreamKind::Datagrams;
    edit_end(caller, peer, |end| {
        end.peer = None;
        end.has_stopped_reading |= is_connection;
        end.has_stopped_writing |= is_connection;
        end.is_reset |= is_connection && closed.is_socket() && !closed.inbox.is_empty();
    })?;
    if is_connection { epoll::notify(caller, peer, u32::MAX) } else { Ok(()) }
}

/// The flags are those of `recv`. Also returns the whole size of a message.
pub(super) fn receive(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    to: &UserBuffers,
    flags: u64,
) -> CallAnswer<(u64, u64)> {
    let (room, files) = (to.size() as usize, [(open.id, 0)]);
    let patience = open.patience(&files, has(flags, MSG_DONTWAIT));
    if room == 0 && !end_of(caller, open.id)?.keeps_messages() {
        return Ok((0, 0));
    }
    caller.synchronise()?;
    let bytes = wait::until(caller, patience, |caller, _| {
        let mut end = end_of(caller, open.id)?;
        if end.is_reset && (end.inbox.is_empty() || end.keeps_messages()) {
            edit_end(caller, open.id, |end| end.is_reset = false)?;
            return fail(ECONNRESET);
        }
        let is_short = has(flags, MSG_WAITALL)
            && patience.timeout.is_none()
            && end.kind == StreamKind::Bytes
            && end.waiting_bytes(caller)? < room;
        if is_short && end.is_full() {
            return unsupported("MSG_WAITALL for more than a socket holds");
        } else if (end.inbox.is_empty() || is_short) && !end.has_stopped_reading {
            return Ok(None);
        }
        let (was_full, parcels) = (end.is_full(), end.inbox.len());
        let bytes = end.give(room);
        let has_made_room = end.inbox.len() < parcels && (was_full || end.is_socket());
        if !has(flags, MSG_PEEK) {
            let writer = end.peer.filter(|_| has_made_room);
            edit_end(caller, open.id, |it| *it = end)?;
            writer.map(|peer| epoll::notify(caller, peer, POLLOUT)).transpose()?;
        }
        Ok(Some(bytes))
    })?;
    open.tell(caller, |name| match &bytes {
        Some(bytes) if bytes.is_empty() => format!("read the end of {name}"),
        Some(bytes) => format!("read {} from {name}", count_bytes(bytes.len())),
        None => format!("read nothing from {name}"),
    });
    let bytes = bytes.ok_or(CallError::Errno(EAGAIN))?;
    Ok((to.fill(caller, &bytes).inspect_err(|_| caller.undo_records())?, bytes.len() as u64))
}

/// The flags are those of `send`.
pub(super) fn send(
    caller: &mut dyn Caller,
    open: &OpenDescriptor,
    from: &UserBuffers,
    flags: u64,
) -> CallAnswer {
    let (size, files, end) = (from.size(), [(open.id, 0)], end_of(caller, open.id)?);
    if size == 0 && !end.is_socket() {
        return Ok(0);
    }
    ensure(!end.keeps_messages() || size < SOCKET_BYTES as u64, EMSGSIZE)?;
    caller.synchronise()?;
    let mut sent = caller.task().rare.as_ref().map_or(0, |it| it.transferred);
    let patience = open.patience(&files, has(flags, MSG_DONTWAIT));
    let ending = wait::until(caller, patience, |caller, attempt| {
        let reader =
            end.peer(caller)?.filter(|it| !it.has_stopped_reading && !end.has_stopped_writing);
        let (Some(peer), Some(mut reader)) = (end.peer, reader) else {
            return refuse(caller, &end, flags);
        };
        let bytes = from.fetch(caller, sent, u64::MAX)?;
        let count = match end.keeps_messages() {
            true if reader.is_full() => None,
            true => {
                reader.inbox.push_back(Parcel { bytes, gone: 0 });
                Some(size as usize)
            }
            false => Some(reader.accept(&bytes, sent == 0)).filter(|&it| it > 0 || size == 0),
        };
        if reader.is_socket() && reader.is_full() {
            caller.pretend(Pretence::SocketBuffers);
        }
        let Some(count) = count else { return Ok(None) };
        edit_end(caller, peer, |it| *it = reader)?;
        open.tell(caller, |name| format!("write {} to {name}", count_bytes(count)));
        epoll::notify(caller, peer, POLLIN)?;
        (sent, attempt.has_progressed) = (sent + count as u64, true);
        Ok((sent == size).then_some(()))
    });
    match ending {
        Err(CallError::Asleep) => {
            caller.task().rare().transferred = sent;
            Err(CallError::Asleep)
        }
        Err(CallError::Stop(end)) => Err(end.into()),
        _ if sent > 0 => Ok(sent),
        ending => ending?.map_or(fail(EAGAIN), |()| Ok(0)),
    }
}

/// Nobody will read what is written.
fn refuse<T>(caller: &mut dyn Caller, end: &StreamEnd, flags: u64) -> CallAnswer<T> {
    if end.kind == StreamKind::Datagrams && end.peer.is_none() {
        return fail(ECONNREFUSED);
    } else if !end.keeps_messages() && !has(flags, MSG_NOSIGNAL) {
        signals::raise(caller, SIGPIPE)?;
    }
    fail(EPIPE)
}
