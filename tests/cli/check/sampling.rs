//! `--sample`, `--seed` and `--max-preemptions`.

use super::*;

fn stress() -> Built {
    Built::c("tests/programs/stress.c", &["-O2"])
}

#[test]
fn sampling_finds_what_a_full_search_could_not_reach() {
    let built = stress();
    for (case, summary) in [
        ("crowd", "assertion failed"),
        ("long", "assertion failed"),
        ("fence", "assertion failed"),
        ("deadlock", "sleeps for ever"),
        ("spin", "spins for ever"),
    ] {
        let right = built.check(&["--sample", "5", "--", case]);
        assert_verdict(&right, "tested");
        assert_eq!(right["schedules"], 5);
        assert_says(&built.check(&["--sample", "5000", "--", case, "broken"])["summary"], summary);
    }
}

#[test]
fn a_run_that_is_only_long_is_no_hang() {
    let report = stress().check(&["--sample", "1", "--timeout", "2", "--", "endless", "broken"]);
    assert_verdict(&report, "unknown");
    assert_eq!(report["schedules"], 0);
}

#[test]
fn a_failing_seed_fails_again_and_its_trace_replays() {
    let built = Built::c("tests/programs/fidelity.c", &["-O2", "-fno-builtin"]);
    let file = built.scratch("found.json");
    let sample = |flags: &[&str]| built.check(&[flags, &["--", "pairs", "broken"]].concat());
    let found = sample(&["--sample", "1000", "--seed", "77", "--jobs", "1", "--save", &file]);
    assert_verdict(&found, "violation");
    // One of the runs that teach, whose seeds are fixed, may have been the first to fail.
    let seed = found["seed"].as_u64().unwrap_or(0).to_string();
    assert_eq!(sample(&["--sample", "1", "--seed", &seed])["trace"], found["trace"]);
    assert_eq!(built.check(&["--replay", &file])["trace"], found["trace"]);
}

#[test]
fn an_access_may_be_half_in_a_lent_word_of_the_stack() {
    let built = Built::c("tests/programs/fidelity.c", &["-O2"]);
    assert_verdict(&built.check(&["--sample", "20", "--", "half-lent"]), "tested");
    built.assert_cases(&[("half-lent", "violation")]);
}

#[test]
fn a_failing_run_is_shrunk() {
    let found = check(PETERSON, &["--sample", "1000"]);
    let steps = found["trace"]["steps"].as_array().unwrap();
    let switches = steps.windows(2).filter(|pair| pair[0]["thread"] != pair[1]["thread"]);
    assert!(switches.count() <= 8, "{found:#}");
}

#[test]
fn a_search_that_is_cut_short_says_how_many_runs_passed() {
    let report = stress().check(&["--max-memory", "60M", "--jobs", "1", "--", "crowd"]);
    assert_verdict(&report, "unknown");
    assert!(report["schedules"].as_u64().unwrap() > 0, "{report:#}");
    assert_says(&report["search"]["hotspots"], "mutex");
    assert_says(&report["search"]["advice"], "fewer threads");
}

#[test]
fn a_bound_on_preemptions_gives_tested() {
    let report = check(PETERSON, &["--max-preemptions", "0"]);
    assert_verdict(&report, "tested");
    assert_eq!(report["search"]["safe_preemptions"], 0);
    assert_verdict(&check(PETERSON, &["--max-preemptions", "3"]), "violation");
    assert_refused(&[PETERSON, "--sample", "1", "--max-preemptions", "1"], "goes with neither");
}
