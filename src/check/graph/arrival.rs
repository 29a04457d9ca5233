//! Where a new step leads: to a new core, or back to the start of a round of a wait.

use std::sync::Arc;

use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{CoreId, Life, NodeRef};
use super::world::World;
use crate::check::guesses::waits::{self, MOST_FUEL, WaitEnding};
use crate::process::{
    EventDetail, Remark, Slots, StepEnd, StepOutcome, Stint, TaggedBuffer, ThreadAction,
    ThreadState,
};

/// For what follows the rounds that a survey has counted.
const LAST_ROUND_FUEL: u64 = 10_000;

/// What running through a wait takes.
pub(super) enum RestOfWait {
    Fuel(u64),
    /// Its end is not in reach. This has the reads of its rounds, and then either changes nothing or
    /// gives up on the thread.
    StandIn(Box<StepOutcome>),
}

/// The core that a step leads to.
pub(super) struct Arrival {
    pub core: CoreId,
    pub undoes_round: bool,
    pub skips_counts: bool,
}

impl Arrival {
    pub fn at(core: CoreId) -> Self {
        Arrival { core, undoes_round: false, skips_counts: false }
    }
}

impl Lease<'_> {
    /// Finds the node that a run leads to.
    pub(super) fn arrive(
        &mut self,
        from: NodeRef,
        mut outcome: StepOutcome,
        may_wait: bool,
        world: &World,
    ) -> (NodeRef, Arrival) {
        let (core, buffer) = (self.node(from).core, std::mem::take(&mut outcome.buffer));
        let long_steps = self.core(core).long_steps.saturating_add(1);
        let (life, arrival) = match outcome.end {
            StepEnd::ThreadExited => (Life::Exited, Arrival::at(core)),
            _ if outcome.end.is_final() => (Life::Halted, Arrival::at(core)),
            StepEnd::OutOfFuel => {
                (Life::Running, Arrival::at(self.intern_core(outcome.thread, None, long_steps)))
            }
            _ if may_wait => (Life::Running, self.after_idle_step(core, outcome, world)),
            _ => (Life::Running, Arrival::at(self.intern_core(outcome.thread, None, 0))),
        };
        (self.intern_node(arrival.core, life, buffer), arrival)
    }

    /// Keeps track of the round of a wait, and undoes it if it ends with only its counters changed.
    fn after_idle_step(&mut self, from: CoreId, outcome: StepOutcome, world: &World) -> Arrival {
        let StepOutcome { thread, instructions, remarks, .. } = outcome;
        let (core, sites) = (self.core(from), &self.guesses.sites);
        if instructions == 0 && thread.differences(&core.thread, None).is_some() {
            return Arrival::at(from);
        }
        let (start, site) = (core.round_start.unwrap_or(from), sites.of(&thread));
        let head = self.core(start);
        let Some(wait) = &sites[head.site].waiting.wait else {
            let is_known = sites[site].waiting.wait.is_some();
            if is_known || remarks.has(Remark::Paused) || thread.has_jumped_back_from(&core.thread)
            {
                self.look_for_wait(&thread, world);
            }
            return Arrival::at(self.intern_core(thread, None, 0));
        };
        if site != head.site {
            let is_in_round = wait.body.contains(&thread.point());
            return Arrival::at(self.intern_core(thread, is_in_round.then_some(start), 0));
        }
        match thread.differences(&head.thread, sites[site].kept.as_ref()) {
            Some(changes)
                if changes.iter().all(|(slot, bytes)| bytes & !wait.counters.get(slot) == 0) =>
            {
                Arrival { core: start, undoes_round: true, skips_counts: !changes.is_empty() }
            }
            _ => {
                self.look_for_wait(&thread, world);
                Arrival::at(self.intern_core(thread, None, 0))
            }
        }
    }

    pub(super) fn rest_of_wait(
        &mut self,
        from: NodeRef,
        world: &World,
    ) -> Result<RestOfWait, Interruption> {
        let (automaton, bench) = self.parts();
        let (node, view) = (automaton.node(from), world.view(automaton));
        let Some(wait) = &automaton.guesses.sites[node.site].waiting.wait else {
            return Ok(RestOfWait::Fuel(1));
        };
        let (head, around) = (
            &automaton.core(node.core).thread,
            automaton.surroundings(&view, bench.emulator.bytes()),
        );
        let mut run = |from, stint: Stint| {
            let run = ThreadAction::Run(stint);
            let outcome = bench.emulator.step(around, from, run, EventDetail::Nothing);
            bench.instructions += outcome.instructions;
            outcome
        };
        let mut unbuffered = |thread, stint: Stint| run((thread, TaggedBuffer::default()), stint);
        let survey = wait.survey(head, |piece| view.input(piece), &mut unbuffered);
        let ending = survey.ending;
        if let WaitEnding::InReach(instructions) = ending {
            return Ok(RestOfWait::Fuel(2 * instructions + LAST_ROUND_FUEL));
        }
        let from = (head.clone(), node.buffer.clone());
        let mut outcome = run(from, wait.finish(survey.wait.first_instructions));
        automaton.spend(0)?;
        // A step must follow from its own reads, so one that stops short of the survey's stays as it is.
        if !outcome.traffic.changes_nothing() || outcome.end != StepEnd::OutOfFuel {
            return Ok(RestOfWait::Fuel(LAST_ROUND_FUEL));
        }
        (outcome.thread, outcome.instructions) = (head.clone(), 0);
        (outcome.exposures, outcome.usage.overwritten) = Default::default();
        outcome.usage.used.absorb(&survey.wait.used, &Slots::default());
        outcome.end = match ending {
            WaitEnding::OutOfReach => StepEnd::Unsupported(format!(
                "a wait that may give up, but only after more than {} million instructions",
                MOST_FUEL / 1_000_000
            )),
            _ => StepEnd::Yielded,
        };
        if ending == WaitEnding::Doubtful {
            outcome.remarks.add(Remark::DoubtfulWait);
        }
        Ok(RestOfWait::StandIn(outcome.into()))
    }

    /// Whatever guesses these trial steps refute are left for real steps to find.
    fn look_for_wait(&mut self, thread: &ThreadState, world: &World) {
        let (automaton, bench) = self.parts();
        let site = automaton.guesses.sites.of(thread);
        if !automaton.guesses.reductions.waits || !automaton.guesses.sites[site].waiting.suspect() {
            return;
        }
        let view = world.view(automaton);
        let around = automaton.surroundings(&view, bench.emulator.bytes());
        let mut run = |thread, stint: Stint| {
            let from = (thread, TaggedBuffer::default());
            bench.emulator.step(around, from, ThreadAction::Run(stint), EventDetail::Nothing)
        };
        if let Some(wait) = waits::investigate(thread, &mut run) {
            self.change(|ProcessAutomaton { guesses, .. }| {
                let waiting = &mut guesses.sites[site].waiting;
                if let Some(wait) = waiting.widened_by(wait) {
                    (waiting.learned, guesses.lessons.outdate_memo) = (Some(Arc::new(wait)), true);
                }
            });
        }
    }
}
