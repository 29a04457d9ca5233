//! Runs the enumerator for a built-in model, to tally its executions or to hand them out.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::thread;

use super::candidates::Directed;
use super::crash::Crashes;
use super::enumerate::{Enumerator, IdleRounds, Stop, Visitor};
use super::partial::Partial;
use super::share::Share;
use crate::budget::{Budget, Exhausted};
use crate::execution::Execution;
use crate::machine::Rules;
use crate::program::{Counted, Cutoff, Outcomes, Program, Tally};

/// A test that takes fewer steps is not worth starting threads for.
const STEPS_ALONE: u64 = 4 * Budget::STRIDE;
/// The effort spent on counting executions whose states are already known.
const STEPS_TO_COUNT: u64 = 1 << 22;
/// Divided by the cube of the accesses, the steps spent on counting what passes a filter before
/// listing just its states. In a longer test each step costs more, and the count is less likely to end.
const EFFORT_TO_COUNT_FILTERED: u64 = 1 << 32;
/// The effort spent on loops, which may have endless executions.
const STEPS_IN_LOOPS: u64 = 1 << 27;
/// The enumerator recurses for each byte of each event. This much stack holds the largest test.
const STACK_BYTES: usize = 256 << 20;
/// This many instructions need no more stack than any thread has.
const SHALLOW_INSTRUCTIONS: usize = 100;

/// Every outcome of the valid executions, under PEx86 if the test asks about crashes.
pub(crate) fn outcomes(program: &Program, rules: Rules, budget: &Budget) -> Outcomes {
    let max_steps = if program.has_loop() { STEPS_IN_LOOPS } else { u64::MAX };
    let count = Count { program, rules, idle_rounds: IdleRounds::Drop, max_steps, budget };
    if budget.cores() > 1 {
        let outcomes = Count { max_steps: STEPS_ALONE, ..count }.among(1);
        if outcomes.cutoff != Some(Cutoff::Growth) {
            return outcomes;
        }
    }
    count.among(budget.cores())
}

/// The same, but where a filter leaves few states and too many executions, it counts states.
pub(crate) fn filtered_outcomes(program: &Program, rules: Rules, budget: &Budget) -> Outcomes {
    let directed =
        program.question.has_filter().then(|| Directed::if_large(program, rules, budget));
    if let Some(directed) = directed.flatten() {
        let accesses = program.accesses() as u64;
        let max_steps = (EFFORT_TO_COUNT_FILTERED / accesses.pow(3)).max(16 * accesses);
        let idle_rounds = IdleRounds::Drop;
        let counted = Count { program, rules, idle_rounds, max_steps, budget }.among(1);
        if counted.cutoff != Some(Cutoff::Growth) {
            return counted;
        } else if let Some(listed) = directed.states() {
            return listed;
        }
    }
    outcomes(program, rules, budget)
}

/// The same for a test whose loops are known to end, unless it has too many executions to count.
pub(crate) fn count_finite(program: &Program, rules: Rules, budget: &Budget) -> Option<Outcomes> {
    let idle_rounds = IdleRounds::Keep;
    let count = Count { program, rules, idle_rounds, max_steps: STEPS_TO_COUNT, budget };
    Some(count.among(1)).filter(|outcomes| outcomes.cutoff.is_none())
}

/// Calls `visit` on each valid execution that passes the filter, with its final state. Executions
/// in which a loop has an idle round are left out.
pub(crate) fn each_execution(
    program: &Program,
    rules: Rules,
    budget: &Budget,
    visit: impl FnMut(&Execution, &[i128]) -> ControlFlow<()> + Send,
) -> Result<(), Cutoff> {
    let max_steps = if program.has_loop() { STEPS_IN_LOOPS } else { u64::MAX };
    each_execution_within(max_steps, program, rules, budget, visit)
}

/// The same, giving up after about so many steps.
pub(crate) fn each_execution_within(
    max_steps: u64,
    program: &Program,
    rules: Rules,
    budget: &Budget,
    visit: impl FnMut(&Execution, &[i128]) -> ControlFlow<()> + Send,
) -> Result<(), Cutoff> {
    let work = |visit| {
        let visitor = Each { program, visit };
        let mut enumerator = Enumerator::new(program, rules, IdleRounds::Drop, budget, visitor);
        enumerator.max_steps = max_steps;
        run(&mut enumerator)
    };
    on_threads(program, vec![visit], work).into_iter().try_for_each(|outcome| outcome?)
}

#[derive(Clone, Copy)]
struct Count<'a> {
    program: &'a Program,
    rules: Rules,
    idle_rounds: IdleRounds,
    max_steps: u64,
    budget: &'a Budget,
}

impl Count<'_> {
    fn among(self, jobs: usize) -> Outcomes {
        let Count { program, rules, idle_rounds, max_steps, budget } = self;
        let tickets = AtomicUsize::new(0);
        let work = |()| {
            let visitor =
                Tallier { program, budget, tally: Tally::new(&program.question), cuts: 0 };
            let mut enumerator = Enumerator::new(program, rules, idle_rounds, budget, visitor);
            enumerator.max_steps = max_steps;
            if jobs > 1 {
                enumerator.share = Share::among(jobs, &tickets);
            }
            let outcome = run(&mut enumerator);
            let noticed = (enumerator.dropped_idle_round, enumerator.may_depend_on_vendor());
            (outcome, noticed, enumerator.visitor.tally)
        };
        let (mut cutoff, mut endless, mut total) = (None, false, None::<Tally>);
        let mut may_depend_on_vendor = false;
        for part in on_threads(program, vec![(); jobs], work) {
            let outcome = part.and_then(|(outcome, (dropped_idle_round, depends), tally)| {
                may_depend_on_vendor |= depends;
                endless |= dropped_idle_round;
                match &mut total {
                    Some(total) => total.absorb(&tally),
                    None => total = Some(tally),
                }
                outcome
            });
            cutoff = cutoff.or(outcome.err());
        }
        let crash = program.test.condition.crash;
        let counted = if endless || crash { Counted::States } else { Counted::Executions };
        let total = total.unwrap_or_else(|| Tally::new(&program.question));
        Outcomes { may_depend_on_vendor, ..total.finish(counted, cutoff) }
    }
}

fn run<V: Visitor>(enumerator: &mut Enumerator<V>) -> Result<(), Cutoff> {
    match enumerator.run() {
        Ok(()) => enumerator.gap().map_or(Ok(()), Err),
        Err(Stop::Cutoff(cutoff)) => Err(cutoff),
        Err(Stop::Enough) => Ok(()),
    }
}

/// Does `work` for each part at once, on stacks that are deep enough for the test. Each worker
/// allocates for itself, so that no two write to one cache line.
fn on_threads<P: Send, R: Send>(
    program: &Program,
    parts: Vec<P>,
    work: impl Fn(P) -> R + Sync,
) -> Vec<Result<R, Cutoff>> {
    let instructions: usize = program.threads.iter().map(|thread| thread.code.len()).sum();
    let shallow = instructions <= SHALLOW_INSTRUCTIONS && !program.has_loop();
    if parts.len() == 1 && shallow {
        return parts.into_iter().map(|only| Ok(work(only))).collect();
    }
    thread::scope(|scope| {
        let start = |part| {
            let stack = if shallow { 4 << 20 } else { STACK_BYTES };
            thread::Builder::new().stack_size(stack).spawn_scoped(scope, || work(part))
        };
        let started: Vec<_> = parts.into_iter().map(start).collect();
        let joined = started.into_iter().map(|started| {
            let joined = started.map_err(|_| Exhausted::Memory)?.join();
            Ok(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        joined.collect()
    })
}

struct Tallier<'a> {
    program: &'a Program,
    budget: &'a Budget,
    tally: Tally<'a>,
    cuts: u64,
}

impl Visitor for Tallier<'_> {
    #[inline]
    fn visit(&mut self, execution: &mut Partial, state: &[i128]) -> Result<(), Stop> {
        let Tallier { program, budget, tally, cuts } = self;
        if program.test.condition.crash {
            Crashes { program, budget, tally, steps: cuts }.tally(execution)?;
        } else {
            tally.add(state, 1);
        }
        Ok(())
    }

    #[inline]
    fn needs_execution(&self) -> bool {
        self.program.test.condition.crash
    }

    fn bytes(&self) -> usize {
        self.tally.bytes()
    }
}

struct Each<'a, F> {
    program: &'a Program,
    visit: F,
}

impl<F: FnMut(&Execution, &[i128]) -> ControlFlow<()>> Visitor for Each<'_, F> {
    fn visit(&mut self, execution: &mut Partial, state: &[i128]) -> Result<(), Stop> {
        let wanted = self.program.question.passes_filter(state);
        if wanted && (self.visit)(&execution.to_execution(), state).is_break() {
            return Err(Stop::Enough);
        }
        Ok(())
    }
}
