//! Random programs made of what libraries do: lending a node on the stack, one-time initialisation, calls
//! that save registers, repeated stores, reading the clock, and going round for ever.

use super::*;

const HELPERS: &str = r#"
#include <time.h>
#define APART __attribute__((noinline)) static
static volatile int once, data, other, lock, *volatile node;
static void take(void) { while (__sync_lock_test_and_set(&lock, 1)) {} }
static void give(void) { __sync_lock_release(&lock); }
APART int lend(int value) {
    volatile int own = value;
    take(), node = &own, give();
    take(), node = 0, give();
    return own;
}
APART int lend_twice(int value) { volatile int room[3] = {value}; return lend(value) + room[0]; }
APART void lend_and_leave(void) { volatile int own = 1; node = &own; __sync_synchronize(); }
APART void lend_and_withdraw(void) { volatile int own = 1; node = &own; node = 0; __sync_synchronize(); }
APART int litter(int value) { volatile int words[6] = {value, value, value, value}; return words[2] + other; }
APART int borrow(int value) {
    int seen = 0;
    take();
    volatile int *p = node;
    if (p) seen = *p, *p = value;
    return give(), seen;
}
APART int initialised(int value) {
    if (once != 2 && __sync_bool_compare_and_swap(&once, 0, 1)) data = value, once = 2;
    while (once == 1) {}
    return data;
}
APART int saving(void) {
    asm volatile("" : : : "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11");
    int seen = other;
    asm volatile("" : : : "rbx", "rbp", "r12", "r13", "r14", "r15");
    return seen + other;
}
APART int now(void) {
    struct timespec time;
    return clock_gettime(CLOCK_MONOTONIC, &time), time.tv_nsec / 1000000;
}
"#;

fn idiom(random: &mut Rng) -> String {
    let value = random.u8(1..4);
    match random.u8(..22) {
        0 | 1 => format!("r = 4 * r + lend({value});"),
        2 => format!("r = 4 * r + lend_twice({value}) + litter({value});"),
        3 => format!("if (other == {value}) lend_and_leave(); r += lend({value});"),
        4 => format!("if (data == {value}) lend_and_withdraw(); r += litter(0) + lend({value});"),
        5..=7 => format!("r = 4 * r + borrow({value});"),
        8 | 9 => format!("r = 4 * r + initialised({value});"),
        10 => format!("if (other == {value} && data) once = 0;"),
        11 => "r = 4 * r + once, r = 4 * r + once;".into(),
        12 => "{ long kept = data; other, saving(), other; r = 4 * r + kept; }".into(),
        13 => "{ long kept = data; other; if (other != other) r = 4 * r + kept + 1; }".into(),
        14 | 19..22 => format!("data = {value}, __sync_synchronize(), other = {value};"),
        15 => "other = 1, other = 2, other = 3, r = 4 * r + data, r += other;".into(),
        16 => format!("data = {value}, data = other, data = 1;"),
        17 => "r = 8 * r + now(), other = 1;".into(),
        _ => format!("while (other == {value}) data = (data + 1) % 4, __sync_synchronize();"),
    }
}

fn random_idioms(index: usize, random: &mut Rng) -> String {
    let mut thread = |thread: usize| {
        let body: String = (0..random.usize(2..=3)).map(|_| idiom(random)).collect();
        format!(
            "static void *thread{index}_{thread}(void *seen) {{
                unsigned long r = 0; {body} ((unsigned long *)seen)[{thread}] = r; return 0; }}\n"
        )
    };
    format!(
        "{}{}{} static void test{index}(void) {{
            unsigned long seen[2];
            run(2, (void *(*[])(void *)){{thread{index}_0, thread{index}_1}}, seen);
            observe(seen[0]), observe(seen[1]);
        }}\n",
        if index == 0 { HELPERS } else { "" },
        thread(0),
        thread(1),
    )
}

/// Returns how many of the programs use a frame that has returned.
fn compare_with_plain_search(seed: u64, count: usize) -> usize {
    let mut random = Rng::with_seed(seed);
    let programs: Vec<_> = (0..count).map(|index| random_idioms(index, &mut random)).collect();
    let (executable, options) = (compile(&programs, "-O2"), CheckOptions::default());
    let mut faulty = 0;
    for (index, program) in programs.iter().enumerate() {
        let endings = |reductions, help| {
            try_search((&executable, index), options.clone(), reductions, help).map(|it| it.0)
        };
        let expected = endings(Reductions::NONE, ALONE);
        assert_eq!(endings(Reductions::ALL, ALONE), expected, "{program}");
        assert_eq!(endings(EAGER, DIVIDED), expected, "{program}");
        faulty += usize::from(expected.is_none());

        // A replay keeps every clock and every slot.
        if let Some((outcomes, false)) = &expected {
            let odd_one = random.choice(outcomes).unwrap();
            let others = outcomes.iter().filter(|&it| it != odd_one);
            let verdict = verdict_within((&executable, index), &options, others);
            assert_eq!(verdict, Verdict::Violation, "{program}");
        }
    }
    faulty
}

#[test]
fn idioms_keep_every_outcome() {
    compare_with_plain_search(0, 16);
}

#[test]
#[ignore = "needs half a minute"]
fn many_idioms_keep_every_outcome() {
    assert!(compare_with_plain_search(1, 150) >= 3);
}

/// The value is used only on a path that the first passes cannot take.
#[test]
fn a_slot_that_comes_alive_late_is_not_lost() {
    let program = "
        static volatile int data, ready, phase;
        static void *reader(void *seen) {
            int kept = data;
            while (!ready) {}
            int result = 0;
            if (phase == 1) asm volatile(\"inc %0\" : \"=r\"(result) : \"0\"(kept));
            *(volatile int *)seen = result;
            return 0;
        }
        static void *writer(void *seen) { data = 1, ready = 1, phase = 1, phase = 0; return 0; }
        static void test0(void) { static int seen; run(2, (void *(*[])(void *)){reader, writer}, &seen), observe(seen); }";
    let executable = compile(&[program.into()], "-O2");
    let (endings, _) = outcomes((&executable, 0), CheckOptions::default(), Reductions::ALL, ALONE);
    assert_eq!(endings, [0, 1, 2].map(|it| system_call([it].into_iter())).into());
}

#[test]
fn workers_that_divide_a_cycle_search_all_of_it() {
    let program = "
        static volatile int count[3], stop;
        #define TURN(me) static void *turn##me(void *unused) { \
            while (!stop) __sync_lock_test_and_set(&count[me], (count[me] + 1 + count[(me + 1) % 3] % 2) % 10); \
            while (count[0] == 5 && count[1] == 4 && count[2] == 3 && HANGS) {} \
            return 0; }
        static void *halt(void *unused) { stop = HANGS < 2; return 0; }
        TURN(0) TURN(1) TURN(2)
        static void test0(void) {
            run(4, (void *(*[])(void *)){turn0, turn1, turn2, halt}, 0);
            for (int i = 0; i < 3; i++) observe(count[i]);
        }";
    for hangs in 0..3 {
        let executable = compile(&[program.replace("HANGS", &hangs.to_string())], "-O2");
        let endings =
            |help| outcomes((&executable, 0), CheckOptions::default(), Reductions::ALL, help);
        let expected = endings(ALONE);
        assert_eq!((expected.0.len() > 900, expected.1), (hangs < 2, hangs > 0));
        assert_eq!(endings(DIVIDED), expected);
    }
}
