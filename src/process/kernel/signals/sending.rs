//! `kill` and its kin.

use linux_raw_sys::errno::{EINVAL, EPERM, ESRCH};
use linux_raw_sys::general::{SI_TIMER, SI_TKILL, SI_USER, SIGRTMIN};

use super::actions::{Disposition, SignalAction};
use super::{LAST_SIGNAL, PendingSignals, Recipient, SignalInfo, SignalMask, bit, name};
use crate::process::events::{EventKind, Facility};
use crate::process::kernel::descriptors::epoll;
use crate::process::kernel::processes::{self, ProcessSettings};
use crate::process::kernel::user::fetch_words;
use crate::process::kernel::{CallAnswer, Caller, ensure, records, threads, unsupported};

/// Makes the signal pending, unless it is ignored or is pending already.
pub(in crate::process::kernel) fn post(
    caller: &mut dyn Caller,
    to: Recipient,
    signal: SignalInfo,
) -> CallAnswer<()> {
    caller.need(Facility::Signals);
    caller.synchronise()?;
    let (number, process) = (signal.number, to.process());
    let (Recipient::Process(thread) | Recipient::Thread(_, thread)) = to;
    match SignalAction::of(caller, process, number)?.disposition(number) {
        Disposition::Stops => {
            return unsupported(format!("stopping a process with {}", name(number)));
        }
        Disposition::Ignored
            if records::get::<SignalMask>(caller, thread)?.0 & bit(number) == 0 =>
        {
            return Ok(());
        }
        _ => {}
    }
    records::edit(caller, to.index(), |PendingSignals(signals): &mut PendingSignals| {
        let is_same_timer =
            |it: &SignalInfo| (it.code, it.origin as u32) == (SI_TIMER, signal.origin as u32);
        let is_pending = signals.iter().any(|it| it.number == number);
        match signals
            .iter_mut()
            .find(|it| it.number == number && signal.code == SI_TIMER && is_same_timer(it))
        {
            Some(earlier) => {
                earlier.origin = earlier.origin.wrapping_add(((signal.origin >> 32) + 1) << 32)
            }
            None if number < SIGRTMIN && is_pending => {}
            None => signals.insert(signals.partition_point(|it| it.number <= number), signal),
        }
    })?;
    for &watcher in &records::get::<ProcessSettings>(caller, process)?.signal_watchers {
        epoll::notify_of_signal(caller, watcher)?;
    }
    Ok(())
}

/// Sends the caller a signal for something that it has done.
pub(in crate::process::kernel) fn raise(caller: &mut dyn Caller, number: u32) -> CallAnswer<()> {
    let [own, process] = Recipient::both(caller);
    let is_ignored = SignalAction::of(caller, process.process(), number)?.disposition(number)
        == Disposition::Ignored;
    if is_ignored && caller.task().signal_mask & bit(number) == 0 {
        return Ok(());
    }
    post(caller, own, SignalInfo::from_process(number, SI_USER as i32, process.process()))
}

fn send(caller: &mut dyn Caller, to: Recipient, signal: SignalInfo) -> CallAnswer {
    caller.need(Facility::Signals);
    let living = processes::living_threads(caller, to.process())?;
    match to {
        Recipient::Thread(_, thread) => ensure(living.contains(&thread), ESRCH)?,
        Recipient::Process(process) => ensure(processes::exists(caller, process)?, ESRCH)?,
    }
    ensure(signal.number <= LAST_SIGNAL, EINVAL)?;
    if signal.number != 0 && !living.is_empty() {
        let [own, own_process] = Recipient::both(caller);
        let send_to = |whom| EventKind::Call(format!("send {} to {whom}", name(signal.number)));
        caller.tell(&mut || {
            Some(match to {
                _ if to == own => send_to("itself"),
                _ if to == own_process => send_to("its process"),
                Recipient::Thread(_, thread) => EventKind::Send(name(signal.number), thread),
                Recipient::Process(_) => send_to("another process"),
            })
        });
        post(caller, to, signal)?;
    }
    Ok(0)
}

fn process(number: u64) -> CallAnswer<Recipient> {
    if number as i32 <= 1 {
        return unsupported("sending a signal to a group of processes, or to the program's parent");
    }
    threads::numbered(number).map(Recipient::Process)
}

fn thread(process: u64, thread: u64) -> CallAnswer<Recipient> {
    ensure(process as i32 > 0 && thread as i32 > 0, EINVAL)?;
    Ok(Recipient::Thread(threads::numbered(process)?, threads::numbered(thread)?))
}

pub fn kill(caller: &mut dyn Caller, [number, signal, ..]: [u64; 6]) -> CallAnswer {
    let signal = SignalInfo::from_process(signal as u32, SI_USER as i32, caller.task().process);
    send(caller, process(number)?, signal)
}

pub fn tgkill(caller: &mut dyn Caller, [process, number, signal, ..]: [u64; 6]) -> CallAnswer {
    let signal = SignalInfo::from_process(signal as u32, SI_TKILL, caller.task().process);
    send(caller, thread(process, number)?, signal)
}

pub fn tkill(caller: &mut dyn Caller, [number, signal, ..]: [u64; 6]) -> CallAnswer {
    let process = threads::number_of(caller.task().process).into();
    tgkill(caller, [process, number, signal, 0, 0, 0])
}

fn queue(caller: &mut dyn Caller, to: Recipient, signal: u64, information: u64) -> CallAnswer {
    let [_, code, origin, value] = fetch_words(caller, information)?;
    let (Recipient::Process(thread) | Recipient::Thread(_, thread)) = to;
    let code = code as i32;
    ensure((code < 0 && code != SI_TKILL) || thread == caller.task().id, EPERM)?;
    send(caller, to, SignalInfo { number: signal as u32, code, origin, value })
}

pub fn sigqueue(
    caller: &mut dyn Caller,
    [number, signal, information, ..]: [u64; 6],
) -> CallAnswer {
    queue(caller, process(number)?, signal, information)
}

pub fn tgsigqueue(
    caller: &mut dyn Caller,
    [process, number, signal, information, ..]: [u64; 6],
) -> CallAnswer {
    queue(caller, thread(process, number)?, signal, information)
}
