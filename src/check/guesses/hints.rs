//! What a few sampled runs have seen of how memory is shared. A search would learn the same one pass at
//! a time. Any guess may be weakened for any reason, so a wrong hint only costs states.

use rustc_hash::FxHashSet;

use crate::process::{BundleKey, KernelWord};

const MOST_HINTS: usize = 1 << 16;

#[derive(Debug, Default)]
pub(in crate::check) struct Hints {
    /// Instructions and words.
    pub races: FxHashSet<(u64, u64)>,
    pub written: FxHashSet<u64>,
}

impl Hints {
    /// The sampler keeps more of the kernel's books than a search does, so those are left out.
    pub fn add_race(&mut self, instructions: [u64; 2], key: u64) {
        if is_word_of_program(key) && self.races.len() < MOST_HINTS {
            self.races.extend(instructions.map(|instruction| (instruction, key)));
        }
    }

    pub fn add_write(&mut self, key: u64) {
        if is_word_of_program(key) && self.written.len() < MOST_HINTS {
            self.written.insert(key);
        }
    }
}

fn is_word_of_program(key: u64) -> bool {
    !KernelWord::is_hidden(key) && BundleKey::of(key).is_none()
}
