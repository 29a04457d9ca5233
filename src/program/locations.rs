//! Divides memory into the papers' "locations", and says who may yet access each.

use std::ops::Range;

use super::{Layout, Thread};
use crate::execution::{LINE_BYTES, Op, Proc};
use crate::machine::{QUADWORD, Vendor};

/// The last instruction of one thread that may touch some memory.
#[derive(Clone, Copy, Debug)]
struct LastAccess {
    proc: Proc,
    instruction: usize,
    writes: bool,
}

/// Runs of bytes that no access divides. Where an address is computed, they are single bytes.
#[derive(Clone, Debug)]
pub(crate) struct Locations {
    /// By address.
    bytes: Vec<Range<u64>>,
    users: Vec<Vec<LastAccess>>,
    /// The accesses that may go anywhere.
    roaming: Vec<LastAccess>,
}

impl Locations {
    pub(super) fn new(layout: &Layout, threads: &[Thread], vendor: Option<Vendor>) -> Self {
        let accesses = || threads.iter().flat_map(|thread| &thread.accesses);
        let bytes: Vec<_> = if accesses().any(|access| access.bytes.is_none()) {
            let all = layout.variables().iter().flat_map(|variable| variable.bytes());
            all.map(|address| address..address + 1).collect()
        } else {
            let known = accesses().filter_map(|access| access.bytes.clone());
            let runs = divide(known.flat_map(bus_accesses).collect());
            if vendor.is_some() { runs.into_iter().flat_map(quadwords).collect() } else { runs }
        };
        let users = vec![Vec::new(); bytes.len()];
        let mut locations = Locations { bytes, users, roaming: Vec::new() };
        for (proc, thread) in threads.iter().enumerate() {
            for access in &thread.accesses {
                let last =
                    LastAccess { proc, instruction: access.instruction, writes: access.writes };
                match access.bytes.clone().map(|bytes| locations.within(bytes)) {
                    Some(run) => locations.users[run].iter_mut().for_each(|it| note(it, last)),
                    None => note(&mut locations.roaming, last),
                }
            }
        }
        locations
    }

    /// The bytes of each location, by address.
    pub fn bytes(&self) -> &[Range<u64>] {
        &self.bytes
    }

    /// The locations that overlap `bytes`.
    pub fn within(&self, bytes: Range<u64>) -> Range<usize> {
        let first = self.bytes.partition_point(|location| location.end <= bytes.start);
        let count = self.bytes[first..].iter().take_while(|it| it.start < bytes.end).count();
        first..first + if bytes.is_empty() { 0 } else { count }
    }

    /// Whether `op` is made of whole locations.
    pub(super) fn tile(&self, op: Op) -> bool {
        let parts = &self.bytes[self.within(op.bytes())];
        parts.iter().map(|part| part.end - part.start).sum::<u64>() == u64::from(op.size)
            && parts.first().is_none_or(|first| first.start == op.address)
    }

    /// Whether some thread may yet write `location` or, unless `writes_only`, read it.
    /// `lowest` gives the lowest instruction that a thread may yet run, or `None` to ignore it.
    #[inline]
    pub fn may_be_accessed(
        &self,
        location: usize,
        writes_only: bool,
        lowest: impl Fn(Proc) -> Option<usize>,
    ) -> bool {
        self.users[location].iter().chain(&self.roaming).any(|last| {
            (last.writes || !writes_only)
                && lowest(last.proc).is_some_and(|lowest| lowest <= last.instruction)
        })
    }
}

/// An operand of 10 or 32 bytes is two accesses.
fn bus_accesses(Range { start, end }: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let middle = match end - start {
        10 => start + 8,
        17.. => start + 16,
        _ => end,
    };
    [start..middle, middle..end].into_iter().filter(|bytes| !bytes.is_empty())
}

/// Cuts the bytes wherever a vendor may.
fn quadwords(Range { start, end }: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let words = (start / QUADWORD * QUADWORD..end).step_by(QUADWORD as usize);
    words.map(move |word| word.max(start)..word.saturating_add(QUADWORD).min(end))
}

fn note(users: &mut Vec<LastAccess>, access: LastAccess) {
    users.retain(|earlier| (earlier.proc, earlier.writes) != (access.proc, access.writes));
    users.push(access);
}

/// Cuts the accessed bytes at each end of an access, and at cache lines.
pub(crate) fn divide(mut accessed: Vec<Range<u64>>) -> Vec<Range<u64>> {
    accessed.sort_by_key(|bytes| (bytes.start, bytes.end));
    accessed.dedup();
    let line = |bytes: &Range<u64>| {
        (bytes.end.saturating_sub(1) / LINE_BYTES * LINE_BYTES).max(bytes.start)
    };
    let mut cuts: Vec<_> = accessed.iter().flat_map(|it| [it.start, line(it), it.end]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    let (mut begun, mut covered_to) = (accessed.iter().peekable(), 0);
    let mut covered = |part: &Range<u64>| {
        while let Some(access) = begun.next_if(|access| access.start <= part.start) {
            covered_to = covered_to.max(access.end);
        }
        part.start < covered_to
    };
    cuts.windows(2).map(|ends| ends[0]..ends[1]).filter(|part| covered(part)).collect()
}
