//! What we know of each test framework: how to recognise it, list its tests, run one of them, and
//! read its account of a failure.

mod catch;
mod doctest;
mod go;
mod googletest;
mod libtest;
#[cfg(test)]
mod tests;

use crate::check::{CheckReport, Verdict};
use crate::diagnostic::Diagnostic;
use crate::process::CodeLocation;

/// A longer message is left to the program's output.
const LONGEST_MESSAGE: usize = 240;

/// The first whose marks are found is the one.
static FRAMEWORKS: [&dyn Framework; 6] = [
    &libtest::Libtest,
    &go::Go,
    &googletest::GoogleTest,
    &catch::Catch::Version2,
    &catch::Catch::Version3,
    &doctest::Doctest,
];

pub(crate) trait Framework: Sync {
    /// As `--harness` takes it.
    fn name(&self) -> &'static str;

    /// Any of these in an executable shows the framework. They are messages, names of types and
    /// imported symbols, all of which survive stripping.
    fn marks(&self) -> &'static [&'static str];

    /// If the arguments run no test but ask about the program, the arguments to pass on.
    fn query(&self, given: &[String]) -> Option<Vec<String>>;

    /// The tests that the user's arguments select.
    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted>;

    /// The failure that a run's output tells of.
    fn failure(&self, output: &str) -> Option<QuotedFailure>;

    /// Whether the output says that no test had the name that was asked for.
    fn ran_nothing(&self, output: &str) -> bool;

    /// Whether the output says that the test skipped itself.
    fn skipped(&self, _output: &str) -> bool {
        false
    }

    /// Whether it has threads of its own before it prints anything.
    fn starts_with_threads(&self) -> bool {
        false
    }

    /// What it prints before it starts a thread that it can do without.
    fn sign_of_spare_thread(&self) -> Option<&'static str> {
        None
    }
}

/// Runs the program on some arguments, and gives its output and exit status.
pub(crate) type Lister<'a> = dyn FnMut(Vec<String>) -> Result<(String, u8), Unlisted> + 'a;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ListedTest {
    pub name: String,
    /// Those that run just this test. `None` if it is ignored.
    pub arguments: Option<Vec<String>>,
}

#[derive(Debug)]
pub(crate) enum Unlisted {
    /// It printed this in place of a list.
    Refused(String),
    /// We could not emulate it to the end, for this reason.
    Unfinished(String),
    BadInput(Diagnostic),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct QuotedFailure {
    message: String,
    /// A file and a line.
    place: Option<(String, u32)>,
}

impl QuotedFailure {
    /// `place` is `FILE:LINE`, if it is known.
    fn new<'a>(place: &str, lines: impl IntoIterator<Item = &'a str>) -> Self {
        let words: Vec<_> = lines.into_iter().flat_map(str::split_whitespace).collect();
        let mut message = words.join(" ");
        if message.len() > LONGEST_MESSAGE {
            message.replace_range(message.floor_char_boundary(LONGEST_MESSAGE).., "...");
        }
        let parse = |(file, line): (&str, &str)| Some((file.trim().into(), line.parse().ok()?));
        QuotedFailure { message, place: place.rsplit_once(':').and_then(parse) }
    }
}

pub(super) fn recognise(executable: &[u8]) -> Option<&'static dyn Framework> {
    let holds = |mark: &&str| memchr::memmem::find(executable, mark.as_bytes()).is_some();
    FRAMEWORKS.into_iter().find(|framework| framework.marks().iter().any(holds))
}

/// `none` is a program that is one test.
pub(crate) fn framework_named(name: &str) -> Result<Option<&'static dyn Framework>, String> {
    match FRAMEWORKS.into_iter().find(|framework| framework.name().eq_ignore_ascii_case(name)) {
        None if name != "none" => {
            Err(format!("expected {} or none", FRAMEWORKS.map(|it| it.name()).join(", ")))
        }
        framework => Ok(framework),
    }
}

/// A harness turns a failed assertion into an exit status. This puts the assertion's own words and
/// line in its place. Any other finding that follows such a failure mentions it.
pub(crate) fn quote_failure(report: &mut CheckReport) {
    let Some(trace) = &report.trace else { return };
    let failure = FRAMEWORKS.iter().find_map(|framework| framework.failure(&trace.output));
    let Some(QuotedFailure { message, place }) = failure else { return };
    let at = place.as_ref().map(|(file, line)| format!(" at {file}:{line}")).unwrap_or_default();
    if report.verdict == Verdict::Violation && report.summary.starts_with("exit with status") {
        report.summary = format!("{message}{}", if at.is_empty() { at } else { format!(",{at}") });
        let object = report.program.rsplit('/').next().unwrap_or_default().to_owned();
        let location = |(file, line)| CodeLocation {
            file: Some(file),
            line: Some(line),
            object,
            ..CodeLocation::default()
        };
        report.backtrace = place.map(location).into_iter().collect();
    } else if !(message.contains(&report.summary) || report.summary.starts_with("panic")) {
        report.summary += &format!("; before that{at}: {message}");
    }
}

/// The arguments, but for the flags that `is_dropped` names, with their values. It is also asked
/// about each word that is no flag.
fn without(
    given: &[String],
    takes_value: impl Fn(&str) -> bool,
    is_dropped: impl Fn(&str) -> bool,
) -> Vec<String> {
    let (mut kept, mut words) = (Vec::new(), given.iter());
    while let Some(word) = words.next() {
        let value = (word.starts_with('-') && !word.contains('=') && takes_value(word))
            .then(|| words.next())
            .flatten();
        if !is_dropped(flag_name(word)) {
            kept.extend([word].into_iter().chain(value).cloned());
        }
    }
    kept
}

/// A flag without its `=VALUE`.
fn flag_name(word: &str) -> &str {
    word.split_once('=').map_or(word, |(name, _)| name)
}

fn has_any(given: &[String], flags: &[&str]) -> bool {
    given.iter().any(|word| flags.contains(&flag_name(word)))
}

fn joined(given: &[String], more: &[&str]) -> Vec<String> {
    given.iter().cloned().chain(more.iter().map(|&word| word.into())).collect()
}

/// The output of a listing, which must have succeeded.
fn succeeded((output, status): (String, u8)) -> Result<String, Unlisted> {
    if status == 0 { Ok(output) } else { Err(Unlisted::Refused(output)) }
}
