//! Threads that run the same code are taken for twins only as far as nothing can tell them apart.

use super::*;

/// Three threads of one function. They may use their numbers, and main may look between its joins.
fn random_twins(index: usize, random: &mut Rng) -> String {
    let mut pick = |choices: &[&str]| random.choice(choices).unwrap().to_string();
    let first = pick(&[
        "r = __sync_fetch_and_add(&g.next, 1);",
        "r = __sync_fetch_and_add(&g.next, 1); while (g.serving != r);",
        "r = __sync_lock_test_and_set(&g.next, 1);",
        "r = __sync_fetch_and_add(&g.next, me + 1);",
        "r = g.a;",
    ]);
    let personal = pick(&[
        "",
        "",
        "g.seen[me] = r;",
        "if (r == 1) g.b = me;",
        "if (me == 2) r += g.b;",
        "if (r == me) g.a = 3;",
        "g.data = 2 * g.data + me;",
        "g.seen[r % 3] = g.far[0]; __sync_fetch_and_add(&g.data, 1); g.far[16 * me] = 1;",
    ]);
    let last = pick(&["g.serving = r + 1;", "__sync_fetch_and_add(&g.serving, 1);"]);
    let result = pick(&["0", "r", "me"]);
    let meanwhile =
        pick(&["", "", "g.a = 2;", "observe(g.serving);", "observe(g.next), observe(g.far[0]);"]);
    let between = pick(&["", "observe(g.serving);", "g.b++;"]);
    let order = pick(&["i", "2 - i"]);
    let common = if random.bool() { statement(random) } else { String::new() };
    format!(
        "static struct {{ volatile int a, b, next, serving, *volatile published, data; unsigned long seen[3];
         pthread_mutex_t mutex; sem_t semaphore; volatile int far[4096]; }} g{index};
         #undef g
         #define g g{index}
         static void *twin{index}(void *argument) {{
             volatile int *borrowed = &g.a, kept = 0, *p; unsigned long r, me = (long)argument;
             {first} {{ unsigned long r = 0; {common} }} {personal} {last} return (void *){result};
         }}
         static void test{index}(void) {{
             pthread_t threads[3]; void *result;
             for (long i = 0; i < 3; i++) pthread_create(&threads[i], 0, twin{index}, (void *)i);
             {meanwhile}
             for (int i = 0; i < 3; i++) {{
                 pthread_join(threads[{order}], &result), observe((long)result);
                 if (i == 0) {{ {between} }}
             }}
             observe(g.a), observe(g.b), observe(g.data), observe(g.seen[0]), observe(g.seen[2]);
         }}\n"
    )
}

/// Returns how many of the programs have fewer states with symmetry.
fn compare_with_named_threads(seed: u64, count: usize) -> usize {
    let mut random = Rng::with_seed(seed);
    let programs: Vec<_> = (0..count).map(|index| random_twins(index, &mut random)).collect();
    let (executable, options, mut smaller) =
        (compile(&programs, "-O2"), CheckOptions::default(), 0);
    for (index, program) in programs.iter().enumerate() {
        let search =
            |reductions, help| search((&executable, index), options.clone(), reductions, help);
        let plain = Reductions { symmetry: false, sleep_sets: false, ..Reductions::ALL };
        let (expected, named_states) = search(plain, ALONE);
        let (endings, states) = search(Reductions { symmetry: true, ..plain }, ALONE);
        assert_eq!(endings, expected, "{program}");
        assert_eq!(search(Reductions::ALL, TOGETHER).0, expected, "{program}");
        smaller += usize::from(states < named_states);

        // A finding stands only if its schedule replays, which needs each role's steps given to its owner.
        if let Some(odd_one) = random.choice(&expected.0).filter(|_| !expected.1) {
            let others = expected.0.iter().filter(|&it| it != odd_one);
            let verdict = verdict_within((&executable, index), &options, others);
            assert_eq!(verdict, Verdict::Violation, "{program}");
        }
    }
    smaller
}

#[test]
fn twins_keep_every_outcome() {
    assert!(compare_with_named_threads(0, 12) > 0);
}

#[test]
#[ignore = "needs half a minute"]
fn many_twins_keep_every_outcome() {
    assert!(compare_with_named_threads(1, 240) >= 30);
}
