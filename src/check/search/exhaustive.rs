//! The search that can say `ok`: depth first through every state, with Tarjan's algorithm to find
//! the strongly connected components. One that cannot be left, and in which the process has not
//! ended, is a hang.

use super::automaton::TransitionId;
use super::reduce::Agents;
use super::visited::Visited;
use super::world::{Mark, World};
use super::{Explorer, INSTRUCTIONS_A_SLICE, Interruption, Suspect};
use crate::budget::Exhausted;

const LONGEST_SEQUEL: usize = 16;

/// The length of the trail, and the world, at the state before.
type WayBack = (usize, Mark);

/// How many of a state's transitions have been taken up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Expansion {
    Persistent,
    All,
    /// Also the timeouts that may fire only when nothing else can happen.
    LastResorts,
}

/// A state on the current path.
#[derive(Clone, Debug)]
struct Frame {
    /// States are numbered in the order of their discovery.
    number: u32,
    /// The lowest number that it is known to reach within its component.
    low: u32,
    /// It is known to reach another component.
    can_leave: bool,
    expansion: Expansion,
    /// Where its transitions start in `untried`.
    first: usize,
    way_back: WayBack,
}

#[derive(Clone, Debug)]
pub(super) struct Exhaustive {
    world: World,
    agents: Agents,
    visited: Visited,
    path: Vec<Frame>,
    /// The transitions that lead to the current state.
    trail: Vec<TransitionId>,
    untried: Vec<TransitionId>,
    /// The states whose components are not complete.
    open: Vec<u32>,
    is_complete: Vec<bool>,
}

impl Exhaustive {
    pub fn new(explorer: &mut Explorer) -> Result<Self, Interruption> {
        let mut search = Exhaustive {
            world: explorer.first_world(),
            agents: Agents::default(),
            visited: Visited::default(),
            path: Vec::new(),
            trail: Vec::new(),
            untried: Vec::new(),
            open: Vec::new(),
            is_complete: Vec::new(),
        };
        search.visited.find_or_insert(search.world.fingerprint(), 0);
        search.enter((0, search.world.mark()), explorer)?;
        Ok(search)
    }

    pub fn states(&self) -> u64 {
        self.is_complete.len() as u64
    }

    pub fn bytes(&self) -> usize {
        let stacks = self.path.capacity() * size_of::<Frame>() + 4 * self.untried.capacity();
        self.visited.bytes() + self.world.bytes() + stacks + 2 * self.is_complete.len()
    }

    /// Takes up to `steps` steps. Returns whether the search is over.
    pub fn advance(&mut self, explorer: &mut Explorer, steps: u64) -> Result<bool, Interruption> {
        self.world.catch_up(&explorer.automaton.cells);
        let last_instruction = explorer.automaton.instructions + INSTRUCTIONS_A_SLICE;
        for _ in 0..steps {
            let is_in_slice = explorer.automaton.instructions < last_instruction;
            let Some(frame) = self.path.last().filter(|_| is_in_slice) else { break };
            match self.untried.len() > frame.first {
                true => self.try_next(explorer)?,
                false => self.finish_state(explorer)?,
            }
        }
        Ok(self.path.is_empty())
    }

    #[inline]
    fn try_next(&mut self, explorer: &mut Explorer) -> Result<(), Interruption> {
        let Some(id) = self.untried.pop() else { return Ok(()) };
        let way_back = (self.trail.len(), self.world.mark());
        self.take_with_sequel(id, explorer)?;
        let number = u32::try_from(self.is_complete.len()).map_err(|_| Exhausted::Memory)?;
        let Some(&mut seen) = self.visited.find_or_insert(self.world.fingerprint(), number) else {
            return self.enter(way_back, explorer);
        };
        self.go_back(way_back);
        if let Some(frame) = self.path.last_mut() {
            match self.is_complete[seen as usize] {
                true => frame.can_leave = true,
                false => frame.low = frame.low.min(seen),
            }
        }
        Ok(())
    }

    /// Goes on with the same thread while its steps concern no other. The states between have one
    /// successor each, so nothing is lost by not recording them.
    #[inline]
    fn take_with_sequel(
        &mut self,
        mut id: TransitionId,
        explorer: &mut Explorer,
    ) -> Result<(), Interruption> {
        let longest = if explorer.automaton.reductions.partial_order { LONGEST_SEQUEL } else { 0 };
        for taken in 0.. {
            self.trail.push(id);
            if let Some(suspect) = explorer.examine(id)? {
                return Err(explorer.found(suspect, self.trail.iter().copied()));
            }
            let automaton = &mut explorer.automaton;
            self.world.apply(id, automaton);
            let node = automaton.transition(id).to;
            // Drains must get their turn, or the buffer would only ever fill.
            if taken == longest || automaton.node(node).entries.len() > 1 {
                break;
            }
            let Some(next) = automaton.solitary_step(node, &mut self.world)? else { break };
            explorer.coverage.note(automaton.transition(next));
            id = next;
        }
        Ok(())
    }

    fn go_back(&mut self, (trail, mark): WayBack) {
        self.trail.truncate(trail);
        self.world.go_back(mark);
    }

    fn enter(&mut self, way_back: WayBack, explorer: &mut Explorer) -> Result<(), Interruption> {
        let (number, first) = (self.is_complete.len() as u32, self.untried.len());
        let is_reduced = explorer.automaton.reductions.partial_order;
        let expansion = if is_reduced { Expansion::Persistent } else { Expansion::All };
        self.is_complete.push(false);
        self.open.push(number);
        self.path.push(Frame { number, low: number, can_leave: false, expansion, first, way_back });
        self.expand(expansion, explorer)
    }

    fn expand(
        &mut self,
        expansion: Expansion,
        explorer: &mut Explorer,
    ) -> Result<(), Interruption> {
        let (first, automaton) = (self.untried.len(), &mut explorer.automaton);
        let last = self.trail.last().map(|&id| automaton.transition(id).to);
        match expansion {
            Expansion::Persistent => {
                self.agents.persistent(automaton, &mut self.world, last, &mut self.untried)?
            }
            _ => self.agents.all(automaton, &mut self.world, &mut self.untried)?,
        }
        automaton.look_for_races(&self.untried[first..]);
        let mut kept = first;
        for index in first..self.untried.len() {
            let transition = automaton.transition(self.untried[index]);
            explorer.coverage.note(transition);
            if !transition.is_blocked()
                && transition.notes.last_resort == (expansion == Expansion::LastResorts)
            {
                self.untried.swap(kept, index);
                kept += 1;
            }
        }
        self.untried.truncate(kept);
        // Any fixed order could follow one thread for ever, and learn nothing about the others.
        if kept > first {
            let choice = (self.world.fingerprint() >> 64) as usize % (kept - first);
            self.untried.swap(first + choice, kept - 1);
        }
        Ok(())
    }

    /// The reduction may have been ignoring a thread all through a component that cannot be left.
    /// So its root is expanded in full before it is believed.
    fn finish_state(&mut self, explorer: &mut Explorer) -> Result<(), Interruption> {
        let Some(frame) = self.path.last_mut() else { return Ok(()) };
        let is_root = frame.low == frame.number;
        if is_root && !frame.can_leave {
            let wider = match (frame.expansion, self.world.is_final(&explorer.automaton)) {
                (Expansion::Persistent, _) => Some(Expansion::All),
                (_, true) => None,
                (Expansion::All, false) => Some(Expansion::LastResorts),
                (Expansion::LastResorts, false) => {
                    return Err(explorer.found(Suspect::Hang, self.trail.iter().copied()));
                }
            };
            if let Some(wider) = wider {
                frame.expansion = wider;
                return self.expand(wider, explorer);
            }
        }

        let Frame { number, low, can_leave, way_back, .. } = *frame;
        self.path.pop();
        while let Some(member) = self.open.pop_if(|member| is_root && *member >= number) {
            self.is_complete[member as usize] = true;
        }
        self.go_back(way_back);
        if let Some(parent) = self.path.last_mut() {
            parent.can_leave |= can_leave || is_root;
            parent.low = parent.low.min(low);
        }
        Ok(())
    }
}
