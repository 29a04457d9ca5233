//! What a history says about order before anything is inferred.

use super::record::{Deed, History, INITIAL, NOBODY, OperationId};

/// The models that a history can be checked against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Consistency {
    Sc,
    #[default]
    Tso,
}

impl Consistency {
    pub fn name(self) -> &'static str {
        match self {
            Consistency::Sc => "sc",
            Consistency::Tso => "tso",
        }
    }

    /// Whether `earlier` takes effect before `later`, which follows it in one thread.
    pub(super) fn keeps(self, earlier: Deed, later: Deed) -> bool {
        self == Consistency::Sc || (earlier, later) != (Deed::Store, Deed::Load)
    }
}

/// A value is named by the id of its store, or, for a location's initial 0, by a number after the
/// ids. Updates that each read the one before form a chain, which starts at a store or at a 0, and
/// which no other store to the location can interrupt.
pub(super) struct Links<'a> {
    pub history: &'a History,
    pub model: Consistency,
    /// For a load, its thread's latest earlier store to its location.
    pub own_store: Vec<OperationId>,
    /// For a value, a list of each thread's last reader of it.
    first_reader: Vec<OperationId>,
    next_reader: Vec<OperationId>,
}

impl<'a> Links<'a> {
    pub fn of(history: &'a History, model: Consistency) -> Self {
        let (length, locations) = (history.length() as usize, history.locations.len());
        let mut links = Links {
            history,
            model,
            own_store: vec![NOBODY; length],
            first_reader: vec![NOBODY; length + locations],
            next_reader: vec![NOBODY; length],
        };
        let mut latest = vec![NOBODY; locations];
        for (_, ids) in &history.threads {
            for id in ids.clone() {
                let operation = &history[id];
                let location = operation.location as usize;
                if operation.writes() {
                    latest[location] = id;
                } else if operation.deed == Deed::Load && ids.contains(&latest[location]) {
                    links.own_store[id as usize] = latest[location];
                }
                if operation.source != NOBODY {
                    let value = links.value_seen(id) as usize;
                    let first = std::mem::replace(&mut links.first_reader[value], id);
                    links.next_reader[id as usize] =
                        if ids.contains(&first) { links.next_reader(first) } else { first };
                }
            }
        }
        links
    }

    pub fn bytes(&self) -> usize {
        self.history.bytes() + 3 * size_of_val(&self.first_reader[..])
    }

    pub fn initial(&self, location: u32) -> u32 {
        self.next_reader.len() as u32 + location
    }

    pub fn value_seen(&self, id: OperationId) -> u32 {
        let operation = &self.history[id];
        if operation.source == INITIAL {
            self.initial(operation.location)
        } else {
            operation.source
        }
    }

    pub fn first_reader(&self, value: u32) -> OperationId {
        self.first_reader[value as usize]
    }

    pub fn next_reader(&self, reader: OperationId) -> OperationId {
        self.next_reader[reader as usize]
    }

    pub fn readers_from(&self, first: OperationId) -> impl Iterator<Item = OperationId> {
        let some = |id| Some(id).filter(|&id| id != NOBODY);
        std::iter::successors(some(first), move |&reader| some(self.next_reader(reader)))
    }

    pub fn readers(&self, value: u32) -> impl Iterator<Item = OperationId> {
        self.readers_from(self.first_reader(value))
    }

    /// The stores that must reach memory before `id` can see its value, or [`NOBODY`]. A load that
    /// sees its own thread's latest store may take it from the buffer. Any other reads memory, which
    /// it cannot while the buffer hides the location.
    pub fn awaited(&self, id: OperationId) -> [OperationId; 2] {
        let (own, source) = (self.own_store[id as usize], self.history[id].source);
        match source {
            _ if source == own || source == NOBODY => [NOBODY; 2],
            INITIAL => [own, NOBODY],
            _ => [own, source],
        }
    }
}
