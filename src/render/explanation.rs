//! An explanation as text.

use iced_x86::Mnemonic;

use super::StateWriter;
use super::events::{entry, instruction, mention, noun, summary};
use super::narration::Narration;
use super::reasons::{Grounds, Reasoner};
use super::words::{CycleLeg, Prose, counted, letter, listed, table};
use crate::analysis::{
    Cycle, Edge, Example, Explanation, Fate, Objection, Objections, OutcomeVerdict, Principle,
    Reason, Run,
};
use crate::cat::FailedCheck;
use crate::execution::{EventId, Execution, Kind};
use crate::isa::Flush;
use crate::machine::Rules;
use crate::program::Program;
use crate::run::Model;

/// The JSON has the others.
const MAX_CASES_SHOWN: usize = 4;

/// `SB: 0:rax=0 /\ 1:rax=0 is allowed under ex86`
pub(super) fn headline(program: &Program, explanation: &Explanation) -> String {
    let verdict = match explanation.verdict {
        OutcomeVerdict::Allowed(_) => "is allowed",
        OutcomeVerdict::Forbidden(_) => "is forbidden",
        OutcomeVerdict::Unknown(_) => "is undecided",
    };
    let when = if program.test.condition.crash { " after a crash" } else { "" };
    format!(
        "{}: {}{when} {verdict} under {}",
        program.test.name,
        outcome(program),
        explanation.model
    )
}

pub(super) fn outcome(program: &Program) -> String {
    program.test.dialect.show(&program.test.condition.proposition).to_string()
}

pub(crate) fn text(program: &Program, explanation: &Explanation) -> String {
    prose(program, explanation).finish()
}

pub(crate) fn prose(program: &Program, explanation: &Explanation) -> Prose {
    let mut teller = Teller { program, model: &explanation.model, prose: Prose::default() };
    teller.prose.block([headline(program, explanation) + "."]);
    match &explanation.verdict {
        OutcomeVerdict::Allowed(example) => teller.allowed(example),
        OutcomeVerdict::Forbidden(objections) => teller.forbidden(objections),
        OutcomeVerdict::Unknown(cutoff) => teller.prose.paragraph(format!(
            "The answer is unknown. The search found no way to the outcome, but it was cut \
             short: {cutoff}."
        )),
    }
    teller.prose
}

fn cited(FailedCheck { name, check, file, line }: &FailedCheck) -> String {
    match name {
        Some(name) => format!("the axiom `{name}` (`{check}`, {file}:{line})"),
        None => format!("the check `{check}` ({file}:{line})"),
    }
}

struct Teller<'a> {
    program: &'a Program,
    model: &'a Model,
    prose: Prose,
}

impl Teller<'_> {
    fn allowed(&mut self, example: &Example) {
        let state = StateWriter::new(self.program).line(&example.state);
        let Some(run) = &example.run else {
            self.prose.paragraph(format!(
                "`{}` has no machine to run, but it allows this execution:",
                self.model
            ));
            self.prose.block(self.listing(&example.execution));
            self.prose.block([format!("Final state: {state}")]);
            return self.against_sc(example);
        };
        let narration = Narration::new(self.program, run);
        let setting = match (run.rules, narration.crashes()) {
            (Rules::Sc, _) => "The threads take turns, and every store goes straight to memory.",
            (_, false) => {
                "A store waits in its thread's buffer, where no other thread sees it, until \
                 it moves to memory."
            }
            (_, true) => {
                "A store moves from its thread's buffer to the cache, where all threads see \
                 it. It survives a crash only if it goes on to persist."
            }
        };
        let which = if example.shortest { "The shortest run" } else { "A run" };
        if narration.rows.is_empty() {
            self.prose.paragraph("It takes no step that touches memory.");
        } else {
            self.prose.paragraph(format!("{setting} {which} to the outcome:"));
            self.prose.table(&narration.table_rows());
        }
        self.vendors_rules(&example.execution);
        if narration.crashes() {
            self.fates(run);
            self.prose.block([format!("State after the crash: {state}")]);
        } else {
            self.prose.block((!state.is_empty()).then(|| format!("Final state: {state}")));
            self.against_sc(example);
        }
    }

    /// Says where the execution is not what its instructions look like.
    fn vendors_rules(&mut self, execution: &Execution) {
        let mut sentences = Vec::new();
        for event in &execution.events {
            let code = || instruction(self.program, event.proc, event.instruction);
            let mnemonic = || self.program.threads[event.proc].code[event.instruction].mnemonic();
            let what = match event.op.kind {
                _ if event.is_later_part => "need not be atomic, and its parts keep no order",
                Kind::Flush(Flush::Optimised) if mnemonic() == Mnemonic::Clflush => {
                    "orders only as CLFLUSHOPT does on AMD's processors"
                }
                _ => continue,
            };
            let sentence = format!("P{}'s `{}` {what}.", event.proc, code());
            if !sentences.contains(&sentence) {
                sentences.push(sentence);
            }
        }
        if !sentences.is_empty() {
            self.prose.paragraph(sentences.join(" "));
        }
    }

    fn fates(&mut self, run: &Run) {
        let fates = run.fates();
        let row = |(fate, heading): (Fate, &str)| {
            let writes = fates.iter().filter(|it| it.1 == fate).map(|it| run.event(it.0));
            let each =
                writes.map(|it| format!("{} (P{})", self.program.assignment(it.stored()), it.proc));
            let all = Vec::from_iter(each).join(", ");
            vec![heading.into(), if all.is_empty() { "nothing".into() } else { all }]
        };
        let rows = [
            (Fate::Persisted, "Persisted:"),
            (Fate::Cached, "Lost from the cache:"),
            (Fate::Buffered, "Lost from a buffer:"),
        ];
        self.prose.block(["Then the power fails.".into()].into_iter().chain(table(&rows.map(row))));
    }

    /// Points at the reordering that the outcome hangs on.
    fn against_sc(&mut self, example: &Example) {
        if self.model.rules() == Some(Rules::Sc) {
            return;
        }
        let edges = example.cycle.iter().flat_map(|cycle| &cycle.edges);
        let reordered = edges.filter(|edge| edge.reason == Reason::Reordered);
        let mut sentences: Vec<_> =
            reordered.map(|it| self.overtaking(&example.execution, it.from, it.to)).collect();
        sentences.extend(example.sequential.map(|sequential| {
            match (sequential, &example.cycle) {
            (true, None) if example.execution.tears() =>
                "No instruction has to overtake another for this, so no fence can rule it out.",
            (true, None) =>
                "No access has to be reordered for this: taking turns is enough, so no fence can \
                 rule it out.",
            (true, Some(_)) =>
                "Sequential consistency reaches the outcome too, by another run, so no fence can \
                 rule it out.",
            (false, _) if example.run.is_none() => "Sequential consistency forbids the outcome.",
            (false, _) =>
                "Sequential consistency forbids the outcome, and `tso fence` finds the fences \
                 that rule it out.",
        }.into()
        }));
        self.prose.paragraph(sentences.join(" "));
    }

    fn overtaking(&self, execution: &Execution, earlier: EventId, later: EventId) -> String {
        let (earlier, later) = (execution.events[earlier], execution.events[later]);
        let mut sentence = format!(
            "P{}'s {} overtakes its earlier {}, which is still in the buffer.",
            later.proc,
            mention(self.program, later),
            mention(self.program, earlier)
        );
        let between = self
            .program
            .test
            .statements(later.proc)
            .take(later.instruction)
            .skip(earlier.instruction + 1);
        let mut mnemonics = between.map(|statement| statement.mnemonic.it.to_uppercase());
        if let Some(weak) = mnemonics.find(|it| ["LFENCE", "SFENCE"].contains(&it.as_str())) {
            sentence += &format!(
                " {weak} does not keep a {} behind a {}.",
                noun(later.op),
                noun(earlier.op)
            );
        }
        sentence
    }

    fn cells(&self, execution: &Execution, id: EventId) -> Vec<String> {
        let event = execution.events[id];
        let code = instruction(self.program, event.proc, event.instruction);
        vec![letter(id), format!("P{}", event.proc), code, summary(self.program, event)]
    }

    /// Every event, and where each read takes its value from.
    fn listing(&self, execution: &Execution) -> Vec<String> {
        let row = |id: EventId| {
            let reads = execution.locations.iter().flat_map(|it| &it.reads).filter(|it| it.0 == id);
            let mut sources: Vec<_> =
                reads.map(|it| it.1.map_or("the initial state".into(), letter)).collect();
            sources.dedup();
            let from = (!sources.is_empty()).then(|| format!("from {}", listed(&sources)));
            self.cells(execution, id).into_iter().chain([from.unwrap_or_default()]).collect()
        };
        table(&Vec::from_iter((0..execution.events.len()).map(row)))
    }

    fn forbidden(&mut self, objections: &Objections) {
        let Objections { cases, complete, no_run_ends } = objections;
        let crash = self.program.test.condition.crash;
        if cases.is_empty() {
            return self.prose.paragraph(match (complete, crash) {
                _ if *no_run_ends => {
                    "No run of this test ends, so it has no final state at all. `tso run` points \
                     at the loop that spins."
                }
                (true, false) => {
                    "Ordering has nothing to do with it: whichever store each load reads, the \
                     code never computes these values."
                }
                (true, true) => {
                    "Ordering has nothing to do with it: whichever stores persist, they never \
                     leave these values."
                }
                (false, _) => {
                    "The search covered every run, and none has this outcome. No short reason for \
                     that was found."
                }
            });
        }
        let only = if *complete { "" } else { ", for one," };
        self.prose.paragraph(match cases.len() {
            _ if cases.iter().any(|case| !case.failed_checks.is_empty()) => {
                format!("`{}` rejects every execution that has this outcome.", self.model)
            }
            _ if self.model.rules().is_none() => format!(
                "`{}` rejects every execution that has this outcome. It has no machine, so what \
                 follows is why sequential consistency does.",
                self.model
            ),
            1 if crash => format!(
                "The outcome{only} needs a store to survive the crash without one that always \
                 persists before it. Each of these events takes effect before the next:"
            ),
            1 if *complete => {
                "For that outcome, each of these events would have to take effect before the \
                 next:"
                    .into()
            }
            1 => "No run has this outcome. In the shortest execution that would, each of these \
                 events has to take effect before the next:"
                .into(),
            count => format!(
                "The search rules out every way to the outcome. In each of these {count} cases, \
                 every event would have to take effect before the next."
            ),
        });
        for (number, case) in (1..).zip(cases).take(MAX_CASES_SHOWN) {
            if cases.len() > 1 {
                self.prose
                    .paragraph(format!("Case {number}{}:", self.store_orders(&case.execution)));
            }
            self.case(case);
        }
        if let Some(more @ 1..) = cases.len().checked_sub(MAX_CASES_SHOWN) {
            self.prose
                .paragraph(format!("`--json` lists {} as well.", counted(more, "other case")));
        }
    }

    /// What tells cases apart, as a rule: the order of different threads' stores to one location.
    fn store_orders(&self, execution: &Execution) -> String {
        let orders = execution.locations.iter().filter_map(|location| {
            let stores: Vec<_> = location.writes.iter().map(|&it| execution.events[it]).collect();
            let each =
                stores.iter().map(|&it| format!("P{}'s {}", it.proc, entry(self.program, it)));
            let contested = stores.iter().any(|it| it.proc != stores[0].proc);
            contested.then(|| Vec::from_iter(each).join(", then "))
        });
        let mut orders: Vec<_> = orders.collect();
        orders.dedup();
        if orders.is_empty() {
            String::new()
        } else {
            format!(", where memory gets {}", orders.join("; and "))
        }
    }

    fn case(&mut self, Objection { execution, cycle, failed_checks }: &Objection) {
        if !failed_checks.is_empty() {
            let checks: Vec<_> = failed_checks.iter().map(cited).collect();
            let what = match cycle {
                Some(_) => "Sequential consistency rejects it too, for this cycle:",
                None => "These are its events:",
            };
            self.prose.paragraph(format!("The execution fails {}. {what}", listed(&checks)));
        }
        let Some(cycle) = cycle else { return self.prose.block(self.listing(execution)) };
        self.prose.cycle(self.cycle(execution, cycle));
        self.prose.paragraph(match cycle.principle {
            Principle::Coherence => {
                "That is a cycle, and the accesses to one location always happen in one order \
                 that all threads agree on."
            }
            Principle::Atomicity => {
                "That is a cycle: no store can come between the read and the write of a locked \
                 instruction."
            }
            Principle::MemoryOrder => "That is a cycle, and no event can come before itself.",
            Principle::Persistence => "So no crash can leave that memory.",
        });
    }

    fn cycle(&self, execution: &Execution, cycle: &Cycle) -> Vec<CycleLeg> {
        let Cycle { principle, ref edges } = *cycle;
        let reasoner =
            Reasoner { program: self.program, execution, rules: self.model.rules(), principle };
        let leg = |&edge: &Edge| {
            let Grounds { words, axiom } = reasoner.grounds(edge);
            let event = self.cells(execution, edge.from);
            CycleLeg { event, relation: edge.reason.relation(), words, axiom }
        };
        edges.iter().map(leg).collect()
    }
}
