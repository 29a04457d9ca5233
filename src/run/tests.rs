//! The engines and the models, against one another on seeded random tests.

use super::*;
use crate::litmus::random::{Features, random_test, random_wide_test};
use crate::machine::Vendor;
use crate::program::{Counted, States, Tally};

const PLAIN: Features = Features {
    mixed_sizes: false,
    pointers: false,
    loops: false,
    memory_types: false,
    streaming: false,
    crash: false,
};
const MIXED: Features = Features { mixed_sizes: true, pointers: true, ..PLAIN };
const EXTENDED: Features = Features { memory_types: true, streaming: true, ..PLAIN };

/// `TSO_TEST_SCALE=100` makes a soak test of these.
fn tests(count: u64, features: Features) -> impl Iterator<Item = Program> {
    seeds(count).map(move |seed| Program::of(&random_test(seed, features)))
}

fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("TSO_TEST_SCALE").map_or(1, |it| it.parse().unwrap())
}

fn axioms(program: &Program, rules: Rules) -> Outcomes {
    axiomatic::outcomes(program, rules, &Budget::default())
}

fn machine(program: &Program, rules: Rules, grain: Grain) -> Explored {
    explore(Machine::new(program, rules, grain), &Budget::default())
}

fn complete(outcomes: Outcomes) -> States {
    assert_eq!(outcomes.cutoff, None);
    outcomes.states
}

fn assert_engines_agree(count: u64, features: Features, models: &[Rules]) {
    for program in tests(count, features) {
        for &rules in models {
            let by_machine = complete(machine(&program, rules, Grain::Instruction).outcomes);
            let by_axioms = complete(axioms(&program, rules));
            assert!(by_machine == by_axioms, "{rules:?}\n{}", program.test);
        }
    }
}

#[test]
fn engines_agree_on_the_papers_models() {
    assert_engines_agree(200, PLAIN, &[Rules::Sc, Rules::Tso, Rules::TsoNoForward]);
}

#[test]
fn engines_agree_on_mixed_sizes_and_computed_addresses() {
    assert_engines_agree(150, MIXED, &[Rules::Sc, Rules::Tso, Rules::TsoNoForward]);
}

#[test]
fn engines_agree_on_loops() {
    assert_engines_agree(150, Features { loops: true, ..PLAIN }, &[Rules::Sc, Rules::Tso]);
}

#[test]
fn engines_agree_on_ex86() {
    assert_engines_agree(300, EXTENDED, &[Rules::Ex86]);
    assert_engines_agree(100, Features { streaming: true, loops: true, ..MIXED }, &[Rules::Ex86]);
}

#[test]
fn engines_agree_on_pex86() {
    assert_engines_agree(100, Features { crash: true, ..EXTENDED }, &[Rules::Ex86]);
    let mixed = Features { crash: true, streaming: true, loops: true, ..MIXED };
    assert_engines_agree(50, mixed, &[Rules::Ex86]);
}

/// Also checks that no vendor's rules are stronger than Ex86 or weaker than `any`, and that they
/// differ from Ex86 only where it expects them to. Returns how many tests each tells from Ex86.
fn compare_vendors(programs: impl Iterator<Item = Program>) -> [usize; 3] {
    let mut differing = [0; 3];
    for program in programs {
        let published = axioms(&program, Rules::Ex86);
        let by_machine = machine(&program, Rules::Ex86, Grain::Instruction).outcomes;
        assert!(published.states == complete(by_machine), "{}", program.test);
        let all = Vendor::ALL.map(Rules::Cpu).map(|rules| {
            let program = program.under(Some(rules));
            let by_axioms = axioms(&program, rules);
            let by_machine = machine(&program, rules, Grain::Instruction).outcomes;
            assert_eq!([by_axioms.cutoff, by_machine.cutoff], [program.passing_load(rules); 2]);
            assert!(by_machine.states == by_axioms.states, "{rules:?}\n{}", program.test);
            by_machine.states
        });
        for (states, count) in all.iter().zip(&mut differing) {
            assert!(published.states.iter().all(|it| states.contains(it)), "{}", program.test);
            assert!(states.iter().all(|it| all[0].contains(it)), "{}", program.test);
            assert!(published.may_depend_on_vendor || *states == published.states);
            *count += usize::from(*states != published.states);
        }
    }
    differing
}

#[test]
fn engines_agree_on_each_vendors_order() {
    let [any, intel, amd] = compare_vendors(tests(150, EXTENDED));
    assert!(any == amd && amd > 0 && intel == 0, "{any} {intel} {amd}");
    compare_vendors(tests(30, Features { crash: true, ..EXTENDED }));
    compare_vendors(tests(30, Features { streaming: true, loops: true, ..MIXED }));
}

#[test]
fn engines_agree_on_how_accesses_tear() {
    let wide = |crash| move |seed| Program::of(&random_wide_test(seed, crash));
    let [any, intel, amd] = compare_vendors(seeds(40).map(wide(false)));
    assert!(any >= amd && amd > 0 && intel > 0, "{any} {intel} {amd}");
    compare_vendors(seeds(3).map(wide(true)));
}

#[test]
fn the_reduced_search_finds_what_figure_2_does() {
    let looping = Features { loops: true, ..MIXED };
    let kinds =
        [looping, Features { loops: true, ..EXTENDED }, Features { crash: true, ..EXTENDED }];
    let mut spinners = 0;
    for program in kinds.into_iter().flat_map(|features| tests(60, features)) {
        let [plain, reduced] =
            [Grain::Rule, Grain::Instruction].map(|it| machine(&program, Rules::Ex86, it));
        assert!(plain.outcomes == reduced.outcomes, "{}", program.test);
        assert_eq!(plain.cyclic, reduced.cyclic, "{}", program.test);
        spinners += plain.outcomes.spins.len();
    }
    assert!(spinners > 0);
}

#[test]
fn ex86_is_tso_on_write_back_memory_and_sc_on_uncached() {
    let mut relaxed = 0;
    let axioms = |program: &Program, rules| Outcomes {
        may_depend_on_vendor: false,
        ..axioms(program, rules)
    };
    for program in tests(300, PLAIN) {
        let typed = |memory: &str| {
            let header = format!("\nMT=x:{memory},y:{memory},z:{memory}\n");
            axioms(&Program::of(&program.test.to_string().replacen('\n', &header, 1)), Rules::Ex86)
        };
        let (tso, sc) = (axioms(&program, Rules::Tso), axioms(&program, Rules::Sc));
        assert!(typed("WB") == tso && typed("WT") == tso && typed("UC") == sc, "{}", program.test);
        assert!(sc.states.iter().all(|state| tso.states.contains(state)));
        relaxed += usize::from(sc.states != tso.states);
    }
    assert!(relaxed > 0);
}

#[test]
fn each_execution_is_built_once_and_counted_once() {
    for program in tests(100, MIXED) {
        let (mut seen, outcomes) = (std::collections::HashSet::new(), axioms(&program, Rules::Tso));
        let mut tally = Tally::new(&program.question);
        let visit = |execution: &_, state: &_| {
            tally.add(state, 1);
            assert!(seen.insert(format!("{execution:?}")), "{}", program.test);
            std::ops::ControlFlow::Continue(())
        };
        axiomatic::each_execution(&program, Rules::Tso, &Budget::default(), visit).unwrap();
        assert!(tally.finish(Counted::Executions, None) == outcomes, "{}", program.test);
    }
}

/// More events than a word has bits, so that the order keeps some edges in lists.
#[test]
fn a_long_prelude_changes_no_count() {
    for seed in 0..40 {
        let text = random_test(seed, MIXED);
        let (head, rest) = text.split_at(text.find("P0").unwrap());
        let (names, code) = rest.split_once(';').unwrap();
        let prelude = format!("movl $1,(pad){};", "|".repeat(names.matches('|').count()));
        let program = Program::of(&format!("{head}{names};{}{code}", prelude.repeat(60)));
        let (long, short) = (axioms(&program, Rules::Tso), axioms(&Program::of(&text), Rules::Tso));
        assert_eq!((long.satisfying, long.failing), (short.satisfying, short.failing), "{text}");
        assert_eq!(long.states.len(), short.states.len(), "{text}");
    }
}

#[test]
fn workers_share_a_large_test_without_loss() {
    let program = Program::of(
        "X86 writers\n{}\nP0|P1|P2|P3|P4|P5|P6;
        MOV EAX,[x]|MOV EAX,[x]|MOV [x],1|MOV [x],2|MOV [x],3|MOV [x],4|MOV [x],5;
        MOV EBX,[x]|MOV EBX,[x]|||||;
        exists (0:EAX=1 /\\ 0:EBX=2 /\\ 1:EAX=2 /\\ 1:EBX=1)",
    );
    let alone = axioms(&program, Rules::Tso);
    // 5! orders of the writes, and for each reader 21 pairs of places in that order.
    assert_eq!((alone.satisfying, alone.failing), (0, 120 * 21 * 21));
    assert_eq!(alone.counted, Counted::Executions);
    for jobs in [2, 5] {
        assert!(
            axiomatic::outcomes(&program, Rules::Tso, &Budget::default().on_cores(jobs)) == alone
        );
    }
}

#[test]
fn a_printed_test_reads_back_the_same() {
    let mixed = [
        "X86_64 t\n{}\nP0; movl (y),%eax; movl (x) <- ebx;",
        "X86_64 t\n{}\nP0; movl (x) <- ebx; movl (y) <- ebx;",
        "X86 t\n{}\nP0; movl (y),%eax; MOV [x] <- EBX;",
    ];
    let random = tests(100, Features { streaming: true, loops: true, ..MIXED });
    for program in random.chain(mixed.map(Program::of)) {
        let again = Program::of(&program.test.to_string());
        assert_eq!(again.test.to_string(), program.test.to_string());
        assert!(again.threads.iter().zip(&program.threads).all(|(a, b)| a.code == b.code));
    }
}
