//! Runs an exercise on the processors, and notes what each load saw.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use iced_x86::Register::{EAX, RDI, RSI};
use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand};

use super::POLL;
use super::barrier::Barrier;
use super::mapping::Mapping;
use super::sandbox::{Child, Confined, Exit, WithoutSeccomp};
use crate::budget::Budget;
use crate::execution::Proc;
use crate::hardware::exercise::{Chore, Exercise, LOCATIONS, Sightings};
use crate::hardware::{Mishap, Obstacle};
use crate::history::Deed;

/// The threads meet after so many operations each, or else one would run ahead alone.
const STRETCH: usize = 32;
/// Empty meetings at the start, after which every thread is likely to be on its processor.
const WARM_UP: u32 = 256;
/// Longer than a time slice: on a busy machine, a thread that slept would run each stretch alone.
const PATIENCE: Duration = Duration::from_secs(1);
/// In words. Two locations share a cache line, and the others each have a pair of lines.
const OFFSETS: [usize; LOCATIONS as usize] = [0, 1, 32, 64];

/// One thread's operations as straight-line code, with a function for each stretch.
struct Routine {
    code: Mapping,
    entries: Vec<usize>,
    /// A word for each operation, for what it saw.
    log: Mapping,
}

/// Thread `i` runs on `cpus[i]`.
pub(crate) fn record(
    exercise: &Exercise,
    cpus: &[usize],
    budget: &Budget,
) -> Result<Sightings, Obstacle> {
    let Exercise { chores, threads } = exercise;
    let memory = Mapping::anywhere(4096)?;
    let barrier = Barrier::new(*threads)?.with_patience(PATIENCE);
    let routines = (0..*threads).map(|thread| Routine::new(exercise, thread));
    let routines = routines.collect::<Result<Vec<_>, _>>()?;
    let mut children = Vec::new();
    for (thread, (&cpu, routine)) in cpus.iter().zip(&routines).enumerate() {
        let work = |confined: &_| {
            // A page fault in the run would drain the write buffer.
            routine.log.half_words().iter().for_each(|word| word.store(0, Relaxed));
            (1..=WARM_UP).for_each(|arrival| _ = barrier.wait(thread, arrival));
            for stretch in 0..routine.entries.len() {
                barrier.wait(thread, WARM_UP + 1 + stretch as u32);
                routine.run(stretch, &memory, confined);
            }
        };
        children.push(Child::spawn(cpu, 0..0, WithoutSeccomp::Run, work)?);
    }
    await_all(&mut children, cpus, budget)?;
    let seen =
        |index: usize| routines[index % threads].log.half_words()[index / threads].load(Relaxed);
    let finals = OFFSETS.map(|offset| memory.half_words()[offset].load(Relaxed)).into();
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

impl Routine {
    /// Every thread gets the same number of stretches.
    fn new(exercise: &Exercise, thread: Proc) -> Result<Routine, Obstacle> {
        let stretches = exercise.chores.len().div_ceil(exercise.threads).div_ceil(STRETCH);
        let (mut encoder, mut length, mut entries) = (Encoder::new(64), 0, Vec::new());
        let mut indices = exercise.indices(thread);
        let unencodable = |error: IcedError| Obstacle::Encoding(thread, error.to_string());
        for _ in 0..stretches {
            entries.push(length);
            let mut body = Vec::new();
            for (slot, index) in (0..STRETCH).zip(&mut indices) {
                add(exercise.chores[index], index as u32 + 1, slot, &mut body)
                    .map_err(unencodable)?;
            }
            for instruction in body.iter().chain([&Instruction::with(Code::Retnq)]) {
                length += encoder.encode(instruction, 0).map_err(unencodable)?;
            }
        }
        let mut code = Mapping::anywhere(length)?;
        code.load_code(&encoder.take_buffer())?;
        Ok(Routine { code, entries, log: Mapping::anywhere(4 * STRETCH * stretches)? })
    }

    #[expect(unsafe_code, reason = "calling generated code")]
    #[inline]
    fn run(&self, stretch: usize, memory: &Mapping, _: &Confined) {
        let entry = self.code.address() as usize + self.entries[stretch];
        let log = self.log.address() + (4 * STRETCH * stretch) as u64;
        // SAFETY: `new` put a function there. It changes only EAX, the words of `OFFSETS` and its
        // stretch of the log, which we reach only as atomics.
        unsafe {
            let entry = std::ptr::with_exposed_provenance::<u8>(entry);
            std::mem::transmute::<*const u8, extern "sysv64" fn(u64, u64)>(entry)(
                memory.address(),
                log,
            )
        }
    }
}

/// RDI points at the locations, and RSI at the stretch's log.
fn add(
    chore: Chore,
    value: u32,
    slot: usize,
    body: &mut Vec<Instruction>,
) -> Result<(), IcedError> {
    let word = |base, index: usize| MemoryOperand::with_base_displ(base, 4 * index as i64);
    let place = word(RDI, OFFSETS[usize::from(chore.location)]);
    let note = Instruction::with2(Code::Mov_rm32_r32, word(RSI, slot), EAX)?;
    match chore.deed {
        Deed::Load => body.extend([Instruction::with2(Code::Mov_r32_rm32, EAX, place)?, note]),
        Deed::Store => body.push(Instruction::with2(Code::Mov_rm32_imm32, place, value)?),
        Deed::Update => body.extend([
            Instruction::with2(Code::Mov_r32_imm32, EAX, value)?,
            Instruction::with2(Code::Xchg_rm32_r32, place, EAX)?,
            note,
        ]),
        Deed::Fence | Deed::Final => body.push(Instruction::with(Code::Mfence)),
    }
    Ok(())
}
