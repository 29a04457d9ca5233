//! From the events of a replay to the steps worth showing.

use iced_x86::Mnemonic;
use rustc_hash::{FxHashMap, FxHashSet};

use super::names::TraceNames;
use super::relevance::{Relevance, access};
use super::spelling::short;
use super::{StepKind, StepRole, TraceStep};
use crate::check::finding::replay::{Happening, Replay};
use crate::execution::{Bytes, Kind, Op};
use crate::isa::Hint;
use crate::process::{Backtrace, EventKind, Position, ThreadEvent, ThreadId};

/// A thread's further loads of one value in a row are only counted.
const LONGEST_TOLD_SPIN: usize = 1000;
/// Of the blocks that were handed out again before there were threads, the last so many are told.
const REUSES_IN_BOOT: usize = 2;

pub(super) struct Narrator<'a> {
    pub names: TraceNames<'a>,
    pub steps: Vec<TraceStep>,
    pub output: Vec<u8>,
    /// For each entry of each thread's buffer, its step if that is shown.
    buffers: FxHashMap<ThreadId, Vec<Option<usize>>>,
}

impl<'a> Narrator<'a> {
    pub fn tell(names: TraceNames<'a>, replay: &Replay) -> Self {
        let relevance = Relevance::of(replay, &names);
        let (steps, output, buffers) = Default::default();
        let mut narrator = Narrator { names, steps, output, buffers };
        narrator.tell_reuses(&replay.emulation.process.boot_events);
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
                    narrator.event(thread, event, role);
                }
                Happening::Drain(index) => narrator.drain(thread, *index),
                Happening::Exit => {
                    narrator.steps.push(narrator.bare(thread, StepKind::Exit, "exit".into()))
                }
            }
        }
        narrator
    }

    /// Boot leaves no other steps, but a block's old contents may be the cause.
    fn tell_reuses(&mut self, boot: &[ThreadEvent]) {
        let mut seen = FxHashSet::default();
        let is_reuse = |event: &&ThreadEvent| match event.what {
            EventKind::Allocate { address, .. } => {
                !seen.insert(address) && self.names.backtrace(&event.position).is_in_program
            }
            _ => false,
        };
        let reuses: Vec<_> = boot.iter().filter(is_reuse).collect();
        for event in &reuses[reuses.len().saturating_sub(REUSES_IN_BOOT)..] {
            let mut step = self.describe(0, event);
            step.text += ", which had been freed";
            self.steps.push(step);
        }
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

    fn event(&mut self, thread: ThreadId, event: &ThreadEvent, role: Option<StepRole>) {
        self.output.extend(event.output().unwrap_or_default());
        let index = role.map(|role| {
            let mut step = TraceStep { role, ..self.describe(thread, event) };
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
            EventKind::Fence => (StepKind::Fence, "fence".into()),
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
