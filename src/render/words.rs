//! Small pieces of English, and their layout in plain text.

use serde::Serialize;

use crate::diagnostic::without_controls;

/// Prose is wrapped to this many columns.
pub(super) const WIDTH: usize = 96;

/// `1 fence`, `2 fences`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `a`, `a and b`, `a, b and c`.
pub(super) fn listed(items: &[String]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

/// `a` to `z`, then `aa`: the name of an event.
pub(super) fn letter(index: usize) -> String {
    let last = char::from(b'a' + (index % 26) as u8);
    (index / 26).checked_sub(1).map_or(String::new(), letter) + last.encode_utf8(&mut [0])
}

/// How many cells of a monospaced font the text takes.
pub(super) fn columns(text: &str) -> usize {
    unicode_width::UnicodeWidthStr::width(text)
}

/// Breaks at spaces. A word longer than `width` gets a line of its own.
pub(super) fn lines(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if columns(line) + 1 + columns(word) <= width => {
                *line += &format!(" {word}")
            }
            _ => lines.push(word.into()),
        }
    }
    lines
}

/// Passages, which the page lays out for itself. In plain text an empty line parts each two.
#[derive(Default, Serialize)]
pub(crate) struct Prose(Vec<Passage>);

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Passage {
    Paragraph(String),
    Lines(Vec<String>),
    /// The first row is the heading.
    Table(Vec<Vec<String>>),
    Cycle(Vec<CycleLeg>),
}

/// An event of a cycle, and why it comes before the next.
#[derive(Serialize)]
pub(super) struct CycleLeg {
    /// Its letter comes first.
    pub event: Vec<String>,
    pub relation: &'static str,
    pub words: String,
    pub axiom: Option<String>,
}

impl Prose {
    pub(super) fn paragraph(&mut self, text: impl AsRef<str>) {
        self.0.push(Passage::Paragraph(text.as_ref().into()));
    }

    /// Lines that stay as they are.
    pub(super) fn block(&mut self, lines: impl IntoIterator<Item = String>) {
        self.0.push(Passage::Lines(lines.into_iter().collect()));
    }

    pub(super) fn table(&mut self, rows: &[Vec<String>]) {
        self.0.push(Passage::Table(filled_columns(rows)));
    }

    pub(super) fn cycle(&mut self, legs: Vec<CycleLeg>) {
        self.0.push(Passage::Cycle(legs));
    }

    pub fn finish(&self) -> String {
        let block = |passage: &Passage| -> String {
            passage.lines().iter().map(|line| line.trim_end().to_owned() + "\n").collect()
        };
        let blocks: Vec<_> = self.0.iter().map(block).filter(|it| !it.is_empty()).collect();
        without_controls(&blocks.join("\n"))
    }
}

impl Passage {
    fn lines(&self) -> Vec<String> {
        match self {
            Passage::Paragraph(text) => lines(text, WIDTH),
            Passage::Lines(lines) => lines.clone(),
            Passage::Table(rows) => table(rows),
            Passage::Cycle(legs) => cycle_lines(legs),
        }
    }
}

fn cycle_lines(legs: &[CycleLeg]) -> Vec<String> {
    let events = table(&Vec::from_iter(legs.iter().map(|leg| leg.event.clone())));
    let mut out = Vec::new();
    for (CycleLeg { relation, words, axiom, .. }, event) in legs.iter().zip(events) {
        out.push(event);
        // Without its spaces, the axiom's name stays on one line.
        let axiom = axiom.as_ref().map(|it| format!(" [{}]", it.replace(' ', "\0")));
        let reason = lines(&format!("{relation}: {words}{}", axiom.unwrap_or_default()), WIDTH - 7);
        out.extend(reason.iter().map(|line| format!("  |    {}", line.replace('\0', " "))));
    }
    out.extend(legs.first().map(|first| format!("  {}  again", first.event[0])));
    out
}

/// Lines whose cells line up. A very long cell does not widen its column.
pub(super) fn aligned(rows: &[Vec<String>]) -> String {
    const WIDEST: usize = 200;
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width =
        |column| rows.iter().filter_map(|row| row.get(column)).map(|it: &String| columns(it)).max();
    let widths: Vec<_> = (0..count).map(|it| width(it).unwrap_or(0).min(WIDEST)).collect();
    let line = |row: &Vec<String>| {
        let padded = |(cell, width): (&String, &usize)| {
            cell.clone() + &" ".repeat(2 + width.saturating_sub(columns(cell)))
        };
        row.iter().zip(&widths).map(padded).collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Indented rows whose cells line up. A column that is empty below its first row is left out.
pub(super) fn table(rows: &[Vec<String>]) -> Vec<String> {
    aligned(&filled_columns(rows)).lines().map(|line| format!("  {line}")).collect()
}

fn filled_columns(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    let is_filled = |column| {
        rows[1..].iter().any(|row| row.get(column).is_some_and(|it: &String| !it.is_empty()))
    };
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let shown: Vec<_> = (0..count).filter(|&column| rows.len() == 1 || is_filled(column)).collect();
    let cells = |row: &Vec<String>| {
        shown.iter().map(|&it| row.get(it).cloned().unwrap_or_default()).collect()
    };
    rows.iter().map(cells).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_lettered_like_the_columns_of_a_spreadsheet() {
        assert_eq!([0, 25, 26, 27, 701, 702].map(letter), ["a", "z", "aa", "ab", "zz", "aaa"]);
    }
}
