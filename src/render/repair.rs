//! The repair of a litmus test, as text and as JSON.

use serde::Serialize;

use super::Subject;
use super::explanation::outcome;
use super::explanation_json::Step;
use super::narration::Narration;
use super::subject::{Head, Place};
use super::words::{Prose, counted};
use crate::analysis::fence::{Goal, Insertion, Repair, repaired};
use crate::litmus::Cell;
use crate::run::Model;

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    model: &'a str,
    goal: Goal,
    #[serde(flatten)]
    body: Body,
}

#[derive(Serialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
enum Body {
    Repaired { fences: Vec<Added>, litmus: String },
    Impossible { run: Option<Vec<Step>> },
    Unknown { unknown: String },
}

#[derive(Serialize)]
struct Added {
    insert: String,
    /// `before` or `after` the instruction.
    position: &'static str,
    #[serde(flatten)]
    place: Place,
}

impl Subject<'_> {
    pub fn repair_json(self, repair: &Repair, model: &Model, goal: Goal) -> String {
        let added = |insertion: &Insertion| {
            let (position, index) = self.anchor(insertion);
            Added {
                insert: self.inserted(insertion),
                position,
                place: self.place(insertion.site.proc, index),
            }
        };
        let body = match repair {
            Repair::Insert(insertions) => Body::Repaired {
                fences: insertions.iter().map(added).collect(),
                litmus: repaired(&self.program.test, insertions).to_string(),
            },
            Repair::Impossible(run) => {
                Body::Impossible { run: run.as_ref().map(|run| self.steps(run)) }
            }
            Repair::Unknown(cutoff) => Body::Unknown { unknown: cutoff.to_string() },
        };
        super::json::line(&Report { head: self.head(), model: model.name(), goal, body })
    }

    /// What was added and where, or why nothing can be. `self` is the program that was asked about.
    pub fn repair_text(self, repair: &Repair, model: &Model, goal: Goal) -> String {
        let (name, mut prose) = (&self.program.test.name, Prose::default());
        let aim = match goal {
            Goal::Outcome => format!("forbid {} under {model}", outcome(self.program)),
            Goal::Sc => format!("restore sequential consistency under {model}"),
        };
        match repair {
            Repair::Insert(insertions) if insertions.is_empty() => {
                prose.block([format!("{name}: no fence is needed to {aim}.")])
            }
            Repair::Insert(insertions) => {
                let noun = if self.program.test.condition.crash { "instruction" } else { "fence" };
                let heading =
                    format!("{name}: it takes {} to {aim}.", counted(insertions.len(), noun));
                let each = insertions.iter().map(|insertion| {
                    let ((position, index), proc) = (self.anchor(insertion), insertion.site.proc);
                    format!(
                        "  P{proc}: {} {position} {}",
                        self.inserted(insertion),
                        self.quoted(proc, index)
                    )
                });
                prose.block([heading].into_iter().chain(each))
            }
            Repair::Impossible(run) => {
                prose.block([format!("{name}: no fence can {aim}.")]);
                prose.paragraph(match (run, self.program.test.condition.crash) {
                    (Some(_), _) => {
                        "Fences only keep a thread's accesses in order, and the outcome arises \
                         with all of them in order. It takes a lock, or a different algorithm, to \
                         rule out this run:"
                    }
                    (None, true) => {
                        "A crash can leave it even with a flush and a fence after every \
                         instruction. `tso explain` shows when."
                    }
                    (None, false) => "A fence after every instruction is not enough.",
                });
                prose.block(run.iter().flat_map(|run| Narration::new(self.program, run).table()));
            }
            Repair::Unknown(cutoff) => prose.paragraph(format!(
                "{name}: it is unknown which fences {aim}. The search was cut short: {cutoff}."
            )),
        }
        prose.finish()
    }

    fn inserted(self, insertion: &Insertion) -> String {
        insertion.remedy.statement(self.program.test.dialect).to_string()
    }

    /// The instruction that an insertion stands next to, with no label between.
    fn anchor(self, Insertion { site, .. }: &Insertion) -> (&'static str, usize) {
        match self.program.test.threads[site.proc][site.cell - 1] {
            Cell::Label(_) => ("before", site.next),
            Cell::Instruction(_) => ("after", site.next - 1),
        }
    }
}
