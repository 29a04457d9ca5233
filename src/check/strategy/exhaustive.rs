//! The search that can say `ok`: depth first through every state, with Tarjan's algorithm to find
//! the strongly connected components. One that cannot be left, and in which the process has not
//! ended, is a hang.
//!
//! Each worker has its own path and its own open states, and all share the finished ones. From a
//! finished state everything has been searched and the end can be reached, whoever finished it.
//!
//! In a large component nothing would be finished until the last. There a worker *promises* its open
//! states as soon as an end can be reached from them, and the others take them for finished. One that runs
//! out of work sets out again, through some finished states, to find those that nobody has begun.

use std::sync::atomic::Ordering::Relaxed;

use super::worker::SearchWorker;
use super::{INSTRUCTIONS_A_SLICE, SLICE, Strategy};
use crate::budget::{Exhausted, Holding};
use crate::check::graph::{
    Agents, Interruption, Lease, OpenStates, Sleepers, StepChoice, StepTransition, TransitionId,
    World, WorldMark,
};
use crate::process::{Remark, ThreadId};

const LONGEST_SEQUEL: usize = 16;

/// A path of so many states may be following a thread that only ever reads.
const DEEP_PATH: usize = 1024;

/// A worker that sets out again goes through so many finished states.
const INTRUSIONS: u32 = 256;

/// The length of the trail, and the world, at the state before.
type WayBack = (usize, WorldMark);

/// How many of a state's transitions have been taken up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Breadth {
    Persistent,
    All,
    /// Also the timeouts that may fire only when nothing else can happen.
    LastResorts,
}

/// A state on the current path.
#[derive(Clone, Debug)]
struct PathState {
    /// Its index among the open states.
    number: u32,
    /// The lowest number that it is known to reach within its component.
    low: u32,
    /// It is known to reach another component.
    can_leave: bool,
    expansion: Breadth,
    /// In place of transitions, `untried` holds the twins who may have this one's role.
    naming: Option<ThreadId>,
    /// Where its transitions start in `untried`.
    first: usize,
    /// So many of those lead to states that another worker had claimed, and come last.
    put_off: usize,
    way_back: WayBack,
    sleepers_before: usize,
}

#[derive(Clone, Debug)]
pub(in crate::check) struct Exhaustive {
    world: World,
    agents: Agents,
    /// What makes a helper stray from the others. The lead has none.
    shuffle: Option<fastrand::Rng>,
    path: Vec<PathState>,
    /// The transitions that lead to the current state.
    trail: Vec<TransitionId>,
    untried: Vec<TransitionId>,
    open: OpenStates,
    /// So many of the oldest open states are promised.
    promised: usize,
    /// A cycle through this many states makes all workers promise.
    pub large_cycle: u32,
    /// How many more finished states it may enter.
    intrusions: u32,
    /// The automaton's fruitful slices when it last set out.
    slices_before: u64,
    is_fruitful: bool,
    sleepers: Sleepers,
    /// What it learns in its first slice is soon come upon again, and needs no clue.
    has_gone_far: bool,
}

impl Strategy for Exhaustive {
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption> {
        let last_instruction = worker.automaton.instructions() + INSTRUCTIONS_A_SLICE;
        let mut wants_clue = self.has_gone_far;
        for _ in 0..SLICE {
            worker.automaton.give_way();
            let is_in_slice = worker.automaton.instructions() < last_instruction;
            let Some(frame) = self.path.last().filter(|_| is_in_slice) else { break };
            let outcome = match self.untried.len() > frame.first {
                true => self.try_next(worker),
                false => self.finish_state(worker),
            };
            if worker.automaton.has_taught() && std::mem::take(&mut wants_clue) {
                let path: Vec<_> = self.real_path(worker).collect();
                worker.automaton.change(|automaton| automaton.add_clue(&path));
            }
            outcome?;
        }
        self.has_gone_far = true;
        if worker.automaton.has_promises {
            self.look_for_work(worker)?;
        }
        Ok(self.path.is_empty())
    }

    fn holding(&self) -> Holding {
        let stacks =
            Holding::of(&self.path) + Holding::of(&self.untried) + Holding::of(&self.trail);
        self.world.holding() + stacks + self.open.holding() + self.sleepers.holding()
    }
}

impl Exhaustive {
    pub fn new(worker: &mut SearchWorker, seed: Option<u64>) -> Result<Self, Interruption> {
        let mut search = Exhaustive {
            world: worker.first_world(),
            agents: Agents::default(),
            shuffle: seed.map(fastrand::Rng::with_seed),
            path: Vec::new(),
            trail: Vec::new(),
            untried: Vec::new(),
            open: OpenStates::default(),
            promised: 0,
            large_cycle: u32::MAX,
            intrusions: 0,
            slices_before: worker.automaton.fruitful_slices.load(Relaxed),
            is_fruitful: false,
            sleepers: Sleepers::default(),
            has_gone_far: false,
        };
        search.set_out(worker)?;
        Ok(search)
    }

    fn set_out(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let key = self.world.key(&worker.automaton);
        self.enter(key, (0, self.world.mark()), worker)
    }

    /// Sets out again for as long as any worker finds new states.
    fn look_for_work(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let fruit = u64::from(std::mem::take(&mut self.is_fruitful));
        let slices = worker.automaton.fruitful_slices.fetch_add(fruit, Relaxed) + fruit;
        if !self.path.is_empty() || std::mem::replace(&mut self.slices_before, slices) == slices {
            return Ok(());
        }
        self.shuffle.get_or_insert_with(|| fastrand::Rng::with_seed(slices));
        self.intrusions = INTRUSIONS;
        self.set_out(worker)
    }

    /// To be called before helpers join.
    pub fn claim_path(&self, worker: &mut SearchWorker) {
        worker.automaton.begin_claims();
        let keys = self.path.iter().map(|frame| self.open.key(frame.number as usize));
        keys.for_each(|key| worker.automaton.claimed().claim(key));
    }

    pub fn open_states(&self) -> usize {
        self.open.len()
    }

    pub fn owes_states(&self) -> bool {
        self.promised > 0
    }

    /// Leaves the open states for the worker that finishes them to count.
    pub fn abandon(self, worker: &mut SearchWorker) {
        worker.coverage.states -= (self.open.len() - self.promised) as u64;
    }

    #[inline]
    fn try_next(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let Some(id) = self.untried.pop() else { return Ok(()) };
        let way_back = (self.trail.len(), self.world.mark());
        match self.path.last().and_then(|frame| frame.naming) {
            Some(twin) => {
                self.world.name([twin, id as ThreadId], self.trail.len(), &worker.automaton)
            }
            None => self.take_with_sequel(id, worker)?,
        }
        let key = self.world.key(&worker.automaton);
        let open = self.open.number(key);
        if open.is_none() && !worker.automaton.finished().contains(key) {
            if worker.automaton.claimed().contains(key) && self.put_off(id) {
                self.go_back(way_back, false, worker);
                return Ok(());
            }
            self.is_fruitful = true;
            return self.enter(key, way_back, worker);
        } else if open.is_none() && self.intrusions > 0 {
            self.intrusions -= 1;
            return self.enter(key, way_back, worker);
        }
        self.go_back(way_back, open.is_none(), worker);
        let Some(frame) = self.path.last_mut() else { return Ok(()) };
        match open {
            Some(number) => frame.low = frame.low.min(number),
            None => frame.can_leave = true,
        }
        if worker.automaton.has_promises {
            if open.is_none_or(|number| (number as usize) < self.promised) {
                self.promise(worker);
            }
        } else if frame.number - frame.low >= self.large_cycle {
            worker.automaton.change(|automaton| automaton.has_promises = true);
        }
        Ok(())
    }

    /// Puts a transition behind the state's others, unless only such are left.
    fn put_off(&mut self, id: TransitionId) -> bool {
        let untried = self.untried.len();
        let Some(frame) = self.path.last_mut().filter(|it| untried > it.first + it.put_off) else {
            return false;
        };
        frame.put_off += 1;
        self.untried.insert(frame.first, id);
        true
    }

    /// Every open state leads to the current one, from which an end can be reached.
    fn promise(&mut self, worker: &mut SearchWorker) {
        for number in self.promised..self.open.len() {
            worker.coverage.states -= u64::from(!worker.automaton.finish(self.open.key(number)));
        }
        self.promised = self.open.len();
    }

    /// Goes on with the same thread while its steps concern no other. The states between have one
    /// successor each, so nothing is lost by not recording them.
    #[inline]
    fn take_with_sequel(
        &mut self,
        mut id: TransitionId,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        let longest =
            if worker.automaton.guesses.reductions.partial_order { LONGEST_SEQUEL } else { 0 };
        for taken in 0.. {
            let is_unnamed = self.world.is_unnamed(worker.automaton.transition(id).thread);
            if is_unnamed {
                worker.automaton.advance_role((id, self.trail.len()), &mut self.world)?;
            }
            self.trail.push(id);
            if let Some(ending) = worker.examine(id)? {
                return Err(worker.automaton.found(ending, self.real_path(worker)));
            }
            let automaton = &mut worker.automaton;
            let transition = automaton.transition(id);
            self.world.apply(transition);
            let node = transition.to;
            if transition.enters {
                self.world.meet_twins(node, self.trail.len(), automaton);
            }
            if taken == longest || is_unnamed || self.world.is_unnamed(transition.thread) {
                break;
            }
            let Some(next) = automaton.solitary_step(node, &mut self.world)? else { break };
            worker.coverage.note(automaton.transition(next));
            id = next;
        }
        Ok(())
    }

    fn real_path(&self, worker: &SearchWorker) -> impl Iterator<Item = TransitionId> + use<> {
        self.world.real_path(&self.trail, &worker.automaton).into_iter()
    }

    #[inline]
    fn go_back(&mut self, (trail, mark): WayBack, is_finished: bool, worker: &SearchWorker) {
        // A promise may rest on the very step that would sleep.
        let automaton = &worker.automaton;
        if is_finished && automaton.guesses.reductions.sleep_sets && !automaton.has_promises {
            self.trail
                .get(trail)
                .into_iter()
                .for_each(|&id| self.sleepers.add(id, &worker.automaton));
        }
        self.trail.truncate(trail);
        self.world.go_back(mark);
    }

    fn enter(
        &mut self,
        key: u128,
        way_back: WayBack,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        let number = self.open.push(key).ok_or(Exhausted::Memory)?;
        worker.automaton.claimed().claim(key);
        let first = self.untried.len();
        let is_reduced = worker.automaton.guesses.reductions.partial_order;
        let expansion = if is_reduced { Breadth::Persistent } else { Breadth::All };
        worker.coverage.states += 1;
        self.path.push(PathState {
            number,
            low: number,
            can_leave: false,
            expansion,
            naming: None,
            first,
            put_off: 0,
            way_back,
            sleepers_before: self.sleepers.enter(&self.trail[way_back.0..], &worker.automaton),
        });
        self.expand(expansion, worker)
    }

    fn expand(
        &mut self,
        expansion: Breadth,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        let (first, automaton) = (self.untried.len(), &mut worker.automaton);
        let last = self.trail.last().map(|&id| automaton.transition(id).to.node);
        let in_the_way = match expansion {
            Breadth::Persistent => self.agents.persistent(
                automaton,
                &mut self.world,
                (last, self.sleepers.current()),
                &mut self.untried,
            )?,
            _ => self.agents.all(automaton, &mut self.world, &mut self.untried)?,
        };
        if let Some((twin, frame)) = in_the_way.zip(self.path.last_mut()) {
            automaton.weigh_naming(twin, &self.world);
            frame.naming = Some(twin);
            self.untried.extend(self.world.candidates(twin).into_iter().map(TransitionId::from));
            return Ok(());
        }
        automaton.look_for_races(&self.untried[first..]);
        let mut kept = first;
        for index in first..self.untried.len() {
            let transition = automaton.transition(self.untried[index]);
            worker.coverage.note(transition);
            if transition.is_blocked()
                || transition.is_last_resort() != (expansion == Breadth::LastResorts)
                || is_needless_drop(transition, &self.untried[first..], automaton)
            {
                continue;
            } else if self.sleepers.current().contains(&self.untried[index]) {
                self.path.last_mut().into_iter().for_each(|frame| frame.can_leave = true);
            } else {
                self.untried.swap(kept, index);
                kept += 1;
            }
        }
        self.untried.truncate(kept);
        let branches = (&self.trail[..], &self.untried[first..]);
        worker.coverage.forks.note(&self.world, branches, automaton);
        if kept > first + 1 {
            self.order_untried(first, automaton);
        }
        Ok(())
    }

    /// Any fixed order could follow one thread for ever, and learn nothing about the others. A long search
    /// does take reads first, as they sleep for longer than writes.
    fn order_untried(&mut self, first: usize, automaton: &Lease) {
        let mut own = fastrand::Rng::with_seed((self.world.fingerprint() >> 64) as u64);
        self.shuffle.as_mut().unwrap_or(&mut own).shuffle(&mut self.untried[first..]);
        if self.has_gone_far && self.path.len() < DEEP_PATH {
            self.untried[first..].sort_by_key(|&id| automaton.transition(id).outputs.is_empty());
        }
    }

    /// The reduction may have been ignoring a thread all through a component that cannot be left.
    /// So its root is expanded in full before it is believed.
    fn finish_state(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let Some(frame) = self.path.last() else { return Ok(()) };
        let is_root = frame.low == frame.number;
        if is_root && !frame.can_leave {
            let wider = match (frame.expansion, self.world.is_final()) {
                (Breadth::Persistent, _) => Some(Breadth::All),
                (_, true) => worker.examine_end(|| self.real_path(worker)).map(|()| None)?,
                (Breadth::All, false) => Some(Breadth::LastResorts),
                (Breadth::LastResorts, false) => {
                    worker.hang(self.real_path(worker)).map(|()| None)?
                }
            };
            if let Some(wider) = wider {
                self.path.last_mut().into_iter().for_each(|frame| frame.expansion = wider);
                return self.expand(wider, worker);
            }
        }

        let PathState { number, low, can_leave, way_back, sleepers_before, .. } = *frame;
        self.path.pop();
        worker.automaton.claimed().release(self.open.key(number as usize));
        self.sleepers.leave(sleepers_before);
        while is_root && let Some(key) = self.open.pop_within(number) {
            let is_promised = self.open.len() < self.promised;
            worker.coverage.states -= u64::from(!is_promised && !worker.automaton.finish(key));
        }
        self.promised = self.promised.min(self.open.len());
        self.go_back(way_back, is_root, worker);
        if let Some(parent) = self.path.last_mut() {
            parent.can_leave |= can_leave || is_root;
            parent.low = parent.low.min(low);
        }
        Ok(())
    }
}

/// Whether the step makes a choice that `tso_assume` rules out, and could make another. Taking it
/// would pass for a way out of a loop that has none.
#[inline]
fn is_needless_drop(step: &StepTransition, enabled: &[TransitionId], automaton: &Lease) -> bool {
    let drops = |it: &StepTransition| it.remarks.has(Remark::DroppedRun);
    let is_other_choice = |other: &StepTransition| {
        other.thread == step.thread && matches!(other.what, StepChoice::Run(_)) && !drops(other)
    };
    drops(step) && enabled.iter().any(|&id| is_other_choice(automaton.transition(id)))
}
