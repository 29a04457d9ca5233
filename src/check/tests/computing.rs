//! What a long computation costs the search.

use super::*;

#[test]
fn a_race_amid_long_computations_does_not_have_them_repeated() {
    let program = |(index, middle)| {
        format!(
            "static volatile int is_ready{index};
             static void *work{index}(void *seed) {{
                 volatile unsigned long early = 0; unsigned long value = 0;
                 for (int i = 0; i < 100000; i++) value = value * 6364136223846793005u + i;
                 early = value; {middle} value = early + is_ready{index};
                 for (int i = 0; i < 2000000; i++) value = value * 6364136223846793005u + i;
                 return (void *)value;
             }}
             static void test{index}(void) {{ run(2, (void *(*[])(void *)){{work{index}, work{index}}}, 0); }}\n"
        )
    };
    let programs = [(0, ""), (1, "if (!is_ready1) is_ready1 = 1;")].map(program);
    let executable = compile(&programs, "-O2");
    let [without, with] = [0, 1].map(|index| {
        let options =
            CheckOptions { arguments: vec![index.to_string()], ..CheckOptions::default() };
        let (budget, mut computing) = (Budget::default(), 0);
        let run = Checking::new(&executable, &options, &budget).unwrap();
        let mut explorer = run.explorer(run.process.setup.rules, Reductions::ALL, &budget);
        explorer.help = ALONE;
        explorer.explore_beside(&mut |effort| {
            computing = effort.computing;
            Ok(None)
        });
        computing
    });
    assert!(without > 0 && with < without * 4 / 3, "{with} against {without}");
}
