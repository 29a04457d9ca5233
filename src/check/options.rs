//! What a user can ask of a check.

use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::guesses::Reductions;
use crate::diagnostic::Diagnostic;
use crate::execution::MemoryType;
use crate::isa::Level;
use crate::machine::{Rules, Vendor};
use crate::process::{Assumed, Clock, DebugInfo, ProcessImage, Setup};

const MODELS: [(&str, Rules); 5] = [
    ("x86", Rules::Ex86),
    ("ex86", Rules::Ex86),
    ("pex86", Rules::Ex86),
    ("tso", Rules::Tso),
    ("sc", Rules::Sc),
];

/// These are part of a saved trace, so a field may be added but never renamed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CheckOptions {
    /// `x86` for real x86, `ex86`, `pex86`, `tso` or `sc`.
    pub model: String,
    /// Whose rules refine the model. `x86` always has some vendor's.
    pub cpu: Option<Vendor>,
    /// The processor and the heap are those that version 1 traces were made with.
    #[serde(default = "absent_in_version_1")]
    pub as_in_version_1: bool,
    /// What CPUID reports. A trace that does not say was made at the baseline.
    #[serde(default)]
    pub isa: Level,
    pub arguments: Vec<String>,
    /// Each `NAME=VALUE`.
    pub environment: Vec<String>,
    /// The absolute path of the working folder, if it is not ours.
    pub folder: Option<PathBuf>,
    /// Keeps a harness from starting a thread of its own, once it has printed this.
    pub refuse_thread_after: Option<String>,
    /// For a source file. They follow the defaults.
    pub compiler_flags: Vec<String>,
    /// For a source file: macros of C and C++, or Rust's `cfg` names.
    pub defines: Vec<String>,
    /// For `tso fence`, which saves no traces.
    #[serde(skip)]
    pub fences: Vec<Assumed>,

    /// Interleave the runtime's thread start-up, exit and printing like any other code.
    pub explore_runtime: bool,
    /// Keep the count of every waiting loop.
    pub exact_waits: bool,
    pub reuse_memory: bool,
    /// A Rust panic is no fault in itself.
    pub allow_panics: bool,
    /// A block that nothing reaches at exit is a violation.
    pub leaks: bool,
    pub spurious_wakeups: bool,
    pub clock: Clock,
    /// `mprotect` fences no other thread.
    pub no_page_flips: bool,
    /// How often each thread's waits may time out, or wake spuriously, while others can run.
    pub early_wakes: u32,
    pub largest_buffer: usize,
    /// Use no reduction: switch threads at every shared access, and merge only equal states.
    pub plain_search: bool,
    pub no_symmetry: bool,
    pub no_sleep_sets: bool,
    pub no_stack_loans: bool,
    pub no_settled_values: bool,

    /// Make so many runs, from this seed on, in place of the full search.
    pub sample: Option<u64>,
    pub seed: u64,
    /// Search only the schedules with at most so many preemptions.
    pub max_preemptions: Option<u32>,
    /// If the full search does not end in half the time, sample for the rest and say `tested`.
    pub accepts_tested: bool,

    /// Globals, each with `WB`, `WT`, `UC` or `WC`.
    pub memory_types: Vec<(String, String)>,
    /// The function to run after each crash.
    pub recover: Option<String>,
    /// Globals. With neither these nor files, all of the executable's are persistent.
    pub persistent: Vec<String>,
    pub persistent_files: Vec<PathBuf>,
    /// PEx86's rule: the words of one cache line persist independently.
    pub persist_words_apart: bool,

    /// After a finding, look for a simpler schedule, and for a fault under SC.
    pub explain: bool,
}

fn absent_in_version_1() -> bool {
    true
}

impl Default for CheckOptions {
    fn default() -> Self {
        CheckOptions {
            model: "x86".into(),
            cpu: None,
            as_in_version_1: false,
            isa: Self::ISA,
            arguments: Vec::new(),
            environment: Vec::new(),
            folder: None,
            refuse_thread_after: None,
            compiler_flags: Vec::new(),
            defines: Vec::new(),
            fences: Vec::new(),
            explore_runtime: false,
            exact_waits: false,
            reuse_memory: false,
            allow_panics: false,
            leaks: false,
            spurious_wakeups: false,
            clock: Clock::Any,
            no_page_flips: false,
            early_wakes: Self::EARLY_WAKES,
            largest_buffer: Self::LARGEST_BUFFER,
            plain_search: false,
            no_symmetry: false,
            no_sleep_sets: false,
            no_stack_loans: false,
            no_settled_values: false,
            sample: None,
            seed: 0,
            max_preemptions: None,
            accepts_tested: false,
            memory_types: Vec::new(),
            recover: None,
            persistent: Vec::new(),
            persistent_files: Vec::new(),
            persist_words_apart: false,
            explain: true,
        }
    }
}

impl CheckOptions {
    pub const ISA: Level = Level::V3;
    pub const EARLY_WAKES: u32 = 2;
    pub const LARGEST_BUFFER: usize = super::search::LARGEST_BUFFER;

    pub fn rules(&self) -> Result<Rules, Diagnostic> {
        let name = &self.model;
        let known = MODELS.iter().find(|(model, _)| model.eq_ignore_ascii_case(name));
        let Some(&(_, rules)) = known else {
            return Err(Diagnostic::error(format!("programs cannot be checked under `{name}`"))
                .help("the models for programs are sc, tso, ex86 and pex86")
                .suggest(name, MODELS.map(|(model, _)| model)));
        };
        if self.recover.is_some() && self.model_name() != "pex86" {
            return Err(Diagnostic::error(format!("`{name}` says nothing about crashes"))
                .help("use `--model pex86`, or leave `--model` out"));
        }
        if self.sample.is_some() && (self.recover.is_some() || self.max_preemptions.is_some()) {
            return Err(Diagnostic::error(
                "`--sample` goes with neither `--recover` nor `--max-preemptions`",
            )
            .help("both need a search; leave one flag out"));
        }
        // libpmem relies on the order that Intel gives to CLFLUSH.
        let usual = if self.recover.is_some() { Vendor::Intel } else { Vendor::Any };
        let is_real = name.eq_ignore_ascii_case("x86") && !self.as_in_version_1;
        match self.cpu.or(is_real.then_some(usual)) {
            None => Ok(rules),
            Some(vendor) if rules == Rules::Ex86 => Ok(Rules::Cpu(vendor)),
            Some(_) => Err(Diagnostic::error(format!("`{name}` is the same on every processor"))
                .help("`--cpu` goes with ex86 and pex86; leave it or `--model` out")),
        }
    }

    pub fn model_name(&self) -> String {
        match self.model.to_lowercase() {
            name if name != "x86" => name,
            _ => if self.recover.is_some() { "pex86" } else { "ex86" }.into(),
        }
    }

    pub(super) fn reductions(&self) -> Reductions {
        let usual = if self.plain_search { Reductions::NONE } else { Reductions::ALL };
        Reductions {
            waits: !self.exact_waits,
            naps: usual.naps && !self.exact_waits,
            // What leaks depends on registers too, in which twins differ.
            symmetry: usual.symmetry && !self.no_symmetry && !self.leaks,
            sleep_sets: usual.sleep_sets && !self.no_sleep_sets,
            loans: usual.loans && !self.no_stack_loans,
            settled_values: usual.settled_values && !self.no_settled_values,
            ..usual
        }
    }

    /// Everything but what needs the executable's symbols.
    pub(super) fn setup(&self) -> Result<Setup, Diagnostic> {
        Ok(Setup {
            rules: self.rules()?,
            level: self.isa,
            fences: self.fences.clone(),
            folder: self.folder.clone(),
            refuse_thread_after: self.refuse_thread_after.clone(),
            trust_runtime: !self.explore_runtime,
            reuse_memory: self.reuse_memory,
            updates_always_write: false,
            packs_heap: self.as_in_version_1,
            allows_panics: self.allow_panics,
            finds_leaks: self.leaks,
            spurious_wakeups: self.spurious_wakeups,
            clock: self.clock,
            page_flips: !self.no_page_flips,
            early_wakes: self.early_wakes,
            memory_types: Vec::new(),
            may_crash: self.recover.is_some(),
            persistent: Vec::new(),
            persistent_files: self.persistent_files.clone(),
            lines_persist_in_order: !self.persist_words_apart,
        })
    }

    /// Gives the named globals their memory types and their persistence.
    pub(super) fn place_globals(&self, process: &mut ProcessImage) -> Result<(), Diagnostic> {
        for (name, memory) in &self.memory_types {
            let memory = MemoryType::named(memory).ok_or_else(|| {
                Diagnostic::error(format!("`{memory}` is not a memory type"))
                    .help("the types are WB, WT, UC and WC")
            })?;
            let addresses = symbol(process, name, false)?;
            process.setup.memory_types.push((addresses, memory));
        }
        let named = self.persistent.iter().map(|name| symbol(process, name, false));
        process.setup.persistent = named.collect::<Result<_, _>>()?;
        if self.recover.is_some() && self.persistent.is_empty() && self.persistent_files.is_empty()
        {
            process.setup.persistent = own_globals(process)?;
        }
        Ok(())
    }
}

/// A static executable also holds the C library's globals, which no crash should preserve.
fn own_globals(process: &ProcessImage) -> Result<Vec<Range<u64>>, Diagnostic> {
    if !process.is_static() {
        return Ok(process.globals());
    }
    let globals: Vec<_> = DebugInfo::of(process).globals().collect();
    if globals.is_empty() {
        return Err(Diagnostic::error("cannot tell this program's globals from the C library's")
            .help("compile it with `-g`, or name them with `--persistent SYMBOL`"));
    }
    Ok(globals)
}

/// Finds a symbol of the executable by its own name, by its name in the source, or by the last part
/// of that.
pub(super) fn symbol(
    process: &ProcessImage,
    name: &str,
    is_function: bool,
) -> Result<Range<u64>, Diagnostic> {
    let symbols = || process.symbols().iter().filter(|it| it.is_function == is_function);
    let spelling = |symbol: &crate::process::Symbol| {
        let demangled = symbol.demangled();
        demangled.split(['(', '.']).next().unwrap_or_default().to_owned()
    };
    let mut found: Vec<_> = symbols().filter(|it| it.name == name).collect();
    if found.is_empty() {
        let suffix = format!("::{name}");
        let is_meant = |spelling: String| spelling == name || spelling.ends_with(&suffix);
        found.extend(symbols().filter(|it| it.name.len() > name.len() && is_meant(spelling(it))));
    }
    found.dedup_by_key(|symbol| symbol.addresses.start);
    let kind = if is_function { "function" } else { "global" };
    match found[..] {
        [only] => Ok(only.addresses.clone()),
        [] => Err(Diagnostic::error(format!("the program has no {kind} called `{name}`"))
            .help("the program must not be stripped, and the compiler may drop what is unused")
            .suggest(name, symbols().map(spelling))),
        _ => {
            let names: Vec<_> = found.iter().take(8).map(|it| it.name.as_str()).collect();
            Err(Diagnostic::error(format!("the program has more than one {kind} called `{name}`"))
                .help(format!("their symbols are {}", names.join(", "))))
        }
    }
}
