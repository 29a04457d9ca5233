//! Running a test in user mode, which needs Linux on x86-64.

mod barrier;
mod counts;
mod host;
#[cfg(test)]
mod instruction_tests;
mod mapping;
mod recorder;
mod sandbox;
mod setting;
mod stage;
mod tuner;
mod worker;

pub(crate) use host::{cpus, processor};
pub(crate) use recorder::record;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::plan::Plan;
use super::{Histogram, Mishap, Obstacle, Request};
use crate::execution::MemoryType;
use crate::program::Program;
use sandbox::{Child, Exit, WithoutSeccomp};
use stage::{Notice, Stage, is_set};
use worker::Worker;

/// Enough to make a round's barriers negligible, and few enough to stay in the caches.
const INSTANCES: u64 = 512;
const POLL: Duration = Duration::from_millis(2);
/// A thread that reaches no barrier for this long is taken to spin for ever.
const STALL: Duration = Duration::from_secs(2);

pub(crate) fn run(program: &Program, request: &Request) -> Result<Histogram, Obstacle> {
    let plan = Plan::new(program, INSTANCES);
    check(&plan, request)?;
    match attempt(&plan, request, WithoutSeccomp::Refuse) {
        Err(Obstacle::Unconfined) if (request.is_harmless)() => {
            attempt(&plan, request, WithoutSeccomp::Run)
        }
        outcome => outcome,
    }
}

fn attempt(
    plan: &Plan,
    request: &Request,
    without_seccomp: WithoutSeccomp,
) -> Result<Histogram, Obstacle> {
    let stage = Stage::new(plan)?;
    let start = Instant::now();
    let mut children = Vec::new();
    for (proc, &cpu) in request.cpus.iter().enumerate().take(stage.workers()) {
        let (mut worker, code) = (Worker::new(&stage, proc), stage.code(proc).addresses());
        let work = |confined: &_| worker.work(request.amount, confined);
        children.push(Child::spawn(cpu, code, without_seccomp, work)?);
    }
    let mishap = supervise(&stage, children, request)?;
    let mishap = mishap.or(is_set(stage.notice(Notice::Full)).then_some(Mishap::TooManyStates));
    let counts = stage.counts.iter().flat_map(|counts| counts.entries());
    Ok(Histogram::new(plan, counts, start.elapsed(), mishap))
}

fn check(plan: &Plan, request: &Request) -> Result<(), Obstacle> {
    super::check(plan.program)?;
    let threads = &plan.program.threads;
    if let Some(memory) = plan.types.iter().find(|&&memory| memory != MemoryType::WriteBack) {
        return Err(Obstacle::MemoryType(memory.name()));
    }
    if threads.len() > request.cpus.len() {
        return Err(Obstacle::Cores { needed: threads.len(), available: request.cpus.len() });
    }
    match threads.iter().flat_map(|thread| &thread.code).find_map(host::missing_feature) {
        Some(feature) => Err(Obstacle::Feature(format!("{feature:?}"))),
        None => Ok(()),
    }
}

/// Waits for the workers to finish, and kills them all if one faults or stalls.
fn supervise(
    stage: &Stage,
    mut children: Vec<Child>,
    request: &Request,
) -> Result<Option<Mishap>, Obstacle> {
    let (mut arrivals, mut idle) = (stage.barrier.arrivals(), Duration::ZERO);
    let mut cut_short = None;
    loop {
        std::thread::sleep(POLL);
        let mut running = false;
        for (proc, child) in children.iter_mut().enumerate() {
            match child.exit()? {
                None => running = true,
                Some(Exit::Finished) => {}
                Some(Exit::Unpinned) => return Err(Obstacle::Unpinned(request.cpus[proc])),
                Some(Exit::Unconfined) => return Err(Obstacle::Unconfined),
                Some(Exit::Panicked) => return Ok(Some(Mishap::Fault(proc, "broke the harness"))),
                Some(Exit::Signalled(signal)) => {
                    return Ok(Some(Mishap::Fault(proc, cause(signal))));
                }
            }
        }
        if !running {
            return Ok(cut_short);
        }
        if let Err(exhausted) = request.budget.spend(0, 0) {
            stage.notice(Notice::Stop).store(1, Relaxed);
            cut_short = Some(Mishap::Budget(exhausted));
        }
        // Polls are counted, not the clock, so that a suspended job is not taken for a spin.
        let before = std::mem::replace(&mut arrivals, stage.barrier.arrivals());
        idle = if before == arrivals { idle + POLL } else { Duration::ZERO };
        if cut_short.is_some() && idle >= STALL / 20 {
            return Ok(cut_short);
        } else if idle >= STALL {
            let lead = |proc: &usize| arrivals[*proc].wrapping_sub(arrivals[0]) as i32;
            return Ok((0..arrivals.len()).min_by_key(lead).map(Mishap::Spin));
        }
    }
}

fn cause(signal: i32) -> &'static str {
    match signal {
        libc::SIGSEGV | libc::SIGBUS => "made a bad access or ran a privileged instruction",
        libc::SIGILL => "ran an invalid instruction",
        libc::SIGFPE => "divided by zero or overflowed a division",
        libc::SIGTRAP => "hit a breakpoint",
        libc::SIGSYS => "tried to make a system call",
        _ => "was killed by a signal",
    }
}
