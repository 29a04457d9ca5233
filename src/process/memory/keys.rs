//! The keys of what the program cannot address.

use super::{Block, Mappings, PAGE, WORD};

const HIDDEN: u64 = 1 << 63;

fn hidden(table: u64, index: u64) -> u64 {
    HIDDEN | table << 56 | (index % (1 << 52)) << 3
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum KernelWord {
    /// The size of a heap block, and whether it has been freed. It is the block's last word, so that
    /// whoever owns the page owns this too.
    BlockStatus(Block),
    /// The block of this size that was freed last, and has not been handed out again.
    LastFreed(u32),
    /// Whether this word of a stack belongs to a call that has returned.
    Returned(u64),
    /// A bit for each thread that sleeps on the futex at this address, 64 threads a word.
    Sleepers(u64, u8),
    /// Which file a descriptor names.
    Descriptor(u64),
    Position(u64),
    PersistentFileSize(u64),
    ProgramBreak,
    /// The end of the highest file that was mapped before there were threads.
    FilesEnd,
    /// The latest time that any thread can have told another of.
    Time,
}

impl KernelWord {
    #[inline]
    pub fn address(self) -> u64 {
        match self {
            Self::BlockStatus(block) => block.addresses().end - WORD,
            Self::LastFreed(class) => hidden(0x7e, class.into()),
            Self::Returned(word) => hidden(0x7f, word / WORD),
            Self::Sleepers(futex, word) => hidden(1, futex << 2 | u64::from(word)),
            Self::Descriptor(descriptor) => hidden(2, descriptor),
            Self::Position(descriptor) => hidden(3, descriptor),
            Self::PersistentFileSize(file) => hidden(4, file),
            Self::ProgramBreak => hidden(5, 0),
            Self::FilesEnd => hidden(7, 0),
            Self::Time => hidden(14, 0),
        }
    }

    pub fn is_returned(key: u64) -> bool {
        key >= hidden(0x7f, 0)
    }

    /// Whether the key is outside the address space.
    #[inline]
    pub fn is_hidden(key: u64) -> bool {
        key >= HIDDEN
    }
}

/// Each with any address that it covers.
#[derive(Clone, Copy, Debug)]
pub(crate) enum BundleKey {
    Page(u64),
    /// Those of one [area](Mappings::area).
    Mappings(u64),
    Persistence,
    /// The kernel numbers these as it likes, in 52 bits.
    Record(u64),
}

impl BundleKey {
    #[inline]
    pub fn key(self) -> u64 {
        1 | match self {
            Self::Page(address) => address / PAGE * PAGE,
            Self::Mappings(address) => hidden(0, Mappings::area(address).start),
            Self::Persistence => hidden(6, 0),
            Self::Record(number) => hidden(15, number),
        }
    }

    /// `None` for the key of a word.
    #[inline]
    pub fn of(key: u64) -> Option<Self> {
        (key % 2 == 1).then(|| match key >> 56 {
            ..0x80 => Self::Page(key - 1),
            0x80 => Self::Mappings((key - HIDDEN) >> 3),
            0x86 => Self::Persistence,
            _ => Self::Record(key << 8 >> 11),
        })
    }

    /// Whether a step may take it from the image, for as long as nobody changes it.
    pub fn may_be_constant(self) -> bool {
        matches!(self, Self::Mappings(_) | Self::Record(_))
    }
}
