//! The interactive page of `tso serve`: its files, the requests that it makes, and the server.

mod explanation;
mod guard;
mod outcomes;
mod routes;
mod server;
mod stepper;

pub(crate) use server::serve;

use std::time::Duration;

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

/// Assembles a test that an earlier request has shown to be right.
fn assemble(test: String) -> Result<Program, Diagnostic> {
    Program::read(&Source::new("test", test), &mut Vec::new())
}
