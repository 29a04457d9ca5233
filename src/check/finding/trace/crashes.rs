//! Telling a crash that recovery does not survive.

use super::endings::{MOST_EXPLAINED, Story, StoryTeller, story_of};
use super::reorderings::cite;
use super::{StepKind, TraceStep};
use crate::budget::Budget;
use crate::check::finding::FatalCrash;
use crate::check::finding::replay::{Mismatch, Replay};
use crate::execution::{Bytes, LINE_BYTES, Op};
use crate::process::MemoryView;

impl StoryTeller<'_, '_> {
    pub fn crash(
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
        let is_store = |index: &usize| steps[*index].writes();
        let was_lost = |&(Bytes { address, .. }, instruction): &(Bytes, u64)| {
            let covers = |step: &TraceStep| step.bytes().contains(&address);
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
        lost.iter().for_each(|&index| trace.steps[index].lost = true);
        let steps = &trace.steps;
        lost.dedup_by_key(|index| steps[*index].address.map(|address| address / LINE_BYTES));
        let notes: Vec<_> =
            lost.into_iter().take(MOST_EXPLAINED).map(|it| explain_loss(steps, it)).collect();
        trace.notes.splice(..0, notes);
        trace.recovery = Some(Box::new(story.trace));
        Ok(Story { summary: format!("after a crash, {}", story.summary), trace, ..story })
    }
}

fn was_read(store: &TraceStep, reads: &[Op]) -> bool {
    reads.iter().any(|op| store.touches(&op.bytes()))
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
