//! Keys. That of the first process's private memory is its address. Each other process has its
//! number above the address, and a shared mapping has the keys of its file.

use super::{
    Block, MAIN_STACK, Mappings, PAGE, PERSISTENT_FILE_BYTES, PERSISTENT_FILES, ProcessId,
    ThreadId, WORD,
};

const HIDDEN: u64 = 1 << 63;
const SPACE_SHIFT: u32 = 48;
const SPACES: u64 = 0xff << SPACE_SHIFT;

/// The contents of the files that do not persist. No program can name such an address.
const MADE_FILES: u64 = 1 << 47;

/// The process whose own the key is. `None` for files, and for what the kernel has only once.
#[inline]
pub(crate) fn space_of(key: u64) -> Option<ProcessId> {
    let is_own = match key >> 56 {
        0 => key & MADE_FILES == 0 && !(PERSISTENT_FILES..MAIN_STACK.start).contains(&key),
        table => matches!(table, 0x80 | 0x85 | 0xfe | 0xff),
    };
    is_own.then_some((key >> SPACE_SHIFT) as ProcessId)
}

/// A process's counterpart of a key of the first.
#[inline]
pub(crate) fn in_space(process: ProcessId, key: u64) -> u64 {
    if process == 0 || space_of(key).is_none() {
        key
    } else {
        key | u64::from(process) << SPACE_SHIFT
    }
}

/// The first process's counterpart of a key.
#[inline]
pub(crate) fn outside_space(key: u64) -> u64 {
    if key & SPACES == 0 || space_of(key).is_none() { key } else { key & !SPACES }
}

/// A file whose contents are memory, by the key of its first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct MadeFile(u64);

impl MadeFile {
    pub fn persistent(index: usize) -> Self {
        MadeFile(PERSISTENT_FILES + index as u64 * PERSISTENT_FILE_BYTES)
    }

    /// `None` if the thread has made too many.
    pub fn made_by(thread: ThreadId, count: u8) -> Option<Self> {
        let index = u64::from(thread) << 7 | u64::from(count);
        (count < 1 << 7).then_some(MadeFile(MADE_FILES + index * PERSISTENT_FILE_BYTES))
    }

    /// The file that holds the byte with this key, which is not hidden.
    pub fn around(key: u64) -> Option<Self> {
        space_of(key)
            .is_none()
            .then_some(MadeFile(key / PERSISTENT_FILE_BYTES * PERSISTENT_FILE_BYTES))
    }

    pub fn address(self) -> u64 {
        self.0
    }

    pub fn number(self) -> u64 {
        self.0 / PERSISTENT_FILE_BYTES
    }

    pub fn is_persistent(self) -> bool {
        self.0 < MADE_FILES
    }
}

/// What the kernel keeps of a [`MadeFile`] beside its contents. It fits in a word.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inode {
    /// `None` if the file does not exist.
    pub size: Option<u64>,
    pub mode: u32,
    /// Nobody could open it when the crash came, so what it then held was not searched.
    pub was_sealed: bool,
}

impl Inode {
    const USUAL_MODE: u32 = 0o644;

    pub fn decode(word: u64) -> Self {
        let (size, mode) = ((word % (1 << 48)).checked_sub(1), (word >> 48) as u32 & 0o7777);
        Inode { size, mode: mode ^ Self::USUAL_MODE, was_sealed: word >> 63 == 1 }
    }

    pub fn encode(self) -> u64 {
        let mode = u64::from(self.mode & 0o7777 ^ Self::USUAL_MODE);
        u64::from(self.was_sealed) << 63 | mode << 48 | self.size.map_or(0, |size| size + 1)
    }

    /// Whether no process can open it. libpmemobj keeps a pool so until it is ready.
    pub fn is_sealed(self) -> bool {
        self.mode & 0o777 == 0
    }
}

/// A byte for each thread, so that one can find the others that are in some state.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Roll {
    /// Its [owner](Roll::owner), if its write buffer is not empty.
    Buffering,
    /// It waits for the ordered clock.
    Timed,
}

impl Roll {
    /// A bit for the thread's byte in its word, and the word's value with that byte.
    pub fn entry(thread: ThreadId, byte: u8) -> (u8, u64) {
        (1 << (thread % 8), u64::from(byte) << (thread % 8 * 8))
    }

    /// Stands for a process, and is not 0.
    pub fn owner(process: ProcessId) -> u8 {
        process.saturating_add(1)
    }

    /// The first thread in a word of the roll of buffers.
    #[inline]
    pub fn buffering_at(key: u64) -> Option<ThreadId> {
        (key >> 56 == 0x82).then_some(key as ThreadId)
    }
}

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
    /// A bit for each thread that sleeps on the futex with this key, 64 threads a word.
    Sleepers(u64, u8),
    /// The word with this thread's byte.
    Roll(Roll, ThreadId),
    Inode(MadeFile),
    ProgramBreak,
    /// The end of the highest file that was mapped before there were threads.
    FilesEnd,
    /// The latest time that any thread can have told another of.
    Time,
    /// How far the ordered clock has come.
    Present,
}

impl KernelWord {
    #[inline]
    pub fn address(self) -> u64 {
        match self {
            Self::BlockStatus(block) => block.addresses().end - WORD,
            Self::LastFreed(class) => hidden(0x7e, class.into()),
            Self::Returned(word) => hidden(0x7f, word / WORD),
            // A futex's key has 56 bits, of which the second is 0, so these fill 16 tables.
            Self::Sleepers(futex, word) => {
                hidden(0x20, 0) + (((futex >> 2 << 1 | futex & 1) << 2 | u64::from(word)) << 3)
            }
            Self::Roll(roll, thread) => hidden(2 + roll as u64, u64::from(thread / 8)),
            Self::Inode(file) => hidden(4, file.number()),
            Self::ProgramBreak => hidden(5, 0),
            Self::FilesEnd => hidden(7, 0),
            Self::Time => hidden(14, 0),
            Self::Present => hidden(14, 1),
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
            Self::Mappings(address) => HIDDEN | Mappings::area(address).start,
            Self::Persistence => hidden(6, 0),
            Self::Record(number) => hidden(15, number),
        }
    }

    /// `None` for the key of a word.
    #[inline]
    pub fn of(key: u64) -> Option<Self> {
        (key % 2 == 1).then(|| match key >> 56 {
            ..0x80 => Self::Page(key - 1),
            0x80 => Self::Mappings(key - HIDDEN - 1),
            0x86 => Self::Persistence,
            _ => Self::Record(key << 8 >> 11),
        })
    }

    /// Whether a step may take it from the image, for as long as nobody changes it.
    pub fn may_be_constant(self) -> bool {
        matches!(self, Self::Mappings(_) | Self::Record(_))
    }
}
