//! What an instruction may ask of the storage subsystem.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Fence {
    Load,
    Store,
    Memory,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Flush {
    /// CLFLUSH.
    Ordered,
    /// CLFLUSHOPT and CLWB.
    Optimised,
}

/// Whether a store asks to bypass the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Hint {
    Temporal,
    NonTemporal,
}

/// One thread's view of memory. Sizes are 1 to 16 bytes; values are little-endian and
/// zero-extended.
pub(crate) trait Bus {
    /// Why an access cannot be answered, now or at all.
    type Stop;

    fn load(&mut self, address: u64, size: u8) -> Result<u128, Self::Stop>;

    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Result<(), Self::Stop>;

    /// A LOCK'd read-modify-write, which always writes. Returns the old value.
    fn update(
        &mut self,
        address: u64,
        size: u8,
        change: impl FnOnce(u128) -> u128,
    ) -> Result<u128, Self::Stop>;

    fn fence(&mut self, fence: Fence) -> Result<(), Self::Stop>;

    fn flush(&mut self, address: u64, flush: Flush) -> Result<(), Self::Stop>;
}
