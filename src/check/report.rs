//! The answer of a check. Its fields are the keys of `--json`.

use serde::{Deserialize, Serialize};

use super::finding::FindingTrace;
use super::verdict::Verdict;
use crate::machine::Vendor;
use crate::process::CodeLocation;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CheckReport {
    /// Goes up only if a key changes its meaning. New keys may appear without that.
    pub version: u32,
    pub program: String,
    pub verdict: Verdict,
    pub model: String,
    /// Whose rules refined the model.
    #[serde(default)]
    pub cpu: Option<Vendor>,
    /// What went wrong, or why the answer is unknown.
    pub summary: String,
    /// Where that happened, innermost frame first.
    pub backtrace: Vec<CodeLocation>,
    pub trace: Option<FindingTrace>,
    /// The verdict under sequential consistency, for a finding under a weaker model.
    pub under_sc: Option<Verdict>,
    /// For a finding: the vendors whose rules are known to allow one.
    #[serde(default)]
    pub shown_by: Option<Vec<Vendor>>,
    /// What the verdict, or the searched part of an `unknown`, rests on.
    pub assumptions: Vec<Assumption>,
    pub warnings: Vec<String>,
    pub search: Statistics,
    /// How many whole runs were sampled, and passed.
    #[serde(default)]
    pub schedules: u64,
    /// That of the sampled run that failed.
    #[serde(default)]
    pub seed: Option<u64>,
    pub seconds: f64,
}

impl CheckReport {
    pub(super) const VERSION: u32 = 1;
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Assumption {
    pub text: String,
    /// The flag that drops it.
    pub flag: Option<String>,
}

/// A line at which the search branched often.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hotspot {
    /// Of all branches, between 0 and 1.
    pub share: f64,
    pub location: Option<CodeLocation>,
    /// The library function that was called from there.
    pub inside: Option<String>,
    pub variables: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Statistics {
    /// In the last pass.
    pub states: u64,
    pub threads: u32,
    pub passes: u32,
    /// For `unknown` and `tested`: no schedule with at most this many preemptions has a fault.
    pub safe_preemptions: Option<u32>,
    /// How many different memories the recovery function was run on.
    pub crash_memories: Option<u64>,
    /// In all the runs, if the verdict is the sampler's.
    #[serde(default)]
    pub instructions: Option<u64>,
    /// For a full search that a limit has stopped: where it branched most, and what to try.
    #[serde(default)]
    pub hotspots: Vec<Hotspot>,
    #[serde(default)]
    pub advice: Vec<String>,
}
