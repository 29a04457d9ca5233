//! Asking `tso-checker`, the program that `proofs/` extracts from Coq.

use std::env;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use serde::Deserialize;

use super::Clause;
use crate::diagnostic::Diagnostic;
use crate::execution::witness::Witness;

const PROGRAM: &str = "tso-checker";
const VARIABLE: &str = "TSO_CHECKER";
const HOW_TO_BUILD: &str = "\
in the sources of tso, run `make -C proofs install`, or set TSO_CHECKER to the program's path
on Debian, that needs `apt-get install make coq ocaml ocaml-findlib libyojson-ocaml-dev`";

/// The checker's time is cubic in the number of events.
const MAX_EVENTS: usize = 512;

/// Why the certified checker gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Uncertified {
    #[error("the certified checker is given at most {MAX_EVENTS} events, and this has {0}")]
    TooLarge(usize),
    #[error("the certified checker failed: {0}")]
    Failed(#[from] io::Error),
}

/// The certified checker, with a process for each thread that is asking it.
pub(crate) struct Certifier {
    program: PathBuf,
    idle: Mutex<Vec<Process>>,
}

impl Certifier {
    /// Finds the checker, and makes sure that it answers.
    pub fn find() -> Result<Self, Diagnostic> {
        let named = env::var_os(VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
        let program =
            named.or_else(|| near(&env::current_exe().ok()?)).unwrap_or_else(|| PROGRAM.into());
        let certifier = Certifier { program, idle: Mutex::default() };
        certifier.ask(&Witness::default()).map_err(|cause| {
            let program = certifier.program.display();
            Diagnostic::error(format!("cannot run the certified checker, {program}: {cause}"))
                .help(HOW_TO_BUILD)
        })?;
        Ok(certifier)
    }

    /// The clauses that `witness` breaks, which should be those of [`super::violations`].
    pub fn failing_clauses(&self, witness: &Witness) -> Result<Vec<Clause>, Uncertified> {
        match witness.event_structure.events.len() {
            0..=MAX_EVENTS => Ok(self.ask(witness)?),
            events => Err(Uncertified::TooLarge(events)),
        }
    }

    fn ask(&self, witness: &Witness) -> io::Result<Vec<Clause>> {
        let idle = || self.idle.lock().expect("nothing panics under the lock");
        let spare = idle().pop();
        let mut process = spare.map_or_else(|| Process::start(&self.program), Ok)?;
        let clauses = process.ask(witness)?;
        idle().push(process);
        Ok(clauses)
    }
}

/// Where the checker is once installed, or once built in the sources whose `target` we run from.
fn near(this: &Path) -> Option<PathBuf> {
    let target = this.ancestors().skip(2).take(2).find(|folder| folder.ends_with("target"));
    let built = target.map(|target| target.with_file_name("proofs").join("_build").join(PROGRAM));
    built.into_iter().chain([this.with_file_name(PROGRAM)]).find(|path| path.is_file())
}

/// A running checker, which answers each line of a witness file with a line of JSON.
struct Process(Child);

#[derive(Deserialize)]
struct Answer {
    clauses: Vec<Clause>,
}

impl Process {
    fn start(program: &Path) -> io::Result<Self> {
        let mut command = Command::new(program);
        command.arg("-").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map(Process)
    }

    fn ask(&mut self, witness: &Witness) -> io::Result<Vec<Clause>> {
        let Child { stdin: Some(questions), stdout: Some(answers), .. } = &mut self.0 else {
            unreachable!("both are piped")
        };
        questions.write_all(witness.to_json_line().as_bytes())?;
        let mut line = String::new();
        BufReader::new(answers).read_line(&mut line)?;
        let answer: Answer =
            serde_json::from_str(&line).map_err(|_| io::Error::other("it gave no verdict"))?;
        Ok(answer.clauses)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if the process has already gone.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::verify::tests::cases;

    /// A script in the checker's place, which gives one answer to every question.
    #[cfg(unix)]
    fn answering(folder: &Path, answer: &str) -> Certifier {
        let program = folder.join(PROGRAM);
        // A shell writes it: a file that this process has had open for writing may be busy.
        let script =
            format!("#!/bin/sh\necho $$ >\"$0.pid\"\nwhile read -r _; do echo '{answer}'; done\n");
        let mut writer = Command::new("sh");
        writer.args(["-c", r#"printf %s "$1" >"$0" && chmod +x "$0""#]).arg(&program).arg(script);
        assert!(writer.status().unwrap().success());
        Certifier { program, idle: Mutex::default() }
    }

    #[test]
    #[cfg(unix)]
    fn the_checkers_answer_is_passed_on_and_its_process_is_ended() {
        let (folder, (clause, mut witness, _)) =
            (tempfile::tempdir().unwrap(), cases().into_iter().next().unwrap());
        let certifier = answering(folder.path(), &format!(r#"{{"clauses":["{clause}"]}}"#));
        assert_eq!(certifier.failing_clauses(&witness).unwrap(), [clause]);

        let events = &mut witness.event_structure.events;
        events.resize(MAX_EVENTS + 1, events[0].clone());
        assert!(matches!(certifier.failing_clauses(&witness), Err(Uncertified::TooLarge(513))));

        let pid = std::fs::read_to_string(certifier.program.with_extension("pid")).unwrap();
        let pid = rustix::process::Pid::from_raw(pid.trim().parse().unwrap()).unwrap();
        assert!(rustix::process::test_kill_process(pid).is_ok());
        drop(certifier);
        assert!(rustix::process::test_kill_process(pid).is_err());
    }

    #[test]
    fn the_checker_is_found_beside_tso_or_in_its_sources() {
        let root = tempfile::tempdir().unwrap();
        let near = |this: &str| near(&root.path().join(this));
        assert_eq!(near("target/debug/tso"), None);
        let [installed, built] = ["bin", "proofs/_build"].map(|folder| {
            let checker = root.path().join(folder).join(PROGRAM);
            std::fs::create_dir_all(root.path().join(folder)).unwrap();
            std::fs::write(&checker, "").unwrap();
            Some(checker)
        });
        assert_eq!([near("bin/tso"), near("target/debug/tso")], [installed, built]);
    }

    #[test]
    #[ignore = "needs `make -C proofs`"]
    fn each_clause_alone_rejects_the_same_witness() {
        let certifier = Certifier::find().unwrap();
        for (clause, rejected, accepted) in cases() {
            assert_eq!(certifier.failing_clauses(&rejected).unwrap(), [clause]);
            assert_eq!(certifier.failing_clauses(&accepted).unwrap(), [], "beside {clause}");
        }
    }
}
