//! Points, rectangles and curves. The y axis points down.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
}

pub(super) fn at(x: f64, y: f64) -> Point {
    Point { x, y }
}

impl Point {
    pub fn moved(self, right: f64, down: f64) -> Point {
        at(self.x + right, self.y + down)
    }

    pub fn distance(self, other: Point) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }

    /// The point `share` of the way to `other`.
    pub fn towards(self, other: Point, share: f64) -> Point {
        self.moved((other.x - self.x) * share, (other.y - self.y) * share)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rect {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Rect {
    pub fn new(corner: Point, width: f64, height: f64) -> Rect {
        Rect { left: corner.x, top: corner.y, right: corner.x + width, bottom: corner.y + height }
    }

    pub fn around(centre: Point, width: f64, height: f64) -> Rect {
        Rect::new(centre.moved(-width / 2.0, -height / 2.0), width, height)
    }

    pub fn centre(self) -> Point {
        at(self.left.midpoint(self.right), self.top.midpoint(self.bottom))
    }

    pub fn grown(self, by: f64) -> Rect {
        Rect {
            left: self.left - by,
            top: self.top - by,
            right: self.right + by,
            bottom: self.bottom + by,
        }
    }

    pub fn contains(self, point: Point) -> bool {
        (self.left..self.right).contains(&point.x) && (self.top..self.bottom).contains(&point.y)
    }

    pub fn overlaps(self, other: Rect) -> bool {
        self.left < other.right
            && other.left < self.right
            && self.top < other.bottom
            && other.top < self.bottom
    }
}

/// Cubic Bézier segments, end to end. Each has two control points and an end.
#[derive(Clone, Debug)]
pub(super) struct Curve {
    pub start: Point,
    pub segments: Vec<[Point; 3]>,
}

impl Curve {
    pub fn from(start: Point) -> Curve {
        Curve { start, segments: Vec::new() }
    }

    pub fn end(&self) -> Point {
        self.segments.last().map_or(self.start, |segment| segment[2])
    }

    pub fn line_to(mut self, end: Point) -> Curve {
        let start = self.end();
        self.segments.push([start.towards(end, 1.0 / 3.0), start.towards(end, 2.0 / 3.0), end]);
        self
    }

    /// Turns through the corner, without touching it.
    pub fn round(mut self, corner: Point, end: Point) -> Curve {
        self.segments.push([self.end().towards(corner, 0.6), end.towards(corner, 0.6), end]);
        self
    }

    /// An S that starts and ends level.
    pub fn sweep_to(mut self, end: Point) -> Curve {
        let (start, reach) = (self.end(), (end.x - self.end().x) * 0.4);
        self.segments.push([start.moved(reach, 0.0), end.moved(-reach, 0.0), end]);
        self
    }

    /// Points along the curve, about `spacing` apart.
    pub fn samples(&self, spacing: f64) -> Vec<Point> {
        let (mut samples, mut start) = (Vec::new(), self.start);
        for &[first, second, end] in &self.segments {
            let count = (start.distance(end) / spacing).ceil();
            samples.extend((0..count as usize).map(|step| {
                let t = (step as f64 + 0.5) / count;
                let [a, b, c] =
                    [(start, first), (first, second), (second, end)].map(|(p, q)| p.towards(q, t));
                a.towards(b, t).towards(b.towards(c, t), t)
            }));
            start = end;
        }
        samples
    }
}
