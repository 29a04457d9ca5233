//! `tso explain`: how does this outcome arise, or why can't it?

use std::path::PathBuf;

use super::audit::partly_covered;
use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::{CpuFlag, Jobs, Limits, ModelFlag, StateFlag};
use super::inputs;
use crate::analysis::witness::Beyond;
use crate::analysis::{self, Explanation, OutcomeVerdict};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::render::picture::{self, View};
use crate::render::{Subject, explanation};
use crate::run::Model;
use crate::source::{Source, write_or_excuse};

const EXAMPLE: &str = "\
Examples:
  tso explain examples/SB.litmus --svg sb.svg
  tso explain examples/MP.litmus --state '1:rax=1; 1:rbx=1;' --witness mp.json";

/// Show how a test's outcome arises, or why it cannot
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Explain {
    /// Litmus files, folders, `@index` files, or `-` for standard input
    #[arg(required = true, value_name = "TEST")]
    tests: Vec<PathBuf>,

    #[command(flatten)]
    state: StateFlag,

    #[command(flatten)]
    model: ModelFlag,

    #[command(flatten)]
    cpu: CpuFlag,

    /// Draw it to this file, as SVG
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,

    /// Draw it to this file, for Graphviz
    #[arg(long, value_name = "FILE")]
    dot: Option<PathBuf>,

    /// What to draw
    #[arg(long, value_enum, default_value_t)]
    view: View,

    /// Write the execution to this file, for `tso verify`
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,
}

impl Explain {
    pub fn run(&self) -> Status {
        let model = match self.model.load_for(self.cpu.cpu) {
            Ok(model) => model,
            Err(status) => return status,
        };
        let inputs = inputs::expand(&self.tests);
        if inputs.len() > 1 && (self.svg.is_some() || self.dot.is_some() || self.witness.is_some())
        {
            let error =
                Diagnostic::error("`--svg`, `--dot` and `--witness` take one test at a time");
            return console::fail(
                &error.help(format!("the arguments name {} tests", inputs.len())),
            );
        }
        let gap = if inputs.len() > 1 && !self.json { "\n" } else { "" };
        batch::each_test(&inputs, self.jobs.count(), &self.limits, |mut job| {
            self.state.about(job.program, |asked| self.answer(&mut job, asked, &model, gap))
        })
    }

    fn answer(
        &self,
        job: &mut Job,
        program: &Program,
        model: &Model,
        gap: &str,
    ) -> Result<Reply, Diagnostic> {
        let program = &*program.under(model.rules());
        let explanation = analysis::explain(program, model, &job.budget, job.warnings)?;
        let out = match self.json {
            true => Subject { source: job.source, program }.explanation_json(&explanation),
            false => explanation::text(program, &explanation) + gap,
        };
        let unknown = matches!(explanation.verdict, OutcomeVerdict::Unknown(_));
        let mut reply = Reply::new(out, if unknown { Status::Unknown } else { Status::Answered });
        let mut save =
            |path: &Option<PathBuf>, content: &mut dyn FnMut() -> Result<String, Diagnostic>| {
                if let Some(Err(error)) =
                    path.as_deref().map(|path| write_or_excuse(path, content()))
                {
                    reply.err += &console::rendered(&error, &Source::default());
                    reply.status = if unknown { Status::Unknown } else { Status::BadInput };
                }
            };
        save(&self.svg, &mut || picture::svg(program, &explanation, self.view));
        save(&self.dot, &mut || picture::dot(program, &explanation, self.view));
        save(&self.witness, &mut || witness(program, &explanation, job.warnings));
        Ok(reply)
    }
}

fn witness(
    program: &Program,
    explanation: &Explanation,
    warnings: &mut Vec<Diagnostic>,
) -> Result<String, Diagnostic> {
    let OutcomeVerdict::Allowed(example) = &explanation.verdict else {
        let error = Diagnostic::error("only an allowed outcome has a witness");
        return Err(
            error.help("`--state` picks another outcome, and `tso run` lists the allowed ones")
        );
    };
    let witness = example.witness(program).map_err(|why| Diagnostic::error(why.to_string()))?;
    let beyond = Beyond::of(program, &example.execution);
    warnings.extend(beyond.map(|beyond| partly_covered(&program.test.name, beyond)));
    Ok(witness.to_json_line())
}
