//! Calls into the kernel and the heap, and what those may touch.

use std::sync::Arc;

use super::{EventDetail, Runner};
use crate::execution::{Bytes, Kind, Op};
use crate::isa::{Bus, Cpu, Fence, Hint};
use crate::process::events::{EventKind, Facility, Remark, StepEnd, Stoppable};
use crate::process::kernel::{self, Caller, HostFiles, NewThread, SystemCall, wait};
use crate::process::memory::{
    AddressSpace, Arena, Block, Bundle, BundleKey, KernelWord, Mappings, MemoryView, Page,
    Persistence, Piece, ThreadId, WORD,
};
use crate::process::pretence::Pretence;
use crate::process::setup::Setup;
use crate::process::thread::slots::Registers;
use crate::process::thread::{
    Blocked, Calls, InstructionPart, RAX, RDX, RSP, Stack, Task, ThreadState, Timeout,
};

/// RDI, RSI, RDX, R10, R8 and R9.
const KERNEL_ARGUMENTS: [usize; 6] = [7, 6, 2, 10, 8, 9];
/// RDI, RSI, RDX, RCX, R8 and R9.
pub(super) const FUNCTION_ARGUMENTS: [usize; 6] = [7, 6, 2, 1, 8, 9];

impl Runner<'_> {
    pub(super) fn system_call(&mut self, cpu: &mut Cpu) -> Stoppable {
        self.registers.read(Registers::general(RAX));
        let Some(call) = SystemCall::numbered(cpu.gpr[RAX]) else {
            return Err(StepEnd::Unsupported(kernel::describe(cpu.gpr[RAX])));
        };
        let mut arguments = [0; 6];
        for at in (0..6).filter(|&at| call.takes(at, cpu.gpr[KERNEL_ARGUMENTS[1]])) {
            self.registers.read(Registers::general(KERNEL_ARGUMENTS[at]));
            arguments[at] = cpu.gpr[KERNEL_ARGUMENTS[at]];
        }
        if !call.is_in_vdso() {
            self.drain_for(Op::fence(Fence::Memory))?;
        }
        let result = self.call(cpu, !call.is_in_vdso(), |caller| call.run(caller, arguments))?;
        self.set_result(result, cpu);
        Ok(())
    }

    pub(super) fn set_result(&mut self, result: u64, cpu: &mut Cpu) {
        cpu.gpr[RAX] = result;
        self.registers.write(Registers::general(RAX));
    }

    /// The C library's `syscall` passes on six arguments however many it was given. Clearing the
    /// spare registers keeps their litter from telling states apart.
    pub(super) fn clear_spare_arguments(&mut self, cpu: &mut Cpu) {
        let [number, arguments @ ..] = FUNCTION_ARGUMENTS;
        let Some(call) = SystemCall::numbered(cpu.gpr[number]) else { return };
        let second = cpu.gpr[arguments[1]];
        for (_, index) in arguments.into_iter().enumerate().filter(|it| !call.takes(it.0, second)) {
            cpu.gpr[index] = 0;
            self.registers.write(Registers::general(index));
        }
    }

    pub(super) fn resume(&mut self, blocked: Blocked, cpu: &mut Cpu) -> Stoppable {
        if let Some(result) = self.call(cpu, true, |caller| wait::resume(caller, blocked))? {
            self.set_result(result, cpu);
        }
        Ok(())
    }

    /// The time-stamp counter counts nanoseconds.
    pub(super) fn read_timestamp(&mut self, cpu: &mut Cpu) -> Stoppable {
        let now = self.call(cpu, false, kernel::tick)?;
        (cpu.gpr[RDX], cpu.gpr[RAX]) = (now >> 32, now & 0xffff_ffff);
        Ok(())
    }

    /// Follows an exposed instruction, through which another thread may learn of this one's time.
    pub(super) fn share_time(&mut self, cpu: &mut Cpu) -> Stoppable {
        if self.task.has_untold_time && self.around.policy.shares_time(self.current.has_written) {
            self.call(cpu, true, kernel::tell_time)?;
        }
        Ok(())
    }

    /// Makes a call whole, or leaves the thread as it was.
    pub(super) fn call<T>(
        &mut self,
        cpu: &mut Cpu,
        is_in_kernel: bool,
        call: impl FnOnce(&mut dyn Caller) -> Stoppable<T>,
    ) -> Stoppable<T> {
        let (task, clock) = (self.task.clone(), *self.clock);
        let mut caller = CallingThread { runner: self, cpu, is_in_kernel, own_stores: Vec::new() };
        let (result, own_stores) = (call(&mut caller), caller.own_stores);
        if result.is_ok() {
            own_stores.iter().for_each(|it| self.own.store_kept(it.address, it.size, it.value));
        } else {
            (*self.task, *self.clock) = (task, clock);
        }
        result
    }
}

struct CallingThread<'a, 'b> {
    runner: &'a mut Runner<'b>,
    cpu: &'a mut Cpu,
    is_in_kernel: bool,
    /// To its own stack, which wait until the call is sure to complete.
    own_stores: Vec<Bytes>,
}

impl AddressSpace for CallingThread<'_, '_> {
    type Refusal = StepEnd;

    fn mappings(&mut self, address: u64) -> Stoppable<Arc<Mappings>> {
        Ok(match self.runner.read_bundle(BundleKey::Mappings(address).key())? {
            Some(Bundle::Mappings(mappings)) => mappings,
            _ => Arc::default(),
        })
    }

    fn set_mappings(&mut self, address: u64, mappings: Mappings) -> Stoppable {
        self.runner.set_mappings(address, mappings)
    }

    fn set_page(&mut self, address: u64, page: Option<Page>) -> Stoppable {
        self.runner.set_page(address, page)
    }
}

impl Caller for CallingThread<'_, '_> {
    fn setup(&self) -> &Setup {
        &self.runner.around.process.setup
    }

    fn host(&self) -> &HostFiles {
        &self.runner.around.process.host
    }

    fn load(&mut self, address: u64, size: u8) -> Stoppable<u128> {
        self.runner.load(address, size)
    }

    fn store(&mut self, bytes: Bytes) -> Stoppable {
        if !self.is_in_kernel {
            self.runner.defer(InstructionPart::Store(bytes, Hint::Temporal));
        } else if self.runner.own.keeps(bytes.address, bytes.size) {
            self.own_stores.push(bytes);
        } else {
            self.runner.store_now(bytes)?;
        }
        Ok(())
    }

    fn erase(&mut self, word: u64) -> Stoppable<bool> {
        if self.runner.buffer_overlaps(Op::new(Kind::Read, word, WORD as u8)) {
            return Ok(false);
        }
        self.runner.write_shared(Piece::whole(word), 0).map(|()| true)
    }

    fn get(&mut self, word: KernelWord) -> Stoppable<u64> {
        self.get_bytes(word, u8::MAX)
    }

    fn get_bytes(&mut self, word: KernelWord, bytes: u8) -> Stoppable<u64> {
        self.runner.read_shared(Piece { word: word.address(), bytes })
    }

    fn set_bytes(&mut self, word: KernelWord, bytes: u8, value: u64) -> Stoppable {
        self.runner.current.shares_time |= matches!(word, KernelWord::Time);
        if let KernelWord::BlockStatus(block) = word {
            self.runner.own.close_windows_on(block.addresses());
        }
        self.runner.write_shared(Piece { word: word.address(), bytes }, value)
    }

    fn persist(&mut self, change: &dyn Fn(&mut Persistence, &dyn MemoryView)) -> Stoppable {
        self.runner.change_persistence(change)
    }

    fn task(&mut self) -> &mut Task {
        self.runner.task
    }

    fn thread_pointer(&mut self) -> &mut u64 {
        &mut self.cpu.fs_base
    }

    fn now(&mut self) -> u64 {
        self.runner.registers.reads_clock = true;
        *self.runner.clock
    }

    /// Moving the clock is not a use of it: it stays dead in a thread that never looks.
    fn pass_time(&mut self, until: Timeout) {
        let clock = &mut *self.runner.clock;
        *clock = match until {
            Timeout::After(time) => clock.saturating_add(time),
            Timeout::At(time) => time.max(*clock),
        };
    }

    fn defer(&mut self, part: InstructionPart) {
        self.runner.defer(part);
    }

    fn start_thread(&mut self, new: NewThread) -> Stoppable<ThreadId> {
        let (policy, task) = (self.runner.around.policy, self.task());
        let Some(id) = policy.child(task.id, task.children) else {
            return Err(StepEnd::Unsupported("more than 256 threads".into()));
        };
        task.children += 1;
        self.runner.registers.read(Registers::ALL_GENERAL);
        let fs_base = new.thread_pointer;
        let mut cpu = Cpu { xmm: [0; 16], extended: None, flags: 0, fs_base, ..self.cpu.clone() };
        (cpu.gpr[RAX], cpu.gpr[RSP]) = (0, new.stack.end);
        // A stack in ordinary memory has no part of its own.
        let top = new.stack.end / WORD * WORD;
        let block = Block::around(top.wrapping_sub(1)).filter(|it| it.arena == Arena::Stacks);
        let bottom = |block: Block| (new.stack.start / WORD * WORD).clamp(block.base, top);
        self.runner.child = Some(Box::new(ThreadState {
            cpu,
            stack: block.map_or_else(Stack::default, |block| Stack::new(bottom(block)..top)),
            calls: Calls::root(self.is_trusted()),
            clock: self.now(),
            task: Task { id, exit_futex: new.exit_futex, ..Task::default() },
        }));
        Ok(id)
    }

    fn synchronise(&mut self) -> Stoppable {
        self.runner.synchronise()
    }

    fn choose(&mut self, ways: u32) -> u32 {
        self.runner.other_choices = ways - 1;
        self.runner.stint.choice.min(ways - 1)
    }

    fn expects(&self, facility: Facility) -> bool {
        self.runner.around.policy.expects(facility)
    }

    fn is_alone(&self) -> bool {
        self.runner.is_alone
    }

    fn is_trusted(&self) -> bool {
        self.runner.calls.trusted()
    }

    fn reserve(&mut self, bytes: u64) -> Stoppable {
        self.runner.spend(bytes as usize)
    }

    fn remark(&mut self, remark: Remark) {
        self.runner.remarks.add(remark);
    }

    fn pretend(&mut self, pretence: Pretence) {
        self.runner.remarks.pretend(pretence);
    }

    fn tell(&mut self, what: &mut dyn FnMut() -> Option<EventKind>) {
        let detail = self.runner.detail;
        let is_wanted = |it: &EventKind| detail == EventDetail::Everything || it.is_in_outline();
        if let Some(what) = (detail != EventDetail::Nothing).then(what).flatten().filter(is_wanted)
        {
            self.runner.report(what);
        }
    }
}
