//! Which tests there are.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use serde_json::json;

use super::Test;
use crate::budget::Budget;
use crate::check::{CheckOptions, SingleRunEnding};
use crate::cli::batch::{self, Reply};
use crate::cli::console::{self, Status};
use crate::diagnostic::{Diagnostic, without_controls};
use crate::harness::{Suite, TestCase};
use crate::render::json;
use crate::source::Source;

/// A short `--time` is no reason to leave a program's tests unlisted.
const LEAST_TIME: Duration = Duration::from_secs(60);

impl Test {
    fn listing_budget(&self) -> Budget {
        Budget::new(Some(self.time.max(LEAST_TIME)), self.limits.max_memory)
    }

    /// A build tool that asks a harness for its list gets the harness's own words and exit status.
    /// `None` if the arguments ask for tests to be run.
    pub(super) fn pass_queries_on(&self, suites: &[Suite]) -> Result<Option<Status>, Diagnostic> {
        let mut status = None;
        for suite in suites {
            let Some(run) = suite.answer_query(&self.listing_budget()).transpose()? else {
                continue;
            };
            console::print(&run.output);
            let why = match run.ending {
                SingleRunEnding::Exited(0) => None,
                SingleRunEnding::Exited(code) if suites.len() == 1 => {
                    std::process::exit(code.into())
                }
                SingleRunEnding::Exited(_) | SingleRunEnding::Failed => Some("it failed".into()),
                SingleRunEnding::Unfinished(why) => Some(why),
            };
            if let Some(why) = why {
                return Err(Diagnostic::error(format!("{} gave no answer: {why}", suite.name)));
            }
            status = Some(Status::Answered);
        }
        Ok(status)
    }

    pub(super) fn selected_tests(
        &self,
        suites: &[Suite],
        options: &CheckOptions,
    ) -> Result<Vec<TestCase>, Diagnostic> {
        let mut tests = self.all_tests(suites, options)?;
        let names: Vec<_> = tests.iter().map(|test| test.name.clone()).collect();
        if let Some(first) = self.filter.first() {
            // A program that could not be listed may hold a match.
            tests.retain(|it| {
                it.is_unlisted() || self.filter.iter().any(|text| it.name.contains(text))
            });
            if tests.is_empty() {
                let filters = self.filter.join("` or `");
                return Err(Diagnostic::error(format!("no test's name contains `{filters}`"))
                    .help("`--list` prints the names")
                    .suggest(first, names.iter().flat_map(|name| name.split([':', '.', '/']))));
            }
        }
        // Cargo gives the same filter to each of a package's executables.
        if tests.is_empty() && !self.is_runner() {
            return Err(Diagnostic::error(match &options.arguments[..] {
                [] => "there are no tests".into(),
                arguments => format!("no test is selected by `{}`", arguments.join(" ")),
            }));
        }
        Ok(tests)
    }

    fn all_tests(
        &self,
        suites: &[Suite],
        options: &CheckOptions,
    ) -> Result<Vec<TestCase>, Diagnostic> {
        let lists = Mutex::new(BTreeMap::new());
        batch::in_order(suites.len(), self.jobs.count(), |index, _| {
            let (suite, mut warnings) = (&suites[index], Vec::new());
            if self.guessed_arguments && !suite.has_framework() && !self.is_runner() {
                let (arguments, name) = (options.arguments.join(" "), &suite.name);
                let warning = Diagnostic::warning(format!("`{arguments}` is passed on to {name}"));
                warnings.push(warning.help("put `--` before a program's arguments"));
            }
            let list = suite.tests(&self.listing_budget(), &mut warnings);
            lists.lock().unwrap_or_else(PoisonError::into_inner).insert(index, list);
            let err = warnings.iter().map(|it| console::rendered(it, &Source::default())).collect();
            Reply { err, ..Reply::default() }
        });
        let lists = lists.into_inner().unwrap_or_else(PoisonError::into_inner);
        if lists.len() < suites.len() {
            return Err(Diagnostic::error("interrupted before the tests were listed"));
        }
        Ok(lists.into_values().collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub(super) fn print_list(&self, tests: &[TestCase]) {
        let line = |test: &TestCase| {
            let (TestCase { suite, name, .. }, ignored) = (test, test.is_ignored());
            let program = test.program_name();
            let note = match (ignored, test.is_unlisted()) {
                (true, _) => " (ignored)",
                (_, true) => " (its tests could not be listed)",
                _ => "",
            };
            match self.json {
                true => json::line(&json!({
                    "version": 1, "program": program, "suite": suite, "test": name, "ignored": ignored,
                })),
                false if suite == name => without_controls(&format!("{name}{note}\n")),
                false => without_controls(&format!("{suite} {name}{note}\n")),
            }
        };
        console::print(&tests.iter().map(line).collect::<String>());
    }
}
