//! The process's memory: built up while it has one thread, and then the state that every
//! explored execution starts from.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::elf::{Contents, Object};
use super::hooks::{self, Hook};
use super::layout::{FILES, PAGE, PERSISTENT_FILES, WORD};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Permissions {
    pub read: bool,
    pub write: bool,
    pub execute: bool,
}

impl Permissions {
    pub const DATA: Self = Permissions { read: true, write: true, execute: false };
}

/// Whole pages, which show some bytes of a file and are zero after them.
#[derive(Clone, Debug)]
pub(super) struct Region {
    pub addresses: Range<u64>,
    pub permissions: Permissions,
    pub contents: Contents,
    pub in_file: Range<u64>,
}

impl Region {
    pub fn zeroed(addresses: Range<u64>, permissions: Permissions) -> Self {
        Region { addresses, permissions, contents: Contents::default(), in_file: 0..0 }
    }

    fn bytes_from(&self, address: u64) -> &[u8] {
        let start = self.in_file.start.saturating_add(address - self.addresses.start);
        let end = self.contents.len().min(self.in_file.end as usize);
        self.contents.get(start as usize..end).unwrap_or_default()
    }

    fn part(&self, addresses: Range<u64>) -> Region {
        let start = self.in_file.start.saturating_add(addresses.start - self.addresses.start);
        Region { addresses, in_file: start..self.in_file.end, ..self.clone() }
    }
}

/// A change to the mappings, which is possible only while the process has one thread.
#[derive(Clone, Debug)]
pub(super) enum Remap {
    Map(Region, Option<Arc<Object>>),
    Protect(Range<u64>, Permissions),
    Unmap(Range<u64>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Image {
    /// By address.
    regions: Vec<Region>,
    /// The words that have been written, wherever they are.
    written: FxHashMap<u64, u64>,
    /// The executable first.
    pub objects: Vec<Arc<Object>>,
    pub hooks: FxHashMap<u64, Hook>,
    /// The end of the highest file that was ever mapped.
    files_end: u64,
}

impl Image {
    #[inline]
    pub fn region(&self, address: u64) -> Option<&Region> {
        let at = self.regions.partition_point(|region| region.addresses.end <= address);
        self.regions.get(at).filter(|region| region.addresses.start <= address)
    }

    #[inline]
    pub fn word(&self, word: u64) -> u64 {
        self.written.get(&word).copied().unwrap_or_else(|| {
            let bytes = self.region(word).map_or(&[][..], |region| region.bytes_from(word));
            match bytes.first_chunk() {
                Some(whole) => u64::from_le_bytes(*whole),
                None => bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)),
            }
        })
    }

    pub fn set_word(&mut self, word: u64, value: u64) {
        self.written.insert(word, value);
    }

    /// Writes whole words, padding the last with zeros.
    pub fn set_bytes(&mut self, start: u64, bytes: &[u8]) {
        for (word, chunk) in (start..).step_by(WORD as usize).zip(bytes.chunks(WORD as usize)) {
            self.set_word(word, chunk.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)));
        }
    }

    /// The machine code from `address` on, if that is executable.
    pub fn code(&self, address: u64) -> Option<&[u8]> {
        let region = self.region(address).filter(|region| region.permissions.execute)?;
        Some(region.bytes_from(address))
    }

    pub fn executable(&self) -> &Object {
        &self.objects[0]
    }

    pub fn object_at(&self, address: u64) -> Option<&Arc<Object>> {
        self.objects.iter().find(|object| object.contains(address))
    }

    /// Where the next file goes.
    pub fn free_address(&self) -> u64 {
        (self.files_end + PAGE).max(FILES).next_multiple_of(1 << 21)
    }

    pub fn bytes(&self) -> usize {
        self.written.capacity() * 17
    }

    pub fn apply(&mut self, remap: Remap) {
        match remap {
            Remap::Map(region, object) => {
                self.apply(Remap::Unmap(region.addresses.clone()));
                if (FILES..PERSISTENT_FILES).contains(&region.addresses.start) {
                    self.files_end = self.files_end.max(region.addresses.end);
                }
                let at = self.isolate(&region.addresses).start;
                self.regions.insert(at, region);
                object.into_iter().for_each(|object| self.add(object));
            }
            Remap::Protect(addresses, permissions) => {
                let inside = self.isolate(&addresses);
                self.regions[inside].iter_mut().for_each(|it| it.permissions = permissions);
            }
            Remap::Unmap(addresses) => {
                let inside = self.isolate(&addresses);
                if self.regions.drain(inside).count() > 0 {
                    self.written.retain(|word, _| !addresses.contains(word));
                }
            }
        }
    }

    pub fn add(&mut self, object: Arc<Object>) {
        self.hooks.extend(hooks::of(&object));
        self.objects.push(object);
    }

    /// Splits regions at the ends of `addresses`, and returns the indices of those inside.
    fn isolate(&mut self, addresses: &Range<u64>) -> Range<usize> {
        let mut split = |address| {
            let at = self.regions.partition_point(|region| region.addresses.end <= address);
            let Some(region) = self.regions.get(at).filter(|it| it.addresses.start < address)
            else {
                return at;
            };
            let Range { start, end } = region.addresses;
            let halves = [region.part(start..address), region.part(address..end)];
            self.regions.splice(at..=at, halves);
            at + 1
        };
        split(addresses.start)..split(addresses.end)
    }
}
