//! Running a process for as long as it has one thread.

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::errno::EAGAIN;
use linux_raw_sys::general::{__NR_clone, __NR_clone3};

use super::emulate::{
    Accessor, Emulator, EventDetail, Policy, Stint, Surroundings, TaggedBuffer, ThreadAction,
};
use super::events::{EventKind, StepEnd, ThreadEvent};
use super::image::ProcessImage;
use super::memory::{BundleKey, MemoryView, ThreadId, WORD, may_be_stack, merge};
use super::thread::RAX;
use crate::budget::{Budget, Exhausted};

/// A process that is still alone after this many instructions is handed to the search, which can
/// tell whether it is stuck.
const BOOT_INSTRUCTIONS: u64 = 50_000_000;

/// A step holds a second copy of each page that it uses.
const FUEL: u64 = 200_000;

struct Alone;

impl Policy for Alone {
    fn is_alone(&self) -> bool {
        true
    }

    fn lent_words(&self, _: Range<u64>) -> Option<&[u64]> {
        Some(&[])
    }

    fn owns_page(&self, page: u64) -> bool {
        !may_be_stack(page)
    }

    /// The image is the current memory, and a step ends when it changes a mapping.
    fn is_constant(&self, key: u64) -> bool {
        BundleKey::of(key).is_some()
    }

    fn races(&self, _: Accessor, _: u64) -> bool {
        false
    }

    fn child(&self, _: ThreadId, _: u32) -> Option<ThreadId> {
        None
    }
}

impl ProcessImage {
    /// Runs the main thread for as long as it is alone and nothing of note happens, or up to the
    /// function at `until`. It stops just before the instruction of note.
    pub fn boot(&mut self, until: Option<u64>, budget: &Budget) -> Result<(), Exhausted> {
        let (mut emulator, mut instructions) = (Emulator::default(), 0);
        while until.is_some() || instructions < BOOT_INSTRUCTIONS {
            let held_bytes = self.bytes() + emulator.bytes();
            budget.spend(0, held_bytes)?;
            let around =
                Surroundings { process: self, policy: &Alone, memory: self, budget, held_bytes };
            let run = ThreadAction::Run(Stint { until, ..Stint::of(FUEL) });
            let start = (self.main.clone().into(), TaggedBuffer::default());
            let outcome = emulator.step(around, start, run, EventDetail::Outline);
            if let StepEnd::Exhausted(limit) = outcome.end {
                return Err(limit);
            }

            let memory = Arc::make_mut(&mut self.memory);
            for (key, bundle) in outcome.traffic.bundles {
                memory.set_bundle(key, bundle);
            }
            for (piece, value) in outcome.traffic.outputs {
                memory.set_word(piece.word, merge(memory.word(piece.word), piece.bytes, value));
            }
            instructions += outcome.instructions;
            self.main = *outcome.thread;
            self.boot_remarks.absorb(outcome.remarks);
            outcome.events.into_iter().for_each(|event| self.note(event));
            match outcome.end {
                StepEnd::Yielded => emulator.forget_mappings(),
                StepEnd::OutOfFuel => {}
                StepEnd::NeedsCompany if self.refuse_thread() => {}
                _ => break,
            }
        }
        Ok(())
    }

    /// Fails the call that the main thread stands before, if it starts the thread to be refused.
    fn refuse_thread(&mut self) -> bool {
        const SYSCALL: [u8; 2] = [0x0f, 0x05];
        let Some(sign) = &self.setup.refuse_thread_after else { return false };
        let (number, at) = (self.main.cpu.gpr[RAX], self.main.cpu.rip);
        let byte = |at: u64| (self.word(at / WORD * WORD) >> (at % WORD * 8)) as u8;
        let is_refused = [__NR_clone, __NR_clone3].map(u64::from).contains(&number)
            && [byte(at), byte(at + 1)] == SYSCALL
            && String::from_utf8_lossy(&self.boot_output()).contains(sign);
        if is_refused {
            self.setup.refuse_thread_after = None;
            self.main.cpu.gpr[RAX] = u64::from(EAGAIN).wrapping_neg();
            self.main.cpu.rip += SYSCALL.len() as u64;
        }
        is_refused
    }

    fn note(&mut self, event: ThreadEvent) {
        if let EventKind::Link(object) = event.what {
            return self.link(object);
        }
        self.event_bytes += 2 * size_of::<ThreadEvent>() + event.what.bytes();
        Arc::make_mut(&mut self.boot_events).push(event);
    }
}
