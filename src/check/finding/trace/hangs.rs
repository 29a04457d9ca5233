//! Telling a hang: where each thread waits, and the values that keep it there.

use super::endings::{Story, StoryTeller};
use super::{EndlessWait, FinalValue, StepKind, StepRole, TraceStep};
use crate::check::verdict::Verdict;
use crate::execution::Op;
use crate::process::{MemoryView, Piece, Position, ThreadId, ThreadState};

const MOST_IN_SUMMARY: usize = 3;
const MOST_VALUES: usize = 3;
/// So many of a thread's own last reads may have made it wait.
const MOST_TESTED: usize = 2;

struct StuckThread {
    id: ThreadId,
    position: Position,
    step: TraceStep,
    /// What it waits on.
    watched: Vec<TraceStep>,
    /// It only waits for other threads to end, and so is not the cause.
    joins: bool,
}

impl StoryTeller<'_, '_> {
    pub fn hang(&mut self) -> Story {
        let threads: Vec<_> = self.replay.threads().cloned().collect();
        let mut stuck: Vec<_> = threads.iter().map(|thread| self.stuck(thread)).collect();
        for (it, thread) in stuck.iter_mut().zip(&threads) {
            if thread.is_in_handler() {
                it.step.text += " in a signal handler";
                it.step.is_in_handler = true;
            }
            for step in it.watched.iter_mut().chain([&mut it.step]) {
                step.copy = self.narrator.copy(&self.replay, it.id, step);
            }
        }
        stuck.sort_by_key(|it| it.step.thread);
        let mut causes: Vec<_> = stuck.iter().filter(|it| !it.joins).collect();
        if causes.is_empty() {
            causes.extend(&stuck);
        }
        let told = causes.iter().take(MOST_IN_SUMMARY);
        let told: Vec<_> = told.map(|it| format!("T{} {}", it.step.thread, it.step.text)).collect();
        let summary = told.join(", ") + if causes.len() > told.len() { ", and more" } else { "" };
        let first = causes.first().map(|it| self.narrator.names.backtrace(&it.position));
        let frames = first.map(|it| it.frames.clone()).unwrap_or_default();
        self.narrator.steps.extend(stuck.iter().map(|it| it.step.clone()));

        let mut story = self.story(Verdict::Hang, summary, frames);
        let steps = &story.trace.steps;
        for (step, thread) in (steps.len() - stuck.len()..).zip(&stuck) {
            let values = if thread.joins { Vec::new() } else { self.final_values(thread, steps) };
            story.trace.waits.push(EndlessWait { step, values });
        }
        story.trace.notes.append(&mut self.narrator.names.legend);
        story
    }

    fn stuck(&mut self, thread: &ThreadState) -> StuckThread {
        let (id, position) = (thread.id(), thread.position());
        let mut watchful = self.replay.emulation.plain_policy();
        (watchful.owns_pages, watchful.is_watchful) = (false, true);
        let round = self.replay.spin(thread, &watchful);
        let here = self.narrator.located(id, StepKind::Stuck, "loops for ever".into(), &position);
        let joins = position.calls.trusted();
        let mut stuck = StuckThread { id, position, step: here, watched: Vec::new(), joins };
        if let Some(queue) = thread.waits_on().or_else(|| round.last()?.thread.waits_on()) {
            match queue.futex() {
                Some(futex) => self.describe_sleep(&mut stuck, futex),
                None => stuck.step.text = format!("sleeps for ever on {}", queue.describe()),
            }
            return stuck;
        }
        // The loop may also read what it needs to find its flag, which no thread has contended.
        let is_contended = |op: Op| {
            let racing = self.replay.events().filter(|it| it.racy);
            racing.filter_map(|it| it.what.op()).any(|it| it.overlaps(op))
        };
        let events = round.iter().flat_map(|step| &step.events);
        let mut reads: Vec<_> =
            events.filter_map(|it| Some((it, it.what.op().filter(|op| op.reads())?))).collect();
        if reads.iter().any(|&(_, op)| is_contended(op)) {
            reads.retain(|&(_, op)| is_contended(op));
        }
        stuck.watched = reads.iter().map(|(event, _)| self.narrator.describe(id, event)).collect();
        if let Some(read) = stuck.watched.first() {
            let [place, value] =
                [&read.variable, &read.value].map(|it| it.as_deref().unwrap_or(""));
            let text = format!("spins for ever on {place} = {value}");
            stuck.step = TraceStep { kind: StepKind::Stuck, text, ..read.clone() };
        }
        stuck
    }

    fn describe_sleep(&mut self, stuck: &mut StuckThread, futex: u64) {
        let names = &mut self.narrator.names;
        let joined = self.replay.threads().find(|other| other.exit_futex() == futex);
        let by_record = || names.record_owner(futex).filter(|_| stuck.joins).map(|it| it.0);
        let is_in_scope = names.backtrace(&stuck.position).keeps_threads
            && stuck.step.inside.as_ref().is_some_and(|it| it.contains("scope"));
        stuck.step.text = match by_record().or(joined.map(|it| names.number(it.id()))) {
            Some(joined) => format!("waits for ever to join T{joined}"),
            None if is_in_scope => "waits for ever to join the threads of its scope".into(),
            None => {
                let place = names.place(futex, 4, (stuck.id, &stuck.position));
                let step = &mut stuck.step;
                (step.variable, step.address, step.size) = (Some(place.clone()), Some(futex), 4);
                stuck.watched.push(step.clone());
                format!("sleeps for ever on {place}")
            }
        };
        stuck.joins |= is_in_scope;
    }

    /// Of what the thread waits on, and of what it looked at before it chose to.
    fn final_values(&mut self, stuck: &StuckThread, steps: &[TraceStep]) -> Vec<FinalValue> {
        let own_steps = || {
            let all = (0..steps.len()).rev().filter(|&at| steps[at].thread == stuck.step.thread);
            all.filter(|&at| {
                steps[at].kind != StepKind::Stuck
                    && steps[at].is_in_handler == stuck.step.is_in_handler
            })
        };
        let is_awake = |&at: &usize| steps[at].kind != StepKind::Resume;
        let is_load = |&at: &usize| steps[at].kind == StepKind::Load;
        let tested = own_steps().filter(|&at| steps[at].is_own() && steps[at].reads());
        let in_call = own_steps().take_while(|&at| steps[at].is_in_call_of(&stuck.step));
        let in_call = in_call.take_while(is_awake).filter(is_load);
        let in_call = in_call.filter(|&at| steps[at].role == StepRole::Ordinary);
        let looks = tested.take(MOST_TESTED).chain(in_call).map(|at| (&steps[at], Some(at)));

        let mut values: Vec<FinalValue> = Vec::new();
        for (step, look) in stuck.watched.iter().map(|it| (it, None)).chain(looks) {
            let (Some(address), Some(variable)) = (step.address, &step.variable) else { continue };
            if values.len() == MOST_VALUES || values.iter().any(|it| it.address == address) {
                continue;
            }
            let emulation = &self.replay.emulation;
            let process = emulation.thread(stuck.id).map_or(0, |it| it.thread.process());
            let key = emulation.key_in(process, address);
            let part = |it: Piece| it.placed(key, emulation.word(it.word));
            let number = Piece::split(key, step.size).map(part).sum();
            let value = self.narrator.names.value(number, step.size, (stuck.id, &stuck.position));
            let last_look =
                own_steps().find(|&at| steps[at].overlaps(step) && steps[at].value.is_some());
            let is_changed =
                |at: &usize| steps[*at].reads() && steps[*at].value.as_ref() != Some(&value);
            let missed_by = last_look.filter(is_changed);
            let written = last_write(step, steps);
            let is_condition = written.is_some_and(|it| steps[it].thread != step.thread)
                && step.is_at_line_of(&stuck.step);
            if look.is_some() && missed_by.is_none() && !is_condition {
                continue;
            }
            let taken = (look.is_none() && number != 0).then(|| taking(step, steps)).flatten();
            values.push(FinalValue {
                variable: variable.clone(),
                value,
                address,
                size: step.size,
                written: taken.or(written),
                missed_by,
                held: taken.is_some(),
            });
        }
        values
    }
}

/// The step that took the mutex for which `waiter` waits, if it does wait for one.
fn taking(waiter: &TraceStep, steps: &[TraceStep]) -> Option<usize> {
    let function = waiter.callee()?.to_lowercase();
    let is_lock = ["mutex_lock", "mutex::lock", "lock_guard", "unique_lock", "spin_lock"];
    is_lock.iter().any(|part| function.contains(part)).then_some(())?;
    let takes = |it: &TraceStep| it.changes() && it.previous.as_deref() == Some("0");
    last_on(waiter, steps, takes)
}

/// The store that was the last to reach the bytes.
fn last_write(bytes: &TraceStep, steps: &[TraceStep]) -> Option<usize> {
    let arrives = |it: &TraceStep| it.kind == StepKind::Drain || (it.changes() && !it.buffered);
    let last = last_on(bytes, steps, arrives)?;
    Some(steps[last].drains.unwrap_or(last))
}

/// The last such step on the same bytes. A child's copy begins as the first process's at the fork.
fn last_on(
    bytes: &TraceStep,
    steps: &[TraceStep],
    is_meant: impl Fn(&TraceStep) -> bool,
) -> Option<usize> {
    let start = format!("start T{}", bytes.copy);
    let fork = steps.iter().position(|it| it.text == start).unwrap_or(0);
    let is_on = |at: usize| {
        steps[at].touches(&bytes.bytes())
            && steps[at].copy == if at < fork { 0 } else { bytes.copy }
    };
    (0..steps.len()).rfind(|&at| is_on(at) && is_meant(&steps[at]))
}
