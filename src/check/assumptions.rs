//! What a search took for granted. Only those that it really used are listed.

use super::search::{Coverage, Finding, Kind};
use super::{Assumption, Options};
use crate::process::Process;

pub(super) fn of_search(
    options: &Options,
    process: &Process,
    coverage: &Coverage,
) -> Vec<Assumption> {
    let early_wakes = format!(
        "a thread's waits end early at most {} times while other threads can still run",
        options.early_wakes
    );
    let all = [
        (
            coverage.trusted_runtime,
            (
                "the runtime starts, joins and ends threads, and prints, rightly in any order",
                Some("--explore-runtime"),
            ),
        ),
        (
            coverage.skipped_counts,
            (
                "how often a waiting loop has gone round matters only to when it gives up",
                Some("--exact-waits"),
            ),
        ),
        (
            coverage.freed_memory && !options.reuse_memory,
            (
                "malloc never returns a freed block again, which rules out ABA",
                Some("--reuse-memory"),
            ),
        ),
        (
            coverage.freed_memory && options.reuse_memory,
            (
                "malloc returns the block that its thread freed last, so a late use may go unseen",
                None,
            ),
        ),
        (
            coverage.threads > 1 && !process.has_own_heap(),
            ("freed memory is not used again: without symbols malloc cannot be watched", None),
        ),
        (
            coverage.slept && !options.spurious_wakeups,
            ("no futex wait ends spuriously", Some("--spurious-wakeups")),
        ),
        (coverage.limited_wakes, (&early_wakes, Some("--early-wakes N"))),
        (
            coverage.read_clock,
            ("each thread's clock moves only when it looks, sleeps or times out", None),
        ),
        (options.recover.is_some(), persistence(options)),
    ];
    all.into_iter().filter(|(is_used, _)| *is_used).map(|(_, words)| assumption(words)).collect()
}

/// A finding is a real execution, and rests only on which rule of persistence applied.
pub(super) fn of_finding(options: &Options, finding: &Finding) -> Vec<Assumption> {
    let is_crash = matches!(finding.kind, Kind::Crash(_));
    is_crash.then(|| assumption(persistence(options))).into_iter().collect()
}

fn persistence(options: &Options) -> (&'static str, Option<&'static str>) {
    match options.persist_words_apart {
        true => ("the words of one cache line persist independently, as in PEx86", None),
        false => ("stores to one cache line persist in order", Some("--persist-words-apart")),
    }
}

fn assumption((text, flag): (&str, Option<&str>)) -> Assumption {
    Assumption { text: text.into(), flag: flag.map(Into::into) }
}
