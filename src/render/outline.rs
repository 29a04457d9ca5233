//! A program's finding with all its steps, for the page to fold and unfold.

use serde::Serialize;

use super::check::shown_steps;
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
    notes: Vec<String>,
    output: String,
}

#[derive(Serialize)]
struct OutlinedStep {
    #[serde(flatten)]
    step: TraceStep,
    place: Option<String>,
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
        place: step.location.as_ref().map(ToString::to_string),
        shown: false,
        ahead_of: Vec::new(),
    });
    let mut steps: Vec<_> = steps.collect();
    shown_steps(trace, false).into_iter().for_each(|index| steps[index].shown = true);
    trace.reorderings.iter().for_each(|it| steps[it.overtaken_by].ahead_of.push(it.store));
    OutlinedRun { steps, notes: trace.notes.clone(), output: trace.output.clone() }
}
