//! Places a graph's boxes on a grid, and leads its arrows between them.
//!
//! Between the columns are gutters and between the rows are channels, each as wide as its traffic
//! needs. Arrows run only there, so none crosses a box.

use std::ops::RangeInclusive;

use super::canvas::{ARROWHEAD, Font, cut};
use super::geometry::{Curve, Point, Rect, at};
use super::graph::{Edge, Graph, Node};

pub(super) const HEADER: f64 = 26.0;
const PADDING: f64 = 7.0;
/// The length of an arrow to the next row.
const ROW_GAP: f64 = 36.0;
const CHANNEL_LANE: f64 = 18.0;
const PORT_SPACING: f64 = 11.0;
const CORNER: f64 = 10.0;

/// How an arrow gets from box to box. Gutter `g` is left of column `g`, and channel `c` above row `c`.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Route {
    /// Straight to the next row.
    Down,
    /// Out into a gutter and back into the same column, this far out.
    Bracket { rightwards: bool, depth: f64 },
    /// Over one gutter.
    Across,
    /// Past other columns, in this lane of a channel.
    Along { channel: usize, lane: usize },
}

pub(super) struct Line {
    pub curve: Curve,
    pub tip: Point,
    pub is_vertical: bool,
}

pub(super) struct Layout {
    /// By node.
    pub boxes: Vec<Rect>,
    /// By edge.
    pub lines: Vec<Line>,
    /// The middle of each column.
    pub columns: Vec<f64>,
    pub width: f64,
    pub height: f64,
}

impl Node {
    pub(super) fn lines(&self) -> Vec<(String, Font)> {
        let small = |text: &str| (cut(text), Font::SMALL);
        let label = [(cut(&self.label), Font::STRONG)];
        self.instruction
            .as_deref()
            .map(small)
            .into_iter()
            .chain(label)
            .chain(self.note.map(small))
            .collect()
    }
}

impl Layout {
    pub fn of(graph: &Graph) -> Layout {
        let mut plan = Plan::new(graph);
        plan.route();
        let (columns, width) = plan.columns();
        let (rows, height) = plan.rows();
        let place = |(node, &row): (&Node, &usize)| {
            let ((left, right), (top, bottom)) = (columns[node.column], rows[row]);
            Rect { left, top, right, bottom }
        };
        let boxes: Vec<_> = graph.nodes.iter().zip(&plan.row_of).map(place).collect();
        let placed = Placed { plan: &plan, boxes: &boxes, columns: &columns, rows: &rows };
        let lines = (0..graph.edges.len()).map(|edge| placed.line(edge)).collect();
        let columns = columns.iter().map(|(left, right)| left.midpoint(*right)).collect();
        Layout { boxes, lines, columns, width, height }
    }
}

/// What can be decided without coordinates.
struct Plan<'a> {
    graph: &'a Graph,
    row_of: Vec<usize>,
    row_count: usize,
    routes: Vec<Route>,
}

fn span(a: usize, b: usize) -> RangeInclusive<usize> {
    a.min(b)..=a.max(b)
}

fn meet(a: &RangeInclusive<usize>, b: &RangeInclusive<usize>) -> bool {
    a.start() <= b.end() && b.start() <= a.end()
}

/// Whether they have more in common than an end.
fn overlap(a: &RangeInclusive<usize>, b: &RangeInclusive<usize>) -> bool {
    a.start() < b.end() && b.start() < a.end()
}

fn label_width(edge: Edge) -> f64 {
    Font::SMALL.width(edge.arrow.style().0) + 6.0
}

impl<'a> Plan<'a> {
    fn new(graph: &'a Graph) -> Self {
        let columns = graph.nodes.chunk_by(|a, b| a.column == b.column);
        let row_of: Vec<_> = columns.flat_map(|column| 0..column.len()).collect();
        let row_count = row_of.iter().max().map_or(0, |last| last + 1);
        Plan { graph, row_of, row_count, routes: vec![Route::Across; graph.edges.len()] }
    }

    fn column_of(&self, node: usize) -> usize {
        self.graph.nodes[node].column
    }

    fn rows_of(&self, edge: Edge) -> RangeInclusive<usize> {
        span(self.row_of[edge.from], self.row_of[edge.to])
    }

    fn columns_of(&self, edge: Edge) -> RangeInclusive<usize> {
        span(self.column_of(edge.from), self.column_of(edge.to))
    }

    fn routed(&self) -> impl Iterator<Item = (Edge, Route)> {
        self.graph.edges.iter().copied().zip(self.routes.iter().copied())
    }

    /// Short arrows first, so that they get the inner lanes.
    fn route(&mut self) {
        let edges = &self.graph.edges;
        let mut order: Vec<_> = (0..edges.len()).collect();
        order.sort_by_key(|&at| {
            (self.columns_of(edges[at]).count(), self.rows_of(edges[at]).count(), edges[at].arrow)
        });
        for index in order {
            let edge = edges[index];
            let taken =
                |(other, route): (Edge, Route)| route == Route::Down && other.from == edge.from;
            self.routes[index] = match self.columns_of(edge).count() {
                1 if edge.to == edge.from + 1 && !self.routed().any(taken) => Route::Down,
                1 => self.bracket(edge),
                2 => Route::Across,
                _ => self.along(edge),
            };
        }
    }

    /// On the outside of the picture where there is one, and beyond the brackets that it overlaps.
    fn bracket(&self, edge: Edge) -> Route {
        let column = self.column_of(edge.from);
        let rightwards = 2 * column + 1 >= self.graph.columns;
        let inner = self.routed().filter_map(|(other, route)| match route {
            Route::Bracket { depth, .. }
                if self.column_of(other.from) == column
                    && overlap(&self.rows_of(other), &self.rows_of(edge)) =>
            {
                Some(depth + label_width(other) / 2.0)
            }
            _ => None,
        });
        Route::Bracket {
            rightwards,
            depth: inner.fold(ARROWHEAD + 4.0, f64::max) + label_width(edge) / 2.0 + 2.0,
        }
    }

    /// Above or below all the rows if an end is there, and otherwise next to where it starts.
    fn along(&self, edge: Edge) -> Route {
        let (from, to) = (self.row_of[edge.from], self.row_of[edge.to]);
        let channel = match self.rows_of(edge) {
            _ if to < from && to == 0 => 0,
            _ if to < from => from,
            rows if *rows.end() == 0 => 0,
            _ => from + 1,
        };
        let is_taken = |lane: usize| {
            self.routed().any(|(other, route)| {
                route == Route::Along { channel, lane }
                    && meet(&self.columns_of(other), &self.columns_of(edge))
            })
        };
        Route::Along { channel, lane: (0..).find(|&lane| !is_taken(lane)).unwrap_or(0) }
    }

    /// The edges that meet one side of a box.
    fn ports(&self, node: usize, right: bool) -> impl Iterator<Item = usize> {
        let meets = move |(edge, route): (Edge, Route)| match route {
            _ if edge.from != node && edge.to != node => false,
            Route::Down => false,
            Route::Bracket { rightwards, .. } => rightwards == right,
            _ => (*self.columns_of(edge).start() == self.column_of(node)) == right,
        };
        self.routed().enumerate().filter(move |&(_, routed)| meets(routed)).map(|(index, _)| index)
    }

    fn gutter(&self, gutter: usize) -> f64 {
        let brackets = |right: bool| {
            let depths = self.routed().filter_map(|(edge, route)| match route {
                Route::Bracket { rightwards, depth }
                    if rightwards == right
                        && self.column_of(edge.from) + usize::from(right) == gutter =>
                {
                    Some(depth + label_width(edge) / 2.0 + 2.0)
                }
                _ => None,
            });
            depths.fold(0.0, f64::max)
        };
        let bends_here = |&(edge, _): &(Edge, Route)| {
            let (first, last) = self.columns_of(edge).into_inner();
            first != last && (first + 1 == gutter || last == gutter)
        };
        let traffic = match self.routed().filter(bends_here).count() {
            _ if gutter == 0 || gutter == self.graph.columns => PADDING,
            0 => 36.0,
            count => 96.0 + 14.0 * count.min(16) as f64,
        };
        brackets(true) + brackets(false) + traffic
    }

    /// The left and right of each column, and the whole width.
    fn columns(&self) -> (Vec<(f64, f64)>, f64) {
        let mut x = self.gutter(0);
        let extent = |column: usize| {
            let lines =
                self.graph.nodes.iter().filter(|it| it.column == column).flat_map(Node::lines);
            let (left, width) = (
                x,
                lines.map(|(text, font)| font.width(&text)).fold(60.0, f64::max) + 3.0 * PADDING,
            );
            x += width + self.gutter(column + 1);
            (left, left + width)
        };
        ((0..self.graph.columns).map(extent).collect(), x)
    }

    fn channel(&self, channel: usize) -> f64 {
        let lanes = self.routes.iter().filter_map(|route| match *route {
            Route::Along { channel: its, lane } if its == channel => Some(lane + 1),
            _ => None,
        });
        let inside = if channel == 0 || channel == self.row_count { PADDING } else { ROW_GAP };
        inside + CHANNEL_LANE * lanes.max().unwrap_or(0) as f64
    }

    /// The top and bottom of each row, and the whole height.
    fn rows(&self) -> (Vec<(f64, f64)>, f64) {
        let height = |node: usize| {
            let text: f64 =
                self.graph.nodes[node].lines().iter().map(|(_, font)| font.line_height()).sum();
            let ports = self.ports(node, true).count().max(self.ports(node, false).count());
            (text + PADDING + 3.0).max(PORT_SPACING * (ports + 1) as f64)
        };
        let mut y = HEADER + self.channel(0);
        let extent = |row: usize| {
            let nodes = (0..self.row_of.len()).filter(|&node| self.row_of[node] == row);
            let (top, bottom) = (y, y + nodes.map(height).fold(0.0, f64::max));
            y = bottom + self.channel(row + 1);
            (top, bottom)
        };
        ((0..self.row_count).map(extent).collect(), y)
    }
}

struct Placed<'a> {
    plan: &'a Plan<'a>,
    boxes: &'a [Rect],
    columns: &'a [(f64, f64)],
    rows: &'a [(f64, f64)],
}

impl Placed<'_> {
    fn lane(&self, channel: usize, lane: usize) -> f64 {
        let top =
            channel.checked_sub(1).map_or(HEADER - PADDING, |above| self.rows[above].1 + PADDING);
        top + CHANNEL_LANE * (lane as f64 + 0.5)
    }

    /// Where an edge meets one side of a box. The ports are in the order that saves crossings.
    fn port(&self, index: usize, node: usize, right: bool) -> Point {
        let heading = |&index: &usize| {
            let edge = self.plan.graph.edges[index];
            let other = self.boxes[edge.from + edge.to - node].centre().y;
            match self.plan.routes[index] {
                Route::Along { channel, lane } => self.lane(channel, lane),
                Route::Bracket { depth, .. } if other > self.boxes[node].top => {
                    f64::from(u32::MAX) - depth
                }
                Route::Bracket { depth, .. } => depth - f64::from(u32::MAX),
                _ => other,
            }
        };
        let mut ports: Vec<_> = self.plan.ports(node, right).collect();
        ports.sort_by(|a, b| heading(a).total_cmp(&heading(b)));
        let (rect, place) = (self.boxes[node], ports.iter().take_while(|&&it| it != index).count());
        let share = (place + 1) as f64 / (ports.len() + 1) as f64;
        at(if right { rect.right } else { rect.left }, rect.top + (rect.bottom - rect.top) * share)
    }

    fn line(&self, index: usize) -> Line {
        let (edge, route) = (self.plan.graph.edges[index], self.plan.routes[index]);
        let (from, to) = (self.plan.column_of(edge.from), self.plan.column_of(edge.to));
        let (leaves_right, enters_right) = match route {
            Route::Down => return self.down(edge),
            Route::Bracket { rightwards, .. } => (rightwards, rightwards),
            _ => (from < to, to < from),
        };
        let (start, tip) =
            (self.port(index, edge.from, leaves_right), self.port(index, edge.to, enters_right));
        let outwards = |right: bool| if right { 1.0 } else { -1.0 };
        let end = tip.moved(outwards(enters_right) * ARROWHEAD, 0.0);
        let curve = match route {
            Route::Bracket { depth, .. } => {
                bracket(start, start.x + outwards(leaves_right) * depth, end)
            }
            Route::Along { channel, lane } => {
                let (left, right) =
                    (self.columns[from.min(to) + 1].0, self.columns[from.max(to) - 1].1);
                let (first, last) = if leaves_right { (left, right) } else { (right, left) };
                let y = self.lane(channel, lane);
                Curve::from(start).sweep_to(at(first, y)).line_to(at(last, y)).sweep_to(end)
            }
            _ => Curve::from(start).sweep_to(end),
        };
        Line { curve, tip, is_vertical: false }
    }

    fn down(&self, edge: Edge) -> Line {
        let (x, from, to) =
            (self.boxes[edge.from].centre().x, self.boxes[edge.from], self.boxes[edge.to]);
        let curve = Curve::from(at(x, from.bottom)).line_to(at(x, to.top - ARROWHEAD));
        Line { curve, tip: at(x, to.top), is_vertical: true }
    }
}

/// Out to `x`, along, and back.
fn bracket(start: Point, x: f64, end: Point) -> Curve {
    let (back, along) = (CORNER.copysign(start.x - x), CORNER.copysign(end.y - start.y));
    Curve::from(start)
        .line_to(at(x + back, start.y))
        .round(at(x, start.y), at(x, start.y + along))
        .line_to(at(x, end.y - along))
        .round(at(x, end.y), at(x + back, end.y))
        .line_to(end)
}
