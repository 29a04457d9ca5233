//! Enumerates candidate executions for a model of which nothing may be assumed.
//!
//! It fixes one path for each thread first, and only then chooses `rf` and `co`. So it finds
//! executions whose `po` and `rf` form a cycle, which no search in program order does.

mod candidate;
mod paths;
mod search;
mod taint;
#[cfg(test)]
mod tests;
mod values;

use iced_x86::InstructionInfoFactory;

use crate::budget::{Budget, Exhausted};
use crate::cat::{Complaint, Evaluator, Facts, Failure};
use crate::execution::{Execution, Relation};
use crate::program::{Counted, Cutoff, Outcomes, Program, Tally};
use candidate::Candidate;
use paths::{End, KnownValues, Path, Pathfinder};
use search::{Flow, Search};
use values::Values;

/// As in herd7.
pub(crate) const DEFAULT_UNROLL: usize = 2;
const MAX_EVENTS: usize = 2048;

/// A model, as the enumerator sees it.
pub(crate) trait Judge {
    /// If not, candidates have no `co`, and only their final writes are chosen.
    fn uses_coherence(&self) -> bool {
        true
    }

    /// Starts on the candidates with these events. False if it rejects them all.
    fn prepare(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<bool, Exhausted>;

    /// False only if it rejects every completion of this partial candidate.
    fn may_allow(&mut self, facts: &dyn Facts) -> bool;

    /// How many executions it makes of a complete candidate.
    fn executions(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure>;

    /// The flags that the last complete candidate raised.
    fn flags(&self) -> Vec<&str> {
        Vec::new()
    }
}

impl Judge for Evaluator<'_> {
    fn uses_coherence(&self) -> bool {
        self.model.uses_coherence
    }

    fn prepare(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<bool, Exhausted> {
        budget.spend(0, self.relations() * Relation::bytes(facts.events()))?;
        Ok(self.check_events(facts))
    }

    fn may_allow(&mut self, facts: &dyn Facts) -> bool {
        self.check_partial(facts)
    }

    fn executions(&mut self, facts: &dyn Facts, budget: &Budget) -> Result<u64, Failure> {
        self.check_complete(facts, budget)
    }

    fn flags(&self) -> Vec<&str> {
        self.raised()
    }
}

/// Why the enumeration ended early.
enum Stop {
    Cut(Cutoff),
    Model(Complaint),
}

impl<C: Into<Cutoff>> From<C> for Stop {
    fn from(cutoff: C) -> Self {
        Stop::Cut(cutoff.into())
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Model(complaint) => Stop::Model(complaint),
            Failure::Exhausted(limit) => limit.into(),
        }
    }
}

/// The executions that `judge` allows, each loop going round at most `unroll` more times. With
/// `keep`, also those whose state it picks.
pub(crate) fn enumerate(
    program: &Program,
    judge: &mut dyn Judge,
    unroll: usize,
    budget: &Budget,
    keep: &mut dyn FnMut(&[i128]) -> bool,
) -> Result<(Outcomes, Vec<Execution>), Complaint> {
    let mut known = KnownValues::new();
    loop {
        let facts = InstructionInfoFactory::new();
        let mut finder = Pathfinder { program, unroll, budget, known, facts };
        let paths = finder.paths();
        let mut pass = Pass::new(program, budget, finder.known, keep);
        match paths.map_err(Stop::from).and_then(|paths| pass.run(&paths, judge)) {
            Err(Stop::Model(complaint)) => return Err(complaint),
            Err(Stop::Cut(cutoff)) => pass.cutoff = Some(cutoff),
            Ok(()) if pass.learnt => {
                known = pass.known;
                continue;
            }
            Ok(()) => {}
        }
        pass.flags.sort();
        let outcomes = pass.tally.finish(Counted::Executions, pass.cutoff);
        return Ok((Outcomes { flags: pass.flags, ..outcomes }, pass.kept));
    }
}

/// One enumeration of all paths. It is complete only if it learns no new value for a pinned read.
struct Pass<'a> {
    program: &'a Program,
    budget: &'a Budget,
    known: KnownValues,
    learnt: bool,
    tally: Tally<'a>,
    state: Vec<i128>,
    cutoff: Option<Cutoff>,
    flags: Vec<String>,
    keep: &'a mut dyn FnMut(&[i128]) -> bool,
    kept: Vec<Execution>,
}

impl<'a> Pass<'a> {
    fn new(
        program: &'a Program,
        budget: &'a Budget,
        known: KnownValues,
        keep: &'a mut dyn FnMut(&[i128]) -> bool,
    ) -> Self {
        Pass {
            program,
            budget,
            known,
            learnt: false,
            tally: Tally::new(&program.question),
            state: Vec::new(),
            cutoff: None,
            flags: Vec::new(),
            keep,
            kept: Vec::new(),
        }
    }

    /// Searches each combination of one path a thread.
    fn run(&mut self, threads: &[Vec<Path>], judge: &mut dyn Judge) -> Result<(), Stop> {
        let mut picks = vec![0; threads.len()];
        loop {
            let paths: Vec<_> =
                threads.iter().zip(&picks).map(|(paths, &pick)| &paths[pick]).collect();
            self.budget.spend(1, self.tally.bytes())?;
            if paths.iter().all(|path| path.end == End::Finished) || self.may_tell(&paths) {
                self.search(&paths, judge)?;
            }
            let Some(proc) = (0..picks.len()).rfind(|&proc| picks[proc] + 1 < threads[proc].len())
            else {
                return Ok(());
            };
            picks[proc] += 1;
            picks[proc + 1..].fill(0);
        }
    }

    /// Whether reaching the ends of these paths would be news. A fault is more news than a loop.
    fn may_tell(&self, paths: &[&Path]) -> bool {
        paths.iter().any(|path| match path.end {
            End::Finished => false,
            End::Needs(_) => true,
            End::Cut(cutoff) => self.is_news(cutoff),
        })
    }

    fn is_news(&self, cutoff: Cutoff) -> bool {
        let is_loop = |cutoff| matches!(cutoff, Cutoff::Unrolled(_));
        self.cutoff.is_none_or(|known| is_loop(known) && !is_loop(cutoff))
    }

    fn search(&mut self, paths: &[&Path], judge: &mut dyn Judge) -> Result<(), Stop> {
        let (program, budget) = (self.program, self.budget);
        let (events, locations) = candidate::parts(program, paths);
        if events.len() > MAX_EVENTS {
            return Err(Cutoff::Events(MAX_EVENTS).into());
        }
        let finished = paths.iter().all(|path| path.end == End::Finished);
        let mut visit = |candidate: &Candidate, values: &mut Values, judge: &mut dyn Judge| {
            if finished {
                self.count(candidate, values, judge)
            } else {
                self.note_ends(candidate, values, judge)
            }
        };
        let candidate = Candidate::new(paths, events, locations);
        Search::new(program, candidate, judge, budget, &mut visit).run().map(drop)
    }

    fn count(&mut self, candidate: &Candidate, values: &mut Values, judge: &mut dyn Judge) -> Flow {
        let executions = judge.executions(candidate, self.budget)?;
        if executions == 0 || !values.solve(candidate)? {
            return Ok(true);
        }
        values.observe(candidate, &mut self.state);
        if !self.program.question.passes_filter(&self.state) {
            return Ok(true);
        }
        self.tally.add(&self.state, executions);
        for flag in judge.flags() {
            if !self.flags.iter().any(|known| known == flag) {
                self.flags.push(flag.to_owned());
            }
        }
        if (self.keep)(&self.state) {
            self.kept.push(values.execution(candidate));
        }
        Ok(true)
    }

    /// Takes note of paths that end early, if an execution may get there.
    fn note_ends(
        &mut self,
        candidate: &Candidate,
        values: &mut Values,
        judge: &mut dyn Judge,
    ) -> Flow {
        if !judge.may_allow(candidate) || !values.solve(candidate)? {
            return Ok(true);
        }
        for (proc, path) in candidate.paths.iter().enumerate() {
            match path.end {
                End::Cut(cutoff) if self.is_news(cutoff) => self.cutoff = Some(cutoff),
                End::Needs(read) => {
                    let op = path.actions[read].op;
                    let known = self.known.entry((op.address, op.size)).or_default();
                    self.learnt |= known.insert(values.read_by(proc, read));
                }
                _ => {}
            }
        }
        Ok(self.may_tell(candidate.paths))
    }
}
