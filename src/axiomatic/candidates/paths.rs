//! The sequences of actions that one thread may perform, found before any read has a source.
//!
//! A read's value is left open. Where a jump depends on open values, both directions are taken.
//! Where an address does, the read is pinned to each value in turn that it is known to return.

use std::collections::{BTreeMap, BTreeSet};

use iced_x86::{FlowControl, Instruction, InstructionInfoFactory};

use super::taint::{Inputs, Taint, Taints, is_steered};
use crate::budget::{Budget, Exhausted};
use crate::execution::{EventSet, Op, Proc};
use crate::program::{Cutoff, Demand, Local, Origin, Program, Progress, Slot, Wanted};

/// How often a loop may go round on shared memory if no read decides whether it does.
const COUNTED_ROUNDS: usize = 32;
const MAX_INSTRUCTIONS: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(super) struct Action {
    pub op: Op,
    pub instruction: usize,
    /// How many instructions ran before this one.
    pub step: usize,
    /// The value that the path assumes this read returns.
    pub pinned: Option<u128>,
    pub address: EventSet,
    pub control: EventSet,
    /// Of the value written.
    pub data: Taint,
    /// The value written, if it needs no read.
    pub written: u128,
    /// Whether it and the action before are parts of one access, which keep no order.
    pub is_later_part: bool,
    pub may_depend_on_vendor: bool,
}

/// A direction that the path assumes a conditional jump takes.
#[derive(Clone, Debug)]
pub(super) struct Turn {
    pub step: usize,
    pub target: u64,
    pub needs: EventSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Finished,
    /// If an execution gets here, the search is incomplete.
    Cut(Cutoff),
    /// Going on needs the value of this action. Other paths cover the values known so far.
    Needs(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Path {
    pub actions: Vec<Action>,
    pub turns: Vec<Turn>,
    /// How many instructions it completes.
    pub steps: usize,
    pub end: End,
    /// If it finishes and there is a filter, the reads that each of the thread's slots needs.
    pub slots: Vec<(usize, EventSet)>,
    /// If it finishes, what the filter demands of it, with the reads that each demand needs.
    pub demands: Vec<(Demand, EventSet)>,
}

/// The values that reads of an address and size are known to return.
pub(super) type KnownValues = BTreeMap<(u64, u8), BTreeSet<u128>>;

/// The assumptions that lead to a path.
#[derive(Clone, Default)]
struct Script {
    /// Each jump's target, by step.
    turns: BTreeMap<usize, u64>,
    /// Each pinned read's value, by action.
    pins: BTreeMap<usize, u128>,
}

pub(super) struct Pathfinder<'a> {
    pub program: &'a Program,
    pub unroll: usize,
    pub budget: &'a Budget,
    pub known: KnownValues,
    pub facts: InstructionInfoFactory,
}

impl Pathfinder<'_> {
    /// Each thread's paths.
    pub fn paths(&mut self) -> Result<Vec<Vec<Path>>, Exhausted> {
        loop {
            let threads = (0..self.program.threads.len()).map(|proc| self.paths_of(proc));
            let threads: Vec<_> = threads.collect::<Result<_, _>>()?;
            if !self.learn_constants(threads.iter().flatten()) {
                return Ok(threads);
            }
        }
    }

    /// Offers pinned reads the constants that some path stores, so that a cycle of `addr` and `rf`
    /// is found too. Returns whether any was new.
    fn learn_constants<'p>(&mut self, paths: impl Iterator<Item = &'p Path>) -> bool {
        let mut learnt = false;
        for Action { op, data, written, .. } in paths.flat_map(|path| &path.actions) {
            if let Some(values) = self.known.get_mut(&(op.address, op.size))
                && op.writes()
                && data.reads.is_empty()
            {
                learnt |= values.insert(*written);
            }
        }
        learnt
    }

    /// The thread's path on which no read is pinned and no jump is taken.
    pub fn first_path(&mut self, proc: Proc) -> Option<Path> {
        let mut walk = Walk::new(self.program, proc, self.unroll, Script::default());
        let end = walk.finish(&mut self.facts, &mut Vec::new())?;
        Some(walk.into_path(end))
    }

    fn paths_of(&mut self, proc: Proc) -> Result<Vec<Path>, Exhausted> {
        let (mut paths, mut scripts, mut bytes) = (Vec::new(), vec![Script::default()], 0);
        while let Some(script) = scripts.pop() {
            let mut walk = Walk::new(self.program, proc, self.unroll, script);
            let Some(end) = walk.finish(&mut self.facts, &mut scripts) else { continue };
            let Walk { script, actions, turns, .. } = &walk;
            if let End::Needs(read) = end {
                let Op { address, size, .. } = actions[read].op;
                let initial = || [self.program.memory.read(address, size).value].into();
                for &value in &*self.known.entry((address, size)).or_insert_with(initial) {
                    let mut pinned = script.clone();
                    pinned.pins.insert(read, value);
                    scripts.push(pinned);
                }
            }
            bytes += size_of_val(&actions[..]) + size_of_val(&turns[..]) + size_of::<Path>();
            self.budget.spend(1, 2 * bytes)?;
            paths.push(walk.into_path(end));
        }
        Ok(paths)
    }
}

/// How a loop has gone so far.
#[derive(Clone, Copy, Default)]
struct Rounds {
    guessed: usize,
    counted: usize,
    /// The walk's totals when it last went round.
    guesses: usize,
    actions: usize,
}

/// One run of a thread, in which open reads return 0.
struct Walk<'a> {
    program: &'a Program,
    proc: Proc,
    unroll: usize,
    script: Script,
    local: Local,
    taints: Taints,
    control: EventSet,
    /// By the instruction that is jumped back to.
    loops: BTreeMap<usize, Rounds>,
    guesses: usize,
    actions: Vec<Action>,
    turns: Vec<Turn>,
    steps: usize,
}

/// How a walk stops. `None` if it contradicts its own script.
type Stopped = Option<End>;

impl<'a> Walk<'a> {
    fn new(program: &'a Program, proc: Proc, unroll: usize, script: Script) -> Self {
        Walk {
            program,
            proc,
            unroll,
            script,
            local: Local::new(&program.threads[proc]),
            taints: Taints::default(),
            control: EventSet::default(),
            loops: BTreeMap::new(),
            guesses: 0,
            actions: Vec::new(),
            turns: Vec::new(),
            steps: 0,
        }
    }

    fn into_path(self, end: End) -> Path {
        let Walk { program: Program { question, .. }, proc, actions, turns, steps, taints, .. } =
            self;
        let (mut slots, mut demands) = (Vec::new(), Vec::new());
        if end == End::Finished && question.has_filter() {
            let needs = |(at, slot): (usize, &Slot)| match slot.origin {
                Origin::Register(owner, part) if owner == proc => {
                    Some((at, taints.needed_by(part)))
                }
                _ => None,
            };
            slots.extend(question.slots.iter().enumerate().filter_map(needs));
            demands.extend(
                question.demands(proc).into_iter().map(|it| (it, taints.needed_by(it.register))),
            );
        }
        Path { actions, turns, steps, end, slots, demands }
    }

    /// Walks to the end, and adds the scripts of the turns not taken to `others`.
    fn finish(&mut self, facts: &mut InstructionInfoFactory, others: &mut Vec<Script>) -> Stopped {
        loop {
            if let Err(stopped) = self.step(facts, others) {
                return stopped;
            }
        }
    }

    fn step(
        &mut self,
        facts: &mut InstructionInfoFactory,
        others: &mut Vec<Script>,
    ) -> Result<(), Stopped> {
        let (thread, at) = (&self.program.threads[self.proc], self.local.instruction());
        let instruction = thread.code.get(at).ok_or(End::Finished)?;
        let info = facts.info(instruction);
        let inputs = self.taints.inputs(instruction, info, &self.local.cpu, &thread.stack);
        require(&inputs.address)?;
        if is_steered(instruction) {
            require(&inputs.all())?;
        }
        let first = self.actions.len();
        let loaded = self.perform(instruction, &inputs)?;
        if instruction.flow_control() != FlowControl::Next {
            let deciding = inputs.all() | &loaded;
            self.control |= &deciding.reads;
            self.turn(instruction, deciding.needs, others)?;
        }
        let stored = self.taints.complete(instruction, info, inputs, &loaded);
        for write in self.actions[first..].iter_mut().filter(|action| action.op.writes()) {
            write.data = stored.clone();
        }
        self.steps += 1;
        if self.local.instruction() <= at { self.go_round() } else { Ok(()) }
    }

    /// Runs the current instruction, and returns the taint of what it read from shared memory.
    fn perform(&mut self, instruction: &Instruction, inputs: &Inputs) -> Result<Taint, Stopped> {
        let (at, first, mut loaded) =
            (self.local.instruction(), self.actions.len(), Taint::default());
        loop {
            let wanted @ Wanted { op, .. } = match self.local.step(self.program, self.proc) {
                Progress::Wants(wanted) => wanted,
                Progress::Completed(performed) => {
                    let actions = self.actions[first..].iter_mut();
                    actions.zip(performed).for_each(|(action, done)| action.written = done.written);
                    return Ok(loaded);
                }
                Progress::Finished => return Err(Some(End::Finished)),
                Progress::Fault(fault) => {
                    return Err(Some(End::Cut(Cutoff::Fault {
                        proc: self.proc,
                        instruction: at,
                        fault,
                    })));
                }
            };
            let (index, pinned) =
                (self.actions.len(), self.script.pins.get(&self.actions.len()).copied());
            self.actions.push(Action {
                op,
                instruction: at,
                step: self.steps,
                pinned,
                is_later_part: wanted.is_later_part && self.program.vendor.is_some(),
                may_depend_on_vendor: wanted.may_depend_on_vendor(),
                address: inputs.address.reads.clone(),
                control: self.control.clone(),
                data: Taint::default(),
                written: 0,
            });
            self.local.answer(pinned.unwrap_or(0));
            self.guesses += usize::from(pinned.is_some());
            if op.reads() {
                loaded.reads.insert(index);
            }
            if op.reads() && pinned.is_none() {
                loaded.needs.insert(index);
                // A locked instruction's own read decides none of its accesses.
                if is_steered(instruction) && !op.writes() {
                    require(&loaded)?;
                }
            }
        }
    }

    /// Sends a jump that has just run the way that the script says.
    fn turn(
        &mut self,
        jump: &Instruction,
        needs: EventSet,
        others: &mut Vec<Script>,
    ) -> Result<(), Stopped> {
        let scripted = self.script.turns.get(&self.steps).copied();
        self.guesses += usize::from(scripted.is_some() || !needs.is_empty());
        let (fall_through, taken) = (jump.next_ip(), jump.near_branch64());
        if needs.is_empty() || fall_through == taken {
            return if scripted.is_some_and(|target| target != self.local.cpu.rip) {
                Err(None)
            } else {
                Ok(())
            };
        }
        if scripted.is_none() {
            self.script.turns.insert(self.steps, taken);
            others.push(self.script.clone());
            self.script.turns.insert(self.steps, fall_through);
        }
        self.local.cpu.rip = scripted.unwrap_or(fall_through);
        self.turns.push(Turn { step: self.steps, target: self.local.cpu.rip, needs });
        Ok(())
    }

    /// Counts a jump back, against the limit that fits what happened since the last one.
    fn go_round(&mut self) -> Result<(), Stopped> {
        let rounds = self.loops.entry(self.local.instruction()).or_default();
        rounds.guessed += usize::from(rounds.guesses < self.guesses);
        rounds.counted += usize::from(rounds.actions < self.actions.len());
        (rounds.guesses, rounds.actions) = (self.guesses, self.actions.len());
        let most_counted = COUNTED_ROUNDS.max(self.unroll);
        let cutoff = if rounds.guessed > self.unroll {
            Cutoff::Unrolled(self.unroll)
        } else if rounds.counted > most_counted {
            Cutoff::Unrolled(most_counted)
        } else if self.steps > MAX_INSTRUCTIONS {
            Cutoff::Computation(self.proc)
        } else {
            return Ok(());
        };
        Err(Some(End::Cut(cutoff)))
    }
}

/// Ends the walk unless the value can be computed.
fn require(value: &Taint) -> Result<(), Stopped> {
    value.needs.iter().next().map_or(Ok(()), |read| Err(Some(End::Needs(read))))
}
