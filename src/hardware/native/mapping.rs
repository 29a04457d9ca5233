//! Pages of our own, for generated code and for the memory that it uses.

use std::{io, ptr};

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

/// Zeroed pages below 2 GiB, where a 32-bit displacement or register can address them.
pub(super) struct Mapping {
    start: *mut u8,
    length: usize,
}

#[expect(unsafe_code, reason = "mapping memory")]
impl Mapping {
    pub fn new(length: usize) -> io::Result<Self> {
        let flags = MapFlags::PRIVATE | MapFlags::from_bits_retain(libc::MAP_32BIT as u32);
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: without MAP_FIXED, the kernel replaces no mapping.
        let start = unsafe { mm::mmap_anonymous(ptr::null_mut(), length, access, flags) }?;
        Ok(Self { start: start.cast(), length })
    }

    pub fn address(&self) -> u64 {
        self.start.expose_provenance() as u64
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset + bytes.len() <= self.length);
        // SAFETY: the range is inside the mapping, to which no reference exists.
        unsafe { self.start.add(offset).copy_from(bytes.as_ptr(), bytes.len()) }
    }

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
