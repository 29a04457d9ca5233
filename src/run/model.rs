//! The models and engines that a user can choose.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::axiomatic::Older;
use crate::cat::{self, Complaint};
use crate::diagnostic::Diagnostic;
use crate::execution::MemoryType;
use crate::machine::{Rules, Vendor};
use crate::program::Program;

#[derive(Clone, Debug, Default)]
pub(crate) enum Model {
    /// The default: Ex86, and PEx86 for a crash question.
    #[default]
    X86,
    Sc,
    Tso,
    TsoNoForward,
    Ex86,
    Pex86,
    /// One of those two, with a vendor's rules in place of the paper's.
    Cpu {
        vendor: Vendor,
        crash: bool,
    },
    Older(Older),
    Cat(Arc<cat::Model>),
}

impl Model {
    const BUILT_IN: [Model; 8] = [
        Model::Sc,
        Model::Tso,
        Model::Ex86,
        Model::Pex86,
        Model::Older(Older::Causal),
        Model::Older(Older::Rev29),
        Model::TsoNoForward,
        Model::X86,
    ];

    pub fn named(name: &str) -> Result<Model, Diagnostic> {
        let found = Self::BUILT_IN.into_iter().find(|it| it.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            let names = Self::BUILT_IN.map(|model| model.name().to_owned());
            Diagnostic::error(format!("unknown model `{name}`"))
                .help(format!("the models are {}, or a .cat file", names.join(", ")))
                .suggest(name, names)
        })
    }

    /// A built-in model, or else a cat file.
    pub fn load(name: &str, options: &cat::Options) -> Result<Model, Complaint> {
        let path = Path::new(name);
        let is_file =
            path.extension().is_some_and(|it| it.eq_ignore_ascii_case("cat")) || path.is_file();
        let stand_in = Model::standing_in_for(name).filter(|_| !path.exists());
        match (Model::named(name), stand_in) {
            (Ok(model), _) | (_, Some(model)) => Ok(model),
            (Err(error), None) if !is_file && !name.contains('/') => Err(error.into()),
            (Err(_), None) => Ok(Model::Cat(cat::Model::read(path, options)?.into())),
        }
    }

    /// The built-in model that means the same as a file of herd7's library.
    pub fn standing_in_for(file: &str) -> Option<Model> {
        match file.strip_suffix(".cat")? {
            "sc" => Some(Model::Sc),
            "tso" => Some(Model::Tso),
            stem => (stem.starts_with("x86tso") && !stem.contains('/')).then_some(Model::Tso),
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Model::X86 => "x86",
            Model::Sc => "sc",
            Model::Tso => "tso",
            Model::TsoNoForward => "tso-noforward",
            Model::Ex86 | Model::Cpu { crash: false, .. } => "ex86",
            Model::Pex86 | Model::Cpu { crash: true, .. } => "pex86",
            Model::Older(Older::Causal) => "cc",
            Model::Older(Older::Rev29) => "rev29",
            Model::Cat(model) => model.file(),
        }
    }

    /// The storage rules, for a model that has a machine.
    pub fn rules(&self) -> Option<Rules> {
        match self {
            Model::Sc => Some(Rules::Sc),
            Model::Tso => Some(Rules::Tso),
            Model::TsoNoForward => Some(Rules::TsoNoForward),
            Model::X86 | Model::Ex86 | Model::Pex86 => Some(Rules::Ex86),
            &Model::Cpu { vendor, .. } => Some(Rules::Cpu(vendor)),
            Model::Older(_) | Model::Cat(_) => None,
        }
    }

    pub fn vendor(&self) -> Option<Vendor> {
        self.rules()?.vendor()
    }

    /// The model with all that a vendor's manual allows.
    pub fn on(self, vendor: Vendor) -> Result<Model, Diagnostic> {
        match self {
            Model::X86 | Model::Pex86 => Ok(Model::Cpu { vendor, crash: true }),
            Model::Ex86 => Ok(Model::Cpu { vendor, crash: false }),
            _ => Err(Diagnostic::error(format!("`{self}` is the same on every processor"))
                .help("`--cpu` goes with ex86 and pex86; leave it or `--model` out")),
        }
    }

    /// What `--cpu` makes of the model. Intel's is Ex86 as published.
    pub fn with_cpu(self, cpu: Option<Vendor>) -> Result<Model, Diagnostic> {
        match cpu {
            None => Ok(self),
            Some(Vendor::Intel) => self.clone().on(Vendor::Intel).map(|_| self),
            Some(vendor) => self.on(vendor),
        }
    }

    /// The model that answers `program`, with a warning if the test lies outside it.
    pub fn for_test(
        &self,
        program: &Program,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Model, Diagnostic> {
        let condition = &program.test.condition;
        match (self, condition.crash) {
            (Model::X86 | Model::Pex86, true) => return Ok(Model::Pex86),
            (Model::X86, false) => return Ok(Model::Ex86),
            (&Model::Cpu { vendor, crash: true }, crash) => {
                return Ok(Model::Cpu { vendor, crash });
            }
            (_, true) => {
                return Err(Diagnostic::error(format!("`{self}` says nothing about crashes"))
                    .primary(condition.span, "this asks what a crash can leave")
                    .help("use `--model pex86`, or leave `--model` out"));
            }
            (Model::Ex86 | Model::Pex86 | Model::Cpu { .. }, false) => {}
            (Model::Cat(model), false) if model.knows_ex86 => {}
            (_, false) => warnings.extend(self.outside(program)),
        }
        Ok(self.clone())
    }

    /// The warning for a test that needs Ex86.
    pub fn outside(&self, program: &Program) -> Option<Diagnostic> {
        let test = &program.test;
        let typed = program.layout.variables().iter().any(|it| it.memory != MemoryType::WriteBack);
        let header = test.info(&["MT", "MemoryType"]).next().filter(|_| typed);
        let mut statements = (0..test.threads.len()).flat_map(|proc| test.statements(proc));
        let (what, span, treated) = match header {
            Some(info) => ("memory types", info.value.span, "treated as write-back"),
            None => statements.find_map(|statement| match &statement.mnemonic.it {
                name if name.starts_with("movnt") => {
                    Some(("non-temporal stores", statement.span, "treated as a plain store"))
                }
                name if name.starts_with("clflush") || name == "clwb" => {
                    Some(("cache flushes", statement.span, "ignored"))
                }
                _ => None,
            })?,
        };
        let warning = Diagnostic::warning(format!("{what} lie outside the model `{self}`"));
        Some(warning.primary(span, treated).help("leave `--model` out to ask about real x86"))
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.vendor() {
            Some(vendor) => f.pad(&format!("{} ({vendor})", self.name())),
            None => f.pad(self.name()),
        }
    }
}

/// Which form of a model answers a test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Engine {
    /// The machine for loops and crashes, and otherwise the axioms
    #[default]
    Auto,
    /// Enumerate the valid executions
    Axiomatic,
    /// Explore the states of the abstract machine
    Machine,
    /// Run both, and compare their states
    Both,
}
