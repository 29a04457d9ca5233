//! The usual names of tests: a family, then what each thread has between its accesses.

use rustc_hash::FxHashMap;

use super::cycle::{Cycle, Node, Shape};
use super::edge::Edge;
use super::mark::AccessMark;
use crate::execution::MemoryType;

const FAMILIES: [(&str, &str); 23] = [
    ("WW+RR", "MP"),
    ("WR+WR", "SB"),
    ("RW+RW", "LB"),
    ("WW+WR", "R"),
    ("WW+RW", "S"),
    ("WW+WW", "2+2W"),
    ("W+RW+RR", "WRC"),
    ("W+RW+RW", "WWC"),
    ("W+RR+WR", "RWC"),
    ("W+RR+WW", "WRR+2W"),
    ("W+RW+WW", "WRW+2W"),
    ("W+RW+WR", "WRW+WR"),
    ("WW+RW+RR", "ISA2"),
    ("WW+RR+WR", "W+RWC"),
    ("WW+RW+WR", "Z6.0"),
    ("WW+WW+RW", "Z6.1"),
    ("WW+RW+RW", "Z6.2"),
    ("WW+WW+RR", "Z6.3"),
    ("WW+WR+WR", "Z6.4"),
    ("WW+WW+WR", "Z6.5"),
    ("W+RR+W+RR", "IRIW"),
    ("W+RW+W+RW", "IRWIW"),
    ("W+RR+W+RW", "IRRWIW"),
];

pub(super) fn name(cycle: &Cycle) -> String {
    let mut name = family(cycle);
    // In a mixed-size test, `w0` is spelt out too.
    let is_mixed = cycle.is_mixed();
    let mark = |node: &Node| AccessMark { slice: is_mixed.then_some(node.slice), ..node.mark() };
    let bodies: Vec<_> =
        cycle.threads().map(|it| body(it, mark)).filter(|body| !body.is_empty()).collect();
    match &bodies[..] {
        _ if bodies.iter().all(|body| body == "po") => {}
        [first, _, ..] if bodies.iter().all(|body| body == first) => name += &format!("+{first}s"),
        _ => name += &format!("+{}", bodies.join("+")),
    }
    if cycle.nodes().iter().any(|node| node.memory != MemoryType::WriteBack) {
        let type_of = |accesses: &Vec<usize>| cycle.nodes()[accesses[0]].memory.name();
        name +=
            &format!("+{}", cycle.locations().iter().map(type_of).collect::<Vec<_>>().join("."));
    }
    name
}

fn family(cycle: &Cycle) -> String {
    let shapes: Vec<_> = cycle.threads().map(Shape::of).collect();
    let spelt = shapes.iter().map(|shape| format!("{shape:?}")).collect::<Vec<_>>().join("+");
    let is_ring = shapes.len() > 2 && shapes.iter().all(|&shape| shape == shapes[0]);
    match shapes[0] {
        Shape::WR if is_ring => format!("{}.SB", shapes.len()),
        Shape::RW if is_ring => format!("{}.LB", shapes.len()),
        Shape::WW if is_ring => format!("{}.2W", shapes.len()),
        _ => FAMILIES.iter().find(|(it, _)| *it == spelt).map_or(spelt, |&(_, name)| name.into()),
    }
}

fn body(thread: &[Node], mark: impl Fn(&Node) -> AccessMark) -> String {
    let link = |[from, to]: &[Node; 2]| link(from, [mark(from), mark(to)]);
    let body = match thread {
        [only] if mark(only) != AccessMark::default() => mark(only).to_string(),
        _ => thread.array_windows().map(link).collect::<Vec<_>>().join("-"),
    };
    body.to_ascii_lowercase()
}

fn link(from: &Node, marks: [AccessMark; 2]) -> String {
    let same = if from.edge.changes_location() { "" } else { "s" };
    let mut link = match from.edge {
        Edge::Po(..) => format!("po{same}"),
        Edge::Fenced(barrier, ..) => format!("{barrier}{same}"),
        edge => edge.to_string(),
    };
    if marks != [AccessMark::default(); 2] {
        link.extend(marks.map(|mark| mark.to_string()));
    }
    link
}

/// Tells apart the tests of a batch that would share a name, as diy does: `N`, `N001`, `N002`.
#[derive(Default)]
pub(crate) struct UniqueNames(FxHashMap<String, u32>);

impl UniqueNames {
    pub fn claim(&mut self, name: &mut String) {
        let earlier = self.0.entry(name.clone()).and_modify(|count| *count += 1).or_default();
        if *earlier > 0 {
            *name += &format!("{earlier:03}");
        }
    }
}
