//! Linux's numbers for x86-64.

/// Declares each call as `Name = number/arguments`, counting the arguments that we look at.
macro_rules! calls {
    ($($name:ident = $number:literal / $arity:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Call { $($name,)* }

        impl Call {
            pub fn numbered(number: u64) -> Option<(Self, usize)> {
                match number {
                    $($number => Some((Self::$name, $arity)),)*
                    _ => None,
                }
            }
        }
    };
}

calls! {
    Read = 0/3, Write = 1/3, Open = 2/2, Close = 3/1, Stat = 4/2, Fstat = 5/2, Lstat = 6/2,
    Poll = 7/3, Lseek = 8/3, Mmap = 9/6, Mprotect = 10/3, Munmap = 11/2, Brk = 12/1,
    RtSigaction = 13/3, RtSigprocmask = 14/3, Ioctl = 16/3, Pread64 = 17/4, Writev = 20/3,
    Access = 21/2, SchedYield = 24/0, Mremap = 25/0, Msync = 26/2, Madvise = 28/3,
    Nanosleep = 35/1, Alarm = 37/0, Getpid = 39/0, Clone = 56/5, Exit = 60/1, Kill = 62/2,
    Uname = 63/1, Fcntl = 72/2, Flock = 73/0, Fsync = 74/1, Fdatasync = 75/1, Ftruncate = 77/2,
    Getcwd = 79/2, Unlink = 87/1, Readlink = 89/3, Umask = 95/0, Gettimeofday = 96/1,
    Getrlimit = 97/2, Getrusage = 98/2, Sysinfo = 99/1, Getuid = 102/0, Getgid = 104/0,
    Geteuid = 107/0, Getegid = 108/0, Getppid = 110/0, Sigaltstack = 131/2, SchedGetparam = 143/2,
    SchedSetscheduler = 144/0, SchedGetscheduler = 145/0, SchedGetPriorityMax = 146/0,
    SchedGetPriorityMin = 147/0, Mlock = 149/0, Munlock = 150/0, Mlockall = 151/0, Prctl = 157/0,
    ArchPrctl = 158/2, Setrlimit = 160/0, Gettid = 186/0, Tkill = 200/2, Time = 201/1,
    Futex = 202/3, SchedSetaffinity = 203/0, SchedGetaffinity = 204/3, SetTidAddress = 218/1,
    ClockGettime = 228/2, ClockGetres = 229/2, ClockNanosleep = 230/3, ExitGroup = 231/1,
    Tgkill = 234/3, Openat = 257/3, Newfstatat = 262/3, Readlinkat = 267/4, Faccessat = 269/3,
    SetRobustList = 273/0, Fallocate = 285/4, Prlimit64 = 302/4, Getcpu = 309/2, Getrandom = 318/2,
    Membarrier = 324/1, Statx = 332/0, Rseq = 334/0, Clone3 = 435/1, Faccessat2 = 439/3,
}

impl Call {
    /// On a real machine these do not enter the kernel, so they drain nothing.
    pub fn is_in_vdso(self) -> bool {
        use Call::{ClockGetres, ClockGettime, Getcpu, Gettimeofday, Time};
        matches!(self, ClockGettime | ClockGetres | Gettimeofday | Time | Getcpu)
    }
}

/// The unsupported calls that programs are likeliest to make.
#[rustfmt::skip]
const UNSUPPORTED: &[(u64, &str)] = &[
    (18, "pwrite64"), (19, "readv"), (22, "pipe"), (23, "select"), (29, "shmget"), (32, "dup"),
    (33, "dup2"), (34, "pause"), (38, "setitimer"), (41, "socket"), (42, "connect"),
    (53, "socketpair"), (57, "fork"), (58, "vfork"), (59, "execve"), (61, "wait4"), (82, "rename"),
    (83, "mkdir"), (85, "creat"), (101, "ptrace"), (128, "rt_sigtimedwait"),
    (130, "rt_sigsuspend"), (213, "epoll_create"), (217, "getdents64"), (222, "timer_create"),
    (232, "epoll_wait"), (258, "mkdirat"), (263, "unlinkat"), (270, "pselect6"), (271, "ppoll"),
    (283, "timerfd_create"), (289, "signalfd4"), (290, "eventfd2"), (291, "epoll_create1"),
    (292, "dup3"), (293, "pipe2"), (319, "memfd_create"), (425, "io_uring_setup"),
    (449, "futex_waitv"),
];

pub(super) fn describe(number: u64) -> String {
    match UNSUPPORTED.iter().find(|&&(known, _)| known == number) {
        Some((_, name)) => format!("the system call `{name}`"),
        None => format!("system call {number}"),
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Errno {
    NoEntry = 2,
    BadDescriptor = 9,
    Again = 11,
    NoMemory = 12,
    Denied = 13,
    Exists = 17,
    Invalid = 22,
    TooManyFiles = 24,
    NotATerminal = 25,
    NoSpace = 28,
    NotSeekable = 29,
    Range = 34,
    NoSys = 38,
    TimedOut = 110,
}
