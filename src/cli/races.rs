//! `tso races`: which data races and triangular races does it have?

use std::path::{Path, PathBuf};

use super::batch::{self, Job, Reply};
use super::console::Status;
use super::flags::{Jobs, Limits};
use super::inputs;
use super::program_flags::ProgramFlags;
use crate::analysis;
use crate::budget::Budget;
use crate::check::Executable;
use crate::diagnostic::Diagnostic;
use crate::render::Subject;
use crate::source::Source;

const EXAMPLE: &str = "\
Examples:
  tso races examples/SB.litmus
  tso races --triangular examples/tso/spinlock.litmus
  tso races examples/programs/peterson.c";

/// Find a test's or a program's races, and tell whether its store buffers can be ignored
///
/// Of a compiled program only the triangular races are listed, by source line and variable.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Races {
    /// Litmus files, folders, `@index` files, `-` for standard input, or programs as for `tso check`
    #[arg(required = true, value_name = "TEST")]
    tests: Vec<PathBuf>,

    /// Show only triangular races, and exit with 1 only for those
    #[arg(long)]
    triangular: bool,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    program: ProgramFlags,
}

impl Races {
    pub fn run(&self) -> Status {
        let inputs = inputs::expand(&self.tests);
        let gap = if inputs.len() > 1 { "\n" } else { "" };
        batch::each_input(&inputs, self.jobs.count(), &self.limits, |_, path, budget| {
            if Executable::recognises(path) {
                let reply = self.answer_program(path, &budget.watching_resident_size(), gap);
                return reply.unwrap_or_else(|error| Reply::failure(&error, &Source::default()));
            }
            batch::reply_to(path, budget, |job| Ok(self.answer(job, gap)))
        })
    }

    fn answer_program(&self, path: &Path, budget: &Budget, gap: &str) -> Result<Reply, Diagnostic> {
        let options = self.program.options(Some("sc"));
        let found = Executable::prepare(path, &options)?.triangular_races(&options, budget)?;
        let status =
            if found.races.is_empty() { found.report.verdict.into() } else { Status::Finding };
        Ok(Reply::new(if self.json { found.json() } else { found.text() + gap }, status))
    }

    fn answer(&self, Job { source, program, budget, .. }: Job, gap: &str) -> Reply {
        let (races, subject) = (analysis::races(program, &budget), Subject { source, program });
        let out = match self.json {
            true => subject.races_json(&races),
            false => subject.races_text(&races, self.triangular) + gap,
        };
        let findings = if self.triangular { &races.triangular } else { &races.data };
        let status = match races.cutoff {
            _ if !findings.is_empty() => Status::Finding,
            Some(_) => Status::Unknown,
            None => Status::Answered,
        };
        Reply::new(out, status)
    }
}
