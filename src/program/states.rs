//! A sorted set of states.

use std::cmp::Ordering;
use std::sync::OnceLock;

/// States of one width, end to end.
#[derive(Clone, Debug, Default)]
pub(super) struct Rows<N> {
    width: usize,
    len: usize,
    numbers: Vec<N>,
}

impl<N: Copy + Ord> Rows<N> {
    pub fn with_capacity(width: usize, rows: usize) -> Self {
        Rows { width, len: 0, numbers: Vec::with_capacity(width * rows) }
    }

    #[inline]
    pub fn get(&self, row: usize) -> &[N] {
        &self.numbers[row * self.width..][..self.width]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[N]> + Clone {
        (0..self.len).map(|row| self.get(row))
    }

    #[inline]
    pub fn push(&mut self, state: impl Iterator<Item = N>) {
        self.numbers.extend(state);
        self.len += 1;
    }

    pub fn sorted(&self) -> Self {
        // Searches find states in long sorted runs, which the stable sort makes use of.
        fn sorted<T: Clone + Ord>(mut rows: Vec<T>) -> Vec<T> {
            rows.sort();
            rows
        }
        let numbers = match self.width {
            1 => sorted(self.numbers.clone()),
            2 => sorted(self.numbers.as_chunks::<2>().0.to_vec()).into_flattened(),
            _ => sorted(self.iter().collect()).concat(),
        };
        Rows { numbers, ..*self }
    }
}

impl Rows<u64> {
    /// The first `width` bytes of each row, the highest of a word first.
    pub fn unpacked(&self, width: usize) -> Rows<u8> {
        let mut numbers = Vec::with_capacity(self.len * width + 8);
        for (row, words) in self.iter().enumerate() {
            words.iter().for_each(|word| numbers.extend_from_slice(&word.to_be_bytes()));
            numbers.truncate((row + 1) * width);
        }
        Rows { width, len: self.len, numbers }
    }
}

/// Most tests have only small numbers, which are kept as bytes until someone asks for more.
#[derive(Clone, Debug, Default)]
pub(crate) struct States {
    len: usize,
    narrow: Option<Rows<u8>>,
    wide: OnceLock<Rows<i128>>,
}

impl States {
    pub(super) fn narrow(sorted: Rows<u8>) -> Self {
        States { len: sorted.len, narrow: Some(sorted), wide: OnceLock::new() }
    }

    pub(super) fn wide(sorted: Rows<i128>) -> Self {
        States { len: sorted.len, narrow: None, wide: sorted.into() }
    }

    fn rows(&self) -> &Rows<i128> {
        let widened = |&Rows { width, len, ref numbers }: &Rows<u8>| Rows {
            width,
            len,
            numbers: numbers.iter().copied().map(i128::from).collect(),
        };
        self.wide.get_or_init(|| self.narrow.as_ref().map(widened).unwrap_or_default())
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, index: usize) -> &[i128] {
        self.rows().get(index)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[i128]> {
        self.rows().iter()
    }

    /// The states as bytes, if every number is one.
    pub fn as_bytes(&self) -> Option<impl Iterator<Item = &[u8]> + Clone> {
        self.narrow.as_ref().map(Rows::iter)
    }

    pub fn contains(&self, state: &[i128]) -> bool {
        let mut candidates = 0..self.len;
        while !candidates.is_empty() {
            let middle = candidates.start.midpoint(candidates.end);
            match self.get(middle).cmp(state) {
                Ordering::Less => candidates.start = middle + 1,
                Ordering::Equal => return true,
                Ordering::Greater => candidates.end = middle,
            }
        }
        false
    }
}

impl PartialEq for States {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for States {}
