//! `tso fence`: what are the fewest fences that rule this outcome out?

use std::path::PathBuf;

use super::batch::{self, Job, Reply};
use super::console::Status;
use super::explain::StateFlag;
use super::flags::{Jobs, Limits, ModelFlag};
use super::inputs;
use crate::analysis::fence::{self, Goal, Repair};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::render::Subject;
use crate::run::Model;

const EXAMPLE: &str = "\
Examples:
  tso fence examples/SB.litmus > SB+fenced.litmus
  tso fence --sc examples/tso/n6.litmus";

/// Add the fewest fences that rule an outcome out, and print the repaired test
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Fence {
    /// Litmus files, folders, `@index` files, or `-` for standard input
    #[arg(required = true, value_name = "TEST")]
    tests: Vec<PathBuf>,

    /// Rule out every execution that is not sequentially consistent
    #[arg(long, conflicts_with = "state")]
    sc: bool,

    #[command(flatten)]
    state: StateFlag,

    #[command(flatten)]
    model: ModelFlag,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,
}

impl Fence {
    pub fn run(&self) -> Status {
        let model = match self.model.load() {
            Ok(model) => model,
            Err(status) => return status,
        };
        let inputs = inputs::expand(&self.tests);
        let gap = if inputs.len() > 1 { "\n" } else { "" };
        batch::each_test(&inputs, self.jobs.count(), &self.limits, |mut job| {
            self.state.about(job.program, |asked| self.answer(&mut job, asked, &model, gap))
        })
    }

    fn answer(
        &self,
        job: &mut Job,
        asked: &Program,
        model: &Model,
        gap: &str,
    ) -> Result<Reply, Diagnostic> {
        let model = model.for_test(asked, job.warnings)?;
        let goal = if self.sc { Goal::Sc } else { Goal::Outcome };
        let repair = fence::repair(asked, &model, goal, &job.budget)?;
        // The repaired test keeps its own condition, unless another outcome was asked about.
        let printed = if self.state.state.is_some() { asked } else { job.program };
        let status = match repair {
            Repair::Insert(_) => Status::Answered,
            Repair::Impossible(_) => Status::Finding,
            Repair::Unknown(_) => Status::Unknown,
        };
        if self.json {
            let subject = Subject { source: job.source, program: printed };
            return Ok(Reply::new(subject.repair_json(&repair, &model, goal), status));
        }
        let words =
            Subject { source: job.source, program: asked }.repair_text(&repair, &model, goal);
        Ok(match repair {
            Repair::Insert(insertions) => {
                let test = fence::repaired(&printed.test, &insertions);
                Reply { err: words, ..Reply::new(format!("{test}{gap}"), status) }
            }
            _ => Reply::new(words + gap, status),
        })
    }
}
