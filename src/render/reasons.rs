//! The edges of a cycle in plain words, each with the axiom that gives it.

use super::events::{mention, noun};
use crate::analysis::{Edge, Link, Principle, Reason};
use crate::execution::{Event, EventId, Execution, Kind, MemoryType, Op};
use crate::isa::{Fence, Flush, Hint};
use crate::machine::Rules;
use crate::program::Program;
use crate::verify::Clause;

const SC: &str = "sequential consistency";
const EX86: &str = "Ex86's preserved order";
const AMD: &str = "AMD's preserved order";
const PEX86: &str = "PEx86's durability";

pub(super) struct Grounds {
    pub words: String,
    /// A clause of TPHOLs §3.2 where one applies. A model that has only axioms of its own has none.
    pub axiom: Option<String>,
}

pub(super) struct Reasoner<'a> {
    pub program: &'a Program,
    pub execution: &'a Execution,
    pub rules: Option<Rules>,
    pub principle: Principle,
}

impl Reasoner<'_> {
    pub fn grounds(&self, edge: Edge) -> Grounds {
        let (from, to) = (self.event(edge.from), self.event(edge.to));
        let (words, axiom) = match edge.reason {
            Reason::Link(link, location) => self.link(edge, link, location),
            Reason::SameLocation => (
                format!(
                    "P{} accesses the same location twice, and sees the accesses in program order",
                    from.proc
                ),
                match (from.op.writes(), to.op.writes()) {
                    (true, true) => Clause::MoPoWriteWrite,
                    (true, false) => Clause::CheckRfmapWritten,
                    (false, _) => Clause::MoPoReadAccess,
                }
                .to_string(),
            ),
            _ if self.rules.is_none() => {
                (format!("P{} runs them in this order", from.proc), String::new())
            }
            Reason::Fenced(fence) => self.fenced(from.op, fence, to.op),
            Reason::Preserved | Reason::Reordered => self.preserved(from.op, to.op),
            Reason::Completes => {
                (format!("the {} waits until the flush is complete", noun(to.op)), PEX86.into())
            }
            Reason::Outlives(flush) => (self.outlives(from, to, flush), PEX86.into()),
        };
        Grounds { words, axiom: self.rules.map(|_| axiom) }
    }

    fn table(&self) -> &'static str {
        if self.rules.is_some_and(Rules::has_amds_table) { AMD } else { EX86 }
    }

    fn event(&self, event: EventId) -> Event {
        self.execution.events[event]
    }

    fn link(&self, edge: Edge, link: Link, location: usize) -> (String, String) {
        let location = &self.execution.locations[location];
        let name = self.program.name_of(location.bytes.clone());
        let (from, to) = (self.event(edge.from), self.event(edge.to));
        let store =
            |event: Event| format!("P{}'s {}", event.proc, self.program.assignment(event.stored()));
        let source = location.reads.iter().find(|(read, _)| *read == edge.from).and_then(|it| it.1);
        let (words, clause) = match link {
            Link::Rf => (
                format!("P{} reads the value that P{} stores here", to.proc, from.proc),
                Clause::CheckRfmapWritten,
            ),
            Link::Co => {
                let is_last = location.writes.last() == Some(&edge.to);
                let ending = if is_last {
                    format!(", and is the last store to {name}")
                } else {
                    String::new()
                };
                (format!("{} overwrites {}{ending}", store(to), store(from)), Clause::LinearOrder)
            }
            Link::Fr => {
                let (seen, clause) = match source {
                    Some(source) => (store(self.event(source)), Clause::CheckRfmapWritten),
                    None => (format!("the initial {name}"), Clause::CheckRfmapInitial),
                };
                (
                    format!("it reads {seen}, so it comes before {} overwrites that", store(to)),
                    clause,
                )
            }
        };
        match (self.principle, link) {
            (Principle::Atomicity, Link::Fr) => (
                format!("{words}; being locked, it writes in the same moment"),
                Clause::MoAtomicity.to_string(),
            ),
            _ => (words, clause.to_string()),
        }
    }

    fn fenced(&self, earlier: Op, fence: EventId, later: Op) -> (String, String) {
        let op = self.event(fence).op;
        let words = format!(
            "the {} between them holds the {} back until the {} has taken effect",
            noun(op),
            noun(later),
            noun(earlier)
        );
        let axiom = match op.kind {
            Kind::Update => Clause::MoPoAccessLock.to_string(),
            Kind::Fence(Fence::Memory) if self.is_plain(earlier) && self.is_plain(later) => {
                Clause::MoPoMfence.to_string()
            }
            _ => self.table().into(),
        };
        (words, axiom)
    }

    /// Whether the model sees an ordinary access to write-back memory.
    fn is_plain(&self, op: Op) -> bool {
        self.rules.and_then(|rules| rules.view(op)).is_some_and(|op| {
            op.memory == MemoryType::WriteBack
                && matches!(op.kind, Kind::Read | Kind::Write(Hint::Temporal))
        })
    }

    fn preserved(&self, earlier: Op, later: Op) -> (String, String) {
        let by = |words: &str, clause: Clause| (words.to_owned(), clause.to_string());
        let plain = self.is_plain(earlier) && self.is_plain(later);
        match (earlier.kind, later.kind, self.rules) {
            (Kind::Read, ..) => {
                by("nothing overtakes an earlier load of its own thread", Clause::MoPoReadAccess)
            }
            (Kind::Update, ..) | (_, Kind::Update, _) => by(
                "nothing moves past a locked instruction of its own thread",
                Clause::MoPoAccessLock,
            ),
            (_, Kind::Write(_), _) if plain => {
                by("a thread's stores leave its buffer in program order", Clause::MoPoWriteWrite)
            }
            (.., Some(Rules::Sc)) => {
                ("there is no buffer, so everything happens in program order".into(), SC.into())
            }
            (.., Some(Rules::TsoNoForward)) => (
                "a load waits while its thread's buffer holds a store to its location".into(),
                "no forwarding".into(),
            ),
            _ => (kept_by_table(self.rules, earlier, later), self.table().into()),
        }
    }

    fn outlives(&self, kept: Event, lost: Event, flush: Option<EventId>) -> String {
        let [kept, lost_store] = [kept, lost].map(|it| self.program.assignment(it.stored()));
        let why = match flush {
            Some(flush) => format!(
                "the {} has already made that persist",
                mention(self.program, self.event(flush))
            ),
            None => format!("{} persists as soon as it takes effect", kind(lost.op)),
        };
        format!("the outcome has {kept} without {lost_store}, but {why}")
    }
}

/// `a store to UC memory`.
fn kind(op: Op) -> String {
    let article = if noun(op).starts_with(['a', 'M', 'S', 'L']) { "an" } else { "a" };
    match (op.kind, op.memory) {
        (Kind::Read, memory) if memory != MemoryType::WriteBack => {
            format!("a load from {} memory", memory.name())
        }
        (Kind::Write(_), memory) if memory != MemoryType::WriteBack => {
            format!("a {} to {} memory", noun(op), memory.name())
        }
        _ => format!("{article} {}", noun(op)),
    }
}

/// One cell of the ordering table.
fn kept_by_table(rules: Option<Rules>, earlier: Op, later: Op) -> String {
    let elsewhere = Op { address: !earlier.address, ..later };
    let only = match later.kind {
        _ if rules.is_none_or(|rules| rules.preserves(earlier, elsewhere)) => "",
        Kind::Flush(Flush::Optimised) => " in the same cache line",
        _ => " to the same location",
    };
    format!("{} does not overtake {}{only}", kind(later), kind(earlier))
}
