//! `tso compare`.

use serde_json::json;

use crate::support::{tso, tso_with_input};

fn compare(folder: &str, tests: &[&str], flags: &[&str]) -> String {
    let files: Vec<_> =
        tests.iter().map(|test| format!("examples/{folder}/{test}.litmus")).collect();
    let files: Vec<_> = files.iter().map(String::as_str).collect();
    let ran = tso(&[&["compare"], flags, &files].concat());
    assert_eq!((ran.status, ran.err.as_str()), (0, ""));
    ran.out
}

#[test]
fn the_table_of_tphols_is_reproduced() {
    // §2.3, with x86-TSO for the actual processors. amd6 is IRIW.
    let expected = "\
Test  cc         rev29      tso        Difference
amd6  Sometimes  Never      Never      observation
n6    Never      Sometimes  Sometimes  observation
n4    Never      Sometimes  Never      observation
n5    Never      Sometimes  Never      observation

The models differ on 4 of 6 tests.
";
    let tests = ["amd6", "n6", "iwp2.1", "n4", "n5", "iwp2.3.a"];
    assert_eq!(compare("tso", &tests, &["--models", "cc,rev29,tso", "--differences"]), expected);
}

#[test]
fn the_table_of_the_slides_is_reproduced() {
    let expected = "\
Test   sc      tso         ex86       Difference
SB+WB  Never   Sometimes   Sometimes  observation
SB+WT  Never*  Sometimes*  Sometimes  observation
SB+UC  Never*  Sometimes*  Never      observation
SB+WC  Never*  Sometimes*  Never      observation
MP+WB  Never   Never       Never
MP+WT  Never*  Never*      Never
MP+UC  Never*  Never*      Never
MP+WC  Never*  Never*      Sometimes  observation

* The model ignores this test's memory types, non-temporal stores or flushes.
The models differ on 5 of 8 tests.
";
    let tests = ["SB+WB", "SB+WT", "SB+UC", "SB+WC", "MP+WB", "MP+WT", "MP+UC", "MP+WC"];
    assert_eq!(compare("ex86", &tests, &["--models", "sc,tso,ex86"]), expected);
}

#[test]
fn states_may_differ_where_the_observation_does_not() {
    let test = "X86 SB\n{}\nP0|P1;\nMOV [x],1|MOV [y],1;\nMOV EAX,[y]|MOV EAX,[x];\nexists 0:EAX=1 /\\ 1:EAX=1";
    let compare =
        |flag| tso_with_input(&["compare", "-", "-d", "-m", "sc,models/tso.cat", flag], test);
    let expected = "\
Test                 sc         models/tso.cat  Difference
SB                   Sometimes  Sometimes       states
  0:EAX=0; 1:EAX=0;  forbidden  allowed

The models differ on 1 of 1 test.
";
    assert_eq!(compare("--states").out, expected);
    let model = |name, states| json!({"model": name, "observation": "Sometimes", "states": states, "outside": false, "unknown": null});
    let expected = json!({
        "version": 1, "test": "SB", "file": "<stdin>", "difference": "states",
        "models": [model("sc", 3), model("models/tso.cat", 4)],
        "disputed": [{"state": {"0:EAX": 0, "1:EAX": 0}, "allowed_by": ["models/tso.cat"]}],
    });
    assert_eq!(compare("--json").json(), [expected]);
}

#[test]
fn a_search_that_is_cut_short_is_never_agreement() {
    let ran =
        tso(&["compare", "-d", "-m", "tso,cc", "--unroll", "0", "examples/tso/spinlock.litmus"]);
    assert!(ran.out.contains("spinlock  Never  Unknown  unknown"), "{}", ran.out);
    assert!(ran.status == 3 && ran.err.contains("under `cc`"), "{}", ran.err);
}

#[test]
fn a_bad_test_loses_no_other_row() {
    let crash = "examples/pex86/slide1.litmus";
    let ran = tso(&["compare", "-m", "sc,pex86", "missing.litmus", crash]);
    assert!(ran.status == 2 && ran.out.contains("slide1  -   Sometimes"), "{}", ran.out);
    assert_eq!(tso(&["compare", "-m", "sc,tso", crash]).status, 2);
    assert!(tso(&["compare", "-m", "sc,tsp", crash]).err.contains("did you mean `tso`?"));
}
