//! Pictures of executions and runs, as SVG and as DOT.

mod canvas;
mod detailed;
mod dot;
mod finding;
mod geometry;
mod graph;
mod history;
mod labels;
mod layout;
mod svg;
#[cfg(test)]
mod tests;
mod timeline;

pub(super) use canvas::escaped;
pub(crate) use finding::finding_svg;
pub(crate) use graph::Graph;

use super::explanation::headline;
use super::narration::Narration;
use crate::analysis::{Explanation, Objection, OutcomeVerdict};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use timeline::Timeline;

/// Nobody could read a larger picture.
const MAX_BOXES: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum View {
    /// Threads in columns, with po, rf, co and fr, and the cycle marked
    #[default]
    Execution,
    /// Each instruction's register and memory events, as in the x86-TSO paper
    Detailed,
    /// The run step by step, with how long each store waits in its buffer
    Timeline,
}

pub(crate) fn svg(
    program: &Program,
    explanation: &Explanation,
    view: View,
) -> Result<String, Diagnostic> {
    match view {
        View::Timeline => Ok(timeline(program, explanation)?.svg()),
        _ => Ok(graph(program, explanation, view)?.svg()),
    }
}

pub(crate) fn dot(
    program: &Program,
    explanation: &Explanation,
    view: View,
) -> Result<String, Diagnostic> {
    match view {
        View::Timeline => {
            Err(Diagnostic::error("a timeline is not a graph").help("draw it with `--svg`"))
        }
        _ => Ok(graph(program, explanation, view)?.dot()),
    }
}

fn graph(program: &Program, explanation: &Explanation, view: View) -> Result<Graph, Diagnostic> {
    let (execution, cycle, run) = match &explanation.verdict {
        OutcomeVerdict::Allowed(example) => {
            (&example.execution, example.cycle.as_ref(), example.run.as_ref())
        }
        OutcomeVerdict::Forbidden(objections) => {
            let none = || {
                Diagnostic::error(
                    "no execution with this outcome was found, not even a forbidden one",
                )
            };
            let Objection { execution, cycle, .. } = objections.cases.first().ok_or_else(none)?;
            (execution, cycle.as_ref(), None)
        }
        OutcomeVerdict::Unknown(_) => return Err(Diagnostic::error("the answer is unknown")),
    };
    check_size(execution.events.len())?;
    let mut graph = Graph::of_execution(program, execution, headline(program, explanation));
    let allowed = matches!(explanation.verdict, OutcomeVerdict::Allowed(_));
    cycle.iter().for_each(|cycle| graph.mark(cycle, allowed));
    run.iter().filter(|_| program.test.condition.crash).for_each(|run| graph.note_fates(run));
    if view == View::Detailed {
        graph = detailed::of(program, execution, run, graph)?;
        check_size(graph.nodes.len())?;
    }
    Ok(graph)
}

fn timeline(program: &Program, explanation: &Explanation) -> Result<Timeline, Diagnostic> {
    let run = match &explanation.verdict {
        OutcomeVerdict::Allowed(example) => example.run.as_ref(),
        _ => None,
    };
    let run = run.ok_or_else(|| {
        Diagnostic::error("there is no run to draw")
            .help("a timeline needs an allowed outcome, and a model with a machine")
    })?;
    check_size(run.steps.len())?;
    Ok(Timeline::of(&Narration::new(program, run), headline(program, explanation)))
}

fn check_size(boxes: usize) -> Result<(), Diagnostic> {
    if boxes > MAX_BOXES {
        return Err(Diagnostic::error(format!(
            "a picture has at most {MAX_BOXES} events or steps, and this needs {boxes}"
        )));
    }
    Ok(())
}
