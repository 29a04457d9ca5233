//! One run of the abstract machine, in which every step names its event.

use crate::execution::{Bytes, Coherence, Event, EventId, Execution, Op, Proc};
use crate::explore::{Grain, Label, Machine, State, Transition};
use crate::machine::{Rules, Storage};
use crate::program::{Performed, Program, divide};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    /// The event's thread executes it. A store, SFENCE or flush only enters the buffer.
    Execute(EventId),
    /// It leaves the buffer.
    Dequeue(EventId),
    /// A value that all threads already see reaches persistent memory.
    Persist(Bytes),
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub what: Move,
    /// The values that had to persist first.
    pub awaited: Vec<Bytes>,
    /// The events that wait in buffers afterwards, oldest first.
    pub buffered: Vec<EventId>,
    /// The machine's storage afterwards.
    pub storage: Storage,
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub rules: Rules,
    /// The events so far. Stores that never left their buffers are in no `co`.
    pub execution: Execution,
    pub initial: Storage,
    pub steps: Vec<Step>,
    /// What the test's question observes at the end.
    pub state: Vec<i128>,
}

impl Run {
    /// The run of transitions that a search has taken.
    pub fn along(program: &Program, rules: Rules, transitions: &[Transition]) -> Run {
        let mut recorder = Recorder::new(program, rules);
        let taken = transitions.iter().try_for_each(|&transition| recorder.take(transition));
        taken.expect("the machine is deterministic");
        recorder.finish()
    }

    /// A run of a valid execution, in which stores wait no longer than they must.
    pub fn of(program: &Program, rules: Rules, execution: &Execution) -> Run {
        Run::scheduled(program, rules, execution)
            .expect("the machine can run every valid execution")
    }

    fn scheduled(program: &Program, rules: Rules, execution: &Execution) -> Option<Run> {
        let mut recorder = Recorder::new(program, rules);
        for id in execution.effect_order(rules) {
            let Event { proc, op, .. } = execution.events[id];
            let position = id - execution.events_of(proc).start;
            // The parts of a load are read one by one, once the thread has come to the first.
            let part = id - execution.first_part(id);
            let is_torn =
                part > 0 || execution.events.get(id + 1).is_some_and(|it| it.is_later_part);
            if op.reads() && is_torn {
                while recorder.events[proc].len() < position - part {
                    recorder.take(Transition::Execute(proc))?;
                }
                recorder.take(Transition::ReadPart(proc, part))?;
            }
            while recorder.events[proc].len() <= position {
                recorder.take(Transition::Execute(proc))?;
            }
            if op.is_buffered() {
                let index = recorder.buffers[proc].iter().position(|&it| it == position)?;
                recorder.take(Transition::Dequeue(proc, index))?;
            }
        }
        recorder.finish_threads()
    }

    /// The same turns as `sequential`, a complete run under SC, on a machine with buffers.
    pub fn in_turns(program: &Program, rules: Rules, sequential: &Run) -> Option<Run> {
        let mut recorder = Recorder::new(program, rules);
        for proc in sequential.effects().map(|event| sequential.event(event).proc) {
            // SC has no events for SFENCE and flushes.
            while recorder.take_turn(proc)?.and_then(|op| Rules::Sc.view(op)).is_none() {}
        }
        recorder.finish_threads()
    }

    pub fn event(&self, event: EventId) -> Event {
        self.execution.events[event]
    }

    pub fn last(&self) -> &Storage {
        self.steps.last().map_or(&self.initial, |step| &step.storage)
    }

    /// The events that took effect, in that order.
    pub fn effects(&self) -> impl Iterator<Item = EventId> {
        self.steps.iter().filter_map(|step| self.effect(step.what))
    }

    /// Whether `later` took effect while `earlier` was still in the buffer.
    pub fn reorders(&self, earlier: EventId, later: EventId) -> bool {
        self.effects().find(|&event| event == earlier || event == later) == Some(later)
    }

    /// The event that takes effect in this step, and the earlier ones of its thread that have not.
    pub fn overtaking(&self, step: &Step) -> Option<(EventId, Vec<EventId>)> {
        let event = self.effect(step.what)?;
        let mut overtaken = step.buffered.clone();
        overtaken.retain(|&it| self.execution.after(it).contains(&event));
        Some((event, overtaken))
    }

    pub(super) fn effect(&self, what: Move) -> Option<EventId> {
        match what {
            Move::Execute(event) => (!self.event(event).op.is_buffered()).then_some(event),
            Move::Dequeue(event) => Some(event),
            Move::Persist(_) => None,
        }
    }

    /// Works out `rf` and `co` from the order of the steps.
    fn trace_locations(&self) -> Vec<Coherence> {
        let accesses = self.execution.events.iter().filter(|event| event.op.size > 0);
        let runs = divide(accesses.map(|event| event.op.bytes()).collect());
        let unaccessed = |bytes| Coherence { bytes, writes: Vec::new(), reads: Vec::new() };
        let mut locations: Vec<_> = runs.into_iter().map(unaccessed).collect();
        for step in &self.steps {
            let Some((id, buffered)) = self.overtaking(step) else { continue };
            let op = self.event(id).op;
            for location in locations.iter_mut().filter(|it| op.bytes().contains(&it.bytes.start)) {
                let covers =
                    |it: &&EventId| self.event(**it).op.bytes().contains(&location.bytes.start);
                if op.reads() {
                    let source = buffered.iter().rfind(covers).or(location.writes.last());
                    location.reads.push((id, source.copied()));
                }
                location.writes.extend(op.writes().then_some(id));
            }
        }
        locations.iter_mut().for_each(|location| location.reads.sort_unstable());
        locations
    }
}

/// Steps the machine. Until the end, a step names an event by its position in its thread.
struct Recorder<'a> {
    machine: Machine<'a>,
    state: State,
    events: Vec<Vec<Event>>,
    buffers: Vec<Vec<usize>>,
    steps: Vec<(Proc, Step)>,
}

impl<'a> Recorder<'a> {
    fn new(program: &'a Program, rules: Rules) -> Self {
        let (machine, procs) =
            (Machine::new(program, rules, Grain::Instruction), program.threads.len());
        let (events, buffers) = (vec![Vec::new(); procs], vec![Vec::new(); procs]);
        Recorder { state: machine.initial(), machine, events, buffers, steps: Vec::new() }
    }

    fn take(&mut self, transition: Transition) -> Option<()> {
        let (next, label) = self.machine.apply(&self.state, transition)?;
        let before = std::mem::replace(&mut self.state, next);
        let (proc, what, op) = match (label, transition) {
            (Label::Event { proc, instruction, action }, _) => {
                let (op, position) = (action.op, self.record(&before, proc, instruction, action));
                self.buffers[proc].extend(op.is_buffered().then_some(position));
                (proc, Move::Execute(position), Some(op).filter(|op| !op.is_buffered()))
            }
            (Label::Dequeue(proc, entry), Transition::Dequeue(_, index)) => {
                (proc, Move::Dequeue(self.buffers[proc].remove(index)), Some(entry.op))
            }
            (Label::Persist(bytes), _) => (0, Move::Persist(bytes), None),
            _ => return Some(()),
        };
        let (mut storage, layout) = (before.storage, &self.machine.program.layout);
        let persist = || storage.persist(storage.awaited_by(proc, op?, layout)?);
        let awaited = std::iter::from_fn(persist).collect();
        self.steps.push((
            proc,
            Step { what, awaited, buffered: Vec::new(), storage: self.state.storage.clone() },
        ));
        Some(())
    }

    /// Returns the position of the action's event. The first part of a load to be read makes room
    /// for all of them.
    fn record(
        &mut self,
        before: &State,
        proc: Proc,
        instruction: usize,
        action: Performed,
    ) -> usize {
        let Performed { op, read, written } = action;
        let (node, events) = (self.machine.node(before, proc), &mut self.events[proc]);
        let event =
            Event { proc, instruction, op, read, written, is_later_part: node.is_later_part };
        let Some(part) = node.parts.iter().position(|&part| part == op) else {
            events.push(event);
            return events.len() - 1;
        };
        if !before.has_begun_load(proc) {
            let unread = |(at, &op)| Event { op, is_later_part: at > 0, ..event };
            events.extend(node.parts.iter().enumerate().map(unread));
        }
        let position = events.len() - node.parts.len() + part;
        events[position].read = read;
        position
    }

    /// The thread takes a step, and its buffer drains. Returns the action, if the step had one.
    fn take_turn(&mut self, proc: Proc) -> Option<Option<Op>> {
        let earlier = self.events[proc].len();
        self.take(Transition::Execute(proc))?;
        while !self.buffers[proc].is_empty() {
            self.take(Transition::Dequeue(proc, 0))?;
        }
        Some(self.events[proc].get(earlier).map(|event| event.op))
    }

    /// Runs the threads to their ends, once they have no access left.
    fn finish_threads(mut self) -> Option<Run> {
        for proc in 0..self.events.len() {
            while !self.machine.has_finished(&self.state, proc) {
                self.take_turn(proc)?;
            }
        }
        Some(self.finish())
    }

    fn finish(self) -> Run {
        let execution = Execution { events: self.events.concat(), locations: Vec::new() };
        let mut buffered = Vec::new();
        let renumbered = |(proc, step): (Proc, Step)| {
            let first = execution.events_of(proc).start;
            let what = match step.what {
                Move::Execute(position) => Move::Execute(first + position),
                Move::Dequeue(position) => Move::Dequeue(first + position),
                persist => persist,
            };
            match what {
                Move::Execute(event) if execution.events[event].op.is_buffered() => {
                    buffered.push(event)
                }
                Move::Dequeue(event) => buffered.retain(|&it| it != event),
                _ => {}
            }
            Step { what, buffered: buffered.clone(), ..step }
        };
        let steps = self.steps.into_iter().map(renumbered).collect();
        let (initial, mut state) = (self.machine.initial().storage, Vec::new());
        self.machine.observe(&self.state, &mut state);
        let mut run = Run { rules: self.machine.rules, execution, initial, steps, state };
        run.execution.locations = run.trace_locations();
        run
    }
}
