//! Standard output, standard error and the exit status.

use std::io::{self, Write};
use std::process::{self, ExitCode};
use std::sync::Once;

use signal_hook::consts::SIGINT;
use signal_hook::flag;

use crate::budget;
use crate::diagnostic::Diagnostic;
use crate::source::{self, Source};

/// How a command ended. A batch ends with the greatest status of its items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    #[default]
    Answered,
    Unknown,
    Finding,
    BadInput,
}

impl Status {
    fn code(self) -> u8 {
        match self {
            Status::Answered => 0,
            Status::Finding => 1,
            Status::BadInput => 2,
            Status::Unknown => 3,
        }
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        status.code().into()
    }
}

/// What a shell reports for a process that a signal ended.
const CLOSED_PIPE: i32 = 128 + 13;
const INTERRUPTED: i32 = 128 + 2;

/// Writes results to standard output. If that is closed or full, the process ends.
pub(super) fn print(text: &str) {
    let mut out = io::stdout().lock();
    end_unless_written(out.write_all(text.as_bytes()).and_then(|()| out.flush()));
}

pub(super) fn end_unless_written(outcome: io::Result<()>) {
    match outcome {
        Ok(()) => {}
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => process::exit(CLOSED_PIPE),
        Err(cause) => {
            let error = Diagnostic::error(format!("cannot write the results: {cause}"));
            process::exit(fail(&error).code().into())
        }
    }
}

/// Whether results are to be coloured.
pub(super) fn has_colour() -> bool {
    anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never
}

/// Writes to standard error, with colour only where that is wanted.
pub(super) fn eprint(text: &str) {
    // There is nowhere left to report a failure to.
    let _ = anstream::stderr().write_all(text.as_bytes());
}

/// Lays out a diagnostic about `source`, for [`eprint`].
pub(super) fn rendered(diagnostic: &Diagnostic, source: &Source) -> String {
    diagnostic.render(&source.name, &source.text, true) + "\n\n"
}

/// Reports an error that has no place in a text.
pub(super) fn fail(error: &Diagnostic) -> Status {
    eprint(&(error.render("", "", true) + "\n"));
    Status::BadInput
}

/// Makes the first Ctrl-C stop the searches, which then report what they have, and the second
/// end the process. While we wait for standard input, the first ends it.
pub(super) fn catch_interrupts() {
    // Without the handler Ctrl-C still ends the process, only with no report.
    static CAUGHT: Once = Once::new();
    CAUGHT.call_once(|| {
        let end_if = |flag| flag::register_conditional_shutdown(SIGINT, INTERRUPTED, flag);
        let _ = end_if(budget::interruption())
            .and_then(|_| end_if(source::AWAITING_INPUT.clone()))
            .and_then(|_| flag::register(SIGINT, budget::interruption()));
    });
}
