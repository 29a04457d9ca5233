//! The library functions that get special treatment, found by their symbols.

use super::elf::Object;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hook {
    /// Replaced by our own heap.
    Heap(HeapCall),
    /// Runs as it is, but is trusted to synchronise rightly with its like.
    ThreadLifecycle,
    AssertionFailed,
    Abort,
    /// Rust's panic handler, before the message is printed.
    Panic,
    /// The message is printed, and unwinding is about to start.
    Unwind,
    /// Where a recovery function returns to.
    Recovered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HeapCall {
    Malloc,
    Calloc,
    Realloc,
    Memalign,
    PosixMemalign,
    Valloc,
    UsableSize,
    Free,
}

pub(super) fn of(object: &Object) -> impl Iterator<Item = (u64, Hook)> {
    // An allocator of the program's own is part of what is checked.
    let address = |name| object.symbol(name).map(|symbol| symbol.addresses.start);
    let is_glibc =
        address("__libc_malloc").is_some() && address("__libc_malloc") == address("malloc");
    let functions = object.symbols.iter().filter(|symbol| symbol.is_function);
    functions.filter_map(move |symbol| {
        let heap = heap_call(&symbol.name).filter(|_| is_glibc).map(Hook::Heap);
        Some((symbol.addresses.start, heap.or_else(|| named(&symbol.name))?))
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

fn named(name: &str) -> Option<Hook> {
    // Rust's are mangled with a hash in some releases and plain in others.
    let is_rust = |item| name == item || (name.contains("___rustc") && name.ends_with(item));
    Some(match name.strip_prefix("__").filter(|it| it.starts_with("pthread")).unwrap_or(name) {
        "pthread_create" | "pthread_join" | "pthread_detach" | "pthread_exit" | "thrd_create"
        | "thrd_join" | "thrd_detach" | "thrd_exit" => Hook::ThreadLifecycle,
        "__assert_fail" => Hook::AssertionFailed,
        "abort" => Hook::Abort,
        _ if is_rust("rust_begin_unwind") => Hook::Panic,
        _ if is_rust("rust_panic") => Hook::Unwind,
        _ => return None,
    })
}
