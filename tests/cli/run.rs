//! `tso run`: its answers, its batches and its exit statuses.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use serde_json::json;

use crate::support::{command, project, rows, run_text, shared, states, tso, utf8, without};

/// A test from its columns.
fn table(threads: &[Vec<String>], condition: &str) -> String {
    let names: Vec<_> = (0..threads.len()).map(|p| format!("P{p}")).collect();
    let mut text = format!("X86_64 t\n{{}}\n{};\n", names.join("|"));
    for row in 0..threads.iter().map(Vec::len).max().unwrap() {
        let cells: Vec<_> = threads.iter().map(|it| it.get(row).map_or("", |it| it)).collect();
        text += &(cells.join("|") + ";\n");
    }
    text + condition
}

/// The same, from threads whose instructions are separated by `;`.
fn test(threads: &[&str], condition: &str) -> String {
    let column = |thread: &&str| thread.split(';').map(String::from).collect();
    table(&threads.iter().map(column).collect::<Vec<_>>(), condition)
}

#[test]
fn the_log_is_herd7s() {
    let ran = tso(&["run", "examples/SB.litmus"]);
    let expected = "\
Test SB Allowed
States 4
0:rax=0; 1:rax=0;
0:rax=0; 1:rax=1;
0:rax=1; 1:rax=0;
0:rax=1; 1:rax=1;
Ok
Witnesses
Positive: 1 Negative: 3
Condition exists (0:rax=0 /\\ 1:rax=0)
Observation SB Sometimes 1 3

";
    assert_eq!(without(&ran.out, &["Time SB 0.", "Hash="]), expected);
    assert_eq!((ran.status, ran.err.as_str()), (0, ""));
}

#[test]
fn json_has_the_states_and_the_verdict() {
    let mut report =
        tso(&["run", "--json", "--model", "sc", "examples/SB.litmus"]).json().remove(0);
    assert!(report.as_object_mut().unwrap().remove("seconds").unwrap().is_number());
    let expected = json!({
        "version": 1, "test": "SB", "file": "examples/SB.litmus", "model": "sc",
        "engine": "axiomatic", "condition": "exists (0:rax=0 /\\ 1:rax=0)", "verdict": "no",
        "observation": "Never", "satisfying": 0, "failing": 3, "counted": "executions",
        "states": [{"0:rax": 0, "1:rax": 1}, {"0:rax": 1, "1:rax": 0}, {"0:rax": 1, "1:rax": 1}],
        "satisfied_by": [], "spins": [], "flags": [], "unknown": null,
    });
    assert_eq!(report, expected);
}

#[test]
fn the_papers_tests_get_their_verdicts() {
    let rows = rows(&project("examples/expected.tsv"));
    for model in ["sc", "tso", "tso-noforward", "ex86", "pex86", "cc", "rev29"] {
        let rows: Vec<_> = rows.iter().filter(|row| row[1] == model).collect();
        let files: Vec<_> = rows.iter().map(|row| format!("examples/{}", row[0])).collect();
        let engine = if matches!(model, "cc" | "rev29") { "auto" } else { "both" };
        let mut args = vec!["run", "--json", "--model", model, "--engine", engine];
        args.extend(files.iter().map(String::as_str));
        let ran = tso(&args);
        assert_eq!((ran.status, ran.json().len()), (0, rows.len()), "{model}: {}", ran.err);
        for (row, report) in rows.iter().zip(ran.json()) {
            assert_eq!(report["observation"], row[2], "{row:?}");
        }
    }
}

#[test]
fn executions_are_counted_unless_there_are_infinitely_many() {
    let counts = |flags: &[&str], text: &str| {
        let report = run_text(&[&["--json"], flags].concat(), text).json().remove(0);
        json!([report["counted"], report["satisfying"], report["failing"]])
    };
    let stores = test(&["movl $1,x", "movl $2,x", "movl $3,x", "movl $4,x"], "exists x=1");
    assert_eq!(counts(&[], &stores), json!(["executions", 6, 18]));
    assert_eq!(counts(&["--engine", "machine"], &stores), json!(["states", 1, 3]));

    let five_rounds = "L: lock incl (x); incl %ecx; cmpl $5,%ecx; jne L";
    let counters = test(&[five_rounds, five_rounds], "forall x=10");
    assert_eq!(counts(&[], &counters), json!(["executions", 252, 0]));

    let counts_up = "L: movl %ecx,x; incl %ecx; cmpl $200,%ecx; jne L";
    let watched = test(&[counts_up, "movl x,%eax"], "exists 1:rax=0");
    assert_eq!(counts(&[], &watched), json!(["executions", 2, 199]));

    let wait = test(&["movl $1,x; movl $1,y", "L: cmpl $0,y; je L; movl x,%eax"], "forall 1:rax=1");
    for engine in ["auto", "axiomatic", "machine"] {
        assert_eq!(counts(&["--engine", engine], &wait), json!(["states", 1, 0]));
    }
}

#[test]
fn an_unlocked_update_is_a_read_and_then_a_write() {
    for model in ["sc", "tso"] {
        let lost = run_text(&["--model", model], test(&["incl (x)", "incl (x)"], "exists x=1"));
        assert_eq!(states(&lost.out), ["[x]=1;", "[x]=2;"]);
    }
    let failing_cas = "movl $9,%eax; cmpxchgl %ebx,(x)";
    let undone = run_text(&[], test(&[failing_cas, "movl $1,(x)"], "exists x=0"));
    assert_eq!(states(&undone.out), ["[x]=0;", "[x]=1;"]);
}

#[test]
fn a_thread_that_can_spin_for_ever_is_reported() {
    let spins = |threads: &[&str]| {
        let ran = run_text(&["--json"], test(threads, "forall true"));
        assert_eq!(ran.status, 0);
        assert_eq!(ran.err.contains("spin for ever"), ran.json()[0]["spins"] != json!([]));
        ran.json()[0]["spins"].clone()
    };
    // The progress condition gets the store to the waiting thread.
    assert_eq!(spins(&["movl $1,x", "L: cmpl $0,x; je L"]), json!([]));
    let missed = ["movl $1,x; movl $0,x", "L: cmpl $0,x; je L"];
    assert_eq!(spins(&missed), json!([{"thread": 1, "line": 4}]));
    assert_eq!(spins(&["L: jmp L"]), json!([{"thread": 0, "line": 4}]));
    assert_eq!(run_text(&["--assert"], test(&["L: jmp L"], "forall true")).status, 1);
}

#[test]
fn a_search_that_is_cut_short_says_unknown() {
    let writers = ["movl $1,x; movl x,%eax"; 14];
    let cases: [(&[&str], &[&str], &str); 7] = [
        (&[], &["L: movl $1,x; cmpl $0,y; je L", "movl x,%eax; movl $1,y"], "buffer of P0 grows"),
        (&["--max-memory", "8M"], &["L: lock incl x; jmp L"], "memory limit"),
        (&["--engine", "axiomatic"], &["L: lock incl x; jmp L"], "more than 2048 events"),
        (&["--timeout", "0.05"], &writers, "time limit"),
        (&["--timeout", "0.05", "--engine", "machine"], &writers, "time limit"),
        (&[], &["movq x,%rax; movl (%rax),%ebx"], "P0 accesses address 0x0"),
        (&[], &["movl $1,x; syscall"], "unsupported instruction"),
    ];
    for (flags, threads, reason) in cases {
        let ran = run_text(flags, test(threads, "~exists x=-7"));
        assert_eq!(ran.status, 3, "{reason}");
        assert!(ran.out.contains("\nunknown: ") && ran.out.contains(reason), "{}", ran.out);
        assert!(ran.out.contains("Observation t Unknown") && !ran.out.contains("Ok"));
    }
}

#[test]
fn many_threads_and_many_events_are_answered() {
    let thread =
        |p| (0..10).flat_map(move |i| [format!("movl ${i},x{p}"), format!("movl x{p},%eax")]);
    let mut threads: Vec<Vec<_>> = (0..100).map(|p| thread(p).collect()).collect();
    threads[0].push("movl x99,%ebx".into());
    let ran = run_text(&["--engine", "both"], table(&threads, "exists 0:rbx=9"));
    assert_eq!(ran.status, 0, "{}", ran.err);
    assert!(ran.out.contains("States 10\n") && ran.out.contains("Sometimes 1 10\n"), "{}", ran.out);
}

#[test]
fn a_model_warns_of_what_lies_outside_it() {
    for (file, what) in [("MP+NT", "non-temporal stores"), ("MP+WC", "memory types")] {
        let file = format!("examples/ex86/{file}.litmus");
        let (real, narrow) = (tso(&["run", &file]), tso(&["run", "--model", "tso", &file]));
        assert!(real.out.contains("Sometimes") && real.err.is_empty());
        assert!(narrow.out.contains("Never") && narrow.err.contains(what), "{}", narrow.err);
    }
    let crash = tso(&["run", "--model", "tso", "examples/pex86/slide1.litmus"]);
    assert!(crash.status == 2 && crash.err.contains("--model pex86"));
}

#[test]
fn assert_asks_that_each_condition_hold() {
    let status = |args: &[&str]| tso(&[&["run"], args].concat()).status;
    assert_eq!(status(&["examples/MP.litmus"]), 0);
    assert_eq!(status(&["--assert", "examples/SB.litmus"]), 0);
    assert_eq!(status(&["--assert", "examples/SB.litmus", "examples/MP.litmus"]), 1);
    assert_eq!(status(&["--model", "arm", "examples/SB.litmus"]), 2);
}

#[test]
fn a_batch_answers_every_file_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    };
    for name in ["b", "a", "B", "sub/c"] {
        write(&format!("{name}.litmus"), "X86 --\n{}\nP0;\nNOP;");
    }
    write("ab.litmus", "not a test");
    write("@outer", "# comment\r\n\r\nb.litmus\r\nsub/@inner\r\nmissing.litmus\r\nb.litmus\r\n");
    write("sub/@inner", "c.litmus\n../@outer\n");
    let ran = tso(&["run", "--json", utf8(folder.path()), utf8(&folder.path().join("@outer"))]);
    let names: Vec<_> = ran.json().iter().map(|report| report["test"].clone()).collect();
    assert_eq!(names, ["B", "a", "b", "c", "b", "c", "b"]);
    assert_eq!(ran.status, 2);
    for complaint in ["ab.litmus:1:1", "includes itself", "missing.litmus"] {
        assert!(ran.err.contains(complaint), "{}", ran.err);
    }
}

#[test]
fn the_output_does_not_depend_on_the_jobs() {
    let log = |jobs| without(&tso(&["run", "--jobs", jobs, "examples"]).out, &["Time"]);
    let alone = log("1");
    assert!(alone.matches("Observation").count() > 200);
    assert_eq!(log("7"), alone);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let mut run = command();
    run.arg("run").args(["examples/SB.litmus"; 4000]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = run.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 4]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(141), Vec::new()));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error() {
    let full = fs::File::create("/dev/full").unwrap();
    let output = command().args(["run", "examples/SB.litmus"]).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write the results"));
}

#[test]
#[cfg(unix)]
fn ctrl_c_gives_a_partial_report() {
    let endless = tempfile::NamedTempFile::new().unwrap();
    fs::write(&endless, test(&["movl $1,x; movl x,%eax"; 14], "exists x=0")).unwrap();
    let (quick, slow) = ("examples/SB.litmus", utf8(endless.path()));
    let mut run = command();
    run.args(["run", "--jobs", "1", quick, slow, quick])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = run.spawn().unwrap();
    // The first answer shows that the search has begun.
    child.stdout.as_mut().unwrap().read_exact(&mut [0; 4]).unwrap();
    let pid = rustix::process::Pid::from_child(&child);
    rustix::process::kill_process(pid, rustix::process::Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&output.stdout).contains("unknown: interrupted"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("1 of 3 tests unanswered"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_corpus_logs_are_reproduced_by_both_engines() {
    let mut blocks = 0;
    for folder in shared("corpus").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        for model in ["tso", "sc"].into_iter().filter(|_| folder.join("tso.log").exists()) {
            let ran = tso(&["run", "--engine", "both", "--model", model, utf8(&folder)]);
            let expected = fs::read_to_string(folder.join(format!("{model}.log"))).unwrap();
            assert_eq!(ran.status, 0, "{}", ran.err);
            assert!(without(&ran.out, &["Time"]) == expected, "{model} on {}", folder.display());
            blocks += expected.matches("\nObservation ").count();
        }
    }
    assert_eq!(blocks, 2 * 2928);
}

#[test]
#[ignore = "needs ../shared"]
fn the_field_tests_get_their_verdicts() {
    let mut rows = rows(&shared("field/expected.tsv"));
    rows.retain(|row| row[0].ends_with(".litmus"));
    assert!(!rows.is_empty());
    for row in rows {
        let file = shared("field").join(&row[0]);
        let mut args = vec!["run", "--json", "--engine", "both", utf8(&file)];
        args.extend(row[2].split(' ').filter(|&flag| flag != "-"));
        let ran = tso(&args);
        assert_eq!((ran.status, &ran.json()[0]["observation"]), (0, &json!(row[3])), "{row:?}");
    }
}
