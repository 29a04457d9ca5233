//! Numbers for values, equal exactly when the values are.

use std::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

#[derive(Clone, Debug)]
pub(super) struct Interner<T> {
    items: Vec<T>,
    numbers: HashTable<u32>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Interner { items: Vec::new(), numbers: HashTable::new() }
    }
}

impl<T: Hash + Eq> Interner<T> {
    pub fn intern(&mut self, item: T) -> u32 {
        let Interner { items, numbers } = self;
        let hash = |item: &T| FxBuildHasher.hash_one(item);
        let entry = numbers.entry(
            hash(&item),
            |&n| items[n as usize] == item,
            |&n| hash(&items[n as usize]),
        );
        let number = entry.or_insert_with(|| {
            items.push(item);
            items.len() as u32 - 1
        });
        *number.get()
    }

    pub fn get(&self, number: u32) -> &T {
        &self.items[number as usize]
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Forgets all but the first `count` values.
    pub fn truncate(&mut self, count: usize) {
        for (item, number) in self.items.drain(count..).zip(count as u32..) {
            let hash = FxBuildHasher.hash_one(&item);
            if let Ok(entry) = self.numbers.find_entry(hash, |&other| other == number) {
                entry.remove();
            }
        }
    }
}
