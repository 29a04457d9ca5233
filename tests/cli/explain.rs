//! `tso explain`, its pictures and its witnesses.

use std::fs;
use std::process::Command;

use serde_json::json;
use tempfile::tempdir;

use crate::support::{project, rows, shared, tso, tso_with_input, utf8};

/// Its names are long and wide.
const AWKWARD: &str = "X86_64 \u{6f22}\u{5b57}
{ uint64_t a_variable_with_a_name_that_goes_on_and_on_and_on_for_ever; }
 P0 | P1 ;
 movb $1,(a_variable_with_a_name_that_goes_on_and_on_and_on_for_ever) | movl $1,(y) ;
 movl (y),%eax | movq (a_variable_with_a_name_that_goes_on_and_on_and_on_for_ever),%rax ;
exists (0:rax=0 /\\ 1:rax=0)";

#[test]
fn n6_is_told_as_the_paper_tells_it() {
    let report = tso(&["explain", "examples/tso/n6.litmus", "--json"]).json().remove(0);
    let run = report["run"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(run.iter().map(|step| step["text"].as_str().unwrap())),
        [
            "puts x=1 in its buffer",
            "reads x=1 from its own buffer",
            "reads y=0 from memory, ahead of x=1",
            "puts y=2 in its buffer",
            "y=2 moves from the buffer to memory",
            "puts x=2 in its buffer",
            "x=2 moves from the buffer to memory",
            "x=1 moves from the buffer to memory",
        ]
    );
    assert_eq!(run[3]["buffers"], json!([["x=1"], ["y=2"]]));
    assert_eq!(run[6]["memory"][0], json!({"location": "x", "value": "2"}));
    assert_eq!((&report["verdict"], &report["sc_allows"]), (&json!("allowed"), &json!(false)));
}

#[test]
fn each_edge_of_a_cycle_names_its_axiom() {
    let read_initial = "check_rfmap_initial";
    for (test, model, axioms) in [
        (
            "MP",
            "tso",
            ["mo_po_write_write", "check_rfmap_written", "mo_po_read_access", read_initial],
        ),
        ("tso/amd5", "tso", ["mo_po_mfence", read_initial, "mo_po_mfence", read_initial]),
        (
            "tso/iwp2.8.a",
            "tso",
            ["mo_po_access_lock", read_initial, "mo_po_access_lock", read_initial],
        ),
        (
            "SB",
            "sc",
            ["sequential consistency", read_initial, "sequential consistency", read_initial],
        ),
    ] {
        let ran = tso(&["explain", &format!("examples/{test}.litmus"), "--json", "--model", model]);
        let cycle = ran.json()[0]["cases"][0]["cycle"].as_array().unwrap().clone();
        assert_eq!(
            Vec::from_iter(cycle.iter().map(|edge| edge["axiom"].clone())),
            axioms,
            "{test}"
        );
        assert_eq!(ran.status, 0);
    }
}

#[test]
fn a_lost_locked_increment_breaks_atomicity() {
    let test = "X86_64 inc\n{}\nP0|P1;\nlock; incl (x)|lock; incl (x);\nexists (x=1)";
    let report = tso_with_input(&["explain", "-", "--json"], test).json().remove(0);
    assert_eq!(report["cases"][0]["breaks"], "atomicity");
}

#[test]
fn an_outcome_that_is_forbidden_only_because_no_run_ends_says_so() {
    let test = "X86_64 stuck\n{}\nP0;\nL: cmpl $1,(x);\njne L;\nexists (x=0)";
    assert!(tso_with_input(&["explain", "-"], test).out.contains("No run of this test ends"));
}

#[test]
fn a_crash_outcome_says_what_had_persisted() {
    let report = tso(&["explain", "examples/pex86/slide1.litmus", "--json"]).json().remove(0);
    let stores = report["stores"].as_array().unwrap().iter();
    let fates = Vec::from_iter(stores.map(|store| json!([store["action"], store["fate"]])));
    assert_eq!(fates, [json!(["store x=1", "cached"]), json!(["store y=1", "persisted"])]);
}

#[test]
fn every_example_is_explained_with_its_verdict() {
    for row in rows(&project("examples/expected.tsv")) {
        let ran = tso(&["explain", &format!("examples/{}", row[0]), "--model", &row[1], "--json"]);
        let report = ran.json().remove(0);
        let forall =
            fs::read_to_string(project("examples").join(&row[0])).unwrap().contains("forall");
        let forbidden = row[2] == if forall { "Always" } else { "Never" };
        assert_eq!(report["verdict"], if forbidden { "forbidden" } else { "allowed" }, "{row:?}");
        assert!(
            !forbidden || report["cases"] != json!([]) || report["all_cases"] == true,
            "{row:?}"
        );
    }
}

#[test]
fn state_picks_another_outcome() {
    let explain = |state| tso(&["explain", "examples/MP.litmus", "--state", state]);
    for state in ["1:rax=1; 1:rbx=1;", "1:rax=1, 1:ebx=1", "1:rax=1 /\\ [flag]=1"] {
        assert!(explain(state).out.contains("Final state: 1:rax=1; 1:rbx=1;"), "{state}");
    }
    assert!(explain("1:rax=7").out.contains("the code never computes"));
    for (bad, complaint) in [("1:rax=", "--state:1:7"), ("9:rax=1", "--state:1:1"), ("", "--state")]
    {
        let ran = explain(bad);
        assert!(ran.status == 2 && ran.err.contains(complaint), "{ran:?}");
    }
}

#[test]
fn a_search_that_is_cut_short_is_unknown() {
    let test = "X86_64 wild\n{}\nP0;\nmovl (%rsi),%eax;\nexists (0:rax=1)";
    for command in ["explain", "fence"] {
        let ran = tso_with_input(&[command, "-", "--json"], test);
        assert_eq!((ran.status, &ran.json()[0]["verdict"]), (3, &json!("unknown")));
    }
}

#[test]
fn only_an_allowed_outcome_within_x86_tso_has_a_witness() {
    let folder = tempdir().unwrap();
    let file = folder.path().join("witness.json");
    let explain = |test: &str| {
        tso(&["explain", &format!("examples/{test}.litmus"), "--witness", utf8(&file)])
    };
    for (test, why) in
        [("MP", "only an allowed"), ("ex86/MP+NT", "non-temporal"), ("pex86/slide1", "crashes")]
    {
        let ran = explain(test);
        assert!(ran.status == 2 && ran.err.contains(why) && !file.exists(), "{ran:?}");
    }
    assert_eq!(explain("tso/spinlock-unlocked-dec").status, 0);
    let verified = tso(&["verify", "--path", utf8(&file)]);
    assert!(verified.status == 0 && verified.out.contains("TAU proc:1"), "{verified:?}");
}

#[test]
fn run_verify_counts_rejects_and_says_what_it_leaves_out() {
    let verify = |test: &str, model| {
        tso(&["run", "--verify", "--model", model, &format!("examples/{test}.litmus")])
    };
    assert_eq!(verify("SB", "x86").err, "verified 4 executions against the axioms of x86-TSO\n");
    let weaker = verify("tso/amd6", "cc");
    assert!(weaker.status == 1 && weaker.err.contains("is invalid"), "{weaker:?}");
    for (test, warning) in [
        ("ex86/MP+NT", "is not verified: non-temporal"),
        ("field/narrow-store-wide-load", "only partly verified: mixed-size"),
    ] {
        let ran = verify(test, "x86");
        assert!(ran.status == 0 && ran.err.contains(warning), "{ran:?}");
    }
}

#[test]
fn run_writes_a_witness_of_each_state() {
    let folder = tempdir().unwrap();
    let file = folder.path().join("witnesses.json");
    tso(&["run", "examples/SB.litmus", "examples/MP.litmus", "--witnesses", utf8(&file)]);
    let reports = tso(&["verify", "--json", utf8(&file)]).json();
    assert!(reports.iter().all(|report| report["verdict"] == "valid"));
    assert_eq!(reports.len(), 4 + 3);
}

fn drawn(args: &[&str], input: &str) -> String {
    let folder = tempdir().unwrap();
    let file = folder.path().join("picture");
    let ran = tso_with_input(&[args, &[utf8(&file)]].concat(), input);
    fs::read_to_string(file).expect(&ran.err)
}

#[test]
fn the_pictures_in_the_docs_are_what_the_tool_draws() {
    for (image, test, view) in [
        ("sb", "SB", "execution"),
        ("sb-timeline", "SB", "timeline"),
        ("mp", "MP", "execution"),
        ("n6-detailed", "tso/n6", "detailed"),
    ] {
        let svg =
            drawn(&["explain", &format!("examples/{test}.litmus"), "--view", view, "--svg"], "");
        assert_eq!(svg, fs::read_to_string(project(&format!("docs/images/{image}.svg"))).unwrap());
    }
}

#[test]
fn a_files_name_stays_text() {
    let folder = tempdir().unwrap();
    let [model, program] = ["<b>&\\N.cat", "<b>&\\N.c"].map(|name| folder.path().join(name));
    fs::write(&model, "\"anything goes\"").unwrap();
    fs::write(&program, "int main(void) { __builtin_trap(); }").unwrap();
    let explain = |format| drawn(&["explain", "-", "--model", utf8(&model), format], AWKWARD);
    for svg in [explain("--svg"), drawn(&["check", utf8(&program), "--svg"], "")] {
        assert!(svg.contains("&lt;b&gt;&amp;\\N") && !svg.contains("<b>"), "{svg}");
    }
    assert!(explain("--dot").contains("&lt;b&gt;&amp;\\\\N"));
}

#[test]
fn a_programs_finding_has_a_timeline() {
    let svg = drawn(&["check", "examples/programs/peterson.c", "--svg"], "");
    for text in ["'s buffer", "peterson.c:18", "turn=", "assertion failed: counter == 2"] {
        assert!(svg.contains(text), "{text}");
    }
}

#[test]
#[ignore = "needs rsvg-convert and dot"]
fn other_programs_read_the_pictures() {
    let folder = tempdir().unwrap();
    let [svg, dot] = ["picture.svg", "picture.dot"].map(|name| folder.path().join(name));
    let names = ["SB", "tso/amd6", "tso/spinlock", "pex86/slide1", "pex86/slide5", "ex86/MP+NT"];
    let examples =
        names.map(|it| fs::read_to_string(project(&format!("examples/{it}.litmus"))).unwrap());
    for test in examples.iter().map(String::as_str).chain([AWKWARD]) {
        for view in ["execution", "detailed"] {
            let flags = ["explain", "-", "--view", view, "--svg", utf8(&svg), "--dot", utf8(&dot)];
            assert_eq!(tso_with_input(&flags, test).status, 0);
            for (reader, args) in
                [("rsvg-convert", &[utf8(&svg)][..]), ("dot", &["-Tsvg", utf8(&dot)])]
            {
                let output = Command::new(reader).args(args).output().expect(reader);
                assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_execution_of_the_corpus_passes_verify() {
    let ran = tso(&["run", "--verify", "--json", utf8(&shared("corpus"))]);
    let count = |report: &serde_json::Value| {
        ["satisfying", "failing"].map(|key| report[key].as_u64().unwrap())
    };
    let executions: u64 = ran.json().iter().flat_map(count).sum();
    assert!(
        ran.err.ends_with(&format!(
            "verified {executions} executions against the axioms of x86-TSO\n"
        ))
    );
    assert_eq!(ran.status, 0);
}

#[test]
#[ignore = "needs ../shared"]
fn every_outcome_of_the_corpus_has_a_run_or_a_reason() {
    let ran = tso(&["explain", "--json", utf8(&shared("corpus"))]);
    assert_eq!((ran.status, ran.json().len()), (0, 2928));
    for report in ran.json() {
        match report["cases"].as_array() {
            Some(cases) if cases.is_empty() => assert_eq!(report["all_cases"], true, "{report}"),
            Some(cases) => assert!(cases.iter().all(|case| case["cycle"] != json!([])), "{report}"),
            None => assert_eq!(report["shortest"], true, "{report}"),
        }
    }
}

/// Five threads of 20 accesses, whose `keyword` fixes every load to what it sees when they take
/// turns, or else has the last load see 0.
fn hundred_accesses(keyword: &str, possible: bool) -> String {
    let (mut memory, mut rows, mut loads) = ([0; 3], String::new(), Vec::new());
    for step in 0..100 {
        let (thread, row, place) = (step % 5, step / 5, step * step / 7 % 3);
        let register =
            ["eax", "ebx", "ecx", "edx", "esi", "edi", "r8d", "r9d", "r10d", "r11d"][row / 2];
        if (row + thread) % 2 == 0 {
            memory[place] = step + 1;
            rows += &format!("movl ${},(x{place})", step + 1);
        } else {
            rows += &format!("movl (x{place}),%{register}");
            loads.push(format!(
                "{thread}:{register}={}",
                memory[place] * usize::from(possible || step < 98)
            ));
        }
        rows += if thread == 4 { ";\n" } else { " | " };
    }
    let condition = if keyword == "filter" { "exists (x0=0)" } else { "" };
    format!(
        "X86_64 long\n{{}}\nP0|P1|P2|P3|P4;\n{rows}{keyword} ({})\n{condition}",
        loads.join(" /\\ ")
    )
}

#[test]
fn one_outcome_of_a_long_test_is_settled_without_listing_the_others() {
    for (possible, verdict, line) in [(true, "allowed", "\nOk\n"), (false, "forbidden", "\nNo\n")] {
        let test = hundred_accesses("exists", possible);
        let ran = tso_with_input(&["explain", "--json", "--timeout", "60", "-"], &test);
        assert_eq!(ran.json()[0]["verdict"], verdict, "{ran:?}");
        assert!(possible || ran.out.contains("\"relation\""), "{ran:?}");
        let ran = tso_with_input(&["herd7", "-speedcheck", "true", "-timeout", "60", "-"], &test);
        assert!(ran.out.contains(line), "{ran:?}");
        let test = hundred_accesses("filter", possible);
        let ran = tso_with_input(&["run", "--json", "--timeout", "60", "-"], test);
        assert_eq!((ran.status, ran.json()[0]["failing"] != 0), (0, possible), "{ran:?}");
    }
}

#[test]
fn a_cat_model_names_the_checks_that_fail() {
    let folder = tempfile::tempdir().unwrap();
    let model = folder.path().join("mine.cat");
    let text = "include \"cos.cat\"
        empty rmw & (fre; coe) as atomic
        acyclic po | rf | co | fr as order
        irreflexive po; rfe;  po; fre
        flag ~empty rfe as talks";
    std::fs::write(&model, format!("mine\n{text}")).unwrap();
    let args = ["explain", "--model", utf8(&model), "examples/MP.litmus"];
    let prose = tso(&args).out.replace('\n', " ");
    assert!(prose.contains("fails the axiom `order` (`acyclic po | rf | co | fr`"), "{prose}");
    let report = tso(&[&args[..], &["--json"]].concat()).json().remove(0);
    let checks = report["cases"][0]["failed_checks"].as_array().unwrap().iter();
    let checks: Vec<_> =
        checks.map(|it| format!("{} {} {}", it["line"], it["name"], it["check"])).collect();
    assert_eq!(
        checks,
        [r#"4 "order" "acyclic po | rf | co | fr""#, r#"5 null "irreflexive po; rfe; po; fre""#]
    );
}
