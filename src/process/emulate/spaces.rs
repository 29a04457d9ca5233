//! From addresses to keys, and the copy of a process's memory that `fork` makes.

use super::{Manner, Runner};
use crate::execution::{Bytes, Op};
use crate::process::events::{EventKind, ProgramFault, Remark, StepEnd, Stoppable};
use crate::process::memory::{
    BundleKey, Inode, KernelWord, MadeFile, MemoryView, PAGE, Page, Piece, ProcessId, Region,
    in_space, outside_space, space_of,
};

/// A shared mapping that the step has used.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Alias {
    addresses: std::ops::Range<u64>,
    first_key: u64,
}

impl Alias {
    #[inline]
    pub fn of(region: &Region) -> Option<Self> {
        Some(Alias { first_key: region.shared?, addresses: region.addresses.clone() })
    }

    fn key(&self, address: u64) -> Option<u64> {
        self.addresses.contains(&address).then(|| self.first_key + (address - self.addresses.start))
    }

    fn address(&self, key: u64) -> Option<u64> {
        let address = self.addresses.start.checked_add(key.checked_sub(self.first_key)?)?;
        self.addresses.contains(&address).then_some(address)
    }
}

impl Runner<'_> {
    /// The step must have looked the address up in the mappings. A key stays as it is.
    #[inline]
    pub(super) fn key(&self, address: u64) -> u64 {
        let shared = self.aliases.iter().find_map(|alias| alias.key(address));
        shared.unwrap_or_else(|| in_space(self.task.process, address))
    }

    #[inline]
    pub(super) fn keyed(&self, op: Op) -> Op {
        Op { address: self.key(op.address), ..op }
    }

    /// Faults if the access is past the end of a shared file.
    pub(super) fn check_shared(&mut self, op: Op) -> Stoppable {
        let (first, last) = (self.key(op.address), op.bytes().end - 1);
        if self.region(last)?.is_some() && self.key(last).wrapping_sub(first) != last - op.address {
            return Err(StepEnd::Unsupported(
                "an access across the edge of a shared mapping".into(),
            ));
        } else if let Some(file) = MadeFile::around(first) {
            let size = self.inode(file)?.size.unwrap_or(0);
            if self.key(last) - file.address() >= size.next_multiple_of(PAGE) {
                let (address, access) = (op.address, ProgramFault::PAST_FILE);
                return Err(StepEnd::Fault(ProgramFault::BadAddress { address, access }));
            }
        }
        Ok(())
    }

    pub(super) fn inode(&mut self, file: MadeFile) -> Stoppable<Inode> {
        self.read_shared(Piece::whole(KernelWord::Inode(file).address())).map(Inode::decode)
    }

    /// Puts an event in the program's own terms. A persistent byte keeps its one name.
    pub(super) fn unkey(&self, event: &mut EventKind) {
        let (EventKind::Load { op: Op { address, .. }, .. }
        | EventKind::Update { op: Op { address, .. }, .. }
        | EventKind::Buffered { op: Op { address, .. }, .. }
        | EventKind::Store(Bytes { address, .. })) = event
        else {
            return;
        };
        if !self.around.process.setup.is_persistent(*address) {
            let shared = self.aliases.iter().find_map(|alias| alias.address(*address));
            *address = shared.unwrap_or(outside_space(*address));
        }
    }

    /// A new process's keys start as the image's, so only those that may differ are copied.
    pub(super) fn copy_space(&mut self, child: ProcessId) -> Stoppable {
        let (memory, image, parent) = (self.around.memory, self.around.process, self.task.process);
        self.remarks.add(Remark::Forked);
        self.current.manner = Manner::Snapshot;
        for &key in memory.keys_to_copy().iter().filter(|&&key| space_of(key) == Some(parent)) {
            let copy = in_space(child, outside_space(key));
            match BundleKey::of(key) {
                Some(BundleKey::Page(page)) if self.owns_page(page) => {
                    let index = self.take_page(page, false)? as usize;
                    if !Page::holds(image.page(page), &self.own.copies[index]) {
                        self.set_page(copy - 1, Some(Page::new(self.own.copies[index].clone())))?;
                    }
                }
                Some(BundleKey::Mappings(_)) => {
                    let mappings = self.read_bundle(key)?;
                    self.write_bundle(copy, mappings, true)?;
                }
                None if !self.owns_page(key) => {
                    let value = self.read_shared(Piece::whole(key))?;
                    if value != image.word(key) {
                        self.write_shared(Piece::whole(copy), value)?;
                    }
                }
                _ => {}
            }
        }
        self.current.manner = Manner::Usual;
        Ok(())
    }
}
