//! The table and the JSON of `tso compare`.

use serde::Serialize;

use super::StateWriter;
use super::json::{self, State};
use super::subject::{Head, Subject};
use super::words::{aligned, counted};
use crate::program::Program;
use crate::run::{Comparison, Difference, Opinion};
use crate::source::Source;

const OUTSIDE: char = '*';

/// The lines of one test. Each has a label, a cell for each model, and a remark.
pub(crate) struct Entry {
    lines: Vec<Vec<String>>,
    difference: Difference,
    outside: bool,
}

impl Entry {
    /// With `states`, each disputed state gets a line.
    pub fn new(program: &Program, comparison: &Comparison, states: bool) -> Self {
        let line = |label: String, cell: &dyn Fn(&Opinion) -> String, remark: &str| {
            let cells = comparison.opinions.iter().map(|it| it.as_ref().map_or("-".into(), cell));
            [label].into_iter().chain(cells).chain([remark.into()]).collect()
        };
        let observation = |opinion: &Opinion| {
            let mut cell = format!("{:?}", opinion.outcomes.observation());
            cell.extend(opinion.outside.then_some(OUTSIDE));
            cell
        };
        let difference = comparison.difference();
        let remark = match difference {
            Difference::None => "",
            Difference::Unknown => "unknown",
            Difference::States => "states",
            Difference::Observation => "observation",
        };
        let mut lines = vec![line(program.test.name.clone(), &observation, remark)];
        let writer = StateWriter::new(program);
        for state in if states { comparison.disputed() } else { Vec::new() } {
            let verdict = |opinion: &Opinion| match opinion.allows(state) {
                Some(true) => "allowed".into(),
                Some(false) => "forbidden".into(),
                None => "unknown".into(),
            };
            lines.push(line(format!("  {}", writer.line(state)), &verdict, ""));
        }
        Entry {
            lines,
            difference,
            outside: comparison.opinions.iter().flatten().any(|it| it.outside),
        }
    }
}

/// The entries that are `shown`, and a summary of all.
pub(crate) fn table(
    models: &[&str],
    entries: &[Entry],
    shown: impl Fn(Difference) -> bool,
) -> String {
    let visible = || entries.iter().filter(|entry| shown(entry.difference));
    let heading: Vec<_> =
        ["Test"].iter().chain(models).chain(&["Difference"]).map(|&it| it.into()).collect();
    let lines = visible().flat_map(|entry| entry.lines.iter().cloned());
    let mut out = aligned(&Vec::from_iter([heading].into_iter().chain(lines))) + "\n";
    if visible().any(|entry| entry.outside) {
        out += &format!(
            "{OUTSIDE} The model ignores this test's memory types, non-temporal stores or flushes.\n"
        );
    }
    out + &summary(entries)
}

fn summary(entries: &[Entry]) -> String {
    let count = |wanted| entries.iter().filter(|entry| entry.difference == wanted).count();
    let differing = count(Difference::Observation) + count(Difference::States);
    let summary = format!("The models differ on {differing} of {}", counted(entries.len(), "test"));
    match count(Difference::Unknown) {
        0 => summary + ".\n",
        unknown => format!("{summary}, and may differ on {unknown} more.\n"),
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    difference: Difference,
    models: Vec<ModelReport<'a>>,
    disputed: Vec<Disputed<'a>>,
}

#[derive(Serialize)]
struct ModelReport<'a> {
    model: &'a str,
    observation: String,
    states: usize,
    outside: bool,
    unknown: Option<String>,
}

#[derive(Serialize)]
struct Disputed<'a> {
    state: State<'a>,
    allowed_by: Vec<&'a str>,
}

pub(crate) fn json_line(
    source: &Source,
    program: &Program,
    models: &[&str],
    comparison: &Comparison,
) -> String {
    let opinions = || {
        models
            .iter()
            .zip(&comparison.opinions)
            .filter_map(|(&model, it)| Some((model, it.as_ref()?)))
    };
    let report = |(model, Opinion { outcomes, outside }): (_, &Opinion)| ModelReport {
        model,
        observation: format!("{:?}", outcomes.observation()),
        states: outcomes.states.len(),
        outside: *outside,
        unknown: outcomes.cutoff.map(|cutoff| cutoff.to_string()),
    };
    let disputed = |numbers| {
        let allowing = opinions().filter(|(_, opinion)| opinion.allows(numbers) == Some(true));
        Disputed {
            state: State { program, numbers },
            allowed_by: allowing.map(|(model, _)| model).collect(),
        }
    };
    json::line(&Report {
        head: Subject { source, program }.head(),
        difference: comparison.difference(),
        models: opinions().map(report).collect(),
        disputed: comparison.disputed().into_iter().map(disputed).collect(),
    })
}
