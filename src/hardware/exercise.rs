//! A long random program, and the history that one run of it leaves.

use std::fmt::Write;

use crate::history::{Deed, Stated};

/// So few that threads keep meeting.
pub(super) const LOCATIONS: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Chore {
    pub deed: Deed,
    pub location: u8,
}

/// The threads take turns at the operations, and the one at index `i` stores `i + 1`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Exercise {
    pub(super) chores: Vec<Chore>,
    pub(super) threads: usize,
}

/// What one run saw.
pub(crate) struct Sightings {
    /// By operation.
    pub(super) seen: Vec<u32>,
    /// By location.
    pub(super) finals: Vec<u32>,
}

impl Exercise {
    /// How many final values its history has.
    pub const FINALS: usize = LOCATIONS as usize;

    pub fn random(operations: usize, threads: usize, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let chore = |_| Chore {
            deed: match random.u8(..100) {
                0..2 => Deed::Fence,
                2..5 => Deed::Update,
                5..50 => Deed::Store,
                _ => Deed::Load,
            },
            location: random.u8(..LOCATIONS),
        };
        Exercise { chores: (0..operations).map(chore).collect(), threads }
    }

    pub(super) fn indices(&self, thread: usize) -> impl Iterator<Item = usize> + use<> {
        (thread..self.chores.len()).step_by(self.threads)
    }

    /// In Axe's format.
    pub fn history(&self, name: &str, Sightings { seen, finals }: &Sightings) -> String {
        let operation = |index: usize| Stated {
            deed: self.chores[index].deed,
            thread: (index % self.threads) as u64,
            location: self.chores[index].location.into(),
            seen: seen[index].into(),
            written: index as u64 + 1,
        };
        let operations = (0..self.threads).flat_map(|thread| self.indices(thread)).map(operation);
        let finals = (0..).zip(finals).map(|(location, &value)| Stated {
            deed: Deed::Final,
            thread: 0,
            location,
            seen: value.into(),
            written: 0,
        });
        let mut text = format!("# {name}\n");
        for stated in operations.chain(finals) {
            writeln!(text, "{stated}").expect("a string takes any text");
        }
        text + "check\n"
    }
}
