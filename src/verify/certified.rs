//! Asking `tso-checker`, the program that `proofs/` extracts from Coq.

use std::env;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Clause;
use super::query::{OpsQuery, Query};
use crate::budget::{Budget, Exhausted};
use crate::diagnostic::Diagnostic;
use crate::execution::witness::Witness;

const PROGRAM: &str = "tso-checker";
const VARIABLE: &str = "TSO_CHECKER";
const HOW_TO_BUILD: &str = "\
in the sources of tso, run `make -C proofs install`, or set TSO_CHECKER to the program's path
on Debian, that needs `apt-get install make coq ocaml ocaml-findlib libyojson-ocaml-dev`";

/// The checker's time is cubic in the number of events.
const MAX_EVENTS: usize = 512;
/// How often the budget is looked at while the checker searches.
const PATIENCE: Duration = Duration::from_millis(50);

/// Why the certified checker gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Uncertified {
    #[error("the certified checker is given at most {MAX_EVENTS} events, and this has {0}")]
    TooLarge(usize),
    #[error("the certified checker failed: {0}")]
    Failed(#[from] io::Error),
    #[error(transparent)]
    Exhausted(#[from] Exhausted),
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
        let probe = certifier.failing_clauses(&Witness::default());
        probe.map_err(|cause| certifier.unusable(&cause.to_string()))?;
        Ok(certifier)
    }

    /// The same, for a checker that also answers queries. One that does not would stay silent.
    pub fn find_for_queries() -> Result<Self, Diagnostic> {
        let certifier = Certifier::find()?;
        certifier.tables().ok_or_else(|| certifier.unusable("it is older than this tso"))?;
        Ok(certifier)
    }

    fn unusable(&self, why: &str) -> Diagnostic {
        let program = self.program.display();
        Diagnostic::error(format!("cannot run the certified checker, {program}: {why}"))
            .help(HOW_TO_BUILD)
    }

    /// The ordering tables of the proofs, a cell a line.
    fn tables(&self) -> Option<String> {
        let output = Command::new(&self.program).arg("--tables").output().ok()?;
        String::from_utf8(output.stdout).ok().filter(|_| output.status.success())
    }

    /// The clauses that `witness` breaks, which should be those of [`super::violations`].
    pub fn failing_clauses(&self, witness: &Witness) -> Result<Vec<Clause>, Uncertified> {
        let events = witness.event_structure.events.len();
        self.ask(events, &witness.to_json_line(), None).map(|it: Failing| it.clauses)
    }

    /// Whether any valid execution has the event structure, the initial state and the final state
    /// of `witness`.
    pub fn tso_allows(&self, witness: &Witness, budget: &Budget) -> Result<bool, Uncertified> {
        self.allows(witness.event_structure.events.len(), Query::Tso(witness), budget)
    }

    /// Whether the query's schedule, or any if it has none, leaves memory as it claims.
    pub fn ex86_allows(&self, query: &OpsQuery, budget: &Budget) -> Result<bool, Uncertified> {
        self.allows(query.ops.len(), Query::Ex86(query), budget)
    }

    fn allows(&self, events: usize, query: Query, budget: &Budget) -> Result<bool, Uncertified> {
        budget.spend(0, 0)?;
        self.ask(events, &query.to_json_line(), Some(budget)).map(|it: Allowed| it.allowed)
    }

    fn ask<T: DeserializeOwned>(
        &self,
        events: usize,
        line: &str,
        budget: Option<&Budget>,
    ) -> Result<T, Uncertified> {
        if events > MAX_EVENTS {
            return Err(Uncertified::TooLarge(events));
        }
        let idle = || self.idle.lock().expect("nothing panics under the lock");
        let spare = idle().pop();
        let mut process = spare.map_or_else(|| Process::start(&self.program), Ok)?;
        let answer = serde_json::from_str(&process.ask(line, budget)?).map_err(|_| no_verdict())?;
        idle().push(process);
        Ok(answer)
    }
}

/// Where the checker is once installed, or once built in the sources whose `target` we run from.
fn near(this: &Path) -> Option<PathBuf> {
    let target = this.ancestors().skip(2).take(2).find(|folder| folder.ends_with("target"));
    let built = target.map(|target| target.with_file_name("proofs").join("_build").join(PROGRAM));
    built.into_iter().chain([this.with_file_name(PROGRAM)]).find(|path| path.is_file())
}

#[derive(Deserialize)]
struct Failing {
    clauses: Vec<Clause>,
}

#[derive(Deserialize)]
struct Allowed {
    allowed: bool,
}

fn no_verdict() -> io::Error {
    io::Error::other("it gave no verdict")
}

/// A running checker, which answers each line of JSON with another.
struct Process {
    child: Child,
    questions: ChildStdin,
    answers: Receiver<String>,
}

impl Process {
    fn start(program: &Path) -> io::Result<Self> {
        let mut command = Command::new(program);
        let mut child = command.arg("-").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (questions, output) =
            child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let (sender, answers) = mpsc::channel();
        let process = Process { child, questions, answers };
        let mut lines = BufReader::new(output).lines().map_while(Result::ok);
        thread::Builder::new().spawn(move || lines.try_for_each(|line| sender.send(line)))?;
        Ok(process)
    }

    fn ask(&mut self, line: &str, budget: Option<&Budget>) -> Result<String, Uncertified> {
        self.questions.write_all(line.as_bytes())?;
        loop {
            match self.answers.recv_timeout(PATIENCE) {
                Ok(answer) => return Ok(answer),
                Err(error) => {
                    // Ctrl-C ends the checker too, and is then the better reason.
                    budget.map_or(Ok(()), |budget| budget.spend(0, 0))?;
                    if error == RecvTimeoutError::Disconnected {
                        return Err(no_verdict().into());
                    }
                }
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if the process has already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::execution::{Kind, MemoryType, Op};
    use crate::machine::{Rules, vendor_cell};
    use crate::verify::query::{KINDS, table_name};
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
    #[cfg(unix)]
    fn a_query_without_a_verdict_is_not_answered() {
        let (folder, witness) = (tempfile::tempdir().unwrap(), Witness::default());
        let ask = |answer, budget| answering(folder.path(), answer).tso_allows(&witness, &budget);
        assert!(matches!(ask(r#"{"allowed":false}"#, Budget::default()), Ok(false)));
        assert!(matches!(ask(r#"{"clauses":[]}"#, Budget::default()), Err(Uncertified::Failed(_))));
        // This checker swallows its answer, as if it were still searching.
        let brief = Budget::new(Some(4 * PATIENCE), None);
        assert!(matches!(ask("' >/dev/null '", brief), Err(Uncertified::Exhausted(_))));
    }

    #[test]
    #[ignore = "needs `make -C proofs`"]
    fn the_ordering_tables_are_those_of_the_proofs() {
        let op = |kind, memory, address| {
            let (kind, _) = KINDS.into_iter().find(|it| it.1 == kind).unwrap();
            let size = if matches!(kind, Kind::Fence(_) | Kind::Flush(_)) { 0 } else { 8 };
            Op { kind, address, size, memory: MemoryType::named(memory).unwrap() }
        };
        let (tables, mut compared) = (Certifier::find().unwrap().tables().unwrap(), [0; 2]);
        for line in tables.lines() {
            let words: Vec<_> = line.split(' ').collect();
            let [table, kind1, type1, kind2, type2, cell] = words[..] else { panic!("{line}") };
            let earlier = op(kind1, type1, 0);
            let later = [0, 8, 64].map(|address| op(kind2, type2, address));
            if let Some(ours) = vendor_cell(table, earlier, later[0]) {
                assert_eq!(ours, cell, "{line}");
                compared[0] += 1;
            }
            for rules in [Rules::Sc, Rules::Tso, Rules::TsoNoForward, Rules::Ex86] {
                let seen = |op| rules.view(op) == Some(op);
                if table_name(rules) == table && seen(earlier) && seen(later[0]) {
                    let kept = match later.map(|later| rules.preserves(earlier, later)) {
                        [true, true, true] => "Yes",
                        [true, true, false] => "Lin",
                        [true, false, false] => "Loc",
                        _ => "No",
                    };
                    assert_eq!(kept, cell, "{rules:?}: {line}");
                    compared[1] += 1;
                }
            }
        }
        assert_eq!(compared, [2 * 36 * 36, 32 * 32 + 3 * 4 * 4]);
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
