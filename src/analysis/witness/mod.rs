//! The paper's own objects (TPHOLs §3), built from what the engines find.

mod path;
mod registers;
mod scope;
mod structure;
#[cfg(test)]
mod tests;

pub(crate) use path::{Label, Path};
pub(crate) use scope::Beyond;
pub(crate) use structure::Structure;

use super::run::{Move, Run};
use crate::execution::Execution;
use crate::execution::witness::{ExecutionWitness, Witness};
use crate::machine::Rules;
use crate::program::Program;
use path::Walk;

/// Why an execution has no witness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NoWitness {
    #[error("{0} lie outside x86-TSO")]
    Beyond(Beyond),
    #[error("the execution has more events than a witness can hold")]
    TooLarge,
}

/// The witness of an execution, which claims that it ends in `state`. Its `rfmap` and the order of
/// its writes are the execution's own, so that checking it checks whoever found them.
pub(crate) fn of_execution(
    program: &Program,
    execution: &Execution,
    state: &[i128],
) -> Result<Witness, NoWitness> {
    Beyond::check(program, execution)?;
    let structure = Structure::new(program, execution)?;
    let accesses = execution.effect_order(Rules::Tso).into_iter();
    let witness = ExecutionWitness {
        memory_order: vec![accesses.flat_map(|event| structure.accesses(event)).collect()],
        rfmap: structure.rfmap.clone(),
        initial_state: structure.initial_state.clone(),
    };
    structure.with(witness, state)
}

/// The witness of a run of the machine, by Theorem 3.
pub(crate) fn of_run(program: &Program, run: &Run, state: &[i128]) -> Result<Witness, NoWitness> {
    Beyond::check(program, &run.execution)?;
    let structure = Structure::new(program, &run.execution)?;
    let path = annotated(run, &structure).ok_or(NoWitness::Beyond(Beyond::UnorderedStores))?;
    let witness = path.to_witness(&structure.paper);
    structure.with(witness, state)
}

/// The run as a path of the event-machine, unless it takes a step that x86-TSO has not.
fn annotated(run: &Run, structure: &Structure) -> Option<Path> {
    let mut walk = Walk::new(&structure.paper, &structure.initial_state, &[]);
    for step in &run.steps {
        let (Move::Execute(event) | Move::Dequeue(event)) = step.what else { continue };
        let buffers = step.what == Move::Execute(event) && run.event(event).op.is_buffered();
        for access in structure.accesses(event) {
            if buffers { walk.execute(access) } else { walk.perform(access) }?;
        }
    }
    walk.finish()
}
