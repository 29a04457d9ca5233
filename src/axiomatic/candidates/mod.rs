//! Enumerates candidate executions for a model of which nothing may be assumed.
//!
//! It fixes one path for each thread first, and only then chooses `rf` and `co`. So it finds
//! executions whose `po` and `rf` form a cycle, which no search in program order does.

mod candidate;
mod directed;
mod judge;
mod paths;
mod search;
mod taint;
#[cfg(test)]
mod tests;
mod values;

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use iced_x86::InstructionInfoFactory;

pub(crate) use directed::Directed;
pub(crate) use judge::Judge;

use crate::budget::Budget;
use crate::cat::{self, Complaint, Failure};
use crate::execution::{Execution, Relation};
use crate::program::{Counted, Cutoff, Outcomes, Program, Tally};
use candidate::Candidate;
use judge::Anything;
use paths::{End, KnownValues, Path, Pathfinder};
use search::{Flow, Search};
use values::Values;

/// As in herd7.
pub(crate) const DEFAULT_UNROLL: usize = 2;
const MAX_EVENTS: usize = 2048;
/// States that take less memory than this are not worth asking the budget about.
const LARGE_TALLY: usize = 1 << 20;

/// Why the enumeration ended early.
enum Stop {
    Cut(Cutoff),
    Model(Complaint),
    /// The visitor broke off.
    Enough,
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

/// An execution that the model allows.
pub(crate) struct Found<'f> {
    pub execution: Execution,
    pub state: &'f [i128],
    candidate: &'f Candidate<'f>,
}

impl Found<'_> {
    /// The checks for which `model` rejects it.
    pub fn failed_checks(&self, model: &cat::Model, budget: &Budget) -> Vec<cat::FailedCheck> {
        model.failed_checks(self.candidate, budget)
    }

    /// What `model` shows, on the events of `execution`, which has no initial writes.
    pub fn shown(&self, model: &cat::Model, budget: &Budget) -> Vec<(String, Relation)> {
        let whole = |(from, to)| self.candidate.whole(from).zip(self.candidate.whole(to));
        let on_wholes = |(name, relation): (&str, Relation)| {
            let pairs = relation.pairs().filter_map(whole).filter(|(from, to)| from != to);
            (name.into(), Relation::from_pairs(self.execution.events.len(), pairs))
        };
        model.shown(self.candidate, budget).into_iter().map(on_wholes).collect()
    }
}

pub(crate) type Visitor<'v> = &'v mut dyn FnMut(&Found) -> ControlFlow<()>;

/// How far loops are followed.
#[derive(Clone, Copy)]
pub(crate) struct Unrolling {
    /// How often a loop may go round again.
    pub rounds: usize,
    /// Whether to overlook a thread that goes further, if it has had a round that changed
    /// nothing. Under a model that still allows an execution without such a round, the shortest
    /// execution with any final state has none. So if only these are cut, no state is missed.
    pub overlooks_spinning: bool,
}

impl Unrolling {
    pub fn bounded(rounds: usize) -> Self {
        Unrolling { rounds, overlooks_spinning: false }
    }
}

/// The outcomes of the executions that `judge` allows. If `visitor` breaks off, they cover only the
/// executions that it saw.
pub(crate) fn enumerate(
    program: &Program,
    judge: &mut dyn Judge,
    Unrolling { rounds: unroll, overlooks_spinning }: Unrolling,
    budget: &Budget,
    visitor: Option<Visitor>,
) -> Result<Outcomes, Complaint> {
    let facts = InstructionInfoFactory::new();
    let mut enumerator = Enumerator {
        program,
        budget,
        finder: Pathfinder { program, unroll, budget, known: KnownValues::new(), facts },
        learnt: false,
        overlooks_spinning: overlooks_spinning && judge.is_closed_under_removal(),
        counted: Counted::Executions,
        tally: Tally::new(&program.question),
        state: Vec::new(),
        cutoff: None,
        flags: BTreeSet::new(),
        visitor,
    };
    let cutoff = match enumerator.run(judge) {
        Ok(()) | Err(Stop::Enough) => enumerator.cutoff,
        Err(Stop::Cut(cutoff)) => Some(cutoff),
        Err(Stop::Model(complaint)) => return Err(complaint),
    };
    let counted = if cutoff.is_none() { enumerator.counted } else { Counted::Executions };
    let flags = enumerator.flags.into_iter().collect();
    Ok(Outcomes { flags, ..enumerator.tally.finish(counted, cutoff) })
}

struct Enumerator<'a, 'v> {
    program: &'a Program,
    budget: &'a Budget,
    finder: Pathfinder<'a>,
    /// Whether a pinned read has been seen to return a value that no path has.
    learnt: bool,
    overlooks_spinning: bool,
    /// States, once spinning has shown that the executions have no end.
    counted: Counted,
    tally: Tally<'a>,
    state: Vec<i128>,
    cutoff: Option<Cutoff>,
    flags: BTreeSet<String>,
    visitor: Option<Visitor<'v>>,
}

fn all_finish(paths: &[&Path]) -> bool {
    paths.iter().all(|path| path.end == End::Finished)
}

impl Enumerator<'_, '_> {
    /// Learns every value that a pinned read can return, counts the executions that finish, and
    /// lastly looks for one that is cut.
    fn run(&mut self, judge: &mut dyn Judge) -> Result<(), Stop> {
        let needs_value = |path: &&Path| matches!(path.end, End::Needs(_));
        let threads = loop {
            let threads = self.finder.paths()?;
            self.sweep(&threads, judge, |_, paths| paths.iter().any(needs_value))?;
            if !std::mem::take(&mut self.learnt) {
                break threads;
            }
        };
        self.sweep(&threads, judge, |_, paths| all_finish(paths))?;
        self.sweep(&threads, judge, |this, paths| {
            !paths.iter().any(needs_value) && this.may_tell(paths)
        })
    }

    /// Searches each `wanted` combination of one path a thread.
    fn sweep(
        &mut self,
        threads: &[Vec<Path>],
        judge: &mut dyn Judge,
        wanted: impl Fn(&Self, &[&Path]) -> bool,
    ) -> Result<(), Stop> {
        let mut picks = vec![0; threads.len()];
        loop {
            let paths: Vec<_> =
                threads.iter().zip(&picks).map(|(paths, &pick)| &paths[pick]).collect();
            self.budget.spend(1, self.tally.bytes())?;
            if wanted(self, &paths) {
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
        let finished = all_finish(paths);
        let judge =
            if finished || judge.is_closed_under_prefixes() { judge } else { &mut Anything };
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
        self.flags.extend(judge.flags()?.into_iter().map(String::from));
        if self.tally.bytes() > LARGE_TALLY {
            self.budget.spend(0, self.tally.bytes())?;
        }
        let found =
            || Found { execution: values.execution(candidate), state: &self.state, candidate };
        let seen = self.visitor.as_mut().map(|visit| visit(&found()));
        if seen.is_some_and(|flow| flow.is_break()) { Err(Stop::Enough) } else { Ok(true) }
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
                End::Cut(Cutoff::Unrolled(_))
                    if self.overlooks_spinning && values.idles(candidate, proc)? =>
                {
                    self.counted = Counted::States
                }
                End::Cut(cutoff) if self.is_news(cutoff) => self.cutoff = Some(cutoff),
                End::Needs(read) => {
                    let op = path.actions[read].op;
                    let known = self.finder.known.entry((op.address, op.size)).or_default();
                    self.learnt |= known.insert(values.read_by(proc, read));
                }
                _ => {}
            }
        }
        Ok(self.may_tell(candidate.paths))
    }
}
