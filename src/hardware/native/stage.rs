//! The memory that the workers of one test share, and the raw operations on it.

use std::arch::asm;
use std::arch::x86_64::{_mm_clflush, _mm_mfence, _rdtsc};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use iced_x86::Register;

use super::barrier::Barrier;
use super::counts::Counts;
use super::mapping::Mapping;
use super::setting::KNOBS;
use crate::execution::Proc;
use crate::hardware::Obstacle;
use crate::hardware::codegen::{self, ThreadCode};
use crate::hardware::plan::{Line, Plan, Probe};

/// Words between things that different workers write.
const APART: usize = 16;
const BALLAST_LINES: usize = 64;

/// Words of the board, which then has each worker's hits and the setting.
#[derive(Clone, Copy)]
pub(super) enum Notice {
    /// How many instances of the round count. With 0, the workers end.
    Counted,
    /// Set to make the round the last.
    Stop,
    /// Set by a worker whose counts are full.
    Full,
    /// Set by a worker that had to sleep, which spoils the round's timing.
    Slept,
}

pub(super) struct Stage<'a> {
    pub plan: &'a Plan<'a>,
    pub lines: Vec<Line>,
    pub probes: Vec<Vec<Probe>>,
    pub barrier: Barrier,
    pub counts: Vec<Counts>,
    pub stacks: Vec<Option<Mapping>>,
    code: Vec<(Mapping, ThreadCode)>,
    arena: Mapping,
    board: Mapping,
    ballast: Mapping,
}

impl<'a> Stage<'a> {
    pub fn new(plan: &'a Plan) -> Result<Self, Obstacle> {
        let threads = &plan.program.threads;
        let arena = Mapping::at(plan.arena.clone())?;
        let stacks = threads.iter().map(|thread| {
            (!thread.stack.is_empty()).then(|| Mapping::at(thread.stack.clone())).transpose()
        });
        let stacks = stacks.collect::<io::Result<_>>()?;
        let mut code = Vec::new();
        for proc in 0..threads.len() {
            let compiled = codegen::compile(plan, proc, Register::None)?;
            let mut pages = Mapping::low(compiled.bytes.len())?;
            pages.load_code(&compiled.bytes)?;
            code.push((pages, compiled));
        }
        let probes = plan.probes();
        let width = probes.iter().map(Vec::len).sum();
        Ok(Stage {
            plan,
            lines: plan.lines(),
            probes,
            barrier: Barrier::new(threads.len())?,
            counts: threads.iter().map(|_| Counts::new(width)).collect::<io::Result<_>>()?,
            stacks,
            code,
            arena,
            board: Mapping::anywhere(8 * (APART * (1 + threads.len()) + KNOBS))?,
            ballast: Mapping::anywhere(8 * APART * BALLAST_LINES)?,
        })
    }

    pub fn workers(&self) -> usize {
        self.code.len()
    }

    pub fn code(&self, proc: Proc) -> &Mapping {
        &self.code[proc].0
    }

    pub fn notice(&self, notice: Notice) -> &AtomicU64 {
        &self.board.words()[notice as usize]
    }

    /// How often a worker counted the sought outcome in the last round.
    pub fn hits(&self, worker: Proc) -> &AtomicU64 {
        &self.board.words()[APART * (1 + worker)]
    }

    pub fn setting(&self) -> &[AtomicU64] {
        &self.board.words()[APART * (1 + self.workers())..]
    }

    #[inline]
    pub fn word(&self, address: u64) -> &AtomicU64 {
        &self.arena.words()[(address - self.plan.arena.start) as usize / 8]
    }

    /// Lines that all workers write, and that therefore tend to be in another's cache.
    #[inline]
    pub fn ballast(&self, index: usize) -> &AtomicU64 {
        &self.ballast.words()[index % BALLAST_LINES * APART]
    }

    /// Runs one thread of the instances `first..stop`.
    ///
    /// # Safety
    /// The test may overwrite any memory, so only a confined worker process may call this.
    #[inline]
    #[expect(unsafe_code, reason = "calling generated code")]
    pub unsafe fn run(&self, proc: Proc, first: u64, stop: u64) {
        let (pages, code) = &self.code[proc];
        let entry = pages.address() + code.first as u64 + first * code.step as u64;
        // SAFETY: `codegen` makes a System V function of these two arguments.
        unsafe {
            asm!("call {}", in(reg) pages.address(), in("rdi") entry, in("rsi") stop, clobber_abi("sysv64"));
        }
    }
}

#[expect(unsafe_code, reason = "an intrinsic")]
pub(super) fn flush(word: &AtomicU64) {
    // SAFETY: the address is that of a live word.
    unsafe { _mm_clflush(word.as_ptr().cast()) }
}

/// Unlike Rust's fences, this is sure to wait for non-temporal stores and flushes.
#[expect(unsafe_code, reason = "an intrinsic")]
pub(super) fn mfence() {
    // SAFETY: every x86-64 processor has SSE2.
    unsafe { _mm_mfence() }
}

#[expect(unsafe_code, reason = "an intrinsic")]
pub(super) fn time_stamp() -> u64 {
    // SAFETY: every x86-64 processor has the counter.
    unsafe { _rdtsc() }
}

pub(super) fn is_set(notice: &AtomicU64) -> bool {
    notice.load(Relaxed) != 0
}
