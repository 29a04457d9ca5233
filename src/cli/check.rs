//! `tso check`.

use std::path::{Path, PathBuf};

use super::batch::{self, Reply};
use super::console::{self, Status};
use super::flags::{Jobs, Limits};
use super::program_flags::{CrashFlags, ProgramFlags, SamplingFlags};
use crate::budget::Budget;
use crate::check::{self, CheckOptions, Saved, Verdict};
use crate::diagnostic::Diagnostic;
use crate::harness::quote_failure;
use crate::render;
use crate::source::{self, Source};

const EXAMPLE: &str = "\
Examples:
  tso check peterson.c
  tso check peterson.c -D FIX --cflags -O0
  tso check ./queue-test --timeout 60 --save bug.json -- --threads 2
  tso check log.c --recover recover";

/// Can this compiled x86-64 Linux program fail or hang?
///
/// The program is emulated, never run natively, and every behaviour that x86 allows is explored.
/// The verdict is ok, violation, hang or unknown, or tested if only some schedules were asked for.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Check {
    /// Executables, or .c, .cpp and .rs files to compile with $CC, $CXX or $RUSTC
    #[arg(required = true, value_name = "PROGRAM")]
    programs: Vec<PathBuf>,

    /// sc, tso, ex86 or pex86 [default: real x86, which is ex86, and pex86 with --recover]
    #[arg(long, short, value_name = "MODEL")]
    model: Option<String>,

    /// Print one JSON object a program
    #[arg(long)]
    json: bool,

    /// Show every step of a long trace, and all of the program's output
    #[arg(long)]
    full_trace: bool,

    /// Write the report, with the schedule of any finding, to this file
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,

    /// Draw the timeline of any finding to this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,

    /// Run the schedule in this file again, with the options that it was saved with
    #[arg(long, value_name = "FILE", conflicts_with_all = ["model", "ProgramFlags", "SamplingFlags", "CrashFlags"])]
    replay: Option<PathBuf>,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    program: ProgramFlags,

    #[command(flatten)]
    sampling: SamplingFlags,

    #[command(flatten)]
    crashes: CrashFlags,
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Ok | Verdict::Tested => Status::Answered,
            Verdict::Violation | Verdict::Hang => Status::Finding,
            Verdict::Unknown => Status::Unknown,
        }
    }
}

impl Check {
    pub fn run(&self) -> Status {
        if self.programs.len() > 1
            && [&self.save, &self.svg, &self.replay].iter().any(|it| it.is_some())
        {
            return console::fail(&Diagnostic::error(
                "--save, --svg and --replay take one program",
            ));
        }
        let options = self.crashes.added_to(self.program.options(self.model.as_deref()));
        let options = self.sampling.added_to(options);
        let jobs = self.jobs.count();
        let cores = Jobs::share(jobs, self.programs.len());
        batch::in_order(self.programs.len(), jobs, |index, steps| {
            let budget = self
                .limits
                .budget()
                .on_cores(cores)
                .watching_resident_size()
                .reporting_to(steps.clone());
            match self.answer(&self.programs[index], &options, &budget) {
                Ok(saved) => self.reply(&saved),
                Err(error) => Reply::failure(&error, &Source::default()),
            }
        })
    }

    fn answer(
        &self,
        program: &Path,
        options: &CheckOptions,
        budget: &Budget,
    ) -> Result<Saved, Diagnostic> {
        let mut saved = match &self.replay {
            Some(file) => check::replay(program, &Saved::read(file)?, budget),
            None => check::check(program, options, budget),
        }?;
        quote_failure(&mut saved.report);
        Ok(saved)
    }

    fn reply(&self, saved: &Saved) -> Reply {
        let report = &saved.report;
        let out = match self.json {
            true => render::json::line(report),
            false => render::check::text(report, self.full_trace),
        };
        let mut reply = Reply::new(out, report.verdict.into());
        let mut problems: Vec<_> = report.warnings.iter().map(Diagnostic::warning).collect();
        if let Some(Err(error)) =
            self.save.as_ref().map(|it| source::write_whole(it, saved.to_json().as_bytes()))
        {
            problems.push(error);
            reply.status = Status::BadInput;
        }
        let draw = |path| {
            source::write_or_excuse(path, render::picture::finding_svg(report, self.full_trace))
        };
        match self.svg.as_deref().map(draw) {
            Some(Err(error)) if report.trace.is_none() => {
                problems.push(Diagnostic::warning(error.message))
            }
            Some(Err(error)) => {
                problems.push(error);
                reply.status = Status::BadInput;
            }
            Some(Ok(())) | None => {}
        }
        reply.err.extend(problems.iter().map(|it| console::rendered(it, &Source::default())));
        reply
    }
}
