//! Small pieces of English, and their layout in plain text.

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

/// Blocks of plain text, with an empty line between each two.
#[derive(Default)]
pub(super) struct Prose(Vec<String>);

impl Prose {
    pub fn paragraph(&mut self, text: impl AsRef<str>) {
        self.block(lines(text.as_ref(), WIDTH));
    }

    /// Lines that stay as they are.
    pub fn block(&mut self, lines: impl IntoIterator<Item = String>) {
        self.0.push(lines.into_iter().map(|line| line.trim_end().to_owned() + "\n").collect());
    }

    pub fn finish(mut self) -> String {
        self.0.retain(|block| !block.is_empty());
        without_controls(&self.0.join("\n"))
    }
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
    let is_filled = |column| {
        rows[1..].iter().any(|row| row.get(column).is_some_and(|it: &String| !it.is_empty()))
    };
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let shown: Vec<_> = (0..count).filter(|&column| rows.len() == 1 || is_filled(column)).collect();
    let cells = |row: &Vec<String>| {
        shown.iter().map(|&it| row.get(it).cloned().unwrap_or_default()).collect()
    };
    let rows: Vec<_> = rows.iter().map(cells).collect();
    aligned(&rows).lines().map(|line| format!("  {line}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_lettered_like_the_columns_of_a_spreadsheet() {
        assert_eq!([0, 25, 26, 27, 701, 702].map(letter), ["a", "z", "aa", "ab", "zz", "aaa"]);
    }
}
