//! Following the automaton, and growing it by one step.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::arrival::{Arrival, RestOfWait};
use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{
    CellChanges, Life, NodeRef, NodeSummary, QuietAccesses, StepChoice, StepEnding, StepTransition,
    TransitionId,
};
use super::world::World;
use crate::check::guesses::{CellId, CellUses, Evidence, Footprint, Review};
use crate::execution::Op;
use crate::process::{
    BundleKey, EventDetail, Fingerprinter, MemoryView, Piece, Policy, Remark, StepEnd, StepOutcome,
    Stint, Surroundings, TaggedBuffer, ThreadAction, ThreadEvent, ThreadState, Touch, bits,
};

/// The instructions in an ordinary step. Each that runs out doubles the next one's reserve.
const FUEL: u64 = 20_000;
/// A spin on a word that is not yet known to race ends sooner. This doubles too.
const REREADS: u32 = 256;
const MOST_DOUBLINGS: u32 = 15;
/// The later rounds of a wait only repeat the events of so many instructions.
const LONGEST_TOLD_WAIT: u64 = 200_000;

/// The budget is consulted about once in this many instructions.
const INSTRUCTIONS_A_CHECK: u64 = 1 << 16;
/// What a step costs beside its instructions.
const INSTRUCTIONS_A_FILING: u64 = 64;

/// A step that writes more cells than this is filling memory, and its cells are not worth watching.
const FEW_OUTPUTS: usize = 64;

/// From one site, with one set of guesses.
const MANY_EXITS: u32 = 24;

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

    /// Adds every way in which the thread at `node` can run, blocked or not.
    #[inline]
    pub(super) fn runs(
        &mut self,
        NodeSummary { node, may_finish_wait, .. }: NodeSummary,
        world: &mut World,
        runs: &mut Vec<TransitionId>,
    ) -> Result<(), Interruption> {
        let first = self.follow(node, StepChoice::Run(0), world)?;
        runs.push(first);
        let StepTransition { other_choices, is_idle, .. } = *self.transition(first);
        for choice in 1..=other_choices {
            runs.push(self.follow(node, StepChoice::Run(choice), world)?);
        }
        if is_idle && may_finish_wait {
            runs.push(self.follow(node, StepChoice::FinishWait, world)?);
        }
        Ok(())
    }

    /// The thread's next step, if it is a persistent set by itself whatever the others are doing.
    #[inline]
    pub fn solitary_step(
        &mut self,
        NodeSummary { node, life, may_finish_wait, .. }: NodeSummary,
        world: &mut World,
    ) -> Result<Option<TransitionId>, Interruption> {
        if life != Life::Running || may_finish_wait {
            return Ok(None);
        }
        let id = self.follow(node, StepChoice::Run(0), world)?;
        Ok(self.is_solitary(self.transition(id)).then_some(id))
    }

    #[inline(never)]
    fn grow(
        &mut self,
        from: NodeRef,
        what: StepChoice,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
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
            match self.review(from, what, &outcome) {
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
        let cells = &self.guesses.cells;
        let input = |piece: &Piece| (cells.of(piece.word), piece.bytes);
        let inputs: SmallVec<[_; 8]> = outcome.traffic.inputs.iter().map(input).collect();
        let transition = self.describe((from, what), outcome, is_kept, world);
        world.catch_up(&self.guesses.cells);
        let id = self.memo.remember(transition, &inputs, |cell| world.value(cell));
        if self.instructions() / INSTRUCTIONS_A_CHECK != checks {
            self.spend(0)?;
        }
        Ok(id)
    }

    /// A program often reads its results and exits in one long step, which is then emulated for each
    /// result. Taking the last such read to race ends a step there, and the rest is emulated once.
    fn weigh_exit(&mut self, from: NodeRef, outcome: &StepOutcome) {
        let guesses = &self.guesses;
        let is_result = |it: &&Touch| {
            let is_word = BundleKey::of(it.piece.word).is_none();
            it.quiet
                && !it.writes
                && is_word
                && guesses.dead_cells.is_varied(guesses.cells.of(it.piece.word))
        };
        if guesses.sites[self.node(from).site].exits.fetch_add(1, Relaxed) == MANY_EXITS
            && let Some(last) = outcome.traffic.touches.iter().rfind(is_result)
        {
            let race = (last.instruction, last.piece.word);
            self.change(|automaton| {
                automaton.guesses.lessons.races.insert(race);
                automaton.guesses.lessons.improve_memo = true;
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
            && let Some(kept) = automaton.kept.find(
                start,
                |it| view.input(it),
                |it| automaton.guesses.sharing.admits(it),
            )
        {
            bench.instructions += kept.traffic.touches.len() as u64;
            bench.spared_instructions += kept.instructions;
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
    fn review(&mut self, from: NodeRef, what: StepChoice, outcome: &StepOutcome) -> Review {
        let (node, is_drain) = (self.node(from), matches!(what, StepChoice::Drain(_)));
        let (from, held) = ((!is_drain).then_some(node.site), node.buffer.entries().len());
        let evidence = Evidence { thread: outcome.thread.id(), from, held, outcome };
        let signature = self.guesses.signature(&evidence);
        if self.taught.contains(&signature) {
            return Review::Stands;
        }
        let review = self.teach(|automaton| automaton.guesses.learn(&evidence, &automaton.process));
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

    fn describe(
        &mut self,
        (from, what): (NodeRef, StepChoice),
        mut outcome: StepOutcome,
        is_kept: bool,
        world: &World,
    ) -> StepTransition {
        let outputs = self.outputs(&mut outcome, is_kept);
        let persistence = self.guesses.cells.find(BundleKey::Persistence.key());
        let persistence =
            outputs.iter().find(|it| Some(it.0) == persistence).map_or(0, |it| it.2 as u32);
        let touches =
            outcome.traffic.touches.iter().map(|it| (self.guesses.cells.of(it.piece.word), *it));
        let touches: SmallVec<[_; 4]> = touches.collect();
        let uses = |(cell, touch): &(CellId, Touch)| (*cell, CellUses::of(touch));
        let quiet: Box<[_]> = touches.iter().copied().filter(|(_, touch)| touch.quiet).collect();
        let quiet = (!quiet.is_empty()).then(|| {
            QuietAccesses { footprint: quiet.iter().map(uses).collect(), touches: quiet }.into()
        });

        let is_idle = outcome.is_idle(&self.node(from).buffer) && outputs.is_empty();
        let (thread, end) = (outcome.thread.id(), StepEnding::of(&outcome.end, &outcome.thread));
        let child = outcome.child.take().map(|child| (child.id(), self.start(child)));
        let StepOutcome { remarks, other_choices, instructions, .. } = outcome;
        let exposures = std::mem::take(&mut outcome.exposures);
        let (to, arrival, is_weak_store) = if let StepChoice::Drain(index) = what {
            let node = self.node(from);
            let is_weak = is_weak(node.buffer.entries()[usize::from(index)].op);
            (
                self.intern_node(node.core, node.life, outcome.buffer),
                Arrival::at(node.core),
                is_weak,
            )
        } else {
            let (to, arrival) =
                self.arrive(from, outcome, is_idle && what == StepChoice::Run(0), world);
            (to, arrival, false)
        };
        // Trust lets two steps be taken in either order. It does not let one go on sleeping.
        let is_blocked = from == to && outputs.is_empty();
        let distrust =
            |(cell, uses): (_, CellUses)| (cell, if is_blocked { uses.distrusted() } else { uses });
        let sites = &self.guesses.sites;
        let nodes = [from, to].into_iter().chain(child.map(|(_, node)| node));
        StepTransition {
            thread,
            from,
            to: self.summary(to),
            node_changes: nodes.fold(0, |changes, node| changes ^ self.node(node).fingerprint),
            what,
            child: child.map(|(id, node)| (id, self.summary(node)).into()),
            outputs,
            footprint: touches.iter().map(uses).map(distrust).collect::<Footprint>(),
            end,
            remarks,
            other_choices: other_choices as u16,
            is_idle,
            undoes_round: arrival.undoes_round,
            skips_counts: arrival.skips_counts,
            is_weak_store,
            enters: sites[self.node(from).site].is_starting
                && sites[self.node(to).site].entry.is_some(),
            rivals: Default::default(),
            persistence,
            instructions: instructions as u32,
            exposures,
            quiet,
        }
    }

    /// Takes the step's bundles.
    fn outputs(&mut self, outcome: &mut StepOutcome, is_kept: bool) -> CellChanges {
        let (cells, traffic) = (&self.guesses.cells, &mut outcome.traffic);
        let words =
            traffic.outputs.iter().map(|&(it, value)| (cells.of(it.word), bits(it.bytes), value));
        let name =
            |(key, bundle)| (cells.of(key), u64::MAX, self.name_bundle(key, bundle, is_kept));
        let outputs: CellChanges = words.chain(traffic.bundles.drain(..).map(name)).collect();

        let is_telling =
            !outcome.remarks.has(Remark::TrustedRuntime) && outputs.len() <= FEW_OUTPUTS;
        let values = || outputs.iter().map(|&(cell, bits, value)| (cell, value & bits));
        if is_telling && values().any(|(cell, value)| self.guesses.dead_cells.is_news(cell, value))
        {
            self.change(|it| {
                values().for_each(|(cell, value)| it.guesses.dead_cells.note_write(cell, value))
            });
        }
        outputs
    }
}

impl ProcessAutomaton {
    /// The node of a thread that has just started, whose site is known.
    pub(super) fn start(&self, thread: Box<ThreadState>) -> NodeRef {
        self.intern_node(self.intern_core(thread, None, 0), Life::Running, TaggedBuffer::default())
    }

    fn action(&self, node: NodeRef, (what, fuel): (StepChoice, u64)) -> ThreadAction<'_> {
        let node = self.node(node);
        let doublings = self.core(node.core).long_steps.min(MOST_DOUBLINGS);
        let (reserve_fuel, most_rereads) = (FUEL << doublings, Some(REREADS << doublings));
        let run = |choice: u16| Stint {
            choice: choice.into(),
            reserve_fuel,
            most_rereads,
            ..Stint::of(fuel)
        };
        match what {
            StepChoice::Run(choice) => ThreadAction::Run(run(choice)),
            StepChoice::Drain(index) => ThreadAction::Drain(index.into()),
            StepChoice::FinishWait => {
                let wait = &self.guesses.sites[node.site].waiting.wait;
                ThreadAction::Run(wait.as_ref().map_or(run(0), |wait| wait.finish(fuel)))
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
        let lent = sharing.lent_words(thread.own_stack());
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

/// Whether the op is a store that is not kept in order with ordinary ones.
pub(super) fn is_weak(op: Op) -> bool {
    op.writes() && !op.is_cached_write()
}
