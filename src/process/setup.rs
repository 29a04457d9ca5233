//! How a process is emulated.

use std::ops::Range;
use std::path::PathBuf;

use super::memory::{PAGE, PERSISTENT_FILE_BYTES, PERSISTENT_FILES, WORD};
use super::thread::CallPoint;
use crate::execution::{LINE_BYTES, MemoryType};
use crate::isa::Level;
use crate::machine::{Rules, Units};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Addition {
    MfenceBefore,
    MfenceAfter,
    SfenceAfter,
    /// A CLFLUSH of what the instruction stores to.
    FlushAfter,
}

/// A fence or flush that the program lacks, and is run as if it had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Assumed {
    pub addition: Addition,
    /// Its address in the emulated process.
    pub instruction: u64,
    /// If present, only these calls of the instruction's function have the addition.
    pub context: Option<CallPoint>,
}

/// What sleeps, timeouts and timers say of the order in which threads run.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Clock {
    /// A sleep orders nothing: any thread can be held up for any time
    #[default]
    Any,
    /// Time passes only when no thread can make progress, so waits end in the order of their deadlines
    Ordered,
}

#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub rules: Rules,
    pub level: Level,
    pub fences: Vec<Assumed>,
    /// The absolute path of the working folder, if it is not ours.
    pub folder: Option<PathBuf>,
    /// The first thread cannot be started, as if Linux had run out, if this has been printed.
    pub refuse_thread_after: Option<String>,
    /// Races between two accesses of the runtime's thread start-up, exit and printing are ignored.
    pub trust_runtime: bool,
    /// `malloc` and `mmap` may return what has been freed.
    pub reuse_memory: bool,
    /// A locked instruction conflicts with other accesses even if it writes back what it found.
    pub updates_always_write: bool,
    /// Blocks lie side by side and are aligned to their size, as version 1 traces expect.
    pub packs_heap: bool,
    /// A Rust panic is no fault in itself.
    pub allows_panics: bool,
    /// A block that nothing reaches at exit is a fault.
    pub finds_leaks: bool,
    pub spurious_wakeups: bool,
    pub clock: Clock,
    /// Taking write access from a dirty page fences the other threads.
    pub page_flips: bool,
    /// How often each thread's waits may end early while other threads can still run.
    pub early_wakes: u32,
    pub memory_types: Vec<(Range<u64>, MemoryType)>,
    /// Whether to keep track of what has persisted.
    pub may_crash: bool,
    pub persistent: Vec<Range<u64>>,
    /// Files that the program may create and map. They exist only in the emulator.
    pub persistent_files: Vec<PathBuf>,
    pub lines_persist_in_order: bool,
}

impl Setup {
    #[inline]
    pub(super) fn memory_type(&self, address: u64) -> MemoryType {
        let typed = self.memory_types.iter().find(|(addresses, _)| addresses.contains(&address));
        typed.map_or(MemoryType::WriteBack, |&(_, memory)| memory)
    }

    /// Whether the word that holds `address` has any persistent byte.
    #[inline]
    pub fn is_persistent(&self, address: u64) -> bool {
        let word = address & !7;
        let files = self.persistent_files.len() as u64;
        (PERSISTENT_FILES..Self::file_address(files)).contains(&address)
            || self.persistent.iter().any(|it| it.start <= word + 7 && word < it.end)
    }

    /// Whether all of the page is write-back memory whose words nothing needs one by one. Recovery
    /// starts from those that a crash has left, and notes which of them it reads.
    pub fn may_own_page(&self, page: u64) -> bool {
        let mut special = self.memory_types.iter().map(|it| &it.0).chain(&self.persistent);
        (self.may_crash || !self.is_persistent(page))
            && !special.any(|it| it.start < page + PAGE && page < it.end)
    }

    fn file_address(index: u64) -> u64 {
        PERSISTENT_FILES + index * PERSISTENT_FILE_BYTES
    }
}

impl Units for Setup {
    fn unit(&self, address: u64) -> Range<u64> {
        let size = if self.lines_persist_in_order { LINE_BYTES } else { WORD };
        let start = address / size * size;
        start..start + size
    }
}
