//! `tso run --verify`, `--certified` and `--witnesses`: evidence for the states that the log lists.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::batch::{Job, Reply};
use super::console::{self, Status};
use crate::analysis::witness::Beyond;
use crate::analysis::{Audit, Auditor, Certification, Doubt};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::render::{StateWriter, counted};
use crate::run::{Answer, Settings};
use crate::source::write_whole;
use crate::verify::{Certifier, WitnessVerdict};

#[derive(clap::Args)]
pub(super) struct AuditFlags {
    /// Pass every execution through `tso verify`
    #[arg(long)]
    verify: bool,

    /// As --verify, and have the checker from the Coq proofs confirm the complete set of states
    #[arg(long)]
    certified: bool,

    /// Write a witness of each allowed state to this file, one a line
    #[arg(long, value_name = "FILE")]
    witnesses: Option<PathBuf>,
}

/// The audits of one batch.
pub(super) struct Audits<'a> {
    flags: &'a AuditFlags,
    certifier: Option<Certifier>,
    verified: AtomicU64,
    /// How many witnesses outside x86-TSO were accepted.
    scheduled: AtomicU64,
    tests: AtomicU64,
    /// How many of the tests have just the states that the certified search finds.
    complete: AtomicU64,
    /// Each test's file name and witnesses.
    witnesses: Mutex<Vec<(String, String)>>,
}

impl AuditFlags {
    fn verifies(&self) -> bool {
        self.verify || self.certified
    }

    /// The flags that can change a test's answer, for a resumed batch to compare.
    pub fn options(&self) -> &'static str {
        match (self.certified, self.verify) {
            (true, _) => " --certified",
            (false, true) => " --verify",
            (false, false) => "",
        }
    }
    pub fn start(&self) -> Result<Audits<'_>, Status> {
        let certifier = self.certified.then(Certifier::find_for_queries).transpose();
        let certifier = certifier.map_err(|error| console::fail(&error))?;
        let [verified, scheduled, tests, complete] = Default::default();
        let witnesses = Mutex::default();
        Ok(Audits { flags: self, certifier, verified, scheduled, tests, complete, witnesses })
    }
}

impl Audits<'_> {
    /// Audits one test, if that was asked for, and adds whatever is amiss to `reply`.
    pub fn check(
        &self,
        job: &mut Job,
        settings: &Settings,
        answer: &Answer,
        reply: &mut Reply,
    ) -> Result<(), Diagnostic> {
        let (verifies, keeps) = (self.flags.verifies(), self.flags.witnesses.is_some());
        if !verifies && !keeps {
            return Ok(());
        }
        let auditor = Auditor { verifies, certifier: self.certifier.as_ref(), keeps };
        self.tests.fetch_add(1, Relaxed);
        let audit = auditor.audit(job.program, settings, &answer.outcomes.states, &job.budget)?;
        job.warnings.extend(scope(job.program, &audit));
        let complaint = complaint(job.program, answer, &audit);
        if let Some((complaint, status)) = complaint.or_else(|| self.certify(job, answer)) {
            reply.err += &console::rendered(&complaint, job.source);
            reply.status = reply.status.max(status);
        }
        self.verified.fetch_add(audit.verified, Relaxed);
        self.scheduled.fetch_add(audit.scheduled, Relaxed);
        if keeps {
            let lines = audit.states.into_values().flatten().collect();
            let mut all = self.witnesses.lock().unwrap_or_else(PoisonError::into_inner);
            all.push((job.source.name.clone(), lines));
        }
        Ok(())
    }

    /// What keeps the answer's set of states from being certified, if that was asked for.
    fn certify(&self, job: &Job, answer: &Answer) -> Option<(Diagnostic, Status)> {
        let certifier = self.certifier.as_ref().filter(|_| answer.outcomes.cutoff.is_none())?;
        let (program, budget) = (&*job.program.under(answer.model.rules()), &job.budget);
        let listed = answer.outcomes.states.iter().collect();
        let certified = (answer.model.rules().ok_or(Doubt::Model))
            .and_then(|rules| Certification { program, rules, certifier, budget }.states(&listed));
        self.complete.fetch_add(certified.is_ok().into(), Relaxed);
        certified.err().map(|doubt| doubted(program, &doubt))
    }

    /// Writes the witnesses in the order of their tests' file names.
    pub fn finish(self) -> Status {
        if self.flags.verifies() {
            let executions = counted(self.verified.into_inner() as usize, "execution");
            let how = if self.flags.certified { "both checkers" } else { "the axioms" };
            console::eprint(&format!("verified {executions} against {how} of x86-TSO\n"));
        }
        if self.flags.certified {
            let [scheduled, tests, complete] =
                [self.scheduled, self.tests, self.complete].map(|it| it.into_inner() as usize);
            if scheduled > 0 {
                let schedules = counted(scheduled, "schedule");
                console::eprint(&format!("verified {schedules} against the checker of Ex86\n"));
            }
            let tests = counted(tests, "test");
            console::eprint(&format!(
                "certified the complete set of states of {complete} of {tests}\n"
            ));
        }
        let Some(path) = &self.flags.witnesses else { return Status::Answered };
        let mut all = self.witnesses.into_inner().unwrap_or_else(PoisonError::into_inner);
        all.sort();
        let text: String = all.into_iter().map(|(_, lines)| lines).collect();
        write_whole(path, text.as_bytes()).err().as_ref().map_or(Status::Answered, console::fail)
    }
}

/// The warning for a test that the paper does not cover.
fn scope(program: &Program, audit: &Audit) -> Option<Diagnostic> {
    let name = &program.test.name;
    match audit.skipped {
        Some(why) => {
            let warning = Diagnostic::warning(format!("{name} is not verified: {why}"));
            Some(
                warning
                    .help("`--engine both` checks the machine and the axioms against each other"),
            )
        }
        None => audit.beyond.map(|beyond| partly_covered(name, beyond)),
    }
}

/// The warning for a witness that leaves something out.
pub(super) fn partly_covered(test: &str, beyond: Beyond) -> Diagnostic {
    let help = match beyond {
        Beyond::MixedSizes => {
            "its witnesses split each access into parts, and do not keep them together"
        }
        _ => "its witnesses treat all memory as write-back, and hold no flushes",
    };
    let message = format!("{test} is only partly verified: {beyond} lie outside x86-TSO");
    Diagnostic::warning(message).help(help)
}

fn complaint(program: &Program, answer: &Answer, audit: &Audit) -> Option<(Diagnostic, Status)> {
    let name = &program.test.name;
    if let Some((state, judgement)) = &audit.rejected {
        let state = StateWriter::new(program).line(state);
        let message = format!("the execution of {name} that ends in `{state}` is {judgement}");
        let complaint = match judgement.verdict {
            WitnessVerdict::Unknown => Diagnostic::warning(message),
            _ => Diagnostic::error(message),
        };
        return Some((complaint, judgement.verdict.into()));
    }
    if let Some(doubt) = &audit.doubt {
        return Some(doubted(program, doubt));
    }
    if let Some(cutoff) = audit.cutoff {
        let message = format!("some executions of {name} are not verified: {cutoff}");
        return Some((Diagnostic::warning(message), Status::Unknown));
    }
    let unfounded = |state: &&[i128]| audit.skipped.is_none() && !audit.states.contains_key(*state);
    let state = answer.outcomes.states.iter().find(unfounded)?;
    Some(doubted(program, &Doubt::Unfounded(state.to_vec())))
}

fn doubted(program: &Program, doubt: &Doubt) -> (Diagnostic, Status) {
    let (name, line) = (&program.test.name, |state| StateWriter::new(program).line(state));
    let fault = match doubt {
        Doubt::Unfounded(state) => format!("no execution of {name} ends in `{}`", line(state)),
        Doubt::Unlisted(state) => format!("{name} can also end in `{}`", line(state)),
        Doubt::Rejected(state) => format!("the witness of `{}` in {name} is invalid", line(state)),
        Doubt::Stuck(cutoff) => format!("{name} has an execution in which {cutoff}"),
        why => {
            let warning =
                Diagnostic::warning(format!("the states of {name} are not certified: {why}"));
            return (
                warning,
                if why.is_out_of_scope() { Status::Answered } else { Status::Unknown },
            );
        }
    };
    let error = Diagnostic::error(fault);
    (error.help("this is a fault in tso; please report it with the test"), Status::Finding)
}
