//! `tso verify`.

use serde_json::json;

use crate::support::{tso, tso_with_input};

pub const SAMPLE_PATH: &str = "tests/samples/witness-v1.json";
pub const SAMPLE: &str = include_str!("../samples/witness-v1.json");

/// The sample, with the first thread's read overtaking its MFENCE.
pub fn overtaking() -> String {
    SAMPLE.replace("[[0,2,5,", "[[2,0,5,")
}

#[test]
fn the_frozen_sample_is_valid() {
    let ran = tso(&["verify", SAMPLE_PATH]);
    assert_eq!(ran.out, format!("{SAMPLE_PATH}:1: SB+mfence+xchg is valid\n"));
    assert_eq!(ran.status, 0);
}

#[test]
fn an_invalid_witness_is_a_finding_that_names_its_clause() {
    let ran = tso_with_input(&["verify", "-"], format!("{SAMPLE}\n{}", overtaking()));
    assert_eq!(
        ran.out,
        "<stdin>:1: SB+mfence+xchg is valid
<stdin>:3: SB+mfence+xchg is invalid
  mo_po_mfence: memory_order does not keep a write before a read beyond an MFENCE
    event 0: proc:0 poi:0 W [x]=1
    event 2: proc:0 poi:2 R [y]=0
"
    );
    assert_eq!(ran.status, 1);
}

#[test]
fn json_gives_the_clause_and_its_events() {
    let report = tso_with_input(&["verify", "--json", "-"], overtaking()).json().remove(0);
    assert_eq!(report["verdict"], "invalid");
    assert_eq!(report["violations"][0]["clause"], "mo_po_mfence");
    assert_eq!(report["violations"][0]["events"], json!([0, 2]));
}

#[test]
fn bad_input_does_not_stop_the_batch() {
    let truncated = format!("{}\n{SAMPLE}", &SAMPLE[..300]);
    let ran = tso_with_input(&["verify", "missing.json", "-", SAMPLE_PATH], truncated);
    assert_eq!((ran.status, ran.out.matches("is valid").count()), (2, 2));
    assert!(ran.err.contains("cannot read missing.json") && ran.err.contains("malformed witness"));
}

#[test]
fn what_holds_no_witness_is_never_accepted() {
    let endless = "{\"a\":\n".repeat(10_000);
    let inputs = [
        ("", "holds no witness"),
        ("X86 SB\n", "not a witness"),
        ("{}", "not a witness"),
        (&endless, "after 20 errors"),
    ];
    for (input, message) in inputs {
        let ran = tso_with_input(&["verify", "-"], input);
        assert!(ran.status == 2 && ran.err.contains(message), "{ran:?}");
    }
}
