//! Reading cycles and lists of edges.

use super::MAX_EDGES;
use super::cycle::{Annotation, Cycle, Node};
use super::edge::{Direction, Edge};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::MemoryType;

const ANNOTATIONS: [(&str, Annotation); 4] = [
    ("a", Annotation::Locked),
    ("nt", Annotation::NonTemporal),
    ("na", Annotation::Plain),
    ("p", Annotation::Plain),
];

/// The words of a list, each with its place. A test's whole `Cycle=` line will do.
fn words(text: &str) -> impl Iterator<Item = (&str, Span)> {
    let list = text.trim_start().strip_prefix("Cycle=").unwrap_or(text);
    let separates = |c: char| c.is_whitespace() || ",[]\"".contains(c);
    list.split(separates).filter(|word| !word.is_empty()).map(move |word| {
        let start = word.as_ptr().addr() - text.as_ptr().addr();
        (word, Span::new(start, start + word.len()))
    })
}

/// The set of edges that a list names, where `*` stands for both directions.
pub(crate) fn edges(text: &str) -> Result<Vec<Edge>, Diagnostic> {
    let mut edges = Vec::new();
    for (word, span) in words(text) {
        match Edge::matching(word) {
            none if none.is_empty() => return Err(Edge::unknown(word).primary(span, "")),
            some => edges.extend(some),
        }
    }
    Ok(edges)
}

/// An edge as typed, and what was said about the access that it leaves.
#[derive(Default)]
struct Typed {
    /// More than one while a direction is open.
    edges: Vec<Edge>,
    span: Span,
    annotations: Vec<Annotation>,
    memory: Vec<MemoryType>,
}

impl Typed {
    fn absorb(&mut self, earlier: Typed) {
        self.annotations.extend(earlier.annotations);
        self.memory.extend(earlier.memory);
    }

    fn node(&self) -> Result<Node, Diagnostic> {
        let error = |message| Err(Diagnostic::error(message).primary(self.span, ""));
        let [edge] = self.edges[..] else {
            return error("this edge needs its directions, such as the `WR` of `PodWR`");
        };
        let mut marks = self.annotations.iter().filter(|&&mark| mark != Annotation::Plain);
        let annotation = marks.next().copied().unwrap_or_default();
        let node = Node { annotation, ..Node::plain(edge) };
        if marks.any(|&other| other != annotation) {
            error("the access before this edge cannot be both `A` and `NT`")
        } else if annotation != Annotation::Plain && !node.writes() {
            error("this edge leaves a read, but `A` and `NT` are for writes")
        } else {
            Ok(node)
        }
    }
}

/// Splits diy's `PodWRANa` into the edges and the annotations of their two ends.
fn annotated_edges(word: &str) -> Option<(Vec<Edge>, [Annotation; 2])> {
    let lower = word.to_ascii_lowercase();
    let pairs = ANNOTATIONS.iter().flat_map(|from| ANNOTATIONS.iter().map(move |to| (from, to)));
    let suffixed = pairs.filter_map(|(from, to)| {
        Some((lower.strip_suffix(to.0)?.strip_suffix(from.0)?, [from.1, to.1]))
    });
    let mut readings = [(word, [Annotation::Plain; 2])].into_iter().chain(suffixed);
    readings.find_map(|(stem, ends)| {
        Some((Edge::matching(stem), ends)).filter(|(edges, _)| !edges.is_empty())
    })
}

fn typed_edges(text: &str) -> Result<Vec<Typed>, Diagnostic> {
    if words(text).count() > 3 * MAX_EDGES {
        return Err(too_long());
    }
    let (mut all, mut next) = (Vec::new(), Typed::default());
    for (word, span) in words(text) {
        let annotation = ANNOTATIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        if let Some(&(_, annotation)) = annotation {
            next.annotations.push(annotation);
        } else if let Some(memory) = MemoryType::named(word) {
            next.memory.push(memory);
        } else {
            let (edges, [from, to]) =
                annotated_edges(word).ok_or_else(|| Edge::unknown(word).primary(span, ""))?;
            next.annotations.push(from);
            all.push(Typed { edges, span, ..next });
            next = Typed { annotations: vec![to], ..Typed::default() };
        }
    }
    all.first_mut().ok_or_else(|| Diagnostic::error("the cycle has no edges"))?.absorb(next);
    if all.len() > MAX_EDGES { Err(too_long()) } else { Ok(all) }
}

fn too_long() -> Diagnostic {
    Diagnostic::error(format!("a cycle may have at most {MAX_EDGES} edges"))
}

/// In `Fre Rmw PodWR`, the cycle enters an XCHG at its write. That makes it one locked write.
fn fold_exchanges(typed: &mut Vec<Typed>) {
    for index in (0..typed.len()).rev() {
        let before = &typed[(index + typed.len() - 1) % typed.len()];
        let enters_write = before.edges.iter().all(|edge| edge.ends().1 == Direction::Write);
        if typed[index].edges == [Edge::Rmw] && enters_write && typed.len() > 1 {
            let mut exchange = typed.remove(index);
            exchange.annotations.push(Annotation::Locked);
            let after = index % typed.len();
            typed[after].absorb(exchange);
        }
    }
}

/// Keeps the readings of each edge that agree with its neighbours.
fn settle_directions(typed: &mut [Typed]) -> Result<(), Diagnostic> {
    for index in 0..typed.len() {
        let next = (index + 1) % typed.len();
        let (before, after) = (typed[index].edges.clone(), typed[next].edges.clone());
        let meet = |a: &Edge, b: &Edge| a.ends().1 == b.ends().0;
        if !before.iter().any(|a| after.iter().any(|b| meet(a, b))) {
            let name = |direction| if direction == Direction::Read { "read" } else { "write" };
            return Err(Diagnostic::error("these edges do not meet")
                .primary(typed[next].span, format!("starts at a {}", name(after[0].ends().0)))
                .secondary(typed[index].span, format!("ends at a {}", name(before[0].ends().1))));
        }
        typed[index].edges.retain(|a| after.iter().any(|b| meet(a, b)));
        typed[next].edges.retain(|b| before.iter().any(|a| meet(a, b)));
    }
    Ok(())
}

/// Gives every access the memory type that was named for any access to its location.
fn spread_memory_types(nodes: &mut [Node], typed: &[Typed]) -> Result<(), Diagnostic> {
    for (start, typed) in typed.iter().enumerate() {
        for &memory in &typed.memory {
            let length = nodes.len();
            let at = |steps: usize| (start + steps) % length;
            let stays = |&steps: &usize| !nodes[at(steps)].edge.changes_location();
            let ahead = (0..length).take_while(stays).map(|steps| at(steps + 1));
            let behind = (0..length).rev().take_while(stays).map(at);
            for node in ahead.chain(behind).chain([start]).collect::<Vec<_>>() {
                if ![MemoryType::WriteBack, memory].contains(&nodes[node].memory) {
                    let error = Diagnostic::error("a location has only one memory type");
                    return Err(error.primary(typed.span, "the access before this edge"));
                }
                nodes[node].memory = memory;
            }
        }
    }
    Ok(())
}

pub(crate) fn cycle(text: &str) -> Result<Cycle, Diagnostic> {
    let mut typed = typed_edges(text)?;
    fold_exchanges(&mut typed);
    settle_directions(&mut typed)?;
    let mut nodes = typed.iter().map(Typed::node).collect::<Result<Vec<_>, _>>()?;
    spread_memory_types(&mut nodes, &typed)?;
    Cycle::new(nodes).map_err(|impossible| Diagnostic::error(impossible.to_string()))
}
