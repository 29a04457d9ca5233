//! Building a project with its own tools, and asking them which programs are its tests.

mod cargo;
mod cmake;

pub(crate) use cargo::{CargoBuild, cargo_variables, target_folder_of};

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::suite::{ChosenFramework, Suite};
use crate::check::CheckOptions;
use crate::diagnostic::Diagnostic;

pub(crate) struct Project {
    pub suites: Vec<Suite>,
    /// Where its build puts things.
    pub output_folder: PathBuf,
}

impl Project {
    /// Builds the CMake build folder or the Cargo package that `folder` is, or else is in.
    pub fn build(
        folder: &Path,
        cargo: &CargoBuild,
        (options, chosen): (&CheckOptions, ChosenFramework),
    ) -> Result<Self, Diagnostic> {
        let cannot =
            |cause| Diagnostic::error(format!("cannot read {}: {cause}", folder.display()));
        let folder = folder.canonicalize().map_err(cannot)?;
        let is_cmake = |folder: &Path| {
            cargo.is_default()
                && ["CTestTestfile.cmake", "CMakeCache.txt"]
                    .iter()
                    .any(|it| folder.join(it).is_file())
        };
        let is_cargo = |folder: &Path| folder.join("Cargo.toml").is_file();
        let default_build = folder.join("build");
        if is_cmake(&folder) {
            cmake::build(&folder, options, chosen)
        } else if !is_cargo(&folder) && is_cmake(&default_build) {
            cmake::build(&default_build, options, chosen)
        } else if cargo.manifest.is_some() || folder.ancestors().any(is_cargo) {
            cargo.build(&folder, options, chosen)
        } else {
            Err(Diagnostic::error(format!(
                "{} is neither in a Cargo package nor a CMake build folder",
                folder.display()
            ))
            .help("run `tso test` in one, or name the test executables"))
        }
    }
}

/// Runs a build tool, whose messages the user sees, and gives its standard output.
fn output_of(command: &mut Command, what: &str) -> Result<Vec<u8>, Diagnostic> {
    let ran = command.stdin(Stdio::null()).stderr(Stdio::inherit()).output();
    match ran.map_err(|cause| Diagnostic::error(format!("cannot run `{what}`: {cause}")))? {
        ran if ran.status.success() => Ok(ran.stdout),
        ran => Err(Diagnostic::error(format!("`{what}` failed, with {}", ran.status))),
    }
}

/// The options with variables of the project's, which give way to those that they have.
fn in_project(options: &CheckOptions, folder: &Path, variables: Vec<String>) -> CheckOptions {
    const LIBRARIES: &str = "LD_LIBRARY_PATH=";
    let mut environment = options.environment.clone();
    for variable in variables {
        let name = &variable[..variable.find('=').map_or(0, |at| at + 1)];
        match environment.iter_mut().find(|it| it.starts_with(name)) {
            Some(given) if name == LIBRARIES => {
                *given = format!("{variable}:{}", &given[LIBRARIES.len()..]);
            }
            Some(_) => {}
            None => environment.push(variable),
        }
    }
    CheckOptions { folder: Some(folder.into()), environment, ..options.clone() }
}
