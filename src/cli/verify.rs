//! `tso verify`: is this execution valid by the paper's axioms?

use std::fmt::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::console::{self, Status};
use crate::diagnostic::{Diagnostic, without_controls};
use crate::execution::witness::{MAX_FILE_BYTES, Witness};
use crate::source::Source;
use crate::verify::{self, Violation};

/// So many errors mean that the file is something else, and each costs a pass over it.
const MAX_ERRORS_PER_FILE: usize = 20;

const EXAMPLE: &str = "\
Example:
  tso explain SB.litmus --witness sb.json
  tso verify sb.json";

/// Check execution witnesses against the axioms of x86-TSO
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Verify {
    /// Files holding one or more witnesses, or `-` for standard input
    #[arg(required = true, value_name = "WITNESS")]
    files: Vec<PathBuf>,

    /// Print one JSON object a witness
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    file: &'a str,
    line: usize,
    test: &'a str,
    verdict: &'static str,
    violations: Vec<Violation>,
}

impl Verify {
    pub fn run(&self) -> Status {
        let verify = |path: &PathBuf| self.file(path).unwrap_or_else(|error| console::fail(&error));
        self.files.iter().map(verify).max().unwrap_or_default()
    }

    fn file(&self, path: &Path) -> Result<Status, Diagnostic> {
        let source = Source::read(path, MAX_FILE_BYTES)?;
        let (mut status, mut errors) = (None, 0);
        let (mut line, mut counted) = (1, 0);
        for entry in Witness::read_all(&source.text) {
            status = status.max(Some(match entry {
                Ok((place, witness)) => {
                    line += source.text[counted..place.start as usize].matches('\n').count();
                    counted = place.start as usize;
                    self.witness(&witness, &source.name, line)
                }
                Err(error) => {
                    console::eprint(&console::rendered(&error, &source));
                    errors += 1;
                    Status::BadInput
                }
            }));
            if errors == MAX_ERRORS_PER_FILE {
                let message = format!("stopped reading {} after {errors} errors", source.name);
                return Err(Diagnostic::error(message));
            }
        }
        status.ok_or_else(|| Diagnostic::error(format!("{} holds no witness", source.name)))
    }

    fn witness(&self, witness: &Witness, file: &str, line: usize) -> Status {
        let violations = verify::violations(witness);
        let (verdict, status) = match violations[..] {
            [] => ("valid", Status::Answered),
            _ => ("invalid", Status::Finding),
        };
        let report = Report { file, line, test: &witness.test, verdict, violations };
        console::print(&if self.json { report.json() } else { report.text() });
        status
    }
}

impl Report<'_> {
    fn json(&self) -> String {
        serde_json::to_string(self).expect("every key is a string") + "\n"
    }

    fn text(&self) -> String {
        let Report { file, line, test, verdict, .. } = self;
        let test = if test.is_empty() { "witness" } else { test };
        let heading = format!("{file}:{line}: {test} is {verdict}").replace('\n', " ");
        let mut text = without_controls(&heading) + "\n";
        for violation in &self.violations {
            let _ = writeln!(text, "  {violation}");
        }
        text
    }
}
