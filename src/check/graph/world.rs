//! The state of the whole process. There is one, which a search changes and changes back.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::automaton::ProcessAutomaton;
use super::memo::{Life, NodeSummary, StepTransition};
use super::twins::Twins;
use crate::budget::Holding;
use crate::check::guesses::{CELL_CLASSES, CellId, Cells, ClassSet, Futures};
use crate::process::{Bundle, BundleKey, MemoryView, Piece, ThreadId, bits};

/// A moment to go back to.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct WorldMark {
    values: usize,
    nodes: usize,
    twins: usize,
    fingerprint: u128,
}

#[derive(Clone, Copy, Debug)]
struct CellHistory {
    first: u64,
    /// A hash of the cell and its value, or zero if that is the first.
    print: [u64; 2],
    class: u8,
}

/// For each class of cells, the exclusive-or of their prints.
#[derive(Clone, Debug)]
struct ClassPrints {
    prints: Box<[u128; 256]>,
    is_left_out: [bool; 256],
    /// The classes that were last left out of a key, and the exclusive-or of theirs.
    left_out: ClassSet,
    left_out_print: u128,
    /// Of the classes.
    edition: u32,
}

impl ClassPrints {
    #[inline]
    fn toggle(&mut self, class: u8, print: u128) {
        self.prints[usize::from(class)] ^= print;
        if self.is_left_out[usize::from(class)] {
            self.left_out_print ^= print;
        }
    }

    /// Of these classes together. It is quick if they are nearly those that were last asked for.
    #[inline]
    fn print(&mut self, classes: ClassSet) -> u128 {
        let mut changed = std::mem::replace(&mut self.left_out, classes) ^ classes;
        while changed != 0 {
            let class = changed.trailing_zeros() as usize;
            self.left_out_print ^= self.prints[class];
            self.is_left_out[class] ^= true;
            changed &= changed - 1;
        }
        self.left_out_print
    }
}

impl Default for ClassPrints {
    fn default() -> Self {
        ClassPrints {
            prints: Box::new([0; 256]),
            is_left_out: [false; 256],
            left_out: 0,
            left_out_print: 0,
            edition: 0,
        }
    }
}

#[inline]
fn joined([low, high]: [u64; 2]) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct World {
    /// By thread. `None` for one that has not been started.
    nodes: Vec<Option<NodeSummary>>,
    /// By cell.
    values: Vec<u64>,
    histories: Vec<CellHistory>,
    /// The exclusive-or of the prints of the nodes and of the cells.
    fingerprint: u128,
    classes: ClassPrints,
    pub(super) twins: Twins,
    /// What has been replaced, oldest first. A value comes with its print.
    old_values: Vec<(CellId, u64, [u64; 2])>,
    old_nodes: Vec<(ThreadId, Option<NodeSummary>)>,
}

impl World {
    /// The state at the end of boot, with the automaton's first memory.
    pub fn new(automaton: &mut ProcessAutomaton) -> Self {
        automaton.guesses.sites.intern(&automaton.process.main);
        let (main, _) =
            automaton.intern_core(automaton.process.main.clone().into(), Default::default());
        let main = automaton.intern_node(main, Life::Running, Default::default());
        let fingerprint = automaton.node(main).fingerprint;
        let mut world =
            World { nodes: vec![Some(automaton.summary(main))], fingerprint, ..World::default() };
        for &(word, value) in &automaton.first_memory {
            let cell = automaton.guesses.cells.intern(word, &automaton.process);
            world.catch_up(&automaton.guesses.cells);
            (world.values[cell as usize], world.histories[cell as usize].first) = (value, value);
        }
        world.catch_up(&automaton.guesses.cells);
        world
    }

    /// Makes room for the cells that have been discovered since the last call.
    #[inline]
    pub fn catch_up(&mut self, cells: &Cells) {
        if self.values.len() < cells.count() {
            self.add_cells(cells);
        }
    }

    #[cold]
    fn add_cells(&mut self, cells: &Cells) {
        for first in cells.first_values(self.values.len()) {
            self.values.push(first);
            self.histories.push(CellHistory { first, print: [0; 2], class: CELL_CLASSES as u8 });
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

    /// A hash of where the threads are, of how many entries their buffers hold, and of these cells.
    pub fn outline(&self, cells: &[CellId]) -> u64 {
        let mut hasher = FxHasher::default();
        self.threads().for_each(|it| (it.site, it.life, it.entries).hash(&mut hasher));
        cells.iter().for_each(|&cell| self.known_value(cell).hash(&mut hasher));
        hasher.finish()
    }

    /// The fingerprint, as it would be if no dead cell had changed, and whoever had the twins' roles.
    #[inline]
    pub fn key(&mut self, automaton: &ProcessAutomaton) -> u128 {
        if self.classes.edition != automaton.guesses.dead_cells.edition {
            self.classify_cells(automaton);
        }
        let site = |node: &NodeSummary| (node.life == Life::Running).then_some(node.site);
        let dead_cells = &automaton.guesses.dead_cells;
        let (mut dead, mut key) =
            (dead_cells.at(self.threads().filter_map(site)), self.fingerprint);
        if !self.twins.is_empty() {
            let of_roles = self.twins.roles().flat_map(|role| &role.nodes);
            dead &= dead_cells.at(of_roles.filter_map(|it| site(&it.1)));
            key ^= self.twins.fingerprint();
            let unnamed = self.numbered_threads().filter(|it| self.is_unnamed(it.0));
            unnamed.for_each(|(_, it)| key ^= automaton.node(it.node).fingerprint);
        }
        key ^ self.classes.print(dead)
    }

    #[cold]
    fn classify_cells(&mut self, ProcessAutomaton { guesses, .. }: &ProcessAutomaton) {
        self.catch_up(&guesses.cells);
        self.classes = ClassPrints { edition: guesses.dead_cells.edition, ..Default::default() };
        for (cell, history) in self.histories.iter_mut().enumerate() {
            history.class = guesses.dead_cells.class(cell);
            self.classes.toggle(history.class, joined(history.print));
        }
    }

    #[inline]
    pub(super) fn numbered_threads(&self) -> impl Iterator<Item = (ThreadId, NodeSummary)> {
        self.nodes.iter().enumerate().filter_map(|(id, node)| Some((id as ThreadId, (*node)?)))
    }

    /// The threads that have been started.
    #[inline]
    pub fn threads(&self) -> impl Iterator<Item = &NodeSummary> {
        self.nodes.iter().flatten()
    }

    /// Whether the threads with these bits have all ended, with nothing left in their buffers.
    #[inline]
    pub(super) fn are_gone(&self, mut threads: u64, futures: &Futures) -> bool {
        let is_gone = |it: NodeSummary| it.life == Life::Exited && it.entries == 0;
        let node = |bits: u64| self.nodes.get(bits.trailing_zeros() as usize).copied().flatten();
        if threads != 0 && self.twins.is_empty() && futures.has_a_bit_for_each_thread() {
            while threads != 0 && node(threads).is_some_and(is_gone) {
                threads &= threads - 1;
            }
        }
        threads == 0
    }

    /// Whether the process has ended, or could have.
    pub fn is_final(&self) -> bool {
        self.threads().any(|it| it.life == Life::Halted)
            || self.threads().all(|it| it.life == Life::Exited)
    }

    pub fn mark(&self) -> WorldMark {
        WorldMark {
            values: self.old_values.len(),
            nodes: self.old_nodes.len(),
            twins: self.twins.mark(),
            fingerprint: self.fingerprint,
        }
    }

    #[inline]
    pub fn apply(&mut self, transition: &StepTransition) {
        for &(cell, bits, value) in &transition.outputs {
            let old = self.value(cell);
            let new = old & !bits | value & bits;
            if new != old {
                let CellHistory { first, print, class } = &mut self.histories[cell as usize];
                let hash = if new == *first { 0 } else { hash(cell, new) };
                self.old_values.push((cell, old, *print));
                self.fingerprint ^= joined(*print) ^ hash;
                self.classes.toggle(*class, joined(*print) ^ hash);
                (self.values[cell as usize], *print) = (new, [hash as u64, (hash >> 64) as u64]);
            }
        }
        self.fingerprint ^= transition.node_changes;
        self.set_node(transition.thread, transition.to);
        if let Some(&(child, node)) = transition.child.as_deref() {
            self.nodes.resize(self.nodes.len().max(usize::from(child) + 1), None);
            self.set_node(child, node);
        }
    }

    pub(super) fn replace_node(
        &mut self,
        thread: ThreadId,
        node: NodeSummary,
        automaton: &ProcessAutomaton,
    ) {
        for it in self.nodes[usize::from(thread)].into_iter().chain([node]) {
            self.fingerprint ^= automaton.node(it.node).fingerprint;
        }
        self.set_node(thread, node);
    }

    #[inline]
    fn set_node(&mut self, thread: ThreadId, node: NodeSummary) {
        let old = self.nodes[usize::from(thread)].replace(node);
        self.old_nodes.push((thread, old));
    }

    #[inline]
    pub fn go_back(&mut self, mark: WorldMark) {
        self.fingerprint = mark.fingerprint;
        self.twins.go_back(mark.twins);
        for &(cell, value, print) in self.old_values[mark.values..].iter().rev() {
            let history = &mut self.histories[cell as usize];
            self.classes.toggle(history.class, joined(history.print) ^ joined(print));
            (self.values[cell as usize], history.print) = (value, print);
        }
        for &(thread, node) in self.old_nodes[mark.nodes..].iter().rev() {
            self.nodes[usize::from(thread)] = node;
        }
        self.old_values.truncate(mark.values);
        self.old_nodes.truncate(mark.nodes);
    }

    pub fn holding(&self) -> Holding {
        let cells = Holding::of(&self.values) + Holding::of(&self.histories);
        Holding::of(&self.old_values) + Holding::of(&self.old_nodes) + cells + self.twins.holding()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_running_print_of_some_classes_is_that_of_each_together() {
        let (mut random, mut classes) = (fastrand::Rng::with_seed(1), ClassPrints::default());
        for _ in 0..1000 {
            classes.toggle(random.u8(..=CELL_CLASSES as u8), random.u128(..));
            let wanted = random.u128(..);
            let each = (0..CELL_CLASSES).filter(|class| wanted >> class & 1 == 1);
            let together = each.fold(0, |all, class| all ^ classes.prints[class]);
            assert_eq!(classes.print(wanted), together);
        }
    }
}
