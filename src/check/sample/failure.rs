//! From a run that has failed to a finding: it is made again with a record, replayed, and shrunk.

use super::run::{RunEnding, RunStart, SampledRun, WORK_A_STEP};
use super::script::{self, RunScript, ScriptDeparture};
use super::{SLICE, SampleStop, SampleTally};
use crate::check::finding::{Mismatch, ProgramFinding, Replay};
use crate::check::graph::Gap;
use crate::process::Emulator;

/// How often a seed is run again because a store of its run should not have skipped the buffer.
const MOST_RETRIES: usize = 32;

const MOST_SHRINKING_WORK: u64 = 500_000 * WORK_A_STEP;

/// A failure, as it was seen in a recorded run.
struct FailedRun {
    finding: ProgramFinding,
    instruction: Option<u64>,
    departures: Vec<ScriptDeparture>,
    work: u64,
}

impl RunStart<'_> {
    /// Counts a run that has ended, or says why sampling must stop.
    pub(super) fn conclude(
        &self,
        emulator: &mut Emulator,
        (run, seed): (&SampledRun, u64),
        ending: RunEnding,
        tally: &mut SampleTally,
    ) -> Result<(), SampleStop> {
        let outcome = match ending {
            RunEnding::Passed => Ok(()),
            RunEnding::Unfinished(gap) => Err(SampleStop::Incomplete(gap)),
            RunEnding::Failed(..) => match self.clone().confirm(emulator, seed) {
                Ok(None) => Ok(()),
                Ok(Some(finding)) => Err(SampleStop::Found(finding.into(), Some(seed))),
                Err(gap) => Err(SampleStop::Incomplete(gap)),
            },
        };
        tally.add(run, outcome.is_ok());
        outcome
    }

    /// `None` if the seed passes once its stores wait where they should.
    fn confirm(
        mut self,
        emulator: &mut Emulator,
        seed: u64,
    ) -> Result<Option<ProgramFinding>, Gap> {
        for _ in 0..MOST_RETRIES {
            let Some(failure) = self.record(emulator, seed, None, &mut 0)? else { return Ok(None) };
            match self.replay(&failure) {
                Ok(()) => return Ok(Some(self.shrink(emulator, seed, failure))),
                Err(Mismatch::Race { instruction, word }) => {
                    self.knowledge.add_race(instruction, word)
                }
                Err(Mismatch::Diverged) => break,
                Err(Mismatch::Exhausted(limit)) => return Err(Gap::Limit(limit)),
            }
        }
        Err(Gap::Unconfirmed)
    }

    fn replay(&self, failure: &FailedRun) -> Result<(), Mismatch> {
        Replay::of(&failure.finding, (self.process, &[]), false, &self.budget.advisory()).map(drop)
    }

    fn record(
        &self,
        emulator: &mut Emulator,
        seed: u64,
        script: Option<RunScript>,
        work: &mut u64,
    ) -> Result<Option<FailedRun>, Gap> {
        // A failure that has been seen is not to be lost to the time limit.
        let advisory = self.budget.advisory();
        let start = RunStart {
            budget: if script.is_some() { self.budget } else { &advisory },
            ..self.clone()
        };
        let mut run = SampledRun::new(&start, seed).recording(script);
        let ending = loop {
            if let Some(ending) = run.advance(emulator, SLICE) {
                break ending;
            }
        };
        *work += run.work;
        match ending {
            RunEnding::Passed => Ok(None),
            RunEnding::Unfinished(gap) => Err(gap),
            RunEnding::Failed(ending, instruction) => Ok(Some(FailedRun {
                finding: ProgramFinding { ending, schedule: run.schedule.unwrap_or_default() },
                instruction,
                work: run.work,
                departures: run.script.unwrap_or_default().departures,
            })),
        }
    }

    /// The same failure with as few departures from the plainest schedule as turn up soon.
    fn shrink(mut self, emulator: &mut Emulator, seed: u64, mut best: FailedRun) -> ProgramFinding {
        if best.work > MOST_SHRINKING_WORK / 4 {
            return best.finding;
        }
        let mut work = 0;
        self.most_work = self.most_work.min(MOST_SHRINKING_WORK / 4);
        script::shrink(best.departures.clone(), |script| {
            let failure = match self.record(emulator, seed, Some(script), &mut work) {
                Err(Gap::Limit(_)) => return None,
                other => other.ok().flatten(),
            };
            let is_better = |it: &FailedRun| {
                (&it.finding.ending, it.instruction) == (&best.finding.ending, best.instruction)
                    && it.departures.len() < best.departures.len()
                    && self.replay(it).is_ok()
            };
            let fewer = failure.filter(is_better).map(|failure| {
                best = failure;
                best.departures.clone()
            });
            (work < MOST_SHRINKING_WORK).then_some(fewer)
        });
        best.finding
    }
}
