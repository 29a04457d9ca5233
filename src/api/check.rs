use std::fmt;
use std::path::Path;

use super::{Error, Location, Options, Step};
use crate::check::{self, Saved, Verdict};
use crate::harness::quote_failure;
use crate::{render, source};

/// Explores every behaviour of an x86-64 Linux executable, or of a `.c`, `.cpp` or `.rs` file after
/// compiling it. The program is emulated, and never runs natively.
///
/// ```no_run
/// let report = tso::check("examples/programs/peterson.c", &tso::Options::new().define("FIX"))?;
/// assert_eq!(report.verdict(), tso::Verdict::Ok, "{report}");
/// # Ok::<(), tso::Error>(())
/// ```
pub fn check(program: impl AsRef<Path>, options: &Options) -> Result<Report, Error> {
    let run = |chosen| check::check(program.as_ref(), chosen, &options.budget());
    options.for_program().and_then(run).map(Report::new).map_err(Error::unplaced)
}

/// Runs the finding in a file of [`Report::save`], `--save` or `tso test` again. It keeps the options
/// that it was found with, so of these only the limits count.
pub fn replay(
    program: impl AsRef<Path>,
    saved: impl AsRef<Path>,
    options: &Options,
) -> Result<Report, Error> {
    let run = |saved| check::replay(program.as_ref(), &saved, &options.budget());
    Saved::read(saved.as_ref()).and_then(run).map(Report::new).map_err(Error::unplaced)
}

/// What [`check()`] found. It displays as `tso check` prints it, with the trace of any finding.
#[derive(Clone, Debug)]
#[must_use]
pub struct Report(Saved);

impl Report {
    fn new(mut saved: Saved) -> Self {
        quote_failure(&mut saved.report);
        Report(saved)
    }

    /// Only [`Verdict::Ok`] proves that nothing is wrong.
    pub fn verdict(&self) -> Verdict {
        self.0.report.verdict
    }

    /// What went wrong, or why the verdict is unknown, in one line.
    pub fn summary(&self) -> &str {
        &self.0.report.summary
    }

    /// How many whole runs were sampled, and passed.
    pub fn schedules(&self) -> u64 {
        self.0.report.schedules
    }

    /// What the verdict rests on.
    pub fn assumptions(&self) -> impl Iterator<Item = &str> {
        self.0.report.assumptions.iter().map(|assumption| assumption.text.as_str())
    }

    /// What `tso check` would print to standard error.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.0.report.warnings.iter().map(String::as_str)
    }

    /// Where it went wrong, innermost frame first.
    pub fn backtrace(&self) -> Vec<Location> {
        self.0.report.backtrace.iter().map(Location::of).collect()
    }

    /// The steps that lead to the finding, if there is one. Those of a recovery are left out.
    pub fn trace(&self) -> Option<Vec<Step>> {
        Some(self.0.report.trace.as_ref()?.steps.iter().map(Step::of).collect())
    }

    /// For a finding, the verdict under sequential consistency. If that is ok, a fence can repair it.
    pub fn under_sc(&self) -> Option<Verdict> {
        self.0.report.under_sc
    }

    /// Writes the file that [`replay`], `tso check --replay` and `tso serve` read.
    pub fn save(&self, file: impl AsRef<Path>) -> Result<(), Error> {
        source::write_whole(file.as_ref(), self.0.to_json().as_bytes()).map_err(Error::unplaced)
    }

    /// The line that `tso check --json` prints.
    pub fn to_json(&self) -> String {
        render::json::line(&self.0.report)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&render::check::text(&self.0.report, false))
    }
}
