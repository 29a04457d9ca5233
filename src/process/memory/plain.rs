//! The shared memory of one execution.

use std::convert::Infallible;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{
    AddressSpace, Bundle, BundleKey, KernelWord, Mappings, MemoryView, Page, ProcessId, WORD,
    in_space, outside_space, space_of,
};

#[derive(Clone, Debug, Default)]
pub(crate) struct PlainMemory {
    bundles: FxHashMap<u64, Bundle>,
    /// The kernel's words. The program's are in its pages.
    hidden: FxHashMap<u64, u64>,
    bundle_bytes: usize,
}

impl MemoryView for PlainMemory {
    #[inline]
    fn word(&self, word: u64) -> u64 {
        match KernelWord::is_hidden(word) {
            true => self.hidden.get(&word).copied().unwrap_or(0),
            false => self.page(word).map_or(0, |page| page.word(word)),
        }
    }

    #[inline]
    fn bundle(&self, key: u64) -> Option<&Bundle> {
        self.bundles.get(&key)
    }
}

impl PlainMemory {
    pub fn set_word(&mut self, word: u64, value: u64) {
        if KernelWord::is_hidden(word) {
            self.hidden.insert(word, value);
            return;
        }
        let key = BundleKey::Page(word).key();
        let mut page = match self.set_bundle(key, None) {
            Some(Bundle::Page(page)) => page,
            _ => Page::new(Page::copy(None)),
        };
        page.set_word(word, value);
        self.set_bundle(key, Some(Bundle::Page(page)));
    }

    /// Writes whole words, padding the last with zeros.
    pub fn set_bytes(&mut self, start: u64, bytes: &[u8]) {
        for (word, chunk) in (start..).step_by(WORD as usize).zip(bytes.chunks(WORD as usize)) {
            self.set_word(word, chunk.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)));
        }
    }

    /// Returns the old one.
    pub fn set_bundle(&mut self, key: u64, bundle: Option<Bundle>) -> Option<Bundle> {
        self.bundle_bytes += bundle.as_ref().map_or(0, Bundle::bytes);
        let old = match bundle {
            Some(bundle) => self.bundles.insert(key, bundle),
            None => self.bundles.remove(&key),
        };
        self.bundle_bytes -= old.as_ref().map_or(0, Bundle::bytes);
        old
    }

    /// Each with its address, in no order.
    pub fn written_pages(&self) -> impl Iterator<Item = (u64, &Page)> {
        self.bundles.iter().filter_map(|(&key, bundle)| match (BundleKey::of(key)?, bundle) {
            (BundleKey::Page(start), Bundle::Page(page @ Page::Written(_))) => Some((start, page)),
            _ => None,
        })
    }

    /// Gives a new process all that another has.
    pub fn copy_space(&mut self, from: ProcessId, to: ProcessId) {
        let copy =
            |key: u64| (space_of(key) == Some(from)).then(|| in_space(to, outside_space(key)));
        let words: Vec<_> =
            self.hidden.iter().filter_map(|(&key, &it)| Some((copy(key)?, it))).collect();
        self.hidden.extend(words);
        let bundles = self.bundles.iter().filter_map(|(&key, it)| Some((copy(key)?, it.clone())));
        for (key, bundle) in bundles.collect::<Vec<_>>() {
            self.set_bundle(key, Some(bundle));
        }
    }

    pub fn bytes(&self) -> usize {
        self.bundle_bytes + 40 * self.bundles.capacity() + 17 * self.hidden.capacity()
    }
}

impl AddressSpace for PlainMemory {
    type Refusal = Infallible;

    fn mappings(&mut self, address: u64) -> Result<Arc<Mappings>, Infallible> {
        Ok(match self.bundle(BundleKey::Mappings(address).key()) {
            Some(Bundle::Mappings(mappings)) => mappings.clone(),
            _ => Arc::default(),
        })
    }

    fn set_mappings(&mut self, address: u64, mappings: Mappings) -> Result<(), Infallible> {
        let key = BundleKey::Mappings(address).key();
        self.set_bundle(key, Some(Bundle::Mappings(mappings.into())));
        Ok(())
    }

    fn set_page(&mut self, address: u64, page: Option<Page>) -> Result<(), Infallible> {
        self.set_bundle(BundleKey::Page(address).key(), page.map(Bundle::Page));
        Ok(())
    }
}
