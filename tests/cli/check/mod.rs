//! `tso check`.

mod fidelity;
mod header;
mod leaks;
mod linux;
mod memory;
mod reach;
mod sampling;
mod saved;
mod traces;
mod verdicts;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{project, tso, utf8};

const PETERSON: &str = "examples/programs/peterson.c";

/// An executable in a folder of its own.
struct Built {
    folder: TempDir,
    path: PathBuf,
}

impl Built {
    fn by(compiler: &str, source: &Path, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(source.file_stem().unwrap());
        let mut command = Command::new(compiler);
        match compiler {
            "go" => command.args(flags).arg("-o").arg(&path).arg(source),
            "rustc" => {
                command.args(["-g", "--edition=2021"]).arg(source).args(flags).arg("-o").arg(&path)
            }
            _ => command.args(["-g", "-pthread"]).arg(source).args(flags).arg("-o").arg(&path),
        };
        let output = command.output().expect(compiler);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Built { folder, path }
    }

    fn c(source: &str, flags: &[&str]) -> Self {
        Self::by("cc", &project(source), flags)
    }

    fn check(&self, flags: &[&str]) -> Value {
        check(utf8(&self.path), flags)
    }

    /// Each case is right as it is, and has the given fault when it gets a second argument.
    fn assert_cases(&self, cases: &[(&str, &str)]) {
        for &(case, fault) in cases {
            assert_verdict(&self.check(&["--", case]), "ok");
            assert_verdict(&self.check(&["--", case, "broken"]), fault);
        }
    }

    fn scratch(&self, name: &str) -> String {
        utf8(&self.folder.path().join(name)).into()
    }
}

/// Also checks that the exit status goes with the verdict.
fn check(program: &str, flags: &[&str]) -> Value {
    let ran = tso(&[&["check", "--json", program], flags].concat());
    let [report] = &ran.json()[..] else { panic!("{flags:?}: {ran:?}") };
    let status = match report["verdict"].as_str() {
        Some("ok" | "tested") => 0,
        Some("unknown") => 3,
        _ => 1,
    };
    assert_eq!(ran.status, status, "{ran:?}");
    report.clone()
}

#[track_caller]
fn assert_verdict(report: &Value, verdict: &str) {
    assert_eq!(report["verdict"], verdict, "{report:#}");
}

#[track_caller]
fn assert_says(text: &Value, part: &str) {
    assert!(text.to_string().contains(part), "no `{part}` in {text:#}");
}

#[track_caller]
fn assert_refused(args: &[&str], part: &str) {
    let ran = tso(&[&["check"], args].concat());
    assert!(ran.status == 2 && ran.err.contains(part), "no `{part}` in {ran:?}");
}

#[test]
fn the_trace_points_at_the_load_that_overtook_a_store() {
    let report = check(PETERSON, &[]);
    assert_verdict(&report, "violation");
    assert_eq!(report["summary"], "assertion failed: counter == 2");
    assert_eq!(report["under_sc"], "ok");
    assert_eq!(report["backtrace"][0]["line"], 30);

    let trace = &report["trace"];
    let step =
        |role: &str| &trace["steps"][trace["reorderings"][0][role].as_u64().unwrap() as usize];
    assert_eq!(step("store")["text"], "store flag[0] = 1");
    assert_eq!(step("store")["location"]["line"], 11);
    assert_eq!(step("store")["buffered"], true);
    assert_eq!(step("overtaken_by")["text"], "load flag[1] = 0");
    assert_eq!(step("missed_by")["text"], "load flag[0] = 0");
    assert_says(&trace["steps"], "flag[0] = 1 reaches memory");
    assert_says(&trace["output"], "Assertion `counter == 2' failed");

    let text = tso(&["check", PETERSON]).out;
    assert!(text.contains("load flag[1] = 0  <== overtakes step 3"), "{text}");
}

#[test]
fn an_ok_lists_what_it_assumed() {
    let built = Built::c(PETERSON, &["-O2", "-DFIX"]);
    let report = built.check(&[]);
    assert_verdict(&report, "ok");
    assert_eq!(report["assumptions"][0]["flag"], "--explore-runtime");
    let report = built.check(&["--explore-runtime"]);
    assert_verdict(&report, "ok");
    assert!(!report["assumptions"].to_string().contains("--explore-runtime"));
    assert_verdict(&check(PETERSON, &["-D", "FIX", "--cflags", "-O0 -static"]), "ok");
}

#[test]
fn a_stripped_program_gets_the_same_verdicts() {
    for linking in ["-pie", "-static"] {
        assert_verdict(&Built::c(PETERSON, &["-O2", "-s", linking]).check(&[]), "violation");
        assert_verdict(&Built::c(PETERSON, &["-O2", "-s", linking, "-DFIX"]).check(&[]), "ok");
    }
}

const PTHREADS: [(&str, &str); 13] = [
    ("mutex", "violation"),
    ("two-mutexes", "hang"),
    ("condition", "hang"),
    ("timeout", "violation"),
    ("rwlock", "violation"),
    ("semaphore", "violation"),
    ("barrier", "violation"),
    ("once", "violation"),
    ("sleep", "violation"),
    ("key", "violation"),
    ("exit", "violation"),
    ("patience", "violation"),
    ("tearing", "violation"),
];

#[test]
fn pthreads_are_explored() {
    let built = Built::c("tests/programs/pthreads.c", &["-O2"]);
    built.assert_cases(&PTHREADS);
    assert_verdict(&built.check(&["--spurious-wakeups", "--", "condition"]), "ok");
    assert_verdict(&built.check(&["--early-wakes", "0", "--", "timeout", "broken"]), "ok");
    assert_verdict(&built.check(&["--", "count"]), "violation");
}

const RUST: [(&str, &str); 6] = [
    ("mutex", "violation"),
    ("scope", "violation"),
    ("park", "hang"),
    ("condvar", "hang"),
    ("barrier", "violation"),
    ("one-sender", "violation"),
];

#[test]
fn rust_threads_are_explored() {
    Built::by("rustc", &project("tests/programs/threads.rs"), &["-O"]).assert_cases(&RUST[..4]);
}

#[test]
#[ignore = "needs half a minute"]
fn a_channel_with_two_senders_is_explored() {
    let built = Built::by("rustc", &project("tests/programs/threads.rs"), &["-O"]);
    built.assert_cases(&[("two-senders", "violation")]);
}

fn states_of_ok(built: &Built, flags: &[&str]) -> u64 {
    let report = built.check(flags);
    assert_verdict(&report, "ok");
    report["search"]["states"].as_u64().unwrap()
}

#[test]
fn a_deterministic_program_has_states_in_proportion_to_its_length() {
    let built = Built::c("tests/programs/deterministic.c", &["-O2"]);
    for (case, size) in [("threads", 20), ("relay", 4), ("count", 20_000), ("alternate", 50)] {
        let [usual, large] =
            [size, 10 * size].map(|size| states_of_ok(&built, &["--", case, &size.to_string()]));
        assert!(large <= 15 * usual, "{case}: {usual} and {large} states");
    }
}

#[test]
fn memory_that_nobody_reads_again_is_left_out_of_states() {
    let built = Built::c("tests/programs/relay-race.c", &["-O2"]);
    let (last_read, all_read) = (states_of_ok(&built, &[]), states_of_ok(&built, &["--", "0"]));
    assert!(10 * last_read < all_read, "{last_read} and {all_read} states");
}

#[test]
fn workers_share_the_states_of_one_large_check() {
    let built = Built::c("tests/programs/relay-race.c", &["-O2"]);
    let [alone, together] = ["1", "3"].map(|jobs| states_of_ok(&built, &["-j", jobs, "--", "0"]));
    assert!(alone > 50_000 && together.abs_diff(alone) < alone / 10, "{alone} and {together}");
}

#[test]
fn more_workers_need_no_larger_limit_on_memory() {
    let built = Built::c("tests/programs/cycling.c", &["-O2"]);
    for jobs in ["1", "16"] {
        assert!(states_of_ok(&built, &["-j", jobs, "--max-memory", "20M"]) > 50_000);
    }
}

#[test]
fn what_the_kernel_made_up_is_named() {
    let built = Built::c("tests/programs/endings.c", &["-O1"]);
    assert_says(&built.check(&["--", "random"])["assumptions"], "random bytes");
    assert!(!built.check(&["--", "daemon"])["assumptions"].to_string().contains("random bytes"));
}

#[test]
fn each_ending_is_named() {
    let built = Built::c("tests/programs/endings.c", &["-O1"]);
    for (case, verdict, summary) in [
        ("status", "violation", "exit with status 3"),
        ("abort", "violation", "abort"),
        ("null", "violation", "bad address: read of 0x0"),
        ("read-only", "violation", "bad address: write to"),
        ("unmapped", "violation", "bad address: read of"),
        ("divide", "violation", "division by zero"),
        ("overflow", "violation", "out of bounds: write to heap1+10"),
        ("recursion", "violation", "stack overflow"),
        ("invalid-free", "violation", "which malloc did not return"),
        ("double-free", "violation", "double free of heap1"),
        ("join", "hang", "T1 spins for ever on stop = 0"),
        ("daemon", "ok", "no execution"),
        ("stores", "unknown", "write buffers of up to 128 entries"),
        ("instruction", "unknown", "unsupported: the instruction `aesenc"),
        ("fork", "ok", "no execution"),
        ("socket", "unknown", "the system call `socket`"),
    ] {
        let report = built.check(&["--", case]);
        assert_verdict(&report, verdict);
        assert_says(&report["summary"], summary);
    }
    assert_eq!(built.check(&["--", "instruction"])["backtrace"][0]["function"], "main");
    let text = tso(&["check", utf8(&built.path), "--", "abort"]).out;
    assert!(text.contains("[2J abort 2.50") && !text.contains('\x1b'), "{text}");
}

#[test]
fn a_program_reads_files_but_writes_none() {
    let built = Built::c("tests/programs/endings.c", &["-O1"]);
    let file = built.scratch("file");
    assert_verdict(&built.check(&["--", "write", &file]), "ok");
    assert!(!Path::new(&file).exists());
    std::fs::write(&file, "7").unwrap();
    assert_eq!(built.check(&["--", "read", &file])["summary"], "exit with status 7");
    assert_eq!(
        built.check(&["--env", "STATUS=9", "--", "environment"])["summary"],
        "exit with status 9"
    );
}

#[test]
fn an_endless_search_ends_as_unknown() {
    let built = Built::c("tests/programs/endings.c", &["-O1"]);
    for (limit, why) in [(["--timeout", "0.3"], "time"), (["--max-memory", "600K"], "memory")] {
        let report = built.check(&[&limit[..], &["--", "counter"]].concat());
        assert_verdict(&report, "unknown");
        assert_says(&report["summary"], why);
    }
}

#[test]
fn reusing_memory_shows_aba() {
    let built = Built::c("tests/programs/aba.c", &["-O2"]);
    assert_says(&built.check(&[])["assumptions"], "--reuse-memory");
    assert_verdict(&built.check(&["--reuse-memory"]), "violation");
    let report = check("examples/programs/stack-free.c", &[]);
    assert_eq!(report["summary"], "use after free: read of heap1.next");
    assert_says(&report["trace"]["steps"], "\"free heap1\"");
}

#[test]
fn ex86_orders_streaming_stores_and_memory_types() {
    let built = Built::c("examples/programs/stream-publish.c", &["-O2"]);
    assert_says(&built.check(&[])["trace"]["notes"], "store to ready at step");
    assert_verdict(&built.check(&["--memory-type", "ready=UC"]), "ok");
    let report = built.check(&["--model", "tso"]);
    assert_verdict(&report, "ok");
    assert_says(&report["warnings"], "non-temporal stores lie outside");
    assert_verdict(
        &check(PETERSON, &["--memory-type", "flag=UC", "--memory-type", "turn=UC"]),
        "ok",
    );
}

#[test]
fn a_crash_names_the_store_that_had_not_persisted() {
    let recover =
        |program, more: &[&str]| check(program, &[&["--recover", "recover"], more].concat());
    let report = recover("examples/programs/pmem-append.c", &[]);
    assert_says(&report["trace"]["notes"], "The store to entries[0] at step 2");
    assert_says(&report["trace"]["notes"], "had not been completed by an SFENCE");
    assert_says(&report["trace"]["recovery"]["steps"], "load count = 1");
    assert_verdict(&recover("examples/programs/pmem-append.c", &["-DFIX"]), "ok");
    assert_verdict(&recover("examples/programs/pmem-append.c", &["--persistent", "entries"]), "ok");
    assert_says(
        &recover("examples/programs/pmem-copy-tail.c", &[])["trace"]["notes"],
        "not been flushed",
    );

    let report = recover("tests/programs/pmem-line.c", &[]);
    assert_verdict(&report, "ok");
    assert_says(&report["assumptions"], "one cache line persist in order");
    assert_verdict(&recover("tests/programs/pmem-line.c", &["--persist-words-apart"]), "violation");
}

#[test]
fn what_cannot_be_checked_is_refused_by_name() {
    let built = Built::c(PETERSON, &["-O2"]);
    let (whole, file) = (std::fs::read(&built.path).unwrap(), built.scratch("bad"));
    let patched = |at: usize, byte| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    for (contents, why) in [
        (Vec::new(), "it is empty"),
        (b"#!/bin/sh\n".into(), "it is a script"),
        (b"plain text".into(), "not an ELF file"),
        (whole[..40].into(), "truncated"),
        (whole[..whole.len() / 2].into(), "truncated"),
        (patched(4, 1), "32-bit"),
        (patched(18, 183), "another processor, Aarch64"),
    ] {
        std::fs::write(&file, contents).unwrap();
        assert_refused(&[&file], why);
    }
    assert_refused(&[utf8(&Built::c(PETERSON, &["-c"]).path)], "object file");
    assert_refused(&[utf8(&Built::c(PETERSON, &["-shared", "-fPIC"]).path)], "library");
    assert_refused(&["examples"], "not a regular file");
    assert_refused(&["missing.c"], "cannot read missing.c");
    assert_refused(&[PETERSON, "-D", "counter="], "could not compile");
    assert_refused(&[PETERSON, "--model", "cc"], "cannot be checked under `cc`");
    assert_refused(&[utf8(&built.path), "--recover", "workr"], "did you mean `worker`?");

    let batch = tso(&["check", "--json", &file, utf8(&built.path)]);
    assert_eq!((batch.status, batch.json().len()), (2, 1));
}

#[test]
#[ignore = "needs g++ and clang"]
fn other_compilers_and_languages_are_explored() {
    Built::by("clang", &project("tests/programs/pthreads.c"), &["-O0", "-static"])
        .assert_cases(&PTHREADS);
    Built::by("rustc", &project("tests/programs/threads.rs"), &[]).assert_cases(&RUST);
    let flags = ["-std=c++20", "-O1", "-Wall", "-Wextra", "-Werror"];
    Built::by("g++", &project("tests/programs/threads.cpp"), &flags).assert_cases(&[
        ("mutex", "violation"),
        ("atomics", "violation"),
        ("condition", "hang"),
        ("exception", "violation"),
        ("latch", "violation"),
    ]);
}

#[test]
#[ignore = "needs libpmem-dev"]
fn a_program_on_libpmem_recovers_from_its_file() {
    for (fix, verdict) in [("-UFIX", "violation"), ("-DFIX", "ok")] {
        let built = Built::c("tests/programs/pmem-file.c", &["-O2", fix, "-lpmem"]);
        assert_verdict(
            &built.check(&["--recover", "recover", "--persistent-file", "pool"]),
            verdict,
        );
        assert!(!project("pool").exists());
    }
}
