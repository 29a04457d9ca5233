//! Finds a run of the machine that ends in the outcome.

use std::ops::ControlFlow;

use super::{Run, crash};
use crate::axiomatic::candidates::Directed;
use crate::axiomatic::each_execution_within;
use crate::budget::Budget;
use crate::execution::Execution;
use crate::explore::{Grain, Machine, explore, shortest_run};
use crate::machine::Rules;
use crate::program::{Cutoff, Program};

/// How many executions with the outcome are searched for the shortest.
const EXECUTIONS_TO_IMPROVE: usize = 50_000;
const QUICK_STEPS: u64 = 1 << 21;
/// Work that is quadratic in the events is left out for longer runs.
pub(super) const MAX_EVENTS_TO_ORDER: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Any,
    Shortest,
    /// The shortest, for a remark that is not worth a long search.
    ShortestIfQuick,
}

pub(super) struct Reached {
    pub run: Run,
    /// Whether no run is shorter.
    pub shortest: bool,
}

/// `None` if the outcome is forbidden. As in `tso run`, the machine takes loops and crashes.
pub(super) fn reach(
    program: &Program,
    rules: Rules,
    wanted: Wanted,
    budget: &Budget,
) -> Result<Option<Reached>, Cutoff> {
    if program.test.condition.crash || program.has_loop() {
        Ok(by_machine(program, rules, budget)?.map(|run| Reached { run, shortest: true }))
    } else {
        by_axioms(program, rules, wanted, budget)
    }
}

fn by_machine(program: &Program, rules: Rules, budget: &Budget) -> Result<Option<Run>, Cutoff> {
    let machine = || Machine::new(program, rules, Grain::Instruction);
    let crash = program.test.condition.crash;
    if crash {
        // Only this search is reduced, so it gives the verdict.
        let outcomes = explore(machine(), budget).outcomes;
        if outcomes.satisfying == 0 {
            return outcomes.cutoff.map_or(Ok(None), Err);
        }
    }
    let Some(mut transitions) = shortest_run(machine(), budget)? else { return Ok(None) };
    let run = Run::along(program, rules, &transitions);
    Ok(Some(if crash {
        transitions.extend(crash::persists_for_outcome(program, run.last(), budget)?);
        Run::along(program, rules, &transitions)
    } else if run.execution.events.len() <= MAX_EVENTS_TO_ORDER {
        Run::of(program, rules, &run.execution)
    } else {
        run
    }))
}

fn by_axioms(
    program: &Program,
    rules: Rules,
    wanted: Wanted,
    budget: &Budget,
) -> Result<Option<Reached>, Cutoff> {
    let equally_long = program.is_straight();
    let narrowed = &program.narrowed();
    if let Some(directed) = Directed::if_large(narrowed, rules, budget) {
        let reached = |it| Reached { run: Run::of(program, rules, &it), shortest: true };
        return Ok(directed.execution()?.map(reached));
    }
    let (mut best, mut searched) = (None::<(_, Execution)>, 0);
    let max_steps = if wanted == Wanted::ShortestIfQuick { QUICK_STEPS } else { u64::MAX };
    let ended = each_execution_within(max_steps, narrowed, rules, budget, |execution, _| {
        let buffered = execution.events.iter().filter(|event| event.op.is_buffered()).count();
        let steps = execution.events.len() + buffered;
        if best.as_ref().is_none_or(|&(fewest, _)| steps < fewest) {
            best = Some((steps, execution.clone()));
        }
        searched += 1;
        match wanted == Wanted::Any || equally_long || searched == EXECUTIONS_TO_IMPROVE {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    let Some((_, execution)) = best else { return ended.map(|()| None) };
    let searched_all = wanted != Wanted::Any && ended.is_ok() && searched < EXECUTIONS_TO_IMPROVE;
    let run = Run::of(program, rules, &execution);
    Ok(Some(Reached { run, shortest: equally_long || searched_all }))
}
