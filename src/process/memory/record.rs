//! The kernel's state that is too large for a word.

use std::any::Any;
use std::fmt::Debug;
use std::hash::Hash;

use crate::process::fingerprint::Fingerprinter;

/// One of the kernel's own types. Where there is none, it has its default value.
pub(crate) trait KernelRecord: Any + Debug + Send + Sync {
    /// Also gives roughly the memory held.
    fn digest(&self) -> (u128, usize);
}

impl<T: Any + Debug + Send + Sync + Hash> KernelRecord for T {
    fn digest(&self) -> (u128, usize) {
        let mut size = ByteCount(64 + size_of::<T>());
        self.hash(&mut size);
        (Fingerprinter::of((3u8, self)), size.0)
    }
}

struct ByteCount(usize);

impl std::hash::Hasher for ByteCount {
    fn write(&mut self, bytes: &[u8]) {
        self.0 += bytes.len();
    }

    fn finish(&self) -> u64 {
        self.0 as u64
    }
}
