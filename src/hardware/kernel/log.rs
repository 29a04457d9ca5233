//! Reading back what the module wrote to `/proc/tso_litmus`.

use std::collections::HashMap;
use std::time::Duration;

use serde::Deserialize;

use super::{INSTANCES, fingerprint};
use crate::diagnostic::{Diagnostic, Span, without_controls};
use crate::hardware::plan::Plan;
use crate::hardware::{Histogram, Obstacle};
use crate::program::Program;

const MARK: &str = "{\"tso_kernel_log\":";
const VERSION: u32 = 1;

#[derive(Deserialize)]
struct Entry {
    #[serde(rename = "tso_kernel_log")]
    version: u32,
    fingerprint: String,
    processor: String,
    error: Option<String>,
    nanoseconds: u64,
    /// Each is a count, and then the words of an outcome.
    states: Vec<Vec<u64>>,
}

pub(crate) struct Log {
    pub processor: String,
    /// By fingerprint. A test has several if the logs of several runs were joined.
    entries: HashMap<String, Vec<Entry>>,
}

impl Log {
    pub const MAX_BYTES: u64 = 256 << 20;

    /// Other lines are skipped, so a whole console transcript will do.
    pub fn parse(text: &str) -> Result<Self, Diagnostic> {
        let (mut entries, mut processor) = (HashMap::<_, Vec<_>>::new(), None);
        for (start, _) in text.match_indices(MARK) {
            let line = text[start..].lines().next().unwrap_or_default();
            let fault = |label: String| {
                Diagnostic::error("unreadable result")
                    .primary(Span::new(start, start + MARK.len()), label)
            };
            let entry: Entry =
                serde_json::from_str(line).map_err(|cause| fault(cause.to_string()))?;
            if entry.version != VERSION {
                return Err(fault(format!(
                    "version {} needs another release of tso",
                    entry.version
                )));
            }
            if *processor.get_or_insert_with(|| entry.processor.clone()) != entry.processor {
                return Err(fault("from another processor than the results before it".into()));
            }
            entries.entry(entry.fingerprint.clone()).or_default().push(entry);
        }
        let Some(processor) = processor else {
            let error = Diagnostic::error("this is not the kernel module's log");
            return Err(error.help("save /proc/tso_litmus after loading the module"));
        };
        Ok(Log { processor: without_controls(&processor), entries })
    }

    pub fn histogram(&self, program: &Program) -> Result<Histogram, Obstacle> {
        let entries = self.entries.get(&fingerprint(program)).ok_or(Obstacle::NotInLog)?;
        if let Some(error) = entries.iter().find_map(|entry| entry.error.as_ref()) {
            return Err(Obstacle::Kernel(without_controls(error)));
        }
        let plan = Plan::new(program, INSTANCES);
        let width = plan.probes().concat().len();
        let rows = || entries.iter().flat_map(|entry| &entry.states);
        if rows().any(|row| row.len() != 1 + width) {
            return Err(Obstacle::NotInLog);
        }
        let time = entries.iter().map(|entry| Duration::from_nanos(entry.nanoseconds)).sum();
        Ok(Histogram::new(&plan, rows().map(|row| (row[1..].into(), row[0])), time, None))
    }
}
