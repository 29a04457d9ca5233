//! One pass. Its lead worker shares its time among the strategies, and watches the budget and the
//! guesses.

use super::crew::{Crew, CrewSignals, Examiners};
use crate::budget::Exhausted;
use crate::check::graph::{Interruption, SharedGraph, Workbench};
use crate::check::guesses::Hints;
use crate::check::strategy::{
    Bounded, Exhaustive, RandomWalks, SLICE, Scouts, SearchWorker, Strategy,
};

/// From this many steps on, each time that a pass doubles in length, it takes random walks for one
/// step in this many, or in twice as many once it is long.
const WALKS_FROM: u64 = 2 * SLICE;
const WALK_SHARE: u64 = 16;
const LONG_PASS: u64 = 32 * SLICE;

/// Once all passes have taken this many steps, walks from clues may do this many times the work of the
/// exhaustive search.
const CLUES_FROM: u64 = 64 * SLICE;
const CLUE_SHARE: u64 = 4;

/// The bounded search joins in after this many steps, and then takes one slice in this many.
const BOUNDED_FROM: u64 = 400_000;
const BOUNDED_SHARE: u64 = 8;

/// A program that has needed so many passes is likely to have more rare paths, and gets scouts.
const SCOUTED_PASS: u32 = 20;
/// In a long pass they take every other slice for so many steps, and then one in this many.
const EAGER_SCOUTING: u64 = 512 * SLICE;
const SCOUT_SHARE: u64 = 16;
/// They go through the program so often, and heed flags after the first few times.
const SCOUT_ROUNDS: u64 = 5;
const PLAIN_SCOUT_ROUNDS: u64 = 2;

/// What an emulated instruction costs, in steps, is one over this.
const INSTRUCTIONS_A_STEP: u64 = 16;

/// A pass that is to be restarted counts kept steps at one part in this many of their first cost. So
/// a long computation, which teaches something all along, has few restarts.
const KEPT_DISCOUNT: u64 = 10;

/// After many passes a short one goes on for up to three times as long, as starting afresh is then
/// most of its cost. It may add one part in this many to the work of the earlier ones.
const LINGERING_SHARE: u64 = 32;

/// What a search has cost, in the time that the sampler takes for an instruction.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct Effort {
    pub emulating: u64,
    pub searching: u64,
    /// The part of `emulating` that went into long computations.
    pub computing: u64,
}

impl Effort {
    pub(super) fn of(steps: u64, bench: &Workbench) -> Self {
        Effort {
            emulating: 2 * bench.instructions + 1500 * bench.emulations,
            searching: 24 * steps,
            computing: 2 * bench.long_instructions,
        }
    }

    pub(super) fn total(self) -> u64 {
        self.emulating + self.searching
    }
}

/// Other work that gets a turn after each slice, and may have something to teach.
pub(in crate::check) type Beside<'a> =
    &'a mut dyn FnMut(Effort) -> Result<Option<Hints>, Interruption>;

/// When other threads join a pass.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct Help {
    pub workers: usize,
    /// A multiple of [`SLICE`]. A shorter pass goes the same way with any number of workers.
    pub after_steps: u64,
    /// They divide the states among them once a cycle has been seen to span this many.
    pub large_cycle: u32,
}

impl Help {
    pub fn from(workers: usize) -> Self {
        Help { workers, after_steps: 32 * SLICE, large_cycle: 1 << 13 }
    }
}

/// The work of so many steps and instructions, in steps.
fn work(steps: u64, instructions: u64) -> u64 {
    steps + instructions / INSTRUCTIONS_A_STEP
}

pub(super) struct Lead<'a> {
    pub worker: SearchWorker<'a>,
    /// For the helpers, if there may be a crash.
    pub examiners: Examiners<'a>,
    /// Counting this one.
    pub passes: u32,
    /// Taken in all passes.
    pub steps: &'a mut u64,
    /// The work that walks from clues may still do.
    pub clue_credit: &'a mut u64,
    pub safe_preemptions: &'a mut Option<u32>,
}

impl Lead<'_> {
    /// What helpers saw joins its coverage.
    pub fn pass(self, graph: &SharedGraph, help: Help, beside: Beside) -> Result<(), Interruption> {
        let signals = CrewSignals::default();
        std::thread::scope(|scope| {
            let mut lead = self;
            let mut crew = Crew::new(scope, graph, &signals, std::mem::take(&mut lead.examiners));
            let outcome = lead.search((help, &mut crew), beside);
            let SearchWorker { automaton, coverage, .. } = lead.worker;
            drop(automaton);
            crew.dismiss(outcome, coverage)
        })
    }

    /// A pass that has refuted a guess goes on for as long again, since it is likely to refute
    /// more. That keeps the total cost of restarting near the cost of the last pass.
    fn search(
        &mut self,
        (help, crew): (Help, &mut Crew),
        beside: Beside,
    ) -> Result<(), Interruption> {
        self.worker.examine_start()?;
        let (mut exhaustive, mut bounded) = (Exhaustive::new(&mut self.worker, None)?, None);
        let (first_work, first_spared) = (self.work(), self.worker.automaton.spared_instructions());
        let (mut taken, mut restart_at, mut scouts) = (0, u64::MAX, (None, 0));
        while self.work() < restart_at {
            if self.follow_clues()? {
                restart_at = restart_at.min(self.restart_at(first_work, first_spared));
                continue;
            }
            *self.clue_credit += CLUE_SHARE * SLICE * u64::from(*self.steps >= CLUES_FROM);
            if taken == help.after_steps && help.workers > 0 && !self.worker.automaton.is_crowded {
                exhaustive.claim_path(&mut self.worker);
                crew.start(help);
                exhaustive.large_cycle = help.large_cycle;
            }
            let is_done = self.give_slice(&mut exhaustive)?;
            if is_done || crew.has_ended() {
                exhaustive.abandon(&mut self.worker);
                return self.await_promises(crew);
            }
            taken += SLICE;
            if let Some(hints) = beside(Effort::of(*self.steps, self.worker.automaton.bench()))? {
                self.worker.automaton.change(|automaton| automaton.guesses.hints = Some(hints));
            }
            if taken >= BOUNDED_FROM && taken % (BOUNDED_SHARE * SLICE) == 0 {
                self.advance_bounded(&mut bounded)?;
            }
            let share = if taken < EAGER_SCOUTING { 2 } else { SCOUT_SHARE };
            if self.passes >= SCOUTED_PASS && taken >= LONG_PASS && taken % (share * SLICE) == 0 {
                self.advance_scouts(&mut scouts)?;
            }
            if taken >= WALKS_FROM && taken.is_power_of_two() {
                let share = WALK_SHARE << u8::from(taken >= LONG_PASS);
                let mut walks = RandomWalks::new(*self.steps, taken / share);
                while !self.give_slice(&mut walks)? {}
            }
            let held = exhaustive.holding()
                + bounded.as_ref().map(Bounded::holding).unwrap_or_default()
                + scouts.0.as_ref().map(Scouts::holding).unwrap_or_default();
            let bytes = held.bytes + self.worker.automaton.own_bytes();
            restart_at = restart_at.min(self.restart_at(first_work, first_spared));
            self.worker.automaton.change(|automaton| {
                automaton.search_bytes = bytes + automaton.clues.bytes();
                if taken.is_power_of_two() {
                    automaton.guesses.find_dead_cells(&automaton.process.setup);
                }
            });
            let automaton = &self.worker.automaton;
            automaton.budget.report(SLICE);
            // Helpers are never the reason for running out of memory.
            let margin = automaton.budget.memory() / 8 + held.growth;
            if automaton.budget.reserve(automaton.bytes() + crew.bytes(), margin).is_err()
                && crew.bytes() > 0
            {
                crew.send_away();
                if automaton.has_promises {
                    return Err(self.break_promises());
                }
                exhaustive.large_cycle = u32::MAX;
            }
            automaton.budget.reserve(automaton.bytes(), held.growth)?;
        }
        Err(Interruption::Relearn)
    }

    /// Once workers have divided the states, each must finish its share.
    fn await_promises(&mut self, crew: &Crew) -> Result<(), Interruption> {
        while self.worker.automaton.has_promises && crew.is_at_work() && !crew.has_ended() {
            self.worker.automaton.rest();
            let automaton = &self.worker.automaton;
            match automaton.budget.reserve(automaton.bytes() + crew.bytes(), 0) {
                Err(Exhausted::Memory) => return Err(self.break_promises()),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// The next pass is the lead's alone.
    fn break_promises(&mut self) -> Interruption {
        self.worker.automaton.change(|automaton| automaton.is_crowded = true);
        Interruption::Relearn
    }

    /// The work at which a pass that began with these totals had better end, going by what it knows now.
    fn restart_at(&mut self, first_work: u64, first_spared: u64) -> u64 {
        if !self.worker.automaton.change(|automaton| automaton.guesses.has_lessons()) {
            return u64::MAX;
        }
        let spared = self.worker.automaton.spared_instructions() - first_spared;
        let so_far = self.work() - first_work + work(0, spared / KEPT_DISCOUNT);
        self.work() + so_far + (2 * so_far).min(first_work / LINGERING_SHARE)
    }

    /// Gives a slice to walks from the latest clues, if they are owed one. Returns whether it did.
    fn follow_clues(&mut self) -> Result<bool, Interruption> {
        if *self.clue_credit == 0 || !self.worker.automaton.clues.are_owed_walks() {
            return Ok(false);
        }
        let before = self.work();
        let outcome = self.give_slice(&mut RandomWalks::new(*self.steps, SLICE));
        *self.clue_credit = self.clue_credit.saturating_sub(self.work() - before);
        outcome.map(|_| true)
    }

    /// All the schedules with at most so many preemptions, unless the steps reach `last_step` or the
    /// pass runs `fuel` instructions. Returns whether there are others.
    pub fn bounded_pass(
        &mut self,
        preemptions: u32,
        last_step: u64,
        fuel: u64,
    ) -> Result<bool, Interruption> {
        let last_instruction = self.worker.automaton.instructions().saturating_add(fuel);
        self.worker.examine_start()?;
        let mut search = Bounded::new(&mut self.worker, preemptions)?;
        for slices in 1u64.. {
            if *self.steps >= last_step || self.worker.automaton.instructions() >= last_instruction
            {
                return Err(Exhausted::Time.into());
            } else if self.give_slice(&mut search)? {
                break;
            } else if slices % 16 == 0
                && self.worker.automaton.change(|it| it.guesses.has_lessons())
            {
                return Err(Interruption::Relearn);
            }
        }
        Ok(search.was_limited)
    }

    /// Gives all its time to one strategy. After a lesson it goes on for as long again.
    pub fn single_pass(&mut self, strategy: &mut dyn Strategy) -> Result<(), Interruption> {
        let (first_work, mut restart_at) = (self.work(), u64::MAX);
        while !self.give_slice(strategy)? {
            let held = strategy.holding();
            let bytes = held.bytes + self.worker.automaton.own_bytes();
            let has_lessons = self.worker.automaton.change(|automaton| {
                automaton.search_bytes = bytes;
                automaton.guesses.has_lessons()
            });
            let automaton = &self.worker.automaton;
            automaton.budget.report(SLICE);
            automaton.budget.reserve(automaton.bytes(), held.growth)?;
            if has_lessons {
                restart_at = restart_at.min(2 * self.work() - first_work);
            }
            if self.work() >= restart_at {
                return Err(Interruption::Relearn);
            }
        }
        Ok(())
    }

    /// Returns whether the strategy is done.
    fn give_slice(&mut self, strategy: &mut dyn Strategy) -> Result<bool, Interruption> {
        self.worker.automaton.spend(0)?;
        *self.steps += SLICE;
        strategy.advance(&mut self.worker)
    }

    fn work(&self) -> u64 {
        work(*self.steps, self.worker.automaton.instructions())
    }

    /// Also counts the rounds that they have finished.
    fn advance_scouts(
        &mut self,
        (scouts, rounds): &mut (Option<Scouts>, u64),
    ) -> Result<(), Interruption> {
        let round = match scouts {
            Some(round) => round,
            None if *rounds == SCOUT_ROUNDS => return Ok(()),
            None => scouts.insert(Scouts::new(
                &mut self.worker,
                *self.steps,
                *rounds >= PLAIN_SCOUT_ROUNDS,
            )?),
        };
        if self.give_slice(round)? {
            (*scouts, *rounds) = (None, *rounds + 1);
        }
        Ok(())
    }

    fn advance_bounded(&mut self, bounded: &mut Option<Bounded>) -> Result<(), Interruption> {
        let preemptions = self.safe_preemptions.map_or(0, |it| it + 1);
        let search = match bounded {
            Some(search) => search,
            None => bounded.insert(Bounded::new(&mut self.worker, preemptions)?),
        };
        if search.advance(&mut self.worker)?
            && search.was_limited
            && self.worker.automaton.change(|automaton| automaton.guesses.is_up_to_date())
        {
            *self.safe_preemptions = Some(preemptions);
            *bounded = None;
        }
        Ok(())
    }
}
