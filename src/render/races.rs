//! The races of a test, as text and as JSON.

use serde::Serialize;

use super::Subject;
use super::explanation_json::Step;
use super::narration::Narration;
use super::subject::{Head, Place};
use super::words::{Prose, counted};
use crate::analysis::{Access, Race, Races};
use crate::execution::common;

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    data_races: Vec<Entry>,
    triangular_races: Vec<Entry>,
    /// Null if neither the theorem nor a race decides it.
    sequentially_consistent: Option<bool>,
    unknown: Option<String>,
}

#[derive(Serialize)]
struct Entry {
    location: String,
    read: Place,
    write: Place,
    #[serde(skip_serializing_if = "Option::is_none")]
    earlier_write: Option<Place>,
    run: Vec<Step>,
}

impl Subject<'_> {
    pub fn races_json(self, races: &Races) -> String {
        let place = |access: Access| self.place(access.proc, access.instruction);
        let entry = |race: &Race| Entry {
            location: self.contested(race),
            read: place(race.read),
            write: place(race.write),
            earlier_write: race.earlier_write.map(place),
            run: self.steps(&race.run),
        };
        let decided = races.is_sequential() || !races.triangular.is_empty();
        super::json::line(&Report {
            head: self.head(),
            data_races: races.data.iter().map(entry).collect(),
            triangular_races: races.triangular.iter().map(entry).collect(),
            sequentially_consistent: decided.then(|| races.is_sequential()),
            unknown: races.cutoff.map(|cutoff| cutoff.to_string()),
        })
    }

    /// With `triangular_only`, the other races are counted but not shown.
    pub fn races_text(self, races: &Races, triangular_only: bool) -> String {
        let mut prose = Prose::default();
        let count = match (races.data.len(), races.triangular.len()) {
            (0, _) => "no data race, and so no triangular race".into(),
            (data, 0) => format!("{}, and no triangular race", counted(data, "data race")),
            (data, triangular) => {
                format!("{}, {triangular} of them triangular", counted(data, "data race"))
            }
        };
        let so_far = if races.cutoff.is_some() { " so far" } else { "" };
        prose.block([format!("{}: {count}{so_far}.", self.program.test.name)]);
        // Every triangular race is a data race too, and is shown once.
        let pair = |race: &Race| [race.read, race.write].map(|it| (it.proc, it.instruction));
        let is_plain = |race: &&Race| races.triangular.iter().all(|it| pair(it) != pair(race));
        let others = races.data.iter().filter(is_plain).filter(|_| !triangular_only);
        for race in races.triangular.iter().chain(others) {
            prose.paragraph(self.introduction(race));
            prose.block(Narration::new(self.program, &race.run).table());
        }
        prose.paragraph(conclusion(races));
        prose.finish()
    }

    fn contested(self, race: &Race) -> String {
        self.program.name_of(common(race.read.op.bytes(), race.write.op.bytes()))
    }

    fn introduction(self, race: &Race) -> String {
        let quoted = |access: Access| self.quoted(access.proc, access.instruction);
        let (name, reader, writer) = (self.contested(race), race.read.proc, race.write.proc);
        let meeting = format!(
            "reads {name} ({}) just as P{writer} is about to write it ({})",
            quoted(race.read),
            quoted(race.write)
        );
        match race.earlier_write {
            None => format!("Data race on {name}: P{reader} {meeting}."),
            Some(earlier) => format!(
                "Triangular race on {name}: P{reader} writes {} ({}) and then, with no fence \
                 between, {meeting}.",
                self.program.name_of(earlier.op.bytes()),
                quoted(earlier)
            ),
        }
    }
}

fn conclusion(races: &Races) -> String {
    let cut = races
        .cutoff
        .map_or(String::new(), |cutoff| format!(" The search was cut short: {cutoff}."));
    match races.beyond {
        _ if !races.triangular.is_empty() => format!(
            "The runs above are sequentially consistent, but on x86 the read of a triangular \
             race can overtake the write before it, so the store buffers cannot be ignored. \
             `tso fence --sc` finds the fences that this calls for.{cut}"
        ),
        _ if races.cutoff.is_some() => {
            format!("Whether there is a triangular race is unknown.{cut}")
        }
        Some(beyond) => format!(
            "That does not make the test sequentially consistent: the theory of races is \
             about x86-TSO, and {beyond} lie outside it."
        ),
        None => {
            "With no triangular race, the store buffers make no difference: you may reason about \
             this program as sequentially consistent."
                .into()
        }
    }
}
