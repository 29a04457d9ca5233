//! How an execution ends: in a fault, a hang, or a crash that recovery does not survive.

use super::names::Names;
use super::narrate::Narrator;
use super::reorderings::{self, cite};
use super::{Step, StepKind, Trace};
use crate::check::Verdict;
use crate::check::replay::{Execution, Happening};
use crate::check::search::{Crash, Finding, Kind};
use crate::execution::LINE_BYTES;
use crate::process::{
    DebugInfo, Event, Fault, Location, Position, Process, Thread, ThreadId, What,
};

const MOST_FRAMES: usize = 12;
const MOST_EXPLAINED: usize = 4;

pub(in crate::check) struct Story {
    pub verdict: Verdict,
    pub summary: String,
    pub backtrace: Vec<Location>,
    pub trace: Trace,
}

/// Replays a finding and tells it. `None` if its schedule does not lead to it.
pub(in crate::check) fn tell(
    process: &Process,
    recovery: Option<u64>,
    finding: &Finding,
) -> Option<(Story, Execution)> {
    let debug = DebugInfo::of(process);
    let (mut story, execution) =
        Teller::replay(process, &debug, finding, &[])?.finish(finding, recovery)?;
    story.backtrace.truncate(MOST_FRAMES);
    Some((story, execution))
}

struct Teller<'a> {
    process: Process,
    execution: Execution,
    narrator: Narrator<'a>,
}

impl<'a> Teller<'a> {
    fn replay(
        booted: &'a Process,
        debug: &'a DebugInfo,
        finding: &Finding,
        memory: &[(u64, u64)],
    ) -> Option<Self> {
        let mut process = booted.clone();
        let execution = Execution::replay(&mut process, finding, memory).ok()?;
        let mut narrator = Narrator::tell(Names::new(debug, booted), &execution, &booted.setup);
        narrator.output.splice(..0, process.boot_output());
        Some(Teller { process, execution, narrator })
    }

    /// Also returns the execution.
    fn finish(mut self, finding: &Finding, recovery: Option<u64>) -> Option<(Story, Execution)> {
        let story = match &finding.kind {
            Kind::Fault => self.fault()?,
            Kind::Hang => self.hang(),
            Kind::Crash(crash) => self.crash(crash, recovery?)?,
        };
        Some((story, self.execution))
    }

    fn trace(&mut self) -> Trace {
        let steps = reorderings::merge_prompt_drains(std::mem::take(&mut self.narrator.steps));
        let reorderings = reorderings::find(&steps);
        let explained =
            reorderings.iter().take(MOST_EXPLAINED).map(|&it| reorderings::explain(&steps, it));
        let notes = explained.chain(self.narrator.names.legend.drain(..)).collect();
        let output = String::from_utf8_lossy(&self.narrator.output).into_owned();
        Trace { steps, reorderings, notes, output, recovery: None }
    }

    fn fault(&mut self) -> Option<Story> {
        let (thread, fault) = self.execution.fault.clone()?;
        let position = self.execution.thread(thread)?.position();
        let last_words = self.execution.last_words(&mut self.process);
        let (summary, address) =
            self.fault_words(&fault, &String::from_utf8_lossy(&last_words), (thread, &position));
        self.narrator.output.extend(last_words);
        let step = self.narrator.located(thread, StepKind::Fault, summary.clone(), &position);
        let is_raised = matches!(
            fault,
            Fault::Assertion(_) | Fault::Panic | Fault::Abort | Fault::ExitStatus(_)
        );
        let inside = step.inside.clone().filter(|_| !is_raised);
        self.narrator.steps.push(Step { address, inside, ..step });
        let backtrace = self.narrator.backtrace(&position);
        let backtrace = if backtrace.is_in_program || !is_raised {
            backtrace.frames.clone()
        } else {
            Vec::new()
        };
        Some(Story { verdict: Verdict::Violation, summary, backtrace, trace: self.trace() })
    }

    /// Also returns the address that the fault is about.
    fn fault_words(
        &mut self,
        fault: &Fault,
        printed: &str,
        by: (ThreadId, &Position),
    ) -> (String, Option<u64>) {
        let mut about = |address, words: &dyn Fn(String) -> String| {
            (words(self.narrator.names.place(address, 1, by)), Some(address))
        };
        let words = match *fault {
            Fault::BadAddress { address, access } => {
                return about(address, &|it| format!("bad address: {access} {it}"));
            }
            Fault::UseAfterFree { address, access } => {
                return about(address, &|it| format!("use after free: {access} {it}"));
            }
            Fault::OutOfBounds { address, access } => {
                return about(address, &|it| format!("out of bounds: {access} {it}"));
            }
            Fault::DoubleFree(address) => {
                return about(address, &|it| format!("double free of {it}"));
            }
            Fault::InvalidFree(address) => {
                return about(address, &|it| format!("free of {it}, which malloc did not return"));
            }
            Fault::Assertion(ref condition) => format!("assertion failed: {condition}"),
            Fault::Panic => {
                let message =
                    printed.lines().skip_while(|line| !line.contains(" panicked at ")).nth(1);
                message.map_or("panic".into(), |message| format!("panic: {message}"))
            }
            Fault::Abort => "abort".into(),
            Fault::ExitStatus(status) => format!("exit with status {status}"),
            Fault::Signal(number) => format!("killed by signal {number}"),
            Fault::Exception(exception) => exception.to_string(),
            Fault::StackOverflow => "stack overflow".into(),
        };
        (words, None)
    }

    fn hang(&mut self) -> Story {
        let threads: Vec<_> = self.execution.threads().cloned().collect();
        let mut stuck: Vec<_> = threads.iter().map(|thread| (self.stuck(thread), thread)).collect();
        stuck.sort_by_key(|(step, _)| step.thread);
        // A thread that only waits to join another is not the cause.
        let is_cause = |(_, thread): &&(Step, &Thread)| !thread.position().calls.trusted();
        let mut causes: Vec<_> = stuck.iter().filter(is_cause).collect();
        if causes.is_empty() {
            causes.extend(&stuck);
        }
        let told: Vec<_> = causes
            .iter()
            .take(3)
            .map(|(step, _)| format!("T{} {}", step.thread, step.text))
            .collect();
        let more = if causes.len() > told.len() { ", and more" } else { "" };
        let first = causes
            .first()
            .map(|(_, thread)| self.narrator.backtrace(&thread.position()).frames.clone());
        let summary = told.join(", ") + more;
        self.narrator.steps.extend(stuck.into_iter().map(|(step, _)| step));
        Story {
            verdict: Verdict::Hang,
            summary,
            backtrace: first.unwrap_or_default(),
            trace: self.trace(),
        }
    }

    fn stuck(&mut self, thread: &Thread) -> Step {
        let (id, position) = (thread.id(), thread.position());
        // A flag that nobody ever writes counts as constant, and then its loads are no events.
        let mut round = self.execution.spin(&mut self.process, thread);
        if round.iter().all(|step| step.events.is_empty()) {
            let mut watchful = self.process.clone();
            watchful.sharing.everything_races = true;
            round = self.execution.spin(&mut watchful, thread);
        }
        let futex = thread.sleeps_on().or_else(|| round.last()?.thread.sleeps_on());
        if let Some(futex) = futex {
            let joined = self.execution.threads().find(|other| other.exit_futex() == futex);
            let text = match joined {
                Some(joined) => {
                    format!("waits for ever to join T{}", self.narrator.names.number(joined.id()))
                }
                None => format!(
                    "sleeps for ever on {}",
                    self.narrator.names.place(futex, 4, (id, &position))
                ),
            };
            return self.narrator.located(id, StepKind::Stuck, text, &position);
        }
        let events = round.iter().flat_map(|step| &step.events);
        let reads = |event: &&Event| matches!(event.what, What::Load { .. } | What::Update { .. });
        match events.filter(reads).min_by_key(|event| !event.racy) {
            Some(event) => {
                let step = self.narrator.describe(id, event);
                let (place, value) =
                    (step.variable.as_deref().unwrap_or(""), step.value.as_deref().unwrap_or(""));
                Step {
                    kind: StepKind::Stuck,
                    text: format!("spins for ever on {place} = {value}"),
                    ..step
                }
            }
            None => self.narrator.located(id, StepKind::Stuck, "loops for ever".into(), &position),
        }
    }

    fn crash(&mut self, crash: &Crash, function: u64) -> Option<Story> {
        let (debug, restarted) = (self.narrator.names.debug, self.process.recovering(function));
        let after = Teller::replay(&restarted, debug, &crash.recovery, &crash.memory)?;
        let (story, recovery) = after.finish(&crash.recovery, None)?;
        let last = self.execution.history.last().map_or(0, |(thread, _)| *thread);
        self.narrator.steps.push(self.narrator.bare(last, StepKind::Crash, "crash".into()));
        let mut trace = self.trace();

        let steps = &trace.steps;
        let is_store = |index: &usize| {
            steps[*index].kind == StepKind::Store || steps[*index].kind == StepKind::Update
        };
        let was_lost = |&(address, _, instruction): &(u64, u8, u64)| {
            let covers = |step: &Step| {
                step.address.is_some_and(|it| (it..it + u64::from(step.size)).contains(&address))
            };
            (0..steps.len())
                .filter(is_store)
                .rfind(|&it| steps[it].instruction == instruction && covers(&steps[it]))
        };
        let never_left = |index: &usize| {
            steps[*index].buffered && steps.iter().all(|it| it.drains != Some(*index))
        };
        let mut lost: Vec<_> = crash.lost.iter().filter_map(was_lost).collect();
        lost.extend((0..steps.len()).filter(is_store).filter(never_left));
        lost.retain(|&index| was_read(&steps[index], &recovery));
        lost.sort_unstable();
        lost.dedup_by_key(|index| steps[*index].address.map(|address| address / LINE_BYTES));
        let notes: Vec<_> =
            lost.into_iter().take(MOST_EXPLAINED).map(|it| explain_loss(steps, it)).collect();
        trace.notes.splice(..0, notes);
        trace.recovery = Some(Box::new(story.trace));
        Some(Story { summary: format!("after a crash, {}", story.summary), trace, ..story })
    }
}

fn was_read(store: &Step, recovery: &Execution) -> bool {
    let start = store.address.unwrap_or_default();
    recovery.history.iter().any(|(_, happening)| match happening {
        Happening::Event(Event {
            what: What::Load { op, .. } | What::Update { op, .. }, ..
        }) => op.address < start + u64::from(store.size) && start < op.bytes().end,
        _ => false,
    })
}

/// Names a store that had not persisted, and the flush or fence that it lacked.
fn explain_loss(steps: &[Step], store: usize) -> String {
    let line = |step: &Step| step.address.map(|address| address / LINE_BYTES);
    let is_flush = |&index: &usize| {
        steps[index].kind == StepKind::Flush && line(&steps[index]) == line(&steps[store])
    };
    let lack = match (store..steps.len()).find(is_flush) {
        _ if steps[store].text.starts_with("stream") => {
            "it is non-temporal, and no SFENCE had completed it".into()
        }
        Some(flush) => {
            format!("its flush at {} had not been completed by an SFENCE", cite(steps, flush))
        }
        None => "its cache line had not been flushed (CLFLUSH, or CLWB and then SFENCE)".into(),
    };
    let variable = steps[store].variable.as_deref().unwrap_or("memory");
    format!("The store to {variable} at {} had not persisted: {lack}.", cite(steps, store))
}
