//! The command line: one file a command.

mod audit;
mod batch;
mod campaign;
mod check;
mod compare;
mod console;
mod examples;
mod explain;
mod fence;
mod flags;
mod generate;
mod herd7;
mod hw;
mod inputs;
mod manual;
mod merge;
mod races;
mod run;
mod serve;
mod stopwatch;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use console::Status;

const EXAMPLE: &str = "\
Examples:
  tso examples SB | tso run -
  tso check peterson.c

Exit status: 0 answered, 1 a finding, 2 bad input, 3 unknown.";

/// What can this concurrent x86 code really do?
#[derive(Parser)]
#[command(name = "tso", version, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Check(check::Check),
    Compare(compare::Compare),
    Explain(explain::Explain),
    Verify(verify::Verify),
    Races(races::Races),
    Fence(fence::Fence),
    Hw(hw::Hw),
    Gen(generate::Generate),
    Merge(merge::Merge),
    Serve(serve::Serve),
    Herd7(herd7::Herd7),
    Examples(examples::Examples),
    Completions(manual::Completions),
    Man(manual::Manual),
}

/// Runs the `tso` command on this process's arguments.
pub fn main() -> ExitCode {
    let command = herd7::Herd7::by_name().map_or_else(|| Cli::parse().command, Command::Herd7);
    let status: Status = match command {
        Command::Compare(compare) => compare.run(),
        Command::Herd7(herd7) => herd7.run(),
        Command::Run(run) => run.run(),
        Command::Check(check) => check.run(),
        Command::Explain(explain) => explain.run(),
        Command::Races(races) => races.run(),
        Command::Fence(fence) => fence.run(),
        Command::Verify(verify) => verify.run(),
        Command::Hw(hw) => hw.run(),
        Command::Gen(generate) => generate.run(),
        Command::Merge(merge) => merge.run(),
        Command::Serve(serve) => serve.run(),
        Command::Examples(examples) => examples.run(),
        Command::Completions(completions) => completions.run(),
        Command::Man(manual) => manual.run(),
    };
    status.into()
}
