//! One pass. Its lead worker shares its time among the exhaustive search, the bounded search and
//! random walks, and watches the budget and the guesses.

use super::bounded::Bounded;
use super::crew::{Crew, Signals};
use super::exhaustive::Exhaustive;
use super::worker::Worker;
use super::{Explorer, Interruption, SLICE};
use crate::budget::Exhausted;

/// From this many steps on, each time that a pass doubles in length, it takes random walks for one
/// step in this many.
const WALKS_FROM: u64 = 2 * SLICE;
const WALK_SHARE: u64 = 16;

/// The bounded search joins in after this many steps, and then takes one slice in this many.
const BOUNDED_FROM: u64 = 100_000;
const BOUNDED_SHARE: u64 = 8;

/// When other threads join a pass.
#[derive(Clone, Copy, Debug)]
pub(super) struct Help {
    pub workers: usize,
    /// A multiple of [`SLICE`]. A shorter pass goes the same way with any number of workers.
    pub after_steps: u64,
}

impl Help {
    pub fn from(workers: usize) -> Self {
        Help { workers, after_steps: 32 * SLICE }
    }
}

struct Lead<'a> {
    worker: Worker<'a>,
    steps: &'a mut u64,
    safe_preemptions: &'a mut Option<u32>,
    bounded: Option<Bounded>,
}

impl Explorer {
    /// Gives up when its [work](super::Automaton::work) reaches `most_work`.
    pub(super) fn pass(&mut self, most_work: u64, help: Help) -> Result<(), Interruption> {
        let Explorer { common, recovery, coverage, steps, safe_preemptions, .. } = self;
        let signals = Signals::default();
        std::thread::scope(|scope| {
            let mut crew = Crew::new(scope, common, &signals);
            let recovery = recovery.as_deref_mut();
            let worker = Worker { automaton: common.lease(), coverage, recovery };
            let lead = Lead { worker, steps, safe_preemptions, bounded: None };
            let outcome = lead.search(most_work, help, &mut crew);
            crew.dismiss(outcome, coverage)
        })
    }
}

impl Lead<'_> {
    /// A pass that has refuted a guess goes on for as long again, since it is likely to refute
    /// more. That keeps the total cost of restarting near the cost of the last pass.
    fn search(mut self, most_work: u64, help: Help, crew: &mut Crew) -> Result<(), Interruption> {
        self.worker.examine_start()?;
        let mut exhaustive = Exhaustive::new(&mut self.worker, None)?;
        let first_work = self.work();
        let (mut taken, mut restart_at) = (0, u64::MAX);
        while self.work() < restart_at {
            if taken == help.after_steps {
                crew.start(help.workers);
            }
            if exhaustive.advance(&mut self.worker, SLICE)? || crew.has_ended() {
                exhaustive.abandon(&mut self.worker);
                return Ok(());
            }
            (taken, *self.steps) = (taken + SLICE, *self.steps + SLICE);
            if taken >= BOUNDED_FROM && taken % (BOUNDED_SHARE * SLICE) == 0 {
                self.advance_bounded()?;
            }
            let bytes = exhaustive.bytes() + self.bounded.as_ref().map_or(0, Bounded::bytes);
            let bytes = bytes + self.worker.automaton.finished().bytes();
            if taken >= WALKS_FROM && taken.is_power_of_two() {
                self.worker.wander(taken / WALK_SHARE, self.steps)?;
            }
            let has_lessons = self.worker.automaton.change(|automaton| {
                automaton.search_bytes = bytes;
                let has_lessons = automaton.has_lessons();
                if taken.is_power_of_two() {
                    automaton.find_dead_cells();
                }
                has_lessons
            });
            let automaton = &self.worker.automaton;
            automaton.spend(SLICE)?;
            // Helpers are never the reason for running out of memory.
            if automaton.budget.spend(0, automaton.bytes() + crew.bytes()).is_err() {
                crew.send_away();
            }
            if self.work() >= most_work {
                return Err(Exhausted::Time.into());
            }
            if has_lessons {
                restart_at = restart_at.min(2 * self.work() - first_work);
            }
        }
        Err(Interruption::Relearn)
    }

    fn work(&self) -> u64 {
        self.worker.automaton.work(*self.steps)
    }

    fn advance_bounded(&mut self) -> Result<(), Interruption> {
        let Lead { worker, safe_preemptions, bounded, .. } = self;
        let search = match bounded {
            Some(search) => search,
            None => bounded.insert(Bounded::new(worker, safe_preemptions.map_or(0, |it| it + 1))?),
        };
        if search.advance(worker, SLICE)?
            && search.was_limited
            && worker.automaton.change(|automaton| automaton.is_up_to_date())
        {
            **safe_preemptions = Some(search.preemptions);
            *bounded = None;
        }
        Ok(())
    }
}
