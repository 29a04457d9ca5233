//! A CMake build folder, whose tests are those that CTest knows of.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::Deserialize;
use serde_json::Value;

use super::{Project, in_project, output_of};
use crate::check::{CheckOptions, Executable};
use crate::diagnostic::Diagnostic;
use crate::harness::suite::{ChosenFramework, Suite, TestProgram};

/// With any of these, the exit status does not say whether a test passed.
const JUDGING: [&str; 2] = ["WILL_FAIL", "PASS_REGULAR_EXPRESSION"];

/// What `ctest --show-only=json-v1` prints.
#[derive(Deserialize)]
struct CtestList {
    tests: Vec<CtestEntry>,
}

#[derive(Deserialize)]
struct CtestEntry {
    name: String,
    /// Missing if its program is.
    #[serde(default)]
    command: Vec<String>,
    #[serde(default)]
    properties: Vec<CtestProperty>,
}

#[derive(Deserialize)]
struct CtestProperty {
    name: String,
    value: Value,
}

pub(super) fn build(
    folder: &Path,
    options: &CheckOptions,
    chosen: ChosenFramework,
) -> Result<Project, Diagnostic> {
    let top = folder.ancestors().find(|it| it.join("CMakeCache.txt").is_file()).unwrap_or(folder);
    let mut cmake = Command::new("cmake");
    output_of(cmake.arg("--build").arg(top).stdout(std::io::stderr()), "cmake --build")?;
    let mut ctest = Command::new("ctest");
    let printed = output_of(ctest.arg("--show-only=json-v1").current_dir(folder), "ctest")?;
    let list: CtestList = serde_json::from_slice(&printed)
        .map_err(|cause| Diagnostic::error(format!("cannot read CTest's list: {cause}")))?;
    if list.tests.is_empty() {
        return Err(Diagnostic::error(format!("CTest knows of no test in {}", folder.display()))
            .help("call `enable_testing()` and `add_test()`, or name the test executables"));
    }
    let (mut programs, mut suites) = (HashMap::new(), Vec::new());
    for test in &list.tests {
        let folder = test.property("WORKING_DIRECTORY").as_str().map_or(folder, Path::new);
        let variables = test.property("ENVIRONMENT").as_array().into_iter().flatten();
        let variables = variables.filter_map(Value::as_str).map(String::from).collect();
        let mut options = in_project(options, folder, variables);
        let program = match test.program(top)? {
            Err(why) => Err(why),
            Ok((path, arguments)) => {
                options.arguments.splice(..0, arguments.iter().cloned());
                Ok(match programs.entry(path.clone()) {
                    Entry::Occupied(known) => Clone::clone(known.get()),
                    Entry::Vacant(new) => {
                        new.insert(TestProgram::open(&path, &options, chosen)?).clone()
                    }
                })
            }
        };
        suites.push(Suite { name: test.name.clone(), program, options, names_its_test: true });
    }
    Ok(Project { suites, output_folder: top.into() })
}

type Invocation<'a> = (PathBuf, &'a [String]);

impl CtestEntry {
    fn property(&self, name: &str) -> &Value {
        self.properties.iter().find(|it| it.name == name).map_or(&Value::Null, |it| &it.value)
    }

    fn has(&self, property: &str) -> bool {
        !matches!(self.property(property), Value::Null | Value::Bool(false))
    }

    /// The executable and its arguments, or why the test is not for us.
    fn program(&self, build: &Path) -> Result<Result<Invocation<'_>, String>, Diagnostic> {
        if self.has("DISABLED") {
            return Ok(Err("it is disabled".into()));
        }
        if let Some(property) = JUDGING.into_iter().find(|property| self.has(property)) {
            return Ok(Err(format!("only CTest can judge a test with {property}")));
        }
        let Some(first) = self.command.first().map(Path::new) else {
            return Err(Diagnostic::error(format!("the test {} has no program", self.name))
                .help("build the target that makes it"));
        };
        let cache = std::fs::read_to_string(build.join("CMakeCache.txt")).unwrap_or_default();
        let sources =
            cache.lines().find_map(|it| it.strip_prefix("CMAKE_HOME_DIRECTORY:INTERNAL="));
        let is_ours = |word: &String| {
            let real = Path::new(word).canonicalize().unwrap_or_default();
            (real.starts_with(build) || sources.is_some_and(|it| Path::new(word).starts_with(it)))
                && Executable::is_elf(&real)
        };
        // The project may have made us its emulator.
        let is_emulated =
            first.ends_with("tso") && self.command.get(1).is_some_and(|it| it == "test");
        let at = match is_emulated {
            true => self.command.iter().skip(1).position(is_ours).map(|at| at + 1),
            false => is_ours(&self.command[0]).then_some(0),
        };
        Ok(at.map(|at| (self.command[at].as_str().into(), &self.command[at + 1..])).ok_or_else(
            || format!("it runs {}, which this project does not build", first.display()),
        ))
    }
}
