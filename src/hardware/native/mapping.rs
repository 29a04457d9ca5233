//! Pages of our own, for generated code and for the memory that it uses.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::{io, ptr, slice};

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

/// Zeroed pages, which stay shared with the processes that we fork.
pub(super) struct Mapping {
    start: *mut u8,
    length: usize,
}

#[expect(unsafe_code, reason = "mapping memory")]
impl Mapping {
    pub fn anywhere(length: usize) -> io::Result<Self> {
        Self::map(0, length, MapFlags::empty())
    }

    /// Below 2 GiB, where a 32-bit displacement or register can address them.
    pub fn low(length: usize) -> io::Result<Self> {
        Self::map(0, length, MapFlags::from_bits_retain(libc::MAP_32BIT as u32))
    }

    pub fn at(addresses: Range<u64>) -> io::Result<Self> {
        let length = (addresses.end - addresses.start) as usize;
        let mapping = Self::map(addresses.start as usize, length, MapFlags::FIXED_NOREPLACE)?;
        // Old kernels take the address as a hint.
        if mapping.address() == addresses.start {
            Ok(mapping)
        } else {
            Err(io::ErrorKind::AddrInUse.into())
        }
    }

    fn map(address: usize, length: usize, flags: MapFlags) -> io::Result<Self> {
        let (address, access) =
            (ptr::without_provenance_mut(address), ProtFlags::READ | ProtFlags::WRITE);
        // SAFETY: without MAP_FIXED, the kernel replaces no mapping.
        let start =
            unsafe { mm::mmap_anonymous(address, length, access, flags | MapFlags::SHARED) }?;
        Ok(Self { start: start.cast(), length })
    }

    pub fn addresses(&self) -> Range<u64> {
        self.address()..self.address() + self.length as u64
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the pages are aligned and initialised, and atomics allow shared writes.
        unsafe { slice::from_raw_parts(self.start.cast(), self.length / 8) }
    }

    /// For a mapping that is never used through [`Mapping::words`].
    pub fn half_words(&self) -> &[AtomicU32] {
        // SAFETY: as for `words`.
        unsafe { slice::from_raw_parts(self.start.cast(), self.length / 4) }
    }

    pub fn address(&self) -> u64 {
        self.start.expose_provenance() as u64
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset + bytes.len() <= self.length);
        // SAFETY: the range is inside the mapping, to which no reference exists.
        unsafe { self.start.add(offset).copy_from(bytes.as_ptr(), bytes.len()) }
    }

    #[cfg(test)]
    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        assert!(offset + bytes.len() <= self.length);
        // SAFETY: as for `write`.
        unsafe { self.start.add(offset).copy_to(bytes.as_mut_ptr(), bytes.len()) }
    }

    /// Replaces the start of the mapping, which is never writable and executable at once.
    pub fn load_code(&mut self, code: &[u8]) -> io::Result<()> {
        self.protect(MprotectFlags::READ | MprotectFlags::WRITE)?;
        self.write(0, code);
        self.protect(MprotectFlags::READ | MprotectFlags::EXEC)
    }

    fn protect(&mut self, access: MprotectFlags) -> io::Result<()> {
        // SAFETY: the pages are ours, and no reference to them exists.
        Ok(unsafe { mm::mprotect(self.start.cast(), self.length, access) }?)
    }
}

#[expect(unsafe_code, reason = "unmapping memory")]
impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are ours, and no reference to them exists.
        let _ = unsafe { mm::munmap(self.start.cast(), self.length) };
    }
}
