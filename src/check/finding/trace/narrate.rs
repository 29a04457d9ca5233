//! From the events of a replay to the steps worth showing.

use std::collections::BTreeMap;

use iced_x86::Mnemonic;
use rustc_hash::{FxHashMap, FxHashSet};

use super::names::TraceNames;
use super::relevance::{Relevance, access};
use super::spelling::short;
use super::{StepKind, StepRole, TraceStep};
use crate::check::finding::replay::{Happening, Replay};
use crate::execution::{Bytes, Kind, Op};
use crate::isa::Hint;
use crate::process::{
    Backtrace, EventKind, MemoryView, Position, ThreadEvent, ThreadId, WaitQueue,
};

/// A thread's further loads of one value in a row are only counted.
const LONGEST_TOLD_SPIN: usize = 1000;
/// The last so many are told of what happens before there are threads.
const STEPS_OF_BOOT: usize = 3;

pub(super) struct Narrator<'a> {
    pub names: TraceNames<'a>,
    pub steps: Vec<TraceStep>,
    pub output: Vec<u8>,
    /// For each entry of each thread's buffer, its step if that is shown.
    buffers: FxHashMap<ThreadId, Vec<Option<usize>>>,
    /// The threads that sleep on a futex, and that no thread has woken.
    sleepers: BTreeMap<ThreadId, WaitQueue>,
}

impl<'a> Narrator<'a> {
    fn new(names: TraceNames<'a>) -> Self {
        let (steps, output, buffers, sleepers) = Default::default();
        Narrator { names, steps, output, buffers, sleepers }
    }

    pub fn tell(names: TraceNames<'a>, replay: &Replay) -> Self {
        let relevance = Relevance::of(replay, &names);
        let mut narrator = Narrator::new(names);
        narrator.tell_boot(replay);
        let mut spin = LoadSpin::default();
        for (index, &(thread, ref happening)) in replay.history.iter().enumerate() {
            match happening {
                Happening::Arrival(arrived) => narrator.names.arrive(arrived),
                Happening::Event(event) if spin.is_long(thread, event, narrator.steps.len()) => {
                    narrator.steps.last_mut().into_iter().for_each(|last| last.repeats += 1);
                }
                Happening::Event(event) => {
                    narrator.names.observe(event);
                    let role = relevance.role(index, event, &narrator.names);
                    narrator.event(replay, (thread, event), role);
                    if let Some(step) = narrator.steps.last_mut().filter(|_| role.is_some()) {
                        step.is_in_handler = relevance.in_handlers.contains(&index);
                    }
                }
                Happening::Drain(index) => narrator.drain(thread, *index),
                Happening::Exit => {
                    narrator.steps.push(narrator.bare(thread, StepKind::Exit, "exit".into()))
                }
            }
        }
        narrator
    }

    /// Boot leaves no accesses, but a block's old contents or a system call may be the cause.
    fn tell_boot(&mut self, replay: &Replay) {
        let mut seen = FxHashSet::default();
        let boot = replay.emulation.process.boot_events.iter().filter(|event| match event.what {
            EventKind::Allocate { address, .. } => !seen.insert(address),
            ref what => matches!(what, EventKind::Call(_)),
        });
        let boot: Vec<_> = boot.collect();
        let own =
            boot.into_iter().rev().filter(|it| self.names.backtrace(&it.position).is_in_program);
        for event in Vec::from_iter(own.take(STEPS_OF_BOOT)).into_iter().rev() {
            let mut step = self.describe(0, event);
            if step.kind == StepKind::Allocate {
                step.text += ", which had been freed";
            } else if replay.emulation.threads.len() > 1 {
                step.role = StepRole::Bookkeeping;
            }
            self.steps.push(step);
        }
    }

    /// Knows the threads and the heap as the replay leaves them, and has told nothing.
    pub fn at_end(mut names: TraceNames<'a>, replay: &Replay) -> Self {
        for (_, happening) in &replay.history {
            match happening {
                Happening::Arrival(arrived) => names.arrive(arrived),
                Happening::Event(event) => names.observe(event),
                _ => {}
            }
        }
        Narrator::new(names)
    }

    pub fn bare(&self, thread: ThreadId, kind: StepKind, text: String) -> TraceStep {
        TraceStep { thread: self.names.number(thread), kind, text, ..TraceStep::default() }
    }

    pub fn located(
        &self,
        thread: ThreadId,
        kind: StepKind,
        text: String,
        at: &Position,
    ) -> TraceStep {
        let backtrace = self.names.backtrace(at);
        let Backtrace { frames, is_in_program, inside, caller, .. } = &*backtrace;
        let (location, inside) = match is_in_program {
            true => (Some(frames[0].clone()), inside.as_ref()),
            false => (None, frames[0].function.as_ref()),
        };
        TraceStep {
            instruction: at.instruction,
            context: backtrace.is_call.then(|| at.calls.point(at.instruction)),
            location,
            inside: inside.map(|function| short(function)),
            caller: caller.as_ref().map(|(line, _)| line.clone().into()),
            called: caller.as_ref().and_then(|(_, function)| function.as_deref().map(short)),
            library: backtrace.library.clone().map(Box::new),
            ..self.bare(thread, kind, text)
        }
    }

    fn event(
        &mut self,
        replay: &Replay,
        (thread, event): (ThreadId, &ThreadEvent),
        role: Option<StepRole>,
    ) {
        let remark = self.follow_sleepers(replay, thread, &event.what);
        self.output.extend(event.output().unwrap_or_default());
        let index = role.map(|role| {
            let mut step = TraceStep { role, ..self.describe(thread, event) };
            step.text.extend(remark);
            step.copy = self.copy(replay, thread, &step);
            if step.kind == StepKind::Load {
                step.overtakes = self.pending_stores(thread, usize::MAX, &step);
            }
            self.steps.push(step);
            self.steps.len() - 1
        });
        if matches!(event.what, EventKind::Buffered { .. }) {
            self.buffers.entry(thread).or_default().push(index);
        }
    }

    /// Says why a sleep ends, or does not, where the steps alone would puzzle.
    fn follow_sleepers(
        &mut self,
        replay: &Replay,
        by: ThreadId,
        what: &EventKind,
    ) -> Option<String> {
        match what {
            &EventKind::Sleep(queue) if queue.futex().is_some() => {
                self.sleepers.insert(by, queue);
                None
            }
            EventKind::Wake { queue, woken } => {
                self.sleepers.retain(|id, _| !woken.contains(id));
                let is_deaf = |it: &WaitQueue| it.futex() == queue.futex() && it != queue;
                let (&deaf, _) = self.sleepers.iter().find(|it| is_deaf(it.1))?;
                Some(format!(
                    "; T{} sleeps there, but a private futex meets only a private one of its process",
                    self.names.number(deaf)
                ))
            }
            EventKind::Woken | EventKind::TimedOut => {
                let is_unbidden = self.sleepers.remove(&by).is_some()
                    && matches!(what, EventKind::Woken)
                    && replay.emulation.process.setup.spurious_wakeups;
                is_unbidden.then(|| ", with no wake-up sent".into())
            }
            _ => None,
        }
    }

    /// For [`TraceStep::copy`].
    pub fn copy(&self, replay: &Replay, thread: ThreadId, step: &TraceStep) -> ThreadId {
        let emulation = &replay.emulation;
        let process = emulation.thread(thread).map_or(0, |it| it.thread.process());
        let is_copied =
            |address| emulation.region_in(process, address).is_none_or(|it| it.shared.is_none());
        if process != 0 && step.address.is_some_and(is_copied) {
            self.names.number(process)
        } else {
            0
        }
    }

    /// Those among the oldest `count` entries that `passing` goes ahead of.
    fn pending_stores(&self, thread: ThreadId, count: usize, passing: &TraceStep) -> Vec<usize> {
        let entries =
            self.buffers.get(&thread).into_iter().flatten().take(count).flatten().copied();
        let is_passed =
            |store: &TraceStep| store.kind == StepKind::Store && !store.overlaps(passing);
        entries.filter(|&index| is_passed(&self.steps[index])).collect()
    }

    fn drain(&mut self, thread: ThreadId, entry: usize) {
        let Some(index) = self.buffers.entry(thread).or_default().remove(entry) else { return };
        let issued = &self.steps[index];
        let text = match (&issued.variable, &issued.value) {
            (Some(variable), Some(value)) => format!("{variable} = {value} reaches memory"),
            _ => format!("{} takes effect", issued.text),
        };
        let overtakes = self.pending_stores(thread, entry, issued);
        let (kind, drains) = (StepKind::Drain, Some(index));
        self.steps.push(TraceStep {
            kind,
            text,
            buffered: false,
            drains,
            overtakes,
            ..issued.clone()
        });
    }

    pub fn describe(&mut self, thread: ThreadId, event: &ThreadEvent) -> TraceStep {
        let by = (thread, &event.position);
        let (address, size) = match event.what {
            EventKind::Sleep(queue) | EventKind::Wake { queue, .. } => (queue.futex(), 4),
            EventKind::Free(address) | EventKind::Allocate { address, .. } => (Some(address), 0),
            EventKind::Buffered { op, .. } if matches!(op.kind, Kind::Flush(_)) => {
                (Some(op.address), 0)
            }
            ref what => access(what).map_or((None, 0), |(address, size, _)| (Some(address), size)),
        };
        let variable = match (address, &event.what) {
            (None, EventKind::Sleep(queue) | EventKind::Wake { queue, .. }) => {
                Some(queue.describe())
            }
            // A flush is of a line, and is named by the first thing there.
            (_, EventKind::Buffered { .. }) => {
                address.map(|address| self.names.place(address, size.max(1), by))
            }
            _ => address.map(|address| self.names.place(address, size, by)),
        };
        let value = match event.what {
            EventKind::Load { value, .. }
            | EventKind::Store(Bytes { value, .. })
            | EventKind::Update { new: value, .. } => Some(value),
            EventKind::Buffered { op, value } if op.writes() => Some(value),
            _ => None,
        };
        let previous = match event.what {
            EventKind::Update { old, .. } => Some(self.names.value(old, size, by)),
            _ => None,
        };
        let value = value.map(|value| self.names.value(value, size, by));
        let names = [&variable, &previous, &value].map(|it| it.as_deref().unwrap_or(""));
        let instruction = self.names.debug.instruction(by.1.instruction).unwrap_or_default();
        let (kind, text) = self.words(&event.what, names, instruction.mnemonic());
        let whole = u8::try_from(instruction.memory_size().size()).ok();
        let buffered = matches!(event.what, EventKind::Buffered { .. });
        TraceStep {
            variable,
            previous,
            address,
            size,
            buffered,
            part_of: whole.filter(|&whole| event.racy && value.is_some() && size < whole),
            is_exchange: kind == StepKind::Update && instruction.mnemonic() == Mnemonic::Xchg,
            value,
            is_atomic: buffered && self.names.is_atomic(address.unwrap_or_default(), size, by),
            ..self.located(thread, kind, text, &event.position)
        }
    }

    fn words(
        &self,
        what: &EventKind,
        [place, old, value]: [&str; 3],
        mnemonic: Mnemonic,
    ) -> (StepKind, String) {
        match *what {
            EventKind::Load { forwarded: false, .. } => {
                (StepKind::Load, format!("load {place} = {value}"))
            }
            EventKind::Load { .. } => {
                (StepKind::Load, format!("load {place} = {value}, from its buffer"))
            }
            EventKind::Store(_) => (StepKind::Store, format!("store {place} = {value}")),
            EventKind::Buffered { op, .. } => buffered_words(op, mnemonic, place, value),
            // Compilers use XCHG for a sequentially consistent store.
            EventKind::Update { .. } if old == value && mnemonic != Mnemonic::Xchg => {
                (StepKind::Update, format!("update {place}: stays {value}"))
            }
            EventKind::Update { .. } => {
                (StepKind::Update, format!("update {place}: {old} -> {value}"))
            }
            EventKind::Fence | EventKind::Drained => (StepKind::Fence, "fence".into()),
            EventKind::Spawn(child) => {
                (StepKind::Spawn, format!("start T{}", self.names.number(child)))
            }
            EventKind::Sleep(_) => (StepKind::Sleep, format!("sleep on {place}")),
            EventKind::Wake { ref woken, .. } => {
                let woken: Vec<_> =
                    woken.iter().map(|&id| format!("T{}", self.names.number(id))).collect();
                let woken = if woken.is_empty() { "nobody".into() } else { woken.join(", ") };
                (StepKind::Wake, format!("wake {woken} on {place}"))
            }
            EventKind::Send(ref signal, to) => {
                (StepKind::Call, format!("send {signal} to T{}", self.names.number(to)))
            }
            EventKind::Call(ref text) => (StepKind::Call, text.clone()),
            EventKind::Woken => (StepKind::Resume, "wake up".into()),
            EventKind::TimedOut => (StepKind::Resume, "time out".into()),
            EventKind::Free(_) => (StepKind::Free, format!("free {place}")),
            EventKind::Allocate { .. } | EventKind::Output(_) | EventKind::Link(_) => {
                (StepKind::Allocate, format!("allocate {place}"))
            }
        }
    }
}

/// The same load again and again, each time as a step of its own and with no other between.
#[derive(Default)]
struct LoadSpin {
    load: Option<(ThreadId, u64, Op, u128)>,
    /// The index that its first round got.
    start: usize,
    rounds: usize,
}

impl LoadSpin {
    /// `told` is the number of steps so far.
    fn is_long(&mut self, thread: ThreadId, event: &ThreadEvent, told: usize) -> bool {
        let load = match event.what {
            EventKind::Load { op, value, .. } => {
                Some((thread, event.position.instruction, op, value))
            }
            _ => None,
        };
        if load.is_none() || load != self.load || told != self.start + self.rounds {
            *self = LoadSpin { load, start: told, rounds: 0 };
        }
        let is_long = self.rounds == LONGEST_TOLD_SPIN;
        self.rounds += usize::from(!is_long);
        is_long
    }
}

fn buffered_words(op: Op, mnemonic: Mnemonic, place: &str, value: &str) -> (StepKind, String) {
    match op.kind {
        Kind::Write(Hint::NonTemporal) => (StepKind::Store, format!("stream {place} = {value}")),
        Kind::Flush(_) if mnemonic == Mnemonic::Clflush => {
            (StepKind::Flush, format!("clflush {place}"))
        }
        Kind::Flush(_) => (StepKind::Flush, format!("write back {place}")),
        Kind::Fence(_) => (StepKind::Fence, "sfence".into()),
        _ => (StepKind::Store, format!("store {place} = {value}")),
    }
}
