//! Every cycle of a family, smallest first and each once.

use std::ops::{ControlFlow, RangeInclusive};

use rustc_hash::FxHashSet;

use super::cycle::{Cycle, Node};
use super::edge::{Edge, Location, Scope};
use super::list::{EdgeList, MarkedEdge, Phrase};
use super::mark::{AccessMark, Annotation};
use crate::execution::MemoryType;

/// Which edges may be neighbours, where brackets do not join them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Adjacency {
    #[default]
    Any,
    /// No two program-order edges in a row.
    Critical,
    /// diy's `-mode default`: within a thread, only program order beside communication.
    DiyDefault,
    /// diy's `-mode critical`: edges take turns at staying in their thread and leaving it.
    DiyCritical,
}

/// What tests may be made of.
#[derive(Clone, Debug)]
pub(crate) struct Family {
    /// Includes `relaxed`.
    pub edges: EdgeList,
    /// If there are any, a cycle has as many different ones as `relaxations` says.
    pub relaxed: Vec<Phrase>,
    pub relaxations: RangeInclusive<usize>,
    pub threads: RangeInclusive<usize>,
    /// In one thread.
    pub max_accesses: usize,
    pub min_locations: usize,
    pub adjacency: Adjacency,
    /// Any store may also be non-temporal.
    pub non_temporal: bool,
    /// Each location may have any of these.
    pub memory_types: Vec<MemoryType>,
}

impl Default for Family {
    fn default() -> Self {
        Family {
            edges: EdgeList::default(),
            relaxed: Vec::new(),
            relaxations: 1..=1,
            threads: 2..=4,
            max_accesses: usize::MAX,
            min_locations: 1,
            adjacency: Adjacency::Any,
            non_temporal: false,
            memory_types: vec![MemoryType::WriteBack],
        }
    }
}

type Visit<'a, B> = &'a mut dyn FnMut(Cycle) -> ControlFlow<B>;

impl Family {
    /// Visits the cycles of so many phrases, with their variants.
    pub fn each_cycle<B>(&self, sizes: RangeInclusive<usize>, visit: Visit<B>) -> ControlFlow<B> {
        let phrases = &self.edges.phrases;
        if !phrases.iter().flat_map(Phrase::edges).any(Edge::is_external) {
            return ControlFlow::Continue(());
        }
        // Only brackets and marks can spell one cycle in two ways.
        let is_bare =
            |it: &Phrase| matches!(it.0[..], [only] if only.ends == [AccessMark::default(); 2]);
        let (is_unambiguous, mut seen) = (phrases.iter().all(is_bare), FxHashSet::default());
        let mut once = |cycle: Cycle| match is_unambiguous || seen.insert(cycle.clone()) {
            true => visit(cycle),
            false => ControlFlow::Continue(()),
        };
        sizes.into_iter().try_for_each(|size| self.extend(&mut Vec::new(), size, &mut once))
    }

    /// A cycle is built only as the least of its rotations, so no phrase is less than the first.
    fn extend<'a, B>(
        &'a self,
        path: &mut Vec<&'a Phrase>,
        size: usize,
        visit: Visit<B>,
    ) -> ControlFlow<B> {
        let external = path.iter().flat_map(|it| it.edges()).filter(|edge| edge.is_external());
        if external.count() > *self.threads.end() {
            return ControlFlow::Continue(());
        }
        if path.len() == size {
            return match self.closed(path) {
                Some(cycle) => self.each_variant(&cycle, visit),
                None => ControlFlow::Continue(()),
            };
        }
        for phrase in &self.edges.phrases {
            if path.last().is_none_or(|last| phrase >= path[0] && self.may_follow(last, phrase)) {
                path.push(phrase);
                self.extend(path, size, visit)?;
                path.pop();
            }
        }
        ControlFlow::Continue(())
    }

    fn may_follow(&self, first: &Phrase, second: &Phrase) -> bool {
        let (a, b) = (first.last().edge, second.first().edge);
        // These pairs amount to one edge, so a smaller cycle already asks the same question.
        let collapses = match (a, b) {
            (Edge::Co(one) | Edge::Fr(one), Edge::Co(other)) => one == other,
            (Edge::Rf(Scope::External), Edge::Fr(Scope::External)) => true,
            _ => false,
        };
        first.last().meets(second.first()) && !collapses && self.adjacency.allows(a, b)
    }

    fn closed(&self, path: &[&Phrase]) -> Option<Cycle> {
        let is_least = || (1..path.len()).all(|at| path[at..].iter().chain(&path[..at]).ge(path));
        let relaxations = self.relaxed.iter().filter(|it| path.contains(it)).count();
        let is_relaxed = self.relaxed.is_empty() || self.relaxations.contains(&relaxations);
        if !is_relaxed || !self.may_follow(path.last()?, path[0]) || !is_least() {
            return None;
        }
        let edges: Vec<MarkedEdge> = path.iter().flat_map(|it| &it.0).copied().collect();
        let entries = edges.iter().cycle().skip(edges.len() - 1);
        let node = |(entry, exit): (&MarkedEdge, &MarkedEdge)| {
            Some(Node::plain(exit.edge).marked(entry.ends[1].and(exit.ends[0])?))
        };
        let cycle = Cycle::new(entries.zip(&edges).map(node).collect::<Option<_>>()?).ok()?;
        let fits = self.threads.contains(&cycle.threads().count())
            && cycle.threads().all(|thread| thread.len() <= self.max_accesses)
            && (self.min_locations <= 1 || cycle.locations().len() >= self.min_locations);
        fits.then_some(cycle)
    }

    /// Visits each choice of marks, non-temporal stores and memory types, but for symmetric twins.
    pub fn each_variant<B>(&self, cycle: &Cycle, visit: Visit<B>) -> ControlFlow<B> {
        let mut marks = self.edges.marks.clone();
        if marks.iter().all(|mark| mark.slice.is_none()) {
            marks.insert(0, AccessMark::default());
        }
        let mut seen = FxHashSet::default();
        each_marking(cycle.nodes(), &marks, &mut Vec::new(), &mut |marked| {
            self.each_typing(&marked, &mut |variant| match seen.insert(variant.clone()) {
                true => visit(variant),
                false => ControlFlow::Continue(()),
            })
        })
    }

    fn each_typing<B>(&self, cycle: &Cycle, visit: Visit<B>) -> ControlFlow<B> {
        let may_stream = |&index: &usize| {
            let node = cycle.nodes()[index];
            node.annotation == Annotation::Plain
                && Node { annotation: Annotation::NonTemporal, ..node }.is_possible()
                && cycle.edge_into(index) != Edge::Rmw
        };
        let stores: Vec<_> = (0..cycle.nodes().len())
            .filter(|index| self.non_temporal && may_stream(index))
            .collect();
        let mut locations = cycle.locations();
        locations.retain(|nodes| cycle.nodes()[nodes[0]].memory == MemoryType::WriteBack);
        let types = self.memory_types.len();
        // Both numbers are read as rows of digits, one for each location or store.
        for typing in 0..types.saturating_pow(locations.len() as u32) {
            for streaming in 0..2usize.saturating_pow(stores.len() as u32) {
                visit(cycle.annotated(|nodes| {
                    for (accesses, digit) in locations.iter().zip(digits(typing, types)) {
                        accesses.iter().for_each(|&at| nodes[at].memory = self.memory_types[digit]);
                    }
                    for (&at, digit) in stores.iter().zip(digits(streaming, 2)) {
                        nodes[at].annotation = [Annotation::Plain, Annotation::NonTemporal][digit];
                    }
                }))?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// Gives each of the `nodes` after those that are `done` each of the marks, unless it has its own.
fn each_marking<B>(
    nodes: &[Node],
    marks: &[AccessMark],
    done: &mut Vec<Node>,
    visit: Visit<B>,
) -> ControlFlow<B> {
    let Some(&node) = nodes.get(done.len()) else {
        return Cycle::new(done.clone()).map_or(ControlFlow::Continue(()), visit);
    };
    let own = [node.mark()];
    for &mark in if own == [AccessMark::default()] { marks } else { &own } {
        let node = node.marked(mark);
        if node.is_possible() && done.last().is_none_or(|last| last.reaches(&node)) {
            done.push(node);
            each_marking(nodes, marks, done, visit)?;
            done.pop();
        }
    }
    ControlFlow::Continue(())
}

impl Adjacency {
    fn allows(self, first: Edge, second: Edge) -> bool {
        use Edge::{Co, Fr, Po, Rf, Rmw};
        match (self, first, second) {
            (Adjacency::Any, ..) | (_, Rmw, _) | (_, _, Rmw) => true,
            (Adjacency::Critical, ..) => !(first.is_program_order() && second.is_program_order()),
            (Adjacency::DiyCritical, Co(_) | Fr(_), Rf(_)) => true,
            (Adjacency::DiyCritical, ..) => first.is_external() != second.is_external(),
            (Adjacency::DiyDefault, Po(location, ..), other)
            | (Adjacency::DiyDefault, other, Po(location, ..))
                if !other.is_program_order() && !other.is_external() =>
            {
                location == Location::Different || matches!(other, Rf(_))
            }
            (Adjacency::DiyDefault, ..) => first.is_external() || second.is_external(),
        }
    }
}

fn digits(number: usize, base: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(number), move |rest| Some(rest / base)).map(move |rest| rest % base)
}
