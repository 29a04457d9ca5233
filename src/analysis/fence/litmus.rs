//! Repairs a litmus test.

use std::ops::ControlFlow;

use super::hitting::{Set, Trials, cheapest_repair, clause_by_growth};
use super::insertion::{self, Insertion};
use super::obstacles::Obstacles;
use crate::analysis::Run;
use crate::analysis::executions::each_execution;
use crate::analysis::reach::{Wanted, reach};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::Execution;
use crate::litmus::Test;
use crate::machine::Rules;
use crate::program::{Cutoff, Program};
use crate::run::{self, Model, Settings};

/// A crash run has many obstacles. After this many trials it is worth one large search to learn
/// whether all of them together are enough.
const FAILURES_BEFORE_DOUBT: usize = 32;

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
    let program = &*program.under(model.rules());
    let settings = Settings { model: model.clone(), ..Settings::default() };
    let mut variants = Variants {
        program,
        settings,
        goal,
        budget,
        possible: insertion::possible(program),
        failures: 0,
    };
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
    failures: usize,
}

impl Trials for Variants<'_> {
    type Error = Stop;

    fn cost(&self, index: usize) -> u64 {
        self.possible[index].remedy.cost()
    }

    fn clause(&mut self, set: &Set) -> Result<Option<Set>, Stop> {
        let Some(rules) = self.settings.model.rules() else {
            let grown = || clause_by_growth(self.possible.len(), set, |set| self.fails(set));
            return self.fails(set)?.then(grown).transpose();
        };
        let insertions = self.insertions(set);
        let program = self.with(&insertions)?;
        let run = match self.goal {
            Goal::Outcome => reach(&program, rules, Wanted::Any, self.budget)?.map(|it| it.run),
            Goal::Sc => self.not_sequential(&program)?.map(|it| Run::of(&program, rules, &it)),
        };
        let Some(run) = run else { return Ok(None) };
        self.failures += 1;
        let everything = Set::from_iter(0..self.possible.len());
        let doubts = self.failures == FAILURES_BEFORE_DOUBT && program.test.condition.crash;
        if doubts && self.fails(&everything)? {
            return Ok(Some(Set::new()));
        }
        let obstacles = Obstacles::new(&program, &insertions, &run);
        let is_new_obstacle =
            |it: &usize| !set.contains(it) && obstacles.contains(&self.possible[*it]);
        Ok(Some(everything.into_iter().filter(is_new_obstacle).collect()))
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
        let program = Program::new(test, &mut Vec::new()).map_err(Stop::Error)?;
        Ok(program.under(self.settings.model.rules()).into_owned())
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
}
