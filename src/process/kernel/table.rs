//! One row for each system call. The table in the manual is made from these.

use syscalls::x86_64::Sysno::{self, *};

use super::{CallResult, Caller, fail, files, futex, mappings, system, threads, time};
use crate::process::load::USER;
use crate::process::pretence::Pretence::{self, *};
use Fidelity::{Absent, Assumes, Differs, Exact, Unobservable};

/// How a row's answers compare with Linux's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fidelity {
    /// Each is one that Linux can give, or else the verdict is `unknown`.
    Exact,
    /// It leaves out an effect that the program cannot see, for this reason.
    Unobservable(&'static str),
    /// It makes something up, which the verdict names.
    Assumes(Pretence),
    /// It fails with `ENOSYS`, as on an older kernel.
    Absent,
    /// It departs from Linux in this way, which only the manual says.
    Differs(&'static str),
}

type Implementation = fn(&mut dyn Caller, [u64; 6]) -> CallResult;

pub(crate) struct SystemCall {
    number: Sysno,
    /// How many arguments it always looks at. The others are passed as 0.
    arity: usize,
    fidelity: Fidelity,
    implementation: Implementation,
}

const fn call(number: Sysno, arity: usize, fidelity: Fidelity, run: Implementation) -> SystemCall {
    SystemCall { number, arity, fidelity, implementation: run }
}

fn succeed(_: &mut dyn Caller, _: [u64; 6]) -> CallResult {
    Ok(0)
}

fn absent(_: &mut dyn Caller, _: [u64; 6]) -> CallResult {
    fail(linux_raw_sys::errno::ENOSYS)
}

const SPECIAL_FILES: Fidelity =
    Differs("nothing is in `/proc` or `/sys`, links are followed, and owners and modes are fixed");
const FIXED_STREAMS: Fidelity = Differs("the standard streams stay open, and flags are not kept");
const WHOLE_STACKS: Fidelity = Differs("it has no effect on a thread's stack or on the heap");
const NO_SIGNALS: Fidelity = Differs("nothing is kept, since no signal is ever delivered");
const FIXED_FIGURES: Fidelity = Differs("the figures are fixed");
const NOT_KEPT: Fidelity = Differs("it succeeds and returns 0, whatever is asked");
const NO_SWAP: Fidelity = Unobservable("pages are never swapped");

#[rustfmt::skip]
static CALLS: &[SystemCall] = &[
    call(open, 2, SPECIAL_FILES, |it, [path, flags, ..]| files::open(it, files::HERE, path, flags)),
    call(openat, 3, SPECIAL_FILES, |it, [at, path, flags, ..]| files::open(it, at, path, flags)),
    call(stat, 2, SPECIAL_FILES, |it, [path, to, ..]| files::stat(it, files::HERE, path, to)),
    call(lstat, 2, SPECIAL_FILES, |it, [path, to, ..]| files::stat(it, files::HERE, path, to)),
    call(newfstatat, 3, SPECIAL_FILES, |it, [at, path, to, ..]| files::stat(it, at, path, to)),
    call(fstat, 2, SPECIAL_FILES, |it, [descriptor, to, ..]| files::fstat(it, descriptor, to)),
    call(access, 1, SPECIAL_FILES, |it, [path, ..]| files::stat(it, files::HERE, path, 0)),
    call(faccessat, 2, SPECIAL_FILES, |it, [at, path, ..]| files::stat(it, at, path, 0)),
    call(faccessat2, 2, SPECIAL_FILES, |it, [at, path, ..]| files::stat(it, at, path, 0)),
    call(readlink, 3, SPECIAL_FILES, |it, [path, to, room, ..]| files::read_link(it, path, to, room)),
    call(readlinkat, 4, SPECIAL_FILES, |it, [_, path, to, room, ..]| files::read_link(it, path, to, room)),
    call(unlink, 1, Exact, files::unlink),
    call(getcwd, 2, Exact, files::getcwd),
    call(read, 3, Exact, files::read),
    call(pread64, 4, Exact, files::pread),
    call(write, 3, Exact, files::write),
    call(writev, 3, Exact, files::writev),
    call(lseek, 3, Exact, files::lseek),
    call(ftruncate, 2, Differs("it changes only the size"), files::ftruncate),
    call(fallocate, 4, Differs("it changes only the size"), files::fallocate),
    call(fsync, 1, Exact, files::fsync),
    call(fdatasync, 1, Exact, files::fsync),
    call(close, 1, FIXED_STREAMS, files::close),
    call(fcntl, 2, FIXED_STREAMS, files::fcntl),
    call(poll, 3, FIXED_STREAMS, files::poll),
    call(ioctl, 1, Differs("it fails with `ENOTTY`, whatever is asked"), files::ioctl),
    call(flock, 0, Assumes(NoFileLocks), succeed),
    call(statx, 0, Absent, absent),

    call(mmap, 6, Differs("a mapping with `MAP_STACK` is always readable and writable"), mappings::map),
    call(munmap, 2, WHOLE_STACKS, mappings::unmap),
    call(mprotect, 3, WHOLE_STACKS, mappings::protect),
    call(madvise, 3, Differs("it ignores all advice but `MADV_DONTNEED`, and that on a stack"), mappings::advise),
    call(msync, 2, Exact, mappings::synchronise),
    call(brk, 1, Differs("memory above the break can be used, and is not cleared"), mappings::set_break),
    call(mlock, 0, NO_SWAP, succeed),
    call(munlock, 0, NO_SWAP, succeed),
    call(mlockall, 0, NO_SWAP, succeed),
    call(mremap, 0, Absent, absent),
    call(membarrier, 1, Assumes(NoMembarrier), system::membarrier),

    call(clone, 5, Exact, threads::clone),
    call(clone3, 1, Exact, threads::clone3),
    call(exit, 1, Exact, threads::exit_thread),
    call(exit_group, 1, Exact, threads::exit_process),
    call(set_tid_address, 1, Exact, threads::set_exit_futex),
    call(gettid, 0, Exact, threads::own_number),
    call(arch_prctl, 2, Exact, threads::arch_prctl),
    call(futex, 3, Exact, futex::futex),
    call(set_robust_list, 0, NOT_KEPT, succeed),
    call(rseq, 0, Absent, absent),

    call(kill, 2, Exact, |_, [_, signal, ..]| system::signal(signal)),
    call(tkill, 2, Exact, |_, [_, signal, ..]| system::signal(signal)),
    call(tgkill, 3, Exact, |_, [_, _, signal, ..]| system::signal(signal)),
    call(rt_sigaction, 3, NO_SIGNALS, system::signal_action),
    call(rt_sigprocmask, 3, NO_SIGNALS, system::signal_mask),
    call(sigaltstack, 2, NO_SIGNALS, system::signal_stack),
    call(alarm, 0, Assumes(NoAlarm), succeed),

    call(clock_gettime, 2, Assumes(OwnClock), time::clock_gettime),
    call(gettimeofday, 1, Assumes(OwnClock), time::gettimeofday),
    call(Sysno::time, 1, Assumes(OwnClock), time::seconds),
    call(clock_getres, 2, FIXED_FIGURES, time::resolution),
    call(nanosleep, 1, Exact, |it, [span, ..]| time::nanosleep(it, 0, span)),
    call(clock_nanosleep, 3, Exact, |it, [_, flags, span, ..]| time::nanosleep(it, flags, span)),
    call(sched_yield, 0, Exact, |it, _| time::sleep(it, None)),

    call(getpid, 0, Exact, |_, _| Ok(threads::PROCESS_ID)),
    call(getppid, 0, Exact, |_, _| Ok(1)),
    call(getuid, 0, Exact, |_, _| Ok(USER)),
    call(geteuid, 0, Exact, |_, _| Ok(USER)),
    call(getgid, 0, Exact, |_, _| Ok(USER)),
    call(getegid, 0, Exact, |_, _| Ok(USER)),
    call(getrandom, 2, Assumes(FixedRandomness), |it, [to, size, ..]| system::random_bytes(it, to, size)),
    call(getcpu, 2, Assumes(FixedProcessor), system::processor),
    call(uname, 1, FIXED_FIGURES, system::name),
    call(sysinfo, 1, FIXED_FIGURES, system::statistics),
    call(getrusage, 2, FIXED_FIGURES, system::usage),
    call(getrlimit, 2, FIXED_FIGURES, |it, [resource, to, ..]| system::limit(it, resource, to)),
    call(prlimit64, 4, FIXED_FIGURES, |it, [_, resource, _, to, ..]| system::limit(it, resource, to)),
    call(sched_getaffinity, 3, FIXED_FIGURES, system::affinity),
    call(sched_getparam, 2, FIXED_FIGURES, system::priority),
    call(sched_getscheduler, 0, NOT_KEPT, succeed),
    call(sched_get_priority_max, 0, NOT_KEPT, succeed),
    call(sched_get_priority_min, 0, NOT_KEPT, succeed),
    call(sched_setaffinity, 0, NOT_KEPT, succeed),
    call(sched_setscheduler, 0, NOT_KEPT, succeed),
    call(setrlimit, 0, NOT_KEPT, succeed),
    call(prctl, 0, NOT_KEPT, succeed),
    call(umask, 0, NOT_KEPT, succeed),
];

impl SystemCall {
    pub fn numbered(number: u64) -> Option<&'static Self> {
        CALLS.iter().find(|call| call.number.id() as u64 == number)
    }

    /// On a real machine these do not enter the kernel, so they drain nothing.
    pub fn is_in_vdso(&self) -> bool {
        matches!(self.number, clock_gettime | clock_getres | gettimeofday | Sysno::time | getcpu)
    }

    /// Whether it looks at the argument with this index, given its second.
    pub fn takes(&self, argument: usize, second: u64) -> bool {
        argument < self.arity || (self.number == Sysno::futex && futex::takes(second, argument))
    }

    pub(in crate::process) fn run(
        &self,
        caller: &mut dyn Caller,
        arguments: [u64; 6],
    ) -> CallResult {
        if let Assumes(pretence) = self.fidelity {
            caller.pretend(pretence);
        }
        (self.implementation)(caller, arguments)
    }
}

/// Names a call that has no row.
pub(crate) fn describe(number: u64) -> String {
    match usize::try_from(number).ok().and_then(Sysno::new) {
        Some(known) => format!("the system call `{}`", known.name()),
        None => format!("system call {number}"),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_manual_has_the_table() {
        let mut rows = BTreeMap::<_, Vec<_>>::new();
        for call in CALLS {
            assert!(std::ptr::eq(SystemCall::numbered(call.number.id() as u64).unwrap(), call));
            rows.entry(call.fidelity).or_default().push(format!("`{}`", call.number.name()));
        }
        let mut table = "| Calls | Beside Linux |\n|---|---|\n".to_owned();
        for (fidelity, names) in rows {
            let words = match fidelity {
                Exact => "Exact, or else `unknown`".into(),
                Unobservable(why) => format!("No effect: {why}"),
                Assumes(pretence) => format!("The verdict says that {}", pretence.text()),
                Absent => "Fails with `ENOSYS`".into(),
                Differs(how) => format!("Differs: {how}"),
            };
            table += &format!("| {} | {words} |\n", names.join(", "));
        }
        let manual = include_str!("../../../docs/check.md");
        assert!(manual.contains(&format!("\n{table}\n")), "docs/check.md needs:\n{table}");
    }
}
