//! The states whose components one worker has not completed: Tarjan's stack, with a way to look
//! a state up.

use hashbrown::HashTable;

use crate::budget::{Holding, SOON};

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct OpenStates {
    /// In the order of their discovery. A state's number is its index.
    keys: Vec<u128>,
    numbers: HashTable<u32>,
}

impl OpenStates {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub fn number(&self, key: u128) -> Option<u32> {
        self.numbers.find(key as u64, |&number| self.keys[number as usize] == key).copied()
    }

    /// Returns the state's number, unless there are too many.
    #[inline]
    pub fn push(&mut self, key: u128) -> Option<u32> {
        let number = u32::try_from(self.keys.len()).ok()?;
        self.keys.push(key);
        self.numbers.insert_unique(key as u64, number, |&it| self.keys[it as usize] as u64);
        Some(number)
    }

    pub fn key(&self, number: usize) -> u128 {
        self.keys[number]
    }

    /// Removes the newest state, if it is no older than the one numbered `root`.
    #[inline]
    pub fn pop_within(&mut self, root: u32) -> Option<u128> {
        let newest = (self.keys.len() as u32).checked_sub(1).filter(|&newest| newest >= root)?;
        let key = self.keys.pop()?;
        self.numbers.find_entry(key as u64, |&number| number == newest).ok()?.remove();
        Some(key)
    }

    pub fn holding(&self) -> Holding {
        let is_nearly_full = self.numbers.len() + SOON >= self.numbers.capacity();
        let bytes = self.numbers.allocation_size();
        Holding::of(&self.keys)
            + Holding { bytes, growth: if is_nearly_full { 2 * bytes } else { 0 } }
    }
}
