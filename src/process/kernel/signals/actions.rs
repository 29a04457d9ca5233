//! What each signal does, and on which stack.

use linux_raw_sys::errno::{EINVAL, ENOMEM, EPERM};
use linux_raw_sys::general::*;

use super::{LAST_SIGNAL, PendingSignals, Recipient, UNBLOCKABLE, bit};
use crate::process::events::Stoppable;
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::user::{fetch_any, offer_words};
use crate::process::kernel::{CallAnswer, Caller, ensure, processes};
use crate::process::memory::{ProcessId, WORD};
use crate::process::thread::AlternateStack;

const DEFAULT: u64 = 0;
const IGNORE: u64 = 1;

/// The kernel's `struct sigaction`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub(super) struct SignalAction {
    pub handler: u64,
    pub flags: u64,
    pub restorer: u64,
    pub mask: u64,
}

impl TableRecord for SignalAction {
    const TABLE: RecordTable = RecordTable::Actions;
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Disposition {
    Ignored,
    Handled,
    Stops,
    Kills,
}

impl SignalAction {
    pub fn of(caller: &mut dyn Caller, process: ProcessId, signal: u32) -> Stoppable<Self> {
        Ok(*records::get(caller, u32::from(process) << 8 | signal)?)
    }

    pub fn set(self, caller: &mut dyn Caller, process: ProcessId, signal: u32) -> Stoppable {
        records::set(caller, u32::from(process) << 8 | signal, self)
    }

    pub fn disposition(self, signal: u32) -> Disposition {
        match (self.handler, signal) {
            (IGNORE, _) | (DEFAULT, SIGCHLD | SIGCONT | SIGURG | SIGWINCH) => Disposition::Ignored,
            (DEFAULT, SIGSTOP..=SIGTTOU) => Disposition::Stops,
            (DEFAULT, _) => Disposition::Kills,
            _ => Disposition::Handled,
        }
    }
}

pub fn sigaction(caller: &mut dyn Caller, [signal, new, old, size, ..]: [u64; 6]) -> CallAnswer {
    let (signal, process) = (signal as u32, caller.task().process);
    ensure(size == WORD && (1..=LAST_SIGNAL).contains(&signal), EINVAL)?;
    let (new, mut before) = (fetch_any(caller, new)?, SignalAction::of(caller, process, signal)?);
    // A program may inherit an ignored signal, and a fault kills it all the same. Rust then sets up
    // no handler for stack overflows, which would only print a message, and takes a lock in each thread.
    if matches!(signal, SIGSEGV | SIGBUS) && before == SignalAction::default() && caller.is_rust() {
        before.handler = IGNORE;
    }
    if let Some([handler, flags, restorer, mask]) = new {
        ensure(bit(signal) & UNBLOCKABLE == 0, EINVAL)?;
        let action = SignalAction {
            handler,
            flags: (flags as u32).into(),
            restorer,
            mask: mask & !UNBLOCKABLE,
        };
        action.set(caller, process, signal)?;
        if action.disposition(signal) == Disposition::Ignored && super::are_expected(caller) {
            let threads = processes::living_threads(caller, process)?.into_iter();
            for holder in threads
                .map(|it| Recipient::Thread(process, it))
                .chain([Recipient::Process(process)])
            {
                records::edit(caller, holder.index(), |it: &mut PendingSignals| {
                    it.0.retain(|it| it.number != signal)
                })?;
            }
        }
    }
    offer_words(caller, old, &[before.handler, before.flags, before.restorer, before.mask])
}

/// Whether the process has said that it will not wait for its children.
pub(in crate::process::kernel) fn reaps_children(
    caller: &mut dyn Caller,
    process: ProcessId,
) -> Stoppable<bool> {
    let action = SignalAction::of(caller, process, SIGCHLD)?;
    Ok(action.handler == IGNORE || action.flags as u32 & SA_NOCLDWAIT != 0)
}

pub(in crate::process::kernel) fn bequeath(caller: &mut dyn Caller, child: ProcessId) -> Stoppable {
    let process = caller.task().process;
    (1..=LAST_SIGNAL)
        .try_for_each(|it| SignalAction::of(caller, process, it)?.set(caller, child, it))
}

/// The caller's `stack_t`, with its stack pointer as given.
pub(super) fn describe_stack(caller: &mut dyn Caller, stack_pointer: u64) -> [u64; 3] {
    let Some(stack) = caller.task().alternate_stack() else { return [0, SS_DISABLE.into(), 0] };
    let flags = if stack.disarms { SS_AUTODISARM } else { stack.is_in_use(stack_pointer).into() };
    [stack.start, flags.into(), stack.size]
}

pub(super) fn set_stack(
    caller: &mut dyn Caller,
    [start, flags, size]: [u64; 3],
    stack_pointer: u64,
) -> CallAnswer {
    ensure(caller.task().alternate_stack().is_none_or(|it| !it.is_in_use(stack_pointer)), EPERM)?;
    let (mode, disarms) = (flags as u32 & !SS_AUTODISARM, flags as u32 & SS_AUTODISARM != 0);
    ensure(mode <= SS_DISABLE, EINVAL)?;
    ensure(mode == SS_DISABLE || size >= MINSIGSTKSZ.into(), ENOMEM)?;
    caller.task().rare().alternate_stack =
        (mode != SS_DISABLE).then_some(AlternateStack { start, size, disarms });
    Ok(0)
}

pub fn sigaltstack(caller: &mut dyn Caller, [new, old, ..]: [u64; 6]) -> CallAnswer {
    let stack_pointer = caller.stack_pointer();
    let before = describe_stack(caller, stack_pointer);
    if let Some(new) = fetch_any(caller, new)? {
        set_stack(caller, new, stack_pointer)?;
    }
    offer_words(caller, old, &before)
}
