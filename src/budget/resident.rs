//! The resident size of our own process, held to the limits of the searches that are running.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// The size is read again before memory, filled at this rate, could have passed the limit.
const BYTES_A_MICROSECOND: usize = 16 << 10;
const LEAST_MICROSECONDS: usize = 1000;

/// What a check of the smallest program takes beyond an idle process: our own code, and the C library.
/// A small limit does not have to cover it, and a large one does.
const FOOTING: usize = 12 << 20;

/// Before any search.
static IDLE: LazyLock<Option<usize>> = LazyLock::new(size);
/// The sum of the limits of the searches that are running.
static ALLOWED: AtomicUsize = AtomicUsize::new(0);

#[derive(Debug)]
pub(super) struct ResidentWatch {
    limit: usize,
    /// Earlier searches may have left the process larger than this one's limit.
    first_size: usize,
    began: Instant,
    /// When the size is next to be read, and what it last was.
    next_look: AtomicU64,
    size: AtomicUsize,
}

impl ResidentWatch {
    pub fn begin(limit: usize) -> Option<Self> {
        let (first_size, limit) = (IDLE.and(size())?, limit.min(1 << 46));
        ALLOWED.fetch_add(limit, Relaxed);
        let (began, next_look, size) = (Instant::now(), 0.into(), first_size.into());
        Some(ResidentWatch { limit, first_size, began, next_look, size })
    }

    /// Whether the process is too large to take so many more bytes.
    pub fn is_exceeded(&self, more: usize) -> bool {
        let footing = FOOTING.saturating_sub(self.limit.saturating_sub(4 * FOOTING) / 4);
        let allowed = (IDLE.unwrap_or(0) + ALLOWED.load(Relaxed)).max(self.first_size) + footing;
        let now = self.began.elapsed().as_micros() as u64;
        if now >= self.next_look.load(Relaxed) {
            let size = size().unwrap_or(0);
            let room = allowed.saturating_sub(size).min(self.limit);
            let wait = LEAST_MICROSECONDS.max(room / BYTES_A_MICROSECOND);
            self.next_look.store(now + wait as u64, Relaxed);
            self.size.store(size, Relaxed);
        }
        self.size.load(Relaxed).saturating_add(more) > allowed
    }
}

impl Drop for ResidentWatch {
    fn drop(&mut self) {
        ALLOWED.fetch_sub(self.limit, Relaxed);
    }
}

/// The second figure is the resident size in pages: proc_pid_statm(5).
#[cfg(target_os = "linux")]
fn size() -> Option<usize> {
    let figures = std::fs::read_to_string("/proc/self/statm").ok()?;
    Some(figures.split(' ').nth(1)?.parse::<usize>().ok()? * rustix::param::page_size())
}

#[cfg(not(target_os = "linux"))]
fn size() -> Option<usize> {
    None
}
