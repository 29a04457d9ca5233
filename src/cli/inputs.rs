//! Turns `TEST` arguments into files: folders and `@index` files stand for many.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::diagnostic::Diagnostic;
use crate::source::Source;

pub(super) const MAX_INDEX_BYTES: u64 = 256 << 20;
const MAX_INDEX_DEPTH: usize = 32;
const MAX_TESTS: usize = 2_000_000;

/// A test's path, or why an argument gave none.
pub(super) type Input = Result<PathBuf, Diagnostic>;

/// In the order given. A folder gives its `.litmus` files, at any depth, in byte order of name.
pub(super) fn expand(arguments: &[PathBuf]) -> Vec<Input> {
    let mut expansion = Expansion { inputs: Vec::new(), open_indices: Vec::new(), visits: 0 };
    arguments.iter().for_each(|path| expansion.path(path));
    if expansion.visits > MAX_TESTS {
        return vec![Err(Diagnostic::error(format!("a batch has at most {MAX_TESTS} files")))];
    }
    expansion.inputs
}

struct Expansion {
    inputs: Vec<Input>,
    open_indices: Vec<PathBuf>,
    visits: usize,
}

impl Expansion {
    fn path(&mut self, path: &Path) {
        self.visits += 1;
        let before = self.inputs.len();
        // `@list` may also mean the index `list`.
        let unmarked = path.to_str().and_then(|text| text.strip_prefix('@')).map(Path::new);
        let outcome = if self.visits > MAX_TESTS {
            return;
        } else if let Some(index) = unmarked.filter(|index| !path.exists() && index.is_file()) {
            self.index(index)
        } else if path.extension().is_none_or(|it| it != "litmus") && path.is_dir() {
            self.folder(path)
        } else if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"@")) {
            self.index(path)
        } else {
            return self.inputs.push(Ok(path.to_owned()));
        };
        if let Err(error) = outcome {
            self.inputs.push(Err(error));
        } else if self.inputs.len() == before && self.open_indices.is_empty() {
            let error = Diagnostic::error(format!("{} holds no litmus tests", path.display()));
            self.inputs.push(Err(error));
        }
    }

    fn folder(&mut self, folder: &Path) -> Result<(), Diagnostic> {
        let entry = |entry: io::Result<fs::DirEntry>| {
            entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?.is_dir())))
        };
        let mut entries: Vec<_> =
            fs::read_dir(folder).and_then(|entries| entries.map(entry).collect()).map_err(
                |cause| Diagnostic::error(format!("cannot read {}: {cause}", folder.display())),
            )?;
        entries.retain(|(name, _)| !name.as_encoded_bytes().starts_with(b"."));
        entries.sort_unstable();
        self.visits += entries.len();
        for (name, is_folder) in entries {
            let path = folder.join(name);
            if is_folder {
                self.folder(&path).unwrap_or_else(|error| self.inputs.push(Err(error)));
            } else if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("litmus")) {
                self.inputs.push(Ok(path));
            }
        }
        Ok(())
    }

    fn index(&mut self, index: &Path) -> Result<(), Diagnostic> {
        let source = Source::read(index, MAX_INDEX_BYTES)?;
        let identity = index.canonicalize().unwrap_or_else(|_| index.to_owned());
        if self.open_indices.contains(&identity) {
            return Err(Diagnostic::error(format!("the index {} includes itself", source.name)));
        } else if self.open_indices.len() == MAX_INDEX_DEPTH {
            let message =
                format!("index files nest deeper than {MAX_INDEX_DEPTH} at {}", source.name);
            return Err(Diagnostic::error(message));
        }
        self.open_indices.push(identity);
        let folder = index.parent().unwrap_or(Path::new(""));
        let lines = source.text.lines().map(|line| line.trim().trim_matches('"'));
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            match folder.join(line) {
                path if line.contains('\\') && !path.exists() => {
                    self.path(&folder.join(line.replace('\\', "/")))
                }
                path => self.path(&path),
            }
        }
        self.open_indices.pop();
        Ok(())
    }
}
