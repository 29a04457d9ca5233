//! Owned pages, mappings, and the limit on memory.

use std::process::Stdio;
use std::time::Duration;

use super::*;
use crate::support::command;

#[test]
fn memory_is_kept_handed_over_and_remapped() {
    let built = Built::c("tests/programs/memory.c", &["-O2"]);
    for (case, summary) in [
        ("heap-halves", "assertion failed: numbers[COUNT / 2 - 1]"),
        ("global-halves", "assertion failed: numbers[COUNT / 2 - 1]"),
        ("hand-over", "use after free: read of heap1"),
        ("protect", "bad address: write to"),
        ("unmap", "bad address: read of"),
        ("load", "assertion failed: ready != 4"),
        ("wide", "assertion failed: !broken || value.high"),
        ("move-across", "assertion failed: !broken || !to[60]"),
        ("grow", "use after free: read of heap2+8"),
    ] {
        assert!(states_of_ok(&built, &["--", case]) < 2000, "{case}");
        assert_says(&built.check(&["--", case, "broken"])["summary"], summary);
    }
    assert_verdict(&built.check(&["--model", "sc", "--", "grow"]), "ok");
    assert_verdict(&built.check(&["--model", "sc", "--", "count-up", "broken"]), "violation");
}

#[test]
fn a_page_that_is_read_after_a_store_is_not_dead() {
    // Which value the search meets first depends on fingerprints.
    for rounds in ["-DROUNDS=3000", "-DROUNDS=5000", "-DROUNDS=6000", "-DROUNDS=7000"] {
        for bad in ["-DBAD=1", "-DBAD=2"] {
            let built = Built::c("tests/programs/busy-page.c", &["-O1", rounds, bad]);
            assert_verdict(&built.check(&[]), "violation");
        }
    }
}

#[test]
fn a_search_computes_what_the_program_does_natively() {
    let built = Built::c("tests/programs/workload.c", &["-O2"]);
    let native = Command::new(&built.path).arg("5").output().unwrap().stdout;
    let hash = String::from_utf8(native).unwrap();
    assert_verdict(&built.check(&["--", "5", hash.trim()]), "ok");
    assert_says(&built.check(&["--", "5", "0"])["trace"]["output"], hash.trim());
}

/// The largest resident size of `tso` with these arguments, in MiB, and what it printed.
fn resident_size(arguments: &[&str]) -> (u64, String) {
    let mut child = command().args(arguments).stdout(Stdio::piped()).spawn().unwrap();
    let (file, mut peak) = (format!("/proc/{}/status", child.id()), 0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(&file).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak = line.map_or(peak, |it| it.trim_end_matches("kB").trim().parse().unwrap());
        std::thread::sleep(Duration::from_millis(2));
    }
    (peak >> 10, String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap())
}

#[test]
fn the_process_stays_within_its_limit_on_memory() {
    let (memory, endings) = ["memory", "endings"]
        .map(|it| Built::c(&format!("tests/programs/{it}.c"), &["-O1"]))
        .into();
    let (idle, _) = resident_size(&["check", utf8(&endings.path), "--", "daemon"]);
    for (built, case) in [(&memory, "grow-large"), (&memory, "grow-alone"), (&endings, "counter")] {
        let (peak, printed) =
            resident_size(&["check", utf8(&built.path), "--max-memory", "50M", "--", case, "full"]);
        assert!(printed.contains("the memory limit was reached"), "{case}: {printed}");
        assert!(peak <= 55 + idle, "{case}: {peak} MiB, and {idle} when idle");
    }
}
