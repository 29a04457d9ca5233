//! A whole program under one fixed schedule does what it does natively, by the quick paths and by
//! the plain ones.

use std::path::Path;
use std::process::Command;

use super::*;
use crate::budget::Budget;
use crate::isa::Level;
use crate::machine::Rules;

fn booted(program: &Path, argument: &str, level: Level) -> ProcessImage {
    let setup = Setup {
        rules: Rules::Ex86,
        level,
        fences: Vec::new(),
        folder: None,
        refuse_thread_after: None,
        trust_runtime: true,
        reuse_memory: false,
        updates_always_write: false,
        packs_heap: false,
        allows_panics: false,
        finds_leaks: false,
        spurious_wakeups: false,
        clock: Clock::Any,
        page_flips: true,
        early_wakes: 0,
        memory_types: Vec::new(),
        may_crash: false,
        persistent: Vec::new(),
        persistent_files: Vec::new(),
        lines_persist_in_order: true,
    };
    let mut process = ProcessImage::load(program, &[argument.into()], &[], setup).unwrap();
    process.boot(None, &Budget::default()).unwrap();
    process
}

fn printed(events: &[ThreadEvent]) -> Vec<u8> {
    events.iter().filter_map(ThreadEvent::output).flatten().copied().collect()
}

/// Short turns in a random order, in which each step may or may not own pages and buffer its stores.
fn run_at_random(mut emulation: Emulation, random: &mut fastrand::Rng) -> Vec<u8> {
    let (mut emulator, mut events) = (Emulator::default(), Vec::new());
    loop {
        let id = emulation.threads[random.usize(..emulation.threads.len())].thread.id();
        let mut policy = emulation.plain_policy();
        policy.owns_pages &= random.bool();
        policy.holds_stores = !policy.owns_pages && random.bool();
        let stint = Stint::of(1 << random.u32(..10));
        let action = if random.bool() { ThreadAction::Drain(0) } else { ThreadAction::Run(stint) };
        let Some(step) = emulation.step(&mut emulator, id, (action, &policy), EventDetail::Outline)
        else {
            continue;
        };
        assert!(step.instructions <= stint.fuel);
        events.extend(step.events);
        match step.end {
            StepEnd::ProcessExited => return printed(&events),
            StepEnd::Fault(_) | StepEnd::Unsupported(_) => panic!("{:?}", step.end),
            _ => {}
        }
    }
}

#[test]
fn a_whole_program_prints_what_it_does_natively() {
    let folder = tempfile::tempdir().unwrap();
    let (program, budget) = (folder.path().join("workload"), Budget::default());
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs/workload.c");
    for (seed, optimisation, level) in
        [(1, "-O2", Level::V3), (2, "-O0", Level::V2), (3, "-Os", Level::Baseline)]
    {
        let mut compiler = Command::new("cc");
        compiler.args([optimisation, "-pthread", "-o"]).arg(&program).arg(&source);
        assert!(compiler.status().unwrap().success());
        let native = Command::new(&program).arg(seed.to_string()).output().unwrap().stdout;
        assert!(native.len() > 10);

        let process = booted(&program, &seed.to_string(), level);
        let mut emulation = Emulation::new(&process, &[], &budget);
        let at_random = run_at_random(emulation.clone(), &mut fastrand::Rng::with_seed(seed));
        let (end, events) =
            emulation.run_in_turns(&mut Emulator::default(), |_| true, Stint::of(u64::MAX));
        assert_eq!(
            (end, printed(&events), at_random),
            (StepEnd::ProcessExited, native.clone(), native)
        );
    }
}
