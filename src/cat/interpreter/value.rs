//! The values of cat and their types.

use crate::cat::algebra::Term;

/// A number in one of the interpreter's tables.
pub(super) type Index = u32;

/// The two types that a term may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Sort {
    Events,
    Relation,
}

impl Sort {
    pub fn described(self) -> &'static str {
        match self {
            Sort::Events => "a set of events",
            Sort::Relation => "a relation",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Value {
    /// `{}`, which is a set of any type.
    Nothing,
    /// `_`, which is all events or all pairs of them.
    Everything,
    Term(Sort, Term),
    Event(u32),
    Tuple(Index),
    /// A sorted list of values that are neither all events nor all pairs of them.
    Set(Index),
    /// The coherence orders that extend a relation, not yet listed.
    Coherences(Term),
    Function(Index),
    Primitive(Primitive),
    Procedure(Index),
    /// A definition that used an unbound name, which is an error only if it is used in turn.
    Undefined(Index),
}

impl Value {
    pub fn described(self) -> &'static str {
        match self {
            Value::Nothing => "the empty set",
            Value::Everything => Sort::Events.described(),
            Value::Term(sort, _) => sort.described(),
            Value::Event(_) => "an event",
            Value::Tuple(_) => "a tuple",
            Value::Set(_) | Value::Coherences(_) => "a set of sets or relations",
            Value::Function(_) | Value::Primitive(_) => "a function",
            Value::Procedure(_) => "a procedure",
            Value::Undefined(_) => "undefined",
        }
    }

    pub fn sort(self) -> Option<Sort> {
        match self {
            Value::Term(sort, _) => Some(sort),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Primitive {
    Domain,
    Range,
    ClassesByLocation,
    Linearisations,
    GenerateOrders,
    GenerateCoherences,
    TagToEvents,
}

impl Primitive {
    pub const NAMED: [(&str, Primitive); 7] = [
        ("domain", Primitive::Domain),
        ("range", Primitive::Range),
        ("classes-loc", Primitive::ClassesByLocation),
        ("linearisations", Primitive::Linearisations),
        ("generate_orders", Primitive::GenerateOrders),
        ("generate_cos", Primitive::GenerateCoherences),
        ("tag2events", Primitive::TagToEvents),
    ];
}
