//! The cat language, in which users write their own models.
//!
//! [`Model::read`] parses a file and its includes, checks the types, and compiles the checks to a
//! circuit of relational operators. An [`Evaluator`] then judges candidate executions, of which it
//! sees only [`Facts`].

mod algebra;
mod base;
mod circuit;
mod evaluator;
mod files;
mod interner;
mod interpreter;
mod lexer;
mod parser;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use base::{Base, Facts};
pub(crate) use evaluator::Evaluator;

use crate::budget::{Budget, Exhausted};
use crate::diagnostic::{Diagnostic, Severity};
use crate::execution::Relation;
use crate::source::{self, Source};
use algebra::Computed;
use circuit::{Circuit, Plan};
use files::{Files, Origin};
use interner::Interner;
use interpreter::{Interpreter, Purpose, Stop, Tally};
use syntax::{Assertion, Expr, Fault, Form, Name, Place, Statement};

/// Our own models in cat.
pub(crate) const SC: &str = include_str!("../../models/sc.cat");
pub(crate) const TSO: &str = include_str!("../../models/tso.cat");
pub(crate) const EX86: &str = include_str!("../../models/ex86.cat");

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Where else to look for included files.
    pub folders: Vec<PathBuf>,
    /// What `if "variant"` finds set.
    pub variants: Vec<String>,
    /// The names of checks to leave out.
    pub skipped: Vec<String>,
    pub skip_all_checks: bool,
    /// The names of relations to show, as they stand at the end of the model.
    pub shown: Vec<String>,
}

/// A diagnostic with the file that it is about.
#[derive(Clone, Debug)]
pub(crate) struct Complaint {
    pub diagnostic: Box<Diagnostic>,
    pub source: Arc<Source>,
}

/// A check that an execution does not pass.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub(crate) struct FailedCheck {
    /// What follows its `as`.
    pub name: Option<String>,
    /// Such as `acyclic po | rf`.
    pub check: String,
    pub file: String,
    pub line: usize,
}

/// Why a candidate could not be judged.
#[derive(Clone, Debug)]
pub(crate) enum Failure {
    Model(Complaint),
    Exhausted(Exhausted),
}

/// A parsed model, with its includes in place.
#[derive(Debug)]
struct Text {
    statements: Vec<Statement>,
    names: Interner<String>,
    sources: Vec<Arc<Source>>,
    origins: Vec<Origin>,
    skipped: Vec<Name>,
    skip_all_checks: bool,
    knows_ex86: bool,
    assertions: Vec<Assertion>,
}

impl Text {
    fn parse(source: Source, origin: Origin, options: &Options) -> Result<Text, Complaint> {
        let mut files = Files::new(options);
        let skipped = options.skipped.iter().map(|check| files.name(check)).collect();
        let shown: Vec<_> = options.shown.iter().map(|relation| files.name(relation)).collect();
        let statements = files.model(source, origin);
        let Files { sources, origins, names, knows_ex86, assertions, .. } = files;
        let mut statements = statements.map_err(|fault| complaint(&sources, fault))?;
        let show = |name| {
            Statement::Show(name, Expr { place: Place::default(), form: Form::Name(name).into() })
        };
        statements.extend(shown.into_iter().map(show));
        Ok(Text {
            statements,
            names,
            sources,
            origins,
            skipped,
            skip_all_checks: options.skip_all_checks,
            knows_ex86,
            assertions,
        })
    }

    fn is_built_in(&self, file: u32) -> bool {
        matches!(self.origins[file as usize], Origin::BuiltIn(_))
    }

    fn skips(&self, check: Option<Name>) -> bool {
        check.is_some_and(|name| self.skipped.contains(&name))
    }

    /// Refuses an execution that raised the flag of an assertion.
    fn check_assertions(&self, flags: &[Name]) -> Result<(), Failure> {
        let Some(Assertion { name, place, .. }) =
            self.assertions.iter().find(|assertion| flags.contains(&assertion.flag))
        else {
            return Ok(());
        };
        let name =
            name.as_ref().map_or("this assertion".into(), |it| format!("the assertion `{it}`"));
        let fault =
            place.error(format!("{name} fails in an execution that the model allows"), "here");
        Err(self.failure(Stop::Error(fault)))
    }

    fn failure(&self, stop: Stop) -> Failure {
        match stop {
            Stop::Unbound(fault) | Stop::Error(fault) => {
                Failure::Model(complaint(&self.sources, fault))
            }
            Stop::Exhausted(limit) => Failure::Exhausted(limit),
            Stop::NeedsExecution => unreachable!("only a circuit lacks values"),
        }
    }

    /// Warns of the unbound names in definitions that nothing uses.
    fn warnings(&self, mut undefined: Vec<Fault>) -> Vec<Complaint> {
        undefined.retain(|fault| !self.is_built_in(fault.file));
        let place = |fault: &Fault| (fault.file, fault.diagnostic.span().map(|span| span.start));
        undefined.sort_by_key(place);
        undefined.dedup_by_key(|fault| place(fault));
        let warn = |error| Diagnostic { severity: Severity::Warning, ..error };
        undefined
            .into_iter()
            .take(MAX_WARNINGS)
            .map(|fault| complaint(&self.sources, fault.with(warn)))
            .collect()
    }
}

const MAX_WARNINGS: usize = 20;

fn complaint(sources: &[Arc<Source>], fault: Fault) -> Complaint {
    Complaint { diagnostic: fault.diagnostic, source: sources[fault.file as usize].clone() }
}

impl From<Diagnostic> for Complaint {
    fn from(diagnostic: Diagnostic) -> Self {
        Complaint { diagnostic: Box::new(diagnostic), source: Arc::default() }
    }
}

#[derive(Debug)]
pub(crate) struct Model {
    text: Text,
    plan: Plan,
    /// Whether the plan has only the first checks, and the interpreter has the last word.
    interpreted: bool,
    /// Whether the model judges the candidate's `co`. If not, it sees only the final writes.
    pub uses_coherence: bool,
    /// Whether the model names any memory type, non-temporal stores or flushes.
    pub knows_ex86: bool,
    pub warnings: Vec<Complaint>,
}

impl Model {
    pub fn read(path: &Path, options: &Options) -> Result<Model, Complaint> {
        let source = Source::read(path, source::MAX_BYTES)?;
        if source.text.trim().is_empty() {
            // It would allow everything, which an empty file is unlikely to mean.
            return Err(Diagnostic::error(format!("the model {} is empty", source.name)).into());
        }
        let origin = Origin::of(path);
        Model::compile(Text::parse(source, origin, options)?)
    }

    /// A model from a text, whose includes are all built in.
    pub fn new(name: &str, text: &str, options: &Options) -> Result<Model, Complaint> {
        Model::compile(Text::parse(Source::new(name, text), Origin::Given, options)?)
    }

    fn compile(text: Text) -> Result<Model, Complaint> {
        let budget = Budget::default();
        let check = |algebra: &mut dyn algebra::Algebra| {
            let mut interpreter = Interpreter::new(&text, algebra, &budget, Purpose::Check);
            interpreter.run().map(|_| (interpreter.took_coherence, interpreter.undefined))
        };
        let mut circuit = Circuit::default();
        let (checked, interpreted) = match check(&mut circuit) {
            Err(Stop::NeedsExecution) => {
                (check(&mut Computed::new(&base::NoEvents::default())), true)
            }
            compiled => (compiled, false),
        };
        let (uses_coherence, undefined) = checked.map_err(|stop| match text.failure(stop) {
            Failure::Model(complaint) => complaint,
            Failure::Exhausted(limit) => Diagnostic::error(limit.to_string()).into(),
        })?;
        let warnings = text.warnings(undefined);
        Ok(Model {
            knows_ex86: text.knows_ex86,
            text,
            plan: circuit.plan(),
            interpreted,
            uses_coherence,
            warnings,
        })
    }

    /// The same model with nothing compiled, so that it prunes nothing: the plain reference.
    #[cfg(any(test, fuzzing))]
    pub fn plain(self) -> Model {
        Model { plan: Circuit::default().plan(), interpreted: true, ..self }
    }

    /// The name of the model's own file, which is read after the standard library.
    pub fn file(&self) -> &str {
        &self.text.sources[1].name
    }

    /// The relations that the model shows in an execution that it allows.
    pub fn shown(&self, facts: &dyn Facts, budget: &Budget) -> BTreeMap<&str, Relation> {
        let tally = self.interpret(facts, budget, Purpose::Show).unwrap_or_default();
        let newest: BTreeMap<_, _> = tally.shown.into_iter().collect();
        newest
            .into_iter()
            .filter_map(|(name, relation)| Some((self.name(name), relation?)))
            .collect()
    }

    /// The checks for which the model rejects an execution, in its order.
    pub fn failed_checks(&self, facts: &dyn Facts, budget: &Budget) -> Vec<FailedCheck> {
        let tally = self.interpret(facts, budget, Purpose::Blame).unwrap_or_default();
        let mut all = Vec::new();
        for (name, test, Place { file, span }) in tally.failed {
            let source = &self.text.sources[file as usize];
            let subject = source.text[span.within(&source.text)]
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ");
            let negation = if test.negated { "~" } else { "" };
            let failed = FailedCheck {
                name: name.map(|name| self.name(name).into()),
                check: format!("{negation}{} {subject}", test.property.keyword()),
                file: source.name.clone(),
                line: span.position(&source.text).0,
            };
            if tally.executions == 0 && !all.contains(&failed) {
                all.push(failed);
            }
        }
        all
    }

    /// Whether the checks that prune also hold of executions that stop before their end.
    pub fn is_closed_under_prefixes(&self) -> bool {
        self.plan.closed_under_prefixes
    }

    pub fn is_closed_under_removal(&self) -> bool {
        self.plan.closed_under_removal && !self.interpreted
    }

    /// The text of all its files, which tells whether a model has been edited.
    pub fn whole_text(&self) -> String {
        self.text.sources.iter().map(|source| source.text.as_str()).collect()
    }

    fn name(&self, name: Name) -> &str {
        self.text.names.get(name)
    }

    fn interpret(
        &self,
        facts: &dyn Facts,
        budget: &Budget,
        purpose: Purpose,
    ) -> Result<Tally, Failure> {
        let mut algebra = Computed::new(facts);
        let mut interpreter = Interpreter::new(&self.text, &mut algebra, budget, purpose);
        interpreter.coherence_on_offer = self.uses_coherence;
        interpreter.run().map_err(|stop| self.text.failure(stop))
    }
}
