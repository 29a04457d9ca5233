//! What `go test -c` builds.

use super::{
    Framework, ListedTest, Lister, QuotedFailure, Unlisted, has_any, joined, succeeded, without,
};

pub(super) struct Go;

/// Those that `go test` passes to watch a native run. A timeout would fire in some schedule.
const DROPPED: [&str; 4] = ["-test.run", "-test.timeout", "-test.testlogfile", "-test.gocoverdir"];

impl Framework for Go {
    fn name(&self) -> &'static str {
        "go"
    }

    fn marks(&self) -> &'static [&'static str] {
        &["testing: warning: no tests to run"]
    }

    fn query(&self, given: &[String]) -> Option<Vec<String>> {
        has_any(given, &["-test.list", "-h", "-help"]).then(|| given.to_vec())
    }

    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted> {
        let is_dropped = |flag: &str| DROPPED.contains(&flag);
        let flags = without(given, is_dropped, is_dropped);
        let chosen = without(given, is_dropped, |flag| flag != "-test.run");
        let pattern = chosen.last().map_or(".", |it| it.strip_prefix("-test.run=").unwrap_or(it));
        // What follows a slash selects subtests, which are not listed.
        let (tests, subtests) = pattern.split_at(pattern.find('/').unwrap_or(pattern.len()));
        let tests = if tests.is_empty() { "." } else { tests };
        let output = succeeded(run(joined(&flags, &[&format!("-test.list={tests}")]))?)?;
        let is_test = |line: &&str| {
            ["Test", "Example", "Fuzz"].iter().any(|start| line.starts_with(start))
                && line.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
        };
        let test = |name: &str| ListedTest {
            name: name.into(),
            arguments: Some(joined(&flags, &["-test.v", &format!("-test.run=^{name}${subtests}")])),
        };
        Ok(output.lines().filter(is_test).map(test).collect())
    }

    fn failure(&self, output: &str) -> Option<QuotedFailure> {
        if !output.contains("--- FAIL: ") && !output.contains("\ngoroutine ") {
            return None;
        }
        let is_fatal =
            |line: &&str| line.starts_with("panic: ") || line.starts_with("fatal error: ");
        if let Some(words) = output.lines().find(is_fatal) {
            let frame = output.lines().find(|it| it.starts_with('\t') && it.contains("_test.go:"));
            let place = frame.and_then(|frame| frame.split(" +0x").next()).unwrap_or_default();
            return Some(QuotedFailure::new(place, [words]));
        }
        // A test's log and its errors look alike, and it is the last that ends a test.
        output.lines().rev().find_map(|line| {
            let (place, message) = line.strip_prefix("    ")?.split_once(": ")?;
            place.contains(".go:").then(|| QuotedFailure::new(place, [message]))
        })
    }

    fn ran_nothing(&self, output: &str) -> bool {
        output.contains("testing: warning: no tests to run")
    }

    fn skipped(&self, output: &str) -> bool {
        output.lines().any(|line| line.starts_with("--- SKIP: "))
    }

    fn starts_with_threads(&self) -> bool {
        true
    }
}
