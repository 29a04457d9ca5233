//! `tso completions` and `tso man`: help for shells and for `man`.

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;
use super::console::{self, Status};
use crate::diagnostic::Diagnostic;

/// Print the completions for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(tso completions bash)")]
pub(super) struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(&self) -> Status {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::whole(), "tso", &mut script);
        console::print(&String::from_utf8_lossy(&script));
        Status::Answered
    }
}

/// Print a manual page
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  tso man run | man -l -\n  tso man > ~/.local/share/man/man1/tso.1"
)]
pub(super) struct Manual {
    /// The command to describe [default: tso itself]
    command: Option<String>,
}

impl Manual {
    pub fn run(&self) -> Status {
        let mut root = Cli::command().disable_help_subcommand(true);
        root.build();
        let chosen = self.command.as_ref().map_or(Some(&root), |name| root.find_subcommand(name));
        let Some(chosen) = chosen else {
            let name = self.command.as_deref().unwrap_or_default();
            let error = Diagnostic::error(format!("there is no command `{name}`"));
            return console::fail(
                &error.suggest(name, root.get_subcommands().map(Command::get_name)),
            );
        };
        let mut page = Vec::new();
        Man::new(chosen.clone()).render(&mut page).expect("a vector takes every write");
        console::print(&String::from_utf8_lossy(&page));
        Status::Answered
    }
}
