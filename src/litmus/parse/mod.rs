//! The litmus reader: one file a section of a test.

mod code;
mod condition;
mod cursor;
mod header;
mod init;
mod operand;
mod place;

use super::{Proposition, Test};
use crate::diagnostic::Diagnostic;
use crate::source::Source;
use cursor::Cursor;
pub(crate) use header::is_in_herd_name;

const MAX_THREADS: usize = 256;
const MAX_INSTRUCTIONS: usize = 10_000;
const MAX_NESTING: usize = 200;
const MAX_ARRAY_LENGTH: u32 = 4096;

pub(crate) fn parse(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<Test, Diagnostic> {
    let cursor = &mut Cursor::new(&source.text);
    let mut test = header::header(cursor, &source.name, warnings)?;
    test.init = init::init(cursor)?;
    test.threads = code::code(cursor, test.dialect, warnings)?;
    condition::questions(cursor, &mut test)?;
    Ok(test)
}

/// The test's name, whatever is wrong after its header.
pub(crate) fn name(source: &Source) -> Result<String, Diagnostic> {
    Ok(header::header(&mut Cursor::new(&source.text), &source.name, &mut Vec::new())?.name)
}

pub(crate) fn parse_state(source: &Source) -> Result<Proposition, Diagnostic> {
    condition::state(&mut Cursor::new(&source.text))
}
