//! Repairs, against brute force over every gap of a test.

use std::ops::ControlFlow;

use super::insertion::{Remedy, Site, applied};
use super::*;
use crate::analysis::tests::{asked, example, states};
use crate::axiomatic::each_execution;
use crate::budget::Budget;
use crate::isa::Fence;
use crate::litmus::random::{Features, random_test};
use crate::litmus::{Address, Test};
use crate::machine::Rules;
use crate::program::Program;
use crate::run::{self, Model, Settings};

fn fails(test: Test, goal: Goal) -> bool {
    let (program, budget) = (Program::of(&test.to_string()), Budget::default());
    if goal == Goal::Outcome {
        let answer = run::answer(&program, &Settings::default(), &budget, &mut Vec::new());
        return answer.unwrap().outcomes.satisfying > 0;
    }
    let mut sequential = true;
    each_execution(&program, Rules::Ex86, &budget, |execution, _| {
        sequential &= execution.is_sequential();
        ControlFlow::Continue(())
    })
    .unwrap();
    !sequential
}

/// Whether any `count` of `choices` repair the test.
fn can_repair(test: &Test, goal: Goal, choices: &[Insertion], count: usize) -> bool {
    if count == 0 {
        return !fails(test.clone(), goal);
    }
    // From the end, so that the cells of the choices left stay where they are.
    (0..choices.len())
        .any(|at| can_repair(&applied(test, &choices[at..=at]), goal, &choices[..at], count - 1))
}

fn everywhere(test: &Test, remedies: &[Remedy]) -> Vec<Insertion> {
    let gaps = test.threads.iter().enumerate().flat_map(|(proc, cells)| {
        (1..cells.len()).map(move |cell| Site { proc, cell, next: 0, above_label: false })
    });
    let at = |site| remedies.iter().map(move |remedy| Insertion { site, remedy: remedy.clone() });
    gaps.flat_map(at).collect()
}

/// Checks the repair, and returns its size.
fn check(program: &Program, goal: Goal, remedies: &[Remedy]) -> Option<usize> {
    let (test, choices) = (&program.test, everywhere(&program.test, remedies));
    let model = Model::X86.for_test(program, &mut Vec::new()).unwrap();
    match repair(program, &model, goal, &Budget::default()).unwrap() {
        Repair::Insert(insertions) => {
            assert!(!fails(repaired(test, &insertions), goal), "{test}");
            let fewer = insertions.len().checked_sub(1);
            assert!(fewer.is_none_or(|count| !can_repair(test, goal, &choices, count)), "{test}");
            Some(insertions.len())
        }
        Repair::Impossible(_) => {
            assert!(fails(applied(test, &choices), goal), "{test}");
            None
        }
        Repair::Unknown(cutoff) => panic!("{cutoff}: {test}"),
    }
}

#[test]
fn no_fewer_fences_forbid_an_outcome_or_restore_sc() {
    let (mfence, mut repaired) = ([Remedy::Fence(Fence::Memory)], 0);
    for seed in 0..1500 {
        let [streaming, loops, mixed_sizes] = [1, 2, 4].map(|bit| seed & bit != 0);
        let features = Features { streaming, loops, mixed_sizes, ..Features::default() };
        let program = Program::of(&random_test(seed, features));
        if check(&program, Goal::Sc, &mfence) == Some(0) {
            continue;
        }
        let (all, sequential) = (states(&program, Model::X86), states(&program, Model::Sc));
        if let Some(relaxed) = all.iter().find(|state| !sequential.contains(state)) {
            assert!(check(&asked(&program, relaxed), Goal::Outcome, &mfence) > Some(0));
            repaired += 1;
        }
        assert_eq!(check(&asked(&program, &sequential[0]), Goal::Outcome, &mfence), None);
    }
    assert!(repaired > 30, "{repaired}");
}

#[test]
fn no_fewer_flushes_and_fences_forbid_a_crash_outcome() {
    let flush =
        |name: &str| Remedy::Flush(Address { variable: Some(name.into()), ..Address::default() });
    let remedies = [flush("x"), flush("y"), flush("z"), Remedy::Fence(Fence::Memory)];
    let mut repaired = 0;
    for seed in 0..60 {
        let program = Program::of(&random_test(
            seed,
            Features { crash: true, streaming: true, ..Features::default() },
        ));
        // Brute force flushes everything everywhere, which is slow for more.
        if program.threads.len() > 2 || program.threads.iter().any(|it| it.code.len() > 4) {
            continue;
        }
        for state in states(&program, Model::X86).iter().step_by(2).take(5) {
            repaired +=
                usize::from(check(&asked(&program, state), Goal::Outcome, &remedies).is_some());
        }
    }
    assert!(repaired > 3, "{repaired}");
}

#[test]
fn the_weakest_remedy_is_chosen() {
    for (name, expected) in [
        ("SB", &["mfence", "mfence"][..]),
        ("MP", &[]),
        ("ex86/MP+NT", &["sfence"]),
        ("pex86/slide1", &["clflush (x)"]),
        ("pex86/clwb", &["sfence"]),
    ] {
        let program = example(name);
        let Ok(Repair::Insert(insertions)) =
            repair(&program, &Model::Pex86, Goal::Outcome, &Budget::default())
        else {
            panic!("{name}");
        };
        let added =
            insertions.iter().map(|it| it.remedy.statement(program.test.dialect).to_string());
        assert_eq!(Vec::from_iter(added), expected, "{name}");
    }
}

#[test]
fn a_fence_goes_above_a_loop_and_not_inside_it() {
    let program = Program::of(
        "X86_64 wait\n{}\nP0|P1;\nmovl $1,(x)|movl $1,(y);\nL:|mfence;\nmovl (y),%eax|movl (x),%eax;\n\
         cmpl $2,%eax|;\nje L|;\nexists (0:rax=0 /\\ 1:rax=0)",
    );
    let Ok(Repair::Insert(insertions)) =
        repair(&program, &Model::Tso, Goal::Outcome, &Budget::default())
    else {
        panic!();
    };
    assert!(matches!(&insertions[..], [only] if only.site.above_label));
}
