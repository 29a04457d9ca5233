//! Partial-order reduction: choosing a persistent set of the transitions of a state.
//!
//! An agent is a thread's execution, or one entry of its write buffer. A set of agents is closed
//! if nothing that the others can do, now or later, conflicts with what its members can do next.
//! Exploring a closed set's transitions alone loses no fault and no way out of a hang.

use std::ops::Range;

use super::automaton::ProcessAutomaton;
use super::filing::is_weak;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{Life, NodeRef, NodeSummary, StepChoice, TransitionId};
use super::world::World;
use crate::check::guesses::{Footprint, thread_bit};
use crate::execution::Kind;
use crate::isa::Fence;
use crate::process::ThreadId;

/// With fewer, a closure is as quick to make as to rule out.
const MANY_THREADS: usize = 5;

/// An index in [`Agents::agents`].
type AgentId = usize;

#[derive(Clone, Debug)]
struct Agent {
    /// An index in [`Agents::threads`].
    thread: usize,
    entry: Option<u16>,
    /// In [`Agents::transitions`] and [`Agents::needs`]. Each is found when first wanted.
    transitions: Option<Range<usize>>,
    needs: Option<Range<usize>>,
    /// The last seed whose closure took this agent in.
    taken_by: Option<AgentId>,
    /// It has been a seed, and its closure is no smaller than the best.
    was_seed: bool,
    /// Its thread is unnamed, and a step is not the same for every twin.
    is_personal: bool,
}

#[derive(Clone, Debug)]
struct ActingThread {
    id: ThreadId,
    is_unnamed: bool,
    node: NodeSummary,
    /// The agents for the entries that may leave.
    drains: Range<AgentId>,
    runner: Option<AgentId>,
}

/// The agents of one state. The vectors are kept from state to state, to save allocating.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Agents {
    threads: Vec<ActingThread>,
    agents: Vec<Agent>,
    transitions: Vec<TransitionId>,
    needs: Vec<AgentId>,
    closure: Vec<AgentId>,
    best: Vec<AgentId>,
    asleep: Vec<TransitionId>,
    /// How many of the best are neither blocked nor asleep.
    best_movers: usize,
    /// The bits of the threads that may conflict with a step even if they are not among its rivals.
    always_rivals: u64,
}

/// A twin that must be named before the state can be expanded. No transition has been added.
type InTheWay = Option<ThreadId>;

impl Agents {
    /// Adds every transition of the state, blocked or not.
    pub fn all(
        &mut self,
        automaton: &mut Lease,
        world: &mut World,
        chosen: &mut Vec<TransitionId>,
    ) -> Result<InTheWay, Interruption> {
        self.gather(automaton, world);
        for agent in 0..self.agents.len() {
            self.transitions_of(agent, automaton, world)?;
        }
        let in_the_way = self.first_personal();
        chosen.extend(self.transitions.iter().filter(|_| in_the_way.is_none()));
        Ok(in_the_way)
    }

    fn first_personal(&self) -> InTheWay {
        self.agents.iter().find(|it| it.is_personal).map(|it| self.threads[it.thread].id)
    }

    /// Adds the transitions of the closed set in which the fewest can move and are not `asleep`, or all
    /// if none can move. The thread that moved `last` is the likeliest to make a set by itself.
    pub fn persistent(
        &mut self,
        automaton: &mut Lease,
        world: &mut World,
        (last, asleep): (Option<NodeRef>, &[TransitionId]),
        chosen: &mut Vec<TransitionId>,
    ) -> Result<InTheWay, Interruption> {
        self.gather(automaton, world);
        self.best.clear();
        self.asleep.clear();
        self.asleep.extend_from_slice(asleep);
        self.best_movers = usize::MAX;
        let likeliest = self.threads.iter().find(|actor| Some(actor.node.node) == last);
        let likeliest = likeliest.map(|it| [it.drains.clone().next(), it.runner]);
        for seed in likeliest.into_iter().flatten().flatten() {
            if self.can_move(seed, automaton, world)?
                && self.needs_of(seed, automaton, world)?.is_empty()
            {
                self.best.push(seed);
                self.best_movers = 1;
                break;
            }
        }
        for seed in 0..self.agents.len() {
            if self.best_movers <= 1 {
                break;
            }
            if self.can_move(seed, automaton, world)?
                && !self.needs_best_seed(seed, (automaton, world))
                && self.close(seed, automaton, world)?
            {
                std::mem::swap(&mut self.best, &mut self.closure);
            }
        }
        if self.best.is_empty() && self.first_personal().is_some() {
            return Ok(self.first_personal());
        }
        if self.best.is_empty()
            && let Some(seed) = self.next_to_compute(automaton)
            && self.close(seed, automaton, world)?
        {
            std::mem::swap(&mut self.best, &mut self.closure);
        }
        if self.best.is_empty() {
            self.best.extend(0..self.agents.len());
        }
        for &agent in &self.best {
            let transitions = self.agents[agent].transitions.clone().unwrap_or_default();
            chosen.extend(&self.transitions[transitions]);
        }
        Ok(None)
    }

    /// A thread in a long computation may never end it, so it does not count.
    #[inline]
    fn can_move(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<bool, Interruption> {
        let transitions = self.transitions_of(agent, automaton, world)?;
        Ok(!self.agents[agent].is_personal
            && self.transitions[transitions]
                .iter()
                .map(|&id| automaton.transition(id))
                .any(|it| !it.is_blocked() && !it.is_last_resort() && !it.computes()))
    }

    /// One of the threads in long computations. Each gets its turns, and the order depends on them
    /// alone, so that the search goes through them by one path whatever else has happened.
    fn next_to_compute(&self, automaton: &ProcessAutomaton) -> Option<AgentId> {
        let computing = self.agents.iter().enumerate().filter_map(|(id, agent)| {
            let step = automaton.transition(self.transitions[agent.transitions.clone()?.start]);
            let computes = step.computes() && !step.is_blocked();
            (computes && !step.is_last_resort())
                .then(|| (id, automaton.node(step.from).fingerprint))
        });
        let (count, mixed) =
            computing.clone().fold((0, 0), |(count, mixed), it| (count + 1, mixed ^ it.1 as usize));
        Some(computing.clone().nth(mixed.checked_rem(count)?)?.0)
    }

    fn gather(&mut self, automaton: &ProcessAutomaton, world: &World) {
        self.threads.clear();
        self.agents.clear();
        self.transitions.clear();
        self.needs.clear();
        self.always_rivals = automaton.guesses.futures.parents;
        for (id, node) in world.numbered_threads() {
            if node.life != Life::Running && node.entries == 0 {
                continue;
            }
            let (thread, first) = (self.threads.len(), self.agents.len());
            let agent = |entry| Agent {
                thread,
                entry,
                transitions: None,
                needs: None,
                taken_by: None,
                was_seed: false,
                is_personal: false,
            };
            let leaving =
                (0..).zip(automaton.entries(node)).filter(|(index, (_, first))| index == first);
            self.agents.extend(leaving.map(|(index, _)| agent(Some(index))));
            let drains = first..self.agents.len();
            let runner = (node.life == Life::Running).then_some(drains.end);
            self.agents.extend(runner.map(|_| agent(None)));
            let is_unnamed = world.is_unnamed(id);
            self.always_rivals |= if is_unnamed { thread_bit(id) } else { 0 };
            self.threads.push(ActingThread { id, is_unnamed, node, drains, runner });
        }
    }

    #[inline]
    fn transitions_of(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<Range<usize>, Interruption> {
        let Agent { thread, entry, transitions, is_personal, .. } = &mut self.agents[agent];
        if let Some(known) = transitions {
            return Ok(known.clone());
        }
        let (node, first) = (self.threads[*thread].node, self.transitions.len());
        match *entry {
            Some(index) => self.transitions.push(automaton.follow(
                node.node,
                StepChoice::Drain(index),
                world,
            )?),
            None => automaton.runs(node, world, &mut self.transitions)?,
        }
        if self.threads[*thread].is_unnamed
            && let Some(role) = world.twins.role(self.threads[*thread].id).cloned()
        {
            for &id in &self.transitions[first..] {
                *is_personal =
                    *is_personal || automaton.as_each_twin((&role, id), world)?.is_none();
            }
        }
        Ok(transitions.insert(first..self.transitions.len()).clone())
    }

    /// If so, its closure is no smaller. Where all threads conflict, this spares a look at each pair.
    fn needs_best_seed(
        &mut self,
        seed: AgentId,
        (automaton, world): (&ProcessAutomaton, &World),
    ) -> bool {
        let Some(&best) = self.best.first().filter(|_| self.threads.len() >= MANY_THREADS) else {
            return false;
        };
        let (known, thread) = (self.needs.len(), self.agents[best].thread);
        let transitions = self.agents[seed].transitions.clone().unwrap_or_default();
        if thread != self.agents[seed].thread {
            let footprint = &automaton.transition(self.transitions[transitions.start]).footprint;
            self.need_conflicting(thread, footprint, (automaton, world));
        }
        self.needs.drain(known..).any(|it| it == best)
    }

    /// Leaves the seed's closure in `self.closure`. Returns false, early, if it beats no other.
    fn close(
        &mut self,
        seed: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<bool, Interruption> {
        self.closure.clear();
        self.closure.push(seed);
        (self.agents[seed].taken_by, self.agents[seed].was_seed) = (Some(seed), true);
        let (mut next, mut movers) = (0, self.movers(seed, automaton, world)?);
        if movers >= self.best_movers {
            return Ok(false);
        }
        while next < self.closure.len() && self.closure.len() < self.agents.len() {
            let member = self.closure[next];
            next += 1;
            for index in self.needs_of(member, automaton, world)? {
                let needed = self.needs[index];
                let agent = &mut self.agents[needed];
                if agent.taken_by.replace(seed) == Some(seed) {
                    continue;
                }
                self.closure.push(needed);
                if agent.was_seed {
                    return Ok(false);
                }
                movers += self.movers(needed, automaton, world)?;
                if movers >= self.best_movers || self.agents[needed].is_personal {
                    return Ok(false);
                }
            }
        }
        self.best_movers = movers;
        Ok(true)
    }

    /// 1 if the agent has a transition to be taken, or else 0.
    #[inline]
    fn movers(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<usize, Interruption> {
        let transitions = self.transitions_of(agent, automaton, world)?;
        let moves = |id: &TransitionId| {
            !self.asleep.contains(id) && !automaton.transition(*id).is_blocked()
        };
        Ok(self.transitions[transitions].iter().any(moves).into())
    }

    /// The agents that a closed set must hold if it holds this one.
    fn needs_of(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<Range<usize>, Interruption> {
        if let Some(known) = &self.agents[agent].needs {
            return Ok(known.clone());
        }
        let (first, own) = (self.needs.len(), self.agents[agent].thread);
        for index in self.transitions_of(agent, automaton, world)? {
            let transition = automaton.transition(self.transitions[index]);
            if transition.is_blocked() && transition.awaits_buffer() {
                // A fence waits for every entry, so one is enough. Other accesses may wait for a few.
                let (drains, setup) = (self.threads[own].drains.clone(), &automaton.process.setup);
                let is_fence = setup.memory_types.is_empty() && !setup.reuse_memory;
                self.needs.extend(drains.take(if is_fence { 1 } else { usize::MAX }));
            }
            if automaton.process.setup.may_crash && matches!(transition.what, StepChoice::Drain(_))
            {
                self.need_own_order(own, automaton);
            }
            if transition.footprint.uses().is_empty() {
                continue;
            }
            let rivals = automaton.rivals(transition).threads | self.always_rivals;
            for other in 0..self.threads.len() {
                if rivals & thread_bit(self.threads[other].id) != 0 && other != own {
                    self.need_conflicting(other, &transition.footprint, (automaton, world));
                }
            }
        }
        Ok(self.agents[agent].needs.insert(first..self.needs.len()).clone())
    }

    /// Adds the agents without which the thread cannot do anything that conflicts with `footprint`.
    #[inline]
    fn need_conflicting(
        &mut self,
        thread: usize,
        footprint: &Footprint,
        (automaton, world): (&ProcessAutomaton, &World),
    ) {
        let ActingThread { id, is_unnamed, node, drains, runner } = &self.threads[thread];
        for (effect, first) in automaton.entries(*node) {
            if effect.conflicts_with(footprint) {
                // An entry that may not leave yet cannot do so for as long as one that it awaits stays.
                self.needs.extend(drains.clone().find(|&it| self.agents[it].entry == Some(*first)));
            }
        }
        let futures = &automaton.guesses.futures;
        let conflicts = |node: &NodeSummary| {
            futures.get(node.site).is_none_or(|it| it.conflicts_with(footprint))
        };
        let as_twin =
            || world.twins.role(*id).is_some_and(|it| it.nodes.iter().any(|it| conflicts(&it.1)));
        if let Some(runner) = *runner
            && (conflicts(node) || *is_unnamed && as_twin())
        {
            self.needs.push(runner);
        }
    }

    /// A crash sees the order in which one thread's entries leave. A weak store can be passed by
    /// stores that are yet to be issued, unless an SFENCE already follows it.
    fn need_own_order(&mut self, thread: usize, automaton: &ProcessAutomaton) {
        let ActingThread { node, drains, runner, .. } = &self.threads[thread];
        self.needs.extend(drains.clone());
        let newest_first = automaton.node(node.node).buffer.entries().iter().rev();
        let mut unfenced = newest_first.take_while(|it| it.op.kind != Kind::Fence(Fence::Store));
        if unfenced.any(|entry| is_weak(entry.op)) {
            self.needs.extend(*runner);
        }
    }
}
