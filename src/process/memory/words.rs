//! Parts of aligned words, which are what threads share.

use super::WORD;

/// Some of the bytes of one aligned word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Piece {
    pub word: u64,
    /// A bit for each byte.
    pub bytes: u8,
}

impl Piece {
    pub fn whole(word: u64) -> Self {
        Piece { word, bytes: u8::MAX }
    }

    /// The words that an access of up to 16 bytes touches.
    #[inline]
    pub fn split(address: u64, size: u8) -> impl Iterator<Item = Piece> + Clone {
        let (first, offset) = (address & !(WORD - 1), address % WORD);
        let bytes = ((1u32 << size) - 1) << offset;
        (0..(offset + u64::from(size)).div_ceil(WORD)).map(move |index| Piece {
            word: first.wrapping_add(index * WORD),
            bytes: (bytes >> (8 * index)) as u8,
        })
    }

    /// This piece's share of a value stored at `address`.
    #[inline]
    pub fn part_of(self, address: u64, value: u128) -> u64 {
        let part = match self.word.checked_sub(address) {
            Some(ahead) => value >> (8 * ahead),
            None => value << (8 * (address - self.word)),
        };
        part as u64 & bits(self.bytes)
    }

    /// What this piece of a word adds to a value loaded from `address`.
    #[inline]
    pub fn placed(self, address: u64, word: u64) -> u128 {
        let part = u128::from(word & bits(self.bytes));
        match self.word.checked_sub(address) {
            Some(ahead) => part << (8 * ahead),
            None => part >> (8 * (address - self.word)),
        }
    }
}

/// Widens a bit for each byte to eight.
#[inline]
pub(crate) fn bits(bytes: u8) -> u64 {
    const TABLE: [u64; 256] = {
        let mut table = [0; 256];
        let mut bytes = 1;
        while bytes < 256 {
            table[bytes] = table[bytes >> 1] << 8 | if bytes & 1 == 1 { 0xff } else { 0 };
            bytes += 1;
        }
        table
    };
    TABLE[usize::from(bytes)]
}

/// `old`, with the given bytes taken from `new`.
#[inline]
pub(crate) fn merge(old: u64, bytes: u8, new: u64) -> u64 {
    old & !bits(bytes) | new & bits(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_carry_a_value_at_any_alignment() {
        let value = u128::from_le_bytes(std::array::from_fn(|index| index as u8 + 1));
        for (address, size) in (64..72).flat_map(|address| (1..=16).map(move |n| (address, n))) {
            let round_trip = |piece: Piece| piece.placed(address, piece.part_of(address, value));
            let loaded: u128 = Piece::split(address, size).map(round_trip).sum();
            assert_eq!(loaded, value & u128::MAX >> (128 - 8 * u32::from(size)));
        }
    }
}
