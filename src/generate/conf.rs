//! diy7's `.conf` files: one of its options on each line.

use super::enumerate::{Adjacency, Family};
use super::list::EdgeList;
use crate::diagnostic::{Diagnostic, Span};
use crate::litmus::Dialect;

/// Longer cycles are too many to list.
pub(crate) const MAX_SIZE: u8 = 16;
pub(crate) const MAX_THREADS: u8 = 64;

/// These are about diy7's names, files and ways of printing a test.
const COSMETIC: [&str; 21] = [
    "name",
    "num",
    "addnum",
    "fmt",
    "sufname",
    "lowercase",
    "o",
    "stdout",
    "v",
    "hexa",
    "type",
    "variant",
    "info",
    "metadata",
    "optcond",
    "nooptcond",
    "optcoherence",
    "nooptcoherence",
    "obs",
    "obstype",
    "c",
];
/// Without these, diy7 writes the same tests and more.
const NARROWING: [&str; 3] = ["cumul", "rejectlist", "no"];

/// Which cycles are wanted. What a file leaves unsaid is as in diy7.
pub(crate) struct DiyConf {
    pub family: Family,
    pub relax: EdgeList,
    pub size: usize,
    /// Whether smaller cycles are left out.
    pub exact: bool,
    pub dialect: Dialect,
}

impl DiyConf {
    pub fn read(text: &str, warnings: &mut Vec<Diagnostic>) -> Result<DiyConf, Diagnostic> {
        let family = Family {
            max_accesses: 4,
            min_locations: 2,
            adjacency: Adjacency::DiyDefault,
            ..Family::default()
        };
        let (relax, dialect) = Default::default();
        let mut conf = DiyConf { family, relax, size: 6, exact: false, dialect };
        let (mut exact_threads, mut mixed) = (false, None);
        let span = |part: &str| {
            let start = part.as_ptr().addr() - text.as_ptr().addr();
            Span::new(start, start + part.len())
        };
        for line in text.lines().map(|line| line.split('#').next().unwrap_or(line).trim()) {
            let (option, value) =
                line.split_at(line.find(char::is_whitespace).unwrap_or(line.len()));
            let value = value.trim_start().trim_matches(['\'', '"']);
            let setting = ConfLine { option, value, place: span(option), value_place: span(value) };
            match option.trim_start_matches('-') {
                "" if line.is_empty() => {}
                "eprocs" => exact_threads = true,
                "mix" => mixed = setting.truth()?.then(|| mixed.unwrap_or((1, usize::MAX))),
                "minrelax" => mixed.get_or_insert((1, usize::MAX)).0 = setting.number(1, 255)?,
                "maxrelax" => mixed.get_or_insert((1, usize::MAX)).1 = setting.number(1, 255)?,
                _ => conf.set(&setting, warnings)?,
            }
        }
        let (fewest, most) = conf.family.threads.clone().into_inner();
        conf.family.threads = if exact_threads { most } else { fewest }..=most;
        conf.family.relaxations = mixed.map_or(1..=1, |(fewest, most)| fewest..=most);
        Ok(conf)
    }

    fn set(
        &mut self,
        setting: &ConfLine,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<(), Diagnostic> {
        let ConfLine { option, value, place, .. } = *setting;
        let wider = |what: String| {
            let warning = Diagnostic::warning(format!("`{what}` is passed over"));
            warning.primary(place, "so there may be tests that diy7 leaves out")
        };
        match option.trim_start_matches('-') {
            "safe" | "relaxlist" => setting.edges(&mut self.family.edges)?,
            "relax" => setting.edges(&mut self.relax)?,
            "size" => self.size = setting.number(1, MAX_SIZE)?,
            "exact" => self.exact = true,
            "nprocs" => {
                self.family.threads =
                    *self.family.threads.start()..=setting.number(2, MAX_THREADS)?
            }
            "ins" => self.family.max_accesses = setting.number(1, 255)?,
            "oneloc" => self.family.min_locations = 1,
            "arch" => {
                self.dialect = Dialect::named(value).ok_or_else(|| setting.bad("X86 or X86_64"))?
            }
            "mode" => {
                self.family.adjacency = match value {
                    "default" => Adjacency::DiyDefault,
                    "critical" => Adjacency::DiyCritical,
                    "free" => Adjacency::Any,
                    "sc" | "uni" | "thin" | "ppo" | "transitive" | "total" | "mixedcheck" => {
                        warnings.push(wider(format!("{option} {value}")));
                        Adjacency::Any
                    }
                    _ => return Err(setting.bad("a mode, such as default, critical or free")),
                };
                // In most modes, diy7 also writes cycles that leave their thread only once.
                let fewest =
                    if ["default", "sc", "ppo", "mixedcheck"].contains(&value) { 2 } else { 1 };
                self.family.threads = fewest..=*self.family.threads.end();
                if ["uni", "thin", "total"].contains(&value) {
                    self.family.min_locations = 1;
                }
            }
            name if COSMETIC.contains(&name) => {}
            name if NARROWING.contains(&name) => warnings.push(wider(option.into())),
            _ => {
                let error = format!("tso lacks diy7's option `{}`", option.escape_debug());
                let known =
                    ["-safe", "-relax", "-size", "-nprocs", "-mode", "-arch", "-mix", "-ins"];
                let error = Diagnostic::error(error).primary(place, "");
                return Err(error.help("a line looks like `-size 5`").suggest(option, known));
            }
        }
        Ok(())
    }
}

struct ConfLine<'a> {
    option: &'a str,
    value: &'a str,
    place: Span,
    value_place: Span,
}

impl ConfLine<'_> {
    fn bad(&self, wanted: &str) -> Diagnostic {
        Diagnostic::error(format!("`{}` takes {wanted}", self.option)).primary(self.value_place, "")
    }

    fn number(&self, least: u8, most: u8) -> Result<usize, Diagnostic> {
        let number = self.value.parse().ok().filter(|it| (least..=most).contains(it));
        number.map(usize::from).ok_or_else(|| self.bad(&format!("a number from {least} to {most}")))
    }

    fn truth(&self) -> Result<bool, Diagnostic> {
        self.value.to_ascii_lowercase().parse().map_err(|_| self.bad("true or false"))
    }

    fn edges(&self, list: &mut EdgeList) -> Result<(), Diagnostic> {
        list.read(self.value).map_err(|mut error| {
            let shift = self.value_place.start;
            for (span, _) in &mut error.labels {
                (span.start, span.end) = (span.start + shift, span.end + shift);
            }
            error
        })
    }
}
