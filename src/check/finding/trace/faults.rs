//! Telling a fault: its words, and what the address that it is about had been.

use super::endings::{MOST_EXPLAINED, Story, StoryTeller};
use super::names::Viewpoint;
use super::{FindingTrace, StepKind, TraceStep, flow};
use crate::check::finding::replay::Happening;
use crate::check::verdict::Verdict;
use crate::process::{Arena, Block, MemoryView, Position, ProgramFault, ThreadId};

const UNCAUGHT: &str = "abort: uncaught exception";

impl StoryTeller<'_, '_> {
    pub fn fault(&mut self) -> Option<Story> {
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
        let line = step.place().filter(|it| it.line.is_some()).map(ToString::to_string);
        let place = line.or_else(|| panic_place(&printed)).filter(|_| is_thrown);
        let place = place.map(|place| format!(", at {place}"));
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
        notes.extend(self.explain_address(thread, &fault));
        Some(story)
    }

    fn faulty_place(&mut self, fault: &ProgramFault, address: u64, by: Viewpoint) -> String {
        use ProgramFault::{DoubleFree, InvalidFree, Leak, OutOfBounds, UseAfterReturn};
        let former = matches!(fault, UseAfterReturn { .. }).then(|| self.former_frame(address));
        let names = &mut self.narrator.names;
        match (fault, former.flatten()) {
            (_, Some((owner, position))) => names.place(address, 1, (owner, &position)),
            (OutOfBounds { .. }, _) => names.beside_block(address, by),
            (DoubleFree(_) | InvalidFree(_) | Leak { .. }, _) => names.place(address, 0, by),
            _ => names.place(address, 1, by),
        }
    }

    /// The owner of a word of a stack, and where that last was while a variable had the word.
    fn former_frame(&self, address: u64) -> Option<(ThreadId, Position)> {
        let names = &self.narrator.names;
        let owner = names.stack_owner(address)?.id();
        let own = self.replay.history.iter().rev().filter(|it| it.0 == owner);
        let mut positions = own.filter_map(|(_, happening)| match happening {
            Happening::Event(event) => Some(event.position.clone()),
            _ => None,
        });
        Some((owner, positions.find(|it| names.local(address, 1, (owner, it)).is_some())?))
    }

    /// Why the address could not be used.
    fn explain_address(&self, thread: ThreadId, fault: &ProgramFault) -> Option<String> {
        match *fault {
            ProgramFault::UseAfterReturn { address, .. } => {
                let (owner, position) = self.former_frame(address)?;
                let names = &self.narrator.names;
                let (name, owner) =
                    (names.local(address, 1, (owner, &position))?.name, names.number(owner));
                Some(format!("T{owner} had returned from the call in which `{name}` was local."))
            }
            ProgramFault::BadAddress { address, .. } => {
                let emulation = &self.replay.emulation;
                let process = emulation.thread(thread)?.thread.process();
                let was_mapped =
                    Block::around(address).is_some_and(|it| it.arena == Arena::Mappings);
                let state = match emulation.region_in(process, address).map(|it| it.permissions) {
                    None if was_mapped => "is not mapped, or no longer",
                    Some(it) if !it.read => "is mapped with no access",
                    Some(it) if !it.write => "is read-only",
                    _ => return None,
                };
                Some(format!("The page at that address {state}."))
            }
            _ => None,
        }
    }

    /// Also returns the address that the fault is about.
    fn fault_words(
        &mut self,
        fault: &ProgramFault,
        printed: &str,
        by: Viewpoint,
    ) -> (String, Option<u64>) {
        let mut about = |address, words: &dyn Fn(String) -> String| {
            (words(self.faulty_place(fault, address, by)), Some(address))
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

/// Such as `main.rs:7`.
fn panic_place(printed: &str) -> Option<String> {
    let path = printed.rsplit_once(" panicked at ")?.1.lines().next()?;
    let (file_and_line, _column) = path.trim_end_matches(':').rsplit_once(':')?;
    Some(file_and_line.rsplit('/').next()?.into())
}

/// With the two sides of a failed `assert_eq!`.
fn panic_message(printed: &str) -> Option<String> {
    let mut lines = printed.rsplit_once(" panicked at ")?.1.lines().skip(1);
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
