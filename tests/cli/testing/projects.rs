//! Cargo and CMake, whether we run them or they run us.

use super::*;
use crate::support::command;

const BINARY: &str = env!("CARGO_BIN_EXE_tso");

const READS_ITS_FOLDER: &str = r#"
#[test]
fn reads() {
    assert_eq!(std::fs::read_to_string("data.txt").unwrap(), "data");
    assert_eq!(std::env::var("CARGO_PKG_NAME").unwrap(), "reader");
    assert!(cfg!(debug_assertions));
}"#;

fn workspace(name: &str) -> PathBuf {
    let folder = scratch(name);
    let manifest = |name| format!("[package]\nname = '{name}'\nedition = '2021'\n");
    for (path, text) in [
        ("Cargo.toml", "[workspace]\nmembers = ['reader', 'racer']\nresolver = '2'"),
        ("reader/Cargo.toml", &manifest("reader")),
        ("reader/data.txt", "data"),
        ("reader/src/lib.rs", READS_ITS_FOLDER),
        ("racer/Cargo.toml", &manifest("racer")),
        ("racer/tests/races.rs", &std::fs::read_to_string(suite("libtest.rs")).unwrap()),
    ] {
        std::fs::create_dir_all(folder.join(path).parent().unwrap()).unwrap();
        std::fs::write(folder.join(path), text).unwrap();
    }
    folder
}

fn within(folder: &Path, mut command: Command, arguments: &[&str]) -> Ran {
    ran(command.current_dir(folder).env_remove("CARGO_TARGET_DIR").args(arguments))
}

#[test]
fn a_workspace_is_built_and_each_test_runs_as_cargo_would_run_it() {
    let folder = workspace("workspace");
    let filters = ["test", "--json", "--time=100", "--filter", "reads", "--filter", "buffering"];
    let all = within(&folder, command(), &filters);
    assert_verdicts(&all, &[("reads", "ok"), ("wrong::store_buffering", "violation")]);
    let finding = &by_name(&all)["wrong::store_buffering"];
    assert_eq!(finding["suite"], "racer::races");
    let replay: Vec<_> = finding["replay"].as_str().unwrap().split(' ').skip(1).collect();
    assert!(replay[3].starts_with("target/tso-findings/"), "{replay:?}");
    assert_eq!(within(&folder, command(), &replay).status, 1);

    assert_verdicts(&within(&folder.join("reader/src"), command(), &filters), &[("reads", "ok")]);
    let listed = within(&folder, command(), &["test", "--list", "-p", "reader"]);
    assert_eq!(listed.out, "reader reads\n");

    std::fs::write(folder.join("reader/src/lib.rs"), "fn broken(").unwrap();
    let broken = within(&folder, command(), &["test"]);
    assert!(broken.status == 2 && broken.err.contains("unclosed delimiter"), "{broken:?}");
}

#[test]
fn cargo_can_have_us_as_its_runner() {
    let folder = workspace("runner");
    let runner = format!("--config=target.'cfg(all())'.runner=['{BINARY}', 'test', '--time=100']");
    let cargo =
        |filter| within(&folder, Command::new("cargo"), &["test", "--tests", &runner, filter]);
    let (right, wrong) = (cargo("reads"), cargo("in_a_thread"));
    assert_eq!(right.status, 0, "{right:?}");
    assert_has(&right.out, "1 test: 1 without threads");
    assert_ne!(wrong.status, 0);
    assert_has(&wrong.out, "left: 1 right: 0");
}

#[test]
fn a_folder_with_no_project_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let ran = within(folder.path(), command(), &["test"]);
    assert!(ran.status == 2 && ran.err.contains("neither in a Cargo package"), "{ran:?}");
}

#[test]
#[ignore = "needs cmake and libgtest-dev"]
fn cmake_works_both_ways_round() {
    let folder = scratch("cmake");
    let emulator = format!("-DCMAKE_CROSSCOMPILING_EMULATOR={BINARY};test;--time=100");
    let mut cmake = Command::new("cmake");
    succeed(cmake.args(["-DCMAKE_SYSTEM_NAME=Linux", &emulator, "-B"]).arg(&folder).arg(suite("")));

    let direct = within(&folder, command(), &["test", "--json", "--time=100"]);
    let results = by_name(&direct);
    let verdicts = ["Counter.Right", "Counter.Wrong", "script"].map(|it| &results[it]["verdict"]);
    assert_eq!(
        (verdicts, results.len()),
        ([&"ok".into(), &"violation".into(), &"ignored".into()], 7)
    );

    let ctest = |name| within(&folder, Command::new("ctest"), &["--output-on-failure", "-R", name]);
    assert_eq!(ctest("Right").status, 0);
    let wrong = ctest("Wrong");
    assert_ne!(wrong.status, 0);
    assert_has(&wrong.out, "an update is lost");
}
