//! The flags of the commands that take a compiled program.

use std::path::PathBuf;

use crate::check::CheckOptions;
use crate::isa::Level;
use crate::machine::Vendor;
use crate::process::Clock;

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

    /// Make it a violation if nothing reaches a heap block at exit
    #[arg(long, help_heading = "The program")]
    leaks: bool,

    /// Whose rules of ordering and atomicity apply [default: any, and intel with --recover]
    #[arg(long, value_name = "VENDOR", ignore_case = true, help_heading = "Assumptions")]
    cpu: Option<Vendor>,

    /// What CPUID reports, and so which code the libraries choose
    #[arg(long, value_name = "LEVEL", default_value_t = CheckOptions::ISA, help_heading = "Assumptions")]
    isa: Level,

    /// Also interleave the runtime's code for starting, joining and ending threads, and for printing
    #[arg(long, help_heading = "Assumptions")]
    explore_runtime: bool,

    /// Keep the count of every back-off or spin loop, however many states that takes
    #[arg(long, help_heading = "Assumptions")]
    exact_waits: bool,

    /// Let malloc and mmap return what was freed, uncleared, to find ABA and stale contents
    #[arg(long, help_heading = "Assumptions")]
    reuse_memory: bool,

    /// Let a Rust panic unwind, and go by the exit status
    #[arg(long, help_heading = "The program")]
    allow_panics: bool,

    /// What sleeps, timeouts and timers order [default: any, and ordered for `tso test`]
    #[arg(long, value_name = "CLOCK", ignore_case = true, help_heading = "Assumptions")]
    pub clock: Option<Clock>,

    /// Do not let mprotect fence the other threads, as it may not on processors that broadcast invalidations
    #[arg(long, help_heading = "Assumptions")]
    no_page_flips: bool,

    /// Let futex waits end for no reason
    #[arg(long, help_heading = "Assumptions")]
    spurious_wakeups: bool,

    /// How often each thread's waits may time out, or end spuriously, while others can still run
    #[arg(long, value_name = "N", default_value_t = CheckOptions::EARLY_WAKES, help_heading = "Assumptions")]
    early_wakes: u32,

    /// The most entries in a write buffer; a program that needs more is `unknown`
    #[arg(
        long,
        value_name = "N",
        default_value_t = CheckOptions::LARGEST_BUFFER as u16,
        value_parser = clap::value_parser!(u16).range(1..),
        help_heading = "Assumptions"
    )]
    max_buffer: u16,

    /// Switch threads at every shared access and merge only equal states, to test the reductions
    #[arg(long, help_heading = "Assumptions")]
    no_reductions: bool,

    /// Keep threads that run the same code apart, to test that reduction
    #[arg(long, help_heading = "Assumptions")]
    no_symmetry: bool,

    /// Take steps that commute in both orders, to test that reduction
    #[arg(long, help_heading = "Assumptions")]
    no_sleep_sets: bool,

    /// Keep a word of a stack shared after the call that lent it, to test that reduction
    #[arg(long, help_heading = "Assumptions")]
    no_stack_loans: bool,

    /// Interleave the reads of a value that never changes again, to test that reduction
    #[arg(long, help_heading = "Assumptions")]
    no_settled_values: bool,
}

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Fewer schedules")]
pub(super) struct SamplingFlags {
    /// Make this many whole runs with random schedules, in place of the full search
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    sample: Option<u64>,

    /// The seed of the first of those runs; each later one has the next
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,

    /// Search only the schedules with at most this many preemptions
    #[arg(long, value_name = "N")]
    max_preemptions: Option<u32>,
}

impl SamplingFlags {
    pub fn added_to(&self, options: CheckOptions) -> CheckOptions {
        let SamplingFlags { sample, seed, max_preemptions } = *self;
        CheckOptions { sample, seed, max_preemptions, ..options }
    }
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
    pub fn options(&self, model: Option<&str>) -> CheckOptions {
        let inherited =
            std::env::var("LD_LIBRARY_PATH").map(|it| ("LD_LIBRARY_PATH".to_owned(), it));
        let environment = inherited.iter().chain(&self.environment);
        let defaults = CheckOptions::default();
        CheckOptions {
            model: model.unwrap_or(&defaults.model).into(),
            cpu: self.cpu,
            isa: self.isa,
            allow_panics: self.allow_panics,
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
            leaks: self.leaks,
            spurious_wakeups: self.spurious_wakeups,
            clock: self.clock.unwrap_or_default(),
            no_page_flips: self.no_page_flips,
            early_wakes: self.early_wakes,
            largest_buffer: self.max_buffer.into(),
            plain_search: self.no_reductions,
            no_symmetry: self.no_symmetry,
            no_sleep_sets: self.no_sleep_sets,
            no_stack_loans: self.no_stack_loans,
            no_settled_values: self.no_settled_values,
            memory_types: self.memory_type.clone(),
            ..defaults
        }
    }
}

impl CrashFlags {
    pub fn added_to(&self, options: CheckOptions) -> CheckOptions {
        let CrashFlags { recover, persistent, persistent_file, persist_words_apart } = self.clone();
        CheckOptions {
            recover,
            persistent,
            persistent_files: persistent_file,
            persist_words_apart,
            ..options
        }
    }
}
