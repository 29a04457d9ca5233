//! A graph for Graphviz.

use super::canvas::{HIGHLIGHT, escaped, title_lines};
use super::graph::{Edge, Graph, Node};
use crate::execution::Relation;

const TITLE_WIDTH: f64 = 720.0;
const MORE_COLOURS: [&str; 3] = ["#b45309", "#0e7490", "#be185d"];

/// For an HTML-like label, in which Graphviz still expands escapes such as `\N`.
fn markup(text: &str) -> String {
    escaped(text).replace('\\', "\\\\")
}

impl Graph {
    pub fn dot(&self) -> String {
        self.dot_with(&[])
    }

    /// Also draws these named relations on the nodes.
    pub fn dot_with(&self, relations: &[(String, Relation)]) -> String {
        let title =
            Vec::from_iter(title_lines(&self.title, TITLE_WIDTH).iter().map(|it| markup(it)));
        let mut out = format!(
            "digraph execution {{\n  \
             graph [label=<<b>{} </b>>, labelloc=t, fontname=monospace, newrank=true, nodesep=0.8, ranksep=0.35];\n  \
             node [shape=box, style=\"rounded,filled\", fontname=monospace];\n  \
             edge [fontname=monospace, fontsize=12];\n",
            title.join("<br/>")
        );
        for column in 0..self.columns {
            out += &format!(
                "  subgraph cluster_{column} {{\n    label=<<b>P{column}</b>>; peripheries=0;\n"
            );
            let nodes: Vec<_> =
                (0..self.nodes.len()).filter(|&it| self.nodes[it].column == column).collect();
            out.extend(nodes.iter().map(|&index| node(index, &self.nodes[index])));
            for pair in nodes
                .windows(2)
                .filter(|it| !self.edges.iter().any(|edge| self.spine(edge) == Some(it[0])))
            {
                out += &format!("    n{} -> n{} [style=invis, weight=100];\n", pair[0], pair[1]);
            }
            out += "  }\n";
        }
        out.extend(self.edges.iter().map(|edge| self.edge(edge)));
        for ((name, relation), colour) in relations.iter().zip(MORE_COLOURS.iter().cycle()) {
            let (label, colours) =
                (markup(name), format!("color=\"{colour}\", fontcolor=\"{colour}\""));
            let edge = |(from, to)| {
                format!("  n{from} -> n{to} [label=<{label}>, {colours}, constraint=false];\n")
            };
            out.extend(relation.pairs().map(edge));
        }
        out + "}\n"
    }

    /// The upper node, if the edge joins neighbours in a column, and so holds it together.
    fn spine(&self, edge: &Edge) -> Option<usize> {
        let same_column = self.nodes[edge.from].column == self.nodes[edge.to].column;
        (same_column && edge.to == edge.from + 1).then_some(edge.from)
    }

    fn edge(&self, edge: &Edge) -> String {
        let (Edge { from, to, arrow, marked }, (name, colour, _)) = (*edge, edge.arrow.style());
        let rank = if self.spine(edge).is_some() { "weight=100" } else { "constraint=false" };
        let dashes = if arrow.is_dashed() { ", style=dashed" } else { "" };
        let (width, paper) = if marked { (2.5, HIGHLIGHT) } else { (1.0, "transparent") };
        format!(
            "  n{from} -> n{to} [label=<<table border=\"0\" cellspacing=\"0\" bgcolor=\"{paper}\"><tr><td>{name}</td></tr></table>>, \
             color=\"{colour}\", fontcolor=\"{colour}\", penwidth={width}, {rank}{dashes}];\n"
        )
    }
}

fn node(index: usize, node: &Node) -> String {
    let lines =
        node.lines().into_iter().filter(|(text, _)| !text.is_empty()).map(|(text, font)| {
            let text = if font.bold { format!("<b>{}</b>", markup(&text)) } else { markup(&text) };
            format!("<font point-size=\"{}\" color=\"{}\">{text}</font>", font.size, font.colour)
        });
    let (label, (fill, outline)) = (Vec::from_iter(lines).join("<br/>"), node.tone.colours());
    format!(
        "    n{index} [label=<{label}>, fillcolor=\"{fill}\", color=\"{outline}\", group={}];\n",
        node.column
    )
}
