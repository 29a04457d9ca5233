//! `-show` and `-o`: a Graphviz file of some executions of each test.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use crate::analysis::each_execution;
use crate::axiomatic::candidates::Found;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::{Execution, Relation};
use crate::litmus::Quantifier;
use crate::program::{Cutoff, Program};
use crate::render::StateWriter;
use crate::render::picture::Graph;
use crate::run::{Model, Settings, enumerated};
use crate::source::{create_folder, write_whole};

pub(super) const ALWAYS_DRAWN: [&str; 4] = ["po", "rf", "co", "fr"];
/// How many executions of a test are drawn, unless `-nshow` says.
const USUALLY_MOST: usize = 10_000;

/// Which executions to draw.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Show {
    #[default]
    None,
    All,
    /// Those that satisfy the proposition.
    Satisfying,
    Failing,
    /// Those that decide the condition: satisfying ones, or for `forall` failing ones.
    Witnesses,
    /// Those that the condition wants: satisfying ones, or for `~exists` failing ones.
    Agreeing,
}

impl Show {
    pub fn named(name: &str) -> Show {
        match name {
            "all" => Show::All,
            "prop" => Show::Satisfying,
            "neg" => Show::Failing,
            "wit" => Show::Witnesses,
            "cond" => Show::Agreeing,
            _ => Show::None,
        }
    }

    fn picks(self, program: &Program, state: &[i128]) -> bool {
        let satisfied = program.question.satisfied_by(state);
        match (self, program.test.condition.quantifier) {
            (Show::None, _) => false,
            (Show::All, _) => true,
            (Show::Failing, _)
            | (Show::Witnesses, Quantifier::Forall)
            | (Show::Agreeing, Quantifier::NotExists) => !satisfied,
            _ => satisfied,
        }
    }
}

#[derive(Default)]
pub(super) struct Pictures {
    pub show: Show,
    pub folder: Option<PathBuf>,
    pub suffix: String,
    pub most: Option<usize>,
    pub added: Vec<String>,
    pub hidden: Vec<String>,
}

impl Pictures {
    /// Writes the file for the test at `path`, if one is wanted.
    pub fn draw(
        &self,
        path: &Path,
        program: &Program,
        settings: &Settings,
        budget: &Budget,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let Some(folder) = self.folder.as_ref().filter(|_| self.show != Show::None) else {
            return Ok(());
        };
        if program.test.condition.crash {
            warnings.push(
                Diagnostic::warning("`-show` does not draw crashes")
                    .help("`tso explain --dot` does"),
            );
            return Ok(());
        }
        let mut album = Album { pictures: self, program, graphs: Vec::new(), warnings };
        if let Some(Cutoff::Budget(limit)) = album.fill(settings, budget)? {
            album.warnings.push(Diagnostic::warning(format!("pictures are missing: {limit}")));
        }
        create_folder(folder)?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        write_whole(
            &folder.join(format!("{stem}{}.dot", self.suffix)),
            album.graphs.concat().as_bytes(),
        )
    }
}

/// The pictures of one test.
struct Album<'a> {
    pictures: &'a Pictures,
    program: &'a Program,
    graphs: Vec<String>,
    warnings: &'a mut Vec<Diagnostic>,
}

impl Album<'_> {
    fn fill(&mut self, settings: &Settings, budget: &Budget) -> Result<Option<Cutoff>, Diagnostic> {
        let program = self.program;
        let Model::Cat(model) = &settings.model else {
            return each_execution(program, settings, budget, |execution, state| {
                self.offer(execution, state, Vec::new)
            });
        };
        let mut visit = |found: &Found| {
            self.offer(&found.execution, found.state, || found.shown(model, budget))
        };
        Ok(enumerated::outcomes(program, settings, budget, Some(&mut visit))?.cutoff)
    }

    /// Draws the execution if it is wanted, with the relations that the model shows.
    fn offer(
        &mut self,
        execution: &Execution,
        state: &[i128],
        shown: impl FnOnce() -> Vec<(String, Relation)>,
    ) -> ControlFlow<()> {
        let Album { pictures: Pictures { show, most, added, hidden, .. }, program, .. } = *self;
        if !show.picks(program, state) {
            return ControlFlow::Continue(());
        }
        if self.graphs.len() == most.unwrap_or(USUALLY_MOST) {
            let warning = Diagnostic::warning(format!("only {USUALLY_MOST} executions are drawn"));
            self.warnings.extend(most.is_none().then(|| warning.help("`-nshow N` draws more")));
            return ControlFlow::Break(());
        }
        let (shown, is_hidden) = (shown(), |name: &str| hidden.iter().any(|it| it == name));
        let is_extra = |name: &str| !ALWAYS_DRAWN.contains(&name) && !is_hidden(name);
        if self.graphs.is_empty() {
            let missing =
                added.iter().filter(|&name| is_extra(name) && shown.iter().all(|it| it.0 != *name));
            let warning =
                |name| Diagnostic::warning(format!("the model has no relation `{name}` to draw"));
            self.warnings.extend(missing.map(warning));
        }
        let extras = shown.into_iter().filter(|(name, _)| is_extra(name));
        let extras: Vec<_> = extras.map(|(name, relation)| (name, relation.reduction())).collect();
        let title = format!("{}: {}", program.test.name, StateWriter::new(program).line(state));
        let mut graph = Graph::of_execution(program, execution, title);
        graph.retain(|name| !is_hidden(name));
        self.graphs.push(graph.dot_with(&extras));
        ControlFlow::Continue(())
    }
}
