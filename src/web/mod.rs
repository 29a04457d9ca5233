//! The interactive page of `tso serve`: its files, the requests that it makes, and the server.

mod explanation;
mod guard;
mod outcomes;
mod registers;
mod routes;
mod server;
mod stepper;
mod trace;

pub(crate) use server::serve;

use std::time::Duration;

use serde::Serialize;

use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::source::Source;

/// What the searches of one request may use.
const SEARCH_TIME: Duration = Duration::from_secs(5);
const SEARCH_MEMORY: u64 = 128 << 20;

fn budget(time: Duration) -> Budget {
    Budget::new(Some(time), Some(SEARCH_MEMORY))
}

/// A picture, or why there is none.
#[derive(Serialize)]
struct Drawing {
    svg: Option<String>,
    no_picture: Option<String>,
}

impl From<Result<String, Diagnostic>> for Drawing {
    fn from(picture: Result<String, Diagnostic>) -> Self {
        let no_picture = picture.as_ref().err().map(with_help);
        Drawing { svg: picture.ok(), no_picture }
    }
}

fn with_help(Diagnostic { message, help, .. }: &Diagnostic) -> String {
    help.as_ref().map_or(message.clone(), |help| format!("{message}; {help}"))
}

/// Assembles a test that an earlier request has shown to be right.
fn assemble(test: String) -> Result<Program, Diagnostic> {
    Program::read(&Source::new("test", test), &mut Vec::new())
}
