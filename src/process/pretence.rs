//! What the kernel makes up. A verdict names each one that its search used.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pretence {
    OwnClock,
    UntoldSleeps,
    FixedRandomness,
    FixedProcessor,
    NoAlarm,
    NoFileLocks,
    NoMembarrier,
}

use Pretence::*;

/// In the order of the variants, each with the flag that drops it.
const WORDS: &[(Pretence, &str, Option<&str>)] = &[
    (OwnClock, "each thread's clock moves only when it looks, sleeps or times out", None),
    (UntoldSleeps, "other threads' clocks count only ten sleeps in a row of one thread", None),
    (FixedRandomness, "random bytes come from one fixed stream", None),
    (FixedProcessor, "each thread stays on one of four processors, taken in turn", None),
    (NoAlarm, "no alarm ever goes off", None),
    (NoFileLocks, "`flock` never has to wait", None),
    (NoMembarrier, "the kernel offers no `membarrier` command", None),
];

impl Pretence {
    pub fn all() -> impl Iterator<Item = Pretence> {
        WORDS.iter().map(|it| it.0)
    }

    pub fn text(self) -> &'static str {
        WORDS[self as usize].1
    }

    pub fn flag(self) -> Option<&'static str> {
        WORDS[self as usize].2
    }

    /// Whether it is made up even while the process has one thread.
    pub fn matters_alone(self) -> bool {
        self != OwnClock
    }
}
