//! What `fork` copies: every key that the search has met. Any other still holds what it does in the
//! image, in the child as in the parent. A pass that meets a new key has to be repeated.

use super::Cells;

#[derive(Debug, Default)]
pub(in crate::check) struct Copies {
    /// In order. They change only when the remembered steps go.
    pub keys: Vec<u64>,
}

impl Copies {
    pub fn is_complete(&self, cells: &Cells) -> bool {
        self.keys.len() == cells.count()
    }

    pub fn complete(&mut self, cells: &Cells) {
        self.keys = cells.keys().collect();
        self.keys.sort_unstable();
    }
}
