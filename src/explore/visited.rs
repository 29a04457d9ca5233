//! The set of states seen, held exactly and compactly.

use std::hash::{Hash, Hasher};

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

/// Numbers states in the order of their first visits.
#[derive(Default)]
pub(crate) struct Visited {
    /// Every state's encoding, end to end.
    encodings: Encoder,
    ends: Vec<usize>,
    index: HashTable<u32>,
}

impl Visited {
    pub fn bytes(&self) -> usize {
        self.encodings.0.len() + size_of_val(&self.ends[..]) + self.index.allocation_size()
    }

    /// The state's number, and whether it is new.
    pub fn insert(&mut self, state: &impl Hash) -> (u32, bool) {
        let start = self.encodings.0.len();
        state.hash(&mut self.encodings);
        let (all, ends) = (&self.encodings.0, &self.ends);
        let encoding = |&id: &u32| {
            let id = id as usize;
            &all[id.checked_sub(1).map_or(0, |earlier| ends[earlier])..ends[id]]
        };
        let hash = xxh3_64(&all[start..]);
        if let Some(&id) = self.index.find(hash, |id| *encoding(id) == all[start..]) {
            self.encodings.0.truncate(start);
            return (id, false);
        }
        let id = ends.len() as u32;
        self.index.insert_unique(hash, id, |id| xxh3_64(encoding(id)));
        self.ends.push(self.encodings.0.len());
        (id, true)
    }
}

/// Keeps all that `Hash` feeds it. A derived `Hash` feeds every field, length and variant, so
/// only equal values have equal encodings.
#[derive(Default)]
struct Encoder(Vec<u8>);

impl Hasher for Encoder {
    fn finish(&self) -> u64 {
        xxh3_64(&self.0)
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn write_u8(&mut self, byte: u8) {
        self.0.push(byte);
    }

    /// Seven bits a byte, as most numbers are small.
    fn write_u64(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    fn write_usize(&mut self, number: usize) {
        self.write_u64(number as u64);
    }

    fn write_u128(&mut self, number: u128) {
        self.write_u64(number as u64);
        self.write_u64((number >> 64) as u64);
    }
}
