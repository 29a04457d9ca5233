//! Expressions: names, functions and control.

use super::value::{Index, Sort, Value};
use super::{Interpreter, Run, Scope, Stop, mismatch};
use crate::cat::base::Base;
use crate::cat::syntax::{Expr, Form, Function, Name, Place};

/// A value, or the expression in tail position that gives it.
enum Next<'m> {
    Value(Value),
    Tail(&'m Expr, Scope),
}

impl<'m> Interpreter<'m> {
    pub(super) fn evaluate(&mut self, expr: &'m Expr, scope: Scope) -> Run<Value> {
        self.nested(expr.place, |this| {
            let mut next = Next::Tail(expr, scope);
            loop {
                match next {
                    Next::Value(value) => return Ok(value),
                    Next::Tail(expr, scope) => next = this.step(expr, scope)?,
                }
            }
        })
    }

    fn step(&mut self, expr: &'m Expr, scope: Scope) -> Run<Next<'m>> {
        self.spend(1, expr.place)?;
        let value = match &*expr.form {
            Form::Name(name) => self.look_up(*name, expr.place, scope)?,
            Form::EmptyRelation => Value::Term(Sort::Relation, self.algebra.base(Base::Empty)),
            Form::AllEvents => Value::Everything,
            Form::Set(members) => {
                let members = self.evaluate_all(members, scope)?;
                self.set_of(members, expr.place)?
            }
            Form::Tuple(parts) => {
                let parts = self.evaluate_all(parts, scope)?;
                Value::Tuple(self.lists.intern(parts))
            }
            Form::Unary(operator, operand) => {
                let value = self.evaluate(operand, scope)?;
                self.unary(*operator, value, operand.place)?
            }
            Form::Chain(operator, operands) => {
                let values = self.evaluate_all(operands, scope)?;
                self.chain(*operator, &values, operands)?
            }
            Form::Function(function) => self.function(function, scope),
            Form::Apply(function, argument) => return self.apply(function, argument, scope),
            Form::Let(definitions, body) => {
                return Ok(Next::Tail(body, self.define(definitions, scope)?));
            }
            Form::Match { set, empty, first, rest, otherwise } => {
                let value = self.evaluate(set, scope)?;
                let Some((member, others)) = self.split(value, set.place)? else {
                    return Ok(Next::Tail(empty, scope));
                };
                let scope = self.bind(*first, member, scope);
                return Ok(Next::Tail(otherwise, self.bind(*rest, others, scope)));
            }
            Form::Try(attempt, fallback) => match self.evaluate(attempt, scope) {
                Err(Stop::Unbound(_)) => return Ok(Next::Tail(fallback, scope)),
                outcome => outcome?,
            },
            Form::If { compared: [a, b], equal, unequal } => {
                let (a, b) = (self.evaluate(a, scope)?, self.evaluate(b, scope)?);
                let chosen = if self.equal(a, b, expr.place)? { equal } else { unequal };
                return Ok(Next::Tail(chosen, scope));
            }
        };
        Ok(Next::Value(value))
    }

    fn evaluate_all(&mut self, exprs: &'m [Expr], scope: Scope) -> Run<Vec<Value>> {
        let mut values = Vec::with_capacity(exprs.len());
        for expr in exprs {
            values.push(self.evaluate(expr, scope)?);
        }
        Ok(values)
    }

    pub(super) fn function(&mut self, function: &'m Function, scope: Scope) -> Value {
        self.functions.push((function, scope));
        Value::Function(self.functions.len() as Index - 1)
    }

    fn apply(&mut self, function: &'m Expr, argument: &'m Expr, scope: Scope) -> Run<Next<'m>> {
        match self.evaluate(function, scope)? {
            Value::Function(at) => {
                let value = self.evaluate(argument, scope)?;
                let (Function { parameters, body }, scope) = self.functions[at as usize];
                Ok(Next::Tail(body, self.destructure(parameters, value, argument.place, scope)?))
            }
            Value::Primitive(primitive) => {
                let value = self.evaluate(argument, scope)?;
                self.primitive(primitive, value, argument.place).map(Next::Value)
            }
            other => Err(not_a_function(other, function.place, argument.place)),
        }
    }

    /// Binds one name to `value`, or several to its parts.
    pub(super) fn destructure(
        &mut self,
        pattern: &[Name],
        value: Value,
        place: Place,
        scope: Scope,
    ) -> Run<Scope> {
        if let [name] = *pattern {
            return Ok(self.bind(name, value, scope));
        }
        self.spend(pattern.len() as u64, place)?;
        let parts = self.parts(value, pattern.len(), place)?;
        Ok(pattern
            .iter()
            .zip(parts)
            .fold(scope, |scope, (&name, part)| self.bind(name, part, scope)))
    }

    pub(super) fn parts(&self, tuple: Value, count: usize, place: Place) -> Run<Vec<Value>> {
        let found = match tuple {
            Value::Undefined(_) => return Ok(vec![tuple; count]),
            Value::Tuple(at) if self.lists.get(at).len() == count => {
                return Ok(self.lists.get(at).clone());
            }
            Value::Tuple(at) => self.lists.get(at).len(),
            _ => 1,
        };
        Err(place.error(format!("expected {count} values, found {found}"), "given here").into())
    }
}

#[cold]
fn not_a_function(value: Value, function: Place, argument: Place) -> Stop {
    let fault = mismatch("a function", value, function)
        .with(|error| error.secondary(argument.span, "this is taken for its argument"));
    fault.help("an operator may be missing between them, or a keyword misspelt").into()
}
