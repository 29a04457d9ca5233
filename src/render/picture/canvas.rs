//! Writes SVG. It uses no script, style sheet or identifier, so a picture can stand inside any
//! page, and one monospaced font, so that the width of a text is known without measuring it.

use super::geometry::{Curve, Point, Rect, at};
use crate::render::words::{columns, lines};

const MARGIN: f64 = 20.0;
pub(super) const ARROWHEAD: f64 = 9.0;
const INK: &str = "#111827";
pub(super) const FAINT: &str = "#4b5563";
pub(super) const HIGHLIGHT: &str = "#fde68a";
/// Longer texts lose their middles.
const MAX_COLUMNS: usize = 56;
const MAX_TITLE_LINES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Font {
    pub size: f64,
    pub bold: bool,
    pub colour: &'static str,
}

impl Font {
    pub const TITLE: Font = Font { size: 15.0, bold: true, colour: INK };
    pub const STRONG: Font = Font { size: 14.0, bold: true, colour: INK };
    pub const PLAIN: Font = Font { size: 13.0, bold: false, colour: INK };
    pub const SMALL: Font = Font { size: 12.0, bold: false, colour: FAINT };

    pub fn label(colour: &'static str) -> Font {
        Font { size: 12.0, bold: true, colour }
    }

    pub fn width(self, text: &str) -> f64 {
        (columns(text) as f64 * self.size * 0.61).ceil()
    }

    pub fn line_height(self) -> f64 {
        self.size + 5.0
    }
}

/// The text with no more than `most` characters.
pub(super) fn cut_to(text: &str, most: usize) -> String {
    let all: Vec<char> = text.chars().collect();
    if all.len() <= most {
        return text.into();
    }
    let (head, tail) = (most / 2, (most - 1) / 2);
    all[..head].iter().chain(&['…']).chain(&all[all.len() - tail..]).collect()
}

pub(super) fn cut(text: &str) -> String {
    cut_to(text, MAX_COLUMNS)
}

/// The lines of a title that is at most `width` wide.
pub(super) fn title_lines(title: &str, width: f64) -> Vec<String> {
    let most = (width / (Font::TITLE.size * 0.61)) as usize;
    let mut lines = lines(title, most);
    if lines.len() > MAX_TITLE_LINES {
        lines.splice(MAX_TITLE_LINES - 2..lines.len() - 1, ["…".into()]);
    }
    let fitted = |line: &String| match columns(line) > most {
        true => cut_to(line, most * line.chars().count() / columns(line)),
        false => line.clone(),
    };
    lines.iter().map(fitted).collect()
}

/// Users' text stays text, and characters that XML forbids are replaced.
pub(crate) fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => out.push('\u{fffd}'),
            _ => out.push(c),
        }
    }
    out
}

/// To a tenth of a pixel, so that every platform writes the same digits.
fn number(value: f64) -> f64 {
    (value * 10.0).round() / 10.0 + 0.0
}

pub(super) fn point(point: Point) -> String {
    format!("{},{}", number(point.x), number(point.y))
}

#[derive(Default)]
pub(super) struct Canvas {
    body: String,
}

impl Canvas {
    /// Draws all of `above` over what is here.
    pub fn append(&mut self, above: Canvas) {
        self.body += &above.body;
    }

    pub fn rect(&mut self, rect: Rect, radius: f64, fill: &str, outline: &str) {
        let [x, y, width, height] =
            [rect.left, rect.top, rect.right - rect.left, rect.bottom - rect.top].map(number);
        self.body += &format!(
            "<rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" rx=\"{radius}\" fill=\"{fill}\" stroke=\"{outline}\"/>\n"
        );
    }

    /// `start` is at the left, half way up.
    pub fn text(&mut self, start: Point, text: &str, font: Font) {
        self.anchored(start, "", text, font);
    }

    pub fn centred(&mut self, centre: Point, text: &str, font: Font) {
        self.anchored(centre, " text-anchor=\"middle\"", text, font);
    }

    fn anchored(
        &mut self,
        place: Point,
        anchor: &str,
        text: &str,
        Font { size, bold, colour }: Font,
    ) {
        let (x, y) = (number(place.x), number(place.y + size * 0.35));
        let weight = if bold { " font-weight=\"bold\"" } else { "" };
        if !text.is_empty() {
            let text = escaped(text);
            self.body += &format!(
                "<text x=\"{x}\" y=\"{y}\" font-size=\"{size}\" fill=\"{colour}\"{weight}{anchor}>{text}</text>\n"
            );
        }
    }

    pub fn stroke(&mut self, curve: &Curve, colour: &str, width: f64, dashed: bool) {
        let segments = curve.segments.iter().map(|it| format!(" C{}", it.map(point).join(" ")));
        let path = format!("M{}{}", point(curve.start), segments.collect::<String>());
        let dashes = if dashed { " stroke-dasharray=\"5 4\"" } else { "" };
        self.body += &format!(
            "<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"{dashes}/>\n"
        );
    }

    /// The curve, and a head from its end to `tip`.
    pub fn arrow(&mut self, curve: &Curve, tip: Point, colour: &str, width: f64, dashed: bool) {
        self.stroke(curve, colour, width, dashed);
        let base = curve.end();
        let (across, down) = ((tip.y - base.y) / 2.0, (base.x - tip.x) / 2.0);
        let corners =
            [base.moved(across, down), tip, base.moved(-across, -down)].map(point).join(" ");
        self.body += &format!("<polygon points=\"{corners}\" fill=\"{colour}\"/>\n");
    }

    /// Moves all that has been drawn down to make room for the title, and closes the picture.
    /// `width` and `height` are those of the drawing, which starts at the origin.
    pub fn finish(self, title: &str, width: f64, height: f64) -> String {
        let (lines, mut heading) = (title_lines(title, width), Canvas::default());
        let mut top = MARGIN;
        for line in &lines {
            heading.text(at(MARGIN, top + Font::TITLE.size / 2.0), line, Font::TITLE);
            top += Font::TITLE.line_height();
        }
        top += 12.0;
        let (width, height) = ((width + 2.0 * MARGIN).ceil(), (top + height + MARGIN).ceil());
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" role=\"img\" \
             font-family=\"DejaVu Sans Mono, Menlo, Consolas, Liberation Mono, monospace\">\n\
             <title>{}</title>\n<rect width=\"{width}\" height=\"{height}\" fill=\"#ffffff\"/>\n{}\
             <g transform=\"translate({MARGIN},{top})\">\n{}</g>\n</svg>\n",
            escaped(title),
            heading.body,
            self.body
        )
    }
}
