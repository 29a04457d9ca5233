use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::ValueEnum;

use super::Error;
use crate::budget::Budget;
use crate::cat;
use crate::check::CheckOptions;
use crate::diagnostic::Diagnostic;
use crate::run::{Model, Settings};

/// How to answer a test or check a program. The defaults are those of the command line, but for
/// using one thread.
///
/// Each flag of `tso check` has a method of its name. A value that the flag would refuse makes the
/// call that uses the options an [`Error`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    model: Option<String>,
    timeout: Option<Duration>,
    max_memory: Option<u64>,
    jobs: usize,
    cancellation: Option<Arc<AtomicBool>>,
    program: CheckOptions,
    refusal: Option<Diagnostic>,
}

/// For litmus tests and programs alike.
impl Options {
    /// Real x86, with no time limit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the model as `--model` does: by a name such as `"sc"`, or by the path of a cat file.
    pub fn model(mut self, model: impl Into<String>) -> Self {
        self.program.model = self.model.insert(model.into()).clone();
        self
    }

    /// Whose rules of ordering and atomicity apply: `"any"`, `"intel"` or `"amd"`.
    pub fn cpu(self, vendor: &str) -> Self {
        self.named("cpu", vendor, |program, vendor| program.cpu = Some(vendor))
    }

    /// Makes the answer unknown if it takes longer than this.
    pub fn timeout(self, timeout: Duration) -> Self {
        Options { timeout: Some(timeout), ..self }
    }

    /// Makes the answer unknown if the search would hold more than this.
    pub fn max_memory(self, bytes: u64) -> Self {
        Options { max_memory: Some(bytes), ..self }
    }

    /// Lets the search use this many threads.
    pub fn jobs(self, jobs: usize) -> Self {
        Options { jobs, ..self }
    }

    /// Makes the answer unknown soon after another thread sets the flag.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Options { cancellation: Some(flag), ..self }
    }
}

/// For programs.
impl Options {
    /// Adds an argument for the checked program.
    pub fn arg(self, argument: impl Into<String>) -> Self {
        self.with(|it| it.arguments.push(argument.into()))
    }

    /// Sets a variable of the program's environment, which is otherwise empty.
    pub fn env(self, name: &str, value: &str) -> Self {
        let start = format!("{name}=");
        self.with(|it| {
            it.environment.retain(|variable| !variable.starts_with(&start));
            it.environment.push(start + value);
        })
    }

    /// Defines a macro, or sets a Rust `cfg`, when compiling the checked program.
    pub fn define(self, definition: impl Into<String>) -> Self {
        self.with(|it| it.defines.push(definition.into()))
    }

    /// Adds flags for the compiler, one word each.
    pub fn cflags(self, flags: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.with(|it| it.compiler_flags.extend(flags.into_iter().map(Into::into)))
    }

    /// Gives a global a memory type: `"WB"`, `"WT"`, `"UC"` or `"WC"`.
    pub fn memory_type(self, symbol: &str, memory: &str) -> Self {
        self.with(|it| it.memory_types.push((symbol.into(), memory.into())))
    }

    /// What CPUID reports: `"x86-64"`, `"x86-64-v2"` or `"x86-64-v3"`.
    pub fn isa(self, level: &str) -> Self {
        self.named("isa", level, |program, level| program.isa = level)
    }

    /// What sleeps, timeouts and timers order: `"any"` or `"ordered"`.
    pub fn clock(self, clock: &str) -> Self {
        self.named("clock", clock, |program, clock| program.clock = clock)
    }

    /// Lets a Rust panic unwind, and goes by the exit status.
    pub fn allow_panics(self, is_on: bool) -> Self {
        self.with(|it| it.allow_panics = is_on)
    }

    /// Makes it a violation if nothing reaches a heap block at exit.
    pub fn leaks(self, is_on: bool) -> Self {
        self.with(|it| it.leaks = is_on)
    }

    /// Also interleaves the runtime's code for starting and ending threads, and for printing.
    pub fn explore_runtime(self, is_on: bool) -> Self {
        self.with(|it| it.explore_runtime = is_on)
    }

    /// Keeps the count of every back-off or spin loop.
    pub fn exact_waits(self, is_on: bool) -> Self {
        self.with(|it| it.exact_waits = is_on)
    }

    /// Lets `malloc` return what was freed, to find ABA faults.
    pub fn reuse_memory(self, is_on: bool) -> Self {
        self.with(|it| it.reuse_memory = is_on)
    }

    /// Lets futex waits end for no reason.
    pub fn spurious_wakeups(self, is_on: bool) -> Self {
        self.with(|it| it.spurious_wakeups = is_on)
    }

    /// Does not let `mprotect` fence the other threads.
    pub fn no_page_flips(self, is_on: bool) -> Self {
        self.with(|it| it.no_page_flips = is_on)
    }

    /// How often each thread's waits may end early while others can still run.
    pub fn early_wakes(self, count: u32) -> Self {
        self.with(|it| it.early_wakes = count)
    }

    /// The most entries in a write buffer. A program that needs more is unknown.
    pub fn max_buffer(self, entries: u16) -> Self {
        self.with(|it| it.largest_buffer = entries.into())
            .at_least_one("max_buffer", entries.into())
    }

    /// Switches threads at every shared access and merges only equal states.
    pub fn no_reductions(self, is_on: bool) -> Self {
        self.with(|it| it.plain_search = is_on)
    }

    /// Keeps threads that run the same code apart.
    pub fn no_symmetry(self, is_on: bool) -> Self {
        self.with(|it| it.no_symmetry = is_on)
    }

    /// Takes steps that commute in both orders.
    pub fn no_sleep_sets(self, is_on: bool) -> Self {
        self.with(|it| it.no_sleep_sets = is_on)
    }

    /// Keeps a word of a stack shared after the call that lent it has returned.
    pub fn no_stack_loans(self, is_on: bool) -> Self {
        self.with(|it| it.no_stack_loans = is_on)
    }

    /// Interleaves the reads of a value that never changes again.
    pub fn no_settled_values(self, is_on: bool) -> Self {
        self.with(|it| it.no_settled_values = is_on)
    }

    /// Makes this many runs with random schedules, in place of the full search.
    pub fn sample(self, runs: u64) -> Self {
        self.with(|it| it.sample = Some(runs)).at_least_one("sample", runs)
    }

    /// The seed of the first of those runs. Each later one has the next.
    pub fn seed(self, seed: u64) -> Self {
        self.with(|it| it.seed = seed)
    }

    /// Searches only the schedules with at most this many preemptions.
    pub fn max_preemptions(self, preemptions: u32) -> Self {
        self.with(|it| it.max_preemptions = Some(preemptions))
    }

    /// Runs this function of the checked program on every memory that a crash can leave.
    pub fn recover(self, symbol: impl Into<String>) -> Self {
        self.with(|it| it.recover = Some(symbol.into()))
    }

    /// Adds a global that survives a crash. By default all do, unless a file is named.
    pub fn persistent(self, symbol: impl Into<String>) -> Self {
        self.with(|it| it.persistent.push(symbol.into()))
    }

    /// Adds a file that the program may create and map as persistent memory.
    pub fn persistent_file(self, file: impl Into<PathBuf>) -> Self {
        self.with(|it| it.persistent_files.push(file.into()))
    }

    /// Lets the words of one cache line persist in any order, as PEx86 does.
    pub fn persist_words_apart(self, is_on: bool) -> Self {
        self.with(|it| it.persist_words_apart = is_on)
    }
}

impl Options {
    fn with(mut self, change: impl FnOnce(&mut CheckOptions)) -> Self {
        change(&mut self.program);
        self
    }

    fn refused(self, why: Diagnostic) -> Self {
        Options { refusal: self.refusal.or(Some(why)), ..self }
    }

    fn at_least_one(self, option: &str, value: u64) -> Self {
        match value {
            0 => self.refused(Diagnostic::error(format!("`{option}` must be at least 1"))),
            _ => self,
        }
    }

    fn named<T: ValueEnum>(self, option: &str, name: &str, set: fn(&mut CheckOptions, T)) -> Self {
        let Ok(value) = T::from_str(name, true) else {
            let values = T::value_variants().iter().filter_map(T::to_possible_value);
            let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
            let error = Diagnostic::error(format!("`{name}` is not a value of `{option}`"));
            return self.refused(error.help(format!("the values are {}", names.join(", "))));
        };
        self.with(|program| set(program, value))
    }

    pub(super) fn budget(&self) -> Budget {
        let budget = Budget::new(self.timeout, self.max_memory);
        budget.on_cores(self.jobs.max(1)).cancelled_by(self.cancellation.clone())
    }

    pub(super) fn for_program(&self) -> Result<&CheckOptions, Diagnostic> {
        let CheckOptions { recover, persistent, persist_words_apart, .. } = &self.program;
        if recover.is_none() && (*persist_words_apart || !persistent.is_empty()) {
            return Err(Diagnostic::error("`persistent` and `persist_words_apart` need `recover`"));
        }
        self.refusal.clone().map_or(Ok(&self.program), Err)
    }

    pub(super) fn settings(&self) -> Result<Settings, Error> {
        let cpu = self.for_program().map_err(Error::unplaced)?.cpu;
        let load = |name| Model::load(name, &cat::Options::default());
        let model = self.model.as_deref().map_or(Ok(Model::X86), load);
        let model = model.map_err(|it| Error::new(*it.diagnostic, &it.source))?;
        Ok(Settings { model: model.with_cpu(cpu).map_err(Error::unplaced)?, ..Settings::default() })
    }
}
