//! Repairs a litmus test.

use std::ops::ControlFlow;

use super::hitting::{Set, Trials, cheapest_repair, clause_by_growth};
use super::insertion::{self, Insertion, Remedy};
use crate::analysis::Run;
use crate::analysis::executions::each_execution;
use crate::analysis::reach::{Wanted, reach};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::{EventId, Execution, Op};
use crate::litmus::Test;
use crate::machine::Rules;
use crate::program::{Cutoff, Program};
use crate::run::{self, Model, Settings};

/// Header lines that describe the code, and would be untrue of the repaired test.
const STALE_KEYS: [&str; 5] = ["Hash", "Cycle", "Orig", "Relax", "Safe"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Goal {
    /// To forbid the outcome.
    Outcome,
    /// To allow only executions that sequential consistency allows.
    Sc,
}

#[derive(Clone, Debug)]
pub(crate) enum Repair {
    /// The fewest insertions, which are none if the goal is already met.
    Insert(Vec<Insertion>),
    /// With a run that reaches the outcome without any reordering, if there is one.
    Impossible(Option<Box<Run>>),
    Unknown(Cutoff),
}

/// For a program from [`crate::analysis::asking`], and the model that [`Model::for_test`] gave.
pub(crate) fn repair(
    program: &Program,
    model: &Model,
    goal: Goal,
    budget: &Budget,
) -> Result<Repair, Diagnostic> {
    let condition = &program.test.condition;
    if goal == Goal::Sc && condition.crash {
        return Err(Diagnostic::error("sequential consistency says nothing about crashes")
            .primary(condition.span, "this asks what a crash can leave")
            .help("leave `--sc` out"));
    }
    let settings = Settings { model: model.clone(), ..Settings::default() };
    let mut variants =
        Variants { program, settings, goal, budget, possible: insertion::possible(program) };
    match cheapest_repair(&mut variants, budget) {
        Ok(Some(set)) => Ok(Repair::Insert(variants.insertions(&set))),
        Ok(None) if goal == Goal::Sc || condition.crash => Ok(Repair::Impossible(None)),
        Ok(None) => {
            let reached = reach(program, Rules::Sc, Wanted::Shortest, budget).unwrap_or_default();
            Ok(Repair::Impossible(reached.map(|it| it.run.into())))
        }
        Err(Stop::Cutoff(cutoff)) => Ok(Repair::Unknown(cutoff)),
        Err(Stop::Error(error)) => Err(error),
    }
}

/// `test` with the insertions, under a name of its own if there are any.
pub(crate) fn repaired(test: &Test, insertions: &[Insertion]) -> Test {
    let mut test = insertion::applied(test, insertions);
    if !insertions.is_empty() {
        test.description = Some(format!("{}, repaired by tso fence", test.name));
        test.name.push_str("+fenced");
        test.info.retain(|info| STALE_KEYS.iter().all(|key| !key.eq_ignore_ascii_case(&info.key)));
    }
    test
}

enum Stop {
    Cutoff(Cutoff),
    Error(Diagnostic),
}

impl<C: Into<Cutoff>> From<C> for Stop {
    fn from(cutoff: C) -> Self {
        Stop::Cutoff(cutoff.into())
    }
}

/// The test, with any set of the possible insertions.
struct Variants<'a> {
    program: &'a Program,
    settings: Settings,
    goal: Goal,
    budget: &'a Budget,
    possible: Vec<Insertion>,
}

impl Trials for Variants<'_> {
    type Error = Stop;

    fn cost(&self, index: usize) -> u64 {
        self.possible[index].remedy.cost()
    }

    fn clause(&mut self, set: &Set) -> Result<Option<Set>, Stop> {
        let rules = self.settings.model.rules().filter(|_| !self.program.test.condition.crash);
        let Some(rules) = rules else {
            let grown = || clause_by_growth(self.possible.len(), set, |set| self.fails(set));
            return self.fails(set)?.then(grown).transpose();
        };
        let insertions = self.insertions(set);
        let program = self.with(&insertions)?;
        let run = match self.goal {
            Goal::Outcome => reach(&program, rules, Wanted::Any, self.budget)?.map(|it| it.run),
            Goal::Sc => self.not_sequential(&program)?.map(|it| Run::of(&program, rules, &it)),
        };
        Ok(run.map(|run| self.obstacles(&program, &insertions, &run)))
    }
}

impl Variants<'_> {
    fn insertions(&self, set: &Set) -> Vec<Insertion> {
        set.iter().map(|&index| self.possible[index].clone()).collect()
    }

    fn with(&self, insertions: &[Insertion]) -> Result<Program, Stop> {
        let mut test = insertion::applied(&self.program.test, insertions);
        if self.goal == Goal::Sc {
            test.filter = None;
        }
        Program::new(test, &mut Vec::new()).map_err(Stop::Error)
    }

    fn fails(&self, set: &Set) -> Result<bool, Stop> {
        let program = self.with(&self.insertions(set))?;
        if self.goal == Goal::Sc {
            return Ok(self.not_sequential(&program)?.is_some());
        }
        let answer = run::answer(&program, &self.settings, self.budget, &mut Vec::new());
        let outcomes = answer.map_err(Stop::Error)?.outcomes;
        match outcomes.cutoff {
            Some(cutoff) if outcomes.satisfying == 0 => Err(cutoff.into()),
            _ => Ok(outcomes.satisfying > 0),
        }
    }

    fn not_sequential(&self, program: &Program) -> Result<Option<Execution>, Stop> {
        let mut found = None;
        let cutoff = each_execution(program, &self.settings, self.budget, |execution, _| {
            found = (!execution.is_sequential()).then(|| execution.clone());
            if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        match cutoff.map_err(Stop::Error)? {
            Some(cutoff) if found.is_none() => Err(cutoff.into()),
            _ => Ok(found),
        }
    }

    /// The fences that would order two events which `run` reorders. With all the others added, the
    /// machine could still take that run, so every repair has one of these.
    fn obstacles(&self, program: &Program, insertions: &[Insertion], run: &Run) -> Set {
        let overtakings = run.steps.iter().filter_map(|step| run.overtaking(step));
        let reordered: Vec<(EventId, EventId)> = overtakings
            .flat_map(|(later, all)| all.into_iter().map(move |it| (it, later)))
            .collect();
        // For each thread, its own instructions as they ran, each with the end of its events.
        let traces = Vec::from_iter((0..program.threads.len()).map(|proc| {
            let original = |index| insertion::original_index(insertions, proc, index);
            let instances = run.execution.instances(program, proc);
            Vec::from_iter(
                instances.filter_map(|(ran, own)| Some((original(ran.instruction)?, own.end))),
            )
        }));
        let obstructs = |&Insertion { site, ref remedy }: &Insertion| {
            let Remedy::Fence(fence) = *remedy else { return false };
            let Some(fence) = run.rules.view(Op::fence(fence)) else { return false };
            let orders = |&&(earlier, later): &&(EventId, EventId)| {
                run.rules.preserves(run.event(earlier).op, fence)
                    && run.rules.preserves(fence, run.event(later).op)
            };
            let mut passes =
                traces[site.proc].windows(2).filter(|it| site.lies_between(it[0].0, it[1].0));
            passes.any(|it| {
                reordered.iter().filter(orders).any(|&(a, b)| a < it[0].1 && it[0].1 <= b)
            })
        };
        (0..self.possible.len()).filter(|&index| obstructs(&self.possible[index])).collect()
    }
}
