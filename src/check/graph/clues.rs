//! The executions that lately taught the guesses something. A lesson opens up behaviour near where it
//! was learned, so the next pass looks there first. This only changes how soon things are found.

use std::collections::VecDeque;
use std::sync::Arc;

use super::automaton::ProcessAutomaton;
use super::memo::{StepChoice, StepTransition, TransitionId};
use crate::process::ThreadId;

const MOST_CLUES: usize = 256;

/// In steps, and so also the longest clue.
pub(in crate::check) const LONGEST_WALK: usize = 4000;

/// How many walks set out from each new clue.
const WALKS_A_CLUE: u32 = 24;

/// A step, in terms that still mean something when steps end elsewhere.
#[derive(Clone, Copy, Debug)]
struct Hop {
    thread: ThreadId,
    what: StepChoice,
    instructions: u32,
    /// How many entries it left in the buffer.
    entries: u16,
}

#[derive(Debug, Default)]
pub(in crate::check) struct RecentClues {
    /// Oldest first, each with the walks that it is owed.
    known: VecDeque<(Arc<[Hop]>, u32)>,
    /// How many of the newest are of this pass, and so have nothing to show yet.
    unripe: usize,
}

impl RecentClues {
    pub fn begin_pass(&mut self) {
        self.unripe = 0;
    }

    fn ripe(&self) -> usize {
        self.known.len().saturating_sub(self.unripe)
    }

    pub fn are_owed_walks(&self) -> bool {
        self.known.iter().take(self.ripe()).any(|it| it.1 > 0)
    }

    /// Follows most of the newest clue that is owed a walk, or else half of the time of any other.
    pub fn guide(&mut self, random: &mut fastrand::Rng) -> Guide {
        let ripe = self.ripe();
        let owed = self.known.iter().take(ripe).rposition(|it| it.1 > 0);
        let any = || random.choice(0..2 * self.known.len());
        let Some((hops, walks)) = owed.or_else(any).and_then(|it| self.known.get_mut(it)) else {
            return Guide::default();
        };
        let most_left_out = if *walks == WALKS_A_CLUE { 0 } else { 1 << random.u32(1..10) };
        *walks = walks.saturating_sub(1);
        let end = hops.len().saturating_sub(random.usize(..=most_left_out));
        Guide { hops: hops.clone(), rest: 0..end, ..Guide::default() }
    }

    pub fn bytes(&self) -> usize {
        self.known.iter().map(|it| size_of_val(&*it.0)).sum()
    }
}

impl ProcessAutomaton {
    pub fn add_clue(&mut self, path: &[TransitionId]) {
        let hop = |&id: &TransitionId| {
            let StepTransition { thread, what, instructions, to, .. } = *self.transition(id);
            Hop { thread, what, instructions, entries: to.entries }
        };
        let hops = path.iter().take(LONGEST_WALK).map(hop).collect();
        if self.clues.known.len() == MOST_CLUES {
            self.clues.known.pop_front();
        }
        self.clues.known.push_back((hops, WALKS_A_CLUE));
        self.clues.unripe += 1;
    }
}

/// Steers a walk along a clue.
#[derive(Debug, Default)]
pub(in crate::check) struct Guide {
    hops: Arc<[Hop]>,
    rest: std::ops::Range<usize>,
    current: Option<Hop>,
    /// By thread: how many instructions it is behind the clue.
    lags: Vec<i64>,
}

impl Guide {
    /// One of the steps that can be taken, until the clue ends.
    pub fn choose(
        &mut self,
        enabled: &[TransitionId],
        automaton: &ProcessAutomaton,
    ) -> Option<TransitionId> {
        loop {
            let is_begun = self.current.is_some();
            let hop = self.current.or_else(|| self.rest.next().map(|at| self.hops[at]))?;
            self.lags.resize(self.lags.len().max(usize::from(hop.thread) + 1), 0);
            let lag = &mut self.lags[usize::from(hop.thread)];
            *lag += if is_begun { 0 } else { i64::from(hop.instructions) };
            let steps = enabled.iter().map(|&id| (id, automaton.transition(id)));
            let find =
                |what| steps.clone().find(|it| (it.1.thread, it.1.what) == (hop.thread, what));
            let is_drain = matches!(hop.what, StepChoice::Drain(_));
            let same = || find(hop.what).filter(|_| !is_begun);
            let drain = || same().filter(|_| is_drain).or_else(|| find(StepChoice::Drain(0)));
            let step = match *lag > 0 {
                true => same().or_else(|| find(StepChoice::Run(0))).or_else(drain),
                false => drain().filter(|it| it.1.to.entries >= hop.entries),
            };
            self.current = step.map(|_| hop);
            match step {
                Some((id, step)) => {
                    *lag -= i64::from(step.instructions);
                    return Some(id);
                }
                None => *lag = (*lag).min(0),
            }
        }
    }
}
