//! Flags that several commands share.

use std::num::NonZeroUsize;
use std::time::Duration;

use clap::Args;

use super::batch::Reply;
use super::console::{self, Status};
use crate::analysis;
use crate::budget::Budget;
use crate::cat::{self, Complaint};
use crate::diagnostic::Diagnostic;
use crate::machine::Vendor;
use crate::program::Program;
use crate::run::Model;
use crate::source::Source;

#[derive(Args, Clone, Debug, Default)]
pub(super) struct ModelFlag {
    /// sc, tso, ex86, pex86, cc, rev29, tso-noforward or a .cat file [default:
    /// ex86, and pex86 for a crash question]
    #[arg(long, short, value_name = "MODEL")]
    pub model: Option<String>,
}

impl ModelFlag {
    /// The model, or else the status after reporting what is wrong with it.
    pub fn load(&self) -> Result<Model, Status> {
        let load = |name| load_model(name, &cat::Options::default());
        self.model.as_deref().map_or(Ok(Model::X86), load)
    }

    /// The same with the rules that `--cpu` names.
    pub fn load_for(&self, cpu: Option<Vendor>) -> Result<Model, Status> {
        self.load()?.with_cpu(cpu).map_err(|error| console::fail(&error))
    }
}

#[derive(Args, Clone, Debug, Default)]
pub(super) struct CpuFlag {
    /// Whose rules of ordering and atomicity apply [default: intel, which is Ex86]
    #[arg(long, value_name = "VENDOR", ignore_case = true)]
    pub cpu: Option<Vendor>,
}

/// Reports what is wrong or doubtful in a model.
pub(super) fn load_model(name: &str, options: &cat::Options) -> Result<Model, Status> {
    let report = |complaint: &Complaint| {
        console::eprint(&console::rendered(&complaint.diagnostic, &complaint.source));
    };
    let model = Model::load(name, options).inspect_err(report).or(Err(Status::BadInput))?;
    if let Model::Cat(model) = &model {
        model.warnings.iter().for_each(report);
    }
    Ok(model)
}

#[derive(Args)]
pub(super) struct StateFlag {
    /// The outcome, as a state of `tso run` or a proposition [default: the test's condition, or
    /// for `forall` its negation]
    #[arg(long, value_name = "STATE")]
    pub state: Option<String>,
}

impl StateFlag {
    /// Answers about the outcome that the flag picks, with its diagnostics pointing into its text.
    pub fn about(
        &self,
        program: &Program,
        answer: impl FnOnce(&Program) -> Result<Reply, Diagnostic>,
    ) -> Result<Reply, Diagnostic> {
        let Some(text) = &self.state else {
            return answer(&analysis::asking(program, None, &mut Vec::new())?);
        };
        let (source, mut warnings) = (Source::new("--state", text.as_str()), Vec::new());
        let mut reply = match analysis::asking(program, Some(&source), &mut warnings) {
            Ok(asked) => answer(&asked)?,
            Err(error) => Reply::failure(&error, &source),
        };
        let warnings = warnings.iter().map(|warning| console::rendered(warning, &source));
        reply.err.insert_str(0, &warnings.collect::<String>());
        Ok(reply)
    }
}

#[derive(Args, Clone, Debug, Default)]
pub(super) struct Unroll {
    /// How often a loop may go round again under cc, rev29 or a .cat file [default: the test's
    /// `Unroll=`, or 2]
    #[arg(long, value_name = "N")]
    pub unroll: Option<usize>,
}

#[derive(Args, Clone, Debug, Default)]
pub(super) struct Limits {
    /// Answer `unknown` for a test or program that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,

    /// Answer `unknown` when a search would hold more than this, such as 512M [default: 4G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_memory: Option<u64>,
}

impl Limits {
    pub fn budget(&self) -> Budget {
        Budget::new(self.timeout, self.max_memory)
    }
}

#[derive(Args, Clone, Debug, Default)]
pub(super) struct Jobs {
    /// Worker threads [default: all cores]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
}

impl Jobs {
    const MOST: usize = 1024;

    pub fn count(&self) -> usize {
        let jobs = self.jobs.or_else(|| std::thread::available_parallelism().ok());
        jobs.map_or(1, NonZeroUsize::get).min(Self::MOST)
    }

    /// How many threads each of so many inputs may use, out of `jobs`.
    pub fn share(jobs: usize, inputs: usize) -> usize {
        (jobs / inputs.max(1)).max(1)
    }
}

pub(super) fn seconds(text: &str) -> Result<Duration, String> {
    let number = text.strip_suffix('s').unwrap_or(text).parse().ok();
    number
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "expected a number of seconds, such as 10 or 0.5".into())
}

fn size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        "t" | "tb" | "tib" => Some(40),
        _ => None,
    };
    match (number.trim().parse::<f64>(), shift) {
        (Ok(number), Some(shift)) if number > 0.0 => Ok((number * (1u64 << shift) as f64) as u64),
        _ => Err("expected a size such as 512M or 2G".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(size("512M"), Ok(512 << 20));
        assert_eq!(size("1.5 GiB"), Ok(3 << 29));
        assert_eq!(size("4096"), Ok(4096));
        for bad in ["", "M", "-1G", "0", "2X"] {
            assert!(size(bad).is_err(), "{bad}");
        }
    }
}
