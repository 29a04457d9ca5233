//! Calls into the kernel and the heap, and what those may touch.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{EventDetail, Runner};
use crate::execution::{Bytes, Kind, Op};
use crate::isa::{Bus, Cpu, Fence, Hint};
use crate::process::events::{EventKind, Facility, ProgramFault, Remark, StepEnd, Stoppable};
use crate::process::kernel::{self, Caller, HostFiles, NewThread, SystemCall};
use crate::process::memory::{
    AddressSpace, Arena, Block, Bundle, BundleKey, KernelRecord, KernelWord, Mappings, MemoryView,
    Page, Persistence, Piece, ProcessId, ThreadId, WORD, in_space,
};
use crate::process::pretence::Pretence;
use crate::process::setup::Setup;
use crate::process::thread::slots::Registers;
use crate::process::thread::{
    Calls, InstructionPart, RAX, RDX, RSP, Stack, Task, ThreadState, Timeout, Unfinished,
};

/// How many calls back the kernel looks for the function that it serves.
const NEAR_CALLS: usize = 6;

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
        // A sleeper makes its call afresh, but on a futex the kernel has all that it needs.
        let is_on_futex = self.task.blocked.is_some_and(|it| it.on.futex().is_some());
        let mut arguments = [0; 6];
        for at in (0..6).filter(|&at| !is_on_futex && call.takes(at, cpu.gpr[KERNEL_ARGUMENTS[1]]))
        {
            self.registers.read(Registers::general(KERNEL_ARGUMENTS[at]));
            arguments[at] = cpu.gpr[KERNEL_ARGUMENTS[at]];
        }
        if !call.is_in_vdso() {
            self.drain_for(Op::fence(Fence::Memory))?;
        }
        let result = self.call(cpu, !call.is_in_vdso(), |caller| call.run(caller, arguments))?;
        result.into_iter().for_each(|result| self.set_result(result, cpu));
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
        let mut caller =
            CallingThread { runner: self, cpu, is_in_kernel, ways: 1, pending: Pending::default() };
        let mut result = call(&mut caller);
        let Pending { own_stores, records, registers, handlers } = caller.pending;
        if matches!(result, Ok(_) | Err(StepEnd::ThreadExited)) {
            let write = |(key, record): (u64, Option<_>)| {
                self.write_bundle(key, record.map(Bundle::Record), true)
            };
            result = records.into_iter().try_for_each(write).and(result);
        }
        if result.is_err() {
            (*self.task, *self.clock) = (task, clock);
            registers.into_iter().for_each(|before| *cpu = *before);
            self.has_switched = false;
            return result;
        }
        own_stores.iter().for_each(|it| self.own.store_kept(it.address, it.size, it.value));
        handlers.into_iter().for_each(|[from, to, at]| self.calls.enter(from, to, at, false));
        if self.has_switched {
            self.own.forget_reach();
        }
        self.task.tidy();
        result
    }

    /// A record that nobody changes is taken from the image.
    fn kernel_record(&mut self, key: u64) -> Stoppable<Option<Bundle>> {
        match self.rely_on_constant(key) {
            true => Ok(self.around.process.bundle(key).cloned()),
            false => self.read_bundle(key),
        }
    }
}

struct CallingThread<'a, 'b> {
    runner: &'a mut Runner<'b>,
    cpu: &'a mut Cpu,
    is_in_kernel: bool,
    /// The product of its choices so far.
    ways: u32,
    pending: Pending,
}

/// What waits until the call is sure to complete.
#[derive(Default)]
struct Pending {
    own_stores: Vec<Bytes>,
    records: Vec<(u64, Option<Arc<dyn KernelRecord>>)>,
    /// As they were, if the call may have changed them.
    registers: Option<Box<Cpu>>,
    handlers: SmallVec<[[u64; 3]; 1]>,
}

impl CallingThread<'_, '_> {
    fn key(&self, key: u64) -> u64 {
        in_space(self.runner.task.process, key)
    }

    /// A thread that has the caller's general registers and signal mask, and nothing else yet.
    fn offspring(&mut self, new: &NewThread) -> Stoppable<Box<ThreadState>> {
        let (policy, task) = (self.runner.around.policy, self.task());
        let Some(id) = policy.child(task.id, task.children) else {
            return Err(StepEnd::Unsupported("more than 256 threads".into()));
        };
        task.children += 1;
        let (process, signal_mask) = (task.process, task.signal_mask);
        let task = Task { id, process, signal_mask, exit_futex: new.exit_futex, ..Task::default() };
        self.runner.registers.read(Registers::ALL_GENERAL);
        let fs_base = new.thread_pointer;
        let mut cpu = Cpu { xmm: [0; 16], extended: None, flags: 0, fs_base, ..self.cpu.clone() };
        cpu.gpr[RAX] = 0;
        let (stack, calls) = (Stack::default(), Calls::root(self.is_trusted()));
        Ok(Box::new(ThreadState { cpu, stack, calls, clock: self.now(), task }))
    }
}

impl AddressSpace for CallingThread<'_, '_> {
    type Refusal = StepEnd;

    fn mappings(&mut self, address: u64) -> Stoppable<Arc<Mappings>> {
        Ok(match self.runner.read_bundle(self.key(BundleKey::Mappings(address).key()))? {
            Some(Bundle::Mappings(mappings)) => mappings,
            _ => Arc::default(),
        })
    }

    fn set_mappings(&mut self, address: u64, mappings: Mappings) -> Stoppable {
        self.runner.set_mappings(address, mappings)
    }

    fn set_page(&mut self, address: u64, page: Option<Page>) -> Stoppable {
        self.runner.set_page(self.key(address), page)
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
            self.pending.own_stores.push(bytes);
        } else {
            self.runner.store_now(bytes)?;
        }
        Ok(())
    }

    fn erase(&mut self, word: u64) -> Stoppable<bool> {
        let word = self.key(word);
        if self.runner.buffer_overlaps(Op::new(Kind::Read, word, WORD as u8)) {
            return Ok(false);
        }
        self.runner.write_shared(Piece::whole(word), 0).map(|()| true)
    }

    fn locate(&mut self, address: u64) -> Stoppable<u64> {
        let is_private = Block::around(address).is_some_and(|it| it.arena != Arena::Mappings);
        if !is_private && self.runner.region(address)?.is_none() {
            return Err(StepEnd::Fault(ProgramFault::BadAddress { address, access: "read of" }));
        }
        Ok(self.runner.key(address))
    }

    fn load_file(&mut self, key: u64, size: u8) -> Stoppable<u128> {
        self.runner.ledger.sample(key);
        self.runner.read_bytes(Op::new(Kind::Read, key, size))
    }

    fn store_file(&mut self, Bytes { address, size, value }: Bytes) -> Stoppable {
        self.runner.ledger.sample(address);
        self.runner.take_effect(Op::new(Kind::Write(Hint::Temporal), address, size), value)
    }

    fn record(&mut self, number: u64) -> Stoppable<Option<Arc<dyn KernelRecord>>> {
        let key = BundleKey::Record(number).key();
        if let Some((_, record)) = self.pending.records.iter().find(|it| it.0 == key) {
            return Ok(record.clone());
        }
        Ok(match self.runner.kernel_record(key)? {
            Some(Bundle::Record(record)) => Some(record),
            _ => None,
        })
    }

    fn set_record(&mut self, number: u64, record: Option<Arc<dyn KernelRecord>>) {
        let key = BundleKey::Record(number).key();
        self.pending.records.retain(|it| it.0 != key);
        self.pending.records.push((key, record));
    }

    fn undo_records(&mut self) {
        self.pending.records.clear();
    }

    fn get_bytes(&mut self, word: KernelWord, bytes: u8) -> Stoppable<u64> {
        self.runner.read_shared(Piece { word: self.key(word.address()), bytes })
    }

    fn set_bytes(&mut self, word: KernelWord, bytes: u8, value: u64) -> Stoppable {
        self.runner.current.shares_time |= matches!(word, KernelWord::Time);
        match word {
            KernelWord::BlockStatus(block) => self.runner.own.close_windows_on(block.addresses()),
            KernelWord::Inode(_) => self.runner.own.close_windows(),
            _ => {}
        }
        self.runner.write_shared(Piece { word: self.key(word.address()), bytes }, value)
    }

    fn persist(&mut self, change: &dyn Fn(&mut Persistence, &dyn MemoryView)) -> Stoppable {
        self.runner.change_persistence(change)
    }

    fn task(&mut self) -> &mut Task {
        self.runner.task
    }

    fn registers(&mut self) -> &mut Cpu {
        self.runner.registers.read(Registers::ALL);
        self.pending.registers.get_or_insert_with(|| self.cpu.clone().into());
        self.cpu
    }

    fn stack_pointer(&mut self) -> u64 {
        self.runner.registers.read(Registers::general(RSP));
        self.cpu.gpr[RSP]
    }

    fn own_stack(&self) -> std::ops::Range<u64> {
        self.runner.own.addresses()
    }

    fn peek_at_clock(&self) -> u64 {
        *self.runner.clock
    }

    fn enter_handler(&mut self, from: u64, return_address: u64, at: u64) {
        self.pending.handlers.push([from, return_address, at]);
        self.runner.has_switched = true;
    }

    fn leave_handler(&mut self) {
        self.runner.has_switched = true;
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

    fn forget_time(&mut self) {
        *self.runner.clock = self.runner.around.process.main.clock;
    }

    fn defer(&mut self, part: InstructionPart) {
        self.runner.defer(part);
    }

    fn start_thread(&mut self, new: NewThread) -> Stoppable<ThreadId> {
        let mut child = self.offspring(&new)?;
        child.cpu.gpr[RSP] = new.stack.end;
        // A stack in ordinary memory has no part of its own.
        let top = new.stack.end / WORD * WORD;
        if let Some(block) =
            Block::around(top.wrapping_sub(1)).filter(|it| it.arena == Arena::Stacks)
        {
            child.stack = Stack::new((new.stack.start / WORD * WORD).clamp(block.base, top)..top);
        }
        Ok(self.runner.child.insert(child).id())
    }

    fn start_process(&mut self, new: NewThread) -> Stoppable<ProcessId> {
        let mut child = self.offspring(&new)?;
        child.cpu =
            Cpu { gpr: child.cpu.gpr, fs_base: new.thread_pointer, ..self.registers().clone() };
        let (runner, id) = (&mut *self.runner, child.id());
        runner.calls.share();
        (child.stack, child.calls) = (runner.own.read_whole_stack(), runner.calls.clone());
        let Task { returned, switches_stacks, .. } = *runner.task;
        child.task = Task { process: id, returned, switches_stacks, ..child.task };
        if let Some(rare) = &runner.task.rare {
            child.task.rare().alternate_stack = rare.alternate_stack;
            child.task.rare().handlers.clone_from(&rare.handlers);
        }
        let is_death_test = |site| runner.around.process.is_death_test(site);
        child.task.rare().may_crash =
            runner.calls.frames().take(NEAR_CALLS).any(|it| is_death_test(it.call_site()));
        child.task.tidy();
        (runner.child, runner.has_switched) = (Some(child), true);
        runner.copy_space(id).map(|()| id)
    }

    fn store_in_child(&mut self, address: u64, value: u32) {
        let store =
            InstructionPart::Store(Bytes { address, size: 4, value: value.into() }, Hint::Temporal);
        let unfinished =
            Unfinished { instruction: self.runner.current.instruction, parts: [store].into() };
        if let Some(child) = &mut self.runner.child {
            child.task.unfinished = Some(unfinished.into());
        }
    }

    fn synchronise(&mut self) -> Stoppable {
        self.runner.synchronise()
    }

    fn choose(&mut self, ways: u32) -> Stoppable<u32> {
        self.synchronise()?;
        if ways > 1 && self.is_alone() {
            return Err(StepEnd::NeedsCompany);
        }
        let choice = self.runner.stint.choice / self.ways % ways;
        self.ways = self.ways.saturating_mul(ways);
        if self.ways - 1 > u32::from(u16::MAX) - self.runner.interrupts {
            return Err(StepEnd::Unsupported(
                "a system call with over 65,536 possible results".into(),
            ));
        }
        self.runner.other_choices = self.ways - 1;
        Ok(choice)
    }

    fn expects(&self, facility: Facility) -> bool {
        self.runner.expects(facility)
    }

    fn need(&mut self, facility: Facility) {
        self.runner.remarks.need(facility);
    }

    fn is_in_loader(&self) -> bool {
        self.runner
            .around
            .process
            .loader()
            .is_some_and(|it| it.contains(self.runner.current.instruction))
    }

    fn is_within(&self, function: &str) -> bool {
        let callers = self.runner.calls.frames().map(|frame| frame.call_site()).take(NEAR_CALLS);
        let mut places = callers.chain([self.runner.current.instruction]);
        places.any(|place| self.runner.around.process.is_in_function(place, function))
    }

    fn is_imported(&self, symbol: &str) -> bool {
        let mut own = self.runner.around.process.objects.iter().filter(|it| !it.is_runtime());
        own.any(|object| object.imports.iter().any(|name| name == symbol))
    }

    fn is_rust(&self) -> bool {
        self.runner.around.process.is_rust()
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
        let is_wanted = |it: &EventKind| {
            detail == EventDetail::Everything
                || it.is_in_outline()
                || (self.runner.is_alone && matches!(it, EventKind::Call(_)))
        };
        if let Some(what) = (detail != EventDetail::Nothing).then(what).flatten().filter(is_wanted)
        {
            self.runner.report(what);
        }
    }
}
