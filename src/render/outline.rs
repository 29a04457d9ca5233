//! A program's finding with all its steps, for the page to fold and unfold.

use serde::Serialize;

use super::trace::{self, WaitRow};
use crate::check::{CheckReport, FindingTrace, TraceStep};

#[derive(Serialize)]
pub(crate) struct Outline {
    headline: String,
    backtrace: Vec<String>,
    /// The program's, then its recovery's after a crash. None if nothing was found.
    runs: Vec<OutlinedRun>,
}

#[derive(Serialize)]
struct OutlinedRun {
    steps: Vec<OutlinedStep>,
    waits: Vec<WaitRow>,
    notes: Vec<String>,
    output: String,
}

#[derive(Serialize)]
struct OutlinedStep {
    #[serde(flatten)]
    step: TraceStep,
    place: Option<String>,
    /// The library function and line that took it.
    within: Option<String>,
    /// How often it happens in a row, or the steps up to it do.
    spin: Option<String>,
    /// Whether the terminal shows it without `--full-trace`.
    shown: bool,
    /// The indices of the stores that it goes ahead of, where that matters.
    ahead_of: Vec<usize>,
}

impl Outline {
    pub fn of(report: &CheckReport) -> Self {
        let frames = report.backtrace.iter().map(|frame| match &frame.function {
            Some(function) => format!("{frame} in {function}"),
            None => frame.to_string(),
        });
        let runs = std::iter::successors(report.trace.as_ref(), |it| it.recovery.as_deref());
        Outline {
            headline: format!("{}: {}: {}", report.program, report.verdict.name(), report.summary),
            backtrace: frames.collect(),
            runs: runs.map(outlined).collect(),
        }
    }
}

fn outlined(trace: &FindingTrace) -> OutlinedRun {
    let steps = trace.steps.iter().map(|step| OutlinedStep {
        step: step.clone(),
        place: step.place().map(ToString::to_string),
        within: trace::within(step),
        spin: None,
        shown: false,
        ahead_of: Vec::new(),
    });
    let mut steps: Vec<_> = steps.collect();
    for shown in trace.shown(false) {
        (steps[shown.index].shown, steps[shown.index].spin) =
            (true, trace::spin(&trace.steps, shown));
    }
    trace.reorderings.iter().for_each(|it| steps[it.overtaken_by].ahead_of.push(it.store));
    let (notes, output) = (trace.notes.clone(), trace.output.clone());
    OutlinedRun { steps, waits: trace::wait_rows(trace), notes, output }
}
