//! An execution as TPHOLs Figure 3 draws it: the event structure, register events and all.

use super::graph::{Arrow, Graph, Node, Tone};
use crate::analysis::Run;
use crate::analysis::witness::Structure;
use crate::diagnostic::Diagnostic;
use crate::execution::witness::{Action, Event, EventIndex, Location};
use crate::execution::{EventId, Execution};
use crate::program::Program;
use crate::render::events::instruction;

/// Refines `coarse`, the graph of the same execution. Writes of flags that nothing reads are left
/// out, since most arithmetic has six.
pub(super) fn of(
    program: &Program,
    execution: &Execution,
    run: Option<&Run>,
    coarse: Graph,
) -> Result<Graph, Diagnostic> {
    let structure =
        Structure::new(program, execution).map_err(|why| Diagnostic::error(why.to_string()))?;
    let events = &structure.paper.events;
    let is_read = |e: EventIndex| structure.rfmap.iter().any(|&(write, _)| write == e);
    let shown: Vec<_> =
        (0..events.len()).filter(|&e| !writes_flag(&events[e]) || is_read(e)).collect();
    let graph = Graph { nodes: Vec::new(), edges: Vec::new(), ..coarse.clone() };
    let mut detail = Detail { structure: &structure, shown, graph };
    detail.add_instructions(program);
    for chain in &structure.paper.intra_causality {
        detail.connect(chain[0], Arrow::IntraCausality, chain[1], false);
    }
    structure.rfmap.iter().for_each(|&(write, read)| detail.connect(write, Arrow::Rf, read, false));
    let writes =
        run.iter().flat_map(|run| run.effects()).filter(|&it| execution.events[it].op.writes());
    for pair in Vec::from_iter(writes).windows(2) {
        // Program order, or the cycle, may say as much.
        let in_cycle = coarse.edges.iter().any(|it| it.marked && [it.from, it.to] == pair);
        if !execution.after(pair[0]).contains(&pair[1]) && !in_cycle {
            detail.refine(pair[0], Arrow::MemoryOrder, pair[1], false);
        }
    }
    for edge in coarse.edges.iter().filter(|it| it.marked || it.arrow == Arrow::Co && run.is_none())
    {
        detail.refine(edge.from, edge.arrow, edge.to, edge.marked);
    }
    Ok(detail.graph)
}

fn label(program: &Program, action: &Action) -> String {
    match action {
        Action::Access(dirn, location, value) => {
            let value = program.pointer(value.0).unwrap_or_else(|| value.to_string());
            format!("{dirn:?} {location}={value}")
        }
        Action::Barrier(_) => action.to_string(),
    }
}

fn writes_flag(event: &Event) -> bool {
    event.is_write()
        && matches!(event.location(), Some(Location::Reg(_, name)) if name.ends_with('F'))
}

struct Detail<'a> {
    structure: &'a Structure<'a>,
    /// The event of each node.
    shown: Vec<EventIndex>,
    graph: Graph,
}

impl Detail<'_> {
    fn add_instructions(&mut self, program: &Program) {
        let events = &self.structure.paper.events;
        let is_locked = |e| self.structure.paper.atomicity.iter().any(|set| set.contains(&e));
        for (node, &e) in self.shown.iter().enumerate() {
            let (iiid, column) = (events[e].iiid, events[e].iiid.proc as usize);
            let previous = node.checked_sub(1).map(|it| events[self.shown[it]].iiid);
            let code = || instruction(program, column, self.structure.instructions[&iiid]);
            let first = previous != Some(iiid);
            self.graph.nodes.push(Node {
                column,
                instance: iiid.poi as usize,
                instruction: first.then(|| format!("poi:{}  {}", iiid.poi, code())),
                label: label(program, &events[e].action),
                note: (first && is_locked(e)).then_some("(locked instruction)"),
                tone: if events[e].is_mem_access() { Tone::Memory } else { Tone::Other },
            });
            if first && previous.is_some_and(|it| it.proc == iiid.proc) {
                self.graph.connect(node - 1, Arrow::Po, node, false);
            }
        }
    }

    fn connect(&mut self, from: EventIndex, arrow: Arrow, to: EventIndex, marked: bool) {
        if let [Ok(from), Ok(to)] = [from, to].map(|e| self.shown.binary_search(&e)) {
            self.graph.connect(from, arrow, to, marked);
        }
    }

    /// Draws an edge of the execution between the accesses that it is about.
    fn refine(&mut self, from: EventId, arrow: Arrow, to: EventId, marked: bool) {
        let (events, parts) = (&self.structure.paper.events, &self.structure.parts);
        let (from_writes, to_writes) = (arrow != Arrow::Fr, arrow != Arrow::Rf);
        let pairs = parts[from].iter().flat_map(|&a| parts[to].iter().map(move |&b| (a, b)));
        let fit = |&(a, b): &(EventIndex, EventIndex)| {
            let directions =
                (events[a].is_write() == from_writes, events[b].is_write() == to_writes);
            (directions, events[a].location() == events[b].location())
        };
        let Some((a, b)) = pairs.max_by_key(fit) else { return };
        if arrow != Arrow::Po {
            return self.connect(a, arrow, b, marked);
        }
        // Program order is marked all the way down the column.
        let on_the_way = |node: usize| (a..=b).contains(&self.shown[node]);
        let down =
            self.graph.edges.iter_mut().filter(|it| it.to == it.from + 1 && it.arrow != Arrow::Rf);
        down.filter(|it| on_the_way(it.from) && on_the_way(it.to)).for_each(|it| it.marked = true);
    }
}
