//! `tso races`: which data races and triangular races does it have?

use std::path::PathBuf;

use super::batch::{self, Job, Reply};
use super::console::Status;
use super::flags::{Jobs, Limits};
use super::inputs;
use crate::analysis;
use crate::render::Subject;

const EXAMPLE: &str = "\
Examples:
  tso races examples/SB.litmus
  tso races --triangular examples/tso/spinlock.litmus";

/// Find a test's races, and tell whether its store buffers can be ignored
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Races {
    /// Litmus files, folders, `@index` files, or `-` for standard input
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
}

impl Races {
    pub fn run(&self) -> Status {
        let inputs = inputs::expand(&self.tests);
        let gap = if inputs.len() > 1 { "\n" } else { "" };
        batch::each_test(&inputs, self.jobs.count(), &self.limits, |job| Ok(self.answer(job, gap)))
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
