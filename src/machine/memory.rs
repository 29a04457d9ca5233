//! The small shared memory of a litmus test.

use crate::execution::Bytes;

const WORD: u64 = 8;

/// Bytes that start at zero. Equal contents have equal representations.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Memory {
    /// The aligned words that are not zero, by address.
    words: Vec<(u64, u64)>,
}

impl Memory {
    pub fn read(&self, address: u64, size: u8) -> Bytes {
        let zero = Bytes { address, size, value: 0 };
        let first = self.words.partition_point(|&(word, _)| word + WORD <= address);
        let touched = self.words[first..].iter().take_while(|&&(word, _)| word < zero.range().end);
        touched.fold(zero, |bytes, &(address, value)| bytes.under(word(address, value)))
    }

    /// Roughly the memory held.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..])
    }

    pub fn write(&mut self, bytes: Bytes) {
        for address in (bytes.address / WORD * WORD..bytes.range().end).step_by(WORD as usize) {
            let place = self.words.binary_search_by_key(&address, |&(word, _)| word);
            let old = place.map_or(0, |at| self.words[at].1);
            match (place, word(address, old).under(bytes).value as u64) {
                (Ok(at), 0) => drop(self.words.remove(at)),
                (Ok(at), new) => self.words[at].1 = new,
                (Err(_), 0) => {}
                (Err(at), new) => self.words.insert(at, (address, new)),
            }
        }
    }
}

fn word(address: u64, value: u64) -> Bytes {
    Bytes { address, size: WORD as u8, value: value.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_an_array_of_bytes() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut memory, mut plain) = (Memory::default(), [0u8; 64]);
        for _ in 0..2000 {
            let (address, size) = (random.usize(..48), 1 << random.usize(..5));
            let mut value = [0; 16];
            value[..size].copy_from_slice(&plain[address..][..size]);
            let bytes = memory.read(address as u64, size as u8);
            assert_eq!(bytes.value, u128::from_le_bytes(value));

            value[..size].fill_with(|| random.u8(..2));
            plain[address..][..size].copy_from_slice(&value[..size]);
            memory.write(Bytes { value: u128::from_le_bytes(value), ..bytes });
            assert!(memory.words.iter().all(|&(_, value)| value != 0));
        }
    }
}
