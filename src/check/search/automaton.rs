//! Each thread as an automaton, built as the search goes. A step is emulated once for each state
//! of its thread and each sequence of values that it reads. After that it is a few look-ups.

use std::sync::OnceLock;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::common::Lease;
use super::dead_cells::DeadCells;
use super::footprint::{Cell, Cells, Footprint};
use super::futures::Futures;
use super::sites::{SiteId, Sites};
use super::world::World;
use super::{Interruption, Reductions};
use crate::budget::Budget;
use crate::process::{
    Action, Buffer, End, Notes, Position, Process, Thread, ThreadId, Touch, bits,
};

pub(super) type CoreId = u32;
pub(super) type NodeId = u32;
pub(super) type TransitionId = u32;

/// One thread's private state. It stands for all that differ from it only in dead slots.
#[derive(Clone, Debug)]
pub(super) struct Core {
    pub thread: Thread,
    pub site: SiteId,
    /// Where the current round of a counted wait began.
    pub round_start: Option<CoreId>,
    pub fingerprint: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Life {
    Running,
    Exited,
    /// It has ended the process, or done something unsupported. The other threads may still do
    /// whatever they could have done just before that.
    Halted,
}

/// A core with a write buffer.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub core: CoreId,
    pub site: SiteId,
    pub life: Life,
    pub buffer: Buffer,
    /// For each entry, what it will do to shared memory, and whether it may leave now.
    pub entries: Box<[(Footprint, bool)]>,
    /// Whether the thread is at the head of a wait that it could run through.
    pub may_finish_wait: bool,
    pub fingerprint: u128,
    pub known: SmallVec<[(Move, Link); 2]>,
}

/// An [`Action`] in a few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Move {
    Run(u16),
    FinishWait,
    Drain(u16),
}

#[derive(Clone, Debug)]
pub(super) struct Transition {
    pub thread: ThreadId,
    pub from: NodeId,
    pub to: NodeId,
    pub what: Move,
    pub child: Option<(ThreadId, NodeId)>,
    /// Each with the bits that it changes.
    pub outputs: Box<[(Cell, u64, u64)]>,
    pub footprint: Footprint,
    /// The accesses that are taken not to race.
    pub quiet: Footprint,
    pub quiet_touches: Box<[(Cell, Touch)]>,
    pub end: End,
    /// Where the thread did something unsupported.
    pub stopped_at: Option<Box<Position>>,
    pub notes: Notes,
    /// It changes nothing outside the thread's registers and stack.
    pub is_idle: bool,
    /// It completes a round of a wait, and so leads back to the round's start.
    pub undoes_round: bool,
    /// That has skipped some count.
    pub skips_counts: bool,
    /// It drains a store that a later or an earlier one could pass.
    pub is_weak_store: bool,
    /// Whether it conflicts with nothing that any other thread ever does, once that is known.
    pub is_solitary: OnceLock<bool>,
    /// The new name of what has persisted.
    pub persistence: Option<u64>,
}

impl Transition {
    /// Whether it leaves the whole state as it was.
    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.from == self.to && self.outputs.is_empty()
    }

    pub fn awaits_buffer(&self) -> bool {
        matches!(self.end, End::AwaitsBuffer | End::BufferFull)
    }
}

/// The remembered steps from a node form a tree that branches on the values read.
#[derive(Clone, Copy, Debug)]
pub(super) enum Link {
    Read(u32),
    Step(TransitionId),
}

#[derive(Clone, Debug)]
struct Read {
    cell: Cell,
    bits: u64,
    /// The first branch. The others are in [`Memo::branches`].
    value: u64,
    then: Link,
}

/// Everything that is thrown away when a guess about the program is withdrawn.
#[derive(Clone, Debug, Default)]
pub(super) struct Memo {
    pub cores: Vec<Core>,
    pub nodes: Vec<Node>,
    pub transitions: Vec<Transition>,
    pub core_ids: FxHashMap<u128, CoreId>,
    pub node_ids: FxHashMap<u128, NodeId>,
    reads: Vec<Read>,
    branches: FxHashMap<(u32, u64), Link>,
    pub bytes: usize,
}

/// Facts that were found during a pass, and that take effect with the next.
#[derive(Clone, Debug, Default)]
pub(super) struct Lessons {
    /// Instructions and words.
    pub races: FxHashSet<(u64, u64)>,
    pub out_of_order: FxHashSet<ThreadId>,
    /// The remembered steps are no longer right.
    pub outdate_memo: bool,
    /// They are right, but new ones would merge more states.
    pub improve_memo: bool,
    /// The pass may have left out something that it should not have.
    pub outdate_pass: bool,
    /// A guess about sharing is already withdrawn, so new steps would not fit the remembered ones.
    pub void_memo: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Automaton {
    pub process: Process,
    pub reductions: Reductions,
    pub budget: Budget,
    /// The words that differ at the start from what boot left.
    pub first_memory: Vec<(u64, u64)>,
    pub cells: Cells,
    pub sites: Sites,
    pub futures: Futures,
    pub dead_cells: DeadCells,
    pub memo: Memo,
    pub lessons: Lessons,
    /// The words that a crash can change and that some step has read.
    pub survivors_read: FxHashSet<u64>,
    /// What the searches hold, beside the automaton.
    pub search_bytes: usize,
    /// Instructions emulated so far.
    pub instructions: u64,
}

impl Automaton {
    pub fn new(process: Process, reductions: Reductions, budget: Budget) -> Self {
        Automaton {
            process,
            reductions,
            budget,
            first_memory: Vec::new(),
            cells: Cells::default(),
            sites: Sites::default(),
            futures: Futures::default(),
            dead_cells: DeadCells::default(),
            memo: Memo::default(),
            lessons: Lessons::default(),
            survivors_read: FxHashSet::default(),
            search_bytes: 0,
            instructions: 0,
        }
    }

    #[inline]
    pub fn node(&self, node: NodeId) -> &Node {
        &self.memo.nodes[node as usize]
    }

    #[inline]
    pub fn transition(&self, transition: TransitionId) -> &Transition {
        &self.memo.transitions[transition as usize]
    }

    pub fn core(&self, core: CoreId) -> &Core {
        &self.memo.cores[core as usize]
    }

    /// What `what` does from `node`, with shared memory as it is in `world`, if that is known.
    #[inline]
    pub fn recall(&self, node: NodeId, what: Move, world: &mut World) -> Option<TransitionId> {
        world.catch_up(&self.cells);
        let mut link = self.node(node).known.iter().find(|it| it.0 == what)?.1;
        loop {
            match link {
                Link::Step(transition) => return Some(transition),
                Link::Read(id) => link = self.memo.branch(id, world)?,
            }
        }
    }

    pub fn action(&self, node: NodeId, what: Move) -> Action {
        match what {
            Move::Run(choice) => Action::Run(choice.into()),
            Move::Drain(index) => Action::Drain(index.into()),
            Move::FinishWait => {
                let wait = &self.sites[self.node(node).site].waiting.wait;
                wait.as_ref().map_or(Action::Run(0), |wait| wait.finish())
            }
        }
    }

    /// Whether everything that the pass has relied on so far still stands.
    pub fn is_up_to_date(&mut self) -> bool {
        self.lessons.improve_memo |= self.sites.settle() && self.reductions.dead_values;
        self.lessons.outdate_memo |= self.sites.dropped_live_slot;
        if self.futures.settle() {
            self.lessons.outdate_pass |= self.reductions.partial_order;
            self.dead_cells.is_stale = true;
        }
        !(self.lessons.outdate_memo || self.lessons.outdate_pass)
    }

    /// Whether a pass that has far to go had better start again.
    pub fn has_lessons(&mut self) -> bool {
        !self.is_up_to_date() || self.lessons.improve_memo
    }

    /// Puts the lessons into force. No id from before is valid afterwards.
    pub fn begin_pass(&mut self) {
        self.is_up_to_date();
        let Lessons { races, out_of_order, outdate_memo, improve_memo, .. } =
            std::mem::take(&mut self.lessons);
        if outdate_memo || improve_memo {
            let sharing = &mut self.process.sharing;
            // A race is never unlearned, so one that may be of no real execution is not believed.
            let races = races.into_iter().filter(|_| !self.sites.dropped_live_slot);
            races.for_each(|(instruction, word)| sharing.add_race(instruction, word));
            out_of_order.into_iter().for_each(|thread| sharing.add_out_of_order(thread));
            sharing.forget_reliance();
            self.sites.adopt(self.reductions);
            self.memo = Memo::default();
        }
        self.memo.transitions.iter_mut().for_each(|it| it.is_solitary = OnceLock::new());
        self.find_dead_cells();
    }

    /// Only partial-order reduction checks the futures. They leave out what a drain reads, which
    /// is nothing unless there may be a crash.
    pub fn find_dead_cells(&mut self) {
        let Reductions { partial_order, dead_values, .. } = self.reductions;
        if partial_order && dead_values && !self.process.setup.may_crash {
            self.dead_cells.refresh(&self.futures);
        }
    }

    /// The work so far, in steps of the search, of which there have been `steps`.
    pub fn work(&self, steps: u64) -> u64 {
        const INSTRUCTIONS_A_STEP: u64 = 16;
        steps + self.instructions / INSTRUCTIONS_A_STEP
    }

    /// With what the searches hold.
    pub fn bytes(&self) -> usize {
        let own = self.memo.bytes + self.sites.bytes() + self.futures.bytes() + self.cells.bytes();
        own + self.dead_cells.bytes() + self.process.bytes() + self.search_bytes
    }

    /// Counts `steps` against the budget.
    pub fn spend(&self, steps: u64) -> Result<(), Interruption> {
        Ok(self.budget.spend(steps, self.bytes())?)
    }
}

impl Lease<'_> {
    /// What `what` does from `node`, with shared memory as it is in `world`.
    #[inline]
    pub fn follow(
        &mut self,
        node: NodeId,
        what: Move,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        match self.recall(node, what, world) {
            Some(transition) => Ok(transition),
            None => self.emulate(node, what, world),
        }
    }

    /// Another worker may have emulated the same step just before this one's turn.
    #[inline(never)]
    fn emulate(
        &mut self,
        node: NodeId,
        what: Move,
        world: &mut World,
    ) -> Result<TransitionId, Interruption> {
        self.change(|automaton| match automaton.recall(node, what, world) {
            Some(transition) => Ok(transition),
            None => automaton.emulate(node, what, world),
        })
    }

    /// Adds every way in which the thread at `node` can run, blocked or not.
    #[inline]
    pub fn runs(
        &mut self,
        node: NodeId,
        world: &mut World,
        runs: &mut Vec<TransitionId>,
    ) -> Result<(), Interruption> {
        let first = self.follow(node, Move::Run(0), world)?;
        runs.push(first);
        for choice in 1..=self.transition(first).notes.other_choices {
            runs.push(self.follow(node, Move::Run(choice as u16), world)?);
        }
        if self.node(node).may_finish_wait && self.transition(first).is_idle {
            runs.push(self.follow(node, Move::FinishWait, world)?);
        }
        Ok(())
    }

    /// The thread's next step, if it is a persistent set by itself whatever the others are doing.
    #[inline]
    pub fn solitary_step(
        &mut self,
        node: NodeId,
        world: &mut World,
    ) -> Result<Option<TransitionId>, Interruption> {
        if self.node(node).life != Life::Running || self.node(node).may_finish_wait {
            return Ok(None);
        }
        let id = self.follow(node, Move::Run(0), world)?;
        let step = self.transition(id);
        let is_solitary = *step.is_solitary.get_or_init(|| {
            !step.is_blocked()
                && !matches!(step.end, End::OutOfFuel)
                && step.notes.other_choices == 0
                && !self.futures.others_ever_conflict(step.thread, &step.footprint)
        });
        Ok(is_solitary.then_some(id))
    }
}

impl Memo {
    #[inline]
    fn branch(&self, id: u32, world: &World) -> Option<Link> {
        let read = &self.reads[id as usize];
        match world.value(read.cell) & read.bits {
            value if value == read.value => Some(read.then),
            value => self.branches.get(&(id, value)).copied(),
        }
    }

    /// Files a new transition under the cells, bytes and values that it read.
    pub fn remember(&mut self, transition: Transition, inputs: &[(Cell, u8, u64)], world: &World) {
        let (from, what) = (transition.from as usize, transition.what);
        let (mut shared, mut fork) = (0, None);
        let mut link = self.nodes[from].known.iter().find(|it| it.0 == what).map(|it| it.1);
        while let Some(Link::Read(id)) = link {
            fork = Some((id, inputs[shared].2));
            (shared, link) = (shared + 1, self.branch(id, world));
        }

        let mut then = Link::Step(self.transitions.len() as TransitionId);
        for &(cell, bytes, value) in inputs[shared..].iter().rev() {
            self.reads.push(Read { cell, bits: bits(bytes), value, then });
            then = Link::Read(self.reads.len() as u32 - 1);
        }
        match fork {
            Some(fork) => drop(self.branches.insert(fork, then)),
            None => self.nodes[from].known.push((what, then)),
        }
        self.bytes += size_of::<Transition>() + 128 + (inputs.len() - shared) * size_of::<Read>();
        self.bytes += size_of_val(&*transition.quiet_touches) + size_of_val(&*transition.outputs);
        self.bytes += 2 * size_of_val(transition.footprint.uses());
        self.transitions.push(transition);
    }
}
