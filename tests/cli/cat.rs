//! `--model FILE.cat`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Ran, herd_tool, shared, tso, tso_with_input, utf8, without};

/// Runs a test under the first of these files.
fn run_with(files: &[(&str, &str)], test: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    tso(&["run", "--model", utf8(&folder.path().join(files[0].0)), test])
}

#[test]
fn our_files_give_the_logs_of_the_built_in_models() {
    for (model, folder) in [("sc", "tso"), ("tso", "tso"), ("ex86", "ex86")] {
        let log = |model: &str| {
            let log = tso(&["run", "--model", model, &format!("examples/{folder}")]).out;
            let blocks = log.split("\n\n").filter(|block| !block.starts_with("Test spinlock"));
            blocks.map(|block| without(block, &["Time"])).collect::<Vec<_>>()
        };
        let built_in = log(model);
        assert!(built_in.len() > 20 && log(&format!("models/{model}.cat")) == built_in, "{model}");
    }
}

#[test]
fn weaker_models_allow_more_and_raise_flags() {
    let log = |model, test| tso(&["run", "--model", model, test]).out;
    assert!(log("models/pso.cat", "examples/MP.litmus").contains("Sometimes 1 3"));
    let buffered = log("models/relaxed.cat", "examples/ex86/LB+WB.litmus");
    assert!(buffered.contains("Positive: 1 Negative: 3\nFlag load-buffering\n"), "{buffered}");
}

#[test]
fn includes_are_found_beside_the_file_and_read_once() {
    let files = [
        ("main.cat", "include \"parts/a.cat\" acyclic po | com"),
        ("parts/a.cat", "include \"../main.cat\" include \"filters.cat\" let com = rf | mine"),
        ("parts/filters.cat", "include \"cos.cat\" include \"a.cat\" let mine = co | fr"),
    ];
    let ran = run_with(&files, "examples/SB.litmus");
    assert!(ran.out.contains("Never 0 3"), "{}", ran.err);
}

#[test]
fn an_error_names_the_file_and_the_place() {
    let ran = run_with(
        &[("main.cat", "include \"a.cat\""), ("a.cat", "\nacyclic po | W")],
        "examples/SB.litmus",
    );
    assert!(ran.status == 2 && ran.out.is_empty() && ran.err.contains("a.cat:2:14"), "{}", ran.err);
    let late = run_with(&[("main.cat", "forall e in W do\nacyclic e end")], "examples/SB.litmus");
    assert!(
        late.status == 2 && late.err.contains("main.cat:2:9: expected a relation"),
        "{}",
        late.err
    );
    assert!(
        tso(&["run", "-m", "absent.cat", "examples/SB.litmus"])
            .err
            .contains("cannot read absent.cat")
    );
    assert!(run_with(&[("main.cat", "\n")], "examples/SB.litmus").err.contains("is empty"));
    let machine = tso(&["run", "-m", "models/sc.cat", "--engine", "both", "examples/SB.litmus"]);
    assert!(machine.status == 2 && machine.err.contains("no machine"));
}

#[test]
fn a_loop_that_was_cut_gives_unknown() {
    let retries = "{}\nP0|P1;\nL: incl %ebx|movl $1,(x);\ncmpl $5,%ebx|;\nje M|;\ncmpl $0,(x)|;\nje L|;\nM:|;\nexists 0:rbx=5";
    let run = |header, flags: &[&str]| {
        let ran = tso_with_input(
            &[&["run", "-", "-m", "models/tso.cat"], flags].concat(),
            format!("X86_64 t\n{header}\n{retries}"),
        );
        (ran.status, ran.out.lines().find(|line| line.starts_with("Observation")).map(String::from))
    };
    assert_eq!(run("", &[]), (3, Some("Observation t Unknown 0 3".into())));
    assert_eq!(run("Unroll=4", &[]), (0, Some("Observation t Sometimes 1 4".into())));
    assert_eq!(run("Unroll=1", &["--unroll", "4"]).0, 0);
    assert_eq!(run("Unroll=many", &[]), (2, None));
}

#[test]
fn a_model_that_lists_too_many_orders_is_stopped() {
    let orders = "with order from linearisations(_, 0)";
    for limit in [["--timeout", "0.05"], ["--max-memory", "4M"]] {
        let ran = tso_with_input(
            &[&["run", "-m", "/dev/stdin", "examples/tso/amd6+mfences.litmus"][..], &limit]
                .concat(),
            orders,
        );
        assert!(ran.status == 3 && ran.out.contains("limit was reached"), "{}", ran.err);
    }
}

#[test]
fn a_campaign_is_not_resumed_under_an_edited_model() {
    let folder = tempfile::tempdir().unwrap();
    let (model, results) = (folder.path().join("m.cat"), folder.path().join("results"));
    let run = |text| {
        fs::write(&model, text).unwrap();
        tso(&["run", "-m", utf8(&model), "--results", utf8(&results), "examples/SB.litmus"]).status
    };
    assert_eq!([run("acyclic po"), run("acyclic po"), run("acyclic po | rf")], [0, 0, 2]);
}

fn litmus_files(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|it| it == "litmus"));
    files.sort();
    files
}

#[test]
#[ignore = "needs ../shared"]
fn the_corpus_logs_are_reproduced_from_cat_files() {
    let mut blocks = 0;
    for folder in shared("corpus").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        for model in ["tso", "sc"].into_iter().filter(|_| folder.join("tso.log").exists()) {
            let expected = fs::read_to_string(folder.join(format!("{model}.log"))).unwrap();
            for file in [
                shared(&format!("corpus/models/{model}.cat")),
                format!("models/{model}.cat").into(),
            ] {
                let ran = tso(&["run", "--model", utf8(&file), utf8(&folder)]);
                assert!(
                    without(&ran.out, &["Time"]) == expected,
                    "{} on {}",
                    file.display(),
                    folder.display()
                );
                blocks += expected.matches("\nHash=").count();
            }
        }
    }
    assert_eq!(blocks, 4 * 2928);
}

#[test]
#[ignore = "needs ../shared and herd7"]
fn weak_models_and_herd7s_library_give_herd7s_logs() {
    let library = herd_tool("herd7", &["-libdir"]);
    let library = |name| format!("{}/{name}.cat", library.trim());
    let theirs =
        ["x86tso", "x86tso-mixed", "tso", "sc", "sccat", "uniproc", "minimal"].map(library);
    for model in ["models/pso.cat", "models/relaxed.cat"]
        .into_iter()
        .chain(theirs.iter().map(String::as_str))
    {
        for folder in ["herd-x86", "herd-x86_64", "herd-manual", "herd-instructions", "rems-co"] {
            let files = litmus_files(&shared("corpus").join(folder));
            let mut args = vec!["-archcheck", "false", "-model", model];
            args.extend(files.iter().map(|file| utf8(file)));
            let ours = tso(&[&["herd7"], &args[..]].concat());
            assert_eq!(ours.status, 0, "{}", ours.err);
            assert!(
                without(&ours.out, &["Time"]) == without(&herd_tool("herd7", &args), &["Time"]),
                "{model} on {folder}"
            );
        }
    }
}

/// `tso run` under a model in a folder of its own, which has the name of a built-in file.
fn under_model(model: &str, arguments: &[&str]) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tso.cat");
    fs::write(&path, model).unwrap();
    tso(&[&["run", "--json", "--model", utf8(&path)], arguments].concat())
}

#[test]
fn herd7_s_models_can_be_included() {
    let names =
        ["tso/amd5", "tso/iwp2.4", "tso/iwp2.8.a", "tso/n3", "tso/n5", "tso/n6", "MP", "SB"];
    let paths = names.map(|name| format!("examples/{name}.litmus"));
    let tests = Vec::from_iter(paths.iter().map(String::as_str).chain(["examples/field"]));
    let states = |ran: Ran| {
        assert_eq!(ran.status, 0, "{}", ran.err);
        Vec::from_iter(ran.json().iter().map(|report| report["states"].clone()))
    };
    for (file, uses, built_in) in [
        ("x86tso.cat", "ghb | implied | po_ghb | com & 0", "tso"),
        ("x86tso-mixed.cat", "ob | lob | obs", "tso"),
        ("tso.cat", "ppo | ca", "tso"),
        ("sc.cat", "ca | [EX]", "sc"),
    ] {
        let included = under_model(&format!("include \"{file}\"\nacyclic {uses}"), &tests);
        let plain = tso(&[&["run", "--json", "--model", built_in], &tests[..]].concat());
        assert_eq!(states(included), states(plain), "{file}");
    }
}

#[test]
fn a_failed_assertion_is_an_error_for_that_test() {
    let model = "include \"x86tso.cat\"\nassert ~empty W\nassert acyclic po | com as sequential";
    let ran = under_model(model, &["examples/SB.litmus", "examples/MP.litmus"]);
    assert!(ran.err.contains("tso.cat:3:1: the assertion `sequential` fails"), "{ran:?}");
    let [report] = &ran.json()[..] else { panic!("{ran:?}") };
    assert!(ran.status == 2 && report["test"] == "MP" && report["flags"][0].is_null());
}

#[test]
fn spin_loops_get_an_answer_without_a_machine() {
    for model in ["models/tso.cat", "cc", "rev29"] {
        for test in ["examples/tso/spinlock.litmus", "examples/field/ticket-lock.litmus"] {
            let ran = tso(&["run", "--json", "--model", model, test]);
            assert_eq!((ran.status, &ran.json()[0]["counted"]), (0, &"states".into()), "{ran:?}");
        }
    }
}
