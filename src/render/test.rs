//! What `tso test` prints: a line for each test, a summary, JSON and JUnit XML.

use std::collections::BTreeMap;
use std::fmt::Write;

use indicatif::HumanCount;
use serde_json::{Value, json};

use super::json::line;
use super::picture::escaped;
use super::words::counted;
use crate::check::CheckReport;
use crate::diagnostic::without_controls;
use crate::harness::{TestOutcome, TestVerdict};

/// The first word of each line ends at this column.
const MARGIN: usize = 10;

/// Lays out lines, with or without colour.
#[derive(Clone, Copy)]
pub(crate) struct TestLines {
    pub has_colour: bool,
}

impl TestLines {
    fn lead(self, word: &str, verdict: TestVerdict) -> String {
        let colour = match verdict {
            TestVerdict::Ok | TestVerdict::Tested => 32,
            TestVerdict::Ignored | TestVerdict::Unknown => 33,
            TestVerdict::Hang | TestVerdict::Violation | TestVerdict::Error => 31,
        };
        match self.has_colour {
            true => format!("\x1b[1;{colour}m{word:>MARGIN$}\x1b[0m"),
            false => format!("{word:>MARGIN$}"),
        }
    }

    pub fn start(self, tests: usize, programs: usize) -> String {
        let (tests, programs) = (counted(tests, "test"), counted(programs, "program"));
        format!("{} {tests} of {programs}\n", self.lead("Starting", TestVerdict::Ok))
    }

    pub fn result(self, outcome: &TestOutcome, report: Option<&CheckReport>) -> String {
        let TestOutcome { verdict, seconds, .. } = *outcome;
        let words = one_line(&format!("{}: {}", outcome.title(), extent(outcome, report)));
        format!("{} [{seconds:7.2}s] {words}\n", self.lead(verdict.name(), verdict))
    }

    /// What the passes rest on, the counts, and each test that did not pass.
    pub fn summary(
        self,
        outcomes: &[TestOutcome],
        assumptions: &BTreeMap<String, usize>,
        seconds: f64,
    ) -> String {
        let mut text = "-".repeat(MARGIN) + "\n";
        for (assumption, &tests) in assumptions {
            let lead = self.lead("Assuming", TestVerdict::Unknown);
            let _ = writeln!(text, "{lead} in {} that {assumption}", counted(tests, "test"));
        }
        let worst = outcomes.iter().map(|it| it.verdict).fold(TestVerdict::Ok, Ord::max);
        let _ =
            writeln!(text, "{} [{seconds:7.2}s] {}", self.lead("Summary", worst), counts(outcomes));
        for outcome in outcomes.iter().filter(|outcome| !outcome.verdict.is_pass()) {
            text += &self.result(outcome, None);
            if let Some(command) = &outcome.replay {
                let _ = writeln!(text, "{:MARGIN$} replay: {}", "", one_line(command));
            }
        }
        text
    }
}

fn one_line(text: &str) -> String {
    without_controls(&text.replace(['\n', '\t'], " "))
}

/// How much was covered, or what is wrong.
pub(super) fn extent(outcome: &TestOutcome, report: Option<&CheckReport>) -> String {
    let runs = |count| format!("{} run{}", HumanCount(count), if count == 1 { "" } else { "s" });
    let search = report.map(|report| &report.search);
    match (outcome.verdict, search) {
        (TestVerdict::Ok, _) if outcome.single_threaded => "it starts no thread".into(),
        (TestVerdict::Ok, Some(search)) => {
            format!("all {} states of {} threads", HumanCount(search.states), search.threads)
        }
        (TestVerdict::Tested, _) => {
            let bound = search.and_then(|search| search.safe_preemptions);
            let bound =
                bound.map(|it| format!("all with at most {}", counted(it as usize, "preemption")));
            let sampled = (outcome.schedules > 0).then(|| runs(outcome.schedules));
            let parts: Vec<_> = sampled.into_iter().chain(bound).collect();
            if parts.is_empty() { outcome.summary.clone() } else { parts.join(", and ") }
        }
        (TestVerdict::Unknown, _) if outcome.schedules > 0 => {
            format!("{}, after {} passed", outcome.summary, runs(outcome.schedules))
        }
        _ => outcome.summary.clone(),
    }
}

/// Such as `9 tests: 4 ok, 2 tested, 3 without threads`.
pub(super) fn counts(outcomes: &[TestOutcome]) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for TestOutcome { verdict, single_threaded, .. } in outcomes {
        *counts
            .entry((*verdict == TestVerdict::Ignored, *single_threaded, *verdict))
            .or_default() += 1;
    }
    let part = |((_, is_single, verdict), count): ((_, bool, TestVerdict), usize)| match verdict {
        _ if is_single => format!("{count} without threads"),
        TestVerdict::Hang | TestVerdict::Violation | TestVerdict::Error => {
            counted(count, verdict.name())
        }
        _ => format!("{count} {}", verdict.name()),
    };
    let parts: Vec<_> = counts.into_iter().map(part).collect();
    let colon = if parts.is_empty() { "" } else { ": " };
    format!("{}{colon}{}", counted(outcomes.len(), "test"), parts.join(", "))
}

/// The object of `tso check`, with the outcome's keys.
pub(crate) fn json(outcome: &TestOutcome, program: &str, report: Option<&CheckReport>) -> String {
    let mut object = report.map_or(json!({ "version": 1, "program": program }), |it| json!(it));
    if let (Value::Object(object), Value::Object(more)) = (&mut object, json!(outcome)) {
        object.extend(more);
    }
    line(&object)
}

/// Each test comes with the text of its report. An `unknown` is an error, as it fails the job.
pub(crate) fn junit(tests: &[(TestOutcome, String)]) -> String {
    let element = |verdict| match verdict {
        TestVerdict::Ok | TestVerdict::Tested => None,
        TestVerdict::Ignored => Some("skipped"),
        TestVerdict::Hang | TestVerdict::Violation => Some("failure"),
        TestVerdict::Unknown | TestVerdict::Error => Some("error"),
    };
    let totals = |tests: &[(TestOutcome, String)]| {
        let count = |name| tests.iter().filter(|it| element(it.0.verdict) == Some(name)).count();
        let (failures, errors, skipped) = (count("failure"), count("error"), count("skipped"));
        let seconds = tests.iter().fold(0.0, |sum, it| sum + it.0.seconds);
        format!(
            r#"tests="{}" failures="{failures}" errors="{errors}" skipped="{skipped}" time="{seconds:.3}""#,
            tests.len()
        )
    };
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    let _ = writeln!(xml, r#"<testsuites name="tso" {}>"#, totals(tests));
    for suite in tests.chunk_by(|one, other| one.0.suite == other.0.suite) {
        let name = escaped(&suite[0].0.suite);
        let _ = writeln!(xml, r#"  <testsuite name="{name}" {}>"#, totals(suite));
        for (outcome, report) in suite {
            let (test, verdict) = (escaped(&outcome.test), outcome.verdict.name());
            let seconds = outcome.seconds;
            let _ = writeln!(
                xml,
                r#"    <testcase name="{test}" classname="{name}" time="{seconds:.3}">"#
            );
            let replay = outcome.replay.iter().map(|command| format!("Replay: {command}"));
            let body: Vec<_> = report.lines().map(String::from).chain(replay).collect();
            let body = body.iter().map(|line| escaped(line)).collect::<Vec<_>>().join("\n");
            let message = escaped(&one_line(&outcome.summary));
            let _ = match element(outcome.verdict) {
                None => writeln!(xml, "      <system-out>{body}</system-out>"),
                Some("skipped") => writeln!(xml, r#"      <skipped message="{message}"/>"#),
                Some(tag) => {
                    writeln!(
                        xml,
                        r#"      <{tag} type="{verdict}" message="{message}">{body}</{tag}>"#
                    )
                }
            };
            xml += "    </testcase>\n";
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}
