//! Runs the fences and flushes that `tso fence` assumes the program to have.

use super::Addition;
use super::step::{Step, Stop};
use crate::isa::{Bus, Fence, Flush};

/// What is assumed to follow an instruction: a flush of this address, and then a fence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Owed {
    flush: Option<u64>,
    fence: Option<Fence>,
}

impl Owed {
    #[inline]
    pub fn is_due(&self) -> bool {
        self.flush.is_some() || self.fence.is_some()
    }
}

impl Step<'_> {
    /// Whether the current instruction has this addition.
    fn is_assumed(&self, addition: Addition) -> bool {
        let point = self.thread.calls.point(self.instruction);
        self.process.setup.fences.iter().any(|it| {
            (it.addition, it.instruction) == (addition, self.instruction)
                && it.context.is_none_or(|context| context == point)
        })
    }

    /// An instruction that has to wait is run again, and so is this, which does no harm.
    #[cold]
    pub(super) fn run_addition_before(&mut self) -> Stop {
        if self.is_assumed(Addition::MfenceBefore) { self.fence(Fence::Memory) } else { Ok(()) }
    }

    #[cold]
    pub(super) fn owe_additions_after(&mut self) {
        let fences =
            [(Addition::MfenceAfter, Fence::Memory), (Addition::SfenceAfter, Fence::Store)];
        self.thread.task.owed = Owed {
            flush: self.last_written.filter(|_| self.is_assumed(Addition::FlushAfter)),
            fence: fences.into_iter().find(|it| self.is_assumed(it.0)).map(|it| it.1),
        };
    }

    /// Runs the next thing owed, as an instruction of its own.
    #[cold]
    pub(super) fn run_owed(&mut self) -> Stop {
        let Owed { flush, fence } = self.thread.task.owed;
        match (flush, fence) {
            (Some(address), _) => self.flush(address, Flush::Ordered)?,
            (None, Some(fence)) => self.fence(fence)?,
            (None, None) => {}
        }
        self.thread.task.owed = Owed { flush: None, fence: flush.and(fence) };
        Ok(())
    }
}
