//! A model with its functions and names evaluated away: a graph of operators, each computed once.

use std::ops::{BitOr, Range};

use rustc_hash::FxHashMap;

use super::algebra::{Algebra, Operator, Round, Term, Test};
use super::base::Base;
use super::interner::Interner;
use super::syntax::Name;
use crate::execution::Relation;

pub(super) const MAX_OPERATORS: Term = 50_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Base(Base),
    Apply(Operator, Term, Term),
    /// An unknown of a fixpoint, which holds its own number so as to equal no other.
    Unknown(Term),
    /// A check, or with a name a flag.
    Test(Test, Term, Option<Name>),
}

/// The unknowns come first in `nodes`, which holds all that is computed from them on the way to
/// their right sides.
#[derive(Debug)]
struct Fixpoint {
    equations: Vec<(Term, Term)>,
    nodes: Range<Term>,
}

/// How a node may move as some others grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Trend {
    rises: bool,
    falls: bool,
}

impl BitOr for Trend {
    type Output = Trend;

    fn bitor(self, other: Trend) -> Trend {
        Trend { rises: self.rises | other.rises, falls: self.falls | other.falls }
    }
}

#[derive(Debug)]
pub(super) enum Step {
    Compute(Term, Node),
    /// Starts each unknown empty, and repeats the steps until it equals its right side.
    Solve(Vec<(Term, Term)>, Vec<Step>),
}

/// The steps that evaluate a circuit, in three stages.
#[derive(Debug)]
pub(super) struct Plan {
    pub terms: usize,
    /// What depends only on the events.
    pub fixed: Vec<Step>,
    /// Checks that reject a partial candidate only if the model rejects all its completions.
    pub partial: Vec<Step>,
    pub complete: Vec<Step>,
    /// Whether `fixed` and `partial` pass for the first events of each thread, whenever they pass
    /// for all events.
    pub closed_under_prefixes: bool,
    /// Whether all checks pass for any of the events, whenever they pass for all.
    pub closed_under_removal: bool,
}

/// Operands come before the nodes that use them.
#[derive(Default)]
pub(super) struct Circuit {
    nodes: Interner<Node>,
    /// By first unknown.
    fixpoints: FxHashMap<Term, Fixpoint>,
    /// For each unknown, the first of its fixpoint.
    leaders: FxHashMap<Term, Term>,
}

impl Algebra for Circuit {
    fn base(&mut self, base: Base) -> Term {
        self.nodes.intern(Node::Base(base))
    }

    fn apply(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        // `co \ (co & int)` is `co \ int`, which is seen to grow with `co`.
        let b = match (operator, *self.nodes.get(b)) {
            (Operator::Difference, Node::Apply(Operator::Intersection, x, y)) if x == a => y,
            (Operator::Difference, Node::Apply(Operator::Intersection, x, y)) if y == a => x,
            _ => b,
        };
        self.nodes.intern(Node::Apply(operator, a, b))
    }

    fn unknown(&mut self) -> Term {
        self.nodes.intern(Node::Unknown(self.len()))
    }

    fn solve(&mut self, equations: &[(Term, Term)]) -> Round {
        let first = equations[0].0;
        let trends = self.trends(first, |term, _| term - first < equations.len() as Term);
        if equations.iter().any(|&(_, side)| side >= first && trends[(side - first) as usize].falls)
        {
            return Round::NotMonotone;
        }
        self.leaders.extend(equations.iter().map(|&(unknown, _)| (unknown, first)));
        let fixpoint = Fixpoint { equations: equations.to_vec(), nodes: first..self.len() };
        self.fixpoints.insert(first, fixpoint);
        Round::Solved
    }

    fn test(&mut self, test: Test, subject: Term, flag: Option<Name>) -> bool {
        self.nodes.intern(Node::Test(test, subject, flag));
        true
    }

    fn is_too_large(&self) -> bool {
        self.len() > MAX_OPERATORS
    }

    fn values(&mut self) -> Option<&mut Interner<Relation>> {
        None
    }
}

impl Circuit {
    fn len(&self) -> Term {
        self.nodes.items().len() as Term
    }

    /// The equations that `unknown` is solved with. There are none until all are known.
    fn equations(&self, unknown: Term) -> &[(Term, Term)] {
        self.leaders.get(&unknown).map_or(&[], |first| &self.fixpoints[first].equations)
    }

    /// The trends of the nodes from `first` on, as those that are `growing` grow.
    fn trends(&self, first: Term, growing: impl Fn(Term, Node) -> bool) -> Vec<Trend> {
        let mut trends = vec![Trend::default(); (self.len() - first) as usize];
        loop {
            let mut settled = true;
            for term in first..self.len() {
                let of = |term: Term| {
                    term.checked_sub(first).map_or_else(Trend::default, |at| trends[at as usize])
                };
                let trend = match *self.nodes.get(term) {
                    node if growing(term, node) => Trend { rises: true, falls: false },
                    Node::Base(_) => Trend::default(),
                    Node::Apply(Operator::Difference, a, b) => {
                        of(a) | Trend { rises: of(b).falls, falls: of(b).rises }
                    }
                    Node::Apply(_, a, b) => of(a) | of(b),
                    Node::Test(_, subject, _) => of(subject),
                    Node::Unknown(_) => {
                        let sides = self.equations(term).iter().map(|&(_, side)| of(side));
                        sides.fold(Trend::default(), Trend::bitor)
                    }
                };
                settled &= trend == of(term);
                trends[(term - first) as usize] = trend;
            }
            if settled {
                return trends;
            }
        }
    }

    fn trends_with_choices(&self) -> Vec<Trend> {
        self.trends(0, |_, node| matches!(node, Node::Base(base) if base.is_chosen()))
    }

    /// For each check that can prune, the same check on a lower bound of its subject.
    ///
    /// A bound's value in a partial candidate is contained in the subject's value in every
    /// completion. A relation that is cyclic, reflexive or not empty stays so as it grows.
    fn pruning_checks(&mut self) -> Vec<Term> {
        let trends = self.trends_with_choices();
        let nothing = self.base(Base::Empty);
        let (mut bounds, mut checks) = (Vec::<Term>::new(), Vec::new());
        for (term, trend) in (0..).zip(&trends) {
            let bound = |term: Term| bounds[term as usize];
            let bound = match *self.nodes.get(term) {
                Node::Test(test, subject, None) if !test.negated => {
                    checks.push(self.nodes.intern(Node::Test(test, bound(subject), None)));
                    nothing
                }
                _ if !trend.falls => term,
                Node::Apply(Operator::Difference, _, b) if trends[b as usize].rises => nothing,
                Node::Apply(Operator::Difference, a, b) => {
                    self.apply(Operator::Difference, bound(a), b)
                }
                Node::Apply(operator, a, b) => self.apply(operator, bound(a), bound(b)),
                _ => nothing,
            };
            bounds.push(bound);
        }
        checks
    }

    /// Which nodes the `roots` are computed from.
    fn needed_by(&self, mut roots: Vec<Term>) -> Vec<bool> {
        let mut needed = vec![false; self.len() as usize];
        while let Some(term) = roots.pop() {
            if !std::mem::replace(&mut needed[term as usize], true) {
                match *self.nodes.get(term) {
                    Node::Base(_) => {}
                    Node::Apply(_, a, b) => roots.extend([a, b]),
                    Node::Test(_, subject, _) => roots.push(subject),
                    Node::Unknown(_) => {
                        roots.extend(self.equations(term).iter().flat_map(|&(a, b)| [a, b]));
                    }
                }
            }
        }
        needed
    }

    /// Whether each `used` node only shrinks when events are taken out, and no such check is
    /// negated. That holds if all that is subtracted is pointwise: whether it has a pair depends
    /// on those two events alone.
    fn only_shrinks(&self, used: impl Fn(usize) -> bool) -> bool {
        let (mut is_set, mut pointwise) = (Vec::<bool>::new(), Vec::<bool>::new());
        self.nodes.items().iter().enumerate().all(|(term, &node)| {
            let (set, plain, shrinks) = match node {
                Node::Base(Base::FinalWrites) => (true, false, false),
                Node::Base(base) => (base.is_set(), true, true),
                Node::Apply(operator, a, b) => {
                    let [(a_set, a), (b_set, b)] =
                        [a, b].map(|at| (is_set[at as usize], pointwise[at as usize]));
                    match operator {
                        Operator::Union | Operator::Intersection | Operator::Inverse => {
                            (a_set && b_set, a && b, true)
                        }
                        Operator::Difference => (a_set, a && b, b),
                        Operator::Sequence => (a_set && b_set, a && b && (a_set || b_set), true),
                        Operator::Product => (false, a && b, true),
                        Operator::Closure => (a_set, false, true),
                        Operator::Domain => (true, false, true),
                    }
                }
                Node::Unknown(_) => (false, false, true),
                Node::Test(test, ..) => (false, false, !test.negated),
            };
            is_set.push(set);
            pointwise.push(plain);
            shrinks || !used(term)
        })
    }

    fn steps(&self, mut terms: Range<Term>, wanted: &dyn Fn(usize) -> bool) -> Vec<Step> {
        let mut steps = Vec::new();
        while let Some(term) = terms.find(|&term| wanted(term as usize)) {
            if let Some(Fixpoint { equations, nodes }) = self.fixpoints.get(&term) {
                let inside = term + equations.len() as Term..nodes.end;
                steps.push(Step::Solve(equations.clone(), self.steps(inside, wanted)));
                terms.start = nodes.end;
            } else {
                steps.push(Step::Compute(term, *self.nodes.get(term)));
            }
        }
        steps
    }

    pub fn plan(mut self) -> Plan {
        let is_test = |&term: &Term| matches!(self.nodes.get(term), Node::Test(..));
        let tests: Vec<_> = (0..self.len()).filter(is_test).collect();
        let pruning = self.pruning_checks();
        let (partial, complete) = (self.needed_by(pruning.clone()), self.needed_by(tests.clone()));
        let trends = self.trends_with_choices();
        let fixed = |term: usize| trends[term] == Trend::default();
        let is_fixed_check = |&term: &Term| {
            fixed(term as usize) && matches!(self.nodes.get(term), Node::Test(.., None))
        };
        let is_check = |&term: &Term| matches!(self.nodes.get(term), Node::Test(.., None));
        let checked = self.needed_by(tests.iter().copied().filter(is_check).collect());
        let early =
            self.needed_by(tests.into_iter().filter(is_fixed_check).chain(pruning).collect());
        let steps = |wanted: &dyn Fn(usize) -> bool| self.steps(0..self.len(), wanted);
        Plan {
            terms: trends.len(),
            closed_under_prefixes: self.only_shrinks(|term| early[term]),
            closed_under_removal: self.only_shrinks(|term| checked[term]),
            fixed: steps(&|term| fixed(term) && (partial[term] || complete[term])),
            partial: steps(&|term| !fixed(term) && partial[term]),
            complete: steps(&|term| !fixed(term) && complete[term]),
        }
    }
}
