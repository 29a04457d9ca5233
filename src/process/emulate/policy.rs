//! What a step may take for granted about other threads. A step only asks. Whoever answers must
//! check the answers against the step's [traffic](super::outcome::Traffic).

use std::ops::Range;

use super::Loans;
use crate::process::events::Facility;
use crate::process::memory::{ThreadId, WORD};

/// Who makes an access.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accessor {
    pub thread: ThreadId,
    pub instruction: u64,
    pub trusted: bool,
}

pub(crate) trait Policy {
    /// No other thread exists, so nothing is shared, and the step stops before that can change.
    fn is_alone(&self) -> bool {
        false
    }

    /// The words of a thread's stack that are shared memory, in order. `None` if all are.
    fn lent_words(&self, stack: Range<u64>) -> Option<&[u64]>;

    /// The further words that are shared memory during certain calls.
    fn loans(&self) -> Option<&Loans> {
        None
    }

    /// Whether the step may take the page for itself, read and write it in place, and hand it back
    /// whole. No access to it races, and no store to it may be in a buffer.
    fn owns_page(&self, page: u64) -> bool;

    /// Whether the word, or the mappings, with this key are still as in the image.
    fn is_constant(&self, key: u64) -> bool;

    /// Whether other threads must get a turn just before this access.
    fn races(&self, by: Accessor, key: u64) -> bool;

    /// Whether the instruction races on any key at all.
    fn ever_races(&self, _: Accessor) -> bool {
        false
    }

    /// Whether an ordinary store goes through the write buffer. The others reach memory at once.
    fn holds_store(&self, _by: Accessor, races: bool) -> bool {
        races
    }

    /// Whether an access that the processor may make in parts is made so.
    fn splits(&self, _writes: bool, races: bool) -> bool {
        races
    }

    /// The index of the part that a split load reads next, unless that is the stint's choice.
    fn next_part(&self) -> Option<u16> {
        None
    }

    /// Whether any thread may use the facility. If none does, the kernel keeps no books for it.
    /// One execution needs none of the write buffers, which it can see for itself.
    fn expects(&self, facility: Facility) -> bool {
        facility != Facility::Barriers
    }

    /// Whether an exposed instruction also tells the other threads what time its own has reached.
    fn shares_time(&self, has_written: bool) -> bool {
        has_written
    }

    /// The most entries that a write buffer may hold.
    fn buffer_bound(&self) -> usize {
        usize::MAX
    }

    /// The number for a parent's child with this index. `None` if there are too many threads.
    fn child(&self, parent: ThreadId, index: u32) -> Option<ThreadId>;
}

/// Those of the words, which are in order, that lie among the addresses.
pub(crate) fn words_within(words: &[u64], addresses: Range<u64>) -> &[u64] {
    let rest = &words[words.partition_point(|&word| word < addresses.start)..];
    let most =
        rest.len().min(addresses.end.saturating_sub(addresses.start).div_ceil(WORD) as usize);
    &rest[..rest[..most].partition_point(|&word| word < addresses.end)]
}
