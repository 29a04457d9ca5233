//! `tso hw`: what does this processor really do?

use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use clap::ArgGroup;

use super::batch::{self, Job, Reply};
use super::campaign::{Batch, CampaignFlags};
use super::console::{self, Status};
use super::flags::{Limits, ModelFlag, seconds};
use super::histories::{ConflictFiles, HistoryChecker, consistency};
use super::inputs::{self, Input};
use crate::budget::Budget;
use crate::campaign::Command;
use crate::diagnostic::Diagnostic;
use crate::hardware::kernel::{Log, Module};
use crate::hardware::{self, Amount, Exercise, Histogram, Obstacle, Request};
use crate::history::MAX_OPERATIONS;
use crate::machine::Vendor;
use crate::program::{Cutoff, Outcomes, Program};
use crate::render::StateWriter;
use crate::render::histogram::{self, Trial};
use crate::run::{self, Answer, Model, Settings};
use crate::source::{self, Source};

const EXAMPLE: &str = "\
Examples:
  tso hw examples/SB.litmus
  tso hw --model sc --iterations 100000000 examples/SB.litmus
  tso hw --history 1M --out run.axe
  tso hw --kernel-module module/ examples/ex86";

const DEFAULT_TIME: Duration = Duration::from_millis(250);
const DEFAULT_KERNEL_ITERATIONS: u64 = 100_000;
/// Unless `--cpus` names more. Each thread waits for the slowest many times a millisecond.
const HISTORY_THREADS: usize = 16;
/// Without `--timeout`, a test that the model cannot finish still gets its turn on the processor.
const MODEL_TIME: Duration = Duration::from_secs(10);

/// Run litmus tests or a long random program on this processor, and judge what it does against a model
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
#[command(group = ArgGroup::new("recording").args(["seed", "out", "svg", "dot", "litmus"]))]
#[command(mut_group("recording", |it| it.multiple(true).requires("history").conflicts_with("tests")))]
pub(super) struct Hw {
    /// Litmus files, folders, `@index` files, or `-` for standard input
    #[arg(required_unless_present = "history", value_name = "TEST")]
    tests: Vec<PathBuf>,

    #[command(flatten)]
    model: ModelFlag,

    /// Whose rules to judge by [default: those of the processor, unless --model is given]
    #[arg(long, value_name = "VENDOR", ignore_case = true, conflicts_with_all = ["history", "kernel_module"])]
    cpu: Option<Vendor>,

    /// Run each test exactly this often, such as 1000000 or 5M
    #[arg(long, short = 'n', value_name = "N", value_parser = count, conflicts_with = "time")]
    iterations: Option<NonZeroU64>,

    /// Run each test for this long [default: 0.25]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time: Option<Duration>,

    /// The processors for P0, P1 and so on, such as 0,8 [default: one on each core]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cpus: Vec<usize>,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    /// Run nothing, but write a Linux module that runs the tests on UC, WC and WT memory
    #[arg(long, value_name = "DIR", conflicts_with_all = ["time", "cpus", "json", "shard", "results"])]
    kernel_module: Option<PathBuf>,

    /// Run nothing, but judge the module's output
    #[arg(long, value_name = "FILE", conflicts_with_all = ["kernel_module", "iterations", "time", "cpus"])]
    kernel_log: Option<PathBuf>,

    /// Run a random program of so many operations, such as 1M, and check its history under tso or sc
    #[arg(long, value_name = "OPERATIONS", value_parser = history_length)]
    #[arg(conflicts_with_all = ["tests", "iterations", "time", "kernel_module", "kernel_log", "shard", "results", "machine"])]
    history: Option<usize>,

    /// Which random program [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Keep the history in this file, for `tso verify`
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    campaign: CampaignFlags,

    /// What `tso merge` calls this machine [default: the processor's name]
    #[arg(long, value_name = "NAME", help_heading = "Campaigns")]
    machine: Option<String>,

    #[command(flatten)]
    conflict: ConflictFiles,
}

fn count(text: &str) -> Result<NonZeroU64, &'static str> {
    let plain = text.replace(['_', ','], "").to_ascii_lowercase();
    let scaled = plain.replace('k', "e3").replace('m', "e6").replace('g', "e9");
    let whole = |number: &f64| number.fract() == 0.0 && *number < u64::MAX as f64;
    let number =
        plain.parse().ok().or_else(|| scaled.parse().ok().filter(whole).map(|it| it as u64));
    number.and_then(NonZeroU64::new).ok_or("expected a count above 0, such as 1000000 or 5M")
}

fn history_length(text: &str) -> Result<usize, String> {
    // The final values count too.
    let most = MAX_OPERATIONS - Exercise::FINALS;
    let length = usize::try_from(count(text)?.get()).ok().filter(|&length| length <= most);
    length.ok_or_else(|| format!("a program has at most {most} operations"))
}

/// Where observations come from.
enum Witness {
    Processors(Vec<usize>),
    Kernel(Log),
}

impl Hw {
    pub fn run(&self) -> Status {
        if let Some(length) = self.history {
            return self.check_history(length).unwrap_or_else(|status| status);
        }
        let inputs = inputs::expand(&self.tests);
        let outcome = self.model.load().and_then(|model| match &self.kernel_module {
            Some(folder) => Ok(self.write_module(&inputs, folder)),
            None => Ok(self.judge_all(&inputs, &self.witness()?, model)),
        });
        outcome.unwrap_or_else(|status| status)
    }

    fn check_history(&self, length: usize) -> Result<Status, Status> {
        let fail = |error: Diagnostic| console::fail(&error);
        let model = self.model.model.as_deref().map(consistency).transpose();
        let model = model.map_err(|why| fail(Diagnostic::error(why)))?.unwrap_or_default();
        let source = self.record(length)?;
        if let Some(path) = &self.out {
            source::write_whole(path, source.text.as_bytes()).map_err(fail)?;
        }
        let (json, limits, files) = (self.json, &self.limits, Some(&self.conflict));
        let mut checker = HistoryChecker { model, json, with_order: false, jobs: 1, limits, files };
        let status = checker.check_all(&source).map_err(fail);
        checker.finish();
        status
    }

    fn record(&self, length: usize) -> Result<Source, Status> {
        let (mut cpus, seed) = (self.processors()?, self.seed.unwrap_or(0));
        if self.cpus.is_empty() {
            cpus.truncate(HISTORY_THREADS);
        }
        console::catch_interrupts();
        let exercise = Exercise::random(length, cpus.len(), seed);
        let sightings = match cpus.len() {
            available @ ..2 => Err(Obstacle::Cores { needed: 2, available }),
            _ => hardware::record(&exercise, &cpus, &self.limits.budget()),
        };
        let sightings = sightings.map_err(|obstacle| {
            console::eprint(&format!("unknown: the program was not run to its end: {obstacle}\n"));
            Status::Unknown
        })?;
        let name = format!("seed {seed} on {} threads of {}", cpus.len(), hardware::processor());
        let file = self.out.as_ref().map_or("<history>".into(), |it| it.display().to_string());
        Ok(Source { name: file, text: exercise.history(&name, &sightings) })
    }

    fn amount(&self) -> Amount {
        let time = Amount::Time(self.time.unwrap_or(DEFAULT_TIME));
        self.iterations.map_or(time, |count| Amount::Iterations(count.get()))
    }

    fn witness(&self) -> Result<Witness, Status> {
        if let Some(path) = &self.kernel_log {
            let source =
                Source::read(path, Log::MAX_BYTES).map_err(|error| console::fail(&error))?;
            let log =
                Log::parse(&source.text).map_err(|error| Reply::failure(&error, &source).print());
            return log.map(Witness::Kernel);
        }
        self.processors().map(Witness::Processors)
    }

    fn processors(&self) -> Result<Vec<usize>, Status> {
        let available = hardware::cpus().map_err(|cause| {
            console::fail(&Diagnostic::error(cause.to_string()));
            Status::Unknown
        })?;
        for (at, cpu) in self.cpus.iter().enumerate() {
            if !available.contains(cpu) || self.cpus[..at].contains(cpu) {
                let error = Diagnostic::error(format!(
                    "processor {cpu} is not available, or is listed twice"
                ));
                return Err(console::fail(&error.help(format!("choose from {available:?}"))));
            }
        }
        Ok(if self.cpus.is_empty() { available } else { self.cpus.clone() })
    }

    fn judge_all(&self, inputs: &[Input], witness: &Witness, model: Model) -> Status {
        let (processor, options) = match (witness, self.amount()) {
            (Witness::Kernel(log), _) => (log.processor.clone(), "--kernel-log".into()),
            (_, Amount::Iterations(count)) => {
                (hardware::processor(), format!("--iterations {count}"))
            }
            (_, Amount::Time(time)) => {
                (hardware::processor(), format!("--time {}", time.as_secs_f64()))
            }
        };
        let own = || self.model.model.is_none().then(|| hardware::vendor(&processor));
        let name = model.name().into();
        let options = self.cpu.iter().fold(options, |all, vendor| format!("{all} --cpu {vendor}"));
        let model = match self.cpu.or_else(own).map_or(Ok(model.clone()), |it| model.on(it)) {
            Ok(model) => model,
            Err(error) => return console::fail(&error),
        };
        let batch = Batch {
            inputs,
            jobs: 1,
            limits: &self.limits,
            json: self.json,
            command: Command::Hw,
            model: name,
            machine: self.machine.clone().unwrap_or_else(|| processor.clone()),
            options,
        };
        self.campaign.each_test(batch, |job| self.judge(job, witness, &model, &processor))
    }

    fn ask(
        &self,
        program: &Program,
        model: &Model,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Answer, Diagnostic> {
        let budget = Budget::new(self.limits.timeout.or(Some(MODEL_TIME)), self.limits.max_memory);
        run::answer(
            program,
            &Settings { model: model.clone(), ..Settings::default() },
            &budget,
            warnings,
        )
    }

    /// What a real processor may do, whichever model is on trial.
    fn real_outcomes(&self, program: &Program) -> Option<Outcomes> {
        let any = Model::X86.on(Vendor::Any).ok()?;
        let outcomes = self.ask(program, &any, &mut Vec::new()).ok()?.outcomes;
        matches!(outcomes.cutoff, None | Some(Cutoff::PassingLoad { .. })).then_some(outcomes)
    }

    fn observe(&self, program: &Program, witness: &Witness) -> Result<Histogram, Obstacle> {
        match witness {
            Witness::Kernel(log) => log.histogram(program),
            Witness::Processors(cpus) => {
                let is_harmless = &|| self.real_outcomes(program).is_some();
                let (amount, budget) = (self.amount(), self.limits.budget());
                hardware::run(program, &Request { amount, cpus, budget, is_harmless })
            }
        }
    }

    fn judge(
        &self,
        job: Job,
        witness: &Witness,
        model: &Model,
        processor: &str,
    ) -> Result<Reply, Diagnostic> {
        let Job { source, program, warnings, .. } = job;
        let histogram = &match self.observe(program, witness) {
            Ok(histogram) => histogram,
            Err(obstacle) => {
                warnings.push(left_out(program, &obstacle));
                let json = histogram::not_run(source, program, obstacle.to_string());
                return Ok(self.reply(String::new(), json, Status::Unknown));
            }
        };
        let trial = Trial {
            source,
            program,
            processor,
            histogram,
            model: &self.ask(program, model, warnings)?,
        };
        if let Some(mishap) = histogram.mishap {
            let (name, done) = (&program.test.name, histogram.iterations);
            warnings.push(Diagnostic::warning(format!(
                "{name} stopped after {done} iterations: {mishap}"
            )));
        }
        let finding = finding(&trial);
        let status = match finding {
            Some(_) => Status::Finding,
            None if trial.unknown().is_some() => Status::Unknown,
            None => Status::Answered,
        };
        warnings.extend(finding);
        let log = if histogram.iterations == 0 { String::new() } else { trial.log() };
        Ok(self.reply(log, trial.json(), status))
    }

    fn reply(&self, log: String, json: String, status: Status) -> Reply {
        let out = if self.json { json.clone() } else { log };
        Reply { record: Some(json), ..Reply::new(out, status) }
    }

    fn write_module(&self, inputs: &[Input], folder: &Path) -> Status {
        let module = Mutex::new(Module::default());
        let status =
            batch::each_test(inputs, 1, &self.limits, |Job { program, warnings, .. }| {
                let added = match self.real_outcomes(program).is_some_and(|it| it.spins.is_empty())
                {
                    true => module.lock().unwrap_or_else(PoisonError::into_inner).add(program),
                    false => Err(Obstacle::Risky),
                };
                warnings.extend(added.as_ref().err().map(|obstacle| left_out(program, obstacle)));
                Ok(Reply::new(
                    String::new(),
                    if added.is_ok() { Status::Answered } else { Status::Unknown },
                ))
            });
        let module = module.into_inner().unwrap_or_else(PoisonError::into_inner);
        let tests = module.tests();
        if tests == 0 {
            return status;
        }
        let files =
            module.files(self.iterations.map_or(DEFAULT_KERNEL_ITERATIONS, NonZeroU64::get));
        if let Err(error) = write_sources(folder, &files) {
            return console::fail(&error);
        }
        console::eprint(&format!(
            "wrote a module of {} to {}: run `make` there, load tso_litmus.ko on a machine \
             that you can afford to crash, and give /proc/tso_litmus to `tso hw --kernel-log`\n",
            crate::render::counted(tests, "test"),
            folder.display()
        ));
        status
    }
}

/// Replaces an earlier module, but never somebody's own `Makefile`.
fn write_sources(folder: &Path, files: &[(&str, String)]) -> Result<(), Diagnostic> {
    let is_foreign = |path: &PathBuf| std::fs::read(path).is_ok_and(|old| !Module::is_source(&old));
    if let Some(path) = files.iter().map(|(name, _)| folder.join(name)).find(is_foreign) {
        let error = Diagnostic::error(format!(
            "{} exists, and is not part of a module of ours",
            path.display()
        ));
        return Err(error.help("name an empty folder"));
    }
    source::create_folder(folder)?;
    files
        .iter()
        .try_for_each(|(name, text)| source::write_whole(&folder.join(name), text.as_bytes()))
}

fn left_out(program: &Program, obstacle: &Obstacle) -> Diagnostic {
    Diagnostic::warning(format!("{} was not run: {obstacle}", program.test.name))
}

fn finding(trial: &Trial) -> Option<Diagnostic> {
    let forbidden = trial.forbidden_and_seen();
    let first = forbidden.first()?;
    let (name, state) =
        (&trial.program.test.name, StateWriter::new(trial.program).line(first.state));
    Some(Diagnostic::error(format!(
        "`{}` forbids `{state}` in {name}, but it was seen {} times",
        trial.model.model, first.count
    )))
}
