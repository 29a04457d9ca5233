//! `tso races` on a compiled program: where does it rely on the write buffer?

use std::collections::BTreeSet;

use super::checking::Checking;
use super::compile::Executable;
use super::finding::{TraceStep, TriangularRace};
use super::graph::Gap;
use super::guesses::Reductions;
use super::options::CheckOptions;
use super::report::CheckReport;
use super::search::Conclusion;
use super::strategy::{FoundTriangle, TriangleHarvest};
use super::verdict::Verdict;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::machine::Rules;
use crate::process::{DebugInfo, Remark};

#[derive(Clone, Debug)]
pub(crate) struct ProgramRaces {
    /// One for each pair of source lines, in their order.
    pub races: Vec<TriangularRace>,
    /// The verdict is `ok` if the search was complete, and otherwise `unknown`.
    pub report: CheckReport,
    /// What the program uses of those things that make real x86 weaker than x86-TSO.
    pub beyond: Option<&'static str>,
    /// Some sequentially consistent run ends in a fault.
    pub fails: bool,
}

impl Executable {
    pub fn triangular_races(
        &self,
        options: &CheckOptions,
        budget: &Budget,
    ) -> Result<ProgramRaces, Diagnostic> {
        let mut run = Checking::new(self, options, budget)?;
        let (TriangleHarvest { races, fails, may_tear }, streams) =
            run.harvest(options.reductions());
        let beyond = [
            (streams, "non-temporal stores"),
            (!options.memory_types.is_empty(), "memory types"),
            (may_tear, "racing accesses that leave an aligned 8 bytes, and so may tear,"),
        ];
        let beyond = beyond.into_iter().find_map(|(is_used, what)| is_used.then_some(what));
        let races = run.tell_races(races.into_values());
        Ok(ProgramRaces { races, report: run.finish(None).report, beyond, fails })
    }
}

impl Checking<'_> {
    /// Also says whether there are non-temporal stores.
    pub(super) fn harvest(&mut self, reductions: Reductions) -> (TriangleHarvest, bool) {
        self.process.setup.rules = Rules::Sc;
        self.process.setup.updates_always_write = true;
        // The accesses to an owned page make no events.
        let reductions =
            Reductions { busy_accesses: usize::MAX, settled_values: false, ..reductions };
        let mut explorer = self.explorer(Rules::Sc, reductions, self.budget);
        let (conclusion, harvest) = match self.gap.take() {
            Some(gap) => (Conclusion::Incomplete(gap), TriangleHarvest::default()),
            None => explorer.find_triangles(),
        };
        self.describe_coverage(&explorer.coverage);
        let search = &mut self.report.search;
        (search.states, search.passes) = (explorer.coverage.states, explorer.passes);
        self.report.warnings.clear();
        match conclusion {
            Conclusion::Incomplete(gap) => self.describe_gap(&gap),
            _ => self.report.verdict = Verdict::Ok,
        }
        (harvest, explorer.coverage.remarks.has(Remark::NonTemporal))
    }

    fn tell_races(&mut self, found: impl Iterator<Item = FoundTriangle>) -> Vec<TriangularRace> {
        let (debug, budget) = (DebugInfo::of(&self.process), self.budget.advisory());
        let tell = |FoundTriangle { accesses, schedule }| {
            let accesses = accesses.each_ref().map(|it| (it.thread, &it.event));
            TriangularRace::tell((&self.process, &debug), schedule, accesses, &budget)
        };
        let told: Vec<_> = found.map(tell).collect();
        if told.iter().any(Option::is_none) && self.report.verdict == Verdict::Ok {
            self.report.verdict = Verdict::Unknown;
            self.describe_gap(&Gap::Unconfirmed);
        }
        let mut races: Vec<_> = told.into_iter().flatten().collect();
        races.sort_by_key(|it| (lines(it), it.read.thread, it.write.thread));
        let mut seen = BTreeSet::new();
        races.retain(|it| seen.insert(lines(it)));
        races
    }
}

/// The author's and the library's lines of the read and the write, or else their instructions.
fn lines(race: &TriangularRace) -> impl Ord + use<> {
    let line = |step: &TraceStep| {
        let places = [step.place(), step.library.as_deref()];
        let lines = places.map(|it| it.and_then(|at| Some((at.file.clone()?, at.line?))));
        let is_exact = lines[0].is_some() && (step.callee().is_none() || lines[1].is_some());
        (lines, (!is_exact).then_some(step.instruction))
    };
    [&race.read, &race.write].map(line)
}
