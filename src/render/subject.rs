//! The test that a report is about, and places in it.

use serde::Serialize;

use super::events::{instruction, line};
use crate::execution::Proc;
use crate::program::Program;
use crate::source::Source;

/// Of all JSON about tests. It goes up only if a key changes its meaning: new keys may appear.
pub(super) const VERSION: u32 = 1;

/// The keys that every report on a test starts with.
#[derive(Serialize)]
pub(super) struct Head<'a> {
    version: u32,
    test: &'a str,
    file: &'a str,
}

#[derive(Serialize)]
pub(super) struct Place {
    thread: Proc,
    line: Option<usize>,
    instruction: String,
}

/// A test, with the text that its line numbers refer to.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub source: &'a Source,
    pub program: &'a Program,
}

impl<'a> Subject<'a> {
    pub(super) fn head(self) -> Head<'a> {
        Head { version: VERSION, test: &self.program.test.name, file: &self.source.name }
    }

    pub(super) fn place(self, proc: Proc, index: usize) -> Place {
        let line = line(self.program, &self.source.text, proc, index);
        Place { thread: proc, line, instruction: instruction(self.program, proc, index) }
    }

    /// ``line 6, `movl (y),%eax` ``
    pub(super) fn quoted(self, proc: usize, index: usize) -> String {
        let line = line(self.program, &self.source.text, proc, index).unwrap_or_default();
        format!("line {line}, `{}`", instruction(self.program, proc, index))
    }
}
