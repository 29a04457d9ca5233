//! `tso run`: which final states can this litmus test reach?

use std::path::PathBuf;

use super::audit::{AuditFlags, Audits};
use super::batch::{Job, Reply};
use super::campaign::{Batch, CampaignFlags};
use super::console::{self, Status};
use super::flags::{CpuFlag, Jobs, Limits, ModelFlag, Unroll};
use super::inputs;
use super::stopwatch::Stopwatch;
use crate::campaign::{Command, digest};
use crate::diagnostic::Diagnostic;
use crate::machine::Vendor;
use crate::program::Program;
use crate::render::{StateWriter, json, log};
use crate::run::{self, Answer, Departure, Engine, Model, Settings};

const EXAMPLE: &str = "\
Examples:
  tso run examples/SB.litmus
  tso run --model sc --assert tests/";

/// List every final state that a litmus test can reach, as herd7's log
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Run {
    /// Litmus files, folders, `@index` files, or `-` for standard input
    #[arg(required = true, value_name = "TEST")]
    tests: Vec<PathBuf>,

    #[command(flatten)]
    model: ModelFlag,

    #[command(flatten)]
    cpu: CpuFlag,

    /// Which form of the model to run
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    engine: Engine,

    #[command(flatten)]
    unroll: Unroll,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    /// Exit with 1 unless every test's condition holds
    #[arg(long)]
    assert: bool,

    #[command(flatten)]
    audit: AuditFlags,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    campaign: CampaignFlags,
}

impl Run {
    pub fn run(&self) -> Status {
        let model = match self.model.load_for(self.cpu.cpu) {
            Ok(model) => model,
            Err(status) => return status,
        };
        let audits = match self.audit.start() {
            Ok(audits) => audits,
            Err(status) => return status,
        };
        let (inputs, jobs) = (inputs::expand(&self.tests), self.jobs.count());
        let (engine, unroll) = (self.engine, self.unroll.unroll);
        let settings = Settings { model, engine, unroll, ..Settings::default() };
        if let Err(error) = settings.check() {
            return console::fail(&error);
        }
        let alone = jobs == 1 || inputs.len() == 1;
        let batch = Batch {
            inputs: &inputs,
            jobs,
            limits: &self.limits,
            json: self.json,
            command: Command::Run,
            model: settings.model.to_string(),
            machine: String::new(),
            options: self.options(&settings.model),
        };
        let cores = Jobs::share(jobs, inputs.len());
        let answer = |mut job: Job| {
            job.budget = job.budget.on_cores(cores);
            self.answer(job, &settings, &audits, alone)
        };
        self.campaign.each_test(batch, answer).max(audits.finish())
    }

    /// The flags that a resumed run must repeat.
    fn options(&self, model: &Model) -> String {
        let engine = format!("{:?}", self.engine).to_lowercase();
        let unroll =
            self.unroll.unroll.map(|bound| format!(" --unroll {bound}")).unwrap_or_default();
        let assert = if self.assert { " --assert" } else { "" };
        let edition = match model {
            Model::Cat(model) => format!(", model text {}", digest(model.whole_text().as_bytes())),
            _ => String::new(),
        };
        format!("--engine {engine}{unroll}{assert}{}{edition}", self.audit.options())
    }

    fn answer(
        &self,
        mut job: Job,
        settings: &Settings,
        audits: &Audits,
        alone: bool,
    ) -> Result<Reply, Diagnostic> {
        let Job { source, program, .. } = job;
        let stopwatch = Stopwatch::start(alone);
        let answer = run::answer(program, settings, &job.budget, job.warnings)?;
        let json = || json::line(&json::Report::new(source, program, &answer, stopwatch.read()));
        let record = self.campaign.wants_records().then(json);
        let out = if self.json {
            json()
        } else {
            log::block(source, program, &answer.outcomes, stopwatch.read())
        };
        let finding = disagreement(program, &answer)
            .or_else(|| self.assert.then(|| broken_assertion(program, &answer)).flatten());
        let (err, status) = match finding {
            Some(error) => (console::rendered(&error, source), Status::Finding),
            None if answer.outcomes.cutoff.is_some() => (String::new(), Status::Unknown),
            None => (String::new(), Status::Answered),
        };
        let mut reply = Reply { out, err, status, record };
        let (first, vendor) = ((&answer, stopwatch.read()), self.cpu.cpu.unwrap_or(Vendor::Any));
        audits.check(&mut job, settings, &answer, &mut reply)?;
        let departure = Departure::find(program, first, vendor, &job.budget);
        let line = |state: &[i128]| StateWriter::new(program).line(state);
        job.warnings.extend(departure.map(|it| it.warning(program, line)));
        Ok(reply)
    }
}

fn disagreement(program: &Program, answer: &Answer) -> Option<Diagnostic> {
    let (engine, state) = answer.disputed.first()?;
    let finder = if *engine == Engine::Machine { "the machine" } else { "the axioms" };
    let state = StateWriter::new(program).line(state);
    let message =
        format!("the engines disagree on {}: only {finder} gave `{state}`", program.test.name);
    Some(Diagnostic::error(message).help("this is a fault in tso; please report it with the test"))
}

fn broken_assertion(program: &Program, answer: &Answer) -> Option<Diagnostic> {
    let (test, outcomes) = (&program.test, &answer.outcomes);
    let why = if outcomes.refutes(test.condition.quantifier) {
        "does not hold"
    } else if outcomes.states.len() == 0 && !outcomes.spins.is_empty() && outcomes.cutoff.is_none()
    {
        "holds only because no run ends"
    } else {
        return None;
    };
    let error = Diagnostic::error(format!("the condition of {} {why}", test.name));
    Some(error.primary(test.condition.span, format!("asserted under `{}`", answer.model)))
}
