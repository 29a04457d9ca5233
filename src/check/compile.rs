//! Turning a source file into an executable with the user's own compiler.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::options::CheckOptions;
use crate::diagnostic::Diagnostic;

pub(crate) const C_HEADER: &str = include_str!("header/tso.h");
pub(crate) const RUST_HEADER: &str = include_str!("header/tso.rs.in");

/// A program to check. One that we compiled is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct Executable {
    /// As the user gave it.
    pub name: String,
    pub path: PathBuf,
    _folder: Option<TempDir>,
}

impl Executable {
    /// Whether the file is a program or its source, and so no litmus test.
    pub fn recognises(path: &Path) -> bool {
        compiler(path, &CheckOptions::default()).is_some() || Self::is_elf(path)
    }

    pub fn is_elf(path: &Path) -> bool {
        let mut magic = [0; 4];
        let read = |mut file: File| file.read_exact(&mut magic);
        path.is_file() && File::open(path).and_then(read).is_ok() && magic == *b"\x7fELF"
    }

    /// The same with options from a file. Some flags make a compiler run other programs, so only
    /// those that merely choose the code are passed on.
    pub fn prepare_as_saved(path: &Path, saved: &CheckOptions) -> Result<Self, Diagnostic> {
        if compiler(path, saved).is_none() {
            return Self::prepare(path, &CheckOptions::default());
        }
        match saved.compiler_flags.iter().find(|flag| !only_chooses_code(flag)) {
            None => Self::prepare(path, saved),
            Some(flag) => Err(Diagnostic::error(format!(
                "the compiler flag `{flag}` is not taken from a saved trace"
            ))
            .help("compile the program yourself, and replay the executable")),
        }
    }

    /// Compiles `path` if it is a C, C++ or Rust file, and otherwise takes it as it is.
    pub fn prepare(path: &Path, options: &CheckOptions) -> Result<Self, Diagnostic> {
        let name = path.display().to_string();
        if let Err(cause) = path.metadata() {
            return Err(Diagnostic::error(format!("cannot read {name}: {cause}")));
        }
        let Some(mut command) = compiler(path, options) else {
            if !options.compiler_flags.is_empty() || !options.defines.is_empty() {
                return Err(Diagnostic::error(format!("{name} is not a source file"))
                    .help("compiler flags apply only to .c, .cpp and .rs files"));
            }
            return Ok(Executable { name, path: path.into(), _folder: None });
        };
        let compiler = command.get_program().display().to_string();
        let cannot =
            |cause| Diagnostic::error(format!("cannot compile {name} with `{compiler}`: {cause}"));
        let folder = tempfile::tempdir().map_err(cannot)?;
        let executable = folder.path().join(path.file_stem().unwrap_or_default());
        // A copy of the user's own comes first, and a trace passes over a system header's lines.
        let headers = tempfile::tempdir().map_err(cannot)?;
        if path.extension().is_some_and(|it| it != "rs") {
            std::fs::write(headers.path().join("tso.h"), C_HEADER).map_err(cannot)?;
            command.arg("-idirafter").arg(headers.path());
            command.arg(format!("-fdebug-prefix-map={}=/usr/include", headers.path().display()));
        }
        let output =
            command.arg("-o").arg(&executable).stdin(Stdio::null()).output().map_err(cannot)?;
        if !output.status.success() {
            return Err(Diagnostic::error(format!("`{compiler}` could not compile {name}")).help(
                format!("it said:\n{}", String::from_utf8_lossy(&output.stderr).trim_end()),
            ));
        }
        Ok(Executable { name, path: executable, _folder: Some(folder) })
    }
}

fn compiler(source: &Path, options: &CheckOptions) -> Option<Command> {
    let (variable, default) = match source.extension().and_then(OsStr::to_str)? {
        "c" => ("CC", "cc"),
        "cc" | "cpp" | "cxx" | "c++" | "C" => ("CXX", "c++"),
        "rs" => ("RUSTC", "rustc"),
        _ => return None,
    };
    let chosen = std::env::var(variable).unwrap_or_default();
    let mut words = chosen.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or(default));
    command.args(words).arg("-g");

    // rustc refuses some flags twice, so a default gives way to the user's choice.
    let lacks = |flags: &[&str]| {
        !options.compiler_flags.iter().any(|given| flags.iter().any(|flag| given.contains(flag)))
    };
    if variable == "RUSTC" {
        command.args(lacks(&["-O", "opt-level"]).then_some("-O"));
        command.args(lacks(&["--edition"]).then_some("--edition=2021"));
        command
            .args(lacks(&["--crate-name"]).then(|| format!("--crate-name={}", crate_name(source))));
        command.args(options.defines.iter().map(|name| format!("--cfg={name}")));
    } else {
        command.args(["-O2", "-pthread"]).args((variable == "CXX").then_some("-std=gnu++20"));
        command.args(options.defines.iter().map(|name| format!("-D{name}")));
    }
    // Keeps a file name from being read as a flag.
    let is_like_flag = source.as_os_str().as_encoded_bytes().starts_with(b"-");
    command.arg(Path::new(if is_like_flag { "." } else { "" }).join(source));
    command.args(&options.compiler_flags);
    Some(command)
}

fn only_chooses_code(flag: &str) -> bool {
    const WHOLE: [&str; 6] = ["-static", "-no-pie", "-pthread", "--cfg", "--test", "-C"];
    const STARTS: [&str; 11] =
        ["-O", "-g", "-D", "-U", "-I", "-l", "-std=", "-march=", "-fno-", "--cfg=", "--edition"];
    const RUSTC_SETTINGS: [&str; 3] = ["opt-level=", "target-cpu=", "panic="];
    let setting = flag.strip_prefix("-C").unwrap_or(flag);
    WHOLE.contains(&flag)
        || STARTS.iter().any(|start| flag.starts_with(start))
        || RUSTC_SETTINGS.iter().any(|start| setting.starts_with(start))
        || flag.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
}

fn crate_name(source: &Path) -> String {
    let stem = source.file_stem().unwrap_or_default().to_string_lossy();
    stem.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_saved_trace_cannot_make_the_compiler_run_a_program() {
        for flag in
            ["-wrapper", "-fplugin=a.so", "-B/a", "-specs=a", "@a", "-Clinker=a", "linker=a"]
        {
            let saved =
                CheckOptions { compiler_flags: vec![flag.into()], ..CheckOptions::default() };
            let error = Executable::prepare_as_saved(Path::new("a.c"), &saved).unwrap_err();
            assert!(error.message.contains("not taken from a saved trace"), "{flag}");
        }
        assert!(
            ["-O0", "-lck", "--cfg", "FIX", "-Copt-level=0"].into_iter().all(only_chooses_code)
        );
    }
}
