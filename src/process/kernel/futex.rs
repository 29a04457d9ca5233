//! Futexes. Which sleepers a wake picks, and whether a timeout fires, are choices for the search.

use super::numbers::Errno;
use super::{Answer, Step, Stop, fail, unsupported};
use crate::isa::{Bus, Cpu};
use crate::process::layout::{KernelWord, Piece, ThreadId};
use crate::process::outcome::{End, What};
use crate::process::slots::Registers;
use crate::process::thread::{RAX, Sleep, Timeout};

const WAIT: u64 = 0;
const WAKE: u64 = 1;
const WAIT_BITSET: u64 = 9;
const WAKE_BITSET: u64 = 10;
/// Leaves out the flags for a private futex and for the real-time clock.
const COMMAND: u64 = 0x7f;

const SLEEPER_WORDS: u8 = (ThreadId::MAX / 64) + 1;

/// Whether a command has a timeout or a bit set as this argument.
pub(super) fn takes(command: u64, argument: usize) -> bool {
    matches!(
        (command & COMMAND, argument),
        (WAIT | WAIT_BITSET, 3) | (WAIT_BITSET | WAKE_BITSET, 5)
    )
}

impl Step<'_> {
    pub(super) fn futex(&mut self, [futex, command, value, time, _, bitset]: [u64; 6]) -> Answer {
        let (command, value) = (command & COMMAND, value as u32);
        match command {
            WAIT_BITSET | WAKE_BITSET if bitset as u32 != u32::MAX => {
                unsupported("a futex operation with a bit set")
            }
            _ if futex % 4 != 0 => fail(Errno::Invalid),
            WAIT | WAIT_BITSET => {
                let timeout = self.timeout(time, command == WAIT_BITSET)?;
                self.wait_on(futex, value, timeout)
            }
            // Linux wakes one thread even when asked for none.
            WAKE | WAKE_BITSET => self.wake(futex, (value as i32).max(1) as usize),
            _ => unsupported(format!("futex operation {command}")),
        }
    }

    fn wait_on(&mut self, futex: u64, expected: u32, timeout: Option<Timeout>) -> Answer {
        self.synchronise()?;
        if self.load(futex, 4)? as u32 != expected {
            return fail(Errno::Again);
        }
        if self.is_booting() {
            return Err(End::Yielded);
        }
        self.set_asleep(futex, self.thread.id(), true)?;
        self.thread.task.asleep = Some(Sleep { futex, timeout });
        self.notes.slept = !self.thread.calls.trusted();
        self.record(|| What::Sleep(futex));
        Ok(0)
    }

    pub(super) fn wake(&mut self, futex: u64, most: usize) -> Answer {
        self.synchronise()?;
        let mut sleepers = Vec::new();
        for word in 0..SLEEPER_WORDS {
            let bits = self.read_kernel(KernelWord::Sleepers(futex, word))?;
            sleepers.extend((0..64).filter(|bit| bits >> bit & 1 == 1).map(|bit| 64 * word + bit));
        }
        let count = most.min(sleepers.len());
        let Ok(choices) = u16::try_from(subsets(sleepers.len(), count)) else {
            return unsupported("a futex wake with over 65,535 choices of threads");
        };
        self.notes.other_choices = u32::from(choices) - 1;
        let woken = subset(&sleepers, count, self.choice.into());
        woken.iter().try_for_each(|&thread| self.set_asleep(futex, thread, false))?;
        self.record(|| What::Wake { futex, woken });
        Ok(count as u64)
    }

    /// The start of every step: a sleeping thread goes on only if it was woken, or by choice 1.
    pub(in crate::process) fn wake_up(&mut self, cpu: &mut Cpu) -> Stop {
        let Some(Sleep { futex, timeout }) = self.thread.task.asleep else { return Ok(()) };
        self.synchronise()?;
        let (piece, bit) = sleeper_bit(futex, self.thread.id());
        if self.read_shared(piece)? & bit == 0 {
            self.record(|| What::Woken);
        } else {
            let setup = &self.process.setup;
            let is_over_limit = self.thread.task.early_wakes >= setup.early_wakes;
            let is_spurious = setup.spurious_wakeups && !self.thread.calls.trusted();
            self.notes.limited_wakes = is_over_limit && (timeout.is_some() || is_spurious);
            self.notes.other_choices =
                (timeout.is_some() || (is_spurious && !is_over_limit)).into();
            if self.choice == 0 {
                return Err(End::Yielded);
            }
            self.notes.last_resort = is_over_limit;
            self.thread.task.early_wakes += u32::from(!is_over_limit);
            self.set_asleep(futex, self.thread.id(), false)?;
            if timeout.is_some() {
                self.sleep(timeout)?;
                cpu.gpr[RAX] = fail(Errno::TimedOut)?;
                self.usage.write_registers(Registers::general(RAX));
            }
            self.record(|| if timeout.is_some() { What::TimedOut } else { What::Woken });
        }
        self.thread.task.asleep = None;
        Ok(())
    }

    fn set_asleep(&mut self, futex: u64, thread: ThreadId, asleep: bool) -> Stop {
        let (piece, bit) = sleeper_bit(futex, thread);
        let others = self.read_shared(piece)? & !bit;
        self.write_shared(piece, if asleep { others | bit } else { others })
    }
}

fn sleeper_bit(futex: u64, thread: ThreadId) -> (Piece, u64) {
    let (word, bit) = (KernelWord::Sleepers(futex, thread / 64).address(), thread % 64);
    (Piece { word, bytes: 1 << (bit / 8) }, 1 << bit)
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
