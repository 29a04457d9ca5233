//! The Rust API for compiled programs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tso::{Options, StepKind, Verdict};

use crate::support::{project, tso, utf8};

const PETERSON: &str = "examples/programs/peterson.c";

#[test]
fn every_flag_of_check_has_a_method() {
    // These choose what is printed or written, for which a report has methods.
    const OUTPUT: [&str; 6] = ["json", "full-trace", "save", "svg", "replay", "help"];
    let source = std::fs::read_to_string(project("src/api/options.rs")).unwrap();
    let help = tso(&["check", "-h"]).out;
    let flags = help.lines().filter(|line| line.trim_start().starts_with('-'));
    let flags: Vec<_> =
        flags.filter_map(|line| line.split("--").nth(1)?.split(' ').next()).collect();
    assert!(flags.len() > 25, "{help}");
    for flag in flags.into_iter().filter(|flag| !OUTPUT.contains(flag)) {
        assert!(source.contains(&format!("pub fn {}(", flag.replace('-', "_"))), "--{flag}");
    }
}

#[test]
fn a_finding_has_a_typed_trace_and_replays() {
    let report = tso::check(PETERSON, &Options::new()).unwrap();
    assert_eq!((report.verdict(), report.under_sc()), (Verdict::Violation, Some(Verdict::Ok)));
    assert_eq!(report.backtrace()[0].line, Some(30));
    let steps = report.trace().unwrap();
    let load = steps.iter().find(|step| !step.overtakes.is_empty()).unwrap();
    let store = &steps[load.overtakes[0]];
    assert_eq!((store.kind, store.buffered, store.thread), (StepKind::Store, true, load.thread));
    assert_eq!(store.location.as_ref().unwrap().line, Some(11));
    assert_eq!(steps.last().unwrap().kind, StepKind::Fault);

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("finding.json");
    report.save(&file).unwrap();
    assert_eq!(tso::replay(PETERSON, &file, &Options::new()).unwrap().trace(), Some(steps));
    assert_eq!(tso(&["check", PETERSON, "--replay", utf8(&file)]).status, 1);
}

#[test]
fn fences_are_named_as_the_command_names_them() {
    let repair = tso::fence(PETERSON, &Options::new()).unwrap();
    let [fence] = &repair.fences()[..] else { panic!("{repair}") };
    let printed = &tso(&["fence", "--json", PETERSON]).json()[0]["fences"][0];
    assert_eq!((repair.verdict(), fence.instruction, fence.after), (Verdict::Ok, "mfence", true));
    assert_eq!(printed["line"], fence.location.as_ref().unwrap().line.unwrap());
}

#[test]
fn options_change_the_answer_and_bad_ones_are_errors() {
    let verdict = |options: Options| {
        let options = options.arg("list").arg("broken").cflags(["-O1"]);
        tso::check("tests/programs/leaks.c", &options).map(|report| report.verdict())
    };
    assert_eq!(verdict(Options::new().isa("x86-64").cpu("AMD").jobs(2)).unwrap(), Verdict::Ok);
    assert_eq!(verdict(Options::new().leaks(true)).unwrap(), Verdict::Violation);
    for (options, words) in [
        (Options::new().isa("arm"), "x86-64-v3"),
        (Options::new().max_buffer(0), "at least 1"),
        (Options::new().persistent("global"), "need `recover`"),
        (Options::new().model("sc").cpu("amd"), "every processor"),
    ] {
        assert!(verdict(options).unwrap_err().to_string().contains(words), "{words}");
    }
}

#[test]
fn cancelling_stops_one_search_only() {
    let folder = tempfile::tempdir().unwrap();
    let endless = folder.path().join("endless.c");
    std::fs::write(&endless, "volatile long n = 1; int main() { while (n) n++; }").unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let options = Options::new().cancel_on(flag.clone());
    let report = std::thread::scope(|threads| {
        let search = threads.spawn(|| tso::check(&endless, &options));
        std::thread::sleep(Duration::from_millis(300));
        flag.store(true, Ordering::Relaxed);
        search.join().unwrap().unwrap()
    });
    assert_eq!((report.verdict(), report.summary()), (Verdict::Unknown, "interrupted"));
    assert_eq!(tso::check(PETERSON, &Options::new().define("FIX")).unwrap().verdict(), Verdict::Ok);
}
