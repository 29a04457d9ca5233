//! Running the binary and finding inputs.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    /// Each line of standard output, as JSON.
    pub fn json(&self) -> Vec<serde_json::Value> {
        self.out.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }
}

/// The binary, to be started in the project's root.
pub fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tso"));
    command.current_dir(env!("CARGO_MANIFEST_DIR")).env("NO_COLOR", "1");
    command
}

pub fn tso(args: &[&str]) -> Ran {
    tso_with_input(args, "")
}

pub fn tso_with_input(args: &[&str], input: impl AsRef<[u8]>) -> Ran {
    let mut child = command()
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The command may rightly end without reading its input.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    let output = child.wait_with_output().unwrap();
    Ran {
        status: output.status.code().expect("ended by a signal"),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

/// A path in the project.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path under `../shared`, which must exist.
pub fn shared(path: &str) -> PathBuf {
    let path = project("../shared").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

pub fn utf8(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// The rows of a tab-separated table, without its heading.
pub fn rows(path: &Path) -> Vec<Vec<String>> {
    let table = std::fs::read_to_string(path).unwrap();
    table.lines().skip(1).map(|row| row.split('\t').map(String::from).collect()).collect()
}

/// A log without the lines that start with any of `keys`, such as `Time`.
pub fn without(log: &str, keys: &[&str]) -> String {
    let kept = log.lines().filter(|line| !keys.iter().any(|key| line.starts_with(key)));
    kept.map(|line| format!("{line}\n")).collect()
}

/// `tso run` on a test given as text.
pub fn run_text(flags: &[&str], test: impl AsRef<[u8]>) -> Ran {
    tso_with_input(&[&["run", "-"], flags].concat(), test)
}

/// The state lines of a log's first block.
pub fn states(log: &str) -> Vec<&str> {
    let mut lines = log.lines().skip(1);
    let count = lines.next().and_then(|line| line.strip_prefix("States ")).expect(log);
    lines.take(count.parse().unwrap()).collect()
}

/// The output of one of herdtools7's commands, which must be on PATH and succeed.
pub fn herd_tool(name: &str, args: &[&str]) -> String {
    let output = Command::new(name).args(args).current_dir(project("")).output().expect(name);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
