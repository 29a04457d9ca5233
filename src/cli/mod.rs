//! The command line: a file for each command, and the parts that they share.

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
mod generated;
mod header;
mod herd7;
mod histories;
mod hw;
mod inputs;
mod manual;
mod merge;
mod program_flags;
mod races;
mod run;
mod serve;
mod stopwatch;
mod test;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use console::Status;

const EXAMPLE: &str = "\
Examples:
  tso examples SB | tso run -
  tso check peterson.c
  tso test

Exit status: 0 answered, 1 a finding, 2 bad input, 3 unknown.";

/// What can this concurrent x86 code really do?
#[derive(Parser)]
#[command(name = "tso", version, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

// Building every command's flags would take longer than answering a small test.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    Run(run::Run),
    Check(check::Check),
    Test(Box<test::Test>),
    Header(header::Header),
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

impl Cli {
    /// With every command's flags and description, which help needs.
    fn whole() -> clap::Command {
        let mut whole = Cli::command();
        whole.build();
        whole
    }

    /// The command to run, or else the status after printing help or an error.
    fn read() -> Result<Command, Status> {
        let words = test::regrouped(std::env::args_os().collect());
        let refusal = match Cli::try_parse_from(&words) {
            Ok(cli) => return Ok(cli.command),
            Err(refusal) => Cli::whole().try_get_matches_from(&words).err().unwrap_or(refusal),
        };
        let printed = refusal.print();
        Err(match refusal.use_stderr() {
            true => Status::BadInput,
            false => {
                console::end_unless_written(printed);
                Status::Answered
            }
        })
    }
}

/// Runs the `tso` command on this process's arguments.
pub fn main() -> ExitCode {
    let command = herd7::Herd7::by_name().map_or_else(Cli::read, |it| Ok(Command::Herd7(it)));
    command.map_or_else(|status| status, run).into()
}

fn run(command: Command) -> Status {
    match command {
        Command::Compare(compare) => compare.run(),
        Command::Herd7(herd7) => herd7.run(),
        Command::Run(run) => run.run(),
        Command::Check(check) => check.run(),
        Command::Test(test) => test.run(),
        Command::Header(header) => header.run(),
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
    }
}
