//! How an outcome arises, or why it cannot.

use std::ops::ControlFlow;

use super::executions::each_execution;
use super::reach::{MAX_EVENTS_TO_ORDER, Reached, Wanted, reach};
use super::witness::{self, NoWitness};
use super::{Cycle, Objections, Reason, Run, crash};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::Execution;
use crate::execution::witness::Witness;
use crate::machine::Rules;
use crate::program::{Cutoff, Program};
use crate::run::{Model, Settings};

#[derive(Clone, Debug)]
pub(crate) struct Explanation {
    /// Never [`Model::X86`], but the model that it stood for.
    pub model: Model,
    pub verdict: OutcomeVerdict,
}

#[derive(Clone, Debug)]
pub(crate) enum OutcomeVerdict {
    Allowed(Box<Example>),
    Forbidden(Objections),
    Unknown(Cutoff),
}

/// One way to the outcome.
#[derive(Clone, Debug)]
pub(crate) struct Example {
    pub execution: Execution,
    pub state: Vec<i128>,
    /// Present if the model has a machine.
    pub run: Option<Run>,
    /// Whether no run is shorter.
    pub shortest: bool,
    /// The cycle for which sequential consistency forbids this execution.
    pub cycle: Option<Cycle>,
    /// Whether sequential consistency allows the outcome in any way, if that is known.
    pub sequential: Option<bool>,
}

/// Explains the outcome of a program from [`super::asking`].
pub(crate) fn explain(
    program: &Program,
    model: &Model,
    budget: &Budget,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Explanation, Diagnostic> {
    let model = model.for_test(program, warnings)?;
    let program = &*program.under(model.rules());
    let found = match model.rules() {
        Some(rules) => {
            reach(program, rules, Wanted::Shortest, budget).map(|it| it.map(Example::from))
        }
        None => any_execution(program, &model, budget)?,
    };
    let rules = model.rules().unwrap_or(Rules::Sc);
    let verdict = match found {
        Ok(Some(example)) => OutcomeVerdict::Allowed(example.against_sc(program, budget).into()),
        Ok(None) if program.test.condition.crash => {
            OutcomeVerdict::Forbidden(crash::objections(program, rules, budget))
        }
        Ok(None) => OutcomeVerdict::Forbidden(Objections::of(program, &model, budget)),
        Err(cutoff) => OutcomeVerdict::Unknown(cutoff),
    };
    Ok(Explanation { model, verdict })
}

/// For a model that has only axioms.
fn any_execution(
    program: &Program,
    model: &Model,
    budget: &Budget,
) -> Result<Result<Option<Example>, Cutoff>, Diagnostic> {
    let (settings, mut found) = (Settings { model: model.clone(), ..Settings::default() }, None);
    let equally_long = program.is_straight();
    let cutoff = each_execution(&program.narrowed(), &settings, budget, |execution, state| {
        let shorter = |best: &Example| execution.events.len() < best.execution.events.len();
        if found.as_ref().is_none_or(shorter) {
            found = Some(Example::new(execution.clone(), state.to_vec()));
        }
        if equally_long { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok(cutoff.filter(|_| found.is_none()).map_or(Ok(found), Err))
}

impl From<Reached> for Example {
    fn from(Reached { run, shortest }: Reached) -> Self {
        let example = Example::new(run.execution.clone(), run.state.clone());
        Example { run: Some(run), shortest, ..example }
    }
}

impl Example {
    fn new(execution: Execution, state: Vec<i128>) -> Self {
        Example { execution, state, run: None, shortest: false, cycle: None, sequential: None }
    }

    /// Adds what sequential consistency has to say. A run that reorders nothing is easier to follow,
    /// so it takes this one's place if it is as short.
    fn against_sc(mut self, program: &Program, budget: &Budget) -> Self {
        if program.test.condition.crash || self.execution.events.len() > MAX_EVENTS_TO_ORDER {
            return self;
        }
        let Some(mut cycle) = Cycle::of(&self.execution, Rules::Sc) else {
            return Example { sequential: Some(true), ..self };
        };
        let sequential = reach(program, Rules::Sc, Wanted::ShortestIfQuick, budget);
        self.sequential = sequential.as_ref().ok().map(Option::is_some);
        let Some(run) = &self.run else { return Example { cycle: Some(cycle), ..self } };
        // Turns alone do not say in which order the parts of an access go.
        let sequential = sequential.ok().flatten().filter(|it| !it.run.execution.tears());
        let plain = sequential.and_then(|it| Run::in_turns(program, run.rules, &it.run));
        if let Some(run) = plain.filter(|plain| plain.steps.len() <= run.steps.len()) {
            return Example {
                sequential: Some(true),
                ..Reached { run, shortest: self.shortest }.into()
            };
        }
        for edge in &mut cycle.edges {
            if edge.reason == Reason::Preserved && run.reorders(edge.from, edge.to) {
                edge.reason = Reason::Reordered;
            }
        }
        Example { cycle: Some(cycle), ..self }
    }

    pub fn witness(&self, program: &Program) -> Result<Witness, NoWitness> {
        match &self.run {
            Some(run) => witness::of_run(program, run, &self.state),
            None => witness::of_execution(program, &self.execution, &self.state),
        }
    }
}
