use crate::diagnostic::Diagnostic;
use crate::source::Source;

/// Bad input. It displays as rustc's errors do, with the place and the likely mend.
///
/// A finding is never an error, and nor is a search that was cut short.
#[derive(Clone, thiserror::Error)]
#[error("{rendered}")]
pub struct Error {
    message: String,
    position: Option<(usize, usize)>,
    rendered: String,
}

impl Error {
    pub(super) fn new(diagnostic: Diagnostic, source: &Source) -> Self {
        Error {
            position: diagnostic.span().map(|span| span.position(&source.text)),
            rendered: diagnostic.render(&source.name, &source.text, false),
            message: diagnostic.message,
        }
    }

    pub(super) fn unplaced(diagnostic: Diagnostic) -> Self {
        Error::new(diagnostic, &Source::default())
    }

    /// The cause, in one line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The line and the column, counted from 1, if the fault has a place in a text.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.position
    }
}

/// The same as `Display`, so that `unwrap` and `main` show it readably.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.rendered)
    }
}
