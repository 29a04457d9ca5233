//! Which shared memory a thread, and the threads that it starts, may still use. This is learned
//! from the steps that the search takes, by propagating backwards along them.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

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

/// The other threads that ever conflict with a step.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct Rivals {
    /// Each has the bit of its number, modulo 64.
    pub threads: u64,
    /// One of them conflicts with a quiet access.
    pub may_race: bool,
}

/// A step's [`Rivals`], for as long as no lifetime grows.
#[derive(Debug, Default)]
pub(in crate::check) struct KnownRivals {
    threads: AtomicU64,
    /// Twice the edition of the lifetimes, plus `may_race`.
    stamp: AtomicU32,
}

impl Clone for KnownRivals {
    fn clone(&self) -> Self {
        let stamp = self.stamp.load(Acquire).into();
        KnownRivals { threads: self.threads.load(Relaxed).into(), stamp }
    }
}

#[inline]
pub(in crate::check) fn thread_bit(thread: ThreadId) -> u64 {
    1 << (thread % 64)
}

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Futures {
    /// By site.
    futures: Vec<Future>,
    /// By thread: all that it does, from start to end.
    lifetimes: Vec<UseSummary>,
    /// How often they have grown.
    edition: u32,
    /// By cell and [set of uses](CellUses::sets): the bits of the threads whose lifetimes have it.
    users: Vec<[u64; 4]>,
    /// The bits of the threads that start others, whose futures hold more than their lifetimes.
    pub parents: u64,
    /// Those whose predecessors may be out of date.
    unsettled: BTreeSet<SiteId>,
    /// Those that have had their first step since the last settling.
    fresh: Vec<SiteId>,
    has_grown: bool,
    /// A lifetime has, or a future that was already settled.
    is_refuted: bool,
    /// How often a step has added to the future of its site.
    pub lessons: usize,
    bytes: usize,
}

impl Futures {
    /// `None` if nothing is known yet.
    #[inline]
    pub fn get(&self, site: SiteId) -> Option<&UseSummary> {
        self.futures.get(site as usize).filter(|it| it.is_settled).map(|future| &future.uses)
    }

    pub fn has_a_bit_for_each_thread(&self) -> bool {
        self.lifetimes.len() <= u64::BITS as usize
    }

    pub fn sites(&self) -> std::ops::Range<SiteId> {
        0..self.futures.len() as SiteId
    }

    /// Of a step with all these uses, and those quiet ones.
    #[inline]
    pub fn rivals<'a>(
        &self,
        known: &KnownRivals,
        thread: ThreadId,
        uses: impl FnOnce() -> (&'a Footprint, Option<&'a Footprint>),
    ) -> Rivals {
        let stamp = known.stamp.load(Acquire);
        if stamp / 2 == self.edition {
            return Rivals { threads: known.threads.load(Relaxed), may_race: stamp % 2 == 1 };
        }
        let rivals = self.find_rivals(thread, uses());
        known.threads.store(rivals.threads, Relaxed);
        known.stamp.store(2 * self.edition + u32::from(rivals.may_race), Release);
        rivals
    }

    #[inline(never)]
    fn find_rivals(
        &self,
        thread: ThreadId,
        (all, quiet): (&Footprint, Option<&Footprint>),
    ) -> Rivals {
        let mut rivals = Rivals { threads: 0, may_race: false };
        let mut suspects = 0;
        for &(cell, uses) in all.uses() {
            let users = self.users.get(cell as usize).copied().unwrap_or_default();
            for (users, is_opposed) in users.into_iter().zip(uses.opposed().sets()) {
                suspects |= users * u64::from(is_opposed);
            }
        }
        for (other, lifetime) in (0..=ThreadId::MAX).zip(&self.lifetimes) {
            if other != thread && suspects & thread_bit(other) != 0 && lifetime.conflicts_with(all)
            {
                rivals.threads |= thread_bit(other);
                rivals.may_race |= quiet.is_some_and(|it| lifetime.conflicts_with(it));
            }
        }
        rivals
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
        let (future, mut is_new) = (grown_to(&mut self.futures, from as usize), false);
        for (cell, uses) in uses {
            for (users, has) in grown_to(&mut self.users, cell as usize).iter_mut().zip(uses.sets())
            {
                is_new |= has && *users & thread_bit(thread) == 0;
                *users |= thread_bit(thread) * u64::from(has);
            }
            is_new |= lifetime.add(cell, uses);
            if future.uses.add(cell, uses) {
                (self.has_grown, self.lessons) = (true, self.lessons + 1);
                self.is_refuted |= future.is_settled;
                self.unsettled.insert(from);
            }
        }
        self.edition += u32::from(is_new);
        self.is_refuted |= is_new;
        self.fresh.extend((!future.is_settled).then_some(from));
        for next in next.filter(|&next| next != from) {
            if grown_to(&mut self.futures, next as usize).predecessors.insert(from) {
                self.unsettled.insert(next);
            }
        }
    }

    /// Propagates to a fixed point. Returns whether any future has grown since the last call.
    pub fn settle(&mut self) -> bool {
        // Later ones tend to follow earlier ones, so this order needs few rounds.
        while let Some(id) = self.unsettled.pop_last() {
            let future = std::mem::take(&mut self.futures[id as usize]);
            for &earlier in &future.predecessors {
                if self.futures[earlier as usize].uses.absorb(&future.uses) {
                    self.has_grown = true;
                    self.is_refuted |= self.futures[earlier as usize].is_settled;
                    self.unsettled.insert(earlier);
                }
            }
            self.futures[id as usize] = future;
        }
        for id in self.fresh.drain(..) {
            self.futures[id as usize].is_settled = true;
        }
        if self.has_grown {
            self.bytes = self.futures.iter().map(|future| 128 + future.uses.bytes()).sum();
        }
        std::mem::take(&mut self.has_grown)
    }

    /// Whether anything that could have been relied on has grown since the last call.
    pub fn take_refutation(&mut self) -> bool {
        std::mem::take(&mut self.is_refuted)
    }

    pub fn bytes(&self) -> usize {
        self.bytes + size_of_val(&self.users[..])
    }
}

fn grown_to<T: Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if index >= items.len() {
        items.resize_with(index + 1, T::default);
    }
    &mut items[index]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_rivals_are_the_other_threads_whose_lifetimes_conflict() {
        let (mut random, mut futures) = (fastrand::Rng::with_seed(1), Futures::default());
        let mut steps = Vec::<(ThreadId, Footprint, KnownRivals)>::new();
        for _ in 0..150 {
            let (thread, footprint) = (random.u8(..70), Footprint::random(&mut random));
            futures.add_step(thread, 0, footprint.uses().iter().copied(), std::iter::empty());
            steps.push((thread, footprint, KnownRivals::default()));
            for (thread, footprint, known) in &steps {
                let rivals =
                    steps.iter().filter(|it| it.0 != *thread && it.1.conflicts_with(footprint));
                let plain = rivals.fold(0, |all, it| all | thread_bit(it.0));
                for known in [&known.clone(), known] {
                    let found = futures.rivals(known, *thread, || (footprint, Some(footprint)));
                    assert_eq!((found.threads, found.may_race), (plain, plain != 0));
                }
            }
        }
    }
}
