//! The state of the whole process. There is one, which a search changes and changes back.

use super::automaton::ProcessAutomaton;
use super::memo::{Life, NodeSummary, StepTransition};
use crate::budget::Holding;
use crate::check::guesses::{CellId, Cells};
use crate::process::{Bundle, BundleKey, MemoryView, Piece, ThreadId, bits};

#[derive(Clone, Copy, Debug)]
enum Undo {
    Value(CellId, u64),
    Node(ThreadId, Option<NodeSummary>),
}

/// A moment to go back to.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct WorldMark {
    undone: usize,
    fingerprint: u128,
}

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct World {
    /// By thread. `None` for one that has not been started.
    nodes: Vec<Option<NodeSummary>>,
    /// By cell.
    values: Vec<u64>,
    /// The exclusive-or of a hash for each node and for each change to a cell.
    fingerprint: u128,
    undo: Vec<Undo>,
}

impl World {
    /// The state at the end of boot, with the automaton's first memory.
    pub fn new(automaton: &mut ProcessAutomaton) -> Self {
        automaton.guesses.sites.intern(&automaton.process.main);
        let main = automaton.start(automaton.process.main.clone().into());
        let fingerprint = automaton.node(main).fingerprint;
        let mut world =
            World { nodes: vec![Some(automaton.summary(main))], fingerprint, ..World::default() };
        for &(word, value) in &automaton.first_memory {
            let cell = automaton.guesses.cells.intern(word, &automaton.process);
            world.catch_up(&automaton.guesses.cells);
            world.values[cell as usize] = value;
        }
        world.catch_up(&automaton.guesses.cells);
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
    pub fn value(&self, cell: CellId) -> u64 {
        self.values[cell as usize]
    }

    #[inline]
    pub fn known_value(&self, cell: CellId) -> Option<u64> {
        self.values.get(cell as usize).copied()
    }

    pub(super) fn view<'a>(&'a self, automaton: &'a ProcessAutomaton) -> WorldView<'a> {
        WorldView { world: self, automaton }
    }

    pub fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// The fingerprint, as it would be if every dead cell held zero.
    #[inline]
    pub fn key(&self, automaton: &ProcessAutomaton) -> u128 {
        let sites = self.threads().filter(|node| node.life == Life::Running).map(|node| node.site);
        automaton.guesses.dead_cells.at(sites).fold(self.fingerprint, |key, cell| {
            match self.known_value(cell) {
                None | Some(0) => key,
                Some(value) => key ^ hash(cell, value) ^ hash(cell, 0),
            }
        })
    }

    /// The threads that have been started.
    #[inline]
    pub fn threads(&self) -> impl Iterator<Item = &NodeSummary> {
        self.nodes.iter().flatten()
    }

    /// Whether the process has ended, or could have.
    pub fn is_final(&self) -> bool {
        self.threads().any(|it| it.life == Life::Halted)
            || self.threads().all(|it| it.life == Life::Exited)
    }

    pub fn mark(&self) -> WorldMark {
        WorldMark { undone: self.undo.len(), fingerprint: self.fingerprint }
    }

    #[inline]
    pub fn apply(&mut self, transition: &StepTransition) {
        for &(cell, bits, value) in &transition.outputs {
            let old = self.value(cell);
            let new = old & !bits | value & bits;
            if new != old {
                self.undo.push(Undo::Value(cell, old));
                self.values[cell as usize] = new;
                self.fingerprint ^= hash(cell, old) ^ hash(cell, new);
            }
        }
        self.fingerprint ^= transition.node_changes;
        self.set_node(transition.thread, transition.to);
        if let Some(&(child, node)) = transition.child.as_deref() {
            self.nodes.resize(self.nodes.len().max(usize::from(child) + 1), None);
            self.set_node(child, node);
        }
    }

    #[inline]
    fn set_node(&mut self, thread: ThreadId, node: NodeSummary) {
        let old = self.nodes[usize::from(thread)].replace(node);
        self.undo.push(Undo::Node(thread, old));
    }

    #[inline]
    pub fn go_back(&mut self, mark: WorldMark) {
        self.fingerprint = mark.fingerprint;
        for undo in self.undo.drain(mark.undone..).rev() {
            match undo {
                Undo::Value(cell, value) => self.values[cell as usize] = value,
                Undo::Node(thread, node) => self.nodes[usize::from(thread)] = node,
            }
        }
    }

    pub fn holding(&self) -> Holding {
        Holding::of(&self.undo) + Holding::of(&self.values)
    }
}

/// A world's shared memory, for the emulator.
pub(super) struct WorldView<'a> {
    world: &'a World,
    automaton: &'a ProcessAutomaton,
}

impl WorldView<'_> {
    /// `None` for a key that has never changed.
    #[inline]
    fn value(&self, key: u64) -> Option<u64> {
        self.world.known_value(self.automaton.guesses.cells.find(key)?)
    }

    /// What a step would read, in a form that means the same in every pass.
    pub fn input(&self, Piece { word: key, bytes }: Piece) -> u128 {
        match BundleKey::of(key) {
            Some(_) => self.automaton.bundle_fingerprint(key, self.value(key).unwrap_or(0)),
            None => (self.word(key) & bits(bytes)).into(),
        }
    }
}

impl MemoryView for WorldView<'_> {
    fn word(&self, word: u64) -> u64 {
        self.value(word).unwrap_or_else(|| self.automaton.process.word(word))
    }

    fn bundle(&self, key: u64) -> Option<&Bundle> {
        self.automaton.bundle(key, self.value(key).unwrap_or(0))
    }

    fn keys_to_copy(&self) -> &[u64] {
        &self.automaton.guesses.copies.keys
    }
}

#[inline]
fn hash(cell: CellId, value: u64) -> u128 {
    xxhash_rust::xxh3::xxh3_128(&(u128::from(cell) << 64 | u128::from(value)).to_le_bytes())
}
