//! A graph for Graphviz. It carries our layout, since `dot`'s own does not keep threads in order.

use super::canvas::{Font, HIGHLIGHT, escaped, point, title_lines};
use super::geometry::{Point, Rect, at};
use super::graph::{Edge, Graph, Node};
use super::labels;
use super::layout::{HEADER, Layout, Line};
use crate::execution::Relation;

const MIN_TITLE_WIDTH: f64 = 600.0;
const MORE_COLOURS: [&str; 3] = ["#b45309", "#0e7490", "#be185d"];
const POINTS_PER_INCH: f64 = 72.0;

/// For an HTML-like label, in which Graphviz still expands escapes such as `\N`.
fn quoted(text: &str) -> String {
    escaped(text).replace('\\', "\\\\")
}

fn markup(text: &str, Font { size, bold, colour }: Font) -> String {
    let text = if bold { format!("<b>{}</b>", quoted(text)) } else { quoted(text) };
    format!("<font point-size=\"{size}\" color=\"{colour}\">{text}</font>")
}

fn label(lines: impl IntoIterator<Item = (String, Font)>) -> String {
    let lines = lines.into_iter().filter(|(text, _)| !text.is_empty());
    Vec::from_iter(lines.map(|(text, font)| markup(&text, font))).join("<br/>")
}

/// Graphviz's y axis points up.
fn position(place: Point) -> String {
    point(at(place.x, -place.y))
}

impl Graph {
    pub fn dot(&self) -> String {
        self.dot_with(&[])
    }

    /// Also draws these named relations on the nodes.
    pub fn dot_with(&self, relations: &[(String, Relation)]) -> String {
        let layout = Layout::of(self);
        let title = title_lines(&self.title, layout.width.max(MIN_TITLE_WIDTH));
        let mut out = format!(
            "digraph execution {{\n  \
             graph [layout=nop2, splines=true, outputorder=edgesfirst, pad=0.2, fontname=monospace, labelloc=t, label=<{} >];\n  \
             node [shape=box, style=\"rounded,filled\", fixedsize=shape, margin=0, fontname=monospace];\n  \
             edge [fontname=monospace, arrowsize=0.8];\n",
            label(title.into_iter().map(|line| (line, Font::TITLE)))
        );
        for (proc, &x) in layout.columns.iter().enumerate() {
            let (name, place) =
                (markup(&format!("P{proc}"), Font::TITLE), position(at(x, HEADER / 4.0)));
            out +=
                &format!("  P{proc} [label=<{name}>, pos=\"{place}\", shape=none, style=\"\"];\n");
        }
        out.extend(
            self.nodes
                .iter()
                .zip(&layout.boxes)
                .enumerate()
                .map(|(index, (it, &rect))| node(index, it, rect)),
        );
        let lines = layout.lines.iter().zip(labels::place(self, &layout));
        out.extend(self.edges.iter().zip(lines).map(|(&it, (line, label))| edge(it, line, label)));
        for ((name, relation), colour) in relations.iter().zip(MORE_COLOURS.iter().cycle()) {
            let (label, colours) =
                (quoted(name), format!("color=\"{colour}\", fontcolor=\"{colour}\""));
            let edge = |(from, to)| format!("  n{from} -> n{to} [label=<{label}>, {colours}];\n");
            out.extend(relation.pairs().map(edge));
        }
        out + "}\n"
    }
}

fn node(index: usize, node: &Node, rect: Rect) -> String {
    let [width, height] =
        [rect.right - rect.left, rect.bottom - rect.top].map(|it| it / POINTS_PER_INCH);
    let (label, place, (fill, outline)) =
        (label(node.lines()), position(rect.centre()), node.tone.colours());
    format!(
        "  n{index} [label=<{label}>, fillcolor=\"{fill}\", color=\"{outline}\", \
         pos=\"{place}\", width={width:.2}, height={height:.2}];\n"
    )
}

fn edge(Edge { from, to, arrow, marked }: Edge, line: &Line, label: Option<Rect>) -> String {
    let (name, colour, _) = arrow.style();
    let (width, paper) = if marked { (2.5, HIGHLIGHT) } else { (1.0, "#ffffff") };
    let label = label.map_or(String::new(), |rect| {
        format!(
            "label=<<table border=\"0\" cellspacing=\"0\" cellpadding=\"0\" bgcolor=\"{paper}\">\
             <tr><td>{}</td></tr></table>>, lp=\"{}\", ",
            markup(name, Font::label(colour)),
            position(rect.centre())
        )
    });
    let points = [line.tip, line.curve.start].into_iter().chain(line.curve.segments.concat());
    let spline = Vec::from_iter(points.map(position)).join(" ");
    let dashes = if arrow.is_dashed() { ", style=dashed" } else { "" };
    format!(
        "  n{from} -> n{to} [{label}color=\"{colour}\", penwidth={width}{dashes}, pos=\"e,{spline}\"];\n"
    )
}
