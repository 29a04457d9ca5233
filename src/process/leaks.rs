//! Heap blocks that nothing reaches when the process exits.
//!
//! As in a conservative collector, any aligned word that points into a block keeps it. The roots are
//! all memory outside the heap, and the registers and write buffers, of threads that have not ended.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::emulation::{EmulatedThread, Emulation};
use super::events::ProgramFault;
use super::kernel::heap::HeapStatus;
use super::memory::{Arena, Block, KernelWord, MemoryView, PAGE, Page, ThreadId, WORD};
use super::thread::{RSP, ThreadState};

/// The bits of a pointer. Lock-free code keeps a count in the others.
const ADDRESS_BITS: u64 = (1 << 48) - 1;

/// What a function may use below its stack pointer.
const RED_ZONE: u64 = 128;

impl Emulation<'_> {
    /// With the thread that ended the process, if it has ended and leaks are looked for.
    pub fn leak(&self) -> Option<(ThreadId, ProgramFault)> {
        let last = self.exited_by.filter(|_| self.process.setup.finds_leaks)?;
        let pages: BTreeMap<_, _> = self.memory.written_pages().collect();
        let pointers_in = |&Range { start, end }: &Range<u64>| {
            let pages = pages.range(start / PAGE * PAGE..end);
            pages.flat_map(move |(&at, &page)| words_of(page, at.max(start)..end.min(at + PAGE)))
        };

        let mut unreached = self.live_blocks(pages.keys().copied());
        let mut pending = self.roots(last, &pages);
        unreached.retain(|_, held| !self.is_rusts_main_handle(held));
        while let Some(pointer) = pending.pop() {
            if let Some(held) = target(pointer).and_then(|base| unreached.remove(&base)) {
                pending.extend(pointers_in(&held));
            }
        }

        // The first of a lost list says more than its last.
        let mut followers = FxHashSet::default();
        for (&base, held) in &unreached {
            followers.extend(pointers_in(held).filter_map(target).filter(|&it| it != base));
        }
        let (_, held) = unreached.iter().min_by_key(|(base, _)| followers.contains(*base))?;
        let (size, others) = (held.end - held.start, unreached.len() as u64 - 1);
        Some((last, ProgramFault::Leak { address: held.start, size, others }))
    }

    /// What each holds, by its base. A block's status is in a page that has been written.
    fn live_blocks(&self, pages: impl Iterator<Item = u64>) -> BTreeMap<u64, Range<u64>> {
        let blocks = pages.flat_map(|page| {
            let next = move |it: &Block| {
                Some(it.addresses().end).filter(|&end| end < page + PAGE).and_then(Block::around)
            };
            std::iter::successors(Block::around(page).filter(|it| it.arena == Arena::Heap), next)
        });
        let live = |block: Block| {
            let status = self.memory.word(KernelWord::BlockStatus(block).address());
            let HeapStatus::Holds(held) = HeapStatus::decode(block, status) else { return None };
            Some((block.base, held))
        };
        blocks.filter_map(live).collect()
    }

    /// Rust never frees the main thread's handle, and the length of the name that it lacks is whatever
    /// a register held. It is an `Arc` of an id, a name and a parker, which a thread-local points into.
    fn is_rusts_main_handle(&self, held: &Range<u64>) -> bool {
        let word = |index: u64| self.memory.word(held.start + index * WORD);
        let top = self.threads[0].thread.cpu.fs_base / WORD * WORD;
        let mut locals = (top.saturating_sub(PAGE)..top).step_by(WORD as usize);
        let (weak_count, name, contents) = (word(1), word(3), held.start + 2 * WORD);
        (held.end - held.start, weak_count, name) == (6 * WORD, 1, 0)
            && locals.any(|local| self.memory.word(local) == contents)
    }

    /// Then its stack and registers hold only what the program's functions have left behind.
    fn has_returned_from_main(&self, thread: &ThreadState) -> bool {
        let sites: Vec<_> = thread.calls.frames().map(|frame| frame.call_site()).collect();
        // The outermost call is that of the executable's entry point.
        let inner = sites.split_last().map_or(&[][..], |(_, inner)| inner);
        thread.id() == 0
            && !inner.is_empty()
            && inner.iter().all(|&site| self.process.is_runtime(site))
    }

    fn roots(&self, last: ThreadId, pages: &BTreeMap<u64, &Page>) -> Vec<u64> {
        let is_alive = |it: &&EmulatedThread| it.is_running || it.thread.id() == last;
        let (alive, ended): (Vec<_>, Vec<_>) = self.threads.iter().partition(is_alive);
        let mut roots = Vec::new();
        for EmulatedThread { thread, buffer, .. } in &alive {
            if thread.id() == last && self.has_returned_from_main(thread) {
                continue;
            }
            let stack = thread.own_stack();
            let in_use = thread.cpu.gpr[RSP].saturating_sub(RED_ZONE) / WORD * WORD;
            let lowest = if stack.contains(&in_use) { in_use } else { stack.start };
            roots.extend(thread.stack.words.iter().take(((stack.end - lowest) / WORD) as usize));
            roots.extend(thread.cpu.gpr);
            let wide = thread.cpu.xmm.into_iter().chain(buffer.entries().iter().map(|it| it.value));
            roots.extend(wide.flat_map(|value| [value as u64, (value >> 64) as u64]));
        }

        // The C library keeps an ended thread's stack, with its argument and its thread-local
        // values. Of those it will only use the table that follows the thread pointer.
        let stack_of = |it: &&EmulatedThread| {
            Block::around(it.thread.cpu.fs_base).filter(|block| block.arena == Arena::Stacks)
        };
        let mut spent: Vec<_> = ended.iter().filter_map(stack_of).collect();
        spent.retain(|&block| alive.iter().all(|it| stack_of(it) != Some(block)));
        let table = |it: &&EmulatedThread| it.thread.cpu.fs_base.wrapping_add(WORD) / WORD * WORD;
        roots.extend(ended.iter().map(|it| self.memory.word(table(it))));

        let is_root = |start: u64| {
            Block::around(start).is_none_or(|it| it.arena != Arena::Heap && !spent.contains(&it))
        };
        for (&start, page) in pages.iter().filter(|(start, _)| is_root(**start)) {
            roots.extend(words_of(page, start..start + PAGE));
        }
        roots
    }
}

/// Those that could be pointers, within one page.
fn words_of(page: &Page, addresses: Range<u64>) -> impl Iterator<Item = u64> {
    addresses.step_by(WORD as usize).map(|word| page.word(word)).filter(|&it| target(it).is_some())
}

/// The base of the block that a word points into.
fn target(word: u64) -> Option<u64> {
    Block::around(word & ADDRESS_BITS).filter(|it| it.arena == Arena::Heap).map(|it| it.base)
}
