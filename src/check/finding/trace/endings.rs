//! Telling an execution to its end, and the words for a fault.

use super::names::TraceNames;
use super::narrate::Narrator;
use super::{FindingTrace, StepKind, TraceStep, flow, reorderings};
use crate::budget::Budget;
use crate::check::finding::replay::{Mismatch, Replay};
use crate::check::finding::{FindingKind, ProgramFinding};
use crate::check::verdict::Verdict;
use crate::process::{CodeLocation, DebugInfo, Position, ProcessImage, ProgramFault, ThreadId};

const MOST_FRAMES: usize = 12;
pub(super) const MOST_EXPLAINED: usize = 4;
const UNCAUGHT: &str = "abort: uncaught exception";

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

pub(super) fn story_of(
    replay: Replay,
    finding: &ProgramFinding,
    recovery: Option<u64>,
    budget: &Budget,
) -> Result<Story, Mismatch> {
    let process = replay.emulation.process;
    let debug = DebugInfo::with_libraries(process, &replay.libraries());
    let mut narrator = Narrator::tell(TraceNames::new(&debug, &replay), &replay);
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

pub(super) struct StoryTeller<'a, 'b> {
    pub replay: Replay<'a>,
    pub narrator: Narrator<'b>,
}

impl StoryTeller<'_, '_> {
    pub fn story(
        &mut self,
        verdict: Verdict,
        summary: String,
        backtrace: Vec<CodeLocation>,
    ) -> Story {
        let is_reordered = self.replay.is_reordered;
        Story { verdict, summary, backtrace, trace: self.trace(), is_reordered }
    }

    pub fn trace(&mut self) -> FindingTrace {
        let steps = reorderings::merge_prompt_drains(std::mem::take(&mut self.narrator.steps));
        let reorderings = reorderings::find(&steps);
        let explained =
            reorderings.iter().take(MOST_EXPLAINED).map(|&it| reorderings::explain(&steps, it));
        let notes = explained.chain(self.narrator.names.legend.drain(..)).collect();
        let output = String::from_utf8_lossy(&self.narrator.output).into_owned();
        FindingTrace { steps, reorderings, notes, output, ..FindingTrace::default() }
    }

    fn fault(&mut self) -> Option<Story> {
        let (thread, fault) = self.replay.fault.clone()?;
        let position = self.replay.emulation.thread(thread)?.thread.position();
        let last_words = self.replay.last_words();
        self.narrator.output.extend(&last_words);
        // Without symbols a panic is seen only once it has been printed.
        let printed = if last_words.is_empty() { &self.narrator.output } else { &last_words };
        let printed = String::from_utf8_lossy(printed).into_owned();
        let (summary, address) = self.fault_words(&fault, &printed, (thread, &position));
        let step = self.narrator.located(thread, StepKind::Fault, summary.clone(), &position);
        let is_raised = matches!(
            fault,
            ProgramFault::Assertion(_)
                | ProgramFault::Panic
                | ProgramFault::Abort
                | ProgramFault::Leak { .. }
                | ProgramFault::ExitStatus(_)
        );
        let is_thrown = fault == ProgramFault::Panic || summary.starts_with(UNCAUGHT);
        let place = step.place().filter(|_| is_thrown).map(|place| format!(", at {place}"));
        // How the runtime reports a failure is of no interest.
        let (inside, library) = match is_raised {
            true => (None, step.library.clone().filter(|it| Some(&**it) == step.location.as_ref())),
            false => (step.inside.clone(), step.library.clone()),
        };
        self.narrator.steps.push(TraceStep { address, inside, library, ..step });
        let backtrace = self.narrator.names.backtrace(&position);
        let frames =
            if backtrace.is_in_program || !is_raised { &backtrace.frames[..] } else { &[] };
        let summary = summary + &place.unwrap_or_default();
        let mut story = self.story(Verdict::Violation, summary, frames.to_vec());
        let FindingTrace { steps, notes, reorderings, .. } = &mut story.trace;
        let at = reorderings.len().min(MOST_EXPLAINED);
        notes.splice(at..at, flow::explain_lost_update(steps));
        Some(story)
    }

    /// Also returns the address that the fault is about.
    fn fault_words(
        &mut self,
        fault: &ProgramFault,
        printed: &str,
        by: (ThreadId, &Position),
    ) -> (String, Option<u64>) {
        let mut about = |address, words: &dyn Fn(String) -> String| {
            let is_free =
                matches!(fault, ProgramFault::DoubleFree(_) | ProgramFault::InvalidFree(_));
            (words(self.narrator.names.place(address, u8::from(!is_free), by)), Some(address))
        };
        let words = match *fault {
            ProgramFault::BadAddress { address, access } => {
                return about(address, &|it| format!("bad address: {access} {it}"));
            }
            ProgramFault::UseAfterFree { address, access } => {
                return about(address, &|it| format!("use after free: {access} {it}"));
            }
            ProgramFault::UseAfterReturn { address, access } => {
                return about(address, &|it| format!("use after return: {access} {it}"));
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
            ProgramFault::Leak { address, size, others } => {
                let more = if others > 0 { format!(", nor {others} more") } else { String::new() };
                return about(address, &|it| {
                    format!("leak: at exit nothing reaches the {size}-byte block {it}{more}")
                });
            }
            ProgramFault::Assertion(ref condition) => format!("assertion failed: {condition}"),
            ProgramFault::Panic => {
                panic_message(printed).map_or("panic".into(), |message| format!("panic: {message}"))
            }
            ProgramFault::Abort => uncaught_exception(&self.narrator.output)
                .map_or("abort".into(), |exception| format!("{UNCAUGHT} {exception}")),
            ProgramFault::ExitStatus(status) => format!("exit with status {status}"),
            ProgramFault::Signal(number) => format!("killed by signal {number}"),
            ProgramFault::Exception(exception) => exception.to_string(),
            ProgramFault::StackOverflow => "stack overflow".into(),
        };
        (words, None)
    }
}

/// With the two sides of a failed `assert_eq!`.
fn panic_message(printed: &str) -> Option<String> {
    let mut lines = printed.lines().skip_while(|line| !line.contains(" panicked at ")).skip(1);
    let message = lines.next()?;
    let is_side = |line: &&str| line.starts_with("left: ") || line.starts_with("right: ");
    let sides: Vec<_> = lines.map(str::trim_start).take_while(is_side).collect();
    Some(if sides.is_empty() {
        message.into()
    } else {
        format!("{message} ({})", sides.join(", "))
    })
}

/// The type and message in the last words of libstdc++'s or libc++'s `std::terminate`.
fn uncaught_exception(output: &[u8]) -> Option<String> {
    let output = String::from_utf8_lossy(output);
    if let Some((_, rest)) = output.rsplit_once("terminate called after throwing an instance of '")
    {
        let (kind, rest) = rest.split_once("'\n")?;
        let message = rest.trim_start().strip_prefix("what():").and_then(|it| it.lines().next());
        return Some(message.map_or(kind.into(), |message| format!("{kind}: {}", message.trim())));
    }
    Some(output.rsplit_once("uncaught exception of type ")?.1.lines().next()?.into())
}
