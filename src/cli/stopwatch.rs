//! The `Time` of one test.

use std::time::{Duration, Instant};

/// Measures CPU time while a test has the process to itself. Among other tests it measures
/// elapsed time, which is the same while there is a core for each.
pub(super) enum Stopwatch {
    Cpu(Duration),
    Elapsed(Instant),
}

impl Stopwatch {
    pub fn start(alone: bool) -> Self {
        let cpu = alone.then(cpu_time).flatten();
        cpu.map_or_else(|| Stopwatch::Elapsed(Instant::now()), Stopwatch::Cpu)
    }

    pub fn read(&self) -> Duration {
        match self {
            Stopwatch::Cpu(start) => cpu_time().unwrap_or_default().saturating_sub(*start),
            Stopwatch::Elapsed(start) => start.elapsed(),
        }
    }
}

#[cfg(unix)]
fn cpu_time() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime).try_into().ok()
}

#[cfg(not(unix))]
fn cpu_time() -> Option<Duration> {
    None
}
