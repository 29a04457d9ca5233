use std::time::Duration;

use super::Error;
use crate::budget::Budget;
use crate::run::{Model, Settings};
use crate::{cat, check};

/// How to answer a test or check a program. The defaults are those of the command line, but for
/// using one thread.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    model: Option<String>,
    timeout: Option<Duration>,
    max_memory: Option<u64>,
    pub(super) program: check::CheckOptions,
}

impl Options {
    /// Real x86, with no time limit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the model as `--model` does: by a name such as `"sc"`, or by the path of a cat file.
    pub fn model(mut self, model: impl Into<String>) -> Self {
        self.program.model = self.model.insert(model.into()).clone();
        self
    }

    /// Makes the answer unknown if it takes longer than this.
    pub fn timeout(self, timeout: Duration) -> Self {
        Options { timeout: Some(timeout), ..self }
    }

    /// Makes the answer unknown if the search would hold more than this.
    pub fn max_memory(self, bytes: u64) -> Self {
        Options { max_memory: Some(bytes), ..self }
    }

    /// Adds an argument for the checked program.
    pub fn arg(mut self, argument: impl Into<String>) -> Self {
        self.program.arguments.push(argument.into());
        self
    }

    /// Defines a macro, or sets a Rust `cfg`, when compiling the checked program.
    pub fn define(mut self, definition: impl Into<String>) -> Self {
        self.program.defines.push(definition.into());
        self
    }

    /// Runs this function of the checked program on every memory that a crash can leave.
    pub fn recover(mut self, symbol: impl Into<String>) -> Self {
        self.program.recover = Some(symbol.into());
        self
    }

    pub(super) fn budget(&self) -> Budget {
        Budget::new(self.timeout, self.max_memory)
    }

    pub(super) fn settings(&self) -> Result<Settings, Error> {
        let load = |name| Model::load(name, &cat::Options::default());
        let model = self.model.as_deref().map_or(Ok(Model::X86), load);
        let model = model.map_err(|it| Error::new(*it.diagnostic, &it.source))?;
        Ok(Settings { model, ..Settings::default() })
    }
}
