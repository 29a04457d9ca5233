//! Reading lists of edges, such as `Pod**,Rfe,[Rfi,PodRR]`.

use super::edge::Edge;
use super::mark::AccessMark;
use super::parse::{groups, marked_edges};
use crate::diagnostic::{Diagnostic, Span};

/// How many phrases the wildcards in one pair of brackets may stand for.
const MAX_READINGS: usize = 4096;

/// An edge, and what was said about the accesses at its two ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MarkedEdge {
    pub edge: Edge,
    pub ends: [AccessMark; 2],
}

/// One edge, or those of a pair of brackets. They appear only together, and count once.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Phrase(pub(super) Vec<MarkedEdge>);

impl Phrase {
    pub(super) fn edges(&self) -> impl Iterator<Item = Edge> {
        self.0.iter().map(|it| it.edge)
    }

    pub(super) fn first(&self) -> MarkedEdge {
        self.0[0]
    }

    pub(super) fn last(&self) -> MarkedEdge {
        self.0[self.0.len() - 1]
    }
}

impl MarkedEdge {
    /// Whether one access can end this edge and start the next.
    pub fn meets(self, next: MarkedEdge) -> bool {
        self.edge.ends().1 == next.edge.ends().0 && self.ends[1].and(next.ends[0]).is_some()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct EdgeList {
    pub phrases: Vec<Phrase>,
    /// Those that stand alone, of which any access may have one.
    pub marks: Vec<AccessMark>,
}

impl EdgeList {
    /// Adds what `text` names, where `*` stands for both directions.
    pub fn read(&mut self, text: &str) -> Result<(), Diagnostic> {
        for group in groups(text)? {
            match group[..] {
                [(word, _)] if let Some(mark) = AccessMark::named(word) => self.marks.push(mark),
                _ => self.phrases.extend(readings(&group)?),
            }
        }
        self.tidy();
        Ok(())
    }

    pub fn add(&mut self, other: &EdgeList) {
        self.phrases.extend_from_slice(&other.phrases);
        self.marks.extend(&other.marks);
        self.tidy();
    }

    /// Tests without fences come first.
    fn tidy(&mut self) {
        self.phrases.sort_by_cached_key(|it| (it.edges().any(Edge::is_fenced), it.clone()));
        self.phrases.dedup();
        self.marks.sort();
        self.marks.dedup();
    }

    pub fn is_empty(&self) -> bool {
        self.phrases.is_empty() && self.marks.is_empty()
    }
}

/// diy's `[PodWW,MFence]` puts the fence inside the edge, which makes it `MFencedWW`.
fn fence_inside(group: &[(&str, Span)]) -> Vec<(String, Span)> {
    let mut words = Vec::<(String, Span)>::new();
    for &(word, span) in group {
        let fused = |po: &str, fence: &str| {
            let is_bare = !Edge::matching(&format!("{fence}d**")).is_empty();
            let rest = po.split_at_checked(2).filter(|(po, _)| po.eq_ignore_ascii_case("po"))?.1;
            (is_bare && !fence.eq_ignore_ascii_case("po")).then(|| format!("{fence}{rest}"))
        };
        match words.last_mut() {
            Some((last, _)) if let Some(edge) = fused(last, word).or(fused(word, last)) => {
                *last = edge
            }
            _ => words.push((word.into(), span)),
        }
    }
    words
}

fn readings(group: &[(&str, Span)]) -> Result<Vec<Phrase>, Diagnostic> {
    if group.len() > 3 * super::MAX_EDGES {
        return Err(super::parse::too_long().primary(group[0].1, ""));
    }
    let (mut readings, mut pending) = (vec![Vec::<MarkedEdge>::new()], AccessMark::default());
    for &(ref word, span) in &fence_inside(group) {
        let error = |message: &str| Diagnostic::error(message).primary(span, "");
        let clash = || error("this contradicts what was said of the same access");
        if let Some(mark) = AccessMark::named(word) {
            pending = pending.and(mark).ok_or_else(clash)?;
            continue;
        }
        let (edges, [from, to]) = marked_edges(word, span)?;
        let ends = [std::mem::replace(&mut pending, to).and(from).ok_or_else(clash)?, to];
        let extended = readings.iter().flat_map(|start| {
            let edges = edges.iter().map(move |&edge| MarkedEdge { edge, ends });
            let fitting = edges.filter(|&next| start.last().is_none_or(|last| last.meets(next)));
            fitting.map(|next| [&start[..], &[next]].concat())
        });
        readings = extended.collect();
        if readings.is_empty() {
            return Err(error("this edge does not meet the one before it in the brackets"));
        } else if readings.len() > MAX_READINGS {
            return Err(error("these brackets stand for too many edges"));
        }
    }
    let no_edge = || Diagnostic::error("these brackets hold no edge").primary(group[0].1, "");
    let finish = |mut edges: Vec<MarkedEdge>| {
        edges.last_mut().ok_or_else(no_edge)?.ends[1] = pending;
        Ok(Phrase(edges))
    };
    readings.into_iter().map(finish).collect()
}
