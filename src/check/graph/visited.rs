//! The states that the bounded search has seen, by 96 bits of their fingerprints.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

/// Small tables grow one at a time, so that memory never doubles at a stroke.
const TABLES: usize = 64;

/// Holds one number for each state.
#[derive(Clone, Debug)]
pub(in crate::check) struct VisitedStates {
    tables: Vec<HashTable<(u64, u32, u32)>>,
}

impl Default for VisitedStates {
    fn default() -> Self {
        VisitedStates { tables: vec![HashTable::new(); TABLES] }
    }
}

impl VisitedStates {
    /// The state's number, or `None` if it is new and has been given `number`.
    #[inline]
    pub fn find_or_insert(&mut self, fingerprint: u128, number: u32) -> Option<&mut u32> {
        let (low, high) = (fingerprint as u64, (fingerprint >> 64) as u32);
        let table = &mut self.tables[(fingerprint >> 96) as usize % TABLES];
        match table.entry(low, |it| (it.0, it.1) == (low, high), |it| it.0) {
            Entry::Occupied(found) => Some(&mut found.into_mut().2),
            Entry::Vacant(place) => {
                place.insert((low, high, number));
                None
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.tables.iter().map(HashTable::allocation_size).sum()
    }
}
