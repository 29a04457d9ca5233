//! `tso races`.

use serde_json::json;

use crate::support::{tso, tso_with_input};

const CLAIM: &str = "you may reason about this program";

#[test]
fn store_buffering_has_a_triangular_race_with_its_run() {
    let ran = tso(&["races", "examples/SB.litmus", "--json"]);
    let (report, status) = (ran.json().remove(0), ran.status);
    let race = &report["triangular_races"][0];
    let lines =
        ["earlier_write", "read", "write"].map(|it| json!([race[it]["thread"], race[it]["line"]]));
    assert_eq!(lines, [json!([0, 5]), json!([0, 6]), json!([1, 5])]);
    let run = race["run"].as_array().unwrap().iter().map(|step| step["text"].clone());
    assert_eq!(Vec::from_iter(run), ["writes x=1", "reads y=0", "writes y=1"]);
    assert_eq!(
        (status, &report["test"], &report["sequentially_consistent"]),
        (1, &json!("SB"), &json!(false))
    );
}

#[test]
fn the_spinlock_races_but_never_triangularly() {
    let spinlock = "examples/tso/spinlock.litmus";
    let (all, triangular) = (tso(&["races", spinlock]), tso(&["races", "--triangular", spinlock]));
    assert_eq!((all.status, triangular.status), (1, 0));
    assert!(all.out.contains("Data race on l") && all.out.contains(CLAIM));
}

#[test]
fn sequential_consistency_is_claimed_only_where_the_theorem_applies() {
    let locked = "X86_64 locked\n{}\nP0|P1;\nlock; incl (x)|lock; incl (x);\nexists (x=1)";
    let wild = "X86_64 wild\n{}\nP0|P1;\nmovl (%rsi),%eax|movl $1,(x);\nexists (x=1)";
    let streaming = "X86_64 nt\n{}\nP0|P1;\nmovnti %eax,(x)|movl $1,(y);\nexists (x=1)";
    for (test, status, claimed) in
        [(locked, 0, json!(true)), (wild, 3, json!(null)), (streaming, 0, json!(null))]
    {
        let (text, report) = (
            tso_with_input(&["races", "-"], test),
            tso_with_input(&["races", "-", "--json"], test),
        );
        assert_eq!((text.status, text.out.contains(CLAIM)), (status, claimed == true), "{test}");
        assert_eq!(report.json()[0]["sequentially_consistent"], claimed);
    }
}

const PETERSON: &str = "examples/programs/peterson.c";

#[test]
fn peterson_s_lock_has_triangular_races_until_it_is_fenced() {
    let ran = tso(&["races", "--json", PETERSON]);
    let report = ran.json().remove(0);
    let race = &report["triangular_races"][0];
    let lines = ["earlier_write", "read", "write"].map(|it| race[it]["line"].clone());
    assert_eq!((ran.status, lines), (1, [12, 18, 11].map(|it| json!(it))), "{report}");
    assert_eq!(race["earlier_write"]["variable"], "turn");
    assert!(race["location"].as_str().unwrap().starts_with("flag["), "{race}");
    assert_eq!(report["sequentially_consistent"], false);
    assert!(tso(&["races", PETERSON]).out.contains("peterson.c:18  T"));

    let fixed = tso(&["races", "--json", PETERSON, "-DFIX"]);
    let report = fixed.json().remove(0);
    assert_eq!((fixed.status, &report["triangular_races"]), (0, &json!([])), "{report}");
    assert_eq!(report["sequentially_consistent"], true);
}

#[test]
fn a_program_s_triangle_needs_a_store_that_can_still_be_buffered() {
    for (case, variable, is_sequential) in [
        ("plain", Some("watched"), json!(false)),
        ("call", Some("watched"), json!(false)),
        ("heap", Some("heap2.watched"), json!(false)),
        ("fails", Some("watched"), json!(false)),
        ("stack", None, json!(true)),
        ("kernel", None, json!(true)),
        ("mutex", None, json!(true)),
        ("answer", None, json!(true)),
        ("stream", None, json!(null)),
    ] {
        let ran = tso(&["races", "--json", "tests/programs/triangles.c", "--", case]);
        let report = ran.json().remove(0);
        assert_eq!(report["triangular_races"][0]["location"].as_str(), variable, "{report}");
        assert_eq!(report["sequentially_consistent"], is_sequential, "{case}: {report}");
        assert_eq!(
            (ran.status, &report["fails"]),
            (variable.is_some().into(), &json!(case == "fails"))
        );
    }
}

#[test]
fn a_program_s_search_that_is_cut_short_claims_nothing() {
    let ran = tso(&["races", PETERSON, "-DFIX", "--timeout", "0"]);
    assert!(ran.status == 3 && ran.out.contains("Whether there is one is unknown"), "{ran:?}");
}
