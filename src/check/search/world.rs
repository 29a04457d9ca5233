//! The state of the whole process. There is one, which a search changes and changes back.

use super::automaton::{Automaton, Life, NodeId, TransitionId};
use super::footprint::{Cell, Cells};
use crate::process::ThreadId;

#[derive(Clone, Copy, Debug)]
enum Undo {
    Value(Cell, u64),
    Node(ThreadId, Option<NodeId>),
}

/// A moment to go back to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    undone: usize,
    fingerprint: u128,
}

#[derive(Clone, Debug, Default)]
pub(super) struct World {
    /// By thread. `None` for one that has not been started.
    nodes: Vec<Option<NodeId>>,
    /// By cell.
    values: Vec<u64>,
    /// The exclusive-or of a hash for each node and for each change to a cell.
    fingerprint: u128,
    undo: Vec<Undo>,
}

impl World {
    /// The state at the end of boot, with the automaton's first memory.
    pub fn new(automaton: &mut Automaton) -> Self {
        let main = automaton.start(automaton.process.main.clone());
        let fingerprint = automaton.node(main).fingerprint;
        let mut world = World { nodes: vec![Some(main)], fingerprint, ..World::default() };
        for &(word, value) in &automaton.first_memory {
            let cell = automaton.cells.intern(word, &automaton.process);
            world.catch_up(&automaton.cells);
            world.values[cell as usize] = value;
        }
        world.catch_up(&automaton.cells);
        world
    }

    /// Makes room for the cells that have been discovered since the last call.
    #[inline]
    pub fn catch_up(&mut self, cells: &Cells) {
        if self.values.len() < cells.count() {
            self.values.extend(cells.first_values(self.values.len()));
        }
    }

    #[inline]
    pub fn value(&self, cell: Cell) -> u64 {
        self.values[cell as usize]
    }

    pub fn known_value(&self, cell: Cell) -> Option<u64> {
        self.values.get(cell as usize).copied()
    }

    pub fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// The fingerprint, as it would be if every dead cell held zero.
    #[inline]
    pub fn key(&self, automaton: &Automaton) -> u128 {
        let nodes = self.threads().map(|(_, node)| automaton.node(node));
        let sites = nodes.filter(|node| node.life == Life::Running).map(|node| node.site);
        automaton.dead_cells.at(sites).fold(self.fingerprint, |key, cell| {
            match self.known_value(cell) {
                None | Some(0) => key,
                Some(value) => key ^ hash(cell, value) ^ hash(cell, 0),
            }
        })
    }

    /// The threads that have been started.
    #[inline]
    pub fn threads(&self) -> impl Iterator<Item = (ThreadId, NodeId)> {
        self.nodes.iter().enumerate().filter_map(|(id, node)| Some((id as ThreadId, (*node)?)))
    }

    /// Whether the process has ended, or could have.
    pub fn is_final(&self, automaton: &Automaton) -> bool {
        let lives = || self.threads().map(|(_, node)| automaton.node(node).life);
        lives().any(|life| life == Life::Halted) || lives().all(|life| life == Life::Exited)
    }

    pub fn mark(&self) -> Mark {
        Mark { undone: self.undo.len(), fingerprint: self.fingerprint }
    }

    #[inline]
    pub fn apply(&mut self, transition: TransitionId, automaton: &Automaton) {
        let transition = automaton.transition(transition);
        for &(cell, bits, value) in &transition.outputs {
            let old = self.value(cell);
            let new = old & !bits | value & bits;
            if new != old {
                self.undo.push(Undo::Value(cell, old));
                self.values[cell as usize] = new;
                self.fingerprint ^= hash(cell, old) ^ hash(cell, new);
            }
        }
        self.set_node(transition.thread, transition.to, automaton);
        if let Some((child, node)) = transition.child {
            self.nodes.resize(self.nodes.len().max(usize::from(child) + 1), None);
            self.set_node(child, node, automaton);
        }
    }

    #[inline]
    fn set_node(&mut self, thread: ThreadId, node: NodeId, automaton: &Automaton) {
        let old = self.nodes[usize::from(thread)].replace(node);
        self.undo.push(Undo::Node(thread, old));
        self.fingerprint ^= old.map_or(0, |old| automaton.node(old).fingerprint);
        self.fingerprint ^= automaton.node(node).fingerprint;
    }

    #[inline]
    pub fn go_back(&mut self, mark: Mark) {
        self.fingerprint = mark.fingerprint;
        for undo in self.undo.drain(mark.undone..).rev() {
            match undo {
                Undo::Value(cell, value) => self.values[cell as usize] = value,
                Undo::Node(thread, node) => self.nodes[usize::from(thread)] = node,
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.undo.capacity() * size_of::<Undo>()
    }
}

#[inline]
fn hash(cell: Cell, value: u64) -> u128 {
    xxhash_rust::xxh3::xxh3_128(&(u128::from(cell) << 64 | u128::from(value)).to_le_bytes())
}
