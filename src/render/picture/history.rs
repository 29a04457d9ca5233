//! The picture of why a history is invalid.

use super::graph::{Arrow, Graph, Node, Tone};
use crate::diagnostic::Diagnostic;
use crate::history::{Deed, Ground, Precedence, Refutation};

impl Graph {
    /// The cycle is marked. The orders that its steps rest on are drawn too.
    pub fn of_refutation(refutation: &Refutation, title: String) -> Result<Graph, Diagnostic> {
        let Refutation { excerpt, cycle } = refutation;
        super::check_size(excerpt.length() as usize)?;
        let mut graph = Graph {
            title,
            columns: excerpt.threads.len(),
            nodes: Vec::new(),
            edges: Vec::new(),
            cycle: cycle.first().map(|_| "the cycle that rules the history out"),
        };
        for id in 0..excerpt.length() {
            let operation = excerpt[id];
            let (thread, ids) = &excerpt.threads[operation.thread as usize];
            let mut finals =
                excerpt.finals().filter(|&it| excerpt[it].location == operation.location);
            let note =
                match finals.next().filter(|_| operation.writes()).map(|it| excerpt[it].writer()) {
                    Some(None) => Some("(the final value is 0)"),
                    Some(Some(last)) if last == id => Some("(final value)"),
                    _ => (excerpt.seen(id) == Some(0)).then_some("(initial value)"),
                };
            graph.nodes.push(Node {
                column: operation.thread as usize,
                instance: id as usize,
                instruction: Some(format!("line {}, thread {thread}", operation.line)),
                label: excerpt.spelt(id),
                note,
                tone: if operation.deed == Deed::Fence { Tone::Other } else { Tone::Memory },
            });
            if id > ids.start {
                graph.connect(id as usize - 1, Arrow::Po, id as usize, false);
            }
            if let Some(writer) = operation.writer() {
                graph.connect(writer as usize, Arrow::Rf, id as usize, false);
            }
        }
        Precedence::all(cycle).into_iter().for_each(|step| graph.draw(step, false));
        cycle.iter().for_each(|step| graph.draw(step, true));
        Ok(graph)
    }

    fn draw(&mut self, step: &Precedence, marked: bool) {
        let (from, to) = (step.first as usize, step.second as usize);
        let arrow = match step.ground {
            Ground::ProgramOrder | Ground::LeftBuffer => {
                return (from..to).for_each(|at| self.connect(at, Arrow::Po, at + 1, marked));
            }
            Ground::ReadsFrom => Arrow::Rf,
            Ground::SawOlder => Arrow::Fr,
            Ground::Overwritten | Ground::Final(_) | Ground::Supposed => Arrow::Co,
        };
        self.connect(from, arrow, to, marked);
    }
}
