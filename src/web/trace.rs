//! A saved trace of a program, or why a file is not one.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Drawing, with_help};
use crate::check::Saved;
use crate::diagnostic::Diagnostic;
use crate::litmus;
use crate::render::outline::Outline;
use crate::render::{check, picture};
use crate::source::Source;

#[derive(Deserialize)]
pub(super) struct TraceInJson {
    bytes: Vec<u8>,
}

#[derive(Serialize)]
pub(super) struct OpenedTrace {
    text: String,
    outline: Outline,
    #[serde(flatten)]
    drawing: Drawing,
}

pub(super) fn of_json(request: TraceInJson) -> Result<OpenedTrace, Diagnostic> {
    of_file(request.bytes)
}

/// Takes the file as saved, in whatever encoding.
pub(super) fn of_file(bytes: Vec<u8>) -> Result<OpenedTrace, Diagnostic> {
    let source = Source::new("the file", bytes);
    let refuse = |error: Diagnostic| {
        let message = mistake(&source).map_or(error.message.clone(), |it| format!("the file {it}"));
        Diagnostic::error(with_help(&Diagnostic { message, ..error }))
    };
    let report = Saved::parse(&source).map_err(refuse)?.report;
    Ok(OpenedTrace {
        text: check::text(&report, false),
        outline: Outline::of(&report),
        drawing: picture::finding_svg(&report, false).into(),
    })
}

/// Recognises the files that are easily taken for a saved trace.
fn mistake(source: &Source) -> Option<&'static str> {
    let text = source.text.trim_start();
    Some(match serde_json::from_str::<Value>(text) {
        Ok(json) if json.get("format").is_some() => return None,
        Ok(json) if json.get("backtrace").is_some() => "is what `--json` prints, not a saved trace",
        Ok(_) => "is JSON of another kind, not a saved trace",
        Err(_) if text.is_empty() => "is empty",
        Err(_) if text.starts_with("\x7fELF") => "is a compiled program, not a saved trace",
        Err(error) if text.starts_with('{') => error.is_eof().then_some("is cut short")?,
        Err(_) if litmus::parse(source, &mut Vec::new()).is_ok() => {
            "is a litmus test, which belongs in the editor, not a saved trace"
        }
        Err(_) => "is not JSON, as a saved trace is",
    })
}
