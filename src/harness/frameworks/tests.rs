//! The outputs here are what each framework prints. `tests/cli/testing` runs the real ones.

use super::*;

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(String::from).collect()
}

/// Each test's name and arguments. `answers` gives the output for the first argument that it has.
fn listed(framework: &str, given: &str, answers: &[(&str, &str, u8)]) -> Vec<String> {
    let mut run = |arguments: Vec<String>| {
        let answer = answers.iter().find(|(word, ..)| arguments.iter().any(|it| it == word));
        answer
            .map(|&(_, output, status)| (output.into(), status))
            .ok_or(Unlisted::Refused("".into()))
    };
    let tests = framework_named(framework).unwrap().unwrap().list(&words(given), &mut run).unwrap();
    let line = |ListedTest { name, arguments }| {
        format!("{name} <- {}", arguments.map_or("ignored".into(), |it| it.join(" ")))
    };
    tests.into_iter().map(line).collect()
}

fn quoted(output: &str) -> Option<String> {
    let QuotedFailure { message, place } = FRAMEWORKS.iter().find_map(|it| it.failure(output))?;
    let (file, line) = place.unwrap_or_default();
    Some(format!("{file}:{line} {message}"))
}

#[test]
fn libtest_is_listed_whatever_format_was_asked_for() {
    let answers = [
        ("--format", "", 1),
        ("--ignored", "a::slow: test\n\n1 test, 0 benchmarks\n", 0),
        ("--list", "a::slow: test\nb: test\nc: benchmark\n\n2 tests, 1 benchmark\n", 0),
    ];
    let tests = listed("libtest", "--format terse", &answers);
    assert_eq!(tests[0], "a::slow <- ignored");
    assert!(tests[1].starts_with("b <- b --exact") && tests.len() == 3, "{tests:?}");
}

#[test]
fn googletest_names_have_their_suites_and_lose_their_parameters() {
    let output = "Running main() from gtest_main.cc\nQueue.\n  Push\n  DISABLED_Pop\n\
        Typed/0.  # TypeParam = int\n  Works\nSmall/Sizes.\n  Fits/1  # GetParam() = 2\n";
    assert_eq!(
        listed(
            "googletest",
            "--gtest_filter=* --gtest_output=xml",
            &[("--gtest_list_tests", output, 0)]
        ),
        [
            "Queue.Push <- --gtest_filter=Queue.Push",
            "Queue.DISABLED_Pop <- ignored",
            "Typed/0.Works <- --gtest_filter=Typed/0.Works",
            "Small/Sizes.Fits/1 <- --gtest_filter=Small/Sizes.Fits/1",
        ]
    );
}

#[test]
fn catch_names_become_patterns_that_match_only_them() {
    let xml = "<MatchingTests>\n<TestCase><Name>a &lt;b&gt;, [c]</Name></TestCase></MatchingTests>";
    let tests = listed("catch2", "[fast] -s", &[("--list-tests", xml, 0)]);
    assert_eq!(tests, [r"a <b>, [c] <- -s --allow-running-no-tests a <b>\, \[c\]"]);
    let answers = [("[.]", "slow\n", 1), ("--list-test-names-only", "hello\n\"#1\"\n-x\n", 2)];
    assert_eq!(listed("catch2-v2", "", &answers), [r"#1 <- \#1", r"-x <- \-x", "slow <- ignored"]);
}

#[test]
fn go_keeps_the_pattern_of_subtests_and_drops_its_timeout() {
    let answers = [("-test.list=A", "TestA\nBenchmarkA\nExampleA\n", 0)];
    assert_eq!(
        listed("go", "-test.timeout=10m -test.run A/b -test.short", &answers),
        [
            "TestA <- -test.short -test.v -test.run=^TestA$/b",
            "ExampleA <- -test.short -test.v -test.run=^ExampleA$/b"
        ]
    );
}

#[test]
fn a_failure_is_quoted_with_its_line() {
    for (output, wanted) in [
        (
            "thread 'a' panicked at t.rs:3:9:\nintended\n\nthread '<unnamed>' (101) panicked at t.rs:7:5:\n\
             assertion `left == right` failed\n  left: 1\n right: 2\nnote: run with\n\n\
             thread 'main' panicked at t.rs:9:1:\ncalled `Result::unwrap()` on an `Err` value: Any { .. }\n",
            "t.rs:7 panic: assertion `left == right` failed left: 1 right: 2",
        ),
        (
            "[ RUN      ] A.B\nt.cpp:6: Failure\nValue of: q.empty()\n  Actual: false\n[  FAILED  ] A.B\n",
            "t.cpp:6 Value of: q.empty() Actual: false",
        ),
        (
            "t.cpp:8: FAILED:\n  REQUIRE( n == 2 )\nwith expansion:\n  1 == 2\n\n====\n",
            "t.cpp:8 REQUIRE( n == 2 ) with expansion: 1 == 2",
        ),
        (
            "TEST CASE:  a\n\nt.cpp:8: ERROR: CHECK( n == 2 ) is NOT correct!\n  values: CHECK( 1 == 2 )\n\n",
            "t.cpp:8 CHECK( n == 2 ) is NOT correct! values: CHECK( 1 == 2 )",
        ),
        (
            "--- FAIL: TestA (0.00s)\n    a_test.go:5: log\n    a_test.go:9: got 1\nFAIL\n",
            "a_test.go:9 got 1",
        ),
    ] {
        assert_eq!(quoted(output).as_deref(), Some(wanted));
    }
    assert_eq!(quoted("running 1 test\ntest a ... ok\n"), None);
    let long = quoted(&format!("t.cpp:1: Failure\n{}", "é".repeat(500))).unwrap();
    assert!(long.len() < 2 * LONGEST_MESSAGE && long.ends_with("..."));
}
