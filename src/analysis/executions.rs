//! The executions of any model, whichever enumerator it has.

use std::ops::ControlFlow;

use crate::axiomatic::{self, candidates::Found};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::Execution;
use crate::program::{Cutoff, Program};
use crate::run::{Settings, enumerated};

/// Calls `visit` on each allowed execution with its state. Returns what cut the search short.
pub(crate) fn each_execution(
    program: &Program,
    settings: &Settings,
    budget: &Budget,
    mut visit: impl FnMut(&Execution, &[i128]) -> ControlFlow<()> + Send,
) -> Result<Option<Cutoff>, Diagnostic> {
    if let Some(rules) = settings.model.rules() {
        return Ok(axiomatic::each_execution(program, rules, budget, visit).err());
    }
    let mut visit = |found: &Found| visit(&found.execution, found.state);
    Ok(enumerated::outcomes(program, settings, budget, Some(&mut visit))?.cutoff)
}
