//! `tso herd7`: a stand-in for herd7, so that existing scripts keep working.

mod model;
mod options;
mod pictures;
mod tables;

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::batch::{self, Job, Reply};
use super::console::{self, Status};
use super::flags::Jobs;
use super::inputs::{self, Input};
use super::stopwatch::Stopwatch;
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::litmus::{self, Info, Test};
use crate::program::{Cutoff, Program};
use crate::render::log::{self, Style};
use crate::run::{self, Model, Settings};
use crate::source::{self, Source};
use options::{FLAGS, Options};

const ABOUT: &str = "Take herd7's flags and print its log, as the binary does when named herd7";
const EXAMPLE: &str = "\
Examples:
  tso herd7 -model sc.cat examples/SB.litmus
  tso herd7 -show prop -o pictures examples/SB.litmus";

#[derive(clap::Args)]
#[command(about = ABOUT, after_help = flags_and_example(), disable_help_flag = true)]
pub(super) struct Herd7 {
    /// Flags, then litmus files, folders or `@index` files
    #[arg(allow_hyphen_values = true, trailing_var_arg = true, value_name = "ARGS")]
    pub arguments: Vec<OsString>,
}

fn flags_and_example() -> String {
    let line = |(flag, argument, help)| format!("  {:34}{help}\n", format!("-{flag} {argument}"));
    format!("Flags:\n{}\n{EXAMPLE}", FLAGS.map(line).concat())
}

impl Herd7 {
    /// The command, if the binary was started by the name `herd7`.
    pub fn by_name() -> Option<Herd7> {
        let mut arguments = std::env::args_os();
        let named = Path::new(&arguments.next()?).file_stem()? == "herd7";
        named.then(|| Herd7 { arguments: arguments.collect() })
    }

    pub fn run(&self) -> Status {
        let options = match Options::parse(&self.arguments) {
            Ok(options) => options,
            Err(complaint) => {
                return Reply::failure(&complaint.diagnostic, &complaint.source).print();
            }
        };
        let text = if options.version {
            format!("7.58, Rev: tso {}\n", env!("CARGO_PKG_VERSION"))
        } else if options.help {
            format!("{ABOUT}\n\nUsage: tso herd7 [FLAG]... [TEST]...\n\n{}\n", flags_and_example())
        } else {
            return Session::new(&options).map_or_else(|status| status, |session| session.run());
        };
        Reply::new(text, Status::Answered).print()
    }
}

/// Answers the tests one after another, as herd7 does.
struct Session<'a> {
    options: &'a Options,
    settings: Settings,
    /// The same model, in a form that has the relations to draw.
    drawn_model: Model,
    inputs: Vec<Input>,
    /// The hash and the file of each name that has been answered.
    seen: Mutex<HashMap<String, (String, String)>>,
}

impl<'a> Session<'a> {
    fn new(options: &'a Options) -> Result<Self, Status> {
        let model = model::chosen(options)?;
        let inputs = match &options.tests[..] {
            [] => inputs::expand(&listed_on_input().map_err(|error| console::fail(&error))?),
            tests => inputs::expand(tests),
        };
        let drawn_model = model::for_drawing(&model, &options.cat);
        let settings = Settings { model, counts_spinning: true, ..Settings::default() };
        Ok(Session { options, settings, drawn_model, inputs, seen: Mutex::default() })
    }

    fn run(&self) -> Status {
        let (stopped, cores) = (AtomicBool::new(false), Jobs::default().count());
        batch::in_order(self.inputs.len(), 1, |index, steps| {
            let reply = match &self.inputs[index] {
                _ if stopped.load(Relaxed) => return Reply::default(),
                Ok(path) if self.leaves_out(path) => return Reply::default(),
                Ok(path) => {
                    let budget = Budget::new(self.options.timeout, None)
                        .on_cores(cores)
                        .reporting_to(steps.clone());
                    batch::reply_to(path, budget, |job| self.answer_once(path, job))
                }
                Err(error) => Reply::failure(error, &Source::default()),
            };
            stopped
                .store(self.options.stop_at_failure && reply.status == Status::BadInput, Relaxed);
            reply
        })
    }

    /// Looks only at the header, so that a test which is left out need not be one that we can run.
    fn leaves_out(&self, path: &Path) -> bool {
        let tables = &self.options.tables;
        let name =
            || Source::read(path, source::MAX_BYTES).and_then(|source| litmus::name(&source));
        tables.may_leave_out()
            && path.is_file()
            && name().is_ok_and(|name| tables.leaves_out(logged_name(&name)))
    }

    /// A log names each test once, or herd7's tools refuse it.
    fn answer_once(&self, path: &Path, job: Job) -> Result<Reply, Diagnostic> {
        let (test, tables) = (&job.program.test, &self.options.tables);
        let (name, hash) = (tables.new_name(logged_name(&test.name)), test.hash(&job.source.text));
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((earlier_hash, file)) = seen.get(name) {
            job.warnings.clear();
            if *earlier_hash != hash {
                let warning = Diagnostic::warning(format!(
                    "left out, because {file} has a different test named {name}"
                ));
                job.warnings.push(warning.help("`tso run` answers both"));
            }
            return Ok(Reply::default());
        }
        if tables.leaves_out(logged_name(&test.name)) {
            return Ok(Reply::default());
        }
        seen.insert(name.into(), (hash.clone(), job.source.name.clone()));
        match self.changed(test, hash) {
            None => self.answer(path, job),
            Some(text) => {
                job.warnings.clear();
                if logged_name(&test.name) != test.name {
                    job.warnings.push(Diagnostic::warning(format!(
                        "`{}` is logged as `{name}`, because herd7's tools read no further",
                        test.name
                    )));
                }
                let source =
                    Source::new(format!("{}, as the flags change it", job.source.name), text);
                Ok(batch::reply_to_source(&source, job.budget, |job| self.answer(path, job)))
            }
        }
    }

    /// The text of the test, if the flags change it. It keeps its hash.
    fn changed(&self, test: &Test, hash: String) -> Option<String> {
        let Options { tables, ignore_filter, .. } = self.options;
        let name = tables.new_name(logged_name(&test.name));
        let (kind, condition) = (tables.kinds.get(name), tables.conditions.get(name));
        if name == test.name && kind.is_none() && condition.is_none() && !ignore_filter {
            return None;
        }
        let mut test = Test { name: name.into(), ..test.clone() };
        test.info.insert(0, Info { key: "Hash".into(), value: hash.into() });
        test.filter = test.filter.filter(|_| !ignore_filter);
        if let Some(condition) = condition {
            let printed = test.to_string();
            let (rest, _) = printed.trim_end().rsplit_once('\n')?;
            let text = format!("{rest}\n{condition}\n");
            match litmus::parse(&Source::new("", text.as_str()), &mut Vec::new()) {
                Ok(parsed) => test.condition = parsed.condition,
                Err(_) => return Some(text),
            }
        }
        test.condition.quantifier = kind.copied().unwrap_or(test.condition.quantifier);
        Some(test.to_string())
    }

    fn answer(&self, path: &Path, job: Job) -> Result<Reply, Diagnostic> {
        let Job { source, program, budget, warnings } = job;
        let settings = self.settings_for(program);
        let stopwatch = Stopwatch::start(true);
        let narrowed = self.options.only_condition.then(|| program.narrowed());
        let program = narrowed.as_ref().unwrap_or(program);
        let mut outcomes = run::answer(program, &settings, &budget, warnings)?.outcomes;
        let looped =
            outcomes.cutoff.take_if(|cutoff| matches!(cutoff, Cutoff::Unrolled(_))).is_some();
        if outcomes.cutoff.is_some() {
            // herd7's log cannot say `unknown`.
            return Ok(Reply::new(String::new(), Status::Unknown));
        }
        let style = Style { looped, hexadecimal: self.options.hexadecimal };
        let out = log::styled_block(source, program, &outcomes, stopwatch.read(), style);
        let settings = Settings { model: self.drawn_model.clone(), ..settings };
        Ok(match self.options.pictures.draw(path, program, &settings, &budget, warnings) {
            Ok(()) => Reply::new(out, Status::Answered),
            Err(error) => Reply { out, ..Reply::failure(&error, &Source::default()) },
        })
    }

    /// A test's own `Unroll=` beats the flag.
    fn settings_for(&self, program: &Program) -> Settings {
        let unroll =
            self.options.unroll.filter(|_| program.test.info(&["Unroll"]).next().is_none());
        Settings { unroll, ..self.settings.clone() }
    }
}

/// As much of a test's name as herd7 reads.
fn logged_name(name: &str) -> &str {
    name.split(|c| !litmus::is_in_herd_name(c)).find(|part| !part.is_empty()).unwrap_or("_")
}

/// With no tests among its arguments, herd7 reads their paths from standard input.
fn listed_on_input() -> Result<Vec<PathBuf>, Diagnostic> {
    if std::io::stdin().is_terminal() {
        return Err(Diagnostic::error("no tests were given").help("`tso herd7 -help` has examples"));
    }
    let list = Source::read(Path::new("-"), inputs::MAX_INDEX_BYTES)?;
    if litmus::name(&list).is_ok() && list.text.contains('{') {
        let error = Diagnostic::error("standard input holds a test, not a list of files");
        return Err(error.help("give `-` as the test"));
    }
    Ok(list
        .text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .map(PathBuf::from)
        .collect())
}
