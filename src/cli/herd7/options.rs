//! herd7's flags, on the command line and in `-conf` files.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::pictures::{Pictures, Show};
use super::tables::{self, Tables};
use crate::cat::{self, Complaint};
use crate::cli::flags::seconds;
use crate::diagnostic::Diagnostic;
use crate::source::{self, Source};

const MAX_CONF_DEPTH: usize = 8;

/// Each flag, its argument and what it does.
pub(super) const FLAGS: [(&str, &str, &str); 35] = [
    ("model", "FILE", "a .cat file, or a model of `tso run` [default: ex86]"),
    ("cat", "FILE", "the same as -model"),
    ("I", "DIR", "look for models, includes and -conf files here too"),
    ("set-libdir", "DIR", "the same as -I"),
    ("conf", "FILE", "read flags from FILE, one a line and without the dash"),
    ("variant", "NAME", "mixed or cos-opt; no effect on tests, whose accesses may always overlap"),
    ("unroll", "N", "how often a loop may go round again under a .cat file [default: 2]"),
    ("timeout", "SECONDS", "leave out a test that takes longer"),
    ("hexa", "BOOL", "print numbers in hexadecimal"),
    ("skipcheck", "NAME", "leave out the model's check of this name"),
    ("skipchecks", "A,B", "the same for several"),
    ("through", "all|invalid|none", "let the executions through that the model rejects"),
    ("checkfilter", "BOOL", "apply each test's filter [default: true]"),
    ("names", "FILE", "run only the tests named in FILE"),
    ("excl", "FILE", "leave out the tests named in FILE"),
    ("rename", "FILE", "rename tests, by lines such as `SB store-buffering`"),
    ("kinds", "FILE", "change quantifiers, by lines such as `SB Forbid`"),
    ("conds", "FILE", "change conditions, by lines such as `SB \"exists (x=1)\"`"),
    ("exit", "BOOL", "stop at the first test that cannot be answered"),
    ("show", "prop|all|neg|wit|cond|none", "which executions to draw"),
    ("o", "DIR", "draw them in DIR/TEST.dot"),
    ("suffix", "TEXT", "add TEXT to the name of each picture file"),
    ("nshow", "N", "draw at most N executions of a test"),
    ("showone", "BOOL", "the same as -nshow 1"),
    ("doshow", "A,B", "draw these relations of the model too"),
    ("unshow", "A,B", "do not draw these relations"),
    ("graph", "columns|cluster|free", "no effect: threads are always columns"),
    ("speedcheck", "true|false|fast", "look only for the states that settle the condition"),
    ("optace", "true|false|iico", "no effect: the model's own checks prune the search"),
    ("archcheck", "BOOL", "no effect: every model takes X86 and X86_64"),
    ("q", "", "no effect"),
    ("v", "", "no effect"),
    ("version", "", "print the version"),
    ("help", "", "print this"),
    ("h", "", "the same as -help"),
];

#[derive(Default)]
pub(super) struct Options {
    pub tests: Vec<PathBuf>,
    pub model: Option<String>,
    pub cat: cat::Options,
    pub unroll: Option<usize>,
    pub timeout: Option<Duration>,
    pub hexadecimal: bool,
    pub ignore_filter: bool,
    pub only_condition: bool,
    pub stop_at_failure: bool,
    pub tables: Tables,
    pub pictures: Pictures,
    pub help: bool,
    pub version: bool,
    conf_depth: usize,
}

impl Options {
    pub fn parse(arguments: &[OsString]) -> Result<Options, Complaint> {
        let (mut options, mut arguments) = (Options::default(), arguments.iter());
        while let Some(argument) = arguments.next() {
            let Some(flag) =
                argument.to_str().and_then(|it| it.strip_prefix('-')).filter(|it| !it.is_empty())
            else {
                options.tests.push(argument.into());
                continue;
            };
            let flag = flag.strip_prefix('-').unwrap_or(flag);
            let (flag, value) = match flag.split_once('=') {
                Some((flag, value)) => (flag, value.into()),
                None if argument_of(flag)?.is_empty() => (flag, Default::default()),
                None => (flag, arguments.next().map(|it| it.to_string_lossy()).unwrap_or_default()),
            };
            options.set(flag, &value)?;
        }
        Ok(options)
    }

    /// The file of this name, here or in a folder of `-I`.
    pub fn find(&self, name: &str) -> Option<PathBuf> {
        let folders =
            [Path::new("")].into_iter().chain(self.cat.folders.iter().map(PathBuf::as_path));
        folders.map(|folder| folder.join(name)).find(|path| path.exists())
    }

    fn set(&mut self, flag: &str, value: &str) -> Result<(), Complaint> {
        let wanted = argument_of(flag)?;
        let bad =
            || Diagnostic::error(format!("`-{flag}` takes {}, not `{value}`", described(wanted)));
        if value.is_empty() && !wanted.is_empty() && flag != "suffix" {
            return Err(Diagnostic::error(format!("`-{flag}` takes {}", described(wanted))).into());
        }
        let choices = if wanted == "BOOL" { "true|false" } else { wanted };
        if choices.contains('|') && !choices.split('|').any(|choice| choice == value) {
            return Err(bad().into());
        }
        let (on, number) = (value == "true", || value.parse().map_err(|_| bad()));
        let list = || value.split(',').map(|item| item.trim().to_owned());
        let file =
            || Source::read(&self.find(value).unwrap_or_else(|| value.into()), source::MAX_BYTES);
        match flag {
            "model" | "cat" => self.model = Some(value.into()),
            "I" | "set-libdir" => self.cat.folders.push(value.into()),
            "conf" => self.read_conf(file()?)?,
            "variant" => list().try_for_each(|variant| self.add_variant(variant))?,
            "unroll" => self.unroll = Some(number()?),
            "timeout" if value == "none" => self.timeout = None,
            "timeout" => self.timeout = Some(seconds(value).map_err(|_| bad())?),
            "hexa" => self.hexadecimal = on,
            "skipcheck" | "skipchecks" => self.cat.skipped.extend(list()),
            "through" => self.cat.skip_all_checks = value != "none",
            "speedcheck" => self.only_condition = value != "false",
            "checkfilter" => self.ignore_filter = !on,
            "names" | "excl" | "rename" | "kinds" | "conds" => {
                let source = file()?;
                self.tables.read(flag, source)?;
            }
            "exit" => self.stop_at_failure = on,
            "show" => self.pictures.show = Show::named(value),
            "o" => self.pictures.folder = Some(value.into()),
            "suffix" => self.pictures.suffix = value.into(),
            "nshow" => self.pictures.most = Some(number()?),
            "showone" => self.pictures.most = on.then_some(1),
            "doshow" => {
                self.cat.shown.extend(list());
                self.pictures.added.extend(list());
            }
            "unshow" => self.pictures.hidden.extend(list()),
            "version" => self.version = true,
            "help" | "h" => self.help = true,
            _ => {}
        }
        Ok(())
    }

    fn add_variant(&mut self, variant: String) -> Result<(), Diagnostic> {
        if !["mixed", "cos-opt"].iter().any(|known| known.eq_ignore_ascii_case(&variant)) {
            let error = Diagnostic::error(format!("tso lacks herd7's `-variant {variant}`"));
            return Err(error.help("it has `mixed` and `cos-opt`"));
        }
        self.cat.variants.push(variant);
        Ok(())
    }

    fn read_conf(&mut self, source: Source) -> Result<(), Complaint> {
        if self.conf_depth == MAX_CONF_DEPTH {
            let message = format!("`-conf` files nest more than {MAX_CONF_DEPTH} deep");
            return Err(Diagnostic::error(message).into());
        }
        self.conf_depth += 1;
        tables::each_line(source, |flag, value| self.set(flag.trim_start_matches('-'), value))?;
        self.conf_depth -= 1;
        Ok(())
    }
}

/// What a flag takes, which is empty if it takes nothing.
fn argument_of(flag: &str) -> Result<&'static str, Diagnostic> {
    FLAGS.iter().find(|(known, ..)| *known == flag).map(|(_, argument, _)| *argument).ok_or_else(
        || {
            Diagnostic::error(format!("tso lacks herd7's flag `-{flag}`"))
                .help("`tso herd7 -help` lists the flags that it has")
                .suggest(&format!("-{flag}"), FLAGS.map(|(known, ..)| format!("-{known}")))
        },
    )
}

fn described(argument: &str) -> String {
    match argument {
        "BOOL" => "`true` or `false`".into(),
        "N" | "SECONDS" => "a number".into(),
        "FILE" => "a file".into(),
        "DIR" => "a folder".into(),
        choices if choices.contains('|') => format!("one of {}", choices.replace('|', ", ")),
        _ => "a name".into(),
    }
}
