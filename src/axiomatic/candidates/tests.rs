//! This enumerator against the built-in models', and against itself with nothing pruned.

use super::*;
use crate::axiomatic::{self, Older, OlderJudge};
use crate::cat::{self, EX86, Evaluator, Model, Options};
use crate::generate::test_of_history;
use crate::history::Histories;
use crate::history::tests::random_text;
use crate::litmus::random::{Features, random_test};
use crate::litmus::{Proposition, Value};
use crate::machine::Rules;
use crate::program::Fault;

const COHERENT: &str = "include \"cos.cat\" acyclic po-loc | rf | co | fr";

fn model(text: &str) -> Model {
    Model::new("test.cat", text, &Options::default()).unwrap()
}

fn judged(program: &Program, judge: &mut dyn Judge) -> Outcomes {
    enumerate(program, judge, Unrolling::bounded(DEFAULT_UNROLL), &Budget::default(), None).unwrap()
}

fn under(model: &Model, program: &Program) -> Outcomes {
    judged(program, &mut Evaluator::new(model))
}

/// Without what only the built-in engines note.
fn built_in(rules: Rules, program: &Program) -> Outcomes {
    Outcomes {
        may_depend_on_vendor: false,
        ..axiomatic::outcomes(program, rules, &Budget::default())
    }
}

/// `TSO_TEST_SCALE=100` makes a soak test of these.
fn random_programs(count: u64, features: Features) -> impl Iterator<Item = Program> {
    let scale = std::env::var("TSO_TEST_SCALE").map_or(1, |it| it.parse().unwrap());
    (0..count * scale).map(move |seed| Program::of(&random_test(seed, features)))
}

fn assert_agree(text: &str, rules: Rules, count: u64, features: Features) {
    let model = model(text);
    for program in random_programs(count, features) {
        assert_eq!(
            under(&model, &program),
            built_in(rules, &program),
            "{rules:?}\n{}",
            program.test
        );
    }
}

/// The threads' columns, with `;` between instructions.
fn program(init: &str, threads: &[&str], condition: &str) -> Program {
    let columns: Vec<Vec<_>> = threads.iter().map(|code| code.split(';').collect()).collect();
    let names: Vec<_> = (0..threads.len()).map(|proc| format!("P{proc}")).collect();
    let row = |row| {
        let cells: Vec<_> = columns.iter().map(|cells| *cells.get(row).unwrap_or(&"")).collect();
        cells.join("|") + ";\n"
    };
    let rows: String = (0..columns.iter().map(Vec::len).max().unwrap()).map(row).collect();
    Program::of(&format!(
        "X86_64 test\n{{{init}}}\n{};\n{rows}exists ({condition})",
        names.join("|")
    ))
}

#[test]
fn our_cat_files_agree_with_sc_and_tso() {
    let mixed = Features { mixed_sizes: true, pointers: true, ..Features::default() };
    for (text, rules) in [(cat::SC, Rules::Sc), (cat::TSO, Rules::Tso)] {
        assert_agree(text, rules, 150, Features { streaming: true, ..Features::default() });
        assert_agree(text, rules, 60, mixed);
    }
}

#[test]
fn our_cat_file_agrees_with_ex86() {
    let extended = Features { memory_types: true, streaming: true, ..Features::default() };
    assert_agree(EX86, Rules::Ex86, 400, extended);
    assert_agree(
        EX86,
        Rules::Ex86,
        100,
        Features { mixed_sizes: true, pointers: true, ..extended },
    );
}

#[test]
fn unrolled_loops_miss_states_only_if_they_say_so() {
    let (tso, mut cut) = (model(cat::TSO), 0);
    for program in random_programs(100, Features { loops: true, ..Features::default() }) {
        let evaluator = &mut Evaluator::new(&tso);
        let unrolled =
            enumerate(&program, evaluator, Unrolling::bounded(1), &Budget::default(), None)
                .unwrap();
        let all = built_in(Rules::Tso, &program).states;
        assert!(unrolled.states.iter().all(|state| all.contains(state)), "{}", program.test);
        assert!(unrolled.cutoff.is_some() || unrolled.states == all, "{}", program.test);
        cut += usize::from(unrolled.cutoff == Some(Cutoff::Unrolled(1)));
    }
    assert!(cut > 5, "{cut}");
}

#[test]
fn pruning_changes_nothing() {
    let weak = format!(
        "{COHERENT} acyclic addr | data | ctrl | rfe | (co \\ (co; co)) flag ~empty rfi as forwards"
    );
    let small = |program: &Program| {
        let accesses = program.threads.iter().flat_map(|thread| &thread.accesses);
        accesses.map(|access| 1 + usize::from(access.writes)).sum::<usize>() <= 8
    };
    for text in [cat::TSO, &weak] {
        let (compiled, plain) = (model(text), model(text).plain());
        for program in
            random_programs(150, Features { pointers: true, ..Features::default() }).filter(small)
        {
            assert_eq!(under(&compiled, &program), under(&plain, &program), "{}", program.test);
        }
    }
}

#[test]
fn a_model_may_list_the_coherence_orders_itself() {
    let checks = "acyclic po | rf | co | rf^-1; co";
    let listed = model(&format!(
        "include \"cross.cat\" with co from cross(co_locs(co0, partition(W))) {checks}"
    ));
    let given = model(&format!("with co from generate_cos(co0) {checks}"));
    let program = program(
        "",
        &["movl $1,(x);movl $2,(y);movl (x),%eax", "movl $1,(y);movl $2,(x)", "movl $3,(y)"],
        "x=2 /\\ 0:rax=1",
    );
    assert!(given.uses_coherence && !listed.uses_coherence);
    assert_eq!(under(&listed, &program), built_in(Rules::Sc, &program));
    assert_eq!(under(&given, &program), built_in(Rules::Sc, &program));
}

#[test]
fn load_buffering_is_found_through_every_kind_of_dependency() {
    let coherent = model(COHERENT);
    for (kind, code) in [
        ("po", "movl (A),%eax;movl $1,(B)"),
        ("ctrl", "movl (A),%eax;testl %eax,%eax;jz 1f;movl $1,(B);1:"),
        ("data", "movl (A),%eax;movl %eax,%ebx;xorl %ebx,%ebx;incl %ebx;movl %ebx,(B)"),
        (
            "data",
            "movl (A),%eax;movl %eax,%ebx;subl %eax,%ebx;incl %ebx;pushq %rbx;popq %rcx;movl %ecx,(B)",
        ),
        ("addr", "movl (A),%eax;movl %eax,%ebx;xorl %ebx,%ebx;movl $1,B(%rbx)"),
        ("addr", "movl (A),%eax;movl %eax,%ebx;andl $8,%ebx;movl $1,B(%rbx)"),
    ] {
        let threads =
            [code.replace('A', "x").replace('B', "y"), code.replace('A', "y").replace('B', "x")];
        let program = program("", &[&threads[0], &threads[1]], "0:rax=1 /\\ 1:rax=1");
        assert_eq!(under(&coherent, &program).satisfying, 1, "{code}");
        for dependency in ["addr", "data", "ctrl"] {
            let ordered = under(&model(&format!("{COHERENT} acyclic rf | {dependency}")), &program);
            assert_eq!(
                (ordered.satisfying, ordered.cutoff),
                (u64::from(dependency != kind), None),
                "{code}"
            );
        }
    }
}

#[test]
fn no_value_comes_out_of_thin_air() {
    let copies =
        program("", &["movl (x),%eax;movl %eax,(y)", "movl (y),%eax;movl %eax,(x)"], "0:rax=0");
    let outcomes = under(&model(COHERENT), &copies);
    assert_eq!((outcomes.satisfying, outcomes.failing), (3, 0));
}

#[test]
fn computed_pointers_are_followed_and_bad_ones_reported() {
    let reader = "movq (p),%rsi;movl (%rsi),%eax";
    let writer = "movq (q),%rax;addq $4,%rax;movq %rax,(p)";
    let arrays = "int t[2]={5,6}; int *q=t;";
    let sound = program(&format!("{arrays} int *p=t;"), &[reader, writer], "0:rax=6");
    assert_eq!(under(&model(cat::TSO), &sound), built_in(Rules::Tso, &sound));
    let null = program(&format!("{arrays} int *p;"), &[reader, writer], "0:rax=6");
    let fault = Cutoff::Fault { proc: 0, instruction: 1, fault: Fault::BadAddress(0) };
    assert_eq!(under(&model(cat::TSO), &null).cutoff, Some(fault));
}

#[test]
fn a_loop_that_must_end_is_not_cut() {
    let counter = program("", &["movl $5,%ecx;L: incl (x);decl %ecx;jne L"], "x=5");
    let own_store = program("", &["movl $1,(x);L: cmpl $0,(x);je L"], "x=1");
    for program in [counter, own_store] {
        let outcomes = under(&model(cat::TSO), &program);
        assert_eq!((outcomes.satisfying, outcomes.failing, outcomes.cutoff), (1, 0, None));
    }
}

#[test]
fn a_cut_is_noticed_though_the_model_rejects_unfinished_threads() {
    let program = program("", &["L: incl %ebx;cmpl $0,(x);je L;mfence", "movl $1,(x)"], "0:rbx=9");
    for fenced in
        ["~empty MFENCE", "empty R \\ domain(po; [MFENCE])", "empty rf \\ (rf; po; [F]; po^-1)"]
    {
        let outcomes = under(&model(&format!("{COHERENT} {fenced}")), &program);
        assert_eq!((outcomes.failing, outcomes.cutoff), (3, Some(Cutoff::Unrolled(2))), "{fenced}");
    }
    assert!([cat::SC, cat::TSO, EX86].iter().all(|text| model(text).is_closed_under_prefixes()));
}

#[test]
fn more_than_64_events_are_judged_rightly() {
    let stores: Vec<_> = (1..=70).map(|value| format!("movl ${value},(x)")).collect();
    let program = program("", &[&stores.join(";"), "movl (x),%eax"], "1:rax=70");
    assert_eq!(under(&model(cat::TSO), &program), built_in(Rules::Tso, &program));
}

#[test]
fn the_older_models_lie_where_the_paper_puts_them() {
    let within = |small: &Outcomes, large: &Outcomes| {
        small.states.iter().all(|state| large.states.contains(state))
    };
    let mut weaker = 0;
    for program in random_programs(150, Features::default()) {
        let [cc, rev29] =
            [Older::Causal, Older::Rev29].map(|it| judged(&program, &mut OlderJudge::new(it)));
        let tso = built_in(Rules::Tso, &program);
        assert!(within(&built_in(Rules::TsoNoForward, &program), &cc), "{}", program.test);
        assert!(within(&tso, &rev29), "{}", program.test);
        weaker += usize::from(!within(&rev29, &tso));
    }
    assert!(weaker > 0);
}

#[test]
fn overlooking_spinning_misses_no_state() {
    let (models, mut answered) = ([(cat::TSO, Rules::Tso), (cat::SC, Rules::Sc)], 0);
    let programs = random_programs(100, Features { loops: true, ..Features::default() });
    for (program, (text, rules)) in programs.zip(models.into_iter().cycle()) {
        let (model, unrolling) = (model(text), Unrolling { rounds: 2, overlooks_spinning: true });
        let judge = &mut Evaluator::new(&model);
        let found = enumerate(&program, judge, unrolling, &Budget::default(), None).unwrap();
        let is_whole = found.states == built_in(rules, &program).states;
        assert!(found.cutoff.is_some() || is_whole, "{}", program.test);
        answered += usize::from(found.counted == Counted::States);
    }
    assert!(answered > 5, "{answered}");
    assert!(!model(&format!("{COHERENT} ~empty rf")).is_closed_under_removal());
}

/// The test with a condition that asks for some of the numbers of one state, or for a near miss.
fn asking_for_a_state(program: &Program, random: &mut fastrand::Rng) -> Program {
    let states = built_in(Rules::Ex86, program).states;
    let state = states.get(random.usize(..states.len().max(1))).to_vec();
    let mut test = program.test.clone();
    let mut parts = Vec::new();
    for (column, number) in program.question.columns.iter().zip(state) {
        let value = Value::Number(if random.u8(..12) == 0 { 1 } else { number });
        parts.extend(
            random.bool().then(|| Proposition::Is(column.place.clone().into(), value.into())),
        );
        test.locations.push(column.place.clone().into());
    }
    if parts.len() > 2 && random.bool() {
        let either = Proposition::Or(parts.split_off(parts.len() - 2));
        parts.push(if random.bool() { either } else { Proposition::Not(either.into()) });
    }
    test.condition.proposition = Proposition::And(parts);
    Program::new(test, &mut Vec::new()).unwrap()
}

#[test]
fn pruning_by_the_filter_keeps_every_execution_that_passes() {
    let (tso, mut random) = (model(cat::TSO), fastrand::Rng::with_seed(1));
    let features = Features { mixed_sizes: true, ..Features::default() };
    for program in random_programs(100, features) {
        let program = asking_for_a_state(&program, &mut random);
        let (all, narrowed) = (built_in(Rules::Tso, &program), program.narrowed());
        for pruned in [built_in(Rules::Tso, &narrowed), under(&tso, &narrowed)] {
            let wanted = all.states.iter().filter(|it| program.question.satisfied_by(it));
            assert!(pruned.states.iter().eq(wanted), "{}", program.test);
            assert_eq!((pruned.satisfying, pruned.failing), (all.satisfying, 0));
        }
    }
}

#[test]
fn the_directed_search_finds_the_enumerator_s_states() {
    let (mut random, budget) = (fastrand::Rng::with_seed(2), Budget::default());
    let of_history = |round: u64| {
        let text = random_text(&mut fastrand::Rng::with_seed(round), 3, 9, 0);
        let mut history = Histories::of(&text).next().unwrap().history.unwrap();
        // Values that repeat leave the sources open.
        history.operations.iter_mut().for_each(|it| it.written %= 2 + round % 9);
        Program::of(&test_of_history(&history, "h".into()).unwrap().to_string())
    };
    let others = random_programs(200, Features { streaming: true, ..Features::default() });
    let mut found = [0, 0];
    for program in (0..150).map(of_history).chain(others) {
        let program = asking_for_a_state(&program, &mut random).narrowed();
        for rules in [Rules::Sc, Rules::Tso, Rules::Ex86] {
            let directed = || Directed::new(&program, rules, &budget);
            let Some(listed) = directed().map(|it| it.states().unwrap()) else { continue };
            assert_eq!(listed.states, built_in(rules, &program).states, "{}", program.test);
            let execution = directed().unwrap().execution().unwrap();
            found[usize::from(execution.is_some())] += 1;
            let sources = |it: &Execution| {
                (
                    it.events.clone(),
                    it.locations.iter().flat_map(|it| it.writes.clone()).collect::<Vec<_>>(),
                )
            };
            let mut is_valid = false;
            let look = |valid: &Execution, _: &_| {
                is_valid |= execution.as_ref().map(sources) == Some(sources(valid));
                ControlFlow::Continue(())
            };
            axiomatic::each_execution(&program, rules, &budget, look).unwrap();
            assert_eq!(is_valid, listed.satisfying > 0, "{}", program.test);
        }
    }
    assert!(found[0] > 30 && found[1] > 300, "{found:?}");
}

#[test]
fn one_thread_s_spinning_does_not_hide_another_s_cut() {
    let counting = "L: incl %ebx;cmpl $5,%ebx;je M;cmpl $0,(x);je L;M: movl $1,(y)";
    let program = program("", &[counting, "L: cmpl $0,(y);je L"], "0:rbx=5");
    let (tso, unrolling) = (model(cat::TSO), Unrolling { rounds: 2, overlooks_spinning: true });
    let found = enumerate(&program, &mut Evaluator::new(&tso), unrolling, &Budget::default(), None);
    assert_eq!(found.unwrap().cutoff, Some(Cutoff::Unrolled(2)));
}
