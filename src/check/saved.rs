//! The file that `--save` writes and `--replay` reads.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::finding::ProgramFinding;
use super::options::CheckOptions;
use super::report::CheckReport;
use super::version1::OldFinding;
use crate::diagnostic::Diagnostic;
use crate::source::Source;

const FORMAT: &str = "tso-trace";
/// Its keys are those of version 1, but for the private `rerun`.
const VERSION: u32 = 2;
const MAX_FILE_BYTES: u64 = 256 << 20;

/// A report, whose trace can be shown without the program, and what it takes to run it again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    format: String,
    #[serde(flatten)]
    pub report: CheckReport,
    pub(super) rerun: Option<Rerun>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Rerun {
    pub options: CheckOptions,
    /// A hash of the machine code of the executable and its libraries.
    pub code: String,
    pub finding: SavedFinding,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum SavedFinding {
    Current(ProgramFinding),
    /// It is read only for a replay, so that any trace can be shown.
    Other(serde_json::Value),
}

impl SavedFinding {
    pub fn in_version_1(&self) -> Option<OldFinding> {
        match self {
            SavedFinding::Current(_) => None,
            SavedFinding::Other(value) => OldFinding::deserialize(value).ok(),
        }
    }
}

impl Saved {
    pub(super) fn new(report: CheckReport, rerun: Option<Rerun>) -> Self {
        Saved { format: FORMAT.into(), report, rerun }
    }

    pub fn to_json(&self) -> String {
        let file = Saved {
            report: CheckReport { version: VERSION, ..self.report.clone() },
            ..self.clone()
        };
        serde_json::to_string(&file).expect("every key is a string or a number") + "\n"
    }

    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&Source::read(path, MAX_FILE_BYTES)?)
    }

    pub fn parse(source: &Source) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct SavedHeading {
            format: String,
            version: u32,
        }
        let refuse = |why: String| {
            Diagnostic::error(format!("{} is not a saved trace: {why}", source.name))
                .help("`tso check PROGRAM --save FILE` writes one")
        };
        let heading: SavedHeading =
            serde_json::from_str(&source.text).map_err(|it| refuse(it.to_string()))?;
        if heading.format != FORMAT {
            return Err(refuse(format!("its format is not `{FORMAT}`")));
        }
        if !(1..=VERSION).contains(&heading.version) {
            let SavedHeading { version, .. } = heading;
            return Err(Diagnostic::error(format!(
                "{} is a trace of version {version}",
                source.name
            ))
            .help(format!("this release reads versions 1 to {VERSION}")));
        }
        let mut saved: Saved =
            serde_json::from_str(&source.text).map_err(|it| refuse(it.to_string()))?;
        saved.report.version = CheckReport::VERSION;
        match &saved.report.trace {
            Some(trace) if !trace.is_well_formed() => {
                Err(refuse("a step refers to one that it lacks".into()))
            }
            _ => Ok(saved),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::Verdict;

    #[test]
    fn the_frozen_sample_is_still_read() {
        let sample = include_str!("../../tests/samples/trace-v1.json");
        let saved = Saved::parse(&Source::new("sample", sample)).unwrap();
        assert_eq!(
            (saved.report.verdict, saved.report.under_sc),
            (Verdict::Hang, Some(Verdict::Ok))
        );
        assert_eq!(saved.report.trace.as_ref().unwrap().steps[2].overtakes, [1]);
        assert!(saved.rerun.as_ref().unwrap().finding.in_version_1().is_some());
        assert_eq!(Saved::parse(&Source::new("again", saved.to_json())).unwrap(), saved);
    }
}
