//! Following the automaton, and growing it by one step.

use std::sync::atomic::Ordering::Relaxed;

use super::arrival::RestOfWait;
use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{Life, NodeRef, NodeSummary, StepChoice, StepTransition, TransitionId};
use super::world::World;
use crate::check::guesses::{Evidence, Review};
use crate::execution::Op;
use crate::process::{
    BundleKey, EventDetail, Fingerprinter, MemoryView, Policy, Slots, StepEnd, StepOutcome, Stint,
    Surroundings, ThreadAction, ThreadEvent, Touch,
};

/// The instructions in an ordinary step. Each that runs out doubles the next one's reserve.
const FUEL: u64 = 20_000;
/// A spin on a word that is not yet known to race ends sooner. This doubles too.
const REREADS: u32 = 64;
const MOST_DOUBLINGS: u32 = 15;
/// The later rounds of a wait only repeat the events of so many instructions.
const LONGEST_TOLD_WAIT: u64 = 200_000;

/// The budget is consulted about once in this many instructions.
const INSTRUCTIONS_A_CHECK: u64 = 1 << 16;
/// What a step costs beside its instructions.
const INSTRUCTIONS_A_FILING: u64 = 64;

/// From one site, with one set of guesses.
const MANY_EXITS: u32 = 12;
const MOST_RESULTS: usize = 4;

impl Lease<'_> {
    /// What `what` does from `node`, with shared memory as it is in `world`.
    #[inline]
    pub fn follow(
        &mut self,
        node: NodeRef,
        what: StepChoice,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        world.catch_up(&self.guesses.cells);
        match self.memo.recall(node, what, |cell| world.known_value(cell)) {
            Some(transition) => Ok(transition),
            None => self.grow(node, what, world),
        }
    }

    /// The thread's next step, if it is a persistent set by itself whatever the others are doing.
    #[inline]
    pub fn solitary_step(
        &mut self,
        node: NodeSummary,
        world: &mut World,
    ) -> Result<Option<TransitionId>, Interruption> {
        if node.life != Life::Running || node.may_finish_wait {
            return Ok(None);
        }
        let id = self.follow(node.node, StepChoice::Run(0), world)?;
        let step = self.transition(id);
        // Drains must get their turn, or the buffer would only ever fill.
        let is_solitary = !(step.is_blocked() || step.computes() || step.is_last_resort())
            && step.other_choices == 0
            && (node.entries <= 1 || step.to.entries <= node.entries)
            && world.are_gone(self.rivals(step).threads, &self.guesses.futures);
        Ok(is_solitary.then_some(id))
    }

    #[inline(never)]
    fn grow(
        &mut self,
        from: NodeRef,
        what: StepChoice,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        if let Some(model) = self.model(from, what) {
            return self.copy_step((from, what), model, world);
        }
        let checks = self.instructions() / INSTRUCTIONS_A_CHECK;
        let (outcome, is_kept) = loop {
            if self.guesses.lessons.void_memo {
                return Err(Interruption::Relearn);
            }
            let rest = (what == StepChoice::FinishWait).then(|| self.rest_of_wait(from, world));
            let (fuel, (outcome, was_kept)) =
                match rest.transpose()?.unwrap_or(RestOfWait::Fuel(FUEL)) {
                    RestOfWait::Fuel(fuel) => (fuel, self.outcome(from, (what, fuel), world)?),
                    RestOfWait::StandIn(outcome) => (0, (*outcome, false)),
                };
            let value = |word| world.view(self).word(word);
            let tasted = self.guesses.survivors.tasted(&outcome.traffic.inputs, value);
            if !tasted.is_empty() {
                // This run of recovery means nothing, and is made again from the real values.
                self.change(|automaton| automaton.guesses.survivors.note_tasted(tasted));
                return Err(Interruption::Incomplete(super::Gap::Unconfirmed));
            }
            match self.review((from, what), &outcome, world) {
                Review::Stands => {
                    let is_kept =
                        was_kept || (fuel > 0 && self.keep(from, (what, fuel), &outcome, world));
                    break (outcome, is_kept);
                }
                Review::Retry => self.spend(0)?,
                Review::Restart => return Err(Interruption::Relearn),
            }
        };
        if outcome.end == StepEnd::ProcessExited {
            self.weigh_exit(from, &outcome);
        }
        let id = self.file((from, what), outcome, is_kept, world);
        if self.instructions() / INSTRUCTIONS_A_CHECK != checks {
            self.spend(0)?;
        }
        Ok(id)
    }

    /// A program often reads its results and exits in one long step, which is then emulated for each
    /// combination. Taking the last such reads to race gives each a step, and the rest is emulated once.
    fn weigh_exit(&mut self, from: NodeRef, outcome: &StepOutcome) {
        let guesses = &self.guesses;
        let is_result = |it: &&Touch| {
            let is_word = BundleKey::of(it.piece.word).is_none();
            it.quiet
                && !it.writes
                && is_word
                && guesses.dead_cells.is_varied(guesses.cells.of(it.piece.word))
        };
        if guesses.sites[self.node(from).site].exits.fetch_add(1, Relaxed) != MANY_EXITS {
            return;
        }
        let results = outcome.traffic.touches.iter().rev().filter(is_result).take(MOST_RESULTS);
        let races: Vec<_> = results.map(|it| (it.instruction, it.piece.word)).collect();
        if !races.is_empty() {
            self.change(|automaton| {
                automaton.guesses.lessons.races.extend(races);
                automaton.guesses.lessons.void();
            });
        }
    }

    /// Also says whether it is one that was kept.
    fn outcome(
        &mut self,
        from: NodeRef,
        what: (StepChoice, u64),
        world: &World,
    ) -> Result<(StepOutcome, bool), Interruption> {
        let (automaton, bench) = self.parts();
        bench.instructions += INSTRUCTIONS_A_FILING;
        bench.emulations += 1;
        let (node, action) = (automaton.node(from), automaton.action(from, what));
        let (thread, view) = (&automaton.core(node.core).thread, world.view(automaton));
        if automaton.guesses.sites[node.site].has_long_steps
            && let Some(start) = automaton.start_of_step(from, what)
            && let Some(step) = automaton.kept.find(
                start,
                |it| view.input(it),
                |it| automaton.guesses.sharing.admits(it),
            )
        {
            let (kept, core) = (step.outcome.clone(), node.core);
            bench.instructions += kept.traffic.touches.len() as u64;
            bench.spared_instructions += kept.instructions;
            self.merge(core, &step.thread, &Slots::default());
            return Ok((kept, true));
        }
        let thread = if let ThreadAction::Drain(_) = action {
            thread.shell().into()
        } else {
            thread.clone()
        };
        let around = automaton.surroundings(&view, bench.emulator.bytes());
        let outcome = bench.emulator.step(
            around,
            (thread, node.buffer.clone()),
            action,
            EventDetail::Nothing,
        );
        bench.instructions += outcome.instructions;
        bench.long_instructions +=
            outcome.instructions * u64::from(outcome.end == StepEnd::OutOfFuel);
        match outcome.end {
            StepEnd::Exhausted(limit) => Err(limit.into()),
            _ => Ok((outcome, false)),
        }
    }

    /// Emulates a transition of `world` again, for all that it does. An access comes with its keys.
    pub fn events(
        &mut self,
        id: TransitionId,
        world: &World,
    ) -> Result<Vec<(ThreadEvent, Option<Op>)>, Interruption> {
        if self.guesses.lessons.void_memo {
            return Err(Interruption::Relearn);
        }
        let (automaton, bench) = self.parts();
        let StepTransition { from, what, instructions, .. } = *automaton.transition(id);
        let fuel = match what {
            StepChoice::FinishWait => LONGEST_TOLD_WAIT.min(u64::from(instructions) + 1),
            _ => FUEL,
        };
        let (node, view) = (automaton.node(from), world.view(automaton));
        let outcome = bench.emulator.step(
            automaton.surroundings(&view, bench.emulator.bytes()),
            (automaton.core(node.core).thread.clone(), node.buffer.clone()),
            automaton.action(from, (what, fuel)),
            EventDetail::Everything,
        );
        bench.instructions += outcome.instructions;
        let key = |op: Op| Op { address: view.key_in(outcome.thread.process(), op.address), ..op };
        let keyed = |event: ThreadEvent| {
            let op = event.what.op().map(key);
            (event, op)
        };
        match outcome.end {
            StepEnd::Exhausted(limit) => Err(limit.into()),
            _ => Ok(outcome.events.into_iter().map(keyed).collect()),
        }
    }

    /// Most steps teach only what an earlier one has, and need no turn.
    fn review(
        &mut self,
        (from, what): (NodeRef, StepChoice),
        outcome: &StepOutcome,
        world: &World,
    ) -> Review {
        let (node, is_drain) = (self.node(from), matches!(what, StepChoice::Drain(_)));
        let (from, held) = ((!is_drain).then_some(node.site), node.buffer.entries().len());
        let evidence = Evidence { thread: outcome.thread.id(), from, held, outcome };
        let signature = self.guesses.signature(&evidence);
        if self.taught.contains(&signature) {
            return Review::Stands;
        }
        let review = self.teach(|ProcessAutomaton { guesses, process, memo, .. }| {
            let frame_around = |word| {
                let running = world.threads().filter(|it| it.life == Life::Running);
                let threads =
                    running.map(|it| &memo.cores.get(memo.nodes.get(it.node).core).thread);
                threads.filter(|it| it.id() != evidence.thread).find_map(|it| it.frame_around(word))
            };
            guesses.learn(&evidence, process, &frame_around)
        });
        if review == Review::Stands {
            self.note_taught(signature);
        }
        review
    }

    /// Returns whether it was worth keeping.
    fn keep(
        &self,
        from: NodeRef,
        what: (StepChoice, u64),
        outcome: &StepOutcome,
        world: &World,
    ) -> bool {
        let is_wanted =
            self.guesses.is_long(outcome) && self.kept.bytes() < self.budget.memory() / 4;
        let Some(start) = is_wanted.then(|| self.start_of_step(from, what)).flatten() else {
            return false;
        };
        let thread = self.core(self.node(from).core).thread.clone();
        self.kept.keep(thread, start, outcome, |piece| world.view(self).input(piece));
        true
    }
}

impl ProcessAutomaton {
    fn action(&self, node: NodeRef, (what, fuel): (StepChoice, u64)) -> ThreadAction<'_> {
        let node = self.node(node);
        let doublings = self.core(node.core).past.long_steps.min(MOST_DOUBLINGS);
        let (reserve_fuel, most_rereads) = (FUEL << doublings, Some(REREADS << doublings));
        let follows_saves = self.guesses.reductions.dead_values && doublings == 0;
        let run = |choice: u16| Stint {
            choice: choice.into(),
            reserve_fuel,
            most_rereads,
            follows_saves,
            ..Stint::of(fuel)
        };
        match what {
            StepChoice::Run(choice) => ThreadAction::Run(run(choice)),
            StepChoice::Drain(index) => ThreadAction::Drain(index.into()),
            StepChoice::FinishWait => {
                let wait = &self.guesses.sites[node.site].waiting.wait;
                let finish = wait.as_ref().map_or(run(0), |wait| wait.finish(fuel));
                ThreadAction::Run(Stint { follows_saves, ..finish })
            }
        }
    }

    /// The fingerprints of a run's thread, and of the rest that it depends on beside memory and the
    /// guesses about that.
    fn start_of_step(&self, from: NodeRef, what: (StepChoice, u64)) -> Option<(u128, u128)> {
        let ThreadAction::Run(stint) = self.action(from, what) else { return None };
        let (node, sharing) = (self.node(from), &self.guesses.sharing);
        let thread = &self.core(node.core).thread;
        let is_out_of_order = sharing.is_out_of_order(thread.id());
        // A return ends a step if any word below it is lent, whether or not the step has used that.
        let lent = (sharing.lent_words(thread.own_stack()), sharing.loans().map(|it| it.edition));
        let policy = (sharing.buffer_bound(), sharing.facilities.summary(), is_out_of_order, lent);
        let live = self.guesses.sites[node.site].kept.as_ref();
        Some((thread.fingerprint(live), Fingerprinter::of((&node.buffer, stint, policy))))
    }

    pub(super) fn surroundings<'a>(
        &'a self,
        memory: &'a dyn MemoryView,
        more_bytes: usize,
    ) -> Surroundings<'a> {
        let (policy, held_bytes) = (&self.guesses.sharing, self.bytes() + more_bytes);
        Surroundings { process: &self.process, policy, memory, budget: &self.budget, held_bytes }
    }
}
