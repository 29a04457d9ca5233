//! `tso fence`: what are the fewest fences that rule this outcome out?

use std::path::{Path, PathBuf};

use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::{Jobs, Limits, ModelFlag, StateFlag};
use super::inputs;
use super::program_flags::{CrashFlags, ProgramFlags};
use crate::analysis::fence::{self, Goal, Repair};
use crate::budget::Budget;
use crate::check::Executable;
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::render::Subject;
use crate::run::Model;
use crate::source::Source;

const EXAMPLE: &str = "\
Examples:
  tso fence examples/SB.litmus > SB+fenced.litmus
  tso fence --sc examples/tso/n6.litmus
  tso fence examples/programs/peterson.c";

/// Find the fewest fences that rule out a test's outcome, or a program's failure
///
/// For a litmus test this prints the repaired test, and on standard error what was added. For a
/// program it names the source lines, having checked the program again with those fences assumed.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Fence {
    /// Litmus files, folders, `@index` files, `-` for standard input, or programs as for `tso check`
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

    /// Show every step of a program's long trace
    #[arg(long)]
    full_trace: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    program: ProgramFlags,

    #[command(flatten)]
    crashes: CrashFlags,
}

impl Fence {
    pub fn run(&self) -> Status {
        let model = match self.model.load() {
            Ok(model) => model,
            Err(status) => return status,
        };
        let inputs = inputs::expand(&self.tests);
        let gap = if inputs.len() > 1 { "\n" } else { "" };
        batch::each_input(&inputs, self.jobs.count(), &self.limits, |_, path, budget| {
            if Executable::recognises(path) {
                let reply = self.answer_program(path, &budget, gap);
                return reply.unwrap_or_else(|error| Reply::failure(&error, &Source::default()));
            }
            batch::reply_to(path, budget, |mut job| {
                self.state.about(job.program, |asked| self.answer(&mut job, asked, &model, gap))
            })
        })
    }

    fn answer_program(&self, path: &Path, budget: &Budget, gap: &str) -> Result<Reply, Diagnostic> {
        if self.sc || self.state.state.is_some() {
            return Err(Diagnostic::error("`--sc` and `--state` apply only to litmus tests")
                .help("a program is repaired so that it neither fails nor hangs"));
        }
        let options = self.crashes.added_to(self.program.options(self.model.model.as_deref()));
        let repair =
            fence::repair_program(&Executable::prepare(path, &options)?, &options, budget)?;
        let out = if self.json { repair.json() } else { repair.text(self.full_trace) + gap };
        let warnings = repair.report.warnings.iter().map(Diagnostic::warning);
        let err = warnings.map(|it| console::rendered(&it, &Source::default())).collect();
        Ok(Reply { err, ..Reply::new(out, repair.report.verdict.into()) })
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
