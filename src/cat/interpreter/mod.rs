//! The meaning and the types of cat, over any [`Algebra`].
//!
//! Run over a circuit, it checks a model's types and compiles it. A model that takes sets apart,
//! or chooses with `with`, stops that run, and is run over each execution's relations instead.

mod definitions;
mod expressions;
mod operators;
mod sets;
mod statements;
mod value;

use super::Text;
use super::algebra::{Algebra, Test};
use super::base::Base;
use super::circuit::MAX_OPERATORS;
use super::interner::Interner;
use super::syntax::{Fault, Function, Name, Place, Procedure};
use crate::budget::{Budget, Exhausted};
use crate::execution::Relation;
use value::{Index, Primitive, Sort, Value};

/// How deep calls that are not tail calls, and `with`, may nest.
const MAX_DEPTH: usize = 1000;
/// Unoptimised, that many levels take more stack than a library user's thread has, so the stack
/// grows when less than this is left.
const STACK_MARGIN: usize = 128 << 10;
/// The most steps between two choices of a `with`.
const MAX_STEPS: u64 = 20_000_000;
/// How many steps pass between looks at the other limits.
const STRIDE: u64 = 4096;

/// Why a run ended early.
#[derive(Debug)]
pub(super) enum Stop {
    /// What `try` catches.
    Unbound(Fault),
    Error(Fault),
    /// The algebra has no values, and the model needs them.
    NeedsExecution,
    Exhausted(Exhausted),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Stop::Error(fault)
    }
}

type Run<T> = Result<T, Stop>;

/// What a model makes of a candidate.
#[derive(Debug, Default)]
pub(super) struct Tally {
    pub executions: u64,
    pub flags: Vec<Name>,
    /// In the first of the executions. `None` takes back an earlier `show`.
    pub shown: Vec<(Name, Option<Relation>)>,
    /// For [`Purpose::Blame`], the checks that failed: each one's name, its test and its subject.
    pub failed: Vec<(Option<Name>, Test, Place)>,
}

/// The newest binding in scope.
type Scope = Option<Index>;

struct Binding {
    name: Name,
    value: Value,
    outer: Scope,
}

/// What a run is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Go on past checks that fail, and explain errors in full.
    Check,
    Judge,
    /// Judge, and evaluate what is shown.
    Show,
    /// Judge, and go on past checks that fail, to list them.
    Blame,
}

pub(super) struct Interpreter<'m> {
    text: &'m Text,
    algebra: &'m mut dyn Algebra,
    budget: &'m Budget,
    purpose: Purpose,
    bindings: Vec<Binding>,
    functions: Vec<(&'m Function, Scope)>,
    procedures: Vec<(&'m Procedure, Scope)>,
    lists: Interner<Vec<Value>>,
    /// The errors of [`Value::Undefined`].
    pub undefined: Vec<Fault>,
    /// Whether the candidate's own `co` is there for a `with` to take, and whether one did.
    pub coherence_on_offer: bool,
    pub took_coherence: bool,
    depth: usize,
    steps: u64,
}

/// The names that are bound before the standard library is read.
pub(super) fn predefined() -> impl Iterator<Item = &'static str> {
    let bases = Base::SETS.iter().chain(Base::RELATIONS).map(|(name, _)| *name);
    bases.chain(Primitive::NAMED.map(|(name, _)| name))
}

impl<'m> Interpreter<'m> {
    pub fn new(
        text: &'m Text,
        algebra: &'m mut dyn Algebra,
        budget: &'m Budget,
        purpose: Purpose,
    ) -> Self {
        Interpreter {
            text,
            algebra,
            budget,
            purpose,
            bindings: Vec::new(),
            functions: Vec::new(),
            procedures: Vec::new(),
            lists: Interner::default(),
            undefined: Vec::new(),
            coherence_on_offer: true,
            took_coherence: false,
            depth: 0,
            steps: 0,
        }
    }

    pub fn run(&mut self) -> Run<Tally> {
        self.block(&self.text.statements, None)
    }

    /// The value of a name that [`predefined`] gave. Those are the first names of every model.
    fn predefined_value(&mut self, name: Name) -> Option<Value> {
        let sorted = |sort| move |&(_, base): &(&str, Base)| (sort, base);
        let sets = Base::SETS.iter().map(sorted(Sort::Events));
        let mut bases = sets.chain(Base::RELATIONS.iter().map(sorted(Sort::Relation)));
        match (name as usize).checked_sub(Base::SETS.len() + Base::RELATIONS.len()) {
            None => bases
                .nth(name as usize)
                .map(|(sort, base)| Value::Term(sort, self.algebra.base(base))),
            Some(at) => Primitive::NAMED.get(at).map(|&(_, primitive)| Value::Primitive(primitive)),
        }
    }

    fn bind(&mut self, name: Name, value: Value, outer: Scope) -> Scope {
        self.bindings.push(Binding { name, value, outer });
        Some(self.bindings.len() as Index - 1)
    }

    fn in_scope(&self, scope: Scope) -> impl Iterator<Item = &Binding> {
        let binding = |scope: Scope| scope.map(|at| &self.bindings[at as usize]);
        std::iter::successors(binding(scope), move |inner| binding(inner.outer))
    }

    fn look_up(&mut self, name: Name, place: Place, scope: Scope) -> Run<Value> {
        let mut passed = 0;
        let found =
            self.in_scope(scope).inspect(|_| passed += 1).find(|binding| binding.name == name);
        let found = found.map(|binding| binding.value);
        self.spend(passed / 64, place)?;
        match found.or_else(|| self.predefined_value(name)) {
            Some(Value::Undefined(at)) => Err(Stop::Unbound(self.undefined[at as usize].clone())),
            Some(value) => Ok(value),
            None => Err(self.unbound(name, place, scope)),
        }
    }

    fn unbound(&mut self, name: Name, place: Place, scope: Scope) -> Stop {
        let name = self.text.names.get(name);
        let fault = place.error(format!("`{name}` is not defined"), "unknown name");
        if self.purpose != Purpose::Check || self.text.is_built_in(place.file) {
            return Stop::Unbound(fault);
        }
        self.steps += 1000;
        let names = self
            .in_scope(scope)
            .take(1000)
            .map(|binding| self.text.names.get(binding.name).as_str());
        Stop::Unbound(match super::files::built_in_that_defines(name) {
            Some(file) => fault.help(format!("add `include \"{file}\"` above")),
            None => fault.with(|error| {
                error.suggest(name, names.chain(predefined().map(|name| name as &str)))
            }),
        })
    }

    fn spend(&mut self, steps: u64, place: Place) -> Run<()> {
        let before = self.steps;
        self.steps += steps;
        if self.steps > MAX_STEPS {
            let message = format!("the model does not finish within {MAX_STEPS} steps");
            return Err(place.error(message, "it was evaluating this").into());
        }
        if before / STRIDE == self.steps / STRIDE {
            return Ok(());
        }
        if self.algebra.is_too_large() {
            let message = format!("the model has more than {MAX_OPERATORS} operators");
            return Err(place.error(message, "once its functions are expanded").into());
        }
        self.check_budget()
    }

    fn check_budget(&mut self) -> Run<()> {
        let relations = self.algebra.values().map_or(&[][..], |values| values.items());
        let each = relations.first().map_or(0, |relation| Relation::bytes(relation.size()));
        self.budget.spend(0, relations.len() * each).map_err(Stop::Exhausted)
    }

    fn nested<T>(&mut self, place: Place, run: impl FnOnce(&mut Self) -> Run<T>) -> Run<T> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep(place));
        }
        self.depth += 1;
        let outcome = stacker::maybe_grow(STACK_MARGIN, 16 * STACK_MARGIN, || run(self));
        self.depth -= 1;
        outcome.map_err(|stop| self.blame(stop, place))
    }

    /// Moves a type error out of our library, to the user's expression that led there.
    fn blame(&self, stop: Stop, place: Place) -> Stop {
        match stop {
            Stop::Error(fault)
                if self.text.is_built_in(fault.file) && !self.text.is_built_in(place.file) =>
            {
                let file = &self.text.sources[fault.file as usize].name;
                place.error(fault.diagnostic.message, format!("in this use of {file}")).into()
            }
            other => other,
        }
    }
}

#[cold]
fn too_deep(place: Place) -> Stop {
    let message = format!("the model recurses more than {MAX_DEPTH} deep");
    place.error(message, "it was evaluating this").into()
}

#[cold]
fn mismatch(expected: &str, found: Value, place: Place) -> Fault {
    let found = found.described();
    place.error(format!("expected {expected}, found {found}"), format!("this is {found}"))
}
