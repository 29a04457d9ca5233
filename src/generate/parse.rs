//! Reading a cycle, and the words that lists of edges share with it.

use super::MAX_EDGES;
use super::cycle::{Cycle, Node};
use super::edge::{Direction, Edge};
use super::mark::{AccessMark, Annotation};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::MemoryType;

type Word<'a> = (&'a str, Span);

/// The words of a list, each alone or with those in the same brackets. A test's whole `Cycle=` line
/// will do.
pub(super) fn groups(text: &str) -> Result<Vec<Vec<Word<'_>>>, Diagnostic> {
    let separates = |c: char| c.is_whitespace() || ",\"".contains(c);
    let mut rest = text.trim_start().strip_prefix("Cycle=").unwrap_or(text);
    let (mut groups, mut opening) = (Vec::<Vec<_>>::new(), None);
    loop {
        rest = rest.trim_start_matches(separates);
        let end = rest.find(|c| separates(c) || c == '[' || c == ']').unwrap_or(rest.len());
        let start = text.len() - rest.len();
        let word = rest.get(..end.max(1)).unwrap_or_default();
        let span = Span::new(start, start + word.len());
        let error = |message, span| Err(Diagnostic::error(message).primary(span, ""));
        rest = &rest[word.len()..];
        match (word, opening, groups.last_mut()) {
            ("", None, _) => return Ok(groups),
            ("" | "[", Some(opening), _) => return error("this `[` is not closed", opening),
            ("[", None, _) => {
                opening = Some(span);
                groups.push(Vec::new());
            }
            ("]", None, _) => return error("this `]` closes nothing", span),
            ("]", _, Some(group)) if group.is_empty() => return error("empty brackets", span),
            ("]", ..) => opening = None,
            (_, Some(_), Some(group)) => group.push((word, span)),
            _ => groups.push(vec![(word, span)]),
        }
    }
}

/// An edge as typed, and what was said about the access that it leaves.
#[derive(Default)]
struct Typed {
    /// More than one while a direction is open.
    edges: Vec<Edge>,
    span: Span,
    marks: Vec<AccessMark>,
    memory: Vec<MemoryType>,
}

impl Typed {
    fn absorb(&mut self, earlier: Typed) {
        self.marks.extend(earlier.marks);
        self.memory.extend(earlier.memory);
    }

    fn node(&self) -> Result<Node, Diagnostic> {
        let error = |message| Err(Diagnostic::error(message).primary(self.span, ""));
        let [edge] = self.edges[..] else {
            return error("this edge needs its directions, such as the `WR` of `PodWR`");
        };
        let mark = self.marks.iter().try_fold(AccessMark::default(), |all, &mark| all.and(mark));
        let Some(mut mark) = mark else {
            return error(
                "the access before this edge cannot be both `A` and `NT`, or of two sizes",
            );
        };
        if edge == Edge::Rmw && mark.annotation == Annotation::Locked {
            mark.annotation = Annotation::Plain;
        }
        match Node::plain(edge).marked(mark) {
            node if node.is_possible() => Ok(node),
            node if node.writes() => error("`NT` is for writes of 4 or 8 bytes"),
            _ => error("this edge leaves a read, but `A` and `NT` are for writes"),
        }
    }
}

/// Splits diy's `PodWRANa` into the edges and the marks of their two ends.
pub(super) fn marked_edges(
    word: &str,
    span: Span,
) -> Result<(Vec<Edge>, [AccessMark; 2]), Diagnostic> {
    fn last_marks(word: &str) -> impl Iterator<Item = (&str, AccessMark)> {
        (1..=AccessMark::LONGEST_NAME).filter_map(move |length| {
            let (front, name) = word.split_at_checked(word.len().checked_sub(length)?)?;
            Some((front, AccessMark::named(name)?))
        })
    }
    let suffixed = last_marks(word)
        .flat_map(|(front, to)| last_marks(front).map(move |(stem, from)| (stem, [from, to])));
    let readings = [(word, [AccessMark::default(); 2])].into_iter().chain(suffixed);
    let mut readings = readings.map(|(stem, ends)| (Edge::matching(stem), ends));
    readings
        .find(|(edges, _)| !edges.is_empty())
        .ok_or_else(|| Edge::unknown(word).primary(span, ""))
}

fn typed_edges(text: &str) -> Result<Vec<Typed>, Diagnostic> {
    let words = groups(text)?.concat();
    if words.len() > 3 * MAX_EDGES {
        return Err(too_long());
    }
    let (mut all, mut next) = (Vec::new(), Typed::default());
    for (word, span) in words {
        if let Some(mark) = AccessMark::named(word) {
            next.marks.push(mark);
        } else if let Some(memory) = MemoryType::named(word) {
            next.memory.push(memory);
        } else {
            let (edges, [from, to]) = marked_edges(word, span)?;
            next.marks.push(from);
            all.push(Typed { edges, span, ..next });
            next = Typed { marks: vec![to], ..Typed::default() };
        }
    }
    all.first_mut().ok_or_else(|| Diagnostic::error("the cycle has no edges"))?.absorb(next);
    if all.len() > MAX_EDGES { Err(too_long()) } else { Ok(all) }
}

pub(super) fn too_long() -> Diagnostic {
    Diagnostic::error(format!("a cycle may have at most {MAX_EDGES} edges"))
}

/// In `Fre Rmw PodWR`, the cycle enters an XCHG at its write. That makes it one locked write.
fn fold_exchanges(typed: &mut Vec<Typed>) {
    for index in (0..typed.len()).rev() {
        let before = &typed[(index + typed.len() - 1) % typed.len()];
        let enters_write = before.edges.iter().all(|edge| edge.ends().1 == Direction::Write);
        if typed[index].edges == [Edge::Rmw] && enters_write && typed.len() > 1 {
            let mut exchange = typed.remove(index);
            exchange.marks.push(AccessMark { annotation: Annotation::Locked, slice: None });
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
