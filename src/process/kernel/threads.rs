//! Starting and ending threads.

use super::{Answer, PROCESS_ID, Step, unsupported};
use crate::isa::Cpu;
use crate::process::calls::Calls;
use crate::process::layout::{Arena, Block, WORD};
use crate::process::outcome::{End, Fault, What};
use crate::process::slots::Registers;
use crate::process::thread::{RAX, RSP, Stack, Task, Thread};

const SHARES_MEMORY: u64 = 0x100;
const IS_THREAD: u64 = 0x1_0000;
const SETS_TLS: u64 = 0x8_0000;
const SETS_PARENT_ID: u64 = 0x10_0000;
const CLEARS_CHILD_ID: u64 = 0x20_0000;
const SETS_CHILD_ID: u64 = 0x100_0000;

impl Step<'_> {
    pub(super) fn thread_id(&self) -> u64 {
        PROCESS_ID + u64::from(self.thread.id())
    }

    pub(super) fn clone3(&mut self, arguments: u64, cpu: &Cpu) -> Answer {
        let [flags, _, child_id, parent_id, _, stack, size, tls] = self.fetch_words(arguments)?;
        self.clone_thread([flags, stack.wrapping_add(size), parent_id, child_id, tls, 0], cpu)
    }

    pub(super) fn clone_thread(&mut self, arguments: [u64; 6], parent: &Cpu) -> Answer {
        let [flags, stack_pointer, parent_id, child_id, tls, _] = arguments;
        let has = |flag| flags & flag != 0;
        if self.is_booting() {
            return Err(End::Yielded);
        }
        if !has(SHARES_MEMORY) || !has(IS_THREAD) {
            return unsupported("starting another process");
        }
        self.synchronise()?;
        let task = &mut self.thread.task;
        let Some(id) = self.process.sharing.child(task.id, task.children) else {
            return unsupported("more than 256 threads");
        };
        task.children += 1;
        let number = PROCESS_ID + u64::from(id);
        for (flag, address) in [(SETS_PARENT_ID, parent_id), (SETS_CHILD_ID, child_id)] {
            self.fill(if has(flag) { address } else { 0 }, &(number as u32).to_le_bytes())?;
        }

        self.usage.read_registers(Registers::ALL_GENERAL);
        let fs_base = if has(SETS_TLS) { tls } else { parent.fs_base };
        let mut cpu = Cpu { xmm: [0; 16], extended: None, flags: 0, fs_base, ..parent.clone() };
        (cpu.gpr[RAX], cpu.gpr[RSP]) = (0, stack_pointer);
        let exit_futex = if has(CLEARS_CHILD_ID) { child_id } else { 0 };
        self.child = Some(Thread {
            cpu,
            stack: self.private_stack(stack_pointer / WORD * WORD),
            calls: Calls::root(self.thread.calls.trusted()),
            clock: self.now(),
            task: Task { id, exit_futex, ..Task::default() },
        });
        self.record(|| What::Spawn(id));
        Ok(number)
    }

    /// A stack in ordinary memory has no private part.
    fn private_stack(&mut self, top: u64) -> Stack {
        let block = Block::around(top.wrapping_sub(1)).filter(|it| it.arena == Arena::Stacks);
        block.map_or_else(Stack::default, |block| {
            self.process.sharing.add_stack(block.base, top);
            Stack::new(block.base..top)
        })
    }

    pub(super) fn exit_thread(&mut self, status: u64) -> Answer {
        if self.thread.id() == 0 && status as u8 != 0 {
            return self.exit_process(status);
        }
        if self.is_booting() {
            return Err(End::Yielded);
        }
        self.synchronise()?;
        let futex = self.thread.task.exit_futex;
        if futex != 0 {
            self.fill(futex, &[0; 4])?;
            self.wake(futex, 1)?;
        }
        Err(End::ThreadExited)
    }

    pub(super) fn exit_process(&mut self, status: u64) -> Answer {
        match status as u8 {
            0 => Err(End::ProcessExited),
            status => Err(End::Fault(Fault::ExitStatus(status))),
        }
    }
}
