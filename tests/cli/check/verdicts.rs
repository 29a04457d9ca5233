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
}

/// The rows that are right today: all that wait for no work, and these.
const MENDED: &[&str] = &[
    "large-realloc.c",
    "realloc-sc.c",
    "wide-store.c",
    "clock-dekker.c",
    "mprotect-none.c",
    "stack-pool.c",
    "libc-named.c",
    "futex-private-flag.c",
    "futex-timed-spurious.c",
    "getrandom-twice.c",
    "random-input.c",
    "clflush-unmapped.c",
    "neighbour-of-counter.c",
];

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

#[test]
#[ignore = "needs ../shared and many libraries"]
fn the_programs_on_real_linux_get_their_verdicts() {
    let folder = shared("programs");
    for row in rows(&folder.join("expected.tsv")).iter().filter(|row| row[4] == "linux") {
        // The table has `ok`, but liburcu 0.13 does not signal the readers that it is waiting for.
        let accepted = if row[1].contains("-lurcu-signal") { "hang" } else { &row[3] };
        let compiler = if row[0].ends_with(".cpp") { "g++" } else { "gcc" };
        for level in ["-O2", "-O0"] {
            let flags: Vec<_> = [level].into_iter().chain(words(&row[1])).collect();
            let built = Built::by(compiler, &folder.join(&row[0]), &flags);
            let flags: Vec<_> = words(&row[2]).chain(["--max-memory", "1G"]).collect();
            assert_row(&built.check(&flags), row, accepted);
        }
    }
}

#[test]
#[ignore = "needs ../shared and many libraries"]
fn the_programs_on_real_libraries_get_their_verdicts() {
    let folder = shared("programs");
    let table = rows(&folder.join("expected.tsv"));
    for row in table.iter().filter(|row| row[4] == "-" || MENDED.contains(&row[0].as_str())) {
        let compiler = if row[0].ends_with(".cpp") { "g++" } else { "gcc" };
        let flags: Vec<_> = ["-O2"].into_iter().chain(words(&row[1])).collect();
        let built = Built::by(compiler, &folder.join(&row[0]), &flags);
        assert_row(&built.check(&words(&row[2]).collect::<Vec<_>>()), row, &row[3]);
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
    for row in rows(&shared("crates").join("expected.tsv")).iter().filter(|row| row[5] == "-") {
        let flags: Vec<_> = words(&row[3]).chain(["--"]).chain(words(&row[2])).collect();
        assert_row(&check(utf8(&driver(&row[0], &row[1])), &flags), row, &row[4]);
    }
}
