//! The litmus tests of `examples/`, built into the binary.

#[derive(serde::Serialize)]
pub(crate) struct Example {
    /// Its path under `examples/`, without `.litmus`.
    pub name: &'static str,
    pub text: &'static str,
}

/// Folder by folder, each by name. `build.rs` writes the table.
pub(crate) static EXAMPLES: &[Example] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));

/// Finds an example by its whole name, or else by its file's stem.
pub(crate) fn example(name: &str) -> Option<&'static Example> {
    let name = name.strip_suffix(".litmus").unwrap_or(name);
    let by_stem = || EXAMPLES.iter().find(|it| it.name.rsplit('/').next() == Some(name));
    EXAMPLES.iter().find(|example| example.name == name).or_else(by_stem)
}
