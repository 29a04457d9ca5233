//! The values that a choice of `rf` gives the reads, and whether they bear out the paths.

use super::candidate::{Candidate, Part, Role};
use super::paths::Path;
use crate::execution::{self, Bytes, Coherence, EventSet, Execution, Kind, Proc, mask};
use crate::isa::Cpu;
use crate::program::{Cutoff, Fault, Local, Performed, Program, Progress};

/// Two values to start a cycle of dependencies from.
const STARTS: [u128; 2] = [0, 0x6b8b_4567_327b_23c7_643c_9869_6633_4873];

/// One thread, run along its path.
pub(super) struct Run {
    /// By action.
    pub read: Vec<u128>,
    written: Vec<u128>,
    /// The reads that have their true values.
    known: EventSet,
    /// For each turn, whether the jump would have gone that way by itself.
    agrees: Vec<bool>,
    pub cpu: Cpu,
    /// Whether `read` has changed since the thread ran.
    stale: bool,
}

impl Run {
    pub fn new(path: &Path) -> Self {
        Run {
            read: path.actions.iter().map(|action| action.pinned.unwrap_or(0)).collect(),
            written: path.actions.iter().map(|action| action.written).collect(),
            known: EventSet::default(),
            agrees: Vec::new(),
            cpu: Cpu::default(),
            stale: true,
        }
    }

    pub fn set(&mut self, action: usize, value: u128) {
        self.stale |= std::mem::replace(&mut self.read[action], value) != value;
    }

    pub fn refresh(&mut self, program: &Program, proc: Proc, path: &Path) -> Result<(), Cutoff> {
        match std::mem::take(&mut self.stale) {
            true => self.replay(program, proc, path, |_, _| {}),
            false => Ok(()),
        }
    }

    /// Whether the thread comes back to an earlier state without having changed memory.
    fn idles(&mut self, program: &Program, proc: Proc, path: &Path) -> Result<bool, Cutoff> {
        let (mut since_effect, mut idles) = (vec![Local::new(&program.threads[proc])], false);
        self.replay(program, proc, path, |local, actions| {
            let keeps = |it: &Performed| it.op.kind == Kind::Update && it.read == it.written;
            if actions.iter().any(|it| it.op.writes() && !keeps(it)) {
                since_effect.clear();
            }
            idles |= since_effect.contains(local);
            if !actions.is_empty() {
                since_effect.push(local.clone());
            }
        })?;
        Ok(idles)
    }

    /// Shows `watch` the thread after each instruction, with that instruction's actions.
    fn replay(
        &mut self,
        program: &Program,
        proc: Proc,
        path: &Path,
        mut watch: impl FnMut(&Local, &[Performed]),
    ) -> Result<(), Cutoff> {
        let mut local = Local::new(&program.threads[proc]);
        let (mut step, mut next) = (0, 0);
        self.agrees.clear();
        while step < path.steps {
            let instruction = local.instruction();
            match local.step(program, proc) {
                Progress::Wants(wanted)
                    if path.actions.get(next).is_some_and(|it| it.op == wanted.op) =>
                {
                    local.answer(self.read[next]);
                    next += 1;
                }
                Progress::Completed(actions) => {
                    let written = self.written[next - actions.len()..].iter_mut();
                    written.zip(&actions).for_each(|(value, action)| *value = action.written);
                    if let Some(turn) =
                        path.turns.get(self.agrees.len()).filter(|it| it.step == step)
                    {
                        self.agrees.push(
                            std::mem::replace(&mut local.cpu.rip, turn.target) == turn.target,
                        );
                    }
                    watch(&local, &actions);
                    step += 1;
                }
                Progress::Fault(fault) => return Err(Cutoff::Fault { proc, instruction, fault }),
                _ => return Err(Cutoff::Fault { proc, instruction, fault: Fault::Unsupported }),
            }
        }
        self.cpu = local.cpu;
        Ok(())
    }
}

/// A read action, with its events.
struct Read {
    proc: Proc,
    action: usize,
    events: std::ops::Range<usize>,
}

pub(super) struct Values<'a> {
    program: &'a Program,
    runs: Vec<Run>,
    reads: Vec<Read>,
}

impl<'a> Values<'a> {
    pub fn new(program: &'a Program, candidate: &Candidate) -> Self {
        let mut reads: Vec<Read> = Vec::new();
        for (event, part) in candidate.events.iter().enumerate() {
            let Part { of: Some((proc, action)), role: Role::Read, .. } = *part else { continue };
            match reads.last_mut() {
                Some(last) if (last.proc, last.action) == (proc, action) => last.events.end += 1,
                _ => reads.push(Read { proc, action, events: event..event + 1 }),
            }
        }
        Values { program, runs: candidate.paths.iter().map(|path| Run::new(path)).collect(), reads }
    }

    /// False if the sources chosen so far contradict an assumption of the paths.
    pub fn may_bear_out(&mut self, candidate: &Candidate) -> Result<bool, Cutoff> {
        let open = self.propagate(candidate)?;
        Ok(self.bear_out(candidate, &open))
    }

    /// Finds the values of a complete candidate. False if there are none.
    ///
    /// Values that depend on themselves are taken only if they come out the same from two starts,
    /// as when the dependency is false. So no value comes out of thin air.
    pub fn solve(&mut self, candidate: &Candidate) -> Result<bool, Cutoff> {
        let open = self.propagate(candidate)?;
        if !open.is_empty() {
            let first = self.settle(candidate, &open, STARTS[0])?;
            if first.is_none() || first != self.settle(candidate, &open, STARTS[1])? {
                return Ok(false);
            }
            for &read in &open {
                self.runs[self.reads[read].proc].known.insert(self.reads[read].action);
            }
        }
        Ok(self.bear_out(candidate, &[]))
    }

    /// Gives each read the value of its sources once that is known. Returns the reads left open.
    fn propagate(&mut self, candidate: &Candidate) -> Result<Vec<usize>, Cutoff> {
        self.runs.iter_mut().for_each(|run| run.known = EventSet::default());
        let mut open: Vec<usize> = (0..self.reads.len()).collect();
        loop {
            let ready: Vec<_> =
                open.extract_if(.., |read| self.is_ready(candidate, *read)).collect();
            if ready.is_empty() {
                return self.refresh(candidate).map(|()| open);
            }
            self.take_values(candidate, &ready)?;
            for &Read { proc, action, .. } in ready.iter().map(|&read| &self.reads[read]) {
                self.runs[proc].known.insert(action);
            }
        }
    }

    fn is_ready(&self, candidate: &Candidate, read: usize) -> bool {
        let is_known = |(proc, action): (Proc, usize)| {
            candidate.paths[proc].actions[action].data.needs.is_subset(&self.runs[proc].known)
        };
        let sources = &candidate.sources[self.reads[read].events.clone()];
        sources.iter().all(|source| {
            source.is_some_and(|write| candidate.events[write].of.is_none_or(is_known))
        })
    }

    /// Goes round the cycles of `open` reads until their values stay the same, if they do.
    fn settle(
        &mut self,
        candidate: &Candidate,
        open: &[usize],
        start: u128,
    ) -> Result<Option<Vec<u128>>, Cutoff> {
        for &read in open {
            self.give(candidate, read, start);
        }
        let mut last = Vec::new();
        for _ in 0..open.len() + 2 {
            self.refresh(candidate)?;
            let values: Vec<_> = open.iter().map(|&read| self.offered(candidate, read)).collect();
            if values == last {
                return Ok(Some(values));
            }
            self.take_values(candidate, open)?;
            last = values;
        }
        Ok(None)
    }

    /// Gives these reads what their sources now write, and runs their threads on it.
    fn take_values(&mut self, candidate: &Candidate, reads: &[usize]) -> Result<(), Cutoff> {
        for &read in reads {
            self.give(candidate, read, self.offered(candidate, read));
        }
        self.refresh(candidate)
    }

    fn give(&mut self, candidate: &Candidate, read: usize, value: u128) {
        let Read { proc, action, .. } = self.reads[read];
        let wanted = &candidate.paths[proc].actions[action];
        self.runs[proc].set(action, wanted.pinned.unwrap_or(value & mask(wanted.op.size.into())));
    }

    fn refresh(&mut self, candidate: &Candidate) -> Result<(), Cutoff> {
        let mut runs = self.runs.iter_mut().zip(candidate.paths).enumerate();
        runs.try_for_each(|(proc, (run, path))| run.refresh(self.program, proc, path))
    }

    /// Whether each pin, turn and demand is right, of those that need none of the `open` reads.
    fn bear_out(&self, candidate: &Candidate, open: &[usize]) -> bool {
        let pins_hold = self.reads.iter().enumerate().all(|(read, &Read { proc, action, .. })| {
            let pinned = candidate.paths[proc].actions[action].pinned;
            pinned
                .is_none_or(|value| open.contains(&read) || value == self.offered(candidate, read))
        });
        let turns_hold = |(run, path): (&Run, &&Path)| {
            path.turns
                .iter()
                .zip(&run.agrees)
                .all(|(turn, &agrees)| agrees || !turn.needs.is_subset(&run.known))
        };
        let demands_hold = |(run, path): (&Run, &&Path)| {
            let mut settled = path.demands.iter().filter(|(_, needs)| needs.is_subset(&run.known));
            settled.all(|(demand, _)| demand.is_met(&run.cpu, &self.program.layout))
        };
        let mut runs = self.runs.iter().zip(candidate.paths);
        pins_hold && runs.all(|it| turns_hold(it) && demands_hold(it))
    }

    /// Whether a thread of a solved candidate does a round of a loop that changes nothing.
    pub fn idles(&mut self, candidate: &Candidate, proc: Proc) -> Result<bool, Cutoff> {
        self.runs[proc].idles(self.program, proc, candidate.paths[proc])
    }

    /// What a read's sources write.
    fn offered(&self, candidate: &Candidate, read: usize) -> u128 {
        let events = self.reads[read].events.clone();
        let whole = Bytes::of(candidate.events[events.start].op, 0);
        let sources = candidate.sources[events].iter().flatten();
        sources.fold(whole, |bytes, &write| bytes.under(self.written(candidate, write))).value
    }

    /// The bytes of one location that a write event writes.
    fn written(&self, candidate: &Candidate, write: usize) -> Bytes {
        let Part { of, op, location, .. } = candidate.events[write];
        let Some((proc, action)) = of else { return self.program.memory.read(op.address, op.size) };
        let whole = Bytes::of(op, self.runs[proc].written[action]);
        location.and_then(|at| whole.within(candidate.locations[at].bytes.clone())).unwrap_or(whole)
    }

    pub fn read_by(&self, proc: Proc, action: usize) -> u128 {
        self.runs[proc].read[action]
    }

    /// Fills `state` with the final state of a solved candidate.
    pub fn observe(&self, candidate: &Candidate, state: &mut Vec<i128>) {
        let Program { question, layout, memory, .. } = self.program;
        let finally = |address, size| {
            let writes =
                candidate.final_writes.pairs().map(|(write, _)| self.written(candidate, write));
            writes.fold(memory.read(address, size), Bytes::under).value
        };
        question.observe(layout, |proc| &self.runs[proc].cpu, finally, state);
    }

    /// A solved candidate, with one event an action.
    pub fn execution(&self, candidate: &Candidate) -> Execution {
        let mut events = Vec::new();
        for (proc, (path, run)) in candidate.paths.iter().zip(&self.runs).enumerate() {
            events.extend(path.actions.iter().enumerate().map(|(at, action)| execution::Event {
                proc,
                instruction: action.instruction,
                op: action.op,
                read: run.read[at],
                written: run.written[at],
                is_later_part: action.is_later_part,
            }));
        }
        let whole = |event| candidate.whole(event);
        let with_source =
            |&read: &usize| Some((whole(read)?, candidate.sources[read].and_then(whole)));
        let locations = candidate.locations.iter().map(|location| Coherence {
            bytes: location.bytes.clone(),
            writes: location.writes.iter().filter_map(|&write| whole(write)).collect(),
            reads: location.reads.iter().filter_map(with_source).collect(),
        });
        Execution { events, locations: locations.collect() }
    }
}
