//! Worker processes: pinned, tied to our life, and unable to make system calls that matter.

use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
use rustix::process::{self, DumpableBehavior, Pid, Signal, WaitOptions};
use rustix::thread::{self, CpuSet};

/// Proof that the caller is a worker process.
pub(super) struct Confined(());

/// What a worker does when the system, often an emulator, has no seccomp.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WithoutSeccomp {
    Run,
    Refuse,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Finished,
    Unpinned,
    Unconfined,
    Panicked,
    Signalled(i32),
}

/// By exit status.
const EXITS: [Exit; 4] = [Exit::Finished, Exit::Unpinned, Exit::Unconfined, Exit::Panicked];

/// Dropping it kills the process.
pub(super) struct Child {
    pid: Pid,
    exit: Option<Exit>,
}

impl Child {
    /// Runs `work` on one processor. It must not allocate. `code` holds the test's instructions.
    #[expect(unsafe_code, reason = "forking")]
    pub fn spawn(
        cpu: usize,
        code: Range<u64>,
        without_seccomp: WithoutSeccomp,
        work: impl FnOnce(&Confined),
    ) -> io::Result<Child> {
        let (parent, filter) = (process::getpid(), filter(code));
        // SAFETY: the child takes no lock that another thread may hold, and leaves by `_exit`.
        let pid = match unsafe { libc::fork() } {
            -1 => return Err(io::Error::last_os_error()),
            pid => Pid::from_raw(pid),
        };
        if let Some(pid) = pid {
            return Ok(Child { pid, exit: None });
        }
        let exit = if settle(parent, cpu).is_err() {
            Exit::Unpinned
        } else if confine(&filter).is_err() && without_seccomp == WithoutSeccomp::Refuse {
            Exit::Unconfined
        } else {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&Confined(()))));
            outcome.map_or(Exit::Panicked, |()| Exit::Finished)
        };
        // SAFETY: this ends the process, and runs none of the parent's exit handlers.
        unsafe { libc::_exit(EXITS.iter().take_while(|&&it| it != exit).count() as i32) }
    }

    /// How the process ended, if it has.
    pub fn exit(&mut self) -> io::Result<Option<Exit>> {
        if self.exit.is_none()
            && let Some((_, status)) = process::waitpid(Some(self.pid), WaitOptions::NOHANG)?
        {
            let exit = status.exit_status().and_then(|status| EXITS.get(status as usize).copied());
            let signalled = status.terminating_signal().map(Exit::Signalled);
            self.exit = Some(exit.or(signalled).unwrap_or(Exit::Panicked));
        }
        Ok(self.exit)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.exit.is_none() && process::kill_process(self.pid, Signal::KILL).is_ok() {
            let _ = rustix::io::retry_on_intr(|| {
                process::waitpid(Some(self.pid), WaitOptions::empty())
            });
        }
    }
}

#[expect(unsafe_code, reason = "resetting signals")]
fn settle(parent: Pid, cpu: usize) -> io::Result<()> {
    process::set_parent_process_death_signal(Some(Signal::KILL))?;
    if process::getppid() != Some(parent) {
        return Err(io::ErrorKind::BrokenPipe.into());
    }
    // A fault is an answer, and should leave no core file.
    process::set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
    // SAFETY: no handler is installed. The parent deals with Ctrl-C.
    unsafe {
        libc::signal(libc::SIGSEGV, libc::SIG_DFL);
        libc::signal(libc::SIGBUS, libc::SIG_DFL);
        libc::signal(libc::SIGINT, libc::SIG_IGN);
    }
    let mut only = CpuSet::new();
    only.set(cpu);
    Ok(thread::sched_setaffinity(None, &only)?)
}

#[expect(unsafe_code, reason = "installing a seccomp filter")]
fn confine(filter: &[sock_filter]) -> io::Result<()> {
    thread::set_no_new_privs(true)?;
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_ptr().cast_mut() };
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the kernel only reads the program, which outlives the call.
    match unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Kills the process at any system call from `code`, which lies below 4 GiB. From elsewhere it
/// allows only waiting, reading the clock and exiting, since a test can jump anywhere.
fn filter(code: Range<u64>) -> Vec<sock_filter> {
    const X86_64: u32 = 0xc000_003e;
    // Offsets into the kernel's `seccomp_data`.
    let [number, architecture, ip_low, ip_high] = [0, 4, 8, 12];
    let branch = |code: u32, k, jt, jf| sock_filter { code: code as u16, jt, jf, k };
    let load = |offset| branch(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let skip = |test, value, if_so, if_not| branch(BPF_JMP | test | BPF_K, value, if_so, if_not);
    let [allow, kill] = [libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_KILL_PROCESS]
        .map(|verdict| branch(BPF_RET | BPF_K, verdict, 0, 0));

    let mut filter = vec![load(architecture), skip(BPF_JEQ, X86_64, 1, 0), kill];
    filter.extend([load(ip_high), skip(BPF_JEQ, 0, 0, 4), load(ip_low)]);
    filter.extend([
        skip(BPF_JGE, code.start as u32, 0, 2),
        skip(BPF_JGE, code.end as u32, 1, 0),
        kill,
    ]);
    filter.push(load(number));
    let needed =
        [libc::SYS_futex, libc::SYS_restart_syscall, libc::SYS_clock_gettime, libc::SYS_exit_group];
    for call in needed {
        filter.extend([skip(BPF_JEQ, call as u32, 0, 1), allow]);
    }
    filter.push(kill);
    filter
}
