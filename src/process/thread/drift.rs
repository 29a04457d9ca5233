//! How one round of a loop moves a thread's counters, and where many more would leave them.

use super::ThreadState;
use super::slots::{CLOCK, FLAGS, STACK, SlotUsage, VECTORS};
use crate::process::memory::bits;

/// Slots that a round both reads and changes, each with the bits that count and what it adds to them.
/// The flags are left out: they follow from the counts, and SYSCALL reads them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Drift(Vec<(usize, u64, u64)>);

impl Drift {
    /// Whether only integers move.
    pub fn is_scalar(&self) -> bool {
        self.0.iter().all(|&(slot, ..)| !(VECTORS..CLOCK).contains(&slot))
    }

    /// Each slot, and whether it goes up.
    pub fn directions(&self) -> impl Iterator<Item = (usize, bool)> {
        self.0.iter().map(|&(slot, lane, step)| (slot, step <= lane / 2))
    }

    /// For how many rounds no whole word gets near to overflowing.
    pub fn horizon(&self) -> u64 {
        let words = self.0.iter().filter(|it| it.1 == u64::MAX);
        (1 << 62) / words.map(|it| it.2.cast_signed().unsigned_abs()).max().unwrap_or(1)
    }
}

impl ThreadState {
    /// What the round with this usage has done since `earlier`.
    pub fn drift_since(&self, earlier: &ThreadState, usage: &SlotUsage) -> Drift {
        let [old, new] = [earlier, self].map(|thread| (thread.register_slots(), &thread.stack));
        let moved = |(slot, used): (usize, u8)| {
            let [old, new] = [&old, &new].map(|(registers, stack)| match slot.checked_sub(STACK) {
                Some(index) => stack.get(index),
                None => registers[slot],
            });
            let lane = bits(if slot == CLOCK { used } else { used & usage.overwritten.get(slot) });
            let step = (new & lane).wrapping_sub(old & lane) & lane;
            (step != 0 && slot != FLAGS).then_some((slot, lane, step))
        };
        Drift(usage.used.iter().filter_map(moved).collect())
    }

    /// The drift must be [scalar](Drift::is_scalar).
    pub fn drifted(&self, drift: &Drift, rounds: u64) -> Box<ThreadState> {
        let mut thread = Box::new(self.clone());
        for &(slot, lane, step) in &drift.0 {
            let value = match slot {
                ..VECTORS => &mut thread.cpu.gpr[slot],
                CLOCK => &mut thread.clock,
                _ => {
                    let words = &mut thread.stack.words;
                    words.resize(words.len().max(slot - STACK + 1), 0);
                    &mut words[slot - STACK]
                }
            };
            *value =
                *value & !lane | (*value & lane).wrapping_add(step.wrapping_mul(rounds)) & lane;
        }
        thread
    }
}
