//! The triangular races of a compiled program, as text and as JSON.

use serde::Serialize;

use super::check::{write_assumptions, write_search};
use super::trace::within;
use super::words::{Prose, counted};
use crate::check::{Assumption, ProgramRaces, Statistics, TraceStep, TriangularRace, Verdict};
use crate::diagnostic::without_controls;
use crate::process::CodeLocation;

#[derive(Serialize)]
struct RacesReport<'a> {
    version: u32,
    program: &'a str,
    triangular_races: Vec<RaceEntry<'a>>,
    /// Null if neither the theorem nor a race decides it.
    sequentially_consistent: Option<bool>,
    unknown: Option<&'a str>,
    fails: bool,
    assumptions: &'a [Assumption],
    search: &'a Statistics,
    seconds: f64,
}

#[derive(Serialize)]
struct RaceEntry<'a> {
    location: Option<&'a str>,
    read: AccessEntry<'a>,
    write: AccessEntry<'a>,
    earlier_write: AccessEntry<'a>,
    notes: &'a [String],
}

#[derive(Serialize)]
struct AccessEntry<'a> {
    thread: usize,
    variable: Option<&'a str>,
    #[serde(flatten)]
    place: CodeLocation,
    inside: Option<&'a str>,
    library: Option<&'a CodeLocation>,
}

impl<'a> AccessEntry<'a> {
    fn of(step: &'a TraceStep) -> Self {
        AccessEntry {
            thread: step.thread.into(),
            variable: step.variable.as_deref(),
            place: step.place().cloned().unwrap_or_default(),
            inside: step.callee(),
            library: step.library.as_deref(),
        }
    }
}

impl ProgramRaces {
    fn unknown(&self) -> Option<&str> {
        (self.report.verdict != Verdict::Ok).then_some(&self.report.summary)
    }

    pub fn json(&self) -> String {
        let races = self.races.iter().map(|it| RaceEntry {
            location: it.read.variable.as_deref(),
            read: AccessEntry::of(&it.read),
            write: AccessEntry::of(&it.write),
            earlier_write: AccessEntry::of(&it.earlier_write),
            notes: &it.notes,
        });
        let (report, has_none) = (&self.report, self.races.is_empty());
        let is_decided = !has_none || (self.unknown().is_none() && self.beyond.is_none());
        super::json::line(&RacesReport {
            version: report.version,
            program: &report.program,
            triangular_races: races.collect(),
            sequentially_consistent: is_decided.then_some(has_none),
            unknown: self.unknown(),
            fails: self.fails,
            assumptions: &report.assumptions,
            search: &report.search,
            seconds: report.seconds,
        })
    }

    pub fn text(&self) -> String {
        let mut prose = Prose::default();
        let count = match self.races.len() {
            0 => "no triangular race".into(),
            count => counted(count, "triangular race"),
        };
        let so_far = if self.unknown().is_some() { " so far" } else { "" };
        prose.block([format!("{}: {count}{so_far}.", self.report.program)]);
        self.races.iter().for_each(|race| prose.block(race_lines(race)));
        prose.paragraph(self.conclusion());
        let mut text = prose.finish() + "\n";
        write_search(&mut text, &self.report);
        write_assumptions(&mut text, &self.report);
        without_controls(&text)
    }

    fn conclusion(&self) -> String {
        let claim = match (self.unknown(), self.beyond) {
            _ if !self.races.is_empty() => "On x86 the read of a triangular race can overtake the \
                 write before it. `tso check` tells whether that does harm, and `tso fence` where \
                 a fence prevents it."
                .into(),
            (Some(_), _) => "Whether there is one is unknown.".into(),
            (None, Some(beyond)) => format!(
                "That does not make the program sequentially consistent: the theory of races is \
                 about x86-TSO, and {beyond} lie outside it."
            ),
            (None, None) => "The write buffers make no difference: under x86-TSO this program \
                 behaves as under sequential consistency."
                .into(),
        };
        let cut = self.unknown().map(|why| format!(" The search was cut short: {why}."));
        let fault = " Some sequentially consistent runs fail; `tso check --model sc` shows one.";
        claim + &cut.unwrap_or_default() + if self.fails { fault } else { "" }
    }
}

fn race_lines(
    TriangularRace { earlier_write, read, write, notes }: &TriangularRace,
) -> Vec<String> {
    let variable = |step: &TraceStep| step.variable.clone().unwrap_or_default();
    let place = |step: &TraceStep| step.place().map(ToString::to_string).unwrap_or_default();
    let rows = [
        (earlier_write, format!("T{} writes {}", read.thread, variable(earlier_write))),
        (read, format!("T{} then reads {}, with no fence between", read.thread, variable(read))),
        (write, format!("T{} is about to write {}", write.thread, variable(write))),
    ];
    let width = rows.iter().map(|it| place(it.0).chars().count()).max().unwrap_or(0);
    let rows = rows.into_iter().map(|(step, words)| {
        let inside = within(step).map(|it| format!(" [{it}]")).unwrap_or_default();
        format!("  {:width$}  {words}{inside}", place(step))
    });
    let notes = notes.iter().map(|note| format!("  {note}"));
    [format!("On {}:", variable(read))].into_iter().chain(rows).chain(notes).collect()
}
