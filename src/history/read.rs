//! Reading a file of histories, and matching each load with the store that it saw.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::MAX_OPERATIONS;
use super::line::{LineItem, Scanner, Stated};
use super::record::{Deed, History, HistoryEntry, INITIAL, NOBODY, OperationId};
use crate::diagnostic::{Diagnostic, Span};

/// One history of a file, or what is wrong with it.
pub(crate) struct Recorded<'a> {
    /// Its first comment.
    pub name: Option<&'a str>,
    /// Where it starts, or else where the error is.
    pub line: u32,
    pub history: Result<History, Diagnostic>,
}

/// The histories of a text. After a bad one, it goes on with the next.
pub(crate) struct Histories<'a> {
    scanner: Scanner<'a>,
    line: u32,
}

impl<'a> Histories<'a> {
    pub fn of(text: &'a str) -> Self {
        Histories { scanner: Scanner { text, at: 0 }, line: 1 }
    }

    /// Whether the text starts as a history does.
    pub fn recognises(text: &str) -> bool {
        let text = text.trim_start();
        let starts = |word: &str| text.get(..5).is_some_and(|it| it.eq_ignore_ascii_case(word));
        text.starts_with(|c: char| c == '#' || c.is_ascii_digit())
            || starts("final")
            || starts("check")
    }

    fn skip_to_check(&mut self) {
        loop {
            let rest = self.scanner.rest_of_line();
            let code = rest.split('#').next().unwrap_or(rest);
            let is_over = self.scanner.at == self.scanner.text.len();
            if is_over || code.split_whitespace().any(|it| it.eq_ignore_ascii_case("check")) {
                return;
            }
            self.scanner.at += 1;
            self.line += 1;
        }
    }

    /// The span of `line`, which is not after the current one.
    fn span_of(&self, line: u32) -> Span {
        let Scanner { text, at } = self.scanner;
        let ends = text[..at].rmatch_indices('\n').map(|(end, _)| end + 1);
        let start = ends.into_iter().nth((self.line - line) as usize).unwrap_or(0);
        Span::new(start, start + Scanner { text, at: start }.rest_of_line().trim_end().len())
    }
}

impl<'a> Iterator for Histories<'a> {
    type Item = Recorded<'a>;

    fn next(&mut self) -> Option<Recorded<'a>> {
        let (mut name, mut first_line, mut draft) = (None, None, Draft::default());
        let mut follows_check = self.scanner.at > 0;
        let error = loop {
            let item = match self.scanner.item() {
                Ok(Some(item)) => item,
                Ok(None) if draft.operations.is_empty() => return None,
                Ok(None) => break None,
                Err(error) => break Some(error),
            };
            match item {
                LineItem::LineEnd => {
                    (self.line, follows_check) = (self.line + 1, false);
                    continue;
                }
                LineItem::Comment(_) if follows_check => continue,
                LineItem::Comment(text) => name = name.or(Some(text).filter(|it| !it.is_empty())),
                LineItem::Operation(_) if draft.operations.len() == MAX_OPERATIONS => {
                    let message = format!("a history has at most {MAX_OPERATIONS} operations");
                    break Some(Diagnostic::error(format!("line {}: {message}", self.line)));
                }
                LineItem::Operation(stated) => draft.add(stated, self.line),
                LineItem::Check => break None,
            }
            first_line.get_or_insert(self.line);
        };
        if let Some(error) = error {
            let line = self.line;
            self.skip_to_check();
            return Some(Recorded { name, line, history: Err(error) });
        }
        Some(match draft.finish() {
            Ok(history) => {
                Recorded { name, line: first_line.unwrap_or(self.line), history: Ok(history) }
            }
            Err((line, error)) => {
                Recorded { name, line, history: Err(error.primary(self.span_of(line), "")) }
            }
        })
    }
}

/// Gives the numbers of a file dense indices, in order of appearance.
#[derive(Default)]
struct Numbering {
    indices: FxHashMap<u64, u32>,
    numbers: Vec<u64>,
}

impl Numbering {
    fn index(&mut self, number: u64) -> u32 {
        *self.indices.entry(number).or_insert_with(|| {
            self.numbers.push(number);
            self.numbers.len() as u32 - 1
        })
    }
}

/// A history in the order of its lines, whose loads have values but no sources yet.
#[derive(Default)]
struct Draft {
    operations: Vec<HistoryEntry>,
    /// By line order, which an operation's `source` holds for now.
    seen: Vec<u64>,
    threads: Numbering,
    locations: Numbering,
}

/// An error, and its line.
type Misfit = (u32, Diagnostic);

impl Draft {
    fn add(&mut self, Stated { deed, thread, location, seen, written }: Stated, line: u32) {
        let thread = if deed == Deed::Final { NOBODY } else { self.threads.index(thread) };
        let location = if deed == Deed::Fence { 0 } else { self.locations.index(location) };
        let mut source = NOBODY;
        if !matches!(deed, Deed::Store | Deed::Fence) {
            source = self.seen.len() as u32;
            self.seen.push(seen);
        }
        self.operations.push(HistoryEntry { deed, thread, location, source, line, written });
    }

    fn finish(self) -> Result<History, Misfit> {
        let Draft { mut operations, seen, threads, locations } = self;
        if !operations.is_sorted_by_key(|it| it.thread) {
            operations.sort_by_key(|it| it.thread);
        }
        let start = |thread| operations.partition_point(|it| it.thread < thread) as OperationId;
        let threads = (0..).zip(threads.numbers).map(|(at, it)| (it, start(at)..start(at + 1)));
        let threads = threads.collect();
        let mut history = History { operations, threads, locations: locations.numbers };
        find_sources(&mut history, &seen)?;
        check_finals(&history).map(|()| history)
    }
}

fn find_sources(history: &mut History, seen: &[u64]) -> Result<(), Misfit> {
    let History { operations, locations, .. } = history;
    let misfit = |it: &HistoryEntry, problem: String| {
        let place = locations[it.location as usize];
        let message = problem.replace("{place}", &format!("M[{place}]"));
        let help =
            "a value must tell which store wrote it, so give each store its own, other than 0";
        (it.line, Diagnostic::error(message).help(help))
    };
    let stores = || (0..).zip(&*operations).filter(|(_, it)| it.writes());
    let mut writers = FxHashMap::with_capacity_and_hasher(stores().count(), Default::default());
    // Words of 32 bits leave no padding in the table.
    let key = |it: &HistoryEntry, value: u64| (it.location, value as u32, (value >> 32) as u32);
    for (id, store) in stores() {
        let value = store.written;
        match writers.entry(key(store, value)) {
            _ if value == 0 => {
                return Err(misfit(store, "this stores 0, which {place} starts with".into()));
            }
            Entry::Occupied(other) => {
                let line = operations[*other.get() as usize].line;
                return Err(misfit(store, format!("line {line} also stores {value} to {{place}}")));
            }
            Entry::Vacant(place) => place.insert(id as OperationId),
        };
    }
    for reader in operations.iter_mut().filter(|it| it.source != NOBODY) {
        reader.source = match seen[reader.source as usize] {
            0 => INITIAL,
            value => *writers.get(&key(reader, value)).ok_or_else(|| {
                let (line, error) = misfit(reader, format!("nothing stores {value} to {{place}}"));
                (line, error.help("a load sees 0, or the value of a store in the same history"))
            })?,
        };
    }
    Ok(())
}

fn check_finals(history: &History) -> Result<(), Misfit> {
    let mut first = FxHashMap::default();
    for id in history.finals() {
        let other = history[*first.entry(history[id].location).or_insert(id)];
        if other.source != history[id].source {
            let message = format!("line {} gives this location another final value", other.line);
            return Err((history[id].line, Diagnostic::error(message)));
        }
    }
    Ok(())
}
