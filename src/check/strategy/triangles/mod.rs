//! The search for triangular races: depth first through the sequentially consistent states, each
//! together with its [open triangles](watch). docs/soundness.md says why persistent sets lose none.

mod watch;

pub(in crate::check) use watch::RacingAccess;

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::worker::SearchWorker;
use super::{INSTRUCTIONS_A_SLICE, SLICE, Strategy};
use crate::budget::Holding;
use crate::check::finding::Schedule;
use crate::check::graph::{
    Agents, Interruption, StepChoice, StepEnding, TransitionId, VisitedStates, World, WorldMark,
};
use crate::process::CallPoint;
use watch::{StepDigest, TriangleWatch};

const ON_PATH: u32 = 1;
const FINISHED: u32 = 0;

#[derive(Clone, Debug)]
pub(in crate::check) struct FoundTriangle {
    /// The reader's earlier write, its read, and the other thread's write.
    pub accesses: [Rc<RacingAccess>; 3],
    /// Up to the race.
    pub schedule: Schedule,
}

/// What one pass has seen.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct TriangleHarvest {
    /// By the points of the read and the write. Each has the lowest threads, whichever was found first.
    pub races: BTreeMap<[CallPoint; 2], FoundTriangle>,
    /// Some run ends in a fault.
    pub fails: bool,
    pub may_tear: bool,
}

/// Which of a state's transitions have been taken up.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Selection {
    Persistent,
    All,
    LastResorts,
}

struct WatchedState {
    key: u128,
    watch: TriangleWatch,
    selection: Selection,
    /// One of its successors is not on the path, so no agent is put off for ever.
    leads_on: bool,
    /// Where its transitions start in `untried`.
    first: usize,
    /// The world at the state before.
    way_back: WorldMark,
}

pub(in crate::check) struct TriangleSearch<'a> {
    harvest: &'a mut TriangleHarvest,
    world: World,
    agents: Agents,
    path: Vec<WatchedState>,
    trail: Vec<TransitionId>,
    untried: Vec<TransitionId>,
    visited: VisitedStates,
    digests: FxHashMap<TransitionId, StepDigest>,
    digest_bytes: usize,
}

impl Strategy for TriangleSearch<'_> {
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption> {
        let last_instruction = worker.automaton.instructions() + INSTRUCTIONS_A_SLICE;
        for _ in 0..SLICE {
            let is_in_slice = worker.automaton.instructions() < last_instruction;
            let Some(state) = self.path.last().filter(|_| is_in_slice) else { break };
            match self.untried.len() > state.first {
                true => self.try_next(worker)?,
                false => self.finish_state(worker)?,
            }
        }
        Ok(self.path.is_empty())
    }

    fn holding(&self) -> Holding {
        let bytes = self.visited.bytes() + self.digest_bytes + 256 * self.path.len();
        let stacks =
            Holding::of(&self.path) + Holding::of(&self.untried) + Holding::of(&self.trail);
        self.world.holding() + stacks + Holding { bytes, growth: 0 }
    }
}

impl<'a> TriangleSearch<'a> {
    pub fn new(
        worker: &mut SearchWorker,
        harvest: &'a mut TriangleHarvest,
    ) -> Result<Self, Interruption> {
        let (agents, path, trail, untried, visited, digests, digest_bytes) = Default::default();
        let world = worker.first_world();
        let mut search = TriangleSearch {
            harvest,
            world,
            agents,
            path,
            trail,
            untried,
            visited,
            digests,
            digest_bytes,
        };
        search.reach(TriangleWatch::default(), search.world.mark(), worker)?;
        Ok(search)
    }

    /// A run is followed up to its fault, which the other threads may always put off.
    fn try_next(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let (Some(id), Some(state)) = (self.untried.pop(), self.path.last()) else { return Ok(()) };
        if worker.examine(id)?.is_some() {
            self.harvest.fails = true;
            return Ok(());
        }
        let (watch, way_back) = (state.watch.after(&self.digests[&id]), self.world.mark());
        self.trail.push(id);
        self.world.apply(worker.automaton.transition(id));
        self.reach(watch, way_back, worker)
    }

    fn reach(
        &mut self,
        watch: TriangleWatch,
        way_back: WorldMark,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        let key = self.world.key(&worker.automaton) ^ watch.fingerprint();
        let known = self.visited.find_or_insert(key, ON_PATH).copied();
        if let Some(state) = self.path.last_mut() {
            state.leads_on |= known != Some(ON_PATH);
        }
        if known.is_some() {
            self.go_back(way_back);
            return Ok(());
        }
        worker.coverage.states += 1;
        let is_reduced = worker.automaton.guesses.reductions.partial_order;
        let selection = if is_reduced { Selection::Persistent } else { Selection::All };
        let first = self.untried.len();
        self.path.push(WatchedState { key, watch, selection, leads_on: false, first, way_back });
        self.expand(selection, worker)
    }

    fn go_back(&mut self, mark: WorldMark) {
        self.trail.pop();
        self.world.go_back(mark);
    }

    fn expand(
        &mut self,
        selection: Selection,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        let (automaton, mut chosen) = (&mut worker.automaton, Vec::new());
        let last = self.trail.last().map(|&id| automaton.transition(id).to.node);
        match selection {
            Selection::Persistent => {
                self.agents.persistent(automaton, &mut self.world, (last, &[]), &mut chosen)?
            }
            _ => self.agents.all(automaton, &mut self.world, &mut chosen)?,
        };
        automaton.look_for_races(&chosen);
        chosen.iter().try_for_each(|&id| self.digest(id, worker))?;
        self.gather_races(&chosen, worker);

        let automaton = &worker.automaton;
        chosen.iter().for_each(|&id| worker.coverage.note(automaton.transition(id)));
        chosen.retain(|&id| {
            let step = automaton.transition(id);
            !step.is_blocked() && step.is_last_resort() == (selection == Selection::LastResorts)
        });
        let Some(state) = self.path.last_mut() else { return Ok(()) };
        state.selection = selection;
        // Such a step commutes with the others, but its order with them decides what races.
        let spoils = |id: &TransitionId| state.watch.is_spoilt_by(&self.digests[id]);
        if selection == Selection::Persistent && chosen.iter().any(spoils) {
            return self.expand(Selection::All, worker);
        }
        // Any fixed order could follow one thread for ever, and learn nothing about the others.
        let turn = ((state.key >> 64) as usize).checked_rem(chosen.len()).unwrap_or(0);
        chosen.rotate_left(turn);
        self.untried.extend(chosen);
        Ok(())
    }

    fn digest(&mut self, id: TransitionId, worker: &mut SearchWorker) -> Result<(), Interruption> {
        if self.digests.contains_key(&id) {
            return Ok(());
        }
        let step = worker.automaton.transition(id);
        let (thread, leaves_store) = (step.thread, step.to.entries > 0);
        let digest = match step.what {
            StepChoice::Drain(index) => {
                let entries = worker.automaton.node(step.from).buffer.entries();
                StepDigest::of_drain(thread, entries[usize::from(index)].op, leaves_store)
            }
            _ => {
                StepDigest::of_run(thread, worker.automaton.events(id, &self.world)?, leaves_store)
            }
        };
        self.harvest.may_tear |= digest.may_tear;
        self.digest_bytes += digest.bytes();
        self.digests.insert(id, digest);
        Ok(())
    }

    fn gather_races(&mut self, chosen: &[TransitionId], worker: &SearchWorker) {
        let (Some(state), automaton) = (self.path.last(), &worker.automaton) else { return };
        let pairs = chosen.iter().flat_map(|one| chosen.iter().map(move |other| (one, other)));
        for (reader, writer) in pairs {
            for accesses in state.watch.races(&self.digests[reader], &self.digests[writer]) {
                let points = [&accesses[1], &accesses[2]].map(|it| it.point());
                let threads = |it: &[Rc<RacingAccess>; 3]| [it[1].thread, it[2].thread];
                let known = self.harvest.races.get(&points);
                if known.is_none_or(|it| threads(&accesses) < threads(&it.accesses)) {
                    // The reader's step may allocate what it writes.
                    let faults = matches!(automaton.transition(*reader).end, StepEnding::Fault);
                    let path = self.trail.iter().chain((!faults).then_some(reader));
                    let schedule = automaton.schedule(path.copied());
                    self.harvest.races.insert(points, FoundTriangle { accesses, schedule });
                }
            }
        }
    }

    fn finish_state(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let Some(state) = self.path.last().filter(|it| !it.leads_on) else { return self.leave() };
        match state.selection {
            Selection::Persistent => self.expand(Selection::All, worker),
            Selection::All if !self.world.is_final() => self.expand(Selection::LastResorts, worker),
            _ => self.leave(),
        }
    }

    fn leave(&mut self) -> Result<(), Interruption> {
        if let Some(WatchedState { key, way_back, .. }) = self.path.pop() {
            self.visited.find_or_insert(key, FINISHED).into_iter().for_each(|it| *it = FINISHED);
            self.go_back(way_back);
        }
        Ok(())
    }
}
