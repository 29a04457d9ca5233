//! One row for each system call. The table in the manual is made from these.

use std::sync::LazyLock;

use linux_raw_sys::errno::{EINVAL, ENOSYS};
use linux_raw_sys::general::{
    AT_REMOVEDIR, AT_SYMLINK_NOFOLLOW, CLOCK_MONOTONIC, O_CREAT, O_TRUNC, O_WRONLY, SIGCHLD,
};
use syscalls::x86_64::Sysno::{self, *};

use super::descriptors::transfer::TransferForm::{Plain, Positioned, PositionedVector, Vector};
use super::descriptors::{self, control, counters, epoll, locks, sockets, streams, transfer};
use super::files::{self, HERE, contents, directories, status};
use super::signals::{self, KernelExit, actions, sending, timers};
use super::{CallAnswer, CallError, Caller, advice, barrier, ensure, limits, mappings, processes};
use super::{scheduling, system, threads, wait};
use crate::process::events::Stoppable;
use crate::process::load::USER;
use crate::process::pretence::Pretence::{self, *};
use crate::process::thread::{Blocked, WaitQueue};
use Fidelity::{Assumes, Exact, MayAssume, Unobservable};

/// How a row's answers compare with Linux's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fidelity {
    /// Each is one that Linux can give, or else the verdict is `unknown`.
    Exact,
    /// It leaves out an effect that the program cannot see, for this reason.
    Unobservable(&'static str),
    /// It makes something up, which the verdict names.
    Assumes(Pretence),
    /// It is exact but for these, which it has the verdict name when they bear on its answer.
    MayAssume(&'static [Pretence]),
}

type Implementation = fn(&mut dyn Caller, [u64; 6]) -> CallAnswer;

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

const PATHS: Fidelity = MayAssume(&[SystemFiles]);
const STATUS: Fidelity = MayAssume(&[SystemFiles, FileAttributes]);
const READING: Fidelity = MayAssume(&[FixedRandomness, StandardStreams]);
const SENDING: Fidelity = MayAssume(&[SocketBuffers, ExclusiveWakes]);
const POLLING: Fidelity = MayAssume(&[StandardStreams, SocketBuffers]);
const TIME: Fidelity = MayAssume(&[OwnClock, UntoldSleeps, OrderedClock]);
const TIMERS: Fidelity = MayAssume(&[LateAlarm]);
const MACHINE: Fidelity = MayAssume(&[FixedMachine]);
const LIMITS: Fidelity = MayAssume(&[FixedMachine, LaxLimits]);
const FORKING: Fidelity = MayAssume(&[InstantFork]);
const PROCESSORS: Fidelity = MayAssume(&[FourProcessors]);
const NO_SWAP: Fidelity = Unobservable("pages are never swapped");
const ANY_SCHEDULE: Fidelity = Unobservable("every schedule is searched whatever the priorities");

const CREATE: u64 = (O_CREAT | O_WRONLY | O_TRUNC) as u64;

#[rustfmt::skip]
static CALLS: &[SystemCall] = &[
    call(open, 3, PATHS, |it, [path, flags, mode, ..]| files::open(it, [HERE, path, flags, mode, 0, 0])),
    call(creat, 2, PATHS, |it, [path, mode, ..]| files::open(it, [HERE, path, CREATE, mode, 0, 0])),
    call(openat, 4, PATHS, files::open),
    call(memfd_create, 2, Exact, files::memfd_create),
    call(stat, 2, STATUS, |it, [path, to, ..]| status::stat(it, [HERE, path, to, 0, 0, 0])),
    call(lstat, 2, STATUS, |it, [path, to, ..]| status::stat(it, [HERE, path, to, AT_SYMLINK_NOFOLLOW.into(), 0, 0])),
    call(newfstatat, 4, STATUS, status::stat),
    call(fstat, 2, STATUS, status::fstat),
    call(statx, 5, STATUS, status::statx),
    call(access, 2, PATHS, |it, [path, mode, ..]| status::access(it, [HERE, path, mode, 0, 0, 0])),
    call(faccessat, 3, PATHS, status::access),
    call(faccessat2, 4, PATHS, status::access),
    call(chmod, 2, PATHS, |it, [path, mode, ..]| status::chmod(it, [HERE, path, mode, 0, 0, 0])),
    call(fchmodat, 3, PATHS, status::chmod),
    call(fchmod, 2, Exact, status::fchmod),
    call(umask, 1, Exact, processes::umask),
    call(readlink, 3, PATHS, |it, [path, to, room, ..]| directories::read_link(it, [HERE, path, to, room, 0, 0])),
    call(readlinkat, 4, PATHS, directories::read_link),
    call(symlink, 2, PATHS, |it, [target, path, ..]| directories::symlink(it, [target, HERE, path, 0, 0, 0])),
    call(symlinkat, 3, PATHS, directories::symlink),
    call(link, 2, PATHS, |it, [from, to, ..]| directories::link(it, [HERE, from, HERE, to, 0, 0])),
    call(linkat, 5, PATHS, directories::link),
    call(mkdir, 1, PATHS, |it, [path, ..]| directories::mkdir(it, [HERE, path, 0, 0, 0, 0])),
    call(mkdirat, 2, PATHS, directories::mkdir),
    call(rmdir, 1, PATHS, |it, [path, ..]| directories::unlink(it, [HERE, path, AT_REMOVEDIR.into(), 0, 0, 0])),
    call(unlink, 1, PATHS, |it, [path, ..]| directories::unlink(it, [HERE, path, 0, 0, 0, 0])),
    call(unlinkat, 3, PATHS, directories::unlink),
    call(rename, 2, PATHS, |it, [from, to, ..]| directories::rename(it, [HERE, from, HERE, to, 0, 0])),
    call(renameat, 4, PATHS, directories::rename),
    call(renameat2, 5, PATHS, directories::rename),
    call(getdents64, 3, STATUS, directories::list),
    call(getcwd, 2, Exact, directories::getcwd),
    call(chdir, 1, PATHS, directories::chdir),
    call(fchdir, 1, Exact, directories::fchdir),
    call(truncate, 2, PATHS, contents::truncate),
    call(ftruncate, 2, Exact, contents::ftruncate),
    call(fallocate, 4, Exact, contents::fallocate),
    call(fsync, 1, Exact, contents::fsync),
    call(fdatasync, 1, Exact, contents::fsync),
    call(fadvise64, 4, Unobservable("files are never cached"), contents::fadvise),

    call(read, 3, READING, |it, all| transfer::read(it, all, Plain)),
    call(pread64, 4, READING, |it, all| transfer::read(it, all, Positioned)),
    call(readv, 3, READING, |it, all| transfer::read(it, all, Vector)),
    call(preadv, 4, READING, |it, all| transfer::read(it, all, PositionedVector)),
    call(write, 3, SENDING, |it, all| transfer::write(it, all, Plain)),
    call(pwrite64, 4, Exact, |it, all| transfer::write(it, all, Positioned)),
    call(writev, 3, SENDING, |it, all| transfer::write(it, all, Vector)),
    call(pwritev, 4, Exact, |it, all| transfer::write(it, all, PositionedVector)),
    call(lseek, 3, Exact, transfer::lseek),
    call(close, 1, Exact, descriptors::close),
    call(close_range, 3, Exact, descriptors::close_range),
    call(dup, 1, Exact, |it, [old, ..]| descriptors::duplicate(it, old, 0, false)),
    call(dup2, 2, Exact, descriptors::dup2),
    call(dup3, 3, Exact, descriptors::dup3),
    call(fcntl, 2, Exact, control::fcntl),
    call(ioctl, 3, MayAssume(&[StandardStreams]), control::ioctl),
    call(flock, 2, Exact, locks::flock),
    call(pipe, 1, Exact, streams::pipe),
    call(pipe2, 2, Exact, streams::pipe),
    call(eventfd, 1, Exact, counters::eventfd),
    call(eventfd2, 2, Exact, counters::eventfd),
    call(timerfd_create, 2, Exact, counters::timerfd_create),
    call(timerfd_settime, 4, TIME, counters::timerfd_settime),
    call(timerfd_gettime, 2, TIME, counters::timerfd_gettime),
    call(signalfd, 3, Exact, counters::signalfd),
    call(signalfd4, 4, Exact, counters::signalfd),
    call(socketpair, 4, Exact, sockets::socketpair),
    call(sendto, 5, SENDING, sockets::sendto),
    call(sendmsg, 3, SENDING, sockets::sendmsg),
    call(recvfrom, 6, Exact, sockets::recvfrom),
    call(recvmsg, 3, Exact, sockets::recvmsg),
    call(shutdown, 2, Exact, sockets::shutdown),
    call(getsockname, 3, Exact, sockets::name),
    call(getpeername, 3, Exact, sockets::name),
    call(getsockopt, 5, MayAssume(&[SocketBuffers]), sockets::getsockopt),
    call(setsockopt, 3, MayAssume(&[SocketBuffers]), sockets::setsockopt),
    call(poll, 3, POLLING, descriptors::poll::poll),
    call(ppoll, 5, POLLING, descriptors::poll::ppoll),
    call(select, 5, POLLING, descriptors::poll::select),
    call(pselect6, 6, POLLING, descriptors::poll::pselect),
    call(epoll_create, 1, Exact, |it, [size, ..]| ensure(size as i32 > 0, EINVAL).and_then(|()| epoll::create(it, [0; 6]))),
    call(epoll_create1, 1, Exact, epoll::create),
    call(epoll_ctl, 4, POLLING, epoll::control),
    call(epoll_wait, 4, POLLING, epoll::wait_in_milliseconds),
    call(epoll_pwait, 6, POLLING, epoll::wait_in_milliseconds),
    call(epoll_pwait2, 6, POLLING, epoll::wait_in_nanoseconds),
    call(io_uring_setup, 0, Assumes(NoIoUring), |_, _| super::fail(ENOSYS)),

    call(mmap, 6, MACHINE, mappings::map),
    call(munmap, 2, Exact, mappings::unmap),
    call(mprotect, 3, MayAssume(&[PageFlip, UnprotectedHeap]), mappings::protect),
    call(mremap, 5, MayAssume(&[SpacedMappings]), mappings::remap),
    call(brk, 1, Exact, mappings::set_break),
    call(madvise, 3, MayAssume(&[LazyFree]), advice::advise),
    call(msync, 3, Exact, advice::synchronise),
    call(mincore, 3, Assumes(FixedMachine), advice::residence),
    call(mlock, 2, NO_SWAP, advice::make_resident),
    call(munlock, 2, NO_SWAP, advice::lock),
    call(mlockall, 1, NO_SWAP, advice::lock_all),
    call(munlockall, 0, NO_SWAP, |_, _| Ok(0)),
    call(membarrier, 2, MayAssume(&[NoRseq]), barrier::membarrier),
    call(rseq, 0, MayAssume(&[NoRseq]), system::rseq),

    call(clone, 5, FORKING, threads::clone),
    call(clone3, 2, FORKING, threads::clone3),
    call(fork, 0, FORKING, |it, _| threads::clone(it, [SIGCHLD.into(), 0, 0, 0, 0, 0])),
    call(exit, 1, Exact, threads::exit_thread),
    call(exit_group, 1, MayAssume(&[Orphans]), processes::exit),
    call(wait4, 4, MACHINE, processes::wait4),
    call(waitid, 5, MACHINE, processes::waitid),
    call(set_tid_address, 1, Exact, threads::set_exit_futex),
    call(arch_prctl, 2, Exact, threads::arch_prctl),
    call(futex, 3, Exact, super::futex::futex),
    call(set_robust_list, 2, Exact, super::futex::set_robust_list),
    call(get_robust_list, 3, Exact, super::futex::robust_list),
    call(gettid, 0, Exact, threads::own_number),
    call(getpid, 0, Exact, processes::own_number),
    call(getppid, 0, Exact, processes::parent_number),
    call(getpgrp, 0, Exact, processes::group_number),
    call(getpgid, 1, Exact, processes::group_number),
    call(getsid, 1, Exact, processes::group_number),
    call(getuid, 0, Exact, |_, _| Ok(USER)),
    call(geteuid, 0, Exact, |_, _| Ok(USER)),
    call(getgid, 0, Exact, |_, _| Ok(USER)),
    call(getegid, 0, Exact, |_, _| Ok(USER)),

    call(kill, 2, Exact, sending::kill),
    call(tkill, 2, Exact, sending::tkill),
    call(tgkill, 3, Exact, sending::tgkill),
    call(rt_sigqueueinfo, 3, Exact, sending::sigqueue),
    call(rt_tgsigqueueinfo, 4, Exact, sending::tgsigqueue),
    call(rt_sigaction, 4, Exact, actions::sigaction),
    call(sigaltstack, 2, Exact, actions::sigaltstack),
    call(rt_sigprocmask, 4, Exact, signals::sigprocmask),
    call(rt_sigpending, 2, Exact, signals::sigpending),
    call(rt_sigsuspend, 2, Exact, signals::sigsuspend),
    call(rt_sigtimedwait, 4, Exact, signals::sigtimedwait),
    call(rt_sigreturn, 0, Exact, signals::sigreturn),
    call(pause, 0, Exact, signals::pause),
    call(alarm, 1, TIMERS, timers::alarm),
    call(setitimer, 3, TIMERS, timers::setitimer),
    call(getitimer, 2, TIME, timers::getitimer),
    call(timer_create, 3, Exact, timers::create),
    call(timer_settime, 4, TIMERS, timers::set),
    call(timer_gettime, 2, TIME, timers::get),
    call(timer_getoverrun, 1, Exact, timers::overrun),
    call(timer_delete, 1, Exact, timers::delete),

    call(clock_gettime, 2, TIME, super::time::clock_gettime),
    call(gettimeofday, 2, TIME, super::time::gettimeofday),
    call(time, 1, TIME, super::time::seconds),
    call(clock_getres, 2, Exact, super::time::resolution),
    call(nanosleep, 2, TIME, |it, [span, left, ..]| super::time::sleep(it, [CLOCK_MONOTONIC.into(), 0, span, left, 0, 0])),
    call(clock_nanosleep, 4, TIME, super::time::sleep),

    call(sched_yield, 0, Exact, scheduling::give_way),
    call(getcpu, 2, Assumes(TwoPlaces), scheduling::processor),
    call(sched_getaffinity, 3, PROCESSORS, scheduling::affinity),
    call(sched_setaffinity, 3, PROCESSORS, scheduling::set_affinity),
    call(sched_get_priority_min, 1, Exact, scheduling::least_priority),
    call(sched_get_priority_max, 1, Exact, scheduling::most_priority),
    call(sched_getscheduler, 1, Exact, scheduling::policy),
    call(sched_getparam, 2, Exact, scheduling::priority),
    call(getpriority, 2, Exact, scheduling::niceness),
    call(sched_setscheduler, 3, ANY_SCHEDULE, scheduling::set_policy),
    call(sched_setparam, 2, ANY_SCHEDULE, scheduling::set_priority),
    call(setpriority, 3, ANY_SCHEDULE, scheduling::set_niceness),
    call(prctl, 2, Exact, scheduling::prctl),
    call(getrlimit, 2, LIMITS, |it, [resource, to, ..]| limits::prlimit(it, [0, resource, 0, to, 0, 0])),
    call(setrlimit, 2, LIMITS, |it, [resource, new, ..]| limits::prlimit(it, [0, resource, new, 0, 0, 0])),
    call(prlimit64, 4, LIMITS, limits::prlimit),
    call(getrandom, 3, MayAssume(&[FixedRandomness]), system::getrandom),
    call(uname, 1, MACHINE, system::name),
    call(sysinfo, 1, MACHINE, system::statistics),
    call(getrusage, 2, Assumes(FixedMachine), system::usage),
    call(times, 1, Assumes(FixedMachine), system::times),
];

impl SystemCall {
    pub fn numbered(number: u64) -> Option<&'static Self> {
        static BY_NUMBER: LazyLock<Vec<Option<&SystemCall>>> = LazyLock::new(|| {
            let mut calls = vec![None; Sysno::last().id() as usize + 1];
            CALLS.iter().for_each(|call| calls[call.number.id() as usize] = Some(call));
            calls
        });
        *BY_NUMBER.get(usize::try_from(number).ok()?)?
    }

    /// On a real machine these do not enter the kernel, so they drain nothing.
    pub fn is_in_vdso(&self) -> bool {
        matches!(self.number, clock_gettime | clock_getres | gettimeofday | Sysno::time | getcpu)
    }

    /// Whether it looks at the argument with this index, given its second.
    pub fn takes(&self, argument: usize, second: u64) -> bool {
        match self.number {
            _ if argument < self.arity => true,
            Sysno::futex => super::futex::takes(second, argument),
            Sysno::fcntl => argument == 2 && control::has_argument(second),
            _ => false,
        }
    }

    /// Makes the call, or goes on with it if the thread sleeps in it. Returns the new value of RAX,
    /// or `None` if the thread then sleeps.
    pub(in crate::process) fn run(
        &self,
        caller: &mut dyn Caller,
        arguments: [u64; 6],
    ) -> Stoppable<Option<u64>> {
        if let Assumes(pretence) = self.fidelity {
            caller.pretend(pretence);
        }
        // A call can change which signals may arrive, and each step looks for those only as it starts.
        let blocked = caller.task().blocked;
        if blocked.is_some() || (signals::are_expected(caller) && !self.is_in_vdso()) {
            caller.synchronise()?;
        }
        let answer = match blocked {
            Some(blocked @ Blocked { on: WaitQueue::Futex { key, is_owned, .. }, .. }) => {
                super::futex::resume(caller, blocked, key, is_owned)
            }
            _ => (self.implementation)(caller, arguments),
        };
        let result = match answer {
            Ok(value) => Ok(value),
            Err(CallError::Errno(errno)) => Ok(u64::from(errno).wrapping_neg()),
            Err(CallError::Interrupted(restart)) => Err(restart),
            Err(CallError::Asleep) => return Ok(None),
            Err(CallError::Stop(end)) => return Err(end),
        };
        if self.is_in_vdso() {
            return Ok(result.ok());
        } else if blocked.is_some() {
            wait::get_up(caller)?;
        }
        let has_set_mask = matches!(self.number, rt_sigprocmask | rt_sigreturn);
        let departure = KernelExit { number: self.number.id() as u64, result, has_set_mask };
        signals::on_return(caller, departure).map(Some).map_err(CallError::into_stop)
    }
}

/// Names a call that has no row.
pub(crate) fn describe(number: u64) -> String {
    let Some(known) = usize::try_from(number).ok().and_then(Sysno::new) else {
        return format!("system call {number}");
    };
    let purpose = match known {
        execve | execveat | vfork => ", to start another program",
        socket | connect | bind | listen | accept | accept4 => {
            ", to use the network or a named socket"
        }
        io_setup => ", for asynchronous input and output",
        inotify_init | inotify_init1 | fanotify_init => ", to watch files",
        shmget | semget | msgget | mq_open => ", for System V objects or message queues",
        _ => "",
    };
    format!("the system call `{}`{purpose}", known.name())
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
                MayAssume(all) => {
                    let texts: Vec<_> = all.iter().map(|it| it.text()).collect();
                    format!("Where it matters, the verdict says that {}", texts.join("; or that "))
                }
            };
            table += &format!("| {} | {words} |\n", names.join(", "));
        }
        let manual = include_str!("../../../docs/check.md");
        assert!(manual.contains(&format!("\n{table}\n")), "docs/check.md needs:\n{table}");
    }

    #[test]
    fn every_row_is_compared_with_the_host() {
        let program = include_str!("../../../tests/programs/calls.c");
        for name in CALLS.iter().map(|call| call.number.name()) {
            let uses = [format!("TRY({name},"), format!("TRY({name})"), format!("SYS_{name}")];
            assert!(uses.iter().any(|it| program.contains(it)), "calls.c leaves out `{name}`");
        }
    }
}
