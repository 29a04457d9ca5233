//! A history: what each thread did and saw, with the store that each load read.

use std::fmt::{self, Display};
use std::ops::Range;

/// An index into [`History::operations`]. Within a thread, ids follow program order.
pub(crate) type OperationId = u32;

/// No operation. It is greater than every id.
pub(super) const NOBODY: OperationId = OperationId::MAX;
/// As a source: the 0 that memory starts with.
pub(super) const INITIAL: OperationId = NOBODY - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Deed {
    Load,
    Store,
    /// An atomic read-modify-write.
    Update,
    Fence,
    /// A location's last value, which belongs to no thread.
    Final,
}

impl Deed {
    /// In Axe's format, without the thread.
    pub(super) fn spell(self, location: u64, seen: impl Display, written: u64) -> impl Display {
        fmt::from_fn(move |f| match self {
            Deed::Load => write!(f, "M[{location}] == {seen}"),
            Deed::Store => write!(f, "M[{location}] := {written}"),
            Deed::Update => write!(f, "{{ M[{location}] == {seen}; M[{location}] := {written} }}"),
            Deed::Fence => f.write_str("sync"),
            Deed::Final => write!(f, "final M[{location}] == {seen}"),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HistoryEntry {
    pub deed: Deed,
    /// An index into [`History::threads`].
    pub thread: u32,
    /// An index into [`History::locations`].
    pub location: u32,
    /// Whose value it saw. That is [`NOBODY`] for a store or a fence, and where any value will do.
    pub(super) source: OperationId,
    pub line: u32,
    pub written: u64,
}

impl HistoryEntry {
    /// One that may see any value.
    pub fn new(deed: Deed, thread: u32, location: u32, written: u64) -> Self {
        HistoryEntry { deed, thread, location, source: NOBODY, line: 0, written }
    }

    /// Says that it saw the value of `writer`, or else the initial one.
    pub fn see(&mut self, writer: Option<OperationId>) {
        self.source = writer.unwrap_or(INITIAL);
    }

    pub fn see_anything(&mut self) {
        self.source = NOBODY;
    }

    pub fn writes(&self) -> bool {
        matches!(self.deed, Deed::Store | Deed::Update)
    }

    /// The operation whose value it saw.
    pub fn writer(&self) -> Option<OperationId> {
        (self.source < INITIAL).then_some(self.source)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct History {
    /// Thread by thread, and then the final values.
    pub operations: Vec<HistoryEntry>,
    /// The number that each thread has in the file, and its operations.
    pub threads: Vec<(u64, Range<OperationId>)>,
    /// The number that each location has in the file.
    pub locations: Vec<u64>,
}

impl std::ops::Index<OperationId> for History {
    type Output = HistoryEntry;

    fn index(&self, id: OperationId) -> &HistoryEntry {
        &self.operations[id as usize]
    }
}

impl History {
    /// How many operations the threads have. The final values have the ids from here on.
    pub fn length(&self) -> OperationId {
        self.threads.last().map_or(0, |(_, ids)| ids.end)
    }

    pub fn ids(&self) -> Range<OperationId> {
        0..self.operations.len() as OperationId
    }

    pub fn finals(&self) -> Range<OperationId> {
        self.length()..self.ids().end
    }

    /// The value that the operation saw, if it reads and that is known.
    pub fn seen(&self, id: OperationId) -> Option<u64> {
        match self[id].source {
            NOBODY => None,
            INITIAL => Some(0),
            source => Some(self[source].written),
        }
    }

    /// Those of `ids`, which ascend, that still say something when the others are left out.
    pub(super) fn meaningful(&self, ids: &[OperationId]) -> Vec<OperationId> {
        let has_source =
            |it: &HistoryEntry| it.writer().is_none_or(|w| ids.binary_search(&w).is_ok());
        ids.iter().copied().filter(|&id| self[id].writes() || has_source(&self[id])).collect()
    }

    /// The history of these operations alone, which are [`History::meaningful`]. Leaving operations
    /// out of a valid order keeps it valid, so if an excerpt is invalid then so is the whole.
    pub(super) fn excerpt(&self, ids: &[OperationId]) -> History {
        let accesses = ids.iter().map(|&id| self[id]).filter(|it| it.deed != Deed::Fence);
        let mut used: Vec<_> = accesses.map(|it| it.location).collect();
        used.sort_unstable();
        used.dedup();
        let locations = used.iter().map(|&it| self.locations[it as usize]).collect();
        let mut excerpt = History { locations, ..History::default() };
        for (new, &id) in (0..).zip(ids) {
            let mut operation = self[id];
            if let Some(writer) = operation.writer() {
                operation.source = ids.binary_search(&writer).map_or(NOBODY, |at| at as u32);
            }
            operation.location = used.binary_search(&operation.location).unwrap_or(0) as u32;
            if operation.deed != Deed::Final {
                let number = self.threads[operation.thread as usize].0;
                match excerpt.threads.last_mut() {
                    Some((last, ids)) if *last == number => ids.end += 1,
                    _ => excerpt.threads.push((number, new..new + 1)),
                }
                operation.thread = excerpt.threads.len() as u32 - 1;
            }
            excerpt.operations.push(operation);
        }
        excerpt
    }

    /// The operation as the file has it, without its thread.
    pub fn spelt(&self, id: OperationId) -> String {
        let HistoryEntry { deed, location, written, .. } = self[id];
        let location = self.locations.get(location as usize).copied().unwrap_or(0);
        let seen = self.seen(id).map_or("any".into(), |value| value.to_string());
        deed.spell(location, seen, written).to_string()
    }

    /// Roughly the memory held.
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.operations[..])
    }
}
