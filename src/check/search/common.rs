//! What the workers of a search have in common, and how they take turns to change it.
//!
//! Nearly every step only reads, so a worker keeps its read lock from step to step, and gives way
//! when another asks. Within a pass the automaton only grows, so ids stay valid across a turn.

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{RwLock, RwLockReadGuard, TryLockResult};

use super::automaton::Automaton;
use super::finished::Finished;

/// Most turns are over sooner than a sleeping thread can be woken.
const SPINS: u32 = 4096;

const POISONED: &str = "another worker has panicked";

#[derive(Debug)]
struct Contents {
    automaton: Automaton,
    finished: Finished,
}

#[derive(Debug)]
pub(super) struct Common {
    contents: RwLock<Contents>,
    /// How many workers are changing the contents, or waiting to.
    changers: AtomicUsize,
}

impl Common {
    pub fn new(automaton: Automaton) -> Self {
        let contents = RwLock::new(Contents { automaton, finished: Finished::default() });
        Common { contents, changers: AtomicUsize::new(0) }
    }

    /// Between passes there are no workers.
    pub fn automaton(&mut self) -> &mut Automaton {
        &mut self.contents.get_mut().expect(POISONED).automaton
    }

    pub fn begin_pass(&mut self) {
        let contents = self.contents.get_mut().expect(POISONED);
        contents.automaton.begin_pass();
        contents.finished = Finished::default();
    }

    pub fn lease(&self) -> Lease<'_> {
        Lease { common: self, guard: Some(self.read()) }
    }

    fn read(&self) -> RwLockReadGuard<'_, Contents> {
        let is_free = || self.changers.load(Relaxed) == 0;
        spin_for(|| is_free().then(|| self.contents.try_read()))
            .unwrap_or_else(|| self.contents.read().expect(POISONED))
    }
}

fn spin_for<G>(attempt: impl Fn() -> Option<TryLockResult<G>>) -> Option<G> {
    (0..SPINS).find_map(|_| {
        attempt().and_then(Result::ok).or_else(|| {
            std::hint::spin_loop();
            None
        })
    })
}

/// One worker's view of the automaton.
pub(super) struct Lease<'a> {
    common: &'a Common,
    /// `None` only during a turn.
    guard: Option<RwLockReadGuard<'a, Contents>>,
}

impl Deref for Lease<'_> {
    type Target = Automaton;

    #[inline]
    fn deref(&self) -> &Automaton {
        &self.contents().automaton
    }
}

impl Lease<'_> {
    #[inline]
    fn contents(&self) -> &Contents {
        self.guard.as_ref().expect("the turn is over")
    }

    /// Others may have their turns just before and after.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut Automaton) -> T) -> T {
        self.take_turn(|contents| change(&mut contents.automaton))
    }

    fn take_turn<T>(&mut self, change: impl FnOnce(&mut Contents) -> T) -> T {
        let Common { contents, changers } = self.common;
        changers.fetch_add(1, Relaxed);
        self.guard = None;
        let mut turn = spin_for(|| Some(contents.try_write()))
            .unwrap_or_else(|| contents.write().expect(POISONED));
        let result = change(&mut turn);
        drop(turn);
        changers.fetch_sub(1, Relaxed);
        self.guard = Some(self.common.read());
        result
    }

    /// To be called between any two steps.
    #[inline]
    pub fn give_way(&mut self) {
        if self.common.changers.load(Relaxed) > 0 {
            self.guard = None;
            self.guard = Some(self.common.read());
        }
    }

    #[inline]
    pub fn finished(&self) -> &Finished {
        &self.contents().finished
    }

    /// Returns whether no other worker had finished the state.
    #[inline]
    pub fn finish(&mut self, key: u128) -> bool {
        loop {
            match self.finished().insert(key) {
                Ok(is_new) => return is_new,
                Err(crowded) => self.take_turn(|contents| contents.finished.grow(crowded)),
            }
        }
    }
}
