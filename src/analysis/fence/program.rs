//! Repairs a compiled program, by checking it again with fences assumed.
//!
//! What is counted is source lines, since one fence in the source covers every copy that the
//! compiler makes of its line. Lines and their copies are learnt from the failing traces.

use std::collections::BTreeSet;

use super::hitting::{Set, Trials, cheapest_repair};
use crate::budget::{Budget, Exhausted};
use crate::check::{
    CheckOptions, CheckReport, Executable, FindingTrace, StepKind, TraceStep, Verdict,
};
use crate::diagnostic::Diagnostic;
use crate::execution::LINE_BYTES;
use crate::process::{Addition, Assumed};

/// An instruction to add at one source line.
#[derive(Clone, Debug)]
pub(crate) struct LineRepair {
    pub addition: Addition,
    /// The access that it follows or precedes.
    pub step: TraceStep,
    /// The nearest access on its other side that it keeps in order with that one.
    pub counterpart: Option<TraceStep>,
    copies: BTreeSet<Assumed>,
}

#[derive(Clone, Debug)]
pub(crate) struct ProgramRepair {
    pub lines: Vec<LineRepair>,
    /// Of the last check, which assumed `lines`. They are a repair only if its verdict is `ok`.
    pub report: CheckReport,
}

pub(crate) fn repair_program(
    executable: &Executable,
    options: &CheckOptions,
    budget: &Budget,
) -> Result<ProgramRepair, Diagnostic> {
    let report = executable.check(options, budget)?.report;
    if matches!(report.under_sc, Some(Verdict::Violation | Verdict::Hang)) {
        return Ok(ProgramRepair { lines: Vec::new(), report });
    }
    let (known, assumed) = (Vec::new(), Set::new());
    let mut checks = Checks { executable, options, budget, known, assumed, report };
    match cheapest_repair(&mut checks, budget) {
        Err(Stop::Error(error)) => return Err(error),
        Err(Stop::Exhausted(limit)) => {
            (checks.report.verdict, checks.report.summary) = (Verdict::Unknown, limit.to_string());
            checks.assumed.clear();
        }
        Ok(_) => {}
    }
    let mut lines: Vec<_> = checks.assumed.iter().map(|&it| checks.known[it].clone()).collect();
    lines.sort_by_key(|it| {
        it.step.location.as_ref().map(|at| (at.file.clone(), at.line, at.offset))
    });
    Ok(ProgramRepair { lines, report: checks.report })
}

enum Stop {
    Exhausted(Exhausted),
    Error(Diagnostic),
}

impl From<Exhausted> for Stop {
    fn from(limit: Exhausted) -> Self {
        Stop::Exhausted(limit)
    }
}

struct Checks<'a> {
    executable: &'a Executable,
    options: &'a CheckOptions,
    budget: &'a Budget,
    known: Vec<LineRepair>,
    /// The lines that `report` assumed.
    assumed: Set,
    report: CheckReport,
}

impl Trials for Checks<'_> {
    type Error = Stop;

    /// Of two equal fences, the one that stands with its store reads better.
    fn cost(&self, index: usize) -> u64 {
        const LINE: u64 = 1 << 32;
        LINE + match self.known[index].addition {
            Addition::SfenceAfter => 0,
            Addition::FlushAfter => 1,
            Addition::MfenceAfter => 2,
            Addition::MfenceBefore => 3,
        }
    }

    /// The search also ends at a check whose answer is unknown.
    fn clause(&mut self, set: &Set) -> Result<Option<Set>, Stop> {
        loop {
            let fences = self.fences(set);
            if !set.is_empty() {
                let options =
                    CheckOptions { fences: fences.clone(), explain: false, ..self.options.clone() };
                let saved = self.executable.check(&options, self.budget).map_err(Stop::Error)?;
                (self.assumed, self.report) = (set.clone(), saved.report);
            }
            let Some(trace) = self.report.trace.clone() else { return Ok(None) };
            let mut clause = self.learn(&trace);
            // Otherwise the trace ran a copy of an assumed line that was not known yet.
            if self.fences(set) == fences {
                clause.retain(|it| !set.contains(it));
                return Ok(Some(clause));
            }
        }
    }
}

impl Checks<'_> {
    fn fences(&self, set: &Set) -> Vec<Assumed> {
        set.iter().flat_map(|&it| self.known[it].copies.iter().copied()).collect()
    }

    /// The lines at which an addition would stand in the way of the trace.
    fn learn(&mut self, trace: &FindingTrace) -> Set {
        let steps = &trace.steps;
        let obstacles = reordering_obstacles(steps).into_iter().chain(crash_obstacles(trace));
        let line = |(addition, at, other): Obstacle| {
            self.line(addition, &steps[at], other.map(|it| &steps[it]))
        };
        Vec::from_iter(BTreeSet::from_iter(obstacles.map(line)))
    }

    fn line(
        &mut self,
        addition: Addition,
        step: &TraceStep,
        counterpart: Option<&TraceStep>,
    ) -> usize {
        let place = |step: &TraceStep| match &step.location {
            Some(at) if at.line.is_some() => (at.file.clone(), at.line, 0),
            _ => (None, None, step.instruction),
        };
        let is_same = |it: &LineRepair| {
            (it.addition, place(&it.step), &it.step.inside) == (addition, place(step), &step.inside)
        };
        let index = self.known.iter().position(is_same).unwrap_or_else(|| {
            let (step, counterpart, copies) = (step.clone(), counterpart.cloned(), BTreeSet::new());
            self.known.push(LineRepair { addition, step, counterpart, copies });
            self.known.len() - 1
        });
        let TraceStep { instruction, context, .. } = *step;
        self.known[index].copies.insert(Assumed { addition, instruction, context });
        index
    }
}

/// An addition, the index of the step that it stands at, and that of its counterpart.
type Obstacle = (Addition, usize, Option<usize>);

/// The fences between a store and an access that overtakes it. Where no other thread comes to the
/// store's bytes in the meantime it could as well have drained, so such pairs are left out.
fn reordering_obstacles(steps: &[TraceStep]) -> Vec<Obstacle> {
    let pairs =
        (0..steps.len()).flat_map(|at| steps[at].overtakes.iter().map(move |&store| (store, at)));
    let is_missed = |&(store, at): &(usize, usize)| {
        let mut meanwhile = steps[at..].iter().take_while(|step| step.drains != Some(store));
        meanwhile.any(|step| {
            let meets = step.overlaps(&steps[store])
                || matches!(step.kind, StepKind::Free | StepKind::Crash);
            meets && step.thread != steps[store].thread
        })
    };
    let mut obstacles = Vec::new();
    for (store, at) in pairs.filter(is_missed) {
        let passer = steps[at].drains.unwrap_or(at);
        let own = (store..=passer).filter(|&it| steps[it].thread == steps[store].thread);
        let accesses: Vec<_> =
            own.filter(|&it| matches!(steps[it].kind, StepKind::Store | StepKind::Load)).collect();
        for &earlier in
            accesses.iter().filter(|&&it| it < passer && steps[it].kind == StepKind::Store)
        {
            obstacles.push((Addition::MfenceAfter, earlier, Some(passer)));
            obstacles
                .extend(steps[at].drains.map(|_| (Addition::SfenceAfter, earlier, Some(passer))));
        }
        obstacles.extend(accesses[1..].iter().map(|&it| (Addition::MfenceBefore, it, Some(store))));
    }
    obstacles
}

/// What could make a lost store persist: a flush of its line, or an SFENCE that completes one.
fn crash_obstacles(trace: &FindingTrace) -> Vec<Obstacle> {
    let (steps, mut obstacles) = (&trace.steps, Vec::new());
    let line = |at: usize| steps[at].address.map(|address| address / LINE_BYTES);
    for lost in lost_stores(trace) {
        for (at, step) in steps.iter().enumerate().skip(lost) {
            let stores = step.writes();
            obstacles.extend((stores && line(at) == line(lost)).then_some((
                Addition::FlushAfter,
                at,
                None,
            )));
            obstacles.extend((stores || step.kind == StepKind::Flush).then_some((
                Addition::SfenceAfter,
                at,
                None,
            )));
        }
    }
    obstacles
}

/// The first store to each place where recovery reads something other than the last.
fn lost_stores(trace: &FindingTrace) -> BTreeSet<usize> {
    let (steps, recovery) = (&trace.steps, trace.recovery.iter().flat_map(|it| &it.steps));
    let missed = |read: &TraceStep| {
        let stores =
            || (0..steps.len()).filter(|&at| steps[at].writes() && steps[at].overlaps(read));
        let last = &steps[stores().next_back()?];
        let is_last =
            (last.address, last.size, &last.value) == (read.address, read.size, &read.value);
        stores().next().filter(|_| !is_last || read.kind == StepKind::Update)
    };
    recovery
        .filter(|step| matches!(step.kind, StepKind::Load | StepKind::Update))
        .filter_map(missed)
        .collect()
}
