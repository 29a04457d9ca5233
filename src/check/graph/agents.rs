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
use super::memo::{Life, NodeRef, NodeSummary, StepChoice, StepTransition, TransitionId};
use super::world::World;
use crate::check::guesses::{Footprint, thread_bit};
use crate::execution::Kind;
use crate::isa::Fence;
use crate::process::ThreadId;

/// With fewer, a closure is as quick to make as to rule out.
const MANY_THREADS: usize = 5;

/// An index in [`Agents::agents`].
type AgentId = usize;

/// A range of indices, in few bytes.
#[derive(Clone, Copy, Debug, Default)]
struct Indices(u32, u32);

impl Indices {
    fn of(indices: Range<usize>) -> Self {
        Indices(indices.start as u32, indices.end as u32)
    }

    fn range(self) -> Range<usize> {
        self.0 as usize..self.1 as usize
    }
}

/// What an agent can do next.
#[derive(Clone, Copy, Debug, Default)]
struct Outlook {
    /// In [`Agents::transitions`].
    transitions: Indices,
    /// A thread in a long computation may never end it, so it does not count.
    can_move: bool,
    /// Some transition is neither blocked nor asleep.
    is_mover: bool,
    /// Its thread is unnamed, and a step is not the same for every twin.
    is_personal: bool,
}

#[derive(Clone, Debug, Default)]
struct Agent {
    /// An index in [`Agents::threads`].
    thread: u16,
    entry: Option<u16>,
    /// Each is found when first wanted. The needs are in [`Agents::needs`].
    outlook: Option<Outlook>,
    needs: Option<Indices>,
    /// One more than the last seed whose closure took this agent in.
    taken_by: u32,
    /// It has been a seed, and its closure is no smaller than the best.
    was_seed: bool,
}

#[derive(Clone, Debug)]
struct ActingThread {
    id: ThreadId,
    is_unnamed: bool,
    node: NodeSummary,
    /// The agents for the entries that may leave. Its execution's is the next.
    drains: Indices,
}

impl ActingThread {
    #[inline]
    fn runner(&self) -> Option<AgentId> {
        (self.node.life == Life::Running).then_some(self.drains.range().end)
    }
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
    /// The bits of the threads that have been started, of those with agents, and of the unnamed.
    started: u64,
    acting: u64,
    unnamed: u64,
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
            self.outlook(agent, automaton, world)?;
        }
        let in_the_way = self.first_personal();
        chosen.extend(self.transitions.iter().filter(|_| in_the_way.is_none()));
        Ok(in_the_way)
    }

    fn first_personal(&self) -> InTheWay {
        let personal = self.agents.iter().find(|it| it.outlook.is_some_and(|it| it.is_personal))?;
        Some(self.threads[usize::from(personal.thread)].id)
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
        let likeliest = likeliest.map_or([None; 2], |it| [it.drains.range().next(), it.runner()]);
        for seed in likeliest {
            if let Some(seed) = seed
                && self.outlook(seed, automaton, world)?.can_move
                && self.needs_of(seed, automaton, world).is_empty()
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
            if self.outlook(seed, automaton, world)?.can_move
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
            && let Some(seed) = self.next_to_compute(automaton, world)
            && self.close(seed, automaton, world)?
        {
            std::mem::swap(&mut self.best, &mut self.closure);
        }
        if self.best.is_empty() {
            self.best.extend(0..self.agents.len());
        }
        for &agent in &self.best {
            self.known_transitions(agent).iter().for_each(|&id| chosen.push(id));
        }
        Ok(None)
    }

    fn known_transitions(&self, agent: AgentId) -> &[TransitionId] {
        &self.transitions[self.agents[agent].outlook.unwrap_or_default().transitions.range()]
    }

    /// One of the threads in long computations. Each gets its turns, and the order depends on them
    /// alone, so that the search goes through them by one path whatever else has happened. One that may
    /// race with another lets that catch up: a race that is seen late has all the rest computed again.
    fn next_to_compute(&mut self, automaton: &ProcessAutomaton, world: &World) -> Option<AgentId> {
        let computing = (0..self.agents.len()).filter_map(|id| {
            let step = automaton.transition(*self.known_transitions(id).first()?);
            let computes = step.computes() && !step.is_blocked();
            (computes && !step.is_last_resort())
                .then(|| (id, automaton.node(step.from).fingerprint))
        });
        let computing: Vec<_> = computing.collect();
        let mut is_free = |&(id, _): &(AgentId, _)| {
            let needs = self.needs_of(id, automaton, world);
            !computing.iter().any(|it| self.needs[needs.clone()].contains(&it.0))
        };
        let free: Vec<_> = computing.iter().copied().filter(&mut is_free).collect();
        let choices = if free.is_empty() { computing } else { free };
        let mixed = choices.iter().fold(0, |mixed, it| mixed ^ it.1 as usize);
        Some(choices[mixed.checked_rem(choices.len())?].0)
    }

    fn gather(&mut self, automaton: &ProcessAutomaton, world: &World) {
        self.threads.clear();
        self.agents.clear();
        self.transitions.clear();
        self.needs.clear();
        (self.started, self.acting, self.unnamed) = (0, 0, 0);
        for (id, node) in world.numbered_threads() {
            self.started |= thread_bit(id);
            if node.life != Life::Running && node.entries == 0 {
                continue;
            }
            let (thread, first) = (self.threads.len() as u16, self.agents.len());
            for &(index, _) in automaton.leaving_entries(node) {
                self.agents.push(Agent { thread, entry: Some(index), ..Agent::default() });
            }
            let drains = Indices::of(first..self.agents.len());
            if node.life == Life::Running {
                self.agents.push(Agent { thread, ..Agent::default() });
            }
            let is_unnamed = world.is_unnamed(id);
            self.acting |= thread_bit(id);
            self.unnamed |= if is_unnamed { thread_bit(id) } else { 0 };
            self.threads.push(ActingThread { id, is_unnamed, node, drains });
        }
    }

    #[inline(always)]
    fn outlook(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<Outlook, Interruption> {
        if self.agents[agent].outlook.is_none() {
            self.find_outlook(agent, automaton, world)?;
        }
        Ok(self.agents[agent].outlook.unwrap_or_default())
    }

    fn find_outlook(
        &mut self,
        agent: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<(), Interruption> {
        let Agent { thread, entry, outlook, .. } = &mut self.agents[agent];
        let (thread, first) = (&self.threads[usize::from(*thread)], self.transitions.len());
        let what = entry.map_or(StepChoice::Run(0), StepChoice::Drain);
        let id = automaton.follow(thread.node.node, what, world)?;
        let (mut can_move, mut is_mover, mut is_personal) = (false, false, false);
        let mut add = |id, step: &StepTransition| {
            self.transitions.push(id);
            if !step.is_blocked() {
                can_move |= !step.is_last_resort() && !step.computes();
                is_mover |= self.asleep.iter().all(|&it| it != id);
            }
        };
        let step = automaton.transition(id);
        add(id, step);
        if entry.is_none() && (step.other_choices > 0 || thread.node.may_finish_wait) {
            let finish = step.is_idle && thread.node.may_finish_wait;
            let others = (1..=step.other_choices).map(StepChoice::Run);
            for what in others.chain(finish.then_some(StepChoice::FinishWait)) {
                let id = automaton.follow(thread.node.node, what, world)?;
                add(id, automaton.transition(id));
            }
        }
        if thread.is_unnamed
            && let Some(role) = world.twins.role(thread.id).cloned()
        {
            for &id in &self.transitions[first..] {
                is_personal = is_personal || automaton.as_each_twin((&role, id), world)?.is_none();
            }
        }
        let transitions = Indices::of(first..self.transitions.len());
        *outlook = Some(Outlook {
            transitions,
            can_move: can_move && !is_personal,
            is_mover,
            is_personal,
        });
        Ok(())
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
        let (thread, mut is_needed) = (self.agents[best].thread, false);
        if thread != self.agents[seed].thread {
            let footprint = &automaton.transition(self.known_transitions(seed)[0]).footprint;
            let thread = &self.threads[usize::from(thread)];
            thread.conflicting_agents(footprint, (automaton, world), |it| is_needed |= it == best);
        }
        is_needed
    }

    /// Leaves the seed's closure in `self.closure`. Returns false, early, if it beats no other.
    #[inline]
    fn close(
        &mut self,
        seed: AgentId,
        automaton: &mut Lease,
        world: &mut World,
    ) -> Result<bool, Interruption> {
        self.closure.clear();
        self.closure.push(seed);
        let taken_by = seed as u32 + 1;
        (self.agents[seed].taken_by, self.agents[seed].was_seed) = (taken_by, true);
        let mut next = 0;
        let mut movers = usize::from(self.outlook(seed, automaton, world)?.is_mover);
        if movers >= self.best_movers {
            return Ok(false);
        }
        while next < self.closure.len() && self.closure.len() < self.agents.len() {
            let member = self.closure[next];
            next += 1;
            for index in self.needs_of(member, automaton, world) {
                let needed = self.needs[index];
                let agent = &mut self.agents[needed];
                if std::mem::replace(&mut agent.taken_by, taken_by) == taken_by {
                    continue;
                }
                self.closure.push(needed);
                if agent.was_seed {
                    return Ok(false);
                }
                let outlook = self.outlook(needed, automaton, world)?;
                movers += usize::from(outlook.is_mover);
                if movers >= self.best_movers || outlook.is_personal {
                    return Ok(false);
                }
            }
        }
        self.best_movers = movers;
        Ok(true)
    }

    /// The agents that a closed set must hold if it holds this one, whose outlook must be known.
    #[inline(always)]
    fn needs_of(
        &mut self,
        agent: AgentId,
        automaton: &ProcessAutomaton,
        world: &World,
    ) -> Range<usize> {
        let known = self.agents[agent].needs;
        known.unwrap_or_else(|| self.find_needs(agent, automaton, world)).range()
    }

    fn find_needs(
        &mut self,
        agent: AgentId,
        automaton: &ProcessAutomaton,
        world: &World,
    ) -> Indices {
        let Agent { thread, entry, outlook, .. } = self.agents[agent];
        let (first, own) = (self.needs.len(), &self.threads[usize::from(thread)]);
        let setup = &automaton.process.setup;
        if setup.may_crash && entry.is_some() {
            self.needs.extend(own.agents_in_own_order(automaton));
        }
        for &id in &self.transitions[outlook.expect("it was found").transitions.range()] {
            let transition = automaton.transition(id);
            if transition.awaits_buffer() && transition.is_blocked() {
                // A fence waits for every entry, so one is enough. Other accesses may wait for a few.
                let is_fence = setup.memory_types.is_empty() && !setup.reuse_memory;
                self.needs.extend(own.drains.range().take(if is_fence { 1 } else { usize::MAX }));
            }
            let rivals = self.acting_rivals((own, transition), automaton);
            if rivals == 0 {
                continue;
            }
            for other in &self.threads {
                if rivals & thread_bit(other.id) != 0 && other.id != own.id {
                    let need = |it| self.needs.push(it);
                    other.conflicting_agents(&transition.footprint, (automaton, world), need);
                }
            }
        }
        *self.agents[agent].needs.insert(Indices::of(first..self.needs.len()))
    }

    /// The bits of the threads whose futures may conflict with the step. A parent's future holds the
    /// lifetimes of threads that have yet to start, and a role's those of all its twins.
    #[inline]
    fn acting_rivals(
        &self,
        (own, step): (&ActingThread, &StepTransition),
        automaton: &ProcessAutomaton,
    ) -> u64 {
        let (mut rivals, futures) = (automaton.rivals(step).threads, &automaton.guesses.futures);
        let started = if futures.has_a_bit_for_each_thread() { self.started } else { 0 };
        if rivals & !started != 0 {
            rivals |= futures.parents;
        }
        if own.is_unnamed || rivals & self.unnamed != 0 {
            rivals |= self.unnamed;
        }
        rivals & self.acting
    }
}

impl ActingThread {
    /// Those without which the thread cannot do anything that conflicts with `footprint`.
    #[inline(always)]
    fn conflicting_agents(
        &self,
        footprint: &Footprint,
        (automaton, world): (&ProcessAutomaton, &World),
        mut add: impl FnMut(AgentId),
    ) {
        for (agent, (_, effect)) in self.drains.range().zip(automaton.leaving_entries(self.node)) {
            if effect.conflicts_with(footprint) {
                add(agent);
            }
        }
        let futures = &automaton.guesses.futures;
        let conflicts = |site| futures.get(site).is_none_or(|it| it.conflicts_with(footprint));
        let as_twin = || {
            world
                .twins
                .role(self.id)
                .is_some_and(|it| it.nodes.iter().any(|it| conflicts(it.1.site)))
        };
        if let Some(runner) = self.runner()
            && (conflicts(self.node.site) || self.is_unnamed && as_twin())
        {
            add(runner);
        }
    }

    /// A crash sees the order in which one thread's entries leave. A weak store can be passed by
    /// stores that are yet to be issued, unless an SFENCE already follows it.
    fn agents_in_own_order(&self, automaton: &ProcessAutomaton) -> impl Iterator<Item = AgentId> {
        let newest_first = automaton.node(self.node.node).buffer.entries().iter().rev();
        let mut unfenced = newest_first.take_while(|it| it.op.kind != Kind::Fence(Fence::Store));
        self.drains.range().chain(self.runner().filter(|_| unfenced.any(|it| is_weak(it.op))))
    }
}
