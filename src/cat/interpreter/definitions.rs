//! `let` and `let rec`.

use super::value::{Index, Sort, Value};
use super::{Interpreter, Run, Scope, Stop};
use crate::cat::algebra::{Round, Term};
use crate::cat::syntax::{Definitions, Expr, Form, Pattern};

type Equation = (Pattern, Expr);

impl<'m> Interpreter<'m> {
    /// The scope with the definitions added.
    pub(super) fn define(&mut self, definitions: &'m Definitions, outer: Scope) -> Run<Scope> {
        let Definitions { recursive, equations } = definitions;
        let is_function = |(_, side): &Equation| matches!(*side.form, Form::Function(_));
        let values = if !recursive {
            let mut values = Vec::new();
            for (_, side) in equations {
                let outcome = self.evaluate(side, outer);
                values.push(outcome.or_else(|stop| self.put_off(stop))?);
            }
            values
        } else if let Some((_, side)) = equations.iter().find(|(names, _)| names.len() != 1) {
            return Err(side
                .place
                .error("`let rec` cannot take a tuple apart", "use `and`")
                .into());
        } else if equations.iter().all(is_function) {
            return self.recursive_functions(equations, outer);
        } else {
            let outcome = self.least_fixpoint(equations, outer);
            outcome.or_else(|stop| Ok::<_, Stop>(vec![self.put_off(stop)?; equations.len()]))?
        };
        self.bind_all(equations, &values, outer)
    }

    /// As in herd7, an unbound name does no harm in a definition that is never used.
    fn put_off(&mut self, stop: Stop) -> Run<Value> {
        let Stop::Unbound(fault) = stop else { return Err(stop) };
        self.steps += 100;
        self.undefined.push(fault);
        Ok(Value::Undefined(self.undefined.len() as Index - 1))
    }

    fn bind_all(&mut self, equations: &[Equation], values: &[Value], outer: Scope) -> Run<Scope> {
        equations.iter().zip(values).try_fold(outer, |scope, ((names, side), &value)| {
            self.destructure(names, value, side.place, scope)
        })
    }

    fn recursive_functions(&mut self, equations: &'m [Equation], outer: Scope) -> Run<Scope> {
        let first = self.bindings.len();
        let scope = self.bind_all(equations, &vec![Value::Nothing; equations.len()], outer)?;
        for (binding, (_, side)) in (first..).zip(equations) {
            self.bindings[binding].value = self.evaluate(side, scope)?;
        }
        Ok(scope)
    }

    fn least_fixpoint(&mut self, equations: &'m [Equation], outer: Scope) -> Run<Vec<Value>> {
        let sorts = self.sorts(equations, outer)?;
        let mut unknowns: Vec<Term> = sorts.iter().map(|_| self.algebra.unknown()).collect();
        loop {
            let values: Vec<_> =
                sorts.iter().zip(&unknowns).map(|(&sort, &term)| Value::Term(sort, term)).collect();
            let scope = self.bind_all(equations, &values, outer)?;
            let mut solved = Vec::new();
            for (((_, side), &sort), &unknown) in equations.iter().zip(&sorts).zip(&unknowns) {
                let value = self.evaluate(side, scope)?;
                solved.push((unknown, self.term(sort, value, side.place)?));
            }
            match self.algebra.solve(&solved) {
                Round::Solved => return Ok(values),
                Round::Again => unknowns = solved.iter().map(|&(_, side)| side).collect(),
                Round::NotMonotone => {
                    let label = "a name being defined stands under `~` or to the right of `\\`";
                    let place = equations[0].1.place;
                    return Err(place.error("this recursion has no least solution", label).into());
                }
            }
        }
    }

    /// Finds the sort of each unknown by trying `{}` for it. One that stays `{}` is a relation.
    fn sorts(&mut self, equations: &'m [Equation], outer: Scope) -> Run<Vec<Sort>> {
        let mut values = vec![Value::Nothing; equations.len()];
        loop {
            let scope = self.bind_all(equations, &values, outer)?;
            let mut learnt = false;
            for ((_, side), value) in equations.iter().zip(&mut values) {
                if *value == Value::Nothing {
                    let found = self.evaluate(side, scope)?;
                    *value = found.sort().map_or(Value::Nothing, |_| found);
                    learnt |= *value != Value::Nothing;
                }
            }
            if !learnt {
                return Ok(values
                    .iter()
                    .map(|value| value.sort().unwrap_or(Sort::Relation))
                    .collect());
            }
        }
    }
}
