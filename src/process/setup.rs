//! How a process is emulated.

use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::layout::{PERSISTENT_FILE_BYTES, PERSISTENT_FILES};
use crate::execution::MemoryType;
use crate::machine::Rules;

/// Where MFENCEs are assumed that the program lacks, by the addresses of instructions in the
/// emulated process.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fences {
    pub before: Vec<u64>,
    pub after: Vec<u64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub rules: Rules,
    pub fences: Fences,
    /// Races between two accesses of the runtime's thread start-up, exit and printing are ignored.
    pub trust_runtime: bool,
    /// `malloc` returns the block that the thread freed last.
    pub reuse_memory: bool,
    pub spurious_wakeups: bool,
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

    pub(super) fn file_address(index: u64) -> u64 {
        PERSISTENT_FILES + index * PERSISTENT_FILE_BYTES
    }
}
