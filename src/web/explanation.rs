//! Words and a picture, for an outcome of a test.

use serde::{Deserialize, Serialize};

use super::{Drawing, SEARCH_TIME, assemble, budget};
use crate::analysis;
use crate::diagnostic::Diagnostic;
use crate::render::{Prose, explanation, picture};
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

#[derive(Serialize)]
pub(super) struct Reply {
    text: String,
    passages: Prose,
    #[serde(flatten)]
    drawing: Drawing,
}

pub(super) fn of_outcome(request: Outcome) -> Result<Reply, Diagnostic> {
    let (model, warnings) = (Model::named(&request.model)?, &mut Vec::new());
    let view = clap::ValueEnum::from_str(&request.view, true).map_err(Diagnostic::error)?;
    let state = request.state.filter(|it| !it.is_empty()).map(|it| Source::new("state", it));
    let asked = analysis::asking(&assemble(request.test)?, state.as_ref(), warnings)?;
    let why = analysis::explain(&asked, &model, &budget(SEARCH_TIME), warnings)?;
    let passages = explanation::prose(&asked, &why);
    Ok(Reply {
        text: passages.finish(),
        passages,
        drawing: picture::svg(&asked, &why, view).into(),
    })
}
