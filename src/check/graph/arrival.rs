//! Where a new step leads: to a new core, or back to the start of a round of a wait.

use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{CoreId, CorePast, Life, Nap, NodeRef, StepChoice, WaitLevel};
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
    pub undoes: Option<WaitLevel>,
    pub skips_counts: bool,
}

impl Arrival {
    pub fn at(core: CoreId) -> Self {
        Arrival { core, undoes: None, skips_counts: false }
    }
}

impl Lease<'_> {
    /// Finds the node that a run leads to.
    pub(super) fn arrive(
        &mut self,
        (from, what): (NodeRef, StepChoice),
        mut outcome: StepOutcome,
        is_idle: bool,
        world: &World,
    ) -> (NodeRef, Arrival) {
        let (core, buffer) = (self.node(from).core, std::mem::take(&mut outcome.buffer));
        let long_steps = self.core(core).past.long_steps.saturating_add(1);
        let (life, arrival) = match outcome.end {
            StepEnd::ThreadExited => (Life::Exited, Arrival::at(core)),
            _ if outcome.end.is_final() => (Life::Halted, Arrival::at(core)),
            StepEnd::OutOfFuel => {
                let past = CorePast { long_steps, ..CorePast::default() };
                (Life::Running, Arrival::at(self.core_for(outcome.thread, past)))
            }
            _ if is_idle => (Life::Running, self.after_idle_step((core, what), outcome, world)),
            _ => (Life::Running, Arrival::at(self.core_for(outcome.thread, CorePast::default()))),
        };
        (self.intern_node(arrival.core, life, buffer), arrival)
    }

    /// The node of a thread that has just started, whose site is known.
    pub(super) fn start(&mut self, thread: Box<ThreadState>) -> NodeRef {
        let core = self.core_for(thread, CorePast::default());
        self.intern_node(core, Life::Running, TaggedBuffer::default())
    }

    fn core_for(&mut self, thread: Box<ThreadState>, past: CorePast) -> CoreId {
        let (core, merged) = self.intern_core(thread, past);
        merged.into_iter().for_each(|thread| self.merge(core, &thread, &Slots::default()));
        core
    }

    /// Notes that the core stands for the thread too, but for the live `counters` of a wait.
    pub(super) fn merge(&mut self, core: CoreId, thread: &ThreadState, counters: &Slots) {
        let core = self.core(core);
        let mut blurred = thread.slot_differences(&core.thread, None);
        blurred.remove(counters);
        let site = core.site;
        if !self.guesses.sites.has_blurred(site, &blurred) {
            self.change(|automaton| automaton.guesses.sites.blur(site, &blurred));
        }
    }

    /// Undoes all since the last sleep if nothing but the time has changed.
    fn after_idle_step(
        &mut self,
        (from, what): (CoreId, StepChoice),
        outcome: StepOutcome,
        world: &World,
    ) -> Arrival {
        let (guesses, core, thread) = (&self.guesses, self.core(from), &outcome.thread);
        let is_run = what == StepChoice::Run(0);
        let has_run = outcome.instructions > 0 || !(is_run || what == StepChoice::FinishWait);
        if !has_run && thread.differences(&core.thread, None).is_some() {
            return Arrival::at(from);
        }
        let woke_at = core.past.nap.map(|nap| if let Nap::At(core) = nap { core } else { from });
        let is_time_seen = guesses.reductions.naps && guesses.sharing.facilities.is_clock_read;
        let nap = match (woke_at, outcome.remarks.has(Remark::PassedTime)) {
            _ if !is_time_seen || outcome.remarks.has(Remark::ReadClock) => None,
            (_, false) => woke_at.map(Nap::At),
            (Some(start), true) if self.is_only_later(thread, start) => {
                self.merge(start, thread, &Slots::clock());
                return Arrival { core: start, undoes: Some(WaitLevel::Nap), skips_counts: true };
            }
            (_, true) => Some(Nap::Here),
        };
        let past = CorePast { nap, ..CorePast::default() };
        match is_run {
            true => self.follow_round((from, past), outcome, world),
            false => Arrival::at(self.core_for(outcome.thread, past)),
        }
    }

    fn is_only_later(&self, thread: &ThreadState, than: CoreId) -> bool {
        let core = self.core(than);
        thread.is_later_self_of(&core.thread, self.guesses.sites[core.site].kept.as_ref())
    }

    /// Keeps track of the round of a wait, and undoes it if it ends with only its counters changed.
    fn follow_round(
        &mut self,
        (from, past): (CoreId, CorePast),
        StepOutcome { thread, remarks, .. }: StepOutcome,
        world: &World,
    ) -> Arrival {
        let (core, sites) = (self.core(from), &self.guesses.sites);
        let (start, site) = (core.past.round_start.unwrap_or(from), sites.of(&thread));
        let head = self.core(start);
        let Some(wait) = &sites[head.site].waiting.wait else {
            let is_known = sites[site].waiting.wait.is_some();
            if is_known || remarks.has(Remark::Paused) || thread.has_jumped_back_from(&core.thread)
            {
                self.look_for_wait(&thread, world);
            }
            return Arrival::at(self.core_for(thread, past));
        };
        if site != head.site {
            let round_start = wait.body.contains(&thread.point()).then_some(start);
            return Arrival::at(self.core_for(thread, CorePast { round_start, ..past }));
        }
        match thread.differences(&head.thread, sites[site].kept.as_ref()) {
            Some(changes) if wait.counters.covers(&changes) => {
                self.merge(start, &thread, &changes);
                Arrival {
                    core: start,
                    undoes: Some(WaitLevel::Round),
                    skips_counts: !changes.is_empty(),
                }
            }
            _ => {
                self.look_for_wait(&thread, world);
                Arrival::at(self.core_for(thread, past))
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
                if let Some(wait) = guesses.sites[site].waiting.widened_by(wait) {
                    guesses.sites.learn_wait(thread, wait.into());
                    guesses.lessons.outdate_memo = true;
                }
            });
        }
    }
}
