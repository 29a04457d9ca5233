//! A line of a results file: a command's JSON for one test, stamped with its place in a campaign.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use xxhash_rust::xxh3::xxh3_64;

use super::Shard;
use crate::diagnostic::{Diagnostic, Span};
use crate::harness::TestOutcome;

/// How every line that we write starts, which also gives the format's version.
pub(super) const OPENING: &str = "{\"campaign\":{\"version\":1,";

pub(crate) fn digest(bytes: &[u8]) -> String {
    format!("{:016x}", xxh3_64(bytes))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Command {
    Run,
    Hw,
    Test,
}

/// What all shards of one campaign have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Campaign {
    pub command: Command,
    pub model: String,
    /// Only for `hw`: no other answers depend on it.
    pub machine: String,
    /// The other flags that affect the answers.
    pub options: String,
    /// The digest of the tests' file names, without their folders.
    pub list: String,
    pub tests: usize,
}

/// The exit status that a test earned, in rising order of weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Ending {
    Answered,
    Unknown,
    Finding,
    BadInput,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stamp {
    #[serde(flatten)]
    pub campaign: Campaign,
    pub shard: Shard,
    /// The test's position in the list, from 0.
    pub index: usize,
    /// The digest of the test's text, if it came from a plain file.
    pub text: Option<String>,
    pub ending: Ending,
}

impl Stamp {
    /// Adds the stamp to `report`, a line with a JSON object that is not empty.
    pub fn onto(&self, report: &str) -> String {
        let stamp = serde_json::to_string(self).expect("every key is a string");
        format!("{OPENING}{},{}", &stamp[1..], &report[1..])
    }
}

/// The parts of a line that merging needs.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Record {
    #[serde(rename = "campaign")]
    pub stamp: Stamp,
    pub test: String,
    pub observation: Option<String>,
    pub model_observation: Option<String>,
    #[serde(default)]
    pub satisfying: u64,
    #[serde(default)]
    pub iterations: u64,
    #[serde(default)]
    pub forbidden_and_seen: Vec<Map<String, Value>>,
    /// Why the answer is missing or incomplete.
    pub unknown: Option<String>,
    /// Only for `tso test`.
    #[serde(skip)]
    pub outcome: Option<Box<TestOutcome>>,
}

impl Record {
    pub const MAX_FILE_BYTES: u64 = 2 << 30;
    /// Keeps a damaged count from making us list that many missing tests.
    const MAX_TESTS: usize = 1 << 24;

    /// Each record of a file. A last line that a killed run left unfinished is not among them.
    pub fn read_all(text: &str) -> impl Iterator<Item = Result<Record, Diagnostic>> {
        let lines = text.split_inclusive('\n').filter(|line| !line.trim().is_empty());
        lines.filter_map(|line| {
            let start = line.as_ptr().addr() - text.as_ptr().addr();
            let place = Span::new(start, start + line.trim_end().len().min(OPENING.len()));
            match Record::parse(line) {
                Err(_) if is_torn(line) => None,
                parsed => Some(parsed.map_err(|error| error.primary(place, ""))),
            }
        })
    }

    fn parse(line: &str) -> Result<Record, Diagnostic> {
        let damaged = |cause: String| Diagnostic::error(format!("damaged result: {cause}"));
        let version = || serde_json::from_str::<Value>(line).ok()?["campaign"]["version"].as_u64();
        if !line.starts_with(OPENING) && version() != Some(1) {
            return Err(match version() {
                Some(_) => Diagnostic::error("this result needs another release of tso"),
                None => Diagnostic::error("this is not a campaign's result")
                    .help("write results with `--results FILE`, or with `--shard K/N --json`"),
            });
        }
        let mut record: Record =
            serde_json::from_str(line).map_err(|cause| damaged(cause.to_string()))?;
        if record.stamp.campaign.command == Command::Test {
            record.outcome = serde_json::from_str(line).map_err(|it| damaged(it.to_string()))?;
        }
        let Stamp { campaign, shard, index, .. } = &record.stamp;
        if *index >= campaign.tests
            || campaign.tests > Self::MAX_TESTS
            || shard.holding(*index) != *shard
        {
            return Err(damaged(format!(
                "shard {shard} of {} tests has no test {index}",
                campaign.tests
            )));
        }
        Ok(record)
    }

    /// Whether a later sitting answers the test again, given the digest of its text by then.
    pub fn is_stale(&self, text: &Option<String>) -> bool {
        self.stamp.ending == Ending::BadInput || text.is_none() || self.stamp.text != *text
    }
}

/// Whether this is a last line that was never finished.
pub(super) fn is_torn(line: &str) -> bool {
    !line.ends_with('\n') && (line.starts_with(OPENING) || OPENING.starts_with(line))
}
