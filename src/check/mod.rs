//! `tso check`: can this compiled program fail or hang?

mod assumptions;
mod compile;
mod options;
mod replay;
mod report;
mod saved;
mod search;
mod trace;

pub(crate) use compile::Executable;
pub(crate) use options::Options;
pub use report::Verdict;
pub(crate) use report::{Assumption, Report, Statistics};
pub(crate) use saved::Saved;
pub(crate) use trace::{Step, StepKind, Trace};

use std::path::Path;
use std::time::Instant;

use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::machine::Rules;
use crate::process::{DebugInfo, Process};
use replay::Execution;
use saved::Rerun;
use search::{Conclusion, Explorer, Finding, Gap, Kind};

/// How long to search under SC after a finding.
const STEPS_UNDER_SC: u64 = 2_000_000;

/// Checks an executable, or a source file after compiling it.
pub(crate) fn check(path: &Path, options: &Options, budget: &Budget) -> Result<Saved, Diagnostic> {
    options.rules()?;
    Executable::prepare(path, options)?.check(options, budget)
}

/// Runs a saved finding's schedule again, and reports it afresh.
pub(crate) fn replay(path: &Path, saved: &Saved, budget: &Budget) -> Result<Saved, Diagnostic> {
    let Some(Rerun { options, code, finding }) = &saved.rerun else {
        return Err(Diagnostic::error("the saved report has no finding to replay"));
    };
    let executable = Executable::prepare_as_saved(path, options)?;
    let mut run = Run::new(&executable, options, budget)?;
    if run.gap.is_none() && *code != run.code() {
        return Err(Diagnostic::error(format!("the trace was not saved from {}", executable.name))
            .help("the program or one of its libraries has changed: check it again"));
    }
    match run.gap.take() {
        Some(gap) => run.describe_gap(&gap),
        None => run.describe_finding(finding).map(drop).ok_or_else(|| {
            Diagnostic::error("the saved schedule does not lead to its finding")
                .help("the file has been edited, or the program reads a file that has changed")
        })?,
    }
    run.report.under_sc = saved.report.under_sc;
    Ok(run.finish(Some(finding.clone())))
}

impl Executable {
    /// The report, with what is needed to replay a finding.
    pub fn check(&self, options: &Options, budget: &Budget) -> Result<Saved, Diagnostic> {
        let mut run = Run::new(self, options, budget)?;
        let finding = run.search();
        Ok(run.finish(finding))
    }
}

/// One check, from boot to report.
struct Run<'a> {
    options: &'a Options,
    budget: &'a Budget,
    started: Instant,
    /// As boot left it.
    process: Process,
    /// The address of the recovery function.
    recovery: Option<u64>,
    /// Why boot did not finish.
    gap: Option<Gap>,
    report: Report,
}

impl<'a> Run<'a> {
    fn new(
        executable: &Executable,
        options: &'a Options,
        budget: &'a Budget,
    ) -> Result<Self, Diagnostic> {
        let (started, name) = (Instant::now(), &executable.name);
        let Options { arguments, environment, .. } = options;
        let mut process = Process::load(&executable.path, arguments, environment, options.setup()?)
            .map_err(|why| {
                Diagnostic::error(format!("cannot check {name}: {why}"))
                    .help("give an x86-64 Linux executable, or a .c, .cpp or .rs file")
            })?;
        process.sharing.everything_races = options.plain_search;
        options.place_globals(&mut process)?;
        let function = |name: &str| options::symbol(&process, name, true).map(|it| it.start);
        let recovery = options.recover.as_deref().map(function).transpose()?;
        let main = recovery.map(|_| function("main")).transpose()?;
        let gap = process.boot(main, budget).err().map(Gap::Limit);
        if let Some(complaint) = process.loader_complaint() {
            return Err(Diagnostic::error(format!(
                "cannot check {name}: its dynamic loader failed"
            ))
            .help(format!("it said: {complaint}")));
        }
        if gap.is_none() && main.is_some_and(|main| main != process.main.position().instruction) {
            return Err(Diagnostic::error(format!(
                "{name} fails or starts a thread before `main`"
            ))
            .help("check it without `--recover` to see which"));
        }
        let report = Report {
            version: Report::VERSION,
            program: name.clone(),
            verdict: Verdict::Unknown,
            model: options.model_name(),
            summary: String::new(),
            backtrace: Vec::new(),
            trace: None,
            under_sc: None,
            assumptions: Vec::new(),
            warnings: Vec::new(),
            search: Statistics::default(),
            seconds: 0.0,
        };
        Ok(Run { options, budget, started, process, recovery, gap, report })
    }

    fn explorer(&self, rules: Rules, recovery: Option<u64>) -> Explorer {
        let mut process = self.process.clone();
        process.setup.rules = rules;
        let Options { largest_buffer, .. } = *self.options;
        Explorer::new(process, self.options.reductions(), largest_buffer, recovery, self.budget)
    }

    fn search(&mut self) -> Option<Finding> {
        let mut explorer = self.explorer(self.process.setup.rules, self.recovery);
        let mut conclusion =
            self.gap.take().map_or_else(|| explorer.explore(), Conclusion::Incomplete);
        if matches!(conclusion, Conclusion::Complete) && explorer.coverage.skipped_counts {
            conclusion = explorer.recount_waits().unwrap_or(conclusion);
        }
        self.describe_search(&explorer);
        match conclusion {
            Conclusion::Complete => {
                self.report.verdict = Verdict::Ok;
                self.report.summary = "no execution of this binary fails or hangs".into();
                self.report.search.safe_preemptions = None;
            }
            Conclusion::Incomplete(gap) => self.describe_gap(&gap),
            Conclusion::Found(finding) => {
                let finding =
                    if self.options.explain { explorer.simplify(*finding) } else { *finding };
                drop(explorer);
                if let Some(execution) = self.describe_finding(&finding) {
                    self.report.under_sc = self.verdict_under_sc(&execution);
                    return Some(finding);
                }
                self.describe_gap(&Gap::Unconfirmed);
            }
        }
        None
    }

    fn describe_search(&mut self, explorer: &Explorer) {
        let (coverage, report) = (&explorer.coverage, &mut self.report);
        report.assumptions = assumptions::of_search(self.options, &self.process, coverage);
        report.search = Statistics {
            states: coverage.states,
            threads: coverage.threads,
            passes: explorer.passes,
            safe_preemptions: explorer.safe_preemptions,
            crash_memories: explorer.crash_memories(),
        };
        let needs_ex86 = [
            (coverage.has_non_temporal_stores, "non-temporal stores"),
            (!self.options.memory_types.is_empty(), "memory types"),
        ];
        let is_ex86 = self.process.setup.rules == Rules::Ex86;
        for (_, what) in needs_ex86.into_iter().filter(|&(is_used, _)| is_used && !is_ex86) {
            let model = &report.model;
            report.warnings.push(format!(
                "{what} lie outside the model `{model}`, and were treated as ordinary"
            ));
        }
    }

    fn describe_gap(&mut self, gap: &Gap) {
        self.report.summary = match gap {
            Gap::Limit(limit) => limit.to_string(),
            Gap::Unsupported(what, position) => {
                let backtrace = DebugInfo::of(&self.process).backtrace(position);
                self.report.backtrace = backtrace.frames;
                let inside = backtrace.inside.map(|function| format!(", in {function}"));
                format!("unsupported: {what}{}", inside.unwrap_or_default())
            }
            Gap::BufferBound(entries) => format!(
                "a loop keeps storing with no fence; nothing fails with write buffers of up to {entries} entries"
            ),
            Gap::Unconfirmed => "a fault was seen, but its schedule did not reproduce it".into(),
        };
    }

    /// Returns the execution, or `None` if the schedule does not lead to the finding.
    fn describe_finding(&mut self, finding: &Finding) -> Option<Execution> {
        let (story, execution) = trace::tell(&self.process, self.recovery, finding)?;
        let report = &mut self.report;
        (report.verdict, report.summary) = (story.verdict, story.summary);
        (report.backtrace, report.trace) = (story.backtrace, Some(story.trace));
        report.search.safe_preemptions = None;
        report.assumptions = assumptions::of_finding(self.options, finding);
        Some(execution)
    }

    fn verdict_under_sc(&self, execution: &Execution) -> Option<Verdict> {
        if !self.options.explain || self.process.setup.rules == Rules::Sc || self.recovery.is_some()
        {
            return None;
        }
        if !execution.is_reordered {
            return Some(self.report.verdict);
        }
        Some(match self.explorer(Rules::Sc, None).explore_within(STEPS_UNDER_SC) {
            Conclusion::Complete => Verdict::Ok,
            Conclusion::Found(finding) if finding.kind == Kind::Hang => Verdict::Hang,
            Conclusion::Found(_) => Verdict::Violation,
            Conclusion::Incomplete(_) => Verdict::Unknown,
        })
    }

    fn code(&self) -> String {
        format!("{:032x}", self.process.code_fingerprint())
    }

    fn finish(mut self, finding: Option<Finding>) -> Saved {
        self.report.seconds = self.started.elapsed().as_secs_f64();
        let rerun = finding.map(|finding| Rerun {
            options: self.options.clone(),
            code: self.code(),
            finding,
        });
        Saved::new(self.report, rerun)
    }
}
