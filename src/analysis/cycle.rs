//! The shortest cycle of events that must each come before the next.

use std::collections::VecDeque;

use super::Link;
use crate::execution::{Coherence, EventId, Execution, Kind, Relation};
use crate::graph::components;
use crate::machine::Rules;

/// A cycle is looked for through at most this many of the events that lie on one.
const MAX_STARTS: usize = 64;

/// Why one event comes before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    /// At this index of the execution's locations.
    Link(Link, usize),
    /// Program order, which the model preserves.
    Preserved,
    /// Program order, which is preserved up to this fence and on from it.
    Fenced(EventId),
    /// Program order, on one location.
    SameLocation,
    /// Program order, which the model does not preserve and the run does not keep.
    Reordered,
    /// The first is a CLFLUSHOPT, and the second waits for it.
    Completes,
    /// The first survives a crash, and the second does not, in spite of this flush if any.
    Outlives(Option<EventId>),
}

impl Reason {
    pub fn relation(self) -> &'static str {
        match self {
            Reason::Link(link, _) => link.name(),
            Reason::Outlives(_) => "crash",
            _ => "po",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub from: EventId,
    pub to: EventId,
    pub reason: Reason,
}

/// What a cycle goes against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Principle {
    /// The accesses to one location happen in one order, which keeps program order.
    Coherence,
    /// No write comes between the read and the write of a LOCK'd instruction.
    Atomicity,
    /// All events take effect in one order, which keeps the preserved part of program order.
    MemoryOrder,
    Persistence,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cycle {
    pub principle: Principle,
    /// Each starts where the one before ends.
    pub edges: Vec<Edge>,
}

impl Cycle {
    /// Why `rules` forbid the execution, if they do. One location is easier to follow than several.
    pub fn of(execution: &Execution, rules: Rules) -> Option<Cycle> {
        let locations = execution.locations.iter().enumerate();
        let incoherent = locations.filter_map(|(at, it)| Cycle::on_location(execution, at, it));
        incoherent.min_by_key(|cycle| cycle.edges.len()).or_else(|| {
            let events = shortest_cycle(&execution.ordered_within(rules, usize::MAX))?;
            let edges = through_fences(execution, ordered_edges(execution, rules, &events));
            Some(Cycle { principle: Principle::MemoryOrder, edges })
        })
    }

    fn on_location(execution: &Execution, index: usize, location: &Coherence) -> Option<Cycle> {
        let reads = location.reads.iter().map(|&(read, _)| read);
        let accesses: Vec<_> = reads.chain(location.writes.iter().copied()).collect();
        let pairs = accesses.iter().flat_map(|&a| accesses.iter().map(move |&b| (a, b)));
        let po = pairs.filter(|&(a, b)| execution.after(a).contains(&b));
        let links = location.links(usize::MAX).map(|(from, _, to)| (from, to));
        let events =
            shortest_cycle(&Relation::from_pairs(execution.events.len(), po.chain(links)))?;
        let edge = |pair: &[EventId]| {
            let (from, to) = (pair[0], pair[1]);
            let link =
                link_between(location, from, to).filter(|_| !execution.after(from).contains(&to));
            Edge {
                from,
                to,
                reason: link.map_or(Reason::SameLocation, |it| Reason::Link(it, index)),
            }
        };
        let edges: Vec<_> = events.windows(2).map(edge).collect();
        let splits = |edge: &Edge| {
            matches!(edge.reason, Reason::Link(Link::Fr, _))
                && execution.events[edge.from].op.kind == Kind::Update
        };
        let atomicity =
            edges.iter().any(splits) && edges.iter().all(|it| it.reason != Reason::SameLocation);
        let principle = if atomicity { Principle::Atomicity } else { Principle::Coherence };
        Some(Cycle { principle, edges })
    }
}

/// A LOCK'd instruction can be related in several ways, of which `co` says least about values.
fn link_between(location: &Coherence, from: EventId, to: EventId) -> Option<Link> {
    let links = location.links(usize::MAX).filter(|link| (link.0, link.2) == (from, to));
    links.map(|link| link.1).min_by_key(|&link| link == Link::Co)
}

/// The edges along `events`, a path of [`Execution::ordered_within`].
pub(super) fn ordered_edges(execution: &Execution, rules: Rules, events: &[EventId]) -> Vec<Edge> {
    let edge = |pair: &[EventId]| {
        let (from, to) = (pair[0], pair[1]);
        let mut locations = execution.locations.iter().enumerate();
        let link =
            locations.find_map(|(at, it)| Some(Reason::Link(link_between(it, from, to)?, at)));
        let preserved = execution.after(from).contains(&to) && execution.preserves(rules, from, to);
        Edge { from, to, reason: link.filter(|_| !preserved).unwrap_or(Reason::Preserved) }
    };
    events.windows(2).map(edge).collect()
}

/// Joins the two edges of program order at an event that is in the cycle only as a fence.
fn through_fences(execution: &Execution, edges: Vec<Edge>) -> Vec<Edge> {
    let mut joined: Vec<Edge> = Vec::new();
    for edge in edges {
        let fences = !matches!(execution.events[edge.from].op.kind, Kind::Read | Kind::Write(_));
        match joined.last_mut() {
            Some(last) if fences && [last.reason, edge.reason] == [Reason::Preserved; 2] => {
                (last.to, last.reason) = (edge.to, Reason::Fenced(edge.from))
            }
            _ => joined.push(edge),
        }
    }
    joined
}

/// The events along it, from the least back to that one.
fn shortest_cycle(relation: &Relation) -> Option<Vec<EventId>> {
    let successors = |event: u32| relation.successors(event as usize);
    let component = components(relation.size(), |event| successors(event).map(|it| it as u32));
    let on_cycle =
        |&event: &EventId| relation.successors(event).any(|it| component[it] == component[event]);
    let starts = (0..relation.size()).filter(on_cycle).take(MAX_STARTS);
    starts.filter_map(|start| shortest_path(relation, start, start)).min_by_key(Vec::len)
}

/// The events along a path of at least one edge, with both ends.
pub(super) fn shortest_path(
    relation: &Relation,
    from: EventId,
    to: EventId,
) -> Option<Vec<EventId>> {
    let (mut parents, mut frontier) = (vec![None; relation.size()], VecDeque::from([from]));
    while parents[to].is_none() {
        let event = frontier.pop_front()?;
        for next in relation.successors(event) {
            if parents[next].is_none() {
                parents[next] = Some(event);
                frontier.push_back(next);
            }
        }
    }
    let earlier = |&event: &EventId| parents[event].filter(|_| event != from);
    let mut path: Vec<_> = std::iter::successors(parents[to], earlier).collect();
    path.reverse();
    path.push(to);
    Some(path)
}
