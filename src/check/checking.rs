//! A booted process, and the report that its searches fill in.

use std::time::Instant;

use indicatif::HumanCount;

use super::assumptions;
use super::compile::Executable;
use super::finding::{ProgramFinding, Story};
use super::graph::{Coverage, Gap};
use super::guesses::Reductions;
use super::options::{self, CheckOptions};
use super::report::{CheckReport, Statistics};
use super::saved::{Rerun, Saved, SavedFinding};
use super::search::{Explorer, Recovery};
use super::verdict::Verdict;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::machine::Rules;
use crate::process::{DebugInfo, ProcessImage, Remark};

/// One check, from boot to report.
pub(super) struct Checking<'a> {
    pub options: &'a CheckOptions,
    pub budget: &'a Budget,
    pub started: Instant,
    /// As boot left it.
    pub process: ProcessImage,
    /// The address of the recovery function.
    pub recovery: Option<u64>,
    /// Why boot did not finish.
    pub gap: Option<Gap>,
    pub report: CheckReport,
}

impl<'a> Checking<'a> {
    pub fn new(
        executable: &Executable,
        options: &'a CheckOptions,
        budget: &'a Budget,
    ) -> Result<Self, Diagnostic> {
        let (started, name) = (Instant::now(), &executable.name);
        let CheckOptions { arguments, environment, .. } = options;
        let mut process =
            ProcessImage::load(&executable.path, arguments, environment, options.setup()?)
                .map_err(|why| {
                    Diagnostic::error(format!("cannot check {name}: {why}"))
                        .help("give an x86-64 Linux executable, or a .c, .cpp or .rs file")
                })?;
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
        if options.leaks && gap.is_none() && !process.has_own_heap() {
            return Err(Diagnostic::error(format!("`--leaks` cannot watch the heap of {name}"))
                .help("it needs glibc's malloc, and in a static program its symbols"));
        }
        if gap.is_none() && main.is_some_and(|main| main != process.main.position().instruction) {
            return Err(Diagnostic::error(format!(
                "{name} fails or starts a thread before `main`"
            ))
            .help("check it without `--recover` to see which"));
        }
        let report = CheckReport {
            version: CheckReport::VERSION,
            program: name.clone(),
            verdict: Verdict::Unknown,
            model: options.model_name(),
            cpu: process.setup.rules.vendor(),
            summary: String::new(),
            backtrace: Vec::new(),
            trace: None,
            under_sc: None,
            shown_by: None,
            assumptions: Vec::new(),
            warnings: Vec::new(),
            search: Statistics::default(),
            schedules: 0,
            seed: None,
            seconds: 0.0,
        };
        Ok(Checking { options, budget, started, process, recovery, gap, report })
    }

    pub fn explorer(&self, rules: Rules, reductions: Reductions, budget: &Budget) -> Explorer {
        let mut process = self.process.clone();
        process.setup.rules = rules;
        let new = |process| Explorer::new(process, reductions, self.options.largest_buffer, budget);
        match self.recovery.map(|function| process.recovering(function)) {
            Some(recovering) => new(process).with_recovery(|workers| {
                Recovery::team((0..workers).map(|_| new(recovering.clone())))
            }),
            None => new(process),
        }
    }

    pub fn describe_coverage(&mut self, coverage: &Coverage) {
        let report = &mut self.report;
        report.assumptions = assumptions::of_search(self.options, &self.process, coverage);
        report.search.threads = report.search.threads.max(coverage.threads);
        let extensions = [
            (coverage.remarks.has(Remark::NonTemporal), "non-temporal stores"),
            (!self.options.memory_types.is_empty(), "memory types"),
        ];
        let is_extended = self.process.setup.rules.is_extended();
        for (_, what) in extensions.into_iter().filter(|&(is_used, _)| is_used && !is_extended) {
            let model = &report.model;
            let warning =
                format!("{what} lie outside the model `{model}`, and were treated as ordinary");
            report.warnings.extend((!report.warnings.contains(&warning)).then_some(warning));
        }
    }

    pub fn describe_gap(&mut self, gap: &Gap) {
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
            Gap::DoubtfulWait => {
                "the process hangs, but for a wait that may give up after a million instructions"
                    .into()
            }
            Gap::LongRun(instructions) => {
                format!("a run had not ended after {} instructions", HumanCount(*instructions))
            }
            Gap::AllDropped => "every run was dropped by `tso_assume`".into(),
            Gap::Unconfirmed => "a fault was seen, but its schedule did not reproduce it".into(),
        };
    }

    pub fn describe_finding(&mut self, finding: &ProgramFinding, story: Story) {
        let report = &mut self.report;
        (report.verdict, report.summary) = (story.verdict, story.summary);
        (report.backtrace, report.trace) = (story.backtrace, Some(story.trace));
        report.search.safe_preemptions = None;
        report.assumptions =
            assumptions::of_finding(self.options, &self.process, (finding, story.remarks));
    }

    pub fn code(&self) -> String {
        format!("{:032x}", self.process.code_fingerprint())
    }

    pub fn finish(mut self, finding: Option<ProgramFinding>) -> Saved {
        self.report.seconds = self.started.elapsed().as_secs_f64();
        let rerun = finding.map(|finding| Rerun {
            options: self.options.clone(),
            code: self.code(),
            finding: SavedFinding::Current(finding),
        });
        Saved::new(self.report, rerun)
    }
}
