//! Answers a test under a model that has only axioms: an older one, or a cat file.

use super::{Model, Settings};
use crate::axiomatic::OlderJudge;
use crate::axiomatic::candidates::{DEFAULT_UNROLL, Judge, Unrolling, Visitor, enumerate};
use crate::budget::Budget;
use crate::cat::{Complaint, Evaluator};
use crate::diagnostic::Diagnostic;
use crate::litmus::Test;
use crate::program::{Outcomes, Program};

pub(crate) fn outcomes(
    program: &Program,
    settings: &Settings,
    budget: &Budget,
    visitor: Option<Visitor>,
) -> Result<Outcomes, Diagnostic> {
    let judge: &mut dyn Judge = match &settings.model {
        Model::Older(model) => &mut OlderJudge::new(*model),
        Model::Cat(model) => &mut Evaluator::new(model),
        model => return Err(Diagnostic::error(format!("`{model}` has its own enumerator"))),
    };
    let unroll = settings.unroll.or(unroll_line(&program.test)?).unwrap_or(DEFAULT_UNROLL);
    let unrolling = Unrolling { rounds: unroll, overlooks_spinning: !settings.counts_spinning };
    enumerate(program, judge, unrolling, budget, visitor).map_err(in_model)
}

fn unroll_line(test: &Test) -> Result<Option<usize>, Diagnostic> {
    let line = test.info(&["Unroll"]).next().map(|line| &line.value);
    let bad = |span| Diagnostic::error("`Unroll=` takes a number of rounds").primary(span, "here");
    line.map(|value| value.it.parse().map_err(|_| bad(value.span))).transpose()
}

/// An error that only this test brings out in the model.
fn in_model(Complaint { diagnostic, source }: Complaint) -> Diagnostic {
    let (line, column) = diagnostic.span().unwrap_or_default().position(&source.text);
    let message = format!("{}:{line}:{column}: {}", source.name, diagnostic.message);
    Diagnostic { message, labels: Vec::new(), ..*diagnostic }
}
