//! The abstract machine after a list of moves, in words. It takes one rule of Figure 2 a move,
//! unless asked to show SC with neither buffers nor a lock.

use serde::{Deserialize, Serialize};

use super::{SEARCH_TIME, assemble, budget, registers};
use crate::diagnostic::Diagnostic;
use crate::execution::{Bytes, Kind, Op, Proc};
use crate::explore::{Grain, Label, Machine, State, Transition};
use crate::isa::{Cpu, Hint};
use crate::litmus::Cell;
use crate::machine::{Entry, Rules};
use crate::program::{Action, Performed, Program, is_locked};
use crate::render::StateWriter;
use crate::run::Model;

const MAX_MOVES: usize = 2000;

#[derive(Deserialize)]
pub(super) struct Request {
    test: String,
    model: String,
    /// Each is an index among the moves possible at that point.
    moves: Vec<usize>,
    /// Under SC, a store is one move with its drain, and a LOCK'd instruction with its lock.
    #[serde(default)]
    hides_sc_buffers: bool,
}

#[derive(Serialize)]
pub(super) struct Snapshot {
    threads: Vec<Thread>,
    has_buffers: bool,
    /// Whether some instruction takes the machine's lock.
    has_lock: bool,
    memory_title: &'static str,
    memory: Vec<String>,
    persists: Vec<Move>,
    history: Vec<String>,
    ending: String,
}

#[derive(Serialize)]
struct Thread {
    code: Vec<String>,
    current: Option<usize>,
    registers: Vec<String>,
    flags: Vec<String>,
    /// Why it has nothing to execute.
    idle: Option<String>,
    buffer: Vec<String>,
    holds_lock: bool,
    executes: Vec<Move>,
    drains: Vec<Move>,
}

#[derive(Serialize)]
struct Move {
    index: usize,
    text: String,
}

pub(super) fn snapshot(request: Request) -> Result<Snapshot, Diagnostic> {
    let (program, budget) = (assemble(request.test)?, budget(SEARCH_TIME));
    let model = Model::named(&request.model)?.for_test(&program, &mut Vec::new())?;
    let rules =
        model.rules().ok_or_else(|| Diagnostic::error(format!("`{model}` has no machine")))?;
    if request.moves.len() > MAX_MOVES {
        return Err(Diagnostic::error(format!("a run has at most {MAX_MOVES} steps")));
    }
    let has_buffers = !(request.hides_sc_buffers && rules == Rules::Sc);
    let grain = if has_buffers { Grain::Rule } else { Grain::Instruction };
    let machine = Machine::new(&program, rules, grain);
    let mut stepper = Stepper {
        state: machine.initial(),
        machine,
        program: &program,
        labels: Vec::new(),
        has_buffers,
    };
    let mut history = Vec::new();
    for index in request.moves {
        budget.spend(1, 0).map_err(|cause| Diagnostic::error(cause.to_string()))?;
        let chosen = stepper.possible().into_iter().nth(index);
        let (transition, next, label) = chosen.ok_or_else(|| Diagnostic::error("no such move"))?;
        history.push(match transition {
            Transition::Execute(p) | Transition::ReadPart(p, _) | Transition::Dequeue(p, _) => {
                format!("P{p}: {}", stepper.describe(label))
            }
            Transition::Persist(_) => stepper.describe(label),
        });
        stepper.state = next;
        stepper.labels.push(label);
    }
    Ok(stepper.snapshot(history))
}

struct Stepper<'a> {
    program: &'a Program,
    machine: Machine<'a>,
    state: State,
    /// Of the moves so far.
    labels: Vec<Label>,
    has_buffers: bool,
}

impl Stepper<'_> {
    fn possible(&mut self) -> Vec<(Transition, State, Label)> {
        let candidates = self.machine.candidates(&self.state).into_iter();
        candidates.filter_map(|it| self.after(it).map(|(next, label)| (it, next, label))).collect()
    }

    fn after(&mut self, transition: Transition) -> Option<(State, Label)> {
        let (next, label) = self.machine.apply(&self.state, transition)?;
        match transition {
            Transition::Execute(p) if !self.has_buffers && !next.storage.buffer(p).is_empty() => {
                Some((self.machine.apply(&next, Transition::Dequeue(p, 0))?.0, label))
            }
            _ => Some((next, label)),
        }
    }

    fn snapshot(&mut self, history: Vec<String>) -> Snapshot {
        let mut threads: Vec<_> = (0..self.state.nodes.len()).map(|p| self.thread(p)).collect();
        let mut persists = Vec::new();
        for (index, (transition, _, label)) in self.possible().into_iter().enumerate() {
            let moves = match transition {
                Transition::Execute(p) | Transition::ReadPart(p, _) => &mut threads[p].executes,
                Transition::Dequeue(p, _) => &mut threads[p].drains,
                Transition::Persist(_) => &mut persists,
            };
            moves.push(Move { index, text: self.describe(label) });
        }
        for (p, thread) in threads.iter_mut().enumerate() {
            thread.idle = thread.executes.is_empty().then(|| self.why_idle(p));
        }
        let mut code = self.program.threads.iter().flat_map(|thread| &thread.code);
        let crashes = self.program.test.condition.crash;
        let memory_title = if crashes { "Persistent memory" } else { "Shared memory" };
        Snapshot {
            threads,
            has_buffers: self.has_buffers,
            has_lock: self.has_buffers && code.any(is_locked),
            memory_title,
            memory: self.memory(),
            persists,
            history,
            ending: self.ending(),
        }
    }

    fn thread(&self, p: Proc) -> Thread {
        let cells = &self.program.test.threads[p];
        let is_instruction = |&at: &usize| matches!(cells[at], Cell::Instruction(_));
        let (next, cpu) = self.position(p);
        let entries = self.state.storage.buffer(p).entries();
        Thread {
            code: cells.iter().map(Cell::to_string).collect(),
            current: (0..cells.len()).filter(is_instruction).nth(next),
            registers: registers::used(self.program, p, &cpu),
            flags: registers::flags(self.program, p, &cpu),
            idle: None,
            buffer: entries.iter().map(|entry| self.entry(entry)).collect(),
            holds_lock: self.state.storage.lock_holder() == Some(p),
            executes: Vec::new(),
            drains: Vec::new(),
        }
    }

    /// The instruction that the thread is at, and its registers.
    fn position(&self, p: Proc) -> (usize, Cpu) {
        self.awaiting_unlock(p).unwrap_or_else(|| {
            let cpu = self.machine.threads[p].cpu(self.state.nodes[p]);
            (self.machine.node(&self.state, p).instruction, cpu.clone())
        })
    }

    /// Once a LOCK'd instruction has read, the automaton runs on to the thread's next action. A
    /// replay finds where the thread really is until it unlocks.
    fn awaiting_unlock(&self, p: Proc) -> Option<(usize, Cpu)> {
        let holds_lock = self.state.storage.lock_holder() == Some(p);
        let actions = self.labels.iter().filter_map(|label| match *label {
            Label::Event { proc, action, .. } if proc == p => Some(action),
            _ => None,
        });
        let is_update = |action: &Performed| action.op.kind == Kind::Update;
        let locks = self.labels.iter().filter(|&&label| label == Label::Lock(p)).count();
        if !holds_lock || actions.clone().filter(is_update).count() < locks {
            return None;
        }
        let reads = actions.filter(|action| action.op.reads()).map(|action| action.read);
        let mut locked =
            self.program.replay(p, reads).filter(|it| it.actions.iter().any(is_update));
        locked.nth(locks - 1).map(|ran| (ran.instruction, ran.after))
    }

    fn why_idle(&self, p: Proc) -> String {
        let storage = &self.state.storage;
        match (self.machine.node(&self.state, p).action, storage.lock_holder()) {
            _ if self.machine.has_finished(&self.state, p) => "finished".into(),
            (_, Some(holder)) if holder == p => "waits for its buffer to drain".into(),
            (Action::Stuck(_), _) => "cannot go on".into(),
            (_, Some(holder)) => format!("waits for P{holder} to release the machine's lock"),
            _ if storage.buffer(p).is_empty() => "waits for its flush to persist".into(),
            _ => "waits for its buffer to drain".into(),
        }
    }

    fn memory(&self) -> Vec<String> {
        let (program, storage) = (self.program, &self.state.storage);
        let variables = program.layout.variables().iter();
        let elements = variables.flat_map(|variable| {
            let indices = 0..variable.length.unwrap_or(1);
            indices.map(|index| (variable.element_address(index), program.width_of(variable)))
        });
        let line = |(address, size)| {
            let (held, visible) =
                (storage.memory().read(address, size), storage.visible(address, size));
            let unpersisted =
                (held != visible).then(|| format!(" (threads see {})", program.value_of(visible)));
            program.assignment(held) + &unpersisted.unwrap_or_default()
        };
        elements.map(line).collect()
    }

    fn ending(&self) -> String {
        let stuck = (0..self.state.nodes.len()).find_map(|p| {
            match self.machine.node(&self.state, p).action {
                Action::Stuck(cutoff) => Some(cutoff),
                _ => None,
            }
        });
        let lead = match stuck {
            Some(cutoff) => return format!("{cutoff}."),
            None if self.program.test.condition.crash => "A crash now leaves",
            None if self.machine.is_final(&self.state) => "The run ends in",
            None => return String::new(),
        };
        let (question, mut observed) = (&self.program.question, Vec::new());
        self.machine.observe(&self.state, &mut observed);
        let verdict = match (question.passes_filter(&observed), question.satisfied_by(&observed)) {
            (false, _) => "the filter discards",
            (true, true) => "satisfies the condition",
            (true, false) => "does not satisfy the condition",
        };
        format!("{lead} {} which {verdict}.", StateWriter::new(self.program).line(&observed))
    }

    fn entry(&self, &Entry { op, value, .. }: &Entry) -> String {
        match op.kind {
            Kind::Fence(_) => "SFENCE".into(),
            Kind::Flush(_) => format!("flush of {}", self.program.name_of(op.bytes())),
            Kind::Write(Hint::NonTemporal) => self.assignment(op, value) + ", non-temporal",
            _ => self.assignment(op, value),
        }
    }

    fn assignment(&self, op: Op, value: u128) -> String {
        self.program.assignment(Bytes::of(op, value))
    }

    /// What `label` does in the current state.
    fn describe(&self, label: Label) -> String {
        match label {
            Label::Event { proc, action, .. } => self.event(proc, action),
            Label::Compute(_) => "compute".into(),
            Label::Lock(_) => "take the machine's lock".into(),
            Label::Unlock(_) => "release the machine's lock".into(),
            Label::Dequeue(_, entry) => format!("drain {}", self.entry(&entry)),
            Label::Persist(bytes) => format!("persist {}", self.program.assignment(bytes)),
        }
    }

    fn event(&self, p: Proc, Performed { op, read, written }: Performed) -> String {
        let buffer = self.state.storage.buffer(p).entries();
        let source = match buffer.iter().rfind(|entry| entry.op.overlaps(op)) {
            None => "memory",
            Some(entry)
                if entry.bytes().and_then(|it| it.within(op.bytes()))
                    == Some(Bytes::of(op, read)) =>
            {
                "its buffer"
            }
            Some(_) => "its buffer and memory",
        };
        match op.kind {
            Kind::Read => format!("read {} from {source}", self.assignment(op, read)),
            Kind::Write(_) if !self.has_buffers => {
                format!("write {} to memory", self.assignment(op, written))
            }
            Kind::Update => {
                let verb = if self.has_buffers { "buffer" } else { "write" };
                format!(
                    "read {} and {verb} {}",
                    self.assignment(op, read),
                    self.assignment(op, written)
                )
            }
            _ if op.is_buffered() => {
                format!("buffer {}", self.entry(&Entry { op, value: written, tag: () }))
            }
            _ => "pass the fence".into(),
        }
    }
}
