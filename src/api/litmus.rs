use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Error, Options};
use crate::analysis;
use crate::diagnostic::Diagnostic;
use crate::program::{Observation, Program};
use crate::render::picture::{self, View};
use crate::render::{StateWriter, explanation, json, log};
use crate::run::{self, Answer};
use crate::source::{self, Source};

/// A litmus test, read and assembled. Cloning it is cheap.
#[derive(Clone, Debug)]
pub struct Litmus(Arc<Assembled>);

#[derive(Debug)]
struct Assembled {
    source: Source,
    program: Program,
    warnings: Vec<Diagnostic>,
}

impl Litmus {
    /// Reads a test from its text.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Source::limited("test".into(), text.into(), source::MAX_BYTES)
            .map_err(Error::unplaced)
            .and_then(Self::assemble)
    }

    /// Reads a test from a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::assemble(Source::read(path.as_ref(), source::MAX_BYTES).map_err(Error::unplaced)?)
    }

    fn assemble(source: Source) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let program =
            Program::read(&source, &mut warnings).map_err(|it| Error::new(it, &source))?;
        Ok(Litmus(Arc::new(Assembled { source, program, warnings })))
    }

    /// The name on the test's first line.
    pub fn name(&self) -> &str {
        &self.0.program.test.name
    }

    /// Finds every final state, as `tso run` does.
    pub fn run(&self, options: &Options) -> Result<Outcomes, Error> {
        let Assembled { source, program, warnings } = &*self.0;
        let (settings, mut warnings, start) =
            (options.settings()?, warnings.clone(), Instant::now());
        let answer = run::answer(program, &settings, &options.budget(), &mut warnings)
            .map_err(|error| Error::new(error, source))?;
        Ok(Outcomes { test: self.clone(), answer, warnings, time: start.elapsed() })
    }

    /// Says how the outcome that the condition names arises, or why it cannot, as `tso explain`
    /// does.
    pub fn explain(&self, options: &Options) -> Result<Explanation, Error> {
        let (model, warnings) = (options.settings()?.model, &mut Vec::new());
        let placed = |error| Error::new(error, &self.0.source);
        let asked = analysis::asking(&self.0.program, None, warnings).map_err(placed)?;
        let why = analysis::explain(&asked, &model, &options.budget(), warnings).map_err(placed)?;
        let svg = picture::svg(&asked, &why, View::Execution).ok();
        Ok(Explanation { text: explanation::text(&asked, &why), svg })
    }
}

/// The final states of a litmus test. It displays as herd7's log.
#[derive(Clone, Debug)]
#[must_use]
pub struct Outcomes {
    test: Litmus,
    answer: Answer,
    warnings: Vec<Diagnostic>,
    time: Duration,
}

impl Outcomes {
    /// Each state as the log spells it, such as `0:rax=0; [x]=1;`, in order. There may be more if
    /// [`Outcomes::holds`] is `None`.
    pub fn states(&self) -> impl Iterator<Item = String> {
        let writer = StateWriter::new(&self.test.0.program);
        self.answer.outcomes.states.iter().map(move |state| writer.line(state))
    }

    /// How often the condition's proposition is true, whatever its quantifier.
    pub fn observation(&self) -> Observation {
        self.answer.outcomes.observation()
    }

    /// Whether the condition holds. `None` if the search was cut short.
    pub fn holds(&self) -> Option<bool> {
        let quantifier = self.test.0.program.test.condition.quantifier;
        self.answer.outcomes.holds(quantifier)
    }

    /// What `tso run` would print to standard error: a misspelt name, a thread that can spin for
    /// ever, or why the search was cut short.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let Source { name, text } = &self.test.0.source;
        self.warnings.iter().map(move |warning| warning.render(name, text, false))
    }

    /// The line that `tso run --json` prints.
    pub fn to_json(&self) -> String {
        let Assembled { source, program, .. } = &*self.test.0;
        json::line(&json::Report::new(source, program, &self.answer, self.time))
    }
}

impl fmt::Display for Outcomes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Assembled { source, program, .. } = &*self.test.0;
        f.write_str(&log::block(source, program, &self.answer.outcomes, self.time))
    }
}

/// Why an outcome is allowed or forbidden. It displays as `tso explain` prints it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Explanation {
    text: String,
    svg: Option<String>,
}

impl Explanation {
    /// A picture of the execution, if there is one to draw.
    pub fn svg(&self) -> Option<&str> {
        self.svg.as_deref()
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}
