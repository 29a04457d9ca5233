//! Symmetry between threads that run the same code, with nothing assumed about them.
//!
//! Threads that start at one point are *twins*. While it makes no difference to shared memory which of
//! them did what, they stay *unnamed*: each has a *role*, which holds the node that every twin would be
//! at had it taken that one's steps. A world then stands for every way of handing out the roles, and
//! its own nodes are one of those. A step that is not alike for all twins is *personal*. Before it is
//! taken the search branches on who has that role, so no state is ever added or lost.

use std::ops::Range;
use std::rc::Rc;

use super::automaton::ProcessAutomaton;
use super::interruption::Interruption;
use super::lease::Lease;
use super::memo::{Life, NodeSummary, StepTransition, TransitionId};
use super::world::World;
use crate::budget::Holding;
use crate::process::{Fingerprinter, ThreadId};

/// Two would save at most half of the states.
const FEWEST_TWINS: usize = 3;
/// A state costs the cube of their number.
const MOST_TWINS: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct TwinRole {
    /// For each twin that is still unnamed.
    pub nodes: Vec<(ThreadId, NodeSummary)>,
    fingerprint: u128,
    /// The length of the trail when the twins met.
    since: usize,
    first_step: Option<TransitionId>,
}

impl TwinRole {
    fn at(&self, nodes: Vec<(ThreadId, NodeSummary)>, automaton: &ProcessAutomaton) -> TwinRole {
        let prints: Vec<_> = nodes.iter().map(|it| automaton.node(it.1.node).fingerprint).collect();
        TwinRole { nodes, fingerprint: Fingerprinter::of(prints), ..*self }
    }

    fn twins(&self) -> impl Iterator<Item = ThreadId> {
        self.nodes.iter().map(|it| it.0)
    }
}

#[derive(Clone, Debug)]
enum TwinsChange {
    /// With the role that the thread had before.
    Role(ThreadId, Option<Rc<TwinRole>>),
    /// The step at this place in the trail, as each twin would take it.
    Step(usize, Vec<TransitionId>),
    /// The two exchange their steps in this stretch of the trail.
    Swap(Range<usize>, [ThreadId; 2]),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Twins {
    /// By thread.
    roles: Vec<Option<Rc<TwinRole>>>,
    unnamed: usize,
    changes: Vec<TwinsChange>,
}

impl Twins {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.unnamed == 0
    }

    #[inline]
    pub fn role(&self, thread: ThreadId) -> Option<&Rc<TwinRole>> {
        self.roles.get(usize::from(thread))?.as_ref()
    }

    pub fn roles(&self) -> impl Iterator<Item = &TwinRole> {
        self.roles.iter().flatten().map(Rc::as_ref)
    }

    /// Of the roles, whoever has them.
    pub fn fingerprint(&self) -> u128 {
        self.roles().fold(0, |sum, role| sum.wrapping_add(role.fingerprint))
    }

    fn put(&mut self, thread: ThreadId, role: Option<Rc<TwinRole>>) -> Option<Rc<TwinRole>> {
        self.roles.resize(self.roles.len().max(usize::from(thread) + 1), None);
        self.unnamed += usize::from(role.is_some());
        let old = std::mem::replace(&mut self.roles[usize::from(thread)], role);
        self.unnamed -= usize::from(old.is_some());
        old
    }

    fn set(&mut self, thread: ThreadId, role: Option<Rc<TwinRole>>) {
        let old = self.put(thread, role);
        self.changes.push(TwinsChange::Role(thread, old));
    }

    fn roles_beside<'a>(&'a self, role: &'a TwinRole) -> impl Iterator<Item = &'a Rc<TwinRole>> {
        role.twins().filter_map(|twin| self.role(twin))
    }

    #[inline]
    pub fn mark(&self) -> usize {
        self.changes.len()
    }

    #[inline]
    pub fn go_back(&mut self, mark: usize) {
        while self.changes.len() > mark {
            if let Some(TwinsChange::Role(thread, old)) = self.changes.pop() {
                self.put(thread, old);
            }
        }
    }

    pub fn holding(&self) -> Holding {
        let roles = self.changes.len() * (size_of::<TwinRole>() + 16 * self.roles.len());
        Holding::of(&self.changes) + Holding::steady(roles)
    }
}

impl World {
    #[inline]
    pub fn is_unnamed(&self, thread: ThreadId) -> bool {
        self.twins.role(thread).is_some()
    }

    /// To be called when a thread has come out of its start-up, to that node. It joins the others
    /// there, unless they have begun to move as twins. One role for all adds no state.
    pub fn meet_twins(&mut self, node: NodeSummary, trail: usize, automaton: &ProcessAutomaton) {
        let guesses = &automaton.guesses;
        let entry = guesses.sites[node.site].entry;
        if !guesses.reductions.symmetry || entry.is_none_or(|it| guesses.rivalrous.contains(&it)) {
            return;
        }
        let has_moved = |role: &Rc<TwinRole>| role.first_step.is_some();
        let is_twin = |&(thread, it): &(ThreadId, NodeSummary)| {
            guesses.sites[it.site].entry == entry
                && (it.life, it.entries) == (Life::Running, 0)
                && self
                    .twins
                    .role(thread)
                    .is_none_or(|it| !self.twins.roles_beside(it).any(has_moved))
        };
        let nodes: Vec<_> = self.numbered_threads().filter(is_twin).collect();
        if nodes.len() > MOST_TWINS {
            nodes.into_iter().for_each(|(twin, _)| self.twins.set(twin, None));
        } else if nodes.len() >= FEWEST_TWINS {
            let blank =
                TwinRole { nodes: Vec::new(), fingerprint: 0, since: trail, first_step: None };
            let role = Rc::new(blank.at(nodes, automaton));
            role.twins().for_each(|twin| self.twins.set(twin, Some(role.clone())));
        }
    }

    /// Those who may have an unnamed thread's role. It is enough to try one if all have the same.
    pub fn candidates(&self, thread: ThreadId) -> Vec<ThreadId> {
        match self.twins.role(thread) {
            Some(role) if !self.has_one_role(role) => role.twins().collect(),
            _ => vec![thread],
        }
    }

    fn has_one_role(&self, role: &TwinRole) -> bool {
        self.twins.roles_beside(role).all(|it| it.fingerprint == role.fingerprint)
    }

    /// Gives `thread`'s role to `named` for good, and `named`'s to `thread`.
    pub fn name(
        &mut self,
        [thread, named]: [ThreadId; 2],
        trail: usize,
        automaton: &ProcessAutomaton,
    ) {
        let Some(role) = self.twins.role(thread).cloned() else { return };
        if self.has_one_role(&role) {
            return role.twins().for_each(|twin| self.twins.set(twin, None));
        }
        let mut roles: Vec<_> = self.twins.roles_beside(&role).cloned().collect();
        let place = |thread| role.twins().position(|it| it == thread).expect("it is a twin");
        roles.swap(place(thread), place(named));
        self.twins.changes.push(TwinsChange::Swap(role.since..trail, [thread, named]));
        for (index, role) in roles.into_iter().enumerate() {
            let (twin, node) = role.nodes[index];
            self.replace_node(twin, node, automaton);
            let others: Vec<_> = role.nodes.iter().copied().filter(|it| it.0 != named).collect();
            let is_open = twin != named && others.len() > 1;
            self.twins.set(twin, is_open.then(|| role.at(others, automaton).into()));
        }
    }

    /// The execution that leads to the world's own nodes, given the steps that the search took.
    pub fn real_path(
        &self,
        trail: &[TransitionId],
        automaton: &ProcessAutomaton,
    ) -> Vec<TransitionId> {
        let (mut path, mut owners) = (trail.to_vec(), Vec::<(&Range<usize>, [ThreadId; 2])>::new());
        for change in self.twins.changes.iter().rev() {
            match change {
                TwinsChange::Swap(stretch, pair) => owners.push((stretch, *pair)),
                TwinsChange::Step(at, alike) => {
                    let swaps = owners.iter().rev().filter(|(stretch, _)| stretch.contains(at));
                    let swap = |owner, &(_, [a, b]): &(_, [ThreadId; 2])| match owner {
                        _ if owner == a => b,
                        _ if owner == b => a,
                        _ => owner,
                    };
                    let owner = swaps.fold(automaton.transition(trail[*at]).thread, swap);
                    let own = alike.iter().find(|&&it| automaton.transition(it).thread == owner);
                    path[*at] = *own.expect("it was unnamed then");
                }
                TwinsChange::Role(..) => {}
            }
        }
        path
    }
}

impl Lease<'_> {
    /// An unnamed thread's step as each twin would take it, unless it is personal.
    pub(super) fn as_each_twin(
        &mut self,
        (role, id): (&TwinRole, TransitionId),
        world: &mut World,
    ) -> Result<Option<Vec<TransitionId>>, Interruption> {
        let (what, mut steps) = (self.transition(id).what, Vec::with_capacity(role.nodes.len()));
        for &(_, node) in &role.nodes {
            let other = self.follow(node.node, what, world)?;
            if !self.are_alike(self.transition(id), self.transition(other)) {
                return Ok(None);
            }
            steps.push(other);
        }
        Ok(Some(steps))
    }

    /// To be called before the world takes a step, which must not be personal.
    pub fn advance_role(
        &mut self,
        (id, trail): (TransitionId, usize),
        world: &mut World,
    ) -> Result<(), Interruption> {
        let thread = self.transition(id).thread;
        let Some(role) = world.twins.role(thread).cloned() else { return Ok(()) };
        let steps = self.as_each_twin((&role, id), world)?.expect("the step is not personal");
        let nodes = steps.iter().map(|&it| self.transition(it)).map(|it| (it.thread, it.to));
        let first_step = role.first_step.or(Some(id));
        world
            .twins
            .set(thread, Some(TwinRole { first_step, ..role.at(nodes.collect(), self) }.into()));
        world.twins.changes.push(TwinsChange::Step(trail, steps));
        Ok(())
    }

    /// Twins that must be named while they still race as they first did would be met again and again,
    /// named or not. That costs more states than it saves, so the next pass leaves them apart.
    pub fn weigh_naming(&mut self, thread: ThreadId, world: &World) {
        let Some(role) = world.twins.role(thread).filter(|it| !world.has_one_role(it)) else {
            return;
        };
        let Some(first) = world.twins.roles_beside(role).find_map(|it| it.first_step) else {
            return;
        };
        let (first, guesses) = (self.transition(first), &self.guesses);
        let still_races = |(_, node): &(_, NodeSummary)| {
            guesses.futures.get(node.site).is_some_and(|it| it.conflicts_with(&first.footprint))
        };
        if let Some(entry) = guesses.sites[self.node(first.from).site].entry
            && !guesses.rivalrous.contains(&entry)
            && role.nodes.iter().any(still_races)
        {
            self.change(|automaton| {
                automaton.guesses.rivalrous.insert(entry);
                automaton.guesses.lessons.outdate_pass = true;
            });
        }
    }

    /// Whether neither another thread nor the search can tell the two steps apart.
    fn are_alike(&self, one: &StepTransition, other: &StepTransition) -> bool {
        let marks = |it: &StepTransition| {
            let from = self.node(it.from);
            let past = self.core(from.core).past;
            let nap = past.nap.as_ref().map(std::mem::discriminant);
            let waiting = (from.may_finish_wait, past.round_start.is_some(), nap);
            let kind = (it.is_idle, it.is_blocked(), it.undoes, it.skips_counts, it.to.life);
            (waiting, kind, it.remarks, it.other_choices, it.instructions)
        };
        let is_plain = |it: &StepTransition| it.child.is_none() && !it.is_weak_store;
        marks(one) == marks(other)
            && is_plain(one)
            && is_plain(other)
            && one.end.is_like(&other.end)
            && one.footprint.uses() == other.footprint.uses()
            && one.outputs.len() == other.outputs.len()
            && one.outputs.iter().all(|&(cell, bits, value)| {
                other
                    .outputs
                    .iter()
                    .any(|it| (it.0, it.1, it.2 & bits) == (cell, bits, value & bits))
            })
            && one.exposures == other.exposures
            && one.quiet.as_ref().map(|it| &it.touches)
                == other.quiet.as_ref().map(|it| &it.touches)
            && self.node(one.to.node).buffer == self.node(other.to.node).buffer
    }
}
