//! Divides one enumeration among workers.
//!
//! Every worker walks the top of the same tree in the same order, and numbers the subtrees below
//! it. It enters only those whose numbers it draws from a common counter.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// About how many subtrees there are for each worker.
const SUBTREES: usize = 256;

pub(super) struct Share<'a> {
    tickets: Option<&'a AtomicUsize>,
    workers: usize,
    /// The product of the numbers of choices on the way down.
    weight: usize,
    /// Whether the walk is above the subtrees.
    on_top: bool,
    passed: usize,
    drawn: Option<usize>,
}

impl<'a> Share<'a> {
    pub fn everything() -> Self {
        Share { tickets: None, workers: 1, weight: 1, on_top: false, passed: 0, drawn: None }
    }

    pub fn among(workers: usize, tickets: &'a AtomicUsize) -> Self {
        Share { tickets: Some(tickets), workers, on_top: true, ..Share::everything() }
    }

    pub fn workers(&self) -> usize {
        self.workers
    }

    /// Notes a choice among several. Returns what to [`Share::restore`] afterwards.
    #[inline]
    pub fn branch(&mut self, choices: usize) -> usize {
        let weight = self.weight;
        self.weight = weight.saturating_mul(choices);
        weight
    }

    #[inline]
    pub fn restore(&mut self, weight: usize) {
        self.weight = weight;
    }

    /// Whether a subtree starts here.
    #[inline]
    pub fn divides_here(&self, leaf: bool) -> bool {
        self.on_top && (leaf || self.weight >= SUBTREES * self.workers)
    }

    /// Whether the subtree is this worker's. If so, it must [`Share::leave`] when done.
    pub fn enter(&mut self) -> bool {
        let draw = || self.tickets.map_or(0, |tickets| tickets.fetch_add(1, Relaxed));
        self.on_top = *self.drawn.get_or_insert_with(draw) != self.passed;
        self.passed += 1;
        !self.on_top
    }

    pub fn leave(&mut self) {
        (self.on_top, self.drawn) = (true, None);
    }
}
