//! A run of the machine, told step by step.

use std::ops::Range;

use super::events::{entry, instruction};
use super::words::{listed, table};
use crate::analysis::{Move, Run, Step};
use crate::execution::{Bytes, Event, EventId, Kind, Proc};
use crate::machine::{Rules, Storage};
use crate::program::Program;

/// With more locations than this, a step shows only those that it changes.
const MAX_LOCATIONS_SHOWN: usize = 6;

/// One step, in words.
pub(super) struct Row<'a> {
    /// The index of the step in the run.
    pub index: usize,
    pub step: &'a Step,
    pub proc: Option<Proc>,
    /// The index of the instruction, if the step executes one.
    pub instruction: Option<usize>,
    pub what: String,
    /// Whether it takes effect ahead of something earlier in its thread.
    pub overtakes: bool,
}

pub(super) struct Narration<'a> {
    pub program: &'a Program,
    pub run: &'a Run,
    pub rows: Vec<Row<'a>>,
    /// The parts of memory that the run accesses.
    cells: Vec<Range<u64>>,
}

impl<'a> Narration<'a> {
    pub fn new(program: &'a Program, run: &'a Run) -> Self {
        let mut cells: Vec<_> = run
            .execution
            .locations
            .iter()
            .map(|it| program.element_around(it.bytes.clone()))
            .collect();
        cells.dedup();
        let mut narration = Narration { program, run, rows: Vec::new(), cells };
        narration.rows = (0..run.steps.len()).filter_map(|index| narration.row(index)).collect();
        narration
    }

    /// Under SC a store goes straight to memory, so entering the buffer is not told.
    fn row(&self, index: usize) -> Option<Row<'a>> {
        let (run, step) = (self.run, &self.run.steps[index]);
        let (event, executes, mut what) = match step.what {
            Move::Execute(id) if !run.event(id).op.is_buffered() => {
                (Some(id), true, self.execution(id, step))
            }
            Move::Execute(_) if run.rules == Rules::Sc => return None,
            Move::Execute(id) => (Some(id), true, format!("puts {} in its buffer", self.entry(id))),
            Move::Dequeue(id) if run.rules == Rules::Sc => {
                (Some(id), true, format!("writes {}", self.entry(id)))
            }
            Move::Dequeue(id) => (Some(id), false, self.dequeue(id)),
            Move::Persist(bytes) => {
                (None, false, format!("{} persists", self.program.assignment(bytes)))
            }
        };
        let awaited: Vec<_> = step.awaited.iter().map(|&it| self.program.assignment(it)).collect();
        if !awaited.is_empty() {
            let verb = if awaited.len() == 1 { "persists" } else { "persist" };
            what += &format!(", once {} {verb}", listed(&awaited));
        }
        let overtaken = self.overtaken(step);
        if let Some(&oldest) = overtaken.first() {
            what += &format!(", ahead of {}", self.entry(oldest));
        }
        let event = event.map(|id| run.event(id));
        Some(Row {
            index,
            step,
            proc: event.map(|event| event.proc),
            instruction: event.filter(|_| executes).map(|event| event.instruction),
            what,
            overtakes: !overtaken.is_empty(),
        })
    }

    pub fn entry(&self, event: EventId) -> String {
        entry(self.program, self.run.event(event))
    }

    /// Nobody can tell when a read takes place that the buffer answers in full.
    fn overtaken(&self, step: &Step) -> Vec<EventId> {
        let Some((event, overtaken)) = self.run.overtaking(step) else { return Vec::new() };
        let forwarded =
            self.run.event(event).op.reads() && self.sources(event, step) == (true, false);
        if forwarded { Vec::new() } else { overtaken }
    }

    /// Whether a read takes any byte from the buffer, and any from memory.
    fn sources(&self, read: EventId, step: &Step) -> (bool, bool) {
        let Event { proc, op, .. } = self.run.event(read);
        let own =
            || step.buffered.iter().map(|&it| self.run.event(it)).filter(|it| it.proc == proc);
        let buffered = |byte: u64| own().any(|store| store.op.bytes().contains(&byte));
        (op.bytes().any(buffered), !op.bytes().all(buffered))
    }

    fn execution(&self, id: EventId, step: &Step) -> String {
        let event = self.run.event(id);
        let read = || self.program.assignment(event.loaded());
        match (event.op.kind, self.sources(id, step)) {
            (Kind::Update, _) => format!("reads {} and writes {} at once", read(), self.entry(id)),
            (Kind::Read, _) if self.run.rules == Rules::Sc => format!("reads {}", read()),
            (Kind::Read, (false, _)) => format!("reads {} from {}", read(), self.shared()),
            (Kind::Read, (true, false)) => format!("reads {} from its own buffer", read()),
            (Kind::Read, (true, true)) => format!("reads {}, partly from its own buffer", read()),
            _ if self.run.rules == Rules::Sc => "passes the fence".into(),
            _ => "passes the fence, as its buffer is empty".into(),
        }
    }

    fn shared(&self) -> &'static str {
        if self.crashes() { "the cache" } else { "memory" }
    }

    fn dequeue(&self, id: EventId) -> String {
        let (op, entry) = (self.run.event(id).op, self.entry(id));
        match op.kind {
            _ if op.is_cached_write() => {
                format!("{entry} moves from the buffer to {}", self.shared())
            }
            Kind::Write(_) => format!("{entry} moves from the buffer to memory"),
            _ => format!("{entry} leaves the buffer"),
        }
    }

    pub fn crashes(&self) -> bool {
        self.run.initial.queues().is_some()
    }

    pub fn memory(&self, storage: &Storage) -> Vec<Bytes> {
        self.cells.iter().map(|cell| storage.memory().bytes_at(cell.clone())).collect()
    }

    /// The values that wait to persist.
    pub fn cache(&self, storage: &Storage) -> Vec<Bytes> {
        let queues = storage.queues().into_iter();
        queues.flat_map(|it| it.pending().flat_map(|unit| it.values(unit))).map(|it| it.0).collect()
    }

    /// Each thread's entries after the step, oldest first.
    pub fn buffers(&self, step: &Step) -> Vec<Vec<String>> {
        let mut buffers = vec![Vec::new(); self.program.threads.len()];
        step.buffered.iter().for_each(|&it| buffers[self.run.event(it).proc].push(self.entry(it)));
        buffers
    }

    pub fn assignments(&self, values: &[Bytes]) -> String {
        Vec::from_iter(values.iter().map(|&it| self.program.assignment(it))).join(" ")
    }

    pub fn shows_all_memory(&self) -> bool {
        self.cells.len() <= MAX_LOCATIONS_SHOWN
    }

    /// Memory after a row or, if that is large, the part that the row changes.
    pub fn shown_memory(&self, row: &Row) -> Vec<Bytes> {
        let before =
            row.index.checked_sub(1).map_or(&self.run.initial, |it| &self.run.steps[it].storage);
        let pairs = self.memory(before).into_iter().zip(self.memory(&row.step.storage));
        pairs
            .filter(|(old, new)| self.shows_all_memory() || old != new)
            .map(|(_, new)| new)
            .collect()
    }

    pub fn code(&self, row: &Row) -> String {
        row.proc
            .zip(row.instruction)
            .map_or(String::new(), |(proc, at)| instruction(self.program, proc, at))
    }

    pub fn memory_heading(&self) -> String {
        let memory = if self.crashes() { "Persistent memory" } else { "Memory" };
        format!("{memory}{}", if self.shows_all_memory() { "" } else { " (changes)" })
    }

    pub fn table(&self) -> Vec<String> {
        table(&self.table_rows())
    }

    /// A heading, then each step with the buffers and memory after it.
    pub fn table_rows(&self) -> Vec<Vec<String>> {
        let heading =
            ["Step", "", "Instruction", "What happens", "Buffers", "Cache", &self.memory_heading()];
        let mut rows = vec![heading.map(String::from).to_vec()];
        if self.shows_all_memory() {
            let mut start = vec![String::new(); heading.len() - 1];
            start.push(self.assignments(&self.memory(&self.run.initial)));
            rows.push(start);
        }
        for (number, row) in (1..).zip(&self.rows) {
            let buffers =
                self.buffers(row.step).into_iter().enumerate().filter(|it| !it.1.is_empty());
            let buffers = buffers.map(|(proc, entries)| format!("P{proc}[{}]", entries.join(" ")));
            let storage = &row.step.storage;
            rows.push(vec![
                format!("{number:4}"),
                row.proc.map_or(String::new(), |proc| format!("P{proc}")),
                self.code(row),
                row.what.clone(),
                Vec::from_iter(buffers).join(" "),
                self.assignments(&self.cache(storage)),
                self.assignments(&self.shown_memory(row)),
            ]);
        }
        rows
    }
}
