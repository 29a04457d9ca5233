//! Runs the commands that the docs show, and compares what they print.
//!
//! In a `console` block, `$ ` starts a command. A line `...` stands for any lines, and a line that
//! ends in ` ...` for any line that starts so.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::support::project;

fn matches(shown: &[&str], printed: &[&str]) -> bool {
    match (shown, printed) {
        (["...", rest @ ..], _) => (0..=printed.len()).any(|skip| matches(rest, &printed[skip..])),
        ([line, rest @ ..], [first, others @ ..]) => {
            let fits =
                line.strip_suffix(" ...").map_or(line == first, |start| first.starts_with(start));
            fits && matches(rest, others)
        }
        _ => shown.is_empty() && printed.is_empty(),
    }
}

/// Runs a page's commands in a folder of their own, and returns how many there were.
fn follow(page: &str) -> usize {
    let (text, folder) = (fs::read_to_string(project(page)).unwrap(), tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(project("examples"), folder.path().join("examples")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_tso")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), env::var("PATH").unwrap());
    let blocks = text.split("```console").skip(1).map(|block| block.split("\n```").next().unwrap());
    let commands = blocks.flat_map(|block| block.split("\n$ ").skip(1));
    let run = |example: &str| {
        let mut lines = example.lines();
        let command = format!("exec 2>&1; {}", lines.next().unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-c", &command]).current_dir(&folder).env("PATH", &path).env("NO_COLOR", "1");
        let printed = String::from_utf8(shell.output().unwrap().stdout).unwrap();
        let lines = [Vec::from_iter(lines), Vec::from_iter(printed.trim_end().lines())];
        assert!(
            matches(&lines[0], &lines[1]),
            "{page} shows\n$ {example}\n\nbut it prints\n{printed}"
        );
    };
    commands.map(run).count()
}

#[test]
fn the_tutorial_shows_what_its_commands_print() {
    assert!(follow("docs/tutorial.md") > 10);
}

#[test]
fn so_do_the_manuals_of_its_commands() {
    for page in ["docs/explain.md", "docs/races.md", "docs/fence.md"] {
        assert!(follow(page) > 0);
    }
}
