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
        Source { name: name.into(), text: decode(bytes.into()) }
    }

    /// Reads a file of at most `limit` bytes. The path `-` is standard input.
    pub fn read(path: &Path, limit: u64) -> Result<Self, Diagnostic> {
        let is_input = path == Path::new("-");
        let name = if is_input { "<stdin>".into() } else { path.display().to_string() };
        let bytes = if is_input { read_input(limit).map(Some) } else { read_file(path, limit) };
        match bytes.map_err(|cause| Diagnostic::error(format!("cannot read {name}: {cause}")))? {
            Some(bytes) => Source::limited(name, bytes, limit),
            None => Err(too_large(&name, limit)),
        }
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
    let mut bytes = Vec::new();
    AWAITING_INPUT.store(true, Relaxed);
    let outcome = io::stdin().take(limit + 1).read_to_end(&mut bytes);
    AWAITING_INPUT.store(false, Relaxed);
    outcome.map(|_| bytes)
}

/// Gives nothing for a file whose length shows that it is too large. A pipe has no length.
fn read_file(path: &Path, limit: u64) -> io::Result<Option<Vec<u8>>> {
    /// A shorter file is not worth a system call for its length.
    const SHORT: u64 = 1 << 16;
    let (file, mut bytes) = (File::open(path)?, Vec::with_capacity(2048));
    if (&file).take(SHORT).read_to_end(&mut bytes)? as u64 == SHORT {
        let length = file.metadata()?.len();
        if length > limit {
            return Ok(None);
        }
        bytes.try_reserve_exact(length as usize)?;
        file.take((limit + 1).saturating_sub(SHORT)).read_to_end(&mut bytes)?;
    }
    Ok(Some(bytes))
}

/// Decodes UTF-8, UTF-16 or Latin-1, drops byte order marks, and makes line ends and spaces plain.
fn decode(bytes: Vec<u8>) -> String {
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, _, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| with_latin1(error.as_bytes())),
    };
    if text.is_ascii() && !text.contains('\r') && !text.ends_with('\x1a') {
        return text;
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

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// Reads whatever is not UTF-8 as Latin-1, so that a file may mix the two.
fn with_latin1(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text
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
        let units = |mark: &str| format!("{mark}{typed}").encode_utf16().collect::<Vec<_>>();
        let saved: [Vec<u8>; 6] = [
            typed.into(),
            format!("\u{feff}{typed}").into(),
            typed.chars().map(|c| c as u8).collect(),
            units("\u{feff}").into_iter().flat_map(u16::to_le_bytes).collect(),
            units("\u{feff}").into_iter().flat_map(u16::to_be_bytes).collect(),
            units("").into_iter().flat_map(u16::to_le_bytes).collect(),
        ];
        for bytes in saved {
            assert_eq!(decode(bytes), "X86 caf\u{e9}\n{ }\n");
        }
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
