//! Who sleeps on which futex. Which of them a wake picks is a choice for the search.

use linux_raw_sys::general::FUTEX_BITSET_MATCH_ANY;

use crate::process::events::Stoppable;
use crate::process::kernel::records::{self, RecordTable, TableRecord};
use crate::process::kernel::{CallAnswer, Caller, unsupported};
use crate::process::memory::{KernelWord, ThreadId};

const SLEEPER_WORDS: u8 = (ThreadId::MAX / 64) + 1;

/// What Linux tells futexes apart by: a physical address, and in the lowest bit the private flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct FutexKey(pub u64);

/// What is unusual about one thread's sleep.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(super) struct Sleeper {
    /// The bits that are not in its set.
    pub deaf_to: u32,
    pub moved_to: Option<FutexKey>,
}

impl TableRecord for Sleeper {
    const TABLE: RecordTable = RecordTable::Sleepers;
}

impl FutexKey {
    /// Those whose bit sets meet `bits`.
    pub fn sleepers(self, caller: &mut dyn Caller, bits: u32) -> Stoppable<Vec<ThreadId>> {
        caller.synchronise()?;
        let mut sleepers = Vec::new();
        for word in 0..SLEEPER_WORDS {
            let asleep = caller.get(KernelWord::Sleepers(self.0, word))?;
            for thread in (0..64).filter(|bit| asleep >> bit & 1 == 1).map(|bit| 64 * word + bit) {
                if bits == FUTEX_BITSET_MATCH_ANY
                    || bits & !records::get::<Sleeper>(caller, thread)?.deaf_to != 0
                {
                    sleepers.push(thread);
                }
            }
        }
        Ok(sleepers)
    }

    pub fn has_asleep(self, caller: &mut dyn Caller, thread: ThreadId) -> Stoppable<bool> {
        let (word, byte, bit) = self.bit(thread);
        Ok(caller.get_bytes(word, byte)? & bit != 0)
    }

    pub fn set_asleep(self, caller: &mut dyn Caller, thread: ThreadId, asleep: bool) -> Stoppable {
        let (word, byte, bit) = self.bit(thread);
        let others = caller.get_bytes(word, byte)? & !bit;
        caller.set_bytes(word, byte, if asleep { others | bit } else { others })
    }

    /// Takes any `most` of those whose bit sets meet `bits` out of the queue.
    pub fn take(
        self,
        caller: &mut dyn Caller,
        most: usize,
        bits: u32,
    ) -> CallAnswer<Vec<ThreadId>> {
        let sleepers = self.sleepers(caller, bits)?;
        let count = most.min(sleepers.len());
        let Ok(ways) = u32::try_from(subsets(sleepers.len(), count)) else {
            return unsupported("a futex wake with billions of choices of threads");
        };
        let taken = subset(&sleepers, count, caller.choose(ways)?.into());
        taken.iter().try_for_each(|&thread| self.set_asleep(caller, thread, false))?;
        Ok(taken)
    }

    /// The word, a bit for the byte in it, and the bit itself.
    fn bit(self, thread: ThreadId) -> (KernelWord, u8, u64) {
        (KernelWord::Sleepers(self.0, thread / 64), 1 << (thread % 64 / 8), 1 << (thread % 64))
    }
}

/// In how many ways `count` of `items` can be picked, saturating.
fn subsets(items: usize, count: usize) -> u64 {
    let Some(rest) = items.checked_sub(count) else { return 0 };
    let (items, fewer) = (items as u64, count.min(rest) as u64);
    (0..fewer)
        .try_fold(1u64, |ways, taken| Some(ways.checked_mul(items - taken)? / (taken + 1)))
        .unwrap_or(u64::MAX)
}

/// The subset with the given rank among those of `count` items.
fn subset(items: &[ThreadId], mut count: usize, mut rank: u64) -> Vec<ThreadId> {
    let mut picked = Vec::new();
    for (index, &item) in items.iter().enumerate() {
        let Some(others) = count.checked_sub(1) else { break };
        match subsets(items.len() - index - 1, others) {
            with_item if rank < with_item => {
                picked.push(item);
                count = others;
            }
            with_item => rank -= with_item,
        }
    }
    picked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wake_can_pick_every_set_of_sleepers() {
        let all: Vec<_> = (0..subsets(4, 2)).map(|rank| subset(&[1, 2, 3, 4], 2, rank)).collect();
        assert_eq!(all, [[1, 2], [1, 3], [1, 4], [2, 3], [2, 4], [3, 4]]);
        assert_eq!((subsets(0, 0), subsets(200, 200), subsets(200, 100)), (1, 1, u64::MAX));
    }
}
