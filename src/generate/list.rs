//! Reading lists of edges, such as `Pod**,Rfe,[Rfi,PodRR]`.

use super::edge::Edge;
use super::mark::Mark;
use super::parse::{groups, marked_edges};
use crate::diagnostic::{Diagnostic, Span};

/// How many phrases the wildcards in one pair of brackets may stand for.
const MAX_READINGS: usize = 4096;

/// An edge, and what was said about the accesses at its two ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MarkedEdge {
    pub edge: Edge,
    pub ends: [Mark; 2],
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
    pub marks: Vec<Mark>,
}

impl EdgeList {
    /// Adds what `text` names, where `*` stands for both directions.
    pub fn read(&mut self, text: &str) -> Result<(), Diagnostic> {
        for group in groups(text)? {
            match group[..] {
                [(word, _)] if let Some(mark) = Mark::named(word) => self.marks.push(mark),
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

fn readings(group: &[(&str, Span)]) -> Result<Vec<Phrase>, Diagnostic> {
    let (mut readings, mut pending) = (vec![Vec::<MarkedEdge>::new()], Mark::default());
    for &(word, span) in group {
        let error = |message: &str| Diagnostic::error(message).primary(span, "");
        let clash = || error("this contradicts what was said of the same access");
        if let Some(mark) = Mark::named(word) {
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
        } else if readings.len() > MAX_READINGS || readings[0].len() > super::MAX_EDGES {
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
