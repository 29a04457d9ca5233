//! Signals: what is pending, and who can take it.
//!
//! A thread must take its own signals when it next leaves the kernel, and may take them before any
//! access until then. One that is sent to a process goes to any thread that does not block it.

pub(super) mod actions;
mod delivery;
pub(super) mod sending;
pub(super) mod timers;

pub(super) use actions::{bequeath, reaps_children};
pub(super) use delivery::{KernelExit, on_return, sigreturn};
pub(in crate::process) use delivery::{catches, deliver_fault, interrupts, take_interrupt};
pub(super) use sending::{post, raise};

use linux_raw_sys::errno::{EAGAIN, EINVAL};
use linux_raw_sys::general::*;

use super::descriptors::FileId;
use super::records::{self, RecordTable, TableRecord};
use super::threads::number_of;
use super::user::{bytes_of, fetch_words, fill_words, offer_words, pair};
use super::wait::{self, Attempt, Patience};
use super::{CallAnswer, CallError, Caller, Restart, ensure, fail, processes, time};
use crate::process::events::{EventKind, Facility, Stoppable};
use crate::process::load::USER;
use crate::process::memory::{ProcessId, ThreadId, WORD};
use crate::process::thread::WaitQueue;

const LAST_SIGNAL: u32 = 64;
const UNBLOCKABLE: u64 = bit(SIGKILL) | bit(SIGSTOP);

const fn bit(signal: u32) -> u64 {
    1 << (signal - 1)
}

pub(super) fn name(signal: u32) -> String {
    const NAMES: &str = "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT \
        CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";
    let name = NAMES.split(' ').nth(signal as usize - 1);
    name.map_or(format!("signal {signal}"), |name| format!("SIG{name}"))
}

pub(super) fn are_expected(caller: &dyn Caller) -> bool {
    caller.expects(Facility::Signals)
}

/// A `siginfo_t`.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) struct SignalInfo {
    number: u32,
    code: i32,
    /// The sender and its user, a timer and its overrun, or an address.
    origin: u64,
    /// What was queued with it, or a child's status.
    value: u64,
}

impl SignalInfo {
    pub fn from_kernel(number: u32) -> Self {
        SignalInfo { number, code: SI_KERNEL as i32, origin: 0, value: 0 }
    }

    fn from_process(number: u32, code: i32, sender: ProcessId) -> Self {
        SignalInfo { number, code, origin: pair(number_of(sender), USER as u32), value: 0 }
    }

    /// The status is as `wait` gives it.
    pub fn of_child(child: ProcessId, status: u32) -> Self {
        let (code, value) =
            if status & 0x7f == 0 { (CLD_EXITED, status >> 8) } else { (CLD_KILLED, status) };
        SignalInfo { value: value.into(), ..Self::from_process(SIGCHLD, code as i32, child) }
    }

    /// The rest is zero.
    pub fn words(self) -> [u64; 4] {
        [self.number.into(), pair(self.code as u32, 0), self.origin, self.value]
    }

    fn whole(self) -> [u64; 16] {
        std::array::from_fn(|index| self.words().get(index).copied().unwrap_or(0))
    }

    pub fn as_signalfd_gives_it(self) -> Vec<u8> {
        let (mut words, [low, high]) = ([0; 16], [self.origin as u32, (self.origin >> 32) as u32]);
        words[..2].copy_from_slice(&[self.number.into(), pair(self.code as u32, 0)]);
        match self.code {
            SI_TIMER => (words[3], words[4]) = (low.into(), high.into()),
            code => (words[1], words[2]) = (pair(code as u32, low), high.into()),
        }
        match self.code {
            1.. => words[5] = self.value,
            _ => (words[5], words[6]) = (self.value << 32, self.value),
        }
        bytes_of(&words)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(super) enum Recipient {
    Process(ProcessId),
    Thread(ProcessId, ThreadId),
}

impl Recipient {
    fn process(self) -> ProcessId {
        let (Recipient::Process(process) | Recipient::Thread(process, _)) = self;
        process
    }

    fn index(self) -> u16 {
        match self {
            Recipient::Process(process) => process.into(),
            Recipient::Thread(_, thread) => 1 << 8 | u16::from(thread),
        }
    }

    /// The caller, and then its process.
    fn both(caller: &mut dyn Caller) -> [Recipient; 2] {
        let task = caller.task();
        [Recipient::Thread(task.process, task.id), Recipient::Process(task.process)]
    }
}

/// By number, and then in the order of sending.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct PendingSignals(Vec<SignalInfo>);

impl TableRecord for PendingSignals {
    const TABLE: RecordTable = RecordTable::Pending;
}

fn pending(caller: &mut dyn Caller, recipient: Recipient) -> Stoppable<u64> {
    let signals = records::get::<PendingSignals>(caller, recipient.index())?;
    Ok(signals.0.iter().fold(0, |set, signal| set | bit(signal.number)))
}

/// Takes out the first of the set.
fn dequeue(caller: &mut dyn Caller, from: Recipient, set: u64) -> Stoppable<Option<SignalInfo>> {
    records::edit(caller, from.index(), |signals: &mut PendingSignals| {
        let at = signals.0.iter().position(|signal| set & bit(signal.number) != 0)?;
        Some(signals.0.remove(at))
    })
}

/// A thread's mask, for the others to see.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct SignalMask(u64);

impl TableRecord for SignalMask {
    const TABLE: RecordTable = RecordTable::Masks;
}

/// Gives the thread the caller's mask.
pub(super) fn publish_mask(caller: &mut dyn Caller, thread: ThreadId) -> Stoppable {
    let mask = SignalMask(caller.task().signal_mask);
    records::set(caller, thread, mask)
}

fn set_mask(caller: &mut dyn Caller, mask: u64) -> Stoppable {
    let id = caller.task().id;
    caller.task().signal_mask = mask & !UNBLOCKABLE;
    if are_expected(caller) { publish_mask(caller, id) } else { Ok(()) }
}

/// The signals that all the other threads of the caller's process block.
fn left_to_caller(caller: &mut dyn Caller) -> Stoppable<u64> {
    let (process, own) = (caller.task().process, caller.task().id);
    let mut others =
        processes::living_threads(caller, process)?.into_iter().filter(|&it| it != own);
    others.try_fold(u64::MAX, |set, thread| Ok(set & records::get::<SignalMask>(caller, thread)?.0))
}

pub(super) fn forget_thread(caller: &mut dyn Caller) -> Stoppable {
    let ([own, _], id) = (Recipient::both(caller), caller.task().id);
    records::set(caller, own.index(), PendingSignals::default())?;
    records::set(caller, id, SignalMask::default())
}

/// The pending signals that the caller does not block.
pub(super) struct Prospect {
    pub has_own: bool,
    pub has_shared: bool,
    /// No other thread can take them all.
    pub is_certain: bool,
}

pub(super) fn prospect(caller: &mut dyn Caller) -> Stoppable<Prospect> {
    let ([thread, process], open) = (Recipient::both(caller), !caller.task().signal_mask);
    let (has_own, shared) =
        (pending(caller, thread)? & open != 0, pending(caller, process)? & open);
    let is_certain = has_own || (shared != 0 && shared & left_to_caller(caller)? != 0);
    Ok(Prospect { has_own, has_shared: shared != 0, is_certain })
}

pub(super) fn is_pending(
    caller: &mut dyn Caller,
    set: u64,
    attempt: &mut Attempt,
) -> CallAnswer<bool> {
    attempt.expect_at(timers::await_any(caller, set)?);
    let [thread, process] = Recipient::both(caller);
    Ok((pending(caller, thread)? | pending(caller, process)?) & set != 0)
}

/// Takes a pending signal of the set, without its handler.
pub(super) fn accept(
    caller: &mut dyn Caller,
    set: u64,
    attempt: &mut Attempt,
) -> CallAnswer<Option<SignalInfo>> {
    attempt.expect_at(timers::await_any(caller, set)?);
    let [thread, process] = Recipient::both(caller);
    Ok(match dequeue(caller, thread, set)? {
        None => dequeue(caller, process, set)?,
        signal => signal,
    })
}

/// From now on each signal to the process is an event for the `signalfd`s in this epoll instance.
pub(super) fn watch(caller: &mut dyn Caller, epoll: FileId) -> Stoppable {
    processes::edit_settings(caller, |it| _ = it.signal_watchers.insert(epoll))
}

pub(super) fn fetch_set(caller: &mut dyn Caller, address: u64, size: u64) -> CallAnswer {
    ensure(size == WORD, EINVAL)?;
    fetch_words(caller, address).map(|[set]| set & !UNBLOCKABLE)
}

pub(super) fn sigprocmask(
    caller: &mut dyn Caller,
    [how, new, old, size, ..]: [u64; 6],
) -> CallAnswer {
    ensure(size == WORD, EINVAL)?;
    let before = caller.task().signal_mask;
    if new != 0 {
        let set = fetch_set(caller, new, size)?;
        let masks = [before | set, before & !set, set];
        let Some(&mask) = masks.get(how as u32 as usize) else { return fail(EINVAL) };
        set_mask(caller, mask)?;
    }
    offer_words(caller, old, &[before])
}

/// Uses the mask at the address, unless that is null, until the call returns.
pub(super) fn mask_during_call(caller: &mut dyn Caller, address: u64, size: u64) -> CallAnswer<()> {
    if address != 0 && caller.task().blocked.is_none() {
        let mask = fetch_set(caller, address, size)?;
        caller.task().rare().mask_before_call = Some(caller.task().signal_mask);
        set_mask(caller, mask)?;
    }
    Ok(())
}

pub(super) fn sigpending(caller: &mut dyn Caller, [result, size, ..]: [u64; 6]) -> CallAnswer {
    ensure(size == WORD, EINVAL)?;
    let ([thread, process], mask) = (Recipient::both(caller), caller.task().signal_mask);
    timers::await_any(caller, mask)?;
    let set = (pending(caller, thread)? | pending(caller, process)?) & mask;
    fill_words(caller, result, &[set])
}

pub(super) fn pause(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    let patience = Patience::endless(WaitQueue::Signal, Restart::Never);
    wait::until(caller, patience, |_, _| Ok(None::<()>)).map(|_| 0)
}

pub(super) fn sigsuspend(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    fetch_set(caller, arguments[0], arguments[1])?;
    mask_during_call(caller, arguments[0], arguments[1])?;
    pause(caller, arguments)
}

pub(super) fn sigtimedwait(
    caller: &mut dyn Caller,
    [set, result, time, size, ..]: [u64; 6],
) -> CallAnswer {
    let (set, timeout) = (fetch_set(caller, set, size)?, time::timeout(caller, time, false)?);
    let patience = Patience { timeout, ..Patience::endless(WaitQueue::Signal, Restart::Never) };
    let signal = wait::until(caller, patience, |caller, attempt| accept(caller, set, attempt))?;
    let signal = signal.ok_or(CallError::Errno(EAGAIN))?;
    caller.tell(&mut || Some(EventKind::Call(format!("accept {}", name(signal.number)))));
    offer_words(caller, result, &signal.whole()).map(|_| signal.number.into())
}
