//! How an execution ends: in a fault, a hang, or a crash that recovery does not survive.

use super::names::TraceNames;
use super::narrate::Narrator;
use super::reorderings::{self, cite};
use super::{FindingTrace, StepKind, TraceStep};
use crate::budget::Budget;
use crate::check::finding::replay::{Mismatch, Replay};
use crate::check::finding::{FatalCrash, FindingKind, ProgramFinding};
use crate::check::verdict::Verdict;
use crate::execution::{Bytes, LINE_BYTES, Op};
use crate::process::{
    CodeLocation, DebugInfo, MemoryView, Position, ProcessImage, ProgramFault, ThreadId,
    ThreadState,
};

const MOST_FRAMES: usize = 12;
const MOST_EXPLAINED: usize = 4;

pub(in crate::check) struct Story {
    pub verdict: Verdict,
    pub summary: String,
    pub backtrace: Vec<CodeLocation>,
    pub trace: FindingTrace,
    /// Some access took effect while an older store of its thread was still buffered.
    pub is_reordered: bool,
}

/// Replays a finding and tells it. `recovery` is the address of the function that follows a crash.
pub(in crate::check) fn tell(
    process: &ProcessImage,
    recovery: Option<u64>,
    finding: &ProgramFinding,
    budget: &Budget,
) -> Result<Story, Mismatch> {
    let replay = Replay::of(finding, (process, &[]), true, budget)?;
    let mut story = story_of(replay, finding, recovery, budget)?;
    story.backtrace.truncate(MOST_FRAMES);
    Ok(story)
}

fn story_of(
    replay: Replay,
    finding: &ProgramFinding,
    recovery: Option<u64>,
    budget: &Budget,
) -> Result<Story, Mismatch> {
    let process = replay.emulation.process;
    let debug = DebugInfo::with_libraries(process, &replay.libraries());
    let mut narrator = Narrator::tell(TraceNames::new(&debug, process), &replay, &process.setup);
    narrator.output.splice(..0, process.boot_output());
    let mut teller = StoryTeller { replay, narrator };
    match &finding.ending {
        FindingKind::Fault => teller.fault().ok_or(Mismatch::Diverged),
        FindingKind::Hang => Ok(teller.hang()),
        FindingKind::Crash(crash) => {
            teller.crash(crash, recovery.ok_or(Mismatch::Diverged)?, budget)
        }
    }
}

struct StoryTeller<'a, 'b> {
    replay: Replay<'a>,
    narrator: Narrator<'b>,
}

impl StoryTeller<'_, '_> {
    fn story(&mut self, verdict: Verdict, summary: String, backtrace: Vec<CodeLocation>) -> Story {
        let is_reordered = self.replay.is_reordered;
        Story { verdict, summary, backtrace, trace: self.trace(), is_reordered }
    }

    fn trace(&mut self) -> FindingTrace {
        let steps = reorderings::merge_prompt_drains(std::mem::take(&mut self.narrator.steps));
        let reorderings = reorderings::find(&steps);
        let explained =
            reorderings.iter().take(MOST_EXPLAINED).map(|&it| reorderings::explain(&steps, it));
        let notes = explained.chain(self.narrator.names.legend.drain(..)).collect();
        let output = String::from_utf8_lossy(&self.narrator.output).into_owned();
        FindingTrace { steps, reorderings, notes, output, recovery: None }
    }

    fn fault(&mut self) -> Option<Story> {
        let (thread, fault) = self.replay.fault.clone()?;
        let position = self.replay.emulation.thread(thread)?.thread.position();
        let last_words = self.replay.last_words();
        let (summary, address) =
            self.fault_words(&fault, &String::from_utf8_lossy(&last_words), (thread, &position));
        self.narrator.output.extend(last_words);
        let step = self.narrator.located(thread, StepKind::Fault, summary.clone(), &position);
        let is_raised = matches!(
            fault,
            ProgramFault::Assertion(_)
                | ProgramFault::Panic
                | ProgramFault::Abort
                | ProgramFault::ExitStatus(_)
        );
        let inside = step.inside.clone().filter(|_| !is_raised);
        self.narrator.steps.push(TraceStep { address, inside, ..step });
        let backtrace = self.narrator.backtrace(&position);
        let backtrace = if backtrace.is_in_program || !is_raised {
            backtrace.frames.clone()
        } else {
            Vec::new()
        };
        Some(self.story(Verdict::Violation, summary, backtrace))
    }

    /// Also returns the address that the fault is about.
    fn fault_words(
        &mut self,
        fault: &ProgramFault,
        printed: &str,
        by: (ThreadId, &Position),
    ) -> (String, Option<u64>) {
        let mut about = |address, words: &dyn Fn(String) -> String| {
            (words(self.narrator.names.place(address, 1, by)), Some(address))
        };
        let words = match *fault {
            ProgramFault::BadAddress { address, access } => {
                return about(address, &|it| format!("bad address: {access} {it}"));
            }
            ProgramFault::UseAfterFree { address, access } => {
                return about(address, &|it| format!("use after free: {access} {it}"));
            }
            ProgramFault::OutOfBounds { address, access } => {
                return about(address, &|it| format!("out of bounds: {access} {it}"));
            }
            ProgramFault::DoubleFree(address) => {
                return about(address, &|it| format!("double free of {it}"));
            }
            ProgramFault::InvalidFree(address) => {
                return about(address, &|it| format!("free of {it}, which malloc did not return"));
            }
            ProgramFault::Assertion(ref condition) => format!("assertion failed: {condition}"),
            ProgramFault::Panic => {
                let message =
                    printed.lines().skip_while(|line| !line.contains(" panicked at ")).nth(1);
                message.map_or("panic".into(), |message| format!("panic: {message}"))
            }
            ProgramFault::Abort => "abort".into(),
            ProgramFault::ExitStatus(status) => format!("exit with status {status}"),
            ProgramFault::Signal(number) => format!("killed by signal {number}"),
            ProgramFault::Exception(exception) => exception.to_string(),
            ProgramFault::StackOverflow => "stack overflow".into(),
        };
        (words, None)
    }

    fn hang(&mut self) -> Story {
        let threads: Vec<_> = self.replay.threads().cloned().collect();
        let mut stuck: Vec<_> = threads.iter().map(|thread| (self.stuck(thread), thread)).collect();
        stuck.sort_by_key(|(step, _)| step.thread);
        // A thread that only waits to join another is not the cause.
        let is_cause =
            |(_, thread): &&(TraceStep, &ThreadState)| !thread.position().calls.trusted();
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
        self.story(Verdict::Hang, summary, first.unwrap_or_default())
    }

    fn stuck(&mut self, thread: &ThreadState) -> TraceStep {
        let (id, position) = (thread.id(), thread.position());
        let mut watchful = self.replay.emulation.plain_policy();
        (watchful.owns_pages, watchful.is_watchful) = (false, true);
        let round = self.replay.spin(thread, &watchful);
        let queue = thread.waits_on().or_else(|| round.last()?.thread.waits_on());
        if let Some(queue) = queue {
            let Some(futex) = queue.futex() else {
                let text = format!("sleeps for ever on {}", queue.describe());
                return self.narrator.located(id, StepKind::Stuck, text, &position);
            };
            let joined = self.replay.threads().find(|other| other.exit_futex() == futex);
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
        // The loop may also read what it needs to find its flag, which no thread has contended.
        let is_contended = |&(_, op): &(_, Op)| {
            let mut racing =
                self.replay.events().filter(|it| it.racy).filter_map(|it| it.what.op());
            racing.any(|it| it.overlaps(op))
        };
        let reads =
            events.filter_map(|event| Some((event, event.what.op().filter(|op| op.reads())?)));
        match reads.min_by_key(|read| !is_contended(read)).map(|(event, _)| event) {
            Some(event) => {
                let step = self.narrator.describe(id, event);
                let (place, value) =
                    (step.variable.as_deref().unwrap_or(""), step.value.as_deref().unwrap_or(""));
                TraceStep {
                    kind: StepKind::Stuck,
                    text: format!("spins for ever on {place} = {value}"),
                    ..step
                }
            }
            None => self.narrator.located(id, StepKind::Stuck, "loops for ever".into(), &position),
        }
    }

    fn crash(
        &mut self,
        crash: &FatalCrash,
        function: u64,
        budget: &Budget,
    ) -> Result<Story, Mismatch> {
        let (process, persistence) =
            (self.replay.emulation.process, self.replay.emulation.persistence());
        let (restarted, memory) =
            (process.recovering(function), persistence.after_crash(&crash.kept, process));
        let after = Replay::of(&crash.recovery, (&restarted, &memory), true, budget)?;
        let read: Vec<_> =
            after.events().filter_map(|it| it.what.op()).filter(|op| op.reads()).collect();
        let story = story_of(after, &crash.recovery, None, budget)?;
        let last = self.replay.history.last().map_or(0, |(thread, _)| *thread);
        self.narrator.steps.push(self.narrator.bare(last, StepKind::Crash, "crash".into()));
        let mut trace = self.trace();

        let steps = &trace.steps;
        let is_store = |index: &usize| {
            steps[*index].kind == StepKind::Store || steps[*index].kind == StepKind::Update
        };
        let was_lost = |&(Bytes { address, .. }, instruction): &(Bytes, u64)| {
            let covers = |step: &TraceStep| {
                step.address.is_some_and(|it| (it..it + u64::from(step.size)).contains(&address))
            };
            (0..steps.len())
                .filter(is_store)
                .rfind(|&it| steps[it].instruction == instruction && covers(&steps[it]))
        };
        let never_left = |index: &usize| {
            steps[*index].buffered && steps.iter().all(|it| it.drains != Some(*index))
        };
        let queues = persistence.queued();
        let lost =
            queues.iter().zip(&crash.kept).flat_map(|(queue, &kept)| queue.iter().skip(kept));
        let mut lost: Vec<_> = lost.filter_map(was_lost).collect();
        lost.extend((0..steps.len()).filter(is_store).filter(never_left));
        lost.retain(|&index| was_read(&steps[index], &read));
        lost.sort_unstable();
        lost.dedup_by_key(|index| steps[*index].address.map(|address| address / LINE_BYTES));
        let notes: Vec<_> =
            lost.into_iter().take(MOST_EXPLAINED).map(|it| explain_loss(steps, it)).collect();
        trace.notes.splice(..0, notes);
        trace.recovery = Some(Box::new(story.trace));
        Ok(Story { summary: format!("after a crash, {}", story.summary), trace, ..story })
    }
}

fn was_read(store: &TraceStep, reads: &[Op]) -> bool {
    let start = store.address.unwrap_or_default();
    reads.iter().any(|op| op.address < start + u64::from(store.size) && start < op.bytes().end)
}

/// Names a store that had not persisted, and the flush or fence that it lacked.
fn explain_loss(steps: &[TraceStep], store: usize) -> String {
    let line = |step: &TraceStep| step.address.map(|address| address / LINE_BYTES);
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
