//! What a search took for granted. Only those that it really used are listed.

use super::finding::{FindingKind, ProgramFinding};
use super::graph::Coverage;
use super::options::CheckOptions;
use super::report::Assumption;
use crate::execution::{Kind, Op};
use crate::process::{Clock, ProcessImage, REUSED_BLOCKS, Remark, Remarks};

pub(super) fn of_search(
    options: &CheckOptions,
    process: &ProcessImage,
    coverage: &Coverage,
) -> Vec<Assumption> {
    let early_wakes = format!(
        "a thread's waits end early at most {} times while other threads can still run",
        options.early_wakes
    );
    let reuse = format!(
        "malloc returns a fresh block or one of the last {REUSED_BLOCKS} of about its size that were \
         freed (the last, until there are threads), and `free` waits for the stores to its block"
    );
    let other_allocator = match process.allocator().map(|object| object.name()) {
        Some(name) => format!("the allocator in {name} is checked as ordinary code"),
        None => "malloc cannot be found without symbols".into(),
    } + ", so a use after free or an overflow counts only where it does harm";
    let has_freed =
        [coverage.remarks, process.boot_remarks].iter().any(|it| it.has(Remark::FreedMemory));
    let has_combining_loads = process.setup.memory_types.iter().any(|(addresses, memory)| {
        let load = Op { memory: *memory, ..Op::new(Kind::Read, addresses.start, 1) };
        process.setup.rules.may_pass_loads(load)
    });
    let all = [
        (
            coverage.remarks.has(Remark::TrustedRuntime),
            (
                "the runtime starts, joins and ends threads, and prints to the standard streams, rightly in any order",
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
            coverage.remarks.has(Remark::DoubtfulWait),
            (
                "a loop that still waits after a million instructions never gives up",
                Some("--exact-waits"),
            ),
        ),
        (
            has_freed && !options.reuse_memory,
            (
                "malloc never returns a freed block again, which rules out ABA and stale contents",
                Some("--reuse-memory"),
            ),
        ),
        (has_freed && options.reuse_memory, (&reuse, None)),
        (!process.has_own_heap(), (&other_allocator, None)),
        (
            has_combining_loads,
            ("no load from WC memory passes an earlier load, though AMD allows it", None),
        ),
        (
            coverage.remarks.has(Remark::Slept) && !options.spurious_wakeups,
            ("no futex wait ends spuriously", Some("--spurious-wakeups")),
        ),
        (coverage.remarks.has(Remark::LimitedWakes), (&early_wakes, Some("--early-wakes N"))),
        (
            options.refuse_thread_after != process.setup.refuse_thread_after,
            ("a test does the same on the main thread as on one of the harness's", None),
        ),
        (
            coverage.remarks.has(Remark::DroppedRun),
            ("the runs in which a `tso_assume` does not hold do not count", None),
        ),
        (options.recover.is_some(), persistence(options)),
    ];
    let used = all.into_iter().filter(|(is_used, _)| *is_used).map(|(_, words)| assumption(words));
    used.chain(of_answers(options, process, coverage.remarks)).collect()
}

/// A finding is a real execution, and rests only on the answers that it was given.
pub(super) fn of_finding(
    options: &CheckOptions,
    process: &ProcessImage,
    (finding, remarks): (&ProgramFinding, Remarks),
) -> Vec<Assumption> {
    let is_crash = matches!(finding.ending, FindingKind::Crash(_));
    let rule = is_crash.then(|| assumption(persistence(options)));
    let uses_time = remarks.has(Remark::PassedTime) || remarks.has(Remark::ReadClock);
    let time = (uses_time && options.clock == Clock::Any).then(unfair_time);
    rule.into_iter().chain(time).chain(of_answers(options, process, remarks)).collect()
}

pub(super) fn unfair_time() -> Assumption {
    assumption((
        "a sleep, a timeout or a timer can end however little the other threads have done",
        Some("--clock ordered"),
    ))
}

/// What the processor and the kernel made up, in boot or with these remarks.
fn of_answers(
    options: &CheckOptions,
    process: &ProcessImage,
    mut remarks: Remarks,
) -> Vec<Assumption> {
    let in_boot = process.boot_remarks.pretences().filter(|it| it.matters_alone());
    in_boot.for_each(|pretence| remarks.pretend(pretence));
    let level = format!("CPUID reports a processor of level {}", options.isa);
    let asks = [remarks, process.boot_remarks].iter().any(|it| it.has(Remark::Identified));
    let level = asks.then_some((level.as_str(), Some("--isa LEVEL")));
    level
        .into_iter()
        .chain(remarks.pretences().map(|it| (it.text(), it.flag())))
        .map(assumption)
        .collect()
}

fn persistence(options: &CheckOptions) -> (&'static str, Option<&'static str>) {
    match options.persist_words_apart {
        true => ("the words of one cache line persist independently, as in PEx86", None),
        false => ("stores to one cache line persist in order", Some("--persist-words-apart")),
    }
}

fn assumption((text, flag): (&str, Option<&str>)) -> Assumption {
    Assumption { text: text.into(), flag: flag.map(Into::into) }
}
