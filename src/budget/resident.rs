//! The resident size of our own process, held to the limits of the searches that are running.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// Memory cannot be filled fast enough for more than this to matter.
const MICROSECONDS_A_LOOK: u64 = 1000;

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
    /// When the size was last read, and what it was.
    looked_at: AtomicU64,
    size: AtomicUsize,
}

impl ResidentWatch {
    pub fn begin(limit: usize) -> Option<Self> {
        let (first_size, limit) = (IDLE.and(size())?, limit.min(1 << 46));
        ALLOWED.fetch_add(limit, Relaxed);
        let (began, looked_at, size) = (Instant::now(), 0.into(), first_size.into());
        Some(ResidentWatch { limit, first_size, began, looked_at, size })
    }

    /// Whether the process is too large to take so many more bytes.
    pub fn is_exceeded(&self, more: usize) -> bool {
        let now = self.began.elapsed().as_micros() as u64;
        if now >= self.looked_at.load(Relaxed) + MICROSECONDS_A_LOOK {
            self.looked_at.store(now, Relaxed);
            self.size.store(size().unwrap_or(0), Relaxed);
        }
        let footing = FOOTING.saturating_sub(self.limit.saturating_sub(4 * FOOTING) / 4);
        let allowed = IDLE.unwrap_or(0) + ALLOWED.load(Relaxed);
        self.size.load(Relaxed).saturating_add(more) > allowed.max(self.first_size) + footing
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
