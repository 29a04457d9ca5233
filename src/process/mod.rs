//! An emulated Linux process: loader, memory, heap and kernel. Nothing here runs natively, and the
//! only thing that reaches the host is the reading of regular files.

mod access;
mod assumed;
mod calls;
mod code;
mod debug;
mod elf;
mod heap;
mod hooks;
mod image;
mod kernel;
mod layout;
mod loader;
mod outcome;
mod persistence;
mod setup;
mod shared;
mod sharing;
mod slots;
mod step;
mod thread;

pub(crate) use calls::Point;
pub(crate) use debug::{Backtrace, DebugInfo, Location, with_offset};
pub(crate) use elf::Symbol;
pub(crate) use layout::{Piece, ThreadId, bits, merge};
pub(crate) use outcome::{Action, Buffer, End, Event, Fault, Notes, Outcome, Touch, What};
pub(crate) use setup::{Addition, Assumed, Setup};
pub(crate) use sharing::Sharing;
pub(crate) use slots::{Slots, Usage};
pub(crate) use step::{Changed, MOST_WAIT_FUEL, Mode};
pub(crate) use thread::{Fingerprinter, Position, Thread};

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use object::{Object as _, ObjectSection};
use rustc_hash::FxHashMap;

use crate::budget::{Budget, Exhausted};
use code::Code;
use image::Image;
use kernel::Files;
use layout::{KernelWord, RECOVERED, WORD};
use persistence::Persistence;
use step::Step;

/// A process that is still alone after this many instructions is handed to the search, which can
/// tell whether it is stuck.
const BOOT_INSTRUCTIONS: u64 = 50_000_000;

#[derive(Clone, Debug)]
pub(crate) struct Process {
    pub setup: Setup,
    pub sharing: Sharing,
    /// The most entries that a write buffer may hold.
    pub buffer_bound: usize,
    /// The main thread, as boot left it.
    pub main: Thread,
    /// What boot printed and allocated.
    pub boot_events: Vec<Event>,
    image: Image,
    code: Code,
    files: Files,
    persistences: FxHashMap<u64, Arc<Persistence>>,
    persistence_bytes: usize,
}

impl Process {
    /// The error says why the file cannot be run.
    pub fn load(
        path: &Path,
        arguments: &[String],
        environment: &[String],
        setup: Setup,
    ) -> Result<Self, String> {
        let (mut image, main) = loader::load(path, arguments, environment)?;
        kernel::map_persistent_files(&mut image, &setup)?;
        Ok(Process {
            setup,
            sharing: Sharing::default(),
            buffer_bound: usize::MAX,
            main,
            boot_events: Vec::new(),
            image,
            code: Code::default(),
            files: Files::default(),
            persistences: FxHashMap::default(),
            persistence_bytes: 0,
        })
    }

    /// Runs the main thread for as long as it is alone and nothing of note happens, or up to the
    /// address `until`. It stops just before the instruction of note.
    pub fn boot(&mut self, until: Option<u64>, budget: &Budget) -> Result<(), Exhausted> {
        let mut instructions = 0;
        while until.is_some() || instructions < BOOT_INSTRUCTIONS {
            let start = (self.main.clone(), Buffer::default());
            let step = Step::new(self, start, &|_| None, Mode::Boot(until));
            let (outcome, remap) = step.perform(&Action::Run(0));
            for (piece, value) in outcome.outputs {
                let old = self.image.word(piece.word);
                self.image.set_word(piece.word, merge(old, piece.bytes, value));
            }
            instructions += outcome.notes.instructions;
            self.main = outcome.thread;
            self.boot_events.extend(outcome.events);
            match remap {
                Some(remap) => self.remap(remap),
                None if outcome.end == End::OutOfFuel => budget.spend(0, self.bytes())?,
                None => break,
            }
        }
        Ok(())
    }

    fn remap(&mut self, remap: image::Remap) {
        if matches!(&remap, image::Remap::Unmap(it) if self.image.code(it.start).is_some()) {
            self.code = Code::default();
        }
        self.image.apply(remap);
    }

    pub fn step(
        &mut self,
        from: (Thread, Buffer),
        action: &Action,
        changed: Changed,
        mode: Mode,
    ) -> Outcome {
        self.sharing.begin_step();
        loop {
            let (outcome, _) = Step::new(self, from.clone(), changed, mode).perform(action);
            // A step that refutes only its own guesses just has another try.
            if outcome.end != End::Relearn || self.sharing.outdates_earlier_steps() {
                return outcome;
            }
        }
    }

    /// What a word held at the end of boot.
    pub fn first_value(&self, word: u64) -> u64 {
        let stack = &self.main.stack;
        if stack.addresses.contains(&word) {
            return stack.get(stack.index(word));
        }
        self.image.word(word)
    }

    /// The process as it is after a crash: restarted, and about to call `function` in place of
    /// the one that boot stopped at.
    pub fn recovering(&self, function: u64) -> Process {
        let mut process = self.clone();
        process.setup.may_crash = false;
        let Thread { cpu, stack, .. } = &mut process.main;
        cpu.rip = function;
        if stack.addresses.contains(&cpu.gpr[thread::RSP]) {
            stack.set(stack.index(cpu.gpr[thread::RSP] / WORD * WORD), RECOVERED);
        }
        process.boot_events.clear();
        process
    }

    pub fn boot_output(&self) -> Vec<u8> {
        self.boot_events.iter().filter_map(Event::output).flatten().copied().collect()
    }

    /// What the dynamic loader printed, if boot ended with it giving up.
    pub fn loader_complaint(&self) -> Option<String> {
        let loader = self.image.objects.get(1).filter(|_| !self.is_static())?;
        let output = String::from_utf8_lossy(&self.boot_output()).trim().to_owned();
        (loader.contains(self.main.cpu.rip) && !output.is_empty()).then_some(output)
    }

    /// Whether the word is part of what a crash leaves.
    pub fn survives_crash(&self, word: u64) -> bool {
        KernelWord::is_at(word) || self.setup.is_persistent(word)
    }

    pub fn symbols(&self) -> &[Symbol] {
        &self.image.executable().symbols
    }

    /// Whether the C library is linked into the executable.
    pub fn is_static(&self) -> bool {
        self.image.executable().interpreter.is_none()
    }

    /// The executable's writable globals.
    pub fn globals(&self) -> Vec<Range<u64>> {
        let executable = self.image.executable();
        let Ok(elf) = elf::parse(&executable.contents) else { return Vec::new() };
        let sections = [".data", ".bss"].into_iter().filter_map(|name| elf.section_by_name(name));
        let start = |address: u64| address.wrapping_add(executable.bias);
        sections
            .map(|it| start(it.address())..start(it.address()).saturating_add(it.size()))
            .collect()
    }

    /// Whether the C library's `malloc` was found, and so replaced.
    pub fn has_own_heap(&self) -> bool {
        self.image.hooks.values().any(|hook| matches!(hook, hooks::Hook::Heap(_)))
    }

    /// Identifies the executable and its libraries by what they load.
    pub fn code_fingerprint(&self) -> u128 {
        let mut loaded = Vec::new();
        for object in &self.image.objects {
            let code = object.segments.iter().filter(|segment| segment.permissions.execute);
            loaded.extend(code.map(|segment| {
                let Range { start, end } = segment.in_file;
                xxhash_rust::xxh3::xxh3_128(&object.contents[start as usize..end as usize])
            }));
        }
        Fingerprinter::of(loaded)
    }

    pub fn bytes(&self) -> usize {
        self.image.bytes() + self.persistence_bytes + self.boot_events.len() * size_of::<Event>()
    }
}
