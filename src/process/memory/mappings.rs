//! What is mapped where. The address space is cut into areas, and each area's mappings are one
//! bundle, so a change in one concerns no thread that keeps to the others.

use std::ops::Range;
use std::sync::Arc;

use super::{
    Block, FileBytes, MAIN_STACK, MadeFile, PAGE, PERSISTENT_FILE_BYTES, PERSISTENT_FILES,
    PROGRAM_BREAK, Page, RESERVATIONS,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Permissions {
    pub read: bool,
    pub write: bool,
    pub execute: bool,
}

impl Permissions {
    pub const DATA: Self = Permissions { read: true, write: true, execute: false };
}

/// Whole pages that were mapped alike.
#[derive(Clone, Debug, Hash)]
pub(crate) struct Region {
    pub addresses: Range<u64>,
    pub permissions: Permissions,
    /// It began as these bytes of a file, and zeros after them.
    file: Option<(Arc<FileBytes>, Range<u64>)>,
    /// The key of its first byte, if it shares a file that the program has made or changed.
    pub shared: Option<u64>,
    /// It can never be made writable.
    pub is_read_only: bool,
    /// A region that has been unmapped is remembered, because its pages are not cleared.
    is_mapped: bool,
    has_been_writable: bool,
}

impl Region {
    pub fn zeroed(addresses: Range<u64>, permissions: Permissions) -> Self {
        let has_been_writable = permissions.write;
        let (file, shared, is_read_only) = (None, None, false);
        Region {
            addresses,
            permissions,
            file,
            shared,
            is_read_only,
            is_mapped: true,
            has_been_writable,
        }
    }

    pub fn sharing(self, file: MadeFile, offset: u64) -> Self {
        Region { shared: Some(file.address() + offset), ..self }
    }

    /// The key of an address in a shared region.
    #[inline]
    pub fn shared_address(&self, address: u64) -> Option<u64> {
        Some(self.shared? + (address - self.addresses.start))
    }

    pub fn is_anonymous(&self) -> bool {
        self.file.is_none() && self.shared.is_none()
    }

    /// Whether its own pages are still as they began.
    pub fn is_blank(&self) -> bool {
        !self.has_been_writable
    }

    /// Whether Linux would keep the two as one mapping.
    pub fn is_continued_by(&self, next: &Region) -> bool {
        (self.permissions, self.shared_address(self.addresses.end), self.file.is_some())
            == (next.permissions, next.shared, next.file.is_some())
    }

    /// A fresh region like this one from `skipped` bytes on, elsewhere. It shows none of the host's files.
    pub fn moved(&self, addresses: Range<u64>, skipped: u64) -> Region {
        let (shared, is_read_only) = (self.shared.map(|key| key + skipped), self.is_read_only);
        Region { shared, is_read_only, ..Region::zeroed(addresses, self.permissions) }
    }

    pub fn showing(self, file: Arc<FileBytes>, bytes: Range<u64>) -> Self {
        let bytes = bytes.start..bytes.end.min(file.len() as u64);
        Region { file: Some((file, bytes)), ..self }
    }

    /// The bytes of its file from `address` on. `None` if it has no file.
    pub fn file_from(&self, address: u64) -> Option<&[u8]> {
        let (file, bytes) = self.file.as_ref()?;
        let start = bytes.start.saturating_add(address - self.addresses.start);
        Some(file.get(start as usize..bytes.end as usize).unwrap_or_default())
    }

    fn part(&self, addresses: Range<u64>) -> Region {
        let skipped = addresses.start - self.addresses.start;
        let file = self.file.clone();
        let file = file.map(|(file, bytes)| (file, bytes.start.saturating_add(skipped)..bytes.end));
        Region { shared: self.shared_address(addresses.start), addresses, file, ..*self }
    }

    /// The pages that do not begin as zeros.
    fn first_pages(&self) -> impl Iterator<Item = (u64, Page)> {
        self.file.iter().flat_map(|(file, bytes)| {
            let pages = self.addresses.clone().step_by(PAGE as usize);
            pages.zip(bytes.clone().step_by(PAGE as usize)).map(|(page, start)| {
                (page, Page::File(file.clone(), start as u32..bytes.end.min(start + PAGE) as u32))
            })
        })
    }

    /// The pages that may hold something other than zeros.
    fn used_pages(&self) -> impl Iterator<Item = u64> {
        let count = if self.has_been_writable && self.shared.is_none() {
            usize::MAX
        } else {
            self.first_pages().count()
        };
        self.addresses.clone().step_by(PAGE as usize).take(count)
    }
}

/// The regions of one area, by address.
#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Mappings(Vec<Region>);

impl Mappings {
    /// A block of an arena, or an aligned stretch that suits what is usually there.
    #[inline]
    pub fn area(address: u64) -> Range<u64> {
        let size = match Block::around(address) {
            Some(block) => return block.addresses(),
            None if address >= MAIN_STACK.start => MAIN_STACK.end - MAIN_STACK.start,
            None if address >= PERSISTENT_FILES => PERSISTENT_FILE_BYTES,
            None if PROGRAM_BREAK.contains(&address) => PROGRAM_BREAK.end - PROGRAM_BREAK.start,
            None if RESERVATIONS.contains(&address) => {
                let start = address >> 40 << 40;
                return start.max(RESERVATIONS.start)..start + (1 << 40);
            }
            None => 1 << 21,
        };
        let start = address & !(size - 1);
        let end = if address < MAIN_STACK.start { MAIN_STACK.start } else { u64::MAX };
        start..start.saturating_add(size).min(end)
    }

    #[inline]
    pub fn region(&self, address: u64) -> Option<&Region> {
        let at = self.0.partition_point(|region| region.addresses.end <= address);
        self.0.get(at).filter(|region| region.addresses.start <= address && region.is_mapped)
    }

    pub fn bytes(&self) -> usize {
        64 + size_of_val(&self.0[..])
    }

    /// Splits regions at the ends of `addresses`, and returns the indices of those inside.
    fn isolate(&mut self, addresses: &Range<u64>) -> Range<usize> {
        let mut split = |address| {
            let at = self.0.partition_point(|region| region.addresses.end <= address);
            let Some(region) = self.0.get(at).filter(|it| it.addresses.start < address) else {
                return at;
            };
            let Range { start, end } = region.addresses;
            let halves = [region.part(start..address), region.part(address..end)];
            self.0.splice(at..=at, halves);
            at + 1
        };
        split(addresses.start)..split(addresses.end)
    }
}

/// The parts of `addresses` that lie in one area each.
fn by_area(addresses: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let Range { start, end } = addresses;
    let from = move |start: u64| (start < end).then(|| start..end.min(Mappings::area(start).end));
    std::iter::successors(from(start), move |part| from(part.end))
}

/// Memory whose mappings can be changed. All addresses are those of whole pages.
pub(crate) trait AddressSpace {
    type Refusal;

    /// Those of the area around `address`.
    fn mappings(&mut self, address: u64) -> Result<Arc<Mappings>, Self::Refusal>;

    fn set_mappings(&mut self, address: u64, mappings: Mappings) -> Result<(), Self::Refusal>;

    /// `None` is a page of zeros.
    fn set_page(&mut self, address: u64, page: Option<Page>) -> Result<(), Self::Refusal>;

    /// Replaces whatever is at the region's addresses.
    fn map(&mut self, region: Region) -> Result<(), Self::Refusal> {
        for addresses in by_area(region.addresses.clone()) {
            let mut mappings = Mappings::clone(&*self.mappings(addresses.start)?);
            let inside = mappings.isolate(&addresses);
            let old: Vec<_> = mappings.0.splice(inside, [region.part(addresses.clone())]).collect();
            self.set_mappings(addresses.start, mappings)?;
            old.iter().flat_map(Region::used_pages).try_for_each(|it| self.set_page(it, None))?;
        }
        region.first_pages().try_for_each(|(address, page)| self.set_page(address, Some(page)))
    }

    /// Gives a private region's pages their first contents.
    fn reset(&mut self, region: &Region) -> Result<(), Self::Refusal> {
        region.used_pages().try_for_each(|page| self.set_page(page, None))?;
        region.first_pages().try_for_each(|(address, page)| self.set_page(address, Some(page)))
    }

    /// `None` unmaps them.
    fn protect(
        &mut self,
        addresses: Range<u64>,
        permissions: Option<Permissions>,
    ) -> Result<(), Self::Refusal> {
        for addresses in by_area(addresses) {
            let mut mappings = Mappings::clone(&*self.mappings(addresses.start)?);
            let inside = mappings.isolate(&addresses);
            for region in mappings.0[inside.clone()].iter_mut().filter(|it| it.is_mapped) {
                region.permissions = permissions.unwrap_or_default();
                region.is_mapped = permissions.is_some();
                region.has_been_writable |= region.permissions.write;
            }
            if !inside.is_empty() {
                self.set_mappings(addresses.start, mappings)?;
            }
        }
        Ok(())
    }

    /// The mapped regions that lie among the addresses, cut to fit.
    fn regions(&mut self, addresses: Range<u64>) -> Result<Vec<Region>, Self::Refusal> {
        let mut regions = Vec::new();
        for addresses in by_area(addresses) {
            let mut mappings = Mappings::clone(&*self.mappings(addresses.start)?);
            let inside = mappings.isolate(&addresses);
            regions.extend(mappings.0.drain(inside).filter(|region| region.is_mapped));
        }
        Ok(regions)
    }
}
