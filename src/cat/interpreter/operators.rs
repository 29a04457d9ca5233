//! The typing rule of each operator, and its meaning in the algebra.

use super::value::{Primitive, Sort, Value};
use super::{Interpreter, Run, Stop, mismatch};
use crate::cat::algebra::{Operator, Term};
use crate::cat::base::Base;
use crate::cat::syntax::{Expr, Infix, Place, Unary};

impl Interpreter<'_> {
    /// The term of a value that must have this sort.
    pub(super) fn term(&mut self, sort: Sort, value: Value, place: Place) -> Run<Term> {
        match value {
            Value::Term(found, term) if found == sort => Ok(term),
            Value::Nothing => Ok(self.algebra.base(Base::Empty)),
            Value::Everything => {
                let id = self.algebra.base(Base::Identity);
                Ok(if sort == Sort::Events {
                    id
                } else {
                    self.algebra.apply(Operator::Product, id, id)
                })
            }
            _ => Err(wrong_sort(sort, value, place)),
        }
    }

    pub(super) fn unary(&mut self, operator: Unary, value: Value, place: Place) -> Run<Value> {
        let sort = match (operator, value) {
            (Unary::Complement, Value::Nothing) => return Ok(Value::Everything),
            (Unary::Complement, Value::Everything) => return Ok(Value::Nothing),
            (Unary::Complement, Value::Term(sort, _)) => sort,
            (Unary::Identity, _) => Sort::Events,
            _ => Sort::Relation,
        };
        let term = self.term(sort, value, place)?;
        let algebra = &mut *self.algebra;
        let id = algebra.base(Base::Identity);
        let result = match operator {
            Unary::Identity => term,
            Unary::Inverse => algebra.apply(Operator::Inverse, term, term),
            Unary::Optional => algebra.apply(Operator::Union, term, id),
            Unary::Plus => algebra.apply(Operator::Closure, term, term),
            Unary::Star => {
                let closure = algebra.apply(Operator::Closure, term, term);
                algebra.apply(Operator::Union, closure, id)
            }
            Unary::Complement => {
                let all = self.term(sort, Value::Everything, place)?;
                return Ok(Value::Term(sort, self.algebra.apply(Operator::Difference, all, term)));
            }
        };
        Ok(Value::Term(Sort::Relation, result))
    }

    /// `values` are those of the `operands`.
    pub(super) fn chain(
        &mut self,
        infix: Infix,
        values: &[Value],
        operands: &[Expr],
    ) -> Run<Value> {
        let common = values.iter().find_map(|value| value.sort());
        let common = common.or(values.contains(&Value::Everything).then_some(Sort::Events));
        let (operator, sort) = match infix {
            Infix::Add => return self.add(values, operands),
            Infix::Product if values.len() > 2 => {
                let error = operands[2].place.error("a product has two factors", "this is a third");
                return Err(error.into());
            }
            Infix::Product => (Operator::Product, Some(Sort::Events)),
            Infix::Sequence => (Operator::Sequence, Some(Sort::Relation)),
            Infix::Union => (Operator::Union, common),
            Infix::Intersection => (Operator::Intersection, common),
            Infix::Difference => (Operator::Difference, common),
        };
        let Some(sort) = sort else { return self.combine_sets(infix, values, operands) };
        let mut result = self.term(sort, values[0], operands[0].place)?;
        for (&value, operand) in values.iter().zip(operands).skip(1) {
            let term = self.term(sort, value, operand.place)?;
            result = self.algebra.apply(operator, result, term);
        }
        Ok(Value::Term(if infix == Infix::Product { Sort::Relation } else { sort }, result))
    }

    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        argument: Value,
        place: Place,
    ) -> Run<Value> {
        match primitive {
            Primitive::Domain | Primitive::Range => {
                let mut term = self.term(Sort::Relation, argument, place)?;
                if primitive == Primitive::Range {
                    term = self.algebra.apply(Operator::Inverse, term, term);
                }
                Ok(Value::Term(Sort::Events, self.algebra.apply(Operator::Domain, term, term)))
            }
            Primitive::ClassesByLocation => {
                let events = self.term(Sort::Events, argument, place)?;
                self.classes_by_location(events, place)
            }
            Primitive::Linearisations | Primitive::GenerateOrders => {
                let parts = self.parts(argument, 2, place)?;
                let events = self.term(Sort::Events, parts[0], place)?;
                let order = self.term(Sort::Relation, parts[1], place)?;
                self.orders(events, order, primitive == Primitive::GenerateOrders, place)
            }
            Primitive::GenerateCoherences => {
                self.term(Sort::Relation, argument, place).map(Value::Coherences)
            }
            Primitive::TagToEvents => {
                Err(place.error("x86 tests have no tags", "asked for here").into())
            }
        }
    }
}

#[cold]
fn wrong_sort(expected: Sort, value: Value, place: Place) -> Stop {
    let fault = mismatch(expected.described(), value, place);
    Stop::Error(match value.sort() {
        Some(Sort::Events) => fault.help("`[S]` and `S * T` make relations from sets"),
        Some(Sort::Relation) => fault.help("`domain(r)` and `range(r)` make sets from a relation"),
        None => fault,
    })
}
