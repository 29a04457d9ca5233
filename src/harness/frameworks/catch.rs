//! Catch2, whose versions list their tests differently.

use super::{
    Framework, ListedTest, Lister, QuotedFailure, Unlisted, has_any, joined, succeeded, without,
};

pub(super) enum Catch {
    Version2,
    Version3,
}

const ALLOW_NONE: &str = "--allow-running-no-tests";

/// Every other flag takes a value.
const SWITCHES: [&str; 16] = [
    "-s",
    "--success",
    "-b",
    "--break",
    "-e",
    "--nothrow",
    "-i",
    "--invisibles",
    "-a",
    "--abort",
    "-#",
    "--filenames-as-tags",
    "--skip-benchmarks",
    "--benchmark-no-analysis",
    ALLOW_NONE,
    "--libidentify",
];
const ABOUT_OUTPUT: [&str; 6] = ["-r", "--reporter", "-o", "--out", "-v", "--verbosity"];
const SELECTING: [&str; 4] = ["-f", "--input-file", "--shard-count", "--shard-index"];

impl Framework for Catch {
    fn name(&self) -> &'static str {
        match self {
            Catch::Version2 => "catch2-v2",
            Catch::Version3 => "catch2",
        }
    }

    fn marks(&self) -> &'static [&'static str] {
        match self {
            Catch::Version2 => &["N5Catch18IStreamingReporterE", "test cases names only"],
            Catch::Version3 => {
                &["N5Catch14IEventListenerE", "list all listeners", "_ZN5Catch7AutoReg"]
            }
        }
    }

    fn query(&self, given: &[String]) -> Option<Vec<String>> {
        let asks = has_any(given, &["-l", "-t", "-h", "-?", "--help", "--libidentify"])
            || given.iter().any(|word| word.starts_with("--list-"));
        asks.then(|| given.to_vec())
    }

    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted> {
        let takes_value = |flag: &str| !SWITCHES.contains(&flag);
        let given = without(given, takes_value, |flag| ABOUT_OUTPUT.contains(&flag));
        let selects = |word: &str| !word.starts_with('-') || SELECTING.contains(&word);
        let flags = without(&given, takes_value, selects);
        // Otherwise a test that skips itself fails, as no other is run.
        let lenient = matches!(self, Catch::Version3) && !has_any(&flags, &[ALLOW_NONE]);
        let for_one = joined(&flags, lenient.then_some(ALLOW_NONE).as_slice());
        let test = |name: String| ListedTest {
            arguments: Some(joined(&for_one, &[&pattern_for(&name)])),
            name,
        };
        let mut tests: Vec<_> = self.names(&given, run)?.into_iter().map(test).collect();
        if flags == given {
            let hidden = self.names(&joined(&flags, &["[.]"]), run)?;
            tests.extend(hidden.into_iter().map(|name| ListedTest { name, arguments: None }));
        }
        Ok(tests)
    }

    fn failure(&self, output: &str) -> Option<QuotedFailure> {
        let mut lines = output.lines();
        let place = lines.find_map(|line| line.strip_suffix(": FAILED:"))?;
        Some(QuotedFailure::new(place, lines.take_while(|line| !line.is_empty())))
    }

    fn ran_nothing(&self, output: &str) -> bool {
        output.contains("No test cases matched") || output.contains("Invalid Filter: ")
    }

    fn skipped(&self, output: &str) -> bool {
        output.contains("test cases: 1 | 1 skipped")
    }
}

impl Catch {
    fn names(&self, given: &[String], run: &mut Lister) -> Result<Vec<String>, Unlisted> {
        match self {
            Catch::Version2 => plain_names(run(joined(given, &["--list-test-names-only"]))?),
            Catch::Version3 => {
                xml_names(succeeded(run(joined(given, &["--list-tests", "--reporter", "xml"]))?)?)
            }
        }
    }
}

/// The exit status is their number, modulo 256. What comes before them is the program's own.
fn plain_names((output, status): (String, u8)) -> Result<Vec<String>, Unlisted> {
    let lines: Vec<_> = output.lines().collect();
    let spare = lines.len().checked_sub(status.into()).map(|spare| spare % 256);
    let Some(spare) = spare.filter(|_| !output.contains("Error(s) in input")) else {
        return Err(Unlisted::Refused(output));
    };
    let name = |line: &&str| {
        let quoted = line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        quoted.filter(|name| name.starts_with('#')).unwrap_or(line).to_owned()
    };
    Ok(lines[spare..].iter().map(name).collect())
}

fn xml_names(output: String) -> Result<Vec<String>, Unlisted> {
    if !output.contains("<MatchingTests") {
        return Err(Unlisted::Refused(output));
    }
    let name = |rest: &str| {
        let (name, _) = rest.split_once("</Name>")?;
        let entities = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&amp;", "&")];
        Some(entities.iter().fold(name.to_owned(), |name, (from, to)| name.replace(from, to)))
    };
    Ok(output.split("<Name>").skip(1).filter_map(name).collect())
}

/// A pattern that matches the name, and does not look like a flag.
fn pattern_for(name: &str) -> String {
    let mut pattern = String::new();
    for (at, letter) in name.char_indices() {
        if "\\,[]\"~".contains(letter) || (at == 0 && "-#".contains(letter)) {
            pattern.push('\\');
        }
        pattern.push(letter);
    }
    pattern
}
