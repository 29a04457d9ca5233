//! The process as it is just before its second thread: what every explored execution starts from.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use object::{Object as _, ObjectSection};
use rustc_hash::FxHashMap;

use super::events::{Remarks, ThreadEvent};
use super::fingerprint::Fingerprinter;
use super::kernel::HostFiles;
use super::load::{self, Hook, Loaded, Object, Symbol, elf};
use super::memory::{Bundle, KernelWord, MemoryView, PlainMemory, RECOVERED, WORD, outside_space};
use super::setup::Setup;
use super::thread::{RSP, ThreadState};

#[derive(Clone, Debug)]
pub(crate) struct ProcessImage {
    pub setup: Setup,
    pub main: ThreadState,
    /// What boot printed and allocated.
    pub boot_events: Arc<Vec<ThreadEvent>>,
    pub boot_remarks: Remarks,
    pub(super) memory: Arc<PlainMemory>,
    /// The executable first.
    pub(super) objects: Vec<Arc<Object>>,
    hooks: FxHashMap<u64, Hook>,
    pub(super) host: Arc<HostFiles>,
    pub(super) event_bytes: usize,
}

impl MemoryView for ProcessImage {
    #[inline]
    fn word(&self, word: u64) -> u64 {
        let word = outside_space(word);
        self.main.stack.word(word).unwrap_or_else(|| self.memory.word(word))
    }

    #[inline]
    fn bundle(&self, key: u64) -> Option<&Bundle> {
        self.memory.bundle(outside_space(key))
    }
}

impl ProcessImage {
    /// The error says why the file cannot be run.
    pub fn load(
        path: &Path,
        arguments: &[String],
        environment: &[String],
        setup: Setup,
    ) -> Result<Self, String> {
        let Loaded { memory, objects, mut main, pretences } =
            load::load(path, (arguments, environment), &setup)?;
        main.cpu.level = setup.level;
        let host = HostFiles::new(path, setup.folder.as_deref()).into();
        let mut process = ProcessImage {
            setup,
            main,
            boot_events: Arc::default(),
            boot_remarks: Remarks::default(),
            memory: memory.into(),
            objects: Vec::new(),
            hooks: FxHashMap::default(),
            host,
            event_bytes: 0,
        };
        pretences.into_iter().for_each(|pretence| process.boot_remarks.pretend(pretence));
        objects.into_iter().for_each(|object| process.link(object));
        Ok(process)
    }

    pub(super) fn link(&mut self, object: Arc<Object>) {
        self.hooks.extend(load::hooks_of(&object));
        self.objects.push(object);
    }

    /// The process as it is after a crash: restarted, and about to call `function` in place of
    /// the one that boot stopped at.
    pub fn recovering(&self, function: u64) -> ProcessImage {
        let mut process = self.clone();
        process.setup.may_crash = false;
        let ThreadState { cpu, stack, .. } = &mut process.main;
        cpu.rip = function;
        stack.set_word(cpu.gpr[RSP] / WORD * WORD, RECOVERED);
        process.boot_events = Arc::default();
        process
    }

    pub(super) fn executable(&self) -> &Object {
        &self.objects[0]
    }

    pub(super) fn loader(&self) -> Option<&Object> {
        self.objects.get(1).filter(|_| !self.is_static()).map(Arc::as_ref)
    }

    /// Whether the instruction is in the C runtime's function of this name.
    pub(super) fn is_in_function(&self, address: u64, name: &str) -> bool {
        self.objects.iter().filter(|object| object.has_c_runtime_at(address)).any(|object| {
            let before = object.symbols.partition_point(|it| it.addresses.start <= address);
            let mut aliases = object.symbols[..before]
                .iter()
                .rev()
                .take_while(|it| it.addresses.contains(&address));
            aliases.any(|symbol| symbol.name == name)
        })
    }

    /// Whether the instruction is GoogleTest's, and starts a process that is meant to crash.
    pub(super) fn is_death_test(&self, address: u64) -> bool {
        let mut symbols = self.objects.iter().filter_map(|object| object.symbol_at(address));
        symbols
            .any(|it| it.name.starts_with("_ZN7testing8internal") && it.name.contains("DeathTest"))
    }

    pub(super) fn is_rust(&self) -> bool {
        self.hooks.values().any(|hook| matches!(hook, Hook::Panic | Hook::Unwind))
    }

    pub(super) fn hook(&self, address: u64) -> Option<Hook> {
        self.hooks.get(&address).copied()
    }

    /// Whether the instruction is the C library's, the dynamic loader's or the unwinder's.
    pub(super) fn is_c_runtime(&self, address: u64) -> bool {
        self.objects.iter().any(|object| object.has_c_runtime_at(address))
    }

    /// The same, or that of Rust's standard library.
    pub(super) fn is_runtime(&self, address: u64) -> bool {
        self.is_c_runtime(address)
            || self.objects.iter().any(|it| it.contains(address) && it.has_rust_runtime_at(address))
    }

    /// Only the standard streams are a library's own data. All others are allocated.
    pub(super) fn is_standard_stream(&self, stream: u64) -> bool {
        self.objects.iter().any(|object| object.contains(stream))
    }

    /// The start of a string that the program has not changed.
    pub(super) fn string(&self, address: u64) -> String {
        let byte = |at: u64| (self.word(at / WORD * WORD) >> (at % WORD * 8)) as u8;
        let bytes = (address..address.saturating_add(1000)).map(byte).take_while(|&it| it != 0);
        String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into_owned()
    }

    pub fn boot_output(&self) -> Vec<u8> {
        self.boot_events.iter().filter_map(ThreadEvent::output).flatten().copied().collect()
    }

    /// What the dynamic loader printed, if boot ended with it giving up.
    pub fn loader_complaint(&self) -> Option<String> {
        let loader = self.loader()?;
        let output = String::from_utf8_lossy(&self.boot_output()).trim().to_owned();
        (loader.contains(self.main.cpu.rip) && !output.is_empty()).then_some(output)
    }

    /// Whether the word is part of what a crash leaves.
    pub fn survives_crash(&self, word: u64) -> bool {
        KernelWord::is_hidden(word) || self.setup.is_persistent(word)
    }

    pub fn symbols(&self) -> &[Symbol] {
        &self.executable().symbols
    }

    /// Whether the C library is linked into the executable.
    pub fn is_static(&self) -> bool {
        self.executable().interpreter.is_none()
    }

    /// The executable's writable globals.
    pub fn globals(&self) -> Vec<Range<u64>> {
        let executable = self.executable();
        let Ok(elf) = elf::parse(&executable.contents) else { return Vec::new() };
        let sections = [".data", ".bss"].into_iter().filter_map(|name| elf.section_by_name(name));
        let start = |address: u64| address.wrapping_add(executable.bias);
        sections
            .map(|it| start(it.address())..start(it.address()).saturating_add(it.size()))
            .collect()
    }

    /// Whether the `malloc` that the program calls is glibc's, and so replaced.
    pub fn has_own_heap(&self) -> bool {
        self.allocator().is_some_and(Object::has_glibc_malloc)
    }

    /// The first file that is seen to define `malloc`.
    pub fn allocator(&self) -> Option<&Object> {
        self.objects.iter().map(Arc::as_ref).find(|object| object.symbol("malloc").is_some())
    }

    /// Identifies the executable and its libraries by what they load.
    pub fn code_fingerprint(&self) -> u128 {
        let code = self.objects.iter().flat_map(|object| object.code());
        Fingerprinter::of(Vec::from_iter(code.map(|it| xxhash_rust::xxh3::xxh3_128(it.1))))
    }

    pub fn bytes(&self) -> usize {
        self.memory.bytes() + self.host.bytes() + self.event_bytes
    }
}
