//! Where `tso gen` puts its tests.

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use super::console;
use crate::diagnostic::Diagnostic;
use crate::generate::UniqueNames;
use crate::litmus::Test;
use crate::render::counted;
use crate::{budget, source};

/// A new file has no content to protect, and in a large batch the drafts would take most of the time.
fn write_test(path: &Path, text: &[u8]) -> Result<(), Diagnostic> {
    if let Ok(mut file) = File::create_new(path) {
        if file.write_all(text).is_ok() {
            return Ok(());
        }
        let _ = std::fs::remove_file(path);
    }
    source::write_whole(path, text)
}

/// Where tests go: a folder, or standard output.
pub(super) struct Output<'a> {
    folder: Option<&'a Path>,
    most: Option<u64>,
    written: u64,
    names: UniqueNames,
    /// The index, or else text that is yet to be printed.
    pending: String,
    failure: Option<Diagnostic>,
}

impl<'a> Output<'a> {
    const CHUNK: usize = 1 << 16;
    /// File systems allow 255 bytes.
    const LONGEST_NAME: usize = 200;

    pub fn new(folder: Option<&'a Path>, most: Option<u64>) -> Self {
        let (names, pending) = Default::default();
        Output { folder, most, written: 0, names, pending, failure: None }
    }

    pub fn add(&mut self, mut test: Test) -> ControlFlow<()> {
        test.name.truncate(Self::LONGEST_NAME);
        self.names.claim(&mut test.name);
        self.failure = self.write(&test).err();
        self.written += u64::from(self.failure.is_none());
        let is_over =
            self.failure.is_some() || Some(self.written) == self.most || budget::interrupted();
        if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn write(&mut self, test: &Test) -> Result<(), Diagnostic> {
        let Some(folder) = self.folder else {
            self.pending += &format!("{}{test}", if self.written == 0 { "" } else { "\n" });
            if self.pending.len() > Self::CHUNK {
                console::print(&std::mem::take(&mut self.pending));
            }
            return Ok(());
        };
        if self.written == 0 {
            source::create_folder(folder)?;
        }
        let name = format!("{}.litmus", test.name);
        write_test(&folder.join(&name), test.to_string().as_bytes())?;
        self.pending.extend([&name, "\n"]);
        Ok(())
    }

    pub fn got_nothing(&self) -> bool {
        self.written == 0 && self.failure.is_none()
    }

    pub fn finish(self) -> Result<(), Diagnostic> {
        match self.folder {
            None => console::print(&self.pending),
            Some(folder) if self.written > 0 => {
                source::write_whole(&folder.join("@all"), self.pending.as_bytes())?;
                let tests = counted(self.written as usize, "test");
                console::eprint(&format!("wrote {tests} to {}\n", folder.display()));
            }
            Some(_) => {}
        }
        self.failure.map_or(Ok(()), Err)
    }
}
