//! Theorems 3 and 4, on random tests.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::path::EventMachine;
use super::*;
use crate::axiomatic::each_execution;
use crate::budget::Budget;
use crate::execution::witness::{EventStructure, Location, Value};
use crate::explore::{Grain, Machine};
use crate::litmus::random::{Features, random_test};
use crate::verify::{Clause, violations};

fn random_program(seed: u64) -> Program {
    let [mixed_sizes, pointers, loops] = [1, 2, 4].map(|bit| seed & bit != 0);
    Program::of(&random_test(
        seed,
        Features { mixed_sizes, pointers, loops, ..Features::default() },
    ))
}

/// The first few executions, with their states.
fn executions(program: &Program, rules: Rules) -> Vec<(Execution, Vec<i128>)> {
    let mut found = Vec::new();
    each_execution(program, rules, &Budget::default(), |execution, state| {
        found.push((execution.clone(), state.to_vec()));
        if found.len() < 12 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })
    .unwrap();
    found
}

/// A complete run in which the machine chooses at random, unless that spins for long.
fn random_run(program: &Program, random: &mut fastrand::Rng) -> Option<Run> {
    let mut machine = Machine::new(program, Rules::Tso, Grain::Instruction);
    let (mut state, mut taken) = (machine.initial(), Vec::new());
    for _ in 0..100 {
        let Some(transition) = random.choice(machine.candidates(&state)) else {
            return Some(Run::along(program, Rules::Tso, &taken));
        };
        if let Some((next, _)) = machine.apply(&state, transition) {
            state = next;
            taken.push(transition);
        }
    }
    None
}

fn position(path: &Path, wanted: impl Fn(Label) -> bool) -> usize {
    let found = Vec::from_iter((0..path.labels.len()).filter(|&at| wanted(path.labels[at])));
    assert_eq!(found.len(), 1);
    found[0]
}

fn assert_ok_epath(structure: &EventStructure, path: &Path) {
    let events = &structure.events;
    let time = |e| position(path, |label| matches!(label, Label::Evt(it, _) if it == e));
    let times: Vec<_> = (0..events.len()).map(time).collect();
    for (a, b) in (0..events.len()).flat_map(|a| (0..events.len()).map(move |b| (a, b))) {
        let po = events[a].iiid.proc == events[b].iiid.proc && events[a].iiid < events[b].iiid;
        assert!(!po || times[a] < times[b]);
    }
    assert!(structure.intra_causality.iter().all(|chain| chain.is_sorted_by_key(|&e| times[e])));
    for set in &structure.atomicity {
        let iiid = events[set[0]].iiid;
        let [first, last] =
            [Label::Lock(iiid), Label::Unlock(iiid)].map(|it| position(path, |label| label == it));
        for e in (0..events.len()).filter(|&e| events[e].iiid.proc == iiid.proc) {
            assert_eq!((first..last).contains(&times[e]), set.contains(&e));
        }
    }
}

fn assert_ok_mpath(structure: &EventStructure, path: &Path) {
    let mut machine = EventMachine::new(structure, &path.initial_state);
    for &label in &path.labels {
        let taken = match label {
            Label::Tau(ew) => machine.tau(ew),
            Label::Evt(e, _) => machine.evt(e),
            Label::Lock(iiid) => machine.lock(iiid),
            Label::Unlock(iiid) => machine.unlock(iiid),
        };
        assert_eq!(taken, Some(label));
    }
    assert!(structure.procs.iter().all(|&p| machine.has_drained(p)));
}

/// Drops edges of memory order at random, for as long as the witness stays valid.
fn weakened(mut witness: Witness, random: &mut fastrand::Rng) -> Witness {
    for _ in 0..4 {
        let mut weaker = witness.clone();
        let chains = &mut weaker.execution_witness.memory_order;
        let Some(chain) = chains.pop().filter(|chain| chain.len() > 1) else { break };
        let at = random.usize(1..chain.len());
        // Each of two neighbours keeps its place among all the others.
        chains.extend([at - 1, at].map(|out| [&chain[..out], &chain[out + 1..]].concat()));
        if violations(&weaker).is_empty() {
            witness = weaker;
        }
    }
    witness
}

#[test]
fn every_path_of_the_machine_gives_a_valid_execution() {
    let (mut random, mut checked) = (fastrand::Rng::with_seed(3), 0);
    for program in (0..300).map(random_program) {
        for run in (0..3).filter_map(|_| random_run(&program, &mut random)) {
            let structure = Structure::new(&program, &run.execution).unwrap();
            let path = annotated(&run, &structure).unwrap();
            assert_ok_epath(&structure.paper, &path);
            let witness = of_run(&program, &run, &run.state).unwrap();
            assert_eq!(violations(&witness), [], "{}", program.test);
            let rfmap = BTreeSet::from_iter(&witness.execution_witness.rfmap);
            assert_eq!(rfmap, BTreeSet::from_iter(&structure.rfmap));
            checked += 1;
        }
    }
    assert!(checked > 700);
}

#[test]
fn every_valid_execution_has_a_path_that_respects_its_memory_order() {
    let (mut random, mut partial) = (fastrand::Rng::with_seed(4), 0);
    for program in (0..120).map(random_program) {
        for (execution, state) in executions(&program, Rules::Tso) {
            let witness =
                weakened(of_execution(&program, &execution, &state).unwrap(), &mut random);
            assert_eq!(violations(&witness), [], "{}", program.test);
            let Witness { event_structure: structure, execution_witness: given, .. } = &witness;
            let path = Path::from_witness(structure, given).unwrap();
            assert_ok_epath(structure, &path);
            assert_ok_mpath(structure, &path);
            let back = path.to_witness(structure);
            assert_eq!(BTreeSet::from_iter(&back.rfmap), BTreeSet::from_iter(&given.rfmap));
            let time = |e: &usize| back.memory_order[0].iter().position(|it| it == e).unwrap();
            assert!(given.memory_order.iter().all(|chain| chain.iter().is_sorted_by_key(time)));
            partial += usize::from(given.memory_order.len() > 1);
        }
    }
    assert!(partial > 100);
}

#[test]
fn every_valid_execution_of_every_model_has_a_run_with_the_same_rf_and_co() {
    for seed in 0..200 {
        let [mixed_sizes, memory_types] = [1, 2].map(|bit| seed & bit != 0);
        let features =
            Features { mixed_sizes, memory_types, streaming: true, ..Default::default() };
        let program = Program::of(&random_test(seed, features));
        for rules in [Rules::Sc, Rules::Tso, Rules::TsoNoForward, Rules::Ex86] {
            for (execution, state) in executions(&program, rules) {
                let run = Run::of(&program, rules, &execution);
                assert_eq!((run.execution, run.state), (execution, state), "{}", program.test);
            }
        }
    }
}

#[test]
fn a_witness_is_tied_to_the_state_that_the_engine_reported() {
    let program = Program::of(include_str!("../../../examples/tso/n6.litmus"));
    let (execution, state) = executions(&program, Rules::Tso).remove(0);
    for slot in 0..state.len() {
        let mut wrong = state.clone();
        wrong[slot] += 1;
        let witness = of_execution(&program, &execution, &wrong).unwrap();
        assert_eq!(violations(&witness)[0].clause, Clause::FinalState);
    }
}

#[test]
fn the_papers_first_example_has_its_four_events() {
    let program = Program::of(
        "X86 tso1\n{}\nP0|P1;\nMOV [x],$1|MOV [x],$2;\nMOV EAX,[x]|;\nexists (0:EAX=2)",
    );
    let (execution, state) =
        executions(&program, Rules::Tso).into_iter().find(|(_, state)| state == &[2]).unwrap();
    let witness = of_execution(&program, &execution, &state).unwrap();
    let events = witness.event_structure.events.iter().map(ToString::to_string);
    let expected = [
        "proc:0 poi:0 W [x]=1",
        "proc:0 poi:1 R [x]=2",
        "proc:0 poi:1 W 0:EAX=2",
        "proc:1 poi:0 W [x]=2",
    ];
    assert_eq!(Vec::from_iter(events), expected);
    assert_eq!(witness.event_structure.intra_causality, [[1, 2]]);
    assert_eq!(witness.execution_witness.memory_order, [[0, 3, 1]]);
    assert_eq!(witness.execution_witness.rfmap, [(3, 1)]);
    assert_eq!(witness.final_state, [(Location::Reg(0, "EAX".into()), Value(2))].into());
}
