//! Checking recorded histories, for `tso verify` and `tso hw --history`.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::batch::{self, Reply};
use super::console::{self, Status};
use super::flags::Limits;
use crate::diagnostic::Diagnostic;
use crate::generate::test_of_history;
use crate::history::{Consistency, Histories, Recorded, Refutation, Validity};
use crate::render::history::HistoryReport;
use crate::render::picture::Graph;
use crate::source::{Source, write_or_excuse};

/// Quoting a line costs a pass over the file, so later errors only give its number.
const MAX_QUOTED_ERRORS: usize = 20;

pub(super) fn consistency(name: &str) -> Result<Consistency, &'static str> {
    let models = [Consistency::Tso, Consistency::Sc];
    let found = models.into_iter().find(|model| model.name().eq_ignore_ascii_case(name));
    found.ok_or("a history is checked under tso or sc")
}

/// Files about the first invalid history.
#[derive(clap::Args)]
#[command(next_help_heading = "The first invalid history")]
pub(super) struct ConflictFiles {
    /// Draw its cycle to this file, as SVG
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,

    /// Draw its cycle to this file, for Graphviz
    #[arg(long, value_name = "FILE")]
    dot: Option<PathBuf>,

    /// Write its cycle to this file, as a test for `tso explain` and `tso hw`
    #[arg(long, value_name = "FILE")]
    litmus: Option<PathBuf>,
}

type Drafts<'a> = Vec<(&'a Path, Result<String, Diagnostic>)>;

impl ConflictFiles {
    pub fn are_wanted(&self) -> bool {
        self.svg.is_some() || self.dot.is_some() || self.litmus.is_some()
    }

    fn drafts(&self, refutation: &Refutation, report: &HistoryReport) -> Drafts<'_> {
        let graph = || Graph::of_refutation(refutation, report.headline());
        let test = || {
            let test = test_of_history(&refutation.excerpt, format!("history-{}", report.line));
            test.map(|it| it.to_string()).map_err(|why| Diagnostic::error(why.to_string()))
        };
        let drafts = [
            self.svg.as_deref().map(|path| (path, graph().map(|it| it.svg()))),
            self.dot.as_deref().map(|path| (path, graph().map(|it| it.dot()))),
            self.litmus.as_deref().map(|path| (path, test())),
        ];
        drafts.into_iter().flatten().collect()
    }
}

pub(super) struct HistoryChecker<'a> {
    pub model: Consistency,
    pub json: bool,
    pub with_order: bool,
    pub jobs: usize,
    pub limits: &'a Limits,
    /// Until they are written.
    pub files: Option<&'a ConflictFiles>,
}

impl HistoryChecker<'_> {
    pub fn check_all(&mut self, source: &Source) -> Result<Status, Diagnostic> {
        let all = Vec::from_iter(Histories::of(&source.text));
        if all.is_empty() {
            return Err(Diagnostic::error(format!("{} holds no history", source.name)));
        }
        let first_unquoted =
            (0..all.len()).filter(|&at| all[at].history.is_err()).nth(MAX_QUOTED_ERRORS);
        let first_invalid = Mutex::new((usize::MAX, Drafts::new()));
        let mut status = batch::in_order(all.len(), self.jobs, |index, steps| {
            let Recorded { name, line, ref history } = all[index];
            let history = match history {
                Ok(history) => history,
                Err(error) if first_unquoted.is_none_or(|first| index < first) => {
                    return Reply::failure(error, source);
                }
                Err(error) => {
                    let message = format!("{}:{line}: {}", source.name, error.message);
                    return Reply::failure(&Diagnostic::error(message), &Source::default());
                }
            };
            let Self { model, with_order, .. } = *self;
            let validity = &history.check(model, &self.limits.budget().reporting_to(steps.clone()));
            let file = &source.name;
            let report = HistoryReport { file, line, name, history, model, validity, with_order };
            if let (Validity::Invalid(refutation), Some(files)) = (validity, self.files) {
                let mut first = first_invalid.lock().unwrap_or_else(PoisonError::into_inner);
                if index < first.0 {
                    *first = (index, files.drafts(refutation, &report));
                }
            }
            Reply::new(if self.json { report.json() } else { report.text() }, validity.into())
        });
        for (path, content) in first_invalid.into_inner().unwrap_or_else(PoisonError::into_inner).1
        {
            self.files = None;
            if let Err(error) = write_or_excuse(path, content) {
                status = console::fail(&error);
            }
        }
        Ok(status)
    }

    /// Says so if files were asked for in vain.
    pub fn finish(self) {
        if self.files.is_some_and(ConflictFiles::are_wanted) {
            let warning = Diagnostic::warning("no history is invalid, so no cycle was written");
            console::eprint(&console::rendered(&warning, &Source::default()));
        }
    }
}

impl From<&Validity> for Status {
    fn from(validity: &Validity) -> Self {
        match validity {
            Validity::Valid(_) => Status::Answered,
            Validity::Invalid(_) => Status::Finding,
            Validity::Unknown(_) => Status::Unknown,
        }
    }
}
