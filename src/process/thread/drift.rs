//! How one round of a loop moves a thread's counters, and where many more would leave them.

use super::ThreadState;
use super::slots::{CLOCK, FLAGS, STACK, SlotUsage, VECTORS};
use crate::process::memory::bits;

/// The slots that a round both reads and changes. The flags are left out: they follow from the counts,
/// and SYSCALL reads them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Drift(Vec<SlotDrift>);

#[derive(Clone, Copy, Debug)]
struct SlotDrift {
    slot: usize,
    /// The bits that count.
    lane: u64,
    /// What the round added to them.
    step: u64,
    /// How much more that is than in the round before. Compilers keep the square of a count so.
    gain: u64,
}

impl Drift {
    /// Whether only integers move.
    pub fn is_scalar(&self) -> bool {
        self.0.iter().all(|it| !(VECTORS..CLOCK).contains(&it.slot))
    }

    pub fn accelerates(&self) -> bool {
        self.0.iter().any(|it| it.gain != 0)
    }

    /// Whether it keeps to the rule of the round before.
    pub fn continues(&self, earlier: &Drift) -> bool {
        let is_linear = !self.accelerates();
        self.0.len() == earlier.0.len()
            && self.0.iter().zip(&earlier.0).all(|(new, old)| {
                (new.slot, new.lane) == (old.slot, old.lane) && (is_linear || new.gain == old.gain)
            })
    }

    /// Each slot with its bits, since two counters may share one, and whether it goes up.
    pub fn directions(&self) -> impl Iterator<Item = ((usize, u64), bool)> {
        self.0.iter().map(|it| ((it.slot, it.lane), it.step <= it.lane / 2))
    }

    /// For how many rounds no whole word that moves evenly gets near to overflowing.
    pub fn horizon(&self) -> u64 {
        let words = self.0.iter().filter(|it| it.lane == u64::MAX && it.gain == 0);
        (1 << 62) / words.map(|it| it.step.cast_signed().unsigned_abs()).max().unwrap_or(1)
    }
}

impl ThreadState {
    /// What the round with this usage has done since `earlier`, where a round with the drift `last` ended.
    pub fn drift_since(&self, earlier: &ThreadState, usage: &SlotUsage, last: &Drift) -> Drift {
        let moved = |(slot, used): (usize, u8)| {
            let (old, new) = (earlier.slot(slot), self.slot(slot));
            let lane = bits(if slot == CLOCK { used } else { used & usage.overwritten.get(slot) });
            let step = (new & lane).wrapping_sub(old & lane) & lane;
            let before = last.0.iter().find(|it| it.slot == slot).map_or(step, |it| it.step);
            let gain = step.wrapping_sub(before) & lane;
            (step != 0 && slot != FLAGS).then_some(SlotDrift { slot, lane, step, gain })
        };
        Drift(usage.used.iter().filter_map(moved).collect())
    }

    /// The drift must be [scalar](Drift::is_scalar).
    pub fn drifted(&self, drift: &Drift, rounds: u64) -> Box<ThreadState> {
        let gains = (u128::from(rounds) * (u128::from(rounds) + 1) / 2) as u64;
        self.with_slots(drift, |it, old| {
            old.wrapping_add(it.step.wrapping_mul(rounds)).wrapping_add(it.gain.wrapping_mul(gains))
        })
    }

    /// The thread with the extreme values, signed and not, in the slots that accelerate.
    pub fn at_extremes(&self, drift: &Drift) -> [Box<ThreadState>; 4] {
        let extremes: [fn(u64) -> u64; 4] =
            [|_| 0, |lane| lane / 2, |lane| !(lane / 2), |lane| lane];
        extremes.map(|extreme| {
            self.with_slots(drift, |it, old| if it.gain == 0 { old } else { extreme(it.lane) })
        })
    }

    fn with_slots(&self, drift: &Drift, new: impl Fn(SlotDrift, u64) -> u64) -> Box<ThreadState> {
        let mut thread = Box::new(self.clone());
        for moving @ SlotDrift { slot, lane, .. } in drift.0.iter().copied() {
            let value = match slot {
                ..VECTORS => &mut thread.cpu.gpr[slot],
                CLOCK => &mut thread.clock,
                _ => {
                    let words = &mut thread.stack.words;
                    words.resize(words.len().max(slot - STACK + 1), 0);
                    &mut words[slot - STACK]
                }
            };
            *value = *value & !lane | new(moving, *value & lane) & lane;
        }
        thread
    }
}
