//! From the events of a replay to the steps worth showing.

use rustc_hash::FxHashMap;

use super::names::{TraceNames, short};
use super::{StepKind, TraceStep};
use crate::check::finding::replay::{Happening, Replay};
use crate::execution::{Bytes, Kind, Op};
use crate::isa::{Flush, Hint};
use crate::process::{
    Backtrace, CallPoint, EventKind, Position, ProgramFault, Setup, ThreadEvent, ThreadId,
};

/// Library functions that are no more than the access that they make.
const THIN_WRAPPERS: [&str; 6] = ["atomic", "Atomic", "_mm_", "ptr::", "cell::", "mem::"];

pub(super) struct Narrator<'a> {
    pub names: TraceNames<'a>,
    pub steps: Vec<TraceStep>,
    pub output: Vec<u8>,
    /// For each entry of each thread's buffer, its step if that is shown.
    buffers: FxHashMap<ThreadId, Vec<Option<usize>>>,
    /// By byte.
    users: FxHashMap<u64, Users>,
    backtraces: FxHashMap<CallPoint, Backtrace>,
    setup: &'a Setup,
    /// The freed memory that the execution ends by using.
    misused: Option<u64>,
}

#[derive(Default)]
struct Users {
    threads: Vec<ThreadId>,
    write: bool,
    /// Some access is made by the program, or by a library on its behalf.
    include_program: bool,
    /// It is part of one of the C library's locks, of which the locked instructions tell enough.
    include_lock: bool,
}

/// The bytes that an event accesses, and whether it writes them.
fn access(what: &EventKind) -> Option<(u64, u8, bool)> {
    what.op().map(|op| (op.address, op.size, op.writes()))
}

impl<'a> Narrator<'a> {
    pub fn tell(names: TraceNames<'a>, replay: &Replay, setup: &'a Setup) -> Self {
        let mut narrator = Narrator {
            names,
            steps: Vec::new(),
            output: Vec::new(),
            buffers: FxHashMap::default(),
            users: FxHashMap::default(),
            backtraces: FxHashMap::default(),
            setup,
            misused: match replay.fault {
                Some((
                    _,
                    ProgramFault::UseAfterFree { address, .. } | ProgramFault::DoubleFree(address),
                )) => Some(address),
                _ => None,
            },
        };
        for (thread, happening) in &replay.history {
            if let Happening::Event(event) = happening {
                narrator.count_user(*thread, event);
            }
        }
        for &(thread, ref happening) in &replay.history {
            match happening {
                Happening::Arrival(arrived) => narrator.names.arrive(arrived),
                Happening::Event(event) => narrator.event(thread, event),
                Happening::Drain(index) => narrator.drain(thread, *index),
                Happening::Exit => {
                    narrator.steps.push(narrator.bare(thread, StepKind::Exit, "exit".into()))
                }
            }
        }
        narrator
    }

    fn count_user(&mut self, thread: ThreadId, event: &ThreadEvent) {
        let untrusted = access(&event.what).filter(|_| !event.position.calls.trusted());
        let Some((address, size, writes)) = untrusted else { return };
        let Backtrace { is_in_program, ref inside, .. } = *self.backtrace(&event.position);
        let is_lock =
            inside.as_ref().is_some_and(|it| it.starts_with("pthread_") && !it.contains("spin"));
        for byte in address..address + u64::from(size) {
            let users = self.users.entry(byte).or_default();
            users.threads.extend((!users.threads.contains(&thread)).then_some(thread));
            users.write |= writes;
            users.include_program |= is_in_program;
            users.include_lock |= is_lock;
        }
    }

    fn is_communication(&self, address: u64, size: u8) -> bool {
        let mut users = (address..address + u64::from(size)).filter_map(|it| self.users.get(&it));
        users.any(|users| users.threads.len() > 1 && users.write && users.include_program)
    }

    pub fn backtrace(&mut self, position: &Position) -> &Backtrace {
        let point = position.calls.point(position.instruction);
        self.backtraces.entry(point).or_insert_with(|| {
            let mut backtrace = self.names.debug.backtrace(position);
            backtrace.inside.take_if(|name| {
                THIN_WRAPPERS.iter().any(|part| name.contains(part)) && !name.contains("drop")
            });
            backtrace
        })
    }

    pub fn bare(&self, thread: ThreadId, kind: StepKind, text: String) -> TraceStep {
        TraceStep {
            thread: self.names.number(thread),
            kind,
            text,
            variable: None,
            value: None,
            address: None,
            size: 0,
            instruction: 0,
            context: None,
            location: None,
            inside: None,
            buffered: false,
            drains: None,
            overtakes: Vec::new(),
        }
    }

    pub fn located(
        &mut self,
        thread: ThreadId,
        kind: StepKind,
        text: String,
        at: &Position,
    ) -> TraceStep {
        let Backtrace { frames, is_in_program, inside, is_call } = self.backtrace(at).clone();
        let innermost = frames.into_iter().next();
        let (location, inside) = match is_in_program {
            true => (innermost, inside),
            false => (None, innermost.and_then(|frame| frame.function)),
        };
        let inside = inside.map(|function| short(&function));
        let context = is_call.then(|| at.calls.point(at.instruction));
        TraceStep {
            instruction: at.instruction,
            context,
            location,
            inside,
            ..self.bare(thread, kind, text)
        }
    }

    /// The program's own racing accesses are shown, and so is whatever passes between threads,
    /// unless a library passes it under a lock.
    fn is_worth_showing(&mut self, event: &ThreadEvent) -> bool {
        if access(&event.what).is_some_and(|(address, ..)| self.setup.is_persistent(address)) {
            return true;
        }
        if event.position.calls.trusted() {
            return matches!(event.what, EventKind::Spawn(_));
        }
        let passes =
            access(&event.what).map(|(address, size, _)| self.is_communication(address, size));
        if passes == Some(false) && !event.racy {
            return false;
        }
        let users = access(&event.what).and_then(|(address, ..)| self.users.get(&address));
        let is_in_lock = users.is_some_and(|users| users.include_lock);
        let backtrace = self.backtrace(&event.position);
        let is_own = backtrace.is_in_program && backtrace.inside.is_none();
        match (&event.what, passes) {
            (EventKind::Load { .. } | EventKind::Store(_) | EventKind::Buffered { .. }, _)
                if is_in_lock =>
            {
                is_own
            }
            (_, Some(passes)) => is_own || (passes && event.racy),
            (EventKind::Fence, _) => is_own,
            (EventKind::Wake { woken, .. }, _) => is_own || !woken.is_empty(),
            (&EventKind::Free(address), _) => {
                self.misused.is_some_and(|misused| self.names.block_base(misused) == Some(address))
            }
            (EventKind::Allocate { .. } | EventKind::Output(_) | EventKind::Link(_), _) => false,
            _ => true,
        }
    }

    fn event(&mut self, thread: ThreadId, event: &ThreadEvent) {
        self.names.observe(event);
        if let EventKind::Output(text) = &event.what {
            self.output.extend(text);
        }
        let index = self.is_worth_showing(event).then_some(self.steps.len());
        if index.is_some() {
            let mut step = self.describe(thread, event);
            if step.kind == StepKind::Load {
                step.overtakes = self.pending_stores(thread, usize::MAX, &step);
            }
            self.steps.push(step);
        }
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
            _ => address.map(|address| self.names.place(address, size, by)),
        };
        let value = match event.what {
            EventKind::Load { value, .. }
            | EventKind::Store(Bytes { value, .. })
            | EventKind::Update { new: value, .. } => Some(value),
            EventKind::Buffered { op, value } if op.writes() => Some(value),
            _ => None,
        };
        let value = value.map(|value| self.names.value(value, size, by));
        let (kind, text) = self.words(
            event,
            by,
            variable.as_deref().unwrap_or(""),
            value.as_deref().unwrap_or(""),
        );
        let buffered = matches!(event.what, EventKind::Buffered { .. });
        TraceStep {
            variable,
            value,
            address,
            size,
            buffered,
            ..self.located(thread, kind, text, &event.position)
        }
    }

    fn words(
        &mut self,
        event: &ThreadEvent,
        by: (ThreadId, &Position),
        place: &str,
        value: &str,
    ) -> (StepKind, String) {
        match event.what {
            EventKind::Load { forwarded: false, .. } => {
                (StepKind::Load, format!("load {place} = {value}"))
            }
            EventKind::Load { .. } => {
                (StepKind::Load, format!("load {place} = {value}, from its buffer"))
            }
            EventKind::Store(_) => (StepKind::Store, format!("store {place} = {value}")),
            EventKind::Buffered { op, .. } => buffered_words(op, place, value),
            EventKind::Update { old, new, .. } if old == new => {
                (StepKind::Update, format!("update {place}: stays {value}"))
            }
            EventKind::Update { op, old, .. } => {
                let old = self.names.value(old, op.size, by);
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

fn buffered_words(op: Op, place: &str, value: &str) -> (StepKind, String) {
    match op.kind {
        Kind::Write(Hint::NonTemporal) => (StepKind::Store, format!("stream {place} = {value}")),
        Kind::Flush(Flush::Ordered) => (StepKind::Flush, format!("clflush {place}")),
        Kind::Flush(Flush::Optimised) => (StepKind::Flush, format!("write back {place}")),
        Kind::Fence(_) => (StepKind::Fence, "sfence".into()),
        _ => (StepKind::Store, format!("store {place} = {value}")),
    }
}
