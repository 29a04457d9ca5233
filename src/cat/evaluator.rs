//! Judges candidate executions by a model's plan.

use super::base::Facts;
use super::circuit::{Node, Step};
use super::interpreter::Purpose;
use super::syntax::Name;
use super::{Failure, Model};
use crate::budget::Budget;
use crate::execution::Relation;

/// A model with room for its relations, which one candidate after another reuses.
pub(crate) struct Evaluator<'m> {
    pub model: &'m Model,
    /// By term.
    values: Vec<Relation>,
    /// The flags that the current candidate raises. The events alone raise the first `fixed_flags`.
    flags: Vec<Name>,
    fixed_flags: usize,
}

impl<'m> Evaluator<'m> {
    pub fn new(model: &'m Model) -> Self {
        let values = vec![Relation::default(); model.plan.terms];
        Evaluator { model, values, flags: Vec::new(), fixed_flags: 0 }
    }

    /// How many relations it may hold at once.
    pub fn relations(&self) -> usize {
        self.values.len()
    }

    /// Computes what the candidates with these events share. False if all of them are rejected.
    pub fn check_events(&mut self, facts: &dyn Facts) -> bool {
        self.flags.clear();
        let passed = self.run(&self.model.plan.fixed, facts);
        self.fixed_flags = self.flags.len();
        passed
    }

    /// False only if every completion of this partial candidate is rejected.
    pub fn check_partial(&mut self, facts: &dyn Facts) -> bool {
        self.run(&self.model.plan.partial, facts)
    }

    /// How many executions the model makes of a complete candidate: 0 or 1, unless `with` chooses.
    pub fn check_complete(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure> {
        self.flags.truncate(self.fixed_flags);
        if !self.run(&self.model.plan.complete, facts) {
            return Ok(0);
        }
        if self.model.interpreted {
            let tally = self.model.interpret(facts, budget, Purpose::Judge)?;
            self.flags.truncate(self.fixed_flags);
            self.flags.extend(tally.flags);
            return Ok(tally.executions);
        }
        Ok(1)
    }

    /// For the candidate that was last judged, once it is known to be an execution.
    pub fn check_assertions(&self) -> Result<(), Failure> {
        self.model.text.check_assertions(&self.flags)
    }

    /// The flags of the candidate that was last judged.
    pub fn raised(&self) -> Vec<&'m str> {
        self.flags.iter().map(|&name| self.model.name(name)).collect()
    }

    /// Takes the steps, up to the first check that fails.
    fn run(&mut self, steps: &[Step], facts: &dyn Facts) -> bool {
        for step in steps {
            match *step {
                Step::Compute(term, Node::Base(base)) => {
                    self.values[term as usize].set(facts.base(base))
                }
                Step::Compute(term, Node::Apply(operator, a, b)) => {
                    let (operands, result) = self.values.split_at_mut(term as usize);
                    operator.apply(&operands[a as usize], &operands[b as usize], &mut result[0]);
                }
                Step::Compute(term, Node::Unknown(_)) => {
                    self.values[term as usize].clear(facts.events())
                }
                Step::Compute(_, Node::Test(test, subject, flag)) => {
                    match (test.holds(&self.values[subject as usize]), flag) {
                        (false, None) => return false,
                        (true, Some(name)) => self.flags.push(name),
                        _ => {}
                    }
                }
                Step::Solve(ref equations, ref steps) => self.solve(equations, steps, facts),
            }
        }
        true
    }

    fn solve(&mut self, equations: &[(u32, u32)], steps: &[Step], facts: &dyn Facts) {
        for &(unknown, _) in equations {
            self.values[unknown as usize].clear(facts.events());
        }
        let mut settled = false;
        while !settled {
            self.run(steps, facts);
            settled = true;
            for &(unknown, side) in equations {
                if let Ok([old, new]) =
                    self.values.get_disjoint_mut([unknown as usize, side as usize])
                    && old != new
                {
                    old.set(new);
                    settled = false;
                }
            }
        }
    }
}
