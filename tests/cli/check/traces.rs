//! What the trace of a finding shows by default.

use super::*;
use crate::support::shared;

/// No default trace has more rows of steps than this.
const MOST_ROWS: usize = 70;

/// `*` stands for any text.
fn fits(line: &str, pattern: &str) -> bool {
    pattern.split('*').try_fold(line, |rest, part| Some(rest.split_once(part)?.1)).is_some()
}

/// Each pattern is in a later line than the one before. Runs of spaces count as one.
#[track_caller]
fn assert_shows(text: &str, patterns: &[&str]) {
    let mut lines = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    for pattern in patterns {
        assert!(lines.any(|line| fits(&line, pattern)), "no `{pattern}` in its place in\n{text}");
    }
    let is_row = |line: &&str| line.trim_start().starts_with(|it: char| it.is_ascii_digit());
    assert!(text.lines().filter(is_row).count() <= MOST_ROWS, "{text}");
}

fn trace(program: &Path, flags: &[&str]) -> String {
    let ran = tso(&[&["check", "-j", "1", utf8(program)], flags].concat());
    assert_eq!(ran.status, 1, "{ran:?}");
    ran.out
}

#[test]
fn a_trace_names_things_as_the_source_does() {
    for level in ["-O0", "-O2"] {
        let built = Built::c("tests/programs/traces.c", &[level]);
        let shows =
            |case, patterns: &[&str]| assert_shows(&trace(&built.path, &["--", case]), patterns);
        shows(
            "fields",
            &[
                "load heap1.funds[1].balance = 0",
                "load heap1.funds[1].balance = 0",
                "store to heap1.funds[1].balance at step * is lost",
                "heap1 is 24 bytes allocated by calloc at traces.c:26, holding `account`.",
            ],
        );
        shows("unions", &["store pair.halves[0] = 1", "store either = ", "load pair.whole = 1"]);
        shows("header", &["traces.c:* store votes.count = 1 *[tally_add, tally/tally.h:4]"]);
    }
}

#[test]
fn a_trace_keeps_a_stale_load_and_folds_a_spin() {
    let built = Built::c("tests/programs/traces.c", &["-O2"]);
    let early = trace(&built.path, &["--", "early"]);
    assert_shows(&early, &["load published = 0", "FAILS: bad address"]);
    assert_shows(&trace(&built.path, &["--", "spin"]), &["load ready = 0 (40 times)", "FAILS"]);
    let whole = trace(&built.path, &["--full-trace", "--", "spin"]);
    assert_eq!(whole.matches("load ready = 0").count(), 40, "{whole}");
}

#[test]
fn a_trace_says_what_is_wrong_with_an_access() {
    let built = Built::c("tests/programs/traces.c", &["-O2"]);
    let shows =
        |case, patterns: &[&str]| assert_shows(&trace(&built.path, &["--", case]), patterns);
    shows(
        "overflow",
        &["out of bounds: write to heap1-16", "heap1 is 32 bytes allocated by malloc"],
    );
    shows("protected", &["bad address: write to map1+4100", "that address is read-only"]);
    shows("returned", &["use after return: write to T0:cells[1]", "in which `cells[1]` was local"]);
    shows("torn", &["load lines[60..64] = 0 (part of 8 bytes)", "T0's load of 8 bytes tears"]);
}

#[test]
fn a_hang_ends_with_who_waits_for_whom() {
    let built = Built::c("tests/programs/traces.c", &["-O2"]);
    assert_shows(
        &trace(&built.path, &["--", "deadlock"]),
        &[
            "thread waits at",
            "T0 traces.c:* sleeps for ever on right* [pthread_mutex_lock",
            "right* = 2, taken by T1 at step",
            "T1 traces.c:* sleeps for ever on left* [pthread_mutex_lock",
            "left* = 2, taken by T0 at step",
        ],
    );
    let trace = &built.check(&["--", "deadlock"])["trace"];
    let step = |index: &Value| &trace["steps"][index.as_u64().unwrap() as usize];
    let wait = &trace["waits"][0];
    assert_eq!(step(&wait["step"])["kind"], "stuck");
    assert_eq!(step(&wait["values"][0]["written"])["thread"], 1);
}

#[test]
fn rust_is_told_and_repaired_in_its_own_words() {
    let built = Built::by("rustc", &project("tests/programs/traces.rs"), &["-O"]);
    let text = trace(&built.path, &[]);
    assert_shows(
        &text,
        &[
            "panic: assertion `left != right` failed (left: 2, right: 2), at traces.rs:22",
            "store heap*.data.* = 1 (buffered)",
            "lesser steps; --full-trace shows them",
            "holding `ArcInner<Flags>`",
        ],
    );
    assert!(!text.contains("update") && trace(&built.path, &["--full-trace"]).contains("update"));
    let repair = tso(&["fence", utf8(&built.path)]).out;
    assert_shows(&repair, &["mfence after traces.rs:12", "make it a `SeqCst` store"]);
}

#[test]
fn c_is_repaired_in_its_own_words() {
    let repair = tso(&["fence", PETERSON]).out;
    assert_shows(&repair, &["`atomic_thread_fence(memory_order_seq_cst);` after it"]);
    assert!(!repair.contains("SeqCst"), "{repair}");
}

#[test]
fn a_crash_marks_the_store_that_it_lost() {
    let built = Built::c("examples/programs/pmem-append.c", &["-O2"]);
    let picture = built.scratch("crash.svg");
    let text = trace(&built.path, &["--recover", "recover", "--svg", &picture]);
    assert_shows(&text, &["store entries[0] = 10 <== lost in the crash"]);
    let picture = std::fs::read_to_string(picture).unwrap();
    assert!(picture.contains("entries[0]=10 is lost") && picture.matches(" is lost").count() == 1);
}

#[test]
#[ignore = "needs g++"]
fn an_uncaught_exception_gives_its_message_and_line() {
    let built = Built::by("g++", &project("tests/programs/traces.cpp"), &["-O1"]);
    assert_shows(
        &trace(&built.path, &[]),
        &[
            "uncaught exception std::runtime_error: not open yet, at traces.cpp:10",
            "load is_open = 0",
        ],
    );
}

/// A snapshot holds only what every schedule that fails must show.
#[test]
#[ignore = "needs ../shared, its libraries and its crates"]
fn the_traces_of_real_libraries_show_their_causes() {
    let snapshots = std::fs::read_to_string(project("tests/samples/traces.txt")).unwrap();
    for snapshot in snapshots.split("\n\n").skip(1) {
        let [heading, patterns @ ..] = &Vec::from_iter(snapshot.lines())[..] else { panic!() };
        let [name, flags @ ..] = &Vec::from_iter(heading.split(' '))[..] else { panic!() };
        let text = if name.contains('.') {
            let compiler = if name.ends_with(".cpp") { "g++" } else { "gcc" };
            let (source, mut flags) =
                (shared("programs").join(name), flags.split(|it| *it == "--"));
            let built = Built::by(compiler, &source, &[&["-O2"], flags.next().unwrap()].concat());
            trace(&built.path, flags.next().unwrap_or_default())
        } else {
            trace(&super::verdicts::driver(name, "release"), &[&["--"], flags].concat())
        };
        assert_shows(&text, patterns);
    }
}
