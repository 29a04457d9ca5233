//! A cycle of accesses and edges: an execution that sequential consistency forbids.

use std::fmt::{self, Display, Formatter};

use super::edge::{Direction, Edge};
use super::mark::{AccessMark, Annotation, Slice};
use crate::execution::MemoryType;

/// An access, and the edge that leaves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Node {
    pub edge: Edge,
    pub annotation: Annotation,
    /// The same for all accesses to one location.
    pub memory: MemoryType,
    pub slice: Slice,
}

impl Node {
    pub fn plain(edge: Edge) -> Self {
        Node {
            edge,
            annotation: Annotation::Plain,
            memory: MemoryType::WriteBack,
            slice: Slice::WORD,
        }
    }

    pub fn marked(self, AccessMark { annotation, slice }: AccessMark) -> Self {
        Node { annotation, slice: slice.unwrap_or(Slice::WORD), ..self }
    }

    pub fn mark(&self) -> AccessMark {
        AccessMark {
            annotation: self.annotation,
            slice: Some(self.slice).filter(|&it| it != Slice::WORD),
        }
    }

    /// Whether x86 has an instruction for it.
    pub fn is_possible(&self) -> bool {
        match self.annotation {
            Annotation::Plain => true,
            Annotation::Locked => self.writes(),
            Annotation::NonTemporal => self.writes() && self.slice.size >= 4,
        }
    }

    /// Whether its edge can lead to the bytes of `next`.
    pub fn reaches(&self, next: &Node) -> bool {
        match self.edge {
            Edge::Rmw => self.slice == next.slice && next.annotation != Annotation::NonTemporal,
            edge => edge.is_program_order() || self.slice.overlaps(next.slice),
        }
    }

    pub fn writes(&self) -> bool {
        self.edge.ends().0 == Direction::Write
    }
}

/// Why no test has a given cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Impossible {
    #[error("the cycle never changes thread: it needs an Rfe, Fre or Coe")]
    NoExternalEdge,
    #[error("the cycle has no program-order edge, such as PodWR, so it contradicts itself")]
    NoProgramOrder,
    #[error("the cycle changes location only once, so it cannot come back to the first")]
    OneLocationChange,
    #[error("`A` and `NT` are for writes, and `NT` for those of 4 or 8 bytes")]
    NoInstruction,
    #[error("the two ends of an Rf, Fr or Co must share a byte, and those of an Rmw be one XCHG")]
    Disjoint,
    #[error("mixed-size tests are written only in the X86_64 dialect")]
    MixedDialect,
    #[error("a thread needs more than the {0} registers of this dialect")]
    Registers(usize),
}

/// Starts with the first access of thread 0. Rotations of one cycle are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cycle(Vec<Node>);

impl Cycle {
    /// Neighbouring edges must agree on the direction of the access between them.
    pub(super) fn new(mut nodes: Vec<Node>) -> Result<Self, Impossible> {
        if !nodes.iter().any(|node| node.edge.is_program_order()) {
            return Err(Impossible::NoProgramOrder);
        }
        if nodes.iter().filter(|node| node.edge.changes_location()).count() == 1 {
            return Err(Impossible::OneLocationChange);
        }
        if !nodes.iter().all(Node::is_possible) {
            return Err(Impossible::NoInstruction);
        }
        if !nodes.iter().zip(nodes.iter().cycle().skip(1)).all(|(node, next)| node.reaches(next)) {
            return Err(Impossible::Disjoint);
        }
        let last = nodes.iter().rposition(|node| node.edge.is_external());
        nodes.rotate_left(last.ok_or(Impossible::NoExternalEdge)? + 1);
        Ok(Cycle(nodes).with_least_thread_first())
    }

    fn with_least_thread_first(self) -> Self {
        let threads: Vec<_> = self.threads().collect();
        let from = |first| threads.iter().cycle().skip(first).take(threads.len()).copied();
        let compare = |&a: &usize, &b: &usize| {
            let bodies = |first| from(first).map(|thread: &[Node]| (thread.len(), thread));
            from(a)
                .map(Shape::of)
                .cmp(from(b).map(Shape::of))
                .then_with(|| bodies(a).cmp(bodies(b)))
        };
        let first = (0..threads.len()).min_by(compare).unwrap_or(0);
        Cycle(from(first).flatten().copied().collect())
    }

    pub(super) fn nodes(&self) -> &[Node] {
        &self.0
    }

    pub(super) fn threads(&self) -> impl Iterator<Item = &[Node]> {
        self.0.split_inclusive(|node| node.edge.is_external())
    }

    pub(super) fn edge_into(&self, node: usize) -> Edge {
        self.0[(node + self.0.len() - 1) % self.0.len()].edge
    }

    pub(super) fn is_mixed(&self) -> bool {
        self.0.iter().any(|node| node.slice != Slice::WORD)
    }

    /// Whether the node is a read whose value tells if a run has the cycle.
    pub(super) fn shows_value(&self, node: usize) -> bool {
        matches!(self.edge_into(node), Edge::Rf(_)) || matches!(self.0[node].edge, Edge::Fr(_))
    }

    /// The accesses to each location, in coherence order. The first location is that of node 0.
    pub(super) fn locations(&self) -> Vec<Vec<usize>> {
        let length = self.0.len();
        let backwards = || (0..length).map(|steps| (length - steps) % length);
        // With a single location, coherence has to break somewhere: at a program-order edge.
        let start = backwards()
            .find(|&node| self.edge_into(node).changes_location())
            .or_else(|| backwards().find(|&node| self.edge_into(node).is_program_order()));
        let order: Vec<_> = (0..length).map(|i| (start.unwrap_or(0) + i) % length).collect();
        order.split_inclusive(|&node| self.0[node].edge.changes_location()).map(Vec::from).collect()
    }

    /// The cycle after `change` has annotated its nodes.
    pub(super) fn annotated(&self, change: impl FnOnce(&mut [Node])) -> Self {
        let mut cycle = self.clone();
        change(&mut cycle.0);
        cycle.with_least_thread_first()
    }
}

/// A thread's first and last access, in the order that diy's family names use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shape {
    W,
    WW,
    RR,
    RW,
    WR,
    R,
}

impl Shape {
    pub fn of(thread: &[Node]) -> Self {
        match (thread.len(), thread[0].writes(), thread[thread.len() - 1].writes()) {
            (1, true, _) => Shape::W,
            (1, false, _) => Shape::R,
            (_, true, true) => Shape::WW,
            (_, true, false) => Shape::WR,
            (_, false, true) => Shape::RW,
            (_, false, false) => Shape::RR,
        }
    }
}

/// Reads back as the same cycle.
impl Display for Cycle {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let locations = self.locations();
        for (index, node) in self.0.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            let starts_location = locations.iter().any(|nodes| nodes[0] == index);
            if starts_location && node.memory != MemoryType::WriteBack {
                write!(f, "{} ", node.memory.name())?;
            }
            if node.mark() != AccessMark::default() {
                write!(f, "{} ", node.mark())?;
            }
            node.edge.fmt(f)?;
        }
        Ok(())
    }
}
