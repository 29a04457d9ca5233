//! `tso header`.

use super::console::{self, Status};
use crate::check::{C_HEADER, RUST_HEADER};

const EXAMPLE: &str = "\
Examples:
  tso header > include/tso.h
  tso header --rust > tests/tso/mod.rs";

/// Print tso.h, with which a test can choose values, drop runs and shorten its loops
///
/// It has tso_choose, tso_assume and tso_running. A program that uses it needs no library, and
/// still runs natively. A source that tso compiles can `#include <tso.h>` with no copy of it.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Header {
    /// Print a Rust module with the same functions
    #[arg(long)]
    rust: bool,
}

impl Header {
    pub fn run(&self) -> Status {
        console::print(if self.rust { RUST_HEADER } else { C_HEADER });
        Status::Answered
    }
}
