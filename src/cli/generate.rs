//! `tso gen`: writes litmus tests.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, value_parser};

use super::batch::Reply;
use super::console::{self, Status};
use super::flags::{ModelFlag, seconds};
use super::generated::Output;
use crate::budget::{self, Budget};
use crate::diagnostic::Diagnostic;
use crate::execution::MemoryType;
use crate::generate::{Distinction, Failure, Family, parse};
use crate::litmus::{Dialect, Test};
use crate::run::Model;
use crate::source::Source;

const EXAMPLE: &str = "\
Examples:
  tso gen --cycle \"PodWR Fre PodWR Fre\"
  tso gen --size 6 --threads 3 --critical --out tests/
  tso gen --ex86 --out tests/
  tso gen --random 100 --seed 7 --out tests/
  tso gen --distinguish tso,tso-noforward";

const USUAL_EDGES: &str = "Rfe Fre Coe Rfi Pod** MFenced**";
const EX86_EDGES: &str = "Rfe Fre Coe Pod** MFenced**";
const DISTINGUISHING_EDGES: &str = "Rfe Fre Coe Rfi Pod** Pos** MFenced** Rmw";
const FLUSH_EDGES: &str = "SFenced** ClFlushd** ClFlushOptd**";
const SEARCH_TIME: Duration = Duration::from_secs(60);
/// Longer cycles are too many to list.
const MAX_SIZE: i64 = 16;

/// Write litmus tests: from a cycle, all cycles up to a size, or at random
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
#[command(group = ArgGroup::new("what").required(true).multiple(true))]
pub(super) struct Generate {
    /// The test of this cycle, in diy's edge names
    #[arg(long, value_name = "EDGES", group = "what")]
    #[arg(conflicts_with_all = ["size", "ex86", "random", "distinguish", "edges", "threads", "critical", "flushes"])]
    cycle: Option<String>,

    /// Every cycle of at most this many edges; with --random, the most steps a thread [default: 6
    /// with --distinguish, else 4]
    #[arg(long, value_name = "N", group = "what", value_parser = value_parser!(u8).range(1..=MAX_SIZE))]
    size: Option<u8>,

    /// The Ex86 family: critical two-thread cycles with every fence, flush, non-temporal store and
    /// memory type
    #[arg(long, group = "what")]
    ex86: bool,

    /// This many random programs
    #[arg(long, value_name = "N", group = "what", conflicts_with = "distinguish")]
    random: Option<u64>,

    /// The smallest test that one of two models allows and the other forbids
    #[arg(long, value_name = "A,B", group = "what")]
    distinguish: Option<String>,

    /// The edges to use, where `*` is R or W [default: Rfe Fre Coe Rfi Pod** MFenced**]
    #[arg(long, value_name = "EDGES")]
    edges: Option<String>,

    /// At most this many threads [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(2..=64))]
    threads: Option<u8>,

    /// Only cycles without two program-order edges in a row
    #[arg(long)]
    critical: bool,

    /// Also use SFENCE, CLFLUSH and CLFLUSHOPT
    #[arg(long)]
    flushes: bool,

    /// Also make each choice of stores non-temporal
    #[arg(long)]
    non_temporal: bool,

    /// Give each location each of these types, such as WB,UC,WC,WT
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = memory_type)]
    memory_types: Vec<MemoryType>,

    /// Which series of random programs
    #[arg(long, value_name = "N", default_value_t = 0, requires = "random")]
    seed: u64,

    /// X86_64 or X86
    #[arg(long, default_value = "X86_64", value_parser = dialect)]
    dialect: Dialect,

    /// Stop after this many tests
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// Write one file a test into this folder, with the index `@all`, and print nothing
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Give up the search of --distinguish after this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "distinguish")]
    timeout: Option<Duration>,
}

fn memory_type(name: &str) -> Result<MemoryType, &'static str> {
    MemoryType::named(name.trim()).ok_or("the types are WB, WT, UC and WC")
}

fn dialect(name: &str) -> Result<Dialect, &'static str> {
    let name = name.replace('-', "_");
    let found = [Dialect::X86_64, Dialect::X86]
        .into_iter()
        .find(|it| it.name().eq_ignore_ascii_case(&name));
    found.ok_or("the dialects are X86_64 and X86")
}

/// Reads a flag's value, and reports an error with its place in that value.
fn parsed<T>(
    flag: &str,
    text: &str,
    parse: fn(&str) -> Result<T, Diagnostic>,
) -> Result<T, Status> {
    let source = Source::new(flag, text);
    parse(&source.text).map_err(|error| Reply::failure(&error, &source).print())
}

impl Generate {
    pub fn run(&self) -> Status {
        console::catch_interrupts();
        let mut output = Output::new(self.out.as_deref(), self.count);
        let status = self.generate(&mut output).err().unwrap_or_default();
        match output.finish() {
            Err(error) => console::fail(&error),
            Ok(()) if budget::interrupted() => status.max(Status::Unknown),
            Ok(()) => status,
        }
    }

    fn generate(&self, output: &mut Output) -> Result<(), Status> {
        if let Some(names) = &self.distinguish {
            let _ = output.add(self.distinguish(names)?);
            return Ok(());
        }
        let family = self.family(if self.ex86 { EX86_EDGES } else { USUAL_EDGES }, false)?;
        let size = usize::from(self.size.unwrap_or(4));
        let mut add =
            |test: Result<Test, _>| test.map_or(ControlFlow::Continue(()), |it| output.add(it));
        let _ = if let Some(text) = &self.cycle {
            let cycle = parsed("--cycle", text, parse::cycle)?;
            cycle
                .test(self.dialect)
                .map_err(|why| console::fail(&Diagnostic::error(why.to_string())))?;
            family.each_variant(&cycle, &mut |variant| add(variant.test(self.dialect)))
        } else if let Some(count) = self.random {
            (0..count).try_for_each(|index| {
                add(Ok(family.random(self.dialect, (self.seed, index), size)))
            })
        } else {
            (2..=size)
                .try_for_each(|size| family.each_cycle(size, &mut |it| add(it.test(self.dialect))))
        };
        if output.got_nothing() && !budget::interrupted() {
            return Err(console::fail(&Diagnostic::error(
                "there is no test of this size with these edges",
            )));
        }
        Ok(())
    }

    /// `extended` adds all that Ex86 has beyond x86-TSO.
    fn family(&self, default_edges: &str, extended: bool) -> Result<Family, Status> {
        let extended = extended || self.ex86;
        let mut edges =
            parsed("--edges", self.edges.as_deref().unwrap_or(default_edges), parse::edges)?;
        if self.flushes || extended && self.edges.is_none() {
            edges.extend(parsed("--flushes", FLUSH_EDGES, parse::edges)?);
        }
        let mut memory_types = match &self.memory_types[..] {
            [] if extended => MemoryType::ALL.into(),
            [] => vec![MemoryType::WriteBack],
            listed => listed.to_vec(),
        };
        edges.sort_by_key(|&edge| (edge.is_fenced(), edge));
        edges.dedup();
        memory_types.sort();
        memory_types.dedup();
        Ok(Family {
            edges,
            max_threads: self.threads.unwrap_or(if self.ex86 { 2 } else { 4 }).into(),
            critical: self.critical || self.ex86,
            non_temporal: self.non_temporal || extended,
            memory_types,
        })
    }

    fn distinguish(&self, names: &str) -> Result<Test, Status> {
        let Some((first, second)) = names.split_once(',') else {
            return Err(console::fail(&Diagnostic::error(
                "--distinguish needs two models, such as sc,tso",
            )));
        };
        let load = |name: &str| ModelFlag { model: Some(name.trim().into()) }.load();
        let models = [load(first)?, load(second)?];
        let is_extended = |model: &Model| matches!(model, Model::X86 | Model::Ex86 | Model::Pex86);
        let family = self.family(DISTINGUISHING_EDGES, models.iter().any(is_extended))?;
        let (budget, largest) =
            (Budget::new(self.timeout.or(Some(SEARCH_TIME)), None), self.size.unwrap_or(6).into());
        let give_up = |why: String| {
            console::eprint(&format!("unknown: {why}\n"));
            Status::Unknown
        };
        for size in 2..=largest {
            match family.distinguish(size, self.dialect, &models, &budget) {
                Ok(None) => {}
                Ok(Some(Distinction { mut test, allowing })) => {
                    let (allows, forbids) = (&models[allowing], &models[1 - allowing]);
                    test.description =
                        Some(format!("Allowed by {allows}, and forbidden by {forbids}"));
                    return Ok(test);
                }
                Err(Failure::Refused(error)) => {
                    return Err(console::fail(&Diagnostic::error(error.message)));
                }
                Err(Failure::Exhausted(why)) => {
                    return Err(give_up(format!("{why}, among the cycles of {size} edges")));
                }
            }
        }
        Err(give_up(format!(
            "the models agree on every cycle of up to {largest} edges; try a greater --size"
        )))
    }
}
