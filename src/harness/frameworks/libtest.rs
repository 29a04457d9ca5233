//! Rust's built-in harness.

use std::collections::HashSet;

use super::{
    Framework, ListedTest, Lister, QuotedFailure, Unlisted, has_any, joined, succeeded, without,
};

pub(super) struct Libtest;

const WITH_VALUE: [&str; 7] =
    ["--logfile", "--test-threads", "--skip", "--color", "--format", "--shuffle-seed", "-Z"];

/// With two threads allowed, every release starts one for the test, and runs the test on the main
/// thread if it cannot. Capturing would make all threads share a buffer.
const ONE_TEST: [&str; 4] = ["--exact", "--include-ignored", "--nocapture", "--test-threads=2"];

/// Parts of the messages of panics that only pass on another thread's.
const ECHOES: [&str; 7] = [
    "Any { .. }",
    "a scoped thread panicked",
    "PoisonError",
    "RecvError",
    "SendError",
    "Disconnected",
    "JoinError::Panic",
];

impl Framework for Libtest {
    fn name(&self) -> &'static str {
        "libtest"
    }

    fn marks(&self) -> &'static [&'static str] {
        &["`#[should_panic]` - This function", "`RUST_TEST_TIME_INTEGRATION` and"]
    }

    fn query(&self, given: &[String]) -> Option<Vec<String>> {
        has_any(given, &["--list", "--help", "-h"]).then(|| given.to_vec())
    }

    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted> {
        let is_about_output =
            |flag: &str| ["--format", "--logfile", "--quiet", "-q"].contains(&flag);
        let given = without(given, |flag| WITH_VALUE.contains(&flag), is_about_output);
        let mut names = |flags| names(succeeded(run(joined(&given, flags))?)?);
        let all = names(&["--list"])?;
        let ignored: HashSet<_> =
            match all.is_empty() || has_any(&given, &["--ignored", "--include-ignored"]) {
                true => HashSet::new(),
                false => names(&["--list", "--ignored"])?.into_iter().collect(),
            };
        let test = |name: String| ListedTest {
            arguments: (!ignored.contains(&name))
                .then(|| joined(std::slice::from_ref(&name), &ONE_TEST)),
            name,
        };
        Ok(all.into_iter().map(test).collect())
    }

    fn failure(&self, output: &str) -> Option<QuotedFailure> {
        let lines: Vec<_> = output.lines().collect();
        if let Some(rest) = lines.iter().find_map(|it| it.strip_prefix("note: test did not panic"))
        {
            let place = rest.split_once(" at ").map_or("", |(_, place)| without_column(place));
            return Some(QuotedFailure::new(place, ["the test did not panic as expected"]));
        }
        let paragraph = |from: usize| {
            let goes_on = |line: &&str| {
                !line.is_empty() && !line.starts_with("note: ") && !line.starts_with("test ")
            };
            lines[from..].iter().copied().take_while(goes_on)
        };
        let panics: Vec<_> = (0..lines.len())
            .filter_map(|at| {
                let (_, place) = lines[at].split_once(" panicked at ")?;
                let place = without_column(place.strip_suffix(':')?);
                Some(QuotedFailure::new(place, ["panic:"].into_iter().chain(paragraph(at + 1))))
            })
            .collect();
        let returned = lines.iter().rfind(|line| line.starts_with("Error: "));
        if let Some(&error) = returned.filter(|_| output.contains("test result: FAILED")) {
            return Some(QuotedFailure::new("", ["the test returned", error]));
        }
        // Earlier panics may be intended.
        let is_own = |it: &QuotedFailure| !ECHOES.iter().any(|echo| it.message.contains(echo));
        let cause = panics.iter().rposition(is_own).unwrap_or(0);
        let mut failure = panics.into_iter().nth(cause)?;
        if output.contains("note: panic did not contain expected string") {
            failure.message += " (not the message expected)";
        }
        Some(failure)
    }

    fn ran_nothing(&self, output: &str) -> bool {
        output.trim_start().starts_with("running 0 tests")
    }

    fn sign_of_spare_thread(&self) -> Option<&'static str> {
        Some("running 1 test\n")
    }
}

fn names(output: String) -> Result<Vec<String>, Unlisted> {
    let name = |line: &str| {
        line.strip_suffix(": test").or(line.strip_suffix(": benchmark")).map(String::from)
    };
    let names: Vec<_> = output.lines().filter_map(name).collect();
    match names.is_empty() && !output.contains("0 tests, 0 benchmarks") {
        true => Err(Unlisted::Refused(output)),
        false => Ok(names),
    }
}

fn without_column(place: &str) -> &str {
    place.rsplit_once(':').map_or(place, |(line, _)| line)
}
