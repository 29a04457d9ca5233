//! Running litmus tests on the real processor. This is the only module that may use `unsafe`.

#![cfg_attr(
    not(all(target_arch = "x86_64", target_os = "linux")),
    expect(dead_code, reason = "some requests and failures belong to `native` alone")
)]

mod codegen;
mod exercise;
mod histogram;
pub(crate) mod kernel;
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod native;
mod plan;

pub(crate) use exercise::Exercise;
pub(crate) use histogram::{Histogram, Judged, Standing};
pub(crate) use native::{cpus, processor, record, run};

use std::io;
use std::time::Duration;

use iced_x86::{Instruction, Mnemonic};

use crate::budget::{Budget, Exhausted};
use crate::execution::Proc;
use crate::isa::is_x87;
use crate::litmus::Quantifier;
use crate::machine::Vendor;
use crate::program::Program;

/// How long to run a test.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Amount {
    Iterations(u64),
    Time(Duration),
}

pub(crate) struct Request<'a> {
    pub amount: Amount,
    /// Thread `i` runs on `cpus[i]`.
    pub cpus: &'a [usize],
    pub budget: Budget,
    /// Whether a complete search has shown that the test neither faults nor makes a system call.
    /// Asked only on a system without seccomp, such as some emulators.
    pub is_harmless: &'a dyn Fn() -> bool,
}

/// Why a test was not run.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("it has {needed} threads, but the number of processors to run them on is {available}")]
    Cores { needed: usize, available: usize },
    #[error("this processor lacks {0}")]
    Feature(String),
    #[error("it asks about crashes, which only `tso run` can answer")]
    Crash,
    #[error("it needs {0} memory, which only the kernel can map: see `--kernel-module`")]
    MemoryType(&'static str),
    #[error("{0:?} would leave floating-point state behind for later iterations")]
    Mode(Mnemonic),
    #[error("P{0} cannot be encoded: {1}")]
    Encoding(Proc, String),
    #[error("it mixes memory types and computes an address, whose type is then not known")]
    ComputedAddress,
    #[error("it uses the stack or another implicit address, which the kernel module cannot run")]
    ImplicitAddress,
    #[error("it may fault or spin for ever, which would stop the kernel")]
    Risky,
    #[error("the log has no result for it; was the module written from this very test?")]
    NotInLog,
    #[error("the kernel module reported: {0}")]
    Kernel(String),
    #[error("a thread could not be pinned to processor {0}")]
    Unpinned(usize),
    #[error("this system has no seccomp, and the test is not known to be harmless")]
    Unconfined,
    #[error(transparent)]
    Stopped(#[from] Mishap),
    #[error("{0}")]
    System(#[from] io::Error),
}

/// Why a run ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Mishap {
    #[error("P{0} {1}")]
    Fault(Proc, &'static str),
    #[error("P{0} did not finish an iteration, and seems to spin for ever")]
    Spin(Proc),
    #[error("there were too many different states to count")]
    TooManyStates,
    #[error(transparent)]
    Budget(Exhausted),
}

/// Whose rules hold on the processor of this name. One that names neither vendor may follow either's.
pub(crate) fn vendor(processor: &str) -> Vendor {
    match (processor.contains("Intel"), processor.contains("AMD")) {
        (true, false) => Vendor::Intel,
        (false, true) => Vendor::Amd,
        _ => Vendor::Any,
    }
}

/// What rules a test out on any processor.
fn check(program: &Program) -> Result<(), Obstacle> {
    use Mnemonic::{Fxrstor, Fxrstor64, Ldmxcsr};
    if program.test.condition.crash {
        return Err(Obstacle::Crash);
    }
    let lasts =
        |it: &&Instruction| is_x87(it) || matches!(it.mnemonic(), Fxrstor | Fxrstor64 | Ldmxcsr);
    let lasting = program.threads.iter().flat_map(|thread| &thread.code).find(lasts);
    lasting.map_or(Ok(()), |instruction| Err(Obstacle::Mode(instruction.mnemonic())))
}

/// Whether the state is one that the test's author was looking for: a witness of `exists`, or a
/// counterexample to `forall`.
pub(crate) fn is_sought(program: &Program, printed: &[i128]) -> bool {
    program.question.satisfied_by(printed)
        != (program.test.condition.quantifier == Quantifier::Forall)
}

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
mod native {
    use super::*;

    fn unsupported() -> io::Error {
        io::Error::new(
            io::ErrorKind::Unsupported,
            "running tests needs Linux on an x86-64 processor",
        )
    }

    pub(crate) fn cpus() -> io::Result<Vec<usize>> {
        Err(unsupported())
    }

    pub(crate) fn processor() -> String {
        std::env::consts::ARCH.into()
    }

    pub(crate) fn record(
        _: &Exercise,
        _: &[usize],
        _: &Budget,
    ) -> Result<exercise::Sightings, Obstacle> {
        Err(unsupported().into())
    }

    pub(crate) fn run(_: &Program, _: &Request) -> Result<Histogram, Obstacle> {
        Err(unsupported().into())
    }
}
