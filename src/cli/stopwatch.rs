//! The `Time` of one test.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// A tenth of what a log shows. Reading the CPU time is a system call, which so short a time is not worth.
const MOMENT: Duration = Duration::from_millis(1);

/// Measures CPU time while a test has the process to itself. Among other tests it measures
/// elapsed time, which is the same while there is a core for each.
#[derive(Clone, Copy)]
pub(super) struct Stopwatch {
    started: Instant,
    cpu: Option<Duration>,
}

impl Stopwatch {
    pub fn start(alone: bool) -> Self {
        thread_local!(static LAST_READING: Cell<Option<Stopwatch>> = const { Cell::new(None) });
        let started = Instant::now();
        let reading = alone.then(|| {
            let recent = LAST_READING.get().filter(|it| started - it.started < MOMENT);
            recent.unwrap_or_else(|| Stopwatch { started, cpu: cpu_time() })
        });
        LAST_READING.set(reading);
        Stopwatch { started, cpu: reading.and_then(|it| it.cpu) }
    }

    pub fn read(&self) -> Duration {
        let elapsed = self.started.elapsed();
        let cpu = self.cpu.filter(|_| elapsed >= MOMENT).and_then(|it| cpu_time()?.checked_sub(it));
        cpu.unwrap_or(elapsed)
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
