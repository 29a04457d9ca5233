//! `tso verify` on recorded histories, and `tso hw --history`.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Ran, shared, tso, tso_with_input, utf8};

const EXAMPLES: &str = "examples/histories.axe";

fn verdicts(ran: &Ran) -> Vec<String> {
    ran.json().iter().map(|report| report["verdict"].as_str().unwrap().into()).collect()
}

#[test]
fn an_invalid_history_is_told_by_its_lines() {
    let ran = tso(&["verify", EXAMPLES]);
    assert_eq!(
        ran.out,
        "examples/histories.axe:1: store-buffering is valid under tso
examples/histories.axe:8: stale-read is invalid under tso
  No run has these 5 lines:
    line 9   0: M[0] := 1
    line 11  0: M[0] := 2
    line 12  0: { M[1] == 0; M[1] := 3 }
    line 15  1: M[1] == 3
    line 16  1: M[0] == 1
  Each would have to take effect before the next, in a cycle:
    11 before 12: program order
    12 before 15: 15 saw the value that 12 stored
    15 before 16: program order
    16 before 11: 16 saw 9's value, and 11 stores after 9:
      9 before 11: program order
"
    );
    assert_eq!(ran.status, 1);
}

#[test]
fn json_gives_the_order_or_the_cycle() {
    let [valid, _] = &tso(&["verify", "--json", "--path", EXAMPLES]).json()[..] else { panic!() };
    assert_eq!((&valid["verdict"], valid["order"].as_array().unwrap().len()), (&json!("valid"), 4));
    let invalid = tso(&["verify", "--json", "--model", "SC", EXAMPLES]).json().remove(0);
    assert_eq!(invalid["conflict"][1], json!({"line": 3, "thread": 0, "operation": "M[1] == 0"}));
    let relations = invalid["cycle"].as_array().unwrap().iter().map(|step| &step["relation"]);
    assert_eq!(Vec::from_iter(relations), ["po", "fr", "po", "fr"]);
}

#[test]
fn a_cycle_becomes_a_picture_and_a_test() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["c.svg", "c.dot", "c.litmus"].map(|name| folder.path().join(name));
    let [svg, dot, litmus] = paths.each_ref().map(|path| utf8(path));
    let history = fs::read_to_string(EXAMPLES).unwrap().replace("store-buffering", "<script>");
    let flags = ["verify", "-", "-m", "sc", "--svg", svg, "--dot", dot, "--litmus", litmus];
    assert_eq!(tso_with_input(&flags, history).status, 1);
    for picture in [svg, dot].map(|path| fs::read_to_string(path).unwrap()) {
        assert!(picture.contains("line 5, thread 1") && picture.contains("&lt;script&gt;"));
    }
    for (model, verdict) in [("sc", "forbidden"), ("tso", "allowed")] {
        assert_eq!(verdicts(&tso(&["explain", "--json", "-m", model, litmus])), [verdict]);
    }
}

#[test]
fn bad_histories_do_not_stop_the_batch() {
    let ran = tso_with_input(&["verify", "-"], "0: M[0] == 7\ncheck\n".repeat(30) + "0: sync");
    assert_eq!((ran.status, ran.out.as_str()), (2, "<stdin>:61: history is valid under tso\n"));
    assert!(ran.err.contains("<stdin>:1:1") && ran.err.contains("<stdin>:59: nothing stores 7"));
}

#[test]
fn limits_and_misplaced_flags_are_never_valid() {
    let ran = tso(&["verify", "--json", "--timeout", "0", EXAMPLES]);
    assert_eq!((ran.status, verdicts(&ran)), (3, vec!["unknown".into(); 2]));
    let ran = tso(&["verify", "--model", "sc", crate::verify::SAMPLE_PATH]);
    assert!(ran.status == 2 && ran.out.is_empty(), "{ran:?}");
    let huge = tempfile::Builder::new().suffix(".axe").tempfile().unwrap();
    huge.as_file().set_len(3 << 30).unwrap();
    assert!(tso(&["verify", utf8(huge.path())]).err.contains("limit of 2048 MiB"));
    assert!(tso(&["hw", "--history", "1G"]).err.contains("at most"));
    assert_eq!(tso(&["hw", "--seed", "1", "examples/SB.litmus"]).status, 2);
}

#[test]
#[ignore = "needs ../shared"]
fn the_public_histories_get_axe_s_answers() {
    for (set, count) in [("litmus", 199), ("random", 2000)] {
        for model in ["tso", "sc"] {
            let histories = shared(&format!("histories/{set}.axe"));
            let answers = fs::read_to_string(histories.with_extension(model)).unwrap();
            let verdict = |answer| if answer == "OK" { "valid" } else { "invalid" };
            let expected = Vec::from_iter(answers.lines().map(verdict));
            assert_eq!(expected.len(), count);
            assert_eq!(
                verdicts(&tso(&["verify", "--json", "-m", model, utf8(&histories)])),
                expected
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn one_changed_load_in_a_long_history_is_shown_in_a_dozen_lines() {
    let tool = shared("tools/long-history");
    let text =
        Command::new("python3").arg(tool).args(["16", "300000", "1"]).output().unwrap().stdout;
    let lines = Vec::from_iter(std::str::from_utf8(&text).unwrap().lines());
    assert_eq!(tso_with_input(&["verify", "-"], &text).status, 0);
    let is_load = |line: &str| line.contains("==") && !line.contains('{');
    // A load is given the value that its thread saw there so many loads earlier.
    for (start, age) in [(5_000, 2), (100_000, 3), (200_000, 30), (290_000, 200)] {
        let at = (start..).find(|&at| is_load(lines[at])).unwrap();
        let (head, _) = lines[at].split_once("==").unwrap();
        let mut changed = lines.clone();
        changed[at] = lines[..at]
            .iter()
            .rev()
            .filter(|it| it.starts_with(&format!("{head}==")))
            .nth(age)
            .unwrap();
        let report =
            tso_with_input(&["verify", "--json", "-"], changed.join("\n")).json().remove(0);
        let conflict: &Vec<Value> = report["conflict"].as_array().unwrap();
        assert!(conflict.len() <= 12 && conflict.iter().any(|it| it["line"] == at + 1), "{report}");
    }
}

#[test]
#[ignore = "needs two x86 cores"]
fn this_processor_is_tso_but_not_sc() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["run.axe", "cycle.litmus"].map(|name| folder.path().join(name));
    let [out, litmus] = paths.each_ref().map(|path| utf8(path));
    let ran =
        tso(&["hw", "--history", "200k", "--json", "-m", "sc", "-o", out, "--litmus", litmus]);
    assert_eq!((ran.status, &ran.json()[0]["operations"]), (1, &json!(200_000)), "{ran:?}");
    assert_eq!(verdicts(&tso(&["verify", "--json", out])), ["valid"]);
    assert_eq!(verdicts(&tso(&["explain", "--json", "-m", "sc", litmus])), ["forbidden"]);
    assert_eq!(tso(&["hw", "--history", "1001", "--seed", "5"]).status, 0);
}
