//! Saving findings, and the commands that replay them.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Test;
use crate::campaign::digest;
use crate::check::Saved;
use crate::diagnostic::Diagnostic;
use crate::harness::TestCase;
use crate::{render, source};

/// File systems allow 255 bytes.
const LONGEST_STEM: usize = 120;

pub(super) struct FindingsFolder<'a> {
    command: &'a Test,
    folder: PathBuf,
    has_any: AtomicBool,
}

impl<'a> FindingsFolder<'a> {
    pub fn new(command: &'a Test, folder: PathBuf) -> Self {
        FindingsFolder { command, folder, has_any: false.into() }
    }

    /// Returns the command that replays it.
    pub fn save(&self, test: &TestCase, saved: &Saved) -> Result<String, Diagnostic> {
        let is_first = !self.has_any.swap(true, Relaxed);
        let file = match self.command.save.clone().filter(|_| is_first) {
            Some(file) => file,
            None => {
                source::create_folder(&self.folder)?;
                self.folder.join(file_name(test))
            }
        };
        source::write_whole(&file, saved.to_json().as_bytes())?;
        if let Some(picture) = self.command.svg.as_ref().filter(|_| is_first) {
            let svg = render::picture::finding_svg(&saved.report, self.command.full_trace);
            source::write_or_excuse(picture, svg)?;
        }
        let (program, file) = (self.as_word(test.program_name().as_ref()), self.as_word(&file));
        Ok(format!("tso check {program} --replay {file}"))
    }

    /// A path for the user's shell. A build tool runs us in a folder that is not the user's.
    fn as_word(&self, path: &Path) -> String {
        let whole = std::path::absolute(path).unwrap_or(path.into());
        let here = std::env::current_dir().ok();
        let here = here.filter(|_| !self.command.is_runner() && !self.command.guessed_arguments);
        let shortest = here.and_then(|here| whole.strip_prefix(here).ok()).unwrap_or(&whole);
        quoted(&shortest.to_string_lossy())
    }
}

fn is_plain(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "_-.".contains(letter)
}

/// It stays the same from one run to the next, and differs from every other test's.
fn file_name(test: &TestCase) -> String {
    let title =
        if test.suite == test.name { &test.name } else { &format!("{} {}", test.suite, test.name) };
    let words: Vec<_> = title.split(|it| !is_plain(it)).filter(|it| !it.is_empty()).collect();
    let stem: String =
        words.join("-").trim_start_matches(['-', '.']).chars().take(LONGEST_STEM).collect();
    let whole = format!("{title}\0{}", test.selection());
    format!("{stem}-{}.json", &digest(whole.as_bytes())[..6])
}

fn quoted(path: &str) -> String {
    let path = if path.starts_with('-') { format!("./{path}") } else { path.into() };
    match path.chars().all(|letter| is_plain(letter) || letter == '/') {
        true => path,
        false => format!("'{}'", path.replace('\'', r"'\''")),
    }
}
