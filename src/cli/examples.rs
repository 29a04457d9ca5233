//! `tso examples`: the papers' tests, without a checkout.

use std::path::{Path, PathBuf};

use super::console::{self, Status};
use crate::diagnostic::Diagnostic;
use crate::examples::{EXAMPLES, Example, example};
use crate::source::{create_folder, write_whole};

const EXAMPLE: &str = "\
Examples:
  tso examples n6 | tso run -
  tso examples --out examples";

/// List or print the built-in litmus tests, which include those of the papers
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Examples {
    /// The test to print, such as SB or tso/n6 [default: list them all]
    name: Option<String>,

    /// Write the test, or all of them, under this folder
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Examples {
    pub fn run(&self) -> Status {
        self.give().map_or_else(|error| console::fail(&error), |()| Status::Answered)
    }

    fn give(&self) -> Result<(), Diagnostic> {
        match (self.name.as_deref().map(find).transpose()?, &self.out) {
            (Some(chosen), Some(folder)) => write(chosen, folder)?,
            (None, Some(folder)) => EXAMPLES.iter().try_for_each(|it| write(it, folder))?,
            (Some(chosen), None) => console::print(chosen.text),
            (None, None) => console::print(&EXAMPLES.iter().map(listing).collect::<String>()),
        }
        Ok(())
    }
}

fn find(name: &str) -> Result<&'static Example, Diagnostic> {
    example(name).ok_or_else(|| {
        Diagnostic::error(format!("there is no example `{name}`"))
            .help("`tso examples` lists them")
            .suggest(name, EXAMPLES.iter().filter_map(|it| it.name.rsplit('/').next()))
    })
}

fn listing(example: &Example) -> String {
    let description = example.text.split('"').nth(1).unwrap_or_default();
    format!("{:40} {description}", example.name).trim_end().to_owned() + "\n"
}

fn write(example: &Example, folder: &Path) -> Result<(), Diagnostic> {
    let path = folder.join(format!("{}.litmus", example.name));
    create_folder(path.parent().unwrap_or(folder))?;
    write_whole(&path, example.text.as_bytes())
}
