//! The frameworks that need more than Rust and a C compiler.

use super::*;

fn checked(name: &str, flags: &[&str]) -> Ran {
    let (program, source) = (scratch(name).join(name), suite(&format!("{name}.cpp")));
    let mut compiler = Command::new("g++");
    succeed(compiler.args(["-std=c++17", "-pthread", "-o"]).args([&program, &source]).args(flags));
    test(&program, &["--json"])
}

#[track_caller]
fn assert_quotes(ran: &Ran, test: &str, parts: &[&str]) {
    let summary = by_name(ran)[test]["summary"].as_str().unwrap().to_owned();
    parts.iter().for_each(|part| assert_has(&summary, part));
}

#[test]
#[ignore = "needs libgtest-dev"]
fn googletest() {
    let ran = checked("googletest", &["-O1", "-g", "-lgtest", "-lgtest_main"]);
    assert_verdicts(
        &ran,
        &[
            ("Counter.Right", "ok"),
            ("Counter.Wrong", "violation"),
            ("Counter.DISABLED_Ignored", "ignored"),
            ("Counter.Skipped", "ignored"),
            ("Small/Sizes.Alone/0", "ok"),
            ("Small/Sizes.Alone/1", "ok"),
        ],
    );
    assert_quotes(&ran, "Counter.Wrong", &["an update is lost", "googletest.cpp:6"]);
}

#[test]
#[ignore = "needs catch2"]
fn catch2() {
    let ran = checked("catch", &["-s"]);
    let right = "right, [with] \"marks\"";
    assert_verdicts(&ran, &[(right, "ok"), ("wrong", "violation"), ("hidden", "ignored")]);
    assert_quotes(&ran, "wrong", &["1 == 2", "catch.cpp:8"]);
}

#[test]
#[ignore = "needs doctest-dev"]
fn doctest() {
    let ran = checked("doctest", &["-g"]);
    let right = "right, with * marks";
    assert_verdicts(&ran, &[(right, "ok"), ("wrong", "violation"), ("skipped", "ignored")]);
    assert_quotes(&ran, "wrong", &["1 == 2", "doctest.cpp:8"]);
}

#[test]
#[ignore = "needs golang-go"]
fn go() {
    let program = scratch("go").join("counter.test");
    succeed(
        Command::new("go").args(["test", "-c", "-o"]).args([&program, &suite("counter_test.go")]),
    );
    let ran = test(&program, &["--json", "--sample", "3"]);
    let wanted = [("TestRight", "tested"), ("TestWrong", "violation"), ("TestSkipped", "ignored")];
    assert_verdicts(&ran, &wanted);
    assert_quotes(&ran, "TestWrong", &["got 1", "counter_test.go:23"]);
}
