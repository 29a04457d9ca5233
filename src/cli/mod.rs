//! The command line: one file a command.

mod audit;
mod batch;
mod campaign;
mod check;
mod console;
mod flags;
mod generate;
mod hw;
mod inputs;
mod merge;
mod run;
mod stopwatch;
mod verify;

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
enum Command {
    Run(run::Run),
    Check(check::Check),
    Verify(verify::Verify),
    Hw(hw::Hw),
    Gen(generate::Generate),
    Merge(merge::Merge),
}

/// Runs the `tso` command on this process's arguments.
pub fn main() -> ExitCode {
    let status: Status = match Cli::parse().command {
        Command::Run(run) => run.run(),
        Command::Check(check) => check.run(),
        Command::Verify(verify) => verify.run(),
        Command::Hw(hw) => hw.run(),
        Command::Gen(generate) => generate.run(),
        Command::Merge(merge) => merge.run(),
    };
    status.into()
}
