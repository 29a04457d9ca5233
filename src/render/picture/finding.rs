//! The timeline of what `tso check` found.

use rustc_hash::FxHashMap;

use super::MAX_BOXES;
use super::timeline::{Mark, Moment, Timeline, Wait};
use crate::check::{CheckReport, FindingTrace, StepKind, TraceStep};
use crate::diagnostic::Diagnostic;
use crate::render::check::shown_steps;

/// A long trace is cut as its text is, unless `in_full`.
pub(crate) fn finding_svg(report: &CheckReport, in_full: bool) -> Result<String, Diagnostic> {
    let trace =
        report.trace.as_ref().ok_or_else(|| Diagnostic::error("there is no finding to draw"))?;
    let mut timeline = Timeline {
        title: format!("{}: {}: {}", report.program, report.verdict.name(), report.summary),
        lanes: (0..trace.threads()).map(|thread| format!("T{thread}'s buffer")).collect(),
        memory_heading: "Memory (changes)".into(),
        ..Timeline::default()
    };
    timeline.add_trace(trace, in_full);
    if let Some(recovery) = &trace.recovery {
        timeline.moments.push(Moment { what: "recovery runs".into(), ..Moment::default() });
        timeline.add_trace(recovery, in_full);
    }
    super::check_size(timeline.moments.len())?;
    Ok(timeline.svg())
}

impl Timeline {
    fn add_trace(&mut self, trace: &FindingTrace, in_full: bool) {
        let (steps, shown) = (&trace.steps, shown_steps(trace, in_full));
        // For each step, its own moment or the one that stands for the steps left out.
        let mut moment_of = Vec::new();
        for index in shown {
            if let left_out @ 1.. = index - moment_of.len() {
                moment_of.resize(index, self.moments.len());
                self.moments
                    .push(Moment { what: format!("… {left_out} more"), ..Moment::default() });
            }
            moment_of.push(self.moments.len());
            self.moments.push(moment(trace, index));
        }
        let drains = steps.iter().enumerate().filter_map(|(at, it)| Some((it.drains?, at)));
        let drain_of: FxHashMap<_, _> = drains.collect();
        for (index, step) in steps.iter().enumerate().filter(|(_, step)| step.buffered) {
            let (from, until) = (moment_of[index], drain_of.get(&index).map(|&at| moment_of[at]));
            let (thread, label) =
                (step.thread.into(), assignment(step).unwrap_or(step.text.clone()));
            // The steps that are left out may hold any number of stores.
            let has_room = self.waits.len() < MAX_BOXES || self.moments[from].number.is_some();
            if until != Some(from) && has_room {
                let (until, drains) = (until.unwrap_or(self.moments.len() - 1), until.is_some());
                self.waits.push(Wait { lane: thread, thread, label, from, until, drains });
            }
        }
    }
}

fn assignment(step: &TraceStep) -> Option<String> {
    Some(format!("{}={}", step.variable.as_ref()?, step.value.as_ref()?))
}

fn moment(trace: &FindingTrace, index: usize) -> Moment {
    let step = &trace.steps[index];
    let writes =
        !step.buffered && matches!(step.kind, StepKind::Store | StepKind::Update | StepKind::Drain);
    let place = step.location.as_ref().map(ToString::to_string).or(step.inside.clone());
    Moment {
        number: Some(index + 1),
        thread: Some((step.thread.into(), format!("T{}", step.thread))),
        code: place.unwrap_or_default(),
        what: step.text.replace('\n', " "),
        memory: assignment(step).filter(|_| writes).unwrap_or_default(),
        mark: match step.kind {
            StepKind::Fault | StepKind::Stuck | StepKind::Crash => Some(Mark::Fails),
            _ => trace
                .reorderings
                .iter()
                .any(|it| it.overtaken_by == index)
                .then_some(Mark::Overtakes),
        },
    }
}
