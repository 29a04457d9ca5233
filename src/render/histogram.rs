//! What `tso hw` saw, as litmus7's log and as JSON.

use std::fmt::{self, Write};

use serde::Serialize;

use super::subject::{Head, Subject};
use super::{StateWriter, json, log};
use crate::hardware::{Histogram, Judged, Standing, is_sought};
use crate::litmus::Quantifier;
use crate::machine::Vendor;
use crate::program::{Observation, Program};
use crate::run::Answer;
use crate::source::Source;

/// A run on hardware, beside a model's answer.
pub(crate) struct Trial<'a> {
    pub source: &'a Source,
    pub program: &'a Program,
    pub processor: &'a str,
    pub histogram: &'a Histogram,
    pub model: &'a Answer,
}

#[derive(Serialize)]
struct Heading<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    verdict: &'static str,
    unknown: Option<String>,
}

impl<'a> Heading<'a> {
    fn new(source: &'a Source, program: &'a Program, unknown: Option<String>) -> Self {
        let verdict = if unknown.is_some() { "unknown" } else { "consistent" };
        Heading { head: Subject { source, program }.head(), verdict, unknown }
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    heading: Heading<'a>,
    processor: &'a str,
    model: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cpu: Option<Vendor>,
    condition: String,
    observation: String,
    model_observation: String,
    iterations: u64,
    satisfying: u64,
    failing: u64,
    states: Vec<Row<'a>>,
    forbidden_and_seen: Vec<json::State<'a>>,
    seconds: f64,
}

#[derive(Serialize)]
struct Row<'a> {
    state: json::State<'a>,
    count: u64,
    model: Standing,
    satisfies: bool,
}

/// The JSON for a test that did not run.
pub(crate) fn not_run(source: &Source, program: &Program, why: String) -> String {
    json::line(&Heading::new(source, program, Some(why)))
}

impl Trial<'_> {
    fn judged(&self) -> Vec<Judged<'_>> {
        self.histogram.judge(&self.model.outcomes)
    }

    pub fn forbidden_and_seen(&self) -> Vec<Judged<'_>> {
        self.judged().into_iter().filter(|it| it.standing == Standing::Forbidden).collect()
    }

    /// Why the run, or its judgement, is incomplete.
    pub fn unknown(&self) -> Option<String> {
        let cutoff = self.model.outcomes.cutoff;
        let unjudged = cutoff.map(|cutoff| format!("the model's search stopped: {cutoff}"));
        self.histogram.mishap.map(|mishap| mishap.to_string()).or(unjudged)
    }

    /// How many iterations satisfied the proposition, and how many did not.
    fn counts(&self) -> (u64, u64) {
        let total = |wanted| {
            let states = self.histogram.states.iter();
            let chosen =
                states.filter(|(state, _)| self.program.question.satisfied_by(state) == wanted);
            chosen.fold(0, |total: u64, (_, &count)| total.saturating_add(count))
        };
        (total(true), total(false))
    }

    fn observation(&self) -> Observation {
        match self.counts() {
            _ if self.histogram.iterations == 0 => Observation::Unknown,
            (0, _) => Observation::Never,
            (_, 0) => Observation::Always,
            _ => Observation::Sometimes,
        }
    }

    pub fn json(&self) -> String {
        let Trial { source, program, processor, histogram, model } = *self;
        let (satisfying, failing) = self.counts();
        let forbidden = self.forbidden_and_seen();
        let mut heading = Heading::new(source, program, self.unknown());
        if !forbidden.is_empty() {
            heading.verdict = "forbidden";
        }
        let row = |Judged { state: numbers, count, standing }| Row {
            state: json::State { program, numbers },
            count,
            model: standing,
            satisfies: program.question.satisfied_by(numbers),
        };
        json::line(&Report {
            heading,
            processor,
            model: model.model.name(),
            cpu: model.model.vendor(),
            condition: program.test.dialect.show(&program.test.condition).to_string(),
            observation: format!("{:?}", self.observation()),
            model_observation: format!("{:?}", model.outcomes.observation()),
            iterations: histogram.iterations,
            satisfying,
            failing,
            states: self.judged().into_iter().map(row).collect(),
            forbidden_and_seen: forbidden.into_iter().map(|judged| row(judged).state).collect(),
            seconds: histogram.time.as_micros() as f64 / 1e6,
        })
    }

    /// One test's block, with the blank line that follows it.
    pub fn log(&self) -> String {
        let mut out = String::new();
        // Writing to a `String` cannot fail.
        let _ = self.write_histogram(&mut out).and_then(|()| self.write_judgement(&mut out));
        out + "\n"
    }

    fn write_histogram(&self, out: &mut String) -> fmt::Result {
        let Trial { program, histogram, .. } = *self;
        let (test, writer) = (&program.test, StateWriter::new(program));
        let (name, quantifier) = (&test.name, test.condition.quantifier);
        writeln!(out, "Test {name} {}", log::kind(quantifier))?;
        writeln!(out, "Histogram ({} states)", histogram.states.len())?;
        let width =
            histogram.states.values().map(|count| count.to_string().len()).fold(6, usize::max);
        for (state, count) in &histogram.states {
            let mark = if is_sought(program, state) { '*' } else { ':' };
            writeln!(out, "{count:<width$}{mark}>{}", writer.line(state))?;
        }
        let (satisfying, failing) = self.counts();
        let (positive, negative) = log::witnesses(quantifier, satisfying, failing);
        let holds = if quantifier == Quantifier::Exists { positive > 0 } else { negative == 0 };
        let (verdict, negation) = if holds { ("Ok", "") } else { ("No", "NOT ") };
        writeln!(out, "{verdict}\n\nWitnesses\nPositive: {positive}, Negative: {negative}")?;
        writeln!(out, "Condition {} is {negation}validated", test.dialect.show(&test.condition))?;
        writeln!(out, "Hash={}", test.hash(&self.source.text))?;
        writeln!(out, "Observation {name} {:?} {satisfying} {failing}", self.observation())?;
        writeln!(out, "Time {name} {:.2}", histogram.time.as_secs_f64())
    }

    fn write_judgement(&self, out: &mut String) -> fmt::Result {
        let (judged, writer) = (self.judged(), StateWriter::new(self.program));
        writeln!(out, "Processor {}", self.processor)?;
        self.model
            .model
            .vendor()
            .iter()
            .try_for_each(|vendor| writeln!(out, "Processor rules: {vendor}"))?;
        writeln!(out, "Model {}", self.model.model.name())?;
        for Judged { state, count, standing } in judged {
            let class = match (standing, count) {
                (Standing::Allowed, 0) => "allowed, not seen",
                (Standing::Allowed, _) => "allowed and seen",
                (Standing::Forbidden, _) => "FORBIDDEN AND SEEN",
                (Standing::Unknown, _) => "seen, not judged",
            };
            writeln!(out, "  {class:18}  {}", writer.line(state))?;
        }
        self.unknown().iter().try_for_each(|why| writeln!(out, "unknown: {why}"))
    }
}
