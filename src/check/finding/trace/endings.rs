//! Telling an execution to its end.

use super::names::TraceNames;
use super::narrate::Narrator;
use super::{FindingTrace, reorderings, tearing};
use crate::budget::Budget;
use crate::check::finding::replay::{Mismatch, Replay};
use crate::check::finding::{FindingKind, ProgramFinding};
use crate::check::verdict::Verdict;
use crate::process::{CodeLocation, DebugInfo, ProcessImage, Remarks};

const MOST_FRAMES: usize = 12;
pub(super) const MOST_EXPLAINED: usize = 4;

pub(in crate::check) struct Story {
    pub verdict: Verdict,
    pub summary: String,
    pub backtrace: Vec<CodeLocation>,
    pub trace: FindingTrace,
    /// Some access took effect while an older store of its thread was still buffered.
    pub is_reordered: bool,
    pub remarks: Remarks,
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
        let Replay { is_reordered, remarks, .. } = self.replay;
        Story { verdict, summary, backtrace, trace: self.trace(), is_reordered, remarks }
    }

    pub fn trace(&mut self) -> FindingTrace {
        let steps = reorderings::merge_prompt_drains(std::mem::take(&mut self.narrator.steps));
        let reorderings = reorderings::find(&steps);
        let explained =
            reorderings.iter().take(MOST_EXPLAINED).map(|&it| reorderings::explain(&steps, it));
        let threads = self.replay.emulation.threads.iter().map(|it| &it.thread);
        let children = threads.filter(|it| it.id() != 0 && it.id() == it.process()).map(|it| {
            let child = self.narrator.names.number(it.id());
            format!("T{child} runs in a child process, on a copy of all memory that is not shared.")
        });
        let children: Vec<_> = children.collect();
        let notes = explained
            .chain(tearing::explain(&steps))
            .chain(children)
            .chain(self.narrator.names.legend.drain(..))
            .collect();
        let output = String::from_utf8_lossy(&self.narrator.output).into_owned();
        FindingTrace { steps, reorderings, notes, output, ..FindingTrace::default() }
    }
}
