//! `mmap` and its kin.

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::errno::{EBADF, EINVAL, ENOMEM};
use linux_raw_sys::general::{
    MADV_DONTNEED, MAP_ANONYMOUS, MAP_FIXED, MAP_SHARED, MAP_STACK, PROT_EXEC, PROT_WRITE,
};

use super::heap::take_block;
use super::host::File;
use super::{CallResult, Caller, fail, files, has, unsupported};
use crate::process::events::{EventKind, Stoppable};
use crate::process::load::Object;
use crate::process::memory::{
    ARENAS, Arena, Block, FILES, KernelWord, PAGE, PERSISTENT_FILES, PROGRAM_BREAK, Permissions,
    Region,
};
use crate::process::setup::Setup;

fn permissions(protection: u64) -> Permissions {
    let (write, execute) = (has(protection, PROT_WRITE), has(protection, PROT_EXEC));
    Permissions { read: protection != 0, write, execute }
}

/// Whole pages, if they lie outside the arenas or within one block.
fn pages(start: u64, size: u64) -> Option<Range<u64>> {
    let end = start.checked_add(size)?.checked_next_multiple_of(PAGE)?;
    let limit = Block::around(start).map_or(ARENAS, |block| block.addresses().end);
    (start.is_multiple_of(PAGE) && start < end && end <= limit).then_some(start..end)
}

/// The heap is no mapping of ours.
fn is_unmanaged(address: u64) -> bool {
    Block::around(address).is_some_and(|block| block.arena == Arena::Heap)
}

pub(super) fn map(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [address, size, protection, flags, descriptor, offset] = arguments;
    let is_fixed = has(flags, MAP_FIXED);
    let Some(size) = pages(0, size).map(|pages| pages.end) else {
        return fail(if size == 0 { EINVAL } else { ENOMEM });
    };
    let file = match has(flags, MAP_ANONYMOUS) {
        true => None,
        false => match files::opened(caller, descriptor)? {
            Some(File::Host(file)) => Some((file.contents(caller)?, file)),
            Some(File::Persistent(index)) if has(flags, MAP_SHARED) && !is_fixed => {
                return Ok(Setup::file_address(index).wrapping_add(offset));
            }
            Some(File::Zeros) => None,
            Some(_) => return unsupported("this kind of file mapping"),
            None => return fail(EBADF),
        },
    };
    // The gap after a block keeps a program from taking two mappings for one.
    let start = match file {
        _ if is_fixed => address,
        None if has(flags, MAP_STACK) => take_block(caller, Arena::Stacks, size, size + PAGE)?.base,
        Some(_) if caller.is_alone() => {
            (caller.get(KernelWord::FilesEnd)? + PAGE).max(FILES).next_multiple_of(1 << 21)
        }
        _ => take_block(caller, Arena::Mappings, size, size + PAGE)?.base,
    };
    let Some(addresses) = pages(start, size).filter(|_| !is_unmanaged(start)) else {
        return unsupported("a mapping at a fixed address in the heap");
    };
    leave_first_code(caller, &addresses)?;
    if caller.is_alone() && (FILES..PERSISTENT_FILES).contains(&start) {
        let end = caller.get(KernelWord::FilesEnd)?.max(addresses.end);
        caller.set(KernelWord::FilesEnd, end)?;
    }
    let mut region = Region::zeroed(addresses, permissions(protection));
    if let Some((contents, file)) = file {
        if offset == 0 && !is_fixed {
            let object = || Object::parse(&file.path, contents.clone(), start).ok();
            caller.tell(&mut || object().map(Arc::new).map(EventKind::Link));
        }
        region = region.showing(contents, offset..u64::MAX);
    }
    caller.map(region).map(|()| start)
}

/// The code that was there before the threads is decoded once, for all states.
fn leave_first_code(caller: &mut dyn Caller, addresses: &Range<u64>) -> Stoppable {
    let is_code = |region: &Region| region.permissions.execute;
    if !caller.is_alone()
        && addresses.start < ARENAS
        && caller.regions(addresses.clone())?.iter().any(is_code)
    {
        return unsupported("remapping code that was loaded before there were threads");
    }
    Ok(())
}

pub(super) fn unmap(caller: &mut dyn Caller, [address, size, ..]: [u64; 6]) -> CallResult {
    if is_unmanaged(address) || caller.setup().is_persistent(address) {
        return Ok(0);
    }
    let room = Block::around(address).map_or(u64::MAX, |block| block.addresses().end - address);
    let Some(addresses) = pages(address, size.min(room)) else { return fail(EINVAL) };
    leave_first_code(caller, &addresses)?;
    caller.protect(addresses, None).map(|()| 0)
}

pub(super) fn protect(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallResult {
    let [address, size, protection, ..] = arguments;
    if !address.is_multiple_of(PAGE) {
        return fail(EINVAL);
    }
    if size == 0 || is_unmanaged(address) {
        return Ok(0);
    }
    let Some(addresses) = pages(address, size) else { return fail(ENOMEM) };
    leave_first_code(caller, &addresses)?;
    // Linux changes the pages up to the first hole.
    let follow = |end, it: &Region| if it.addresses.start == end { it.addresses.end } else { end };
    let hole = caller.regions(addresses.clone())?.iter().fold(address, follow);
    caller.protect(address..hole, Some(permissions(protection)))?;
    if hole == addresses.end { Ok(0) } else { fail(ENOMEM) }
}

pub(super) fn advise(caller: &mut dyn Caller, [address, _, advice, ..]: [u64; 6]) -> CallResult {
    let is_stack = Block::around(address).is_some_and(|block| block.arena == Arena::Stacks);
    if advice == u64::from(MADV_DONTNEED) && !is_stack && !caller.is_trusted() {
        return unsupported("`madvise` with MADV_DONTNEED");
    }
    Ok(0)
}

pub(super) fn synchronise(caller: &mut dyn Caller, [start, size, ..]: [u64; 6]) -> CallResult {
    let end = start.saturating_add(size);
    caller.persist(&|persistence, first| persistence.synchronise(start..end, first)).map(|()| 0)
}

pub(super) fn set_break(caller: &mut dyn Caller, [address, ..]: [u64; 6]) -> CallResult {
    if PROGRAM_BREAK.contains(&address) {
        caller.set(KernelWord::ProgramBreak, address)?;
    }
    Ok(caller.get(KernelWord::ProgramBreak)?.max(PROGRAM_BREAK.start))
}
