//! The system calls. Each is atomic, and first waits for the thread's write buffer to drain.

mod files;
mod futex;
mod mappings;
mod numbers;
mod threads;
mod time;

pub(super) use files::{Files, map_persistent_files};

use super::layout::WORD;
use super::outcome::{End, Fault};
use super::slots::Registers;
use super::step::{Step, Stop};
use super::thread::RAX;
use crate::isa::{Bus, Cpu, Fence};
use numbers::{Call, Errno};

/// The user and group that the program runs as.
pub(super) const USER: u64 = 1000;
/// Also the main thread's id.
const PROCESS_ID: u64 = 100;
const PROCESSORS: u32 = 4;

/// RDI, RSI, RDX, R10, R8 and R9.
const ARGUMENTS: [usize; 6] = [7, 6, 2, 10, 8, 9];

/// The longest string that the kernel reads, and the most that it copies in one call.
const PATH_MAX: u64 = 4096;
const MOST_COPIED: u64 = 1 << 20;

/// What a call returns to the program, unless it stops the step.
type Answer = Stop<u64>;

fn fail(errno: Errno) -> Answer {
    Ok((errno as u64).wrapping_neg())
}

fn unsupported<T>(what: impl Into<String>) -> Stop<T> {
    Err(End::Unsupported(what.into()))
}

impl Step<'_> {
    pub(super) fn system_call(&mut self, cpu: &mut Cpu) -> Stop {
        self.usage.read_registers(Registers::general(RAX));
        let Some((call, arity)) = Call::numbered(cpu.gpr[RAX]) else {
            return unsupported(numbers::describe(cpu.gpr[RAX]));
        };
        let mut arguments = [0; 6];
        for at in (0..6).filter(|&at| at < arity || takes_more(call, cpu.gpr[ARGUMENTS[1]], at)) {
            self.usage.read_registers(Registers::general(ARGUMENTS[at]));
            arguments[at] = cpu.gpr[ARGUMENTS[at]];
        }
        if !call.is_in_vdso() {
            let recorded = self.events.len();
            self.fence(Fence::Memory)?;
            self.events.truncate(recorded);
        }
        cpu.gpr[RAX] = self.answer(call, arguments, cpu)?;
        self.usage.write_registers(Registers::general(RAX));
        Ok(())
    }

    /// The C library's `syscall` passes on six arguments however many it was given. Clearing the
    /// spare registers keeps their litter from telling states apart.
    pub(super) fn clear_spare_arguments(&mut self, cpu: &mut Cpu) {
        /// Where the function gets the call's number and its first five arguments.
        const PARAMETERS: [usize; 6] = [7, 6, 2, 1, 8, 9];
        let Some((call, arity)) = Call::numbered(cpu.gpr[PARAMETERS[0]]) else { return };
        let command = cpu.gpr[PARAMETERS[2]];
        for (at, &index) in PARAMETERS[1..].iter().enumerate().skip(arity) {
            if !takes_more(call, command, at) {
                cpu.gpr[index] = 0;
                self.usage.write_registers(Registers::general(index));
            }
        }
    }

    fn answer(&mut self, call: Call, arguments: [u64; 6], cpu: &mut Cpu) -> Answer {
        use Call::*;
        let [a, b, c, d, ..] = arguments;
        match call {
            Read | Pread64 | Write | Writev | Open | Openat | Close | Lseek | Stat | Lstat
            | Fstat | Newfstatat | Access | Faccessat | Faccessat2 | Readlink | Readlinkat
            | Getcwd | Fcntl | Ioctl | Poll | Ftruncate | Fallocate | Fsync | Fdatasync | Flock
            | Unlink => self.file_call(call, arguments),
            Mmap => self.map(arguments),
            Munmap => self.unmap(a, b),
            Mprotect => self.protect(a, b, c),
            Madvise => self.advise(a, c),
            Msync => self.persist_range(a..a.saturating_add(b)).map(|()| 0),
            Brk => self.set_break(a),
            Clone => self.clone_thread(arguments, cpu),
            Clone3 => self.clone3(a, cpu),
            Exit => self.exit_thread(a),
            ExitGroup => self.exit_process(a),
            Futex => self.futex(arguments),
            SetTidAddress => {
                self.thread.task.exit_futex = a;
                Ok(self.thread_id())
            }
            Gettid => Ok(self.thread_id()),
            ArchPrctl => self.arch_prctl(a, b, cpu),
            Kill | Tkill => signal(b),
            Tgkill => signal(c),
            SchedYield => self.sleep(None),
            Nanosleep => self.clock_nanosleep(0, a),
            ClockNanosleep => self.clock_nanosleep(b, c),
            ClockGettime | Gettimeofday | Time | ClockGetres => self.tell_time(call, a, b),
            RtSigaction => self.report_signal_action(a, c),
            RtSigprocmask => self.fill(c, &[0; 8]),
            Sigaltstack => self.fill_words(b, &[0, 2, 0]),
            Prlimit64 => self.report_limit(b, d),
            Getrlimit => self.report_limit(a, b),
            Getrusage => self.fill(b, &[0; 144]),
            Sysinfo => self.fill(a, &[0; 112]),
            Uname => self.report_system(a),
            Getrandom => self.random_bytes(a, b),
            SchedGetaffinity => self.fill_words(c, &[(1 << PROCESSORS) - 1]).map(|_| WORD),
            Getcpu => {
                self.fill(a, &(u32::from(self.thread.id()) % PROCESSORS).to_le_bytes())?;
                self.fill(b, &[0; 4])
            }
            Getpid => Ok(PROCESS_ID),
            Getppid => Ok(1),
            Getuid | Geteuid | Getgid | Getegid => Ok(USER),
            SchedGetparam => self.fill(b, &[0; 4]),
            SetRobustList | SchedSetaffinity | SchedSetscheduler | SchedGetscheduler | Prctl
            | SchedGetPriorityMax | SchedGetPriorityMin | Mlock | Munlock | Mlockall | Alarm
            | Setrlimit | Umask => Ok(0),
            // The query's answer is that there are no commands, so libraries use fences instead.
            Membarrier if a == 0 => Ok(0),
            Membarrier => unsupported("the system call `membarrier`"),
            // The C library and Rust's have fallbacks for kernels without these.
            Rseq | Statx | Mremap => fail(Errno::NoSys),
        }
    }

    fn arch_prctl(&mut self, command: u64, value: u64, cpu: &mut Cpu) -> Answer {
        const SET_FS: u64 = 0x1002;
        const GET_FS: u64 = 0x1003;
        match command {
            SET_FS => cpu.fs_base = value,
            GET_FS => return self.fill_words(value, &[cpu.fs_base]),
            _ => return fail(Errno::Invalid),
        }
        Ok(0)
    }

    /// No signal is ever delivered. Memory faults are reported as ignored, which keeps Rust from
    /// setting up its stack overflow handler, and the lock that it takes, in every thread.
    fn report_signal_action(&mut self, signal: u64, old: u64) -> Answer {
        const BUS_AND_SEGV: [u64; 2] = [7, 11];
        self.fill_words(old, &[BUS_AND_SEGV.contains(&signal).into(), 0, 0, 0])
    }

    fn report_limit(&mut self, resource: u64, limit: u64) -> Answer {
        const STACK: u64 = 3;
        self.fill_words(limit, &[if resource == STACK { 8 << 20 } else { u64::MAX }, u64::MAX])
    }

    fn report_system(&mut self, address: u64) -> Answer {
        let fields = ["Linux", "tso", "6.1.0", "", "x86_64", ""];
        self.fill(address, fields.map(|field| format!("{field:\0<65}")).concat().as_bytes())
    }

    /// The same bytes every time.
    fn random_bytes(&mut self, address: u64, size: u64) -> Answer {
        let mut bytes = vec![0; size.min(MOST_COPIED) as usize];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        self.fill(address, &bytes).map(|_| bytes.len() as u64)
    }

    /// Stores a result, unless the pointer is null.
    fn fill(&mut self, address: u64, bytes: &[u8]) -> Answer {
        for (index, chunk) in bytes.chunks(WORD as usize).enumerate().filter(|_| address != 0) {
            let value = chunk.iter().rfold(0, |value, &byte| value << 8 | u128::from(byte));
            self.store_now(address.wrapping_add(index as u64 * WORD), chunk.len() as u8, value)?;
        }
        Ok(0)
    }

    fn fill_words(&mut self, address: u64, words: &[u64]) -> Answer {
        self.fill(address, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
    }

    fn fetch_words<const N: usize>(&mut self, address: u64) -> Stop<[u64; N]> {
        let mut words = [0; N];
        for (index, word) in words.iter_mut().enumerate() {
            *word = self.load(address.wrapping_add(index as u64 * WORD), WORD as u8)? as u64;
        }
        Ok(words)
    }

    fn fetch(&mut self, address: u64, size: u64) -> Stop<Vec<u8>> {
        let mut bytes = Vec::new();
        for offset in (0..size).step_by(WORD as usize) {
            let count = (size - offset).min(WORD) as usize;
            let value = self.load(address.wrapping_add(offset), count as u8)?;
            bytes.extend(&value.to_le_bytes()[..count]);
        }
        Ok(bytes)
    }

    fn fetch_string(&mut self, address: u64) -> Stop<String> {
        let mut bytes = Vec::new();
        for offset in 0..PATH_MAX {
            match self.load(address.wrapping_add(offset), 1)? {
                0 => break,
                byte => bytes.push(byte as u8),
            }
        }
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }
}

/// Whether a call looks at an argument beyond those that it always does.
fn takes_more(call: Call, command: u64, argument: usize) -> bool {
    call == Call::Futex && futex::takes(command, argument)
}

fn signal(number: u64) -> Answer {
    const ABORT: u64 = 6;
    const ILLEGAL_TRAP_KILL: [u64; 3] = [4, 5, 9];
    match number {
        0 => Ok(0),
        ABORT => Err(End::Fault(Fault::Abort)),
        _ if ILLEGAL_TRAP_KILL.contains(&number) => Err(End::Fault(Fault::Signal(number))),
        _ => unsupported(format!("sending signal {number}")),
    }
}
