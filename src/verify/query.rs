//! What `tso-checker` is asked besides witnesses. `docs/proofs.md` describes the format.

use serde::Serialize;

use crate::execution::Kind;
use crate::execution::witness::{Value, Witness};
use crate::isa::{Fence, Flush, Hint};
use crate::machine::Rules;

pub(super) const KINDS: [(Kind, &str); 9] = [
    (Kind::Read, "load"),
    (Kind::Write(Hint::Temporal), "store"),
    (Kind::Write(Hint::NonTemporal), "stream"),
    (Kind::Update, "update"),
    (Kind::Fence(Fence::Load), "lfence"),
    (Kind::Fence(Fence::Store), "sfence"),
    (Kind::Fence(Fence::Memory), "mfence"),
    (Kind::Flush(Flush::Ordered), "clflush"),
    (Kind::Flush(Flush::Optimised), "clflushopt"),
];

pub(crate) fn kind_name(kind: Kind) -> &'static str {
    KINDS.into_iter().find(|it| it.0 == kind).expect("every kind has a name").1
}

/// The table of `proofs/model/Tables.v` that orders ops as `rules` does, once it has viewed them.
pub(crate) fn table_name(rules: Rules) -> &'static str {
    match rules {
        Rules::Sc => "sequential",
        Rules::Cpu(_) if rules.has_amds_table() => "amd",
        Rules::Tso | Rules::Ex86 | Rules::Cpu(_) => "intel",
        Rules::TsoNoForward => "no_forwarding",
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Query<'a> {
    Tso(&'a Witness),
    Ex86(&'a OpsQuery),
}

impl Query<'_> {
    pub fn to_json_line(&self) -> String {
        #[derive(Serialize)]
        struct Versioned<'a> {
            format: &'static str,
            version: u32,
            #[serde(flatten)]
            query: &'a Query<'a>,
        }
        let versioned = Versioned { format: "tso-query", version: 1, query: self };
        serde_json::to_string(&versioned).expect("every key is a string") + "\n"
    }
}

/// Whether these ops can leave memory as claimed.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct OpsQuery {
    pub table: &'static str,
    /// Whether it asks about a crash, and not about the end.
    pub crash: bool,
    pub locations: Vec<QueryLocation>,
    /// Each thread's in program order.
    pub ops: Vec<QueryOp>,
    /// Positions in `locations`, with their values.
    pub claims: Vec<(usize, Value)>,
    /// The positions of the ops that take effect, in that order. Without it the checker searches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<Vec<usize>>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct QueryLocation {
    #[serde(rename = "type")]
    pub memory: &'static str,
    pub line: u64,
    pub initial: Value,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct QueryOp {
    pub thread: usize,
    pub kind: &'static str,
    pub location: usize,
    pub loaded: Value,
    pub stored: Value,
}
