//! One test under several models.

use super::{Model, Settings, answer};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::program::{Observation, Outcomes, Program};

/// What one model says of a test.
pub(crate) struct Opinion {
    pub outcomes: Outcomes,
    /// Whether the test uses something that the model ignores.
    pub outside: bool,
}

/// How far the models are known to disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Difference {
    /// All allow the same states.
    None,
    /// No difference showed, but a search was cut short.
    Unknown,
    /// They allow different states, which the condition is not known to tell apart.
    States,
    Observation,
}

pub(crate) struct Comparison {
    /// By model. One that says nothing about crashes has no opinion on a crash question.
    pub opinions: Vec<Option<Opinion>>,
}

impl Comparison {
    /// Each model has a budget of its own. Only searches that were cut short give warnings.
    pub fn new(
        program: &Program,
        models: &[Settings],
        budget: impl Fn() -> Budget,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let mut opinion = |settings: &Settings| {
            let mut remarks = Vec::new();
            let Ok(model) = settings.model.for_test(program, &mut remarks) else { return Ok(None) };
            let outside = !remarks.is_empty();
            let outcomes = answer(program, settings, &budget(), &mut remarks)?.outcomes;
            let reason = remarks.pop().filter(|_| outcomes.cutoff.is_some());
            warnings.extend(reason.map(|reason| under(&model, reason)));
            Ok(Some(Opinion { outcomes, outside }))
        };
        Ok(Comparison {
            opinions: models.iter().map(&mut opinion).collect::<Result<_, Diagnostic>>()?,
        })
    }

    fn outcomes(&self) -> impl Iterator<Item = &Outcomes> {
        self.opinions.iter().flatten().map(|opinion| &opinion.outcomes)
    }

    pub fn is_complete(&self) -> bool {
        self.outcomes().all(|outcomes| outcomes.cutoff.is_none())
    }

    /// The states that one model allows and that another's complete search did not find, sorted.
    pub fn disputed(&self) -> Vec<&[i128]> {
        let forbidden = |state: &&[i128]| {
            self.outcomes().any(|other| other.cutoff.is_none() && !other.states.contains(state))
        };
        let mut states: Vec<_> =
            self.outcomes().flat_map(|it| it.states.iter()).filter(forbidden).collect();
        states.sort();
        states.dedup();
        states
    }

    pub fn difference(&self) -> Difference {
        let mut known =
            self.outcomes().map(Outcomes::observation).filter(|&it| it != Observation::Unknown);
        if known.next().is_some_and(|first| known.any(|other| other != first)) {
            Difference::Observation
        } else if !self.disputed().is_empty() {
            Difference::States
        } else if self.is_complete() {
            Difference::None
        } else {
            Difference::Unknown
        }
    }
}

impl Opinion {
    /// `None` if the search was cut short before it found the state.
    pub fn allows(&self, state: &[i128]) -> Option<bool> {
        let found = self.outcomes.states.contains(state);
        (found || self.outcomes.cutoff.is_none()).then_some(found)
    }
}

fn under(model: &Model, remark: Diagnostic) -> Diagnostic {
    Diagnostic { message: format!("under `{model}`, {}", remark.message), ..remark }
}
