//! The search for simple schedules: all those with at most so many preemptions. It finds shallow
//! faults in spaces too large to finish, and the traces that are easiest to read.

use super::worker::SearchWorker;
use super::{SLICE, Strategy};
use crate::budget::Holding;
use crate::check::graph::{
    Agents, Interruption, Lease, Life, NodeRef, StepChoice, TransitionId, VisitedStates, World,
    WorldMark,
};
use crate::process::{Remark, ThreadId};

/// After so many steps in a row a thread has used up its time slice.
const TIME_SLICE: u32 = 2000;

/// The longest cycle of steps that is recognised as spinning.
const LONGEST_SPIN: usize = 24;

#[derive(Clone, Debug)]
struct BoundedState {
    /// The preemptions that are still allowed.
    allowance: u32,
    /// How many steps the current thread has taken in a row.
    streak: u32,
    current: ThreadId,
    first: usize,
    arrival: Option<(TransitionId, WorldMark)>,
}

#[derive(Clone, Debug)]
pub(in crate::check) struct Bounded {
    /// Some schedule was left out for having too many.
    pub was_limited: bool,
    world: World,
    agents: Agents,
    /// With the largest allowance that each state was explored with.
    visited: VisitedStates,
    path: Vec<BoundedState>,
    /// Each with its cost in preemptions.
    untried: Vec<(TransitionId, u32)>,
    enabled: Vec<TransitionId>,
}

impl Strategy for Bounded {
    fn advance(&mut self, worker: &mut SearchWorker) -> Result<bool, Interruption> {
        let mut work = 0;
        while let Some(frame) = self.path.last().filter(|_| work < SLICE).cloned() {
            worker.automaton.give_way();
            work += 1 + self.enabled.len() as u64 / 2;
            let has_untried = self.untried.len() > frame.first;
            match self.untried.pop_if(|_| has_untried) {
                Some((id, cost)) => self.take(id, frame.allowance - cost, &frame, worker)?,
                None => {
                    self.path.pop();
                    frame.arrival.into_iter().for_each(|(_, mark)| self.world.go_back(mark));
                }
            }
        }
        Ok(self.path.is_empty())
    }

    fn holding(&self) -> Holding {
        Holding::steady(self.visited.bytes()) + self.world.holding() + Holding::of(&self.path)
    }
}

impl Bounded {
    pub fn new(worker: &mut SearchWorker, preemptions: u32) -> Result<Self, Interruption> {
        let mut search = Bounded {
            was_limited: false,
            world: worker.first_world(),
            agents: Agents::default(),
            visited: VisitedStates::default(),
            path: vec![BoundedState {
                allowance: preemptions,
                streak: 0,
                current: 0,
                first: 0,
                arrival: None,
            }],
            untried: Vec::new(),
            enabled: Vec::new(),
        };
        search.expand(worker)?;
        Ok(search)
    }

    fn taken(&self) -> impl Iterator<Item = TransitionId> {
        self.path.iter().filter_map(|frame| Some(frame.arrival?.0))
    }

    fn take(
        &mut self,
        id: TransitionId,
        allowance: u32,
        from: &BoundedState,
        worker: &mut SearchWorker,
    ) -> Result<(), Interruption> {
        if let Some(ending) = worker.examine(id)? {
            return Err(worker.automaton.found(ending, self.taken().chain([id])));
        }
        let transition = worker.automaton.transition(id);
        let mark = self.world.mark();
        self.world.apply(transition);
        let current = transition.thread;
        match self
            .visited
            .find_or_insert(self.world.fingerprint() ^ u128::from(current) << 64, allowance)
        {
            Some(explored) if *explored >= allowance => {
                self.world.go_back(mark);
                return Ok(());
            }
            Some(explored) => *explored = allowance,
            None => {}
        }
        let gives_way = transition.remarks.has(Remark::Paused) || transition.computes();
        let streak = match gives_way {
            true => TIME_SLICE,
            false if current == from.current => from.streak % TIME_SLICE + 1,
            false => 0,
        };
        let arrival = Some((id, mark));
        self.path.push(BoundedState {
            allowance,
            streak,
            current,
            first: self.untried.len(),
            arrival,
        });
        self.expand(worker)
    }

    /// Switching from a thread is free if it is blocked, spinning or giving way. The current
    /// thread comes first, and its drains before its instructions, so stores wait only if they must.
    fn expand(&mut self, worker: &mut SearchWorker) -> Result<(), Interruption> {
        let Some(&BoundedState { allowance, streak, current, first, .. }) = self.path.last() else {
            return Ok(());
        };
        let automaton = &mut worker.automaton;
        self.enabled.clear();
        self.agents.all(automaton, &mut self.world, &mut self.enabled)?;
        automaton.look_for_races(&self.enabled);

        let mut moves = Vec::with_capacity(self.enabled.len());
        let mut last_resorts = Vec::new();
        for &id in &self.enabled {
            let transition = automaton.transition(id);
            worker.coverage.note(transition);
            let (thread, from) = (transition.thread, transition.from);
            if transition.is_last_resort() {
                last_resorts.push((id, thread, false));
            } else if !transition.is_blocked() {
                let may_spin = transition.is_idle && transition.what == StepChoice::Run(0);
                moves.push((id, thread, may_spin && spins(automaton, from, &mut self.world)?));
            }
        }
        let is_still = moves.iter().all(|&(_, _, spins)| spins);
        if is_still && self.world.is_final() {
            worker.examine_end(|| self.taken())?;
        } else if is_still {
            if last_resorts.is_empty() {
                return worker.hang(self.taken());
            }
            moves.extend(last_resorts);
        }

        let gives_way = streak >= TIME_SLICE;
        let is_busy = !gives_way && moves.iter().any(|&(_, it, spins)| it == current && !spins);
        moves.sort_by_key(|&(_, thread, _)| {
            thread.wrapping_sub(current).wrapping_sub(gives_way.into())
        });
        for (id, thread, spins) in moves {
            match u32::from(spins || (is_busy && thread != current)) {
                cost if cost > allowance => self.was_limited = true,
                cost => self.untried.push((id, cost)),
            }
        }
        self.untried[first..].reverse();
        Ok(())
    }
}

/// Whether the thread, left alone, goes round for ever without changing anything.
fn spins(automaton: &mut Lease, start: NodeRef, world: &mut World) -> Result<bool, Interruption> {
    let mut seen = smallvec::SmallVec::<[NodeRef; LONGEST_SPIN]>::from_slice(&[start]);
    while let Some(&node) = seen.last().filter(|_| seen.len() < LONGEST_SPIN) {
        if automaton.node(node).life != Life::Running {
            break;
        } else if automaton.node(node).may_finish_wait {
            let rest = automaton.follow(node, StepChoice::FinishWait, world)?;
            return Ok(automaton.transition(rest).is_blocked());
        }
        let step = automaton.follow(node, StepChoice::Run(0), world)?;
        for choice in 1..=automaton.transition(step).other_choices {
            let other = automaton.follow(node, StepChoice::Run(choice), world)?;
            if !automaton.transition(other).is_last_resort() {
                return Ok(false);
            }
        }
        let step = automaton.transition(step);
        if !step.is_idle || step.awaits_buffer() {
            break;
        }
        if seen.contains(&step.to.node) {
            return Ok(true);
        }
        seen.push(step.to.node);
    }
    Ok(false)
}
