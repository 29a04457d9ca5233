//! Runs an exercise on the processors, and notes what each load saw.

use std::arch::asm;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::POLL;
use super::barrier::Barrier;
use super::mapping::Mapping;
use super::sandbox::{Child, Exit, WithoutSeccomp};
use crate::budget::Budget;
use crate::hardware::exercise::{Chore, Exercise, LOCATIONS, Sightings};
use crate::hardware::{Mishap, Obstacle};
use crate::history::Deed;

/// The threads meet after so many operations each, or else one would run ahead alone.
const STRETCH: usize = 32;
/// Empty meetings at the start, after which every thread is awake and on its processor.
const WARM_UP: u32 = 256;
/// In words. Two locations share a cache line, and the others each have a pair of lines.
const OFFSETS: [usize; LOCATIONS as usize] = [0, 1, 32, 64];

/// Thread `i` runs on `cpus[i]`.
pub(crate) fn record(
    exercise: &Exercise,
    cpus: &[usize],
    budget: &Budget,
) -> Result<Sightings, Obstacle> {
    let Exercise { chores, threads } = exercise;
    let share = chores.len().div_ceil(*threads);
    let (memory, barrier) = (Mapping::anywhere(4096)?, Barrier::new(*threads)?);
    let logs = cpus.iter().map(|_| Mapping::anywhere(4 * share)).collect::<Result<Vec<_>, _>>()?;
    let places = OFFSETS.map(|offset| &memory.half_words()[offset]);
    let mut children = Vec::new();
    for (thread, (&cpu, log)) in cpus.iter().zip(&logs).enumerate() {
        let work = |_: &_| {
            // A page fault in the run would drain the write buffer.
            log.half_words().iter().for_each(|word| word.store(0, Relaxed));
            let mut indices = exercise.indices(thread);
            (1..=WARM_UP).for_each(|arrival| _ = barrier.wait(thread, arrival));
            for (arrival, log) in (WARM_UP + 1..).zip(log.half_words().chunks(STRETCH)) {
                barrier.wait(thread, arrival);
                for (word, index) in log.iter().zip(&mut indices) {
                    word.store(perform(chores[index], &places, index as u32 + 1), Relaxed);
                }
            }
        };
        children.push(Child::spawn(cpu, 0..0, WithoutSeccomp::Run, work)?);
    }
    await_all(&mut children, cpus, budget)?;
    let seen = |index: usize| logs[index % threads].half_words()[index / threads].load(Relaxed);
    let finals = places.iter().map(|place| place.load(Relaxed)).collect();
    Ok(Sightings { seen: (0..chores.len()).map(seen).collect(), finals })
}

fn await_all(children: &mut [Child], cpus: &[usize], budget: &Budget) -> Result<(), Obstacle> {
    loop {
        let mut running = false;
        for (proc, child) in children.iter_mut().enumerate() {
            match child.exit()? {
                None => running = true,
                Some(Exit::Finished) => {}
                Some(Exit::Unpinned) => return Err(Obstacle::Unpinned(cpus[proc])),
                Some(_) => return Err(Mishap::Fault(proc, "was killed").into()),
            }
        }
        if !running {
            return Ok(());
        }
        budget.spend(0, 0).map_err(Mishap::Budget)?;
        std::thread::sleep(POLL);
    }
}

/// Returns what it saw. In assembly, because a compiler may reorder or merge relaxed atomics.
#[expect(unsafe_code, reason = "exact instructions")]
#[inline(always)]
fn perform(Chore { deed, location }: Chore, places: &[&AtomicU32], mut value: u32) -> u32 {
    let place = places[usize::from(location)].as_ptr();
    // SAFETY: each instruction is one atomic access to an atomic, or none.
    unsafe {
        match deed {
            Deed::Load => asm!("mov {:e}, [{}]", out(reg) value, in(reg) place),
            Deed::Store => asm!("mov [{}], {:e}", in(reg) place, in(reg) value),
            Deed::Update => asm!("xchg [{}], {:e}", in(reg) place, inout(reg) value),
            Deed::Fence | Deed::Final => asm!("mfence"),
        }
    }
    value
}
