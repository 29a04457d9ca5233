//! Clocks and sleeping. Time orders nothing: a sleep may end before any other thread has moved.

use super::numbers::Call;
use super::{Answer, Step, Stop};
use crate::isa::Cpu;
use crate::process::slots;
use crate::process::thread::{RAX, Timeout};

const SECOND: u64 = 1_000_000_000;

/// How far each look at the clock moves it, so that a loop that polls for a deadline ends.
const TICK: u64 = SECOND / 1000;

impl Step<'_> {
    pub(super) fn now(&mut self) -> u64 {
        self.usage.read(slots::CLOCK, u8::MAX);
        self.thread.clock
    }

    pub(super) fn tell_time(&mut self, call: Call, first: u64, second: u64) -> Answer {
        let now = self.now().saturating_add(TICK);
        let (seconds, nanoseconds) = (now / SECOND, now % SECOND);
        let answer = match call {
            Call::ClockGettime => self.fill_words(second, &[seconds, nanoseconds])?,
            Call::Gettimeofday => self.fill_words(first, &[seconds, nanoseconds / 1000])?,
            Call::Time => self.fill_words(first, &[seconds]).map(|_| seconds)?,
            _ => return self.fill_words(second, &[0, 1]),
        };
        self.thread.clock = now;
        self.notes.read_clock = true;
        Ok(answer)
    }

    /// The time-stamp counter counts nanoseconds.
    pub(in crate::process) fn read_timestamp(&mut self, cpu: &mut Cpu) {
        const RDX: usize = 2;
        let now = self.now().saturating_add(TICK);
        (cpu.gpr[RDX], cpu.gpr[RAX]) = (now >> 32, now & 0xffff_ffff);
        (self.thread.clock, self.notes.read_clock) = (now, true);
    }

    /// Reads a `timespec`, unless the pointer is null.
    pub(super) fn timeout(&mut self, address: u64, is_absolute: bool) -> Stop<Option<Timeout>> {
        if address == 0 {
            return Ok(None);
        }
        let [seconds, nanoseconds] = self.fetch_words(address)?;
        let time = seconds.saturating_mul(SECOND).saturating_add(nanoseconds);
        Ok(Some(if is_absolute { Timeout::At(time) } else { Timeout::After(time) }))
    }

    pub(super) fn clock_nanosleep(&mut self, flags: u64, time: u64) -> Answer {
        const ABSOLUTE: u64 = 1;
        let timeout = self.timeout(time, flags & ABSOLUTE != 0)?;
        self.sleep(timeout)
    }

    /// Moving the clock is not a use of it: it stays dead in a thread that never looks.
    pub(super) fn sleep(&mut self, timeout: Option<Timeout>) -> Answer {
        let clock = &mut self.thread.clock;
        match timeout {
            Some(Timeout::After(time)) => *clock = clock.saturating_add(time),
            Some(Timeout::At(time)) => *clock = time.max(*clock),
            None => {}
        }
        self.notes.paused = true;
        Ok(0)
    }
}
