//! `tso test`.

mod answers;
mod cargo_flags;
mod findings;
mod listing;
mod runner;

pub(super) use runner::regrouped;

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::campaign::CampaignFlags;
use super::console::{self, Status};
use super::flags::{Jobs, Limits, seconds};
use super::program_flags::{CrashFlags, ProgramFlags, SamplingFlags};
use crate::check::CheckOptions;
use crate::diagnostic::Diagnostic;
use crate::harness::{self, Framework, Project, Suite};
use cargo_flags::CargoFlags;

const EXAMPLE: &str = "\
Examples:
  tso test
  tso test --workspace --time 30 --junit tso.xml
  tso test build/queue_test --filter Steal
  tso test -- --include-ignored";

/// Check the tests that a project already has
///
/// Each test of a Rust, GoogleTest, Catch2, doctest or Go test executable is checked in a fresh
/// emulated process, and any other executable is one test. A small test is searched in full, and
/// a large one is sampled. `--clock ordered` and `--allow-panics` are the defaults here.
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Test {
    /// Test executables, source files, or folders to build [default: the Cargo package or CMake
    /// build folder that we are in]
    #[arg(value_name = "PROGRAM")]
    programs: Vec<PathBuf>,

    /// The budget of each test
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    time: Duration,

    /// Only the tests whose names contain this, or any of several
    #[arg(long, value_name = "TEXT")]
    filter: Vec<String>,

    /// Count `tested` as `unknown`
    #[arg(long)]
    exhaustive: bool,

    /// Start no more tests after the first finding
    #[arg(long)]
    fail_fast: bool,

    /// Print the tests, and check none
    #[arg(long)]
    list: bool,

    /// sc, tso, ex86 or pex86 [default: real x86, which is ex86, and pex86 with --recover]
    #[arg(long, short, value_name = "MODEL")]
    model: Option<String>,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    /// Also write JUnit XML to this file
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Show every step of a long trace, and all of the program's output
    #[arg(long)]
    full_trace: bool,

    /// Save each finding in this folder [default: tso-findings, in the folder of the build]
    #[arg(long, value_name = "FOLDER")]
    findings: Option<PathBuf>,

    /// Save the first finding under this name instead
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,

    /// Draw the timeline of the first finding to this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,

    /// libtest, googletest, catch2, catch2-v2, doctest, go or none [default: as each executable
    /// shows]
    #[arg(long, value_name = "NAME", value_parser = harness_named)]
    harness: Option<Harness>,

    /// Stand in for the program, for Cargo or CTest: all that follows the program is its own
    #[arg(long)]
    runner: bool,

    /// Set when words after a program were taken for its arguments, with no `--`.
    #[arg(long, hide = true)]
    guessed_arguments: bool,

    /// Pass our whole environment on to the tests. A saved finding holds it.
    #[arg(long)]
    keep_env: bool,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    program: ProgramFlags,

    #[command(flatten)]
    sampling: SamplingFlags,

    #[command(flatten)]
    cargo: CargoFlags,

    #[command(flatten)]
    campaign: CampaignFlags,

    #[command(flatten)]
    crashes: CrashFlags,
}

#[derive(Clone, Copy)]
struct Harness(Option<&'static dyn Framework>);

fn harness_named(name: &str) -> Result<Harness, String> {
    harness::framework_named(name).map(Harness)
}

impl Test {
    pub fn run(&self) -> Status {
        self.answer().unwrap_or_else(|error| console::fail(&error))
    }

    fn answer(&self) -> Result<Status, Diagnostic> {
        let options = self.options();
        options.rules()?;
        let project = self.project(&options)?;
        if let Some(status) = self.pass_queries_on(&project.suites)? {
            return Ok(status);
        }
        let tests = self.selected_tests(&project.suites, &options)?;
        if self.list {
            self.print_list(&tests);
            return Ok(Status::Answered);
        }
        let findings = self.findings.clone().unwrap_or(project.output_folder.join("tso-findings"));
        let shards = self.campaign.shard().map_or(1, |shard| shard.count());
        let tests = tests.into_iter().flat_map(|test| test.divided(shards)).collect();
        self.check_all(tests, &options, findings)
    }

    /// Without what is inherited from our environment.
    fn flags(&self) -> CheckOptions {
        let options = self.crashes.added_to(self.program.options(self.model.as_deref()));
        let options = self.sampling.added_to(options);
        let clock = self.program.clock.unwrap_or(crate::process::Clock::Ordered);
        CheckOptions { clock, allow_panics: true, accepts_tested: !self.exhaustive, ..options }
    }

    fn options(&self) -> CheckOptions {
        let mut options = self.flags();
        let inherited: Vec<_> = match self.keep_env {
            true => std::env::vars_os()
                .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
                .collect(),
            false if self.is_runner() => harness::cargo_variables().collect(),
            false => Vec::new(),
        };
        for (name, value) in inherited {
            if !options.environment.iter().any(|it| it.split('=').next() == Some(&name)) {
                options.environment.push(format!("{name}={value}"));
            }
        }
        options
    }

    /// Whether a build tool runs us in place of one of its test executables.
    fn is_runner(&self) -> bool {
        let is_run_by_cargo = matches!(&self.programs[..], [only] if harness::target_folder_of(only).is_some())
            && std::env::var_os("CARGO_MANIFEST_DIR").is_some();
        self.runner || is_run_by_cargo
    }

    /// All that was named, as one project.
    fn project(&self, options: &CheckOptions) -> Result<Project, Diagnostic> {
        let (cargo, chosen) = (self.cargo.build(), self.harness.map(|it| it.0));
        if self.programs.is_empty() {
            return Project::build(Path::new("."), &cargo, (options, chosen));
        }
        if !cargo.is_default() && !self.programs.iter().any(|path| path.is_dir()) {
            return Err(Diagnostic::error("Cargo's flags do not apply to a program that is named")
                .help("leave the program out, to build the package"));
        }
        let output_folder = harness::target_folder_of(&self.programs[0]).unwrap_or(Path::new(""));
        let mut all = Project { suites: Vec::new(), output_folder: output_folder.into() };
        for path in &self.programs {
            if path.is_dir() {
                let project = Project::build(path, &cargo, (options, chosen))?;
                all.suites.extend(project.suites);
                all.output_folder = project.output_folder;
                continue;
            }
            let mut suite = Suite::of_program(path, options, chosen)?;
            let is_namesake =
                |other: &PathBuf| other != path && other.file_name() == path.file_name();
            if self.programs.iter().any(is_namesake) {
                suite.name = path.display().to_string();
            }
            all.suites.push(suite);
        }
        Ok(all)
    }
}
