//! The command line: one file a command.

mod console;
mod flags;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use console::Status;

/// What can this concurrent x86 code really do?
#[derive(Parser)]
#[command(name = "tso", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

/// Runs the `tso` command on this process's arguments.
pub fn main() -> ExitCode {
    let status: Status = match Cli::parse().command {};
    status.into()
}
