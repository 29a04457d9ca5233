//! All that threads share: the program's memory, its mappings, and the kernel's own state.
//!
//! Each thing has a 64-bit key. An even key names a word, and an odd one a [`Bundle`]. So a search
//! finds conflicts on the kernel's state, and on the mappings, as it does on any variable.

mod addresses;
mod keys;
mod mappings;
mod page;
mod persistence;
mod plain;
mod record;
mod words;

pub(crate) use addresses::*;
pub(crate) use keys::{
    BundleKey, Inode, KernelWord, MadeFile, Roll, in_space, outside_space, space_of,
};
pub(crate) use mappings::{AddressSpace, Mappings, Permissions, Region};
pub(crate) use page::{FileBytes, Page, PageBytes};
pub(crate) use persistence::Persistence;
pub(crate) use plain::PlainMemory;
pub(crate) use record::KernelRecord;
pub(crate) use words::{Piece, bits, merge};

use std::sync::Arc;

use super::fingerprint::Fingerprinter;

/// A value that is too large for a word, and is read and replaced whole.
#[derive(Clone, Debug)]
pub(crate) enum Bundle {
    Page(Page),
    Mappings(Arc<Mappings>),
    Persistence(Arc<Persistence>),
    Record(Arc<dyn KernelRecord>),
}

impl Bundle {
    pub fn fingerprint(&self) -> u128 {
        match self {
            Bundle::Page(page) => page.fingerprint(),
            Bundle::Mappings(mappings) => Fingerprinter::of((1u8, mappings)),
            Bundle::Persistence(persistence) => Fingerprinter::of((2u8, persistence)),
            Bundle::Record(record) => (**record).digest().0,
        }
    }

    /// Roughly the memory held.
    pub fn bytes(&self) -> usize {
        match self {
            Bundle::Page(page) => page.held_bytes(),
            Bundle::Mappings(mappings) => mappings.bytes(),
            Bundle::Persistence(persistence) => persistence.bytes(),
            Bundle::Record(record) => (**record).digest().1,
        }
    }
}

/// Shared memory at one moment.
pub(crate) trait MemoryView {
    fn word(&self, word: u64) -> u64;

    /// `None` is a page of zeros, no mappings, or nothing yet persisted.
    fn bundle(&self, key: u64) -> Option<&Bundle>;

    fn region_in(&self, process: ProcessId, address: u64) -> Option<&Region> {
        match self.bundle(in_space(process, BundleKey::Mappings(address).key()))? {
            Bundle::Mappings(mappings) => mappings.region(address),
            _ => None,
        }
    }

    /// The key of the byte that a process has at this address.
    fn key_in(&self, process: ProcessId, address: u64) -> u64 {
        let shared = self.region_in(process, address).and_then(|it| it.shared_address(address));
        shared.unwrap_or(in_space(process, address))
    }

    /// The keys that may differ from the image, for a `fork` to copy. One who copies the process's
    /// memory itself gives none.
    fn keys_to_copy(&self) -> &[u64] {
        &[]
    }

    fn page(&self, page: u64) -> Option<&Page> {
        match self.bundle(BundleKey::Page(page).key())? {
            Bundle::Page(page) => Some(page),
            _ => None,
        }
    }

    /// The mapped region around an address that is not in the heap.
    fn region(&self, address: u64) -> Option<&Region> {
        match self.bundle(BundleKey::Mappings(address).key())? {
            Bundle::Mappings(mappings) => mappings.region(address),
            _ => None,
        }
    }

    fn persistence(&self) -> Arc<Persistence> {
        match self.bundle(BundleKey::Persistence.key()) {
            Some(Bundle::Persistence(persistence)) => persistence.clone(),
            _ => Arc::default(),
        }
    }
}
