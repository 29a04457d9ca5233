//! `tso header`, and the requests that it makes.

use super::*;

const SOURCE: &str = "tests/programs/header.c";

fn built_with_header(compiler: &str, flags: &[&str]) -> Built {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("tso.h"), tso(&["header"]).out).unwrap();
    Built::by(compiler, &project(SOURCE), &[flags, &["-I", utf8(folder.path())]].concat())
}

#[test]
fn choices_are_all_tried_and_dropped_runs_hide_nothing() {
    for level in ["-O0", "-O2"] {
        built_with_header("cc", &[level, "-Wall", "-Wextra", "-Werror"]).assert_cases(&[
            ("choose", "violation"),
            ("assume", "violation"),
            ("no-fence", "violation"),
            ("hidden-hang", "hang"),
            ("dropped-thread", "hang"),
        ]);
    }
}

#[test]
fn a_source_finds_the_header_and_its_trace_shows_each_choice() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("saved.json");
    let report = check(SOURCE, &["--save", utf8(&file), "--", "choose", "broken"]);
    assert_says(&report["trace"]["steps"], "tso_choose(300) = 299");
    assert_eq!(check(SOURCE, &["--replay", utf8(&file)])["trace"], report["trace"]);
}

#[test]
fn a_search_with_no_whole_run_proves_nothing() {
    let built = built_with_header("cc", &["-O2"]);
    for (case, why) in [("vacuous", "every run was dropped"), ("too-many", "over 65536 values")] {
        let report = built.check(&["--", case]);
        assert_verdict(&report, "unknown");
        assert_says(&report["summary"], why);
    }
    assert_verdict(&built.check(&["--sample", "20", "--", "vacuous"]), "unknown");
    let sampled = built.check(&["--sample", "100", "--", "assume"]);
    assert!((1..100).contains(&sampled["schedules"].as_u64().unwrap()), "{sampled:#}");
    assert_says(&built.check(&["--", "assume"])["assumptions"], "tso_assume");
}

#[test]
fn natively_the_requests_do_nothing() {
    let built = built_with_header("cc", &["-O2", "-s"]);
    let status = |case| Command::new(&built.path).arg(case).status().unwrap().code();
    assert_eq!((status("running"), status("vacuous")), (Some(40), Some(0)));
    assert_verdict(&built.check(&["--", "running"]), "ok");
}

#[test]
fn the_rust_module_has_the_same_functions() {
    let folder = tempfile::tempdir().unwrap();
    let main = "#![deny(warnings, unsafe_code)]
        mod tso;
        fn main() {
            let value = tso::tso_choose(5);
            tso::tso_assume(value != 1);
            assert!(value < 5 && value != 1);
            std::process::exit(i32::from(tso::tso_running() && value == 4) * 9);
        }";
    std::fs::write(folder.path().join("tso.rs"), tso(&["header", "--rust"]).out).unwrap();
    std::fs::write(folder.path().join("main.rs"), main).unwrap();
    let built = Built::by("rustc", &folder.path().join("main.rs"), &["-O"]);
    assert!(Command::new(&built.path).status().unwrap().success());
    assert_eq!(built.check(&[])["summary"], "exit with status 9");
}
