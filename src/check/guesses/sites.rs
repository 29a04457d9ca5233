//! The places where a thread can be between steps, and which of its private state it may still
//! read from each. That is learned from the steps that the search takes.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU32;

use rustc_hash::FxHashMap;

use super::waits::Waiting;
use crate::process::{CallPoint, SlotUsage, Slots, ThreadId, ThreadState};

pub(in crate::check) type SiteId = u32;

#[derive(Debug, Default)]
pub(in crate::check) struct ThreadSite {
    /// `None` until a step has been taken from here.
    live: Option<Slots>,
    /// What `live` was when the current automaton was begun. `None` keeps every slot.
    pub kept: Option<Slots>,
    pub waiting: Waiting,
    /// Some step from here was long enough to keep.
    pub has_long_steps: bool,
    /// How many steps from here, in the current automaton, end the process.
    pub exits: AtomicU32,
    /// The thread is still in the runtime's start-up.
    pub is_starting: bool,
    /// The site's point, if start-up ends there.
    pub entry: Option<CallPoint>,
    /// The sites with a step to this one, and what every such step overwrites.
    predecessors: FxHashMap<SiteId, Slots>,
}

#[derive(Debug, Default)]
pub(in crate::check) struct Sites {
    sites: Vec<ThreadSite>,
    by_point: FxHashMap<(ThreadId, CallPoint), SiteId>,
    /// The sites whose predecessors may be out of date.
    unsettled: BTreeSet<SiteId>,
    has_grown: bool,
    /// How many steps have shown something new.
    pub lessons: usize,
    /// A slot that the current automaton drops has turned out to be live, so some of its steps
    /// may belong to no real execution.
    pub dropped_live_slot: bool,
    bytes: usize,
}

impl std::ops::Index<SiteId> for Sites {
    type Output = ThreadSite;

    fn index(&self, site: SiteId) -> &ThreadSite {
        &self.sites[site as usize]
    }
}

impl std::ops::IndexMut<SiteId> for Sites {
    fn index_mut(&mut self, site: SiteId) -> &mut ThreadSite {
        &mut self.sites[site as usize]
    }
}

impl Sites {
    /// The site must be known.
    pub fn of(&self, thread: &ThreadState) -> SiteId {
        self.by_point[&(thread.id(), thread.point())]
    }

    pub fn intern(&mut self, thread: &ThreadState) -> SiteId {
        *self.by_point.entry((thread.id(), thread.point())).or_insert_with(|| {
            self.sites.push(ThreadSite::default());
            self.sites.len() as SiteId - 1
        })
    }

    /// Takes note of a step, which may end the thread.
    pub fn add_step(&mut self, from: SiteId, to: Option<SiteId>, usage: &SlotUsage) {
        self.lessons += usize::from(self.add_live(from, &usage.used, &Slots::default()));
        let Some(to) = to else { return };
        let mut is_new = false;
        let overwritten = self[to].predecessors.entry(from).or_insert_with(|| {
            is_new = true;
            usage.overwritten.clone()
        });
        if overwritten.intersect(&usage.overwritten) || is_new {
            self.unsettled.insert(to);
            self.lessons += 1;
        }
    }

    pub fn follow_start_up(
        &mut self,
        from: SiteId,
        to: Option<(SiteId, &ThreadState)>,
        child: Option<SiteId>,
    ) {
        child.into_iter().for_each(|child| self[child].is_starting = true);
        match to.filter(|_| self[from].is_starting) {
            Some((to, thread)) if thread.is_trusted() => self[to].is_starting = true,
            Some((to, thread)) => self[to].entry = Some(thread.point()),
            None => {}
        }
    }

    /// Returns whether anything was new.
    fn add_live(&mut self, id: SiteId, slots: &Slots, except: &Slots) -> bool {
        let site = &mut self.sites[id as usize];
        let is_new = site.live.get_or_insert_default().absorb(slots, except);
        if is_new {
            self.has_grown = true;
            self.dropped_live_slot |= site.kept.is_some();
            self.unsettled.insert(id);
        }
        is_new
    }

    /// Propagates to a fixed point. Returns whether any slot has come alive since the last call.
    pub fn settle(&mut self) -> bool {
        while let Some(id) = self.unsettled.pop_last() {
            let site = std::mem::take(&mut self[id]);
            let earlier = site.predecessors.iter().filter(|(earlier, _)| **earlier != id);
            for ((&earlier, overwritten), live) in earlier.zip(site.live.iter().cycle()) {
                self.add_live(earlier, live, overwritten);
            }
            self[id] = site;
        }
        if self.has_grown {
            let bytes = |site: &ThreadSite| 256 + 4 * site.live.as_ref().map_or(0, Slots::bytes);
            self.bytes = self.sites.iter().map(bytes).sum();
        }
        std::mem::take(&mut self.has_grown)
    }

    /// Puts what has been learned into force, for a new automaton.
    pub fn adopt(&mut self, drops_dead_values: bool, collapses_waits: bool) {
        self.dropped_live_slot = false;
        for site in &mut self.sites {
            site.kept = site.live.clone().filter(|_| drops_dead_values);
            site.exits = 0.into();
            site.waiting.adopt(collapses_waits);
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
