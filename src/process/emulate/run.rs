//! The loop that runs a thread's instructions.

use std::convert::Infallible;

use iced_x86::{Instruction, Mnemonic};

use super::code::{
    BasicBlock, DecodedCode, MAY_BE_OWN_CODE, SAVES_REGISTERS, disassemble, switches_stacks,
};
use super::requests::HeaderRequest;
use super::saves::saved_register;
use super::tearing::WholeOperand;
use super::{Current, Exposure, Runner};
use crate::isa::{self, Cpu, Effect, Flag, QuickBus, Trap};
use crate::process::events::{ProgramFault, Remark, StepEnd, Stoppable};
use crate::process::load::Hook;
use crate::process::memory::{ARENAS, MemoryView, RECOVERED};
use crate::process::thread::slots::RegisterUsage;
use crate::process::thread::{RDI, RSP};

/// The budget is consulted once in this many instructions.
const INSTRUCTIONS_A_CHECK: u64 = 1 << 18;

/// A step leaves a copy of each page that it writes, so it may use this much reserve fuel for each.
const FUEL_A_PAGE: u64 = 1 << 16;

/// The reads of a long wait are all alike, so only so many are exposed.
const MOST_EXPOSED_READS: usize = 64;

/// Following saved registers is slow, so a step stops doing that after so many instructions.
const LONGEST_FOLLOWED: u64 = 1000;

/// Yielding or sleeping counts as so many PAUSEs.
const PAUSES_A_YIELD: u32 = 64;

impl Runner<'_> {
    pub(super) fn run(&mut self, cpu: &mut Cpu, code: &mut DecodedCode) -> StepEnd {
        self.loaded = self.task.half_loaded.take().map_or_else(Vec::new, |parts| *parts);
        let end = match self.run_on(cpu, code) {
            Err(StepEnd::Fault(fault)) => self.catch(fault, cpu),
            Err(StepEnd::Yielded) if self.has_spun() && !self.in_tail => StepEnd::OutOfFuel,
            Err(end) => end,
        };
        if !self.loaded.is_empty() && self.loaded_for == self.instructions {
            self.task.half_loaded = Some(std::mem::take(&mut self.loaded).into());
        }
        if self.task.rare.is_some() {
            self.check_loans(cpu, &end);
        }
        match self.task.returned {
            Some(_) => self.revive_frames(cpu, end.is_final()).err().unwrap_or(end),
            None => end,
        }
    }

    fn run_on(&mut self, cpu: &mut Cpu, code: &mut DecodedCode) -> Stoppable<Infallible> {
        self.begin_run(cpu)?;
        let mut fuel = self.stint.fuel;
        loop {
            if self.instructions >= fuel {
                let pages = (self.ledger.written_pages + self.own.stack_pages()) as u64;
                fuel = self.stint.reserve_fuel.min(self.stint.fuel + FUEL_A_PAGE * pages);
                if self.instructions >= fuel {
                    return Err(StepEnd::OutOfFuel);
                }
            }
            let next_check = fuel.min(self.instructions + INSTRUCTIONS_A_CHECK);
            while self.instructions < next_check {
                if self.task.unfinished.is_some() {
                    self.run_parts(cpu, next_check)?;
                } else if !self.run_recent_blocks(code, cpu, (next_check, fuel))? {
                    self.run_new_block(code, cpu, fuel)?;
                }
            }
            self.spend(0)?;
        }
    }

    /// Returns false if it comes to a block that has not run lately.
    #[inline(never)]
    fn run_recent_blocks(
        &mut self,
        code: &DecodedCode,
        cpu: &mut Cpu,
        (next_check, fuel): (u64, u64),
    ) -> Stoppable<bool> {
        let mut previous = None;
        while let Some(block) = code.recent(cpu.rip, previous) {
            self.run_block(block, cpu, fuel)?;
            if self.instructions >= next_check || self.task.unfinished.is_some() {
                return Ok(true);
            }
            previous = Some(block);
        }
        Ok(false)
    }

    #[inline(never)]
    fn run_new_block(&mut self, code: &mut DecodedCode, cpu: &mut Cpu, fuel: u64) -> Stoppable {
        let (address, process) = (cpu.rip, self.around.process);
        if self.stint.until == Some(address) {
            return Err(StepEnd::NeedsCompany);
        }
        let first = process.region(address).filter(|it| it.permissions.execute && address < ARENAS);
        if let Some(bytes) = first.and_then(|region| region.file_from(address)) {
            return self.run_block(code.find((address, bytes), true, process), cpu, fuel);
        }
        // Code that was mapped later may be unmapped again, so fetching it reads the mappings.
        let region = self.attempt(address, cpu, |runner, _| {
            if address == RECOVERED {
                return Err(StepEnd::ProcessExited);
            }
            match runner.region(address)?.filter(|region| region.permissions.execute) {
                Some(region) if region.file_from(address).is_some() => Ok(region),
                Some(_) => Err(StepEnd::Unsupported("code generated at run time".into())),
                None => {
                    Err(StepEnd::Fault(ProgramFault::BadAddress { address, access: "jump to" }))
                }
            }
        })?;
        let (races, before) = (self.current.is_exposed, self.instructions);
        let bytes = region.file_from(address).unwrap_or_default();
        let block = code.find((address, bytes), false, process);
        self.run_block(block, cpu, if races { before + 1 } else { fuel })?;
        if races && self.exposures.last().is_none_or(|last| u64::from(last.after) < before) {
            self.expose(before, Current::default());
        }
        Ok(())
    }

    #[inline(always)]
    fn run_block(&mut self, block: &BasicBlock, cpu: &mut Cpu, fuel: u64) -> Stoppable {
        let length = block.instructions.len();
        let wariness = self.wariness | (MAY_BE_OWN_CODE * u8::from(self.calls.trusted()));
        if block.alerts.get() & wariness != 0 || self.instructions + length as u64 > fuel {
            return self.run_unusual_block(block, cpu, fuel);
        }
        cpu.rip = block.end;
        let (own, mut rest) = (&mut *self.own, block.instructions.iter());
        if !rest.all(|instruction| instruction.run(cpu, own)) {
            let done = length - rest.len() - 1;
            self.instructions += done as u64;
            return self.run_rest(block, done..length, cpu);
        }
        self.instructions += length as u64;
        if block.counted_in.replace(self.number) != self.number {
            self.registers.then(&block.usage);
        }
        self.leave_block(block, cpu)
    }

    #[inline(never)]
    fn run_unusual_block(&mut self, block: &BasicBlock, cpu: &mut Cpu, fuel: u64) -> Stoppable {
        self.check_trust(block);
        if let Some(hook) = block.hook
            && self.intercept(hook, cpu)?
        {
            return if self.must_stop() { Err(StepEnd::Yielded) } else { Ok(()) };
        }
        if !block.stands_alone {
            let length = block.instructions.len().min((fuel - self.instructions) as usize);
            return self.run_rest(block, 0..length, cpu);
        }
        let (instruction, (reads, writes)) =
            (&block.instructions[0].instruction, block.registers[0]);
        self.registers.read(reads);
        self.carefully(block.start, cpu, |runner, cpu| {
            runner.run_addition_before()?;
            match HeaderRequest::of(instruction) {
                Some(request) => {
                    runner.answer_request(request, cpu)?;
                    cpu.rip = instruction.next_ip();
                }
                None => runner.execute(instruction, cpu)?,
            }
            runner.defer_additions_after();
            Ok(())
        })?;
        self.registers.write(writes);
        if switches_stacks(instruction) {
            self.switched_stacks();
        }
        self.leave_block(block, cpu)?;
        self.end_if_switched()?;
        if self.must_stop() || (self.is_alone && self.ledger.has_remapped) {
            return Err(StepEnd::Yielded);
        }
        Ok(())
    }

    /// Runs some of a block's instructions, of which the earlier ones have run.
    #[inline(never)]
    fn run_rest(
        &mut self,
        block: &BasicBlock,
        rest: std::ops::Range<usize>,
        cpu: &mut Cpu,
    ) -> Stoppable {
        if self.instructions > LONGEST_FOLLOWED {
            self.wariness &= !SAVES_REGISTERS;
        }
        let (mut done, mut counted) = (rest.start, 0);
        while done < rest.end && self.task.unfinished.is_none() {
            let prepared = &block.instructions[done];
            let instruction = &prepared.instruction;
            cpu.rip = instruction.next_ip();
            if self.stint.notes_decisions && instruction.rflags_read() != 0 {
                self.note_decision(instruction.ip(), cpu);
            }
            let saved =
                saved_register(instruction).filter(|_| self.wariness & SAVES_REGISTERS != 0);
            if saved.is_some() {
                self.registers.then(&RegisterUsage::of(&block.registers[counted..done]));
                counted = done;
            }
            if saved.is_some_and(|register| self.run_save((prepared, register), cpu)) {
                (self.instructions, counted) = (self.instructions + 1, done + 1);
            } else if prepared.run(cpu, self.own) {
                self.instructions += 1;
            } else if let Err(end) = self
                .carefully(instruction.ip(), cpu, |runner, cpu| runner.execute(instruction, cpu))
            {
                self.registers.then(&RegisterUsage::of(&block.registers[counted..done]));
                self.registers.read(block.registers[done].0);
                return Err(end);
            }
            done += 1;
            if self.must_stop() {
                break;
            }
        }
        let is_finished = done == block.instructions.len();
        if is_finished && counted == 0 {
            self.registers.then(&block.usage);
        } else {
            self.registers.then(&RegisterUsage::of(&block.registers[counted..done]));
        }
        if is_finished {
            self.leave_block(block, cpu)?;
        }
        if self.must_stop() { Err(StepEnd::Yielded) } else { Ok(()) }
    }

    #[inline]
    fn must_stop(&self) -> bool {
        self.has_no_tail() || self.is_cut_short || self.stint.most_pauses == Some(0)
    }

    pub(super) fn pause(&mut self, pauses: u32) {
        self.remarks.add(Remark::Paused);
        self.stint.most_pauses.iter_mut().for_each(|left| *left = left.saturating_sub(pauses));
    }

    /// Keeps the last outcome of each instruction's comparison.
    fn note_decision(&mut self, instruction: u64, cpu: &Cpu) {
        let flags = [Flag::Carry, Flag::Zero, Flag::Sign, Flag::Overflow];
        let flags = flags.into_iter().fold(0, |all, it| all << 1 | u8::from(cpu.flag(it)));
        match self.decisions.iter_mut().find(|it| it.0 == instruction) {
            Some(known) => known.1 = flags,
            None => self.decisions.push((instruction, flags)),
        }
    }

    #[inline(always)]
    fn execute(&mut self, instruction: &Instruction, cpu: &mut Cpu) -> Stoppable {
        self.current.operand = WholeOperand::of(instruction, cpu);
        match isa::execute(cpu, instruction, self) {
            Ok(Effect::None) => {}
            Ok(Effect::Identified) if self.around.process.is_c_runtime(instruction.ip()) => {}
            Ok(Effect::Identified) => self.remarks.add(Remark::Identified),
            Ok(Effect::Pause) => self.pause(1),
            Ok(Effect::Syscall) => {
                self.system_call(cpu)?;
                if self.task.has_untold_time {
                    self.stint.most_pauses.iter_mut().for_each(|left| *left = 0);
                } else if self.remarks.has(Remark::Paused) {
                    self.pause(PAUSES_A_YIELD);
                }
            }
            Err(Trap::Bus(end)) => return Err(end),
            Err(Trap::Exception(exception)) => {
                return Err(StepEnd::Fault(ProgramFault::Exception(exception)));
            }
            Err(Trap::Unsupported) => {
                let text = disassemble(instruction);
                return Err(StepEnd::Unsupported(format!("the instruction `{text}`")));
            }
        }
        if matches!(instruction.mnemonic(), Mnemonic::Rdtsc | Mnemonic::Rdtscp) {
            self.read_timestamp(cpu)?;
        }
        Ok(())
    }

    /// Runs one instruction, or one part of one, that may use shared memory.
    #[inline(always)]
    pub(super) fn carefully(
        &mut self,
        instruction: u64,
        cpu: &mut Cpu,
        run: impl FnOnce(&mut Self, &mut Cpu) -> Stoppable,
    ) -> Stoppable {
        self.attempt(instruction, cpu, run)?;
        if self.current.is_exposed {
            self.share_time(cpu)?;
        }
        self.end_parts(cpu);
        self.count_current();
        Ok(())
    }

    /// The same without counting it, unless it ends the thread or makes part of a load.
    #[inline(always)]
    fn attempt<T>(
        &mut self,
        instruction: u64,
        cpu: &mut Cpu,
        run: impl FnOnce(&mut Self, &mut Cpu) -> Stoppable<T>,
    ) -> Stoppable<T> {
        let (stack_pointer, recorded) = (cpu.gpr[RSP], self.events.len());
        let is_part = self.task.unfinished.is_some();
        let rip = if is_part { cpu.rip } else { instruction };
        cpu.rip = rip;
        self.current = Current { instruction, stack_pointer, ..Current::default() };
        self.own.note_stack_pointer(stack_pointer);
        run(self, cpu).inspect_err(|end| {
            cpu.rip = rip;
            let has_loaded_part = self.current.part.is_some();
            if !has_loaded_part {
                self.events.truncate(recorded);
            }
            if has_loaded_part || end.is_final() {
                self.count_current();
            }
        })
    }

    #[inline(always)]
    fn count_current(&mut self) {
        if self.current.is_exposed {
            self.expose(self.instructions, self.current);
        }
        self.instructions += 1;
    }

    fn expose(&mut self, after: u64, current: Current) {
        let Current { is_buffered, is_split, part, has_written, shares_time, .. } = current;
        let goes_on = self.stint.wait.is_some() && !has_written;
        if !goes_on || is_split || self.exposures.len() < MOST_EXPOSED_READS {
            self.exposures.push(Exposure {
                after: after as u32,
                is_buffered,
                is_split,
                part: part.unwrap_or(0),
                shares_time,
            });
        }
        self.in_tail |= !goes_on;
        self.own.close_windows();
    }

    /// Returns whether the hook took the function's place.
    fn intercept(&mut self, hook: Hook, cpu: &mut Cpu) -> Stoppable<bool> {
        let fault = match hook {
            Hook::Heap(call) => {
                self.carefully(cpu.rip, cpu, |runner, cpu| runner.heap_call(call, cpu))?;
                return Ok(true);
            }
            Hook::Trusted => {
                self.trust_call(None, cpu);
                return Ok(false);
            }
            Hook::Prints(stream) => {
                self.trust_call(Some(stream), cpu);
                return Ok(false);
            }
            Hook::Syscall => {
                self.clear_spare_arguments(cpu);
                return Ok(false);
            }
            Hook::AssertionFailed | Hook::Abort if self.task.may_crash() => return Ok(false),
            Hook::AssertionFailed | Hook::Panic if self.stint.ignores_failure => return Ok(false),
            Hook::Panic | Hook::Unwind if self.around.process.setup.allows_panics => {
                return Ok(false);
            }
            Hook::AssertionFailed => {
                ProgramFault::Assertion(self.around.process.string(cpu.gpr[RDI]))
            }
            Hook::Panic | Hook::Unwind => ProgramFault::Panic,
            Hook::Abort => ProgramFault::Abort,
        };
        self.attempt(cpu.rip, cpu, |_, _| Err(StepEnd::Fault(fault)))
    }

    /// Stops the step if it, with so many more bytes, is past any limit.
    pub(super) fn spend(&self, more_bytes: usize) -> Stoppable {
        let bytes = self.around.held_bytes + self.own.bytes() + self.ledger.bytes();
        self.around.budget.reserve(bytes, more_bytes).map_err(StepEnd::Exhausted)
    }
}
