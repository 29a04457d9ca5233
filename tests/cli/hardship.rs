//! Every command under a closed pipe, a full disk, Ctrl-C, a cap on memory and large inputs.
#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::{command, project, run_text, states, utf8};

const SB: &str = "examples/SB.litmus";

/// The status and standard error of `tso ARGS`, started by a shell after `setup`.
fn after(setup: &str, args: &[&str]) -> (Option<i32>, String) {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{setup}; exec \"$@\""), "sh", env!("CARGO_BIN_EXE_tso")]);
    let output = shell.args(args).current_dir(project("")).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn output_that_cannot_be_written_ends_every_command() {
    let commands: [&[&str]; 14] = [
        &["--help"],
        &["check", "examples/programs/peterson.c"],
        &["run", SB],
        &["compare", SB, "--models", "sc,tso"],
        &["explain", SB],
        &["races", SB],
        &["fence", SB],
        &["herd7", SB],
        &["verify", "tests/samples/witness-v1.json"],
        &["merge", "tests/samples/results-v1.jsonl"],
        &["gen", "--size", "4"],
        &["examples"],
        &["completions", "bash"],
        &["man"],
    ];
    for args in commands {
        let (_, closed) = std::io::pipe().unwrap();
        let status = command().args(args).stdout(closed).output().unwrap().status;
        assert_eq!(status.code(), Some(141), "{args:?}");
        let (status, err) = after("exec >/dev/full", args);
        assert!(status == Some(2) && err.contains("cannot write the results"), "{args:?}: {err}");
    }
}

#[test]
fn a_full_disk_leaves_no_half_written_file() {
    let folder = tempfile::tempdir().unwrap();
    let old = folder.path().join("old");
    fs::write(&old, "kept").unwrap();
    let (file, into) = (utf8(&old), utf8(folder.path()));
    let commands: [&[&str]; 8] = [
        &["run", SB, "--witnesses", file],
        &["explain", SB, "--svg", file],
        &["explain", SB, "--dot", file],
        &["explain", SB, "--witness", file],
        &["merge", "tests/samples/results-v1.jsonl", "--html", file],
        &["gen", "--size", "4", "--out", into],
        &["herd7", "-show", "all", "-o", into, SB],
        &["examples", "--out", into],
    ];
    for args in commands {
        let (status, err) = after("trap '' XFSZ; ulimit -f 0", args);
        assert!(status == Some(2) && err.contains("cannot write"), "{args:?}: {err}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1, "{args:?}");
        assert_eq!(fs::read_to_string(&old).unwrap(), "kept", "{args:?}");
    }
}

#[test]
fn a_huge_file_is_refused_without_being_read() {
    let huge = tempfile::NamedTempFile::new().unwrap();
    File::set_len(huge.as_file(), 3 << 30).unwrap();
    for name in ["run", "verify", "merge", "check"] {
        let (status, err) = after("ulimit -v 1048576", &[name, utf8(huge.path())]);
        assert!(status == Some(2) && err.contains("larger than the limit"), "{name}: {err}");
    }
}

#[test]
fn a_cap_on_memory_leaves_room_to_work() {
    let commands: [&[&str]; 2] = [
        &["run", "--jobs", "4", "examples/tso"],
        &["check", "examples/programs/peterson.c", "-DFIX"],
    ];
    for args in commands {
        let (status, err) = after("ulimit -v 1048576", args);
        assert_eq!(status, Some(0), "{args:?}: {err}");
    }
}

#[test]
fn a_search_too_large_for_a_cap_on_memory_is_unknown() {
    let row = |cell: &dyn Fn(usize) -> String| Vec::from_iter((0..30).map(cell)).join("|") + ";\n";
    let test = [
        "X86 ring\n{}\n".into(),
        row(&|it| format!("P{it}")),
        row(&|it| format!("MOV [x{it}],1")),
        row(&|it| format!("MOV EAX,[x{}]", (it + 1) % 30)),
        "exists x0=0".into(),
    ];
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(test.concat().as_bytes()).unwrap();
    let args = ["run", "--engine", "machine", utf8(file.path())];
    let (status, err) = after("ulimit -v 1048576", &args);
    assert!(status == Some(3) && err.contains("memory limit"), "{err}");
}

#[test]
fn ctrl_c_ends_a_wait_for_standard_input() {
    let mut child = command().args(["run", "-"]).stdin(Stdio::piped()).spawn().unwrap();
    // This is more than a pipe holds, so the reading has begun once it is written.
    child.stdin.as_mut().unwrap().write_all(&vec![b' '; 2 << 20]).unwrap();
    let pid = rustix::process::Pid::from_child(&child);
    rustix::process::kill_process(pid, rustix::process::Signal::INT).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn a_long_loop_of_stores_takes_little_memory() {
    let test = "X86 t\n{}\nP0;\nMOV ECX,10000;\nL: INC [x];\nDEC ECX;\nJNZ L;\nlocations [x]";
    let ran = run_text(&["--engine", "machine", "--max-memory", "64M"], test);
    assert_eq!((ran.status, states(&ran.out)), (0, vec!["[x]=10000;"]), "{}", ran.err);
}

#[test]
fn a_long_list_of_cache_lines_is_refused() {
    let lines: Vec<_> = (0..100_000).map(|number| format!("v{number}")).collect();
    let ran = run_text(&[], format!("X86 t\nCacheLines={}\n{{}}\nP0;", lines.join(";")));
    assert!(ran.status == 2 && ran.err.contains("limit of 1 MiB"), "{}", ran.err);
}
