//! Why an outcome is forbidden: the executions that would give it, each with its cycle.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::Cycle;
use crate::axiomatic::candidates::{DEFAULT_UNROLL, Directed, Found, Judge, Unrolling, enumerate};
use crate::budget::{Budget, Exhausted};
use crate::cat::{self, Base, Facts, FailedCheck, Failure};
use crate::execution::{Execution, Relation};
use crate::explore::{Grain, Machine, explore};
use crate::machine::Rules;
use crate::program::{Origin, Program, Slot};
use crate::run::Model;

/// How many partial candidates are tried in search of the first that has the outcome.
const STEPS_TO_FIND: usize = 1 << 22;
/// And how many more in search of the others.
const STEPS_TO_COMPLETE: usize = 1 << 17;
const MAX_CANDIDATES: usize = 256;

/// An execution that has the outcome, and that the model rejects.
#[derive(Clone, Debug)]
pub(crate) struct Objection {
    pub execution: Execution,
    /// A model without a machine may reject even an execution that has none.
    pub cycle: Option<Cycle>,
    /// Under a cat model, those for which it does.
    pub failed_checks: Vec<FailedCheck>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Objections {
    /// One for each different cycle, shortest first. If there is none and the list is complete,
    /// then no order of the accesses at all computes the outcome.
    pub cases: Vec<Objection>,
    pub complete: bool,
    /// Whether the reason is simply that every run spins for ever.
    pub no_run_ends: bool,
}

impl Objections {
    pub(super) fn add(&mut self, execution: &Execution, cycle: Option<Cycle>) {
        self.add_case(Objection { execution: execution.clone(), cycle, failed_checks: Vec::new() });
    }

    fn add_case(&mut self, new: Objection) {
        let instructions = |Objection { execution, cycle, .. }: &Objection| {
            let edges = cycle.iter().flat_map(|cycle| &cycle.edges);
            let from = edges.map(|edge| (execution.events[edge.from], edge.reason.relation()));
            from.map(|(event, relation)| (event.proc, event.instruction, relation))
                .collect::<Vec<_>>()
        };
        let is_alike = |case: &Objection| {
            case.failed_checks == new.failed_checks && instructions(case) == instructions(&new)
        };
        if !self.cases.iter().any(is_alike) {
            self.cases.push(new);
            self.cases.sort_by_key(|case| case.cycle.as_ref().map(|cycle| cycle.edges.len()));
        }
    }

    /// Where a test has too many candidates, the threads that its outcome names may show one cycle.
    pub(super) fn of(program: &Program, model: &Model, budget: &Budget) -> Objections {
        let rules = model.rules().unwrap_or(Rules::Sc);
        let cat = if let Model::Cat(model) = model { Some(&**model) } else { None };
        if let Some(directed) = Directed::if_large(&program.narrowed(), rules, budget) {
            let suspect = directed.suspect();
            let mut objections =
                Objections { complete: matches!(suspect, Ok(None)), ..Objections::default() };
            suspect.iter().flatten().for_each(|it| objections.add(it, Cycle::of(it, rules)));
            return objections;
        }
        let objections = Objections::to_plausible(program, rules, cat, budget);
        if objections.cases.is_empty() && no_run_ends(program, rules, budget) {
            return Objections { no_run_ends: true, ..objections };
        }
        match named_threads(program).filter(|_| objections.cases.is_empty() && !objections.complete)
        {
            Some(part) => Objections {
                complete: false,
                ..Objections::to_plausible(&part, rules, cat, budget)
            },
            None => objections,
        }
    }

    /// The objections of `rules` to the most plausible candidates: those that break the fewest
    /// principles, and go round loops the least.
    fn to_plausible(
        program: &Program,
        rules: Rules,
        cat: Option<&cat::Model>,
        budget: &Budget,
    ) -> Objections {
        let mut objections = Objections { complete: true, ..Objections::default() };
        let unrolls = 0..=if program.has_loop() { DEFAULT_UNROLL } else { 0 };
        for standard in [Standard::Atomic, Standard::Coherent, Standard::Any] {
            for unroll in unrolls.clone() {
                let (candidates, complete) = standard.candidates(program, cat, unroll, budget);
                objections.complete &= complete;
                for (execution, failed_checks) in candidates {
                    let cycle = Cycle::of(&execution, rules);
                    objections.add_case(Objection { execution, cycle, failed_checks });
                }
                if !objections.cases.is_empty() {
                    return objections;
                }
            }
            // What a lower standard admits would distract from the reason that was not found.
            if !objections.complete && !program.has_loop() {
                break;
            }
        }
        objections
    }
}

fn no_run_ends(program: &Program, rules: Rules, budget: &Budget) -> bool {
    program.has_loop() && program.test.filter.is_none() && {
        let outcomes = explore(Machine::new(program, rules, Grain::Instruction), budget).outcomes;
        outcomes.failing == 0 && outcomes.satisfying == 0 && outcomes.cutoff.is_none()
    }
}

/// The program without the threads whose registers go unobserved, if there are any and it observes
/// no memory. Then those threads could as well run after the others.
fn named_threads(program: &Program) -> Option<Program> {
    let thread = |slot: &Slot| match slot.origin {
        Origin::Register(proc, _) => Some(proc),
        Origin::Memory(_) | Origin::Constant(_) => None,
    };
    let named: BTreeSet<_> = program.question.slots.iter().map(thread).collect::<Option<_>>()?;
    let mut part = program.clone();
    let others = part.threads.iter_mut().enumerate().filter(|(proc, _)| !named.contains(proc));
    others.for_each(|(_, thread)| thread.code.clear());
    (named.len() < part.threads.len()).then_some(part)
}

/// What a candidate must respect.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standard {
    /// Coherence and atomicity.
    Atomic,
    Coherent,
    /// Only that no instruction reads its own write.
    Any,
}

impl Standard {
    /// The candidates that have the outcome, each with the checks of `cat` that it fails, and
    /// whether those are all.
    fn candidates(
        self,
        program: &Program,
        cat: Option<&cat::Model>,
        unroll: usize,
        budget: &Budget,
    ) -> (Vec<(Execution, Vec<FailedCheck>)>, bool) {
        let (steps, mut found) = (Cell::new(STEPS_TO_FIND), Vec::new());
        let mut keep = |candidate: &Found| {
            if program.is_outcome(candidate.state) {
                let failed = cat.map(|model| candidate.failed_checks(model, budget));
                found.push((candidate.execution.clone(), failed.unwrap_or_default()));
                steps.set(steps.get().min(STEPS_TO_COMPLETE));
            }
            if found.len() < MAX_CANDIDATES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let (own, po_loc) = Default::default();
        let mut judge = Lenient { standard: self, steps: &steps, own, po_loc };
        let outcomes =
            enumerate(program, &mut judge, Unrolling::bounded(unroll), budget, Some(&mut keep));
        let ended = outcomes.is_ok_and(|outcomes| outcomes.cutoff.is_none());
        let complete = ended && steps.get() > 0 && found.len() < MAX_CANDIDATES;
        (found, complete)
    }
}

struct Lenient<'a> {
    standard: Standard,
    /// When these run out, it rejects everything.
    steps: &'a Cell<usize>,
    /// From the reads of each instruction to its writes.
    own: Relation,
    po_loc: Relation,
}

impl Judge for Lenient<'_> {
    fn prepare(&mut self, facts: &dyn Facts, _: &Budget) -> Result<bool, Exhausted> {
        let base = |base| facts.base(base);
        self.own = base(Base::Reads).then(base(Base::SameInstance)).then(base(Base::Writes));
        self.po_loc = (base(Base::ProgramOrder) | &self.own) & base(Base::SameLocation);
        if self.steps.get() == 0 { Err(Exhausted::Time) } else { Ok(true) }
    }

    fn may_allow(&mut self, facts: &dyn Facts) -> bool {
        self.steps.set(self.steps.get().saturating_sub(1));
        let [rf, co, rmw] =
            [Base::ReadsFrom, Base::Coherence, Base::ReadModifyWrite].map(|it| facts.base(it));
        let fr = rf.inverse().then(co);
        let coherent = || (&self.po_loc | rf | co | &fr).is_acyclic();
        self.steps.get() > 0
            && match self.standard {
                Standard::Atomic => (fr.then(co) & rmw).is_empty() && coherent(),
                Standard::Coherent => coherent(),
                Standard::Any => rf.then(&self.own).is_irreflexive(),
            }
    }

    fn executions(&mut self, facts: &dyn Facts, _: &Budget) -> Result<u64, Failure> {
        Ok(self.may_allow(facts).into())
    }
}
