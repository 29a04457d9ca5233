//! The table of `tso merge`, as text, HTML and JSON.

use std::fmt::Write;

use serde_json::{Value, json};

use super::json::line;
use super::picture::escaped;
use super::test;
use super::words::aligned;
use crate::campaign::{Campaign, Column, Command, Ending, Merged, Record, Row};
use crate::diagnostic::without_controls;
use crate::harness::{TestOutcome, TestVerdict};

const STYLE: &str = "\
:root { color-scheme: light dark; font-family: system-ui, sans-serif }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em .8em; text-align: left; border-bottom: 1px solid #8884 }
thead th { position: sticky; top: 0; background: Canvas }
.finding { background: #d003; font-weight: bold }";

pub(crate) struct Table<'a> {
    merged: &'a Merged,
    rows: Vec<Row<'a>>,
    /// What is wrong with the set of files.
    problems: &'a [String],
}

pub(crate) fn title(campaign: &Campaign) -> String {
    match campaign.command {
        Command::Run => format!("model {}", campaign.model),
        Command::Hw => format!("{} against model {}", campaign.machine, campaign.model),
        Command::Test => format!("tests under {}", campaign.model),
    }
}

/// A model's verdict on a test's proposition, in the papers' words.
fn verdict(observation: Option<&str>) -> &'static str {
    match observation {
        Some("Never") => "forbidden",
        Some("Sometimes") => "allowed",
        Some("Always") => "required",
        _ => "unknown",
    }
}

/// Three figures at most, as in `1.25M`.
fn rounded(count: u64) -> String {
    let thousands = count.checked_ilog10().unwrap_or(0) / 3;
    let Some(unit) = thousands.checked_sub(1).map(|at| char::from(b"kMGTPE"[at as usize])) else {
        return count.to_string();
    };
    let scaled = count as f64 / 1000f64.powi(thousands as i32);
    format!("{scaled:.*}{unit}", 2 - count.ilog10() as usize % 3)
}

/// A `hw` campaign has two cells a test, the model's and the processor's. The others have one.
fn cells(command: Command, record: Option<&Record>) -> Vec<String> {
    if command == Command::Test {
        let outcome = record.and_then(|record| record.outcome.as_deref());
        return vec![outcome.map_or("-".into(), |outcome| match outcome.verdict {
            TestVerdict::Tested => format!("tested: {}", test::extent(outcome, None)),
            verdict => verdict.name().into(),
        })];
    }
    let word = match record {
        None => "-",
        Some(record) if record.stamp.ending == Ending::BadInput => "error",
        Some(record) if command == Command::Run => verdict(record.observation.as_deref()),
        Some(record) if record.model_observation.is_none() => "-",
        Some(record) => verdict(record.model_observation.as_deref()),
    };
    let seen = record.map_or("-".into(), |record| {
        let counts = format!("{}/{}", rounded(record.satisfying), rounded(record.iterations));
        match record.stamp.ending {
            Ending::Finding => counts + " FORBIDDEN STATE SEEN",
            _ if record.iterations == 0 => "not run".into(),
            Ending::Unknown => counts + " incomplete",
            _ => counts,
        }
    });
    if command == Command::Run { vec![word.into()] } else { vec![word.into(), seen] }
}

fn summary(campaign: &Campaign, column: &Column) -> String {
    if campaign.command == Command::Test {
        let outcomes: Vec<_> =
            column.records().filter_map(|it| it.outcome.as_deref()).cloned().collect();
        return format!("{}: {}", title(campaign), test::counts(&outcomes));
    }
    let count = |test: &dyn Fn(&Record) -> bool| column.records().filter(|it| test(it)).count();
    let ended = |ending| count(&|record| record.stamp.ending == ending);
    let mut summary = format!(
        "{}: {} of {} tests (findings {}, unknown {}, errors {})",
        title(campaign),
        column.records().count(),
        campaign.tests,
        ended(Ending::Finding),
        ended(Ending::Unknown),
        ended(Ending::BadInput),
    );
    if campaign.command == Command::Hw {
        let allowed = |record: &Record| verdict(record.model_observation.as_deref()) == "allowed";
        let iterations = column.records().fold(0, |sum: u64, it| sum.saturating_add(it.iterations));
        let seen = count(&|record| allowed(record) && record.satisfying > 0);
        let _ = write!(summary, "; {} iterations ({})", rounded(iterations), campaign.options);
        let _ = write!(summary, "; {seen} of {} allowed outcomes seen", count(&allowed));
    }
    summary
}

/// The forbidden states that were seen, and why answers are missing.
fn remarks(record: &Record) -> impl Iterator<Item = String> {
    let forbidden = record.forbidden_and_seen.iter().map(|state| {
        let places: Vec<_> =
            state.iter().map(|(place, value)| format!("{place}={value};")).collect();
        format!("FORBIDDEN AND SEEN: {}", places.join(" "))
    });
    let failed = record.outcome.as_deref().into_iter().filter(|outcome| !outcome.verdict.is_pass());
    let failed = failed.map(|TestOutcome { summary, replay, .. }| match replay {
        Some(command) => format!("{summary}; replay: {command}"),
        None => summary.clone(),
    });
    forbidden
        .chain(record.unknown.clone())
        .chain(failed)
        .map(|remark| format!("{}: {remark}", record.test))
}

impl<'a> Table<'a> {
    pub fn new(merged: &'a Merged, problems: &'a [String]) -> Self {
        Table { merged, rows: merged.rows(), problems }
    }

    fn heading(&self) -> Vec<String> {
        let names = self.merged.columns.keys().flat_map(|campaign| {
            let machine = (campaign.command == Command::Hw).then(|| campaign.machine.clone());
            [campaign.model.clone()].into_iter().chain(machine)
        });
        ["Test".into()].into_iter().chain(names).collect()
    }

    fn cells(&self, row: &Row) -> Vec<String> {
        let pairs = self.merged.columns.keys().zip(&row.cells);
        let cells = pairs.flat_map(|(campaign, &record)| cells(campaign.command, record));
        let outcome = row.cells.iter().flatten().find_map(|record| record.outcome.as_deref());
        [outcome.map_or(row.test.into(), TestOutcome::title)].into_iter().chain(cells).collect()
    }

    /// Each campaign's summary, with its remarks.
    fn summaries(&self) -> impl Iterator<Item = (String, Vec<String>)> {
        let columns = self.merged.columns.iter();
        columns.map(|(campaign, column)| {
            (summary(campaign, column), column.records().flat_map(remarks).collect())
        })
    }

    pub fn text(&self) -> String {
        let lines: Vec<_> = [self.heading()]
            .into_iter()
            .chain(self.rows.iter().map(|row| self.cells(row)))
            .collect();
        let mut out = aligned(&lines);
        for (summary, remarks) in self.summaries() {
            let _ = writeln!(out, "\n{summary}");
            remarks.iter().for_each(|remark| _ = writeln!(out, "  {remark}"));
        }
        without_controls(&out)
    }

    pub fn html(&self) -> String {
        let tags = |tag: &str, texts: &[String]| -> String {
            texts.iter().map(|text| format!("<{tag}>{}</{tag}>", escaped(text))).collect()
        };
        let mut out = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<title>Campaign</title>\n\
             <style>\n{STYLE}\n</style>\n<h1>Campaign</h1>\n"
        );
        let _ = writeln!(out, "<div class=\"finding\">{}</div>", tags("p", self.problems));
        for (summary, remarks) in self.summaries() {
            let _ = writeln!(out, "{}<ul>{}</ul>", tags("p", &[summary]), tags("li", &remarks));
        }
        let _ = writeln!(out, "<table>\n<thead><tr>{}</tr></thead>", tags("th", &self.heading()));
        for row in &self.rows {
            let found = row.cells.iter().flatten().any(|it| it.stamp.ending == Ending::Finding);
            let class = if found { " class=\"finding\"" } else { "" };
            let _ = writeln!(out, "<tr{class}>{}</tr>", tags("td", &self.cells(row)));
        }
        out + "</table>\n</html>\n"
    }

    /// One line a test.
    pub fn json(&self) -> String {
        let result = |record: &&Record| -> Value {
            let Campaign { command, model, machine, .. } = &record.stamp.campaign;
            if let Some(outcome) = &record.outcome {
                let mut result = json!(outcome);
                (result["command"], result["model"]) = (json!(command), json!(model));
                result["ending"] = json!(record.stamp.ending);
                return result;
            }
            json!({
                "command": command, "model": model, "machine": machine, "ending": record.stamp.ending,
                "observation": record.observation, "model_observation": record.model_observation,
                "satisfying": record.satisfying, "iterations": record.iterations,
                "forbidden_and_seen": record.forbidden_and_seen, "unknown": record.unknown,
            })
        };
        let row = |row: &Row| {
            let results: Vec<_> = row.cells.iter().flatten().map(result).collect();
            line(&json!({ "version": 1, "test": row.test, "results": results }))
        };
        self.rows.iter().map(row).collect()
    }
}
