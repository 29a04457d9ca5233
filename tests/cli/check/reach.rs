//! The reductions that let a search end, and the programs that could fool them.

use super::*;

fn built() -> Built {
    Built::c("tests/programs/reach.c", &["-O2"])
}

#[test]
fn twins_are_told_apart_wherever_that_matters() {
    let cases = [("tickets", "violation"), ("first-join", "violation"), ("odd-twin", "hang")];
    built().assert_cases(&cases);
}

#[test]
fn symmetry_and_sleep_sets_can_be_turned_off() {
    let built = built();
    let states = |flags: &[&str]| {
        let report = built.check(&[flags, &["--jobs", "1", "--", "first-join"]].concat());
        assert_verdict(&report, "ok");
        report["search"]["states"].as_u64().unwrap()
    };
    assert!(states(&[]) < states(&["--no-symmetry"]));
    assert!(states(&["--no-symmetry"]) <= states(&["--no-symmetry", "--no-sleep-sets"]));
}

#[test]
fn a_wait_may_go_round_in_several_ways() {
    built().assert_cases(&[("two-ways", "violation")]);
}

#[test]
fn a_loop_of_sleeps_has_an_end_of_states() {
    built().assert_cases(&[("naps", "hang"), ("many-naps", "violation")]);
}

#[test]
fn a_value_that_seldom_changes_is_not_settled() {
    built().assert_cases(&[("unsettled", "violation"), ("blip", "violation")]);
}

#[test]
fn a_loan_ends_with_its_call() {
    built().assert_cases(&[("loans", "violation"), ("late-store", "violation")]);
}

#[test]
fn loans_and_settled_values_can_be_turned_off() {
    let built = built();
    for (flag, case) in [("--no-stack-loans", "loans"), ("--no-settled-values", "unsettled")] {
        assert_verdict(&built.check(&[flag, "--", case]), "ok");
        assert_verdict(&built.check(&[flag, "--", case, "broken"]), "violation");
    }
}

#[test]
fn a_step_that_stays_in_its_cycle_is_no_way_out() {
    built().assert_cases(&[("blinkers", "hang")]);
}

#[test]
fn timeouts_of_last_resort_fire_in_either_order() {
    let built = built();
    for case in ["timeouts", "other-timeouts"] {
        assert_verdict(&built.check(&["--early-wakes", "0", "--", case]), "ok");
        assert_verdict(&built.check(&["--early-wakes", "0", "--", case, "broken"]), "violation");
    }
}
