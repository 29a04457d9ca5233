//! Repeating passes until one is believed.

use std::collections::BTreeMap;

use super::confirm::confirm;
use super::pass::{Beside, Effort, Help, Lead};
use crate::budget::{Budget, Exhausted};
use crate::check::finding::{FindingKind, ProgramFinding};
use crate::check::graph::{Coverage, Gap, Interruption, ProcessAutomaton, SharedGraph, Workbench};
use crate::check::guesses::{Guesses, Reductions};
use crate::check::strategy::{CrashExaminer, SLICE, SearchWorker, TriangleHarvest, TriangleSearch};
use crate::process::{ProcessImage, Remark};

/// How hard to look for a schedule with fewer preemptions, and to search with every count kept.
const SIMPLIFYING_STEPS: u64 = 400_000;
const SIMPLIFYING_FUEL: u64 = 100_000_000;
const RECOUNT_EFFORT: u64 = 1 << 24;
/// The same with every sleep kept, and what that adds for each instruction of the longest wait.
const NAPS_EFFORT: u64 = 1 << 26;
const NAPS_EFFORT_AN_INSTRUCTION: u64 = 256;

/// A helper's stack, heap and emulator stay resident, so each needs this much of the limit.
const BYTES_A_HELPER: usize = 48 << 20;

/// Each learns about recovery for itself. They join early, as a step may run it many times.
const MOST_RECOVERING_HELPERS: usize = 7;
const STEPS_BEFORE_RECOVERING_HELPERS: u64 = 2 * SLICE;

/// Write buffers are bounded so that a loop of stores has finitely many states. A search that
/// reaches the bound is repeated with a larger one.
const FIRST_BUFFER_BOUND: usize = 8;
/// Unless the user says otherwise: more than any x86 processor's store buffer holds.
pub(in crate::check) const LARGEST_BUFFER: usize = 128;
/// In its place for a program that streams, so that a page of non-temporal stores fits with its fence and its flag.
const LARGEST_STREAMING_BUFFER: usize = 520;

#[derive(Clone, Debug)]
pub(in crate::check) enum Conclusion {
    Complete,
    /// Some schedules were tried, as many as were asked for.
    Tested,
    Found(Box<ProgramFinding>),
    /// It is already as simple as the sampler could make it.
    Sampled(Box<ProgramFinding>),
    Incomplete(Gap),
}

pub(in crate::check) struct Explorer {
    graph: SharedGraph,
    /// The lead worker's.
    bench: Workbench,
    /// One for each worker, the lead's first, if there may be a crash.
    recovery: Vec<Box<dyn CrashExaminer>>,
    largest_buffer: usize,
    pub help: Help,
    /// Of the last pass.
    pub coverage: Coverage,
    pub passes: u32,
    /// There is no fault in any schedule with at most this many preemptions.
    pub safe_preemptions: Option<u32>,
    /// Taken by the lead worker in all passes.
    steps: u64,
    clue_credit: u64,
}

impl Explorer {
    pub fn new(
        process: ProcessImage,
        reductions: Reductions,
        largest_buffer: usize,
        budget: &Budget,
    ) -> Self {
        let guesses =
            Guesses::new(&process.main, reductions, FIRST_BUFFER_BOUND.min(largest_buffer));
        Explorer {
            graph: SharedGraph::new(ProcessAutomaton::new(process, guesses, budget.clone())),
            bench: Workbench::default(),
            recovery: Vec::new(),
            largest_buffer,
            help: Help::from((budget.cores() - 1).min(budget.memory() / BYTES_A_HELPER)),
            coverage: Coverage::default(),
            passes: 0,
            safe_preemptions: None,
            steps: 0,
            clue_credit: 0,
        }
    }

    /// `team` makes an examiner for each of so many workers.
    pub fn with_recovery(self, team: impl FnOnce(usize) -> Vec<Box<dyn CrashExaminer>>) -> Self {
        let workers = self.help.workers.min(MOST_RECOVERING_HELPERS);
        let help = Help { workers, after_steps: STEPS_BEFORE_RECOVERING_HELPERS, ..self.help };
        Explorer { recovery: team(1 + workers), help, ..self }
    }

    pub fn automaton(&mut self) -> &mut ProcessAutomaton {
        self.graph.automaton()
    }

    /// How many different memories recovery was run on.
    pub fn crash_memories(&self) -> Option<u64> {
        self.recovery.first().map(|recovery| recovery.memories())
    }

    pub fn explore(&mut self) -> Conclusion {
        self.explore_beside(&mut |_| Ok(None))
    }

    pub fn explore_beside(&mut self, beside: Beside) -> Conclusion {
        let help = self.help;
        self.with_growing_buffers(|lead, graph| lead.pass(graph, help, beside))
    }

    /// Gives up after about so much effort. It works alone, so that it always gets equally far.
    pub fn explore_within(&mut self, effort: u64) -> Conclusion {
        let most = Effort::of(self.steps, &self.bench).total() + effort;
        let mut watch = |so_far: Effort| match so_far.total() < most {
            true => Ok(None),
            false => Err(Exhausted::Time.into()),
        };
        self.with_growing_buffers(|lead, graph| lead.pass(graph, Help::from(0), &mut watch))
    }

    /// Only the schedules with at most so many preemptions.
    pub fn explore_preemptions(&mut self, most: u32) -> Conclusion {
        for preemptions in 0..=most {
            let mut was_limited = false;
            let conclusion = self.with_growing_buffers(|mut lead, _| {
                lead.bounded_pass(preemptions, u64::MAX, u64::MAX).map(|it| was_limited = it)
            });
            if !matches!(conclusion, Conclusion::Complete) {
                self.safe_preemptions = preemptions.checked_sub(1);
                return conclusion;
            } else if !was_limited {
                break;
            }
        }
        self.safe_preemptions = Some(most);
        Conclusion::Tested
    }

    fn with_growing_buffers(
        &mut self,
        mut pass: impl FnMut(Lead, &SharedGraph) -> Result<(), Interruption>,
    ) -> Conclusion {
        self.safe_preemptions = None;
        loop {
            let bound = self.automaton().guesses.sharing.buffer_bound;
            let conclusion = self.repeat(&mut pass);
            if !matches!(conclusion, Conclusion::Complete) || !self.coverage.filled_buffer {
                return self.with_unsupported(conclusion);
            }
            let largest =
                match (self.largest_buffer, self.coverage.remarks.has(Remark::NonTemporal)) {
                    (LARGEST_BUFFER, true) => LARGEST_STREAMING_BUFFER,
                    (chosen, _) => chosen,
                };
            if bound >= largest {
                return self.with_unsupported(Conclusion::Incomplete(Gap::BufferBound(bound)));
            }
            self.automaton().guesses.sharing.buffer_bound = (4 * bound).min(largest);
            self.automaton().guesses.lessons.outdate_memo = true;
        }
    }

    /// Searches again with every sleep, and then every count of a wait, kept, in case they matter after
    /// all. `None`, and no change to the coverage, if that is too much work.
    pub fn recount_waits(&mut self) -> Option<Conclusion> {
        self.automaton().guesses.reductions.naps = false;
        let waiting = NAPS_EFFORT_AN_INSTRUCTION * u64::from(self.coverage.longest_wait);
        if self.coverage.skipped_naps
            && let found @ Some(Conclusion::Found(_)) = self.search_again(NAPS_EFFORT + waiting)
        {
            return found;
        }
        self.automaton().guesses.reductions.waits = false;
        self.search_again(RECOUNT_EFFORT)
    }

    fn search_again(&mut self, effort: u64) -> Option<Conclusion> {
        let coverage = self.coverage.clone();
        self.automaton().guesses.lessons.outdate_memo = true;
        // Whatever the program computes, it will compute again.
        match self.explore_within(effort + 2 * self.bench.long_instructions) {
            Conclusion::Incomplete(_) => {
                self.coverage = coverage;
                None
            }
            conclusion => Some(conclusion),
        }
    }

    /// Something unsupported is the best reason to give for any answer short of a finding.
    fn with_unsupported(&self, conclusion: Conclusion) -> Conclusion {
        match (conclusion, self.coverage.unsupported.first_key_value()) {
            (Conclusion::Complete | Conclusion::Incomplete(_), Some((what, position))) => {
                Conclusion::Incomplete(Gap::Unsupported(what.clone(), position.clone()))
            }
            (conclusion, _) => conclusion,
        }
    }

    /// The finding with the fewest preemptions, if one turns up soon.
    pub fn simplify(&mut self, finding: ProgramFinding) -> ProgramFinding {
        let (coverage, last_step) = (self.coverage.clone(), self.steps + SIMPLIFYING_STEPS);
        let (mut simplest, mut was_limited) = (finding, false);
        for preemptions in 0.. {
            let conclusion = self.repeat(|mut lead, _| {
                lead.bounded_pass(preemptions, last_step, SIMPLIFYING_FUEL)
                    .map(|it| was_limited = it)
            });
            match conclusion {
                Conclusion::Complete if was_limited => continue,
                Conclusion::Found(simpler)
                    if simpler.ending != FindingKind::Hang
                        || simplest.ending == FindingKind::Hang =>
                {
                    simplest = *simpler;
                }
                _ => {}
            }
            break;
        }
        self.coverage = coverage;
        simplest
    }

    /// A search that is cut short keeps the races of its earlier passes too.
    pub fn find_triangles(&mut self) -> (Conclusion, TriangleHarvest) {
        let (mut harvest, mut earlier) = (TriangleHarvest::default(), BTreeMap::new());
        let conclusion = self.repeat(|mut lead, _| {
            earlier.append(&mut std::mem::take(&mut harvest).races);
            let mut search = TriangleSearch::new(&mut lead.worker, &mut harvest)?;
            lead.single_pass(&mut search)
        });
        if !matches!(conclusion, Conclusion::Complete) {
            earlier.append(&mut harvest.races);
            harvest.races = earlier;
        }
        (self.with_unsupported(conclusion), harvest)
    }

    /// Repeats a pass until it ends with every guess intact, or with a confirmed finding.
    fn repeat(
        &mut self,
        mut pass: impl FnMut(Lead, &SharedGraph) -> Result<(), Interruption>,
    ) -> Conclusion {
        loop {
            self.graph.begin_pass();
            self.passes += 1;
            let forks = std::mem::take(&mut self.coverage.forks);
            self.coverage = Coverage { forks, ..Coverage::default() };
            let Explorer {
                graph,
                bench,
                recovery,
                coverage,
                steps,
                clue_credit,
                safe_preemptions,
                passes,
                ..
            } = self;
            let mut examiners = recovery.iter_mut();
            let recovery = examiners.next().map(Box::as_mut);
            let worker = SearchWorker { automaton: graph.lease(bench), coverage, recovery };
            let lead =
                Lead { worker, examiners, passes: *passes, steps, clue_credit, safe_preemptions };
            match pass(lead, graph) {
                Ok(()) if self.automaton().guesses.is_up_to_date() => return Conclusion::Complete,
                Ok(()) | Err(Interruption::Relearn) => {}
                Err(Interruption::Incomplete(gap)) => return Conclusion::Incomplete(gap),
                Err(Interruption::Sampled(finding)) => return Conclusion::Sampled(finding),
                Err(Interruption::Found(finding)) => match confirm(self.automaton(), &finding) {
                    Ok(true)
                        if finding.ending == FindingKind::Hang
                            && self.coverage.remarks.has(Remark::DoubtfulWait) =>
                    {
                        return Conclusion::Incomplete(Gap::DoubtfulWait);
                    }
                    Ok(true) => return Conclusion::Found(finding),
                    Ok(false) => {}
                    Err(gap) => return Conclusion::Incomplete(gap),
                },
            }
            if let Err(Interruption::Incomplete(gap)) = self.automaton().spend(0) {
                return Conclusion::Incomplete(gap);
            }
        }
    }
}
