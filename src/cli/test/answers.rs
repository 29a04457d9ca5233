//! Checking the tests side by side, and reporting on them.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::Test;
use super::findings::FindingsFolder;
use crate::budget::Budget;
use crate::campaign::{Campaign, Command, digest};
use crate::check::CheckOptions;
use crate::cli::batch::{self, Reply};
use crate::cli::console::{self, Status};
use crate::cli::flags::Jobs;
use crate::diagnostic::Diagnostic;
use crate::harness::{TestAnswer, TestCase, TestOutcome, TestVerdict};
use crate::render::{self, test::TestLines};
use crate::source::{self, Source};

impl From<TestVerdict> for Status {
    fn from(verdict: TestVerdict) -> Self {
        match verdict {
            TestVerdict::Ignored | TestVerdict::Ok | TestVerdict::Tested => Status::Answered,
            TestVerdict::Unknown => Status::Unknown,
            TestVerdict::Hang | TestVerdict::Violation => Status::Finding,
            TestVerdict::Error => Status::BadInput,
        }
    }
}

/// What the summary and the JUnit file are made from.
#[derive(Default)]
struct Tally {
    /// By the test's index, each with the text of its report.
    outcomes: BTreeMap<usize, (TestOutcome, String)>,
    /// How many tests passed under each.
    assumptions: BTreeMap<String, usize>,
}

impl Test {
    pub(super) fn check_all(
        &self,
        tests: Vec<TestCase>,
        options: &CheckOptions,
        findings: PathBuf,
    ) -> Result<Status, Diagnostic> {
        let (started, findings) = (Instant::now(), FindingsFolder::new(self, findings));
        let sitting = self.campaign.sitting(self.as_campaign(&tests, options))?;
        let (done, left) = sitting.resume(|index| Some(tests[index].digest()));
        let earlier = done
            .iter()
            .filter_map(|it| Some((it.stamp.index, (*it.outcome.clone()?, String::new()))));
        let tally = Mutex::new(Tally { outcomes: earlier.collect(), ..Tally::default() });

        let lines = TestLines { has_colour: console::has_colour() };
        if !self.json {
            let programs: HashSet<_> =
                left.iter().filter_map(|&it| tests[it].executable()).collect();
            console::print(&lines.start(left.len(), programs.len()));
        }
        let jobs = self.jobs.count();
        let cores = Jobs::share(jobs, left.iter().filter(|&&it| !tests[it].is_ignored()).count());
        let has_finding = AtomicBool::new(false);
        let status = batch::in_order(left.len(), jobs, |at, steps| {
            if self.fail_fast && has_finding.load(Relaxed) {
                return Reply::default();
            }
            let (index, test) = (left[at], &tests[left[at]]);
            let mut answer =
                test.check(|| self.budget().on_cores(cores).reporting_to(steps.clone()));
            if self.exhaustive {
                answer.refuse_tested();
            }
            let mut reply = self.reply(test, &mut answer, &findings);
            has_finding.fetch_or(reply.status == Status::Finding, Relaxed);
            let report = answer.saved.as_ref().map(|saved| &saved.report);
            let mut json = render::test::json(&answer.outcome, test.program_name(), report);
            if self.campaign.shard().is_some() {
                json =
                    sitting.keep((index, Some(test.digest())), &json, &mut reply).unwrap_or(json);
            }
            let text =
                report.map(|it| render::check::text(it, self.full_trace)).unwrap_or_default();
            reply.out = if self.json { json } else { lines.result(&answer.outcome, report) };
            if !self.json && report.is_some_and(|it| it.trace.is_some()) {
                reply.out += &format!("\n{text}\n");
            }
            tally.lock().unwrap_or_else(PoisonError::into_inner).add(index, answer, text);
            reply
        });

        let Tally { outcomes, assumptions } =
            tally.into_inner().unwrap_or_else(PoisonError::into_inner);
        let reports: Vec<_> = outcomes.into_values().collect();
        let outcomes: Vec<_> = reports.iter().map(|(outcome, _)| outcome.clone()).collect();
        if !self.json {
            console::print(&lines.summary(
                &outcomes,
                &assumptions,
                started.elapsed().as_secs_f64(),
            ));
        }
        let unchecked = done.len() + left.len() - outcomes.len();
        if self.fail_fast && unchecked > 0 {
            let warning = Diagnostic::warning(format!("--fail-fast left {unchecked} unchecked"));
            console::eprint(&console::rendered(&warning, &Source::default()));
        }
        if let Some(file) = &self.junit {
            source::write_whole(file, render::test::junit(&reports).as_bytes())?;
        }
        Ok(outcomes.iter().map(|it| it.verdict.into()).fold(status, Status::max))
    }

    fn budget(&self) -> Budget {
        let time = self.limits.timeout.map_or(self.time, |timeout| timeout.min(self.time));
        Budget::new(Some(time), self.limits.max_memory).watching_resident_size()
    }

    /// Saves any finding, and gives the status and what goes to standard error.
    fn reply(&self, test: &TestCase, answer: &mut TestAnswer, findings: &FindingsFolder) -> Reply {
        let mut reply = Reply::new(String::new(), answer.outcome.verdict.into());
        let mut problems: Vec<_> = answer.error.take().into_iter().collect();
        if let Some(saved) = &answer.saved {
            problems.extend(saved.report.warnings.iter().map(Diagnostic::warning));
            match saved.report.trace.as_ref().map(|_| findings.save(test, saved)).transpose() {
                Ok(command) => answer.outcome.replay = command,
                // The finding matters more than its file.
                Err(error) => problems.push(Diagnostic::warning(error.message)),
            }
        }
        reply.err.extend(problems.iter().map(|it| console::rendered(it, &Source::default())));
        reply
    }

    fn as_campaign(&self, tests: &[TestCase], options: &CheckOptions) -> Campaign {
        let names: Vec<_> = tests.iter().map(|it| format!("{}\0{}\0", it.suite, it.name)).collect();
        // The machines of a cluster differ in what we inherit.
        let mut flags = self.flags();
        flags.environment.retain(|variable| !variable.starts_with("LD_LIBRARY_PATH="));
        let flags = digest(render::json::line(&(flags, self.limits.timeout)).as_bytes());
        let exhaustive = if self.exhaustive { " --exhaustive" } else { "" };
        Campaign {
            command: Command::Test,
            model: options.model_name(),
            machine: String::new(),
            options: format!("--time {}{exhaustive}, other flags {flags}", self.time.as_secs_f64()),
            list: digest(names.concat().as_bytes()),
            tests: tests.len(),
        }
    }
}

impl Tally {
    fn add(&mut self, index: usize, answer: TestAnswer, text: String) {
        let passed = answer.saved.filter(|_| answer.outcome.verdict.is_pass());
        for assumption in passed.iter().flat_map(|saved| &saved.report.assumptions) {
            let flag = assumption.flag.as_ref().map(|flag| format!(" (else {flag})"));
            let words = format!("{}{}", assumption.text, flag.unwrap_or_default());
            *self.assumptions.entry(words).or_default() += 1;
        }
        self.outcomes.insert(index, (answer.outcome, text));
    }
}
