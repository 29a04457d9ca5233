use std::collections::HashSet;
use std::ops::ControlFlow;

use super::cycle::{Cycle, Node};
use super::*;
use crate::budget::Budget;
use crate::cat;
use crate::execution::MemoryType;
use crate::history::tests::random_text;
use crate::history::{Consistency, Histories, Validity};
use crate::litmus::Dialect;
use crate::program::{Observation, Program};
use crate::run::{self, Model, Settings};

fn family(edges: &str) -> Family {
    let mut family = Family::default();
    family.edges.read(edges).unwrap();
    family
}

fn cycles(family: &Family, size: usize) -> Vec<Cycle> {
    let mut all = Vec::new();
    let _ = family.each_cycle::<()>(size..=size, &mut |cycle| {
        all.push(cycle);
        ControlFlow::Continue(())
    });
    all
}

/// Goes through the printed text, as a user's test does.
fn observation(cycle: &Cycle, dialect: Dialect, model: Model) -> Observation {
    observation_of(&Program::of(&cycle.test(dialect).unwrap().to_string()), model)
}

fn observation_of(program: &Program, model: Model) -> Observation {
    let settings = Settings { model, ..Settings::default() };
    let answer = run::answer(program, &settings, &Budget::default(), &mut Vec::new());
    answer.unwrap().outcomes.observation()
}

#[test]
fn cycles_get_their_usual_names_from_any_rotation() {
    let cases = [
        ("PodWR Fre PodWR Fre", "SB"),
        ("Fre PodWR Fre MFencedWR", "SB+mfence+po"),
        ("Rfe PodRR Fre MFencedWW", "MP+mfence+po"),
        ("Rfe MFencedRR Fre PodWW", "MP+po+mfence"),
        ("Wse PodWR Fre PodWW", "R"),
        ("Rfi PodRR Fre Rfi PodRR Fre", "SB+rfi-pos"),
        ("Rfe MFencedRR Fre Rfe MFencedRR Fre", "IRIW+mfences"),
        ("PodRR Fre Rfe PodRW Rfe", "WRC"),
        ("PodWR Fre PosWR Fre MFencedWR Fre", "3.SB+mfence+po+pos"),
        ("PodWW Rfe PodRW Coe PodWR Fre", "Z6.0"),
        ("PodWRANa Fre A PodWR Fre", "SB+poanas"),
        ("nt podww wc rfe po fre", "MP+pontna+po+WB.WC"),
    ];
    for (text, name) in cases {
        assert_eq!(parse::cycle(text).unwrap().test(Dialect::X86_64).unwrap().name, name, "{text}");
    }
}

#[test]
fn sc_forbids_every_cycle_in_both_dialects() {
    let family = family("Rfe Rfi Fre Fri Coe Coi Pod** Pos** Rmw");
    let all: Vec<_> = (2..=6).flat_map(|size| cycles(&family, size)).collect();
    assert!(all.len() > 500);
    for (cycle, dialect) in all.iter().zip([Dialect::X86, Dialect::X86_64].into_iter().cycle()) {
        assert_eq!(observation(cycle, dialect, Model::Sc), Observation::Never, "{cycle}");
    }
}

/// So a condition is never forbidden merely because it asks for values that cannot be.
#[test]
fn tso_allows_a_critical_cycle_just_when_a_read_may_pass_a_write() {
    let family = Family { adjacency: Adjacency::Critical, ..family("Rfe Fre Coe Pod** MFenced**") };
    for cycle in (4..=6).flat_map(|size| cycles(&family, size)) {
        let allowed = observation(&cycle, Dialect::X86_64, Model::Tso) == Observation::Sometimes;
        assert_eq!(allowed, cycle.to_string().contains("PodWR"), "{cycle}");
    }
}

#[test]
fn three_writes_to_one_location_get_an_observer() {
    let cycle = parse::cycle("PodWW Coe PosWW Coe PodWR Fre").unwrap();
    assert_eq!(cycle.test(Dialect::X86_64).unwrap().threads.len(), 4);
    assert_eq!(observation(&cycle, Dialect::X86_64, Model::Sc), Observation::Never);
    assert_eq!(observation(&cycle, Dialect::X86_64, Model::Tso), Observation::Sometimes);
}

#[test]
fn enumeration_agrees_with_trying_every_sequence() {
    // No pair of these edges collapses into one.
    let family = Family { threads: 2..=6, ..family("Fre Pod** MFencedWR") };
    for size in 2..=6 {
        let all = Vec::from_iter(family.edges.phrases.iter().flat_map(|it| it.edges()));
        let base = all.len();
        let plain = (0..base.pow(size)).filter_map(|number| {
            let edges: Vec<_> = (0..size).map(|at| all[number / base.pow(at) % base]).collect();
            let meets = |at: usize| edges[at].ends().1 == edges[(at + 1) % edges.len()].ends().0;
            let nodes = (0..edges.len()).all(meets).then(|| edges.iter().copied().map(Node::plain));
            Cycle::new(nodes?.collect()).ok().filter(|cycle| cycle.threads().count() > 1)
        });
        let (plain, fast): (HashSet<_>, _) = (plain.collect(), cycles(&family, size as usize));
        assert_eq!(fast.len(), plain.len());
        assert_eq!(fast.into_iter().collect::<HashSet<_>>(), plain);
    }
}

#[test]
fn variants_have_no_twins_and_read_back() {
    let memory_types = MemoryType::ALL.into();
    let sb = Family { non_temporal: true, memory_types, ..family("PodWR Fre") };
    let variants = cycles(&sb, 4);
    // An unordered pair of threads, each with one of 2 stores to one of 4 types.
    assert_eq!(variants.len(), 8 * 9 / 2);
    let others =
        cycles(&Family { edges: family("Rfe Rfi Fre Pod** Rmw ClWbNextdWW").edges, ..sb }, 5);
    for cycle in variants.into_iter().chain(others.into_iter().step_by(37)) {
        assert_eq!(parse::cycle(&cycle.to_string()).unwrap(), cycle);
    }
}

#[test]
fn impossible_cycles_are_explained() {
    let cases = [
        ("", "no edges"),
        ("PodWR Free", "unknown edge `Free`"),
        ("PodWR Rfe", "do not meet"),
        ("PodWR Fre", "changes location only once"),
        ("Coe Coe", "no program-order edge"),
        ("PodWR PodRW", "never changes thread"),
        ("Rfe Po Po Fre", "needs its directions"),
        ("PodWR NT Fre PodWR Fre", "are for writes"),
        ("A NT PodWR Fre PodWR Fre", "cannot be both"),
        ("PodWR UC Fre WC PodWR Fre", "only one memory type"),
        ("[PodWR Fre PodWR Fre", "not closed"),
        ("PodWR Fre] PodWR Fre", "closes nothing"),
        ("PodWR h0 Fre h2 PodWR Fre", "share a byte"),
        ("NTh0 PodWR Fre PodWR Fre", "4 or 8 bytes"),
        (&"PodWR Fre ".repeat(200), "at most 256 edges"),
    ];
    for (text, message) in cases {
        let error = parse::cycle(text).unwrap_err().message;
        assert!(error.contains(message), "{text}: {error}");
    }
}

#[test]
fn random_programs_assemble_and_depend_only_on_their_seed() {
    let memory_types = MemoryType::ALL.into();
    let family = Family { non_temporal: true, memory_types, ..family("MFence ClFlushOpt") };
    for index in 0..100 {
        for dialect in [Dialect::X86, Dialect::X86_64] {
            let text = |seed| family.random(dialect, (seed, index), 16).to_string();
            assert_eq!(Program::of(&text(1)).test.to_string(), text(1));
            assert!(!text(1).lines().skip(1).eq(text(2).lines().skip(1)));
        }
    }
}

#[test]
fn a_history_is_valid_just_when_tso_run_finds_its_test_s_outcome() {
    let (mut random, mut invalid) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..600 {
        let text = random_text(&mut random, 2 + round % 3, 10, 1);
        let history = Histories::of(&text).next().unwrap().history.unwrap();
        let program = Program::of(&test_of_history(&history, "h".into()).unwrap().to_string());
        for (consistency, model) in [(Consistency::Tso, Model::Tso), (Consistency::Sc, Model::Sc)] {
            let validity = history.check(consistency, &Budget::default());
            let is_never = observation_of(&program, model) == Observation::Never;
            assert_eq!(matches!(validity, Validity::Invalid(_)), is_never, "{text}");
            assert_eq!(matches!(validity, Validity::Valid(_)), !is_never, "{text}");
            invalid += usize::from(is_never);
        }
    }
    assert!((200..1000).contains(&invalid), "{invalid}");
}

fn names(family: &Family, size: usize) -> Vec<String> {
    let mut names = Vec::new();
    let _ = family.each_cycle::<()>(1..=size, &mut |cycle| {
        names.push(name::name(&cycle));
        ControlFlow::Continue(())
    });
    names.sort();
    names
}

#[test]
fn bracketed_edges_appear_only_together_and_count_once() {
    assert_eq!(names(&family("Fre [Rfi,PodRR]"), 4), ["SB+rfi-pos"]);
    assert_eq!(names(&family("[Fre PodWR], Fre, PodWR"), 4), names(&family("Fre PodWR"), 8));
    assert_eq!(names(&family("Fre [PodWR,MFence]"), 4), ["SB+mfences"]);
    let relaxed = family("PodWR [Rfi PodRR]").edges.phrases;
    let family = Family { relaxed, ..family("Fre MFencedWR PodWR [Rfi PodRR]") };
    assert_eq!(names(&family, 4), ["SB", "SB+mfence+po", "SB+mfence+rfi-po", "SB+rfi-pos"]);
    assert_eq!(names(&Family { relaxations: 2..=2, ..family }, 4), ["SB+po+rfi-po"]);
    for (list, message) in [("[Rfi,PodWR]", "not meet"), ("[]", "empty"), ("[A,h0]", "no edge")] {
        assert!(EdgeList::default().read(list).unwrap_err().message.contains(message), "{list}");
    }
}

#[test]
fn sc_forbids_mixed_cycles_that_coherence_alone_allows() {
    let anything = "include \"cos.cat\" acyclic po-loc | rf | co | fr empty rmw & (fr; co)";
    let coherent = Model::Cat(cat::Model::new("", anything, &Default::default()).unwrap().into());
    let family = family("Rfe Rfi Fre Coe Pod** PosWW Rmw b3 h3 w0 q0 Aw2 NTq4");
    let family = Family { min_locations: 2, max_accesses: 3, ..family };
    let mut random = fastrand::Rng::with_seed(1);
    let bare =
        Family { edges: EdgeList { marks: Vec::new(), ..family.edges.clone() }, ..family.clone() };
    let (bare, mut tried) = (Vec::from_iter((4..=6).flat_map(|size| cycles(&bare, size))), 0);
    while tried < 200 {
        let nodes = random.choice(&bare).unwrap().nodes().iter();
        let nodes = nodes.map(|node| node.marked(*random.choice(&family.edges.marks).unwrap()));
        let Ok(cycle) = Cycle::new(nodes.collect()) else { continue };
        assert_eq!(parse::cycle(&cycle.to_string()).unwrap(), cycle);
        assert_eq!(observation(&cycle, Dialect::X86_64, Model::Sc), Observation::Never, "{cycle}");
        if tried % 10 == 0 {
            let program = Program::of(&cycle.test(Dialect::X86_64).unwrap().to_string()).narrowed();
            assert_ne!(observation_of(&program, coherent.clone()), Observation::Never, "{cycle}");
        }
        tried += 1;
    }
}
