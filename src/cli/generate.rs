//! `tso gen`: writes litmus tests.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, value_parser};

use super::batch::Reply;
use super::console::{self, Status};
use super::flags::{ModelFlag, seconds};
use super::generated::Output;
use crate::budget::{self, Budget};
use crate::diagnostic::Diagnostic;
use crate::execution::MemoryType;
use crate::generate::{
    Adjacency, Distinction, DiyConf, EdgeList, Failure, MAX_SIZE, MAX_THREADS, parse,
};
use crate::litmus::{Dialect, Test};
use crate::run::Model;
use crate::source::{self, Source};

const EXAMPLE: &str = "\
Examples:
  tso gen --cycle \"PodWR Fre PodWR Fre\"
  tso gen --size 6 --threads 3 --critical --out tests/
  tso gen --size 5 --safe 'Pod**,Rfe,Fre,Coe' --relax '[Rfi,PodRR]'
  tso gen --conf x86.conf --out tests/
  tso gen --size 4 --mixed --out tests/
  tso gen --ex86 --out tests/
  tso gen --random 100 --seed 7 --out tests/
  tso gen --distinguish tso,tso-noforward";

const USUAL_EDGES: &str = "Rfe Fre Coe Rfi Pod** MFenced**";
const EX86_EDGES: &str = "Rfe Fre Coe Pod** MFenced**";
const DISTINGUISHING_EDGES: &str = "Rfe Fre Coe Rfi Pod** Pos** MFenced** Rmw";
const FLUSH_EDGES: &str = "SFenced** ClFlushd** ClFlushOptd**";
const MIXED_ACCESSES: &str = "h0 h2 w0";
/// The middle one crosses from one aligned 8 bytes into the next.
const MISALIGNED_ACCESSES: &str = "w4 w6 w8";
const SEARCH_TIME: Duration = Duration::from_secs(60);

/// Write litmus tests: from a cycle, all cycles up to a size, or at random
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
#[command(group = ArgGroup::new("what").required(true).multiple(true))]
pub(super) struct Generate {
    /// The test of this cycle, in diy's edge names
    #[arg(long, value_name = "EDGES", group = "what")]
    #[arg(conflicts_with_all = ["size", "ex86", "random", "distinguish", "conf", "edges", "relax", "threads", "critical", "flushes"])]
    cycle: Option<String>,

    /// Every cycle of at most this many edges; with --random, the most steps a thread [default: 6
    /// with --distinguish, else 4]
    #[arg(long, value_name = "N", group = "what", value_parser = value_parser!(u8).range(1..=i64::from(MAX_SIZE)))]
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

    /// The cycles that this configuration file of diy7 asks for; other flags override it
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["ex86", "random", "distinguish"])]
    conf: Option<PathBuf>,

    /// The edges to use, where `*` is R or W and `[Rfi,PodRR]` is one edge [default: Rfe Fre Coe Rfi
    /// Pod** MFenced**]
    #[arg(long, visible_alias = "safe", value_name = "EDGES")]
    edges: Option<String>,

    /// More edges, of which each cycle has just one kind
    #[arg(long, value_name = "EDGES", conflicts_with = "random")]
    relax: Option<String>,

    /// Let a cycle have several kinds of --relax edges
    #[arg(long)]
    mix: bool,

    /// At most this many threads [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(2..=i64::from(MAX_THREADS)))]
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

    /// Give each access each of these sizes and offsets, such as b1,h2,w0,q0
    #[arg(long, value_name = "LIST", conflicts_with = "random")]
    accesses: Option<String>,

    /// Mixed-size tests: adds the accesses h0, h2 and w0
    #[arg(long, conflicts_with = "random")]
    mixed: bool,

    /// Misaligned tests: adds the accesses w4, w6 and w8
    #[arg(long, conflicts_with = "random")]
    misaligned: bool,

    /// Give each location each of these types, such as WB,UC,WC,WT
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = memory_type)]
    memory_types: Vec<MemoryType>,

    /// Which series of random programs
    #[arg(long, value_name = "N", default_value_t = 0, requires = "random")]
    seed: u64,

    /// X86_64 or X86 [default: X86_64]
    #[arg(long, value_parser = dialect)]
    dialect: Option<Dialect>,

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
    Dialect::named(name).ok_or("the dialects are X86_64 and X86")
}

/// Reads a flag's value, and reports an error with its place in that value.
fn parsed<T>(
    flag: &str,
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, Diagnostic>,
) -> Result<T, Status> {
    let source = Source::new(flag, text);
    parse(&source.text).map_err(|error| Reply::failure(&error, &source).print())
}

fn edge_list(flag: &str, text: &str) -> Result<EdgeList, Status> {
    let mut list = EdgeList::default();
    parsed(flag, text, |text| list.read(text)).map(|()| list)
}

fn read_conf(path: &Path) -> Result<DiyConf, Status> {
    let source = Source::read(path, source::MAX_BYTES).map_err(|error| console::fail(&error))?;
    let mut warnings = Vec::new();
    let conf = DiyConf::read(&source.text, &mut warnings);
    warnings.iter().take(20).for_each(|it| console::eprint(&console::rendered(it, &source)));
    conf.map_err(|error| Reply::failure(&error, &source).print())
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
        let DiyConf { family, size, exact, dialect, .. } =
            self.wishes(if self.ex86 { EX86_EDGES } else { USUAL_EDGES }, false)?;
        let mut refusal = None;
        let mut add = |test: Result<Test, _>| match test {
            Ok(test) => output.add(test),
            Err(why) => {
                refusal = Some(why);
                if budget::interrupted() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            }
        };
        let _ = if let Some(text) = &self.cycle {
            let cycle = parsed("--cycle", text, parse::cycle)?;
            cycle
                .test(dialect)
                .map_err(|why| console::fail(&Diagnostic::error(why.to_string())))?;
            family.each_variant(&cycle, &mut |variant| add(variant.test(dialect)))
        } else if let Some(count) = self.random {
            (0..count)
                .try_for_each(|index| add(Ok(family.random(dialect, (self.seed, index), size))))
        } else {
            family.each_cycle(if exact { size } else { 1 }..=size, &mut |it| add(it.test(dialect)))
        };
        if output.got_nothing() && !budget::interrupted() {
            let none = "there is no test of this size with these edges";
            return Err(console::fail(&Diagnostic::error(
                refusal.map_or(none.into(), |why| why.to_string()),
            )));
        }
        Ok(())
    }

    /// The configuration file, or else our defaults, as the flags change it. `extended` adds all that
    /// Ex86 has beyond x86-TSO.
    fn wishes(&self, default_edges: &str, extended: bool) -> Result<DiyConf, Status> {
        let extended = extended || self.ex86;
        let mut conf = match &self.conf {
            Some(path) => read_conf(path)?,
            None => {
                let (family, relax, dialect) = Default::default();
                DiyConf { family, relax, size: 4, exact: false, dialect }
            }
        };
        let DiyConf { family, relax, size, dialect, .. } = &mut conf;
        *size = self.size.map_or(*size, usize::from);
        *dialect = self.dialect.unwrap_or(*dialect);
        if let Some(text) = &self.relax {
            *relax = edge_list("--relax", text)?;
        }
        if let Some(text) = self.edges.as_deref().or(self.conf.is_none().then_some(default_edges)) {
            family.edges = edge_list("--edges", text)?;
        }
        family.relaxed.clone_from(&relax.phrases);
        family.edges.add(relax);
        family.edges.add(&self.more_edges(extended)?);
        if self.conf.is_some() && family.edges.is_empty() {
            return Err(console::fail(&Diagnostic::error(
                "the file has no `-safe` or `-relax` edges",
            )));
        }
        if self.mix {
            family.relaxations = 1..=usize::MAX;
        }
        if let Some(most) = self.threads.or(self.ex86.then_some(2)) {
            family.threads = 2..=most.into();
        }
        if self.critical || self.ex86 {
            family.adjacency = Adjacency::Critical;
        }
        family.non_temporal = self.non_temporal || extended;
        family.memory_types = match &self.memory_types[..] {
            [] if extended => MemoryType::ALL.into(),
            [] => vec![MemoryType::WriteBack],
            listed => listed.to_vec(),
        };
        family.memory_types.sort();
        family.memory_types.dedup();
        Ok(conf)
    }

    fn more_edges(&self, extended: bool) -> Result<EdgeList, Status> {
        let mut more = edge_list("--accesses", self.accesses.as_deref().unwrap_or_default())?;
        if !more.phrases.is_empty() {
            let error = Diagnostic::error("`--accesses` takes sizes with offsets, not edges");
            return Err(console::fail(
                &error.help("b, h, w and q are 1, 2, 4 and 8 bytes, as in h2"),
            ));
        }
        let flushes = self.flushes || extended && self.edges.is_none();
        let lists = [
            (flushes, FLUSH_EDGES),
            (self.mixed, MIXED_ACCESSES),
            (self.misaligned, MISALIGNED_ACCESSES),
        ];
        for (_, text) in lists.into_iter().filter(|&(wanted, _)| wanted) {
            more.add(&edge_list("", text)?);
        }
        Ok(more)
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
        let DiyConf { family, dialect, .. } =
            self.wishes(DISTINGUISHING_EDGES, models.iter().any(is_extended))?;
        let (budget, largest) =
            (Budget::new(self.timeout.or(Some(SEARCH_TIME)), None), self.size.unwrap_or(6).into());
        let give_up = |why: String| {
            console::eprint(&format!("unknown: {why}\n"));
            Status::Unknown
        };
        for size in 1..=largest {
            match family.distinguish(size, dialect, &models, &budget) {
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
