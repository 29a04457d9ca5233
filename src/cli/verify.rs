//! `tso verify`: is this execution or recorded history valid?

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::console::{self, Status};
use super::flags::{Jobs, Limits};
use super::histories::{ConflictFiles, HistoryChecker, consistency};
use crate::analysis::witness;
use crate::diagnostic::{Diagnostic, without_controls};
use crate::execution::witness::{MAX_FILE_BYTES, Witness};
use crate::history::{self, Consistency, Histories};
use crate::render;
use crate::source::Source;
use crate::verify::{Certifier, Judgement, WitnessVerdict};

/// So many errors mean that the file is something else, and each costs a pass over it.
const MAX_ERRORS_PER_FILE: usize = 20;

const EXAMPLE: &str = "\
Examples:
  tso explain SB.litmus --witness sb.json
  tso verify sb.json
  tso verify --model sc run.axe --svg cycle.svg --litmus cycle.litmus";

/// Check execution witnesses, or recorded histories of any length, against x86-TSO
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Verify {
    /// Files of witnesses (.json) or of histories (.axe), or `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// tso, or for histories also sc
    #[arg(long, short, value_name = "MODEL", default_value = "tso", value_parser = consistency)]
    model: Consistency,

    /// Also ask the checker extracted from the Coq proofs (`make -C proofs install`)
    #[arg(long)]
    certified: bool,

    /// Also print a path of the machine that gives each valid witness, or a history's memory order
    #[arg(long)]
    path: bool,

    /// Print one JSON object a witness or history
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    conflict: ConflictFiles,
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
        let mut checker = HistoryChecker {
            model: self.model,
            json: self.json,
            with_order: self.path,
            jobs: self.jobs.count(),
            limits: &self.limits,
            files: Some(&self.conflict),
        };
        let outcomes = self.files.iter().map(|path| match read(path)? {
            (source, FileContent::Witnesses) => self.witnesses(&source, certifier.as_ref()),
            (source, FileContent::Histories) if self.certified => {
                Err(misapplied("`--certified` is for witnesses", &source))
            }
            (source, FileContent::Histories) => checker.check_all(&source),
        });
        let statuses =
            outcomes.map(|outcome| outcome.unwrap_or_else(|error| console::fail(&error)));
        let status = statuses.max().unwrap_or_default();
        checker.finish();
        status
    }

    fn witnesses(
        &self,
        source: &Source,
        certifier: Option<&Certifier>,
    ) -> Result<Status, Diagnostic> {
        if self.model != Consistency::Tso {
            return Err(misapplied("`--model sc` is for histories", source));
        }
        let (mut status, mut errors) = (None, 0);
        let (mut line, mut counted) = (1, 0);
        for entry in Witness::read_all(&source.text) {
            status = status.max(Some(match entry {
                Ok((place, witness)) => {
                    line += source.text[counted..place.start as usize].matches('\n').count();
                    counted = place.start as usize;
                    let judgement = Judgement::of(&witness, certifier);
                    let wanted = self.path && judgement.verdict == WitnessVerdict::Valid;
                    let path = wanted.then(|| path_of(&witness)).flatten();
                    let (file, test) = (&source.name, &witness.test);
                    self.print(Report { file, line, test, judgement, path })
                }
                Err(error) => {
                    console::eprint(&console::rendered(&error, source));
                    errors += 1;
                    Status::BadInput
                }
            }));
            if errors == MAX_ERRORS_PER_FILE {
                let message = format!("stopped reading {} after {errors} errors", source.name);
                return Err(Diagnostic::error(message));
            }
        }
        status.ok_or_else(|| {
            Diagnostic::error(format!("{} holds no witness or history", source.name))
        })
    }

    fn print(&self, report: Report) -> Status {
        console::print(&if self.json { render::json::line(&report) } else { report.text() });
        report.judgement.verdict.into()
    }
}

#[derive(Clone, Copy)]
enum FileContent {
    Witnesses,
    Histories,
}

/// The extension says what a file holds, or else its first word does.
fn read(path: &Path) -> Result<(Source, FileContent), Diagnostic> {
    let has = |extension| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(extension));
    let is_json = has("json") || has("jsonl");
    let limit = if is_json { MAX_FILE_BYTES } else { history::MAX_FILE_BYTES };
    // Reading gigabytes only to refuse them would take seconds.
    if path.metadata().is_ok_and(|file| file.len() > limit) {
        return Err(too_large(&path.display().to_string(), limit));
    }
    let source = Source::read(path, limit)?;
    if has("axe") || Histories::recognises(&source.text) {
        Ok((source, FileContent::Histories))
    } else if source.text.len() as u64 > MAX_FILE_BYTES {
        Err(too_large(&source.name, MAX_FILE_BYTES))
    } else {
        Ok((source, FileContent::Witnesses))
    }
}

fn too_large(name: &str, limit: u64) -> Diagnostic {
    Diagnostic::error(format!("{name} is larger than the limit of {} MiB", limit >> 20))
}

fn misapplied(rule: &str, source: &Source) -> Diagnostic {
    Diagnostic::error(format!("{rule}, which {} does not hold", source.name))
}

/// Theorem 4.
fn path_of(witness: &Witness) -> Option<Vec<String>> {
    let structure = &witness.event_structure;
    let path = witness::Path::from_witness(structure, &witness.execution_witness)?;
    Some(render::path::labels(structure, &path))
}

impl From<WitnessVerdict> for Status {
    fn from(verdict: WitnessVerdict) -> Self {
        match verdict {
            WitnessVerdict::Valid => Status::Answered,
            WitnessVerdict::Invalid => Status::Finding,
            WitnessVerdict::Unknown => Status::Unknown,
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
