//! What the kernel makes up. A verdict names each one that its search used.

macro_rules! pretences {
    ($($name:ident $(($flag:literal))?: $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Pretence { $($name),* }

        /// In the order of the variants, each with the flags that drop it.
        const WORDS: &[(Pretence, &str, &[&str])] = &[$((Pretence::$name, $text, &[$($flag)?])),*];
    };
}

pretences! {
    OwnClock: "each thread's clock moves only when it looks, sleeps or times out",
    UntoldSleeps: "other threads' clocks count only ten sleeps in a row of one thread",
    OrderedClock("--clock any"): "time passes only when no thread can make progress",
    LateAlarm: "a timer that would kill the process goes off only once no thread can run",
    FixedRandomness: "random bytes come from one fixed stream",
    FourProcessors: "the machine has four processors",
    TwoPlaces: "a thread is either on the first processor or on one other",
    FixedMachine: "the kernel's version, its limits and its counts of memory and time are fixed",
    LaxLimits: "no resource limit is enforced but that on descriptors",
    SystemFiles: "/proc, /sys and /dev hold only a few files, those of a plain machine",
    FileAttributes: "files have made-up owners, times, inode numbers and counts of links, and are listed in one order",
    StandardStreams: "standard input is empty, output is always accepted, and neither is a terminal",
    SocketBuffers: "a socket holds 208 KiB, whatever is asked for",
    ExclusiveWakes: "an event wakes every epoll instance, even with EPOLLEXCLUSIVE",
    NoRseq: "the kernel offers no restartable sequences",
    NoIoUring: "the kernel offers no io_uring",
    PageFlip("--no-page-flips"): "an mprotect that takes write access from a dirty page fences every other thread, which Linux does not promise",
    UnprotectedHeap: "mprotect has no effect on a block from malloc or on the caller's stack",
    LazyFree: "pages given up with MADV_FREE keep their contents",
    SpacedMappings: "mremap can grow a mapping in place only up to the next power of two",
    DurableInodes: "a persistent file's size and mode persist as soon as they are set, and root does not recover it",
    SmallPool("--env UV_THREADPOOL_SIZE=4"): "libuv's pool has two threads",
    InstantFork: "fork copies all of memory at one instant",
    Orphans: "a child process need not end once the first process has",
    UnbrokenRuntime("--explore-runtime"): "no signal arrives in the midst of starting or ending a thread, or of printing",
}

// Each has a bit in a step's remarks.
const _: () = assert!(WORDS.len() <= 32);

impl Pretence {
    pub fn all() -> impl Iterator<Item = Pretence> {
        WORDS.iter().map(|it| it.0)
    }

    pub fn text(self) -> &'static str {
        WORDS[self as usize].1
    }

    pub fn flag(self) -> Option<&'static str> {
        WORDS[self as usize].2.first().copied()
    }

    /// Whether it is made up even while the process has one thread.
    pub fn matters_alone(self) -> bool {
        !matches!(self, Pretence::OwnClock | Pretence::OrderedClock)
    }
}
