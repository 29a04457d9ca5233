//! Statements: checks, procedures and choices.

use super::value::{Index, Sort, Value};
use super::{Interpreter, Purpose, Run, Scope, Tally, mismatch};
use crate::cat::algebra::{Operator, Property, Term, Test};
use crate::cat::base::Base;
use crate::cat::syntax::{Check, Expr, Name, Procedure, Statement};
use crate::execution::Relation;

impl Tally {
    fn of(allowed: bool) -> Tally {
        Tally { executions: allowed.into(), ..Tally::default() }
    }

    /// Adds a judgement that must pass as well.
    fn and(&mut self, other: Tally) {
        self.executions = self.executions.saturating_mul(other.executions);
        self.shown.extend(other.shown);
        self.failed.extend(other.failed);
        self.raise(other.flags);
    }

    /// Adds the judgement of another choice.
    fn or(&mut self, mut other: Tally) {
        other.failed.retain(|check| !self.failed.contains(check));
        self.failed.append(&mut other.failed);
        if other.executions > 0 {
            if self.executions == 0 {
                self.shown = other.shown;
            }
            self.executions = self.executions.saturating_add(other.executions);
            self.raise(other.flags);
        }
    }

    fn raise(&mut self, flags: Vec<Name>) {
        for flag in flags {
            if !self.flags.contains(&flag) {
                self.flags.push(flag);
            }
        }
    }
}

impl<'m> Interpreter<'m> {
    pub(super) fn block(&mut self, statements: &'m [Statement], mut scope: Scope) -> Run<Tally> {
        let mut tally = Tally::of(true);
        for (at, statement) in statements.iter().enumerate() {
            match statement {
                Statement::Let(definitions) => scope = self.define(definitions, scope)?,
                Statement::Procedure(name, procedure) => {
                    self.procedures.push((procedure, scope));
                    let value = Value::Procedure(self.procedures.len() as Index - 1);
                    scope = self.bind(*name, value, scope);
                }
                Statement::Check(Check { name, .. }) | Statement::Call { name, .. }
                    if self.text.skips(*name) => {}
                Statement::Check(check) if self.text.skip_all_checks && !check.flag => {}
                Statement::Check(check) => tally.and(self.check(check, scope)?),
                Statement::Call { procedure, argument, name } => {
                    let mut called = self.call(procedure, argument, scope)?;
                    called.failed.iter_mut().for_each(|check| check.0 = name.or(check.0));
                    tally.and(called)
                }
                Statement::Forall(name, set, body) => {
                    tally.and(self.forall(*name, set, body, scope)?)
                }
                Statement::Show(name, expr) if self.purpose == Purpose::Show => {
                    tally
                        .shown
                        .extend(self.shown(expr, scope).map(|relation| (*name, Some(relation))));
                }
                Statement::Show(..) => {}
                Statement::Unshow(name) => tally.shown.push((*name, None)),
                Statement::With(name, set) => {
                    tally.and(self.with(*name, set, &statements[at + 1..], scope)?);
                    break;
                }
            }
            if tally.executions == 0 && matches!(self.purpose, Purpose::Judge | Purpose::Show) {
                break;
            }
        }
        Ok(tally)
    }

    fn check(&mut self, check: &'m Check, scope: Scope) -> Run<Tally> {
        let Check { flag, test, ref subject, name } = *check;
        let (value, place) = (self.evaluate(subject, scope)?, subject.place);
        let flag = name.filter(|_| flag);
        let holds = match (test.property, value) {
            (Property::Empty, Value::Term(_, term)) => self.algebra.test(test, term, flag),
            (Property::Empty, Value::Set(_) | Value::Coherences(_)) => {
                self.members(value, place)?.is_empty() != test.negated
            }
            _ => {
                let term = self.term(Sort::Relation, value, place)?;
                self.algebra.test(test, term, flag)
            }
        };
        Ok(match flag {
            Some(name) if holds => Tally { flags: vec![name], ..Tally::of(true) },
            None if !holds && self.purpose == Purpose::Blame => {
                Tally { failed: vec![(name, test, place)], ..Tally::of(false) }
            }
            _ => Tally::of(holds || flag.is_some()),
        })
    }

    /// As in herd7, what cannot be shown is passed over.
    fn shown(&mut self, expr: &'m Expr, scope: Scope) -> Option<Relation> {
        let value = self.evaluate(expr, scope).ok()?;
        let term = self.term(Sort::Relation, value, expr.place).ok()?;
        Some(self.values().ok()?.get(term).clone())
    }

    fn call(&mut self, procedure: &'m Expr, argument: &'m Expr, scope: Scope) -> Run<Tally> {
        let (Procedure { parameters, body }, its_scope) = match self.evaluate(procedure, scope)? {
            Value::Procedure(at) => self.procedures[at as usize],
            other => return Err(mismatch("a procedure", other, procedure.place).into()),
        };
        let value = self.evaluate(argument, scope)?;
        let scope = self.destructure(parameters, value, argument.place, its_scope)?;
        self.nested(argument.place, |this| this.block(body, scope))
    }

    fn forall(
        &mut self,
        name: Name,
        set: &'m Expr,
        body: &'m [Statement],
        scope: Scope,
    ) -> Run<Tally> {
        let value = self.evaluate(set, scope)?;
        let mut tally = Tally::of(true);
        for member in self.members(value, set.place)? {
            let scope = self.bind(name, member, scope);
            tally.and(self.nested(set.place, |this| this.block(body, scope))?);
        }
        Ok(tally)
    }

    fn with(
        &mut self,
        name: Name,
        set: &'m Expr,
        rest: &'m [Statement],
        scope: Scope,
    ) -> Run<Tally> {
        let value = self.evaluate(set, scope)?;
        if let Value::Coherences(order) = value
            && self.coherence_on_offer
        {
            return self
                .nested(set.place, |this| this.with_given_coherence(name, order, rest, scope));
        }
        let mut tally = Tally::of(false);
        self.values()?;
        for member in self.members(value, set.place)? {
            tally.or(self.then_forget(|this| {
                let scope = this.bind(name, member, scope);
                this.nested(set.place, |this| this.block(rest, scope))
            })?);
        }
        Ok(tally)
    }

    /// The enumerator offers every coherence order in turn, so the model need not list them: it
    /// takes the one on offer if that extends `order`.
    fn with_given_coherence(
        &mut self,
        name: Name,
        order: Term,
        rest: &'m [Statement],
        scope: Scope,
    ) -> Run<Tally> {
        (self.coherence_on_offer, self.took_coherence) = (false, true);
        let algebra = &mut *self.algebra;
        let [co, writes, same_location] =
            [Base::Coherence, Base::Writes, Base::SameLocation].map(|base| algebra.base(base));
        let pairs = algebra.apply(Operator::Product, writes, writes);
        let comparable = algebra.apply(Operator::Intersection, pairs, same_location);
        let demanded = algebra.apply(Operator::Intersection, order, comparable);
        let both = algebra.apply(Operator::Union, demanded, co);
        let extends = Test { property: Property::Acyclic, negated: false };
        if order != algebra.base(Base::Empty) && !algebra.test(extends, both, None) {
            return Ok(Tally::of(false));
        }
        let scope = self.bind(name, Value::Term(Sort::Relation, co), scope);
        self.block(rest, scope)
    }

    /// Runs one choice of a `with`, and frees all that it made.
    fn then_forget(&mut self, run: impl FnOnce(&mut Self) -> Run<Tally>) -> Run<Tally> {
        let (bindings, lists) = (self.bindings.len(), self.lists.items().len());
        let (functions, procedures) = (self.functions.len(), self.procedures.len());
        let (relations, undefined) = (self.values()?.items().len(), self.undefined.len());
        let (steps, on_offer) = (self.steps, self.coherence_on_offer);
        let tally = run(self)?;
        self.bindings.truncate(bindings);
        self.lists.truncate(lists);
        self.functions.truncate(functions);
        self.procedures.truncate(procedures);
        self.values()?.truncate(relations);
        self.coherence_on_offer = on_offer;
        if self.purpose != Purpose::Check {
            self.undefined.truncate(undefined);
            self.steps = steps;
        }
        self.check_budget()?;
        Ok(tally)
    }
}
