//! What a picture of an execution shows, before it has any geometry.

use crate::analysis::{Cycle, Fate, Link, Reason, Run};
use crate::execution::{EventId, Execution};
use crate::program::Program;
use crate::render::events::{instruction, summary};
use crate::render::words::letter;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Arrow {
    Po,
    Reordered,
    IntraCausality,
    Rf,
    Co,
    Fr,
    MemoryOrder,
    Crash,
}

impl Arrow {
    /// Its label, its colour and what it means. The colours stay apart for colour-blind readers, and
    /// the labels do without them.
    pub fn style(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Arrow::Po => ("po", "#4b5563", "program order"),
            Arrow::Reordered => ("reordered", "#c81e1e", "the second takes effect first"),
            Arrow::IntraCausality => ("iico", "#6b7280", "is needed for, within an instruction"),
            Arrow::Rf => ("rf", "#047857", "is read by"),
            Arrow::Co => ("co", "#1d4ed8", "is overwritten by"),
            Arrow::Fr => ("fr", "#86198f", "reads a value older than"),
            Arrow::MemoryOrder => ("mo", "#9a3412", "reaches memory before"),
            Arrow::Crash => ("crash", "#c81e1e", "would survive without"),
        }
    }

    pub fn is_dashed(self) -> bool {
        matches!(self, Arrow::Reordered | Arrow::Crash)
    }
}

impl From<Link> for Arrow {
    fn from(link: Link) -> Self {
        match link {
            Link::Rf => Arrow::Rf,
            Link::Co => Arrow::Co,
            Link::Fr => Arrow::Fr,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tone {
    Memory,
    /// Fences, flushes and registers.
    Other,
}

impl Tone {
    /// Fill and outline.
    pub fn colours(self) -> (&'static str, &'static str) {
        match self {
            Tone::Memory => ("#eff4fd", "#64748b"),
            Tone::Other => ("#ffffff", "#9ca3af"),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub column: usize,
    /// Neighbours with the same number are events of one instruction.
    pub instance: usize,
    /// Only the first event of an instruction shows it.
    pub instruction: Option<String>,
    pub label: String,
    pub note: Option<&'static str>,
    pub tone: Tone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub arrow: Arrow,
    /// Whether it is part of the cycle.
    pub marked: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Graph {
    pub(super) title: String,
    pub(super) columns: usize,
    /// Column by column, from the top.
    pub(super) nodes: Vec<Node>,
    pub(super) edges: Vec<Edge>,
    /// What the marked edges are.
    pub(super) cycle: Option<&'static str>,
}

impl Graph {
    /// One node an event. Edges that follow by transitivity are left out.
    pub fn of_execution(program: &Program, execution: &Execution, title: String) -> Graph {
        let columns = program.threads.len();
        let mut graph = Graph { title, columns, nodes: Vec::new(), edges: Vec::new(), cycle: None };
        for (id, &event) in execution.events.iter().enumerate() {
            let mut sources =
                execution.locations.iter().flat_map(|it| &it.reads).filter(|it| it.0 == id);
            let initial = event.op.reads() && sources.all(|(_, source)| source.is_none());
            graph.nodes.push(Node {
                column: event.proc,
                instance: id,
                instruction: Some(instruction(program, event.proc, event.instruction)),
                label: format!("{}: {}", letter(id), summary(program, event)),
                note: initial.then_some("(initial value)"),
                tone: if event.op.size > 0 { Tone::Memory } else { Tone::Other },
            });
            execution.after(id).take(1).for_each(|next| graph.connect(id, Arrow::Po, next, false));
        }
        let links = || execution.locations.iter().flat_map(|location| location.links(1));
        for (from, link, to) in links() {
            // A LOCK'd instruction overwrites what it reads, which goes without saying.
            if link != Link::Co || links().all(|other| other != (from, Link::Rf, to)) {
                graph.connect(from, link.into(), to, false);
            }
        }
        graph
    }

    /// Drops the edges whose labels `keep` rejects.
    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.edges.retain(|edge| keep(edge.arrow.style().0));
    }

    pub(super) fn connect(&mut self, from: usize, arrow: Arrow, to: usize, marked: bool) {
        match self.edges.iter_mut().find(|it| (it.from, it.arrow, it.to) == (from, arrow, to)) {
            Some(edge) => edge.marked |= marked,
            None if from != to => self.edges.push(Edge { from, to, arrow, marked }),
            None => {}
        }
    }

    pub(super) fn mark(&mut self, cycle: &Cycle, allowed: bool) {
        self.cycle = Some(match allowed {
            true => "the cycle that sequential consistency would forbid",
            false => "the cycle that rules the outcome out",
        });
        for edge in &cycle.edges {
            let (from, to): (EventId, EventId) = (edge.from, edge.to);
            match edge.reason {
                Reason::Link(link, _) => self.connect(from, link.into(), to, true),
                Reason::Outlives(_) => self.connect(from, Arrow::Crash, to, true),
                Reason::Reordered => {
                    self.edges.retain(|it| (it.from, it.arrow, it.to) != (from, Arrow::Po, to));
                    self.connect(from, Arrow::Reordered, to, true)
                }
                _ => (from..to).for_each(|at| self.connect(at, Arrow::Po, at + 1, true)),
            }
        }
    }

    pub(super) fn note_fates(&mut self, run: &Run) {
        for (write, fate) in run.fates() {
            self.nodes[write].note = Some(match fate {
                Fate::Persisted => "persisted",
                Fate::Cached => "lost from the cache",
                Fate::Buffered => "lost from the buffer",
            });
        }
    }

    /// Each kind of edge that the picture has.
    pub(super) fn arrows(&self) -> Vec<Arrow> {
        let mut arrows: Vec<_> = self.edges.iter().map(|edge| edge.arrow).collect();
        arrows.sort_unstable();
        arrows.dedup();
        arrows
    }
}
