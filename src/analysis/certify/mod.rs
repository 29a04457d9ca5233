//! Has the checker that is extracted from the proofs confirm an answer both ways. This module uses
//! neither engine to say what is forbidden: it lists what the threads could do, and the proved
//! search says which of that memory allows.

mod paths;
mod question;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use super::reach::{Wanted, reach};
use super::witness::{Beyond, Structure};
use crate::budget::{Budget, Exhausted};
use crate::execution::witness::{ExecutionWitness, Location};
use crate::execution::{Bytes, Event, Execution, Kind};
use crate::isa::Cpu;
use crate::machine::Rules;
use crate::program::{Cutoff, Program, Thread};
use crate::verify::{Certifier, Uncertified};
use paths::{ThreadPath, each_choice};
use question::{OpsQuestion, accessed};

/// The searches of x86-TSO and of crashes try every interleaving of the threads. Beyond this many,
/// Ex86's search stands in for x86-TSO's, by `ex86_is_tso_on_write_back`.
const TSO_INTERLEAVINGS: f64 = 1e3;
const MAX_CRASH_INTERLEAVINGS: f64 = 1e6;
/// Ex86's search remembers its dead ends, so what counts is how far each thread can have come.
const MAX_POSITIONS: f64 = 1e5;

/// Why an answer is not certified. States are their printed slots.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Doubt {
    #[error("a listed state has no execution")]
    Unfounded(Vec<i128>),
    #[error("a state that is possible is not listed")]
    Unlisted(Vec<i128>),
    #[error("the witness of a state is invalid")]
    Rejected(Vec<i128>),
    #[error("in some execution {0}")]
    Stuck(Cutoff),

    #[error("the proofs do not cover this model")]
    Model,
    #[error("a loop has too many paths to list")]
    Loop,
    #[error("accesses partly overlap")]
    Overlap,
    #[error("the parts of an access keep no order")]
    Tears,
    #[error("its accesses are not one for each part of memory that persists whole")]
    Units,

    #[error("there are too many {0} for the certified search")]
    TooMany(&'static str),
    #[error(transparent)]
    Cutoff(#[from] Cutoff),
    #[error(transparent)]
    Checker(#[from] Uncertified),
}

impl Doubt {
    /// Whether the proofs say nothing of such a test, however long the search.
    pub fn is_out_of_scope(&self) -> bool {
        matches!(self, Doubt::Model | Doubt::Loop | Doubt::Overlap | Doubt::Tears | Doubt::Units)
    }
}

impl From<Exhausted> for Doubt {
    fn from(exhausted: Exhausted) -> Self {
        Doubt::Cutoff(exhausted.into())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Certification<'a> {
    pub program: &'a Program,
    pub rules: Rules,
    pub certifier: &'a Certifier,
    pub budget: &'a Budget,
}

impl Certification<'_> {
    /// Confirms that the possible states are just those `listed`.
    pub fn states(self, listed: &BTreeSet<&[i128]>) -> Result<(), Doubt> {
        let mut unconfirmed = listed.clone();
        paths::each_structure(self.program, self.rules, self.budget, |paths| {
            self.structure(paths, listed, &mut unconfirmed)
        })?;
        unconfirmed.first().map_or(Ok(()), |state| Err(Doubt::Unfounded(state.to_vec())))
    }

    /// Searches for each state that the paths might leave, except those already confirmed.
    fn structure(
        self,
        paths: &[&ThreadPath],
        listed: &BTreeSet<&[i128]>,
        unconfirmed: &mut BTreeSet<&[i128]>,
    ) -> Result<(), Doubt> {
        let positions: f64 = paths.iter().map(|path| path.events.len() as f64 + 1.).product();
        let (interleavings, crash) = (interleavings(paths), self.program.test.condition.crash);
        if positions > MAX_POSITIONS || crash && interleavings > MAX_CRASH_INTERLEAVINGS {
            return Err(Doubt::TooMany("interleavings"));
        }
        let events: Vec<_> = paths.iter().flat_map(|path| &path.events).copied().collect();
        let question = OpsQuestion::new(self.program, self.rules, &events)?;
        let can_finish = || self.certifier.ex86_allows(&question.any_end(), self.budget);
        if let Some(cutoff) = paths.iter().find_map(|path| path.stuck) {
            return if can_finish()? { Err(Doubt::Stuck(cutoff)) } else { Ok(()) };
        }
        let registers: Vec<_> = paths.iter().map(|path| path.registers.clone()).collect();
        let (values, execution) = (question.observable_values(), question.unordered());
        each_choice(&values, "final memories", self.budget, |memory| {
            let memory: Vec<_> = memory.iter().map(|&&bytes| bytes).collect();
            let state = self.observe(&registers, &memory);
            let printed = &state[..self.program.question.printed_slots()];
            let confirmed = listed.contains(printed) && !unconfirmed.contains(printed);
            if confirmed || !self.program.question.passes_filter(&state) {
                return Ok(());
            }
            let is_small = interleavings <= TSO_INTERLEAVINGS;
            let by_tso = is_small.then(|| self.tso_allows(&execution, &memory, &state));
            let allowed = match by_tso.flatten() {
                Some(allowed) => allowed?,
                None => self.certifier.ex86_allows(&question.asking(&memory, None), self.budget)?,
            };
            match allowed && !unconfirmed.remove(printed) {
                true => Err(Doubt::Unlisted(printed.to_vec())),
                false => Ok(()),
            }
        })
    }

    /// What the search of x86-TSO finds, if the paper's event structure says all about the events.
    fn tso_allows(
        self,
        execution: &Execution,
        memory: &[Bytes],
        state: &[i128],
    ) -> Option<Result<bool, Uncertified>> {
        // The paper does not order an instruction's loads with each other, or its stores.
        let is_simple = |events: &[Event]| match events {
            [read, write] => read.op.kind == Kind::Read && write.op.writes(),
            _ => events.len() == 1,
        };
        let same_instruction =
            |a: &Event, b: &Event| (a.proc, a.instruction) == (b.proc, b.instruction);
        if !self.rules.contains_tso()
            || Beyond::of(self.program, execution).is_some()
            || !execution.events.chunk_by(same_instruction).all(is_simple)
        {
            return None;
        }
        let execution = question::ending_in(execution, memory);
        let structure = Structure::new(self.program, &execution).ok()?;
        let mut witness = structure.with(ExecutionWitness::default(), state).ok()?;
        // The paths alone settle the registers.
        witness.final_state.retain(|location, _| matches!(location, Location::Mem(_)));
        Some(self.certifier.tso_allows(&witness, self.budget))
    }

    /// Checks the order in which an engine's execution takes effect, and that it ends in `state`.
    pub(super) fn execution(self, execution: &Execution, state: &[i128]) -> Result<(), Doubt> {
        let registers = |(proc, thread): (usize, &Thread)| {
            let last = execution.instances(self.program, proc).last();
            last.map_or_else(|| thread.initial.clone(), |(ran, _)| ran.after)
        };
        let registers: Vec<_> = self.program.threads.iter().enumerate().map(registers).collect();
        let memory = |(address, size)| {
            let locations = execution.locations.iter();
            let values =
                locations.map(|it| execution.value_after(self.program, it, it.writes.len()));
            values.fold(self.program.memory.read(address, size), Bytes::under)
        };
        let memory: Vec<_> = accessed(&execution.events).into_iter().map(memory).collect();
        let printed = &state[..self.program.question.printed_slots()];
        self.witness(
            &execution.events,
            execution.effect_order(self.rules),
            &registers,
            &memory,
            printed,
        )
    }

    /// Checks a run of the machine after which a crash leaves `printed`.
    pub(super) fn crash(self, printed: &[i128]) -> Result<(), Doubt> {
        let asked =
            Program { question: self.program.question.only(printed), ..self.program.clone() };
        let reached = reach(&asked, self.rules, Wanted::Any, self.budget)?;
        let run = reached.ok_or_else(|| Doubt::Unfounded(printed.to_vec()))?.run;
        let (events, persisted) = (&run.execution.events, run.last().memory());
        let memory =
            accessed(events).into_iter().map(|(address, size)| persisted.read(address, size));
        let registers = vec![Cpu::default(); self.program.threads.len()];
        self.witness(events, run.effects().collect(), &registers, &Vec::from_iter(memory), printed)
    }

    fn witness(
        self,
        events: &[Event],
        schedule: Vec<usize>,
        registers: &[Cpu],
        memory: &[Bytes],
        printed: &[i128],
    ) -> Result<(), Doubt> {
        let query =
            OpsQuestion::new(self.program, self.rules, events)?.asking(memory, Some(schedule));
        let state = self.observe(registers, memory);
        let shows = state.starts_with(printed) && self.program.question.passes_filter(&state);
        match shows && self.certifier.ex86_allows(&query, self.budget)? {
            true => Ok(()),
            false => Err(Doubt::Rejected(printed.to_vec())),
        }
    }

    /// The state, where `memory` is all that has changed of what the question observes.
    fn observe(self, registers: &[Cpu], memory: &[Bytes]) -> Vec<i128> {
        let (Program { question, layout, memory: initial, .. }, mut state) =
            (self.program, Vec::new());
        let read = |address, size| {
            memory.iter().copied().fold(initial.read(address, size), Bytes::under).value
        };
        question.observe(layout, |proc| &registers[proc], read, &mut state);
        state
    }
}

/// The multinomial coefficient of the paths' lengths.
fn interleavings(paths: &[&ThreadPath]) -> f64 {
    let positions = paths.iter().flat_map(|path| 1..=path.events.len());
    positions.zip(1..).map(|(in_thread, in_all)| f64::from(in_all) / in_thread as f64).product()
}
