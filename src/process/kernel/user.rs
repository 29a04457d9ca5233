//! Copying to and from the program's memory. A bad address fails the call with `EFAULT`.

use linux_raw_sys::errno::ENAMETOOLONG;
use linux_raw_sys::general::PATH_MAX;

use super::{CallAnswer, Caller, fail, unsupported};
use crate::execution::Bytes;
use crate::process::memory::WORD;

/// The most that one `read` or `write` moves.
pub(super) const MOST_COPIED: u64 = 1 << 26;

pub(super) fn word_of(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte))
}

pub(super) fn bytes_of(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Two `int`s that share a word of a structure.
pub(super) fn pair(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// Returns 0, as most calls then do.
pub(super) fn fill(caller: &mut dyn Caller, address: u64, bytes: &[u8]) -> CallAnswer {
    for (index, chunk) in (0..).zip(bytes.chunks(WORD as usize)) {
        let address = address.wrapping_add(index * WORD);
        caller.store(Bytes { address, size: chunk.len() as u8, value: word_of(chunk).into() })?;
    }
    Ok(0)
}

pub(super) fn fill_words(caller: &mut dyn Caller, address: u64, words: &[u64]) -> CallAnswer {
    fill(caller, address, &bytes_of(words))
}

pub(super) fn fill_int(caller: &mut dyn Caller, address: u64, value: u32) -> CallAnswer {
    fill(caller, address, &value.to_le_bytes())
}

/// Stores a result, unless the pointer is null.
pub(super) fn offer_words(caller: &mut dyn Caller, address: u64, words: &[u64]) -> CallAnswer {
    if address == 0 { Ok(0) } else { fill_words(caller, address, words) }
}

pub(super) fn offer_int(caller: &mut dyn Caller, address: u64, value: u32) -> CallAnswer {
    if address == 0 { Ok(0) } else { fill_int(caller, address, value) }
}

/// Stores as much as there is `room` for, and returns how much that was.
pub(super) fn fill_part(caller: &mut dyn Caller, to: u64, room: u64, bytes: &[u8]) -> CallAnswer {
    let part = &bytes[..room.min(bytes.len() as u64) as usize];
    fill(caller, to, part).map(|_| part.len() as u64)
}

pub(super) fn fetch_int(caller: &mut dyn Caller, address: u64) -> CallAnswer<u32> {
    Ok(caller.load(address, 4)? as u32)
}

pub(super) fn fetch_words<const N: usize>(
    caller: &mut dyn Caller,
    at: u64,
) -> CallAnswer<[u64; N]> {
    let mut words = [0; N];
    for (index, word) in (0..).zip(&mut words) {
        *word = caller.load(at.wrapping_add(index * WORD), WORD as u8)? as u64;
    }
    Ok(words)
}

/// `None` if the pointer is null.
pub(super) fn fetch_any<const N: usize>(
    caller: &mut dyn Caller,
    at: u64,
) -> CallAnswer<Option<[u64; N]>> {
    (at != 0).then(|| fetch_words(caller, at)).transpose()
}

pub(super) fn fetch(caller: &mut dyn Caller, address: u64, size: u64) -> CallAnswer<Vec<u8>> {
    let mut bytes = Vec::new();
    for offset in (0..size).step_by(WORD as usize) {
        let count = (size - offset).min(WORD) as usize;
        let value = caller.load(address.wrapping_add(offset), count as u8)?;
        bytes.extend(&value.to_le_bytes()[..count]);
    }
    Ok(bytes)
}

/// Up to its null byte, or its first `most` bytes.
pub(super) fn fetch_string(
    caller: &mut dyn Caller,
    address: u64,
    most: u32,
) -> CallAnswer<Vec<u8>> {
    let mut bytes = Vec::new();
    for offset in 0..most {
        match caller.load(address.wrapping_add(offset.into()), 1)? {
            0 => break,
            byte => bytes.push(byte as u8),
        }
    }
    Ok(bytes)
}

pub(super) fn fetch_path(caller: &mut dyn Caller, address: u64) -> CallAnswer<String> {
    let bytes = fetch_string(caller, address, PATH_MAX)?;
    if bytes.len() == PATH_MAX as usize {
        return fail(ENAMETOOLONG);
    }
    String::from_utf8(bytes).or_else(|_| unsupported("a path that is not UTF-8"))
}

/// The buffers of one call, each as an address and a size.
pub(super) struct UserBuffers(pub Vec<[u64; 2]>);

impl UserBuffers {
    pub fn size(&self) -> u64 {
        self.0.iter().fold(0, |sum, [_, size]| sum.saturating_add(*size))
    }

    /// Returns how many of the bytes fitted.
    pub fn fill(&self, caller: &mut dyn Caller, bytes: &[u8]) -> CallAnswer {
        self.0.iter().try_fold(0, |done, &[to, room]| {
            Ok(done + fill_part(caller, to, room, &bytes[done as usize..])?)
        })
    }

    /// At most `most` bytes, after the first `skipped`.
    pub fn fetch(
        &self,
        caller: &mut dyn Caller,
        mut skipped: u64,
        most: u64,
    ) -> CallAnswer<Vec<u8>> {
        if most.min(self.size()) > MOST_COPIED {
            return unsupported("writing over 64 MiB in one call");
        }
        let mut bytes = Vec::new();
        for &[from, size] in &self.0 {
            let start = skipped.min(size);
            let count = (size - start).min(most - bytes.len() as u64);
            bytes.extend(fetch(caller, from.wrapping_add(start), count)?);
            skipped -= start;
        }
        Ok(bytes)
    }
}
