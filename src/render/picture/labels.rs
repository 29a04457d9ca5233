//! Finds a place for each arrow's label, clear of every box and every other label.

use rustc_hash::FxHashMap;

use super::canvas::{ARROWHEAD, Font};
use super::geometry::{Point, Rect};
use super::graph::Graph;
use super::layout::{Layout, Line};

const HEIGHT: f64 = 14.0;
const SAMPLE_SPACING: f64 = 4.0;
/// The side of the squares by which points on arrows are looked up.
const SQUARE: f64 = 32.0;

fn square(coordinate: f64) -> i64 {
    (coordinate / SQUARE).floor() as i64
}

/// By edge. An arrow in a crowd may get none, and is then known by its colour.
pub(super) fn place(graph: &Graph, layout: &Layout) -> Vec<Option<Rect>> {
    let samples: Vec<_> = layout.lines.iter().map(|it| it.curve.samples(SAMPLE_SPACING)).collect();
    let mut squares = FxHashMap::<_, Vec<_>>::default();
    for (edge, points) in samples.iter().enumerate() {
        points.iter().for_each(|&it| {
            squares.entry((square(it.x), square(it.y))).or_default().push((edge, it))
        });
    }
    let heads = layout
        .lines
        .iter()
        .map(|it| Rect::around(it.curve.end().towards(it.tip, 0.5), ARROWHEAD, ARROWHEAD));
    let mut taken: Vec<_> = layout.boxes.iter().map(|it| it.grown(2.0)).chain(heads).collect();
    let mut order: Vec<_> = (0..graph.edges.len()).collect();
    order.sort_by_key(|&edge| (!graph.edges[edge].marked, samples[edge].len()));
    let mut labels = vec![None; order.len()];
    for edge in order {
        let hidden = |rect: Rect| {
            let rows = |x| (square(rect.top)..=square(rect.bottom)).map(move |y| (x, y));
            let near = (square(rect.left)..=square(rect.right))
                .flat_map(rows)
                .filter_map(|it| squares.get(&it));
            near.flatten().filter(|&&(other, point)| other != edge && rect.contains(point)).count()
        };
        let width = Font::SMALL.width(graph.edges[edge].arrow.style().0) + 4.0;
        let mut places = choices(&layout.lines[edge], &samples[edge], width);
        places.sort_by_cached_key(|&rect| (hidden(rect.grown(1.0)), hidden(rect.grown(8.0))));
        labels[edge] = places.into_iter().find(|&rect| taken.iter().all(|&it| !it.overlaps(rect)));
        taken.extend(labels[edge]);
    }
    labels
}

/// On the arrow, or beside a short vertical one, from the middle outwards.
fn choices(line: &Line, samples: &[Point], width: f64) -> Vec<Rect> {
    let mut order: Vec<_> = (0..samples.len()).collect();
    order.sort_by_key(|&at| (2 * at + 1).abs_diff(samples.len()));
    let aside = width / 2.0 + 7.0;
    let shifts: &[f64] = if line.is_vertical { &[aside, -aside] } else { &[0.0] };
    let lowered = if line.is_vertical { ARROWHEAD / 2.0 } else { 0.0 };
    let places = |&shift: &f64| {
        order.iter().map(move |&at| Rect::around(samples[at].moved(shift, lowered), width, HEIGHT))
    };
    shifts.iter().flat_map(places).collect()
}
