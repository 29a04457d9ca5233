//! The edges of a cycle, in diy's names.

use std::fmt::{self, Display, Formatter};

use crate::diagnostic::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Direction {
    Read,
    Write,
}

impl Direction {
    pub fn letter(self) -> char {
        match self {
            Direction::Read => 'R',
            Direction::Write => 'W',
        }
    }
}

/// Whether an edge stays in its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Scope {
    Internal,
    External,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Location {
    Same,
    Different,
}

/// Whose location a flush names: the access before it, the one after, or neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Flushed {
    Previous,
    Next,
    Other,
}

/// An instruction between two accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Barrier {
    /// As diy spells it. In lower case, it is the mnemonic.
    pub name: &'static str,
    pub flushed: Option<Flushed>,
}

/// The order of the variants decides which thread of a symmetric test comes first, as in diy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Edge {
    Fenced(Barrier, Location, Direction, Direction),
    Rf(Scope),
    Fr(Scope),
    Co(Scope),
    Po(Location, Direction, Direction),
    /// From the read of an XCHG to its write.
    Rmw,
}

impl Edge {
    pub fn all() -> Vec<Edge> {
        use Direction::{Read, Write};
        let fences = ["MFence", "SFence", "LFence"].map(|name| Barrier { name, flushed: None });
        let flushes = ["ClFlush", "ClFlushOpt", "ClWb"].map(|name| {
            [Flushed::Previous, Flushed::Next, Flushed::Other]
                .map(|flushed| Barrier { name, flushed: Some(flushed) })
        });
        let mut all = vec![Edge::Rmw];
        for scope in [Scope::External, Scope::Internal] {
            all.extend([Edge::Rf(scope), Edge::Fr(scope), Edge::Co(scope)]);
        }
        for location in [Location::Different, Location::Same] {
            for (from, to) in [(Write, Write), (Write, Read), (Read, Write), (Read, Read)] {
                all.push(Edge::Po(location, from, to));
                let barriers = fences.iter().chain(flushes.as_flattened());
                all.extend(barriers.map(|&barrier| Edge::Fenced(barrier, location, from, to)));
            }
        }
        all
    }

    /// The edges that a name stands for, in any letter case. `*` is either direction, and a bare
    /// `MFence` is `MFenced**`.
    pub fn matching(name: &str) -> Vec<Edge> {
        let lower = name.to_ascii_lowercase();
        let pattern = match lower.as_str() {
            "wse" => "coe".into(),
            "wsi" => "coi".into(),
            "exch" => "rmw".into(),
            _ if lower.starts_with("fence") => format!("m{lower}"),
            _ => lower,
        };
        let fits = |edge: &Edge, pattern: &str| {
            let name = edge.to_string();
            let letter_fits = |(wanted, letter): (u8, u8)| {
                wanted.eq_ignore_ascii_case(&letter) || wanted == b'*' && b"RW".contains(&letter)
            };
            name.len() == pattern.len() && pattern.bytes().zip(name.bytes()).all(letter_fits)
        };
        let bare = format!("{pattern}d**");
        Edge::all().into_iter().filter(|edge| fits(edge, &pattern) || fits(edge, &bare)).collect()
    }

    pub fn unknown(name: &str) -> Diagnostic {
        Diagnostic::error(format!("unknown edge `{}`", name.escape_debug()))
            .help("edges look like Rfe, Fre, Coe, Rfi, PodWR, PosRR, MFencedWR and Rmw")
            .suggest(name, Edge::all().iter().map(Edge::to_string))
    }

    /// The directions of the accesses at its two ends.
    pub fn ends(self) -> (Direction, Direction) {
        match self {
            Edge::Rf(_) => (Direction::Write, Direction::Read),
            Edge::Fr(_) | Edge::Rmw => (Direction::Read, Direction::Write),
            Edge::Co(_) => (Direction::Write, Direction::Write),
            Edge::Po(_, from, to) | Edge::Fenced(_, _, from, to) => (from, to),
        }
    }

    pub fn is_external(self) -> bool {
        use Scope::External;
        matches!(self, Edge::Rf(External) | Edge::Fr(External) | Edge::Co(External))
    }

    pub fn is_fenced(self) -> bool {
        matches!(self, Edge::Fenced(..))
    }

    pub fn is_program_order(self) -> bool {
        matches!(self, Edge::Po(..) | Edge::Fenced(..))
    }

    pub fn changes_location(self) -> bool {
        matches!(self, Edge::Po(Location::Different, ..) | Edge::Fenced(_, Location::Different, ..))
    }
}

impl Display for Barrier {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(self.name)?;
        f.write_str(match self.flushed {
            None | Some(Flushed::Previous) => "",
            Some(Flushed::Next) => "Next",
            Some(Flushed::Other) => "Other",
        })
    }
}

impl Display for Edge {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let scope = if self.is_external() { 'e' } else { 'i' };
        let location = if self.changes_location() { 'd' } else { 's' };
        let (from, to) = (self.ends().0.letter(), self.ends().1.letter());
        match self {
            Edge::Rf(_) => write!(f, "Rf{scope}"),
            Edge::Fr(_) => write!(f, "Fr{scope}"),
            Edge::Co(_) => write!(f, "Co{scope}"),
            Edge::Rmw => f.write_str("Rmw"),
            Edge::Po(..) => write!(f, "Po{location}{from}{to}"),
            Edge::Fenced(barrier, ..) => write!(f, "{barrier}{location}{from}{to}"),
        }
    }
}
