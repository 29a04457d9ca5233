//! A Cargo package or workspace.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use cargo_metadata::{Artifact, BuildScript, Message, MetadataCommand, Package, Target};

use super::{Project, in_project, output_of};
use crate::check::CheckOptions;
use crate::diagnostic::Diagnostic;
use crate::harness::suite::{ChosenFramework, Suite, TestProgram};

/// What the user asks of Cargo.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct CargoBuild {
    pub manifest: Option<PathBuf>,
    pub release: bool,
    pub profile: Option<String>,
    /// More arguments of `cargo test`.
    pub arguments: Vec<String>,
}

/// The flags that say which targets to build.
const TARGETS: [&str; 5] = ["--lib", "--test", "--bin", "--example", "--bench"];

impl CargoBuild {
    pub fn is_default(&self) -> bool {
        *self == CargoBuild::default()
    }

    pub(super) fn build(
        &self,
        folder: &Path,
        options: &CheckOptions,
        chosen: ChosenFramework,
    ) -> Result<Project, Diagnostic> {
        let mut describe = MetadataCommand::new();
        self.manifest.iter().for_each(|manifest| _ = describe.manifest_path(manifest));
        let metadata = describe.current_dir(folder).no_deps().exec().map_err(|cause| {
            Diagnostic::error("Cargo cannot read the package").help(cause.to_string().trim())
        })?;
        let messages = output_of(self.command().current_dir(folder), "cargo test --no-run")?;
        let (mut artifacts, mut scripts) = (Vec::new(), Vec::new());
        for message in Message::parse_stream(&messages[..]).flatten() {
            match message {
                Message::CompilerArtifact(artifact) => artifacts.push(artifact),
                Message::BuildScriptExecuted(script) => scripts.push(script),
                _ => {}
            }
        }
        let built = Built { artifacts, scripts, standard_library: standard_library(folder) };
        let mut suites = Vec::new();
        for artifact in built.artifacts.iter().filter(|artifact| artifact.profile.test) {
            let package = metadata.packages.iter().find(|it| it.id == artifact.package_id);
            let Some((package, executable)) = package.zip(artifact.executable.as_ref()) else {
                continue;
            };
            let root = package.manifest_path.parent().map_or(folder, |it| it.as_std_path());
            let options = in_project(options, root, built.variables(package, executable.as_ref()));
            suites.push(Suite {
                name: suite_name(package, &artifact.target),
                program: Ok(TestProgram::open(executable.as_ref(), &options, chosen)?),
                options,
                names_its_test: false,
            });
        }
        suites.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(Project { suites, output_folder: metadata.target_directory.into() })
    }

    /// Unoptimised code takes many times the steps, so the default is a profile of our own. It
    /// keeps the assertions of the one that it inherits from, and leaves that one's files alone.
    fn command(&self) -> Command {
        let mut command = Command::new(cargo());
        command.args(["test", "--no-run", "--message-format=json-render-diagnostics"]);
        let (profile, settings): (&str, &[&str]) = match &self.profile {
            Some(profile) => (profile, &[]),
            None if self.release => ("tso-release", &["inherits='release'"]),
            None => ("tso", &["inherits='test'", "opt-level=2", "incremental=false"]),
        };
        let for_traces = if settings.is_empty() { &[][..] } else { &["debug=true", "strip=false"] };
        let settings = settings.iter().chain(for_traces);
        command.args(settings.map(|setting| format!("--config=profile.{profile}.{setting}")));
        command.arg(format!("--profile={profile}"));
        self.manifest.iter().for_each(|path| _ = command.arg("--manifest-path").arg(path));
        let names_target = |word: &String| TARGETS.iter().any(|flag| word.starts_with(flag));
        command.args((!self.arguments.iter().any(names_target)).then_some("--tests"));
        command.args(&self.arguments);
        command
    }
}

fn cargo() -> OsString {
    std::env::var_os("CARGO").unwrap_or("cargo".into())
}

/// The tests of a procedural macro link to it dynamically.
fn standard_library(folder: &Path) -> Option<String> {
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    let printed =
        output_of(rustc.arg("--print=target-libdir").current_dir(folder), "rustc").ok()?;
    Some(String::from_utf8(printed).ok()?.trim_end().into())
}

/// As nextest spells it.
fn suite_name(package: &Package, target: &Target) -> String {
    let kinds = [
        (target.is_bin(), "bin/"),
        (target.is_example(), "example/"),
        (target.is_bench(), "bench/"),
    ];
    match kinds.into_iter().chain([(target.is_test(), "")]).find(|&(is_kind, _)| is_kind) {
        Some((_, kind)) => format!("{}::{kind}{}", package.name, target.name),
        None => package.name.to_string(),
    }
}

struct Built {
    artifacts: Vec<Artifact>,
    scripts: Vec<BuildScript>,
    standard_library: Option<String>,
}

impl Built {
    /// Those that `cargo test` would set.
    fn variables(&self, package: &Package, executable: &Path) -> Vec<String> {
        let text = |text: &Option<String>| text.clone().unwrap_or_default();
        let (version, manifest) = (&package.version, &package.manifest_path);
        let about_package = [
            ("MANIFEST_DIR", manifest.parent().unwrap_or(manifest).to_string()),
            ("MANIFEST_PATH", manifest.to_string()),
            ("PKG_NAME", package.name.to_string()),
            ("PKG_VERSION", version.to_string()),
            ("PKG_VERSION_MAJOR", version.major.to_string()),
            ("PKG_VERSION_MINOR", version.minor.to_string()),
            ("PKG_VERSION_PATCH", version.patch.to_string()),
            ("PKG_VERSION_PRE", version.pre.to_string()),
            ("PKG_AUTHORS", package.authors.join(":")),
            ("PKG_DESCRIPTION", text(&package.description)),
            ("PKG_HOMEPAGE", text(&package.homepage)),
            ("PKG_REPOSITORY", text(&package.repository)),
            ("PKG_LICENSE", text(&package.license)),
        ];
        let mut variables = vec![format!("CARGO={}", cargo().display())];
        variables.extend(about_package.map(|(name, value)| format!("CARGO_{name}={value}")));
        for script in self.scripts.iter().filter(|script| script.package_id == package.id) {
            variables.push(format!("OUT_DIR={}", script.out_dir));
            variables.extend(script.env.iter().map(|(name, value)| format!("{name}={value}")));
        }
        let is_own_binary =
            |it: &&Artifact| it.package_id == package.id && it.target.is_bin() && !it.profile.test;
        variables.extend(self.artifacts.iter().filter(is_own_binary).filter_map(|binary| {
            Some(format!("CARGO_BIN_EXE_{}={}", binary.target.name, binary.executable.as_ref()?))
        }));
        variables.push(format!("LD_LIBRARY_PATH={}", self.library_folders(executable).join(":")));
        variables
    }

    fn library_folders(&self, executable: &Path) -> Vec<String> {
        let linked = self.scripts.iter().flat_map(|script| &script.linked_paths);
        let linked = linked.map(|it| it.as_str().split_once('=').map_or(it.as_str(), |it| it.1));
        let beside = executable.ancestors().skip(1).take(2).map(|it| it.display().to_string());
        let mut folders: Vec<_> = linked.map(String::from).collect();
        folders.sort();
        folders.into_iter().chain(beside).chain(self.standard_library.clone()).collect()
    }
}

/// Those of our own variables that Cargo sets for a test. Its others may hold tokens, which must
/// not end up in a saved finding.
pub(crate) fn cargo_variables() -> impl Iterator<Item = (String, String)> {
    const WHOLE: [&str; 4] = ["CARGO", "CARGO_TARGET_TMPDIR", "OUT_DIR", "RUST_MIN_STACK"];
    const STARTS: [&str; 4] =
        ["CARGO_MANIFEST_", "CARGO_PKG_", "CARGO_BIN_EXE_", "NEXTEST_BIN_EXE_"];
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    variables.filter(|(name, _)| {
        WHOLE.contains(&name.as_str()) || STARTS.iter().any(|start| name.starts_with(start))
    })
}

/// Cargo's target folder, if the executable is a test that it built.
pub(crate) fn target_folder_of(executable: &Path) -> Option<&Path> {
    let folder = executable.parent().filter(|folder| folder.ends_with("deps"))?;
    let marked = folder.ancestors().take(4).filter(|it| it.join("CACHEDIR.TAG").is_file());
    marked.last().or(folder.parent()?.parent())
}
