//! The answers.

use serde::{Deserialize, Serialize};

/// What a check of a program came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Every reachable state was visited, under the stated assumptions.
    Ok,
    /// Some run fails an assertion, aborts, panics, exits with an error or misuses memory.
    Violation,
    /// Some run can never end.
    Hang,
    /// A limit or something unsupported stopped the search.
    Unknown,
    /// The schedules that were tried, which are not all, neither fail nor hang.
    Tested,
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Verdict::Ok => "ok",
            Verdict::Violation => "violation",
            Verdict::Hang => "hang",
            Verdict::Unknown => "unknown",
            Verdict::Tested => "tested",
        }
    }
}
