//! `--certified`, and the extracted checker against `tso verify`.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::mutation::mutate;
use crate::support::{command, project, tso, tso_with_input, utf8};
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
    std::fs::write(&file, mutants.join("\n")).unwrap();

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
        assert!(String::from_utf8_lossy(&output.stderr).contains("make -C proofs install"));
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
