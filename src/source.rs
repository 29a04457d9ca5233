//! Users' text files: reading them as people really save them, and writing them whole.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use crate::diagnostic::Diagnostic;

/// The largest litmus test, model or index that we read.
pub(crate) const MAX_BYTES: u64 = 4 << 20;

/// A decoded text and the name to report it by.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Source { name: name.into(), text: decode(&bytes.into()) }
    }

    /// Reads a file of at most `limit` bytes. The path `-` is standard input.
    pub fn read(path: &Path, limit: u64) -> Result<Self, Diagnostic> {
        let is_input = path == Path::new("-");
        let name = if is_input { "<stdin>".into() } else { path.display().to_string() };
        // Asking for the size costs a batch of small files more than reading up to a small limit could.
        if !is_input && limit > MAX_BYTES && path.metadata().is_ok_and(|file| file.len() > limit) {
            return Err(too_large(&name, limit));
        }
        let bytes = match is_input {
            true => read_input(limit),
            false => File::open(path).and_then(|file| read_just_past(limit, file)),
        };
        let unreadable = |cause| Diagnostic::error(format!("cannot read {name}: {cause}"));
        let bytes = bytes.map_err(unreadable)?;
        Source::limited(name, bytes, limit)
    }

    pub fn limited(name: String, bytes: Vec<u8>, limit: u64) -> Result<Self, Diagnostic> {
        if bytes.len() as u64 > limit {
            return Err(too_large(&name, limit));
        }
        Ok(Source::new(name, bytes))
    }
}

fn too_large(name: &str, limit: u64) -> Diagnostic {
    Diagnostic::error(format!("{name} is larger than the limit of {} MiB", limit >> 20))
}

/// Set while we wait for standard input, when there is no search for Ctrl-C to stop.
pub(crate) static AWAITING_INPUT: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

fn read_input(limit: u64) -> io::Result<Vec<u8>> {
    AWAITING_INPUT.store(true, Relaxed);
    let bytes = read_just_past(limit, io::stdin());
    AWAITING_INPUT.store(false, Relaxed);
    bytes
}

fn read_just_past(limit: u64, reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(2048);
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes UTF-8, or what a byte order mark names, and makes line ends and spaces plain.
fn decode(bytes: &[u8]) -> String {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    if text.is_ascii() && !text.contains('\r') && !text.ends_with('\x1a') {
        return text.into_owned();
    }
    let plain = |c: char| match c {
        '\u{feff}' | '\u{200b}' => None,
        '\r' | '\u{2028}' => Some('\n'),
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{3000}' => Some(' '),
        _ => Some(c),
    };
    let text = text.trim_end_matches('\x1a').replace("\r\n", "\n");
    text.chars().filter_map(plain).collect()
}

/// Makes sure that a folder exists.
pub(crate) fn create_folder(path: &Path) -> Result<(), Diagnostic> {
    std::fs::create_dir_all(path)
        .map_err(|cause| Diagnostic::error(format!("cannot create {}: {cause}", path.display())))
}

/// Replaces the file at `path` with `content`, or leaves it as it was.
pub(crate) fn write_whole(path: &Path, content: &[u8]) -> Result<(), Diagnostic> {
    replace(path, content)
        .map_err(|cause| Diagnostic::error(format!("cannot write {}: {cause}", path.display())))
}

/// Writes a file, or says why there is nothing to write.
pub(crate) fn write_or_excuse(
    path: &Path,
    content: Result<String, Diagnostic>,
) -> Result<(), Diagnostic> {
    let unwritten = |error: Diagnostic| {
        let message = format!("{} was not written: {}", path.display(), error.message);
        Diagnostic { message, ..error }
    };
    write_whole(path, content.map_err(unwritten)?.as_bytes())
}

fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|file| !file.is_file()) {
        // A device or a pipe is written to, never renamed over.
        return std::fs::write(path, content);
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut draft = tempfile::Builder::new()
        .make_in(folder.unwrap_or(Path::new(".")), |name| File::create_new(name))?;
    draft.as_file_mut().write_all(content)?;
    if let Some(file) = existing {
        draft.as_file().set_permissions(file.permissions())?;
    }
    draft.persist(&path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_alike() {
        let typed = "X86 caf\u{e9}\r\n{\u{a0}}\r";
        let marked = format!("\u{feff}{typed}");
        let saved: [Vec<u8>; 4] = [
            typed.into(),
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes), "X86 caf\u{e9}\n{ }\n");
        }
        assert_eq!(decode(b"(* caf\xe9 *)"), "(* caf\u{fffd} *)");
    }

    #[test]
    fn a_file_is_replaced_without_leaving_a_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result");
        write_whole(&path, b"old").unwrap();
        write_whole(&path, b"new").unwrap();
        assert_eq!(std::fs::read(&path).unwrap(), b"new");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
