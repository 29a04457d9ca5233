//! Recovery is run on just the memories that `tso run` says a crash can leave.

use super::*;

fn compare_crashes(seeds: Range<u64>) {
    let features = Features { streaming: true, crash: true, ..Features::default() };
    let tests = seeds.map(|seed| random_test(seed, features).replace("CacheLines=x,y\n", ""));
    let tests: Vec<_> = tests.collect();
    let with_recovery = |(index, test): (usize, &String)| {
        // Only recovery has an outcome.
        litmus_in_c(index, test).replace("for (int i = 0; i < 3 *", "_exit(0); for (int i = 0; i < 3 *")
            + &format!(
                "void recover{index}(int argc, char **argv) {{
                    observe((unsigned)*x{index}), observe((unsigned)*y{index}), observe((unsigned)*z{index});
                    finish(argc, argv);
                }}\n"
            )
    };
    let programs: Vec<_> = tests.iter().enumerate().map(with_recovery).collect();
    let executable = compile(&programs, "-O1");
    for (index, test) in tests.iter().enumerate() {
        let options = CheckOptions {
            model: "pex86".into(),
            recover: Some(format!("recover{index}")),
            persistent: ["x", "y", "z"].map(|name| format!("{name}{index}")).into(),
            ..CheckOptions::default()
        };
        let (memories, _) = outcomes_of_run(test, Model::Pex86);
        let verdict = |left_out: Option<&String>| {
            let allowed = memories.iter().filter(|&it| Some(it) != left_out);
            let (options, budget) =
                (allowing(index, &options, allowed), Budget::default().on_cores(3));
            let run = Checking::new(&executable, &options, &budget).unwrap();
            let mut explorer = run.explorer(run.process.setup.rules, Reductions::ALL, &budget);
            explorer.help = if index % 2 == 0 { TOGETHER } else { ALONE };
            match explorer.explore() {
                Conclusion::Complete => Verdict::Ok,
                Conclusion::Found(_) => Verdict::Violation,
                other => panic!("{other:?} {test}"),
            }
        };
        assert_eq!(verdict(None), Verdict::Ok, "{test}");
        for memory in &memories {
            assert_eq!(verdict(Some(memory)), Verdict::Violation, "{memory} {test}");
        }
    }
}

#[test]
fn crashes_leave_the_memories_of_run() {
    compare_crashes(0..3);
}

#[test]
#[ignore = "needs half a minute"]
fn many_crashes_leave_the_memories_of_run() {
    compare_crashes(3..40);
}
