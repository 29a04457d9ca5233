//! The runtime, the heap, stacks, waits and processors are as the real ones.

use serde_json::json;

use super::*;

const SOURCE: &str = "tests/programs/fidelity.c";
const STRICT: [&str; 4] = ["-O2", "-Wall", "-Wextra", "-Werror"];

fn built(flags: &[&str]) -> Built {
    Built::c(SOURCE, &[&STRICT[..], &["-fno-builtin"], flags].concat())
}

/// Each case is right as it is, and has the fault with these words when it is broken.
fn assert_faults(built: &Built, flags: &[&str], cases: &[(&str, &str)]) {
    for &(case, words) in cases {
        assert_verdict(&built.check(&[flags, &["--", case]].concat()), "ok");
        assert_says(&built.check(&[flags, &["--", case, "broken"]].concat())["summary"], words);
    }
}

#[test]
fn only_the_runtimes_own_instructions_are_trusted() {
    for flags in [&[][..], &["-static", "-fexceptions"]] {
        let cases = ["clean-up", "cookie", "namesake", "pairs"].map(|it| (it, "assertion failed"));
        assert_faults(&built(flags), &[], &cases);
    }
}

#[test]
fn only_string_functions_read_past_a_block() {
    let (reads, writes) = ("out of bounds: read", "out of bounds: write");
    for linking in ["-pie", "-static"] {
        let built = built(&[linking]);
        for level in ["x86-64", "x86-64-v2", "x86-64-v3"] {
            assert_faults(&built, &["--isa", level], &[("strings", reads), ("copy", reads)]);
        }
        assert_faults(
            &built,
            &[],
            &[("compare", reads), ("write", reads), ("before", writes), ("far", writes)],
        );
    }
}

#[test]
fn memory_is_aligned_and_reused_as_by_glibc() {
    let built = built(&[]);
    assert_faults(&built, &[], &[("alignment", "assertion failed")]);
    let cases = [("litter", "assertion failed"), ("same-mapping", "assertion failed")];
    assert_faults(&built, &["--reuse-memory"], &cases);
    assert_says(&built.check(&["--", "litter", "broken"])["assumptions"], "--reuse-memory");
}

#[test]
fn frames_end_when_they_return() {
    for level in ["-O0", "-O2"] {
        let cases = [
            ("frames", "use after return: read"),
            ("large-frame", "stack overflow"),
            ("fiber", "assertion failed"),
        ];
        assert_faults(&built(&[level]), &[], &cases);
    }
}

#[test]
fn a_wait_that_can_give_up_is_followed_until_it_does() {
    for level in ["-O0", "-O2"] {
        let cases = [
            ("long-wait", "assertion failed"),
            ("second-wait", "assertion failed"),
            ("uneven-wait", "assertion failed"),
            ("square-wait", "assertion failed"),
            ("vain-wait", "spins for ever"),
        ];
        assert_faults(&built(&[level]), &[], &cases);
    }
}

#[test]
#[ignore = "needs half a minute"]
fn a_wait_whose_end_is_out_of_reach_is_unknown() {
    let built = built(&[]);
    for arguments in [&["--", "longest-wait"][..], &["--", "longest-wait", "in vain"]] {
        assert_says(&built.check(arguments)["summary"], "a wait that may give up");
    }
}

#[test]
fn a_verdict_names_the_level_that_the_program_asked_for() {
    let built = built(&[]);
    let found = built.check(&["--", "cpuid", "broken"]);
    assert_verdict(&found, "violation");
    assert_says(&found["assumptions"], "level x86-64-v3");
    assert_verdict(&built.check(&["--isa", "x86-64-v2", "--", "cpuid", "broken"]), "ok");
    assert!(!check(PETERSON, &[])["assumptions"].to_string().contains("CPUID"));
}

#[test]
fn the_x87_environment_is_saved_as_by_the_host() {
    let built = built(&[]);
    assert!(Command::new(&built.path).arg("environment").status().unwrap().success());
    assert_faults(&built, &[], &[("environment", "assertion failed")]);
}

#[test]
fn accesses_tear_as_each_vendor_allows() {
    let built = Built::c("tests/programs/tearing.c", &STRICT);
    for (case, vendors) in [
        ("word", &[][..]),
        ("misaligned", &["amd"]),
        ("aligned-move", &[]),
        ("unaligned-move", &["intel"]),
        ("wide-store", &["intel", "amd"]),
        ("string-store", &["intel"]),
        ("string-then-flag", &[]),
        ("string-load", &["amd"]),
        ("wide-load", &["intel", "amd"]),
        ("two-lines", &["intel", "amd"]),
    ] {
        let report = built.check(&["--", case]);
        assert_eq!(report["shown_by"], json!((!vendors.is_empty()).then_some(vendors)), "{case}");
        for vendor in ["intel", "amd"] {
            let verdict = if vendors.contains(&vendor) { "violation" } else { "ok" };
            assert_verdict(&built.check(&["--cpu", vendor, "--", case]), verdict);
        }
    }
    assert_verdict(&built.check(&["--isa", "x86-64", "--", "aligned-move"]), "violation");
    assert_verdict(&built.check(&["--model", "ex86", "--", "misaligned"]), "ok");
    assert_refused(&[PETERSON, "--model", "sc", "--cpu", "amd"], "the same on every processor");
}

#[test]
fn a_stripped_program_shows_a_threads_panic() {
    let source = tempfile::Builder::new().prefix("lost").suffix(".rs").tempfile().unwrap();
    let code = "fn main() {
        let fails = std::env::args().count() > 1;
        drop(std::thread::spawn(move || assert!(!fails)).join());
    }";
    std::fs::write(&source, code).unwrap();
    let built = Built::by("rustc", source.path(), &["-O", "-Cstrip=symbols"]);
    assert_verdict(&built.check(&[]), "ok");
    assert_verdict(&built.check(&["--", "fail"]), "violation");
}
