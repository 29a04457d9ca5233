//! Every cycle of a family, smallest first and each once.

use std::ops::ControlFlow;

use rustc_hash::FxHashSet;

use super::cycle::{Annotation, Cycle, Node};
use super::edge::{Edge, Scope};
use crate::execution::MemoryType;

/// What tests may be made of.
#[derive(Clone, Debug)]
pub(crate) struct Family {
    pub edges: Vec<Edge>,
    pub max_threads: usize,
    /// No two program-order edges in a row.
    pub critical: bool,
    /// Any store may also be non-temporal.
    pub non_temporal: bool,
    /// Each location may have any of these.
    pub memory_types: Vec<MemoryType>,
}

type Visit<'a, B> = &'a mut dyn FnMut(Cycle) -> ControlFlow<B>;

impl Family {
    /// Visits the cycles of exactly `size` edges, with their variants.
    pub fn each_cycle<B>(&self, size: usize, visit: Visit<B>) -> ControlFlow<B> {
        if !self.edges.iter().any(|edge| edge.is_external()) {
            return ControlFlow::Continue(());
        }
        self.extend(&mut Vec::new(), size, visit)
    }

    /// A cycle is built only as the least of its rotations, so no edge is less than the first.
    fn extend<B>(&self, path: &mut Vec<Edge>, size: usize, visit: Visit<B>) -> ControlFlow<B> {
        if path.iter().filter(|edge| edge.is_external()).count() > self.max_threads {
            return ControlFlow::Continue(());
        }
        if path.len() == size {
            return match self.closed(path) {
                Some(cycle) => self.each_variant(&cycle, visit),
                None => ControlFlow::Continue(()),
            };
        }
        for &edge in &self.edges {
            if path.last().is_none_or(|&last| edge >= path[0] && self.may_follow(last, edge)) {
                path.push(edge);
                self.extend(path, size, visit)?;
                path.pop();
            }
        }
        ControlFlow::Continue(())
    }

    fn may_follow(&self, first: Edge, second: Edge) -> bool {
        // These pairs amount to one edge, so a smaller cycle already asks the same question.
        let collapses = matches!(
            (first, second),
            (Edge::Co(_) | Edge::Fr(_), Edge::Co(_)) | (Edge::Rf(Scope::External), Edge::Fr(_))
        );
        let detours = self.critical && first.is_program_order() && second.is_program_order();
        first.ends().1 == second.ends().0 && !collapses && !detours
    }

    fn closed(&self, path: &[Edge]) -> Option<Cycle> {
        let is_least = || (1..path.len()).all(|at| path[at..].iter().chain(&path[..at]).ge(path));
        if !self.may_follow(*path.last()?, path[0]) || !is_least() {
            return None;
        }
        let cycle = Cycle::new(path.iter().copied().map(Node::plain).collect()).ok()?;
        (cycle.threads().count() > 1).then_some(cycle)
    }

    /// Visits each choice of non-temporal stores and memory types, but for symmetric twins.
    pub fn each_variant<B>(&self, cycle: &Cycle, visit: Visit<B>) -> ControlFlow<B> {
        let is_plain_store = |&index: &usize| {
            let node = cycle.nodes()[index];
            node.writes()
                && node.annotation == Annotation::Plain
                && cycle.edge_into(index) != Edge::Rmw
        };
        let stores: Vec<_> = (0..cycle.nodes().len())
            .filter(|index| self.non_temporal && is_plain_store(index))
            .collect();
        let mut locations = cycle.locations();
        locations.retain(|nodes| cycle.nodes()[nodes[0]].memory == MemoryType::WriteBack);
        let types = self.memory_types.len();
        let mut seen = FxHashSet::default();
        // Both numbers are read as rows of digits, one for each location or store.
        for typing in 0..types.saturating_pow(locations.len() as u32) {
            for streaming in 0..2usize.saturating_pow(stores.len() as u32) {
                let variant = cycle.annotated(|nodes| {
                    for (accesses, digit) in locations.iter().zip(digits(typing, types)) {
                        accesses.iter().for_each(|&at| nodes[at].memory = self.memory_types[digit]);
                    }
                    for (&at, digit) in stores.iter().zip(digits(streaming, 2)) {
                        nodes[at].annotation = [Annotation::Plain, Annotation::NonTemporal][digit];
                    }
                });
                if seen.insert(variant.clone()) {
                    visit(variant)?;
                }
            }
        }
        ControlFlow::Continue(())
    }
}

fn digits(number: usize, base: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(number), move |rest| Some(rest / base)).map(move |rest| rest % base)
}
