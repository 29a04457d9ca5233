//! The file that `--save` writes and `--replay` reads.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::search::Finding;
use super::{Options, Report};
use crate::diagnostic::Diagnostic;
use crate::source::Source;

const FORMAT: &str = "tso-trace";
const MAX_FILE_BYTES: u64 = 256 << 20;

/// A report, whose trace can be shown without the program, and what it takes to run it again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    format: String,
    #[serde(flatten)]
    pub report: Report,
    pub(super) rerun: Option<Rerun>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Rerun {
    pub options: Options,
    /// A hash of the machine code of the executable and its libraries.
    pub code: String,
    pub finding: Finding,
}

impl Saved {
    pub(super) fn new(report: Report, rerun: Option<Rerun>) -> Self {
        Saved { format: FORMAT.into(), report, rerun }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every key is a string or a number") + "\n"
    }

    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&Source::read(path, MAX_FILE_BYTES)?)
    }

    pub fn parse(source: &Source) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct Heading {
            format: String,
            version: u32,
        }
        let refuse = |why: String| {
            Diagnostic::error(format!("{} is not a saved trace: {why}", source.name))
                .help("`tso check PROGRAM --save FILE` writes one")
        };
        let heading: Heading =
            serde_json::from_str(&source.text).map_err(|it| refuse(it.to_string()))?;
        if heading.format != FORMAT {
            return Err(refuse(format!("its format is not `{FORMAT}`")));
        }
        if heading.version != Report::VERSION {
            let Heading { version, .. } = heading;
            return Err(Diagnostic::error(format!(
                "{} is a trace of version {version}",
                source.name
            ))
            .help(format!("this release reads version {}", Report::VERSION)));
        }
        let saved: Saved =
            serde_json::from_str(&source.text).map_err(|it| refuse(it.to_string()))?;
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
        assert!(!saved.rerun.as_ref().unwrap().finding.schedule.is_empty());
        assert_eq!(Saved::parse(&Source::new("again", saved.to_json())).unwrap(), saved);
    }
}
