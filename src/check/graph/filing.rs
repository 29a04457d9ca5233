//! Turning the outcome of a step that stands into a transition of the memo.

use std::sync::Arc;

use smallvec::SmallVec;

use super::arrival::Arrival;
use super::automaton::ProcessAutomaton;
use super::lease::Lease;
use super::memo::{
    CellChanges, NodeRef, QuietAccesses, StepChoice, StepEnding, StepInputs, StepTransition,
    TransitionId,
};
use super::world::World;
use crate::check::guesses::{CellId, CellUses, Footprint, Guesses, Overwrite};
use crate::execution::Op;
use crate::process::{BundleKey, KernelWord, Piece, Remark, StepOutcome, bits};

/// A step that writes more cells than this is filling memory, and its cells are not worth watching.
const FEW_OUTPUTS: usize = 64;

impl Lease<'_> {
    pub(super) fn file(
        &mut self,
        (from, what): (NodeRef, StepChoice),
        outcome: StepOutcome,
        is_kept: bool,
        world: &mut World,
    ) -> TransitionId {
        let cells = &self.guesses.cells;
        let input = |piece: &Piece| (cells.of(piece.word), bits(piece.bytes));
        let mut inputs: StepInputs = outcome.traffic.inputs.iter().map(input).collect();
        world.catch_up(&self.guesses.cells);
        if outcome.traffic.touches.iter().any(|it| it.writes) {
            inputs.extend(self.watch_overwrites(&outcome, world));
        }
        let transition = self.describe((from, what), outcome, is_kept, world);
        self.memo.remember(transition, &inputs, |cell| world.value(cell))
    }

    /// Returns the further bits that the step is to be filed under, so that it comes here again if it
    /// would overwrite another value.
    fn watch_overwrites(&mut self, outcome: &StepOutcome, world: &World) -> Vec<(CellId, u64)> {
        let mut watched = Vec::new();
        if !self.guesses.reductions.settled_values {
            return watched;
        }
        let writes = || outcome.traffic.touches.iter().filter(|it| it.writes);
        for Piece { word, bytes } in writes().map(|it| it.piece) {
            let (cell, settled) = (self.guesses.cells.of(word), &self.guesses.settled);
            let (watched_bits, old) = (settled.watched_bits(cell), world.value(cell));
            watched.extend((watched_bits & bits(bytes) != 0).then_some((cell, watched_bits)));
            if settled.is_refuted_by(cell, bits(bytes), old) {
                self.change(|ProcessAutomaton { guesses, .. }| {
                    guesses.settled.unsettle(cell, bits(bytes), old);
                    guesses.lessons.outdate_memo = true;
                });
            }
        }
        let racing = writes().filter(|it| !it.quiet && !it.trusted).map(|it| it.piece.word);
        let racing = racing.filter(|&it| !KernelWord::is_hidden(it));
        let racing: SmallVec<[_; 2]> = racing.take(FEW_OUTPUTS).collect();
        let outputs = outcome.traffic.outputs.iter().filter(|it| racing.contains(&it.0.word));
        for &(Piece { word, bytes }, new) in outputs {
            let cell = self.guesses.cells.of(word);
            let write = Overwrite { cell, bits: bits(bytes), old: world.value(cell), new };
            if self.guesses.settled.is_news(&write) {
                self.change(|automaton| automaton.guesses.settled.note(&write));
            }
        }
        watched.sort_unstable();
        watched.dedup();
        watched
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
        let (footprint, quiet) = self.accesses(&outcome, world);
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
            let (to, arrival) = self.arrive((from, what), outcome, is_idle, world);
            (to, arrival, false)
        };
        // Trust lets two steps be taken in either order. It does not let one go on sleeping.
        let is_blocked = from == to && outputs.is_empty();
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
            footprint: if is_blocked { footprint.distrusted() } else { footprint },
            end,
            remarks,
            other_choices: other_choices as u16,
            is_idle,
            undoes: arrival.undoes,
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

    /// All of the step's, and the quiet ones. Reads of settled values do not count.
    fn accesses(
        &self,
        outcome: &StepOutcome,
        world: &World,
    ) -> (Footprint, Option<Arc<QuietAccesses>>) {
        let (Guesses { cells, settled, .. }, touches) = (&self.guesses, &outcome.traffic.touches);
        let mut all = SmallVec::with_capacity(touches.len());
        let mut quiet = Vec::with_capacity(touches.iter().filter(|it| it.quiet).count());
        for touch in touches {
            let cell = cells.of(touch.piece.word);
            if touch.writes || !settled.has(cell, bits(touch.piece.bytes), world.value(cell)) {
                all.push((cell, CellUses::of(touch)));
                if touch.quiet {
                    quiet.push((cell, *touch));
                }
            }
        }
        let (is_all_quiet, footprint) = (quiet.len() == all.len(), Footprint::new(all));
        let quiet = (!quiet.is_empty()).then(|| {
            let footprint = match is_all_quiet {
                true => footprint.clone(),
                false => quiet.iter().map(|(cell, it)| (*cell, CellUses::of(it))).collect(),
            };
            QuietAccesses { footprint, touches: quiet.into() }.into()
        });
        (footprint, quiet)
    }

    /// Takes the step's bundles.
    fn outputs(&mut self, outcome: &mut StepOutcome, is_kept: bool) -> CellChanges {
        let (cells, traffic) = (&self.guesses.cells, &mut outcome.traffic);
        if traffic.changes_nothing() {
            return CellChanges::new();
        }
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

/// Whether the op is a store that is not kept in order with ordinary ones.
pub(super) fn is_weak(op: Op) -> bool {
    op.writes() && !op.is_cached_write()
}
