//! The smallest test that one model allows and another forbids.

use std::ops::ControlFlow;

use super::Family;
use crate::budget::{Budget, Exhausted};
use crate::diagnostic::Diagnostic;
use crate::litmus::{Dialect, Test};
use crate::program::{Cutoff, Observation, Program};
use crate::run::{self, Model, Settings};

pub(crate) struct Distinction {
    pub test: Test,
    /// Which of the two models allows the test's outcome.
    pub allowing: usize,
}

pub(crate) enum Failure {
    Exhausted(Exhausted),
    /// A model cannot answer a test.
    Refused(Diagnostic),
}

impl Family {
    /// Of the cycles with `size` edges, the test with the fewest instructions and then threads.
    pub fn distinguish(
        &self,
        size: usize,
        dialect: Dialect,
        models: &[Model; 2],
        budget: &Budget,
    ) -> Result<Option<Distinction>, Failure> {
        let settings = models.clone().map(|model| Settings { model, ..Settings::default() });
        let mut best: Option<Distinction> = None;
        let search = self.each_cycle(size..=size, &mut |cycle| {
            let is_smaller =
                |test: &Test| best.as_ref().is_none_or(|best| cost(test) < cost(&best.test));
            match cycle
                .test(dialect)
                .ok()
                .filter(is_smaller)
                .map(|it| compare(it, &settings, budget))
            {
                Some(Err(failure)) => return ControlFlow::Break(failure),
                Some(Ok(Some(distinction))) => best = Some(distinction),
                Some(Ok(None)) | None => {}
            }
            ControlFlow::Continue(())
        });
        search.break_value().map_or(Ok(best), Err)
    }
}

/// Among equals, a test that needs no memory types wins.
fn cost(test: &Test) -> (usize, usize, usize) {
    (test.threads.iter().map(Vec::len).sum(), test.threads.len(), test.info.len())
}

fn compare(
    test: Test,
    settings: &[Settings; 2],
    budget: &Budget,
) -> Result<Option<Distinction>, Failure> {
    budget.spend(1, 0).map_err(Failure::Exhausted)?;
    let program = Program::new(test, &mut Vec::new()).map_err(Failure::Refused)?;
    let allows = |settings| {
        let answer = run::answer(&program, settings, budget, &mut Vec::new());
        let outcomes = answer.map_err(Failure::Refused)?.outcomes;
        match outcomes.cutoff {
            None => Ok(outcomes.observation() != Observation::Never),
            Some(Cutoff::Budget(exhausted)) => Err(Failure::Exhausted(exhausted)),
            Some(cutoff) => {
                Err(Failure::Refused(Diagnostic::error(format!("{}: {cutoff}", program.test.name))))
            }
        }
    };
    let (first, second) = (allows(&settings[0])?, allows(&settings[1])?);
    Ok((first != second).then(|| Distinction { test: program.test, allowing: usize::from(second) }))
}
