//! Names for the addresses, values, places and threads of one execution.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::heap::{HeapLayout, HeapTypes};
use super::spelling::{bare_type, is_in_word, short, short_type};
use crate::check::finding::replay::{Happening, Replay};
use crate::execution::Bytes;
use crate::process::{
    Arena, Backtrace, Block, CallPoint, DebugInfo, DebugType, EventKind, Position, ThreadEvent,
    ThreadId, ThreadState, TypedName, WORD, with_offset,
};

/// A pointer in a block can be followed once the block's own type is known, which may be later.
const READINGS: usize = 2;
/// No smaller number is taken for an address.
const LOWEST_ADDRESS: u64 = 0x10000;
/// A pointer has so many bits, and lock-free code keeps a tag above them.
const ADDRESS_BITS: u32 = 48;
/// So many bytes below a stack pointer are still taken for that stack.
const DEAD_FRAMES: u64 = 4096;

/// A thread, and where it is.
pub(super) type Viewpoint<'a> = (ThreadId, &'a Position);

pub(super) struct TraceNames<'a> {
    pub debug: &'a DebugInfo,
    /// In the order in which they started, each as it last was.
    threads: Vec<ThreadState>,
    pub heap: HeapTypes,
    /// Blocks and objects get their names as they are first mentioned. By address.
    blocks: FxHashMap<u64, String>,
    mappings: FxHashMap<u64, usize>,
    /// By the name of their type, and then by address.
    objects: FxHashMap<String, FxHashMap<u64, usize>>,
    /// A sentence for each, which starts with its name.
    pub legend: Vec<String>,
    backtraces: RefCell<FxHashMap<CallPoint, Rc<Backtrace>>>,
}

impl<'a> TraceNames<'a> {
    /// As they are at the start of the replay, but with the types that all of it tells.
    pub fn new(debug: &'a DebugInfo, replay: &Replay) -> Self {
        let (threads, heap, blocks, mappings, objects, legend, backtraces) = Default::default();
        let mut names =
            TraceNames { debug, threads, heap, blocks, mappings, objects, legend, backtraces };
        for reading in 0..=READINGS {
            names.heap.rewind();
            names.threads.clear();
            replay.emulation.process.boot_events.iter().for_each(|event| names.observe(event));
            if reading < READINGS {
                names.learn_types(replay, reading == 0);
            }
        }
        names
    }

    fn learn_types(&mut self, replay: &Replay, with_locals: bool) {
        let (mut followed, mut arrived) = (FxHashSet::default(), None);
        for (thread, happening) in &replay.history {
            match happening {
                // The events that led to an arrival come after it, and may allocate what it holds.
                Happening::Arrival(state) => {
                    self.arrive(state);
                    arrived
                        .replace(state)
                        .filter(|_| with_locals)
                        .inspect(|it| self.learn_locals(it));
                }
                Happening::Event(event) => {
                    self.observe(event);
                    let new = pointer_access(&event.what).filter(|it| followed.insert(*it));
                    new.inspect(|&it| self.learn_stored(it, (*thread, &event.position)));
                }
                Happening::Drain(_) | Happening::Exit => {}
            }
        }
        arrived.filter(|_| with_locals).inspect(|it| self.learn_locals(it));
    }

    fn learn_locals(&mut self, thread: &ThreadState) {
        for (address, kind) in self.debug.pointed_to(thread) {
            if address >= LOWEST_ADDRESS && self.stack_owner(address).is_none() {
                self.heap.learn(address, kind, false, self.debug);
            }
        }
    }

    fn learn_stored(&mut self, (address, value): (u64, u64), by: Viewpoint) {
        let is_mapped = Block::around(value).is_some_and(|it| it.arena == Arena::Mappings);
        if !is_mapped && self.heap.block(value).is_none() {
            return;
        }
        if let Some(kind) = self.type_at(address, WORD as u8, by).and_then(|it| it.pointee()) {
            self.heap.learn(value, kind, true, self.debug);
        }
    }

    fn type_at(&self, address: u64, size: u8, by: Viewpoint) -> Option<DebugType> {
        let place = self.debug.global_name(address, size).or_else(|| self.local(address, size, by));
        place.or_else(|| Some(self.in_layout(address, size)?.1))?.kind
    }

    /// C says so in the type, and C++ and Rust by the function that makes the access.
    pub fn is_atomic(&self, address: u64, size: u8, by: Viewpoint) -> bool {
        self.backtrace(by.1).is_atomic
            || self.type_at(address, size, by).is_some_and(|kind| kind.is_atomic())
    }

    pub fn observe(&mut self, event: &ThreadEvent) {
        if let EventKind::Allocate { address, size } = event.what {
            self.heap.allocate(address, size, &event.position);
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

    /// Here a function that is no more than its access counts as its caller's own code.
    pub fn backtrace(&self, position: &Position) -> Rc<Backtrace> {
        let read = || {
            let backtrace = self.debug.backtrace(position);
            let inside = backtrace.inside.clone().filter(|_| !backtrace.is_inside_wrapper());
            Rc::new(Backtrace { inside, ..backtrace })
        };
        let point = position.calls.point(position.instruction);
        self.backtraces.borrow_mut().entry(point).or_insert_with(read).clone()
    }

    /// The name of some bytes. With a size of 0 it is that of the largest thing that starts there.
    pub fn place(&mut self, address: u64, size: u8, by: Viewpoint) -> String {
        self.known_place(address, size, by).unwrap_or_else(|| format!("{address:#x}"))
    }

    fn known_place(&mut self, address: u64, size: u8, by: Viewpoint) -> Option<String> {
        if let Some(global) = self.debug.global_name(address, size) {
            return Some(global.name);
        }
        if self.heap.block(address).is_none()
            && let Some(name) = self.in_thread(address, size, by)
        {
            return Some(name);
        }
        let base = self.heap.block(address).map(|block| block.base);
        Some(match self.in_layout(address, size) {
            Some((HeapLayout::Object(start, kind), part)) if Some(start) != base => {
                self.object_name(start, &kind) + &part.name
            }
            Some((_, part)) => self.block_name(address)? + &part.name,
            None => self.in_block(address)?,
        })
    }

    /// Such as `heap1+8`, or `map1+4096` in what the program has mapped.
    fn in_block(&mut self, address: u64) -> Option<String> {
        if let Some(base) = self.heap.block(address).map(|block| block.base) {
            return Some(with_offset(self.block_name(address)?, address - base));
        }
        let Block { base, .. } = Block::around(address).filter(|it| it.arena == Arena::Mappings)?;
        let next = self.mappings.len() + 1;
        let name = format!("map{}", self.mappings.entry(base).or_insert(next));
        if self.mappings.len() == next {
            self.legend.push(format!("{name} is memory that was mapped at {base:#x}."));
        }
        Some(with_offset(name, address - base))
    }

    /// Names an address that is in no block by the one that it most likely missed.
    pub fn beside_block(&mut self, address: u64, by: Viewpoint) -> String {
        let base = self.heap.nearest(address).map(|block| block.base);
        match base.and_then(|base| Some((self.block_name(base)?, address.wrapping_sub(base)))) {
            Some((name, offset)) => format!("{name}{:+}", offset as i64),
            None => self.place(address, 1, by),
        }
    }

    /// The thread whose stack or thread-local values hold the address.
    pub fn stack_owner(&self, address: u64) -> Option<&ThreadState> {
        // A stack that was not mapped as one is known by the stack pointer.
        let is_near = |thread: &&ThreadState| {
            let lowest = thread.position().stack_pointer.saturating_sub(DEAD_FRAMES);
            Block::around(lowest).is_some_and(|it| (lowest..it.addresses().end).contains(&address))
        };
        let threads = || self.threads.iter().rev();
        (threads().find(|it| it.own_stack().contains(&address)))
            .or_else(|| threads().filter(is_near).max_by_key(|it| it.position().stack_pointer))
            .or_else(|| threads().find(|it| it.has_on_stack(address)))
    }

    /// The thread of which the C library keeps a record at the address, and the offset in that.
    pub fn record_owner(&self, address: u64) -> Option<(ThreadId, u64)> {
        let offset = |it: &ThreadState| Some((it.id(), DebugInfo::in_thread_record(it, address)?));
        let (id, offset) = self.threads.iter().rev().filter_map(offset).min_by_key(|it| it.1)?;
        Some((self.number(id), offset))
    }

    fn in_thread(&self, address: u64, size: u8, by: Viewpoint) -> Option<String> {
        if let Some((owner, offset)) = self.record_owner(address) {
            return Some(with_offset(format!("T{owner}:pthread"), offset));
        }
        let owner = self.number(self.stack_owner(address)?.id());
        Some(match self.local(address, size, by) {
            Some(local) => format!("T{owner}:{}", local.name),
            None => format!("T{owner}:stack[{:#x}]", address & 0xffff),
        })
    }

    pub fn local(&self, address: u64, size: u8, by: Viewpoint) -> Option<TypedName> {
        let owner = self.stack_owner(address)?;
        let position = if owner.id() == by.0 { by.1.clone() } else { owner.position() };
        self.debug.local_name(&position, address, size)
    }

    /// The likeliest layout that has just these bytes as a part, or else the likeliest of all, and
    /// what follows its name.
    fn in_layout(&self, address: u64, size: u8) -> Option<(HeapLayout, TypedName)> {
        let offset = self.heap.block(address).map_or(0, |block| address - block.base);
        let parts = self.heap.layouts(address, self.debug).into_iter().filter_map(|layout| {
            let (index, part) = match &layout {
                HeapLayout::Whole(kind) => (None, kind.part(offset, size.into())),
                HeapLayout::Object(start, kind) => (None, kind.part(address - start, size.into())),
                HeapLayout::Array(kind) => {
                    let stride = kind.size().filter(|&it| it >= size.into())?;
                    let index = Some(offset / stride).filter(|_| (offset, size) != (0, 0));
                    (index, kind.part(offset % stride, size.into()))
                }
            };
            let is_exact = size == 0 || part.is_exactly(size.into());
            Some((is_exact, layout, part.of(&index.map_or(String::new(), |it| format!("[{it}]")))))
        });
        parts.min_by_key(|(is_exact, ..)| !is_exact).map(|(_, layout, part)| (layout, part))
    }

    fn block_name(&mut self, address: u64) -> Option<String> {
        let block = self.heap.block(address)?;
        if let Some(name) = self.blocks.get(&block.base) {
            return Some(name.clone());
        }
        let (name, backtrace) =
            (format!("heap{}", self.blocks.len() + 1), self.backtrace(&block.position));
        let (at, by) = match &backtrace.caller {
            Some((line, function)) => (line, function),
            None => (&backtrace.frames[0], &backtrace.inside),
        };
        let by = by.as_ref().map(|function| format!(" by {}", short(function))).unwrap_or_default();
        let contents = self.heap.layouts(block.base, self.debug).first().and_then(|layout| {
            Some(match layout {
                HeapLayout::Whole(kind) => format!(", holding `{}`", short_type(&kind.name()?)),
                HeapLayout::Array(kind) => {
                    format!(", holding an array of `{}`", short_type(&kind.name()?))
                }
                HeapLayout::Object(_, kind) => {
                    format!(", starting with `{}`", short_type(&kind.name()?))
                }
            })
        });
        let (size, contents) = (block.size, contents.unwrap_or_default());
        self.legend.push(format!("{name} is {size} bytes allocated{by} at {at}{contents}."));
        self.blocks.insert(block.base, name.clone());
        Some(name)
    }

    /// Such as `Slot#2`.
    fn object_name(&mut self, start: u64, kind: &DebugType) -> String {
        let full = short_type(&kind.name().unwrap_or_default());
        let is_word = |it: &&str| !it.is_empty() && it.chars().all(is_in_word);
        let bare = Some(bare_type(&full)).filter(is_word).unwrap_or("object").to_owned();
        let numbers = self.objects.entry(bare.clone()).or_default();
        let next = numbers.len() + 1;
        let number = *numbers.entry(start).or_insert(next);
        let name = format!("{bare}#{number}");
        if number < next {
            return name;
        }
        let place = self.in_block(start).unwrap_or_else(|| format!("{start:#x}"));
        let kind = if full.is_empty() { "object".into() } else { format!("`{full}`") };
        self.legend.push(format!("{name} is the {kind} at {place}."));

        name
    }

    /// A pointer by what it points to, a small number in decimal, and anything else in hex.
    pub fn value(&mut self, value: u128, size: u8, by: Viewpoint) -> String {
        if u64::from(size) == 2 * WORD {
            let halves = [value as u64, (value >> u64::BITS) as u64];
            if halves.iter().any(|&half| self.pointer(half, by).is_some()) {
                let [low, high] = halves.map(|half| self.value(half.into(), WORD as u8, by));
                return format!("{{{low}, {high}}}");
            }
        }
        let unused = 128 - 8 * u32::from(size.clamp(1, 16));
        let signed = (value << unused) as i128 >> unused;
        match (u64::from(size) == WORD).then(|| self.pointer(value as u64, by)).flatten() {
            Some(pointer) => pointer,
            None if size == 1 && signed != -1 => value.to_string(),
            None if signed.unsigned_abs() < 10_000_000 => signed.to_string(),
            None => format!("{value:#x}"),
        }
    }

    fn pointer(&mut self, value: u64, by: Viewpoint) -> Option<String> {
        let (tag, address) = (value >> ADDRESS_BITS, value % (1 << ADDRESS_BITS));
        match tag {
            _ if address < LOWEST_ADDRESS => None,
            0 => Some(format!("&{}", self.known_place(address, 0, by)?)),
            _ => {
                self.heap.block(address)?;
                Some(format!("&{} tag {tag}", self.known_place(address, 0, by)?))
            }
        }
    }
}

/// The address and value of an access that has a pointer's size.
fn pointer_access(what: &EventKind) -> Option<(u64, u64)> {
    let op = what.op().filter(|op| u64::from(op.size) == WORD)?;
    match *what {
        EventKind::Load { value, .. }
        | EventKind::Store(Bytes { value, .. })
        | EventKind::Buffered { value, .. }
        | EventKind::Update { new: value, .. } => Some((op.address, value as u64)),
        _ => None,
    }
}
