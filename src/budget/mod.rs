//! What a search may use: time, memory and cores, until Ctrl-C.

mod resident;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use resident::ResidentWatch;

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A failed allocation ends the process, so a search must stop well short of a cap on the address
/// space. Stacks, tables that are doubling and other searches take the rest.
static DEFAULT_MEMORY: LazyLock<u64> =
    LazyLock::new(|| address_space().map_or(u64::MAX, |cap| cap / 6).min(4 << 30));

#[cfg(target_os = "linux")]
fn address_space() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::As).current
}

#[cfg(not(target_os = "linux"))]
fn address_space() -> Option<u64> {
    None
}

/// A list this close to full may grow before the budget is next consulted.
pub(crate) const SOON: usize = 1 << 14;

/// What a strategy holds, and what more it may soon need at a stroke.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Holding {
    pub bytes: usize,
    pub growth: usize,
}

impl Holding {
    pub fn steady(bytes: usize) -> Self {
        Holding { bytes, growth: 0 }
    }

    /// A list is copied when it grows.
    pub fn of<T>(list: &Vec<T>) -> Self {
        let bytes = size_of_val(&list[..]);
        Holding { bytes, growth: if list.len() + SOON >= list.capacity() { bytes } else { 0 } }
    }
}

impl std::ops::Add for Holding {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Holding { bytes: self.bytes + other.bytes, growth: self.growth + other.growth }
    }
}

/// The flag that asks every search to stop.
pub(crate) fn interruption() -> Arc<AtomicBool> {
    INTERRUPTED.clone()
}

pub(crate) fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Exhausted {
    #[error("the time limit was reached")]
    Time,
    #[error("the memory limit was reached")]
    Memory,
    #[error("interrupted")]
    Interrupted,
}

/// The limits of one search, whose clock starts when the budget is made.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    deadline: Option<Instant>,
    max_memory: Option<u64>,
    cores: usize,
    progress: Option<Arc<AtomicU64>>,
    is_binding: bool,
    cancellation: Option<Arc<AtomicBool>>,
    resident: Option<Arc<ResidentWatch>>,
}

impl Budget {
    /// How many steps a search takes between calls of [`Budget::spend`].
    pub const STRIDE: u64 = 1024;

    pub fn new(timeout: Option<Duration>, max_memory: Option<u64>) -> Self {
        Budget {
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            max_memory,
            cores: 1,
            progress: None,
            is_binding: true,
            cancellation: None,
            resident: None,
        }
    }

    /// For work that is known to end, and that keeps to [`Budget::memory`] by itself.
    pub fn advisory(&self) -> Self {
        Budget { is_binding: false, ..self.clone() }
    }

    /// The most that a search may hold.
    pub fn memory(&self) -> usize {
        usize::try_from(self.max_memory.unwrap_or_else(|| *DEFAULT_MEMORY)).unwrap_or(usize::MAX)
    }

    /// Adds the steps given to [`Budget::spend`] to `counter`, for a progress display.
    pub fn reporting_to(self, counter: Arc<AtomicU64>) -> Self {
        let progress = Some(counter);
        Budget { progress, ..self }
    }

    /// Also holds the whole process to the memory limit, where the system tells its size. A search's
    /// own count leaves out what the allocator wastes.
    pub fn watching_resident_size(self) -> Self {
        Budget { resident: ResidentWatch::begin(self.memory()).map(Arc::new), ..self }
    }

    /// Setting the flag stops this search, as Ctrl-C stops all.
    pub fn cancelled_by(self, cancellation: Option<Arc<AtomicBool>>) -> Self {
        Budget { cancellation, ..self }
    }

    pub fn on_cores(self, cores: usize) -> Self {
        Budget { cores, ..self }
    }

    /// How many threads the search may use.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// The same for another search, whose clock starts now.
    pub fn renewed(&self, timeout: Option<Duration>) -> Self {
        Budget { deadline: Budget::new(timeout, None).deadline, ..self.clone() }
    }

    /// The same with half of the time that is left.
    pub fn halved(&self) -> Self {
        let half = |end: Instant| end - end.saturating_duration_since(Instant::now()) / 2;
        Budget { deadline: self.deadline.map(half), ..self.clone() }
    }

    /// Whether the user chose the memory limit, in which case no lower one should stop a search.
    pub fn memory_was_chosen(&self) -> bool {
        self.max_memory.is_some()
    }

    /// Only adds to the progress display.
    pub fn report(&self, steps: u64) {
        if let Some(progress) = &self.progress {
            progress.fetch_add(steps, Relaxed);
        }
    }

    /// Records `steps` more steps by a search that now holds `bytes`. This reads the clock.
    pub fn spend(&self, steps: u64, bytes: usize) -> Result<(), Exhausted> {
        self.report(steps);
        self.reserve(bytes, 0)
    }

    /// Whether a search that holds `bytes` may go on, and take `more` at a stroke.
    pub fn reserve(&self, bytes: usize, more: usize) -> Result<(), Exhausted> {
        if !self.is_binding {
            Ok(())
        } else if interrupted() || self.cancellation.as_ref().is_some_and(|it| it.load(Relaxed)) {
            Err(Exhausted::Interrupted)
        } else if bytes.saturating_add(more) > self.memory()
            || self.resident.as_ref().is_some_and(|it| it.is_exceeded(more))
        {
            Err(Exhausted::Memory)
        } else if self.deadline.is_some_and(|end| Instant::now() >= end) {
            Err(Exhausted::Time)
        } else {
            Ok(())
        }
    }
}

impl Default for Budget {
    fn default() -> Self {
        Budget::new(None, None)
    }
}
