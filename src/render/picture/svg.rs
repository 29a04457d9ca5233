//! A graph as SVG.

use super::canvas::{ARROWHEAD, Canvas, Font, HIGHLIGHT};
use super::geometry::{Curve, Point, Rect, at};
use super::graph::Graph;
use super::labels;
use super::layout::{HEADER, Layout};

/// The least room for the title and the key.
const MIN_WIDTH: f64 = 470.0;
const HALO: f64 = 9.0;
const INSTRUCTION_FILL: &str = "#eef0f3";
/// The length of an arrow in the key.
const SAMPLE: f64 = 34.0;

impl Graph {
    pub fn svg(&self) -> String {
        let (layout, mut canvas) = (Layout::of(self), Canvas::default());
        for (proc, &x) in layout.columns.iter().enumerate() {
            canvas.centred(at(x, HEADER / 2.0 - 3.0), &format!("P{proc}"), Font::TITLE);
        }
        self.draw_instructions(&layout, &mut canvas);
        self.draw_edges(&layout, &mut canvas);
        self.draw_nodes(&layout, &mut canvas);
        let width = layout.width.max(MIN_WIDTH);
        let height = self.draw_key(layout.height + 20.0, width, &mut canvas);
        canvas.finish(&self.title, width, height)
    }

    /// A band behind the events of each instruction that has several.
    fn draw_instructions(&self, layout: &Layout, canvas: &mut Canvas) {
        let boxes: Vec<_> =
            self.nodes.iter().map(|it| (it.column, it.instance)).zip(&layout.boxes).collect();
        for instance in boxes.chunk_by(|a, b| a.0 == b.0) {
            if let [(_, first), .., (_, last)] = instance {
                canvas.rect(
                    Rect { bottom: last.bottom, ..**first }.grown(5.0),
                    9.0,
                    INSTRUCTION_FILL,
                    "none",
                );
            }
        }
    }

    fn draw_edges(&self, layout: &Layout, canvas: &mut Canvas) {
        let lines = || self.edges.iter().zip(&layout.lines);
        for (_, line) in lines().filter(|(edge, _)| edge.marked) {
            canvas.stroke(&line.curve.clone().line_to(line.tip), HIGHLIGHT, HALO, false);
        }
        for (edge, line) in lines() {
            let width = if edge.marked { 2.2 } else { 1.4 };
            canvas.arrow(
                &line.curve,
                line.tip,
                edge.arrow.style().1,
                width,
                edge.arrow.is_dashed(),
            );
        }
        for ((edge, line), label) in lines().zip(labels::place(self, layout)) {
            let (Some(label), (name, colour, _)) = (label, edge.arrow.style()) else { continue };
            if !line.is_vertical {
                canvas.rect(label, 4.0, "#ffffff", "none");
            }
            canvas.centred(label.centre(), name, Font::label(colour));
        }
    }

    fn draw_nodes(&self, layout: &Layout, canvas: &mut Canvas) {
        for (node, &rect) in self.nodes.iter().zip(&layout.boxes) {
            let ((fill, outline), lines) = (node.tone.colours(), node.lines());
            canvas.rect(rect, 6.0, fill, outline);
            let height: f64 = lines.iter().map(|(_, font)| font.line_height()).sum();
            let mut place = rect.centre().moved(0.0, -height / 2.0);
            for (text, font) in lines {
                canvas.centred(place.moved(0.0, font.line_height() / 2.0), &text, font);
                place.y += font.line_height();
            }
        }
    }

    /// Says what each kind of arrow means, in rows from `top` on. Returns the bottom.
    fn draw_key(&self, top: f64, width: f64, canvas: &mut Canvas) -> f64 {
        let (mut next, line_height) = (at(0.0, top), Font::SMALL.line_height() + 3.0);
        let mut entry = |text: &str| -> Point {
            let length = SAMPLE + 8.0 + Font::SMALL.width(text);
            let start = if next.x + length > width { at(0.0, next.y + line_height) } else { next };
            next = start.moved(length + 22.0, 0.0);
            start
        };
        for arrow in self.arrows() {
            let (name, colour, meaning) = arrow.style();
            let start = entry(&format!("{name} {meaning}"));
            let shaft = Curve::from(start).line_to(start.moved(SAMPLE - ARROWHEAD, 0.0));
            canvas.arrow(&shaft, start.moved(SAMPLE, 0.0), colour, 1.4, arrow.is_dashed());
            let text = start.moved(SAMPLE + 8.0, 0.0);
            canvas.text(text, name, Font::label(colour));
            canvas.text(
                text.moved(Font::SMALL.width(&format!("{name} ")), 0.0),
                meaning,
                Font::SMALL,
            );
        }
        if let Some(meaning) = self.cycle {
            let start = entry(meaning);
            canvas.stroke(
                &Curve::from(start).line_to(start.moved(SAMPLE, 0.0)),
                HIGHLIGHT,
                HALO,
                false,
            );
            canvas.text(start.moved(SAMPLE + 8.0, 0.0), meaning, Font::SMALL);
        }
        next.y + 4.0
    }
}
