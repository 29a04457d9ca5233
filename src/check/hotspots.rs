//! Where the states of a search that did not end went, and what to try.

use std::time::{Duration, Instant};

use super::finding::last_race;
use super::graph::Coverage;
use super::options::CheckOptions;
use super::report::Hotspot;
use crate::budget::Budget;
use crate::process::{DebugInfo, ProcessImage, Remark};

/// So many places are looked into, and those at one line are then put together.
const MOST_FORKS: usize = 24;
/// This comes after a limit has been reached.
const MOST_TIME: Duration = Duration::from_millis(500);
const MOST_HOTSPOTS: usize = 5;

/// Fewer samples say nothing.
const FEWEST_BRANCHES: u64 = 200;

pub(super) fn find(process: &ProcessImage, coverage: &Coverage, budget: &Budget) -> Vec<Hotspot> {
    let forks = coverage.forks.ranked();
    let total: u64 = forks.iter().map(|fork| fork.branches).sum();
    if total < FEWEST_BRANCHES {
        return Vec::new();
    }
    let (debug, mut hotspots) = (DebugInfo::of(process), Vec::<Hotspot>::new());
    let end = Instant::now() + MOST_TIME;
    for (rank, fork) in forks.into_iter().enumerate().take(MOST_FORKS) {
        if rank > 0 && Instant::now() > end {
            break;
        }
        let step = fork.example.clone().and_then(|it| last_race((process, &debug), it, budget));
        let Some(step) = step else { continue };
        let (location, inside) = (step.place().cloned(), step.callee().map(String::from));
        if location.is_none() && inside.is_none() {
            continue;
        }
        let line = location.as_ref().map(ToString::to_string);
        let is_same = |it: &Hotspot| {
            it.location.as_ref().map(ToString::to_string) == line && it.inside == inside
        };
        let at = hotspots.iter().position(is_same).unwrap_or_else(|| {
            hotspots.push(Hotspot { share: 0.0, location, inside, variables: Vec::new() });
            hotspots.len() - 1
        });
        let Hotspot { share, variables, .. } = &mut hotspots[at];
        *share += fork.branches as f64 / total as f64;
        variables.extend(step.variable.filter(|it| !variables.contains(it)));
    }
    hotspots.sort_by(|a, b| b.share.total_cmp(&a.share));
    hotspots.truncate(MOST_HOTSPOTS);
    hotspots
}

pub(super) fn advice(
    options: &CheckOptions,
    coverage: &Coverage,
    hotspots: &[Hotspot],
) -> Vec<String> {
    let is_set_up = |it: &Hotspot| {
        let mut names = it.inside.iter().chain(&it.variables).map(|name| name.to_lowercase());
        names.any(|name| {
            ["once", "init", "guard_acquire", "lazy"].iter().any(|it| name.contains(it))
        })
    };
    let all = [
        (
            hotspots.iter().any(is_set_up),
            "use the library once before starting threads, so that it does not set itself up among them",
        ),
        (coverage.threads > 3, "start fewer threads: most faults need only two or three"),
        (true, "make fewer operations at the first of these lines"),
        (
            coverage.remarks.has(Remark::LimitedWakes) && options.early_wakes > 0,
            "let no wait time out while other threads can run, with --early-wakes 0",
        ),
        (
            options.recover.is_none(),
            "settle for `tested`, with --max-preemptions 2 or --sample 10000",
        ),
    ];
    all.into_iter().filter(|it| it.0 && !hotspots.is_empty()).map(|it| it.1.into()).collect()
}
