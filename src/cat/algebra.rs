//! The first-order core of cat: operators and tests on relations. A set of events is the identity
//! on its members, so that one kind of value serves for both.

use super::base::{Base, Facts};
use super::interner::Interner;
use super::syntax::Name;
use crate::execution::Relation;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operator {
    Union,
    Intersection,
    Difference,
    Sequence,
    Product,
    Inverse,
    Closure,
    Domain,
}

impl Operator {
    /// Operators of one operand ignore `b`.
    pub fn apply(self, a: &Relation, b: &Relation, result: &mut Relation) {
        match self {
            Operator::Union => {
                result.set(a);
                *result |= b;
            }
            Operator::Intersection => {
                result.set(a);
                *result &= b;
            }
            Operator::Difference => {
                result.set(a);
                *result -= b;
            }
            Operator::Sequence => result.set_sequence(a, b),
            Operator::Product => result.set_product(a, b),
            Operator::Inverse => result.set_inverse(a),
            Operator::Closure => {
                result.set(a);
                *result = std::mem::take(result).closure();
            }
            Operator::Domain => {
                *result =
                    Relation::diagonal(a.size(), |event| a.successors(event).next().is_some());
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Property {
    Acyclic,
    Irreflexive,
    Empty,
}

impl Property {
    pub const ALL: [Property; 3] = [Property::Acyclic, Property::Irreflexive, Property::Empty];

    pub fn keyword(self) -> &'static str {
        match self {
            Property::Acyclic => "acyclic",
            Property::Irreflexive => "irreflexive",
            Property::Empty => "empty",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Test {
    pub property: Property,
    pub negated: bool,
}

impl Test {
    pub fn holds(self, relation: &Relation) -> bool {
        let has_property = match self.property {
            Property::Acyclic => relation.is_acyclic(),
            Property::Irreflexive => relation.is_irreflexive(),
            Property::Empty => relation.is_empty(),
        };
        has_property != self.negated
    }
}

/// A relation's number in an [`Algebra`].
pub(super) type Term = u32;

/// Where the search for a least fixpoint stands.
pub(super) enum Round {
    Solved,
    /// Evaluate the right sides again, with their last values for the unknowns.
    Again,
    NotMonotone,
}

/// What the interpreter does with relations: compute them, or record how to.
pub(super) trait Algebra {
    fn base(&mut self, base: Base) -> Term;

    fn apply(&mut self, operator: Operator, a: Term, b: Term) -> Term;

    /// An unknown of a fixpoint, at its start.
    fn unknown(&mut self) -> Term;

    /// Takes each unknown of a fixpoint with its right side.
    fn solve(&mut self, equations: &[(Term, Term)]) -> Round;

    /// Whether the test may hold. With a name it is a flag, which rejects nothing.
    fn test(&mut self, test: Test, subject: Term, flag: Option<Name>) -> bool;

    fn is_too_large(&self) -> bool {
        false
    }

    /// The values of the terms, if there is an execution to look at.
    fn values(&mut self) -> Option<&mut Interner<Relation>>;
}

/// The plain algebra, which computes each relation of one execution when it is asked for.
pub(super) struct Computed<'f> {
    facts: &'f dyn Facts,
    values: Interner<Relation>,
}

impl<'f> Computed<'f> {
    pub fn new(facts: &'f dyn Facts) -> Self {
        Computed { facts, values: Interner::default() }
    }
}

impl Algebra for Computed<'_> {
    fn base(&mut self, base: Base) -> Term {
        self.values.intern(self.facts.base(base).clone())
    }

    fn apply(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        let mut result = Relation::default();
        operator.apply(self.values.get(a), self.values.get(b), &mut result);
        self.values.intern(result)
    }

    fn unknown(&mut self) -> Term {
        self.base(Base::Empty)
    }

    fn solve(&mut self, equations: &[(Term, Term)]) -> Round {
        let grew =
            |&(old, new): &(Term, Term)| self.values.get(old).is_subset(self.values.get(new));
        if equations.iter().all(|(old, new)| old == new) {
            Round::Solved
        } else if equations.iter().all(grew) {
            Round::Again
        } else {
            Round::NotMonotone
        }
    }

    fn test(&mut self, test: Test, subject: Term, _: Option<Name>) -> bool {
        test.holds(self.values.get(subject))
    }

    fn values(&mut self) -> Option<&mut Interner<Relation>> {
        Some(&mut self.values)
    }
}
