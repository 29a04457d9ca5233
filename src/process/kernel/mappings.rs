//! `mmap` and its kin. Anonymous memory can be mapped at any time, and files only during boot.

use std::sync::Arc;

use super::files::File;
use super::numbers::Errno;
use super::{Answer, Step, fail, unsupported};
use crate::process::Setup;
use crate::process::elf::Object;
use crate::process::heap::Status;
use crate::process::image::{Permissions, Region, Remap};
use crate::process::layout::{ARENAS, Arena, Block, KernelWord, PAGE, PROGRAM_BREAK};

const SHARED: u64 = 0x1;
const FIXED: u64 = 0x10;
const ANONYMOUS: u64 = 0x20;
const STACK: u64 = 0x2_0000;

fn permissions(protection: u64) -> Permissions {
    Permissions { read: protection != 0, write: protection & 2 != 0, execute: protection & 4 != 0 }
}

/// Whole pages outside the arenas.
fn pages(start: u64, size: u64) -> Option<std::ops::Range<u64>> {
    let end = start.checked_add(size)?.checked_next_multiple_of(PAGE)?;
    (start.is_multiple_of(PAGE) && start < end && end <= ARENAS).then_some(start..end)
}

impl Step<'_> {
    pub(super) fn map(&mut self, arguments: [u64; 6]) -> Answer {
        let [address, size, protection, flags, descriptor, offset] = arguments;
        let has = |flag| flags & flag != 0;
        let Some(size) = pages(0, size).map(|pages| pages.end) else {
            return fail(if size == 0 { Errno::Invalid } else { Errno::NoMemory });
        };
        self.claim_turn()?;
        let file = match has(ANONYMOUS) {
            true => None,
            false => match self.opened(descriptor)? {
                Some(File::Host(file)) => Some(file),
                Some(File::Persistent(index)) if has(SHARED) && !has(FIXED) => {
                    return Ok(Setup::file_address(index).wrapping_add(offset));
                }
                Some(File::Zeros) => None,
                Some(_) => return unsupported("this kind of file mapping"),
                None => return fail(Errno::BadDescriptor),
            },
        };
        if file.is_none() && !has(FIXED) {
            // The gap keeps a program from taking two mappings for one.
            let arena = if has(STACK) { Arena::Stacks } else { Arena::Mappings };
            return self.take_block(arena, size, size + PAGE);
        }

        let start = if has(FIXED) { address } else { self.process.image.free_address() };
        let Some(addresses) = pages(start, size) else {
            return unsupported("a mapping at a fixed address inside another");
        };
        let mut region = Region::zeroed(addresses, permissions(protection));
        let mut object = None;
        if let Some(file) = file {
            (region.contents, region.in_file) = (file.contents.clone(), offset..u64::MAX);
            if offset == 0 && !has(FIXED) {
                object = Object::parse(&file.path, file.contents.clone(), start).ok().map(Arc::new);
            }
        }
        self.request(Remap::Map(region, object)).map(|_| start)
    }

    /// Stacks stay mapped, and so does a mapping of which only a part is given up.
    pub(super) fn unmap(&mut self, address: u64, size: u64) -> Answer {
        match (Block::around(address), pages(address, size)) {
            (Some(block), _) if block.arena == Arena::Mappings && block.base == address => {
                self.claim_turn()?;
                if matches!(Status::decode(self.block_status(block)?), Status::Holds(all) if size > all - PAGE)
                {
                    self.set_block_status(block, Status::Freed.encode())?;
                }
                Ok(0)
            }
            (Some(_), _) => Ok(0),
            _ if self.process.setup.is_persistent(address) => Ok(0),
            (None, Some(addresses)) => self.request(Remap::Unmap(addresses)),
            (None, None) => fail(Errno::Invalid),
        }
    }

    /// Anonymous memory is always readable and writable.
    pub(super) fn protect(&mut self, address: u64, size: u64, protection: u64) -> Answer {
        match pages(address, size) {
            Some(addresses) => self.request(Remap::Protect(addresses, permissions(protection))),
            None => Ok(0),
        }
    }

    pub(super) fn advise(&mut self, address: u64, advice: u64) -> Answer {
        const DISCARD: u64 = 4;
        let is_stack = Block::around(address).is_some_and(|block| block.arena == Arena::Stacks);
        if advice == DISCARD && !is_stack && !self.thread.calls.trusted() {
            return unsupported("`madvise` with MADV_DONTNEED");
        }
        Ok(0)
    }

    pub(super) fn set_break(&mut self, address: u64) -> Answer {
        if PROGRAM_BREAK.contains(&address) {
            self.write_kernel(KernelWord::ProgramBreak, address)?;
        }
        Ok(self.read_kernel(KernelWord::ProgramBreak)?.max(PROGRAM_BREAK.start))
    }

    fn request(&mut self, remap: Remap) -> Answer {
        if !self.is_booting() {
            return unsupported("mapping a file or loading a library once the search has begun");
        }
        self.remap = Some(remap);
        Ok(0)
    }
}
