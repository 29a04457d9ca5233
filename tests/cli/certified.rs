//! `--certified`, and the extracted checker against `tso verify`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::mutation::mutate;
use crate::support::{command, project, shared, tso, tso_with_input, utf8};
use crate::verify::{SAMPLE, SAMPLE_PATH, overtaking};

const CLAUSES: usize = 20;

/// What the extracted checker makes of a file that it reads for itself.
fn extracted_checker(file: &Path) -> Vec<Value> {
    let output = Command::new(project("proofs/_build/tso-checker")).arg(file).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

/// Checks that both checkers name the same clauses on `count` mutations of `witnesses`.
fn agree_on_mutations(witnesses: &[Value], count: usize) {
    let mut random = fastrand::Rng::with_seed(7);
    let mut mutant = || mutate(&witnesses[random.usize(..witnesses.len())], &mut random);
    let mutants: Vec<_> = (0..count).map(|_| mutant().to_string()).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, mutants.join("\n")).unwrap();

    let ours = tso(&["verify", "--json", utf8(file.path())]).json();
    let theirs = extracted_checker(file.path());
    assert_eq!((ours.len(), theirs.len()), (count, count));
    let mut rejections = BTreeMap::<&str, usize>::new();
    for ((ours, theirs), mutant) in ours.iter().zip(&theirs).zip(&mutants) {
        let violations = ours["violations"].as_array().unwrap();
        let clauses: Vec<_> = violations.iter().map(|v| v["clause"].as_str().unwrap()).collect();
        assert_eq!(json!(clauses), theirs["clauses"], "{mutant}");
        assert_eq!(ours["verdict"], theirs["verdict"], "{mutant}");
        clauses.into_iter().for_each(|clause| *rejections.entry(clause).or_default() += 1);
    }
    let invalid = ours.iter().filter(|report| report["verdict"] == "invalid").count();
    println!(
        "{count} mutations of {} witnesses, {invalid} invalid: {rejections:?}",
        witnesses.len()
    );
    assert!((count / 2..count * 9 / 10).contains(&invalid));
    assert_eq!(rejections.len(), CLAUSES);
}

#[test]
fn a_missing_or_broken_checker_is_an_error_that_says_how_to_build_it() {
    for checker in ["/nonexistent/tso-checker", "true"] {
        let mut verify = command();
        verify.args(["verify", "--certified", SAMPLE_PATH]).env("TSO_CHECKER", checker);
        let output = verify.output().unwrap();
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(2), &b""[..]));
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(
            error.contains("make -C proofs install") && error.contains(&format!(", {checker}:"))
        );
    }
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn verify_certifies_both_verdicts() {
    let ran = tso_with_input(&["verify", "--certified", SAMPLE_PATH, "-"], overtaking());
    assert!(ran.out.contains("is valid (certified)\n"), "{ran:?}");
    assert!(ran.out.contains("is invalid (certified)\n  mo_po_mfence"), "{ran:?}");
    assert_eq!(ran.status, 1);
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn a_witness_too_large_to_certify_is_unknown() {
    let mut witness: Value = serde_json::from_str(SAMPLE).unwrap();
    let fence =
        |poi| json!({"iiid": {"proc": 0, "poi": poi}, "eiid": 0, "action": {"barrier": "LFENCE"}});
    witness["event_structure"]["events"].as_array_mut().unwrap().extend((10..600).map(fence));
    let ran = tso_with_input(&["verify", "--certified", "--json", "-"], witness.to_string());
    assert_eq!((ran.status, &ran.json()[0]["verdict"]), (3, &json!("unknown")));
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn the_checkers_agree_on_mutations_of_the_sample() {
    agree_on_mutations(&[serde_json::from_str(SAMPLE).unwrap()], 5_000);
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn run_certifies_every_execution() {
    let ran =
        tso(&["run", "--certified", "--jobs", "2", "examples/SB.litmus", "examples/MP.litmus"]);
    let summary = "verified 7 executions against both checkers of x86-TSO\n\
                   certified the complete set of states of 2 of 2 tests\n";
    assert_eq!((ran.status, &ran.err[..]), (0, summary));
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn run_certifies_the_examples_of_ex86_and_pex86() {
    for folder in ["examples/ex86", "examples/pex86"] {
        let (ran, tests) = (tso(&["run", "--certified", folder]), project(folder).read_dir());
        let tests = tests.unwrap().count();
        let summary = format!(
            " schedules against the checker of Ex86\n\
             certified the complete set of states of {tests} of {tests} tests\n"
        );
        assert!(ran.status == 0 && ran.err.ends_with(&summary), "{}", ran.err);
        assert!(!ran.err.contains("verified:"), "{}", ran.err);
    }
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn run_says_which_states_it_cannot_certify() {
    let wide = format!(
        "X86 wide\n{{ }}\n P0 | P1 | P2 | P3 ;\n{}exists (x=1)",
        " MOV [x],$1 | MOV [y],$1 | MOV [z],$1 | MOV [w],$1 ;\n".repeat(20)
    );
    for (test, model, status, why) in [
        ("examples/tso/spinlock.litmus", "x86", 0, "a loop has"),
        ("examples/field/narrow-store-wide-load.litmus", "x86", 0, "accesses partly overlap"),
        ("examples/SB.litmus", "cc", 0, "the proofs do not cover this model"),
        ("-", "x86", 3, "there are too many interleavings"),
    ] {
        let input = if test == "-" { &wide[..] } else { "" };
        let ran = tso_with_input(&["run", "--certified", "--model", model, test], input);
        assert!(ran.err.contains(&format!("are not certified: {why}")), "{ran:?}");
        assert!(ran.status == status && ran.err.ends_with(" of 0 of 1 test\n"), "{ran:?}");
    }
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn the_checker_answers_the_sample_queries_and_refuses_bad_ones() {
    let sample = project("tests/samples/query-v1.jsonl");
    let allowed: Vec<_> =
        extracted_checker(&sample).iter().map(|it| it["allowed"].clone()).collect();
    assert_eq!(allowed, [true, false, true, false, true, false]);

    let (text, file) =
        (fs::read_to_string(sample).unwrap(), tempfile::NamedTempFile::new().unwrap());
    for (line, right, wrong, why) in [
        (0, r#""intel""#, r#""amd""#, "only Intel's table"),
        (0, r#""claims""#, r#""claim""#, "unknown key"),
        (0, r#""location":0"#, r#""location":9"#, "there is no location 9"),
        (0, r#""version":1"#, r#""version":2"#, "format version 1"),
        (5, r#""procs":[0]"#, r#""procs":[]"#, "not well formed"),
    ] {
        fs::write(&file, text.lines().nth(line).unwrap().replace(right, wrong)).unwrap();
        let mut checker = Command::new(project("proofs/_build/tso-checker"));
        let output = checker.arg(file.path()).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(why), "{output:?}");
        assert_eq!(
            (output.status.code(), &output.stdout[..]),
            (Some(2), &b"{\"allowed\":null}\n"[..])
        );
    }
}

/// How many states the corpus's own logs allow.
fn states_in_corpus_logs() -> usize {
    let folders = shared("corpus").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let logs: String =
        folders.filter_map(|folder| fs::read_to_string(folder.join("tso.log")).ok()).collect();
    let counts = logs.lines().filter_map(|line| line.strip_prefix("States "));
    counts.map(|count| count.parse::<usize>().unwrap()).sum()
}

#[test]
#[ignore = "needs `make -C proofs` and ../shared"]
fn every_state_of_the_corpus_is_certified_and_the_checkers_agree_on_mutations() {
    let folder = tempfile::tempdir().unwrap();
    let (corpus, file) = (shared("corpus"), folder.path().join("witnesses.json"));
    let ran = tso(&["run", "--model", "tso", "--witnesses", utf8(&file), utf8(&corpus)]);
    assert_eq!(ran.status, 0, "{}", ran.err);

    let reports = extracted_checker(&file);
    assert_eq!(reports.len(), states_in_corpus_logs());
    assert_eq!(reports.iter().find(|report| report["verdict"] != "valid"), None);

    let text = fs::read_to_string(&file).unwrap();
    let two_threads = text.lines().filter(|line| line.contains(r#""procs":[0,1]"#));
    let witnesses: Vec<_> = two_threads.map(|line| serde_json::from_str(line).unwrap()).collect();
    agree_on_mutations(&witnesses, 20_000);
}
