//! The JSON of `tso explain`, whose runs `tso races` and `tso fence` share.

use serde::Serialize;

use super::events::summary;
use super::explanation::outcome;
use super::json::State;
use super::narration::Narration;
use super::reasons::Reasoner;
use super::subject::{Head, Place, Subject};
use super::words::letter;
use crate::analysis::{Explanation, Fate, Move, Objection, OutcomeVerdict, Principle, Run};
use crate::cat::FailedCheck;
use crate::execution::{Bytes, EventId, Execution};
use crate::machine::{Rules, Vendor};

#[derive(Serialize)]
struct Cell {
    location: String,
    value: String,
}

#[derive(Serialize)]
pub(super) struct Step {
    kind: &'static str,
    /// With the place of its instruction, unless the step is a `persist`.
    #[serde(flatten)]
    event: Option<Event>,
    text: String,
    buffers: Vec<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cache: Option<Vec<Cell>>,
    memory: Vec<Cell>,
}

#[derive(Serialize)]
struct Event {
    event: String,
    #[serde(flatten)]
    place: Place,
    action: String,
}

#[derive(Serialize)]
struct Edge {
    from: String,
    to: String,
    relation: &'static str,
    axiom: Option<String>,
    text: String,
}

#[derive(Serialize)]
struct Case {
    events: Vec<Event>,
    breaks: Option<Principle>,
    cycle: Vec<Edge>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    failed_checks: Vec<FailedCheck>,
}

#[derive(Serialize)]
struct Store {
    #[serde(flatten)]
    event: Event,
    fate: Fate,
}

#[derive(Serialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
enum Body<'a> {
    Allowed {
        state: State<'a>,
        sc_allows: Option<bool>,
        events: Vec<Event>,
        run: Option<Vec<Step>>,
        shortest: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        stores: Option<Vec<Store>>,
    },
    Forbidden {
        cases: Vec<Case>,
        all_cases: bool,
    },
    Unknown {
        unknown: String,
    },
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    model: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cpu: Option<Vendor>,
    outcome: String,
    crash: bool,
    #[serde(flatten)]
    body: Body<'a>,
}

impl<'a> Subject<'a> {
    pub fn explanation_json(self, explanation: &Explanation) -> String {
        let (program, rules) = (self.program, explanation.model.rules());
        let crash = program.test.condition.crash;
        let body = match &explanation.verdict {
            OutcomeVerdict::Allowed(example) => Body::Allowed {
                state: State { program, numbers: &example.state },
                sc_allows: example.sequential,
                events: self.events(&example.execution),
                run: example.run.as_ref().map(|run| self.steps(run)),
                shortest: example.shortest,
                stores: example.run.as_ref().filter(|_| crash).map(|run| self.stores(run)),
            },
            OutcomeVerdict::Forbidden(objections) => Body::Forbidden {
                cases: objections.cases.iter().map(|it| self.case(it, rules)).collect(),
                all_cases: objections.complete,
            },
            OutcomeVerdict::Unknown(cutoff) => Body::Unknown { unknown: cutoff.to_string() },
        };
        let model = explanation.model.name();
        super::json::line(&Report {
            head: self.head(),
            model,
            cpu: explanation.model.vendor(),
            outcome: outcome(program),
            crash,
            body,
        })
    }

    fn event(self, execution: &Execution, id: EventId) -> Event {
        let event = execution.events[id];
        let place = self.place(event.proc, event.instruction);
        Event { event: letter(id), place, action: summary(self.program, event) }
    }

    fn events(self, execution: &Execution) -> Vec<Event> {
        (0..execution.events.len()).map(|id| self.event(execution, id)).collect()
    }

    fn cells(self, values: Vec<Bytes>) -> Vec<Cell> {
        let cell = |it: Bytes| Cell {
            location: self.program.name_of(it.range()),
            value: self.program.value_of(it),
        };
        values.into_iter().map(cell).collect()
    }

    pub(super) fn steps(self, run: &Run) -> Vec<Step> {
        let narration = Narration::new(self.program, run);
        let steps = narration.rows.iter().map(|row| {
            let (kind, event) = match row.step.what {
                Move::Dequeue(event) if row.instruction.is_none() => ("dequeue", Some(event)),
                Move::Execute(event) | Move::Dequeue(event) => ("execute", Some(event)),
                Move::Persist(_) => ("persist", None),
            };
            Step {
                kind,
                event: event.map(|event| self.event(&run.execution, event)),
                text: row.what.clone(),
                buffers: narration.buffers(row.step),
                cache: narration.crashes().then(|| self.cells(narration.cache(&row.step.storage))),
                memory: self.cells(narration.memory(&row.step.storage)),
            }
        });
        steps.collect()
    }

    fn stores(self, run: &Run) -> Vec<Store> {
        let store = |(write, fate)| Store { event: self.event(&run.execution, write), fate };
        run.fates().into_iter().map(store).collect()
    }

    fn case(self, objection: &Objection, rules: Option<Rules>) -> Case {
        let (execution, cycle) = (&objection.execution, objection.cycle.as_ref());
        let edges = cycle.into_iter().flat_map(|cycle| {
            let reasoner =
                Reasoner { program: self.program, execution, rules, principle: cycle.principle };
            cycle.edges.iter().map(move |&edge| {
                let grounds = reasoner.grounds(edge);
                let (from, to) = (letter(edge.from), letter(edge.to));
                Edge {
                    from,
                    to,
                    relation: edge.reason.relation(),
                    axiom: grounds.axiom,
                    text: grounds.words,
                }
            })
        });
        Case {
            events: self.events(execution),
            breaks: cycle.map(|it| it.principle),
            cycle: edges.collect(),
            failed_checks: objection.failed_checks.clone(),
        }
    }
}
