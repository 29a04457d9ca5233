//! Hashes that stand for values.

use std::hash::{Hash, Hasher};

use xxhash_rust::xxh3::xxh3_128;

const ROOM: usize = 240;

/// A 128-bit hash, which is wide enough to stand for the value itself.
pub(crate) struct Fingerprinter {
    bytes: [u8; ROOM],
    length: usize,
}

impl Default for Fingerprinter {
    #[inline]
    fn default() -> Self {
        Fingerprinter { bytes: [0; ROOM], length: 0 }
    }
}

impl Fingerprinter {
    #[inline]
    pub fn of(value: impl Hash) -> u128 {
        let mut print = Self::default();
        value.hash(&mut print);
        print.finish_wide()
    }

    pub fn finish_wide(&self) -> u128 {
        xxh3_128(&self.bytes[..self.length])
    }

    /// Starts again from the hashes of what came before and of what does not fit.
    #[inline(never)]
    fn condense(&mut self, more: &[u8]) {
        let hashes = [self.finish_wide(), xxh3_128(more)];
        self.length = 0;
        hashes.into_iter().for_each(|hash| self.write_u128(hash));
    }
}

impl Hasher for Fingerprinter {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        match self.bytes.get_mut(self.length..self.length + bytes.len()) {
            Some(room) => {
                room.copy_from_slice(bytes);
                self.length += bytes.len();
            }
            None => self.condense(bytes),
        }
    }

    fn finish(&self) -> u64 {
        self.finish_wide() as u64
    }
}
