//! The states whose components some worker has completed, by their 128-bit keys.
//!
//! Workers look up and insert at once, and a look-up writes nothing: a locked table would have them
//! fight over its cache lines. A key that is still being inserted may be missed, or inserted twice.
//! That only repeats work.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Small tables grow one at a time, so that memory never doubles at a stroke.
const TABLES: usize = 64;
const FIRST_SLOTS: usize = 64;

/// A table grows when a new key finds this many slots in a row taken.
const LONGEST_PROBE: usize = 48;

/// Both halves are odd in a key, and zero in a free slot.
#[derive(Debug, Default)]
#[repr(align(16))]
struct KeySlot(AtomicU64, AtomicU64);

#[derive(Debug)]
pub(in crate::check) struct FinishedStates {
    /// Each has a power of two of slots, or none.
    tables: [Box<[KeySlot]>; TABLES],
}

/// The table that has no room for a key, and how many slots it had.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct Crowded(usize, usize);

impl Default for FinishedStates {
    fn default() -> Self {
        FinishedStates { tables: std::array::from_fn(|_| Box::default()) }
    }
}

impl FinishedStates {
    #[inline]
    pub fn contains(&self, key: u128) -> bool {
        let (table, low, high) = split(key);
        let slots = probe(&self.tables[table], low).map(|slot| (slot.0.load(Relaxed), &slot.1));
        slots.take_while(|it| it.0 != 0).any(|it| it.0 == low && it.1.load(Relaxed) == high)
    }

    /// Returns whether the key is new.
    #[inline]
    pub fn insert(&self, key: u128) -> Result<bool, Crowded> {
        let (table, low, high) = split(key);
        for slot in probe(&self.tables[table], low).take(LONGEST_PROBE) {
            let found = match slot.0.load(Relaxed) {
                0 => slot.0.compare_exchange(0, low, Relaxed, Relaxed),
                taken => Err(taken),
            };
            match found {
                Ok(_) => {
                    slot.1.store(high, Relaxed);
                    return Ok(true);
                }
                Err(taken) if taken == low && slot.1.load(Relaxed) == high => return Ok(false),
                Err(_) => {}
            }
        }
        Err(Crowded(table, self.tables[table].len()))
    }

    /// Doubles the table, unless another worker just has.
    pub fn grow(&mut self, Crowded(table, slots): Crowded) {
        if self.tables[table].len() != slots {
            return;
        }
        let larger = (0..FIRST_SLOTS.max(2 * slots)).map(|_| KeySlot::default()).collect();
        let old = std::mem::replace(&mut self.tables[table], larger);
        for (low, high) in old.iter().map(|slot| (slot.0.load(Relaxed), slot.1.load(Relaxed))) {
            let mut slots = probe(&self.tables[table], low);
            if low != 0
                && let Some(free) = slots.find(|slot| slot.0.load(Relaxed) == 0)
            {
                free.0.store(low, Relaxed);
                free.1.store(high, Relaxed);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.tables.iter().map(|table| size_of_val(&**table)).sum()
    }
}

#[inline]
fn split(key: u128) -> (usize, u64, u64) {
    ((key >> 96) as usize % TABLES, key as u64 | 1, (key >> 64) as u64 | 1)
}

/// Every slot, from the one where the key belongs.
#[inline]
fn probe(table: &[KeySlot], low: u64) -> impl Iterator<Item = &KeySlot> {
    let first = (low >> 1) as usize;
    (0..table.len()).map(move |step| &table[first.wrapping_add(step) & (table.len() - 1)])
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn it_holds_what_a_plain_set_holds() {
        let mut random = fastrand::Rng::with_seed(1);
        let halves: Vec<u128> = (0..300).map(|_| random.u64(..).into()).collect();
        let (mut finished, mut plain) = (FinishedStates::default(), HashSet::new());
        for _ in 0..20_000 {
            let key = halves[random.usize(..300)] << 64 | halves[random.usize(..300)];
            assert_eq!(finished.contains(key), plain.contains(&key));
            let is_new = loop {
                match finished.insert(key) {
                    Ok(is_new) => break is_new,
                    Err(crowded) => finished.grow(crowded),
                }
            };
            assert_eq!(is_new, plain.insert(key));
        }
        assert!(plain.iter().all(|&key| finished.contains(key)));
    }
}
