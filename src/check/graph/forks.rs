//! Where the search branches, by sampling its states, so that an `unknown` can say where they went.

use rustc_hash::FxHashMap;

use super::automaton::ProcessAutomaton;
use super::memo::{StepChoice, TransitionId};
use super::world::World;
use crate::check::finding::Schedule;
use crate::process::CallPoint;

/// One state in so many is looked at.
const SAMPLED: u64 = 64;

/// A place gets an example once it has this many branches, if that is quick to run again.
const FEWEST_BRANCHES: u64 = 8;
const LONGEST_EXAMPLE: usize = 20_000;
const MOST_INSTRUCTIONS: u64 = 5_000_000;

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Fork {
    pub branches: u64,
    /// It ends with a step from here.
    pub example: Option<Schedule>,
}

/// By the place of a thread that has a step among several.
#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Forks(FxHashMap<CallPoint, Fork>);

impl Forks {
    /// The `trail` leads to the world, of which `enabled` are to be tried.
    #[inline]
    pub fn note(
        &mut self,
        world: &World,
        (trail, enabled): (&[TransitionId], &[TransitionId]),
        automaton: &ProcessAutomaton,
    ) {
        if enabled.len() < 2 || !(world.fingerprint() as u64).is_multiple_of(SAMPLED) {
            return;
        }
        for &id in enabled {
            let step = automaton.transition(id);
            if matches!(step.what, StepChoice::Drain(_)) {
                continue;
            }
            let point = automaton.core(automaton.node(step.from).core).thread.point();
            let fork = self.0.entry(point).or_default();
            fork.branches += 1;
            let path = || trail.iter().copied().chain([id]);
            let instructions =
                || path().map(|it| u64::from(automaton.transition(it).instructions)).sum::<u64>();
            if fork.example.is_none()
                && fork.branches >= FEWEST_BRANCHES
                && fork.branches.is_power_of_two()
                && trail.len() <= LONGEST_EXAMPLE
                && instructions() <= MOST_INSTRUCTIONS
            {
                fork.example = Some(
                    automaton.schedule(world.real_path(trail, automaton).into_iter().chain([id])),
                );
            }
        }
    }

    pub fn absorb(&mut self, other: Forks) {
        for (point, Fork { branches, example }) in other.0 {
            let fork = self.0.entry(point).or_default();
            (fork.branches, fork.example) =
                (fork.branches + branches, fork.example.take().or(example));
        }
    }

    /// The most branches first.
    pub fn ranked(&self) -> Vec<&Fork> {
        let mut forks: Vec<_> = self.0.iter().collect();
        forks.sort_unstable_by_key(|(point, fork)| (u64::MAX - fork.branches, **point));
        forks.into_iter().map(|it| it.1).collect()
    }
}
