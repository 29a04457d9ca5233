//! The JSON of `tso run`.

use std::time::Duration;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::events;
use super::state::write_value;
use super::subject::{Head, Subject};
use crate::machine::Vendor;
use crate::program::{Counted, Program};
use crate::run::{Answer, Engine};
use crate::source::Source;

#[derive(serde::Serialize)]
pub(crate) struct Report<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    model: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cpu: Option<Vendor>,
    engine: Engine,
    condition: String,
    verdict: &'static str,
    observation: String,
    satisfying: u64,
    failing: u64,
    counted: &'static str,
    states: Vec<State<'a>>,
    /// The indices of the states that satisfy the proposition.
    satisfied_by: Vec<usize>,
    spins: Vec<Spin>,
    flags: &'a [String],
    /// Why the search was cut short.
    unknown: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    engines_agree: Option<bool>,
    seconds: f64,
}

#[derive(serde::Serialize)]
struct Spin {
    thread: usize,
    line: Option<usize>,
}

impl<'a> Report<'a> {
    pub fn new(
        source: &'a Source,
        program: &'a Program,
        answer: &'a Answer,
        time: Duration,
    ) -> Self {
        let (test, outcomes) = (&program.test, &answer.outcomes);
        let line = |proc, instruction| events::line(program, &source.text, proc, instruction);
        let satisfies = |&at: &usize| program.question.satisfied_by(outcomes.states.get(at));
        let compared = answer.engine == Engine::Both
            && (outcomes.cutoff.is_none() || !answer.disputed.is_empty());
        Report {
            head: Subject { source, program }.head(),
            model: answer.model.name(),
            cpu: answer.model.vendor(),
            engine: answer.engine,
            condition: test.dialect.show(&test.condition).to_string(),
            verdict: match outcomes.holds(test.condition.quantifier) {
                Some(true) => "ok",
                Some(false) => "no",
                None => "unknown",
            },
            observation: format!("{:?}", outcomes.observation()),
            satisfying: outcomes.satisfying,
            failing: outcomes.failing,
            counted: match outcomes.counted {
                Counted::Executions => "executions",
                Counted::States => "states",
            },
            states: outcomes.states.iter().map(|numbers| State { program, numbers }).collect(),
            satisfied_by: (0..outcomes.states.len()).filter(satisfies).collect(),
            spins: (outcomes.spins.iter())
                .map(|spin| Spin { thread: spin.proc, line: line(spin.proc, spin.instruction) })
                .collect(),
            flags: &outcomes.flags,
            unknown: outcomes.cutoff.map(|cutoff| cutoff.to_string()),
            engines_agree: compared.then_some(answer.disputed.is_empty()),
            seconds: time.as_micros() as f64 / 1e6,
        }
    }
}

/// A value as one line of JSON.
pub(crate) fn line(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("our types have only string keys") + "\n"
}

/// An object from places to values, in the log's order.
pub(crate) struct State<'a> {
    pub program: &'a Program,
    pub numbers: &'a [i128],
}

impl State<'_> {
    /// Addresses, and numbers beyond 64 bits, are strings.
    fn value(&self, at: usize) -> serde_json::Value {
        let (slot, number) = (&self.program.question.slots[at], self.numbers[at]);
        let small =
            serde_json::Number::from_i128(number).filter(|_| number >= 0 || slot.declared.signed);
        small.map(serde_json::Value::Number).unwrap_or_else(|| {
            let mut text = String::new();
            write_value(&mut text, self.program, slot, number);
            text.into()
        })
    }
}

impl Serialize for State<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for column in &self.program.question.columns {
            map.serialize_key(&format_args!("{}", self.program.test.dialect.show(&column.place)))?;
            if column.is_array {
                map.serialize_value(
                    &column.slots.clone().map(|at| self.value(at)).collect::<Vec<_>>(),
                )?;
            } else {
                map.serialize_value(&self.value(column.slots.start))?;
            }
        }
        map.end()
    }
}
