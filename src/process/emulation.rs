//! One execution of a process, with no step remembered and nothing guessed.

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::emulate::{
    Accessor, Emulator, EventDetail, Policy, StepOutcome, Stint, Surroundings, TaggedBuffer,
    ThreadAction,
};
use super::events::{Remark, StepEnd, ThreadEvent};
use super::image::ProcessImage;
use super::memory::{
    Bundle, BundleKey, Mappings, MemoryView, PlainMemory, Roll, ThreadId, WORD, in_space,
    may_be_stack, merge, outside_space, space_of,
};
use super::thread::{Stack, ThreadState};
use crate::budget::{Budget, Exhausted};

/// The instructions in a turn of [`Emulation::run_in_turns`].
const TIME_SLICE: u64 = 100_000;

#[derive(Clone, Debug)]
pub(crate) struct EmulatedThread {
    pub thread: Box<ThreadState>,
    pub buffer: TaggedBuffer,
    pub is_running: bool,
}

/// Every word of a stack is kept in its thread, even if it is lent. So the policy can change from
/// one step to the next.
#[derive(Clone)]
pub(crate) struct Emulation<'a> {
    pub process: &'a ProcessImage,
    budget: &'a Budget,
    /// In the order in which they started.
    pub threads: Vec<EmulatedThread>,
    /// The thread that has ended the process, unless the run was dropped.
    pub(super) exited_by: Option<ThreadId>,
    pub(super) memory: PlainMemory,
    /// The keys of the mappings and records that have changed, and the words of stacks that are lent. In order.
    remapped: Vec<u64>,
    pub lent: Vec<u64>,
    /// By area of the address space, the indices of the threads whose stacks are there.
    stacks: FxHashMap<u64, SmallVec<[usize; 2]>>,
}

impl MemoryView for Emulation<'_> {
    fn word(&self, word: u64) -> u64 {
        if let Some(first) = Roll::buffering_at(word) {
            let busy = self.threads.iter().filter(|it| !it.buffer.is_empty()).map(|it| &it.thread);
            let entry = |it: &ThreadState| Roll::entry(it.id(), Roll::owner(it.process())).1;
            return busy.filter(|it| it.id() / 8 == first / 8).map(|it| entry(it)).sum();
        }
        let owner =
            self.owner(word).and_then(|at| self.threads[at].thread.stack.word(outside_space(word)));
        owner.unwrap_or_else(|| self.memory.word(word))
    }

    fn bundle(&self, key: u64) -> Option<&Bundle> {
        self.memory.bundle(key)
    }
}

impl<'a> Emulation<'a> {
    /// `first_words` differ from the image.
    pub fn new(process: &'a ProcessImage, first_words: &[(u64, u64)], budget: &'a Budget) -> Self {
        let mut memory = PlainMemory::clone(&process.memory);
        first_words.iter().for_each(|&(word, value)| memory.set_word(word, value));
        let (threads, exited_by, remapped, lent, stacks) = Default::default();
        let mut emulation =
            Emulation { process, budget, threads, exited_by, memory, remapped, lent, stacks };
        emulation.start(process.main.clone().into());
        emulation
    }

    fn start(&mut self, thread: Box<ThreadState>) {
        let buffer = TaggedBuffer::default();
        self.threads.push(EmulatedThread { thread, buffer, is_running: true });
        self.note_stack();
    }

    /// That of the newest thread.
    fn note_stack(&mut self) {
        let newest = self.threads.len() - 1;
        let area = Mappings::area(self.threads[newest].thread.own_stack().start).start;
        self.stacks.entry(area).or_default().push(newest);
    }

    pub fn thread(&self, id: ThreadId) -> Option<&EmulatedThread> {
        self.threads.iter().find(|it| it.thread.id() == id)
    }

    /// The index of the newest thread whose stack holds the word.
    fn owner(&self, word: u64) -> Option<usize> {
        let holds = |it: &EmulatedThread| {
            it.thread.own_stack().contains(&outside_space(word))
                && space_of(word) == Some(it.thread.process())
        };
        let near =
            may_be_stack(word).then(|| self.stacks.get(&Mappings::area(outside_space(word)).start));
        near??.iter().copied().rfind(|&at| holds(&self.threads[at]))
    }

    /// A policy that assumes nothing: only the words of stacks that have been lent so far are shared,
    /// and a step has the machine to itself.
    pub fn plain_policy(&self) -> PlainPolicy {
        PlainPolicy {
            lent: Some(self.lent.clone()),
            remapped: self.remapped.clone(),
            owns_pages: self.threads.iter().all(|it| it.buffer.is_empty()),
            child: ThreadId::try_from(self.threads.len()).ok(),
            shares_time: true,
            ..PlainPolicy::default()
        }
    }

    /// Whether the key is that of mappings or a record, and nobody has changed those.
    pub fn is_as_in_image(&self, key: u64) -> bool {
        BundleKey::of(key).is_some() && self.remapped.binary_search(&key).is_err()
    }

    pub fn spend(&self) -> Result<(), Exhausted> {
        self.budget.spend(0, self.memory.bytes())
    }

    /// What the action of the thread with this index starts from.
    pub fn start_of(&self, at: usize, action: ThreadAction) -> (Box<ThreadState>, TaggedBuffer) {
        let EmulatedThread { thread, buffer, .. } = &self.threads[at];
        match action {
            ThreadAction::Run(_) => (thread.clone(), buffer.clone()),
            ThreadAction::Drain(_) => (thread.shell().into(), buffer.clone()),
        }
    }

    /// What a thread would do, with the present memory.
    pub fn try_step(
        &self,
        emulator: &mut Emulator,
        from: (Box<ThreadState>, TaggedBuffer),
        (action, policy): (ThreadAction, &dyn Policy),
        detail: EventDetail,
    ) -> StepOutcome {
        let (process, budget) = (self.process, self.budget);
        let held_bytes = self.memory.bytes();
        emulator.step(
            Surroundings { process, policy, memory: self, budget, held_bytes },
            from,
            action,
            detail,
        )
    }

    /// `None` if the thread cannot do that.
    pub fn step(
        &mut self,
        emulator: &mut Emulator,
        id: ThreadId,
        (action, policy): (ThreadAction, &dyn Policy),
        detail: EventDetail,
    ) -> Option<StepOutcome> {
        let at = self.threads.iter().position(|it| it.thread.id() == id)?;
        let EmulatedThread { buffer, is_running, .. } = &self.threads[at];
        let is_possible = match action {
            ThreadAction::Run(_) => *is_running,
            ThreadAction::Drain(index) => {
                buffer.leaving(self.process.setup.rules).any(|it| it == index)
            }
        };
        let from = is_possible.then(|| self.start_of(at, action))?;
        let mut outcome = self.try_step(emulator, from, (action, policy), detail);
        if outcome.child.as_ref().is_some_and(|child| self.thread(child.id()).is_some()) {
            return None;
        }
        self.commit(at, action, &mut outcome);
        outcome.thread.clone_from(&self.threads[at].thread);
        Some(outcome)
    }

    /// Makes a step that was tried take effect. Its thread is taken out of the outcome.
    pub fn commit(&mut self, at: usize, action: ThreadAction, outcome: &mut StepOutcome) {
        let emulated = &mut self.threads[at];
        emulated.buffer.clone_from(&outcome.buffer);
        if let ThreadAction::Run(_) = action {
            std::mem::swap(&mut emulated.thread, &mut outcome.thread);
            emulated.is_running = !outcome.end.is_final();
        }
        if outcome.end == StepEnd::ProcessExited && !outcome.remarks.has(Remark::DroppedRun) {
            self.exited_by = Some(self.threads[at].thread.id());
        }
        self.note_lending(at, outcome);
        for (key, bundle) in &outcome.traffic.bundles {
            self.memory.set_bundle(*key, bundle.clone());
            if BundleKey::of(*key).is_some_and(BundleKey::may_be_constant)
                && let Err(at) = self.remapped.binary_search(key)
            {
                self.remapped.insert(at, *key);
            }
        }
        for &(piece, value) in &outcome.traffic.outputs {
            let value = merge(self.word(piece.word), piece.bytes, value);
            match self.owner(piece.word) {
                Some(owner) => {
                    self.threads[owner].thread.stack.set_word(outside_space(piece.word), value)
                }
                None => self.memory.set_word(piece.word, value),
            }
        }
        outcome.child.iter().for_each(|child| self.start(child.clone()));
        if outcome.remarks.has(Remark::Forked) && outcome.child.is_some() {
            self.copy_process(at);
            self.note_stack();
        }
    }

    /// Gives the newest thread, which is a new process, the memory of the one that started it.
    fn copy_process(&mut self, parent: usize) {
        let (stack, from) =
            (self.threads[parent].thread.stack.clone(), self.threads[parent].thread.process());
        let Some((child, others)) = self.threads.split_last_mut() else { return };
        let to = child.thread.process();
        child.thread.stack = stack;
        self.memory.copy_space(from, to);
        for Stack { addresses, words, .. } in
            others.iter().filter(|it| it.thread.process() == from).map(|it| &it.thread.stack)
        {
            for (depth, &value) in (1..).zip(words) {
                self.memory.set_word(in_space(to, addresses.end - depth * WORD), value);
            }
        }
        let remapped = self.remapped.iter().filter(|&&key| space_of(key) == Some(from));
        self.remapped.extend(Vec::from_iter(remapped.map(|&key| in_space(to, outside_space(key)))));
        self.remapped.sort_unstable();
    }

    /// A word is lent once another thread uses it, or a store to it has to be found in a buffer.
    fn note_lending(&mut self, by: usize, outcome: &StepOutcome) {
        let touched = outcome.traffic.touches.iter().map(|touch| (touch.piece.word, false));
        let is_new = |&(word, is_buffered): &(u64, bool)| {
            self.owner(word).is_some_and(|owner| owner != by || is_buffered)
                && self.lent.binary_search(&outside_space(word)).is_err()
        };
        let new: Vec<_> =
            touched.chain(outcome.buffered().map(|it| (it.word, true))).filter(is_new).collect();
        if !new.is_empty() {
            self.lent.extend(new.into_iter().map(|(word, _)| outside_space(word)));
            self.lent.sort();
            self.lent.dedup();
        }
    }

    /// The one fixed schedule: the chosen threads take turns, each store reaches memory at once, and
    /// the kernel makes its first choice, or its second if no thread could otherwise go on. Returns how the process ended, or else why no thread goes
    /// on, with the outline of what happened.
    pub fn run_in_turns(
        &mut self,
        emulator: &mut Emulator,
        is_chosen: impl Fn(ThreadId) -> bool,
        stint: Stint,
    ) -> (StepEnd, Vec<ThreadEvent>) {
        let (mut events, mut fuel, mut idle_turns) = (Vec::new(), stint.fuel, 0);
        let (mut at, mut waiting) = (0, Vec::new());
        while idle_turns <= 2 * self.threads.len() {
            at = (at + 1) % self.threads.len();
            let id = self.threads[at].thread.id();
            idle_turns += 1;
            if !is_chosen(id) {
                continue;
            }
            let policy = self.plain_policy();
            while self
                .step(emulator, id, (ThreadAction::Drain(0), &policy), EventDetail::Nothing)
                .is_some()
            {}
            let choice = u32::from(idle_turns > self.threads.len() || waiting.contains(&id));
            let run = ThreadAction::Run(Stint { fuel: fuel.min(TIME_SLICE), choice, ..stint });
            let Some(outcome) =
                self.step(emulator, id, (run, &self.plain_policy()), EventDetail::Outline)
            else {
                continue;
            };
            fuel = fuel.saturating_sub(outcome.instructions);
            waiting.retain(|&other| other != id);
            waiting.extend(
                (outcome.end == StepEnd::OutOfFuel && outcome.other_choices > 0).then_some(id),
            );
            idle_turns *= usize::from(outcome.instructions == 0);
            events.extend(outcome.events);
            match outcome.end {
                StepEnd::ProcessExited
                | StepEnd::Fault(_)
                | StepEnd::Unsupported(_)
                | StepEnd::Exhausted(_) => {
                    return (outcome.end, events);
                }
                _ if fuel == 0 => return (StepEnd::OutOfFuel, events),
                _ => {}
            }
        }
        (StepEnd::Yielded, events)
    }
}

/// A policy that is told what to do, and guesses nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct PlainPolicy {
    /// `None` if all words are.
    pub lent: Option<Vec<u64>>,
    remapped: Vec<u64>,
    pub owns_pages: bool,
    /// Other threads get a turn before every access that is not trusted, or before every one.
    pub is_watchful: bool,
    pub exposes_all: bool,
    pub holds_stores: bool,
    /// Its stores if it holds them, and otherwise its loads.
    pub splits: bool,
    pub part: u16,
    pub shares_time: bool,
    pub child: Option<ThreadId>,
}

impl Policy for PlainPolicy {
    fn lent_words(&self, stack: Range<u64>) -> Option<&[u64]> {
        self.lent.as_deref().map(|lent| super::emulate::words_within(lent, stack))
    }

    fn owns_page(&self, page: u64) -> bool {
        self.owns_pages && !may_be_stack(page)
    }

    fn is_constant(&self, key: u64) -> bool {
        BundleKey::of(key).is_some() && self.remapped.binary_search(&key).is_err()
    }

    fn races(&self, by: Accessor, _: u64) -> bool {
        self.exposes_all || (self.is_watchful && !by.trusted)
    }

    fn holds_store(&self, _: Accessor, _: bool) -> bool {
        self.holds_stores
    }

    fn splits(&self, writes: bool, _: bool) -> bool {
        self.splits && writes == self.holds_stores
    }

    fn next_part(&self) -> Option<u16> {
        self.splits.then_some(self.part)
    }

    fn shares_time(&self, _: bool) -> bool {
        self.shares_time
    }

    fn child(&self, _: ThreadId, _: u32) -> Option<ThreadId> {
        self.child
    }
}
