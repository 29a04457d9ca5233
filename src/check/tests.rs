//! The reductions lose nothing: on random programs the search reaches the same outcomes as the
//! plain search, and on litmus tests the same as `tso run`.
//!
//! Each program ends with a system call whose number is a hash of its outcome. No such call is
//! supported, so the search notes it and goes on. A program that is given a list of hashes asserts
//! that its own is among them.

mod computing;
mod crashes;
mod idioms;
mod sampling;
mod twins;
mod vendors;

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use serde_json::Value;

use super::graph::{Coverage, Gap};
use super::guesses::Reductions;
use super::search::{Conclusion, Help};
use crate::budget::Budget;
use crate::check::{CheckOptions, Checking, Executable, Verdict};
use crate::litmus::random::{Features, random_test};
use crate::program::Program;
use crate::render::json::Report;
use crate::run::{self, Model, Settings};
use crate::source::Source;

/// The outcomes, and whether the program can also hang.
type Endings = (BTreeSet<String>, bool);

const ALONE: Help = Help { workers: 0, after_steps: 0, large_cycle: u32::MAX };
const TOGETHER: Help = Help { workers: 2, ..ALONE };
const DIVIDED: Help = Help { large_cycle: 0, ..TOGETHER };

const PRELUDE: &str = "
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>
#define LINE __attribute__((aligned(64))) volatile int
static unsigned long outcome;
static void observe(unsigned long value) { outcome = outcome * 1000003 + value; }
static void finish(int argc, char **argv) {
    if (argc == 2) syscall(outcome | 1ul << 63);
    while (strtoul(argv[--argc], 0, 10) != (outcome | 1ul << 63)) if (argc == 2) abort();
}
static void run(int count, void *(**functions)(void *), void *argument) {
    pthread_t threads[4];
    for (int i = 0; i < count; i++) pthread_create(&threads[i], 0, functions[i], argument);
    for (int i = 0; i < count; i++) pthread_join(threads[i], 0);
}
";

fn system_call(values: impl Iterator<Item = u64>) -> String {
    let hash = values.fold(0u64, |hash, value| hash.wrapping_mul(1_000_003).wrapping_add(value));
    format!("system call {}", hash | 1 << 63)
}

/// One executable holds many programs, as the functions `test0`, `test1` and so on.
fn compile(programs: &[String], optimisation: &str) -> Executable {
    let names: String = (0..programs.len()).map(|index| format!("test{index}, ")).collect();
    let main = format!(
        "int main(int argc, char **argv) {{ void (*tests[])(void) = {{{names}}};
         tests[atoi(argv[1])](); finish(argc, argv); }}"
    );
    let folder = tempfile::tempdir().unwrap();
    let source = folder.path().join("random.c");
    std::fs::write(&source, format!("{PRELUDE}{}{main}", programs.concat())).unwrap();
    let compiler_flags = ["-no-pie", "-fno-pie", "-g0", optimisation].map(String::from).into();
    Executable::prepare(&source, &CheckOptions { compiler_flags, ..CheckOptions::default() })
        .unwrap()
}

/// Owns every page that it can, and keeps every step from pass to pass.
const EAGER: Reductions = Reductions { busy_accesses: 1, long_step: 0, ..Reductions::ALL };

fn outcomes(
    program: (&Executable, usize),
    options: CheckOptions,
    reductions: Reductions,
    help: Help,
) -> Endings {
    search(program, options, reductions, help).0
}

/// With the number of states.
fn search(
    program: (&Executable, usize),
    options: CheckOptions,
    reductions: Reductions,
    help: Help,
) -> (Endings, u64) {
    try_search(program, options, reductions, help).expect("the program has no fault")
}

/// `None` if the program has a fault.
fn try_search(
    (executable, index): (&Executable, usize),
    options: CheckOptions,
    reductions: Reductions,
    help: Help,
) -> Option<(Endings, u64)> {
    let options = CheckOptions { arguments: vec![index.to_string()], ..options };
    let (budget, reductions) =
        (Budget::default(), Reductions { stops_at_hang: false, ..reductions });
    let run = Checking::new(executable, &options, &budget).unwrap();
    let mut explorer = run.explorer(run.process.setup.rules, reductions, &budget);
    explorer.help = help;
    match explorer.explore() {
        Conclusion::Complete | Conclusion::Incomplete(Gap::Unsupported(..)) => {
            let Coverage { unsupported, hangs, states, .. } = explorer.coverage;
            Some(((unsupported.into_keys().collect(), hangs), states))
        }
        Conclusion::Found(_) => None,
        other => panic!("test{index}: {other:?}"),
    }
}

/// Under these any outcome but those `allowed` fails.
fn allowing<'a>(
    index: usize,
    options: &CheckOptions,
    allowed: impl Iterator<Item = &'a String>,
) -> CheckOptions {
    let hashes = allowed.map(|it| it.trim_start_matches("system call ").to_owned());
    let arguments = [index.to_string(), "0".into()].into_iter().chain(hashes).collect();
    CheckOptions { arguments, explain: false, ..options.clone() }
}

fn verdict_within<'a>(
    (executable, index): (&Executable, usize),
    options: &CheckOptions,
    allowed: impl Iterator<Item = &'a String>,
) -> Verdict {
    executable.check(&allowing(index, options, allowed), &Budget::default()).unwrap().report.verdict
}

/// The code of each thread of a litmus test, for an `asm` statement.
fn columns(test: &str) -> Vec<String> {
    let rows = test.lines().skip_while(|line| !line.starts_with("P0")).skip(1);
    let rows: Vec<Vec<_>> = rows
        .take_while(|line| !line.starts_with("locations"))
        .map(|line| line.trim_end_matches(';').split('|').collect())
        .collect();
    let column = |thread: usize| rows.iter().map(|row| format!("{}\\n", row[thread])).collect();
    (0..rows[0].len()).map(column).collect()
}

/// A test from [`random_test`] as C, with each thread's instructions as they are.
fn litmus_in_c(index: usize, test: &str) -> String {
    let columns = columns(test);
    let threads = columns.len();
    let mut text = format!("LINE x{index}[16], y{index}[16], z{index}[16];\n");
    writeln!(text, "static unsigned long seen{index}[{threads}][8];").unwrap();
    for (thread, mut code) in columns.into_iter().enumerate() {
        for name in ["x", "y", "z"] {
            code = code.replace(&format!("({name}"), &format!("({name}{index}"));
            code = code.replace(&format!(" {name}(%"), &format!(" {name}{index}(%"));
            code = code.replace(&format!(",{name}(%"), &format!(",{name}{index}(%"));
        }
        let code = code.replace('%', "%%").replace('L', &format!(".Ltest{index}_"));
        writeln!(
            text,
            r#"static void *thread{index}_{thread}(void *unused) {{
                unsigned long a = 0, b = 5, c = 6, d = 7, *seen = seen{index}[{thread}];
                asm volatile("{code}" : "+a"(a), "+b"(b), "+c"(c), "+d"(d) : : "rsi", "rdi", "memory");
                seen[0] = b, seen[1] = c, seen[2] = d;
                return 0;
            }}"#
        )
        .unwrap();
    }
    let names: String = (0..threads).map(|thread| format!("thread{index}_{thread}, ")).collect();
    text + &format!(
        "static void test{index}(void) {{
            run({threads}, (void *(*[])(void *)){{{names}}}, 0);
            for (int i = 0; i < 3 * {threads}; i++) observe(seen{index}[i / 3][i % 3]);
            observe((unsigned)*x{index}), observe((unsigned)*y{index}), observe((unsigned)*z{index});
        }}\n"
    )
}

fn outcomes_of_run(test: &str, model: Model) -> Endings {
    let (program, source) = (Program::of(test), Source::new("test", test));
    let settings = Settings { model, ..Settings::default() };
    let answer = run::answer(&program, &settings, &Budget::default(), &mut Vec::new()).unwrap();
    let json =
        serde_json::to_value(Report::new(&source, &program, &answer, Duration::ZERO)).unwrap();
    let number = |it: &Value| it.as_u64().unwrap_or_else(|| it.as_i64().unwrap() as u64);
    let outcome = |state: &Value| {
        // Registers sort before variables, and both in the order in which they are observed.
        let mut values: Vec<_> = state.as_object().unwrap().iter().collect();
        values.retain(|(name, _)| !name.contains('['));
        values.sort_by_key(|(name, _)| name.as_str());
        system_call(values.into_iter().flat_map(|(name, value)| match value.as_array() {
            Some(words) => words.iter().map(number).collect(),
            None if name.contains(':') => vec![number(value)],
            None => vec![number(value) & u64::from(u32::MAX)],
        }))
    };
    let states = json["states"].as_array().unwrap().iter().map(outcome).collect();
    (states, !json["spins"].as_array().unwrap().is_empty())
}

/// Returns how many of the tests can both end and hang.
fn compare_with_run(seeds: Range<u64>) -> usize {
    let features = |seed: u64| Features {
        mixed_sizes: seed.is_multiple_of(2),
        pointers: true,
        loops: seed.is_multiple_of(3),
        memory_types: seed % 8 == 5,
        streaming: seed % 4 == 1,
        crash: false,
    };
    let tests = seeds.map(|seed| random_test(seed, features(seed)).replace("CacheLines=x,y\n", ""));
    let tests: Vec<_> = tests.collect();
    let programs: Vec<_> =
        tests.iter().enumerate().map(|(at, test)| litmus_in_c(at, test)).collect();
    let executable = compile(&programs, "-O1");
    let mut ends_or_hangs = 0;
    for (index, test) in tests.iter().enumerate() {
        let model = if index % 4 == 2 { "sc" } else { "ex86" };
        let types = test.lines().find_map(|line| line.strip_prefix("MT=")).into_iter();
        let types = types.flat_map(|list| list.split(',')).filter_map(|pair| pair.split_once(':'));
        let memory_types = types.map(|(name, memory)| (format!("{name}{index}"), memory.into()));
        let options = CheckOptions {
            model: model.into(),
            memory_types: memory_types.collect(),
            ..CheckOptions::default()
        };
        let help = [TOGETHER, ALONE, DIVIDED, ALONE, ALONE][index % 5];
        let reductions = if index % 3 == 1 { EAGER } else { Reductions::ALL };
        let checked = outcomes((&executable, index), options, reductions, help);
        assert_eq!(checked, outcomes_of_run(test, Model::named(model).unwrap()), "{test}");
        ends_or_hangs += usize::from(checked.1 && !checked.0.is_empty());
    }
    ends_or_hangs
}

/// Two or three threads that use globals, the heap, the main thread's stack, locks and waits. The last of
/// three may start the first.
fn random_program(index: usize, random: &mut Rng) -> String {
    let threads = random.usize(2..=3);
    let is_nested = threads == 3 && index.is_multiple_of(2);
    let mut text = format!(
        "static struct {{ volatile int a, b, *volatile published; int data; unsigned long seen[3];
         pthread_mutex_t mutex; sem_t semaphore; volatile int far[4096]; }} g{index};\n#undef g\n#define g g{index}\n"
    );
    for thread in 0..threads {
        let mut body: Vec<_> =
            (0..random.usize(2..=6 - threads)).map(|_| statement(random)).collect();
        if is_nested && thread == 2 {
            body.insert(
                1,
                format!("pthread_t child; pthread_create(&child, 0, thread{index}_0, argument);"),
            );
            body.push("pthread_join(child, 0);".into());
        }
        let body = body.concat();
        writeln!(
            text,
            "static void *thread{index}_{thread}(void *argument) {{
                volatile int *borrowed = argument, kept = 0, *p; unsigned long r = 0;
                {body} g.seen[{thread}] = r + kept; return 0; }}"
        )
        .unwrap();
    }
    let children = usize::from(is_nested)..threads;
    let names: String =
        children.clone().map(|thread| format!("thread{index}_{thread}, ")).collect();
    let threads = children.len();
    // What the main thread does not look at dies sooner.
    let places = ["g.a", "g.b", "g.data", "lent"].into_iter().filter(|_| random.bool());
    let observed: String = places.map(|place| format!("observe({place});")).collect();
    text + &format!(
        "static void test{index}(void) {{
            int lent = 0;
            run({threads}, (void *(*[])(void *)){{{names}}}, &lent);
            for (int i = 0; i < 3; i++) observe(g.seen[i]);
            {observed}
        }}\n"
    )
}

fn statement(random: &mut Rng) -> String {
    let mut place = || ["g.a", "g.b", "*borrowed"][random.usize(..3)];
    let (one, other, value) = (place(), place(), random.u8(1..4));
    match random.u8(..23) {
        0..=3 => format!("{one} = {value};"),
        4..=6 => format!("r = 4 * r + {one};"),
        7 => format!("kept = {one};"),
        8 => format!("if ({one}) {other} = kept + 1;"),
        9 => format!("r += __sync_val_compare_and_swap(&{one}, 0, {value});"),
        10 => "__sync_synchronize();".into(),
        11 => format!(
            "pthread_mutex_lock(&g.mutex); g.data = 2 * g.data + {value}; pthread_mutex_unlock(&g.mutex);"
        ),
        12 => format!("p = malloc(4); *p = {value}; g.published = p;"),
        13 => "if ((p = g.published)) r = 4 * r + *p;".into(),
        14 => format!("{one} = 1; *(volatile int *)&g.data = {value};"),
        15 => format!("if (!{one}) r = 4 * r + *(volatile int *)&g.data;"),
        16 => format!("while ({one} == {value} && !{other}) __builtin_ia32_pause();"),
        17 => format!("for (int i = 0; i < 6 && !{one}; i++) __builtin_ia32_pause();"),
        18 => format!("sem_post(&g.semaphore); if ({one}) sem_wait(&g.semaphore);"),
        19 => format!(
            "p = malloc(8); p[1] = {one}; p = realloc((int *)p, 40); r = 4 * r + p[1]; free((int *)p);"
        ),
        20 => format!("g.far[{}] = {one};", 1024 * value as usize),
        21 => format!("if ({one}) r = 4 * r + g.far[{}];", 1024 * value as usize),
        _ => format!("__builtin_ia32_movnti((int *)&{one}, {value});"),
    }
}

fn compare_with_plain(seed: u64, count: usize, optimisation: &str) {
    let mut random = Rng::with_seed(seed);
    let programs: Vec<_> = (0..count).map(|index| random_program(index, &mut random)).collect();
    let executable = compile(&programs, optimisation);
    for (index, program) in programs.iter().enumerate() {
        let outcomes = |reductions, help| {
            outcomes((&executable, index), CheckOptions::default(), reductions, help)
        };
        let expected = outcomes(Reductions::NONE, ALONE);
        for (reductions, help) in [
            (Reductions::ALL, ALONE),
            (Reductions::ALL, TOGETHER),
            (Reductions::ALL, DIVIDED),
            (EAGER, ALONE),
            (EAGER, TOGETHER),
            (Reductions::NONE, TOGETHER),
        ] {
            assert_eq!(outcomes(reductions, help), expected, "{reductions:?} {program}");
        }
    }
}

/// For each race, where its read and its write are.
fn triangles(
    (executable, index): (&Executable, usize),
    reductions: Reductions,
) -> BTreeSet<[u64; 2]> {
    let (model, arguments) = ("sc".into(), vec![index.to_string()]);
    let options = CheckOptions { model, arguments, ..CheckOptions::default() };
    let budget = Budget::default();
    let mut run = Checking::new(executable, &options, &budget).unwrap();
    let (harvest, _) = run.harvest(reductions);
    let summary = &run.report.summary;
    assert!(summary.is_empty() || summary.contains("system call"), "test{index}: {summary}");
    harvest.races.into_keys().collect()
}

fn compare_races_with_litmus(seeds: Range<u64>) {
    let features = |seed: u64| Features {
        mixed_sizes: seed.is_multiple_of(2),
        pointers: true,
        loops: seed.is_multiple_of(3),
        ..Features::default()
    };
    let tests: Vec<_> = seeds.map(|seed| random_test(seed, features(seed))).collect();
    let programs: Vec<_> =
        tests.iter().enumerate().map(|(at, test)| litmus_in_c(at, test)).collect();
    let (executable, mut racy) = (compile(&programs, "-O1"), 0);
    for (index, test) in tests.iter().enumerate() {
        let expected = crate::analysis::races(&Program::of(test), &Budget::default()).triangular;
        assert_eq!(
            triangles((&executable, index), Reductions::ALL).len(),
            expected.len(),
            "{test}"
        );
        racy += usize::from(!expected.is_empty());
    }
    assert!(0 < racy && racy < tests.len());
}

fn compare_races_with_plain(seed: u64, count: usize) {
    let mut random = Rng::with_seed(seed);
    let programs: Vec<_> = (0..count).map(|index| random_program(index, &mut random)).collect();
    let (executable, mut races) = (compile(&programs, "-O2"), 0);
    for (index, program) in programs.iter().enumerate() {
        let expected = triangles((&executable, index), Reductions::NONE);
        assert_eq!(triangles((&executable, index), Reductions::ALL), expected, "{program}");
        races += expected.len();
    }
    assert!(races > 0);
}

#[test]
fn programs_have_the_triangular_races_of_their_litmus_tests() {
    compare_races_with_litmus(0..24);
}

#[test]
fn reductions_keep_every_triangular_race() {
    compare_races_with_plain(0, 8);
}

#[test]
#[ignore = "needs half a minute"]
fn many_programs_have_the_triangular_races_that_they_should() {
    compare_races_with_litmus(24..140);
    compare_races_with_plain(1, 20);
}

#[test]
fn litmus_tests_reach_the_outcomes_of_run() {
    compare_with_run(0..24);
}

#[test]
fn reductions_keep_every_outcome() {
    compare_with_plain(0, 8, "-O2");
}

#[test]
#[ignore = "needs a minute"]
fn many_litmus_tests_reach_the_outcomes_of_run() {
    assert!(compare_with_run(24..300) > 0);
}

#[test]
#[ignore = "needs a minute"]
fn reductions_keep_every_outcome_of_many_programs() {
    compare_with_plain(1, 40, "-O2");
    compare_with_plain(2, 40, "-O0");
}
