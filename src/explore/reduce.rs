//! Partial-order reduction: a transition that commutes with all that can still happen is the only
//! one tried in its state.
//!
//! Such a transition is a persistent set, so every final state stays reachable. The search takes it
//! alone only if it leads to a new state; every cycle has a step that does not, so no cycle puts
//! the other threads off for ever. Under PEx86 only reads and appends are taken alone, because they
//! alone leave unchanged what a crash can leave.

use super::{Machine, State, Transition};
use crate::execution::{Kind, Op, Proc};
use crate::program::Action;

impl Machine<'_> {
    pub(super) fn independent(&self, state: &State, transition: Transition) -> bool {
        let crashes = state.storage.queues().is_some();
        match transition {
            Transition::Dequeue(p, index) => {
                !crashes
                    && self.is_uncontended(state, p, state.storage.buffer(p).entries()[index].op)
            }
            Transition::Execute(p) => {
                let node = self.node(state, p);
                let (Action::Perform(op, _), []) = (node.action, &*node.parts) else {
                    return false;
                };
                op.is_buffered()
                    || (op.kind == Kind::Read || !crashes) && self.is_uncontended(state, p, op)
            }
            Transition::ReadPart(..) | Transition::Persist(_) => false,
        }
    }

    /// Whether no other thread has buffered, or may yet make, an access that conflicts with `op`.
    fn is_uncontended(&self, state: &State, p: Proc, op: Op) -> bool {
        let locations = &self.program.locations;
        let lowest = |q| (q != p).then(|| self.node(state, q).lowest_reachable);
        let others = (0..self.threads.len()).filter(|&q| q != p);
        let mut buffered = others.flat_map(|q| state.storage.buffer(q).entries());
        !locations.within(op.bytes()).any(|at| locations.may_be_accessed(at, !op.writes(), lowest))
            && !buffered.any(|entry| entry.op.overlaps(op))
    }
}
