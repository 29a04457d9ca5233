//! `tso test`.

mod frameworks;
mod projects;
mod shards;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::{Ran, project, tso, utf8};

fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("testing").join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

fn suite(file: &str) -> PathBuf {
    project("tests/programs/suites").join(file)
}

#[track_caller]
fn ran(command: &mut Command) -> Ran {
    let output = command.env("NO_COLOR", "1").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran {
        status: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

#[track_caller]
fn succeed(command: &mut Command) {
    let ran = ran(command);
    assert_eq!(ran.status, 0, "{command:?}: {}{}", ran.out, ran.err);
}

static LIBTEST: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = scratch("libtest").join("libtest");
    let flags = ["--test", "-O", "-g", "--edition=2021", "-o"];
    succeed(Command::new("rustc").args(flags).arg(&program).arg(suite("libtest.rs")));
    program
});

/// Findings go beside the program. The time is ample, so that a busy machine changes no verdict.
fn test(program: &Path, flags: &[&str]) -> Ran {
    let findings = program.with_extension("findings");
    let time: &[_] = if flags.contains(&"--time") { &[] } else { &["--time", "100"] };
    tso(&[&["test", utf8(program), "--findings", utf8(&findings)], time, flags].concat())
}

fn by_name(ran: &Ran) -> BTreeMap<String, Value> {
    ran.json().into_iter().map(|it| (it["test"].as_str().unwrap().into(), it)).collect()
}

#[track_caller]
fn assert_verdicts(ran: &Ran, wanted: &[(&str, &str)]) {
    let results = by_name(ran);
    let found: BTreeMap<_, _> =
        results.iter().map(|(name, it)| (name.as_str(), it["verdict"].as_str().unwrap())).collect();
    assert_eq!(found, wanted.iter().copied().collect(), "{}{}", ran.out, ran.err);
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}

#[test]
fn the_harness_decides_what_a_failure_is() {
    let named = test(&LIBTEST, &["--json", "--filter", "knows_its_name", "--sample", "20"]);
    assert_verdicts(&named, &[("knows_its_name", "tested")]);
    let others = ["--json", "--", "--skip", "wrong", "--skip", "stress", "--skip", "knows_its"];
    let ran = test(&LIBTEST, &others);
    let passing = ["alone", "locked", "poisons", "panics", "sleeps"];
    assert_verdicts(
        &ran,
        &[&passing.map(|name| (name, "ok"))[..], &[("ignored", "ignored")]].concat(),
    );
    assert_eq!(ran.status, 0);
    let results = by_name(&ran);
    assert_eq!(results["alone"]["single_threaded"], true);
    assert_eq!(results["locked"]["search"]["threads"], 2, "the harness has no thread");
}

#[test]
fn a_finding_has_the_assertions_words_and_line_and_replays() {
    let ran = test(&LIBTEST, &["--json", "--filter", "wrong::"]);
    assert_eq!(ran.status, 1);
    let source = std::fs::read_to_string(suite("libtest.rs")).unwrap();
    let results = by_name(&ran);
    for (name, verdict, words, code) in [
        ("store_buffering", "violation", "both <went> in", "assert!(seen > 0"),
        ("in_a_thread", "violation", "left: 1 right: 0", "COUNTER.fetch_add(1, SeqCst), 0"),
        ("does_not_panic", "violation", "did not panic", "fn does_not_panic"),
        ("deadlock", "hang", "for ever", "let both"),
    ] {
        let result = &results[&format!("wrong::{name}")];
        assert_eq!(result["verdict"], verdict, "{result:#}");
        assert_has(result["summary"].as_str().unwrap(), words);
        let line = source.lines().position(|line| line.contains(code)).unwrap() + 1;
        assert_has(&result["backtrace"].to_string(), &format!("\"line\":{line},"));

        let command: Vec<_> = result["replay"].as_str().unwrap().split(' ').skip(1).collect();
        let again = &tso(&[&command[..], &["--json"]].concat()).json()[0];
        assert_eq!((&again["summary"], &again["trace"]), (&result["summary"], &result["trace"]));
    }
    assert_eq!(results["wrong::store_buffering"]["under_sc"], "ok");
}

#[test]
fn a_large_test_is_sampled_unless_only_a_full_search_will_do() {
    let sampled = test(&LIBTEST, &["--json", "--filter", "stress", "--time", "5"]);
    assert_verdicts(&sampled, &[("stress", "tested")]);
    assert!(sampled.status == 0 && sampled.json()[0]["schedules"].as_u64() > Some(0));
    let strict = test(&LIBTEST, &["--json", "--filter", "stress", "--time", "1", "--exhaustive"]);
    assert_verdicts(&strict, &[("stress", "unknown")]);
    assert_eq!(strict.status, 3);
}

#[test]
fn very_short_runs_heed_the_time_too() {
    let endless = ["--json", "--filter", "locked", "--sample", "1000000000000", "--time", "1"];
    assert_verdicts(&test(&LIBTEST, &endless), &[("locked", "unknown")]);
}

#[test]
fn the_default_clock_can_be_changed() {
    let ran = test(&LIBTEST, &["--json", "--filter", "sleeps", "--clock", "any"]);
    assert_verdicts(&ran, &[("sleeps", "violation")]);
}

#[test]
fn the_summary_and_the_junit_file_count_every_test() {
    let file = scratch("junit").join("results.xml");
    let filters = ["alone", "locked", "ignored", "buffering"].map(|it| ["--filter", it]).concat();
    let ran = test(&LIBTEST, &[&filters[..], &["--junit", utf8(&file)]].concat());
    assert_has(&ran.out, "4 tests: 1 ok, 1 violation, 1 without threads, 1 ignored");
    assert_has(&ran.out, "replay: tso check ");
    let xml = std::fs::read_to_string(file).unwrap();
    assert_has(&xml, r#"<testsuites name="tso" tests="4" failures="1" errors="0" skipped="1""#);
    assert_has(&xml, "both &lt;went&gt; in &amp; &quot;stayed&quot;");
    assert_eq!(xml.matches("<testcase ").count(), 4);
}

#[test]
fn fail_fast_stops_at_the_first_finding() {
    let ran = test(&LIBTEST, &["--json", "--filter", "wrong::", "--fail-fast", "-j1"]);
    assert_eq!((ran.status, ran.json().len()), (1, 1));
    assert_has(&ran.err, "left 3 unchecked");
}

#[test]
fn selecting_no_test_is_an_error() {
    for (flags, words) in [
        (&["--filter", "lockd"][..], "did you mean `locked`?"),
        (&["--", "lockd"], "no test is selected by `lockd`"),
        (&["--", "--no-such-flag"], "Unrecognized option"),
    ] {
        let ran = test(&LIBTEST, flags);
        assert_eq!(ran.status, 2, "{ran:?}");
        assert_has(&ran.err, words);
    }
}

#[test]
fn any_other_program_is_one_test() {
    let findings = scratch("plain");
    let programs = ["examples/programs/peterson.c", "--json", "--findings", utf8(&findings)];
    let test = |flags: &[&str]| tso(&[&["test"], &programs[..], flags].concat());
    assert_verdicts(&test(&[]), &[("peterson.c", "violation")]);
    assert_verdicts(&test(&["-D", "FIX"]), &[("peterson.c", "ok")]);
    assert_eq!(findings.read_dir().unwrap().count(), 1);
    assert_eq!(tso(&["test", "README.md"]).status, 2);
}
