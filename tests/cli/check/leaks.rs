//! `--leaks`.

use super::*;

const SOURCE: &str = "tests/programs/leaks.c";

#[test]
fn only_a_block_that_nothing_reaches_is_a_leak() {
    for level in ["-O0", "-O2"] {
        let built = Built::c(SOURCE, &[level]);
        for case in ["list", "ring", "tagged", "count", "thread-local", "daemon"] {
            assert_verdict(&built.check(&["--leaks", "--", case]), "ok");
            assert_verdict(&built.check(&["--", case, "broken"]), "ok");
            let report = built.check(&["--leaks", "--", case, "broken"]);
            assert_verdict(&report, "violation");
            assert_says(&report["summary"], "leak: ");
        }
    }
}

#[test]
fn a_leak_names_its_block_and_replays() {
    let built = Built::c(SOURCE, &["-O2"]);
    let file = built.scratch("leak.json");
    let report = built.check(&["--leaks", "--save", &file, "--", "list", "broken"]);
    assert_says(&report["summary"], "16-byte block");
    assert_says(&report["summary"], "nor 2 more");
    assert_says(&report["trace"]["notes"], "leaks.c:20");
    assert_eq!(built.check(&["--replay", &file])["summary"], report["summary"]);
}

#[test]
fn partial_searches_look_for_leaks_too() {
    let built = Built::c(SOURCE, &["-O2"]);
    for [flag, value] in [["--sample", "300"], ["--max-preemptions", "1"]] {
        assert!(built.check(&["--leaks", flag, value, "--", "count"])["trace"].is_null());
        assert_says(
            &built.check(&["--leaks", flag, value, "--", "count", "broken"])["summary"],
            "leak",
        );
    }
}

#[test]
fn what_main_has_left_on_its_stack_reaches_nothing() {
    let built = Built::c(SOURCE, &["-O2"]);
    assert_verdict(&built.check(&["--leaks", "--", "lent"]), "ok");
    assert_verdict(&built.check(&["--leaks", "--", "lent", "broken"]), "violation");
    assert_verdict(&built.check(&["--leaks", "--", "exit"]), "ok");
}

#[test]
fn a_heap_that_cannot_be_watched_is_refused() {
    let built = Built::c(SOURCE, &["-static", "-s"]);
    assert_refused(&[utf8(&built.path), "--leaks", "--", "list"], "cannot watch the heap");
}
