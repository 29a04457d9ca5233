//! The programs in `../shared` whose verdicts are known.

use super::*;
use crate::support::{rows, shared};

/// Each row is a file, compiler flags, check flags and a verdict.
fn assert_table(folder: &Path, table: &Path, variant: &[&str]) {
    for row in rows(table).iter().filter(|row| !row[0].ends_with(".litmus")) {
        let words = |column: usize| row[column].split(' ').filter(|&word| word != "-");
        let (compiler, variant) = match (row[0].ends_with(".rs"), variant) {
            (true, [_, "-O0"]) => ("rustc", &[][..]),
            (true, [_, "-O2"]) => ("rustc", &["-O"][..]),
            (true, _) => continue,
            (false, _) => (variant[0], &variant[1..]),
        };
        let flags: Vec<_> = variant.iter().copied().chain(words(1)).collect();
        let built = Built::by(compiler, &folder.join(&row[0]), &flags);
        let limits = ["--max-memory", "1G", "--timeout", "60"];
        let report = built.check(&words(2).chain(limits).collect::<Vec<_>>());
        assert_eq!(report["verdict"], row[3], "{row:?} {variant:?}: {report:#}");
    }
}

#[test]
#[ignore = "needs ../shared, libck-dev and clang"]
fn the_shared_programs_get_their_verdicts() {
    // With optimisation clang 14 moves Peterson's `turn` to the stack, and that binary can hang.
    for folder in ["compiled", "field"].map(shared) {
        for variant in [&["gcc", "-O2"][..], &["gcc", "-O0"], &["clang", "-O0", "-static"]] {
            assert_table(&folder, &folder.join("expected.tsv"), variant);
        }
    }
    for entry in shared("bench").read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "c") {
            assert_verdict(&check(utf8(&path), &["-DN=4"]), "ok");
        }
    }
    let twins = check(utf8(&shared("bench/twins.c")), &["-DN=12", "--max-memory", "200M"]);
    assert_verdict(&twins, "ok");
}

/// The rows that the search cannot finish yet.
fn is_out_of_reach(row: &[String]) -> bool {
    let has = |word: &str| row.iter().any(|cell| cell == word);
    // Later builds of glibc have mended the fault, and their condition variable has too many states.
    let header =
        std::fs::read_to_string("/usr/include/x86_64-linux-gnu/bits/thread-shared-types.h");
    let is_mended = !header.unwrap().contains("__g_refs");
    (has("glibc-lost-signal.c") && has("hang") && is_mended) || has("stretch")
}

/// `a|b` accepts either verdict, and `a:word` wants the word among the assumptions or warnings.
fn assert_row(report: &Value, row: &[String], accepted: &str) {
    let remarks = format!("{}{}", report["assumptions"], report["warnings"]);
    let fits = |accepted: &str| {
        let (verdict, word) = accepted.split_once(':').unwrap_or((accepted, ""));
        report["verdict"] == verdict && remarks.contains(word)
    };
    assert!(accepted.split('|').any(fits), "{row:?}: {report:#}");
}

fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(' ').filter(|&word| word != "-")
}

fn assert_program(row: &[String], level: &str) {
    let source = shared("programs").join(&row[0]);
    let (compiler, usual) = match source.extension().and_then(|it| it.to_str()) {
        Some("cpp") => ("g++", level),
        Some("rs") => ("rustc", "-O"),
        Some("go") => ("go", "build"),
        _ => ("gcc", level),
    };
    let flags: Vec<_> = [usual].into_iter().chain(words(&row[1])).collect();
    let limits = [["--max-memory", "1G"], ["--timeout", "180"]];
    let limit = limits.into_iter().filter(|it| !row[2].contains(it[0])).flatten();
    let report = Built::by(compiler, &source, &flags)
        .check(&words(&row[2]).chain(limit).collect::<Vec<_>>());
    // The table has `ok`, but liburcu 0.13 does not signal the readers that it is waiting for.
    assert_row(
        &report,
        row,
        if row[1].contains("-lurcu-signal") && row[3] == "ok" { "hang" } else { &row[3] },
    );
}

#[test]
#[ignore = "needs ../shared and many libraries"]
fn the_programs_on_real_linux_get_their_verdicts() {
    for row in rows(&shared("programs/expected.tsv")).iter().filter(|row| row[4] == "linux") {
        ["-O2", "-O0"].into_iter().for_each(|level| assert_program(row, level));
    }
}

#[test]
#[ignore = "needs ../shared and many libraries"]
fn the_other_programs_get_their_verdicts() {
    let table = rows(&shared("programs/expected.tsv"));
    for row in table.iter().filter(|row| row[4] != "linux" && !is_out_of_reach(row)) {
        assert_program(row, "-O2");
    }
}

/// Builds one of the drivers of real crates.
pub(super) fn driver(name: &str, profile: &str) -> PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("crates");
    let mut cargo = Command::new("cargo");
    cargo.args(["build", "--quiet", "--locked", "--bin", name, "--profile", profile]);
    cargo.arg("--target-dir").arg(&target).current_dir(shared("crates"));
    assert!(cargo.status().unwrap().success());
    target.join(if profile == "dev" { "debug" } else { "release" }).join(name)
}

#[test]
#[ignore = "needs ../shared and its crates"]
fn the_drivers_of_real_crates_get_their_verdicts() {
    for row in &rows(&shared("crates").join("expected.tsv")) {
        let limit = ["--timeout", "180"].into_iter().filter(|_| row[5] == "reach");
        let flags: Vec<_> =
            words(&row[3]).chain(limit).chain(["--"]).chain(words(&row[2])).collect();
        assert_row(&check(utf8(&driver(&row[0], &row[1])), &flags), row, &row[4]);
    }
}
