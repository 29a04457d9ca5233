//! Building sets and taking them apart, which needs the values of an execution.

use super::value::{Sort, Value};
use super::{Interpreter, Run, Stop, mismatch};
use crate::cat::algebra::{Operator, Term};
use crate::cat::base::Base;
use crate::cat::interner::Interner;
use crate::cat::syntax::{Expr, Infix, Place};
use crate::execution::Relation;

impl Interpreter<'_> {
    pub(super) fn values(&mut self) -> Run<&mut Interner<Relation>> {
        self.algebra.values().ok_or(Stop::NeedsExecution)
    }

    fn events(&mut self) -> Run<usize> {
        let empty = self.algebra.base(Base::Empty);
        Ok(self.values()?.get(empty).size())
    }

    pub(super) fn members(&mut self, set: Value, place: Place) -> Run<Vec<Value>> {
        let members = match set {
            Value::Nothing => Vec::new(),
            Value::Set(at) => self.lists.get(at).clone(),
            Value::Term(sort, term) => {
                let pairs: Vec<_> = self.values()?.get(term).pairs().collect();
                let member = |(from, to): (usize, usize)| {
                    let ends = [from, to].map(|event| Value::Event(event as u32));
                    if sort == Sort::Events {
                        ends[0]
                    } else {
                        Value::Tuple(self.lists.intern(ends.into()))
                    }
                };
                pairs.into_iter().map(member).collect()
            }
            Value::Everything => (0..self.events()? as u32).map(Value::Event).collect(),
            Value::Coherences(order) => {
                let writes = self.algebra.base(Base::Writes);
                let orders = self.orders(writes, order, true, place)?;
                return self.members(orders, place);
            }
            _ => return Err(mismatch("a set", set, place).into()),
        };
        self.spend(members.len() as u64 / 8, place)?;
        Ok(members)
    }

    /// Events make a set of events, and pairs of them a relation.
    pub(super) fn set_of(&mut self, mut members: Vec<Value>, place: Place) -> Run<Value> {
        if members.is_empty() {
            return Ok(Value::Nothing);
        }
        let size = self.events()?;
        self.spend(members.len() as u64 / 2, place)?;
        let edge = |member: &Value| match *member {
            Value::Event(event) => Some((Sort::Events, (event as usize, event as usize))),
            Value::Tuple(at) => match self.lists.get(at)[..] {
                [Value::Event(from), Value::Event(to)] => {
                    Some((Sort::Relation, (from as usize, to as usize)))
                }
                _ => None,
            },
            _ => None,
        };
        if let Some(edges) = members.iter().map(edge).collect::<Option<Vec<_>>>()
            && edges.iter().all(|edge| edge.0 == edges[0].0)
        {
            let relation = Relation::from_pairs(size, edges.iter().map(|edge| edge.1));
            return Ok(Value::Term(edges[0].0, self.values()?.intern(relation)));
        }
        members.sort();
        members.dedup();
        Ok(Value::Set(self.lists.intern(members)))
    }

    /// One member and the set of the others.
    pub(super) fn split(&mut self, set: Value, place: Place) -> Run<Option<(Value, Value)>> {
        let members = self.members(set, place)?;
        let Some((&first, others)) = members.split_first() else { return Ok(None) };
        Ok(Some((first, self.set_of(others.to_vec(), place)?)))
    }

    /// `a ++ b ++ S`
    pub(super) fn add(&mut self, values: &[Value], operands: &[Expr]) -> Run<Value> {
        let last = values.len() - 1;
        let mut members = self.members(values[last], operands[last].place)?;
        members.extend(&values[..last]);
        self.set_of(members, operands[last].place)
    }

    /// `|`, `&` or `\` on sets of values.
    pub(super) fn combine_sets(
        &mut self,
        infix: Infix,
        sets: &[Value],
        operands: &[Expr],
    ) -> Run<Value> {
        let mut result = self.members(sets[0], operands[0].place)?;
        for (&set, operand) in sets.iter().zip(operands).skip(1) {
            let members = self.members(set, operand.place)?;
            let kept = infix == Infix::Intersection;
            match infix {
                Infix::Union => result.extend(members),
                _ => result.retain(|member| members.binary_search(member).is_ok() == kept),
            }
        }
        self.set_of(result, operands[0].place)
    }

    pub(super) fn equal(&mut self, a: Value, b: Value, place: Place) -> Run<bool> {
        self.values()?;
        Ok(match (a, b) {
            (Value::Term(..), Value::Term(..)) | (Value::Event(_) | Value::Tuple(_), _) => a == b,
            _ => self.members(a, place)? == self.members(b, place)?,
        })
    }

    /// The events that have a location, grouped by it.
    fn classes(&mut self, events: Term) -> Run<Vec<Vec<usize>>> {
        let same_location = self.algebra.base(Base::SameLocation);
        let values = self.values()?;
        let (events, same_location) = (values.get(events), values.get(same_location));
        let class =
            |event| same_location.successors(event).filter(|&e| events.contains(e, e)).collect();
        let classes = events.pairs().map(|(event, _)| (event, class(event)));
        Ok(classes
            .filter_map(|(event, class): (_, Vec<_>)| {
                (class.first() == Some(&event)).then_some(class)
            })
            .collect())
    }

    pub(super) fn classes_by_location(&mut self, events: Term, place: Place) -> Run<Value> {
        let as_set =
            |class: Vec<usize>| class.into_iter().map(|event| Value::Event(event as u32)).collect();
        let classes =
            self.classes(events)?.into_iter().map(|class| self.set_of(as_set(class), place));
        let classes = classes.collect::<Run<_>>()?;
        self.set_of(classes, place)
    }

    /// The relations that extend `order` to a total order on `events`, or on each location's.
    pub(super) fn orders(
        &mut self,
        events: Term,
        order: Term,
        by_location: bool,
        place: Place,
    ) -> Run<Value> {
        let classes = match by_location {
            true => self.classes(events)?,
            false => vec![self.values()?.get(events).pairs().map(|(event, _)| event).collect()],
        };
        let order = self.values()?.get(order).clone();
        let mut unions = vec![self.algebra.base(Base::Empty)];
        for class in classes {
            let totals = self.linearisations(class, &order)?;
            let mut larger = Vec::new();
            for (&union, &total) in
                unions.iter().flat_map(|union| std::iter::repeat(union).zip(&totals))
            {
                larger.push(self.algebra.apply(Operator::Union, union, total));
                self.check_budget()?;
            }
            unions = larger;
        }
        self.set_of(
            unions.into_iter().map(|term| Value::Term(Sort::Relation, term)).collect(),
            place,
        )
    }

    fn linearisations(&mut self, events: Vec<usize>, order: &Relation) -> Run<Vec<Term>> {
        let mut found = Vec::new();
        let mut prefixes = vec![(Relation::empty(order.size()), events)];
        while let Some((prefix, left)) = prefixes.pop() {
            self.check_budget()?;
            for &next in left.iter().filter(|&&next| !left.iter().any(|&e| order.contains(e, next)))
            {
                let rest: Vec<_> = left.iter().copied().filter(|&event| event != next).collect();
                let mut longer = prefix.clone();
                rest.iter().for_each(|&later| longer.insert(next, later));
                prefixes.push((longer, rest));
            }
            if left.is_empty() {
                found.push(self.values()?.intern(prefix));
            }
        }
        Ok(found)
    }
}
