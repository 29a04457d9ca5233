//! One worker's count of each outcome, kept where it outlives the worker.

use std::hash::BuildHasher;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::mapping::Mapping;

const MOST_OUTCOMES: usize = 1 << 16;
const MOST_WORDS: usize = 1 << 23;

/// The number of entries, and then each entry: a count, and an outcome of `width` words.
pub(super) struct Counts {
    table: Mapping,
    width: usize,
    capacity: usize,
}

/// A worker's private way into its counts. It never allocates, as a worker cannot.
pub(super) struct Index(HashTable<Known>);

#[derive(Clone, Copy)]
struct Known {
    entry: u32,
    sought: bool,
}

pub(super) struct Full;

impl Counts {
    pub fn new(width: usize) -> io::Result<Self> {
        let capacity = MOST_OUTCOMES.min(MOST_WORDS / (width + 1));
        Ok(Counts { table: Mapping::anywhere(8 * (1 + capacity * (width + 1)))?, width, capacity })
    }

    pub fn index(&self) -> Index {
        Index(HashTable::with_capacity(self.capacity))
    }

    fn entry(&self, entry: usize) -> (&AtomicU64, &[AtomicU64]) {
        let words = &self.table.words()[1 + entry * (self.width + 1)..];
        (&words[0], &words[1..=self.width])
    }

    /// Returns whether the outcome is sought, which `is_sought` is asked only once.
    #[inline]
    pub fn add(
        &self,
        Index(index): &mut Index,
        outcome: &[u64],
        is_sought: impl FnOnce() -> bool,
    ) -> Result<bool, Full> {
        let hash = FxBuildHasher.hash_one(outcome);
        let matches = |known: &Known| {
            let stored = self.entry(known.entry as usize).1;
            stored.iter().zip(outcome).all(|(word, &value)| word.load(Relaxed) == value)
        };
        let known = match index.find(hash, matches) {
            Some(&known) => known,
            None if index.len() == self.capacity => return Err(Full),
            None => {
                let stored = self.entry(index.len()).1;
                stored.iter().zip(outcome).for_each(|(word, &value)| word.store(value, Relaxed));
                let known = Known { entry: index.len() as u32, sought: is_sought() };
                index.insert_unique(hash, known, |_| unreachable!("the table has room"));
                self.table.words()[0].store(index.len() as u64, Release);
                known
            }
        };
        let count = self.entry(known.entry as usize).0;
        count.store(count.load(Relaxed) + 1, Relaxed);
        Ok(known.sought)
    }

    /// Each outcome with its count.
    pub fn entries(&self) -> impl Iterator<Item = (Vec<u64>, u64)> {
        let length = self.capacity.min(self.table.words()[0].load(Acquire) as usize);
        (0..length).map(|entry| self.entry(entry)).map(|(count, outcome)| {
            (outcome.iter().map(|word| word.load(Relaxed)).collect(), count.load(Relaxed))
        })
    }
}
