//! A sampled run has an outcome that the full search has, and sampling comes upon those that need a
//! write buffer.

use super::*;

#[test]
fn samples_stay_within_the_search_and_cover_it() {
    let mut random = Rng::with_seed(3);
    let states = |test: &String, model| outcomes_of_run(test, model).0;
    let weak: Vec<_> = (0..2000)
        .map(|seed| random_test(seed, Features::default()))
        .filter(|test| states(test, Model::Sc) != states(test, Model::Tso))
        .take(4)
        .collect();
    let mut programs: Vec<_> =
        weak.iter().enumerate().map(|(at, it)| litmus_in_c(at, it)).collect();
    programs.extend((weak.len()..12).map(|index| random_program(index, &mut random)));
    let executable = compile(&programs, "-O1");
    let sampling = |runs| CheckOptions { sample: Some(runs), ..CheckOptions::default() };
    for (index, program) in programs.iter().enumerate() {
        let test = (&executable, index);
        let (all, hangs) = outcomes(test, CheckOptions::default(), Reductions::ALL, ALONE);
        let verdict = verdict_within(test, &sampling(100), all.iter());
        assert!(
            verdict == Verdict::Tested || (hangs && verdict == Verdict::Hang),
            "{verdict:?} {program}"
        );
    }
    assert_eq!(weak.len(), 4);
    for (index, test) in weak.iter().enumerate() {
        let verdict =
            verdict_within((&executable, index), &sampling(20_000), states(test, Model::Sc).iter());
        assert_eq!(verdict, Verdict::Violation, "{test}");
    }
}
