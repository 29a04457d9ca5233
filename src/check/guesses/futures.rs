//! Which shared memory a thread, and the threads that it starts, may still use. This is learned
//! from the steps that the search takes, by propagating backwards along them.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::footprint::{CellId, CellUses, Footprint, UseSummary};
use super::sites::SiteId;
use crate::process::ThreadId;

#[derive(Clone, Debug, Default)]
struct Future {
    uses: UseSummary,
    /// Some step from here has been taken into account.
    is_settled: bool,
    predecessors: FxHashSet<SiteId>,
}

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Futures {
    /// By site.
    futures: Vec<Future>,
    /// By thread: all that it does, from start to end.
    lifetimes: Vec<UseSummary>,
    /// Those whose predecessors may be out of date.
    unsettled: BTreeSet<SiteId>,
    /// Those that have had their first step since the last settling.
    fresh: Vec<SiteId>,
    has_grown: bool,
    bytes: usize,
}

impl Futures {
    /// `None` if nothing is known yet.
    #[inline]
    pub fn get(&self, site: SiteId) -> Option<&UseSummary> {
        self.futures.get(site as usize).filter(|it| it.is_settled).map(|future| &future.uses)
    }

    pub fn sites(&self) -> std::ops::Range<SiteId> {
        0..self.futures.len() as SiteId
    }

    pub fn others_ever_conflict(&self, thread: ThreadId, footprint: &Footprint) -> bool {
        let mut others = self.lifetimes.iter().enumerate().filter(|it| it.0 != usize::from(thread));
        others.any(|(_, lifetime)| lifetime.conflicts_with(footprint))
    }

    /// Takes note of a step, after which the thread and any new one go on from `next`.
    pub fn add_step(
        &mut self,
        thread: ThreadId,
        from: SiteId,
        uses: impl Iterator<Item = (CellId, CellUses)>,
        next: impl Iterator<Item = SiteId>,
    ) {
        let lifetime = grown_to(&mut self.lifetimes, thread.into());
        let future = grown_to(&mut self.futures, from as usize);
        for (cell, uses) in uses {
            lifetime.add(cell, uses);
            if future.uses.add(cell, uses) {
                self.has_grown = true;
                self.unsettled.insert(from);
            }
        }
        self.fresh.extend((!future.is_settled).then_some(from));
        for next in next.filter(|&next| next != from) {
            if grown_to(&mut self.futures, next as usize).predecessors.insert(from) {
                self.unsettled.insert(next);
            }
        }
    }

    /// Propagates to a fixed point. Returns whether any future has grown since the last call.
    pub fn settle(&mut self) -> bool {
        for id in self.fresh.drain(..) {
            self.futures[id as usize].is_settled = true;
        }
        // Later ones tend to follow earlier ones, so this order needs few rounds.
        while let Some(id) = self.unsettled.pop_last() {
            let future = std::mem::take(&mut self.futures[id as usize]);
            for &earlier in &future.predecessors {
                if self.futures[earlier as usize].uses.absorb(&future.uses) {
                    self.has_grown = true;
                    self.unsettled.insert(earlier);
                }
            }
            self.futures[id as usize] = future;
        }
        if self.has_grown {
            self.bytes = self.futures.iter().map(|future| 128 + future.uses.bytes()).sum();
        }
        std::mem::take(&mut self.has_grown)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

fn grown_to<T: Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if index >= items.len() {
        items.resize_with(index + 1, T::default);
    }
    &mut items[index]
}
