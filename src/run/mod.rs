//! Answers one litmus test: picks the engine, and compares engines when asked to.

pub(crate) mod compare;
pub(crate) mod enumerated;
mod model;
#[cfg(test)]
mod tests;
mod vendors;

pub(crate) use compare::{Comparison, Difference, Opinion};
pub(crate) use model::{Engine, Model};
pub(crate) use vendors::Departure;

use crate::axiomatic;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::explore::{Explored, Grain, Machine, explore};
use crate::machine::Rules;
use crate::program::{Cutoff, Outcomes, Program};

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub model: Model,
    pub engine: Engine,
    /// How often a loop may go round again, under a model that has no machine. By default, what
    /// the test's `Unroll=` says.
    pub unroll: Option<usize>,
    /// Whether, as in herd7, a spin loop is unrolled and cut like any other.
    pub counts_spinning: bool,
}

impl Settings {
    /// Refuses an engine that the model lacks.
    pub fn check(&self) -> Result<(), Diagnostic> {
        if self.model.rules().is_none() && matches!(self.engine, Engine::Machine | Engine::Both) {
            let error = Diagnostic::error(format!("`{}` has axioms but no machine", self.model));
            return Err(error.help("leave `--engine` out"));
        }
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Answer {
    /// Never [`Model::X86`], but the model that it stood for.
    pub model: Model,
    /// Never [`Engine::Auto`].
    pub engine: Engine,
    pub outcomes: Outcomes,
    /// The states that one engine found, and that the other's complete search did not.
    pub disputed: Vec<(Engine, Vec<i128>)>,
}

pub(crate) fn answer(
    program: &Program,
    settings: &Settings,
    budget: &Budget,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Answer, Diagnostic> {
    let model = settings.model.for_test(program, warnings)?;
    let Some(rules) = model.rules() else {
        settings.check()?;
        let outcomes = enumerated::outcomes(program, settings, budget, None)?;
        warnings.extend(remarks(program, &outcomes));
        return Ok(Answer { model, engine: Engine::Axiomatic, outcomes, disputed: Vec::new() });
    };
    let program = &*program.under(Some(rules));
    let by_axioms = || axiomatic::outcomes(program, rules, budget);
    let by_machine = || explore(Machine::new(program, rules, Grain::Instruction), budget);
    let mut disputed = Vec::new();
    let (engine, outcomes) = match settings.engine {
        Engine::Auto if program.test.condition.crash => (Engine::Machine, by_machine().outcomes),
        Engine::Auto if program.has_loop() => with_counts(by_machine(), program, rules, budget),
        Engine::Auto => (Engine::Axiomatic, axiomatic::filtered_outcomes(program, rules, budget)),
        Engine::Axiomatic => (Engine::Axiomatic, by_axioms()),
        Engine::Machine => (Engine::Machine, by_machine().outcomes),
        Engine::Both => {
            let (machine, axioms) = (by_machine().outcomes, by_axioms());
            disputed.extend(unmatched(&axioms, &machine).map(|it| (Engine::Axiomatic, it)));
            disputed.extend(unmatched(&machine, &axioms).map(|it| (Engine::Machine, it)));
            // The comparison is complete only if both searches are.
            let cutoff = machine.cutoff.or(axioms.cutoff);
            (Engine::Both, Outcomes { spins: machine.spins, cutoff, ..axioms })
        }
    };
    warnings.extend(remarks(program, &outcomes));
    Ok(Answer { model, engine, outcomes, disputed })
}

/// Where the machine finds that every loop ends, executions can be counted after all.
fn with_counts(
    explored: Explored,
    program: &Program,
    rules: Rules,
    budget: &Budget,
) -> (Engine, Outcomes) {
    let finite = !explored.cyclic && explored.outcomes.cutoff.is_none();
    match finite.then(|| axiomatic::count_finite(program, rules, budget)).flatten() {
        Some(counted) => (Engine::Axiomatic, counted),
        None => (Engine::Machine, explored.outcomes),
    }
}

fn unmatched<'a>(found: &'a Outcomes, other: &'a Outcomes) -> impl Iterator<Item = Vec<i128>> {
    let missing = |state: &&[i128]| other.cutoff.is_none() && !other.states.contains(state);
    found.states.iter().filter(missing).map(<[i128]>::to_vec)
}

/// Points at the threads that spin, and at whatever cut the search short.
fn remarks(program: &Program, outcomes: &Outcomes) -> Vec<Diagnostic> {
    let at = |warning: Diagnostic, proc, instruction, label: &str| match program
        .statement(proc, instruction)
    {
        Some(statement) => warning.primary(statement.span, label),
        None => warning,
    };
    let spins = outcomes.spins.iter().map(|spin| {
        let warning = Diagnostic::warning(format!("P{} can spin for ever", spin.proc))
            .help("a run that never ends has no final state, so the condition does not cover it");
        at(warning, spin.proc, spin.instruction, "in this loop, though every buffer drains")
    });
    let cutoff = outcomes.cutoff.map(|cutoff| {
        let name = &program.test.name;
        let warning = Diagnostic::warning(format!("the answer for {name} is unknown: {cutoff}"));
        match cutoff {
            Cutoff::Fault { proc, instruction, .. } => at(warning, proc, instruction, "here"),
            Cutoff::PassingLoad { proc, instruction } => {
                at(warning, proc, instruction, "this load")
                    .help("an LFENCE before it keeps the order")
            }
            Cutoff::Buffer(_) => warning.help("an MFENCE in the loop would bound the buffer"),
            Cutoff::Unrolled(_) => warning.help(
                "`--unroll N` allows more rounds, and a model that has a machine needs no limit",
            ),
            Cutoff::Growth => {
                warning.help("to search further, use the machine with `--max-memory`")
            }
            _ => warning,
        }
    });
    spins.chain(cutoff).collect()
}
