//! Running one schedule plainly: no step is remembered, no states are merged, and nothing is guessed.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{FindingKind, ProgramFinding, ShownAccess, ThreadTurn};
use crate::budget::{Budget, Exhausted};
use crate::process::{
    Emulation, Emulator, EventDetail, EventKind, KernelWord, Object, PlainPolicy, Policy,
    ProcessImage, ProgramFault, Remark, Remarks, StepEnd, StepOutcome, Stint, TaggedBuffer,
    ThreadAction, ThreadEvent, ThreadId, ThreadState,
};

/// Before so many from the end, only the accesses that the schedule singles out make events.
const INSTRUCTIONS_IN_DETAIL: u64 = 1_000_000;
/// There are fewer if the limit on memory does not allow this much for each.
const BYTES_AN_INSTRUCTION: u64 = 500;

/// A step holds a second copy of each page that it uses.
const LONGEST_STEP: u64 = 1 << 22;

/// How far a thread is run to see where it spins, and what it prints as it dies.
const LONGEST_SPIN: usize = 256;
const SPIN_FUEL: u64 = 20_000;
const LAST_WORDS_FUEL: u64 = 40_000_000;

/// Why a schedule is not an execution that ends in its finding.
#[derive(Clone, Copy, Debug)]
pub(in crate::check) enum Mismatch {
    Diverged,
    /// This store skipped the buffer, and another thread came upon it too early.
    Race {
        instruction: u64,
        word: u64,
    },
    Exhausted(Exhausted),
}

#[derive(Clone, Debug)]
pub(super) enum Happening {
    Event(ThreadEvent),
    /// The entry with this index left the buffer.
    Drain(usize),
    Exit,
    /// The thread is now here.
    Arrival(Box<ThreadState>),
}

/// A store that reached memory while its thread's buffer held older ones.
#[derive(Clone, Copy, Debug)]
struct EarlyStore {
    bytes: u8,
    instruction: u64,
    /// How many of those are left.
    older: usize,
}

pub(in crate::check) struct Replay<'a> {
    pub emulation: Emulation<'a>,
    emulator: Emulator,
    is_recorded: bool,
    instructions_in_detail: u64,
    /// For each thread, by word.
    early_stores: FxHashMap<ThreadId, FxHashMap<u64, EarlyStore>>,
    pub(super) history: Vec<(ThreadId, Happening)>,
    pub(super) fault: Option<(ThreadId, ProgramFault)>,
    /// Some access took effect while an older store of its thread was still buffered.
    pub is_reordered: bool,
    pub remarks: Remarks,
}

impl<'a> Replay<'a> {
    /// `first_words` differ from the image. Only a recorded replay has a history.
    pub fn of(
        finding: &ProgramFinding,
        (process, first_words): (&'a ProcessImage, &[(u64, u64)]),
        is_recorded: bool,
        budget: &'a Budget,
    ) -> Result<Self, Mismatch> {
        let known = &finding.schedule.lent.0;
        let (mut lent, mut emulator) =
            (known.get().cloned().unwrap_or_default(), Emulator::default());
        // A thread's accesses to its own stack are seen only once the word is known to be lent.
        loop {
            let mut replay = Replay {
                emulation: Emulation::new(process, first_words, budget),
                emulator,
                is_recorded,
                instructions_in_detail: INSTRUCTIONS_IN_DETAIL
                    .min(budget.memory() as u64 / BYTES_AN_INSTRUCTION),
                early_stores: FxHashMap::default(),
                history: vec![(0, Happening::Arrival(process.main.clone().into()))],
                fault: None,
                is_reordered: false,
                remarks: Remarks::default(),
            };
            replay.emulation.lent.clone_from(&lent);
            let outcome = replay.follow(finding);
            if replay.emulation.lent.len() == lent.len() {
                known.get_or_init(|| lent);
                return outcome.map(|()| replay);
            }
            (lent, emulator) = (replay.emulation.lent, replay.emulator);
        }
    }

    fn follow(
        &mut self,
        ProgramFinding { ending, schedule }: &ProgramFinding,
    ) -> Result<(), Mismatch> {
        let length = |turn| if let ThreadTurn::Run(count) = turn { count } else { 0 };
        let mut left = schedule.turns.iter().fold(0u64, |sum, it| sum.saturating_add(length(it.1)));
        for &(id, turn) in &schedule.turns {
            match turn {
                ThreadTurn::Run(count) => self.run(id, count, left)?,
                ThreadTurn::Access(access) => self.access(id, access)?,
                ThreadTurn::Drain(index) => self.drain(id, index)?,
            }
            left = left.saturating_sub(length(turn));
        }
        if *ending == FindingKind::Fault && self.fault.is_none() {
            self.fault = self.emulation.leak();
        }
        let is_as_found = self.fault.is_some() == (*ending == FindingKind::Fault);
        if is_as_found { Ok(()) } else { Err(Mismatch::Diverged) }
    }

    /// `left` counts these instructions and all later ones.
    fn run(&mut self, id: ThreadId, count: u64, left: u64) -> Result<(), Mismatch> {
        let mut done = 0;
        while done < count {
            let before_detail = (left - done).saturating_sub(self.instructions_in_detail);
            let mut policy = self.emulation.plain_policy();
            let (detail, fuel) = match before_detail {
                0 => (EventDetail::Everything, count - done),
                _ => (EventDetail::Outline, before_detail.min(count - done)),
            };
            policy.owns_pages &= !self.is_recorded || detail != EventDetail::Everything;
            (policy.child, policy.shares_time) = (None, false);
            done += self.advance(id, Stint::of(fuel.min(LONGEST_STEP)), &policy, detail)?;
        }
        Ok(())
    }

    fn access(&mut self, id: ThreadId, access: ShownAccess) -> Result<(), Mismatch> {
        let ShownAccess { choice, buffered, split, part, shares_time, starts } = access;
        let mut policy = self.emulation.plain_policy();
        (policy.owns_pages, policy.exposes_all, policy.child) = (false, true, starts);
        (policy.holds_stores, policy.splits, policy.shares_time) = (buffered, split, shares_time);
        policy.part = part;
        policy.lent.take_if(|_| buffered || split);
        self.advance(id, Stint { choice, ..Stint::of(1) }, &policy, EventDetail::Everything)
            .map(drop)
    }

    fn drain(&mut self, id: ThreadId, index: usize) -> Result<(), Mismatch> {
        let mut policy = self.emulation.plain_policy();
        policy.owns_pages = false;
        self.step(id, ThreadAction::Drain(index), &policy, EventDetail::Nothing)?;
        self.early_stores.entry(id).or_default().retain(|_, store| {
            store.older -= usize::from(index < store.older);
            store.older > 0
        });
        self.is_reordered |= index > 0;
        self.note(id, Happening::Drain(index));
        Ok(())
    }

    /// Returns how many instructions were run.
    fn advance(
        &mut self,
        id: ThreadId,
        stint: Stint,
        policy: &PlainPolicy,
        detail: EventDetail,
    ) -> Result<u64, Mismatch> {
        let older = self.emulation.thread(id).map_or(0, |it| it.buffer.entries().len());
        let outcome = self.step(id, ThreadAction::Run(stint), policy, detail)?;
        let touches = outcome.traffic.touches.iter();
        let touches = touches.filter(|it| older > 0 && !KernelWord::is_returned(it.piece.word));
        self.is_reordered |= touches.clone().next().is_some();
        let early_stores = self.early_stores.entry(id).or_default();
        for touch in touches.filter(|it| it.writes && it.quiet && !it.trusted) {
            let bytes =
                touch.piece.bytes | early_stores.get(&touch.piece.word).map_or(0, |it| it.bytes);
            let store = EarlyStore { bytes, instruction: touch.instruction, older };
            early_stores.insert(touch.piece.word, store);
        }

        self.note(id, Happening::Arrival(outcome.thread));
        outcome.events.into_iter().for_each(|event| self.note(id, Happening::Event(event)));
        match outcome.end {
            _ if outcome.instructions == 0 => return Err(Mismatch::Diverged),
            StepEnd::Fault(fault) => self.fault = Some((id, fault)),
            StepEnd::ThreadExited => self.note(id, Happening::Exit),
            _ => {}
        }
        outcome.child.into_iter().for_each(|it| self.note(it.id(), Happening::Arrival(it)));
        Ok(outcome.instructions)
    }

    fn step(
        &mut self,
        id: ThreadId,
        action: ThreadAction,
        policy: &PlainPolicy,
        detail: EventDetail,
    ) -> Result<StepOutcome, Mismatch> {
        let detail = if self.is_recorded { detail } else { EventDetail::Nothing };
        let outcome = self.emulation.step(&mut self.emulator, id, (action, policy), detail);
        let outcome = outcome.filter(|_| self.fault.is_none()).ok_or(Mismatch::Diverged)?;
        if let StepEnd::Exhausted(limit) = outcome.end {
            return Err(Mismatch::Exhausted(limit));
        }
        self.remarks.absorb(outcome.remarks);
        for (_, stores) in self.early_stores.iter().filter(|it| *it.0 != id && !it.1.is_empty()) {
            let copied = stores.iter().filter(|_| outcome.remarks.has(Remark::Forked));
            if let Some((&word, store)) = copied.min_by_key(|it| it.0) {
                return Err(Mismatch::Race { instruction: store.instruction, word });
            }
            for piece in outcome.traffic.touches.iter().map(|touch| touch.piece) {
                if let Some(store) =
                    stores.get(&piece.word).filter(|it| it.bytes & piece.bytes != 0)
                {
                    return Err(Mismatch::Race {
                        instruction: store.instruction,
                        word: piece.word,
                    });
                }
            }
        }
        Ok(outcome)
    }

    fn note(&mut self, id: ThreadId, happening: Happening) {
        if self.is_recorded {
            self.history.push((id, happening));
        }
    }

    /// The threads that have not ended.
    pub fn threads(&self) -> impl Iterator<Item = &ThreadState> {
        self.emulation.threads.iter().filter(|it| it.is_running).map(|it| &*it.thread)
    }

    pub(super) fn events(&self) -> impl Iterator<Item = &ThreadEvent> {
        self.history.iter().filter_map(|(_, happening)| match happening {
            Happening::Event(event) => Some(event),
            _ => None,
        })
    }

    /// Those that were mapped since boot.
    pub(super) fn libraries(&self) -> Vec<Arc<Object>> {
        let library = |event: &ThreadEvent| match &event.what {
            EventKind::Link(object) => Some(object.clone()),
            _ => None,
        };
        self.events().filter_map(library).collect()
    }

    /// The thread's next steps, until one changes something or comes back to an earlier place.
    pub fn spin(&mut self, thread: &ThreadState, policy: &dyn Policy) -> Vec<StepOutcome> {
        let (mut steps, mut points) = (Vec::<StepOutcome>::new(), vec![thread.point()]);
        while steps.len() < LONGEST_SPIN {
            let thread = steps.last().map_or(thread, |step| &*step.thread);
            let step = self.try_step(thread, Stint::of(SPIN_FUEL), policy, EventDetail::Everything);
            let is_over =
                !step.is_idle(&TaggedBuffer::default()) || points.contains(&step.thread.point());
            points.push(step.thread.point());
            steps.push(step);
            if is_over {
                break;
            }
        }
        steps
    }

    /// What the thread would do next, with an empty buffer.
    pub fn try_step(
        &mut self,
        thread: &ThreadState,
        stint: Stint,
        policy: &dyn Policy,
        detail: EventDetail,
    ) -> StepOutcome {
        let from = (thread.clone().into(), TaggedBuffer::default());
        self.emulation.try_step(
            &mut self.emulator,
            from,
            (ThreadAction::Run(stint), policy),
            detail,
        )
    }

    /// What the faulting thread prints before it dies, such as the message of a panic.
    pub(super) fn last_words(&mut self) -> Vec<u8> {
        let Some((id, ProgramFault::Assertion(_) | ProgramFault::Panic)) = self.fault else {
            return Vec::new();
        };
        let mut after = self.emulation.clone();
        after.threads.iter_mut().for_each(|it| it.is_running |= it.thread.id() == id);
        let stint = Stint { ignores_failure: true, ..Stint::of(LAST_WORDS_FUEL) };
        let (_, events) = after.run_in_turns(&mut self.emulator, |it| it == id, stint);
        events.iter().filter_map(ThreadEvent::output).flatten().copied().collect()
    }
}
