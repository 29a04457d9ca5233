//! Explanations and races, on random tests and on the papers'.

use std::ops::ControlFlow;

use super::races::{Scope, search};
use super::*;
use crate::axiomatic::each_execution;
use crate::budget::Budget;
use crate::execution::Execution;
use crate::explore::{Grain, Machine, shortest_run};
use crate::litmus::random::{Features, random_test, random_wide_test};
use crate::machine::{Rules, Vendor};
use crate::program::Program;
use crate::render::StateWriter;
use crate::run::{self, Model, Settings};
use crate::source::Source;

pub(crate) fn example(name: &str) -> Program {
    let path = format!("{}/examples/{name}.litmus", env!("CARGO_MANIFEST_DIR"));
    Program::of(&std::fs::read_to_string(path).unwrap())
}

/// As the log prints them.
pub(crate) fn states(program: &Program, model: Model) -> Vec<String> {
    let settings = Settings { model, ..Settings::default() };
    let answer = run::answer(program, &settings, &Budget::default(), &mut Vec::new()).unwrap();
    answer.outcomes.states.iter().map(|state| StateWriter::new(program).line(state)).collect()
}

pub(crate) fn asked(program: &Program, state: &str) -> Program {
    asking(program, Some(&Source::new("state", state)), &mut Vec::new()).unwrap()
}

pub(crate) fn explained(program: &Program, model: Model) -> Explanation {
    explain(program, &model, &Budget::default(), &mut Vec::new()).unwrap()
}

fn random_program(seed: u64, crash: bool) -> Program {
    let [mixed_sizes, loops, streaming, memory_types] = [1, 2, 4, 8].map(|bit| seed & bit != 0);
    let features = Features { mixed_sizes, loops, streaming, memory_types, crash, pointers: false };
    Program::of(&random_test(seed, features))
}

fn assert_closed(cycle: &Cycle) {
    let next = cycle.edges.iter().cycle().skip(1);
    assert!(cycle.edges.iter().zip(next).all(|(edge, next)| edge.to == next.from), "{cycle:?}");
}

#[test]
fn each_allowed_state_has_a_run_that_ends_in_it() {
    for seed in 0..160 {
        let program = random_program(seed, seed >= 112);
        for state in states(&program, Model::X86).iter().step_by(7).take(4) {
            let asked = asked(&program, state);
            let OutcomeVerdict::Allowed(example) = explained(&asked, Model::X86).verdict else {
                panic!("{state} in {}", program.test);
            };
            assert_eq!(StateWriter::new(&asked).line(&example.state), *state, "{}", program.test);
            example.cycle.iter().for_each(assert_closed);
        }
    }
}

#[test]
fn each_state_that_tearing_adds_has_a_run_and_is_forbidden_without_it() {
    let (any, mut added) = (Model::X86.on(Vendor::Any).unwrap(), 0);
    for seed in 0..24 {
        let program = Program::of(&random_wide_test(seed, false));
        let published = states(&program, Model::X86);
        let torn = states(&program, any.clone());
        for state in torn.iter().filter(|state| !published.contains(state)).step_by(5).take(2) {
            let asked = asked(&program, state);
            let OutcomeVerdict::Allowed(example) = explained(&asked, any.clone()).verdict else {
                panic!("{state} in {}", program.test);
            };
            assert_eq!(StateWriter::new(&asked).line(&example.state), *state, "{}", program.test);
            assert_eq!(Cycle::of(&example.execution, Rules::Cpu(Vendor::Any)), None);
            let OutcomeVerdict::Forbidden(objections) = explained(&asked, Model::X86).verdict
            else {
                panic!("{state} in {}", program.test);
            };
            objections.cases.iter().for_each(|case| assert_closed(case.cycle.as_ref().unwrap()));
            added += 1;
        }
    }
    assert!(added > 4, "{added}");
}

#[test]
fn no_run_is_shorter_than_the_one_shown() {
    for seed in 0..64 {
        let program = random_program(seed, false);
        for state in states(&program, Model::X86).iter().step_by(9).take(2) {
            let asked = asked(&program, state);
            let machine = Machine::new(&asked, Rules::Ex86, Grain::Instruction);
            let searched = shortest_run(machine, &Budget::default()).unwrap().unwrap();
            let OutcomeVerdict::Allowed(example) = explained(&asked, Model::X86).verdict else {
                panic!()
            };
            assert!(example.shortest);
            assert_eq!(example.run.unwrap().steps.len(), searched.len(), "{}", asked.test);
        }
    }
}

#[test]
fn each_state_that_only_a_weaker_model_allows_has_a_cycle() {
    let mut cycles = 0;
    for seed in 0..1200 {
        let program = random_program(seed, false);
        let weak = states(&program, Model::X86);
        for model in [Model::Sc, Model::TsoNoForward, Model::Tso] {
            let strong = states(&program, model.clone());
            let Some(state) = weak.iter().find(|state| !strong.contains(state)) else { continue };
            let OutcomeVerdict::Forbidden(objections) =
                explained(&asked(&program, state), model).verdict
            else {
                panic!("{state} in {}", program.test);
            };
            assert!(!objections.cases.is_empty(), "{state} in {}", program.test);
            objections.cases.iter().for_each(|case| assert_closed(case.cycle.as_ref().unwrap()));
            cycles += 1;
        }
    }
    assert!(cycles > 40, "{cycles}");
}

#[test]
fn forbidden_outcomes_name_the_principle_that_they_break() {
    for (name, principle, relations) in [
        ("MP", Principle::MemoryOrder, "po rf po fr"),
        ("tso/amd5", Principle::MemoryOrder, "po fr po fr"),
        ("tso/amd6", Principle::MemoryOrder, "rf po fr rf po fr"),
        ("tso/n5", Principle::Coherence, "po fr"),
        ("tso/spinlock", Principle::MemoryOrder, "po rf po fr"),
        ("pex86/slide5", Principle::Persistence, "po po po crash"),
    ] {
        let OutcomeVerdict::Forbidden(objections) = explained(&example(name), Model::X86).verdict
        else {
            panic!("{name}");
        };
        let cycle = objections.cases[0].cycle.as_ref().unwrap();
        let names = Vec::from_iter(cycle.edges.iter().map(|edge| edge.reason.relation()));
        assert_eq!((cycle.principle, &*names.join(" ")), (principle, relations), "{name}");
    }
}

/// Whether some SC execution has the same `rf`, for each order in which x86-TSO lets the writes
/// reach memory: SC allows it, and orders no two writes that x86-TSO does not.
fn is_memory_equivalent_to_sc(execution: &Execution) -> bool {
    let [sc, tso] = [Rules::Sc, Rules::Tso].map(|rules| execution.ordered_before(rules).closure());
    let writes = |event: usize| execution.events[event].op.writes();
    sc.is_irreflexive() && sc.pairs().all(|(a, b)| !writes(a) || !writes(b) || tso.contains(a, b))
}

#[test]
fn a_program_has_only_sc_executions_exactly_when_it_has_no_triangular_race() {
    let (budget, mut racy) = (Budget::default(), 0);
    for seed in 0..2000 {
        let [mixed_sizes, pointers, loops] = [1, 2, 4].map(|bit| seed & bit != 0);
        let program = Program::of(&random_test(
            seed,
            Features { mixed_sizes, pointers, loops, ..Default::default() },
        ));
        let mut equivalent = true;
        each_execution(&program, Rules::Tso, &budget, |execution, _| {
            equivalent &= is_memory_equivalent_to_sc(execution);
            if equivalent { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
        .unwrap();
        let races = races(&program, &budget);
        assert_eq!(races.cutoff, None);
        // The enumerator leaves out idle rounds of loops, in which a read may race.
        if !(loops && equivalent) {
            assert_eq!(races.is_sequential(), equivalent, "{}", program.test);
        }
        racy += usize::from(!races.triangular.is_empty());
    }
    assert!((200..1800).contains(&racy), "{racy}");
}

#[test]
fn the_papers_tests_have_the_races_that_they_should() {
    for (name, data, triangular) in
        [("SB", 2, 2), ("MP", 2, 0), ("tso/amd5", 2, 0), ("tso/spinlock", 2, 0)]
    {
        let races = races(&example(name), &Budget::default());
        assert_eq!((races.data.len(), races.triangular.len()), (data, triangular), "{name}");
        assert_eq!(races.is_sequential(), triangular == 0);
    }
    assert!(!races(&example("ex86/MP+NT"), &Budget::default()).is_sequential());
}

#[test]
fn searching_pairs_of_threads_finds_the_same_races() {
    let pairs = |races: &[Race]| {
        Vec::from_iter(
            races.iter().map(|it| [it.read, it.write].map(|it| (it.proc, it.instruction))),
        )
    };
    let programs =
        (0..400).map(|seed| random_program(seed & !2, false)).filter(Program::is_straight);
    let compared = programs.map(|program| {
        let [quick, plain] =
            [Scope::Pairs, Scope::Everything].map(|it| search(&program, it, &Budget::default()));
        assert_eq!(pairs(&quick.data), pairs(&plain.data), "{}", program.test);
        assert_eq!(pairs(&quick.triangular), pairs(&plain.triangular), "{}", program.test);
    });
    assert!(compared.count() > 200);
}
