//! Runs a memory order on the machine of TPHOLs Figure 2. It shares nothing with the search.
//!
//! `machine::Storage` suits a few locations and short buffers. Here each step takes constant time.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::links::Consistency;
use super::record::{Deed, History, OperationId};

struct ReplayedThread {
    /// The operations that it has yet to start.
    program: Range<OperationId>,
    buffer: VecDeque<OperationId>,
    /// For each location, the newest store in the buffer.
    newest: FxHashMap<u32, OperationId>,
}

struct OrderReplay<'a> {
    history: &'a History,
    model: Consistency,
    memory: Vec<u64>,
    processors: Vec<ReplayedThread>,
}

/// Whether the machine can run the whole history, with its operations taking effect in this order.
pub(super) fn gives(history: &History, model: Consistency, order: &[OperationId]) -> bool {
    let processors = history.threads.iter().map(|(_, ids)| ReplayedThread {
        program: ids.clone(),
        buffer: VecDeque::new(),
        newest: FxHashMap::default(),
    });
    let memory = vec![0; history.locations.len()];
    let mut replay = OrderReplay { history, model, memory, processors: processors.collect() };
    order.iter().all(|&id| replay.step(id))
        && replay.processors.iter().all(|it| it.program.is_empty() && it.buffer.is_empty())
        && history.finals().all(|id| {
            history.seen(id).is_none_or(|it| it == replay.memory[history[id].location as usize])
        })
}

impl OrderReplay<'_> {
    fn step(&mut self, id: OperationId) -> bool {
        let (history, operation) = (self.history, self.history[id]);
        let ReplayedThread { program, buffer, newest } =
            &mut self.processors[operation.thread as usize];
        // "Write to write buffer"
        while program.start <= id && history[program.start].deed == Deed::Store {
            buffer.push_back(program.start);
            newest.insert(history[program.start].location, program.start);
            program.start += 1;
        }
        let (location, seen) = (operation.location, history.seen(id));
        match operation.deed {
            // "Write from write buffer to memory"
            Deed::Store => {
                self.memory[location as usize] = operation.written;
                if newest.get(&location) == Some(&id) {
                    newest.remove(&location);
                }
                buffer.pop_front() == Some(id)
            }
            _ if program.next() != Some(id) => false,
            // "Read from write buffer", else "Read from memory"
            Deed::Load => {
                let buffered = newest.get(&location).map(|&store| history[store].written);
                (self.model == Consistency::Tso || buffer.is_empty())
                    && seen
                        .is_none_or(|it| it == buffered.unwrap_or(self.memory[location as usize]))
            }
            // "Lock", a read, a write and "Unlock"
            Deed::Update => {
                let old = std::mem::replace(&mut self.memory[location as usize], operation.written);
                buffer.is_empty() && seen.is_none_or(|value| value == old)
            }
            // "Barrier"
            Deed::Fence | Deed::Final => buffer.is_empty(),
        }
    }
}
