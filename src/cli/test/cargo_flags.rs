//! The flags that `tso test` passes on to Cargo.

use std::path::PathBuf;

use crate::harness::CargoBuild;

#[derive(clap::Args)]
#[command(next_help_heading = "Cargo")]
pub(super) struct CargoFlags {
    /// Test this package
    #[arg(long, short, value_name = "NAME")]
    package: Vec<String>,

    /// Test every package of the workspace
    #[arg(long)]
    workspace: bool,

    /// Only the library's unit tests
    #[arg(long)]
    lib: bool,

    /// Only this test target
    #[arg(long = "test", value_name = "NAME")]
    targets: Vec<String>,

    /// Turn these features on
    #[arg(long, short = 'F', value_name = "FEATURES")]
    features: Vec<String>,

    /// Turn every feature on
    #[arg(long)]
    all_features: bool,

    /// Leave the default features off
    #[arg(long)]
    no_default_features: bool,

    /// Build as for a release, with debug information [default: as for tests, but optimised]
    #[arg(long)]
    release: bool,

    /// Build with this profile, as it is
    #[arg(long, value_name = "NAME", conflicts_with = "release")]
    profile: Option<String>,

    /// The package's Cargo.toml
    #[arg(long, value_name = "FILE")]
    manifest_path: Option<PathBuf>,

    /// More flags for `cargo test`, such as --locked
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    cargo_flags: Vec<String>,
}

impl CargoFlags {
    pub fn build(&self) -> CargoBuild {
        let mut arguments = Vec::new();
        for (flag, values) in
            [("package", &self.package), ("test", &self.targets), ("features", &self.features)]
        {
            arguments.extend(values.iter().map(|value| format!("--{flag}={value}")));
        }
        let switches = [
            ("--workspace", self.workspace),
            ("--lib", self.lib),
            ("--all-features", self.all_features),
            ("--no-default-features", self.no_default_features),
        ];
        let switches = switches.into_iter().filter_map(|(flag, is_on)| is_on.then_some(flag));
        let more = self.cargo_flags.iter().flat_map(|flags| flags.split_whitespace());
        arguments.extend(switches.chain(more).map(String::from));
        let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or(path.clone());
        CargoBuild {
            manifest: self.manifest_path.as_ref().map(absolute),
            release: self.release,
            profile: self.profile.clone(),
            arguments,
        }
    }
}
