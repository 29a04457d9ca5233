//! The storage rules of SC, x86-TSO, Ex86 and PEx86. They know nothing of instructions.

mod buffer;
mod memory;
mod ordering;
mod persist;
mod storage;
#[cfg(test)]
mod tests;
mod vendor;

pub(crate) use buffer::{Buffer, Entry};
pub(crate) use memory::Memory;
pub(crate) use ordering::Rules;
#[cfg(test)]
pub(crate) use ordering::vendor_cell;
pub(crate) use persist::{PersistQueues, Units};
pub(crate) use storage::Storage;
pub(crate) use vendor::{QUADWORD, Vendor};
