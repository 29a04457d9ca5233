//! `tso fence`, on litmus tests and on programs.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{herd_tool, run_text, shared, tso, utf8};

#[test]
fn the_printed_test_forbids_the_outcome() {
    for (args, added) in [
        (&["examples/SB.litmus"][..], "2 fences"),
        (&["examples/tso/n6.litmus", "--sc"], "1 fence"),
        (&["examples/SB.litmus", "--state", "0:rax=0; 1:rax=0; [x]=1;"], "2 fences"),
        (&["examples/ex86/MP+NT.litmus"], "sfence after line"),
        (&["examples/pex86/slide1.litmus"], "clflush (x) after line"),
        (&["examples/MP.litmus"], "no fence is needed"),
    ] {
        let ran = tso(&[&["fence"], args].concat());
        assert!(ran.status == 0 && ran.err.contains(added), "{ran:?}");
        assert!(run_text(&[], &ran.out).out.contains(" Never "), "{}", ran.out);
    }
}

#[test]
fn it_says_when_no_fence_can_help() {
    for args in [
        &["examples/tso/spinlock-unlocked-dec.litmus"][..],
        &["examples/pex86/slide1.litmus", "--state", "x=0; y=0"],
        &["examples/SB.litmus", "--model", "cc"],
        &["examples/programs/stack-free.c"],
    ] {
        let ran = tso(&[&["fence"], args].concat());
        assert!(ran.status == 1 && ran.out.contains("no fence can"), "{ran:?}");
    }
}

#[test]
fn a_cat_model_gets_the_same_repair() {
    let fences = |model| {
        tso(&["fence", "examples/ex86/MP+NT.litmus", "--json", "--model", model]).json()[0]["fences"].clone()
    };
    assert_eq!(fences("models/ex86.cat"), fences("ex86"));
}

#[test]
fn a_programs_source_lines_are_named() {
    for (args, expected) in [
        (&["peterson.c"][..], json!([["mfence", "after", 12]])),
        (&["peterson.c", "-D", "FIX"], json!([])),
        (&["lost-wakeup.c"], json!([["mfence", "after", 17], ["mfence", "after", 28]])),
        (&["stream-publish.c"], json!([["sfence", "after", 11]])),
        (&["pmem-append.c", "--recover", "recover"], json!([["sfence", "after", 11]])),
        (&["pmem-copy-tail.c", "--recover", "recover"], json!([["clflush", "after", 19]])),
    ] {
        let program = format!("examples/programs/{}", args[0]);
        let report = tso(&[&["fence", "--json", &program], &args[1..]].concat()).json().remove(0);
        let fences = report["fences"].as_array().unwrap().iter();
        let named =
            Value::from_iter(fences.map(|it| json!([it["insert"], it["position"], it["line"]])));
        assert_eq!((named, &report["check"]["verdict"]), (expected, &json!("ok")), "{args:?}");
    }
}

/// One instruction of the library serves both stores, and a fence at one call must not fence both.
#[test]
fn each_call_of_a_shared_function_needs_its_own_fence() {
    let folder = tempdir().unwrap();
    let program = folder.path().join("flags.rs");
    let source = "use std::sync::atomic::{AtomicBool, Ordering::*};
        static FLAGS: [AtomicBool; 2] = [AtomicBool::new(false), AtomicBool::new(false)];
        fn main() {
            let other = std::thread::spawn(|| {
                FLAGS[0].store(true, Release);
                FLAGS[1].load(Acquire)
            });
            FLAGS[1].store(true, Release);
            let seen = FLAGS[0].load(Acquire);
            assert!(other.join().unwrap() || seen);
        }";
    fs::write(&program, source).unwrap();
    let report =
        tso(&["fence", "--json", "--cflags", "-Copt-level=0", utf8(&program)]).json().remove(0);
    assert_eq!(
        Vec::from_iter(report["fences"].as_array().unwrap().iter().map(|it| it["line"].clone())),
        [5, 8]
    );
}

/// Each test of a folder, with whether its outcome can arise.
fn reachable(folder: &Path, model: &str) -> Vec<(String, bool)> {
    let reach = |report: Value| {
        let forall = report["condition"].as_str().unwrap().starts_with("forall");
        let count = &report[if forall { "failing" } else { "satisfying" }];
        (report["file"].as_str().unwrap().into(), *count != 0)
    };
    tso(&["run", "--json", "--model", model, utf8(folder)]).json().into_iter().map(reach).collect()
}

/// Every way to add `count` MFENCEs to a test as `tso fence` prints it.
fn with_fences(test: &str, count: usize) -> Vec<String> {
    let lines: Vec<_> = test.lines().collect();
    let heading = lines.iter().position(|line| line.starts_with(" P0")).unwrap();
    let rows = (heading + 2..lines.len()).take_while(|&row| lines[row].starts_with(' '));
    let filled = |row: usize| {
        lines[row].split('|').enumerate().filter(|(_, cell)| cell.contains(char::is_alphabetic))
    };
    let gaps: Vec<_> =
        rows.flat_map(|row| filled(row).map(move |(column, _)| (row, column))).collect();
    let variant = |chosen: u64| {
        let mut lines: Vec<String> = lines.iter().map(ToString::to_string).collect();
        for (_, &(row, column)) in gaps.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1) {
            let mut cells = vec![""; lines[heading].split('|').count()];
            cells[column] = "mfence";
            lines[row].insert_str(0, &format!("{};\n", cells.join("|")));
        }
        lines.join("\n")
    };
    let sets = (0..count).fold(vec![0u64], |sets, _| {
        let larger = |&set: &u64| {
            (64 - set.leading_zeros() as usize..gaps.len()).map(move |at| set | 1 << at)
        };
        sets.iter().flat_map(larger).collect()
    });
    sets.into_iter().map(variant).collect()
}

#[test]
#[ignore = "needs ../shared and herd7"]
fn each_relaxed_outcome_of_the_corpus_is_forbidden_by_the_fewest_fences() {
    let [tso_can, sc_can] = ["tso", "sc"].map(|model| reachable(&shared("corpus"), model));
    let relaxed = tso_can.iter().zip(&sc_can).filter(|(tso, sc)| tso.1 && !sc.1);
    let files: Vec<&str> = relaxed.map(|(tso, _)| tso.0.as_str()).collect();
    let fence = |model| tso(&[&["fence", "--json", "--model", model], &files[..]].concat()).json();
    let (repaired, fewer) = (tempdir().unwrap(), tempdir().unwrap());
    let mut paths = Vec::new();
    // Under SC nothing is added, so that gives each test in the printer's layout.
    for (at, (repair, plain)) in fence("tso").iter().zip(fence("sc")).enumerate() {
        paths.push(repaired.path().join(format!("{at}.litmus")));
        // herd7 refuses two different tests of one name.
        let test = repair["litmus"].as_str().unwrap().replacen("+fenced", &format!("+{at}"), 1);
        fs::write(&paths[at], test).unwrap();
        let count = repair["fences"].as_array().unwrap().len();
        for (number, test) in
            with_fences(plain["litmus"].as_str().unwrap(), count - 1).iter().enumerate()
        {
            fs::write(fewer.path().join(format!("{at}-{number}.litmus")), test).unwrap();
        }
    }
    let [repaired, fewer] = [&repaired, &fewer].map(|folder| reachable(folder.path(), "tso"));
    assert!(repaired.len() == files.len() && repaired.iter().all(|(_, reached)| !reached));
    assert!(
        files.len() > 500 && fewer.len() > files.len() && fewer.iter().all(|(_, reached)| *reached)
    );

    let model = shared("corpus/models/tso.cat");
    let args =
        Vec::from_iter(["-model", utf8(&model)].into_iter().chain(paths.iter().map(|it| utf8(it))));
    let log = herd_tool("herd7", &args);
    let observations = Vec::from_iter(log.lines().filter(|line| line.starts_with("Observation")));
    assert!(
        observations.len() == files.len()
            && observations.iter().all(|it| !it.contains("Sometimes"))
    );
}
