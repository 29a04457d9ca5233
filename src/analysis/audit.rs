//! Puts every execution that an engine allows before the independent checkers.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::executions::each_execution;
use super::witness::{self, Beyond, NoWitness};
use super::{Certification, Doubt};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::Execution;
use crate::program::{Cutoff, Program, States};
use crate::run::Settings;
use crate::verify::{Certifier, Judgement, WitnessVerdict};

#[derive(Clone, Copy)]
pub(crate) struct Auditor<'a> {
    /// Whether to check each execution.
    pub verifies: bool,
    pub certifier: Option<&'a Certifier>,
    /// Whether to keep a witness of each state.
    pub keeps: bool,
}

#[derive(Default)]
pub(crate) struct Audit {
    /// How many executions were found valid.
    pub verified: u64,
    /// The execution that was not, which ends the audit: its state and the checkers' words.
    pub rejected: Option<(Vec<i128>, Judgement)>,
    /// How many witnesses outside x86-TSO the certified checker accepted.
    pub scheduled: u64,
    /// Why it did not accept one, which ends the audit.
    pub doubt: Option<Doubt>,
    /// The states that executions reached, each with its witness as a line of JSON if one is kept.
    pub states: BTreeMap<Vec<i128>, Option<String>>,
    /// What some witnesses leave out, unless another checker saw it.
    pub beyond: Option<Beyond>,
    /// Why some executions have no witness.
    pub skipped: Option<NoWitness>,
    pub cutoff: Option<Cutoff>,
}

impl Audit {
    /// Asks the checker of Ex86, where that of x86-TSO says too little. True if it accepted.
    fn schedule(&mut self, by: Certification, execution: &Execution, state: &[i128]) -> bool {
        let is_tso = by.rules.contains_tso() && Beyond::of(by.program, execution).is_none();
        !is_tso && self.record(by.execution(execution, state))
    }

    fn record(&mut self, checked: Result<(), Doubt>) -> bool {
        let accepted = checked.is_ok();
        self.scheduled += u64::from(accepted);
        self.doubt = checked.err().filter(|doubt| !doubt.is_out_of_scope());
        accepted
    }
}

impl Auditor<'_> {
    pub fn audit(
        self,
        program: &Program,
        settings: &Settings,
        listed: &States,
        budget: &Budget,
    ) -> Result<Audit, Diagnostic> {
        let (mut audit, program) = (Audit::default(), &*program.under(settings.model.rules()));
        let certification = (self.certifier.zip(settings.model.rules()))
            .map(|(certifier, rules)| Certification { program, rules, certifier, budget });
        if program.test.condition.crash {
            return Ok(self.crashes(certification, listed));
        }
        let visit = |execution: &Execution, state: &[i128]| {
            let scheduled = certification.is_some_and(|it| audit.schedule(it, execution, state));
            self.visit(&mut audit, program, execution, state, scheduled);
            audit.cutoff = budget.spend(0, 0).err().map(Cutoff::from);
            let stop = audit.rejected.is_some() || audit.doubt.is_some() || audit.cutoff.is_some();
            if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let cutoff = each_execution(program, settings, budget, visit)?;
        Ok(Audit { cutoff: audit.cutoff.or(cutoff), ..audit })
    }

    fn crashes(self, certification: Option<Certification>, listed: &States) -> Audit {
        let mut audit = Audit::default();
        let covered = certification.is_some_and(|it| {
            listed.iter().all(|state| {
                audit.states.insert(state.to_vec(), None);
                audit.record(it.crash(state))
            })
        });
        if !covered || self.keeps {
            audit.skipped = Some(NoWitness::Beyond(Beyond::Crashes));
        }
        audit
    }

    /// `scheduled` says that the checker of Ex86 has accepted the execution.
    fn visit(
        self,
        audit: &mut Audit,
        program: &Program,
        execution: &Execution,
        state: &[i128],
        scheduled: bool,
    ) {
        let printed = &state[..program.question.printed_slots()];
        let kept = audit.states.entry(printed.to_vec()).or_default();
        let keeps = self.keeps && kept.is_none();
        if !self.verifies && !keeps {
            return;
        }
        let is_whole = scheduled && !keeps;
        audit.beyond = audit.beyond.max(Beyond::of(program, execution).filter(|_| !is_whole));
        let witness = match witness::of_execution(program, execution, state) {
            Ok(witness) => witness,
            Err(_) if is_whole => return,
            Err(why) => return audit.skipped = Some(why),
        };
        if keeps {
            *kept = Some(witness.to_json_line());
        }
        match self.verifies.then(|| Judgement::of(&witness, self.certifier)) {
            Some(judgement) if judgement.verdict == WitnessVerdict::Valid => audit.verified += 1,
            Some(judgement) => audit.rejected = Some((printed.to_vec(), judgement)),
            None => {}
        }
    }
}
