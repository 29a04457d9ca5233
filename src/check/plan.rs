//! Which searches a check makes, and how they share its time.

use super::checking::Checking;
use super::graph::{Gap, Interruption};
use super::hotspots;
use super::sample::{SampleStop, Sampler};
use super::search::{Conclusion, Effort, Explorer};
use crate::budget::{Budget, Exhausted};

/// A full search has this much effort to itself.
const HEAD_START: u64 = 1 << 27;

/// The sampler then gets one part in so many, and a quarter as much of long computations.
const SHARE: u64 = 16;

/// It also gets half of any other emulating beyond this. Such a search has yet to see the whole
/// program, and its end is far less likely to be near.
const LONG_EMULATION: u64 = 1 << 28;

/// With less, the sampler takes turns with the search on one core.
const MEMORY_FOR_A_CORE: usize = 512 << 20;

/// There is no point in a full search of a test whose every run takes more steps than this.
const LONGEST_SEARCHED_RUN: u64 = 5000;

impl Checking<'_> {
    /// Also notes in the report how far it got.
    pub(super) fn conclude(&mut self) -> Conclusion {
        let options = self.options;
        if let Some(gap) = self.gap.take() {
            return Conclusion::Incomplete(gap);
        } else if let Some(most) = options.max_preemptions {
            return self.search_with(self.budget, |explorer| explorer.explore_preemptions(most));
        } else if self.recovery.is_some() {
            return self.search_with(self.budget, Explorer::explore);
        }
        let process = self.process.clone();
        let mut sampler = Sampler::new(&process, options.seed, options.largest_buffer, self.budget);
        let conclusion = match options.sample {
            Some(runs) => {
                let learned = sampler.learn();
                sampler.tally.runs = 0;
                let outcome = learned.and_then(|()| sampler.sample(runs));
                self.describe_sampling(&sampler, outcome)
            }
            None if options.accepts_tested => self.search_then_sample(&mut sampler),
            None => self.search_beside(&mut sampler),
        };
        self.report.schedules = sampler.tally.runs;
        conclusion
    }

    fn search_with(
        &mut self,
        budget: &Budget,
        explore: impl FnOnce(&mut Explorer) -> Conclusion,
    ) -> Conclusion {
        let mut explorer =
            self.explorer(self.process.setup.rules, self.options.reductions(), budget);
        let mut conclusion = explore(&mut explorer);
        if matches!(conclusion, Conclusion::Complete) && explorer.coverage.skipped_counts {
            conclusion = explorer.recount_waits().unwrap_or(conclusion);
        }
        self.describe_coverage(&explorer.coverage);
        let search = &mut self.report.search;
        (search.states, search.passes) = (explorer.coverage.states, explorer.passes);
        (search.safe_preemptions, search.crash_memories) =
            (explorer.safe_preemptions, explorer.crash_memories());
        match conclusion {
            Conclusion::Found(finding) if self.options.explain => {
                Conclusion::Found(explorer.simplify(*finding).into())
            }
            Conclusion::Complete | Conclusion::Tested if explorer.coverage.is_all_dropped() => {
                Conclusion::Incomplete(Gap::AllDropped)
            }
            Conclusion::Incomplete(Gap::Limit(_))
                if self.options.explain && !self.options.accepts_tested =>
            {
                let coverage = std::mem::take(&mut explorer.coverage);
                drop(explorer);
                search.hotspots = hotspots::find(&self.process, &coverage, &budget.advisory());
                search.advice = hotspots::advice(self.options, &coverage, &search.hotspots);
                conclusion
            }
            conclusion => conclusion,
        }
    }

    fn search_beside(&mut self, sampler: &mut Sampler) -> Conclusion {
        let budget = self.budget;
        let has_room = budget.cores() > 1 && budget.memory() >= MEMORY_FOR_A_CORE;
        let (mut work, mut runs, mut seed) = (0, 0, None);
        let conclusion = std::thread::scope(|scope| {
            let mut slices = sampler.accompany(has_room.then_some(scope));
            let mut sample = |Effort { emulating, searching, computing }| {
                let due = emulating.saturating_sub(computing + LONG_EMULATION) / 2
                    + (emulating - computing / 4 * 3 + searching).saturating_sub(HEAD_START)
                        / SHARE;
                // The memory could run out before the sampler has had a turn.
                let is_filling = || budget.reserve(0, budget.memory() / 3).is_err();
                let mut hints = None;
                while (work < due || runs == 0 && work < HEAD_START && is_filling())
                    && let Some(progress) = slices.next()
                {
                    (work, runs, hints) = (progress.work, progress.runs, progress.hints.or(hints));
                    if let Some(SampleStop::Found(finding, its_seed)) = progress.stop {
                        seed = its_seed;
                        return Err(Interruption::Sampled(finding));
                    }
                }
                Ok(hints)
            };
            self.search_with(budget, |explorer| explorer.explore_beside(&mut sample))
        });
        (sampler.tally.runs, self.report.seed) = (runs, seed);
        conclusion
    }

    /// The full search gets half of the time that is left once the first runs have shown it to have a
    /// chance.
    fn search_then_sample(&mut self, sampler: &mut Sampler) -> Conclusion {
        let mut outcome = sampler.learn();
        if outcome.is_ok() && !sampler.tally.can_vary {
            return match self.describe_sampling(sampler, outcome) {
                Conclusion::Tested => Conclusion::Complete,
                conclusion => conclusion,
            };
        } else if outcome.is_ok() && sampler.expected_steps() <= LONGEST_SEARCHED_RUN {
            match self.search_with(&self.budget.halved(), Explorer::explore) {
                Conclusion::Incomplete(Gap::Unsupported(what, _)) => {
                    self.report
                        .warnings
                        .push(format!("some schedules could not be followed: {what}"));
                }
                Conclusion::Incomplete(gap) if !matches!(gap, Gap::AllDropped) => {}
                conclusion => return conclusion,
            }
        }
        outcome = match outcome.and_then(|()| sampler.sample(u64::MAX)) {
            Err(SampleStop::Incomplete(Gap::Limit(Exhausted::Time))) if sampler.tally.runs > 0 => {
                Ok(())
            }
            outcome => outcome,
        };
        self.describe_sampling(sampler, outcome)
    }

    fn describe_sampling(
        &mut self,
        sampler: &Sampler,
        outcome: Result<(), SampleStop>,
    ) -> Conclusion {
        self.describe_coverage(&sampler.tally.coverage);
        self.report.search.instructions = Some(sampler.tally.instructions);
        match outcome {
            Ok(()) if sampler.tally.runs == 0 => Conclusion::Incomplete(Gap::AllDropped),
            Ok(()) => Conclusion::Tested,
            Err(SampleStop::Incomplete(gap)) => Conclusion::Incomplete(gap),
            Err(SampleStop::Found(finding, seed)) => {
                self.report.seed = seed;
                Conclusion::Sampled(finding)
            }
        }
    }
}
