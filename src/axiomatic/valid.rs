//! Runs the enumerator for a built-in model, to tally its executions or to hand them out.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::thread;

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
/// The effort spent on loops, which may have endless executions.
const STEPS_IN_LOOPS: u64 = 1 << 27;
/// The enumerator recurses for each byte of each event. This much stack holds the largest test.
const STACK_BYTES: usize = 256 << 20;
/// This many instructions need no more stack than any thread has.
const SHALLOW_INSTRUCTIONS: usize = 100;

/// Every outcome of the valid executions, under PEx86 if the test asks about crashes.
pub(crate) fn outcomes(program: &Program, rules: Rules, jobs: usize, budget: &Budget) -> Outcomes {
    let max_steps = if program.has_loop() { STEPS_IN_LOOPS } else { u64::MAX };
    let count = Count { program, rules, idle_rounds: IdleRounds::Drop, max_steps, budget };
    if jobs > 1 {
        let outcomes = Count { max_steps: STEPS_ALONE, ..count }.among(1);
        if outcomes.cutoff != Some(Cutoff::Growth) {
            return outcomes;
        }
    }
    count.among(jobs)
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
    let visitor = Each { program, visit };
    let mut enumerator = Enumerator::new(program, rules, IdleRounds::Drop, budget, visitor);
    enumerator.max_steps = if program.has_loop() { STEPS_IN_LOOPS } else { u64::MAX };
    run_all(program, std::slice::from_mut(&mut enumerator))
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
        let worker = |_| {
            let visitor =
                Tallier { program, budget, tally: Tally::new(&program.question), cuts: 0 };
            let mut enumerator = Enumerator::new(program, rules, idle_rounds, budget, visitor);
            enumerator.max_steps = max_steps;
            if jobs > 1 {
                enumerator.share = Share::among(jobs, &tickets);
            }
            enumerator
        };
        let mut workers: Vec<_> = (0..jobs).map(worker).collect();
        let cutoff = run_all(program, &mut workers).err();
        let endless = workers.iter().any(|worker| worker.dropped_idle_round);
        let crash = program.test.condition.crash;
        let counted = if endless || crash { Counted::States } else { Counted::Executions };
        let mut tally = workers.swap_remove(0).visitor.tally;
        workers.iter().for_each(|other| tally.absorb(&other.visitor.tally));
        tally.finish(counted, cutoff)
    }
}

fn run_all<V: Visitor + Send>(
    program: &Program,
    workers: &mut [Enumerator<V>],
) -> Result<(), Cutoff> {
    let run = |worker: &mut Enumerator<V>| match worker.run() {
        Ok(()) => worker.stuck.map_or(Ok(()), Err),
        Err(Stop::Cutoff(cutoff)) => Err(cutoff),
        Err(Stop::Enough) => Ok(()),
    };
    let instructions: usize = program.threads.iter().map(|thread| thread.code.len()).sum();
    let shallow = instructions <= SHALLOW_INSTRUCTIONS && !program.has_loop();
    if let ([only], true) = (&mut *workers, shallow) {
        return run(only);
    }
    thread::scope(|scope| {
        let builder =
            || thread::Builder::new().stack_size(if shallow { 4 << 20 } else { STACK_BYTES });
        let started: Vec<_> =
            workers.iter_mut().map(|it| builder().spawn_scoped(scope, move || run(it))).collect();
        started.into_iter().try_for_each(|started| {
            let joined = started.map_err(|_| Exhausted::Memory)?.join();
            joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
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
