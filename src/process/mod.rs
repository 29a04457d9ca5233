//! An emulated Linux process, which can be run one step at a time. It knows of no search. Nothing
//! here runs natively, and the only thing that reaches the host is the reading of regular files.

mod boot;
mod debug;
mod emulate;
mod emulation;
mod events;
mod fingerprint;
mod image;
mod kernel;
mod leaks;
mod load;
mod memory;
mod pretence;
mod setup;
#[cfg(test)]
mod tests;
mod thread;

pub(crate) use debug::{Backtrace, CodeLocation, DebugInfo, DebugType, TypedName, with_offset};
pub(crate) use emulate::{
    Accessor, Emulator, EventDetail, Exposure, Loans, Policy, StepOutcome, Stint, Surroundings,
    TaggedBuffer, ThreadAction, Touch, Traffic, words_within,
};
pub(crate) use emulation::{Emulation, PlainPolicy};
pub(crate) use events::{EventKind, Facility, ProgramFault, Remark, Remarks, StepEnd, ThreadEvent};
pub(crate) use fingerprint::Fingerprinter;
pub(crate) use image::ProcessImage;
pub(crate) use kernel::heap::REUSED_BLOCKS;
pub(crate) use load::{Object, Symbol};
pub(crate) use memory::{
    Arena, Block, Bundle, BundleKey, KernelWord, MemoryView, PAGE, Persistence, Piece, Roll,
    ThreadId, WORD, bits, may_be_stack, outside_space, zone,
};
pub(crate) use setup::{Addition, Assumed, Clock, Setup};
pub(crate) use thread::{
    CallPoint, Drift, FrameExtent, Position, SlotCopy, SlotUsage, Slots, ThreadState, WaitQueue,
};
