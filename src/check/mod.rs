//! `tso check`: can this compiled program fail or hang?

mod assumptions;
mod checking;
mod compile;
mod finding;
mod graph;
mod guesses;
mod hotspots;
mod once;
mod options;
mod plan;
mod races;
mod report;
mod sample;
mod saved;
mod search;
mod strategy;
#[cfg(test)]
mod tests;
mod verdict;
mod version1;

pub(crate) use compile::{C_HEADER, Executable, RUST_HEADER};
pub use finding::StepKind;
pub(crate) use finding::{FinalValue, FindingTrace, ShownStep, TraceStep, TriangularRace};
pub(crate) use once::{SingleRun, SingleRunEnding};
pub(crate) use options::CheckOptions;
pub(crate) use races::ProgramRaces;
pub(crate) use report::{Assumption, CheckReport, Hotspot, Statistics};
pub(crate) use saved::Saved;
pub use verdict::Verdict;

use std::path::Path;

use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::machine::{Rules, Vendor};
use crate::process::Clock;
use checking::Checking;
use finding::{FindingKind, Mismatch, ProgramFinding, Replay};
use graph::Gap;
use saved::{Rerun, SavedFinding};
use search::Conclusion;

/// How long to search under other rules after a finding.
const EFFORT_UNDER_OTHER_RULES: u64 = 1 << 27;

/// Checks an executable, or a source file after compiling it.
pub(crate) fn check(
    path: &Path,
    options: &CheckOptions,
    budget: &Budget,
) -> Result<Saved, Diagnostic> {
    options.rules()?;
    Executable::prepare(path, options)?.check(options, budget)
}

/// Runs a saved finding's schedule again, and reports it afresh.
pub(crate) fn replay(path: &Path, saved: &Saved, budget: &Budget) -> Result<Saved, Diagnostic> {
    let Some(Rerun { options, code, finding }) = &saved.rerun else {
        return Err(Diagnostic::error("the saved report has no finding to replay"));
    };
    let executable = Executable::prepare_as_saved(path, options)?;
    let mut run = Checking::new(&executable, options, budget)?;
    if run.gap.is_none() && *code != run.code() {
        return Err(Diagnostic::error(format!("the trace was not saved from {}", executable.name))
            .help("the program or one of its libraries has changed: check it again"));
    }
    let finding = run.replay(finding, &saved.report)?;
    run.report.under_sc = saved.report.under_sc.filter(|_| finding.is_some());
    run.report.shown_by = saved.report.shown_by.clone().filter(|_| finding.is_some());
    Ok(run.finish(finding))
}

impl Executable {
    /// The report, with what is needed to replay a finding.
    pub fn check(&self, options: &CheckOptions, budget: &Budget) -> Result<Saved, Diagnostic> {
        let mut run = Checking::new(self, options, budget)?;
        let finding = run.search();
        Ok(run.finish(finding))
    }
}

impl Checking<'_> {
    /// `None` if a limit was reached first.
    fn replay(
        &mut self,
        saved: &SavedFinding,
        report: &CheckReport,
    ) -> Result<Option<ProgramFinding>, Diagnostic> {
        let old = saved.in_version_1();
        let finding = match (saved, &old) {
            _ if self.gap.is_some() => None,
            (SavedFinding::Current(finding), _) => Some(finding.clone()),
            (_, old) => old
                .as_ref()
                .and_then(|it| it.migrate((&self.process, &[]), self.recovery, self.budget)),
        };
        let tell = |finding| finding::tell(&self.process, self.recovery, finding, self.budget);
        match finding.as_ref().map(|finding| (finding, tell(finding))) {
            Some((finding, Ok(story))) if old.is_none() || story.verdict == report.verdict => {
                self.describe_finding(finding, story);
                return Ok(Some(finding.clone()));
            }
            Some((_, Err(Mismatch::Exhausted(limit)))) => self.gap = Some(Gap::Limit(limit)),
            _ => {}
        }
        if let Some(gap) = self.gap.take() {
            self.describe_gap(&gap);
            return Ok(None);
        }
        // The steps of a version 1 schedule are those of the emulator that found it.
        if old.is_some() {
            let finding = self.search();
            if self.report.verdict != Verdict::Ok {
                let warning =
                    "the version 1 schedule no longer fits, so the program was searched again";
                self.report.warnings.push(warning.into());
                return Ok(finding);
            }
        }
        Err(Diagnostic::error("the saved schedule does not lead to its finding")
            .help("the file has been edited, or the program reads a file that has changed"))
    }

    fn search(&mut self) -> Option<ProgramFinding> {
        match self.conclude() {
            Conclusion::Complete => {
                self.report.verdict = Verdict::Ok;
                self.report.summary = "no execution of this binary fails or hangs".into();
                self.report.search.safe_preemptions = None;
            }
            Conclusion::Incomplete(gap) => self.describe_gap(&gap),
            Conclusion::Tested => {
                self.report.verdict = Verdict::Tested;
                self.report.summary = "no schedule that was tried fails or hangs".into();
            }
            Conclusion::Found(finding) | Conclusion::Sampled(finding) => {
                // It has been replayed within the budget, and is not to be lost to that now.
                let budget = self.budget.advisory();
                if let Ok(story) = finding::tell(&self.process, self.recovery, &finding, &budget) {
                    let is_reordered = story.is_reordered;
                    self.describe_finding(&finding, story);
                    self.report.under_sc = self.verdict_under_sc(is_reordered);
                    self.report.shown_by = self.vendors_that_show(&finding);
                    self.weigh_clock();
                    return Some(*finding);
                }
                self.describe_gap(&Gap::Unconfirmed);
            }
        }
        None
    }

    fn verdict_under_sc(&self, is_reordered: bool) -> Option<Verdict> {
        if !self.options.explain || self.process.setup.rules == Rules::Sc || self.recovery.is_some()
        {
            return None;
        }
        if !is_reordered {
            return Some(self.report.verdict);
        }
        Some(self.verdict_under(Rules::Sc))
    }

    fn vendors_that_show(&self, finding: &ProgramFinding) -> Option<Vec<Vendor>> {
        let searched = self.process.setup.rules.vendor().filter(|_| self.options.explain)?;
        let is_common = finding.schedule.is_plain()
            && self.options.memory_types.is_empty()
            && self.recovery.is_none();
        let replays = |rules| {
            let mut process = self.process.clone();
            process.setup.rules = rules;
            let (budget, is_fault) = (self.budget.advisory(), finding.ending == FindingKind::Fault);
            let is_drained =
                |it: Replay| it.emulation.threads.iter().all(|it| it.buffer.is_empty());
            Replay::of(finding, (&process, &[]), false, &budget)
                .is_ok_and(|it| is_fault || is_drained(it))
        };
        let mut is_in_doubt = false;
        let shows = |&vendor: &Vendor| {
            if is_common
                || vendor == searched
                || (self.recovery.is_none() && replays(Rules::Cpu(vendor)))
            {
                return true;
            }
            let verdict = (searched == Vendor::Any).then(|| self.verdict_under(Rules::Cpu(vendor)));
            is_in_doubt |= verdict == Some(Verdict::Unknown);
            matches!(verdict, Some(Verdict::Violation | Verdict::Hang))
        };
        let vendors: Vec<_> = [Vendor::Intel, Vendor::Amd].into_iter().filter(shows).collect();
        (!vendors.is_empty() || !is_in_doubt).then_some(vendors)
    }

    /// A finding that has time pass unfairly rests on that unless the ordered clock gives one too.
    fn weigh_clock(&mut self) {
        let unfair = assumptions::unfair_time();
        if !self.options.explain
            || self.recovery.is_some()
            || !self.report.assumptions.contains(&unfair)
        {
            return;
        }
        self.process.setup.clock = Clock::Ordered;
        let verdict = self.verdict_under(self.process.setup.rules);
        self.process.setup.clock = self.options.clock;
        match verdict {
            Verdict::Ok => self.report.warnings.push(
                "this needs a thread to be held up for longer than a sleep or a timeout: with `--clock ordered` nothing fails".into(),
            ),
            _ if verdict == self.report.verdict => self.report.assumptions.retain(|it| *it != unfair),
            _ => {}
        }
    }

    /// That of a short search.
    fn verdict_under(&self, rules: Rules) -> Verdict {
        let mut explorer = self.explorer(rules, self.options.reductions(), self.budget);
        match explorer.explore_within(EFFORT_UNDER_OTHER_RULES) {
            Conclusion::Complete => Verdict::Ok,
            Conclusion::Found(finding) if finding.ending == FindingKind::Hang => Verdict::Hang,
            Conclusion::Found(_) => Verdict::Violation,
            _ => Verdict::Unknown,
        }
    }
}
