//! Steps that differ only in parts of the write buffer that they do not look at are emulated once.
//!
//! A drain depends on its own entry alone. A run only adds entries, and sees the value of one only through
//! forwarding, so never that of a store that a later one repeats. The node without those details is the
//! *model*, and its step is copied with the details put back.

use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{NodeRef, StepChoice, StepTransition, ThreadNode, TransitionId};
use super::world::World;
use crate::process::{Facility, TaggedBuffer};

impl ProcessAutomaton {
    /// `None` if the node is its own.
    pub(super) fn model(&self, from: NodeRef, what: StepChoice) -> Option<(NodeRef, StepChoice)> {
        let ThreadNode { core, life, ref buffer, .. } = *self.node(from);
        if buffer.entries().len() < 2 || !self.guesses.reductions.models {
            return None;
        }
        let (buffer, what) = match what {
            // An asymmetric fence sees whether the buffer is left empty.
            StepChoice::Drain(_) if self.guesses.sharing.facilities.has(Facility::Barriers) => {
                return None;
            }
            StepChoice::Drain(index) => {
                let mut alone = TaggedBuffer::default();
                alone.push(buffer.entries()[usize::from(index)]);
                (alone, StepChoice::Drain(0))
            }
            _ => (buffer.without_hidden_values()?, what),
        };
        Some((self.intern_node(core, life, buffer), what))
    }
}

impl Lease<'_> {
    pub(super) fn copy_step(
        &mut self,
        (from, what): (NodeRef, StepChoice),
        (model, its_choice): (NodeRef, StepChoice),
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        let (id, inputs) = loop {
            match self.memo.recall_with_inputs(model, its_choice, |cell| world.known_value(cell)) {
                Some(known) => break known,
                None => self.follow(model, its_choice, world)?,
            };
        };
        let (step, node) = (self.transition(id), self.node(from));
        // It is never taken, so it can be the model's own.
        if step.is_blocked() {
            return Ok(self.memo.link((from, what), id, &inputs, |cell| world.value(cell)));
        }
        let reached = self.node(step.to.node);
        let buffer = match what {
            StepChoice::Drain(index) => {
                let mut rest = node.buffer.clone();
                rest.remove(index.into());
                rest
            }
            _ => reached.buffer.with_values_of(&node.buffer),
        };
        let to = self.intern_node(reached.core, reached.life, buffer);
        let changed = [self.node(model), reached, node, self.node(to)];
        let node_changes = changed.iter().fold(step.node_changes, |all, it| all ^ it.fingerprint);
        // Its rivals are found once for all copies.
        self.rivals(step);
        let copy =
            StepTransition { from, to: self.summary(to), node_changes, what, ..step.clone() };
        Ok(self.memo.remember(copy, &inputs, |cell| world.value(cell)))
    }
}
