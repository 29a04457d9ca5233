//! One test, and checking it.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use super::frameworks::quote_failure;
use super::outcome::{TestOutcome, TestVerdict};
use super::suite::TestProgram;
use crate::budget::Budget;
use crate::check::{CheckOptions, Saved, SingleRunEnding, Verdict};
use crate::diagnostic::Diagnostic;

/// How long a plain run is given to show that a test skips itself, or fails at once.
const GLANCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct TestCase {
    pub suite: String,
    pub name: String,
    pub(super) program: Option<Arc<TestProgram>>,
    pub(super) plan: Plan,
    /// Its share of them, if they are divided.
    pub(super) seeds: Option<Range<u64>>,
}

#[derive(Clone)]
pub(super) enum Plan {
    Check(Box<CheckOptions>),
    /// Each with the reason.
    Ignore(String),
    GiveUp(String),
}

pub(crate) struct TestAnswer {
    pub outcome: TestOutcome,
    /// If the test was checked.
    pub saved: Option<Saved>,
    pub error: Option<Diagnostic>,
}

impl TestAnswer {
    /// For a user who will take only a full search.
    pub fn refuse_tested(&mut self) {
        if let Some(Saved { report, .. }) = &mut self.saved
            && report.verdict == Verdict::Tested
        {
            (report.verdict, report.summary) =
                (Verdict::Unknown, "not every schedule was tried".into());
            (self.outcome.verdict, self.outcome.summary) =
                (TestVerdict::Unknown, report.summary.clone());
        }
    }
}

impl TestCase {
    /// As the user or the build system named it.
    pub fn program_name(&self) -> &str {
        self.executable().unwrap_or(&self.suite)
    }

    pub fn executable(&self) -> Option<&str> {
        self.program.as_ref().map(|program| program.executable.name.as_str())
    }

    /// It changes when the executable does.
    pub fn digest(&self) -> String {
        format!("{:016x}", self.program.as_ref().map_or(0, |program| program.digest))
    }

    /// If it is to be sampled so many times: the same test with each share of the seeds.
    pub fn divided(self, shares: usize) -> Vec<TestCase> {
        let Plan::Check(options) = &self.plan else { return vec![self] };
        let Some(runs) = options.sample.filter(|_| shares > 1) else { return vec![self] };
        let shares = runs.min(shares as u64);
        let start = |share: u64| (u128::from(runs) * u128::from(share) / u128::from(shares)) as u64;
        let with_share = |share| {
            let (seed, count) =
                (options.seed.wrapping_add(start(share)), start(share + 1) - start(share));
            let options = CheckOptions { seed, sample: Some(count), ..*options.clone() };
            let seeds = Some(seed..seed.wrapping_add(count));
            TestCase { plan: Plan::Check(options.into()), seeds, ..self.clone() }
        };
        (0..shares).map(with_share).collect()
    }

    pub fn is_ignored(&self) -> bool {
        matches!(self.plan, Plan::Ignore(_))
    }

    /// Whether it stands for a whole program, whose tests could not be listed.
    pub fn is_unlisted(&self) -> bool {
        matches!(self.plan, Plan::GiveUp(_))
    }

    /// Tells it from another test of the same name.
    pub fn selection(&self) -> String {
        match &self.plan {
            Plan::Check(options) => options.arguments.join("\0"),
            Plan::Ignore(_) | Plan::GiveUp(_) => String::new(),
        }
    }

    /// `budget` makes a fresh one for each search.
    pub fn check(&self, budget: impl Fn() -> Budget) -> TestAnswer {
        // A fault of ours has been printed, and is no reason to lose the other tests.
        let mut answer = catch_unwind(AssertUnwindSafe(|| self.answer(budget)))
            .unwrap_or_else(|_| self.unchecked(TestVerdict::Error, "tso itself has failed"));
        answer.outcome.seeds.clone_from(&self.seeds);
        answer
    }

    fn unchecked(&self, verdict: TestVerdict, why: &str) -> TestAnswer {
        let outcome = TestOutcome::new((&self.suite, &self.name), verdict, why);
        TestAnswer { outcome, saved: None, error: None }
    }

    fn answer(&self, budget: impl Fn() -> Budget) -> TestAnswer {
        let names = (self.suite.as_str(), self.name.as_str());
        let unchecked = |verdict, why: &str| self.unchecked(verdict, why);
        let (program, options) = match (&self.program, &self.plan) {
            (_, Plan::Ignore(why)) => return unchecked(TestVerdict::Ignored, why),
            (_, Plan::GiveUp(why)) => return unchecked(TestVerdict::Unknown, why),
            (Some(program), Plan::Check(options)) => (program, options),
            (None, Plan::Check(_)) => unreachable!("a suite with no program is ignored"),
        };
        let unrun = |output: &str| {
            let framework = program.framework?;
            let why = "the harness lists it, but does not find it by that name";
            let missed =
                framework.ran_nothing(output).then(|| unchecked(TestVerdict::Unknown, why));
            let skipped = || unchecked(TestVerdict::Ignored, "it skips itself");
            missed.or_else(|| framework.skipped(output).then(skipped))
        };
        // A search keeps only what is printed before the second thread.
        if program.framework.is_some_and(|it| it.starts_with_threads())
            && let Ok(run) = program.executable.run_once(options, &budget().renewed(Some(GLANCE)))
            && let Some(answer) =
                unrun(&run.output).filter(|_| run.ending == SingleRunEnding::Exited(0))
        {
            return answer;
        }
        let (mut saved, first_output) = match check_fairly(program, options, budget) {
            Ok(checked) => checked,
            Err(error) => {
                let answer = unchecked(TestVerdict::Error, &error.message);
                return TestAnswer { error: Some(error), ..answer };
            }
        };
        // Some harnesses fail if they have run nothing.
        let output = saved.report.trace.as_ref().map_or(&first_output, |trace| &trace.output);
        let is_believed = |it: &TestAnswer| {
            it.outcome.verdict == TestVerdict::Unknown
                || matches!(saved.report.verdict, Verdict::Ok | Verdict::Tested)
        };
        if let Some(answer) = unrun(output).filter(is_believed) {
            return answer;
        }
        quote_failure(&mut saved.report);
        let outcome = TestOutcome::of(names, &saved.report);
        TestAnswer { outcome, saved: Some(saved), error: None }
    }
}

/// A test may mind being run on the main thread, as by looking at its thread's name. If a plain
/// run fails only there, the harness gets its thread after all.
fn check_fairly(
    program: &TestProgram,
    options: &CheckOptions,
    budget: impl Fn() -> Budget,
) -> Result<(Saved, String), Diagnostic> {
    let executable = &program.executable;
    let checked = executable.check_with_output(options, &budget())?;
    if options.refuse_thread_after.is_none() || checked.0.report.verdict != Verdict::Violation {
        return Ok(checked);
    }
    let with_thread = CheckOptions { refuse_thread_after: None, ..options.clone() };
    let ending =
        |options, budget: Budget| executable.run_once(options, &budget).map(|run| run.ending);
    let first = ending(options, budget().renewed(Some(GLANCE)))?;
    if !matches!(first, SingleRunEnding::Failed | SingleRunEnding::Exited(1..))
        || ending(&with_thread, budget())? != SingleRunEnding::Exited(0)
    {
        return Ok(checked);
    }
    let mut again = executable.check_with_output(&with_thread, &budget())?;
    // A plain run may also differ by its schedule, and the first finding is then real.
    let is_settled = checked.0.report.trace.as_ref().is_some_and(|it| it.threads() == 1);
    match again.0.report.verdict {
        Verdict::Unknown if !is_settled => return Ok(checked),
        Verdict::Tested if !is_settled => again.0.report.warnings.push(format!(
            "`{}` passes on a thread of its own, but failed on the main thread",
            options.arguments[0]
        )),
        _ => {}
    }
    Ok(again)
}
