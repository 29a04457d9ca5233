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
