//! Threads and storage side by side, synchronising on labels (TPHOLs §3.1).

use crate::execution::{Bytes, Kind, Op, Proc};
use crate::machine::{Entry, Rules, Storage};
use crate::program::{Action, Automaton, Node, NodeId, Performed, Program};

/// How finely the machine steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grain {
    /// One rule a step.
    Rule,
    /// A LOCK'd instruction is one step. That loses nothing, since while it holds the lock other
    /// threads can only append to their buffers, which they can as well do afterwards. And values
    /// persist only when a step waits for them, since no thread can tell whether they have.
    Instruction,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct State {
    /// Where each thread is.
    pub nodes: Vec<NodeId>,
    pub storage: Storage,
    /// Whether the holder of the lock has read and written, and has only to unlock.
    unlocking: bool,
    /// The values of the loads that have read only some of their parts, by thread and part. Such a
    /// thread is still at the first part.
    parts_read: Vec<((Proc, usize), u128)>,
}

impl State {
    /// Whether the thread has read some parts of a load, and not all.
    pub fn has_begun_load(&self, p: Proc) -> bool {
        self.parts_read.iter().any(|((reader, _), _)| *reader == p)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transition {
    /// The thread takes its next step.
    Execute(Proc),
    /// The thread reads this part of its load, ahead of one at a lower address.
    ReadPart(Proc, usize),
    /// This entry leaves the thread's buffer.
    Dequeue(Proc, usize),
    /// The oldest value of this unit persists.
    Persist(u64),
}

/// What a transition did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    Event {
        proc: Proc,
        instruction: usize,
        action: Performed,
    },
    /// Part of a long private computation.
    Compute(Proc),
    Lock(Proc),
    Unlock(Proc),
    /// The paper's TAU.
    Dequeue(Proc, Entry),
    Persist(Bytes),
}

pub(crate) struct Machine<'a> {
    pub program: &'a Program,
    pub rules: Rules,
    pub grain: Grain,
    pub threads: Vec<Automaton<'a>>,
}

impl<'a> Machine<'a> {
    /// The machine has PEx86's persist queues if the test asks about crashes.
    pub fn new(program: &'a Program, rules: Rules, grain: Grain) -> Self {
        Machine { program, rules, grain, threads: Automaton::of_threads(program, Some(rules)) }
    }

    pub fn initial(&self) -> State {
        let (procs, crash) = (self.threads.len(), self.program.test.condition.crash);
        let storage = Storage::new(self.rules, crash, self.program.memory.clone(), procs);
        State {
            nodes: vec![Automaton::START; procs],
            storage,
            unlocking: false,
            parts_read: Vec::new(),
        }
    }

    pub fn node(&self, state: &State, p: Proc) -> &Node {
        self.threads[p].node(state.nodes[p])
    }

    /// Whether the thread has nothing left to execute. Its buffer may still hold stores.
    pub fn has_finished(&self, state: &State, p: Proc) -> bool {
        self.node(state, p).action == Action::Finished && state.storage.lock_holder() != Some(p)
    }

    /// By the progress condition, a run ends only when every buffer has drained.
    pub fn is_final(&self, state: &State) -> bool {
        let done = |p| self.has_finished(state, p) && state.storage.buffer(p).is_empty();
        (0..self.threads.len()).all(done)
    }

    /// Fills `observed` with what the test's question sees of `state`.
    pub fn observe(&self, state: &State, observed: &mut Vec<i128>) {
        let registers = |p: Proc| self.threads[p].cpu(state.nodes[p]);
        let memory = |address, size| state.storage.memory().read(address, size).value;
        self.program.question.observe(&self.program.layout, registers, memory, observed);
    }

    /// Every transition that is possible in `state`, and a few that [`Machine::apply`] declines.
    pub fn candidates(&self, state: &State) -> Vec<Transition> {
        let mut candidates = Vec::with_capacity(2 * self.threads.len());
        for p in 0..self.threads.len() {
            let buffer = state.storage.buffer(p);
            let held = matches!(self.node(state, p).action, Action::Perform(op, _)
                if buffer.holds_back(self.rules, op));
            if !held && !self.has_finished(state, p) {
                candidates.push(Transition::Execute(p));
                let later = self.unread_parts(state, p).skip(1);
                candidates.extend(later.map(|part| Transition::ReadPart(p, part)));
            }
            candidates.extend(buffer.leaving(self.rules).map(|at| Transition::Dequeue(p, at)));
        }
        if let (Grain::Rule, Some(queues)) = (self.grain, state.storage.queues()) {
            candidates.extend(queues.pending().map(Transition::Persist));
        }
        candidates
    }

    /// The state after `transition`, if its premises hold.
    pub fn apply(&mut self, state: &State, transition: Transition) -> Option<(State, Label)> {
        let mut next = state.clone();
        let label = match transition {
            Transition::Execute(p) => self.execute(&mut next, p),
            Transition::ReadPart(p, part) => self.read_part(&mut next, p, part),
            Transition::Dequeue(p, index) => self.dequeue(&mut next, p, index),
            Transition::Persist(unit) => next.storage.persist(unit).map(Label::Persist),
        };
        label.map(|label| (next, label))
    }

    fn execute(&mut self, state: &mut State, p: Proc) -> Option<Label> {
        let holds_lock = state.storage.lock_holder() == Some(p);
        if holds_lock && std::mem::take(&mut state.unlocking) {
            return state.storage.unlock(p).map(|()| Label::Unlock(p));
        }
        let part = self.unread_parts(state, p).next();
        if let Some(part) = part {
            return self.read_part(state, p, part);
        }
        let (op, value) = match self.node(state, p).action {
            Action::Perform(op, value) => (op, value),
            Action::Compute => {
                state.nodes[p] = self.threads[p].follow(state.nodes[p], 0).to;
                return Some(Label::Compute(p));
            }
            Action::Finished | Action::Stuck(_) => return None,
        };
        let read = match op.kind {
            Kind::Update if !holds_lock => return self.lock(state, p),
            Kind::Read | Kind::Update => state.storage.read(p, op)?,
            Kind::Write(_) if self.program.vendor.is_some() => {
                let is_later_part = self.node(state, p).is_later_part;
                state.storage.write_part(p, op, value, is_later_part).map(|()| 0)?
            }
            _ if op.is_buffered() => state.storage.write(p, op, value).map(|()| 0)?,
            _ => {
                self.persist_for(state, p, op);
                state.storage.barrier(p, op, &self.program.layout).map(|()| 0)?
            }
        };
        let instruction = self.node(state, p).instruction;
        let edge = self.threads[p].follow(state.nodes[p], read);
        state.nodes[p] = edge.to;
        if op.kind == Kind::Update {
            state.storage.write(p, op, edge.written)?;
            state.unlocking = true;
        }
        let action = Performed { op, read, written: edge.written };
        Some(Label::Event { proc: p, instruction, action })
    }

    fn unread_parts(&self, state: &State, p: Proc) -> impl Iterator<Item = usize> {
        let parts = 0..self.node(state, p).parts.len();
        parts.filter(move |&part| state.parts_read.iter().all(|read| read.0 != (p, part)))
    }

    /// The thread goes on once it has every part.
    fn read_part(&mut self, state: &mut State, p: Proc, part: usize) -> Option<Label> {
        let node = self.node(state, p);
        let (instruction, op) = (node.instruction, *node.parts.get(part)?);
        let at = state.parts_read.binary_search_by_key(&(p, part), |read| read.0).err()?;
        let read = state.storage.read(p, op)?;
        state.parts_read.insert(at, ((p, part), read));
        if self.unread_parts(state, p).next().is_none() {
            for (_, value) in state.parts_read.extract_if(.., |((reader, _), _)| *reader == p) {
                state.nodes[p] = self.threads[p].follow(state.nodes[p], value).to;
            }
        }
        Some(Label::Event { proc: p, instruction, action: Performed { op, read, written: 0 } })
    }

    fn lock(&mut self, state: &mut State, p: Proc) -> Option<Label> {
        state.storage.lock(p)?;
        if self.grain == Grain::Rule {
            return Some(Label::Lock(p));
        }
        let update = self.execute(state, p)?;
        self.dequeue(state, p, 0)?;
        let _unlock = self.execute(state, p)?;
        Some(update)
    }

    fn dequeue(&self, state: &mut State, p: Proc, index: usize) -> Option<Label> {
        let op = state.storage.buffer(p).entries().get(index)?.op;
        self.persist_for(state, p, op);
        let entry = state.storage.dequeue(p, index, &self.program.layout)?;
        Some(Label::Dequeue(p, entry))
    }

    /// At the coarser grain, persists just what `op` waits for.
    fn persist_for(&self, state: &mut State, p: Proc, op: Op) {
        while self.grain == Grain::Instruction
            && let Some(unit) = state.storage.awaited_by(p, op, &self.program.layout)
        {
            state.storage.persist(unit);
        }
    }
}
