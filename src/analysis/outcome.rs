//! The outcome that an analysis is about.

use crate::diagnostic::Diagnostic;
use crate::litmus::{Proposition, Quantifier, parse_state};
use crate::program::Program;
use crate::source::Source;

/// The program whose condition is `exists` the outcome. That is `state` if there is one, and then
/// diagnostics point into its text. Otherwise it is the test's own: what `exists` and `~exists`
/// name, or what would break `forall`.
pub(crate) fn asking(
    program: &Program,
    state: Option<&Source>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Program, Diagnostic> {
    let mut test = program.test.clone();
    let condition = &mut test.condition;
    let quantifier = std::mem::replace(&mut condition.quantifier, Quantifier::Exists);
    let own = std::mem::take(&mut condition.proposition);
    condition.proposition = match (state, own) {
        (Some(state), own) => {
            own.each_place(&mut |place, _| test.locations.push(place.clone()));
            parse_state(state)?
        }
        (None, own) if quantifier != Quantifier::Forall => {
            condition.proposition = own;
            return Ok(Program { test, ..program.clone() });
        }
        // A test with no condition asks for any execution.
        (None, Proposition::And(parts)) if parts.is_empty() => Proposition::And(parts),
        (None, Proposition::Not(inner)) => *inner,
        (None, own) => Proposition::Not(own.into()),
    };
    let (mut old, mut new) = (Vec::new(), Vec::new());
    Program::new(program.test.clone(), &mut old)?;
    let asked = Program::new(test, &mut new)?;
    warnings.extend(new.into_iter().filter(|warning| !old.contains(warning)));
    Ok(asked)
}

impl Program {
    /// Whether a state from [`crate::program::Question::observe`] is the outcome.
    pub fn is_outcome(&self, state: &[i128]) -> bool {
        self.question.passes_filter(state) && self.question.satisfied_by(state)
    }
}
