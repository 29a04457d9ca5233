//! Which states are on some worker's path, so that the others can try something else first.
//!
//! It only affects the order of a search, so it may miss a state, or take one for another.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const SLOTS: usize = 1 << 12;

/// Without slots while there is one worker. A slot holds part of a key, or 0.
#[derive(Debug, Default)]
pub(in crate::check) struct ClaimedStates(Box<[AtomicU32]>);

impl ClaimedStates {
    pub fn for_several_workers() -> Self {
        ClaimedStates((0..SLOTS).map(|_| AtomicU32::new(0)).collect())
    }

    #[inline]
    fn slot(&self, key: u128) -> Option<(&AtomicU32, u32)> {
        Some((self.0.get(key as usize % SLOTS)?, (key >> 64) as u32 | 1))
    }

    #[inline]
    pub fn contains(&self, key: u128) -> bool {
        self.slot(key).is_some_and(|(slot, mark)| slot.load(Relaxed) == mark)
    }

    /// An older claim keeps its slot, as more work lies below it.
    #[inline]
    pub fn claim(&self, key: u128) {
        if let Some((slot, mark)) = self.slot(key).filter(|it| it.0.load(Relaxed) == 0) {
            slot.store(mark, Relaxed);
        }
    }

    #[inline]
    pub fn release(&self, key: u128) {
        if let Some((slot, _)) = self.slot(key).filter(|_| self.contains(key)) {
            slot.store(0, Relaxed);
        }
    }
}
