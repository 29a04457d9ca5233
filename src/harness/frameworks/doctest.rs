//! doctest. Each of its flags can be given with the prefix `dt-`, and the last one counts.

use super::{Framework, ListedTest, Lister, QuotedFailure, Unlisted, flag_name, joined, succeeded};

pub(super) struct Doctest;

const QUERIES: [&str; 13] = [
    "list-test-cases",
    "ltc",
    "list-test-suites",
    "lts",
    "list-reporters",
    "lr",
    "count",
    "c",
    "version",
    "v",
    "help",
    "h",
    "?",
];

impl Framework for Doctest {
    fn name(&self) -> &'static str {
        "doctest"
    }

    fn marks(&self) -> &'static [&'static str] {
        &["listing all test case names", "_ZN7doctest6detail7regTest"]
    }

    fn query(&self, given: &[String]) -> Option<Vec<String>> {
        let asks = |word: &String| {
            let name = flag_name(word).trim_start_matches('-');
            word.starts_with('-') && QUERIES.contains(&name.strip_prefix("dt-").unwrap_or(name))
        };
        given.iter().any(asks).then(|| given.to_vec())
    }

    /// A test is chosen by its position, as names need not differ and patterns cannot spell all.
    fn list(&self, given: &[String], run: &mut Lister) -> Result<Vec<ListedTest>, Unlisted> {
        let given = joined(given, &["--dt-no-colors=true"]);
        let mut names = |flags| names(succeeded(run(joined(&given, flags))?)?);
        let unskipped = names(&["--dt-list-test-cases"])?;
        let all = names(&["--dt-list-test-cases", "--dt-no-skip=true"])?;
        let test = |(name, position): (&String, usize)| {
            let range = [format!("--dt-first={position}"), format!("--dt-last={position}")];
            ListedTest { name: name.clone(), arguments: Some([&given[..], &range].concat()) }
        };
        let skipped = all.into_iter().filter(|name| !unskipped.contains(name));
        let skipped = skipped.map(|name| ListedTest { name, arguments: None });
        Ok(unskipped.iter().zip(1..).map(test).chain(skipped).collect())
    }

    fn failure(&self, output: &str) -> Option<QuotedFailure> {
        let mut lines = output.lines().skip_while(|line| !line.starts_with("TEST CASE: "));
        let (place, first) = lines.find_map(|line| {
            line.split_once(": ERROR: ").or_else(|| line.split_once(": FATAL ERROR: "))
        })?;
        let rest = lines.take_while(|line| line.starts_with(' '));
        Some(QuotedFailure::new(place, [first].into_iter().chain(rest)))
    }

    fn ran_nothing(&self, output: &str) -> bool {
        let count = output.split("[doctest] test cases:").nth(1);
        count.is_some_and(|rest| rest.trim_start().starts_with("0 "))
    }
}

/// They stand between two rules.
fn names(output: String) -> Result<Vec<String>, Unlisted> {
    let Some((_, list)) = output.split_once("listing all test case names\n") else {
        return Err(Unlisted::Refused(output));
    };
    let is_rule = |line: &str| line.len() > 70 && line.bytes().all(|byte| byte == b'=');
    Ok(list.lines().skip(1).take_while(|line| !is_rule(line)).map(String::from).collect())
}
