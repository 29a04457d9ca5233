//! The emulated kernel does what the host's does, and all that Linux may do is searched.

use super::*;

/// `tso check` runs each part in every way that it can go, and the part holds every result and
/// `errno` to those that it had natively.
#[test]
fn every_system_call_answers_as_the_hosts_does() {
    let built = Built::c("tests/programs/calls.c", &["-O1"]);
    let expected = built.scratch("expected");
    let parts = Command::new(&built.path).output().unwrap().stdout;
    assert_eq!(str::from_utf8(&parts).unwrap().lines().count(), 10);
    for part in str::from_utf8(&parts).unwrap().lines() {
        let [native, emulated] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let ran = Command::new(&built.path).arg(part).current_dir(&native).output().unwrap();
        assert!(ran.status.success() && !ran.stdout.is_empty(), "{part}: {ran:?}");
        std::fs::write(&expected, ran.stdout).unwrap();
        for clock in ["any", "ordered"] {
            let mut tso = Command::new(env!("CARGO_BIN_EXE_tso"));
            tso.args([
                "check",
                "--full-trace",
                "--clock",
                clock,
                utf8(&built.path),
                "--",
                part,
                &expected,
            ]);
            let ran = tso.current_dir(&emulated).output().unwrap();
            assert!(ran.status.success(), "{part}: {}", String::from_utf8_lossy(&ran.stdout));
            assert_eq!(emulated.path().read_dir().unwrap().count(), 0, "{part} wrote a real file");
        }
    }
}

const VIOLATION: &str = "violation";
const HANG: &str = "hang";

/// These take too long with no reductions.
const LARGE: [&str; 6] = ["between", "on_stack", "restart", "cancel", "snapshot", "polling"];

/// The search, the search with no reductions and the sampler must all agree.
fn assert_cases(flags: &[&str], cases: &[(&str, &str)]) {
    let built = Built::c("tests/programs/linux.c", &["-O2"]);
    let ways: [(&[_], _); 3] =
        [(&[], "ok"), (&["--no-reductions"], "ok"), (&["--sample", "3"], "tested")];
    for (&(case, fault), (way, right)) in cases.iter().flat_map(|case| ways.map(|way| (case, way)))
    {
        if way == ["--no-reductions"] && LARGE.contains(&case) {
            continue;
        }
        let check = |arguments: &[&str]| {
            built.check(&[flags, way, &["--timeout", "60", "--"], arguments].concat())
        };
        let report = check(&[case]);
        assert!(
            report["verdict"] == right || report["verdict"] == "ok",
            "{case} {way:?}: {report:#}"
        );
        if right == "ok" {
            assert_eq!(check(&[case, "broken"])["verdict"], fault, "{case} {way:?}");
        }
    }
}

#[test]
fn descriptors_block_and_wake_as_on_linux() {
    assert_cases(
        &[],
        &[("edges", HANG), ("closing", HANG), ("full_pipe", HANG), ("file_lock", VIOLATION)],
    );
}

#[test]
fn a_signal_comes_wherever_its_handler_could_tell() {
    assert_cases(&[], &["between", "on_stack", "restart", "caught"].map(|case| (case, VIOLATION)));
    assert_cases(&[], &[("accepting", HANG), ("cancel", HANG)]);
}

#[test]
fn one_thread_can_fence_another() {
    assert_cases(&[], &["barrier", "page_flip", "signal_fence"].map(|case| (case, VIOLATION)));
    let built = Built::c("tests/programs/linux.c", &["-O2"]);
    assert_says(&built.check(&["--", "page_flip"])["assumptions"], "mprotect");
    assert_verdict(&built.check(&["--no-page-flips", "--", "page_flip"]), VIOLATION);
}

#[test]
fn futexes_wake_only_whom_they_should() {
    assert_cases(&[], &["requeue", "bit_set", "wake_op", "robust"].map(|case| (case, HANG)));
    assert_cases(&[], &[("inherit", VIOLATION)]);
}

#[test]
fn processes_share_only_what_they_map_and_open() {
    let cases = [
        ("shared", VIOLATION),
        ("snapshot", VIOLATION),
        ("child_signal", HANG),
        ("last_writer", HANG),
    ];
    assert_cases(&[], &cases);
}

#[test]
fn the_ordered_clock_ends_waits_by_their_deadlines() {
    let cases = ["sleeps", "timeout", "polling", "timer", "alarms"];
    assert_cases(&["--clock", "ordered"], &cases.map(|case| (case, VIOLATION)));
    assert_cases(&["--clock", "ordered"], &[("napping", HANG)]);
    let built = Built::c("tests/programs/linux.c", &["-O2"]);
    for case in cases {
        let report = built.check(&["--", case]);
        assert_verdict(&report, VIOLATION);
        assert_says(&report["warnings"], "--clock ordered");
        assert_says(
            &built.check(&["--clock", "ordered", "--", case])["assumptions"],
            "--clock any",
        );
    }
    let report = built.check(&["--", "sleeps", "broken"]);
    assert!(!report.to_string().contains("--clock ordered"), "{report:#}");
}

#[test]
fn what_is_not_emulated_is_named() {
    let built = Built::c("tests/programs/linux.c", &["-O2"]);
    for (case, words) in
        [("network", "the network"), ("other_program", "another program"), ("crowd", "256 threads")]
    {
        let report = built.check(&["--", case]);
        assert_verdict(&report, "unknown");
        assert_says(&report["summary"], words);
        assert_says(&report["backtrace"], "linux.c");
    }
}

/// Stores to a file with no permissions take a quick path, and those to any other the plain one.
#[test]
fn a_sealed_file_persists_as_any_other() {
    let built = Built::c("tests/programs/sealed-file.c", &["-O1"]);
    for (mode, seed) in
        ["0", "0600"].into_iter().flat_map(|mode| (0..16).map(move |seed| (mode, seed)))
    {
        let (pool, steps) = (built.scratch("pool"), seed.to_string());
        let report = built.check(&[
            "--recover",
            "recover",
            "--persistent-file",
            &pool,
            "--env",
            &format!("POOL={pool}"),
            "--",
            mode,
            &steps,
        ]);
        // The store is non-temporal or is flushed, and `fchmod` is a fence.
        let is_durable = seed & 7 != 0;
        assert_eq!(report["verdict"] == "ok", is_durable, "{mode} {seed}: {report:#}");
    }
}

#[test]
#[ignore = "needs libgtest-dev"]
fn a_death_test_may_crash() {
    let source = project("tests/programs/death.cpp");
    let built = Built::by("g++", &source, &["-O1", "-lgtest", "-lgtest_main"]);
    assert_verdict(&built.check(&["--", "--gtest_filter=*Dies*"]), "ok");
    assert_verdict(&built.check(&["--", "--gtest_filter=*Lives*"]), VIOLATION);
}
