//! Which of the kernel's facilities the program uses. Each is taken to be unused, so that the kernel
//! keeps no books for it, until a step uses it. Up to that step nobody could have read the books.

use crate::process::{Facility, Remark, StepOutcome, ThreadId};

#[derive(Clone, Debug, Default)]
pub(in crate::check) struct Facilities {
    /// A bit for each.
    used: u8,
    pub is_clock_read: bool,
    /// The first thread that was seen to read the clock or to sleep, and whether another was.
    timekeeper: Option<ThreadId>,
    has_timekeepers: bool,
}

impl Facilities {
    #[inline]
    pub fn has(&self, facility: Facility) -> bool {
        self.used >> facility as u8 & 1 == 1
    }

    /// All that a step can depend on.
    pub fn summary(&self) -> u8 {
        self.used
    }

    /// Returns whether the step is the first to need one.
    pub fn review(&mut self, StepOutcome { remarks, thread, .. }: &StepOutcome) -> bool {
        let before = self.used;
        self.is_clock_read |= remarks.has(Remark::ReadClock);
        if remarks.has(Remark::ReadClock) || remarks.has(Remark::PassedTime) {
            self.has_timekeepers |= *self.timekeeper.get_or_insert(thread.id()) != thread.id();
        }
        // A thread's own clock never goes back, and one that nobody reads cannot be seen to.
        let shares_time = self.is_clock_read && self.has_timekeepers;
        self.used |= remarks.facilities() | u8::from(shares_time) << Facility::SharedTime as u8;
        self.used != before
    }
}
