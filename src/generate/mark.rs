//! What can be said about one access of a cycle: which instruction makes it, and on which bytes.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

/// Which instruction makes a write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Annotation {
    /// XCHG.
    Locked,
    /// MOVNTI.
    NonTemporal,
    #[default]
    Plain,
}

/// Some bytes of a variable, such as diy's `h2`: a half word at offset 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Slice {
    pub size: u8,
    pub offset: u8,
}

const SIZE_LETTERS: [char; 4] = ['b', 'h', 'w', 'q'];

impl Slice {
    /// What an access is unless it says otherwise.
    pub const WORD: Slice = Slice { size: 4, offset: 0 };
    /// A variable reaches at most into a second cache line.
    const MAX_OFFSET: u8 = 120;

    fn named(name: &str) -> Option<Slice> {
        let size = 1 << SIZE_LETTERS.iter().position(|&letter| name.starts_with(letter))?;
        let digits = Some(&name[1..]).filter(|it| !it.starts_with('+'))?;
        Some(Slice { size, offset: digits.parse().ok().filter(|&it| it <= Self::MAX_OFFSET)? })
    }

    pub fn bytes(self) -> Range<usize> {
        self.offset.into()..(self.offset + self.size).into()
    }

    pub fn overlaps(self, other: Slice) -> bool {
        self.bytes().any(|byte| other.bytes().contains(&byte))
    }
}

/// A plain annotation, like a missing slice, leaves the matter open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct AccessMark {
    pub(super) annotation: Annotation,
    pub(super) slice: Option<Slice>,
}

impl AccessMark {
    /// The length of `nth120`.
    pub(super) const LONGEST_NAME: usize = 6;

    /// Such as `A`, `NT`, `h2` or `Aw0`, in any letter case.
    pub(super) fn named(name: &str) -> Option<AccessMark> {
        let name = name.to_ascii_lowercase();
        let (annotation, rest) = match (name.strip_prefix("nt"), name.strip_prefix('a')) {
            _ if name == "na" || name == "p" => return Some(AccessMark::default()),
            (Some(rest), _) => (Annotation::NonTemporal, rest),
            (_, Some(rest)) => (Annotation::Locked, rest),
            _ => (Annotation::Plain, &*name),
        };
        let slice = Slice::named(rest);
        (slice.is_some() || rest.is_empty() && !name.is_empty())
            .then_some(AccessMark { annotation, slice })
    }

    /// Both marks on one access, unless they contradict each other.
    pub(super) fn and(self, other: AccessMark) -> Option<AccessMark> {
        let annotation = self.annotation.min(other.annotation);
        let both = AccessMark { annotation, slice: self.slice.or(other.slice) };
        let agrees = |it: AccessMark| {
            [Annotation::Plain, annotation].contains(&it.annotation)
                && [None, both.slice].contains(&it.slice)
        };
        (agrees(self) && agrees(other)).then_some(both)
    }
}

impl Display for AccessMark {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(match self.annotation {
            Annotation::Locked => "A",
            Annotation::NonTemporal => "NT",
            Annotation::Plain if self.slice.is_none() => "Na",
            Annotation::Plain => "",
        })?;
        self.slice.map_or(Ok(()), |Slice { size, offset }| {
            write!(f, "{}{offset}", SIZE_LETTERS[size.ilog2() as usize])
        })
    }
}
