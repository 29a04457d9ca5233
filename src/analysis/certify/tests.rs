//! The list of event structures against the engines, and certification of right and wrong answers.

use std::ops::ControlFlow;
use std::path::Path;

use super::*;
use crate::analysis::tests::example;
use crate::axiomatic::{each_execution, outcomes};
use crate::litmus::random::{Features, random_test};
use crate::verify::query::Query;

fn random_program(seed: u64) -> Program {
    let [pointers, streaming, memory_types, crash] = [1, 2, 4, 8].map(|bit| seed & bit != 0);
    let features =
        Features { pointers, streaming, memory_types, crash, mixed_sizes: false, loops: false };
    Program::of(&random_test(seed, features))
}

fn structures(program: &Program) -> Result<Vec<Vec<Event>>, Doubt> {
    let mut all = Vec::new();
    paths::each_structure(program, Rules::Ex86, &Budget::default(), |paths| {
        all.push(paths.iter().flat_map(|path| &path.events).copied().collect());
        Ok(())
    })?;
    Ok(all)
}

const INCREMENTS: &str =
    "X86 increments\n{ }\n P0 | P1 ;\n INC [x] | INC [x] ;\n INC [x] | INC [x] ;\nexists (x=2)";

#[test]
fn every_execution_has_a_listed_structure() {
    let mut compared = 0;
    for program in (0..64).map(random_program).chain([Program::of(INCREMENTS)]) {
        let Ok(all) = structures(&program) else { continue };
        compared += 1;
        let visit = |execution: &Execution, _: &[i128]| {
            assert!(all.contains(&execution.events), "{}", program.test);
            ControlFlow::Continue(())
        };
        each_execution(&program, Rules::Ex86, &Budget::default(), visit).unwrap();
    }
    assert!(compared > 48, "{compared}");
}

#[test]
fn structures_include_the_forbidden_and_refuse_what_the_proofs_leave_out() {
    assert_eq!(structures(&example("MP")).unwrap().len(), 4);
    assert!(matches!(structures(&example("tso/spinlock")), Err(Doubt::Loop)));
    assert!(matches!(structures(&example("field/narrow-store-wide-load")), Err(Doubt::Overlap)));
}

#[test]
fn queries_are_written_as_the_sample_has_them() {
    let program = example("pex86/slide3");
    let events = structures(&program).unwrap().remove(0);
    let question = OpsQuestion::new(&program, Rules::Ex86, &events).unwrap();
    let lost = Bytes::of(events[0].op, 0);
    let query = question.asking(&[lost, events[2].stored()], Some(vec![0, 2]));
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/query-v1.jsonl");
    let sample = std::fs::read_to_string(sample).unwrap();
    assert_eq!(Query::Ex86(&query).to_json_line().trim_end(), sample.lines().next().unwrap());
}

/// Certifies the engine's answer, and then one with a state removed and one with a state added.
fn assert_only_the_answer_is_certified(by: Certification, seed: usize) -> Result<(), Doubt> {
    let answer = outcomes(by.program, by.rules, by.budget);
    let (test, mut listed) = (&by.program.test, BTreeSet::from_iter(answer.states.iter()));
    by.states(&listed)?;
    let Some(removed) = listed.iter().nth(seed % listed.len().max(1)).copied() else {
        return Ok(());
    };

    // Another state's value in one slot, if that gives a new state, and otherwise any new value.
    let changed = |slot, value| [&removed[..slot], &[value], &removed[slot + 1..]].concat();
    let slots = |state: &[i128]| Vec::from_iter((0..state.len()).map(|at| changed(at, state[at])));
    let mut others = (listed.iter().copied().flat_map(slots))
        .chain((!removed.is_empty()).then(|| changed(0, 99_999)));
    if let Some(added) = others.find(|state| !listed.contains(&state[..])) {
        let more = listed.iter().copied().chain([&added[..]]).collect();
        assert!(matches!(by.states(&more), Err(Doubt::Unfounded(it)) if it == added), "{test}");
    }
    listed.remove(removed);
    assert!(matches!(by.states(&listed), Err(Doubt::Unlisted(it)) if it == removed), "{test}");
    Ok(())
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn random_answers_are_certified_and_changed_ones_are_not() {
    let (certifier, budget) = (&Certifier::find().unwrap(), &Budget::default());
    let mut certified = 0;
    for seed in 0..96 {
        let program = &random_program(seed);
        let rules = match (seed % 16 < 2, seed / 16 % 3) {
            (true, 0) => Rules::Sc,
            (true, 1) => Rules::TsoNoForward,
            _ => Rules::Ex86,
        };
        let by = Certification { program, rules, certifier, budget };
        match assert_only_the_answer_is_certified(by, seed as usize) {
            Ok(()) => certified += 1,
            Err(Doubt::Overlap | Doubt::Units | Doubt::TooMany(_)) => {}
            Err(doubt) => panic!("{doubt:?}\n{}", program.test),
        }
    }
    println!("{certified} certified");
    assert!(certified > 64, "{certified}");
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn a_path_that_faults_must_be_impossible() {
    let (certifier, budget) = (&Certifier::find().unwrap(), &Budget::default());
    let publish = |store: &str| {
        Program::of(&format!(
            "X86_64 publish\n{{ uint64_t p; uint64_t y; uint64_t x; 0:rax=x; }}\n P0 | P1 ;\n \
             {store} %rax,(p) | movq (y),%rax ;\n movq $1,(y) | cmpq $0,%rax ;\n | je End ;\n \
             | movq (p),%rbx ;\n | movq (%rbx),%rcx ;\n | End: ;\nexists (1:rax=1)"
        ))
    };
    let listed = BTreeSet::from([&[0][..], &[1]]);
    let certify = |program| {
        Certification { program: &program, rules: Rules::Ex86, certifier, budget }.states(&listed)
    };
    certify(publish("movq")).unwrap();
    assert!(matches!(certify(publish("movnti")), Err(Doubt::Stuck(_))));
}

#[test]
#[ignore = "needs `make -C proofs`"]
fn witnesses_are_rejected_under_other_rules_or_with_another_state() {
    let (certifier, budget) = (&Certifier::find().unwrap(), &Budget::default());
    let (program, mut rejected) = (&example("ex86/MP+NT"), Vec::new());
    let by = Certification { program, rules: Rules::Ex86, certifier, budget };
    let visit = |execution: &Execution, state: &[i128]| {
        by.execution(execution, state).unwrap();
        assert!(matches!(by.execution(execution, &[7, 7]), Err(Doubt::Rejected(_))));
        rejected.extend(Certification { rules: Rules::Sc, ..by }.execution(execution, state).err());
        ControlFlow::Continue(())
    };
    each_execution(program, Rules::Ex86, budget, visit).unwrap();
    assert!(matches!(&rejected[..], [Doubt::Rejected(state)] if state == &[1, 0]), "{rejected:?}");

    let by = Certification { program: &example("pex86/slide2"), ..by };
    by.crash(&[1, 0]).unwrap();
    assert!(matches!(by.crash(&[0, 1]), Err(Doubt::Unfounded(_))));
}

#[test]
#[ignore = "needs `make -C proofs` and ../shared"]
fn two_thread_answers_of_the_corpus_are_certified_and_changed_ones_are_not() {
    let (certifier, budget) = (&Certifier::find().unwrap(), &Budget::default());
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/corpus");
    let entries =
        |folder: &Path| folder.read_dir().into_iter().flatten().map(|it| it.unwrap().path());
    let files = entries(&corpus).flat_map(|folder| entries(&folder));
    let mut certified = 0;
    for file in BTreeSet::from_iter(files.filter(|it| it.extension() == Some("litmus".as_ref()))) {
        let program = &Program::of(&std::fs::read_to_string(&file).unwrap());
        if program.threads.len() <= 2 {
            let by = Certification { program, rules: Rules::Ex86, certifier, budget };
            let checked = assert_only_the_answer_is_certified(by, certified);
            assert!(checked.is_ok(), "{}: {checked:?}", file.display());
            certified += 1;
        }
    }
    assert_eq!(certified, 963);
}
