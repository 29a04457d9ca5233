//! The library functions that get special treatment, found by their symbols.

use super::elf::Object;
use super::runtime::is_rust_runtime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    /// Replaced by our own heap.
    Heap(HeapCall),
    /// Runs as it is, but is trusted to synchronise rightly with its like.
    Trusted,
    /// The same if the argument with this index is a standard stream. A program can read others back.
    Prints(u8),
    /// The function that makes any system call.
    Syscall,
    AssertionFailed,
    Abort,
    /// Rust's panic handler, before the message is printed.
    Panic,
    /// The message is printed, and unwinding is about to start.
    Unwind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HeapCall {
    Malloc,
    Calloc,
    Realloc,
    Memalign,
    PosixMemalign,
    Valloc,
    UsableSize,
    Free,
}

impl HeapCall {
    pub fn arity(self) -> usize {
        match self {
            Self::Malloc | Self::Valloc | Self::UsableSize | Self::Free => 1,
            Self::Calloc | Self::Realloc | Self::Memalign => 2,
            Self::PosixMemalign => 3,
        }
    }
}

pub(crate) fn hooks_of(object: &Object) -> impl Iterator<Item = (u64, Hook)> {
    let (is_glibc, functions) = (object.has_glibc_malloc(), object.symbols.iter());
    let hooks = functions.filter(|symbol| symbol.is_function).filter_map(move |symbol| {
        let (name, address) = (symbol.name.as_str(), symbol.addresses.start);
        let heap = || heap_call(name).filter(|_| is_glibc).map(Hook::Heap);
        let in_c =
            heap().or_else(|| of_c_runtime(name)).filter(|_| object.has_c_runtime_at(address));
        Some((address, in_c.or_else(|| of_failure(name)).or_else(|| of_rust_runtime(name))?))
    });
    let mut hooks: Vec<_> = hooks.collect();
    if !object.is_runtime() && hooks.iter().all(|it| it.1 != Hook::Unwind) {
        hooks.extend(nameless_panics(object).map(|address| (address, Hook::Unwind)));
    }
    hooks.into_iter()
}

impl Object {
    /// Other allocators export glibc's names too. They are part of what is checked.
    pub fn has_glibc_malloc(&self) -> bool {
        let address = |name| self.symbol(name).map(|symbol| symbol.addresses.start);
        address("malloc")
            .is_some_and(|it| self.has_c_runtime_at(it) && address("__libc_malloc") == Some(it))
    }
}

/// The instructions that load the class of a Rust exception, which only unwinding has a use for.
fn nameless_panics(object: &Object) -> impl Iterator<Item = u64> {
    let is_movabs = |opcode: &[u8]| matches!(opcode, [0x48 | 0x49, 0xb8..=0xbf]);
    object.code().flat_map(move |(start, code)| {
        let classes = [b"MOZ\0RUST", b"TSUR\0ZOM"].into_iter();
        let found = classes.flat_map(|class| memchr::memmem::find_iter(code, class));
        let loads = found.filter_map(|at| at.checked_sub(2));
        loads.filter(move |&at| is_movabs(&code[at..at + 2])).map(move |at| start + at as u64)
    })
}

fn heap_call(name: &str) -> Option<HeapCall> {
    Some(match name {
        "malloc" => HeapCall::Malloc,
        "calloc" => HeapCall::Calloc,
        "realloc" => HeapCall::Realloc,
        "memalign" | "aligned_alloc" => HeapCall::Memalign,
        "posix_memalign" => HeapCall::PosixMemalign,
        "valloc" | "pvalloc" => HeapCall::Valloc,
        "malloc_usable_size" => HeapCall::UsableSize,
        "free" => HeapCall::Free,
        _ => return None,
    })
}

fn of_failure(name: &str) -> Option<Hook> {
    // Rust's are mangled with a hash in some releases and plain in others.
    let is_rust = |item| name == item || (name.contains("___rustc") && name.ends_with(item));
    Some(match name {
        "__assert_fail" => Hook::AssertionFailed,
        "abort" => Hook::Abort,
        _ if is_rust("rust_begin_unwind") => Hook::Panic,
        _ if is_rust("rust_panic") => Hook::Unwind,
        _ => return None,
    })
}

/// Taking a stream's lock for oneself, as `flockfile` does, is not trusted.
fn of_c_runtime(name: &str) -> Option<Hook> {
    let verb = name.strip_prefix("pthread_").or(name.strip_prefix("thrd_"));
    let unfortified = name.strip_prefix("__").and_then(|it| it.strip_suffix("_chk"));
    Some(match unfortified.unwrap_or(name) {
        "syscall" => Hook::Syscall,
        "__cxa_thread_atexit_impl" | "printf" | "vprintf" | "puts" | "putchar" => Hook::Trusted,
        "fprintf" | "vfprintf" | "fflush" => Hook::Prints(0),
        "fputs" | "putc" | "fputc" => Hook::Prints(1),
        "fwrite" => Hook::Prints(3),
        _ if name.starts_with("_IO_file_") => Hook::Prints(0),
        _ if matches!(verb, Some("create" | "join" | "detach" | "exit")) => Hook::Trusted,
        _ => return None,
    })
}

/// Nor is `Stdout::lock`.
fn of_rust_runtime(name: &str) -> Option<Hook> {
    const PRINTING: [&str; 4] = ["_print", "_eprint", "write_", "flush"];
    let is_trusted = (name.contains("3std3sys") && name.contains("14stack_overflow"))
        // Threads race to make the key whose destructor cleans up after each of them.
        || (name.contains("12thread_local5guard") && name.contains("6enable"))
        || (name.contains("2io5stdio") && PRINTING.iter().any(|part| name.contains(part)));
    (is_trusted && is_rust_runtime(name)).then_some(Hook::Trusted)
}
