//! What `tso test` needs beside a verdict: what a program prints.

use super::checking::Checking;
use super::compile::Executable;
use super::options::CheckOptions;
use super::saved::Saved;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::process::{Emulation, Emulator, ProgramFault, StepEnd, Stint, ThreadEvent};

/// What came of the one fixed schedule.
pub(crate) struct SingleRun {
    /// Standard output and standard error.
    pub output: String,
    pub ending: SingleRunEnding,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SingleRunEnding {
    Exited(u8),
    /// It crashed, or all of its threads blocked.
    Failed,
    /// We could not go on, for this reason.
    Unfinished(String),
}

impl Executable {
    /// Emulates the program once, with its threads taking turns.
    pub fn run_once(
        &self,
        options: &CheckOptions,
        budget: &Budget,
    ) -> Result<SingleRun, Diagnostic> {
        let process = Checking::new(self, options, budget)?.process;
        let (end, events) = Emulation::new(&process, &[], budget).run_in_turns(
            &mut Emulator::default(),
            |_| true,
            Stint::of(u64::MAX),
        );
        let mut output = process.boot_output();
        output.extend(events.iter().filter_map(ThreadEvent::output).flatten());
        let ending = match end {
            StepEnd::ProcessExited => SingleRunEnding::Exited(0),
            StepEnd::Fault(ProgramFault::ExitStatus(status)) => SingleRunEnding::Exited(status),
            StepEnd::Exhausted(limit) => SingleRunEnding::Unfinished(limit.to_string()),
            StepEnd::Unsupported(what) => {
                SingleRunEnding::Unfinished(format!("unsupported: {what}"))
            }
            _ => SingleRunEnding::Failed,
        };
        Ok(SingleRun { output: String::from_utf8_lossy(&output).into_owned(), ending })
    }

    /// As [`Executable::check`], with what every run prints before its second thread.
    pub fn check_with_output(
        &self,
        options: &CheckOptions,
        budget: &Budget,
    ) -> Result<(Saved, String), Diagnostic> {
        let mut run = Checking::new(self, options, budget)?;
        let output = String::from_utf8_lossy(&run.process.boot_output()).into_owned();
        let finding = run.search();
        Ok((run.finish(finding), output))
    }
}
