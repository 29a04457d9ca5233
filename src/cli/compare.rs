//! `tso compare`: where do these models disagree?

use std::path::PathBuf;
use std::sync::OnceLock;

use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::{Jobs, Limits, Unroll, load_model};
use super::inputs;
use crate::cat;
use crate::diagnostic::Diagnostic;
use crate::machine::Vendor;
use crate::render::comparison::{self, Entry};
use crate::run::{Comparison, Difference, Model, Settings};

const EXAMPLE: &str = "\
Examples:
  tso compare examples/tso --models cc,rev29,tso --differences
  tso compare examples/SB.litmus --models sc,tso,my-model.cat --states";

/// Print a table of tests against models, to see where the models disagree
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct Compare {
    /// Litmus files, folders, `@index` files, or `-` for standard input
    #[arg(required = true, value_name = "TEST")]
    tests: Vec<PathBuf>,

    /// Any of x86, sc, tso, ex86, pex86, cc, rev29, tso-noforward and .cat files
    #[arg(
        long,
        short,
        alias = "model",
        value_name = "A,B",
        value_delimiter = ',',
        default_value = "sc,tso,x86"
    )]
    models: Vec<String>,

    /// Give x86, ex86 and pex86 a column for each of these vendors' rules
    #[arg(long, value_name = "A,B", value_delimiter = ',', ignore_case = true)]
    cpu: Vec<Vendor>,

    /// Leave out the tests on which all models allow the same states
    #[arg(long, short, aliases = ["diff", "only-differences"])]
    differences: bool,

    /// List the states that only some of the models allow
    #[arg(long)]
    states: bool,

    #[command(flatten)]
    unroll: Unroll,

    /// Print one JSON object a test
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    jobs: Jobs,

    #[command(flatten)]
    limits: Limits,
}

impl Compare {
    pub fn run(&self) -> Status {
        let (inputs, jobs) = (inputs::expand(&self.tests), self.jobs.count());
        let usual = Settings { unroll: self.unroll.unroll, ..Settings::default() };
        let models: Vec<_> = match self.columns() {
            Ok(all) => all.into_iter().map(|model| Settings { model, ..usual.clone() }).collect(),
            Err(status) => return status,
        };
        // The table's widths are known only at the end.
        let entries: Vec<_> = inputs.iter().map(|_| OnceLock::new()).collect();
        let status = batch::each_input(&inputs, jobs, &self.limits, |index, path, budget| {
            let budget = budget.on_cores(Jobs::share(jobs, inputs.len()));
            batch::reply_to(path, budget, |job| self.compare(job, &models, &entries[index]))
        });
        let entries: Vec<_> = entries.into_iter().filter_map(OnceLock::into_inner).collect();
        if !entries.is_empty() {
            console::print(&comparison::table(&names(&models), &entries, |it| self.shows(it)));
        }
        status
    }

    fn columns(&self) -> Result<Vec<Model>, Status> {
        let (mut columns, mut has_vendors) = (Vec::new(), false);
        for name in &self.models {
            let model = load_model(name.trim(), &cat::Options::default())?;
            let each = self.cpu.iter().filter_map(|&it| model.clone().with_cpu(Some(it)).ok());
            let each: Vec<_> = each.collect();
            has_vendors |= !each.is_empty();
            columns.extend(if each.is_empty() { vec![model] } else { each });
        }
        if !self.cpu.is_empty() && !has_vendors {
            let error = Diagnostic::error("these models are the same on every processor");
            return Err(console::fail(&error.help("`--cpu` goes with x86, ex86 and pex86")));
        }
        Ok(columns)
    }

    fn shows(&self, difference: Difference) -> bool {
        !self.differences || difference != Difference::None
    }

    fn compare(
        &self,
        job: Job,
        models: &[Settings],
        entry: &OnceLock<Entry>,
    ) -> Result<Reply, Diagnostic> {
        let Job { source, program, budget, warnings } = job;
        let comparison =
            Comparison::new(program, models, || budget.renewed(self.limits.timeout), warnings)?;
        if comparison.opinions.iter().all(Option::is_none) {
            let error = Diagnostic::error("none of these models says anything about crashes");
            return Err(error
                .primary(program.test.condition.span, "asked here")
                .help("add `pex86`"));
        }
        let mut out = String::new();
        if !self.json {
            entry.get_or_init(|| Entry::new(program, &comparison, self.states));
        } else if self.shows(comparison.difference()) {
            out = comparison::json_line(source, program, &names(models), &comparison);
        }
        Ok(Reply::new(
            out,
            if comparison.is_complete() { Status::Answered } else { Status::Unknown },
        ))
    }
}

fn names(models: &[Settings]) -> Vec<&str> {
    models
        .iter()
        .map(|settings| settings.model.vendor().map_or(settings.model.name(), |it| it.name()))
        .collect()
}
