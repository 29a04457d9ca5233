//! The state of the whole process. There is one, which a search changes and changes back.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::automaton::ProcessAutomaton;
use super::memo::{Life, NodeSummary, StepTransition};
use super::twins::Twins;
use crate::budget::Holding;
use crate::check::guesses::{CELL_CLASSES, CellId, Cells, Futures, SiteId};
use crate::process::{Bundle, BundleKey, MemoryView, Piece, ThreadId, bits};

#[derive(Clone, Copy, Debug)]
enum Undo {
    Value(CellId, u64, [u64; 2]),
    Node(ThreadId, Option<NodeSummary>),
}

/// A moment to go back to.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) struct WorldMark {
    undone: usize,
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
    /// Of the classes.
    edition: u32,
}

impl Default for ClassPrints {
    fn default() -> Self {
        ClassPrints { prints: Box::new([0; 256]), edition: 0 }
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
    undo: Vec<Undo>,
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
            let new = || cells.first_values(self.values.len());
            self.histories.extend(new().map(|first| CellHistory {
                first,
                print: [0; 2],
                class: CELL_CLASSES as u8,
            }));
            self.values.extend(new());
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
        let sites = self.threads().filter_map(site);
        if self.twins.is_empty() {
            return self.without_dead_cells(sites, automaton);
        }
        let of_roles = self.twins.roles().flat_map(|role| &role.nodes).filter_map(|it| site(&it.1));
        let key =
            self.without_dead_cells(sites.chain(of_roles), automaton) ^ self.twins.fingerprint();
        let unnamed = self.numbered_threads().filter(|it| self.is_unnamed(it.0));
        unnamed.fold(key, |key, (_, it)| key ^ automaton.node(it.node).fingerprint)
    }

    #[inline]
    fn without_dead_cells(
        &self,
        sites: impl Iterator<Item = SiteId>,
        automaton: &ProcessAutomaton,
    ) -> u128 {
        let (mut dead, mut key) = (automaton.guesses.dead_cells.at(sites), self.fingerprint);
        while dead != 0 {
            key ^= self.classes.prints[dead.trailing_zeros() as usize];
            dead &= dead - 1;
        }
        key
    }

    #[cold]
    fn classify_cells(&mut self, ProcessAutomaton { guesses, .. }: &ProcessAutomaton) {
        self.catch_up(&guesses.cells);
        self.classes = ClassPrints { edition: guesses.dead_cells.edition, ..Default::default() };
        for (cell, history) in self.histories.iter_mut().enumerate() {
            history.class = guesses.dead_cells.class(cell);
            self.classes.prints[usize::from(history.class)] ^= joined(history.print);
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
            undone: self.undo.len(),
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
                self.undo.push(Undo::Value(cell, old, *print));
                self.fingerprint ^= joined(*print) ^ hash;
                self.classes.prints[usize::from(*class)] ^= joined(*print) ^ hash;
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
        self.undo.push(Undo::Node(thread, old));
    }

    #[inline]
    pub fn go_back(&mut self, mark: WorldMark) {
        self.fingerprint = mark.fingerprint;
        self.twins.go_back(mark.twins);
        for undo in self.undo.drain(mark.undone..).rev() {
            match undo {
                Undo::Value(cell, value, print) => {
                    let history = &mut self.histories[cell as usize];
                    self.classes.prints[usize::from(history.class)] ^=
                        joined(history.print) ^ joined(print);
                    (self.values[cell as usize], history.print) = (value, print);
                }
                Undo::Node(thread, node) => self.nodes[usize::from(thread)] = node,
            }
        }
    }

    pub fn holding(&self) -> Holding {
        let cells = Holding::of(&self.values) + Holding::of(&self.histories);
        Holding::of(&self.undo) + cells + self.twins.holding()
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
