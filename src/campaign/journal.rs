//! The results file of one shard. It is only ever appended to, so a kill costs at most one line.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::record::is_torn;
use super::{Campaign, Record, Shard, Stamp};
use crate::diagnostic::Diagnostic;

pub(crate) struct Journal {
    file: Mutex<File>,
    name: String,
    /// What earlier sittings recorded, by test.
    pub earlier: HashMap<usize, Record>,
}

impl Journal {
    /// Refuses, and leaves untouched, a file that holds anything but results of this very shard.
    pub fn open(path: &Path, campaign: &Campaign, shard: Shard) -> Result<Self, Diagnostic> {
        let name = path.display().to_string();
        let refuse = |why: &dyn std::fmt::Display| {
            Diagnostic::error(format!("cannot keep results in {name}: {why}"))
        };
        let (mut file, bytes) = open_and_lock(path).map_err(|cause| refuse(&cause))?;
        let text = String::from_utf8_lossy(&bytes);
        let mut earlier = HashMap::new();
        for record in Record::read_all(&text) {
            let record = record.map_err(|error| {
                let (line, _) = error.span().unwrap_or_default().position(&text);
                refuse(&format_args!("line {line}: {}", error.message))
            })?;
            if let Some(what) = difference(&record.stamp, campaign, shard) {
                return Err(refuse(&format_args!("it belongs to a run with {what}"))
                    .help("repeat that command to resume it, or name a new file"));
            }
            earlier.insert(record.stamp.index, record);
        }
        end_last_line(&mut file, &bytes).map_err(|cause| refuse(&cause))?;
        Ok(Journal { file: Mutex::new(file), name, earlier })
    }

    pub fn append(&self, line: &str) -> Result<(), Diagnostic> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let length = file.metadata().map(|metadata| metadata.len());
        file.write_all(line.as_bytes()).map_err(|cause| {
            // Another thread may yet append, and must not do so in the middle of a line.
            let _ = length.and_then(|length| file.set_len(length));
            Diagnostic::error(format!("cannot write {}: {cause}", self.name))
        })
    }
}

fn open_and_lock(path: &Path) -> io::Result<(File, Vec<u8>)> {
    let file = File::options().read(true).append(true).create(true).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || metadata.len() > Record::MAX_FILE_BYTES {
        return Err(io::Error::other("it is not a plain file of at most 2 GiB"));
    }
    // Some cluster file systems have no locks, and are no reason to refuse.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(io::Error::other("another run is writing to it"));
    }
    let mut bytes = Vec::new();
    (&file).read_to_end(&mut bytes)?;
    Ok((file, bytes))
}

/// Drops a line that was cut short, and completes one that only lacks its line feed.
fn end_last_line(file: &mut File, bytes: &[u8]) -> io::Result<()> {
    let start = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
    let last = String::from_utf8_lossy(&bytes[start..]);
    if is_torn(&last) && Record::read_all(&last).next().is_none() {
        file.set_len(start as u64)
    } else {
        file.write_all(b"\n")
    }
}

fn difference(recorded: &Stamp, campaign: &Campaign, shard: Shard) -> Option<String> {
    let old = &recorded.campaign;
    Some(if old.command != campaign.command {
        "another command".into()
    } else if (&old.list, old.tests) != (&campaign.list, campaign.tests) {
        "another list of tests".into()
    } else if recorded.shard != shard {
        format!("--shard {}", recorded.shard)
    } else if old.model != campaign.model {
        format!("--model {}", old.model)
    } else if old.machine != campaign.machine {
        format!("--machine \"{}\"", old.machine)
    } else if old.options != campaign.options {
        format!("the options \"{}\"", old.options)
    } else {
        return None;
    })
}
