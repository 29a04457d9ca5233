//! The search for simple schedules: all those with at most so many preemptions. It finds shallow
//! faults in spaces too large to finish, and the traces that are easiest to read.

use super::automaton::{Life, Move, NodeId, TransitionId};
use super::common::Lease;
use super::reduce::Agents;
use super::visited::Visited;
use super::worker::Worker;
use super::world::{Mark, World};
use super::{Interruption, Suspect};
use crate::process::{End, ThreadId};

/// After so many steps in a row a thread has used up its time slice.
const TIME_SLICE: u32 = 2000;

/// The longest cycle of steps that is recognised as spinning.
const LONGEST_SPIN: usize = 24;

#[derive(Clone, Debug)]
struct Frame {
    /// The preemptions that are still allowed.
    allowance: u32,
    /// How many steps the current thread has taken in a row.
    streak: u32,
    current: ThreadId,
    first: usize,
    arrival: Option<(TransitionId, Mark)>,
}

#[derive(Clone, Debug)]
pub(super) struct Bounded {
    pub preemptions: u32,
    /// Some schedule was left out for having too many.
    pub was_limited: bool,
    world: World,
    agents: Agents,
    /// With the largest allowance that each state was explored with.
    visited: Visited,
    path: Vec<Frame>,
    /// Each with its cost in preemptions.
    untried: Vec<(TransitionId, u32)>,
    enabled: Vec<TransitionId>,
}

impl Bounded {
    pub fn new(worker: &mut Worker, preemptions: u32) -> Result<Self, Interruption> {
        let mut search = Bounded {
            preemptions,
            was_limited: false,
            world: worker.first_world(),
            agents: Agents::default(),
            visited: Visited::default(),
            path: vec![Frame {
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

    pub fn bytes(&self) -> usize {
        self.visited.bytes() + self.world.bytes() + self.path.capacity() * size_of::<Frame>()
    }

    /// Takes up to `steps` steps. Returns whether the search is over.
    pub fn advance(&mut self, worker: &mut Worker, steps: u64) -> Result<bool, Interruption> {
        let mut work = 0;
        while let Some(frame) = self.path.last().filter(|_| work < steps).cloned() {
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

    fn taken(&self) -> impl Iterator<Item = TransitionId> {
        self.path.iter().filter_map(|frame| Some(frame.arrival?.0))
    }

    fn take(
        &mut self,
        id: TransitionId,
        allowance: u32,
        from: &Frame,
        worker: &mut Worker,
    ) -> Result<(), Interruption> {
        if let Some(suspect) = worker.examine(id)? {
            return Err(worker.automaton.found(suspect, self.taken().chain([id])));
        }
        let transition = worker.automaton.transition(id);
        let mark = self.world.mark();
        self.world.apply(id, &worker.automaton);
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
        let gives_way = transition.notes.paused || transition.end == End::OutOfFuel;
        let streak = match gives_way {
            true => TIME_SLICE,
            false if current == from.current => from.streak % TIME_SLICE + 1,
            false => 0,
        };
        let arrival = Some((id, mark));
        self.path.push(Frame { allowance, streak, current, first: self.untried.len(), arrival });
        self.expand(worker)
    }

    /// Switching from a thread is free if it is blocked, spinning or giving way. The current
    /// thread comes first, and its drains before its instructions, so stores wait only if they must.
    fn expand(&mut self, worker: &mut Worker) -> Result<(), Interruption> {
        let Some(&Frame { allowance, streak, current, first, .. }) = self.path.last() else {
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
            if transition.notes.last_resort {
                last_resorts.push((id, thread, false));
            } else if !transition.is_blocked() {
                let may_spin = transition.is_idle && transition.what == Move::Run(0);
                moves.push((id, thread, may_spin && spins(automaton, from, &mut self.world)?));
            }
        }
        if moves.iter().all(|&(_, _, spins)| spins) && !self.world.is_final(automaton) {
            if last_resorts.is_empty() {
                return Err(automaton.found(Suspect::Hang, self.taken()));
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
fn spins(automaton: &mut Lease, start: NodeId, world: &mut World) -> Result<bool, Interruption> {
    let mut seen = smallvec::SmallVec::<[NodeId; LONGEST_SPIN]>::from_slice(&[start]);
    while let Some(&node) = seen.last().filter(|_| seen.len() < LONGEST_SPIN) {
        if automaton.node(node).life != Life::Running || automaton.node(node).may_finish_wait {
            break;
        }
        let step = automaton.follow(node, Move::Run(0), world)?;
        let step = automaton.transition(step);
        if !step.is_idle || step.notes.other_choices > 0 || step.awaits_buffer() {
            break;
        }
        if seen.contains(&step.to) {
            return Ok(true);
        }
        seen.push(step.to);
    }
    Ok(false)
}
