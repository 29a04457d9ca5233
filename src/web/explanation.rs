//! Words and a picture, for an outcome of a test or for a saved trace of a program.

use serde::{Deserialize, Serialize};

use super::{SEARCH_TIME, assemble, budget};
use crate::analysis;
use crate::check::Saved;
use crate::diagnostic::Diagnostic;
use crate::render::picture;
use crate::render::{self, explanation};
use crate::run::Model;
use crate::source::Source;

#[derive(Deserialize)]
pub(super) struct Outcome {
    test: String,
    model: String,
    /// As a line of the log. Without one, the outcome is that of the test's condition.
    state: Option<String>,
    view: String,
}

#[derive(Deserialize)]
pub(super) struct Trace {
    /// The file as saved, in whatever encoding.
    bytes: Vec<u8>,
}

#[derive(Serialize)]
pub(super) struct Reply {
    text: String,
    svg: Option<String>,
    no_picture: Option<String>,
}

impl Reply {
    fn new(text: String, picture: Result<String, Diagnostic>) -> Self {
        let no_picture = picture.as_ref().err().map(|why| why.message.clone());
        Reply { text, svg: picture.ok(), no_picture }
    }
}

pub(super) fn of_outcome(request: Outcome) -> Result<Reply, Diagnostic> {
    let (model, warnings) = (Model::named(&request.model)?, &mut Vec::new());
    let view = clap::ValueEnum::from_str(&request.view, true).map_err(Diagnostic::error)?;
    let state = request.state.filter(|it| !it.is_empty()).map(|it| Source::new("state", it));
    let asked = analysis::asking(&assemble(request.test)?, state.as_ref(), warnings)?;
    let why = analysis::explain(&asked, &model, &budget(SEARCH_TIME), warnings)?;
    Ok(Reply::new(explanation::text(&asked, &why), picture::svg(&asked, &why, view)))
}

pub(super) fn of_trace(request: Trace) -> Result<Reply, Diagnostic> {
    let report = Saved::parse(&Source::new("the trace", request.bytes))?.report;
    Ok(Reply::new(render::check::text(&report, false), picture::finding_svg(&report, false)))
}
