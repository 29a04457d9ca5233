//! `tso check`.

use std::path::{Path, PathBuf};

use super::batch::{self, Reply};
use super::console::{self, Status};
use super::explain;
use super::flags::{Jobs, Limits};
use crate::budget::Budget;
use crate::check::{self, Options, Saved, Verdict};
use crate::diagnostic::Diagnostic;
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
/// The verdict is ok, violation, hang or unknown.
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
    #[arg(long, value_name = "FILE", conflicts_with_all = ["model", "ProgramFlags", "CrashFlags"])]
    replay: Option<PathBuf>,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    program: ProgramFlags,

    #[command(flatten)]
    crashes: CrashFlags,
}

/// How to build, run and search a program.
#[derive(clap::Args, Clone, Debug)]
pub(super) struct ProgramFlags {
    /// The program's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<String>,

    /// Set a variable of the program's environment, which is otherwise only LD_LIBRARY_PATH
    #[arg(long = "env", value_name = "NAME=VALUE", value_parser = pair, help_heading = "The program")]
    environment: Vec<(String, String)>,

    /// Define a macro, or set a Rust cfg, when compiling
    #[arg(long = "define", short = 'D', value_name = "NAME[=VALUE]", help_heading = "The program")]
    defines: Vec<String>,

    /// More flags for the compiler, after `-O2 -g -pthread` or Rust's `-O -g`
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true, help_heading = "The program")]
    cflags: Vec<String>,

    /// Give a global a memory type: WB, WT, UC or WC
    #[arg(long, value_name = "SYMBOL=TYPE", value_parser = pair, help_heading = "The program")]
    memory_type: Vec<(String, String)>,

    /// Also interleave the runtime's code for starting, joining and ending threads, and for printing
    #[arg(long, help_heading = "Assumptions")]
    explore_runtime: bool,

    /// Keep the count of every back-off or spin loop, however many states that takes
    #[arg(long, help_heading = "Assumptions")]
    exact_waits: bool,

    /// Have malloc return the block that its thread freed last, to find ABA faults
    #[arg(long, help_heading = "Assumptions")]
    reuse_memory: bool,

    /// Let futex waits end for no reason
    #[arg(long, help_heading = "Assumptions")]
    spurious_wakeups: bool,

    /// How often each thread's waits may time out, or end spuriously, while others can still run
    #[arg(long, value_name = "N", default_value_t = Options::EARLY_WAKES, help_heading = "Assumptions")]
    early_wakes: u32,

    /// The most entries in a write buffer; a program that needs more is `unknown`
    #[arg(
        long,
        value_name = "N",
        default_value_t = Options::LARGEST_BUFFER as u16,
        value_parser = clap::value_parser!(u16).range(1..),
        help_heading = "Assumptions"
    )]
    max_buffer: u16,

    /// Switch threads at every shared access and merge only equal states, to test the reductions
    #[arg(long, help_heading = "Assumptions")]
    no_reductions: bool,
}

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Crashes")]
pub(super) struct CrashFlags {
    /// Run this function on every memory that a crash can leave
    #[arg(long, value_name = "SYMBOL")]
    recover: Option<String>,

    /// A global that survives a crash [default: all of the executable's, if no file is named]
    #[arg(long, value_name = "SYMBOL", requires = "recover", value_delimiter = ',')]
    persistent: Vec<String>,

    /// A file that the program may create and map as persistent memory; the real one is only read
    #[arg(long, value_name = "FILE")]
    persistent_file: Vec<PathBuf>,

    /// Let the words of one cache line persist in any order, as PEx86 does
    #[arg(long, requires = "recover")]
    persist_words_apart: bool,
}

fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected a name, `=` and a value")?;
    Ok((name.into(), value.into()))
}

impl ProgramFlags {
    pub fn options(&self, model: Option<&str>) -> Options {
        let inherited =
            std::env::var("LD_LIBRARY_PATH").map(|it| ("LD_LIBRARY_PATH".to_owned(), it));
        let environment = inherited.iter().chain(&self.environment);
        let defaults = Options::default();
        Options {
            model: model.unwrap_or(&defaults.model).into(),
            arguments: self.arguments.clone(),
            environment: environment.map(|(name, value)| format!("{name}={value}")).collect(),
            compiler_flags: self
                .cflags
                .iter()
                .flat_map(|it| it.split_whitespace())
                .map(Into::into)
                .collect(),
            defines: self.defines.clone(),
            explore_runtime: self.explore_runtime,
            exact_waits: self.exact_waits,
            reuse_memory: self.reuse_memory,
            spurious_wakeups: self.spurious_wakeups,
            early_wakes: self.early_wakes,
            largest_buffer: self.max_buffer.into(),
            plain_search: self.no_reductions,
            memory_types: self.memory_type.clone(),
            ..defaults
        }
    }
}

impl CrashFlags {
    pub fn added_to(&self, options: Options) -> Options {
        let CrashFlags { recover, persistent, persistent_file, persist_words_apart } = self.clone();
        Options {
            recover,
            persistent,
            persistent_files: persistent_file,
            persist_words_apart,
            ..options
        }
    }
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Ok => Status::Answered,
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
        let (count, jobs) = (self.programs.len(), self.jobs.count());
        batch::in_order(count, jobs, |index, steps| {
            let budget = self.limits.budget().sharing_cores(jobs, count);
            let budget = budget.reporting_to(steps.clone());
            match self.answer(&self.programs[index], &options, &budget) {
                Ok(saved) => self.reply(&saved),
                Err(error) => Reply::failure(&error, &Source::default()),
            }
        })
    }

    fn answer(
        &self,
        program: &Path,
        options: &Options,
        budget: &Budget,
    ) -> Result<Saved, Diagnostic> {
        match &self.replay {
            Some(file) => check::replay(program, &Saved::read(file)?, budget),
            None => check::check(program, options, budget),
        }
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
        let draw =
            |path| explain::write(path, render::picture::finding_svg(report, self.full_trace));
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
