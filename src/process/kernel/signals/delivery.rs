//! Entering and leaving handlers, with the frame that x86-64 Linux builds.

use linux_raw_sys::errno::EINTR;
use linux_raw_sys::general::*;

use super::actions::{self, Disposition, SignalAction};
use super::timers::{self, TimerChance};
use super::{Recipient, SignalInfo, bit, dequeue, name, set_mask};
use crate::isa::{Cpu, Exception, Flag};
use crate::process::events::{EventKind, Facility, ProgramFault, StepEnd, Stoppable};
use crate::process::kernel::user::{fetch_words, fill_words};
use crate::process::kernel::{CallAnswer, CallError, Caller, Restart, has, processes, timeline};
use crate::process::memory::WORD;
use crate::process::thread::{CaughtFault, HandlerFrame, RAX, RDI, RDX, RSI, RSP};

const RED_ZONE: u64 = 128;

/// The registers in the order of `mcontext_t`. RIP and RFLAGS follow.
const SAVED: [usize; 16] = [8, 9, 10, 11, 12, 13, 14, 15, 7, 6, 5, 3, 2, 0, 1, 4];
const RESTORED_FLAGS: u32 = 0xcd5;
const USER_FLAGS: u64 = 0x202;
const SEGMENTS: u64 = 0x2b << 48 | 0x33;

/// Where things are in the frame, in words. It begins with the return address.
const CONTEXT: usize = 1;
const STACK: usize = CONTEXT + 2;
const REGISTERS: usize = STACK + 3;
const MASK: usize = REGISTERS + 32;
const INFORMATION: usize = MASK + 1;
const FLOATING: usize = INFORMATION + 16 + 2;
const VECTORS: usize = FLOATING + 20;
const FRAME_WORDS: usize = FLOATING + 64;

/// How a system call ended.
pub(in crate::process::kernel) struct KernelExit {
    pub number: u64,
    pub result: Result<u64, Restart>,
    /// Linux looks again at the signals of the process when a thread changes its mask.
    pub has_set_mask: bool,
}

/// Delivers what a thread cannot leave the kernel without. Returns the new value of RAX.
pub(in crate::process::kernel) fn on_return(
    caller: &mut dyn Caller,
    departure: KernelExit,
) -> CallAnswer {
    let KernelExit { number, mut result, has_set_mask } = departure;
    if super::are_expected(caller) {
        if result.is_ok() {
            restore_mask(caller)?;
        }
        timers::catch_up(caller)?;
        let takes_all = has_set_mask || result.is_err();
        while let Some((signal, action)) = next_handled(caller, takes_all)? {
            let rax = match result {
                Ok(value) => value,
                Err(Restart::IfAsked) if has(action.flags, SA_RESTART) => restart(caller, number),
                Err(Restart::Always) => restart(caller, number),
                Err(_) => u64::from(EINTR).wrapping_neg(),
            };
            caller.registers().gpr[RAX] = rax;
            result = Ok(enter(caller, signal, action).map(|()| 0)?);
        }
    }
    restore_mask(caller)?;
    Ok(result.unwrap_or_else(|_| restart(caller, number)))
}

fn restart(caller: &mut dyn Caller, number: u64) -> u64 {
    caller.registers().rip -= 2;
    number
}

fn take_mask_before_call(caller: &mut dyn Caller) -> Option<u64> {
    caller.task().rare.as_mut()?.mask_before_call.take()
}

fn restore_mask(caller: &mut dyn Caller) -> Stoppable {
    take_mask_before_call(caller).map_or(Ok(()), |mask| set_mask(caller, mask))
}

/// Acts on pending signals until one has a handler. Unless it takes all, it leaves those of the
/// process that another thread could take.
fn next_handled(
    caller: &mut dyn Caller,
    takes_all: bool,
) -> CallAnswer<Option<(SignalInfo, SignalAction)>> {
    let ([thread, process], open) = (Recipient::both(caller), !caller.task().signal_mask);
    loop {
        let mut signal = dequeue(caller, thread, open)?;
        if signal.is_none() && super::pending(caller, process)? & open != 0 {
            let set = if takes_all { open } else { open & super::left_to_caller(caller)? };
            signal = dequeue(caller, process, set)?;
        }
        let Some(signal) = signal else { return Ok(None) };
        let action = SignalAction::of(caller, process.process(), signal.number)?;
        match action.disposition(signal.number) {
            Disposition::Ignored => {}
            Disposition::Handled => return Ok(Some((signal, action))),
            Disposition::Stops | Disposition::Kills => return die(caller, signal.number),
        }
    }
}

/// A child may be killed, but only that of a death test may crash.
fn die<T>(caller: &mut dyn Caller, signal: u32) -> CallAnswer<T> {
    match signal {
        _ if caller.task().may_crash() => processes::end_all(caller, signal),
        SIGABRT => Err(StepEnd::Fault(ProgramFault::Abort).into()),
        _ if caller.task().process != 0 && !matches!(signal, SIGILL..=SIGFPE | SIGSEGV) => {
            processes::end_all(caller, signal)
        }
        _ => Err(StepEnd::Fault(ProgramFault::Signal(signal.into())).into()),
    }
}

fn enter(caller: &mut dyn Caller, signal: SignalInfo, action: SignalAction) -> CallAnswer<()> {
    let (cpu, mask) = (caller.registers().clone(), caller.task().signal_mask);
    let (stack_pointer, alternate) = (cpu.gpr[RSP], caller.task().alternate_stack());
    let switches_to =
        alternate.filter(|it| has(action.flags, SA_ONSTACK) && !it.is_in_use(stack_pointer));
    let top = switches_to
        .map_or(stack_pointer.wrapping_sub(RED_ZONE), |it| it.start.wrapping_add(it.size));
    let floating = top.wrapping_sub((FRAME_WORDS - FLOATING) as u64 * WORD) / 64 * 64;
    let at = |index: usize| {
        floating.wrapping_add(index as u64 * WORD).wrapping_sub(FLOATING as u64 * WORD)
    };

    let mut words = [0; FRAME_WORDS];
    words[0] = action.restorer;
    words[STACK..REGISTERS].copy_from_slice(&actions::describe_stack(caller, stack_pointer));
    words[MASK] = take_mask_before_call(caller).unwrap_or(mask);
    words[REGISTERS..][..16].copy_from_slice(&SAVED.map(|index| cpu.gpr[index]));
    let rest =
        [cpu.rip, u64::from(cpu.flags) | USER_FLAGS, SEGMENTS, 0, 0, words[MASK], 0, floating];
    words[REGISTERS + 16..][..8].copy_from_slice(&rest);
    words[INFORMATION..][..16].copy_from_slice(&signal.whole());
    (words[FLOATING], words[FLOATING + 3]) =
        (cpu.x87_control.into(), 0xffff << 32 | u64::from(cpu.mxcsr));
    for (halves, vector) in words[VECTORS..].as_chunks_mut().0.iter_mut().zip(cpu.xmm) {
        *halves = [vector as u64, (vector >> 64) as u64];
    }
    match fill_words(caller, at(0), &words) {
        Err(CallError::Errno(_)) => return die(caller, SIGSEGV),
        other => other?,
    };

    let frame = HandlerFrame {
        addresses: at(0)..at(FRAME_WORDS),
        interrupted: stack_pointer,
        extended: cpu.extended.clone(),
    };
    let rare = caller.task().rare();
    rare.handlers.retain(|other| other.addresses != frame.addresses);
    rare.handlers.push(frame);
    rare.alternate_stack.take_if(|stack| stack.disarms);
    let own = if has(action.flags, SA_NODEFER) { 0 } else { bit(signal.number) };
    set_mask(caller, mask | action.mask | own)?;
    if has(action.flags, SA_RESETHAND) {
        let process = caller.task().process;
        SignalAction { handler: 0, ..action }.set(caller, process, signal.number)?;
    }
    caller.tell(&mut || {
        Some(EventKind::Call(format!("enter the handler of {}", name(signal.number))))
    });
    caller.enter_handler(cpu.rip, action.restorer, at(0));

    let new = caller.registers();
    *new = Cpu {
        gpr: cpu.gpr,
        rip: action.handler,
        fs_base: cpu.fs_base,
        flags: cpu.flags,
        level: cpu.level,
        ..Cpu::default()
    };
    new.set_flag(Flag::Direction, false);
    let arguments = [
        (RDI, signal.number.into()),
        (RSI, at(INFORMATION)),
        (RDX, at(CONTEXT)),
        (RAX, 0),
        (RSP, at(0)),
    ];
    arguments.into_iter().for_each(|(index, value)| new.gpr[index] = value);
    Ok(())
}

pub(in crate::process::kernel) fn sigreturn(caller: &mut dyn Caller, _: [u64; 6]) -> CallAnswer {
    caller.synchronise()?;
    let start = caller.stack_pointer().wrapping_sub(WORD);
    let handlers = &mut caller.task().rare().handlers;
    let frame = handlers
        .iter()
        .rposition(|it| it.addresses.start == start)
        .map(|at| handlers.split_off(at));
    let Some(frame) = frame.and_then(|frames| frames.into_iter().next()) else {
        return crate::process::kernel::unsupported(
            "returning from a signal handler on another thread or stack",
        );
    };
    caller.leave_handler();
    let at = |index: usize| start + index as u64 * WORD;
    let (stack, [mask]) = (fetch_words(caller, at(STACK))?, fetch_words(caller, at(MASK))?);
    let saved: [u64; 18] = fetch_words(caller, at(REGISTERS))?;
    let [control, _, _, mxcsr] = fetch_words(caller, at(FLOATING))?;
    let vectors: [u64; 32] = fetch_words(caller, at(VECTORS))?;
    set_mask(caller, mask)?;
    caller.tell(&mut || Some(EventKind::Call("return from the handler".into())));

    let cpu = caller.registers();
    SAVED.into_iter().zip(saved).for_each(|(index, value)| cpu.gpr[index] = value);
    (cpu.rip, cpu.flags) =
        (saved[16], cpu.flags & !RESTORED_FLAGS | saved[17] as u32 & RESTORED_FLAGS);
    (cpu.x87_control, cpu.mxcsr, cpu.extended) = (control as u16, mxcsr as u16, frame.extended);
    cpu.xmm = std::array::from_fn(|it| {
        u128::from(vectors[2 * it + 1]) << 64 | u128::from(vectors[2 * it])
    });
    let (result, stack_pointer) = (cpu.gpr[RAX], cpu.gpr[RSP]);
    // Linux, too, ignores a refusal.
    _ = actions::set_stack(caller, stack, stack_pointer);
    Ok(result)
}

/// What can come between two instructions of a running thread.
#[derive(Clone, Copy, Debug)]
pub(in crate::process) enum Interrupt {
    OwnSignals,
    AllSignals,
    Timer(TimerChance),
    /// The ordered clock moves, which the thread itself does not notice.
    TimePasses,
}

impl Interrupt {
    pub fn is_signal(self) -> bool {
        !matches!(self, Interrupt::TimePasses)
    }

    /// Whether it matters between which two accesses it comes.
    pub fn is_prompt(self) -> bool {
        !matches!(self, Interrupt::TimePasses | Interrupt::Timer(TimerChance { is_late: true, .. }))
    }
}

pub(in crate::process) fn interrupts(caller: &mut dyn Caller) -> Stoppable<Vec<Interrupt>> {
    let mut all = Vec::new();
    if timeline::is_ordered(caller)
        && caller.expects(Facility::Clock)
        && timeline::is_awaited(caller)?
    {
        all.push(Interrupt::TimePasses);
    }
    if super::are_expected(caller) {
        let prospect = super::prospect(caller)?;
        all.extend(prospect.has_own.then_some(Interrupt::OwnSignals));
        all.extend(prospect.has_shared.then_some(Interrupt::AllSignals));
        all.extend(timers::chances(caller, None)?.into_iter().map(Interrupt::Timer));
    }
    Ok(all)
}

pub(in crate::process) fn take_interrupt(
    caller: &mut dyn Caller,
    interrupt: Interrupt,
) -> Stoppable {
    let mut take = || {
        caller.synchronise()?;
        match interrupt {
            Interrupt::TimePasses => return Ok(timeline::advance(caller)?),
            Interrupt::Timer(chance) => timers::fire(caller, chance)?,
            _ => {}
        }
        let takes_all = !matches!(interrupt, Interrupt::OwnSignals);
        while let Some((signal, action)) = next_handled(caller, takes_all)? {
            enter(caller, signal, action)?;
        }
        Ok(())
    };
    take().map_err(CallError::into_stop)
}

/// The signal for a fault of an instruction, if the thread has a handler that will get it.
pub(in crate::process) fn catches(
    caller: &mut dyn Caller,
    fault: &ProgramFault,
) -> Stoppable<Option<CaughtFault>> {
    let (signal, code, address) = match *fault {
        ProgramFault::BadAddress { address, access: ProgramFault::PAST_FILE } => {
            (SIGBUS, BUS_ADRERR, Some(address))
        }
        ProgramFault::BadAddress { address, .. } => (SIGSEGV, SEGV_MAPERR, Some(address)),
        ProgramFault::StackOverflow => (SIGSEGV, SEGV_ACCERR, Some(caller.stack_pointer())),
        ProgramFault::Exception(Exception::Divide) => (SIGFPE, FPE_INTDIV, None),
        ProgramFault::Exception(Exception::InvalidOpcode) => (SIGILL, ILL_ILLOPN, None),
        ProgramFault::Exception(Exception::Breakpoint) => (SIGTRAP, SI_KERNEL, Some(0)),
        ProgramFault::Exception(_) => (SIGSEGV, SI_KERNEL, Some(0)),
        _ => return Ok(None),
    };
    let process = caller.task().process;
    let is_handled = SignalAction::of(caller, process, signal)?.disposition(signal)
        == Disposition::Handled
        && caller.task().signal_mask & bit(signal) == 0;
    Ok((is_handled || caller.task().may_crash()).then_some(CaughtFault { signal, code, address }))
}

pub(in crate::process) fn deliver_fault(caller: &mut dyn Caller, fault: CaughtFault) -> Stoppable {
    let CaughtFault { signal: number, mut code, address } = fault;
    caller.synchronise()?;
    caller.task().rare().fault = None;
    let cpu = caller.registers();
    let origin = address.unwrap_or(cpu.rip);
    // INT3 is a trap, and is not run again.
    cpu.rip += u64::from(number == SIGTRAP);
    if (number, code) == (SIGSEGV, SEGV_MAPERR)
        && origin < 1 << 47
        && caller.mappings(origin)?.region(origin).is_some()
    {
        code = SEGV_ACCERR;
    }
    let process = caller.task().process;
    let (signal, action) = (
        SignalInfo { number, code: code as i32, origin, value: 0 },
        SignalAction::of(caller, process, number)?,
    );
    match action.disposition(number) {
        Disposition::Handled => enter(caller, signal, action),
        _ => die(caller, number),
    }
    .map_err(CallError::into_stop)
}
