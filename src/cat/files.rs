//! Finds and reads the files of a model: the user's, and our built-in library.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::interner::Interner;
use super::syntax::{Assertion, Fault, Name, Place, Statement};
use super::{Options, interpreter, parser};
use crate::source::{self, Source};

const STANDARD: &str = include_str!("library/stdlib.cat");
const COHERENCE: &str = include_str!("library/cos.cat");

/// What `include` finds when no such file is on disk.
const BUILT_IN: [(&str, &str); 16] = [
    ("cos.cat", COHERENCE),
    ("cos-no-opt.cat", "include \"cos.cat\""),
    ("cos-opt.cat", include_str!("library/cos-opt.cat")),
    ("cos-ok-opt.cat", "include \"cos-opt.cat\""),
    ("cross.cat", include_str!("library/cross.cat")),
    ("x86fences.cat", include_str!("library/x86fences.cat")),
    ("filters.cat", include_str!("library/filters.cat")),
    ("fences.cat", include_str!("library/fences.cat")),
    ("armfences.cat", "include \"fences.cat\""),
    ("ppcfences.cat", "include \"fences.cat\""),
    ("aarch64fences.cat", "include \"fences.cat\""),
    ("stdlib.cat", ""),
    ("x86tso.cat", include_str!("library/x86tso.cat")),
    ("x86tso-mixed.cat", include_str!("library/x86tso-mixed.cat")),
    ("tso.cat", "include \"x86tso.cat\""),
    ("sc.cat", include_str!("library/sc.cat")),
];

/// The built-in file to include for a name that a model lacks.
pub(super) fn built_in_that_defines(name: &str) -> Option<&'static str> {
    let defines = |line: &str| {
        let mut words = line.split([' ', '(']);
        matches!(words.next(), Some("let" | "with")) && words.next() == Some(name)
    };
    BUILT_IN.iter().find(|(_, text)| text.lines().any(defines)).map(|(file, _)| *file)
}

/// Where a file came from, which tells whether two are the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Disk(PathBuf),
    BuiltIn(&'static str),
    /// A text with no file behind it.
    Given,
}

impl Origin {
    pub fn of(path: &Path) -> Origin {
        Origin::Disk(path.canonicalize().unwrap_or_else(|_| path.into()))
    }
}

pub(super) struct Files {
    options: Options,
    pub sources: Vec<Arc<Source>>,
    pub origins: Vec<Origin>,
    pub names: Interner<String>,
    pub knows_ex86: bool,
    pub assertions: Vec<Assertion>,
}

impl Files {
    pub fn new(options: &Options) -> Self {
        let mut names = Interner::default();
        for name in interpreter::predefined() {
            names.intern(name.to_owned());
        }
        Files {
            options: options.clone(),
            sources: Vec::new(),
            origins: Vec::new(),
            names,
            knows_ex86: false,
            assertions: Vec::new(),
        }
    }

    pub fn source(&self, file: u32) -> &Arc<Source> {
        &self.sources[file as usize]
    }

    pub fn name(&mut self, text: &str) -> Name {
        self.knows_ex86 |= ["NT", "WB", "WT", "UC", "WC", "ClFlush", "ClFlushOpt"].contains(&text);
        self.names.intern(text.to_owned())
    }

    /// The flag that stands for the failure of an assertion, unless that is to be skipped.
    pub fn assertion(&mut self, name: Option<Name>, place: Place) -> Option<Name> {
        let name = name.map(|name| self.names.get(name).clone());
        if self.options.skip_all_checks || name.iter().any(|it| self.options.skipped.contains(it)) {
            return None;
        }
        // No name in a file has a space.
        let flag = self.name(&format!("assertion {}", self.assertions.len()));
        self.assertions.push(Assertion { flag, name, place });
        Some(flag)
    }

    pub fn has_variant(&self, variant: &str) -> bool {
        self.options.variants.iter().any(|set| set.eq_ignore_ascii_case(variant))
    }

    /// The statements of the standard library, then those of the model.
    pub fn model(&mut self, source: Source, origin: Origin) -> Result<Vec<Statement>, Fault> {
        let mut statements = self.built_in("stdlib.cat", STANDARD, 0)?;
        statements.extend(self.parse(source, origin, 0)?);
        Ok(statements)
    }

    /// The statements of the file that `place` includes, or none if it has been read before.
    pub fn include(
        &mut self,
        name: &str,
        place: Place,
        depth: usize,
    ) -> Result<Vec<Statement>, Fault> {
        let built_in = BUILT_IN.into_iter().find(|(file, _)| *file == name);
        // A user's own tso.cat that includes "tso.cat" means ours.
        let is_another = |path: &PathBuf| Origin::of(path) != self.origins[place.file as usize];
        let found = self.find(name, place.file).filter(|it| built_in.is_none() || is_another(it));
        match (found, built_in) {
            (Some(path), _) if built_in.is_none() || !replaces(&path) => {
                let origin = Origin::of(&path);
                if self.origins.contains(&origin) {
                    return Ok(Vec::new());
                }
                let source = Source::read(&path, source::MAX_BYTES);
                let source = source.map_err(|error| place.error(error.message, "included here"))?;
                self.parse(source, origin, depth)
            }
            (_, Some((name, text))) => self.built_in(name, text, depth),
            _ => {
                let fault = place.error(format!("cannot find {name}"), "included here");
                let fault = fault.help("put it beside this file");
                Err(fault.with(|error| error.suggest(name, BUILT_IN.map(|(file, _)| file))))
            }
        }
    }

    /// Looks beside the including file, in the working folder, then in the given folders. A
    /// text that is not on disk includes only built-in files.
    fn find(&self, name: &str, from: u32) -> Option<PathBuf> {
        let beside = match &self.origins[from as usize] {
            Origin::BuiltIn(_) | Origin::Given => return None,
            Origin::Disk(_) => Path::new(&self.source(from).name).parent(),
        };
        let folders = self.options.folders.iter().map(PathBuf::as_path);
        let folders = beside.into_iter().chain([Path::new(".")]).chain(folders);
        folders.map(|folder| folder.join(name)).find(|path| path.is_file())
    }

    fn built_in(
        &mut self,
        name: &'static str,
        text: &str,
        depth: usize,
    ) -> Result<Vec<Statement>, Fault> {
        if self.origins.contains(&Origin::BuiltIn(name)) {
            return Ok(Vec::new());
        }
        self.parse(Source::new(format!("the built-in {name}"), text), Origin::BuiltIn(name), depth)
    }

    fn parse(
        &mut self,
        source: Source,
        origin: Origin,
        depth: usize,
    ) -> Result<Vec<Statement>, Fault> {
        self.sources.push(Arc::new(source));
        self.origins.push(origin);
        parser::parse(self, self.sources.len() as u32 - 1, depth)
    }
}

/// Whether our file stands in for the one at `path`. herd7's library, known by its `stdlib.cat`,
/// lists coherence orders in cat, which means the same as our primitives but cannot be compiled.
fn replaces(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let lists_orders = name.starts_with("cos") || name == "cross.cat" || name == "stdlib.cat";
    lists_orders && path.with_file_name("stdlib.cat").is_file()
}
