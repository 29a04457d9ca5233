//! Where a new step leads: to a new core, or back to the start of a round of a wait.

use std::sync::Arc;

use super::lease::Lease;
use super::memo::{CoreId, Life, NodeRef};
use super::world::World;
use crate::check::guesses::waits;
use crate::process::{
    EventDetail, Remark, StepEnd, StepOutcome, TaggedBuffer, ThreadAction, ThreadState,
};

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
            if remarks.has(Remark::Paused) || thread.has_jumped_back_from(&core.thread) {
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
            _ => Arrival::at(self.intern_core(thread, None, 0)),
        }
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
        let mut run = |thread, stint| {
            let from = (thread, TaggedBuffer::default());
            bench.emulator.step(around, from, ThreadAction::Run(stint), EventDetail::Nothing)
        };
        if let Some(wait) = waits::investigate(thread, &mut run) {
            self.change(|automaton| {
                automaton.guesses.sites[site].waiting.learned = Some(Arc::new(wait));
                automaton.guesses.lessons.outdate_memo = true;
            });
        }
    }
}
