//! Names for the addresses, values and threads of one execution.

use std::collections::BTreeMap;

use crate::process::{
    DebugInfo, EventKind, Position, ProcessImage, ThreadEvent, ThreadId, ThreadState, with_offset,
};

/// A block's name covers this much past its end, so that an overflow is told by it.
const NEAR_BLOCK: u64 = 64;

struct NamedBlock {
    size: u64,
    allocated_at: Position,
    /// Blocks are numbered as they are first mentioned.
    number: Option<usize>,
}

pub(super) struct TraceNames<'a> {
    pub debug: &'a DebugInfo,
    /// In the order in which they started, each as it last was.
    threads: Vec<ThreadState>,
    blocks: BTreeMap<u64, NamedBlock>,
    /// A sentence for each block that has been mentioned.
    pub legend: Vec<String>,
}

impl<'a> TraceNames<'a> {
    pub fn new(debug: &'a DebugInfo, process: &ProcessImage) -> Self {
        let mut names =
            TraceNames { debug, threads: Vec::new(), blocks: BTreeMap::new(), legend: Vec::new() };
        process.boot_events.iter().for_each(|event| names.observe(event));
        names
    }

    pub fn observe(&mut self, event: &ThreadEvent) {
        if let EventKind::Allocate { address, size } = event.what {
            let number = self.blocks.get(&address).and_then(|reused| reused.number);
            self.blocks
                .insert(address, NamedBlock { size, allocated_at: event.position.clone(), number });
        }
    }

    pub fn arrive(&mut self, thread: &ThreadState) {
        match self.threads.iter_mut().find(|known| known.id() == thread.id()) {
            Some(known) => *known = thread.clone(),
            None => self.threads.push(thread.clone()),
        }
    }

    /// A thread that has not arrived yet is the next to start.
    pub fn number(&self, id: ThreadId) -> ThreadId {
        let known = self.threads.iter().position(|thread| thread.id() == id);
        known.unwrap_or(self.threads.len()) as ThreadId
    }

    /// The name of some bytes, as thread `by` at `position` sees them.
    pub fn place(
        &mut self,
        address: u64,
        size: u8,
        (by, position): (ThreadId, &Position),
    ) -> String {
        self.known_place(address, size, (by, position)).unwrap_or_else(|| format!("{address:#x}"))
    }

    fn known_place(&mut self, address: u64, size: u8, by: (ThreadId, &Position)) -> Option<String> {
        if let Some(name) = self.debug.global_name(address, size).or_else(|| self.in_block(address))
        {
            return Some(name);
        }
        let owner = self.threads.iter().find(|thread| thread.has_on_stack(address))?;
        let position = if owner.id() == by.0 { by.1.clone() } else { owner.position() };
        let owner = self.number(owner.id());
        Some(match self.debug.local_name(&position, address, size) {
            Some(name) => format!("T{owner}:{name}"),
            None => format!("T{owner}:stack[{:#x}]", address & 0xffff),
        })
    }

    pub fn block_base(&self, address: u64) -> Option<u64> {
        self.blocks.range(..=address).next_back().map(|(&base, _)| base)
    }

    fn in_block(&mut self, address: u64) -> Option<String> {
        let (base, block) = self.blocks.range_mut(..=address).next_back()?;
        let offset = Some(address - base).filter(|&offset| offset < block.size + NEAR_BLOCK)?;
        let number = *block.number.get_or_insert_with(|| {
            let backtrace = self.debug.backtrace(&block.allocated_at);
            let by = backtrace.inside.map(|function| format!(" by {}", short(&function)));
            let (number, size, at) = (self.legend.len() + 1, block.size, &backtrace.frames[0]);
            self.legend.push(format!(
                "heap{number} is {size} bytes allocated{} at {at}.",
                by.unwrap_or_default()
            ));
            number
        });
        Some(with_offset(format!("heap{number}"), offset))
    }

    /// A pointer by what it points to, a small number in decimal, and anything else in hex.
    pub fn value(&mut self, value: u128, size: u8, by: (ThreadId, &Position)) -> String {
        let unused = 128 - 8 * u32::from(size.clamp(1, 16));
        let signed = (value << unused) as i128 >> unused;
        let pointee = || self.known_place(value as u64, u8::MAX, by);
        match (size == 8 && value > 0xffff).then(pointee).flatten() {
            Some(name) => format!("&{name}"),
            None if size == 1 && signed != -1 => value.to_string(),
            None if signed.unsigned_abs() < 10_000_000 => signed.to_string(),
            None => format!("{value:#x}"),
        }
    }
}

/// A function's name with no parameters, no type arguments, and only the last of its modules.
pub(super) fn short(function: &str) -> String {
    if function.starts_with("core::ptr::drop_in_place") {
        return "drop".into();
    }
    // Rust writes a method as `<Type as Trait>::name`.
    let unwrapped = function.strip_prefix('<');
    let (mut plain, mut depth) = (String::new(), 0u32);
    for letter in unwrapped.unwrap_or(function).chars() {
        match letter {
            '<' | '(' => depth += 1,
            '>' | ')' => depth = depth.saturating_sub(1),
            _ if depth == 0 => plain.push(letter),
            _ => {}
        }
    }
    if let Some((kind, rest)) = plain.split_once(" as ") {
        plain = format!("{kind}::{}", rest.rsplit("::").next().unwrap_or(rest));
    }
    let path =
        plain.split(' ').rfind(|word| !matches!(*word, "const" | "volatile" | "")).unwrap_or("");
    let parts: Vec<_> = path.split("::").filter(|part| !part.is_empty()).collect();
    parts[parts.len().saturating_sub(2)..].join("::")
}

#[cfg(test)]
mod tests {
    use super::short;

    #[test]
    fn library_functions_are_named_briefly() {
        for (full, brief) in [
            ("pthread_mutex_lock", "pthread_mutex_lock"),
            ("std::sync::poison::mutex::Mutex<T>::lock", "Mutex::lock"),
            ("<alloc::sync::Arc<T,A> as core::ops::drop::Drop>::drop", "Arc::drop"),
            ("<std::thread::Thread>::unpark", "Thread::unpark"),
            ("void std::lock_guard<std::mutex>::unlock(int) const", "lock_guard::unlock"),
        ] {
            assert_eq!(short(full), brief);
        }
    }
}
