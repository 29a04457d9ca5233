//! A test's errors, or its states under each model.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{SEARCH_TIME, budget};
use crate::axiomatic::Older;
use crate::diagnostic::{Diagnostic, Severity};
use crate::litmus::{Condition, Quantifier, Test};
use crate::program::Program;
use crate::render::StateWriter;
use crate::run::{self, Answer, Model, Settings};
use crate::source::Source;

const MAX_ROWS: usize = 300;
const MAX_PROBLEMS: usize = 20;

#[derive(Deserialize)]
pub(super) struct Request {
    test: String,
}

#[derive(Serialize)]
pub(super) struct Reply {
    problems: Vec<Problem>,
    table: Option<Table>,
}

#[derive(Serialize)]
struct Problem {
    severity: &'static str,
    message: String,
    help: Option<String>,
    place: Option<Place>,
}

#[derive(Serialize)]
struct Place {
    /// In UTF-16 units, as the browser counts.
    start: usize,
    end: usize,
    line: usize,
    column: usize,
    label: String,
}

#[derive(Serialize)]
struct Table {
    name: String,
    description: String,
    condition: String,
    /// The same for two tests that the machine steps alike.
    behaviour: String,
    models: Vec<Column>,
    rows: Vec<Row>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Column {
    name: String,
    observation: String,
    complete: bool,
    has_machine: bool,
}

#[derive(Serialize)]
struct Row {
    state: String,
    satisfies: bool,
    /// By model.
    allowed: Vec<bool>,
}

pub(super) fn answer(request: Request) -> Reply {
    let (source, mut problems) = (Source::new("test", request.test), Vec::new());
    let table = Program::read(&source, &mut problems).map(|program| table(&program, &mut problems));
    let table = table.map_err(|error| problems.insert(0, error)).ok();
    let problems = problems.into_iter().take(MAX_PROBLEMS);
    Reply { problems: problems.map(|it| problem(it, &source.text)).collect(), table }
}

fn problem(diagnostic: Diagnostic, text: &str) -> Problem {
    let units = |end: usize| text[..end].encode_utf16().count();
    let place = diagnostic.labels.into_iter().next().map(|(span, label)| {
        let (bytes, (line, column)) = (span.within(text), span.position(text));
        Place { start: units(bytes.start), end: units(bytes.end), line, column, label }
    });
    let severity = if diagnostic.severity == Severity::Error { "error" } else { "warning" };
    Problem { severity, message: diagnostic.message, help: diagnostic.help, place }
}

/// Real x86 comes first, and only its warnings are shown.
fn table(program: &Program, warnings: &mut Vec<Diagnostic>) -> Table {
    let [cc, rev29] = [Older::Causal, Older::Rev29].map(Model::Older);
    let models = [Model::X86, Model::Tso, Model::Sc, Model::TsoNoForward, cc, rev29];
    let (share, mut ignored) = (SEARCH_TIME / models.len() as u32, Vec::new());
    let answer = |model: Model| {
        let warnings = if matches!(model, Model::X86) { &mut *warnings } else { &mut ignored };
        run::answer(program, &Settings { model, ..Settings::default() }, &budget(share), warnings)
            .ok()
    };
    let answers: Vec<_> = models.into_iter().filter_map(answer).collect();
    let states: BTreeSet<_> = answers.iter().flat_map(|it| it.outcomes.states.iter()).collect();
    let writer = StateWriter::new(program);
    let row = |state: &[i128]| Row {
        state: writer.line(state),
        satisfies: program.question.satisfied_by(state),
        allowed: answers.iter().map(|answer| answer.outcomes.states.contains(state)).collect(),
    };
    let unknown = |answer: &Answer| {
        Some(format!(
            "Under {} there may be more states: {}.",
            answer.model, answer.outcomes.cutoff?
        ))
    };
    let mut notes: Vec<_> = answers.iter().filter_map(unknown).collect();
    notes.extend(Model::Tso.outside(program).map(|_| {
        "Only ex86 and pex86 know of memory types, non-temporal stores and flushes.".to_owned()
    }));
    let shown = shown_states(program, states, &mut notes);
    let test = &program.test;
    Table {
        name: test.name.clone(),
        description: test.description.clone().unwrap_or_default(),
        condition: test.dialect.show(&test.condition).to_string(),
        behaviour: behaviour(test),
        models: answers.iter().map(column).collect(),
        rows: shown.into_iter().map(row).collect(),
        notes,
    }
}

/// Those that satisfy the condition come first, but leave room for what refutes a `forall`.
fn shown_states<'a>(
    program: &Program,
    states: BTreeSet<&'a [i128]>,
    notes: &mut Vec<String>,
) -> Vec<&'a [i128]> {
    let (mut shown, others): (Vec<_>, Vec<_>) =
        states.into_iter().partition(|state| program.question.satisfied_by(state));
    let (satisfying, all) = (shown.len(), shown.len() + others.len());
    let refuting = match program.test.condition.quantifier {
        Quantifier::Forall => others.len().min(MAX_ROWS / 2),
        _ => 0,
    };
    shown.truncate(MAX_ROWS - refuting);
    if all > MAX_ROWS {
        notes.push(format!(
            "These are {MAX_ROWS} of {all} states, with {} of the {satisfying} that satisfy the \
             condition. `tso run` lists them all.",
            shown.len()
        ));
    }
    shown.extend(others);
    shown.truncate(MAX_ROWS);
    shown
}

/// The test in its plain form, without its name and what it asks.
fn behaviour(test: &Test) -> String {
    let condition = Condition { crash: test.condition.crash, ..Condition::default() };
    let (name, locations) = (String::new(), Vec::new());
    Test { name, description: None, locations, filter: None, condition, ..test.clone() }.to_string()
}

fn column(answer: &Answer) -> Column {
    Column {
        name: answer.model.to_string(),
        observation: format!("{:?}", answer.outcomes.observation()),
        complete: answer.outcomes.cutoff.is_none(),
        has_machine: answer.model.rules().is_some(),
    }
}
