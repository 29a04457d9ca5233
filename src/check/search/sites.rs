//! What is known about each place where a thread can be between steps: which shared memory it may
//! still use from there, and which of its private state it may still read. Both are learned from
//! the steps that the search takes, by propagating backwards along them.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::footprint::{Cell, Summary, Uses};
use super::waits::Waiting;
use crate::process::{Point, Slots, Thread, ThreadId, Usage};

pub(super) type SiteId = u32;

#[derive(Clone, Debug, Default)]
pub(super) struct Site {
    future: Summary,
    live: Slots,
    /// What `live` was when the current automaton was begun. `None` keeps every slot.
    pub kept: Option<Slots>,
    /// Some step from here has been taken into account.
    is_settled: bool,
    pub waiting: Waiting,
    /// The sites with a step to this one, and what every such step overwrites.
    predecessors: FxHashMap<SiteId, Slots>,
    /// The sites with a step that starts a thread here.
    parents: BTreeSet<SiteId>,
}

impl Site {
    /// What the thread and its descendants may still do. `None` if nothing is known yet.
    #[inline]
    pub fn future(&self) -> Option<&Summary> {
        self.is_settled.then_some(&self.future)
    }
}

/// Which facts have grown.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Growth {
    pub futures: bool,
    pub liveness: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sites {
    sites: Vec<Site>,
    by_point: FxHashMap<(ThreadId, Point), SiteId>,
    /// The sites whose predecessors may be out of date.
    unsettled: BTreeSet<SiteId>,
    /// The sites that have had their first step since the last settling.
    fresh: Vec<SiteId>,
    growth: Growth,
    bytes: usize,
}

impl std::ops::Index<SiteId> for Sites {
    type Output = Site;

    #[inline]
    fn index(&self, site: SiteId) -> &Site {
        &self.sites[site as usize]
    }
}

impl std::ops::IndexMut<SiteId> for Sites {
    fn index_mut(&mut self, site: SiteId) -> &mut Site {
        &mut self.sites[site as usize]
    }
}

impl Sites {
    pub fn of(&mut self, thread: &Thread) -> SiteId {
        *self.by_point.entry((thread.id(), thread.point())).or_insert_with(|| {
            self.sites.push(Site::default());
            self.sites.len() as SiteId - 1
        })
    }

    /// Takes note of a step from `from`, which may end the thread.
    pub fn add_step(
        &mut self,
        (from, to): (SiteId, Option<SiteId>),
        usage: &Usage,
        uses: impl Iterator<Item = (Cell, Uses)>,
    ) {
        let site = &mut self[from];
        let futures = uses.fold(false, |grew, (cell, uses)| site.future.add(cell, uses) | grew);
        let liveness = site.live.absorb(&usage.used, &Slots::default());
        if !site.is_settled {
            self.fresh.push(from);
        }
        self.note(from, Growth { futures, liveness });
        let Some(to) = to else { return };
        let mut is_new = false;
        let overwritten = self[to].predecessors.entry(from).or_insert_with(|| {
            is_new = true;
            usage.overwritten.clone()
        });
        if overwritten.intersect(&usage.overwritten) || is_new {
            self.unsettled.insert(to);
        }
    }

    pub fn add_child(&mut self, parent: SiteId, child: SiteId) {
        if self[child].parents.insert(parent) {
            self.unsettled.insert(child);
        }
    }

    fn note(&mut self, site: SiteId, growth: Growth) {
        self.growth.futures |= growth.futures;
        self.growth.liveness |= growth.liveness;
        if growth.futures || growth.liveness {
            self.unsettled.insert(site);
        }
    }

    /// Propagates to a fixed point, and says what has grown since the last call.
    pub fn settle(&mut self) -> Growth {
        for site in std::mem::take(&mut self.fresh) {
            self[site].is_settled = true;
        }
        // Later sites tend to follow earlier ones, so this order needs few rounds.
        while let Some(id) = self.unsettled.pop_last() {
            let site = std::mem::take(&mut self[id]);
            for (&earlier, overwritten) in site.predecessors.iter().filter(|it| *it.0 != id) {
                let futures = self[earlier].future.absorb(&site.future);
                let liveness = self[earlier].live.absorb(&site.live, overwritten);
                self.note(earlier, Growth { futures, liveness });
            }
            for &parent in &site.parents {
                let futures = self[parent].future.absorb(&site.future);
                self.note(parent, Growth { futures, liveness: false });
            }
            self[id] = site;
        }
        if self.growth.futures || self.growth.liveness {
            let bytes = |site: &Site| 256 + site.future.bytes() + 4 * site.live.bytes();
            self.bytes = self.sites.iter().map(bytes).sum();
        }
        std::mem::take(&mut self.growth)
    }

    /// Puts what has been learned into force, for a new automaton.
    pub fn adopt(&mut self, drop_dead_slots: bool) {
        for site in &mut self.sites {
            site.kept = (site.is_settled && drop_dead_slots).then(|| site.live.clone());
            site.waiting.adopt();
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
