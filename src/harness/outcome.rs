//! A test's result in brief. Its fields are keys of `--json`, so a results file gives it back.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::check::{CheckReport, Verdict};

/// In rising order of weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TestVerdict {
    Ignored,
    Ok,
    Tested,
    Unknown,
    Hang,
    Violation,
    /// It could not be started.
    Error,
}

impl TestVerdict {
    pub fn name(self) -> &'static str {
        match self {
            TestVerdict::Ignored => "ignored",
            TestVerdict::Ok => "ok",
            TestVerdict::Tested => "tested",
            TestVerdict::Unknown => "unknown",
            TestVerdict::Hang => "hang",
            TestVerdict::Violation => "violation",
            TestVerdict::Error => "error",
        }
    }

    pub fn is_pass(self) -> bool {
        self <= TestVerdict::Tested
    }
}

impl From<Verdict> for TestVerdict {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Ok => TestVerdict::Ok,
            Verdict::Tested => TestVerdict::Tested,
            Verdict::Violation => TestVerdict::Violation,
            Verdict::Hang => TestVerdict::Hang,
            Verdict::Unknown => TestVerdict::Unknown,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TestOutcome {
    pub suite: String,
    pub test: String,
    pub verdict: TestVerdict,
    pub summary: String,
    pub seconds: f64,
    /// How many whole runs were sampled.
    pub schedules: u64,
    /// The seeds that were to be run, if the test's were divided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seeds: Option<Range<u64>>,
    /// It is `ok`, and starts no thread.
    pub single_threaded: bool,
    /// The command that runs a finding again.
    pub replay: Option<String>,
}

impl TestOutcome {
    /// Of a test that has no report.
    pub(super) fn new((suite, test): (&str, &str), verdict: TestVerdict, summary: &str) -> Self {
        TestOutcome {
            suite: suite.into(),
            test: test.into(),
            verdict,
            summary: summary.into(),
            seconds: 0.0,
            schedules: 0,
            seeds: None,
            single_threaded: false,
            replay: None,
        }
    }

    pub(super) fn of(names: (&str, &str), report: &CheckReport) -> Self {
        TestOutcome {
            seconds: report.seconds,
            schedules: report.schedules,
            single_threaded: report.verdict == Verdict::Ok && report.search.threads <= 1,
            ..TestOutcome::new(names, report.verdict.into(), &report.summary)
        }
    }

    /// The suite and the test, unless they are the same.
    pub fn title(&self) -> String {
        match self.suite == self.test {
            true => self.test.clone(),
            false => format!("{} {}", self.suite, self.test),
        }
    }

    /// Whether the other is about later seeds of the same test.
    pub fn is_joined_by(&self, other: &TestOutcome) -> bool {
        let seeds = self.seeds.as_ref().zip(other.seeds.as_ref());
        (&self.suite, &self.test) == (&other.suite, &other.test)
            && seeds.is_some_and(|(earlier, later)| earlier.end <= later.start)
    }

    /// Adds the outcome of more seeds of the same test.
    pub fn absorb(&mut self, other: &TestOutcome) {
        let seconds = self.seconds + other.seconds;
        let schedules = self.schedules.saturating_add(other.schedules);
        let seeds = self.seeds.clone().zip(other.seeds.clone());
        if other.verdict > self.verdict {
            *self = other.clone();
        }
        (self.seconds, self.schedules) = (seconds, schedules);
        self.seeds = seeds.map(|(earlier, later)| earlier.start..later.end);
    }
}
