//! Accesses of up to 32 bytes, at any alignment, tear in a program as they do in `tso run`.

use super::*;
use crate::litmus::random::random_wide_test;
use crate::machine::Vendor;

fn wide_test_in_c(index: usize, test: &str) -> String {
    let mut text = String::new();
    let arrays = [("o0", 8), ("o1", 8), ("t", 13)];
    let mut observed = String::new();
    for (name, words) in arrays {
        writeln!(text, "__attribute__((aligned(64))) volatile long {name}_{index}[{words}];")
            .unwrap();
        writeln!(observed, "for (int i = 0; i < {words}; i++) observe({name}_{index}[i]);")
            .unwrap();
    }
    for (thread, code) in columns(test).into_iter().enumerate() {
        let named = |code: String, (name, _)| {
            code.replace(&format!("({name}"), &format!("({name}_{index}"))
        };
        let code = arrays.into_iter().fold(code, named).replace('%', "%%");
        let value = 0x1111_1111_1111_1111 * (thread as u64 + 1);
        writeln!(
            text,
            r#"static void *thread{index}_{thread}(void *unused) {{
                unsigned long b = {value};
                asm volatile("{code}" : "+b"(b) : : "xmm0", "memory");
                return 0;
            }}"#
        )
        .unwrap();
    }
    text + &format!(
        "static void test{index}(void) {{
            run(2, (void *(*[])(void *)){{thread{index}_0, thread{index}_1}}, 0);
            {observed}
        }}\n"
    )
}

fn compare_tearing(seeds: Range<u64>) {
    let tests: Vec<_> = seeds.map(|seed| random_wide_test(seed, false)).collect();
    let programs: Vec<_> =
        tests.iter().enumerate().map(|(at, test)| wide_test_in_c(at, test)).collect();
    let (executable, mut differences) = (compile(&programs, "-O1"), 0);
    for (index, test) in tests.iter().enumerate() {
        let checked = [None, Some(Vendor::ALL[index % 3])].map(|cpu| {
            let options = CheckOptions { model: "ex86".into(), cpu, ..CheckOptions::default() };
            let reductions = if index % 2 == 1 { EAGER } else { Reductions::ALL };
            let checked = outcomes((&executable, index), options, reductions, ALONE);
            let model = cpu.map_or(Model::Ex86, |vendor| Model::Ex86.on(vendor).unwrap());
            assert_eq!(checked, outcomes_of_run(test, model), "{cpu:?} {test}");
            checked
        });
        differences += usize::from(checked[0] != checked[1]);
    }
    assert!(differences > 0);
}

#[test]
fn wide_accesses_tear_as_in_run() {
    compare_tearing(0..9);
}

#[test]
#[ignore = "needs half a minute"]
fn many_wide_accesses_tear_as_in_run() {
    compare_tearing(9..60);
}
