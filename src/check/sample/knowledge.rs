//! What runs have shown of where a program's threads meet, and the policies made from that.
//!
//! Nothing here bears on whether a run is real. An access that is wrongly taken not to race only gives
//! other threads no turn, and a store that wrongly skips the buffer is caught by the replay.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::process::{
    Accessor, BundleKey, Emulation, KernelWord, PAGE, Policy, TaggedBuffer, ThreadId, Traffic,
    may_be_stack, words_within, zone,
};

/// A step that makes this many accesses to a zone has its pages owned from then on.
const BUSY_ACCESSES: usize = 1500;

#[derive(Clone, Debug, Default)]
pub(super) struct Knowledge {
    /// The instructions that race, each with the most times that one run has executed it.
    pub racing: FxHashMap<u64, u32>,
    busy_zones: FxHashSet<u64>,
    contended_pages: FxHashSet<u64>,
    /// In order.
    pub lent: Vec<u64>,
}

impl Knowledge {
    pub fn add_race(&mut self, instruction: u64, key: u64) {
        self.contended_pages.insert(key / PAGE * PAGE);
        if !matches!(BundleKey::of(key), Some(BundleKey::Page(_))) {
            self.racing.entry(instruction).or_default();
        }
    }

    pub fn find_busy_zones(&mut self, samples: &[u64]) {
        if samples.len() * Traffic::SAMPLED < BUSY_ACCESSES {
            return;
        }
        let mut counts = FxHashMap::<u64, usize>::default();
        samples.iter().for_each(|&it| *counts.entry(zone(it)).or_default() += Traffic::SAMPLED);
        self.busy_zones
            .extend(counts.into_iter().filter(|it| it.1 >= BUSY_ACCESSES).map(|it| it.0));
    }

    /// Grows with every lesson but those of counts.
    pub fn size(&self) -> usize {
        self.racing.len() + self.busy_zones.len() + self.lent.len()
    }
}

/// Where a step may end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StepGrain {
    /// At each access that is known to race.
    Fine,
    /// Only when its fuel runs out. Its stores reach memory at once.
    Coarse {
        owns_pages: bool,
    },
    /// At every access, or at each that one instruction makes.
    Every,
    At(u64),
}

pub(super) struct RunPolicy<'a> {
    pub knowledge: &'a Knowledge,
    pub emulation: &'a Emulation<'a>,
    pub buffer: &'a TaggedBuffer,
    pub grain: StepGrain,
    pub buffer_bound: usize,
}

impl Policy for RunPolicy<'_> {
    fn lent_words(&self, stack: Range<u64>) -> Option<&[u64]> {
        Some(words_within(&self.emulation.lent, stack))
    }

    fn owns_page(&self, page: u64) -> bool {
        let Knowledge { busy_zones, contended_pages, .. } = self.knowledge;
        let is_wanted = match self.grain {
            StepGrain::Coarse { owns_pages } => owns_pages,
            StepGrain::Fine => busy_zones.contains(&zone(page)) && !contended_pages.contains(&page),
            StepGrain::Every | StepGrain::At(_) => false,
        };
        let is_buffered =
            || self.buffer.entries().iter().any(|it| it.op.address / PAGE == page / PAGE);
        is_wanted && !may_be_stack(page) && !is_buffered()
    }

    fn is_constant(&self, key: u64) -> bool {
        self.emulation.is_as_in_image(key)
    }

    /// A thread that has read the clock must be seen to tell its time, so that ends any step.
    fn races(&self, by: Accessor, key: u64) -> bool {
        key == KernelWord::Time.address() || self.ever_races(by)
    }

    fn ever_races(&self, by: Accessor) -> bool {
        match self.grain {
            StepGrain::Fine => self.knowledge.racing.contains_key(&by.instruction),
            StepGrain::Coarse { .. } => false,
            StepGrain::Every => !by.trusted,
            StepGrain::At(instruction) => by.instruction == instruction,
        }
    }

    fn buffer_bound(&self) -> usize {
        self.buffer_bound
    }

    fn child(&self, _: ThreadId, _: u32) -> Option<ThreadId> {
        ThreadId::try_from(self.emulation.threads.len()).ok()
    }
}
