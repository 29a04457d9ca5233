//! Data races and triangular races (Owens, ECOOP 2010), which are both defined on SC runs.
//!
//! A data race is a state in which one thread is about to read `x` without a lock, and another is
//! about to write it. It is triangular if the reader came there by an unlocked write elsewhere and
//! then only unlocked reads elsewhere, with no other thread's step between. Under x86-TSO that
//! write may still be in the buffer, and so the read may overtake it.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashSet;

use super::Run;
use super::witness::Beyond;
use crate::budget::Budget;
use crate::execution::{Kind, MemoryType, Op, Proc, common};
use crate::explore::{Grain, Machine, State, Trail, Transition, Visited};
use crate::machine::Rules;
use crate::program::{Action, Automaton, Cutoff, Program};

/// An action of one instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Access {
    pub proc: Proc,
    pub instruction: usize,
    pub op: Op,
}

#[derive(Clone, Debug)]
pub(crate) struct Race {
    pub read: Access,
    pub write: Access,
    /// The reader's own write, which makes the race triangular.
    pub earlier_write: Option<Access>,
    /// An SC run that ends with the read and then the write.
    pub run: Run,
}

#[derive(Clone, Debug)]
pub(crate) struct Races {
    /// One for each pair of instructions, and so are the triangular ones.
    pub data: Vec<Race>,
    pub triangular: Vec<Race>,
    /// What the test uses of those things that make real x86 weaker than x86-TSO.
    pub beyond: Option<Beyond>,
    /// If present, there may be more races.
    pub cutoff: Option<Cutoff>,
}

impl Races {
    /// Whether the theorem applies: every x86-TSO execution is memory equivalent to an SC one.
    pub fn is_sequential(&self) -> bool {
        self.triangular.is_empty() && self.beyond.is_none() && self.cutoff.is_none()
    }
}

pub(crate) fn races(program: &Program, budget: &Budget) -> Races {
    let mut running = program.clone();
    running.test.condition.crash = false;
    let mut search = Search {
        machine: Machine::new(&running, Rules::Sc, Grain::Instruction),
        budget,
        visited: Visited::default(),
        frontier: VecDeque::new(),
        trail: Trail::default(),
        steps: 0,
        found: BTreeMap::new(),
        stuck: None,
    };
    let cutoff = search.run().err().or(search.stuck);
    let (triangular, data) = search.found.into_values().partition(|it| it.earlier_write.is_some());
    Races { data, triangular, beyond: beyond(program), cutoff }
}

/// SC runs do not tell one kind of store from another, so this asks the code.
fn beyond(program: &Program) -> Option<Beyond> {
    let mut statements = (0..program.threads.len()).flat_map(|proc| program.test.statements(proc));
    let mut types = program.layout.variables().iter().map(|variable| variable.memory);
    let unordered = statements.any(|statement| statement.mnemonic.it.starts_with("movnt"))
        || types.any(|memory| memory == MemoryType::WriteCombining);
    unordered.then_some(Beyond::UnorderedStores).or(program
        .test
        .condition
        .crash
        .then_some(Beyond::Crashes))
}

/// One step under SC: a thread executes and, if it stored, its buffer drains at once.
#[derive(Clone, Copy)]
struct Turn {
    proc: Proc,
    stores: bool,
}

impl Turn {
    fn transitions(self) -> impl Iterator<Item = Transition> {
        let drain = self.stores.then_some(Transition::Dequeue(self.proc, 0));
        [Transition::Execute(self.proc)].into_iter().chain(drain)
    }
}

/// Visits every SC state, breadth first. Loops come back to states that it has seen.
struct Search<'a> {
    machine: Machine<'a>,
    budget: &'a Budget,
    visited: Visited,
    frontier: VecDeque<(u32, State)>,
    trail: Trail<Turn>,
    steps: u64,
    /// By whether it is triangular, and by the reading and the writing instruction.
    found: BTreeMap<(bool, [(Proc, usize); 2]), Race>,
    stuck: Option<Cutoff>,
}

/// Where a thread has run alone to, from a state of the search.
struct Solo {
    origin: u32,
    turns: Vec<Turn>,
    earlier_write: Option<Access>,
    /// The bytes that it has accessed on the way.
    covered: Vec<Op>,
}

impl Search<'_> {
    fn run(&mut self) -> Result<(), Cutoff> {
        let initial = self.machine.initial();
        self.frontier.push_back((self.visited.insert(&initial).0, initial));
        while let Some((number, state)) = self.frontier.pop_front() {
            for proc in 0..state.nodes.len() {
                let Some((turn, next)) = self.step(&state, proc)? else { continue };
                let mut solo =
                    Solo { origin: number, turns: vec![], earlier_write: None, covered: vec![] };
                match self.access(&state, proc) {
                    Some(read) if read.op.kind == Kind::Read => {
                        self.note_races(&state, read, &solo)
                    }
                    Some(write) if turn.stores => {
                        (solo.turns, solo.earlier_write) = (vec![turn], Some(write));
                        solo.covered.push(write.op);
                        self.read_on(next.clone(), proc, solo)?
                    }
                    _ => {}
                }
                if let (to, true) = self.visited.insert(&next) {
                    self.trail.note(number, turn, to);
                    self.frontier.push_back((to, next));
                }
            }
        }
        Ok(())
    }

    /// What the thread is about to do.
    fn access(&self, state: &State, proc: Proc) -> Option<Access> {
        let node = self.machine.node(state, proc);
        let Action::Perform(op, _) = node.action else { return None };
        Some(Access { proc, instruction: node.instruction, op })
    }

    fn turn(&self, state: &State, proc: Proc) -> Turn {
        Turn { proc, stores: self.access(state, proc).is_some_and(|it| it.op.is_buffered()) }
    }

    fn step(&mut self, state: &State, proc: Proc) -> Result<Option<(Turn, State)>, Cutoff> {
        self.spend(state)?;
        match self.machine.node(state, proc).action {
            Action::Stuck(cutoff) => self.stuck = self.stuck.or(Some(cutoff)),
            Action::Finished => return Ok(None),
            Action::Perform(..) | Action::Compute => {}
        }
        let (turn, mut next) = (self.turn(state, proc), None::<State>);
        for transition in turn.transitions() {
            let applied = self.machine.apply(next.as_ref().unwrap_or(state), transition);
            let Some((after, _)) = applied else { return Ok(None) };
            next = Some(after);
        }
        Ok(next.map(|next| (turn, next)))
    }

    fn spend(&mut self, typical: &State) -> Result<(), Cutoff> {
        self.steps += 1;
        if !self.steps.is_multiple_of(Budget::STRIDE) {
            return Ok(());
        }
        let bytes = self.visited.bytes()
            + self.trail.bytes()
            + self.frontier.len() * typical.storage.bytes()
            + self.machine.threads.iter().map(Automaton::bytes).sum::<usize>();
        self.budget.spend(Budget::STRIDE, bytes)?;
        self.machine.may_grow_to(bytes, self.budget)
    }

    /// Follows a thread that has just written, for as long as it only reads. Memory stays the same,
    /// so a thread that comes back to one of its states has nothing new to read.
    fn read_on(&mut self, mut state: State, proc: Proc, mut solo: Solo) -> Result<(), Cutoff> {
        let mut seen = FxHashSet::default();
        while seen.insert(state.nodes[proc]) {
            match self.access(&state, proc) {
                Some(read) if read.op.kind == Kind::Read => {
                    self.note_races(&state, read, &solo);
                    solo.covered.extend((!solo.covered.contains(&read.op)).then_some(read.op));
                }
                Some(_) => break,
                None => {}
            }
            let Some((turn, next)) = self.step(&state, proc)? else { break };
            solo.turns.push(turn);
            state = next;
        }
        Ok(())
    }

    /// Records each thread that is about to write a byte which `read` is the first to access.
    fn note_races(&mut self, state: &State, read: Access, solo: &Solo) {
        for other in (0..state.nodes.len()).filter(|&other| other != read.proc) {
            let Some(write) = self.access(state, other).filter(|it| it.op.writes()) else {
                continue;
            };
            let is_new = |byte| solo.covered.iter().all(|op| !op.bytes().contains(&byte));
            let key =
                (solo.earlier_write.is_some(), [read, write].map(|it| (it.proc, it.instruction)));
            if common(read.op.bytes(), write.op.bytes()).any(is_new)
                && !self.found.contains_key(&key)
            {
                let racing = [read.proc, other].map(|proc| self.turn(state, proc));
                let turns = [&self.trail.to(solo.origin), &solo.turns, &racing[..]].concat();
                let transitions: Vec<_> = turns.into_iter().flat_map(Turn::transitions).collect();
                let run = Run::along(self.machine.program, Rules::Sc, &transitions);
                self.found
                    .insert(key, Race { read, write, earlier_write: solo.earlier_write, run });
            }
        }
    }
}
