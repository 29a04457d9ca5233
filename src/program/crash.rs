//! The states that a crash can leave, given what has persisted and what still might.

use super::{Origin, Program, Tally};
use crate::budget::{Budget, Exhausted};
use crate::execution::{Bytes, common};
use crate::isa::Cpu;
use crate::machine::Memory;

impl Program {
    /// Tallies `persisted` with every combination of prefixes of `pending`, which holds the
    /// unpersisted writes of each unit, oldest first.
    pub fn tally_crashes(
        &self,
        persisted: &Memory,
        mut pending: Vec<Vec<Bytes>>,
        tally: &mut Tally,
        budget: &Budget,
    ) -> Result<(), Exhausted> {
        pending.retain(|writes| writes.iter().any(|&write| self.observes(write)));
        let mut lengths = vec![0; pending.len()];
        let (no_registers, mut state) = (Cpu::default(), Vec::new());
        for round in 1u64.. {
            let memory = |address, size| {
                let survivors = pending.iter().zip(&lengths).flat_map(|(all, &n)| &all[..n]);
                survivors.copied().fold(persisted.read(address, size), Bytes::under).value
            };
            self.question.observe(&self.layout, |_| &no_registers, memory, &mut state);
            tally.add(&state, 1);
            // The next combination, as an odometer counts.
            let Some(at) = (0..pending.len()).find(|&at| lengths[at] < pending[at].len()) else {
                break;
            };
            lengths[..at].fill(0);
            lengths[at] += 1;
            if round % Budget::STRIDE == 0 {
                budget.spend(Budget::STRIDE, tally.bytes())?;
            }
        }
        Ok(())
    }

    pub fn observes(&self, write: Bytes) -> bool {
        self.question.slots.iter().any(|slot| match slot.origin {
            Origin::Memory(at) => {
                !common(at..at + u64::from(slot.declared.size), write.range()).is_empty()
            }
            Origin::Register(..) | Origin::Constant(_) => false,
        })
    }
}
