//! Puts every execution that an engine allows before the independent checkers.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::executions::each_execution;
use super::witness::{self, Beyond, NoWitness};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::execution::Execution;
use crate::program::{Cutoff, Program};
use crate::run::Settings;
use crate::verify::{Certifier, Judgement, Verdict};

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
    /// The states that executions reached, each with its witness as a line of JSON if one is kept.
    pub states: BTreeMap<Vec<i128>, Option<String>>,
    pub beyond: Option<Beyond>,
    /// Why some executions have no witness.
    pub skipped: Option<NoWitness>,
    pub cutoff: Option<Cutoff>,
}

impl Auditor<'_> {
    pub fn audit(
        self,
        program: &Program,
        settings: &Settings,
        budget: &Budget,
    ) -> Result<Audit, Diagnostic> {
        let mut audit = Audit::default();
        if program.test.condition.crash {
            return Ok(Audit { skipped: Some(NoWitness::Beyond(Beyond::Crashes)), ..audit });
        }
        let visit = |execution: &Execution, state: &[i128]| {
            self.visit(&mut audit, program, execution, state);
            audit.cutoff = budget.spend(0, 0).err().map(Cutoff::from);
            let stop = audit.rejected.is_some() || audit.cutoff.is_some();
            if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let cutoff = each_execution(program, settings, budget, visit)?;
        Ok(Audit { cutoff: audit.cutoff.or(cutoff), ..audit })
    }

    fn visit(self, audit: &mut Audit, program: &Program, execution: &Execution, state: &[i128]) {
        let printed = &state[..program.question.printed_slots()];
        let kept = audit.states.entry(printed.to_vec()).or_default();
        let keeps = self.keeps && kept.is_none();
        if !self.verifies && !keeps {
            return;
        }
        audit.beyond = audit.beyond.max(Beyond::of(program, execution));
        let witness = match witness::of_execution(program, execution, state) {
            Ok(witness) => witness,
            Err(why) => return audit.skipped = Some(why),
        };
        if keeps {
            *kept = Some(witness.to_json_line());
        }
        match self.verifies.then(|| Judgement::of(&witness, self.certifier)) {
            Some(judgement) if judgement.verdict == Verdict::Valid => audit.verified += 1,
            Some(judgement) => audit.rejected = Some((printed.to_vec(), judgement)),
            None => {}
        }
    }
}
