//! Running one schedule, plainly: no step is remembered, and no two states are merged.

use rustc_hash::FxHashMap;

use super::search::{Finding, Kind, is_idle};
use crate::process::{
    Action, Buffer, End, Event, Fault, Mode, Outcome, Piece, Process, Thread, ThreadId, What, merge,
};

/// The most steps that are run to see where a thread spins, or what it prints as it dies.
const MOST_EXTRA_STEPS: usize = 2000;
const LONGEST_SPIN: usize = 64;

/// Why a schedule is not an execution that ends in its finding.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mismatch {
    Diverged,
    /// This store skipped the buffer, and another thread came upon it too early.
    Race {
        instruction: u64,
        word: u64,
    },
}

#[derive(Clone, Debug)]
pub(super) enum Happening {
    Event(Event),
    /// The entry with this index left the buffer.
    Drain(usize),
    Exit,
    /// The thread is now here.
    Arrival(Box<Thread>),
}

#[derive(Clone, Debug)]
struct Runner {
    thread: Thread,
    buffer: Buffer,
    is_running: bool,
    /// The stores that skipped the buffer while it held others: each with its instruction, and
    /// how many older entries are left.
    early_stores: Vec<(Piece, u64, usize)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Execution {
    runners: FxHashMap<ThreadId, Runner>,
    memory: FxHashMap<u64, u64>,
    pub history: Vec<(ThreadId, Happening)>,
    pub fault: Option<(ThreadId, Fault)>,
    /// Some access took effect while an older store of its thread was still buffered.
    pub is_reordered: bool,
}

impl Execution {
    pub fn replay(
        process: &mut Process,
        finding: &Finding,
        first_memory: &[(u64, u64)],
    ) -> Result<Self, Mismatch> {
        (process.sharing, process.buffer_bound) = (finding.sharing.clone(), finding.buffer_bound);
        let memory = first_memory.iter().copied().collect();
        let mut execution = Execution { memory, ..Execution::default() };
        execution.start(process.main.clone());
        for (thread, action) in &finding.schedule {
            execution.take(process, *thread, action, Mode::Replay)?;
        }
        let is_as_found = execution.fault.is_some() == (finding.kind == Kind::Fault);
        if is_as_found { Ok(execution) } else { Err(Mismatch::Diverged) }
    }

    /// The threads that have not ended, in order.
    pub fn threads(&self) -> impl Iterator<Item = &Thread> {
        let mut running: Vec<_> = self.runners.values().filter(|it| it.is_running).collect();
        running.sort_by_key(|runner| runner.thread.id());
        running.into_iter().map(|runner| &runner.thread)
    }

    pub fn thread(&self, id: ThreadId) -> Option<&Thread> {
        self.runners.get(&id).map(|runner| &runner.thread)
    }

    /// What the thread would do next, with an empty buffer.
    pub fn try_step(
        &self,
        process: &mut Process,
        thread: &Thread,
        action: &Action,
        mode: Mode,
    ) -> Outcome {
        let changed = |word| self.memory.get(&word).copied();
        process.step((thread.clone(), Buffer::default()), action, &changed, mode)
    }

    /// The thread's next steps, until one changes something or comes back to an earlier place.
    pub fn spin(&self, process: &mut Process, thread: &Thread) -> Vec<Outcome> {
        let (mut steps, mut points) = (Vec::<Outcome>::new(), vec![thread.point()]);
        while steps.len() < LONGEST_SPIN {
            let thread = steps.last().map_or(thread, |step| &step.thread);
            let step = self.try_step(process, thread, &Action::Run(0), Mode::Replay);
            let is_over =
                !is_idle(&step, &Buffer::default()) || points.contains(&step.thread.point());
            points.push(step.thread.point());
            steps.push(step);
            if is_over {
                break;
            }
        }
        steps
    }

    /// What the faulting thread prints before it dies, such as the message of a panic.
    pub fn last_words(&self, process: &mut Process) -> Vec<u8> {
        let Some((id, Fault::Assertion(_) | Fault::Panic)) = self.fault else { return Vec::new() };
        let mut after = Execution { history: Vec::new(), fault: None, ..self.clone() };
        for _ in 0..MOST_EXTRA_STEPS {
            let Some(runner) = after.runners.get(&id).filter(|_| after.fault.is_none()) else {
                break;
            };
            let action = if runner.buffer.is_empty() { Action::Run(0) } else { Action::Drain(0) };
            if after.take(process, id, &action, Mode::LastWords).is_err() {
                break;
            }
        }
        let printed = after.history.into_iter().filter_map(|(_, happening)| match happening {
            Happening::Event(Event { what: What::Output(text), .. }) => Some(text),
            _ => None,
        });
        printed.flatten().collect()
    }

    fn start(&mut self, thread: Thread) {
        self.history.push((thread.id(), Happening::Arrival(Box::new(thread.clone()))));
        let (buffer, early_stores) = (Buffer::default(), Vec::new());
        self.runners.insert(thread.id(), Runner { thread, buffer, is_running: true, early_stores });
    }

    fn take(
        &mut self,
        process: &mut Process,
        id: ThreadId,
        action: &Action,
        mode: Mode,
    ) -> Result<(), Mismatch> {
        let runner = self.runners.get(&id).filter(|_| self.fault.is_none());
        let runner = runner.filter(|runner| runner.may_take(action, process));
        let runner = runner.ok_or(Mismatch::Diverged)?;
        let (start, held) =
            ((runner.thread.clone(), runner.buffer.clone()), runner.buffer.entries().len());
        let outcome = process.step(start, action, &|word| self.memory.get(&word).copied(), mode);
        if mode == Mode::Replay {
            self.check_early_stores(id, &outcome)?;
        }
        for &(piece, value) in &outcome.outputs {
            let word =
                self.memory.entry(piece.word).or_insert_with(|| process.first_value(piece.word));
            *word = merge(*word, piece.bytes, value);
        }

        let runner = self.runners.get_mut(&id).ok_or(Mismatch::Diverged)?;
        runner.buffer = outcome.buffer;
        if let Action::Drain(index) = *action {
            runner.early_stores.retain_mut(|(_, _, older)| {
                *older -= usize::from(index < *older);
                *older > 0
            });
            self.is_reordered |= index > 0;
            self.history.push((id, Happening::Drain(index)));
            return Ok(());
        }
        // A fault can be found before its races are learned, so a quiet access counts too.
        self.is_reordered |= held > 0 && !outcome.touches.is_empty();
        let skipping = outcome.touches.iter().filter(|it| it.writes && it.quiet && !it.trusted);
        runner
            .early_stores
            .extend(skipping.filter(|_| held > 0).map(|it| (it.piece, it.instruction, held)));
        runner.thread = outcome.thread.clone();
        self.history.push((id, Happening::Arrival(Box::new(outcome.thread))));
        self.history.extend(outcome.events.into_iter().map(|event| (id, Happening::Event(event))));
        match outcome.end {
            End::Fault(fault) => self.fault = Some((id, fault)),
            End::Relearn => return Err(Mismatch::Diverged),
            End::ThreadExited | End::ProcessExited | End::Unsupported(_) => {
                runner.is_running = false;
                self.history
                    .extend((outcome.end == End::ThreadExited).then_some((id, Happening::Exit)));
            }
            _ => {}
        }
        outcome.child.into_iter().for_each(|child| self.start(child));
        Ok(())
    }

    fn check_early_stores(&self, id: ThreadId, outcome: &Outcome) -> Result<(), Mismatch> {
        let others = self.runners.iter().filter(|(other, _)| **other != id);
        for &(piece, instruction, _) in others.flat_map(|(_, runner)| &runner.early_stores) {
            let overlaps = |it: &Piece| it.word == piece.word && it.bytes & piece.bytes != 0;
            if outcome.touches.iter().any(|touch| overlaps(&touch.piece)) {
                return Err(Mismatch::Race { instruction, word: piece.word });
            }
        }
        Ok(())
    }
}

impl Runner {
    fn may_take(&self, action: &Action, process: &Process) -> bool {
        match *action {
            Action::Drain(index) => self.buffer.leaving(process.setup.rules).any(|it| it == index),
            _ => self.is_running,
        }
    }
}
