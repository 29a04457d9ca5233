//! `tso run --verify` and `--witnesses`: evidence for every state that the log lists.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::batch::{Job, Reply};
use super::console::{self, Status};
use crate::analysis::witness::Beyond;
use crate::analysis::{Audit, Auditor};
use crate::diagnostic::Diagnostic;
use crate::program::Program;
use crate::render::{StateWriter, counted};
use crate::run::{Answer, Settings};
use crate::source::write_whole;
use crate::verify::{Certifier, Verdict};

#[derive(clap::Args)]
pub(super) struct AuditFlags {
    /// Pass every execution through `tso verify`
    #[arg(long)]
    verify: bool,

    /// As --verify, and also ask the checker extracted from the Coq proofs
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
        let certifier = self.certified.then(Certifier::find).transpose();
        let certifier = certifier.map_err(|error| console::fail(&error))?;
        Ok(Audits { flags: self, certifier, verified: 0.into(), witnesses: Mutex::default() })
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
        let audit = auditor.audit(job.program, settings, &job.budget)?;
        job.warnings.extend(scope(job.program, &audit));
        if let Some((complaint, status)) = complaint(job.program, answer, &audit) {
            reply.err += &console::rendered(&complaint, job.source);
            reply.status = reply.status.max(status);
        }
        self.verified.fetch_add(audit.verified, Relaxed);
        if keeps {
            let lines = audit.states.into_values().flatten().collect();
            let mut all = self.witnesses.lock().unwrap_or_else(PoisonError::into_inner);
            all.push((job.source.name.clone(), lines));
        }
        Ok(())
    }

    /// Writes the witnesses in the order of their tests' file names.
    pub fn finish(self) -> Status {
        if self.flags.verifies() {
            let executions = counted(self.verified.into_inner() as usize, "execution");
            let how = if self.flags.certified { "both checkers" } else { "the axioms" };
            console::eprint(&format!("verified {executions} against {how} of x86-TSO\n"));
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
    let (name, writer) = (&program.test.name, StateWriter::new(program));
    if let Some((state, judgement)) = &audit.rejected {
        let state = writer.line(state);
        let message = format!("the execution of {name} that ends in `{state}` is {judgement}");
        let complaint = match judgement.verdict {
            Verdict::Unknown => Diagnostic::warning(message),
            _ => Diagnostic::error(message),
        };
        return Some((complaint, judgement.verdict.into()));
    }
    if let Some(cutoff) = audit.cutoff {
        let message = format!("some executions of {name} are not verified: {cutoff}");
        return Some((Diagnostic::warning(message), Status::Unknown));
    }
    let unfounded = |state: &&[i128]| audit.skipped.is_none() && !audit.states.contains_key(*state);
    let state = writer.line(answer.outcomes.states.iter().find(unfounded)?);
    let error = Diagnostic::error(format!("no execution of {name} ends in `{state}`"));
    Some((error.help("this is a fault in tso; please report it with the test"), Status::Finding))
}
