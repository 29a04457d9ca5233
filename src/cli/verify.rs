//! `tso verify`: is this execution valid by the paper's axioms?

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::console::{self, Status};
use crate::analysis::witness;
use crate::diagnostic::{Diagnostic, without_controls};
use crate::execution::witness::{MAX_FILE_BYTES, Witness};
use crate::render;
use crate::source::Source;
use crate::verify::{Certifier, Judgement, Verdict};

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

    /// Also ask the checker extracted from the Coq proofs (`make -C proofs install`)
    #[arg(long)]
    certified: bool,

    /// Also print a path of the machine that gives each valid execution
    #[arg(long)]
    path: bool,

    /// Print one JSON object a witness
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    file: &'a str,
    line: usize,
    test: &'a str,
    #[serde(flatten)]
    judgement: Judgement,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<Vec<String>>,
}

impl Verify {
    pub fn run(&self) -> Status {
        let certifier = match self.certified.then(Certifier::find).transpose() {
            Ok(certifier) => certifier,
            Err(error) => return console::fail(&error),
        };
        let outcomes = self.files.iter().map(|path| self.file(path, certifier.as_ref()));
        let statuses =
            outcomes.map(|outcome| outcome.unwrap_or_else(|error| console::fail(&error)));
        statuses.max().unwrap_or_default()
    }

    fn file(&self, path: &Path, certifier: Option<&Certifier>) -> Result<Status, Diagnostic> {
        let source = Source::read(path, MAX_FILE_BYTES)?;
        let (mut status, mut errors) = (None, 0);
        let (mut line, mut counted) = (1, 0);
        for entry in Witness::read_all(&source.text) {
            status = status.max(Some(match entry {
                Ok((place, witness)) => {
                    line += source.text[counted..place.start as usize].matches('\n').count();
                    counted = place.start as usize;
                    let judgement = Judgement::of(&witness, certifier);
                    let wanted = self.path && judgement.verdict == Verdict::Valid;
                    let path = wanted.then(|| path_of(&witness)).flatten();
                    let (file, test) = (&source.name, &witness.test);
                    self.print(Report { file, line, test, judgement, path })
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

    fn print(&self, report: Report) -> Status {
        console::print(&if self.json { render::json::line(&report) } else { report.text() });
        report.judgement.verdict.into()
    }
}

/// Theorem 4.
fn path_of(witness: &Witness) -> Option<Vec<String>> {
    let structure = &witness.event_structure;
    let path = witness::Path::from_witness(structure, &witness.execution_witness)?;
    Some(render::path::labels(structure, &path))
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Valid => Status::Answered,
            Verdict::Invalid => Status::Finding,
            Verdict::Unknown => Status::Unknown,
        }
    }
}

impl Report<'_> {
    fn text(&self) -> String {
        let Report { file, line, test, judgement, path } = self;
        let test = if test.is_empty() { "witness" } else { test };
        let subject = without_controls(&format!("{file}:{line}: {test}").replace('\n', " "));
        let labels: String = path.iter().flatten().map(|it| format!("  {it}\n")).collect();
        format!("{subject} is {judgement}\n{labels}")
    }
}
