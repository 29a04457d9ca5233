//! The verdict on a recorded history, as text and as JSON.

use std::rc::Rc;

use rustc_hash::FxHashSet;
use serde::Serialize;

use super::json;
use super::words::{aligned, counted};
use crate::diagnostic::without_controls;
use crate::history::{
    Consistency, Deed, Ground, History, OperationId, Precedence, Refutation, Validity,
};

pub(crate) struct HistoryReport<'a> {
    pub file: &'a str,
    pub line: u32,
    pub name: Option<&'a str>,
    pub history: &'a History,
    pub model: Consistency,
    pub validity: &'a Validity,
    /// Whether to give a valid history's memory order.
    pub with_order: bool,
}

impl HistoryReport<'_> {
    fn verdict(&self) -> &'static str {
        match self.validity {
            Validity::Valid(_) => "valid",
            Validity::Invalid(_) => "invalid",
            Validity::Unknown(_) => "unknown",
        }
    }

    pub fn headline(&self) -> String {
        let (Self { file, line, .. }, name) = (self, self.name.unwrap_or("history"));
        let (verdict, model) = (self.verdict(), self.model.name());
        without_controls(
            &format!("{file}:{line}: {name} is {verdict} under {model}").replace('\n', " "),
        )
    }

    fn order(&self) -> Option<&[OperationId]> {
        match self.validity {
            Validity::Valid(order) if self.with_order => Some(order),
            _ => None,
        }
    }

    pub fn text(&self) -> String {
        let headline = self.headline();
        match self.validity {
            Validity::Valid(_) => {
                format!("{headline}\n{}", listing(self.history, self.order().unwrap_or_default()))
            }
            Validity::Invalid(refutation) => format!("{headline}\n{}", story(refutation)),
            Validity::Unknown(why) => format!("{headline}: {why}\n"),
        }
    }

    pub fn json(&self) -> String {
        let refutation = match self.validity {
            Validity::Invalid(refutation) => Some(refutation),
            _ => None,
        };
        let line_of = |&id: &OperationId| self.history[id].line;
        json::line(&HistoryJson {
            file: self.file,
            line: self.line,
            history: self.name,
            model: self.model.name(),
            threads: self.history.threads.len(),
            operations: self.history.length(),
            verdict: self.verdict(),
            unknown: match self.validity {
                Validity::Unknown(why) => Some(why.to_string()),
                _ => None,
            },
            order: self.order().map(|order| order.iter().map(line_of).collect()),
            conflict: refutation
                .map(|it| it.excerpt.ids().map(|id| Cited::of(&it.excerpt, id)).collect()),
            cycle: refutation.map(|it| CycleTeller::of(&it.excerpt).steps(&it.cycle)),
        })
    }
}

#[derive(Serialize)]
struct HistoryJson<'a> {
    file: &'a str,
    line: u32,
    history: Option<&'a str>,
    model: &'static str,
    threads: usize,
    operations: u32,
    verdict: &'static str,
    unknown: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    order: Option<Vec<u32>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    conflict: Option<Vec<Cited>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cycle: Option<Vec<ToldStep>>,
}

#[derive(Serialize)]
struct Cited {
    line: u32,
    thread: Option<u64>,
    operation: String,
}

impl Cited {
    fn of(history: &History, id: OperationId) -> Self {
        let thread = history.threads.get(history[id].thread as usize).map(|it| it.0);
        Cited { line: history[id].line, thread, operation: history.spelt(id) }
    }
}

fn listing(history: &History, ids: &[OperationId]) -> String {
    let row = |&id: &OperationId| {
        let Cited { line, thread, operation } = Cited::of(history, id);
        let thread = thread.map_or(String::new(), |number| format!("{number}: "));
        vec![format!("    line {line}"), thread + &operation]
    };
    aligned(&ids.iter().map(row).collect::<Vec<_>>())
}

fn story(Refutation { excerpt, cycle }: &Refutation) -> String {
    let ids = Vec::from_iter(excerpt.ids());
    let mut text =
        format!("  No run has {}:\n{}", these(ids.len(), "line"), listing(excerpt, &ids));
    if Precedence::all(cycle).iter().any(|step| step.ground == Ground::Supposed) {
        text += "  Each order of their stores leads to a cycle. Here is one:\n";
    } else if !cycle.is_empty() {
        text += "  Each would have to take effect before the next, in a cycle:\n";
    }
    tell(&CycleTeller::of(excerpt).steps(cycle), 2, &mut text);
    text
}

fn these(count: usize, noun: &str) -> String {
    if count == 1 { format!("this {noun}") } else { format!("these {}", counted(count, noun)) }
}

fn tell(steps: &[ToldStep], depth: usize, text: &mut String) {
    for ToldStep { from, to, reason, because, .. } in steps {
        let (indent, more) = ("  ".repeat(depth), if because.is_empty() { "" } else { ":" });
        *text += &format!("{indent}{from} before {to}: {reason}{more}\n");
        tell(because, depth + 1, text);
    }
}

/// A step of the argument, between two lines.
#[derive(Serialize)]
struct ToldStep {
    from: u32,
    to: u32,
    relation: &'static str,
    reason: String,
    because: Vec<ToldStep>,
}

/// Gives the grounds of each step only the first time that it is used.
struct CycleTeller<'a> {
    excerpt: &'a History,
    told: FxHashSet<*const Precedence>,
}

impl<'a> CycleTeller<'a> {
    fn of(excerpt: &'a History) -> Self {
        CycleTeller { excerpt, told: FxHashSet::default() }
    }

    fn steps(&mut self, path: &[Rc<Precedence>]) -> Vec<ToldStep> {
        let step = |step: &Rc<Precedence>| {
            let (relation, reason) = self.reason(step);
            let is_new = self.told.insert(Rc::as_ptr(step));
            let because = if is_new { self.steps(&step.because) } else { Vec::new() };
            let [from, to] = [step.first, step.second].map(|id| self.excerpt[id].line);
            ToldStep { from, to, relation, reason, because }
        };
        path.iter().map(step).collect()
    }

    fn reason(&self, step: &Precedence) -> (&'static str, String) {
        let excerpt = self.excerpt;
        let line = |id: OperationId| excerpt[id].line;
        let (first, second) = (line(step.first), line(step.second));
        match step.ground {
            Ground::ProgramOrder => {
                let deeds = [step.first, step.second].map(|id| excerpt[id].deed);
                let why = match deeds {
                    [Deed::Store, Deed::Load] => {
                        "program order, which only a write buffer could break"
                    }
                    _ => "program order",
                };
                ("po", why.into())
            }
            Ground::ReadsFrom => ("rf", format!("{second} saw the value that {first} stored")),
            Ground::LeftBuffer => {
                ("po", format!("{second} would see {first}'s value while that is in the buffer"))
            }
            Ground::SawOlder => match excerpt[step.first].writer().map(line) {
                None => ("fr", format!("{first} saw the initial 0, which {second} replaces")),
                Some(source) => (
                    "fr",
                    format!("{first} saw {source}'s value, and {second} stores after {source}"),
                ),
            },
            Ground::Overwritten => {
                let reader = step.because.last().map_or(second, |last| line(last.second));
                ("co", format!("{reader} saw {second}'s value, though it comes after {first}"))
            }
            Ground::Final(id) if step.first == step.second => {
                ("co", format!("{} wants the initial 0, which {first} replaces for good", line(id)))
            }
            Ground::Final(id) => {
                ("co", format!("{} says that {second}'s value is the last", line(id)))
            }
            Ground::Supposed => ("co", "suppose so".into()),
        }
    }
}
