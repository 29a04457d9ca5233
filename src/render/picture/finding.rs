//! The timeline of what `tso check` found.

use rustc_hash::FxHashMap;

use super::timeline::{Mark, Moment, Timeline, Wait};
use crate::check::{CheckReport, FindingTrace, ShownStep, StepKind, TraceStep};
use crate::diagnostic::Diagnostic;
use crate::render::trace::spin;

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
        let (steps, shown, first) = (&trace.steps, trace.shown(in_full), self.moments.len());
        self.moments.extend(shown.iter().map(|&it| moment(trace, it)));
        let moment_of: FxHashMap<_, _> = shown.iter().map(|it| it.index).zip(first..).collect();
        let drains = steps.iter().enumerate().filter_map(|(at, it)| Some((it.drains?, at)));
        let drain_of: FxHashMap<_, _> = drains.collect();
        for (ShownStep { index, .. }, from) in shown.into_iter().zip(first..) {
            let step = &steps[index];
            if step.buffered {
                let (thread, label) =
                    (step.thread.into(), assignment(step).unwrap_or(step.text.clone()));
                let until = drain_of.get(&index).and_then(|at| moment_of.get(at)).copied();
                let (until, drains) = (until.unwrap_or(self.moments.len() - 1), until.is_some());
                self.waits.push(Wait { lane: thread, thread, label, from, until, drains });
            }
        }
    }
}

fn assignment(step: &TraceStep) -> Option<String> {
    Some(format!("{}={}", step.variable.as_ref()?, step.value.as_ref()?))
}

fn moment(trace: &FindingTrace, shown: ShownStep) -> Moment {
    let (index, step) = (shown.index, &trace.steps[shown.index]);
    let spin = spin(&trace.steps, shown).map(|it| format!(" ({it})")).unwrap_or_default();
    let writes =
        !step.buffered && matches!(step.kind, StepKind::Store | StepKind::Update | StepKind::Drain);
    let place = step.place().map(ToString::to_string).or(step.inside.clone());
    Moment {
        number: Some(index + 1),
        thread: Some((step.thread.into(), format!("T{}", step.thread))),
        code: place.unwrap_or_default(),
        what: step.text.replace('\n', " ") + &spin,
        memory: assignment(step).filter(|_| writes || step.lost).unwrap_or_default()
            + if step.lost { " is lost" } else { "" },
        mark: match step.kind {
            StepKind::Fault | StepKind::Stuck | StepKind::Crash => Some(Mark::Fails),
            _ if step.lost => Some(Mark::Lost),
            _ => trace
                .reorderings
                .iter()
                .any(|it| it.overtaken_by == index)
                .then_some(Mark::Overtakes),
        },
    }
}
