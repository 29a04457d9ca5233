//! Each thread as an automaton, built as the search goes.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::clues::RecentClues;
use super::interruption::Interruption;
use super::kept::KeptSteps;
use super::memo::{
    BufferShape, CoreId, CorePast, Life, Nap, NodeRef, NodeSummary, Numbered, ShapeId, StepChoice,
    StepMemo, StepTransition, ThreadCore, ThreadNode, TransitionId, WaitLevel,
};
use crate::budget::Budget;
use crate::check::finding::{FindingKind, ProgramFinding, Schedule};
use crate::check::guesses::{self, CellUses, Footprint, Guesses, Rivals};
use crate::process::{
    Bundle, BundleKey, Fingerprinter, KernelWord, MemoryView, Persistence, ProcessImage, Roll,
    TaggedBuffer, ThreadId, ThreadState,
};

#[derive(Debug)]
pub(in crate::check) struct ProcessAutomaton {
    pub process: ProcessImage,
    pub budget: Budget,
    /// The words that differ at the start from the image.
    pub first_memory: Vec<(u64, u64)>,
    pub guesses: Guesses,
    /// What the strategies hold, beside the automaton.
    pub search_bytes: usize,
    /// In this pass a finished state may be only promised: an end can be reached from it, and some
    /// worker will search the rest.
    pub has_promises: bool,
    /// How many slices have added states since then.
    pub fruitful_slices: AtomicU64,
    /// Helpers have had to break their promises for want of memory, and are not to come again.
    pub is_crowded: bool,
    pub clues: RecentClues,
    pub(super) memo: StepMemo,
    pub(super) kept: KeptSteps,
}

impl ProcessAutomaton {
    pub fn new(process: ProcessImage, guesses: Guesses, budget: Budget) -> Self {
        let (first_memory, clues, memo, kept) = Default::default();
        ProcessAutomaton {
            process,
            budget,
            first_memory,
            guesses,
            search_bytes: 0,
            has_promises: false,
            fruitful_slices: AtomicU64::new(0),
            is_crowded: false,
            clues,
            memo,
            kept,
        }
    }

    /// Puts the lessons into force. No id from before is valid afterwards.
    pub(super) fn begin_pass(&mut self) {
        if self.guesses.adopt_lessons() {
            self.memo = StepMemo::default();
            let sites = &self.guesses.sites;
            self.kept
                .sort_again(|thread| thread.fingerprint(sites[sites.of(thread)].kept.as_ref()));
        }
        (self.search_bytes, self.has_promises) = (0, false);
        self.clues.begin_pass();
        self.guesses.find_dead_cells(&self.process.setup);
    }

    #[inline]
    pub fn node(&self, node: NodeRef) -> &ThreadNode {
        self.memo.nodes.get(node)
    }

    #[inline]
    pub fn transition(&self, transition: TransitionId) -> &StepTransition {
        self.memo.transition(transition)
    }

    pub(super) fn core(&self, core: CoreId) -> &ThreadCore {
        self.memo.cores.get(core)
    }

    #[inline]
    pub(super) fn rivals(&self, step: &StepTransition) -> Rivals {
        let quiet = || step.quiet.as_ref().map(|it| &it.footprint);
        self.guesses.futures.rivals(&step.rivals, step.thread, || (&step.footprint, quiet()))
    }

    /// The thread's site must be known. Gives the thread back if another stands for it.
    pub(super) fn intern_core(
        &self,
        thread: Box<ThreadState>,
        past: CorePast,
    ) -> (CoreId, Option<Box<ThreadState>>) {
        let site = self.guesses.sites.of(&thread);
        let live = self.guesses.sites[site].kept.as_ref();
        let print = |core, turn| self.core(core).fingerprint.rotate_left(turn);
        let nap = match past.nap {
            None => 0,
            Some(Nap::Here) => 1 << 64,
            Some(Nap::At(core)) => print(core, 2),
        };
        let round = past.round_start.map_or(0, |start| print(start, 1));
        let own = thread.fingerprint(live);
        let fingerprint = own ^ round ^ nap ^ u128::from(past.long_steps);
        // Amid a long computation, what is live is known only as far as has been emulated. Merging
        // with an earlier point of it would start a long and false one, so the stacks must agree too.
        let with_stack =
            (past.long_steps > 0).then(|| Fingerprinter::of((own, thread.stack_words())));
        let mut merged = Some(thread);
        let mut intern = || {
            self.memo.cores.intern(fingerprint, || {
                let thread = merged.take().expect("a core is made once");
                self.guesses.sites.count_core(site);
                self.memo.count_bytes(thread.bytes() + 64 + Numbered::<ThreadCore>::OVERHEAD);
                ThreadCore { thread, site, past, fingerprint }
            })
        };
        let core = match with_stack {
            Some(with_stack) => self.memo.cores.alias(with_stack, intern),
            None => intern(),
        };
        (core, merged)
    }

    #[inline]
    pub(super) fn leaving_entries(&self, node: NodeSummary) -> &[(u16, Footprint)] {
        if node.entries == 0 { &[] } else { self.memo.shapes.get(node.shape) }
    }

    pub(super) fn summary(&self, node: NodeRef) -> NodeSummary {
        let ThreadNode { site, life, may_finish_wait, shape, ref buffer, .. } = *self.node(node);
        let entries = buffer.entries().len() as u16;
        NodeSummary { node, site, life, may_finish_wait, shape, entries }
    }

    /// The cells that the buffer's entries write must be known.
    pub(super) fn intern_node(&self, core: CoreId, life: Life, buffer: TaggedBuffer) -> NodeRef {
        let ThreadCore { ref thread, site, past, fingerprint } = *self.core(core);
        let private = if life == Life::Running { fingerprint } else { thread.id().into() };
        let fingerprint = Fingerprinter::of((private, life, &buffer));
        self.memo.nodes.intern(fingerprint, || {
            let shape = self.intern_shape(thread.id(), &buffer);
            let may_finish_wait =
                self.guesses.sites[site].waiting.wait.is_some() && past.round_start.is_none();
            let bytes = size_of::<ThreadNode>()
                + Numbered::<ThreadNode>::OVERHEAD
                + size_of_val(buffer.entries());
            self.memo.count_bytes(bytes);
            let known = Default::default();
            ThreadNode { core, site, life, buffer, shape, may_finish_wait, fingerprint, known }
        })
    }

    fn intern_shape(&self, thread: ThreadId, buffer: &TaggedBuffer) -> ShapeId {
        let mut print = Fingerprinter::default();
        thread.hash(&mut print);
        for (index, entry) in buffer.entries().iter().enumerate() {
            (entry.op, buffer.group_start(index) as u16).hash(&mut print);
        }
        self.memo.shapes.intern(print.finish_wide(), || {
            let (setup, cells) = (&self.process.setup, &self.guesses.cells);
            // An asymmetric fence sees each entry leave.
            let roll = cells.find(KernelWord::Roll(Roll::Buffering, thread).address());
            let roll =
                roll.map(|cell| (cell, CellUses::new(Roll::entry(thread, 0).0, true, false)));
            let effect = |op| {
                guesses::effect(op, setup).map(|(key, uses)| (cells.of(key), uses)).chain(roll)
            };
            // An entry cannot leave for as long as one that it awaits stays.
            let (mut leaving, mut places) = (Vec::<(u16, Vec<_>)>::new(), Vec::new());
            for (index, entry) in buffer.entries().iter().enumerate() {
                let awaited = buffer.awaited_by(setup.rules, index);
                places.push(awaited.map_or(leaving.len(), |it| places[it]));
                leaving.extend(awaited.is_none().then(|| (index as u16, Vec::new())));
                leaving[places[index]].1.extend(effect(entry.op));
            }
            let bytes = 16 + 64 * leaving.len() + 16 * places.len();
            self.memo.count_bytes(Numbered::<BufferShape>::OVERHEAD + bytes);
            leaving.into_iter().map(|(index, uses)| (index, uses.into_iter().collect())).collect()
        })
    }

    /// The value that stands for a bundle in the cell of its key.
    pub(super) fn name_bundle(&self, key: u64, bundle: Option<Bundle>, is_counted: bool) -> u64 {
        let fingerprint = bundle.as_ref().map_or(0, Bundle::fingerprint);
        if fingerprint == self.bundle_fingerprint(key, 0) {
            return 0;
        }
        let id = self.memo.bundles.intern(fingerprint, || {
            let bytes = bundle.as_ref().filter(|_| !is_counted).map_or(0, Bundle::bytes);
            self.memo.count_bytes(bytes + 48 + Numbered::<Bundle>::OVERHEAD);
            (bundle, fingerprint)
        });
        u64::from(id) + 1
    }

    pub(super) fn bundle(&self, key: u64, name: u64) -> Option<&Bundle> {
        match name.checked_sub(1) {
            Some(id) => self.memo.bundles.get(id as u32).0.as_ref(),
            None => self.process.bundle(key),
        }
    }

    pub(super) fn bundle_fingerprint(&self, key: u64, name: u64) -> u128 {
        match name.checked_sub(1) {
            Some(id) => self.memo.bundles.get(id as u32).1,
            None => self.process.bundle(key).map_or(0, Bundle::fingerprint),
        }
    }

    /// With its fingerprint.
    pub fn persistence(&self, name: u32) -> (Arc<Persistence>, u128) {
        let (key, name) = (BundleKey::Persistence.key(), name.into());
        let persistence = match self.bundle(key, name) {
            Some(Bundle::Persistence(persistence)) => persistence.clone(),
            _ => Arc::default(),
        };
        (persistence, self.bundle_fingerprint(key, name))
    }

    pub fn found(
        &self,
        ending: FindingKind,
        path: impl Iterator<Item = TransitionId>,
    ) -> Interruption {
        Interruption::Found(Box::new(ProgramFinding { ending, schedule: self.schedule(path) }))
    }

    /// The rounds of waits that the search undid are left out, which makes the path a real one.
    pub fn schedule(&self, path: impl Iterator<Item = TransitionId>) -> Schedule {
        let mut taken: Vec<&StepTransition> = Vec::new();
        for transition in path.map(|id| self.transition(id)) {
            taken.push(transition);
            let mut is_in_round = transition.undoes.is_some();
            for index in (0..taken.len()).rev() {
                if !is_in_round {
                    break;
                }
                let earlier = taken[index];
                if earlier.thread == transition.thread
                    && !matches!(earlier.what, StepChoice::Drain(_))
                {
                    let past = self.core(self.node(earlier.from).core).past;
                    is_in_round = match transition.undoes {
                        Some(WaitLevel::Nap) => past.nap != Some(Nap::Here),
                        _ => past.round_start.is_some(),
                    };
                    taken.remove(index);
                }
            }
        }
        let mut schedule = Schedule::default();
        for step in taken {
            let (run, child) = (
                (step.instructions.into(), &step.exposures[..]),
                step.child.as_ref().map(|it| it.0),
            );
            match step.what {
                StepChoice::Drain(index) => schedule.add_drain(step.thread, index.into()),
                StepChoice::Run(choice) => {
                    schedule.add_step(step.thread, run, (choice.into(), child))
                }
                StepChoice::FinishWait => schedule.add_step(step.thread, run, (0, child)),
            }
        }
        schedule
    }

    /// With what the strategies hold.
    pub fn bytes(&self) -> usize {
        let steps = self.memo.bytes() + self.kept.bytes();
        steps + self.guesses.bytes() + self.process.bytes() + self.search_bytes
    }

    /// Counts `steps` against the budget.
    pub fn spend(&self, steps: u64) -> Result<(), Interruption> {
        Ok(self.budget.spend(steps, self.bytes())?)
    }
}
