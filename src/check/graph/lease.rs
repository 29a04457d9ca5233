//! What the workers of a search have in common, and how they take turns to change it.
//!
//! Workers search, emulate and add steps side by side. Only a step that teaches the guesses something
//! new needs a turn, so a worker keeps its read lock from step to step, and gives way when another
//! asks. Within a pass the automaton only grows, so ids stay valid across a turn.

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{RwLock, RwLockReadGuard, TryLockResult};

use rustc_hash::FxHashSet;

use super::automaton::ProcessAutomaton;
use super::claims::ClaimedStates;
use super::finished::FinishedStates;
use super::races::ExaminedPairs;
use crate::process::Emulator;

/// Most turns are over sooner than a sleeping thread can be woken.
const SPINS: u32 = 4096;

/// A worker forgets what it has taught after so many steps, which only costs it turns.
const MOST_TAUGHT: usize = 1 << 14;

const POISONED: &str = "another worker has panicked";

#[derive(Debug)]
struct GraphContents {
    automaton: ProcessAutomaton,
    finished: FinishedStates,
    claimed: ClaimedStates,
}

#[derive(Debug)]
pub(in crate::check) struct SharedGraph {
    contents: RwLock<GraphContents>,
    /// How many workers are changing the contents, or waiting to.
    changers: AtomicUsize,
}

impl SharedGraph {
    pub fn new(automaton: ProcessAutomaton) -> Self {
        let (finished, claimed) = Default::default();
        let contents = RwLock::new(GraphContents { automaton, finished, claimed });
        SharedGraph { contents, changers: AtomicUsize::new(0) }
    }

    /// Between passes there are no workers.
    pub fn automaton(&mut self) -> &mut ProcessAutomaton {
        &mut self.contents.get_mut().expect(POISONED).automaton
    }

    pub fn begin_pass(&mut self) {
        let contents = self.contents.get_mut().expect(POISONED);
        contents.automaton.begin_pass();
        (contents.finished, contents.claimed) = Default::default();
    }

    pub fn lease<'a>(&'a self, bench: &'a mut Workbench) -> Lease<'a> {
        let (taught, examined) = Default::default();
        Lease { graph: self, guard: Some(self.read()), bench, taught, examined }
    }

    fn read(&self) -> RwLockReadGuard<'_, GraphContents> {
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

/// What is one worker's own.
#[derive(Default)]
pub(in crate::check) struct Workbench {
    pub(super) emulator: Emulator,
    /// Emulated so far, with an allowance for each step.
    pub instructions: u64,
    /// How many steps were not in the memo.
    pub emulations: u64,
    /// Those of the steps that ran out of fuel.
    pub long_instructions: u64,
    /// Those of the kept steps that were used in place of emulating.
    pub(super) spared_instructions: u64,
    /// A step has taught the guesses something since the last clue.
    has_taught: bool,
}

/// One worker's view of the automaton.
pub(in crate::check) struct Lease<'a> {
    graph: &'a SharedGraph,
    /// `None` only during a turn.
    guard: Option<RwLockReadGuard<'a, GraphContents>>,
    bench: &'a mut Workbench,
    /// The signatures of steps that the guesses have taken note of in this pass.
    pub(super) taught: FxHashSet<u128>,
    pub(super) examined: ExaminedPairs,
}

impl Deref for Lease<'_> {
    type Target = ProcessAutomaton;

    #[inline]
    fn deref(&self) -> &ProcessAutomaton {
        &self.contents().automaton
    }
}

impl Lease<'_> {
    #[inline]
    fn contents(&self) -> &GraphContents {
        self.guard.as_ref().expect("the turn is over")
    }

    pub(super) fn parts(&mut self) -> (&ProcessAutomaton, &mut Workbench) {
        (&self.guard.as_ref().expect("the turn is over").automaton, self.bench)
    }

    #[inline]
    pub fn instructions(&self) -> u64 {
        self.bench.instructions
    }

    pub fn bench(&self) -> &Workbench {
        self.bench
    }

    pub fn spared_instructions(&self) -> u64 {
        self.bench.spared_instructions
    }

    /// What is held beside the automaton and the strategies.
    pub fn own_bytes(&self) -> usize {
        self.finished().bytes() + self.bench.emulator.bytes() + 17 * self.taught.capacity()
    }

    pub(super) fn note_taught(&mut self, signature: u128) {
        if self.taught.len() == MOST_TAUGHT {
            self.taught.clear();
        }
        self.taught.insert(signature);
    }

    /// Takes a turn to teach the guesses something.
    pub(super) fn teach<T>(&mut self, lesson: impl FnOnce(&mut ProcessAutomaton) -> T) -> T {
        let (before, result, after) = self.change(|automaton| {
            (automaton.guesses.news(), lesson(automaton), automaton.guesses.news())
        });
        self.bench.has_taught |= before != after;
        result
    }

    /// Whether this worker has done so since it last asked.
    #[inline]
    pub fn has_taught(&mut self) -> bool {
        std::mem::take(&mut self.bench.has_taught)
    }

    /// Others may have their turns just before and after.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut ProcessAutomaton) -> T) -> T {
        self.take_turn(|contents| change(&mut contents.automaton))
    }

    fn take_turn<T>(&mut self, change: impl FnOnce(&mut GraphContents) -> T) -> T {
        let SharedGraph { contents, changers } = self.graph;
        changers.fetch_add(1, Relaxed);
        self.guard = None;
        let mut turn = spin_for(|| Some(contents.try_write()))
            .unwrap_or_else(|| contents.write().expect(POISONED));
        let result = change(&mut turn);
        drop(turn);
        changers.fetch_sub(1, Relaxed);
        self.guard = Some(self.graph.read());
        result
    }

    /// To be called between any two steps.
    #[inline]
    pub fn give_way(&mut self) {
        if self.graph.changers.load(Relaxed) > 0 {
            self.guard = None;
            self.guard = Some(self.graph.read());
        }
    }

    /// Lets a moment pass, in which others may have their turns.
    pub fn rest(&mut self) {
        self.guard = None;
        std::thread::sleep(std::time::Duration::from_millis(1));
        self.guard = Some(self.graph.read());
    }

    #[inline]
    pub fn finished(&self) -> &FinishedStates {
        &self.contents().finished
    }

    #[inline]
    pub fn claimed(&self) -> &ClaimedStates {
        &self.contents().claimed
    }

    pub fn begin_claims(&mut self) {
        self.take_turn(|contents| contents.claimed = ClaimedStates::for_several_workers());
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
