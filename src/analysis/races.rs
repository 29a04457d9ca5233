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
    let mut accesses = program.threads.iter().flat_map(|thread| &thread.accesses);
    let oblivious = program.is_straight() && accesses.all(|access| access.bytes.is_some());
    search(program, if oblivious { Scope::Pairs } else { Scope::Everything }, budget)
}

/// Which SC states are visited.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Everything,
    /// Where no value decides which accesses a thread makes, two threads can come to any two of
    /// their positions while the others stand still. So it is enough to run each two threads by
    /// themselves, and to tell states apart only by how far those have come.
    Pairs,
}

pub(super) fn search(program: &Program, scope: Scope, budget: &Budget) -> Races {
    let mut running = program.clone();
    running.test.condition.crash = false;
    let mut search = Search {
        machine: Machine::new(&running, Rules::Sc, Grain::Instruction),
        scope,
        budget,
        visited: Visited::default(),
        frontier: VecDeque::new(),
        trail: Trail::default(),
        steps: 0,
        found: BTreeMap::new(),
        stuck: None,
    };
    let procs = program.threads.len();
    let mut pairs = (0..procs).flat_map(|p| (p + 1..procs).map(move |q| [p, q]));
    let ended = match scope {
        Scope::Pairs => pairs.try_for_each(|pair| search.run(&pair)),
        Scope::Everything => search.run(&Vec::from_iter(0..procs)),
    };
    let (triangular, data) = search.found.into_values().partition(|it| it.earlier_write.is_some());
    Races { data, triangular, beyond: beyond(program), cutoff: ended.err().or(search.stuck) }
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

/// How many turns the first moving thread has had, and how many the others.
type Progress = [u32; 2];

/// Visits every SC state, breadth first. Loops come back to states that it has seen.
struct Search<'a> {
    machine: Machine<'a>,
    scope: Scope,
    budget: &'a Budget,
    visited: Visited,
    frontier: VecDeque<(u32, State, Progress)>,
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
    fn run(&mut self, moving: &[Proc]) -> Result<(), Cutoff> {
        (self.visited, self.trail) = Default::default();
        self.reach(self.machine.initial(), [0, 0]);
        while let Some((number, state, progress)) = self.frontier.pop_front() {
            for &proc in moving {
                let Some((turn, next)) = self.step(&state, proc)? else { continue };
                self.look_for_races(number, &state, turn, &next)?;
                let mut progress = progress;
                progress[usize::from(proc != moving[0])] += 1;
                let to = self.reach(next, progress);
                self.trail.note(number, turn, to);
            }
        }
        Ok(())
    }

    fn reach(&mut self, state: State, progress: Progress) -> u32 {
        let (number, is_new) = match self.scope {
            Scope::Everything => self.visited.insert(&state),
            Scope::Pairs => self.visited.insert(&progress),
        };
        self.frontier.extend(is_new.then_some((number, state, progress)));
        number
    }

    /// A read may race where it stands, and a store may start a triangle.
    fn look_for_races(
        &mut self,
        origin: u32,
        state: &State,
        turn: Turn,
        next: &State,
    ) -> Result<(), Cutoff> {
        match self.access(state, turn.proc) {
            Some(read) if read.op.kind == Kind::Read => {
                let solo = Solo { origin, turns: vec![], earlier_write: None, covered: vec![] };
                self.note_races(state, read, &solo);
            }
            Some(write) if turn.stores => {
                let solo = Solo {
                    origin,
                    turns: vec![turn],
                    earlier_write: Some(write),
                    covered: vec![write.op],
                };
                self.read_on(next.clone(), turn.proc, solo)?;
            }
            _ => {}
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
            let (triangular, pair) =
                (solo.earlier_write.is_some(), [read, write].map(|it| (it.proc, it.instruction)));
            if common(read.op.bytes(), write.op.bytes()).any(is_new)
                && !self.found.contains_key(&(triangular, pair))
            {
                let racing = [read.proc, other].map(|proc| self.turn(state, proc));
                let turns = [&self.trail.to(solo.origin), &solo.turns, &racing[..]].concat();
                let transitions: Vec<_> = turns.into_iter().flat_map(Turn::transitions).collect();
                let run = Run::along(self.machine.program, Rules::Sc, &transitions);
                let race = Race { read, write, earlier_write: solo.earlier_write, run };
                self.found
                    .entry((false, pair))
                    .or_insert_with(|| Race { earlier_write: None, ..race.clone() });
                self.found.insert((triangular, pair), race);
            }
        }
    }
}
