use std::fmt;
use std::path::Path;

use super::{Error, Options};
use crate::check::{self, Verdict};
use crate::render;

/// Explores every behaviour of an x86-64 Linux executable, or of a `.c`, `.cpp` or `.rs` file after
/// compiling it. The program is emulated, and never runs natively.
///
/// ```no_run
/// let report = tso::check("examples/programs/peterson.c", &tso::Options::new().define("FIX"))?;
/// assert_eq!(report.verdict(), tso::Verdict::Ok, "{report}");
/// # Ok::<(), tso::Error>(())
/// ```
pub fn check(program: impl AsRef<Path>, options: &Options) -> Result<Report, Error> {
    let saved = check::check(program.as_ref(), &options.program, &options.budget());
    saved.map(|saved| Report(saved.report)).map_err(Error::unplaced)
}

/// What [`check()`] found. It displays as `tso check` prints it, with the trace of any finding.
#[derive(Clone, Debug)]
#[must_use]
pub struct Report(check::CheckReport);

impl Report {
    /// Only [`Verdict::Ok`] means that nothing is wrong.
    pub fn verdict(&self) -> Verdict {
        self.0.verdict
    }

    /// What went wrong, or why the verdict is unknown, in one line.
    pub fn summary(&self) -> &str {
        &self.0.summary
    }

    /// What the verdict rests on.
    pub fn assumptions(&self) -> impl Iterator<Item = &str> {
        self.0.assumptions.iter().map(|assumption| assumption.text.as_str())
    }

    /// The line that `tso check --json` prints.
    pub fn to_json(&self) -> String {
        render::json::line(&self.0)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&render::check::text(&self.0, false))
    }
}
