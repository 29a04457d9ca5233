//! GoogleTest.

use super::{
    Framework, ListedTest, Lister, QuotedFailure, Unlisted, has_any, joined, succeeded, without,
};

pub(super) struct GoogleTest;

const LIST: &str = "--gtest_list_tests";
const DISABLED_TOO: &str = "--gtest_also_run_disabled_tests";

impl Framework for GoogleTest {
    fn name(&self) -> &'static str {
        "googletest"
    }

    fn marks(&self) -> &'static [&'static str] {
        &["This program contains tests written using Google Test", "_ZN7testing8UnitTest3RunEv"]
    }

    fn query(&self, given: &[String]) -> Option<Vec<String>> {
        has_any(given, &[LIST, "--help", "-h"]).then(|| printing_only(given))
    }

    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted> {
        let given = printing_only(given);
        let output = succeeded(run(joined(&given, &[LIST]))?)?;
        let unfiltered = without(&given, |_| false, |flag| flag == "--gtest_filter");
        let (mut tests, mut suite) = (Vec::new(), None);
        for line in output.lines() {
            let word = line.split("  # ").next().unwrap_or_default();
            match (word.strip_prefix("  "), suite) {
                (Some(test), Some(suite)) if !test.contains(' ') => {
                    let name = format!("{suite}{test}");
                    let is_disabled = name.split(['.', '/']).any(|it| it.starts_with("DISABLED_"));
                    let arguments = (!is_disabled || has_any(&given, &[DISABLED_TOO]))
                        .then(|| joined(&unfiltered, &[&format!("--gtest_filter={name}")]));
                    tests.push(ListedTest { name, arguments });
                }
                _ => suite = Some(word).filter(|it| it.ends_with('.') && !it.contains(' ')),
            }
        }
        // It answers a flag that it does not know with its help.
        match tests.is_empty() && (unfiltered == given || output.contains(LIST)) {
            true => Err(Unlisted::Refused(output)),
            false => Ok(tests),
        }
    }

    fn failure(&self, output: &str) -> Option<QuotedFailure> {
        let mut lines = output.lines();
        let place = lines.find_map(|line| line.strip_suffix(": Failure"))?;
        let goes_on =
            |line: &&str| !line.starts_with("[  FAILED  ]") && !line.ends_with(": Failure");
        Some(QuotedFailure::new(place, lines.take_while(goes_on)))
    }

    fn ran_nothing(&self, output: &str) -> bool {
        output.contains("[==========] Running 0 tests")
    }

    fn skipped(&self, output: &str) -> bool {
        output.contains("[  SKIPPED ]")
    }
}

/// No file that the program writes would outlive it.
fn printing_only(given: &[String]) -> Vec<String> {
    without(given, |_| false, |flag| ["--gtest_output", "--gtest_color"].contains(&flag))
}
