//! Copying to and from the program's memory.

use super::{CallResult, Caller};
use crate::execution::Bytes;
use crate::process::events::Stoppable;
use crate::process::memory::WORD;

/// The most that the kernel copies in one call.
pub(super) const MOST_COPIED: u64 = 1 << 20;

/// Stores a result, unless the pointer is null.
pub(super) fn fill(caller: &mut dyn Caller, address: u64, bytes: &[u8]) -> CallResult {
    for (index, chunk) in (0..).zip(bytes.chunks(WORD as usize)).filter(|_| address != 0) {
        let value = chunk.iter().rfold(0, |value, &byte| value << 8 | u128::from(byte));
        let address = address.wrapping_add(index * WORD);
        caller.store(Bytes { address, size: chunk.len() as u8, value })?;
    }
    Ok(0)
}

pub(super) fn fill_words(caller: &mut dyn Caller, address: u64, words: &[u64]) -> CallResult {
    fill(caller, address, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
}

/// Stores as much as there is `room` for, and returns how much that was.
pub(super) fn fill_part(caller: &mut dyn Caller, to: u64, room: u64, bytes: &[u8]) -> CallResult {
    let part = &bytes[..bytes.len().min(room.min(MOST_COPIED) as usize)];
    fill(caller, to, part).map(|_| part.len() as u64)
}

pub(super) fn fetch_words<const N: usize>(caller: &mut dyn Caller, at: u64) -> Stoppable<[u64; N]> {
    let mut words = [0; N];
    for (index, word) in (0..).zip(&mut words) {
        *word = caller.load(at.wrapping_add(index * WORD), WORD as u8)? as u64;
    }
    Ok(words)
}

pub(super) fn fetch(caller: &mut dyn Caller, address: u64, size: u64) -> Stoppable<Vec<u8>> {
    let mut bytes = Vec::new();
    for offset in (0..size).step_by(WORD as usize) {
        let count = (size - offset).min(WORD) as usize;
        let value = caller.load(address.wrapping_add(offset), count as u8)?;
        bytes.extend(&value.to_le_bytes()[..count]);
    }
    Ok(bytes)
}

pub(super) fn fetch_path(caller: &mut dyn Caller, address: u64) -> Stoppable<String> {
    let mut bytes = Vec::new();
    for offset in 0..linux_raw_sys::general::PATH_MAX {
        match caller.load(address.wrapping_add(offset.into()), 1)? {
            0 => break,
            byte => bytes.push(byte as u8),
        }
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
