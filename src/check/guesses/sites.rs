//! The places where a thread can be between steps, and which of its private state it may still
//! read from each. That is learned from the steps that the search takes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustc_hash::FxHashMap;

use super::waits::{CountedWait, Waiting};
use crate::process::{CallPoint, SlotCopy, SlotUsage, Slots, ThreadId, ThreadState};

pub(in crate::check) type SiteId = u32;

/// So many cores that are compared by their live slots excuse one that is not.
const TRIMMED_A_WHOLE_CORE: u32 = 32;

#[derive(Debug, Default)]
pub(in crate::check) struct ThreadSite {
    /// `None` until a step has been taken from here.
    live: Option<Slots>,
    /// What `live` was when the current automaton was begun. `None` keeps every slot.
    pub kept: Option<Slots>,
    /// The bytes in which threads that this automaton has merged here differ.
    blurred: Slots,
    pub waiting: Waiting,
    /// Some step from here was long enough to keep.
    pub has_long_steps: bool,
    /// How many steps from here, in the current automaton, end the process.
    pub exits: AtomicU32,
    /// The thread is still in the runtime's start-up.
    pub is_starting: bool,
    /// The site's point, if start-up ends there.
    pub entry: Option<CallPoint>,
    /// The sites with a step to this one.
    predecessors: FxHashMap<SiteId, SiteEdge>,
}

/// What every step from one site to another overwrites, and what any of them copies.
#[derive(Debug)]
struct SiteEdge {
    overwritten: Slots,
    copies: Vec<SlotCopy>,
}

impl SiteEdge {
    /// The bytes before the step that the live ones after it may be.
    fn sources(&self, live: &Slots) -> Slots {
        let mut sources = Slots::default();
        sources.absorb(live, &self.overwritten);
        self.copies.iter().for_each(|it| sources.insert(it.from, it.bytes & live.get(it.to)));
        sources
    }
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
    /// A byte that the current automaton has blurred has turned out to be live, so some of its steps
    /// may belong to no real execution.
    pub dropped_live_slot: bool,
    /// How many cores it has at sites that keep every slot, and at the others.
    cores: [AtomicU32; 2],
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
        self.lessons += usize::from(self.add_live(from, &usage.used));
        let Some(to) = to else { return };
        let mut is_new = false;
        let edge = self[to].predecessors.entry(from).or_insert_with(|| {
            is_new = true;
            SiteEdge { overwritten: usage.overwritten.clone(), copies: Vec::new() }
        });
        let copies: Vec<_> = usage.copies.iter().filter(|it| !edge.copies.contains(it)).collect();
        is_new |= !copies.is_empty();
        edge.copies.extend(copies);
        if edge.overwritten.intersect(&usage.overwritten) || is_new {
            self.unsettled.insert(to);
            self.lessons += 1;
        }
    }

    /// Other threads at the same point are in the same loop, unless they know better.
    pub fn learn_wait(&mut self, thread: &ThreadState, wait: Arc<CountedWait>) {
        for (&(id, point), &site) in &self.by_point {
            let learned = &mut self.sites[site as usize].waiting.learned;
            if point == thread.point() && (id == thread.id() || learned.is_none()) {
                *learned = Some(wait.clone());
            }
        }
    }

    pub fn has_blurred(&self, site: SiteId, differences: &Slots) -> bool {
        self[site].blurred.covers(differences)
    }

    /// Notes that one thread has been taken for another that differs in these bytes.
    pub fn blur(&mut self, site: SiteId, differences: &Slots) {
        self[site].blurred.absorb(differences, &Slots::default());
        self.dropped_live_slot |= self[site].live.as_ref().is_some_and(|it| it.meets(differences));
    }

    pub fn count_core(&self, site: SiteId) {
        self.cores[usize::from(self[site].kept.is_some())].fetch_add(1, Relaxed);
    }

    /// Whether enough cores are at sites that were unknown to make a new automaton worth having.
    pub fn keeps_too_much(&self) -> bool {
        let [whole, trimmed] = self.cores.each_ref().map(|it| it.load(Relaxed));
        whole > trimmed / TRIMMED_A_WHOLE_CORE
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
    fn add_live(&mut self, id: SiteId, slots: &Slots) -> bool {
        let site = &mut self.sites[id as usize];
        let is_new = site.live.get_or_insert_default().absorb(slots, &Slots::default());
        if is_new {
            self.has_grown = true;
            self.dropped_live_slot |= site.live.as_ref().is_some_and(|it| it.meets(&site.blurred));
            self.unsettled.insert(id);
        }
        is_new
    }

    /// Propagates to a fixed point. Returns whether any slot has come alive since the last call.
    pub fn settle(&mut self) -> bool {
        while let Some(id) = self.unsettled.pop_last() {
            let ThreadSite { live: Some(live), predecessors, .. } = &self[id] else { continue };
            let sources = predecessors.iter().map(|(&earlier, edge)| (earlier, edge.sources(live)));
            for (earlier, sources) in sources.collect::<Vec<_>>() {
                self.add_live(earlier, &sources);
            }
        }
        if self.has_grown {
            let bytes = |site: &ThreadSite| 256 + 4 * site.live.as_ref().map_or(0, Slots::bytes);
            self.bytes = self.sites.iter().map(bytes).sum();
        }
        std::mem::take(&mut self.has_grown)
    }

    /// Puts what has been learned into force, for a new automaton.
    pub fn adopt(&mut self, drops_dead_values: bool, collapses_waits: bool) {
        (self.dropped_live_slot, self.cores) = Default::default();
        for site in &mut self.sites {
            site.kept = site.live.clone().filter(|_| drops_dead_values);
            (site.blurred, site.exits) = Default::default();
            site.waiting.adopt(collapses_waits);
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whole searches seldom show this, since a new path also teaches something else.
    #[test]
    fn a_blurred_slot_refutes_the_pass_if_a_later_step_reads_it() {
        for [is_overwritten, is_blurred_first] in
            [[false, false], [false, true], [true, false], [true, true]]
        {
            let mut sites = Sites::default();
            sites.sites.resize_with(2, ThreadSite::default);
            let overwritten = if is_overwritten { Slots::clock() } else { Slots::default() };
            sites.add_step(0, Some(1), &SlotUsage { overwritten, ..SlotUsage::default() });
            if is_blurred_first {
                sites.blur(0, &Slots::clock());
            }
            sites.settle();
            assert!(!sites.dropped_live_slot);
            sites.add_step(1, None, &SlotUsage { used: Slots::clock(), ..SlotUsage::default() });
            sites.settle();
            if !is_blurred_first {
                sites.blur(0, &Slots::clock());
            }
            assert_eq!(sites.dropped_live_slot, !is_overwritten);
        }
    }
}
